// First step towards the largest measure: a block finds a long pair in one window, and measures
// every vector from a centre. That is its reach. `largest.cu` goes on from there.

#include "warp.cuh"
#include "window.cuh"
#include "words.cuh"
#include "tiles/series.cuh"

// Each call takes a word of its own in shared memory, which starts at 0. No value is negative.
__device__ __forceinline__ int block_max(int value, int*& slot) {
    value = warp_max(value);
    if (threadIdx.x % 32 == 0) atomicMax(slot, value);
    __syncthreads();
    return *slot++;
}

__device__ __forceinline__ Vector farthest(Vector from, Vector series, int*& slot) {
    int best = 0, place = 0;
#pragma unroll 1
    for (int i = threadIdx.x; i < series.length - SPAN; i += blockDim.x) {
        const int bits = __float_as_int(measure(from, series + i));
        if (bits > best) best = bits, place = i;
    }
    const int longest = block_max(best, slot);
    return series + block_max(best == longest ? place : 0, slot);
}

// Two vectors of a series that are far apart. As a point, it is their midpoint.
struct Ends {
    Vector one, other;

    __device__ __forceinline__ Ends(Vector series, int*& slot) {
        one = farthest(series, series, slot), other = farthest(one, series, slot);
    }
    __device__ __forceinline__ float operator[](int c) const { return 0.5f * (one[c] + other[c]); }
};

// The point half-way between the middles of x and y.
struct Centre {
    Ends x, y;

    __device__ __forceinline__ float operator[](int c) const { return 0.5f * (x[c] + y[c]); }
};

// A long pair of a cross plot. Each vector of the longest pair of ends looks for a farther partner,
// which more than halves the pairs of EEG that are left to measure.
__device__ __forceinline__ float long_cross_pair(Series series, Centre ends, int*& slot) {
    Vector x = ends.x.one, y = ends.y.one;
    float longest = 0.0f;
#pragma unroll
    for (int pair = 0; pair < 4; ++pair) {
        const Vector own = pair / 2 ? ends.x.other : ends.x.one;
        const Vector other = pair % 2 ? ends.y.other : ends.y.one;
        const float length = measure(own, other);
        if (length > longest) longest = length, x = own, y = other;
    }
    const Vector from_x = farthest(x, series.y, slot), from_y = farthest(y, series.x, slot);
    return fmaxf(measure(x, from_x), measure(from_y, y));
}

// Returns the widest reach.
__device__ __forceinline__ int fill(float* reach, Centre centre, Vector series, int*& slot) {
    float widest = 0.0f;
#pragma unroll 1
    for (int i = threadIdx.x; i < series.length - SPAN; i += blockDim.x) {
        const float own = measure(centre, series + i);
        reach[i] = own, widest = fmaxf(widest, own);
    }
    return block_max(__float_as_int(widest), slot);
}

// `reaches` has the columns of a window, and then its rows if it is a cross plot. `bounds` has the
// measure of the long pair, and the widest reach of a column.
extern "C" __global__ void __launch_bounds__(THREADS) reaches(
    SERIES_PARAMETERS, const unsigned char* __restrict__ quality, float* reaches, float* bounds
) {
    const long long index = blockIdx.x;
    if (quality[index]) return;
    const Series series(windows, length, other_length, index);
    float* reach = reaches + index * (series.columns + (other_length ? series.rows : 0));
    int* slot = (int*)shared_memory;
    if (threadIdx.x < 32) slot[threadIdx.x] = 0;
    __syncthreads();

    const Ends ends(series.y, slot);
    Centre centre = {ends, ends};
    float longest = measure(ends.one, ends.other);
    if (other_length) {
        centre.x = Ends(series.x, slot);
        longest = long_cross_pair(series, centre, slot);
        fill(reach + series.columns, centre, series.x, slot);
    }
    const float widest = __int_as_float(fill(reach, centre, series.y, slot));
    if (threadIdx.x == 0) bounds[2 * index] = longest, bounds[2 * index + 1] = widest;
}
