"""The EEG behind a store's numbers, read again from the recording as the run read it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rqagpu import wording
from rqagpu.checks import real_number
from rqagpu.conditioning.window_flags import DEAD, MISSING, window_quality
from rqagpu.engine.backends import choose_backend
from rqagpu.engine.series import SeriesSettings, measure_series, series_conditioner
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.readers.channel_labels import positions
from rqagpu.readers.channels import ChannelChoice, locate
from rqagpu.readers.edf import Header, read_header
from rqagpu.readers.text import fold, listing
from rqagpu.store.night_changes import Provenance
from rqagpu.store.reader import Store, parameters
from rqagpu.store.schema import DONE
from rqagpu.store.selections import as_selection, in_store_shape, labels

if TYPE_CHECKING:
    import xarray as xr

# A plot of more samples than this takes seconds to make.
LONGEST_PLOT = 2500
OF_A_PLOT = ("dimension", "delay", "radius", "radius_mode", "norm", "theiler")
# A few pairs can round the other way on another machine, and one pair can break a line.
_SPARE_PAIRS, _RECURRENCE_TOLERANCE, _DETERMINISM_TOLERANCE = 3, 0.05, 2.0
# So many are counted in their plots, sooner than the compiled kernel is loaded.
_FEW_WINDOWS = 30


@checked_keywords
def read_signal(
    store: Store, recording: str, channel: str | None = None, *, start: float, duration: float
) -> xr.DataArray:
    """The conditioned EEG that the stored %R and %D of a stretch were computed from.

    The recording is read again, and resampled and filtered as in the run. `InputError` is raised
    if its file has moved, or no longer gives the values that are stored for the stretch.

    Parameters
    ----------
    store
        The path of a store, the opened store, or a selection from it.
    recording
        The id of the recording.
    channel
        The name of a channel of the store. The default is its first.
    start, duration
        The stretch, in seconds. `start` counts from the beginning of the recording.

    Returns
    -------
    The samples along `time`, at the rate of the analysis, with NaN in the recording's gaps. They
    are in µV, unless the file's unit is no voltage; the attribute `units` says which.

    Examples
    --------
    >>> import rqagpu
    >>> eeg = rqagpu.store.read_signal("example.zarr", "shhs1-200001", start=60, duration=2)
    >>> eeg.size, eeg.units, eeg.sampling_rate
    (1000, 'uV', 500.0)
    """
    import xarray as xr

    start, duration = real_number("start", start, 0), real_number("duration", duration, 0)
    night = _night(in_store_shape(as_selection(store, dask=False)), recording, channel)
    signal = StoredSignal.open(night)
    rate = signal.settings.analysis_rate
    first, count = round(start * rate), round(duration * rate)
    if count == 0 or first + count > signal.length:
        raise InputError(
            f"The recording {recording} lasts {signal.length / rate:.10g} s, and has no stretch of "
            f"{duration:.10g} s from {start:.10g} s; give a stretch inside it, in seconds."
        )
    signal.check(signal.windows_over(first, first + count))
    time = ("time", np.arange(first, first + count) / rate, {"units": "s"})
    return xr.DataArray(
        signal.conditioned(first, first + count),
        {"time": time, "recording": night["recording"].item(), "channel": night["channel"].item()},
        dims="time",
        name="signal",
        attrs={"long_name": "conditioned EEG", "units": signal.unit, "sampling_rate": rate},
    )


def _night(dataset: xr.Dataset, recording: str, channel: str | None) -> xr.Dataset:
    ids, channels = labels(dataset, "recording"), labels(dataset, "channel")
    if str(recording) not in ids:
        nearest = listing(get_close_matches(str(recording), ids, 5, 0))
        raise InputError(f"The store has no recording {recording!r}; the nearest are {nearest}.")
    wanted = fold(channels[0] if channel is None else str(channel))
    names = [fold(name) for name in channels]
    if wanted not in names:
        raise InputError(f"The store has no channel {channel!r}; choose among {listing(channels)}.")
    return dataset.isel(recording=ids.index(str(recording)), channel=names.index(wanted))


class StoredSignal:
    """One channel of one night. Its samples are counted at the rate of the analysis."""

    def __init__(self, night: xr.Dataset, header: Header, label: str) -> None:
        source = locate(header, ChannelChoice(label, (label,)))
        self.header, self.leads = header, [header.labels[index] for index in source.indices]
        self.raw = raw = source.read()
        self.settings = SeriesSettings(**parameters(night)["recurrence"])
        self._conditioner = series_conditioner(raw.samples, raw.sampling_rate, self.settings)
        self.length = self._conditioner.length
        # One step of the raw samples, in `unit`.
        self.gain = raw.microvolts_per_step or raw.gain
        self.unit = "uV" if raw.microvolts_per_step else "file's units"
        count = self.settings.window_count(len(raw.samples), raw.sampling_rate)
        self._stored = {x: night[x].values[:count] for x in ("recurrence", "determinism")}
        # In a dead lead the filter's rounding is much of the signal, and differs between machines.
        alive = night["quality"].values[:count] & DEAD == 0
        self._last_plot: tuple[int, xr.DataArray] | None = None
        self._comparable = alive & np.isfinite(self._stored["recurrence"])

    @classmethod
    def open(cls, night: xr.Dataset) -> StoredSignal:
        """From a store with one recording and one channel selected. InputError says why not."""
        header, label = _header(night), night["channel_label"].item()
        # A file can have a label twice, and the store holds only the label.
        count = len(positions(header.labels, label))
        names = [f"{label}#{number + 1}" for number in range(count)] if count > 1 else [label]
        for name in names:
            signal = cls(night, header, name)
            if all(map(signal._gives_stored, signal._probes())):
                return signal
        raise _changed(header.path)

    def windows_over(self, first: int, stop: int) -> range:
        """The windows that hold any of these samples."""
        length, step = self.settings.window_samples, self.settings.step_samples
        end = min(math.ceil(stop / step), len(self._comparable))
        return range(max(0, (first - length) // step + 1), end)

    def check(self, windows: range) -> None:
        """Refuse windows that differ from those of the run. A fingerprint misses a small edit."""
        if not self._gives_stored(windows):
            raise _changed(self.header.path)

    def physical(self, samples: np.ndarray) -> np.ndarray:
        """Raw samples in `unit`."""
        return samples * self.gain + self.raw.offset * self.gain / self.raw.gain

    def conditioned(self, first: int, stop: int) -> np.ndarray:
        """In `unit`. The filter bridges gaps, and what it makes up there is no EEG."""
        values = self._conditioner.stretch(first, stop).astype(float)
        values *= self.gain / self._conditioner.gain
        if self.raw.samples.dtype.kind == "f":
            flags = window_quality(
                self.raw.samples, self.raw.sampling_rate,
                rate=self.settings.analysis_rate, length=1, step=1, windows=range(first, stop),
            )  # fmt: skip
            values[flags & MISSING != 0] = np.nan
        return values

    def plot(self, window: int) -> xr.DataArray:
        """The recurrence plot whose points the stored values of a window count."""
        self.check(range(window, window + 1))
        return self._plot(window)

    def _plot(self, window: int) -> xr.DataArray:
        from rqagpu.engine.matrices import recurrence_plots

        # A window is plotted to check it, and then to show it.
        if self._last_plot and self._last_plot[0] == window:
            return self._last_plot[1]
        options = {name: getattr(self.settings, name) for name in OF_A_PLOT}
        # The radius is converted, as in the run, since converting the samples would round them.
        if self.settings.radius_mode == "absolute":
            options["radius"] /= abs(self.gain) / self._conditioner.gain
        first = window * self.settings.step_samples
        samples = self._conditioner.stretch(first, first + self.settings.window_samples)
        plot = recurrence_plots(samples[np.newaxis], backend="numpy", **options)[0]
        self._last_plot = window, plot
        return plot

    def _probes(self) -> Iterator[range]:
        """A few windows from all over the night."""
        for part in np.array_split(np.flatnonzero(self._comparable), 3):
            if len(part):
                middle = int(part[len(part) // 2])
                yield range(middle, middle + 1)

    def _gives_stored(self, windows: range) -> bool:
        settings, chosen = self.settings, slice(windows.start, windows.stop)
        comparable, pairs = self._comparable[chosen], settings.pairs(settings.window_samples)
        if not comparable.any():
            return True
        name, tolerance = "recurrence", max(_RECURRENCE_TOLERANCE, 100 * _SPARE_PAIRS / pairs)
        if settings.radius_mode in ("rate", "neighbours"):
            name, tolerance = "determinism", _DETERMINISM_TOLERANCE  # %R is fixed for any signal.
        few = len(windows) <= _FEW_WINDOWS and settings.window_samples <= LONGEST_PLOT
        if few and name == "recurrence":
            found = np.array([self._recurrence(window) for window in windows])
        else:
            found = measure_series(
                self.raw.samples, self.raw.sampling_rate, replace(settings, measures=()),
                choose_backend("cpu"), gain=self.gain, windows=windows,
                conditioner=self._conditioner,
            )[name]  # fmt: skip
        close = np.isclose(found, self._stored[name][chosen], 0, tolerance, equal_nan=True)
        return bool(close[comparable].all())

    def _recurrence(self, window: int) -> float:
        points, theiler = self._plot(window).values, self.settings.theiler
        counted = ~np.tri(len(points), k=theiler - 1, dtype=bool)
        return 100 * points[counted | counted.T].mean()


def _header(night: xr.Dataset) -> Header:
    """That of the night's file, if it is still the one that was analysed."""
    name, path = night["recording"].item(), Path(night["path"].item())
    if "recurrence" not in night or "quality" not in night:
        raise InputError(
            "The EEG is read as the recurrence analysis read it; give a store or a selection that "
            "has the variables of that analysis."
        )
    if night["status"].item() != DONE:
        reason = night["reason"].item() or "It is pending."
        raise InputError(f"The recording {name} has not been analysed. {reason}")
    if night["channel_reason"].item():
        raise InputError(
            f"The channel {night['channel'].item()} of {name} has no values. "
            + night["channel_reason"].item()
        )
    if not path.exists():
        raise InputError(
            f"The recording has moved or been deleted since the run: there is no {path}. Put it "
            f"back, or give {wording.command('run')} its new place."
        )
    header, provenance = read_header(path), Provenance.parse(night["provenance"].item())
    if provenance and provenance.sources.file and not provenance.is_of_file(path, stored_path=path):
        raise _changed(path)
    return header


def _changed(path: Path) -> InputError:
    return InputError(
        f"{path} has changed since the run, so the stored values are not those of its EEG. Put the "
        f"earlier file back, or run the {wording.command('run')} command again."
    )
