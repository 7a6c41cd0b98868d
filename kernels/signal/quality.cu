// The flags of `window_quality`: a thread looks at the raw samples of one window.
// Times are integers. A raw sample lasts `tick`, a window `span`, and a step `stride`.

#include "signal/block.cuh"

// Whether the run of equal samples that holds `place` is long enough, and reaches `end`.
__device__ __forceinline__ bool is_flat(
    const Sample* samples, long long total, long long place, long long end, long long shortest
) {
    if (place < 0 || place >= total) return false;
    const Sample value = samples[place];
    long long start = place, stop = place + 1;
    while (stop < total && (stop < end || stop - start < shortest) && samples[stop] == value) ++stop;
    if (stop < end) return false;
    while (start > 0 && stop - start < shortest && samples[start - 1] == value) --start;
    return stop - start >= shortest;
}

extern "C" __global__ void __launch_bounds__(THREADS) quality(
    const Sample* __restrict__ samples, long long total, long long first, long long count,
    long long tick, long long span, long long stride, long long shortest, double low, double high,
    unsigned char* flags
) {
    const long long index = thread_number();
    if (index >= count) return;
    const long long time = (first + index) * stride;
    const long long inside = (time + tick - 1) / tick, end = (time + span + tick - 1) / tick;

    // A window can lie between two samples, and then a run on either side will do.
    const bool flat = is_flat(samples, total, inside, end, shortest)
        || (inside == end && is_flat(samples, total, inside - 1, end, shortest));
    int found = flat ? FLAT : 0;
    const bool has_limits = low == low;
    if (has_limits || Sample(0.5) > 0) {  // An integer is never missing.
        for (long long i = time / tick; i < min(end, total); ++i) {
            const Sample value = samples[i];
            if (value - value != 0) found |= MISSING;
            if (has_limits && (value <= low || value >= high)) found |= CLIPPED;
        }
    }
    flags[index] = found;
}
