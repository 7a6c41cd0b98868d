"""Recurrence analysis along one raw signal: conditioned, windowed and counted batch by batch."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypedDict

import numpy as np

from rqagpu import device, wording
from rqagpu.arrays import Array, array_module
from rqagpu.checks import option, real_number, true_or_false
from rqagpu.conditioning import Band, Conditioner, window_quality
from rqagpu.conditioning.artefact_detection import on_windows
from rqagpu.conditioning.filtering import checked_notch, rate_ratio
from rqagpu.conditioning.resampling import KeepingConditioner, sample_unit
from rqagpu.conditioning.window_flags import ARTEFACT_FLAGS, QUALITY_FLAGS, UNUSABLE
from rqagpu.engine.batches import in_batches, with_radii
from rqagpu.engine.contract import Backend, Batch
from rqagpu.engine.measures import derive, fill_percentages, result_bytes
from rqagpu.engine.settings import LONGEST_WINDOW, Settings
from rqagpu.errors import InputError

# A day at 500 Hz, which takes 180 MB.
_MOST_KEPT = 45_000_000


@dataclass(frozen=True)
class SeriesSettings(Settings):
    """How a signal is conditioned and cut, and how each window is analysed."""

    window: float = option(1.0, "Compute %R and %D in windows of this many seconds.")
    step: float | None = option(
        None, "Start a window every so many seconds. The default is the length of a window."
    )
    analysis_rate: float = option(500.0, "Resample the signal to this rate, in Hz.")
    band: Sequence[float] = option(
        (0.5, 35.0), "Filter the signal to the frequencies between these two, in Hz."
    )
    notch: float | None = option(None, "Remove mains hum at this frequency, in Hz: 50 or 60.")
    artefacts: bool = option(
        True,
        "Flag the windows that have a dead lead, saturation or extreme amplitude.",
        released=False,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.band, str) or np.shape(self.band) != (2,):
            raise InputError(
                f"{wording.subject('band')} must be two edges in Hz, such as (0.5, 35), "
                f"not {self.band!r}."
            )
        checked = {
            "notch": checked_notch(self.notch),
            "artefacts": true_or_false("artefacts", self.artefacts),
            "window": real_number("window", self.window, 0),
            "step": real_number("step", self.window if self.step is None else self.step, 0),
            "analysis_rate": real_number("analysis_rate", self.analysis_rate),
            "band": tuple(real_number("band", edge) for edge in self.band),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        for name in ("window", "step"):
            samples = getattr(self, name) * self.filter.rate
            if samples < 0.5 or abs(samples - round(samples)) > 1e-6:
                raise InputError(
                    f"A {name} of {getattr(self, name):g} s is {samples:g} samples at "
                    f"{self.analysis_rate:g} Hz; choose a multiple of {1 / self.analysis_rate:g} s."
                )
        if self.window_samples > LONGEST_WINDOW:
            raise InputError(
                f"A window of {self.window_samples:,} samples is over the limit of "
                f"{LONGEST_WINDOW:,}; use shorter windows ({wording.subject('window')} and "
                f"{wording.subject('step')} are in seconds), or `rqa_windows` for one long series."
            )
        self.check_length(self.window_samples)

    def attributes(self, backend: str) -> dict[str, Any]:
        """netCDF does not hold None either."""
        plain = {"notch": self.notch or 0.0, "artefacts": int(self.artefacts)}
        return super().attributes(backend) | plain

    @property
    def filter(self) -> Band:
        return Band(self.analysis_rate, self.band[0], self.band[1], notch=self.notch)

    @property
    def flags(self) -> dict[int, str]:
        """The bits that `quality` can have, with their names."""
        return QUALITY_FLAGS | ARTEFACT_FLAGS if self.artefacts else QUALITY_FLAGS

    @property
    def window_samples(self) -> int:
        return round(self.window * self.analysis_rate)

    @property
    def step_samples(self) -> int:
        return round((self.step or self.window) * self.analysis_rate)

    def window_count(self, samples: int, sampling_rate: float) -> int:
        """How many windows a raw signal gives. Refuses one that gives none."""
        length = math.floor(samples / rate_ratio(sampling_rate, self.analysis_rate))
        if length < self.window_samples:
            raise InputError(
                f"The signal lasts {samples / sampling_rate:g} s, less than one window of "
                f"{self.window:g} s; give a longer signal or a shorter window."
            )
        return (length - self.window_samples) // self.step_samples + 1


def measure_series(
    samples: Array,
    sampling_rate: float,
    settings: SeriesSettings,
    backend: Backend,
    *,
    threads: int | None = None,
    gain: float = 1.0,
    limits: tuple[float, float] | None = None,
    windows: range | None = None,
    conditioner: Conditioner | None = None,
) -> dict[str, Array]:
    """The float32 measures and the `quality` of every window, or of consecutive `windows`.

    `samples` are raw and on the back end's device, where the results stay. `gain` matters only to
    an absolute radius, and `limits` only to the flag for clipping. Check the rate beforehand, with
    `settings.filter.check_rate`. Calls on the same samples can share a `series_conditioner`.
    """
    xp = array_module(samples)
    chosen = range(settings.window_count(len(samples), sampling_rate))
    if windows is not None:
        chosen = chosen[windows.start : windows.stop]
    length, step = settings.window_samples, settings.step_samples
    source = conditioner or series_conditioner(samples, sampling_rate, settings)
    names = ("recurrence", "determinism", *settings.measures)
    results = {name: xp.empty(len(chosen), dtype=xp.float32) for name in names}
    results["quality"] = xp.empty(len(chosen), dtype=xp.uint8)

    def work(rows: range) -> None:
        part = chosen[rows.start : rows.stop]
        stretch = source.stretch(part[0] * step, part[-1] * step + length)
        batch = with_radii(
            Batch(stretch, length, step, len(part)), settings, abs(gain) / source.gain
        )
        counts = backend.count(batch, settings)
        flags = window_quality(
            samples,
            sampling_rate,
            rate=settings.analysis_rate,
            length=length,
            step=step,
            windows=part,
            limits=limits,
        )
        places = {name: values[rows.start : rows.stop] for name, values in results.items()}
        if settings.measures:
            flags |= counts.quality
            found = derive(counts._replace(quality=flags), settings, length, "float32")
            for name, values in (found | {"quality": flags}).items():
                places[name][:] = values
        else:
            fill_percentages(counts, flags, settings, length, *places.values())

    raw_step = step * sampling_rate / settings.analysis_rate
    item_bytes = int(12 * step + 24 * raw_step) + result_bytes(settings, length)
    if settings.radius_mode == "std":
        item_bytes += 16 * length
    cover = partial(
        in_batches, work, len(chosen), item_bytes=item_bytes, backend=backend, threads=threads
    )
    if backend.on_device:
        with device.lock:
            cover()
    else:
        cover(most=source.thrifty_length(backend.batch_bytes() // item_bytes * step) // step)
    return results


def with_artefacts(quality: np.ndarray, flags: np.ndarray, settings: SeriesSettings) -> np.ndarray:
    """`quality` with the `flags` of each second added, in the windows that have values."""
    found = on_windows(flags, settings.window, settings.step or settings.window, len(quality))
    return np.where(quality & UNUSABLE, quality, quality | found)


def series_conditioner(
    samples: Array,
    sampling_rate: float,
    settings: SeriesSettings,
    *,
    keep: bool = False,
    host: np.ndarray | None = None,
) -> Conditioner:
    """The signal that windows are cut from. `keep` holds it in memory, if it is not too long.

    With a copy of the samples on the `host`, a device is not waited for.
    """
    fits = len(samples) / sampling_rate * settings.analysis_rate <= _MOST_KEPT
    unit = sample_unit(samples if host is None else host)
    arguments = samples, sampling_rate, settings.filter, 1 / unit, host
    if keep and fits:
        with suppress(MemoryError):
            return KeepingConditioner(*arguments)
    return Conditioner(*arguments)


# The settings of `rqa` as other functions take them, in `**keywords`.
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
    min_white: int
    blank_band: bool
    inner_white: bool
    artefacts: bool
