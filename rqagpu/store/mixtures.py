"""Nights that were staged or recorded unlike the others, which can pass for a real difference."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rqagpu.phrases import listed

# Gives a variable of a store, for one channel; None if the store is older than the variable.
Column = Callable[[str], np.ndarray | None]

# Groups differ if the share of some kind of night differs between them by this much.
_LARGEST_GAP = 0.1
_MOST_KINDS = 4


class Trait(NamedTuple):
    """Something in which nights can differ."""

    subject: str
    consequence: str


STAGING = Trait("who staged them", "Automatic staging shifts the markers that depend on stages")
_OF_RECORDERS = (
    "The recorder can shift a marker by up to three quarters of its standard deviation between "
    "participants"
)
_FILTERS, _RANGE, _BITS, _RATE, _TRANSDUCER = (
    Trait(f"the recorder's {name}", _OF_RECORDERS)
    for name in ("filters", "range", "resolution", "sampling rate", "transducer")
)


def kinds_of_night(column: Column) -> dict[Trait, list[str]]:
    """For each trait, the kind of each night; "" where that is not known."""

    def kinds(describe: Callable[..., str], *names: str) -> list[str]:
        found = [values for values in map(column, names) if values is not None]
        return list(map(describe, *found)) if len(found) == len(names) else []

    return {
        STAGING: kinds(lambda text: _text(text) or "not automatic", "auto_stager"),
        _FILTERS: kinds(_filters, "recorder_filters"),
        _RANGE: kinds(_range, "recorder_min", "recorder_max"),
        _BITS: kinds(lambda bits: f"{bits:g} bits" if bits > 0 else "", "recorder_bits"),
        _RATE: kinds(lambda rate: f"{rate:.4g} Hz" if rate > 0 else "", "sampling_rate"),
        _TRANSDUCER: kinds(lambda text: _text(text).casefold(), "recorder_transducer"),
    }


def differences(
    groups: Mapping[str, Mapping[Trait, Sequence[str]]], who: str = "groups"
) -> list[str]:
    """What to say where groups differ in a trait. With one group: where its nights differ."""
    found: dict[str, list[str]] = {}
    for trait in dict.fromkeys(trait for kinds in groups.values() for trait in kinds):
        counts = {name: Counter(filter(None, one.get(trait, ()))) for name, one in groups.items()}
        counts = {name: own for name, own in counts.items() if own}
        if len(groups) == 1 and any(len(own) > 1 for own in counts.values()):
            shown = _counted(*counts.values())
        elif _largest_gap(list(counts.values())) >= _LARGEST_GAP:
            shown = "; ".join(f"{name}: {_counted(own)}" for name, own in counts.items())
        else:
            continue
        found.setdefault(trait.consequence, []).append(f"{trait.subject} ({shown})")
    if len(groups) == 1:
        return [f"The recordings differ in {listed(parts)}. {why}." for why, parts in found.items()]
    return [
        f"The {who} differ in {listed(parts)}. {why}, so this alone can produce a finding."
        for why, parts in found.items()
    ]


def _largest_gap(counts: Sequence[Counter[str]]) -> float:
    kinds = {kind for own in counts for kind in own}
    shares = ([own[kind] / own.total() for own in counts] for kind in kinds)
    return max((max(each) - min(each) for each in shares), default=0)


def _counted(counts: Counter[str]) -> str:
    parts = [f"{kind} in {count:,}" for kind, count in counts.most_common(_MOST_KINDS)]
    rest = counts.total() - sum(count for _, count in counts.most_common(_MOST_KINDS))
    return ", ".join([*parts, f"others in {rest:,}"] if rest else parts)


def _text(value: object) -> str:
    """A `where` leaves NaN in place of text."""
    return " ".join(value.split()) if isinstance(value, str) else ""


def _filters(value: object) -> str:
    """One spelling of EDF's "HP:0.30Hz LP:35Hz". Other text stays as it is."""
    text = _text(value)
    settings = re.findall(
        r"\b(HP|LP|N)\w* ?[:=]? ?(\d+(?:[.,]\d+)?) ?Hz", text.upper().replace("HZ", "Hz")
    )
    plain = [f"{name}:{float(hertz.replace(',', '.')):g}Hz" for name, hertz in sorted(settings)]
    return " ".join(plain) if plain and len(plain) == len(re.findall(r"\d[\d.,]*", text)) else text


def _range(low: float, high: float) -> str:
    # Exporters fit the range to each night's own samples, which says nothing of the recorder.
    if not abs(low + high) < 0.01 * high:
        return ""
    return f"±{-low:.0f} µV"
