"""Conditions on a value of each recording, such as 'score < 50'. Nothing is evaluated."""

import operator
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rqagpu.errors import InputError
from rqagpu.store.named_values import listed_levels, value
from rqagpu.store.people import recording_ids

# Each sign, with its test and its opposite.
_SIGNS = {
    "<": (operator.lt, ">="), "<=": (operator.le, ">"), ">": (operator.gt, "<="),
    ">=": (operator.ge, "<"), "==": (operator.eq, "!="), "!=": (operator.ne, "=="),
}  # fmt: skip
_SPELLINGS = {"=": "==", "≤": "<=", "≥": ">=", "≠": "!="}
_SIGN = re.compile(r"([<>=!≤≥≠]+)")


class Groups(NamedTuple):
    """`labels` is True in the second group, for the recordings that are in either."""

    labels: pd.Series
    names: tuple[str, str]


def is_condition(text: str) -> bool:
    return bool(_SIGN.search(text))


def name_in(text: str) -> str:
    """The name that a condition is on; any other text as it is."""
    return _SIGN.split(text)[0].strip()


def condition(dataset: xr.Dataset, text: str) -> Groups:
    """Which recordings meet a condition, of all that have its value."""
    parts = [part.strip() for part in _SIGN.split(text)]
    if len(parts) != 3 or not all(parts) or _SPELLINGS.get(parts[1], parts[1]) not in _SIGNS:
        raise InputError(
            f"{text!r} is not a single condition; write a name, one of {' '.join(_SIGNS)} and a "
            "value, such as 'score < 50'."
        )
    sign, word = _SPELLINGS.get(parts[1], parts[1]), parts[2].strip("'\"")
    values = value(dataset, parts[0]).dropna()
    test, opposite = _SIGNS[sign]
    if values.dtype == object:
        folded = values.map(str.casefold)
        if sign not in ("==", "!=") or not (folded == word.casefold()).any():
            raise InputError(
                f"{text!r} cannot be tested: {values.name} is text; compare it by == or != with "
                f"one of {listed_levels(values)}."
            )
        labels = test(folded, word.casefold())
    else:
        number = {"true": 1, "false": 0}.get(word.lower(), pd.to_numeric(word, errors="coerce"))
        if not np.isfinite(number):
            raise InputError(
                f"In {text!r}, {word!r} is not a number; {values.name} has {listed_levels(values)}."
            )
        labels = test(values, number)
    return Groups(labels, (f"{values.name} {opposite} {word}", f"{values.name} {sign} {word}"))


def listed_conditions(where: str | Sequence[str] | None) -> list[str]:
    """The conditions of a `where`, each on one line."""
    return [" ".join(text.split()) for text in ([where] if isinstance(where, str) else where or ())]


def meeting(dataset: xr.Dataset, conditions: Sequence[str]) -> np.ndarray:
    """Which recordings are known to meet every condition, in the dataset's first channel."""
    ids = recording_ids(dataset)
    kept = np.ones(len(ids), bool)
    for text in conditions:
        labels = condition(dataset, text).labels
        kept &= ids.isin(labels.index[labels])
    return kept
