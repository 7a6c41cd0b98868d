// First step of the moving means: a thread sums one group of values, and counts the known ones.

#include "signal/block.cuh"

extern "C" __global__ void __launch_bounds__(THREADS) group_sums(
    const Sample* __restrict__ values, long long groups, int group, double* sums, int* counts
) {
    const long long index = thread_number();
    if (index >= groups) return;
    double sum = 0;
    int count = 0;
    for (int i = 0; i < group; ++i) {
        const Sample value = values[index * group + i];
        if (value == value) sum += value, ++count;
    }
    sums[index] = sum;
    counts[index] = count;
}
