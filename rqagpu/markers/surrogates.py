"""The surrogate test: does an epoch recur otherwise than Gaussian noise of its spectrum would?"""

import math
from dataclasses import replace

import numpy as np

from rqagpu.arrays import Array, array_module, to_host
from rqagpu.conditioning import Conditioner
from rqagpu.engine.batches import in_batches
from rqagpu.engine.measures import result_bytes
from rqagpu.engine.surrogates import (
    SurrogateOptions,
    draw_turns,
    make_surrogates,
    measure_stretches,
    rows_from,
    verify_surrogates,
)
from rqagpu.markers.by_stage import periods
from rqagpu.markers.night import Night, Timing, mean_in
from rqagpu.markers.variables import MEASURES, SCORED_STAGES
from rqagpu.markers.windows import Windows, changes, first_windows, known_mean
from rqagpu.stages import EPOCH_SECONDS
from rqagpu.variables import Variable

LEVEL = 0.05

_BY_EPOCH, _BY_STAGE = ("epoch", "measure"), ("scored_stage", "measure")
VARIABLES = (
    Variable("surrogate_mean", _BY_EPOCH, "mean of an epoch's surrogates", "percent"),
    Variable("surrogate_z", _BY_EPOCH, "the epoch minus that mean, in their standard deviations"),
    Variable("surrogate_rank", _BY_EPOCH, "rank of the epoch among its surrogates; 1 is lowest"),
    Variable("surrogate_excess", _BY_STAGE, "real minus surrogate mean, by stage", "percent"),
    Variable("surrogate_night_excess", ("measure",), "real minus surrogate mean", "percent"),
    Variable(
        "surrogate_rejected", _BY_STAGE, "share of epochs rejected at 5%, by stage", "percent"
    ),
    Variable("surrogate_night_rejected", ("measure",), "share of epochs rejected at 5%", "percent"),
)


def z_limit(count: int) -> float:
    """The |z| that is exceeded with probability LEVEL, if the epoch is one more surrogate."""
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, 1 - LEVEL / 2)) * math.sqrt(1 + 1 / count)


def surrogate_results(
    night: Night,
    determinism: np.ndarray,
    breaks: np.ndarray,
    windows: Windows,
    options: SurrogateOptions,
) -> dict[str, np.ndarray]:
    """The VARIABLES of one channel. `determinism` and `breaks` have a value for each window."""
    starts, sizes = clean_stretches(night, breaks)
    broken = np.count_nonzero(night.valid & (sizes == 0))
    if broken:
        night.note(
            f"{broken} of {night.valid.sum()} valid epochs were not tested, as too little of each "
            "remains after artefacts are excluded."
        )
    series = np.stack([night.recurrence, determinism])
    real = np.full((len(sizes), len(MEASURES)), np.nan)
    for epochs, size in _by_size(np.arange(len(sizes)), sizes):
        real[epochs] = _means(series[:, starts[epochs, None] + np.arange(size)], night.timing)
    made = _surrogate_means(starts, sizes, night.timing, windows, options)

    mean, deviation = made.mean(axis=0), made.std(axis=0, ddof=1)
    excess = real - mean
    z = excess / np.where(deviation > 0, deviation, np.nan)
    rank = 1 + (made < real).sum(axis=0) + (made == real).sum(axis=0) / 2
    rejected = np.where(np.abs(z) > z_limit(options.count), 100.0, 0.0)
    rejected[np.isnan(z)] = np.nan
    found = {"mean": mean, "z": z, "rank": np.where(np.isnan(excess), np.nan, rank)}
    masks = periods(night)
    parts = [night.resting_on(masks[name] & (sizes > 0)) for name in (*SCORED_STAGES, "all")]
    for name, values in (("excess", excess), ("rejected", rejected)):
        means = mean_in(parts, values)
        found |= {name: means[:-1], f"night_{name}": means[-1]}
    return {f"surrogate_{name}": values.astype(np.float32) for name, values in found.items()}


def clean_stretches(night: Night, breaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each epoch's longest run of windows that are not left out: its first, and how many, or 0.

    Dropping a window afterwards would not do, as its artefact would be all over the surrogates.
    A run also ends after a window that is marked in `breaks`.
    """
    bounds, kept = first_windows(night), ~np.isnan(night.recurrence)
    starts, sizes = np.zeros((2, len(night.stages)), np.intp)
    fewest = night.options.min_valid * math.floor(EPOCH_SECONDS / night.timing.step + 1e-9)
    for epoch in np.flatnonzero(night.valid):
        rows = slice(bounds[epoch], bounds[epoch + 1])
        own = kept[rows]
        joined = np.concatenate([[False], own[:-1] & own[1:] & ~breaks[rows][:-1], [False]])
        first, end = np.flatnonzero(own & ~joined[:-1]), np.flatnonzero(own & ~joined[1:]) + 1
        longest = np.argmax(end - first)
        size = end[longest] - first[longest]
        if size >= fewest - 1e-9:
            starts[epoch], sizes[epoch] = bounds[epoch] + first[longest], size
    return starts, sizes


def _by_size(epochs: np.ndarray, sizes: np.ndarray) -> list[tuple[np.ndarray, int]]:
    own = sizes[epochs]
    return [(epochs[own == size], int(size)) for size in np.unique(own[own > 0])]


def _means(values: Array, timing: Timing) -> Array:
    """From %R and %D as (2, stretch, window) to (stretch, measure)."""
    both = [known_mean(values), known_mean(changes(values, timing))]
    return array_module(values).concatenate(both).T


def _surrogate_means(
    starts: np.ndarray,
    sizes: np.ndarray,
    timing: Timing,
    windows: Windows,
    options: SurrogateOptions,
) -> np.ndarray:
    """The means of every surrogate, as (surrogate, epoch, measure)."""
    means = np.full((options.count, len(sizes), len(MEASURES)), np.nan)
    tested = np.flatnonzero(sizes)
    if not len(tested):
        return means
    settings, backend = replace(windows.settings, measures=()), windows.backend
    step, rate = settings.step_samples, settings.analysis_rate
    # That of a whole epoch, so that a device keeps its FFT plans from night to night.
    longest = windows.samples(max(int(sizes.max()), math.ceil(EPOCH_SECONDS / timing.step - 1e-9)))
    turns = backend.upload(draw_turns(options, len(sizes), longest))

    def measure(epochs: np.ndarray, width: int) -> None:
        stretches = _stretches(windows.source, starts[epochs] * step, width)
        lengths = (sizes[epochs] - 1) * step + settings.window_samples
        found = []
        for made in make_surrogates(stretches, epochs, turns, options.method, rate, lengths):
            values = measure_stretches(made, windows.unit, settings, backend)
            found.append(to_host(_means(values, timing)))
        means[:, epochs] = np.concatenate(found).reshape(options.count, len(epochs), -1)

    def work(rows: range) -> None:
        chosen = tested[rows.start : rows.stop]
        if backend.on_device:
            measure(chosen, longest)
        else:
            for epochs, size in _by_size(chosen, sizes):
                measure(epochs, windows.samples(size))

    window_bytes = 100 + result_bytes(settings, settings.window_samples)
    if settings.radius_mode == "std":
        window_bytes += 16 * settings.window_samples
    epoch_bytes = (longest // step + 1) * window_bytes
    if backend.on_device:
        verify_surrogates(backend, options.method)
        # Ranks take eight bytes, and so does the room to sort them.
        sample_bytes = 36 if options.method == "amplitude" else 12
        epoch_bytes = options.count * (epoch_bytes + sample_bytes * longest)
    epoch_bytes += 32 * options.count + 56 * longest
    in_batches(work, len(tested), item_bytes=epoch_bytes, backend=backend, threads=windows.threads)
    return means


def _stretches(source: Conditioner, firsts: np.ndarray, width: int) -> Array:
    """`width` conditioned samples from each of the rising `firsts`, with 0 past the end."""
    start, stop = int(firsts[0]), int(firsts[-1]) + width
    signal = source.stretch(start, min(stop, source.length))
    if stop > source.length:
        xp = array_module(signal)
        signal = xp.concatenate([signal, xp.zeros(stop - source.length, np.float32)])
    return rows_from(signal, firsts - start, width)
