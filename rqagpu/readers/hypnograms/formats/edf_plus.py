"""EDF+ annotations, in the recording or in a file of their own."""

from rqagpu.readers.edf import Header, is_edf, read_annotations, read_header
from rqagpu.readers.hypnograms.clock_times import DAY, clock_of
from rqagpu.readers.hypnograms.registry import Clue, Format
from rqagpu.readers.hypnograms.scoring_file import Context
from rqagpu.readers.hypnograms.sheet import Mark, Sheet, Timing


def _read(context: Context) -> Sheet | None:
    """The annotations, placed by the start time of the file that holds them."""
    recording = context.recording
    if context.path == recording.path:
        header, difference = recording, 0.0
    elif is_edf(context.path):
        header = read_header(context.path)
        difference = _start_difference(context, header, recording)
    else:
        return None
    shift = difference - recording.first_onset
    annotations = dict.fromkeys(read_annotations(header))
    return Sheet(
        mixed=[Mark(onset + shift, duration, text) for onset, duration, text in annotations],
        timing=Timing.CLOCK if difference else Timing.DECLARED,
        remarks=bool(header.channels),
    )


def _start_difference(context: Context, hypnogram: Header, recording: Header) -> float:
    """Seconds from the recording's start time to that of an annotation file."""
    theirs, ours, date = _start(hypnogram), _start(recording), recording.start_date
    # If the two headers agree, both are true or both were anonymised, and no shift is needed.
    if context.clock.stated and (theirs, hypnogram.start_date) != (ours, date):
        ours, date = context.clock.seconds, context.clock.date
    if theirs is None or ours is None:
        if theirs != ours:
            context.note(
                "The hypnogram or the recording has no start time; they are assumed to start "
                "together."
            )
        return 0.0
    difference = theirs - ours
    if hypnogram.start_date and date:
        return difference + (hypnogram.start_date - date).days * DAY
    return (difference + DAY / 2) % DAY - DAY / 2


def _start(header: Header) -> float | None:
    seconds = clock_of(header).seconds
    if seconds is None:
        return None
    seconds = round(seconds - header.first_onset)
    # Midnight with no date is what tools write when they were given no start.
    return seconds if seconds or header.start_date else None


# It claims no suffix, since night.edf is the recording. See the tags in file_search.py.
FORMAT = Format(_read, clue=Clue.BYTES)
