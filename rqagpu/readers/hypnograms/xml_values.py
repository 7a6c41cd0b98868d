"""Times and events from the texts of XML elements, for the formats that are XML."""

from collections.abc import Iterable

from rqagpu.errors import InputError
from rqagpu.readers.hypnograms.scoring_file import Context
from rqagpu.readers.hypnograms.sheet import Mark
from rqagpu.readers.text import parse_number

# The texts of an onset, a duration and a label.
EventTexts = tuple[str | None, str | None, str | None]


def event_marks(context: Context, texts: Iterable[EventTexts]) -> list[Mark]:
    """The events that have a valid time. The others are left out, with a note."""
    marks = []
    for start, length, label in texts:
        onset, duration = parse_number(start or ""), parse_number((length or "").strip() or "0")
        if onset is None or duration is None:
            context.note(f"Events without a valid time in {context.path.name} are ignored.")
        else:
            marks.append(Mark(onset, duration, (label or "").strip()))
    return marks


def required_seconds(context: Context, tag: str, text: str | None) -> float:
    """The number in the element `tag`, without which the stages cannot be placed."""
    seconds = parse_number(text or "")
    if seconds is None or (tag == "EpochLength" and seconds <= 0):
        raise InputError(
            f"{context.path}: {tag} must be a number of seconds, not {(text or '')[:40]!r}."
        )
    return seconds
