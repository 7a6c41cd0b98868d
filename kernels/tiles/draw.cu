// The source of bits: a warp draws up to PATCH groups of one strip, with a lane for each diagonal.
//
// It is the same for one series, two, or several channels. The launch code defines EACH_ROW if
// every row has a limit of its own. A joint plot is drawn twice, the second time with JOINT set.

#include "warp.cuh"
#include "window.cuh"
#include "words.cuh"
#include "tiles/series.cuh"
#include "tiles/tile.cuh"

extern "C" __global__ void __launch_bounds__(32) draw(
    SERIES_PARAMETERS, const unsigned char* __restrict__ quality, TILE_PARAMETERS,
    const int* __restrict__ limits, unsigned* __restrict__ words
) {
    const int across = (width + PATCH - 1) / PATCH;
    const long long index = blockIdx.x / across / height;
    if (quality[index]) return;
    const Series series(windows, length, other_length, index);
    const Tile tile = TILE;
    const int lane = threadIdx.x, strip = top + blockIdx.x / across % height;
    const int first_group = left + blockIdx.x % across * PATCH;
    const Range groups = tile.groups_of(strip).within(left, width).within(first_group, PATCH);

    limits += EACH_ROW ? 32 * (index * ((rows + 31) / 32) + strip) : index;
    const Strip x(series.x + 32 * strip);
    unsigned* word = words + tile.place(index, strip, groups.first) + lane;
    Vector y = series.y + (32 * (strip + groups.first) + lane);
#pragma unroll 1
    for (int group = groups.first; group < groups.stop; ++group, word += 32, y = y + 32) {
        const int diagonal = 32 * group + lane;
        float measures[32];
        x.measure(y, measures);
        const unsigned within = judge(measures, [&](int i) { return limits[EACH_ROW ? i : 0]; });
        *word = within & (JOINT ? *word : tile.inside(strip, diagonal));
    }
}
