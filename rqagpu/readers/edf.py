"""The samples and annotations of an EDF or BDF file.

Records are read a block at a time, so that memory holds the chosen channels and little else. edfio
would map the whole of an EDF file, and unpack every channel of a BDF file.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from rqagpu.errors import InputError
from rqagpu.readers.header import TIME_STAMP, ChannelHeader, Header, read_header
from rqagpu.readers.limits import MAX_CHANNEL_BYTES
from rqagpu.readers.packing import open_recording, read_to_end
from rqagpu.readers.signal import Signal
from rqagpu.readers.text import decode_field

__all__ = [
    "Header",
    "check_channel",
    "check_memory",
    "read_annotations",
    "read_header",
    "read_signal",
    "read_signals",
]

_BLOCK_BYTES = 1 << 20
# Onset, duration and texts. A bare time stamp has no text and does not match.
_ANNOTATION = re.compile(
    rb"(?:^|(?<=\0))([+-]\d+(?:\.\d*)?)(?:\x15(\d*+\.?\d*+))?\x14+([^\0\x14][^\0]*)"
)
# Padding, and the zero that some writers leave out after a time stamp.
_ENDS = re.compile(rb"\0+|\x14\x14(?=[+-]\d)")


def read_signal(header: Header, index: int) -> Signal:
    """Read `header.channels[index]`, at its own rate."""
    return read_signals(header, [index])[0]


def read_signals(header: Header, indices: Sequence[int]) -> list[Signal]:
    """Read several of `header.channels` in one pass over the file."""
    for index in indices:
        check_channel(header, index)
    channels = [header.channels[index] for index in indices]
    onsets = _record_onsets(header) if header.interrupted else None
    starts = [None if onsets is None else _record_starts(header, one, onsets) for one in channels]
    arrays = [_room(header, *each) for each in zip(channels, starts, strict=True)]
    for first, blocks in _blocks(header, channels):
        for samples, places, block in zip(arrays, starts, blocks, strict=True):
            values = block.view("<i2") if header.sample_bytes == 2 else _from_24_bits(block)
            records, per_record = slice(first, first + len(values)), values.shape[1]
            if places is None:
                samples.reshape(-1, per_record)[records] = values
            else:
                for start, record in zip(places[records], values, strict=True):
                    samples[start : start + per_record] = record
    return [
        Signal(samples, one.sampling_rate, one.gain, one.offset, one.unit, one.limits)
        for samples, one in zip(arrays, channels, strict=True)
    ]


def _room(header: Header, channel: ChannelHeader, starts: np.ndarray | None) -> np.ndarray:
    per_record = channel.size // header.sample_bytes
    if starts is None:
        return np.empty(header.records * per_record, "i2" if header.sample_bytes == 2 else "i4")
    length = max(starts[-1] + per_record, round(header.duration * channel.sampling_rate))
    return np.full(length, np.nan, np.float32)


def check_channel(header: Header, index: int) -> None:
    """Refuse a channel that the header alone shows to be unusable."""
    channel = header.channels[index]
    if not header.records:
        raise InputError(f"{header.path} has a header but no whole data record.")
    if channel.fault:
        raise InputError(
            f"{header.path}: channel {channel.label!r} cannot be used, as {channel.fault}."
        )
    check_memory(header, channel, 4 if header.interrupted or header.sample_bytes == 3 else 2)


def check_memory(header: Header, channel: ChannelHeader, sample_bytes: int) -> None:
    """Refuse a channel that would be too large with samples of this size."""
    size = header.duration * channel.sampling_rate * sample_bytes
    if size > MAX_CHANNEL_BYTES:
        raise InputError(
            f"{header.path}: channel {channel.label!r} would take {size / 1e9:,.1f} GB; the limit "
            f"is {MAX_CHANNEL_BYTES / 1e9:g} GB. Split the file."
        )


def read_annotations(header: Header) -> Iterator[tuple[float, float, str]]:
    """Each annotation's onset after the header's start time, its duration (or 0) and its text."""
    for channel in header.annotation_channels:
        for _, (block,) in _blocks(header, [channel]):
            # A record that is full has no zero of its own to end it.
            content = np.pad(block, ((0, 0), (0, 1))).tobytes()
            for onset, duration, texts in _ANNOTATION.findall(_ENDS.sub(b"\0", content)):
                for text in filter(None, texts.split(b"\x14")):
                    yield float(onset), float(b"0" + duration), decode_field(text)


def _blocks(
    header: Header, channels: Sequence[ChannelHeader]
) -> Iterator[tuple[int, list[np.ndarray]]]:
    """A record number, and each channel's bytes in some records from there. Arrays are reused."""
    step = max(1, _BLOCK_BYTES // header.record_bytes)
    if not header.records:
        return
    begin = min(one.start for one in channels)
    width = max(one.start + one.size for one in channels) - begin
    places = [slice(one.start - begin, one.start - begin + one.size) for one in channels]
    buffer = memoryview(bytearray((step - 1) * header.record_bytes + width))
    with open_recording(header.path) as file:
        for first in range(0, header.records, step):
            count = min(step, header.records - first)
            wanted = buffer[: (count - 1) * header.record_bytes + width]
            file.seek(header.data_start + first * header.record_bytes + begin)
            if file.readinto(wanted) < len(wanted):
                raise InputError(f"{header.path} became shorter while it was being read.")
            records = np.ndarray((count, width), np.uint8, wanted, strides=(header.record_bytes, 1))
            yield first, [records[:, place] for place in places]
        read_to_end(header.path, file)


def _from_24_bits(block: np.ndarray) -> np.ndarray:
    high = block[:, 2::3].view(np.int8).astype(np.int32)
    return high << 16 | block[:, 1::3].astype(np.int32) << 8 | block[:, ::3]


def _record_onsets(header: Header) -> np.ndarray:
    """The time stamp of each record of an EDF+D file; NaN where there is none."""
    onsets = np.empty(header.records)
    for first, (block,) in _blocks(header, header.annotation_channels[:1]):
        for record, content in enumerate(block, first):
            stamp = TIME_STAMP.match(content[:64].tobytes())
            onsets[record] = float(stamp[1]) if stamp else np.nan
    return onsets


def _record_starts(header: Header, channel: ChannelHeader, onsets: np.ndarray) -> np.ndarray | None:
    """The sample at which each record starts; None if there is no gap."""
    # The gap so far, in samples. Less than one is rounding in the time stamps.
    expected = np.arange(header.records) * header.record_seconds
    lag = (onsets - header.first_onset - expected) * channel.sampling_rate
    gaps = np.maximum.accumulate(lag)
    if len(wrong := np.flatnonzero(~(gaps - lag < 1))):
        raise InputError(
            f"{header.path}: record {wrong[0] + 1} has no time stamp, or starts before the one "
            "before it ends; export the file again."
        )
    if gaps[-1] < 0.5:
        return None
    per_record = channel.size // header.sample_bytes
    return np.arange(header.records) * per_record + np.rint(gaps).astype(np.int64)
