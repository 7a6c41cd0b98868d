// Conditioning, between the FFTs: the filter, and the zeros or the cut that change the rate.
// A block takes one spectrum. Widths count floats, two to a complex number.

#include "signal/block.cuh"

extern "C" __global__ void __launch_bounds__(THREADS) shape_spectra(
    const Sample* __restrict__ spectra, long long width, const float* __restrict__ response,
    long long passed_width, long long shaped_width, float* shaped
) {
    const Sample* from = spectra + blockIdx.x * width;
    float* to = shaped + blockIdx.x * shaped_width;
    for (long long i = threadIdx.x; i < shaped_width; i += THREADS) {
        // The first and the last frequency of a real signal have no imaginary part. SciPy
        // ignores one, but cuFFT's result would be undefined.
        const bool passed = i < passed_width && i != 1 && i != shaped_width - 1;
        to[i] = passed ? from[i] * response[i / 2] : 0;
    }
}
