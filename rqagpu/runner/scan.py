"""What a run would do and what it would cost, from the headers and the hypnograms."""

import math
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rqagpu.analyses import COSTLY
from rqagpu.analyses.declaration import Parameters
from rqagpu.conditioning import condition
from rqagpu.engine.backends import choose_backend
from rqagpu.engine.contract import Backend, Batch
from rqagpu.engine.series import SeriesSettings
from rqagpu.engine.surrogates import draw_turns, make_surrogates, measure_stretches
from rqagpu.engine.sweeps import measure_grid
from rqagpu.errors import BackendError, InputError
from rqagpu.markers.sweep import shape_in_words
from rqagpu.readers.automatic_stages import not_staged, staging_sources
from rqagpu.readers.channels import ChannelChoice, locate
from rqagpu.readers.edf import Header, read_header
from rqagpu.readers.hypnograms.epochs import Hypnogram
from rqagpu.readers.recording import Recording
from rqagpu.readers.recording_search import Cohort
from rqagpu.runner import marks
from rqagpu.runner.job import Notes
from rqagpu.runner.progress import span
from rqagpu.scored.sleep_statistics import in_bed
from rqagpu.stages import EPOCH_SECONDS, NO_LIGHTS
from rqagpu.store.chunks import TEXT
from rqagpu.store.inventory import spare_key
from rqagpu.store.schema import Schema
from rqagpu.store.status import printable, report, staging_advice

_TRIAL_WINDOWS, _TRIAL_SAMPLES = 240, 120_000


@dataclass(frozen=True)
class Forecast:
    """How one recording would fare."""

    recording: Recording
    reason: str = ""
    notes: str = ""
    duration: float = 0.0
    scored: bool = False
    # Whether YASA would be given it.
    automatic: bool = False


def forecasts(
    cohort: Cohort, parameters: Parameters, *, hypnograms: bool = True
) -> Iterator[Forecast]:
    for recording in cohort.recordings:
        try:
            yield _forecast(recording, cohort, parameters, hypnograms)
        except InputError as error:
            yield Forecast(recording, str(error))


def describe(
    cohort: Cohort, parameters: Parameters, found: list[Forecast], *, everything: bool
) -> list[str]:
    """The lines that `rqagpu scan` prints."""
    good = [item for item in found if not item.reason]
    channels = [choice.name for choice in cohort.channels]
    schema = Schema.build(channels, parameters)
    size = 0
    for name, array in schema.arrays.items():
        items = sum(math.prod(schema.row_shape(name, item.duration)) for item in good)
        size += items * (64 if array.data_type == TEXT else array.dtype.itemsize)
    longest = max((item.duration for item in good), default=0)
    file_count = 0
    for name, array in schema.arrays.items():
        spans = [item.duration for item in good]
        if array.chunks[0] > 1:
            spans = [longest] * math.ceil(len(found) / array.chunks[0])
        tiles = (array.tiles(schema.row_shape(name, duration)) for duration in spans)
        copies = 2 if spare_key(array, (0,)) else 1
        file_count += 1 + copies * sum(len(list(one)) for one in tiles)
    kind = "synthetic recordings" if cohort.synthetic else "recordings"
    lines = [
        f"{len(good):,} of {len(found):,} {kind} would run, "
        f"and {len(found) - len(good):,} would fail.",
        f"Signal: {sum(item.duration for item in good) / 3600:,.1f} h, "
        f"channels {', '.join(channels)}",
        f"Hypnograms: {sum(item.scored for item in good):,}",
        *_staging(good, parameters),
        f"Analyses: {', '.join(parameters)}",
        f"Covariates: {', '.join(cohort.columns) or 'none'}",
        *cohort.choices,
        f"Store: {size / 1e6:,.1f} MB before compression, in about {file_count:,} files",
        *_costs(parameters, len(channels) * sum(item.duration for item in good)),
        *(f"Warning: {note}" for note in cohort.notes),
    ]
    notes = ((item.recording.id, item.notes) for item in good)
    failures = ((item.recording.id, item.reason) for item in found if item.reason)
    troubles = report(notes, failures, everything=everything, rest="`rqagpu scan --all`")
    return [*map(printable, lines), *troubles]


def _staging(good: list[Forecast], parameters: Parameters) -> list[str]:
    if any(item.recording.auto_stages for item in good):
        return [f"To be staged automatically: {sum(item.automatic for item in good):,}"]
    return staging_advice(sum(not item.scored for item in good), parameters)


def _forecast(
    recording: Recording, cohort: Cohort, parameters: Parameters, staged: bool
) -> Forecast:
    header = read_header(recording.path)
    hypnogram = recording.read_stages(header) if staged else Hypnogram()
    notes, failures = Notes(), {}
    notes.add_all("file", header.warnings)
    notes.add_all("hypnogram", hypnogram.notes)
    if staged:
        note = partial(notes.add, "marks")
        annotations = marks.annotations_of(header, hypnogram, note)
        annotated = marks.annotated_marks(recording, annotations, note)
        marks.note_uncounted(recording, annotations, note)
        marks.stretches_by_channel(recording, annotated, header, cohort.channels, note)
    if hypnogram.stages is not None and "sleep_statistics" in parameters:
        lights = hypnogram.lights if parameters["sleep_statistics"].lights else NO_LIGHTS
        in_bed(hypnogram.stages, lights, partial(notes.add, "sleep_statistics"))
    for choice in cohort.channels:
        try:
            warning = _check_channel(header, choice, parameters)
            if warning:
                notes.add("recurrence", warning, choice.name)
        except InputError as error:
            failures[choice.name] = error
    notes.add_failures(header, failures, channels=len(cohort.channels))
    automatic = recording.is_to_be_staged(hypnogram)
    if automatic:
        try:
            staging_sources(header, cohort.channels)
        except InputError as error:
            notes.add("hypnogram", not_staged(error))
            automatic = False
    return Forecast(recording, "", notes.text(""), header.duration, hypnogram.scored, automatic)


def _check_channel(header: Header, choice: ChannelChoice, parameters: Parameters) -> str | None:
    rate = locate(header, choice).sampling_rate
    settings = parameters.get("recurrence")
    if settings is None:
        return None
    warning = settings.filter.check_rate(rate)
    settings.window_count(round(header.duration * rate), rate)
    return warning


def _costs(parameters: Parameters, seconds: float) -> Iterator[str]:
    """A line for each costly analysis of a run, from a brief trial on synthetic noise.

    `seconds` is the signal of all channels.
    """
    if not seconds or parameters.keys().isdisjoint(COSTLY):
        return
    settings = replace(parameters["recurrence"], measures=())
    size = max(1, min(_TRIAL_WINDOWS, _TRIAL_SAMPLES // settings.window_samples))
    windows = seconds / settings.step
    try:
        backend = choose_backend("cpu")
    except BackendError:
        backend = choose_backend("numpy")
    for name in filter(parameters.__contains__, COSTLY):
        trial = _sweep if name == "sweep" else _surrogates
        what, each = trial(parameters, settings, backend, size)
        yield (
            f"Cost of {name}: {what} in {windows:,.0f} windows, roughly {span(windows * each)} on "
            "one of this machine's cores, on top of the other analyses"
        )


def _sweep(
    parameters: Parameters, settings: SeriesSettings, backend: Backend, size: int
) -> tuple[str, float]:
    """What is measured in each window, and the seconds that this takes."""
    axes, length = parameters["sweep"].axes(settings), settings.window_samples
    middle = {name: statistics.median_low(getattr(axes, name)) for name in ("dimension", "delay")}
    size = -(-size * 8 // max(8, len(axes.radius)))
    batch = Batch(_noise(settings, size * length), length, length, size)
    one = replace(axes, **middle)
    seconds = _seconds(partial(measure_grid, batch, 1.0, settings, one, backend, "float32"))
    what = f"{math.prod(axes.shape):,} settings ({shape_in_words(axes)})"
    return what, seconds / size * math.prod(axes.shape[:2])


def _surrogates(
    parameters: Parameters, settings: SeriesSettings, backend: Backend, size: int
) -> tuple[str, float]:
    options, length, step = parameters["surrogates"], settings.window_samples, settings.step_samples
    epoch, epochs = round(EPOCH_SECONDS * settings.analysis_rate), np.arange(8)
    stretches = _noise(settings, len(epochs) * epoch).reshape(-1, epoch)
    turns = draw_turns(replace(options, count=4), len(epochs), epoch)
    make = partial(
        make_surrogates, stretches, epochs, turns, options.method, settings.analysis_rate
    )
    making = _seconds(lambda: list(make())) / len(turns) * step / stretches.size
    signal, abutting = _noise(settings, size * length)[None], replace(settings, step=None)
    measuring = _seconds(partial(measure_stretches, signal, 1.0, abutting, backend)) / size
    return f"{options.count} surrogates", options.count * (making + measuring)


def _noise(settings: SeriesSettings, samples: int) -> np.ndarray:
    """Conditioned noise whose power falls with frequency, and whose size is about EEG's in µV."""
    walk = np.random.default_rng(0).normal(0, 3, samples).cumsum()
    return condition(walk, settings.analysis_rate, settings.filter)


def _seconds(job: Callable[[], object]) -> float:
    """The better of two tries, as the first may compile. Not by the clock: a login node is busy."""
    times = []
    for _ in range(2):
        start = time.thread_time()
        job()
        times.append(time.thread_time() - start)
    return min(times)
