"""EDF and BDF files, plain or compressed: the header, the samples and the annotations.

The header is checked against the file's size, and no patient field is kept. Records are read a
block at a time, so that memory holds the chosen channels and little else. edfio would map the whole
of an EDF file, and unpack every channel of a BDF file. The functions that read a recording
pass the other formats on to `mne_formats`.
"""

import datetime
import gzip
import math
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from io import BufferedIOBase
from pathlib import Path

import edfio
import numpy as np

from rqagpu.checks import local_path
from rqagpu.errors import InputError
from rqagpu.readers import mne_formats
from rqagpu.readers.header import ChannelHeader, Header
from rqagpu.readers.limits import (
    MAX_CHANNEL_BYTES,
    MAX_CHANNELS,
    MAX_DAYS,
    MAX_GAP_HOURS,
    MAX_UNPACKED_BYTES,
)
from rqagpu.readers.other_eeg_formats import other_format
from rqagpu.readers.signal import Signal
from rqagpu.readers.text import GZIP_MARK, decode_field, fold, open_file, parse_number

_UNPACKED_AT_ONCE = 1 << 20
# The highest ratio of compression that gzip can reach.
_BEST_RATIO = 1032

# Stands in the equipment field of every file that the simulator writes.
SYNTHETIC_MARK = "rqagpu-synthetic"
# The annotation that opens each record: its onset, and no text.
_TIME_STAMP = re.compile(rb"([+-]\d+(?:\.\d*)?)[\x14\x15]")

_BLOCK = 256
_SAMPLE_BYTES = {b"0": 2, b"\xffBIOSEMI": 3}

_BLOCK_BYTES = 1 << 20
# Onset, duration and texts. A bare time stamp has no text and does not match.
_ANNOTATION = re.compile(
    rb"(?:^|(?<=\0))([+-]\d+(?:\.\d*)?)(?:\x15(\d*+\.?\d*+))?\x14+([^\0\x14][^\0]*)"
)
# Padding, and the zero that some writers leave out after a time stamp.
_ENDS = re.compile(rb"\0+|\x14\x14(?=[+-]\d)")


def is_edf(path: Path) -> bool:
    """Whether the file begins as EDF and BDF files do, whatever its name."""
    with _open(path) as file:
        return _sample_bytes(file.read(_BLOCK)) is not None


def read_header(path: str | os.PathLike[str]) -> Header:
    """Describe a recording without reading its samples."""
    path = local_path(path)
    by_mne = mne_formats.format_of(path) and not is_edf(path)
    header = mne_formats.read_header(path) if by_mne else _read_edf_header(path)
    if header.channels and header.duration > MAX_DAYS * 86400:
        cause = "sampling rate" if by_mne else "record duration"
        raise InputError(
            f"{path} lasts {header.duration / 86400:,.1f} days; the limit is {MAX_DAYS}. "
            f"Check its {cause}, or split it."
        )
    return header


def _read_edf_header(path: Path) -> Header:
    with _open(path) as file:
        fixed = file.read(_BLOCK).replace(b"\0", b" ")
        width = _sample_bytes(fixed)
        if width is None:
            cause = "does not begin with the header of one" if fixed else "is empty"
            raise InputError(other_format(path) or f"{path} is not an EDF or BDF file: it {cause}.")
        seconds = _number(fixed[244:252])
        signals = _read_channel_headers(path, file, int(fixed[252:]), width, seconds)
        annotations = tuple(one for one in signals if _holds_annotations(one.label))
        data_start, record_bytes = file.tell(), sum(one.size for one in signals)
        claimed = _number(fixed[236:244])
        size = _content_size(path, file, data_start + claimed * record_bytes)
        records, spare = divmod(size - data_start, record_bytes)
        header = Header(
            path=path,
            channels=tuple(one for one in signals if not _holds_annotations(one.label)),
            annotation_channels=annotations,
            sample_bytes=width,
            data_start=data_start,
            record_bytes=record_bytes,
            record_seconds=seconds,
            records=records,
            duration=records * seconds,
            start_date=_start_date(fixed),
            start_time=_start_time(fixed),
            synthetic=SYNTHETIC_MARK.encode() in fixed[88:168],
            warnings=_size_warnings(claimed, records, spare),
        )
        _check_length(header, _number(fixed[184:192]))
        if header.channels and records:
            header = _with_onsets(header, file, interrupted=fixed[193:197] == b"DF+D")
    return header


def _sample_bytes(fixed: bytes) -> int | None:
    fixed = fixed.replace(b"\0", b" ")
    # A text hypnogram may begin with 0 too, but it has line ends.
    if len(fixed) < _BLOCK or not fixed[252:].strip().isdigit() or b"\n" in fixed[168:]:
        return None
    return _SAMPLE_BYTES.get(fixed[:8].strip(b" "))


def _number(field: bytes) -> float:
    number = parse_number(field.decode("latin-1"))
    return math.nan if number is None else number


def _holds_annotations(label: str) -> bool:
    return fold(label) in ("edfannotations", "bdfannotations")


def _read_channel_headers(
    path: Path, file: BufferedIOBase, count: int, width: int, seconds: float
) -> tuple[ChannelHeader, ...]:
    if not 0 < count <= MAX_CHANNELS:
        raise InputError(f"{path} claims {count} signals; a file may have 1 to {MAX_CHANNELS}.")
    fields = file.read(_BLOCK * count)
    if len(fields) < _BLOCK * count:
        raise InputError(f"{path} ends inside its header; copy or download it again.")
    try:
        signals = _parse_channel_headers(fields, width, seconds if seconds > 0 else 1.0)
    except ValueError:
        raise InputError(
            f"{path} has a damaged header: its samples per record are not positive whole numbers."
        ) from None
    if not 1e-6 <= seconds < math.inf and not all(_holds_annotations(s.label) for s in signals):
        raise InputError(f"{path} has a damaged header: its record duration is not above 0.")
    return signals


# The files of a cohort mostly share these bytes.
@lru_cache(maxsize=64)
def _parse_channel_headers(fields: bytes, width: int, seconds: float) -> tuple[ChannelHeader, ...]:
    count = len(fields) // _BLOCK
    # edfio is shown the signal headers alone, as an anonymous file with no records. It would hide
    # the annotation signals, whose place we need, and refuse decimal commas.
    shown = bytearray(fields.replace(b"\0", b" ").replace(b"DF Annotations", b"DF annotations"))
    ranges = slice(104 * count, 136 * count)
    shown[ranges] = shown[ranges].replace(b",", b".")
    fixed = f"{0:<184}{_BLOCK * (count + 1):<52}{0:<8}{1:<8}{count:<4}".encode()
    sizes = [int(shown[at : at + 8]) for at in range(216 * count, 224 * count, 8)]
    if min(sizes) < 0 or not any(sizes):
        raise ValueError(sizes)
    signals, start = [], 0
    parsed = edfio.read_edf(fixed + bytes(shown), header_encoding="latin-1")
    for signal, samples in zip(parsed.signals, sizes, strict=True):
        texts = signal.label, signal.physical_dimension, signal.prefiltering, signal.transducer_type
        label, unit, filters, transducer = (decode_field(text.encode("latin-1")) for text in texts)
        # Rounding undoes the error in a quotient such as 20 / 0.1.
        channel = ChannelHeader(label, start, samples * width, round(samples / seconds, 9), unit)
        channel = replace(channel, filters=filters, transducer=transducer)
        signals.append(_calibrated(channel, signal))
        start += channel.size
    return tuple(signals)


def _calibrated(channel: ChannelHeader, signal: edfio.EdfSignal) -> ChannelHeader:
    try:
        (low, high), (bottom, top) = signal.digital_range, signal.physical_range
    except ValueError:
        return replace(channel, fault="its digital or physical range is not a pair of numbers")
    if not channel.size:
        return replace(channel, fault="it has no samples")
    if low == high:
        return replace(channel, fault=f"its digital minimum equals its maximum ({low})")
    gain = (top - bottom) / (high - low)
    if gain == 0 or not math.isfinite(gain):
        # The shape of the signal is known, and most measures need no more.
        return replace(channel, unit="", limits=(low, high))
    return replace(channel, gain=gain, offset=bottom - gain * low, limits=(low, high))


def _check_length(header: Header, claimed: float) -> None:
    """Refuse a header that claims more bytes than it fills: the samples could start anywhere."""
    if claimed > header.data_start:
        raise InputError(
            f"{header.path} has a damaged header: it claims {claimed:.0f} bytes, but its signals "
            f"take {header.data_start}."
        )


def _size_warnings(claimed: float, records: int, spare: int) -> tuple[str, ...]:
    warnings = []
    if claimed != records:
        count = f"{claimed:.0f}" if claimed >= 0 else "an unknown number of"
        warnings.append(
            f"The header claims {count} records; the file's {records} whole records are used."
        )
    if spare:
        warnings.append(f"The last {spare} bytes are not a whole record and are ignored.")
    return tuple(warnings)


def _with_onsets(header: Header, file: BufferedIOBase, *, interrupted: bool) -> Header:
    first = _onset(header, file, 0)
    if not interrupted:
        return replace(header, first_onset=first or 0.0)
    last = _onset(header, file, header.records - 1)
    if first is None or last is None:
        raise InputError(
            f"{header.path} is discontinuous (EDF+D), but its records lack time stamps, so the "
            "gaps cannot be placed; export it again."
        )
    gaps = last - first + header.record_seconds - header.duration
    if not gaps <= MAX_GAP_HOURS * 3600:
        raise InputError(
            f"{header.path} has {gaps / 3600:,.0f} h of gaps; the limit is {MAX_GAP_HOURS} h. "
            "Split it into its sessions."
        )
    # Anything under half a sample of the fastest channel is rounding in the time stamps.
    if gaps * max(channel.sampling_rate for channel in header.channels) < 0.5:
        return replace(header, first_onset=first, interrupted=True)
    return replace(
        header,
        first_onset=first,
        interrupted=True,
        duration=header.duration + gaps,
        warnings=(
            *header.warnings,
            f"The recording has {gaps:g} s of gaps, which count as missing.",
        ),
    )


def _onset(header: Header, file: BufferedIOBase, record: int) -> float | None:
    if not header.annotation_channels:
        return None
    channel = header.annotation_channels[0]
    file.seek(header.data_start + record * header.record_bytes + channel.start)
    stamp = _TIME_STAMP.match(file.read(min(channel.size, 64)))
    return float(stamp[1]) if stamp else None


def _start_date(fixed: bytes) -> datetime.date | None:
    try:
        day, month, year = map(int, re.findall(rb"\d+", fixed[168:176]))
        date = datetime.date(year + (1900 if year >= 85 else 2000), month, day)
    except ValueError:
        return None
    # The first day of EDF's calendar is what anonymisers write.
    return None if date == datetime.date(1985, 1, 1) else date


def _start_time(fixed: bytes) -> datetime.time | None:
    try:
        hour, minute, second = map(int, re.findall(rb"\d+", fixed[176:184]))
        return datetime.time(hour, minute, second)
    except ValueError:
        return None


def read_signal(header: Header, index: int) -> Signal:
    """Read `header.channels[index]`, at its own rate."""
    return read_signals(header, [index])[0]


def read_signals(header: Header, indices: Sequence[int]) -> list[Signal]:
    """Read several of `header.channels` in one pass over the file."""
    for index in indices:
        check_channel(header, index)
    if header.read_by_mne:
        return mne_formats.read_signals(header, indices)
    channels = [header.channels[index] for index in indices]
    onsets = _record_onsets(header) if header.interrupted else None
    starts = [None if onsets is None else _record_starts(header, one, onsets) for one in channels]
    arrays = [_empty_samples(header, *each) for each in zip(channels, starts, strict=True)]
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


def _empty_samples(header: Header, channel: ChannelHeader, starts: np.ndarray | None) -> np.ndarray:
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
    check_memory(header, channel, 4 if header.interrupted or header.sample_bytes > 2 else 2)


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
    if header.read_by_mne:
        yield from mne_formats.read_annotations(header)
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
    with _open(header.path) as file:
        for first in range(0, header.records, step):
            count = min(step, header.records - first)
            wanted = buffer[: (count - 1) * header.record_bytes + width]
            file.seek(header.data_start + first * header.record_bytes + begin)
            if file.readinto(wanted) < len(wanted):
                raise InputError(f"{header.path} became shorter while it was being read.")
            records = np.ndarray((count, width), np.uint8, wanted, strides=(header.record_bytes, 1))
            yield first, [records[:, place] for place in places]
        _read_to_end(header.path, file)


def _from_24_bits(block: np.ndarray) -> np.ndarray:
    high = block[:, 2::3].view(np.int8).astype(np.int32)
    return high << 16 | block[:, 1::3].astype(np.int32) << 8 | block[:, ::3]


def _record_onsets(header: Header) -> np.ndarray:
    """The time stamp of each record of an EDF+D file; NaN where there is none."""
    onsets = np.empty(header.records)
    for first, (block,) in _blocks(header, header.annotation_channels[:1]):
        for record, content in enumerate(block, first):
            stamp = _TIME_STAMP.match(content[:64].tobytes())
            onsets[record] = float(stamp[1]) if stamp else np.nan
    return onsets


def _record_starts(header: Header, channel: ChannelHeader, onsets: np.ndarray) -> np.ndarray | None:
    """The sample at which each record starts; None if there is no gap."""
    # The gap so far, in samples. Less than one is rounding in the time stamps.
    expected = np.arange(header.records) * header.record_seconds
    lag = (onsets - header.first_onset - expected) * channel.sampling_rate
    gaps = np.maximum.accumulate(lag)
    wrong = np.flatnonzero(~(gaps - lag < 1))
    if len(wrong):
        raise InputError(
            f"{header.path}: record {wrong[0] + 1} has no time stamp, or starts before the one "
            "before it ends; export the file again."
        )
    if gaps[-1] < 0.5:
        return None
    per_record = channel.size // header.sample_bytes
    return np.arange(header.records) * per_record + np.rint(gaps).astype(np.int64)


@contextmanager
def _open(path: Path) -> Iterator[BufferedIOBase]:
    """Open a file, unpacking it as it is read if gzip compressed it."""
    with open_file(path) as file:
        if not file.peek(2).startswith(GZIP_MARK):
            yield file
            return
        try:
            with gzip.GzipFile(fileobj=file) as unpacked:
                yield unpacked
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(
                f"{path} is a damaged or incomplete gzip file ({error}); copy or download it again."
            ) from None


def _content_size(path: Path, file: BufferedIOBase, expected: float) -> int:
    """The size of an open file once unpacked. `expected` is the size that its header implies."""
    packed = os.fstat(file.fileno()).st_size
    if not isinstance(file, gzip.GzipFile):
        return packed
    # The trailer gives the size modulo 4 GiB. If it bears the header out, nothing need be unpacked.
    with open_file(path) as raw:
        raw.seek(packed - 4)
        stated = int.from_bytes(raw.read(4), "little")
    if 0 < expected <= packed * _BEST_RATIO and expected % 2**32 == stated:
        _check_size(path, expected)
        return int(expected)
    return _read_to_end(path, file)


def _read_to_end(path: Path, file: BufferedIOBase) -> int:
    """Unpack what is left of a compressed file, since its checksum comes last; give its size."""
    while isinstance(file, gzip.GzipFile) and file.read(_UNPACKED_AT_ONCE):
        _check_size(path, file.tell())
    return file.tell()


def _check_size(path: Path, size: float) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e9:g} GB; unpack it "
            "first."
        )
