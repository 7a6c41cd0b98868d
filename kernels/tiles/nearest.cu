// A fixed number of neighbours: a block finds the threshold of one row, a byte at a time.

#include "warp.cuh"
#include "window.cuh"
#include "words.cuh"
#include "tiles/series.cuh"
#include "tiles/tile.cuh"
#include "tiles/ranks.cuh"

// `limits` has whole strips of rows. `found` starts at 0, and gets the largest threshold's bits.
extern "C" __global__ void __launch_bounds__(THREADS) nearest(
    SERIES_PARAMETERS, const unsigned char* __restrict__ quality, int top, int height,
    int theiler, int neighbours, int* limits, int* found
) {
    const long long index = blockIdx.x / 32 / height;
    const Series series(windows, length, other_length, index);
    const int row = 32 * top + blockIdx.x % (32 * height);
    if (quality[index] || row >= series.rows) return;
    int *bins = (int*)shared_memory, *result = bins + BINS;

    int known = 0, rank = neighbours;
#pragma unroll 1
    for (int unknown = 31; unknown > 0; unknown -= 8) {
        const int shift = max(unknown - 8, 0);
#pragma unroll 1
        for (int i = threadIdx.x; i < BINS; i += blockDim.x) {
            bins[i] = 0;
        }
        __syncthreads();
#pragma unroll 1
        for (int column = threadIdx.x; column < series.columns; column += blockDim.x) {
            const float own = measure(series.x + row, series.y + column);
            const unsigned bin = bin_of(own, known >> shift, shift);
            if (bin < BINS && is_counted(column - row, theiler, false)) atomicAdd(bins + bin, 1);
        }
        __syncthreads();
        find_bin(bins, rank, [&](int bin, int left) {
            if (threadIdx.x < 32) result[0] = bin, result[1] = left;
        });
        __syncthreads();
        known += result[0] << shift, rank = result[1];
    }
    if (threadIdx.x == 0) {
        limits[index * ((series.rows + 31) / 32 * 32) + row] = known + 1;
        atomicMax(found + index, known);
    }
}
