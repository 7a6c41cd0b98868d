// The main kernel. One warp takes a window from raw samples to its counts, in shared memory.
//
// The window is laid out as a ring: its samples, a gap of infinities, and its samples again. Offset
// k along the ring then runs down diagonal k, through pairs that cannot recur, and on down diagonal
// period - k, so that every lane has the same amount of work. A lane follows two neighbouring
// offsets, which share their loads. It computes each term once, keeps it in a register for its
// DIMENSION uses, and packs the verdicts on 32 pairs into a word before it counts lines.
//
// A warp reads either one address or consecutive ones, so there is no bank conflict. All its lanes
// leave together, so a full mask is always right. The launch code defines MIN_LINE.
// devtools/machine_code.py counts how often each line marked "counted:" is passed.

#include "warp.cuh"
#include "window.cuh"
#include "largest.cuh"
#include "ring.cuh"

// How far the terms run ahead of the pairs; a multiple of 4 keeps the vector loads aligned.
constexpr int AHEAD = (SPAN + 3) / 4 * 4;
static_assert(AHEAD + 4 <= 32, "the terms of a vector must fit in the slots");
static_assert(MIN_LINE <= 64, "LineFinder doubles six times");
// Sixteen warps on a multiprocessor leave 128 registers a thread, which larger cases would spill.
// So few are enough: the registers hold the terms, and a thread has many sums in flight.
constexpr int RESIDENT = AHEAD <= 20 && MIN_LINE <= 32 ? 16 : 8;

struct Totals {
    int recurrent = 0;
    int ends = 0;  // Pairs that end a stretch of MIN_LINE: a line of n has n - MIN_LINE + 1.
    int lines = 0;
};

// Finds the lines along one offset, in words whose highest bit is the earliest pair. Each step
// doubles the stretch that a set bit vouches for, and remembers its word for the next one.
struct LineFinder {
    unsigned before[7] = {};

    __device__ __forceinline__ void add(unsigned word, Totals& totals) {
        totals.recurrent += __popc(word);
#pragma unroll
        for (int step = 0; step < 6; ++step) {
            const int found = 1 << step;
            if (found < MIN_LINE) word &= delayed(word, step, min(found, MIN_LINE - found));
        }
        totals.ends += __popc(word);
        totals.lines += __popc(word & ~delayed(word, 6, 1));
    }

    __device__ __forceinline__ unsigned delayed(unsigned word, int step, int pairs) {
        const unsigned earlier = __funnelshift_rc(word, before[step], pairs);
        before[step] = word;
        return earlier;
    }
};

// The latest terms of one offset. Term t has slot t % 32, which is known when compiling, so the
// slots are registers and nothing is moved between words.
struct Terms {
    float slots[32];

    // Shifts the verdicts on pairs i to i + 3 into `word`. Measures sort as their bits do, so a
    // verdict is the sign of a difference.
    __device__ __forceinline__ void judge(int i, unsigned too_far, unsigned& word) const {
#pragma unroll
        for (int pair = i; pair < i + 4; ++pair) {
            float measure = slots[pair];
#pragma unroll
            for (int c = 1; c < DIMENSION; ++c) {
                measure = join(measure, slots[(pair + c * DELAY) % 32]);
            }
            word = __funnelshift_l(__float_as_int(measure) - too_far, word, 1);
        }
    }
};

// Terms t to t + 3 of two neighbouring offsets. `own` is aligned to 4 floats, and `partner` to 2.
// `next` carries partners t and t + 1 from the call before: loading one of them alone, from every
// second address, would be a bank conflict.
__device__ __forceinline__ void load_terms(
    const float* own, const float* partner, int t, float2& next, Terms& even_terms, Terms& odd_terms
) {
    const float4 x = *(const float4*)(own + t);
    const float2 a = next;
    const float2 b = *(const float2*)(partner + t + 2);
    next = *(const float2*)(partner + t + 4);
    float *even = even_terms.slots + t % 32, *odd = odd_terms.slots + t % 32;
    even[0] = to_measure(x.x - a.x), odd[0] = to_measure(x.x - a.y);
    even[1] = to_measure(x.y - a.y), odd[1] = to_measure(x.y - b.x);
    even[2] = to_measure(x.z - b.x), odd[2] = to_measure(x.z - b.y);
    even[3] = to_measure(x.w - b.y), odd[3] = to_measure(x.w - next.x);
}

// A block is one warp, with 2 * length + 128 floats of shared memory. `radii` is null if the radius
// is a fraction of the largest distance.
extern "C" __global__ void __launch_bounds__(32, RESIDENT) fused(
    const float* __restrict__ samples, long long step, int length,
    float factor, const float* __restrict__ radii, int theiler,
    unsigned char* quality, float* radius, int* recurrent_pairs, int* line_pairs
) {
    const int lane = threadIdx.x, index = blockIdx.x;
    const float* raw = samples + index * step;
    float* ring = (float*)shared_memory;
    const int vectors = length - SPAN;

    const Loaded window = load_window(raw, ring, length, lane);
    if (window.flags) {
        if (lane == 0) {
            quality[index] = window.flags;
            radius[index] = __int_as_float(NAN_BITS);
            recurrent_pairs[index] = line_pairs[index] = 0;
        }
        return;
    }
    __syncwarp();

    const float threshold = radii
        ? given_threshold(radii[index], window.exponent)
        : factor * largest_measure(ring, ring + length, vectors, lane, window.seed);
    // Even an infinite radius must not reach across the infinities.
    const unsigned too_far = min(__float_as_int(threshold) + 1, INFINITE_BITS);

    // A wide Theiler window needs a longer gap, for its first diagonal to pair with the very last.
    const int period = max(length + DELAY, vectors - 1 + theiler);
    const int last = min(period / 2, vectors - 1);
    // This overwrites the scratch space of the search, each lane its own part.
#pragma unroll 1
    for (int i = length + lane; i < length + last; i += 32) {  // counted: wrap
        ring[i] = i >= period ? ring[i - period] : __int_as_float(INFINITE_BITS);
    }
    __syncwarp();

    // Rows that do not count are masked, and only those read beyond what was filled. Half way round
    // the ring, the second diagonal is the first one again.
    const auto rows = [&](int offset) {
        return offset < theiler || offset > last ? 0
               : 2 * offset < period             ? vectors
                                                 : vectors - offset;
    };
    Totals totals;
#pragma unroll 1
    for (int base = theiler / 2 * 2; base <= last; base += 64) {  // counted: offsets
        const int offset = base + 2 * lane;
        const int even_rows = rows(offset), odd_rows = rows(offset + 1);
        LineFinder even_lines, odd_lines;
        Terms even, odd;
        float2 next = *(const float2*)(ring + offset);
#pragma unroll
        for (int t = 0; t != AHEAD; t += 4) load_terms(ring, ring + offset, t, next, even, odd);
#pragma unroll 1
        for (int row = 0; row < vectors; row += 32) {  // counted: words
            unsigned even_word = 0, odd_word = 0;
#pragma unroll
            for (int i = 0; i < 32; i += 4) {
                load_terms(ring + row, ring + row + offset, i + AHEAD, next, even, odd);
                even.judge(i, too_far, even_word);
                odd.judge(i, too_far, odd_word);
            }
            even_lines.add(even_word & high_bits(even_rows - row), totals);
            odd_lines.add(odd_word & high_bits(odd_rows - row), totals);
        }
    }

    const int recurrent = warp_sum(totals.recurrent);
    const int on_lines = warp_sum(totals.ends + (MIN_LINE - 1) * totals.lines);
    if (lane == 0) {
        quality[index] = 0;
        radius[index] = unscaled(threshold, window.exponent);
        recurrent_pairs[index] = recurrent;
        line_pairs[index] = on_lines;
    }
}
