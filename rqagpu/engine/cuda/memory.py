"""How much device memory a batch may take, and what to do when there is none."""

# A whole night fits several times over, and larger batches gain nothing.
_LARGEST_BATCH = 2**30
# What cuFFT, the runtime and the driver say when they cannot allocate. They allocate outside CuPy's
# pool, and raise no MemoryError. cuFFT often reports a failed allocation as an internal error.
_ALLOCATION_ERRORS = (
    "CUFFT_ALLOC_FAILED",
    "CUFFT_INTERNAL_ERROR",
    "cudaErrorMemoryAllocation",
    "CUDA_ERROR_OUT_OF_MEMORY",
)


def batch_bytes() -> int:
    """A quarter of the free memory: cuFFT's copies and work areas are in no one's estimate."""
    import cupy

    # Each length of recording leaves two more FFT plans behind, each with its own work area.
    plans = cupy.fft.config.get_plan_cache()
    if plans.get_curr_memsize() > free_bytes() // 4:
        plans.clear()
    return min(free_bytes() // 4, _LARGEST_BATCH)


def free_bytes() -> int:
    import cupy

    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    limit = pool.get_limit()  # CUPY_GPU_MEMORY_LIMIT, or 0.
    return max(0, min(free, limit - pool.used_bytes())) if limit else free


def out_of_memory(error: Exception) -> bool:
    """Tell whether a smaller batch might succeed, and if so give back the memory held in caches."""
    import cupy

    if not isinstance(error, MemoryError) and not str(error).startswith(_ALLOCATION_ERRORS):
        return False
    cupy.fft.config.get_plan_cache().clear()
    cupy.get_default_memory_pool().free_all_blocks()
    return True
