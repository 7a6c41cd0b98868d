// Second step of the moving means: a thread takes one centre, and whole groups where it can.

#include "signal/block.cuh"

extern "C" __global__ void __launch_bounds__(THREADS) moving_means(
    const Sample* __restrict__ values, long long total, int group,
    const double* __restrict__ sums, const int* __restrict__ counts,
    long long first, long long step, long long centres,
    const long long* __restrict__ lengths, int spans, float* means
) {
    const long long index = thread_number();
    if (index >= centres) return;
    for (int span = 0; span < spans; ++span) {
        const long long length = lengths[span], end = first + index * step + length / 2 + 1;
        const long long stop = min(end, total);
        long long at = max(end - length, 0LL), count = 0;
        double sum = 0;
        const auto add_up_to = [&](long long limit) {
            for (; at < limit; ++at) {
                if (values[at] == values[at]) sum += values[at], ++count;
            }
        };
        long long whole = (at + group - 1) / group;
        add_up_to(min(whole * group, stop));
        for (; at + group <= stop; at += group, ++whole) sum += sums[whole], count += counts[whole];
        add_up_to(stop);
        means[span * centres + index] = 2 * count >= length ? sum / count : NOT_A_NUMBER;
    }
}
