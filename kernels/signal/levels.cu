// The mean Teager-Kaiser energy and two band powers: a block takes one part of an epoch, and a
// thread one frequency at a time. A direct transform needs no plan, whatever the length is.

#include "signal/block.cuh"

extern "C" __global__ void __launch_bounds__(THREADS, 4) levels(
    const Sample* __restrict__ signal, const long long* __restrict__ starts_and_rows, int length,
    int bins, const float* __restrict__ tables, double* found
) {
    const Sample* part = signal + starts_and_rows[2 * blockIdx.x];
    const float *taper = tables, *turns = taper + length, *weights = turns + 2 * length;
    float* tapered = own_shared_memory<float>();

    float energy = 0;
    for (int i = threadIdx.x; i < length; i += THREADS) {
        tapered[i] = part[i] * taper[i];
        if (i > 0 && i < length - 1) energy += fabsf(part[i] * part[i] - part[i - 1] * part[i + 1]);
    }
    const double mean_energy = block_sum(energy) / (length - 2);

    double low = 0, high = 0;
    for (int bin = threadIdx.x; bin < bins; bin += THREADS) {
        const float power = power_at(bin, length, turns, [&](int i) { return tapered[i]; });
        low += power * weights[2 * bin], high += power * weights[2 * bin + 1];
    }
    low = block_sum(low), high = block_sum(high);
    double* own = found + 3 * starts_and_rows[2 * blockIdx.x + 1];
    if (threadIdx.x == 0) own[0] = mean_energy, own[1] = low, own[2] = high;
}
