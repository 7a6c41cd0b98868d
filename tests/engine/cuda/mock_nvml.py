"""Takes the place of `pynvml`, with two GPUs. MOCK_NVML=forbidden makes it act as under MIG."""

import os
from types import SimpleNamespace


class NVMLError(Exception):
    pass


def _error(name):
    return globals().setdefault(name, type(name, (NVMLError,), {}))


def _memory(handle):
    if os.environ.get("MOCK_NVML") == "forbidden":
        raise _error("NVMLError_NoPermission")("Insufficient Permissions")
    return SimpleNamespace(total=2**34, used=0, free=2**34)


_ANSWERS = {
    "nvmlInit": lambda: None,
    "nvmlDeviceGetCount": lambda: 2,
    "nvmlDeviceGetHandleByIndex": int,
    "nvmlDeviceGetUUID": lambda handle: f"GPU-{handle}",
    "nvmlDeviceGetMemoryInfo": _memory,
    "nvmlDeviceGetCpuAffinity": lambda handle, words: [2**64 - 1] * words,
}


def __getattr__(name):
    if name.startswith("NVMLError_"):
        return _error(name)
    if name not in _ANSWERS:
        raise AttributeError(name)
    return _ANSWERS[name]
