// Conditioning, after the inverse FFT: a block of threads copies the middle of one block of
// samples to its place. The first of those belongs at `start`, which may lie before `target`.

#include "signal/block.cuh"

extern "C" __global__ void __launch_bounds__(THREADS) join_blocks(
    const Sample* __restrict__ blocks, long long size, long long margin, float scale,
    const float* __restrict__ offsets, long long start, long long total, float* target
) {
    const long long kept = size - 2 * margin, first = start + blockIdx.x * kept;
    const Sample* middle = blocks + blockIdx.x * size + margin;
    const float offset = offsets ? offsets[blockIdx.x] : 0.0f;
    const long long stop = min(kept, total - first);
    for (long long i = max(0LL, -first) + threadIdx.x; i < stop; i += THREADS) {
        target[first + i] = __fmul_rn(middle[i], scale) + offset;
    }
}
