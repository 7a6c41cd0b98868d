"""The recurrence kernels: their text as the compiler gets it, and how they are launched."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rqagpu.conditioning.window_flags import FLAT, MISSING
from rqagpu.device import kernel_text
from rqagpu.engine.contract import PEAK_EXPONENT, SMALLEST_SAMPLE
from rqagpu.engine.settings import NORMS, RADIUS_MODES, Settings

# Kernel -> the most threads in one of its blocks. The first three take whole windows, and the
# others are in kernels/tiles/.
WHOLE_WINDOWS = {"fused": 32, "sliding": 128, "sweep": 32}
THREADS = WHOLE_WINDOWS | {
    "scale": 256, "reaches": 256, "largest": 32, "tally": 128, "narrow": 32, "nearest": 256,
    "thresholds": 128, "draw": 32, "diagonals": 32, "verticals": 32, "cells": 32, "triangles": 32,
    "distances": 256,
}  # fmt: skip
OPTIONS = ("--fmad=false",)

# One launch of the sweep takes this many radii and shortest lines.
SWEPT_RADII, SWEPT_LINES = 16, 16
# The samples around the scaled windows, and the strips or groups that one block takes of a tile.
PADDING, PATCH = 64, 32
# The bins of one pass towards a target rate, and towards a row's neighbours.
RATE_BINS, _ROW_BINS = 2048, 256
_SHORT_LINES = 128


class Kernel(NamedTuple):
    """A kernel, with all that it is compiled for."""

    name: str
    settings: Settings
    channels: int = 1
    shift: int = 0  # See tally.cu.
    joint: bool = False  # See draw.cu.

    def launch(self, blocks: int, *arguments: Any, length: int = 0) -> None:
        """RawKernel checks no types, so an `int` is passed as an int32, and a `bool` as a bool.

        Other scalars need their NumPy type, and None is a null pointer. `length` is the samples or
        vectors that a block works on, where its shared memory or its threads depend on that.
        """
        import cupy

        threads = THREADS[self.name]
        # A short window needs only one warp.
        if self.name in ("scale", "reaches", "nearest", "distances"):
            threads = min(threads, 32 * math.ceil(length / 512))
        # CuPy compiles a given text once for each device, and keeps the result on disk.
        kernel = cupy.RawKernel(source(self), self.name, options=OPTIONS)
        values = tuple(map(_typed, arguments))
        kernel((blocks,), (threads,), values, shared_mem=shared_bytes(self.name, length))


def _typed(value: Any) -> Any:
    if value is None:
        return np.uint64(0)
    if isinstance(value, bool):
        return np.bool_(value)
    return np.int32(value) if isinstance(value, int) else value


def shared_bytes(name: str, length: int) -> int:
    """The shared memory of one block of kernel `name`."""
    words = {
        "fused": 2 * length + 128,
        "sweep": 2 * length + 128 + SWEPT_RADII * (34 + SWEPT_LINES),
        "sliding": length * THREADS["sliding"],
        "scale": 3,
        "reaches": 32,
        "tally": RATE_BINS + 32,
        "nearest": _ROW_BINS + 2,
        "diagonals": _SHORT_LINES,
        "verticals": 2 * _SHORT_LINES,
        "triangles": (length + 1) // 2,
    }
    return 4 * words.get(name, 0)


@lru_cache(maxsize=256)
def source(kernel: Kernel) -> str:
    """The text to compile. It holds only the settings that the kernel uses, so it is reused."""
    name, settings = kernel.name, kernel.settings
    text = kernel_text(f"{name}.cu" if name in WHOLE_WINDOWS else f"tiles/{name}.cu")
    constants = _CONSTANTS | {
        "THREADS": THREADS[name],
        "CHANNELS": kernel.channels,
        "SHIFT": kernel.shift,
        "JOINT": int(kernel.joint),
        "DIMENSION": settings.dimension,
        # The delay means nothing to vectors of one sample.
        "DELAY": settings.delay if settings.dimension > 1 else 1,
        "NORM": NORMS.index(settings.norm),
        "MIN_LINE": settings.min_line,
        "BINS": _ROW_BINS if name == "nearest" else RATE_BINS,
        "EACH_ROW": int(settings.radius_mode == "neighbours"),
        "HISTOGRAM": int(settings.needs_diagonals),
        "VERTICALS": int(settings.needs_verticals),
        "WHITES": int(settings.needs_whites),
    }
    return "".join(f"#define {key} ({constants[key]})\n" for key in constants if key in text) + text


_CONSTANTS = {
    "FLAT": FLAT,
    "MISSING": MISSING,
    "PEAK_EXPONENT": PEAK_EXPONENT,
    "SMALLEST_EXPONENT": round(math.log2(SMALLEST_SAMPLE)),
    "PADDING": PADDING,
    "PATCH": PATCH,
    "SHORT_LINES": _SHORT_LINES,
    **{word.upper(): words.index(word) for words in (NORMS, RADIUS_MODES) for word in words},
}
