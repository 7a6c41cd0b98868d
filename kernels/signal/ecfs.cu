// Both ECFs of sleep_wake/poincare.py: a block takes one epoch, and a thread one lag at a time.

#include "signal/block.cuh"

// Products are summed in float over this many samples, and those sums in double.
constexpr int STRETCH = 64;

__device__ __forceinline__ double slope_at(
    const float* centred, int length, int lag, double total, double energy
) {
    double products = 0;
    for (int first = lag; first < length; first += STRETCH) {
        float part = 0;
        for (int i = first; i < min(first + STRETCH, length); ++i) {
            part += centred[i - lag] * centred[i];
        }
        products += part;
    }
    double head = 0, tail = 0, tail_energy = 0;
    for (int i = 0; i < lag; ++i) {
        const double last = centred[length - 1 - i];
        head += centred[i], tail += last, tail_energy += last * last;
    }
    const double early = total - tail, early_mean = early / (length - lag);
    const double spread = energy - tail_energy - early * early_mean;
    // Where x(t) is constant, all that is left of its spread is rounding.
    if (!(spread > 32 * 1.1920929e-7 * energy)) return NOT_A_NUMBER;
    return (products - (total - head) * early_mean) / spread;
}

extern "C" __global__ void __launch_bounds__(THREADS, 4) ecfs(
    const Sample* __restrict__ signal, const long long* __restrict__ bounds, int max_lag,
    double* found
) {
    const Sample* epoch = signal + bounds[2 * blockIdx.x];
    const int length = bounds[2 * blockIdx.x + 1];
    double* slopes = own_shared_memory<double>();
    float* centred = (float*)(slopes + max_lag);

    // Taking a sample away first leaves a flat epoch exactly zero.
    float sum = 0;
    for (int i = threadIdx.x; i < length; i += THREADS) sum += epoch[i] - epoch[0];
    const float mean = block_sum(sum) / length;
    double total = 0, energy = 0;
    for (int i = threadIdx.x; i < length; i += THREADS) {
        const float value = epoch[i] - epoch[0] - mean;
        centred[i] = value, total += value, energy += value * value;
    }
    total = block_sum(total), energy = block_sum(energy);

    for (int i = threadIdx.x; i < max_lag; i += THREADS) {
        slopes[i] = slope_at(centred, length, i + 1, total, energy);
    }
    __syncthreads();
    double teager = 0, curvature = 0;
    for (int i = threadIdx.x + 1; i < max_lag - 1; i += THREADS) {
        const double bend = slopes[i - 1] - 2 * slopes[i] + slopes[i + 1];
        teager += fabs(slopes[i] * slopes[i] - slopes[i - 1] * slopes[i + 1]);
        curvature += bend * bend;
    }
    teager = block_sum(teager), curvature = block_sum(curvature);
    if (threadIdx.x == 0) found[2 * blockIdx.x] = teager, found[2 * blockIdx.x + 1] = curvature;
}
