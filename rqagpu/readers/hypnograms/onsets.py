"""Onsets for stages that have none: one stage for each epoch, or runs with ends or lengths."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise, takewhile

from rqagpu.errors import InputError
from rqagpu.readers.hypnograms.scoring_file import PADDING, Context
from rqagpu.readers.hypnograms.sheet import Mark, NoStagesError, Sheet, Timing
from rqagpu.readers.hypnograms.titles import from_stated_start, stated_epoch
from rqagpu.stages import EPOCH_SECONDS

# Seconds. A nap may pass through each stage once, but a night does not.
_LONGEST_NAP = 2 * 3600


def by_epoch(
    context: Context,
    text: Sequence[str],
    lines: Sequence[int],
    labels: Sequence[str],
    numbers: Sequence[float] | None = None,
) -> Sheet:
    """The `labels` on some `lines` of `text`, an epoch each, in a row or by their `numbers`."""
    if not labels:
        return Sheet()
    stated = stated_epoch(text[: lines[0] - 1])
    length = stated or context.scoring.epoch_seconds
    if numbers is None:
        _refuse_summary(context, labels)
        places: Sequence[float] = _places(context, text, lines, length)
    else:
        first = 0 if 0 in numbers else 1
        places = [number - first for number in numbers]
    stages = [
        Mark(place * length, length, label, line)
        for place, label, line in zip(places, labels, lines, strict=True)
    ]
    sheet = Sheet(stages) if stated else Sheet(stages, timing=Timing.EPOCHS, assumed_epoch=length)
    return from_stated_start(context, replace(sheet, in_a_row=numbers is None), text)


def are_run_ends(context: Context, times: Sequence[float], text: str) -> bool:
    """Whether the times are where runs end, as they are if the last is the recording's end."""
    if times[0] <= 0 or any(after <= before for before, after in pairwise(times)):
        return False
    beyond = times[-1] - context.clock.duration
    whole_epochs = context.clock.duration // EPOCH_SECONDS * EPOCH_SECONDS
    at_the_end = -1 <= beyond < EPOCH_SECONDS or abs(times[-1] - whole_epochs) <= 1
    return at_the_end or "*duration" in text[:1000].lower()


def by_run_ends(ends: Sequence[float], labels: Sequence[str], lines: Sequence[int]) -> Sheet:
    """Each run starts where the one before it ends."""
    spans = pairwise([0.0, *ends])
    stages = [
        Mark(start, end - start, label, line)
        for (start, end), label, line in zip(spans, labels, lines, strict=True)
    ]
    return Sheet(stages, timing=Timing.SECONDS)


def by_run_lengths(
    context: Context, numbers: Sequence[float], labels: Sequence[str], lines: Sequence[int]
) -> Sheet:
    """Runs by a column "duration" without onsets. In Visbrain's files it holds their ends."""
    if are_run_ends(context, numbers, ""):
        return by_run_ends(numbers, labels, lines)
    _refuse_summary(context, labels)
    ends = list(accumulate(numbers))
    if are_run_ends(context, ends, ""):
        return by_run_ends(ends, labels, lines)
    raise InputError(
        f"{context.path} has durations that do not add up to the recording, and no column 'onset' "
        "in seconds; add one."
    )


def refuse_starts_or_ends(context: Context, times: Sequence[float]) -> None:
    """Refuse uneven times that do not begin at 0, since they could be starts or ends."""
    steps = [after - before for before, after in pairwise(times)]
    if times[0] > 0 and steps and max(steps) - min(steps) > 1:
        raise InputError(
            f"{context.path} has one time for each stage, which may be its start or its end; name "
            "that column 'onset' or 'end', and the other 'stage'."
        )


def summary_error(context: Context) -> NoStagesError:
    """The refusal of a table that has a row for each stage, such as its minutes."""
    return NoStagesError(
        f"{context.path} names each stage once, as a summary or a legend does, and holds no stage "
        "for each epoch."
    )


def _refuse_summary(context: Context, labels: Sequence[str]) -> None:
    if len(set(labels)) == len(labels) and context.clock.duration > _LONGEST_NAP:
        raise summary_error(context)


def _places(
    context: Context, text: Sequence[str], lines: Sequence[int], length: float
) -> list[int]:
    """The epoch of each stage on the given `lines` of `text`."""
    blanks = [
        sum(not row.strip(PADDING) for row in text[before : after - 1])
        for before, after in pairwise(lines)
    ]
    # A blank line may be nothing or an unscored epoch. Only the recording's length can tell.
    epochs = context.clock.duration / length
    whole = (math.floor(epochs), math.ceil(epochs))
    above = reversed(text[: lines[0] - 1])
    leading = len(list(takewhile(lambda row: not row.strip(PADDING), above)))
    if leading and len(lines) not in whole and len(lines) + sum(blanks) not in whole:
        # In a sheet, an empty cell is the usual way to leave an epoch unscored.
        if context.unpacked and context.unpacked.sheet:
            raise InputError(
                f"{context.path} has empty rows above its first stage, which is in row {lines[0]}; "
                "delete them, or write ? in them if they are unscored epochs."
            )
        context.note(
            f"The blank lines above the first stage of {context.path.name} are skipped; write ? in "
            "them if they are unscored epochs."
        )
    if len(set(blanks)) <= 1 or (len(lines) in whole and len(lines) + sum(blanks) not in whole):
        return list(range(len(lines)))
    if len(lines) + sum(blanks) in whole and len(lines) not in whole:
        return list(accumulate((1 + one for one in blanks), initial=0))
    line = next(line for line, blank in zip(lines, blanks, strict=False) if blank)
    raise InputError(
        f"{context.path} has a blank line after line {line}; delete it, or write ? if it is an "
        "unscored epoch."
    )
