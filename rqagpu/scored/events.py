"""Scored events: how many there are, and what %R and %D do around them."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from rqagpu import wording
from rqagpu.markers.night import Night, Timing, percent
from rqagpu.markers.variables import SLEEP_PARTS
from rqagpu.readers.text import listing
from rqagpu.scored.event_names import AROUSAL, KINDS, LIMB_MOVEMENT, kind_of
from rqagpu.stages import EPOCH_SECONDS, UNSCORED, WAKE, Event

# The seconds from an event's onset at which its course is given, and those that are its baseline.
LAGS = np.arange(-30, 60)
BASELINE = (-30, -5)
SCORES = ("sensitivity", "chance_sensitivity", "precision", "chance_precision")
# A limb movement lasts up to 10 s, and the shortest periodic series of them 15 s.
_SHORTEST_SERIES = 15

# Events as rows of a start and an end, in seconds.
Spans = np.ndarray


def sort_events(
    events: Iterable[Event], given: Mapping[str, str], note: Callable[[str], None]
) -> dict[str, Spans]:
    """The events of each of `KINDS`. One that is listed twice, as on two channels, counts once."""
    spans: dict[str, set[tuple[float, float]]] = {kind: set() for kind in KINDS}
    unknown: Counter[str] = Counter()
    series = 0
    for onset, duration, label in events:
        kind = kind_of(label, given)
        if kind is None:
            unknown[label] += 1
        elif kind == LIMB_MOVEMENT and duration >= _SHORTEST_SERIES:
            series += 1
        elif kind in spans:
            spans[kind].add((onset, onset + duration))
    if unknown:
        labels = listing((label for label, _ in unknown.most_common()), most=8)
        noun = "events" if unknown.total() > 1 else "event"
        note(
            f"{unknown.total()} {noun} of unknown kind excluded: {labels}. Give kinds as in "
            f"{wording.setting('events.labels', 'LABEL=hypopnea')}, or LABEL=other."
        )
    if series:
        note(
            f"Marks of limb movement that last {_SHORTEST_SERIES} s or more ({series}) are read as "
            "whole series of movements, and are not counted."
        )
    return {kind: np.reshape(sorted(found), (-1, 2)) for kind, found in spans.items()}


def event_stages(kind: str, spans: Spans, stages: np.ndarray) -> np.ndarray:
    """The stage in which each event begins; for an arousal that wakes, the stage that it ends."""
    padded = np.concatenate([[UNSCORED] * 2, stages, [UNSCORED]])
    epochs = np.clip(spans[:, 0] // EPOCH_SECONDS, -1, len(stages)).astype(np.intp) + 2
    own, earlier = padded[epochs], padded[epochs - 1]
    return np.where((kind == AROUSAL) & (own == WAKE), earlier, own)


def hourly_rates(of_events: np.ndarray, stages: np.ndarray) -> np.ndarray:
    """The events for each hour of each of `SLEEP_PARTS`, from the stage of each."""
    counts, epochs = (
        np.array([np.isin(codes, part).sum() for part in SLEEP_PARTS.values()])
        for codes in (of_events, stages)
    )
    return percent(counts, epochs) / 100 * 3600 / EPOCH_SECONDS


def mean_course(series: np.ndarray, spans: Spans, timing: Timing) -> np.ndarray:
    """The mean over events of (measure, window) `series`, as (lag, measure)."""
    return _mean(_at(series, spans[:, :1] + LAGS, timing), axis=1).T


def mean_change(series: np.ndarray, spans: Spans, timing: Timing) -> np.ndarray:
    """For each measure: its mean during an event less that in the baseline, over the events."""
    values, lasting = _at(series, spans[:, :1] + LAGS, timing), np.diff(spans).round().clip(1)
    during = _mean(np.where((LAGS >= 0) & (lasting > LAGS), values, np.nan), axis=2)
    before = _mean(values[..., (BASELINE[0] <= LAGS) & (BASELINE[1] > LAGS)], axis=2)
    return _mean(during - before, axis=1)


def _at(series: np.ndarray, seconds: np.ndarray, timing: Timing) -> np.ndarray:
    """The window whose middle is nearest to that of each second; NaN outside the night."""
    windows = np.floor((seconds + 0.5 - timing.window / 2) / timing.step + 0.5).astype(np.intp)
    inside = (windows >= 0) & (windows < series.shape[1])
    return np.where(inside, series[:, np.where(inside, windows, 0)], np.nan)


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    """Ignoring NaN, and with no warning where there is nothing else."""
    return percent(np.nansum(values, axis), np.isfinite(values).sum(axis)) / 100


def touched(spans: Spans, windows: int, timing: Timing) -> np.ndarray:
    """Which windows overlap an event, or hold one that has no duration."""
    starts = np.arange(windows) * timing.step
    first = (starts + timing.window).searchsorted(spans[:, 0], "right")
    stop = starts.searchsorted(np.maximum(spans[:, 1], spans[:, 0] + 1e-6))
    edges = np.bincount(first, minlength=windows + 1) - np.bincount(stop, minlength=windows + 1)
    return edges.cumsum()[:windows] > 0


def detection(
    tested: np.ndarray, hits: np.ndarray, arousals: Spans, night: Night, margin: float
) -> np.ndarray:
    """The `SCORES` of an arousal index, from the seconds that it tests and that are its events.

    An arousal is found if an event falls within it or the `margin` after it. Chance is how often
    as long a stretch of sleep without an arousal holds an event, and how many tests fall in one.
    """
    if not len(tested):
        return np.full(len(SCORES), np.nan)
    spans = arousals + np.array([0, margin])
    of_sleep = spans[event_stages(AROUSAL, arousals, night.stages) > WAKE]
    inside = touched(of_sleep, len(tested), Timing())
    asleep = night.stages[np.arange(len(tested)) // EPOCH_SECONDS] > WAKE
    quiet = asleep & ~touched(spans, len(tested), Timing())
    tests, events, disturbed = (np.append(0, one.cumsum()) for one in (tested, hits, ~quiet))

    starts = np.floor(of_sleep[:, 0]).clip(0, len(tested) - 1).astype(np.intp)
    stops = np.ceil(of_sleep[:, 1]).clip(starts + 1, len(tested)).astype(np.intp)
    judged = tests[stops] > tests[starts]
    found = (events[stops] > events[starts])[judged]
    lengths, kinds = np.unique((stops - starts)[judged], return_inverse=True)
    chances = np.empty(len(lengths))
    for at, length in enumerate(lengths):
        usable = (disturbed[length:] == disturbed[:-length]) & (tests[length:] > tests[:-length])
        chances[at] = percent((usable & (events[length:] > events[:-length])).sum(), usable.sum())
    counted = inside | quiet
    return np.array([
        percent(found.sum(), len(found)),
        _mean(chances[kinds], axis=0),
        percent((hits & inside).sum(), (hits & counted).sum()),
        percent((tested & inside).sum(), (tested & counted).sum()),
    ])  # fmt: skip
