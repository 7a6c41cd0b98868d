"""A thin reader for each format of scoring file. Each gives onsets, durations and labels."""

from rqagpu.readers.formats import edf_plus, lists, rows, scoring_table, titles, xml
from rqagpu.readers.formats.sheet import Context, Sheet, Timing
from rqagpu.readers.header import Header, is_edf, read_header
from rqagpu.readers.limits import MAX_HYPNOGRAM_BYTES
from rqagpu.readers.text import read_text


def read_sheet(context: Context, recording: Header) -> Sheet:
    """The marks in a file of any format, which is told from its content."""
    path = context.path
    if path == recording.path:
        return edf_plus.read(context, recording, recording)
    if is_edf(path):
        return edf_plus.read(context, read_header(path), recording)
    text = read_text(path, MAX_HYPNOGRAM_BYTES)
    if text.lstrip().startswith("<"):
        return xml.read(context, text.lstrip())
    sheet = (
        lists.read_elan(context, text)
        or scoring_table.read(context, text)
        or rows.read(context, text)
        or lists.read(context, text)
    )
    if sheet.timing is Timing.SECONDS:
        return titles.from_stated_start(context, sheet, text.split("\n"))
    return sheet
