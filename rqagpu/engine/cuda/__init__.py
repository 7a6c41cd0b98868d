"""The CUDA back end: raw kernels from kernels/, launched through CuPy.

`backend.choose_path` gives the defaults to fused.cu, short windows to sliding.cu, and every other
plot to kernels/tiles/. The choice never changes a result. The rest of a night's work is done by
kernels/signal/, which `rqagpu.device` launches.

Workers share a GPU, so an analysis queues all of a channel's work and fetches the results together,
and FFTs keep one shape for each sampling rate, so that their plans are built once.
"""

from rqagpu.engine.contract import Backend
from rqagpu.engine.cuda.backend import CudaBackend
from rqagpu.engine.cuda.installation import check_installation

__all__ = ["load"]


def load() -> Backend:
    """The back end on the current device; BackendError says what is missing."""
    check_installation()
    return CudaBackend()
