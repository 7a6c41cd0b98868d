// What the features are made from, as in embedding/stretches.py: a block takes one epoch.

#include "signal/block.cuh"

constexpr int RATE = 100, SEGMENT = 2 * RATE, BINS = RATE + 1, SCALARS = 5;
// A power of two that holds an epoch.
constexpr int ROOM = 4096;

// A bitonic sort of the samples, with infinity after them.
__device__ __forceinline__ void sort_into(float* ordered, const float* unit, int length) {
    for (int i = threadIdx.x; i < ROOM; i += THREADS) {
        ordered[i] = i < length ? unit[i] : __int_as_float(0x7f800000);
    }
    for (int run = 2; run <= ROOM; run *= 2) {
        for (int gap = run / 2; gap > 0; gap /= 2) {
            __syncthreads();
            for (int pair = threadIdx.x; pair < ROOM / 2; pair += THREADS) {
                const int i = 2 * pair - (pair & (gap - 1));
                const float first = ordered[i], second = ordered[i + gap];
                if ((first > second) == !(i & run)) ordered[i] = second, ordered[i + gap] = first;
            }
        }
    }
    __syncthreads();
}

__device__ __forceinline__ float quartile(const float* ordered, int length, int which) {
    const int whole = which * (length - 1) / 4;
    const float part = which * (length - 1) % 4 / 4.0f;
    return __fmul_rn(ordered[whole], 1 - part) + __fmul_rn(ordered[whole + 1], part);
}

__device__ __forceinline__ double motif_entropy(const float* unit, int length, int lag, float tie) {
    // A byte for each motif. A thread meets at most ROOM / THREADS of them.
    unsigned long long counts = 0;
    const int total = length - 2 * lag;
    for (int i = threadIdx.x; i < total; i += THREADS) {
        const float first = unit[i + lag] - unit[i], second = unit[i + 2 * lag] - unit[i + lag];
        const float both = unit[i + 2 * lag] - unit[i];
        const float least = min(min(fabsf(first), fabsf(second)), fabsf(both));
        const int motif = (first > 0) + 2 * (second > 0) + 4 * (both > 0);
        counts += 1ULL << 8 * (least < tie || least == 0 ? 3 : motif);
    }
    double entropy = 0;
    for (int motif = 0; motif < 8; ++motif) {
        const double share = block_sum(counts >> 8 * motif & 255) / total;
        if (threadIdx.x == 0 && share > 0) entropy -= share * log(share);
    }
    return entropy;
}

__device__ __forceinline__ double spindle_score(const float* unit, int length) {
    int hits = 0;
    for (int i = threadIdx.x; i < length - 25; i += THREADS) {
        bool alternates = true;
        for (int at = i; at < i + 20; at += 5) {
            alternates &= (unit[at + 5] - unit[at]) * (unit[at + 10] - unit[at + 5]) < 0;
        }
        hits += alternates;
    }
    return block_sum(hits) * 100 / (length - 25);
}

// The mean power in one bin, over the segments of two seconds that are `unbroken`.
__device__ __forceinline__ float welch(
    const float* unit, int length, int bin, const bool* unbroken, const float* tables
) {
    float power = 0;
    int segments = 0;
    for (int second = 0; second + 1 < length / RATE; ++second) {
        if (unbroken && !unbroken[second]) continue;
        const float* segment = unit + second * RATE;
        float mean = 0;
        for (int i = 0; i < SEGMENT; ++i) mean += segment[i];
        mean /= SEGMENT;
        const auto tapered = [&](int i) { return (segment[i] - mean) * tables[i]; };
        power += power_at(bin, SEGMENT, tables + SEGMENT, tapered), ++segments;
    }
    return power / segments;
}

extern "C" __global__ void __launch_bounds__(THREADS, 4) summaries(
    const Sample* __restrict__ signal, const long long* __restrict__ bounds,
    const bool* __restrict__ unbroken, const float* __restrict__ tables, float tie_fraction,
    double* found
) {
    const long long start = bounds[2 * blockIdx.x];
    const int length = bounds[2 * blockIdx.x + 1];
    const Sample* epoch = signal + start;
    float *unit = own_shared_memory<float>(), *ordered = unit + ROOM;

    double sum = 0, squares = 0, cubes = 0, fourths = 0;
    for (int i = threadIdx.x; i < length; i += THREADS) sum += epoch[i];
    const double mean = block_sum(sum) / length;
    for (int i = threadIdx.x; i < length; i += THREADS) {
        squares += (epoch[i] - mean) * (epoch[i] - mean);
    }
    const double variance = block_sum(squares) / length, deviation = sqrt(variance);
    for (int i = threadIdx.x; i < length; i += THREADS) {
        const float value = (epoch[i] - mean) / deviation, square = value * value;
        unit[i] = value, cubes += square * value, fourths += square * square;
    }
    const double skewness = block_sum(cubes) / length, kurtosis = block_sum(fourths) / length;

    sort_into(ordered, unit, length);
    const float tie = (quartile(ordered, length, 3) - quartile(ordered, length, 1)) * tie_fraction;
    double entropy = 0;
    for (int lag = 1; lag <= 2; ++lag) entropy += motif_entropy(unit, length, lag, tie);
    const double spindles = spindle_score(unit, length);

    double* own = found + blockIdx.x * (long long)(SCALARS + BINS);
    if (threadIdx.x == 0) {
        own[0] = variance, own[1] = skewness, own[2] = kurtosis, own[3] = spindles;
        own[4] = entropy / log(49.0);
    }
    if (unbroken) unbroken += start / RATE;
    for (int bin = threadIdx.x; bin < BINS; bin += THREADS) {
        own[SCALARS + bin] = welch(unit, length, bin, unbroken, tables);
    }
}
