"""From clock times to seconds after a recording's first sample."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rqagpu.errors import InputError
from rqagpu.readers.header import Header
from rqagpu.readers.stamps import DAY, Stamp
from rqagpu.readers.text import Note
from rqagpu.stages import EPOCH_SECONDS

GIVE_THE_START = (
    "If the recording's start was anonymised, give the true one in the column 'start' of a "
    "manifest."
)
# What MNE and pandas count from when a recording has no date.
_UNIX_DAY = datetime.date(1970, 1, 1)


@dataclass(frozen=True)
class Clock:
    """When a recording starts, as far as that is known, and how long it lasts."""

    date: datetime.date | None
    # After midnight.
    seconds: float | None
    duration: float
    # Whether the user gave the start. That in a header may have been made up.
    stated: bool = False

    @property
    def blank(self) -> bool:
        """Whether the start is absent, or the midnight that anonymisers write."""
        return not self.stated and not self.seconds

    def __str__(self) -> str:
        time = "no valid time" if self.seconds is None else time_of_day(self.seconds)
        return f"{time} on {self.date}" if self.date else time

    def place(self, path: Path, stamps: Sequence[Stamp], note: Note) -> list[float]:
        """The seconds from the start to each time of one file."""
        if not stamps:
            return []
        if self.seconds is None:
            raise InputError(
                f"{path} gives clock times, but the recording's header has no valid start time. "
                + GIVE_THE_START
            )
        times = np.array([stamp.seconds for stamp in stamps])
        # One date in every row of a night that crosses midnight is the evening's, or made up.
        one_date = len({one.dates for one in stamps}) == 1 and np.ptp(times) > max(
            self.duration, DAY / 2
        )
        if all(stamp.dates for stamp in stamps) and not one_date:
            return self._dated(path, stamps, times, self.seconds).tolist()
        hours = set((times // 3600).tolist())
        halves = any(stamp.has_half for stamp in stamps)
        placed = self._undated(times - self.seconds, DAY)
        # Without AM and PM, a clock of 12 hours steps from 12 to 1, or misses the recording.
        shows = {1, 12} <= hours or not (self.blank or self._inside(placed).any())
        if shows and not halves and hours <= set(range(1, 13)) and self.duration < DAY / 2:
            placed = self._undated(times - self.seconds, DAY // 2)
            note(f"The times in {path.name} have no AM or PM, and are read on a clock of 12 hours.")
        if times[0] == 0 and self.seconds and not halves and times.max() <= self.duration:
            if not -EPOCH_SECONDS <= placed.min() <= placed.max() < self.duration:
                note(f"The times in {path.name} are read as time elapsed, not as clock times.")
                return times.tolist()
            note(f"{path.name} begins at 00:00:00, which is read as midnight, not as the start.")
        return placed.tolist()

    def _undated(self, offsets: np.ndarray, period: int) -> np.ndarray:
        if self.duration <= period - 2 * 3600:
            # The rows need not be in order: each time is the one nearest to the recording.
            earliest = (self.duration - period) / 2
            return (offsets - earliest) % period + earliest
        # In a recording of days, only their order tells the rows' days apart.
        steps = np.diff(offsets, prepend=0)
        early = np.where(np.arange(len(steps)), period / 4, 1800)
        return np.cumsum((steps + early) % period - early)

    def _dated(
        self, path: Path, stamps: Sequence[Stamp], times: np.ndarray, start: float
    ) -> np.ndarray:
        orders = zip(*(stamp.dates for stamp in stamps), strict=True)
        readings = [
            np.array([date.toordinal() for date in dates]) * DAY + times
            for dates in orders
            if all(dates)
        ]
        if not readings:
            raise InputError(f"{path} mixes dates with the day first and the month first.")
        if self.date:
            placed = [one - self.date.toordinal() * DAY - start for one in readings]
            near = [one for one in placed if self._inside(one).any()]
            if near:
                return min(near, key=lambda one: (-self._inside(one).sum(), np.ptp(one)))
        # The wrong order of day and month puts a month between the two sides of midnight.
        moments = min(readings, key=np.ptp)
        first = datetime.date.fromordinal(min(int(moments.min() // DAY), 3652059))
        if first == _UNIX_DAY and moments.min() % DAY < self.duration:
            return moments - _UNIX_DAY.toordinal() * DAY
        if self.date and not (_is_made_up(self.date) or _is_made_up(first)):
            raise InputError(
                f"{path} starts at {time_of_day(moments.min())} on {first}, but the recording at "
                f"{self}; check that they belong together. {GIVE_THE_START}"
            )
        offset = self._undated(np.array([moments.min() % DAY - start]), DAY)
        return moments - moments.min() + offset[0]

    def _inside(self, offsets: np.ndarray) -> np.ndarray:
        # A run of one stage may begin some time before the recording does.
        return (offsets > -2 * 3600) & (offsets <= self.duration + 2 * 3600)


def clock_of(header: Header, start: Stamp | None = None) -> Clock:
    """The recording's clock, by its header or by the `start` that the user gives."""
    if start:
        dates = set(filter(None, start.dates[:2]))
        # A date that can be read in two ways is left to the time of day.
        return Clock(dates.pop() if len(dates) == 1 else None, start.seconds, header.duration, True)
    if (time := header.start_time) is None:
        return Clock(header.start_date, None, header.duration)
    seconds = time.hour * 3600 + time.minute * 60 + time.second + header.first_onset
    return Clock(header.start_date, seconds, header.duration)


def seconds_between(start: Stamp, end: Stamp) -> float:
    """How long something lasts that may cross midnight."""
    seconds = (end.seconds - start.seconds) % DAY
    past_twelve = start.seconds // 3600 == 12 and not start.has_half and seconds > DAY / 2
    return seconds - DAY / 2 if past_twelve else seconds


def time_of_day(seconds: float) -> str:
    """As in 23:56:00."""
    minutes, second = divmod(int(seconds % DAY), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"


def _is_made_up(date: datetime.date) -> bool:
    # Anonymisers write New Year's Day, and spreadsheets give a bare time a day in 1899.
    return (date.month, date.day) == (1, 1) or date.year <= 1925
