"""From the values of each window to those of each epoch, where every marker starts."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from rqagpu.arrays import Array, array_module
from rqagpu.conditioning.window_flags import MARKED, exclusion_bits
from rqagpu.loops import loop
from rqagpu.markers.analysed_period import analysed_period
from rqagpu.markers.options import MarkerOptions
from rqagpu.markers.variables import MEASURES
from rqagpu.stages import EPOCH_SECONDS, NO_LIGHTS, UNSCORED, Lights
from rqagpu.variables import EPOCH_AXIS, TimeAxis


class Timing(NamedTuple):
    """Window w lasts `window` seconds from `w * step`."""

    window: float = 1.0
    step: float = 1.0

    @property
    def lag(self) -> int:
        """The number of steps that comes nearest to a second."""
        return max(1, round(1 / self.step))

    @property
    def divides_second(self) -> bool:
        return math.isclose(self.lag * self.step, 1)

    def epoch_of(self, windows: np.ndarray) -> np.ndarray:
        """The epoch that holds the middle of each window."""
        return TimeAxis(self.step, self.window).epochs(windows)


class Night(NamedTuple):
    """One channel of one recording."""

    recurrence: np.ndarray  # (window,); NaN in windows that are left out
    timing: Timing
    means: np.ndarray  # (epoch, measure); NaN in invalid epochs, and outside the period
    stages: np.ndarray  # (epoch,); all UNSCORED without a hypnogram, and outside the period
    options: MarkerOptions
    note: Callable[[str], None]
    period: range  # The epochs analysed.
    windows: np.ndarray  # (epoch,); how many it has, or 0 outside the period
    used: np.ndarray  # (epoch,); how many of those enter its means

    def enough(self, epochs: Any) -> Any:
        """Whether so many valid epochs are enough for a marker."""
        return epochs * EPOCH_SECONDS >= self.options.min_minutes * 60 - 1e-6

    def resting_on(self, mask: np.ndarray) -> np.ndarray:
        """The valid epochs of `mask`, or of each of its rows; none if too few for a marker."""
        valid = mask & self.valid
        return valid & self.enough(np.count_nonzero(valid, axis=-1, keepdims=True))

    @property
    def valid(self) -> np.ndarray:
        return ~np.isnan(self.means[:, 0])

    @property
    def scored(self) -> bool:
        """Whether any valid epoch has a stage."""
        return bool((self.stages[self.valid] != UNSCORED).any())


def fragmentation_of(values: Array, timing: Timing) -> Array:
    """The percent change in a second, along the last axis. NaN at first, and after 0 or NaN."""
    xp = array_module(values)
    values = xp.asarray(values, dtype=np.float64)
    earlier, later = values[..., : -timing.lag], values[..., timing.lag :]
    change = xp.full(values.shape, np.nan)
    seconds = timing.lag * timing.step
    change[..., timing.lag :] = percent(xp.abs(later - earlier) / seconds, earlier)
    return change


def percent(part: np.ndarray | float, whole: np.ndarray | float) -> np.ndarray:
    """100 * part / whole, and NaN where `whole` is 0."""
    return 100 * part / array_module(whole).where(whole == 0, np.nan, whole)


def mean_by(groups: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """The mean of each column of `values` in each of the groups 0 to `size - 1`, ignoring NaN."""
    return _means(np.asarray(groups, np.intp)[None], values, size)[0]


def mean_in(masks: Iterable[np.ndarray], values: np.ndarray) -> np.ndarray:
    """The mean of each column of `values` over the rows of each mask, ignoring NaN."""
    return _means(np.array(list(masks), np.intp) - 1, values, 1)[:, 0]


def _means(groupings: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    if groupings.shape[1] != len(values):
        raise ValueError("Each row needs a group.")
    sums, counts = np.zeros((2, len(groupings), size, values.shape[1]))
    _add_up(np.ascontiguousarray(groupings), np.ascontiguousarray(values.T, float), sums, counts)
    return sums / np.where(counts > 0, counts, np.nan)


@loop
def _add_up(
    groupings: np.ndarray, columns: np.ndarray, sums: np.ndarray, counts: np.ndarray
) -> None:
    for way in range(len(groupings)):
        for row in range(columns.shape[1]):
            group = groupings[way, row]
            if 0 <= group < sums.shape[1]:
                for column in range(len(columns)):
                    if not np.isnan(columns[column, row]):
                        sums[way, group, column] += columns[column, row]
                        counts[way, group, column] += 1


def _without_artefacts(values: np.ndarray, quality: np.ndarray | None, exclude: str) -> np.ndarray:
    """`values` as float64, with NaN in the windows that are marked, or that `exclude` names."""
    if quality is None:
        return np.asarray(values, dtype=np.float64)
    flagged = (quality & (exclusion_bits(exclude) | MARKED)) != 0
    return np.where(flagged, np.nan, values).astype(np.float64, copy=False)


def prepare(
    recurrence: np.ndarray,
    determinism: np.ndarray,
    stages: np.ndarray,
    timing: Timing,
    options: MarkerOptions,
    note: Callable[[str], None],
    *,
    quality: np.ndarray | None = None,
    lights: Lights = NO_LIGHTS,
    duration: float = math.nan,
) -> Night:
    """Average one night over the epochs of `stages`, without artefacts and within the period.

    Give the recording's `duration` if the arrays are padded beyond it, as those of a store are.
    """
    epochs = len(stages)
    series = _without_artefacts(np.stack([recurrence, determinism]), quality, options.exclude)
    recorded, length = epochs, len(recurrence)
    if not math.isnan(duration):
        recorded = EPOCH_AXIS.size(duration)
        length = TimeAxis(timing.step, timing.window).size(duration)
    period = analysed_period(stages[:recorded], lights, options, note)
    inside = np.zeros(epochs, dtype=bool)
    inside[period.start : period.stop] = True
    stages = np.where(inside, stages, np.int8(UNSCORED))
    means = np.full((epochs, len(MEASURES)), np.nan)
    if timing.window > EPOCH_SECONDS:
        note(
            f"Windows of {timing.window:g} s are longer than an epoch, so the markers are missing."
        )
        return Night(
            series[0], timing, means, stages, options, note, period, *np.zeros((2, epochs))
        )

    series = np.concatenate([series, fragmentation_of(series, timing)])
    # Windows that the last epoch lacks count as invalid.
    possible = max(len(recurrence), math.ceil(epochs * EPOCH_SECONDS / timing.step))
    homes = timing.epoch_of(np.arange(possible))
    edges = homes.searchsorted(np.arange(epochs + 1))
    expected, windows = np.diff(edges), np.diff(edges.clip(max=min(length, len(recurrence))))
    homes = homes[: len(recurrence)]
    lacking = np.bincount(homes[np.isnan(series[0])], minlength=epochs)[:epochs]
    windows = np.where(inside, windows, 0)
    found = np.diff(edges.clip(max=len(recurrence))) - lacking
    valid = inside & (found > 0) & (found >= options.min_valid * expected - 1e-9)
    # Rounded as they are stored, so that the stored means give the stored states.
    means[valid] = mean_by(homes, series.T, epochs)[valid].astype(np.float32)
    if not valid.any() and (period or options.period == "recording"):
        note("No epoch has enough valid windows, so the markers are missing.")
    elif not timing.divides_second:
        note(
            f"Fragmentation is the change over {timing.lag * timing.step:g} s divided by that "
            "time, and is not comparable with the published change over 1 s."
        )
    used = np.where(valid, found, 0)
    return Night(series[0], timing, means, stages, options, note, period, windows, used)
