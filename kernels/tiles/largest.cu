// The largest measure, exactly and with no full pass: a warp takes one strip of one window, in the
// columns from `start` to before `stop`.
//
// By the triangle inequality, a pair that is longer than the one that `reaches.cu` found has
// reaches that add up to more, and few pairs do. Only those are measured.

#include "warp.cuh"
#include "window.cuh"
#include "words.cuh"
#include "tiles/series.cuh"

// Rounding moves a distance by about one part in 2**24 for each term. Squares of differences from
// the centre can also be flushed to zero, but only far below TINY.
constexpr float MARGIN = 0.9999f - 0x1p-22f * CHANNELS * DIMENSION, TINY = 0x1p-40f;

// `found` starts at 0, and gets the bits of the measure.
extern "C" __global__ void __launch_bounds__(32) largest(
    SERIES_PARAMETERS, const unsigned char* __restrict__ quality, int top, int height,
    int start, int stop, const float* __restrict__ reaches, const float* __restrict__ bounds,
    int* found
) {
    const long long index = blockIdx.x / height;
    if (quality[index]) return;
    const Series series(windows, length, other_length, index);
    const int lane = threadIdx.x, strip = top + blockIdx.x % height;
    const int row = min(32 * strip + lane, series.rows - 1);
    const float* reach = reaches + index * (series.columns + (other_length ? series.rows : 0));

    float longest = bounds[2 * index];
    const float diameter = MARGIN * to_distance(longest) - TINY;
    const float own = to_distance(warp_max(reach[(other_length ? series.columns : 0) + row]));
    // Within one series, the column can be taken for the end that reaches farther.
    const float least = other_length ? 0.0f : fmaxf(0.5f * diameter, 0.0f);
    const float bound = to_measure(fmaxf(diameter - own, least));
    if (bound > bounds[2 * index + 1]) stop = start;

    // Pointers that move along spare each step an address in 64 bits.
    const Vector x = series.x + row;
    Vector y = series.y + start;
    reach += start + lane;
#pragma unroll 1
    for (int left = stop - start; left > 0; left -= 32, reach += 32, y = y + 32) {
        unsigned far = __ballot_sync(WARP, (lane < left ? *reach : -1.0f) >= bound);
#pragma unroll 1
        while (far) {
            const int bit = 31 - __clz(far);
            far ^= 1u << bit;
            longest = fmaxf(longest, measure(x, y + bit));
        }
    }
    longest = warp_max(longest);
    if (lane == 0) atomicMax(found + index, __float_as_int(longest));
}
