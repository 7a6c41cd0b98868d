"""Scored arousals, apnoeas and other events, and what %R and %D do around them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rqagpu.analyses.declaration import (
    Analysis,
    Channel,
    Labels,
    Layout,
    Parameters,
    StoredOptions,
    Variable,
)
from rqagpu.analyses.nights import blank, marker_dims, night_of
from rqagpu.checks import option, real_number
from rqagpu.markers.arousal_index import arousal_tests
from rqagpu.markers.by_stage import periods
from rqagpu.markers.night import Night, mean_in
from rqagpu.markers.variables import SCORED_STAGES
from rqagpu.phrases import listed
from rqagpu.scored import events
from rqagpu.scored.event_names import AROUSAL, KINDS, TITLES, given_kinds, named_kind
from rqagpu.scored.sleep_statistics import EPOCH_MINUTES
from rqagpu.stages import UNSCORED, WAKE

if TYPE_CHECKING:
    import xarray as xr

_INDICES = ("2012", "2013")
_VARIABLES = [
    Variable("event_count", ("event",), "scored events in the recording", by_channel=False),
    Variable("event_count_asleep", ("event",), "scored events in sleep", by_channel=False),
    Variable(
        "event_rate", ("event", "sleep_part"), "scored events for each hour of sleep", "1/h",
        by_channel=False,
    ),
    Variable(
        "event_course", ("event", "event_lag", "event_measure"),
        "mean around the onsets of the events in sleep", "percent",
    ),
    Variable(
        "event_change", ("event", "event_measure"),
        "mean during the events in sleep, less that from 30 to 5 s before them", "percent",
    ),
    Variable(
        "event_free_mean", ("scored_stage", "measure"),
        "mean by scored stage, with the events left out", "percent",
    ),
    Variable("event_free_minutes", ("scored_stage",), "time that event_free_mean rests on", "min"),
    Variable(
        "arousal_detection", ("index_year", "detection_score"),
        "how well each generalised arousal index finds the scored arousals", "percent",
    ),
]  # fmt: skip
_DIMS = {
    **marker_dims("scored_stage", "sleep_part", "measure"),
    "event": Labels(KINDS, "kind of scored event"),
    "event_lag": Labels(events.LAGS.tolist(), "start of the second, from the event's onset", "s"),
    "event_measure": Labels(("r", "d"), "recurrence and determinism"),
    "index_year": Labels(_INDICES, "generalised arousal index"),
    "detection_score": Labels(events.SCORES, "score, and what chance would give"),
}


@dataclass(frozen=True)
class Options:
    """The artefacts and the period follow those of the markers."""

    labels: tuple[str, ...] = option(
        (), "Say which kind of event each label of your own stands for, as LABEL=KIND."
    )
    leave_out: tuple[str, ...] = option(KINDS, "Exclude these kinds of event from event_free_mean.")
    margin: float = option(5.0, "Count this many seconds on either side of an event as part of it.")

    def __post_init__(self) -> None:
        labels = sorted(given_kinds(_texts(self.labels)).items())
        kinds = {named_kind("leave_out", kind) for kind in _texts(self.leave_out)}
        object.__setattr__(self, "labels", tuple(f"{label}={kind}" for label, kind in labels))
        object.__setattr__(self, "leave_out", tuple(kind for kind in KINDS if kind in kinds))
        object.__setattr__(self, "margin", real_number("margin", self.margin, 0, 300))


def _texts(given: Any) -> list[str]:
    if isinstance(given, Mapping):
        return [f"{label}={kind}" for label, kind in given.items()]
    items = given if isinstance(given, tuple | list | set) else str(given or "").split(",")
    return [str(item) for item in items if str(item).strip()]


def _layout(_: Parameters) -> Layout:
    return Layout(_VARIABLES, _DIMS)


def _compute(channel: Channel) -> Mapping[str, np.ndarray]:
    options: Options = channel.parameters["events"]
    found = blank(_VARIABLES, _DIMS)
    spans = events.sort_events(channel.events or (), given_kinds(options.labels), channel.note)
    # No scorer finds nothing at all in a night, so such a file holds only the stages.
    if not any(map(len, spans.values())):
        cause = "There is no scoring file" if channel.stages is None else "No event is scored"
        channel.note(f"{cause}, so the event measures are missing, and not 0.")
        return found
    found["event_count"] = np.array([len(own) for own in spans.values()])
    night = night_of(channel)
    if (night.stages == UNSCORED).all():
        channel.note("No epoch of the period is scored, so events are only counted.")
        return found

    series = _series(channel, night)
    for at, (kind, own) in enumerate(spans.items()):
        stages = events.event_stages(kind, own, night.stages)
        asleep = own[stages > WAKE]
        found["event_count_asleep"][at] = len(asleep)
        found["event_rate"][at] = events.hourly_rates(stages, night.stages)
        found["event_course"][at] = events.mean_course(series, asleep, night.timing)
        found["event_change"][at] = events.mean_change(series, asleep, night.timing)
    if found["event_count_asleep"][KINDS.index(AROUSAL)]:
        tests = arousal_tests(night)
        for at, year in enumerate(_INDICES):
            found["arousal_detection"][at] = events.detection(
                *tests[year], spans[AROUSAL], night, options.margin
            )

    left_out = np.concatenate([np.empty((0, 2)), *(spans[kind] for kind in options.leave_out)])
    left_out += (-options.margin, options.margin)
    free = night_of(channel, events.touched(left_out, series.shape[1], night.timing))
    masks = [periods(free)[name] for name in SCORED_STAGES]
    return found | {
        "event_free_mean": mean_in(map(free.resting_on, masks), free.means),
        "event_free_minutes": (masks & free.valid).sum(axis=1) * EPOCH_MINUTES,
    }


def _series(channel: Channel, night: Night) -> np.ndarray:
    """%R and %D, with NaN in the windows that are artefacts or outside the period."""
    epochs = night.timing.epoch_of(np.arange(len(night.recurrence)))
    used = (epochs >= night.period.start) & (epochs < night.period.stop)
    series = [night.recurrence, channel.results["determinism"]]
    return np.where(used & ~np.isnan(night.recurrence), series, np.nan)


def _methods(given: StoredOptions, store: "xr.Dataset") -> str:
    words = (
        "Scored events were taken from the scoring files and counted for each hour of sleep, and "
        "%R and %D were averaged from 30 s before to 60 s after their onsets. An arousal index "
        f"found a scored arousal if it had an event within it or {given['margin']:g} s after it."
    )
    if not given["leave_out"]:
        return words
    kinds = listed(
        f"{TITLES[kind].lower().replace('rera', 'RERA')}s" for kind in given["leave_out"]
    )
    kinds = "the events" if len(given["leave_out"]) == len(KINDS) else kinds
    return (
        f"{words} Stage means were taken again without {kinds} and the {given['margin']:g} s on "
        "either side."
    )


ANALYSIS = Analysis(
    name="events",
    summary="counts and rates of scored events, and the course of %R and %D around them",
    options=Options,
    layout=_layout,
    compute=_compute,
    methods=_methods,
    needs=("recurrence", "markers"),
    uses_stages=True,
)
