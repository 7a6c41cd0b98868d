// Conditioning, before the FFT: a block of threads copies one block of samples, less its mean.

#include "signal/block.cuh"

__device__ __forceinline__ long long mirrored(long long place, long long total) {
    if (place >= 0 && place < total) return place;
    const long long period = 2 * total, folded = (place % period + period) % period;
    return min(folded, period - 1 - folded);
}

extern "C" __global__ void __launch_bounds__(THREADS) cut_blocks(
    const Sample* __restrict__ samples, long long total, long long begin, long long hop,
    long long size, int wanted, double gain, float* blocks, float* offsets
) {
    float* block = blocks + blockIdx.x * size;
    if (blockIdx.x >= wanted) {  // It only fills up the FFT's fixed shape.
        for (long long i = threadIdx.x; i < size; i += THREADS) block[i] = 0;
        return;
    }
    const long long first = begin + blockIdx.x * hop;
    double sum = 0;
    for (long long i = threadIdx.x; i < size; i += THREADS) {
        sum += samples[mirrored(first + i, total)];
    }
    const double offset = block_sum(sum) / size;
    for (long long i = threadIdx.x; i < size; i += THREADS) {
        block[i] = (samples[mirrored(first + i, total)] - offset) * gain;
    }
    if (threadIdx.x == 0) offsets[blockIdx.x] = offset * gain;
}
