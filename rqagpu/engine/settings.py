"""The parameters of recurrence analysis, checked in one place."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from rqagpu.checks import one_of, option, real_number, true_or_false, whole_number
from rqagpu.errors import InputError
from rqagpu.wording import subject

NORMS = ("euclidean", "maximum", "manhattan")
RADIUS_MODES = ("largest", "std", "absolute", "rate", "neighbours")
# For the windows of a sweep or along a signal. It keeps their counts inside 32 bits.
LONGEST_WINDOW = 32_768
LONGEST_SERIES = 2**25
# Triangles take up to N**3 steps, and the whole plot in memory.
LARGEST_NETWORK = 16_384

# Name -> the abbreviation in the literature, which is accepted too.
DEFAULT_MEASURES = {"recurrence": "RR", "determinism": "DET"}
DIAGONAL_MEASURES = {
    "mean_line": "L", "longest_line": "Lmax", "divergence": "DIV", "entropy": "ENTR",
}  # fmt: skip
VERTICAL_MEASURES = {"laminarity": "LAM", "trapping_time": "TT", "longest_vertical": "Vmax"}
WHITE_MEASURES = {"mean_white_line": "W", "longest_white_line": "Wmax", "white_entropy": "Wentr"}
# What "all" stands for. Stores that were made with it would not resume if it grew.
CLASSIC_MEASURES = DEFAULT_MEASURES | DIAGONAL_MEASURES | VERTICAL_MEASURES
MEASURES = {
    **CLASSIC_MEASURES,
    **WHITE_MEASURES,
    "vertical_entropy": "Ventr",
    "ratio": "RATIO",
    "trend": "TREND",
    "transitivity": "TRANS",
}
_ALIASES = {alias.lower(): name for name, short in MEASURES.items() for alias in (name, short)}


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
        "largest", "Take the radius in this unit: largest, std, absolute, rate or neighbours."
    )
    norm: str = option(
        "euclidean", "Measure distances by this formula: euclidean, maximum or manhattan."
    )
    theiler: int = option(
        1, "Exclude pairs of vectors that are fewer than this many samples apart."
    )
    min_vertical: int = option(2, "Count vertical lines of at least this many points.")
    measures: Sequence[str] = option(
        (), "Compute these measures besides %R and %D. The word all stands for the classic nine."
    )
    _: KW_ONLY
    min_white: int = option(2, "Count white lines of at least this many points.")
    blank_band: bool = option(
        False, "Leave the pairs that theiler excludes out of vertical and white lines too."
    )
    inner_white: bool = option(False, "Exclude the white lines that touch the plot's border.")

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            name: whole_number(name, getattr(self, name), 1, LONGEST_WINDOW)
            for name in ("dimension", "delay")
        }
        for name in ("min_line", "min_vertical", "min_white"):
            checked[name] = whole_number(name, getattr(self, name), 1, LONGEST_SERIES)
        checked["theiler"] = whole_number("theiler", self.theiler, 0, LONGEST_SERIES)
        for name in ("blank_band", "inner_white"):
            checked[name] = true_or_false(name, getattr(self, name))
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
        fractional = self.radius > 1 and not self.radius.is_integer()
        if self.radius_mode == "neighbours" and (self.radius == 0 or fractional):
            raise InputError(
                f"With {subject('radius_mode')} 'neighbours' the radius is a whole number of "
                f"neighbours, or a share of the vectors between 0 and 1, not {self.radius:g}."
            )

    def attributes(self, backend: str) -> dict[str, Any]:
        """The parameters, for a result. netCDF holds neither lists of text nor booleans."""
        plain = {"blank_band": int(self.blank_band), "inner_white": int(self.inner_white)}
        return vars(self) | plain | {"measures": ",".join(self.measures), "backend": backend}

    @property
    def classic_measures(self) -> list[str]:
        """Those of the nine that results hold, which come first in them."""
        return [*DEFAULT_MEASURES, *(name for name in self.measures if name in CLASSIC_MEASURES)]

    @property
    def other_measures(self) -> list[str]:
        """The rest come last, so that asking for one moves no column of a table."""
        return [name for name in self.measures if name not in CLASSIC_MEASURES]

    @property
    def needs_diagonals(self) -> bool:
        return any(name in DIAGONAL_MEASURES for name in self.measures)

    @property
    def needs_verticals(self) -> bool:
        return any(name in (*VERTICAL_MEASURES, "vertical_entropy") for name in self.measures)

    @property
    def needs_whites(self) -> bool:
        return any(name in WHITE_MEASURES for name in self.measures)

    @property
    def needs_lags(self) -> bool:
        return "trend" in self.measures

    @property
    def needs_network(self) -> bool:
        return "transitivity" in self.measures

    @property
    def factor(self) -> np.float32:
        """The fraction of the largest distance, squared where distances are; 0 in other modes."""
        fraction = self.radius if self.radius_mode == "largest" else 0
        factor = fraction**2 if self.norm == "euclidean" else fraction
        return np.float32(factor if factor >= 2.0**-126 else 0)

    def vectors(self, length: int) -> int:
        """How many vectors a window of `length` samples holds."""
        return length - (self.dimension - 1) * self.delay

    def sides(self, length: int, other_length: int = 0) -> tuple[int, int]:
        """The rows and columns of the plot. Here and below, `other_length` makes a cross plot."""
        return self.vectors(length), self.vectors(other_length or length)

    def symmetric(self, other_length: int = 0) -> bool:
        return not other_length and self.radius_mode != "neighbours"

    def halved(self, other_length: int = 0) -> bool:
        """Whether only the pairs above the main diagonal are counted."""
        return self.symmetric(other_length) and self.theiler > 0

    def count_type(self, length: int, other_length: int = 0) -> type:
        return np.int32 if math.prod(self.sides(length, other_length)) < 2**31 else np.int64

    def pairs(self, length: int, other_length: int = 0) -> int:
        """How many pairs are counted: the denominator of the recurrence."""
        rows, columns = self.sides(length, other_length)
        if self.theiler == 0:
            return rows * columns
        above = _cells_from(self.theiler, rows, columns)
        if self.halved(other_length):
            return above
        return above + _cells_from(self.theiler, columns, rows)

    def rank(self, length: int, other_length: int = 0) -> int:
        """The fewest recurrent pairs that reach the target rate; at least 1."""
        # By way of its decimal text, or 0.07 of 100 pairs would round up to 8.
        return max(1, math.ceil(Fraction(repr(self.radius)) * self.pairs(length, other_length)))

    def neighbours(self, length: int, other_length: int = 0) -> int:
        """The neighbours of each vector: the radius itself, or the fewest that reach its share."""
        if self.radius >= 1:
            return int(self.radius)
        return -(-self.rank(length, other_length) // self.vectors(length))

    def check_length(self, length: int, other_length: int = 0) -> None:
        """Refuse a plot that holds no pair, or too many for what is asked of it."""
        span = (self.dimension - 1) * self.delay
        shorter, longer = sorted((length, other_length or length))
        for found, needed in ((longer, span + self.theiler + 1), (shorter, span + 2)):
            if found < needed:
                raise InputError(
                    f"A window of {found} samples is too short for {subject('dimension')} "
                    f"{self.dimension}, {subject('delay')} {self.delay} and {subject('theiler')} "
                    f"{self.theiler}, which need {needed}; lengthen the window or lower those."
                )
        if longer > LONGEST_SERIES:
            raise InputError(
                f"A series of {longer:,} samples is over the limit of {LONGEST_SERIES:,}; cut it "
                "into windows, or lower its sampling rate."
            )
        if self.radius_mode == "neighbours":
            self._check_neighbours(length, other_length)
        if self.needs_network:
            self._check_network(length, other_length)

    def _check_neighbours(self, length: int, other_length: int) -> None:
        rows, columns = self.sides(length, other_length)
        widest_band = min(2 * self.theiler - 1, rows - 1 + self.theiler, columns)
        most, wanted = columns - max(widest_band, 0), self.neighbours(length, other_length)
        if wanted > most:
            raise InputError(
                f"Some vectors can have only {most:,} neighbours outside the Theiler window, not "
                f"{wanted:,}; lower {subject('radius')} or {subject('theiler')}."
            )

    def _check_network(self, length: int, other_length: int) -> None:
        if not self.symmetric(other_length):
            raise InputError(
                "Transitivity needs a symmetric plot, which a cross plot or a fixed number of "
                f"neighbours does not give; leave it out of {subject('measures')}."
            )
        if self.vectors(length) > LARGEST_NETWORK:
            raise InputError(
                f"Transitivity is limited to {LARGEST_NETWORK:,} vectors, and a window has "
                f"{self.vectors(length):,}; use shorter windows, or leave it out of "
                f"{subject('measures')}."
            )


def _cells_from(diagonal: int, rows: int, columns: int) -> int:
    """The cells on this diagonal and on those above it."""
    first_row = max(columns - diagonal, 0)
    used = min(rows, first_row)
    return used * first_row - used * (used - 1) // 2


def _extra_measures(asked: str | Iterable[str]) -> tuple[str, ...]:
    words = asked.split(",") if isinstance(asked, str) else asked
    wanted: set[str] = set()
    for word in words if isinstance(words, Iterable) else [words]:
        key = str(word).strip().lower()
        if key not in _ALIASES and key != "all":
            choices = ", ".join(f"{name} ({short})" for name, short in MEASURES.items())
            raise InputError(
                f"There is no measure {word!r}; choose from {choices}, or all. For %R and %D "
                f"alone, leave {subject('measures')} out."
            )
        wanted.update(CLASSIC_MEASURES if key == "all" else [_ALIASES[key]])
    return tuple(sorted(wanted.difference(DEFAULT_MEASURES), key=list(MEASURES).index))
