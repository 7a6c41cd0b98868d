"""Which of a scoring's marks are stages, and which are events or remarks."""

import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from rqagpu import wording
from rqagpu.errors import InputError
from rqagpu.readers.hypnograms.lights import lights_switch, scored_lights
from rqagpu.readers.hypnograms.scoring_file import Context
from rqagpu.readers.hypnograms.sheet import Mark, NoStagesError, Sheet, Span, UnreadScoringError
from rqagpu.readers.hypnograms.stage_labels import (
    HOW_TO_GIVE_CODES,
    STAGE_4,
    STAGE_WORD,
    how_to_map,
    is_spelt_out,
    named_stage,
)
from rqagpu.readers.tables import is_missing
from rqagpu.readers.text import code_key, listing, parse_number, plain
from rqagpu.stages import EPOCH_SECONDS, REM, UNSCORED, WAKE, Event, Lights

# Seconds by which the times of stages may disagree through rounding.
_ROUNDING_SECONDS = 0.51

# Whatever follows these words is meant as a stage.
_MEANT_AS_STAGE = re.compile(r"sleep.?stage(?!s)|stage ?(?:[-:] ?\w|\d$)|sleep-s\d", re.IGNORECASE)
# Seconds. A shorter mark with a stage's name is an event, such as one rapid eye movement.
_SHORTEST_RIVAL = 10
_FEWEST_EPOCHS = 10
_NO_EVENTS = ("", "START RECORDING", "RECORDING START TIME")

_OTHER_EVENTS = re.compile(
    "arous|micro|ap[nh]|hypop|ipop|hipop|desat|spo2|snor|limb|plm|spindle|cap-|positi|supine|prone|"
    "left|right|calib|biocal|imped|eyes|record|start|stop|pause|resum|signal|artefa|artifa|bathroom"
)


class Scored(NamedTuple):
    """All that a scoring file says."""

    spans: list[Span]
    lights: Lights
    events: tuple[Event, ...] | None


def interpret(context: Context, sheet: Sheet) -> Scored:
    """Tell the stages from the other marks. A label is never guessed, nor a stage dropped."""
    given = dict(context.scoring.codes)
    # A format's spare numbers count only if the user gave numbers too. Otherwise the message that
    # asks for stage codes would not be shown.
    spare = {
        code: stage
        for code, stage in sheet.spare_codes.items()
        if parse_number(code) is None or given != _words(given)
    }
    codes = {**spare, **given, **sheet.codes}
    if any(not abs(one.onset) + abs(one.duration) < 1e12 for one in (*sheet.stages, *sheet.mixed)):
        raise InputError(f"{context.path} has an impossible time.")
    stages, others = list(sheet.stages), list(sheet.mixed)
    if not stages:
        stages = _stages_among(others, _words(codes), remarks=sheet.remarks)
        if not stages:
            raise _nothing_found(context, others)
        stages += _stages_in_holes(context, stages, _without(others, stages))
        others = _without(others, stages)
    table = {}
    for mark in stages:
        if mark.label not in table:
            table[mark.label] = _stage_of(context, sheet, mark, codes)
    fours = [label for label in table if code_key(label) == "4" and table[label] == STAGE_4]
    if fours and REM not in table.values() and "4" not in sheet.codes:
        context.note(
            f"By the stage codes that were given, {context.path.name} has stage 4 and no REM. If "
            f"its 4 stands for REM, give {wording.flag('stage_codes', 'yasa')}."
        )
    spans = [Span(mark.onset, mark.duration, table[mark.label]) for mark in stages]
    others += sheet.events or ()
    events = sorted(
        Event(mark.onset, mark.duration, mark.label)
        for mark in others
        if mark.label.upper() not in _NO_EVENTS and lights_switch(mark.label) is None
        if 0 <= mark.duration < math.inf and -mark.duration <= mark.onset < context.clock.duration
    )
    held = events or sheet.events is not None
    return Scored(spans, scored_lights(stages, spans, others), tuple(events) if held else None)


def is_other_event(label: str) -> bool:
    """Whether the label is a usual one for something that is no stage."""
    text = plain(label)
    if lights_switch(label):
        return True
    return bool(_OTHER_EVENTS.search(text)) and not STAGE_WORD.search(text)


def _without(marks: Sequence[Mark], taken: Sequence[Mark]) -> list[Mark]:
    gone = set(taken)
    return [mark for mark in marks if mark not in gone]


def _words(codes: Mapping[str, int]) -> dict[str, int]:
    return {code: stage for code, stage in codes.items() if parse_number(code) is None}


def _stage_of(context: Context, sheet: Sheet, mark: Mark, codes: Mapping[str, int]) -> int:
    label = mark.label
    # Even if the user has mapped it: as an epoch, a bracket would move every later stage.
    if sheet.in_a_row and re.fullmatch(r"[][(){}]+", label):
        raise InputError(
            f"{context.path}, line {mark.line}: {label[:40]!r} is not a stage; delete the brackets "
            "around the list."
        )
    stage = codes.get(code_key(label), named_stage(label))
    if stage is not None:
        return stage
    if is_missing(label):
        return UNSCORED
    if parse_number(label) is not None and codes == _words(codes):
        raise InputError(
            f"{context.path} gives stages as bare numbers, whose meaning differs between labs; "
            f"give {HOW_TO_GIVE_CODES}."
        )
    where = f"line {mark.line}" if mark.line else f"at {mark.onset:g} s"
    problem = f"{context.path}, {where}: {label[:40]!r} is not a known stage."
    if parse_number(label) is not None and not sheet.codes:
        # If 5 is REM, then 4 is not: adding the one code would leave the other wrong.
        raise InputError(
            f"{problem} The other codes may then be wrong too; give {HOW_TO_GIVE_CODES}. If they "
            f"are right, {how_to_map(label)}."
        )
    if sheet.in_a_row:
        problem += " Each line counts as an epoch, so delete it if it is a heading or a remark."
    raise InputError(f"{problem} If it is the stage of an epoch, {how_to_map(label)}.")


def _stages_among(marks: Sequence[Mark], words: Mapping[str, int], *, remarks: bool) -> list[Mark]:
    """The marks that are stages. Numbers count as stages only where no mark names one."""
    labels = {mark.label for mark in marks}
    stage = {label: words.get(code_key(label), named_stage(label)) for label in labels}
    meant = {label for label in labels if stage[label] is None and _MEANT_AS_STAGE.match(label)}
    named = {label for label in labels if stage[label] is not None}
    real = {label for label in named if stage[label] != UNSCORED}
    spelt = set(filter(is_spelt_out, named))
    if remarks and not real & spelt:
        # Among a recording's own annotations, numbers are triggers and "awake" is a remark.
        timed = [mark for mark in marks if mark.label in named and mark.duration]
        changes = [mark for mark in marks if mark.label in real]
        if len({stage[mark.label] for mark in timed}) < 2:
            kinds = {stage[mark.label] for mark in changes}
            if len(kinds) < 3 or not _Holes(changes).follow_epochs:
                return []
            timed = [mark for mark in marks if mark.label in named]
        marks = timed
    elif not real:
        coded = [mark for mark in marks if parse_number(mark.label) is not None]
        # A number that marks an instant is a trigger, unless there is one for each epoch.
        grid = _Holes(coded)
        if not (len(coded) >= _FEWEST_EPOCHS and grid.follow_epochs and grid.by_epoch):
            coded = [mark for mark in coded if mark.duration >= 1]
        lasting = (mark for mark in marks if mark.duration or mark.label in spelt | meant)
        return [mark for mark in lasting if mark.label in named | meant] + coded
    mapped = {label for label in named if code_key(label) in words}
    sure = spelt | meant | mapped | (set() if real & spelt else real)
    found = [mark for mark in marks if mark.label in sure]
    # A brief "REM" or "awake" in the middle of a stage is an eye movement or a remark.
    going_on = _Holes(
        [one for one in found if one.label in real and one.duration >= _SHORTEST_RIVAL]
    )
    found = [
        mark
        for mark in found
        if mark.duration >= _SHORTEST_RIVAL
        or mark.label in spelt
        or not going_on.covers(mark.onset)
    ]
    holes = _Holes(found)
    spelt_stages = {stage[label] for label in spelt}
    # Without durations, an event that falls on an epoch's start by chance would end a stage.
    loose = () if holes.timed or holes.by_epoch or not found else marks
    astray = {mark.label for mark in loose if not holes.on_the_grid(mark.onset)} - real

    # Beside "Sleep stage R", a lone "R" may be a technician's mark, and "Artefact" an event.
    def is_stage(mark: Mark) -> bool:
        if mark.label in real and mark.duration >= _SHORTEST_RIVAL and len(mark.label) > 1:
            return True
        rival = not mark.duration and mark.label in real and stage[mark.label] in spelt_stages
        return not rival and mark.label not in astray and holes.filled_by(mark)

    return found + [mark for mark in marks if mark.label in named - sure and is_stage(mark)]


def _nothing_found(context: Context, marks: Sequence[Mark]) -> NoStagesError:
    whole = [mark for mark in marks if mark.duration and not mark.duration % EPOCH_SECONDS]
    labels = listing(dict.fromkeys(mark.label for mark in whole or marks), most=6)
    if len(whole) > 2 and 2 * sum(mark.duration for mark in whole) >= context.clock.duration:
        return UnreadScoringError(
            f"{context.path} looks like a scoring, but its labels are not known as stages: "
            f"{labels}. If they are words, map them with {wording.flag('stage_codes')}, as in "
            "'WORD=N2'."
        )
    if marks:
        return NoStagesError(
            f"{context.path} holds no sleep stages under a name that is known, only {labels}; "
            f"{wording.flag('stage_codes')} can map words, as in 'WORD=N2'."
        )
    return NoStagesError(
        f"{context.path} holds no sleep stages: neither one a line, nor a table with onset and "
        "stage columns, nor stage events."
    )


class _Holes:
    """The time that some stages leave unscored."""

    def __init__(self, stages: Sequence[Mark]) -> None:
        stages = sorted(stages)
        self._onsets = [mark.onset for mark in stages]
        self._reach = list(accumulate((mark.onset + mark.duration for mark in stages), max))
        # Whether most of the stages have a duration.
        self.timed = 2 * sum(mark.duration > 0 for mark in stages) > len(stages)
        steps = [after - before for before, after in pairwise(self._onsets) if after > before]
        lengths = [mark.duration for mark in stages if mark.duration > 0]
        self._epoch = max(1.0, min([EPOCH_SECONDS, *steps, *lengths]))
        self.follow_epochs = self._epoch >= 20 and all(map(self.on_the_grid, self._onsets))
        # Whether there is a mark for each epoch, and not only for each change.
        single_epochs = sum(step < self._epoch + _ROUNDING_SECONDS for step in steps)
        self.by_epoch = 2 * single_epochs > len(steps)

    def filled_by(self, mark: Mark) -> bool:
        """Whether the mark lies as a stage would: in whole epochs, where there is none."""
        if not self._onsets:
            return True
        start, stop = mark.onset + _ROUNDING_SECONDS, mark.onset + mark.duration - _ROUNDING_SECONDS
        if not self.timed:
            at = bisect_left(self._onsets, mark.onset - _ROUNDING_SECONDS)
            taken = at < len(self._onsets) and self._onsets[at] <= start
            lasting = not mark.duration or mark.duration >= self._epoch - _ROUNDING_SECONDS
            return not taken and lasting and self.on_the_grid(mark.onset)
        before = bisect_left(self._onsets, stop)
        if mark.duration < self._epoch - 2 * _ROUNDING_SECONDS or (
            before and self._reach[before - 1] > start
        ):
            return False
        follows = before and self._reach[before - 1] >= mark.onset - _ROUNDING_SECONDS
        return bool(follows) or self.on_the_grid(mark.onset)

    def covers(self, time: float) -> bool:
        """Whether a stage is going on then."""
        before = bisect_right(self._onsets, time + _ROUNDING_SECONDS)
        return bool(before) and self._reach[before - 1] > time + _ROUNDING_SECONDS

    def encloses(self, mark: Mark) -> bool:
        """Whether the mark lies among the stages, or adds whole epochs at an end of them."""
        stop = mark.onset + mark.duration
        adjoins = (
            self._onsets[0] - _ROUNDING_SECONDS < stop
            and mark.onset < self._reach[-1] + _ROUNDING_SECONDS
        )
        if self.timed and mark.duration and adjoins and self.on_the_grid(stop):
            return True
        margin = self._epoch + _ROUNDING_SECONDS if self.by_epoch and mark.duration else 0
        return self._onsets[0] - margin < mark.onset < self._onsets[-1] + margin

    def on_the_grid(self, time: float) -> bool:
        """Whether an epoch starts then."""
        offset = (time - self._onsets[0]) % self._epoch
        return min(offset, self._epoch - offset) < 0.1


def _stages_in_holes(
    context: Context, stages: Sequence[Mark], others: Sequence[Mark]
) -> list[Mark]:
    """The marks that fill holes among the stages, and so are stages. Unknown ones are refused."""
    found: list[Mark] = []
    codes = dict(context.scoring.codes)
    labels = {mark.label for mark in stages}
    has_wake = any(codes.get(code_key(one), named_stage(one)) == WAKE for one in labels)
    holes = _Holes(stages)
    by_label: dict[str, list[Mark]] = {}
    for mark in others:
        by_label.setdefault(mark.label, []).append(mark)
    # Where only changes are listed, any label could be a stage. It is likely to be one if all such
    # marks start on an epoch, which remarks would not.
    kept = [holes.on_the_grid(mark.onset) for mark in others if not is_other_event(mark.label)]
    tidy = holes.follow_epochs and all(kept) and not any(map(is_spelt_out, labels))
    for label, marks in by_label.items():
        if not label or named_stage(label) is not None:
            continue
        # If no stage is wake, "Arousal" or "Eyes open" may be the scorer's name for wake.
        if is_other_event(label) and (has_wake or not holes.timed or lights_switch(label)):
            continue
        filling = list(filter(holes.filled_by, marks))
        if len(filling) < 0.8 * len(marks):
            continue
        # One or two such marks outside the stages may be a calibration, or a remark that falls on
        # the start of an epoch by chance.
        inside = (holes.timed or holes.by_epoch or tidy) and any(map(holes.encloses, filling))
        if inside or not has_wake or len(filling) > (1 if holes.timed else 2):
            if code_key(label) in codes:
                found += filling
                continue
            raise InputError(
                f"{context.path}: {label[:40]!r} fills gaps in the scoring (first at "
                f"{filling[0].onset:g} s), but is not a known stage; {how_to_map(label)}."
            )
        if holes.timed or 2 * sum(kept) > len(kept):
            context.note(
                f"{label[:40]!r} in {context.path.name} is read as an event; if it is a stage, map "
                f"it with {wording.flag('stage_codes')}."
            )
    return found
