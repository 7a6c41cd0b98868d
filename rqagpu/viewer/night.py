"""One channel of one night as plain arrays: what the store has, and what its files add."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import fft

from rqagpu import wording
from rqagpu.conditioning.window_flags import MARKED, UNUSABLE, left_out_bits
from rqagpu.engine.series import SeriesSettings
from rqagpu.errors import InputError
from rqagpu.readers.cohort_definitions import load_definition
from rqagpu.readers.edf import Header
from rqagpu.readers.hypnograms.row_choice import parse_row_choice
from rqagpu.readers.hypnograms.stage_labels import Scoring, parse_stage_codes
from rqagpu.readers.recording import Recording
from rqagpu.readers.text import fold
from rqagpu.scored.event_names import TITLES, given_kinds, kind_of
from rqagpu.stages import EPOCH_SECONDS, STAGE_NAMES, UNSCORED
from rqagpu.store import parameters
from rqagpu.store.schema import DONE, READ_WITH
from rqagpu.store.signals import StoredSignal
from rqagpu.variables import EPOCH_AXIS

# The spectrogram has a column for each second, from a taper twice as long.
_TAPER_SECONDS, _SECONDS_AT_ONCE = 2, 2048
_HIGHEST_HERTZ = 35


class Stretch(NamedTuple):
    """A bar of the timeline, in seconds."""

    lane: str
    start: float
    stop: float
    label: str


class Night:
    """`eeg` is None if the recording cannot be read as it was, and `problems` then says why."""

    def __init__(self, stored: xr.Dataset) -> None:
        self.stored = stored
        self.id, self.channel = stored["recording"].item(), stored["channel"].item()
        self.settings = SeriesSettings(**parameters(stored)["recurrence"])
        self.window, self.step = self.settings.window, self.settings.step or self.settings.window
        done = stored["status"].item() == DONE
        self.duration = float(stored["duration"]) if done else float(EPOCH_SECONDS)
        # The store's time axes are as long as its longest night.
        count = max(1, math.floor((self.duration - self.window) / self.step + 1e-9) + 1)
        self.series = {x: stored[x].values[:count] for x in ("recurrence", "determinism")}
        self.quality = stored["quality"].values[:count]
        bits = left_out_bits(stored.attrs.get("markers.exclude"), rules_applied=True)
        self.excluded = self.quality & (UNUSABLE | MARKED | bits) != 0
        self.centres = np.arange(len(self.quality)) * self.step + self.window / 2
        self.stages = stored["stage"].values[: EPOCH_AXIS.size(self.duration)]
        self.auto_staged = "auto_staged" in stored and stored["auto_staged"].item() == 1
        attrs = stored["quality"].attrs
        names = dict(zip(attrs["flag_masks"], attrs["flag_meanings"].split(), strict=True))
        self.flag_names = names if done else {}

        # What a mark may call this channel.
        self.channel_names = {"", fold(self.channel), fold(stored["channel_label"].item())}
        self.problems: list[str] = []
        self.eeg: StoredSignal | None = None
        self.events: list[Stretch] = []
        try:
            self.eeg = StoredSignal.open(stored)
        except (InputError, OSError) as error:
            self.problems.append(f"The EEG and the scored events cannot be shown. {error}")
        else:
            self.channel_names.update(map(fold, self.eeg.leads))
            try:
                self.events = list(self._events(self.eeg.header))
            except (InputError, OSError) as error:
                self.problems.append(f"The scored events cannot be shown. {error}")

    @property
    def unit(self) -> str:
        """For the end of an axis's label."""
        return " (µV)" if self.eeg and self.eeg.unit == "uV" else ""

    def window_at(self, time: float) -> int:
        """The window whose centre is nearest."""
        nearest = math.floor((time - self.window / 2) / self.step + 0.5)
        return min(max(nearest, 0), len(self.centres) - 1)

    def stage_at(self, time: float) -> str:
        code = self.stages[int(time // EPOCH_SECONDS) :][:1]
        return STAGE_NAMES[code[0]] if len(code) and code[0] != UNSCORED else "unscored"

    def epoch_means(self, name: str) -> np.ndarray:
        """The stored mean of a series over each epoch; nothing in a store without markers."""
        if "epoch_mean" not in self.stored:
            return np.empty(0)
        return self.stored["epoch_mean"].sel(measure=name[0]).values[: len(self.stages)]

    def epochs_by(self, name: str) -> list[Stretch]:
        """The runs of epochs in each `stage` or `state`, in the order of the codes."""
        if name not in self.stored:
            return []
        codes, attrs = self.stored[name].values[: len(self.stages)], self.stored[name].attrs
        titles = zip(attrs["flag_values"], attrs["flag_meanings"].split(), strict=True)
        return [
            Stretch(title, first * EPOCH_SECONDS, end * EPOCH_SECONDS, title)
            for code, title in titles
            if code >= 0
            for first, end in _runs(codes == code)
        ]

    def flagged(self) -> list[Stretch]:
        """The runs of windows with each flag."""
        return [
            Stretch(name.capitalize(), first * self.step, self._end_of(end - 1), f"Flagged {name}")
            for bit, name in self.flag_names.items()
            for first, end in _runs(self.quality & bit != 0)
        ]

    def flagged_runs(self) -> list[tuple[int, int]]:
        """The first window and the end of each run of windows with any flag."""
        return _runs(self.quality & sum(self.flag_names) != 0)

    def _end_of(self, window: int) -> float:
        return window * self.step + self.window

    def _events(self, header: Header) -> Iterator[Stretch]:
        """A store keeps only their counts, so the scoring is read again as the run read it."""
        memory = (
            json.loads(self.stored[READ_WITH].item() or "{}") if READ_WITH in self.stored else {}
        )
        recording = Recording(
            self.id, self.id, header.path,
            hypnogram=Path(memory["hypnogram"]) if "hypnogram" in memory else None,
            scoring=_scoring(memory).of(self.id),
            given=memory.get("given", ""),
            picked_up=memory.get("picked_up", False),
            stated=tuple(map(tuple, memory.get("stated", ()))),
        )  # fmt: skip
        if recording.hypnogram and not recording.hypnogram.exists():
            raise InputError(f"The scoring has moved: there is no {recording.hypnogram}.")
        scoring = recording.read_stages(header)
        stages = scoring.stages
        if not self.auto_staged and stages is not None and not np.array_equal(stages, self.stages):
            raise InputError(
                f"The scoring has changed since the run; run the {wording.command('run')} command "
                "again."
            )
        given = given_kinds(parameters(self.stored).get("events", {}).get("labels") or ())
        for event in scoring.events or ():
            lane = TITLES.get(kind_of(event.label, given) or "", "Other event")
            yield Stretch(lane, event.onset, event.onset + event.duration, event.label)


def _scoring(memory: Mapping[str, Any]) -> Scoring:
    scoring = Scoring()
    if "cohort" in memory:
        scoring = load_definition(memory["cohort"], lambda text: None).scoring
    if "stage_codes" in memory:
        scoring = replace(scoring, codes=parse_stage_codes(memory["stage_codes"]))
    if "epoch_seconds" in memory:
        scoring = replace(scoring, epoch_seconds=float(memory["epoch_seconds"]), epoch_given=True)
    return replace(scoring, rows=parse_row_choice(memory.get("hypnogram_rows")))


def spectrogram(samples: np.ndarray, rate: float) -> tuple[np.ndarray, float]:
    """Decibels by second and frequency, NaN where there is no signal; and the top frequency."""
    length = round(_TAPER_SECONDS * rate)
    hertz = fft.rfftfreq(length, 1 / rate)
    hertz = hertz[hertz <= _HIGHEST_HERTZ]
    power = np.zeros((math.ceil(len(samples) / rate), len(hertz)), np.float32)
    if len(samples) >= length:
        rows, taper = np.lib.stride_tricks.sliding_window_view(samples, length), np.hanning(length)
        starts = ((np.arange(len(power)) + 0.5) * rate - length / 2).astype(int)
        starts = starts.clip(0, len(rows) - 1)
        for at in range(0, len(starts), _SECONDS_AT_ONCE):
            part = rows[starts[at : at + _SECONDS_AT_ONCE]].astype(np.float32)
            part -= part.mean(axis=1, keepdims=True)
            part *= taper.astype(np.float32)
            power[at : at + _SECONDS_AT_ONCE] = np.abs(fft.rfft(part)[:, : len(hertz)]) ** 2
    power[power == 0] = np.nan
    return 10 * np.log10(power), float(hertz[-1])


def _runs(mask: np.ndarray) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
