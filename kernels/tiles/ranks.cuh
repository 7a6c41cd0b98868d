// Selection by rank. Measures sort as their bits do, so each pass tallies some more of those bits
// among the measures that agree with what is known. The launch code defines BINS.

// The bin of a measure. Bin 0 has the bits `known` above `shift`; those below it wrap past BINS.
__device__ __forceinline__ unsigned bin_of(float measure, unsigned known, int shift) {
    return ((unsigned)__float_as_int(measure) >> shift) - known;
}

__device__ __forceinline__ long long from_lane(long long value, int lanes) {
    const unsigned low = __shfl_xor_sync(WARP, (int)value, lanes);
    return (long long)__shfl_xor_sync(WARP, (int)(value >> 32), lanes) << 32 | low;
}

// A warp looks for the bin that holds `rank`. One lane calls `found` with it, and the rank in it.
template <class Count, class Found>
__device__ __forceinline__ void find_bin(const Count* bins, long long rank, Found found) {
    const int lane = threadIdx.x % 32, first = lane * (BINS / 32);
    long long own = 0;
#pragma unroll
    for (int i = 0; i < BINS / 32; ++i) own += bins[first + i];
    long long total = own;
#pragma unroll
    for (int lanes = 1; lanes < 32; lanes *= 2) {
        const long long others = from_lane(total, lanes);
        if (lane & lanes) rank -= others;
        total += others;
    }
    if (rank <= 0 || rank > own) return;
    int bin = first;
#pragma unroll 1
    while (rank > bins[bin]) {
        rank -= bins[bin++];
    }
    found(bin, rank);
}
