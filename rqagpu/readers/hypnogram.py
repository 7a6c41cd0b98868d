"""A hypnogram of any format, laid by onset on the epochs of its recording."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rqagpu.errors import InputError
from rqagpu.readers.header import Header, is_edf, read_header
from rqagpu.readers.hypnogram_text import text_spans
from rqagpu.readers.scoring import STAGE_4, Scoring
from rqagpu.readers.spans import NoStagesError, Span, annotation_spans
from rqagpu.readers.text import Note
from rqagpu.stages import EPOCH_SECONDS, N3, NO_LIGHTS, REM, UNSCORED, WAKE, Event, Lights

_DAY = 86400
# Seconds by which times may disagree through rounding.
_SLACK = 1.0


@dataclass(frozen=True)
class Hypnogram:
    """A code of `rqagpu.stages` for each epoch, and which of the N3 epochs were R&K stage 4.

    Both are None for a recording that was not scored.
    """

    stages: np.ndarray | None = None
    stage4: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    lights: Lights = NO_LIGHTS
    # None if the scoring holds stages alone, which is not the same as a night with no event.
    events: tuple[Event, ...] | None = None


def read_hypnogram(
    path: str | os.PathLike[str], recording: Header, scoring: Scoring | None = None
) -> Hypnogram:
    """Read the stages in `path`, which may be the recording itself, whatever the file's name."""
    path, scoring = Path(path), scoring or Scoring()
    notes: list[str] = []
    shift = 0.0
    if is_edf(path):
        header = recording if path == recording.path else read_header(path)
        spans = annotation_spans(header, scoring)
        shift = _start_difference(header, recording, notes.append) - recording.first_onset
    else:
        spans = text_spans(path, scoring, recording.duration)
    if not spans:
        raise NoStagesError(
            f"{path} holds no sleep stages: neither one a line, nor a table with onset and stage "
            "columns, nor stage events."
        )
    starts, stops, codes = _timeline(path, spans, scoring.epoch_seconds)
    starts, stops = starts + shift, stops + shift
    first, last = starts.min(), stops.max()
    if recording.duration and (first >= recording.duration or last <= 0):
        raise InputError(
            f"{path} covers {first:.0f} to {last:.0f} s, but the recording 0 to "
            f"{recording.duration:.0f} s; check that they belong together, and their start times."
        )
    if abs(first) >= _SLACK or abs(last - recording.duration) >= EPOCH_SECONDS:
        notes.append(
            f"The hypnogram lasts {last - first:.0f} s from {round(first)} s and the recording "
            f"{recording.duration:.0f} s; they are aligned by onset, and the rest is unscored."
        )
    scored = codes != UNSCORED
    if not scored.any():
        notes.append(f"{path.name} leaves every epoch unscored.")
    edges = np.concatenate([starts[scored], stops[scored]]) / EPOCH_SECONDS
    if (np.abs(edges - np.rint(edges)) * EPOCH_SECONDS >= _SLACK).any():
        notes.append(
            f"The scoring does not follow the recording's {EPOCH_SECONDS} s epochs; each epoch "
            "has the stage that covers most of it."
        )
    return Hypnogram(*_on_epochs(starts, stops, codes, recording.duration), tuple(notes))


def _start_difference(hypnogram: Header, recording: Header, note: Note) -> float:
    """Seconds from the recording's start time to that of an annotation file."""
    theirs, ours = _clock(hypnogram), _clock(recording)
    if theirs is None or ours is None:
        if theirs != ours:
            note("The hypnogram or the recording has no start time; they start together here.")
        return 0.0
    difference = theirs - ours
    if hypnogram.start_date and recording.start_date:
        return difference + (hypnogram.start_date - recording.start_date).days * _DAY
    return (difference + _DAY / 2) % _DAY - _DAY / 2


def _clock(header: Header) -> int | None:
    if (time := header.start_time) is None:
        return None
    seconds = time.hour * 3600 + time.minute * 60 + time.second
    # Midnight with no date is what tools write when they were given no start.
    return seconds if seconds or header.start_date else None


def _timeline(
    path: Path, spans: list[Span], epoch_seconds: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The starts, stops and stages of the spans, in order. No two stages may claim one time."""
    table = np.array([(span.onset, span.duration, span.stage) for span in spans])
    if not (np.abs(table) < 1e12).all() or (table[:, 1] < 0).any():
        raise InputError(f"{path} has a negative duration or an impossible time.")
    starts, durations, codes = table[np.argsort(table[:, 0], kind="stable")].T
    following = np.append(starts, starts[-1] + epoch_seconds)
    stops = np.where(
        durations > 0, starts + durations, following[np.searchsorted(starts, starts, "right")]
    )
    for stage in range(WAKE, STAGE_4 + 1):
        reach = np.maximum.accumulate(np.where(codes == stage, stops, -np.inf))
        clash = (np.minimum(reach, stops) - starts > _SLACK) & ~np.isin(codes, (stage, UNSCORED))
        if clash.any():
            raise InputError(
                f"{path} gives two stages for the time {starts[clash][0]:g} s; keep one scoring, "
                "with onsets and durations in seconds."
            )
    return starts, stops, codes


def _on_epochs(
    starts: np.ndarray, stops: np.ndarray, codes: np.ndarray, duration: float
) -> tuple[np.ndarray, np.ndarray]:
    """The stage that covers most of each epoch, if at least half of the epoch is scored."""
    count = math.floor(duration / EPOCH_SECONDS + 0.5 + 1e-6)
    # The nudge gives a tie to the later stage, so that every epoch moves the same way.
    edges = np.minimum(np.arange(count + 1) * EPOCH_SECONDS, duration) + 1e-3
    cover = np.array(
        [
            _seconds_within(edges, starts[codes == stage], stops[codes == stage])
            for stage in range(WAKE, STAGE_4 + 1)
        ]
    )
    deepest = cover[STAGE_4] > cover[N3]
    cover[N3] += cover[STAGE_4]
    stages = cover[: REM + 1].argmax(axis=0).astype(np.int8)
    stages[cover[: REM + 1].sum(axis=0) < np.diff(edges) / 2] = UNSCORED
    return stages, deepest & (stages == N3)


def _seconds_within(edges: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """How much of each interval between `edges` the spans cover, overlaps counted once."""
    if not len(starts):
        return np.zeros(len(edges) - 1)
    stops = np.maximum.accumulate(stops)
    starts = np.maximum(starts, np.append(-np.inf, stops[:-1]))
    total = np.cumsum(stops - starts)
    times = np.column_stack([starts, stops]).ravel()
    covered = np.column_stack([total - (stops - starts), total]).ravel()
    return np.diff(np.interp(edges, times, covered))
