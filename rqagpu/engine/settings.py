"""The parameters of recurrence analysis, checked in one place."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from rqagpu.checks import one_of, option, real_number, whole_number
from rqagpu.errors import InputError
from rqagpu.wording import subject

NORMS = ("euclidean", "maximum", "manhattan")
RADIUS_MODES = ("largest", "std", "absolute", "rate")
# Keeps pair counts inside 32 bits, and one window's bit plot within 128 MB.
LONGEST_WINDOW = 32_768

# Name -> the abbreviation in the literature, which is accepted too.
DEFAULT_MEASURES = {"recurrence": "RR", "determinism": "DET"}
DIAGONAL_MEASURES = {
    "mean_line": "L", "longest_line": "Lmax", "divergence": "DIV", "entropy": "ENTR",
}  # fmt: skip
VERTICAL_MEASURES = {"laminarity": "LAM", "trapping_time": "TT", "longest_vertical": "Vmax"}
MEASURES = DEFAULT_MEASURES | DIAGONAL_MEASURES | VERTICAL_MEASURES


@dataclass(frozen=True)
class Settings:
    """How one window is analysed."""

    dimension: int = option(5, "Describe each moment by a vector of this many samples.")
    delay: int = option(5, "Space the samples of a vector this many samples apart.")
    radius: float = option(
        0.15, "Count two vectors as recurrent if they are this close, in the unit of radius_mode."
    )
    min_line: int = option(20, "Count diagonal lines of at least this many points towards %D.")
    radius_mode: str = option(
        "largest", "Take the radius in this unit: largest, std, absolute or rate."
    )
    norm: str = option(
        "euclidean", "Measure distances by this formula: euclidean, maximum or manhattan."
    )
    theiler: int = option(
        1, "Leave out pairs of vectors that are fewer than this many samples apart."
    )
    min_vertical: int = option(2, "Count vertical lines of at least this many points.")
    measures: Sequence[str] = option(
        (), "Compute these measures besides %R and %D. The word all stands for every one."
    )

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            name: whole_number(name, getattr(self, name), 1, LONGEST_WINDOW)
            for name in ("dimension", "delay", "min_line", "theiler", "min_vertical")
        }
        checked["radius_mode"] = one_of("radius_mode", self.radius_mode, RADIUS_MODES)
        checked["norm"] = one_of("norm", self.norm, NORMS)
        checked["radius"] = real_number("radius", self.radius, 0)
        checked["measures"] = _extra_measures(self.measures)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.radius_mode in ("largest", "rate") and self.radius > 1:
            raise InputError(
                f"With {subject('radius_mode')} {self.radius_mode!r} the radius is a fraction from "
                f"0 to 1, not {self.radius:g}; write 0.15 for 15%."
            )

    @property
    def needs_diagonals(self) -> bool:
        return any(name in DIAGONAL_MEASURES for name in self.measures)

    @property
    def needs_verticals(self) -> bool:
        return any(name in VERTICAL_MEASURES for name in self.measures)

    @property
    def factor(self) -> np.float32:
        """The fraction of the largest distance, squared where distances are; 0 in other modes."""
        fraction = self.radius if self.radius_mode == "largest" else 0
        factor = fraction**2 if self.norm == "euclidean" else fraction
        return np.float32(factor if factor >= 2.0**-126 else 0)

    def vectors(self, length: int) -> int:
        """How many vectors a window of `length` samples holds."""
        return length - (self.dimension - 1) * self.delay

    def pairs(self, length: int) -> int:
        """How many pairs are counted: the denominator of the recurrence."""
        diagonals = self.vectors(length) - self.theiler
        return diagonals * (diagonals + 1) // 2

    def rank(self, length: int) -> int:
        """The fewest recurrent pairs that reach the target rate; at least 1."""
        # By way of its decimal text, or 0.07 of 100 pairs would round up to 8.
        return max(1, math.ceil(Fraction(repr(self.radius)) * self.pairs(length)))

    def check_length(self, length: int) -> None:
        """Refuse a window that holds no pair, or too many."""
        shortest = (self.dimension - 1) * self.delay + self.theiler + 1
        if length < shortest:
            raise InputError(
                f"A window of {length} samples is too short for {subject('dimension')} "
                f"{self.dimension}, {subject('delay')} {self.delay} and {subject('theiler')} "
                f"{self.theiler}, which need {shortest}; lengthen the window or lower those."
            )
        if length > LONGEST_WINDOW:
            raise InputError(
                f"A window of {length:,} samples is over the limit of {LONGEST_WINDOW:,}; use "
                f"shorter windows ({subject('window')} and {subject('step')} are in seconds)."
            )


def _extra_measures(asked: str | Iterable[str]) -> tuple[str, ...]:
    known = {alias.lower(): name for name, short in MEASURES.items() for alias in (name, short)}
    wanted: set[str] = set()
    for word in asked.split(",") if isinstance(asked, str) else asked:
        key = str(word).strip().lower()
        if key not in known and key != "all":
            choices = ", ".join(f"{name} ({short})" for name, short in MEASURES.items())
            raise InputError(f"There is no measure {word!r}; choose from {choices}, or all.")
        wanted.update(MEASURES if key == "all" else [known[key]])
    return tuple(name for name in MEASURES if name in wanted and name not in DEFAULT_MEASURES)
