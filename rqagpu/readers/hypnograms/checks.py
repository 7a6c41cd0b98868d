"""Whether a scoring can be that of a recording, and if not, what is likely to be wrong."""

import numpy as np

from rqagpu import wording
from rqagpu.errors import InputError
from rqagpu.readers.hypnograms.clock_times import (
    DAY,
    GIVE_THE_START,
    GIVE_THE_ZONE,
    GIVE_TRUE_TIMES,
    time_of_day,
)
from rqagpu.readers.hypnograms.scoring_file import Context
from rqagpu.readers.hypnograms.sheet import Sheet, Timing
from rqagpu.readers.hypnograms.stage_labels import named_stage
from rqagpu.stages import EPOCH_SECONDS

_EPOCH_LENGTHS = (1, 2, 4, 5, 10, 15, 20, 30)
_LARGE_UNITS = {"epochs": 30, "minutes": 60, "hours": 3600, "days": 86400}
# A list of 20 s epochs that is read as 30 s is 1.5 times too long.
_LIST_TOO_LONG, _TABLE_TOO_LONG = 1.4, 2
# With fewer epochs, or fewer seconds of excess, a mismatch in length may be chance.
_FEWEST_EPOCHS, _LEAST_EXCESS = 10, 300
_IF_CUT = (
    "If the recording was cut short and the scoring is right, give "
    f"{wording.flag('epoch_seconds', 30)}."
)


def check_fit(
    context: Context, sheet: Sheet, starts: np.ndarray, stops: np.ndarray, scored: np.ndarray
) -> None:
    """Refuse stages, in order of their `starts`, that would be laid on the wrong time."""
    recorded = context.clock.duration
    if not recorded:
        return
    # Many files run on, unscored, to the end of the day.
    first, last = (starts[scored].min(), stops[scored].max()) if scored.any() else (0, 0)
    if sheet.assumed_epoch:
        _check_epochs(context, sheet.assumed_epoch, stops.max() - starts.min(), last - starts.min())
    elif sheet.timing is Timing.SECONDS:
        _check_unit(context, starts, last)
    apart = not ((starts < recorded) & (stops > 0)).any()
    if sheet.timing is Timing.CLOCK and scored.any():
        stages = sheet.stages or [one for one in sheet.mixed if named_stage(one.label) is not None]
        context.clock.refuse_repeated_hour(context.path, [mark.onset for mark in stages])
        _check_clock(context, first, last, apart=apart)
        _check_summer_time(context, starts, stops)
    if apart:
        raise InputError(
            f"{context.path} covers {starts.min():.0f} to {stops.max():.0f} s, but the recording 0 "
            f"to {recorded:.0f} s; check that they belong together, and their start times."
        )


def _check_epochs(context: Context, length: float, listed: float, scored: float) -> None:
    recorded, count = context.clock.duration, round(listed / length)
    if count < _FEWEST_EPOCHS:
        return
    best = min((*_EPOCH_LENGTHS, 60), key=lambda one: abs(np.log(count * one / recorded)))
    suits = best != length and 0.9 * recorded <= count * best <= 1.02 * recorded + 2 * best
    advice = f"give their length with {wording.flag('epoch_seconds')}"
    if suits:
        advice = f"give {wording.flag('epoch_seconds', best)}"
    every = "a stage for every second" if best == 1 else f"epochs of {best} s"
    problem = (
        f"has {count:,} stages, which at {length:g} s each last {listed:,.0f} s, but the recording "
        f"lasts {recorded:,.0f} s" + (f". That fits {every}" if suits else "")
    )
    too_long = scored > _LIST_TOO_LONG * recorded and (suits or scored > recorded + _LEAST_EXCESS)
    too_long |= suits and listed > 1.3 * recorded and scored > 1.1 * recorded
    given = context.scoring.epoch_given or length != EPOCH_SECONDS
    # The user may give 30 s to confirm that the recording was cut short. That is not believed if
    # the list has exactly one stage for each second of the recording.
    exact = abs(count * best - recorded) <= best and (best == 1 or length != EPOCH_SECONDS)
    if too_long and (exact or not given):
        if_cut = "" if given else f" {_IF_CUT}"
        raise InputError(f"{context.path} {problem}; {advice}.{if_cut}")
    # Epochs of twice the length cannot be told from a night of which half was scored.
    if suits and abs(listed - recorded) > 2 * length:
        context.note(f"{context.path.name} {problem}; if so, {advice}.")
    elif not given and scored > 1.1 * recorded:
        context.note(f"{context.path.name} {problem}; if its epochs are shorter, {advice}.")


def _check_unit(context: Context, starts: np.ndarray, last: float) -> None:
    recorded, steps = context.clock.duration, np.diff(np.unique(starts))
    length = context.scoring.epoch_seconds
    # A given epoch length applies to a whole cohort, so trust it only if this file's steps fit.
    if context.scoring.epoch_given and (not len(steps) or 0.9 < steps.min() / length < 50):
        return
    if last > max(_TABLE_TOO_LONG * recorded, recorded + _LEAST_EXCESS):
        unit = "milliseconds" if 500 < last / recorded < 1100 else "milliseconds or samples"
        if_cut = "" if context.scoring.epoch_given else f" {_IF_CUT}"
        raise InputError(
            f"{context.path} runs to {last:,.0f} s, but the recording to {recorded:,.0f} s; its "
            f"times may be {unit}, and must be seconds. Otherwise check that they belong together."
            + if_cut
        )
    # Steps of 1 may count epochs of 10 or 20 s.
    crowded = len(steps) > 1 and np.ptp(starts) < recorded / (8 if steps.min() == 1 else 20)
    if crowded and steps.min() < 10:
        unit = min(
            _LARGE_UNITS, key=lambda u: abs(np.log(np.ptp(starts) * _LARGE_UNITS[u] / recorded))
        )
        # An epoch length under a second is not accepted, so it is not advised.
        if_right = ""
        if steps.min() >= 1:
            if_right = (
                f" If the times are right, give {wording.flag('epoch_seconds', steps.min())}."
            )
        raise InputError(
            f"{context.path} has all its stages within {np.ptp(starts):g} s, but the recording "
            f"lasts {recorded:,.0f} s; its times may be {unit}, and must be seconds. Give a column "
            f"of epoch numbers the heading 'epoch'.{if_right}"
        )


def _check_clock(context: Context, first: float, last: float, *, apart: bool) -> None:
    clock = context.clock
    early, late = -first, last - clock.duration
    # The scoring of a cut recording overhangs at one end. With a wrong start time, it also falls
    # short at the other.
    same_length = abs(early + late) <= EPOCH_SECONDS
    slack = 60 if same_length else min(max(60, clock.duration / 20), 600)
    shifted = max(early, late) > slack and min(early, late) < -slack and not clock.stated
    if apart or shifted or (clock.blank and max(early, late) > EPOCH_SECONDS):
        start = clock.seconds or 0
        raise InputError(
            f"{context.path} runs from {time_of_day(start + first)} to "
            f"{time_of_day(start + last)}, which does not fit a recording of "
            f"{clock.duration:,.0f} s that starts at {clock}; check that they belong together, "
            f"and their start times. {GIVE_THE_START} {GIVE_THE_ZONE}"
        )
    if clock.blank and first > EPOCH_SECONDS:
        context.note(f"The clock times are aligned to the start time {clock}. {GIVE_THE_START}")


def _check_summer_time(context: Context, starts: np.ndarray, stops: np.ndarray) -> None:
    holes = starts[1:] - np.maximum.accumulate(stops)[:-1]
    after_an_hour = starts[1:][abs(holes - 3600) < 1]
    if len(after_an_hour) and stops.max() > context.clock.duration + 1800:
        raise InputError(
            f"{context.path} skips an hour and ends after the recording, as when the clocks go "
            f"forward; {GIVE_TRUE_TIMES}."
        )
    for time in after_an_hour + (context.clock.seconds or 0):
        if time % 3600 < EPOCH_SECONDS and time % DAY < 5 * 3600:
            context.note(
                f"{context.path.name} skips the hour before {time_of_day(time)}. If the clocks "
                f"went forward then, the later stages are an hour late; {GIVE_TRUE_TIMES}."
            )
