"""What every format's reader is given, and what it gives back."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from rqagpu.errors import InputError
from rqagpu.readers.clock import Clock
from rqagpu.readers.scoring import Scoring
from rqagpu.readers.stamps import Stamp, parse_stamp
from rqagpu.readers.text import Note, parse_number, plain

_TITLE_LINES = 30
_AFTER_KEY = r"(?: ?[(\[]\w+[)\]])?[\s:=,;]+"
_START = re.compile(
    r"(?:scoring |hypnogram )?(?:start[ _]?(?:time|zeit|tijd)?|heure de debut|debut|beginn"
    rf"|(?:hora de |ora di )?ini[cz]io){_AFTER_KEY}(.+)"
)
_EPOCH = re.compile(
    rf"(?:(?:epoch[ _]?(?:length|duration|size)|epochenlange){_AFTER_KEY}|"
    rf"(?:rate|epoch){_AFTER_KEY}(?=[\d.,]+ ?s))([\d.,]+) ?(?:s|secs?|seconds)?"
)


class NoStagesError(InputError):
    """No sleep stage was found in the file, which may be something else than a hypnogram."""


class UnreadScoringError(NoStagesError):
    """The file looks like a scoring, but no stage in it can be read."""


class Mark(NamedTuple):
    """Something scored, in seconds. A stage with a duration of 0 lasts until the next."""

    onset: float
    duration: float
    label: str
    line: int = 0


class Timing(Enum):
    """What the onsets rest on, and so what may be wrong with them."""

    # The format fixes the unit, or the file states its epoch length.
    DECLARED = auto()
    # Bare numbers, taken for seconds.
    SECONDS = auto()
    # Counted in epochs of a length that the file does not state.
    EPOCHS = auto()
    # Clock times, placed by the recording's start.
    CLOCK = auto()


@dataclass(frozen=True)
class Sheet:
    """The marks in a file, sorted as far as its format tells stages from other things."""

    stages: Sequence[Mark] = ()
    # Stages and events that only their labels tell apart.
    mixed: Sequence[Mark] = ()
    # None if the file has no place for them.
    events: Sequence[Mark] | None = None
    timing: Timing = Timing.DECLARED
    # The epoch length that was assumed, if one was.
    assumed_epoch: float | None = None
    # Codes that the format fixes, and those that it adds to the user's.
    codes: Mapping[str, int] = field(default_factory=dict)
    spare_codes: Mapping[str, int] = field(default_factory=dict)
    # Only changes are listed, and the last stage lasts until the recording ends.
    open_ended: bool = False
    # They are the recording's own annotations, most of which are remarks and triggers.
    remarks: bool = False


@dataclass(frozen=True)
class Context:
    """A scoring file, and what is known of it from elsewhere."""

    path: Path
    scoring: Scoring
    clock: Clock
    note: Note

    def stamps(self, cells: Sequence[str], lines: Sequence[int], name: str) -> list[Stamp]:
        """The clock time in each cell."""
        stamps = []
        for cell, line in zip(cells, lines, strict=True):
            if (stamp := parse_stamp(cell)) is None:
                raise InputError(
                    f"{self.path}, line {line}: {name} must be seconds from the start of the "
                    f"recording or a clock time such as 23:56:30, not {cell[:40]!r}."
                )
            stamps.append(stamp)
        if stamps and not any(stamp.has_seconds for stamp in stamps):
            raise InputError(
                f"{self.path}, line {lines[0]}: times such as {cells[0]!r} have no seconds, which "
                "a spreadsheet may have dropped; export them again as hh:mm:ss."
            )
        return stamps

    def place(self, stamps: Sequence[Stamp]) -> list[float]:
        """Seconds from the start of the recording."""
        return self.clock.place(self.path, stamps, self.note)


def read_titles(lines: Sequence[str]) -> tuple[Stamp | None, float | None]:
    """The start and the epoch length, if lines such as "Rate: 30 s" above the stages give them."""
    start = length = None
    for line in lines[:_TITLE_LINES]:
        text = plain(line[:200]).replace('"', "").strip(" \t,;#*")
        if match := _START.fullmatch(text):
            start = start or parse_stamp(match[1])
        elif match := _EPOCH.fullmatch(text):
            seconds = parse_number(match[1])
            length = seconds if seconds and 0.1 <= seconds <= 3600 else length
    return start, length
