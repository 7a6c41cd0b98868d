// The two sums of transitivity: a warp takes one vector, and a lane one of its links at a time.
// The links are given twice, as booleans and as bits, in rows of `words` words.

#include "warp.cuh"
#include "tiles/tile.cuh"

extern "C" __global__ void __launch_bounds__(32) triangles(
    const bool* __restrict__ links, const unsigned* __restrict__ bits, int vectors, int words,
    int top, int height, long long* triples
) {
    const long long index = blockIdx.x / 32 / height;
    const int lane = threadIdx.x, row = 32 * top + blockIdx.x % (32 * height);
    if (row >= vectors) return;
    links += 32 * words * (index * vectors + row), bits += index * vectors * words;

    unsigned short* linked = (unsigned short*)shared_memory;
    int degree = 0;
#pragma unroll 1
    for (int column = lane; column < 32 * words; column += 32) {
        const unsigned found = __ballot_sync(WARP, links[column]);
        if (links[column]) linked[degree + __popc(found & ((1u << lane) - 1))] = column;
        degree += __popc(found);
    }
    __syncwarp();

    // The list rises, and a link to an earlier vector stands for its mirror image too.
    int closed = 0;
#pragma unroll 1
    for (int link = lane; link < degree && linked[link] < row; link += 32) {
        const unsigned *own = bits + row * words, *other = bits + linked[link] * words;
#pragma unroll 4
        for (int word = 0; word < words; ++word) closed += __popc(own[word] & other[word]);
    }
    closed = warp_sum(closed);
    if (lane == 0) {
        add_to(triples + 2 * index, 2LL * closed);
        add_to(triples + 2 * index + 1, degree * (degree - 1LL));
    }
}
