"""The settings of `rqa` as other functions take them, in `**keywords`."""

from collections.abc import Sequence
from typing import TypedDict


class _Filter(TypedDict, total=False):
    analysis_rate: float
    band: Sequence[float]
    notch: float | None


class SignalKeywords(_Filter, total=False):
    """How a signal is conditioned and cut."""

    window: float
    step: float | None


class PlotKeywords(_Filter, total=False):
    """How a signal is conditioned, and how the recurrence plot of a window is made and read."""

    dimension: int
    delay: int
    radius: float
    min_line: int
    radius_mode: str
    norm: str
    theiler: int
    min_vertical: int


class RecurrenceKeywords(PlotKeywords, SignalKeywords, total=False):
    """Every field of `SeriesSettings`."""

    measures: Sequence[str]
    artefacts: bool
