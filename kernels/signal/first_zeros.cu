// The first zero of the autocorrelation: a block takes one window, and a thread one lag at a time.

#include "signal/block.cuh"

extern "C" __global__ void __launch_bounds__(THREADS) first_zeros(
    const Sample* __restrict__ signal, long long step, int length, float* lags
) {
    const Sample* window = signal + blockIdx.x * step;
    // The sum at the lag before this round's first, and then one for each thread.
    float* sums = own_shared_memory<float>();
    double total = 0;
    for (int i = threadIdx.x; i < length; i += THREADS) total += window[i];
    const float mean = block_sum(total) / length;

    float sum = NOT_A_NUMBER;  // A constant window is at 0 from the start, and so has no zero.
    for (int first = 0; first < length; first += THREADS) {
        if (threadIdx.x == THREADS - 1) sums[0] = sum;
        const int lag = first + threadIdx.x;
        sum = 0;
        for (int i = lag; i < length; ++i) sum += (window[i - lag] - mean) * (window[i] - mean);
        sums[threadIdx.x + 1] = sum;
        __syncthreads();
        for (int slot = 0; slot < THREADS; ++slot) {
            const float above = sums[slot], value = sums[slot + 1];
            if (value <= 0) {
                if (threadIdx.x == 0) lags[blockIdx.x] = first + slot + value / (above - value);
                return;
            }
        }
        __syncthreads();
    }
    if (threadIdx.x == 0) lags[blockIdx.x] = NOT_A_NUMBER;
}
