"""A hypnogram of any format, laid by onset on the epochs of its recording."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rqagpu import wording
from rqagpu.checks import local_path
from rqagpu.errors import InputError
from rqagpu.readers.edf import Header
from rqagpu.readers.hypnograms.checks import check_fit
from rqagpu.readers.hypnograms.clock_times import Stamp, clock_of
from rqagpu.readers.hypnograms.registry import read_layout, read_sheet
from rqagpu.readers.hypnograms.row_choice import how_to_choose
from rqagpu.readers.hypnograms.scoring_file import Context
from rqagpu.readers.hypnograms.sheet import Span
from rqagpu.readers.hypnograms.stage_labels import STAGE_4, Scoring
from rqagpu.readers.hypnograms.stages_and_events import interpret
from rqagpu.readers.tables import Table, TableText
from rqagpu.stages import EPOCH_SECONDS, N3, NO_LIGHTS, REM, UNSCORED, WAKE, Event, Lights
from rqagpu.variables import EPOCH_AXIS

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
    # Whether the recording or a file beside it may hold a scorer's stages, but could not be read.
    unread: bool = False

    @property
    def scored(self) -> bool:
        """Whether any epoch has a stage."""
        return self.stages is not None and bool((self.stages != UNSCORED).any())


def read_hypnogram(
    path: str | os.PathLike[str],
    recording: Header,
    scoring: Scoring | None = None,
    start: Stamp | None = None,
    text: str = "",
) -> Hypnogram:
    """Read the stages in `path`, which may be the recording itself, whatever the file's name.

    `start` is when the recording truly started, if its header does not say. With `text`, that is
    read in place of a file, and `path` is only its name in messages.
    """
    path, scoring = local_path(path), scoring or Scoring()
    notes: list[str] = []
    context = Context(path, recording, scoring, clock_of(recording, start), notes.append)
    sheet = read_layout(replace(context, unpacked=TableText(text))) if text else read_sheet(context)
    for column, _ in scoring.rows:
        if column not in sheet.chosen_by and path != recording.path and not text:
            notes.append(
                f"{path.name} has no column {column!r}, so {wording.flag('hypnogram_rows')} does "
                "not choose among its rows."
            )
    spans, lights, events = interpret(context, sheet)
    starts, stops, codes = _timeline(path, spans, scoring.epoch_seconds)
    scored = codes != UNSCORED
    check_fit(context, sheet, starts, stops, scored)
    _refuse_two_stages(path, sheet.table, starts, stops, codes)
    if sheet.open_ended and not max(spans).duration:
        stops[-1] = max(stops[-1], recording.duration)
    first, last = starts.min(), stops.max()
    if abs(first) >= _SLACK or abs(last - recording.duration) >= EPOCH_SECONDS:
        notes.append(
            f"The hypnogram lasts {last - first:.0f} s from {round(first)} s and the recording "
            f"{recording.duration:.0f} s; they are aligned by onset, and the rest is unscored."
        )
    if not scored.any():
        notes.append(f"{path.name} leaves every epoch unscored.")
    # Epochs of another length lose nothing if the stage changes only at the edges of 30 s epochs.
    goes_on = (codes[1:] == codes[:-1]) & (starts[1:] - stops[:-1] < _SLACK)
    opening, closing = scored & ~np.append(False, goes_on), scored & ~np.append(goes_on, False)
    edges = np.concatenate([starts[opening], stops[closing]]) / EPOCH_SECONDS
    if (np.abs(edges - np.rint(edges)) * EPOCH_SECONDS >= _SLACK).any():
        notes.append(
            f"The scoring does not follow the recording's {EPOCH_SECONDS} s epochs; each epoch "
            "has the stage that covers most of it."
        )
    stages, stage4 = _on_epochs(starts, stops, codes, recording.duration)
    if scored.sum() > 2 and len(stages) > 2 and (stages == UNSCORED).all():
        notes.append(
            f"{path.name} covers less than half of every epoch; check that its durations are "
            "seconds."
        )
    return Hypnogram(stages, stage4, tuple(dict.fromkeys(notes)), lights, events)


def _timeline(
    path: Path, spans: Sequence[Span], epoch_seconds: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The starts, stops and stages of the spans, in order."""
    table = np.array(spans, dtype=float)
    if (table[:, 1] < 0).any():
        raise InputError(f"{path} has a negative duration or an impossible time.")
    # Cropping a file leaves a mark of no length at the cut. Drop it if a real stage starts there.
    table = table[(table[:, 1] > 0) | ~np.isin(table[:, 0], table[table[:, 1] > 0, 0])]
    starts, durations, codes = table[np.argsort(table[:, 0], kind="stable")].T
    steps = np.diff(starts)
    # Programs that mark instants give each a length of one sample or one second.
    if len(steps) > 1 and durations.max() <= 1 < steps.min() and not (steps % epoch_seconds).any():
        durations = np.zeros_like(durations)
    step = float(np.median(steps)) if len(steps) else 0.0
    # With a row for each epoch, a row that is missing is a hole, and not a longer stage.
    by_epoch = len(steps) >= 9 and 0 < step <= epoch_seconds and (np.diff(codes) == 0).mean() > 0.5
    by_epoch = by_epoch and (abs(steps - step) < 0.01).mean() >= 0.8
    following = np.append(starts, starts[-1] + epoch_seconds)
    until_next = following[np.searchsorted(starts, starts, "right")]
    if by_epoch:
        until_next = np.minimum(until_next, starts + step)
    return starts, np.where(durations > 0, starts + durations, until_next), codes


def _refuse_two_stages(
    path: Path, table: Table | None, starts: np.ndarray, stops: np.ndarray, codes: np.ndarray
) -> None:
    for stage in range(WAKE, STAGE_4 + 1):
        reach = np.maximum.accumulate(np.where(codes == stage, stops, -np.inf))
        clash = (np.minimum(reach, stops) - starts > _SLACK) & ~np.isin(codes, (stage, UNSCORED))
        if clash.any():
            raise InputError(
                f"{path} gives two stages for the time {starts[clash][0]:g} s; "
                f"{how_to_choose(table)}. Onsets and durations must be in seconds."
            )


def _on_epochs(
    starts: np.ndarray, stops: np.ndarray, codes: np.ndarray, duration: float
) -> tuple[np.ndarray, np.ndarray]:
    """The stage that covers most of each epoch, if at least half of the epoch is scored."""
    count = EPOCH_AXIS.size(duration)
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
