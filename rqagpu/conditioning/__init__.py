"""Resampling, filtering and bad-window flags. The same code runs on NumPy and CuPy arrays."""

from rqagpu.conditioning.filtering import Band
from rqagpu.conditioning.quality import CLIPPED, FLAT, MISSING, UNUSABLE, window_quality
from rqagpu.conditioning.resampling import Conditioner, condition

__all__ = [
    "CLIPPED", "FLAT", "MISSING", "UNUSABLE", "Band", "Conditioner", "condition", "window_quality",
]  # fmt: skip
