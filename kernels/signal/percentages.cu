// %R and %D from the counts, as `derive` gives them: a thread takes one window.

#include "signal/block.cuh"

extern "C" __global__ void __launch_bounds__(THREADS) percentages(
    const Sample* __restrict__ recurrent_pairs, const int* __restrict__ line_pairs,
    const unsigned char* __restrict__ own_flags, const unsigned char* __restrict__ raw_flags,
    long long count, float pairs, bool lines_fit,
    float* recurrence, float* determinism, unsigned char* quality
) {
    const long long index = thread_number();
    if (index >= count) return;
    const int flags = own_flags[index] | raw_flags[index];
    const float recurrent = flags & (FLAT | MISSING) ? NOT_A_NUMBER : recurrent_pairs[index];
    const float on_lines = line_pairs[index];
    recurrence[index] = recurrent * 100 / pairs;
    determinism[index] = lines_fit && recurrent > 0 ? on_lines * 100 / recurrent : NOT_A_NUMBER;
    quality[index] = flags;
}
