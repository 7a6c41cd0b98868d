// The statistics of `measure_seconds`: a thread takes one second.

#include "signal/block.cuh"

// A constant, a line, and four shapes for each mains frequency.
constexpr int MOST_SHAPES = 10;

extern "C" __global__ void __launch_bounds__(THREADS) seconds(
    const Sample* __restrict__ samples, long long total, double sampling_rate, int length,
    long long count, const double* __restrict__ basis, int shapes, double* found
) {
    const long long second = thread_number();
    if (second >= count) return;
    const Sample* row = samples + min((long long)ceil(second * sampling_rate - 1e-6), total - length);
    const double start = row[0];
    double unit = 1;
    if (sizeof(Sample) > 4) {  // Their squares can overflow, or vanish.
        unit = 2.2250738585072014e-308;
        for (int i = 0; i < length; ++i) unit = max(unit, fabs(row[i] - start));
    }

    double energy = 0, along[MOST_SHAPES] = {};
    int ties = 0;
    for (int i = 0; i < length; ++i) {
        const double value = sizeof(Sample) > 4 ? (row[i] - start) / unit : row[i] - start;
        energy += value * value;
        ties += i > 0 && row[i] == row[i - 1];
#pragma unroll
        for (int shape = 0; shape < MOST_SHAPES; ++shape) {
            if (shape < shapes) along[shape] += value * basis[shape * length + i];
        }
    }
#pragma unroll
    for (int shape = 0; shape < MOST_SHAPES; ++shape) {
        if (shape != 1) energy -= along[shape] * along[shape];
    }

    const double without_line = energy - along[1] * along[1];
    const double spoilt = energy - energy;  // NaN if a sample is not finite, and else 0.
    double* own = found + second;
    own[0] = start + unit * along[0] / sqrt((double)length) + spoilt;
    own[count] = unit * sqrt(max(energy, 0.0) / length) + spoilt;
    own[2 * count] = unit * sqrt(max(without_line, 0.0) / length) + spoilt;
    own[3 * count] = ties / (length - 1.0);
}
