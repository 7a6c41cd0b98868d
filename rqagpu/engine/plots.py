"""The plots that a user asks for, of one series or of two, taken through a back end."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from tqdm import tqdm

from rqagpu.arrays import Array, array_module, beside
from rqagpu.engine.batches import in_batches, window_batch
from rqagpu.engine.contract import QUIETLY, Backend, Batch, Counts, Effort, Joint
from rqagpu.engine.inputs import window_array
from rqagpu.engine.measures import derive, lag_recurrence, result_bytes
from rqagpu.engine.settings import Settings
from rqagpu.engine.sweeps import is_list
from rqagpu.errors import InputError

# The settings that each series of a joint plot has for itself.
PAIRED = ("dimension", "delay", "radius", "norm")
# The results that have a dimension of their own.
TABLES = {
    "diagonal_lines": "length",
    "vertical_lines": "length",
    "white_lines": "length",
    "lag_recurrence": "lag",
}
# Threads share a plot of this many cells if windows are few, and always one of the second number.
_WORTH_SHARING, _LONG = 2**26, 2**30
# A batch has at most this many cells, on the host and on a GPU, so that Ctrl-C soon stops the work.
_HOST_BATCH, _DEVICE_BATCH = 2**30, 2**36
_SECONDS_BEFORE_BAR = 3


class Plots(NamedTuple):
    """Checked windows. With `y` the plots are cross plots, or with `y_settings` too joint plots."""

    x: Array
    settings: Settings
    single: bool  # Whether one series was given, with no axis of windows.
    y: Array | None = None
    y_settings: Settings | None = None

    @property
    def lengths(self) -> tuple[int, int]:
        """As `Batch.lengths`."""
        if self.y is None or self.y_settings is not None:
            return self.x.shape[-1], 0
        return self.x.shape[-1], self.y.shape[-1]

    @property
    def samples(self) -> int:
        """How many one plot is made of."""
        return sum(math.prod(one.shape[1:]) for one in (self.x, self.y) if one is not None)

    def batch(self, chosen: range, backend: Backend) -> tuple[Batch, Joint | None, list[Array]]:
        """The chosen windows as a back end takes them, and the unit of each of its batches."""
        x = backend.upload(self.x[chosen.start : chosen.stop])
        y = None if self.y is None else backend.upload(self.y[chosen.start : chosen.stop])
        if self.y_settings is None:
            batch, unit = window_batch(x, self.settings, y)
            return batch, None, [unit]
        batch, unit = window_batch(x, self.settings)
        second, second_unit = window_batch(y, self.y_settings)
        return batch, Joint(second, self.y_settings), [unit, second_unit]


def one_plot(windows: Any, settings: Settings) -> Plots:
    x, single = window_array("windows", windows)
    settings.check_length(x.shape[-1])
    return Plots(x, settings, single)


def cross_plot(first: Any, second: Any, settings: Settings) -> Plots:
    (x, single), (y, y_single) = window_array("x", first), window_array("y", second)
    if x.shape[:-1] != y.shape[:-1] or single != y_single:
        raise InputError(
            f"The two series of a cross plot may differ only in length, but have the shapes "
            f"{_shape(x, single)} and {_shape(y, y_single)}; give both the same number of windows "
            "and of channels, with time last."
        )
    if y.shape[-1] == 0:  # Further down, that length stands for no cross plot.
        raise InputError("y has no samples; give two series, or use `rqa_windows` for one.")
    settings.check_length(x.shape[-1], y.shape[-1])
    return Plots(x, settings, single, y)


def joint_plot(first: Any, second: Any, settings: Settings, y_settings: Settings) -> Plots:
    (x, single), (y, y_single) = window_array("x", first), window_array("y", second)
    length = x.shape[-1]
    if (len(x), length, single) != (len(y), y.shape[-1], y_single):
        raise InputError(
            f"The two series of a joint plot need the same sample times, but have the shapes "
            f"{_shape(x, single)} and {_shape(y, y_single)}; cut or resample them to the same "
            "windows and length. `cross_rqa` takes unequal lengths."
        )
    widest = min(settings, y_settings, key=lambda each: each.vectors(length))
    widest.check_length(length)
    kept = [
        length - each.vectors(length) + widest.vectors(length) for each in (settings, y_settings)
    ]
    settings.check_length(kept[0])
    y_settings.check_length(kept[1])
    return Plots(x[..., : kept[0]], settings, single, y[..., : kept[1]], y_settings)


def _shape(windows: Array, single: bool) -> tuple[int, ...]:
    return windows.shape[1:] if single else windows.shape


def each_series(*paired: Any, **shared: Any) -> tuple[Settings, Settings]:
    """The settings of both series of a joint plot. `paired` are in the order of PAIRED."""
    first, second = {}, {}
    for name, value in zip(PAIRED, paired, strict=True):
        values = list(value) if is_list(value) else [value, value]
        if len(values) != 2:
            raise InputError(
                f"{name} must be one value for both series or a pair with one for each, not "
                f"{len(values)} values."
            )
        first[name], second[name] = values
    return Settings(**first, **shared), Settings(**second, **shared)


def measure_plots(
    plots: Plots, backend: Backend, *, histograms: bool, lags: bool, threads: int, progress: bool
) -> dict[str, Array]:
    """The results, with a row for each window, beside the samples of x.

    Where ties matter, a joint plot adds `recurrence_x` and `recurrence_y`, of each series alone.
    """
    settings, (length, other_length) = plots.settings, plots.lengths
    results = _empty_results(plots, histograms=histograms, lags=lags)
    if histograms:  # A back end counts whatever some measure needs.
        settings = replace(settings, measures=[*settings.measures, "Lmax", "Vmax", "Wmax"])
    if lags:
        settings = replace(settings, measures=[*settings.measures, "trend"])

    def work(chosen: range, effort: Effort = QUIETLY) -> None:
        batch, joint, units = plots.batch(chosen, backend)
        counts = backend.count(batch, settings, joint, effort)
        found = counts._asdict() | derive(counts, settings, length, "float64", other_length)
        found["radius"] = counts.radius * units[0]
        if joint is not None:
            found["radius_y"] = counts.joint_radius * units[1]
        if joint is not None and "recurrence_x" in results:
            alone = partial(_recurrence_alone, both=counts, backend=backend, effort=effort)
            found["recurrence_x"] = alone(batch, settings, counts.radius)
            found["recurrence_y"] = alone(joint.batch, joint.settings, counts.joint_radius)
        if lags:
            found["lag_recurrence"] = lag_recurrence(counts, settings, length, other_length)
        for name, result in results.items():
            place, values = result[chosen.start : chosen.stop], found[name]
            if TABLES.get(name) == "length":  # Lengths start at 1, and diagonals may be short.
                place, values = place[:, : values.shape[1] - 1], values[:, 1:]
            place[:] = beside(values, result)

    size, cells = len(plots.x), math.prod(settings.sides(length, other_length))
    if size == 1 and cells <= _WORTH_SHARING:  # There is nothing to cut up, share or report.
        work(range(1))
        return results
    item_bytes = 16 * plots.samples + result_bytes(settings, max(length, other_length))
    if not backend.on_device and plots.x.dtype != "float32":
        item_bytes *= 4  # Converted batches that are small stay in cache. float32 is used in place.
    most = (_DEVICE_BATCH if backend.on_device else _HOST_BATCH) // cells
    with _bar("", progress and size > 1 and size * cells > _LONG) as overall:
        report = partial(overall, "Windows")
        report(0)
        if cells > _LONG or (cells > _WORTH_SHARING and size < threads):
            for index in range(size):
                with _bar(f"Window {index + 1} of {size}. " if size > 1 else "", progress) as own:
                    work(range(index, index + 1), Effort(threads, own))
                report((index + 1) / size)
        else:
            in_batches(
                work, size, item_bytes=item_bytes, backend=backend, threads=threads,
                most=most, report=report,
            )  # fmt: skip
    return results


def _recurrence_alone(
    batch: Batch, settings: Settings, radii: Array, both: Counts, backend: Backend, effort: Effort
) -> Array:
    """%R of one series of a joint plot, whose own %R cannot show ties in that series."""
    plain = replace(settings, measures=())
    if settings.radius_mode == "rate":  # The radius is known. Rounding must not drop its ties.
        radii = array_module(radii).where(both.quality == 0, radii * (1 + 2**-20), 0)
        batch = batch._replace(radii=radii.astype("float32"))
        plain = replace(plain, radius_mode="absolute")
    counts = backend.count(batch, plain, None, effort)._replace(quality=both.quality)
    return derive(counts, plain, batch.length, "float64")["recurrence"]


def _empty_results(plots: Plots, *, histograms: bool, lags: bool) -> dict[str, Array]:
    xp, size = array_module(plots.x), len(plots.x)
    rows, columns = plots.settings.sides(*plots.lengths)
    types = dict.fromkeys(plots.settings.classic_measures, "float64")
    types |= {"recurrent_pairs": "int64", "line_pairs": "int64"}
    types |= {"radius": "float64", "quality": "uint8"}
    types |= dict.fromkeys(plots.settings.other_measures, "float64")
    if plots.y_settings is not None:
        types["radius_y"] = "float64"
        if plots.settings.radius_mode in ("rate", "neighbours"):
            types |= {"recurrence_x": "float64", "recurrence_y": "float64"}
    results = {name: xp.empty(size, dtype=dtype) for name, dtype in types.items()}
    if histograms:
        for name in ("diagonal_lines", "vertical_lines", "white_lines"):
            results[name] = xp.zeros((size, columns), "int64")
    if lags:
        results["lag_recurrence"] = xp.empty((size, rows + columns - 1), "float64")
    return results


@contextmanager
def _bar(prefix: str, shown: bool) -> Iterator[Callable[[str, float], None]]:
    """An `Effort.report` that draws a bar for each pass which takes long."""
    bar: Any = None

    def report(task: str, share: float) -> None:
        nonlocal bar
        if bar is None or bar.desc != prefix + task or share < bar.n:
            close()
            bar = tqdm(
                desc=prefix + task,
                total=1.0,
                bar_format="{l_bar}{bar}| {elapsed} gone, {remaining} left",
                delay=_SECONDS_BEFORE_BAR,
                mininterval=1,
                leave=False,
            )
        bar.update(share - bar.n)

    def close() -> None:
        if bar is not None:
            bar.close()

    try:
        yield report if shown else QUIETLY.report
    finally:
        close()
