"""The lines above a scoring, which may say when it starts and how long its epochs are."""

import re
from collections.abc import Sequence
from dataclasses import replace

from rqagpu import wording
from rqagpu.errors import InputError
from rqagpu.readers.hypnograms.clock_times import Stamp, parse_stamp
from rqagpu.readers.hypnograms.scoring_file import Context
from rqagpu.readers.hypnograms.sheet import Mark, Sheet, Timing
from rqagpu.readers.hypnograms.stage_labels import STAGE_4, named_stage
from rqagpu.readers.text import parse_number, plain
from rqagpu.stages import EPOCH_SECONDS, N3

_TITLE_LINES = 30
# MNE counts its onsets from orig_time.
_START = re.compile("start|first epoch|debut|begin|ini[cz]io|orig_time")
_OF_THE_SCORING = re.compile("scor|hypno|stag|epoch|analy")
_OF_ANOTHER_THING = re.compile(
    r"record|acqui|study|aufnahme|aufzeich|registr|light|sleep|bed|(?:date|datum)\b(?!.*time)"
)
_AFTER_KEY = r"(?: ?[(\[]\w+[)\]])?[\s:=,;]+"
_EPOCH = re.compile(
    rf"(?:(?:epoch[ _]?(?:length|duration|size)|epochenlange){_AFTER_KEY}|"
    rf"(?:rate|epoch){_AFTER_KEY}(?=[\d.,]+ ?s)|(?=.* epochs$))"
    r"([\d.,]+)[ -]?(?:s|secs?|seconds?)?(?:(?<=[a-z]) epochs)?"
)
_CODE_THEN_WORD = re.compile(r"(?<![\w:.-])(-?\d) ?[:=] ?([a-z]\w*(?: \d\b(?! ?[:=]))?)")
_WORD_THEN_CODE = re.compile(r"\b([a-z]\w*(?: \d)?) ?[:=] ?(-?\d)(?![\w:=]|\.\d)")
# Seconds between two start times that cannot both be true.
_FAR_APART = 600


def stated_epoch(lines: Sequence[str]) -> float | None:
    """The epoch length, if a line such as "Rate: 30 s" gives it."""
    lengths = (parse_number(m[1]) for m in map(_EPOCH.fullmatch, _titles(lines)) if m)
    return next((seconds for seconds in lengths if seconds and 0.1 <= seconds <= 3600), None)


def stated_start(lines: Sequence[str]) -> Stamp | None:
    """When the scoring starts, if a line such as "Start Time: 23:56:00" says so."""
    found = None
    for text in _titles(lines):
        words = re.split(r"\d", text)[0]
        start = _START.search(words)
        if not start:
            continue
        # A date may begin with a word, so the key may end at any of these.
        ends = (gap.end() for gap in re.finditer(r"[\s:=,;]+", words) if gap.end() > start.end())
        stamp = next(
            filter(None, (parse_stamp(text[end:].removesuffix("uhr")) for end in ends)), None
        )
        if stamp and _OF_THE_SCORING.search(words) and "date" not in words:
            return stamp
        if not _OF_ANOTHER_THING.search(words):
            found = found or stamp
    return found


def check_legend(context: Context, lines: Sequence[str]) -> None:
    """Warn if a title such as "0: Wake, 4: REM" contradicts the stage codes that were given."""
    given = dict(context.scoring.codes)
    for line, title in zip(lines, _titles(lines), strict=False):
        entries = _CODE_THEN_WORD.findall(title)
        entries += [(code, word) for word, code in _WORD_THEN_CODE.findall(title)]
        # One entry alone may be a row of the scoring, unless it is a comment.
        if len(entries) < 2 and not line.lstrip(' "').startswith("#"):
            continue
        for code, word in entries:
            stages = {named_stage(word), given.get(code)}
            if len(stages) > 1 and None not in stages and stages != {N3, STAGE_4}:
                context.note(
                    f"A header line in {context.path.name} says that {code} is {word.upper()}, but "
                    "the stage codes that were given are used; check "
                    f"{wording.flag('stage_codes')}."
                )
                return


def from_stated_start(context: Context, sheet: Sheet, text: Sequence[str]) -> Sheet:
    """A sheet whose times count from its own start, moved to where its titles put that."""
    marks = [*sheet.stages, *sheet.mixed]
    if not marks:
        return sheet
    lines, name = text[: max(0, min(mark.line for mark in marks) - 1)], context.path.name
    end = max(mark.onset + mark.duration for mark in marks)
    whole = abs(end - context.clock.duration) < EPOCH_SECONDS
    in_seconds = sheet.timing is Timing.SECONDS
    start = stated_start(lines)
    if start is None:
        if not (whole or in_seconds) and any(re.search(r"\d:\d\d", one) for one in _titles(lines)):
            context.note(
                f"The time in the header of {name} is not used, and its first stage starts with "
                "the recording. If it starts later, give it a header line like 'Start Time: "
                "23:56:00'."
            )
        return sheet
    try:
        (shift,) = context.place([start])
    except InputError:
        if not (whole or in_seconds):
            raise
        shift = float("inf")
    # Times that begin at the stated start count from the recording's already. MNE's never do.
    from_mne = any("orig_time" in title for title in _titles(lines))
    if not shift or (in_seconds and abs(shift - min(marks).onset) < 1 and not from_mne):
        return sheet
    # A scoring as long as the recording starts with it, whatever an anonymised header says.
    anonymised = context.clock.blank or abs(shift) > (
        _FAR_APART if whole else context.clock.duration
    )
    if anonymised and (whole or in_seconds):
        context.note(
            f"{name} has a different start time from the recording; they are assumed to start "
            "together."
        )
        return sheet
    if in_seconds:
        context.note(f"The times in {name} count from its own start, at {shift:g} s.")

    def moved(marks: Sequence[Mark]) -> list[Mark]:
        return [mark._replace(onset=mark.onset + shift) for mark in marks]

    return replace(
        sheet,
        stages=moved(sheet.stages),
        mixed=moved(sheet.mixed),
        events=sheet.events and moved(sheet.events),
        timing=sheet.timing if in_seconds else Timing.CLOCK,
    )


def _titles(lines: Sequence[str]) -> list[str]:
    return [plain(line[:200]).replace('"', "").strip(" \t,;#*") for line in lines[:_TITLE_LINES]]
