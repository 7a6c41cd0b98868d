"""Markers as a reader knows them: "%R in N2" for the name `stage_mean.N2.r`."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

MEASURES = {"r": "%R", "d": "%D", "f_r": "fragmentation of %R", "f_d": "fragmentation of %D"}
_UNITS = {"percent": "%", "1/h": "events/h", "uV": "µV", "uV^2": "µV²", "1": "", "unknown": ""}
# The labels of further dimensions that are not words already.
_PARTS = {
    "W": "wake", "light": "light sleep", "deep": "deep sleep", "all": "the whole night",
    "pre_sleep": "wake before sleep", "post_sleep": "wake after sleep", "rera": "RERA",
}  # fmt: skip
# Each variable, with a place for the label of each of its further dimensions.
_PHRASES = {
    "arousal_detection": "{1} of the arousal index of {0}",
    "arousal_index_2012": "arousal index of 2012 in {0}",
    "arousal_index_2013": "arousal index of 2013 in {0}",
    "awakenings": "awakenings",
    "band_power": "{1} power in {0}",
    "cohort_state_markers": "{1} in cohort-wide state {0}",
    "cohort_state_share": "share of cohort-wide state {0}",
    "cycle_count": "complete NREM-REM cycles",
    "cycle_minutes": "length of cycle {0}",
    "cycle_recurrence": "%R in {1} of cycle {0}",
    "cycle_rem_minutes": "REM in cycle {0}",
    "cycle_start": "start of cycle {0}",
    "duration": "length of the recording",
    "epoch_mean": "{0} of the epoch",
    "event_change": "change in {1} with {0}",
    "event_count": "count of {0}",
    "event_count_asleep": "count of {0} in sleep",
    "event_course": "{2} at {1} s from {0}",
    "event_free_mean": "{1} in {0} without events",
    "event_free_minutes": "time in {0} without events",
    "event_rate": "rate of {0} in {1}",
    "excluded_share": "windows excluded in {0}",
    "first_zero_histogram": "windows with a first zero at {0} ms",
    "lights_known": "known times of lights off and on",
    "mains_frequency": "mains frequency",
    "mains_level": "mains hum as recorded",
    "mains_residual": "mains hum after the filter",
    "night_mean": "{0} over the night",
    "period_end": "end of the period analysed",
    "period_start": "start of the period analysed",
    "relative_arousal_index": "relative arousal index in {0}",
    "relative_band_power": "relative {1} power in {0}",
    "rem_latency": "REM latency",
    "sampling_rate": "sampling rate",
    "sleep_depth": "sleep depth in {0}",
    "sleep_efficiency": "sleep efficiency",
    "sleep_latency": "sleep latency",
    "sleep_period_time": "sleep period time",
    "stage_markers": "{1} in {0}",
    "stage_mean": "{1} in {0}",
    "stage_minutes": "time in {0}",
    "stage_runs": "epochs in {0}s of a stage",
    "stage_share": "share of sleep in {0}",
    "state_by_stage": "share of state {0} scored as {1}",
    "state_markers": "{1} in state {0}",
    "state_order_margin": "smallest gap between states",
    "state_runs": "epochs in {0}s of a state",
    "state_share": "share of state {0}",
    "state_test_p": "p-value of {1} between states {0}",
    "surrogate_excess": "{1} above surrogates in {0}",
    "surrogate_night_excess": "{0} above surrogates",
    "surrogate_night_rejected": "epochs unlike their surrogates in {0}",
    "surrogate_rejected": "epochs of {0} unlike their surrogates in {1}",
    "time_in_bed": "time in bed",
    "total_sleep_time": "total sleep time",
    "valid_minutes": "valid time in {0}",
    "wake_mean": "{1} in {0}",
    "waso": "wake after sleep onset",
    # The methods of `sleep_wake`.
    "fixed_threshold": "fixed rule",
    "calibrated_teager": "Teager-Kaiser ECF",
    "calibrated_curvature": "curvature ECF",
    "band_svm": "two-band SVM",
    **{
        f"{flag}_share": f"windows flagged {flag}"
        for flag in ("clipped", "dead", "extreme", "flat", "marked", "missing", "saturated")
    },
}
# A radius holds a dot of its own, so these names cannot be split at the dots.
_OF_SWEEP = re.compile(
    r"sweep_(?:night_)?(?P<measure>recurrence|determinism|f_r|f_d|depth)(?P<spread>_sd)?"
    r"(?:\.(?P<part>[A-Za-z][\w-]*))?\.(?P<dimension>\d+)\.(?P<delay>\d+)"
    r"\.(?P<radius>\d+\.\d+|\d(?:\.\d+)?e-\d+)(?:\.(?P<line>\d+))?"
)
# A name within a sentence. "duration" is also a plain word.
_NAME = re.compile(
    rf"(?<![\w./])(?:{'|'.join(sorted(_PHRASES.keys() - {'duration'}))}|sweep_\w+)"
    r"(?:\.[\w*]+(?:-\w+)?)*(?!\w)"
)
_SWEPT = MEASURES | {"recurrence": "%R", "determinism": "%D", "depth": "sleep depth"}
_SIGNS = {" == ": " = ", " != ": " ≠ ", " >= ": " ≥ ", " <= ": " ≤ "}
# Under these headings a word names its group. "yes" or "2" alone would not.
_NAMED_GROUP = re.compile(r"(?:^|(?<= minus ))(?:group|diagnosis) == (?=[^\W\d]{3})(?!yes\b)")


def group_label(text: str) -> str:
    """A group as a journal prints it: "age ≥ 60", and "control" for "group == control"."""
    text = _NAMED_GROUP.sub("", text)
    for typed, printed in _SIGNS.items():
        text = text.replace(typed, printed)
    return text


def unit(stored: object) -> str:
    """A stored unit as it is printed; empty if there is none, or it is not known."""
    return _UNITS.get(str(stored), str(stored))


def label(name: object, units: object = "1") -> str:
    """A marker in words, with its stored `units`. A covariate keeps the name that it was given."""
    return _with_unit(in_words(str(name)), units)


def _with_unit(words: str, units: object) -> str:
    symbol = unit(units)
    if not symbol or (symbol == "%" and words.startswith("%")):
        return words
    return f"{words} ({symbol})"


def labels(names: Iterable[object], units: Iterable[object] | None = None) -> list[str]:
    """The label of each marker. Where two would read alike, their variables tell them apart."""
    texts = list(map(str, names))
    stored = ["1"] * len(texts) if units is None else units
    found = [label(name, own) for name, own in zip(texts, stored, strict=True)]
    uses = Counter(dict(zip(texts, found, strict=True)).values())
    return [
        words if uses[words] == 1 else f"{words}, from {name.partition('.')[0]}"
        for name, words in zip(texts, found, strict=True)
    ]


class Parts(NamedTuple):
    """Markers that differ only in their stage, state or other part of the night."""

    what: str
    # The name of each marker -> its part.
    parts: dict[str, str]

    def title(self, units: object) -> str:
        return _with_unit(_capital(self.what), units)


def by_part(names: Iterable[object]) -> dict[str, Parts]:
    """The markers in such sets, each under its pattern, such as stage_mean.*.r."""
    found: dict[str, Parts] = {}
    for name in map(str, names):
        variable, *own = name.split(".")
        phrase = _PHRASES.get(variable, "")
        what = re.sub(r" in (cohort-wide )?(state )?\{0\}", "", phrase)
        if what != phrase and len(own) == phrase.count("{"):
            pattern, part = ".".join([variable, "*", *own[1:]]), own[0]
            what = what.format(*map(_part, own))
        else:
            pattern, part, what = name, "", in_words(name)
        words = part.replace("-", " \N{MINUS SIGN} ").replace("_", "-")
        found.setdefault(pattern, Parts(what, {})).parts[name] = words
    return found


def in_words(text: str) -> str:
    """`text` with words in place of the name of each marker in it."""
    if text in _PHRASES:
        return _capital(_phrase(text))

    def replaced(found: re.Match[str]) -> str:
        words = _phrase(found[0])
        return _capital(words) if found.start() == 0 and words != found[0] else words

    return _NAME.sub(replaced, text)


def _phrase(name: str) -> str:
    swept = _OF_SWEEP.fullmatch(name)
    # A selection that has lost a dimension of the grid gives names that would be misread.
    if swept and bool(swept["line"]) == (swept["measure"] in ("determinism", "f_d")):
        return _of_sweep(swept)
    variable, *parts = re.split(r"\.(?!(?<=\d\.)\d+$)", name)
    phrase = _PHRASES.get(variable)
    if phrase is None:
        return name
    words = [_part(part) for part in parts if part != "*"]
    if variable == "sleep_depth" and words == ["sleep"]:
        return "sleep depth"
    if len(words) == phrase.count("{"):
        return phrase.format(*words)
    # A pattern, or a marker of a selection that has lost a dimension.
    return ", ".join([variable.replace("_", " "), *words])


def _of_sweep(found: re.Match[str]) -> str:
    words = _SWEPT[found["measure"]]
    if found["spread"]:
        words = f"SD of {words}"
    if found["part"]:
        words += f" in {_part(found['part'])}"
    settings = (f"{x} {found[x]}" for x in ("dimension", "delay", "radius", "line") if found[x])
    return ", ".join([words, *settings])


def _part(text: str) -> str:
    """One label, or the difference of two as `compare` names it."""
    later, _, earlier = text.partition("-")
    if later and earlier:
        return f"{_part(later)} minus {_part(earlier)}"
    if re.fullmatch(r"S\d+_S\d+", text):
        return text.replace("_", " and ")
    spelt = text.removesuffix(".0").replace("_", " ").replace("pnea", "pnoea")
    return (MEASURES | _PARTS).get(text, spelt)


def _capital(words: str) -> str:
    # A covariate keeps its name.
    return words if "_" in words else words[:1].upper() + words[1:]
