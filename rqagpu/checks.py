"""Declaring and checking the parameters that users give."""

import math
import os
import re
from collections.abc import Collection
from dataclasses import MISSING, field
from numbers import Real
from pathlib import Path
from typing import Any

from rqagpu.errors import InputError
from rqagpu.wording import subject

# With one slash, as `Path` makes s3://bucket into s3:/bucket. A single letter is a Windows drive.
_URL = re.compile(r"\s*(\w+::)*[a-z][a-z0-9+.-]+:[/\\]", re.IGNORECASE)


def option(default: Any, description: str, *, released: Any = MISSING) -> Any:
    """A field of an options dataclass, with the line that documents it.

    `released` is what a store from before the option existed means, if that is not the default.
    """
    earlier = default if released is MISSING else released
    return field(default=default, metadata={"help": description, "released": earlier})


def real_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float from `low` to `high`."""
    if not _within(value, low, high):
        raise InputError(f"{subject(name)} must be a number{_range(low, high)}, not {value!r}.")
    return float(value)


def whole_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> int:
    """`value` as an int from `low` to `high`."""
    if type(value) is int and low <= value <= high:  # The usual case, which short calls feel.
        return value
    if getattr(value, "dims", None) == ():  # One number of a result, such as a chosen delay.
        value = value.item()
    if not _within(value, low, high) or value != int(value):
        raise InputError(
            f"{subject(name)} must be a whole number{_range(low, high)}, not {value!r}."
        )
    return int(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """The choice that `value` names, in any case."""
    for choice in choices:
        if isinstance(value, str) and value.strip().lower() == choice.lower():
            return choice
    raise InputError(f"{subject(name)} must be one of {', '.join(choices)}, not {value!r}.")


def true_or_false(name: str, value: Any) -> bool:
    """`value` as a bool. Text is refused, as "false" would count as true."""
    if value not in (True, False):
        raise InputError(f"{subject(name)} must be true or false, not {value!r}.")
    return bool(value)


def local_path(value: str | os.PathLike[str]) -> Path:
    """`value` as a path, with `~` spelt out. A URL is refused, before anything is opened."""
    text = str(value) if _URL.match(str(value)) else os.fspath(value)
    if _URL.match(text):
        url = re.sub(r":/+", "://", text.strip(), count=1)
        raise InputError(
            f"{url} is a URL, and rqagpu reads and writes only files on a disk. Give a path on "
            "this computer or on a mounted drive, and copy the files to or from there."
        )
    return Path(os.path.expanduser(text))  # noqa: PTH111 (never raises)


def _within(value: Any, low: float, high: float) -> bool:
    if not isinstance(value, Real) or isinstance(value, bool):
        return False
    return math.isfinite(value) and low <= float(value) <= high


def _range(low: float, high: float) -> str:
    if high < math.inf:
        return f" from {low:g} to {high:g}" if low > -math.inf else f" of at most {high:g}"
    return f" of at least {low:g}" if low > -math.inf else ""
