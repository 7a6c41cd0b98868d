"""Band-limited resampling and zero-phase filtering, in one step, by overlapping FFT blocks."""

import math
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rqagpu import device
from rqagpu.arrays import Array, array_module, fft_module, on_device
from rqagpu.conditioning.filtering import Band, rate_ratio
from rqagpu.loops import has_numba

if TYPE_CHECKING:
    from rqagpu.conditioning.block_filter import Plan

# Samples transformed at a time. On a device the number is fixed, so that plans are reused.
_ON_DEVICE, _ON_HOST = 2**23, 2**19
# SciPy's FFT takes this many rows in a vector, and is several times slower on any left over.
_HOST_ROWS = 4


class _Blocks(NamedTuple):
    """The samples in a block, and in each of its margins, before and after."""

    size_in: int
    margin_in: int
    size_out: int
    margin_out: int
    response: np.ndarray

    @property
    def hop_in(self) -> int:
        return self.size_in - 2 * self.margin_in


@lru_cache(maxsize=8)
def _lay_out(sampling_rate: float, band: Band) -> _Blocks:
    # The shortest stretch that is a whole number of samples on both sides.
    unit_in, unit_out = rate_ratio(sampling_rate, band.rate).as_integer_ratio()
    margin = math.ceil(band.settling_seconds() * band.rate / unit_out)
    block = 2 ** math.ceil(math.log2(8 * margin))
    size_in, size_out = block * unit_in, block * unit_out
    frequencies = np.arange(min(size_in, size_out) // 2 + 1) * (band.rate / size_out)
    response = band.response(frequencies) * (size_out / size_in)
    response *= band.notch_response(frequencies, sampling_rate)
    if size_in < size_out:
        response[-1] /= 2  # The input's Nyquist bin stands for both signs of its frequency.
    rounded = response.astype(np.float32)
    return _Blocks(size_in, margin * unit_in, size_out, margin * unit_out, rounded)


@lru_cache(maxsize=8)
def _compiled_plan(sampling_rate: float, band: Band) -> "Plan | None":
    """None if SciPy must do the work: at an unusual rate, or without Numba."""
    if not has_numba():
        return None
    from rqagpu.conditioning.block_filter import plan_for

    blocks = _lay_out(sampling_rate, band)
    gains = blocks.response.astype(float) * (blocks.size_in / blocks.size_out)
    return plan_for(blocks.size_in, blocks.size_out, blocks.margin_out, gains)


class Conditioner:
    """Gives any stretch of the conditioned signal, without ever holding all of it.

    Blocks lie on a fixed grid, so a sample does not depend on the stretch that it was asked in.
    The result is float32, on the device of `samples`, and is multiplied by `gain`. A copy of the
    samples on the `host` spares the wait for a device to say whether they have gaps.
    """

    def __init__(
        self,
        samples: Array,
        sampling_rate: float,
        band: Band,
        gain: float = 1.0,
        host: np.ndarray | None = None,
    ) -> None:
        device.check_first(condition, "conditioning", _example, 1e-5, samples)
        has_gaps = _has_gaps(samples if host is None else host)
        self._samples = _bridge_gaps(samples) if has_gaps else samples
        self._keeps_offset = band.low is None
        self.gain = gain
        self._blocks = blocks = _lay_out(float(sampling_rate), band)
        self.length = len(samples) * blocks.size_out // blocks.size_in
        # Asking for whole multiples of this wastes no block.
        self.block_length = blocks.size_out - 2 * blocks.margin_out
        self._response = array_module(samples).asarray(blocks.response)
        size = max(blocks.size_in, blocks.size_out)
        self._rows = max(1, _ON_DEVICE // size)
        if not on_device(samples):
            self._plan = _compiled_plan(float(sampling_rate), band)
            self._rows = min(self._rows, _HOST_ROWS * max(1, _ON_HOST // (_HOST_ROWS * size)))

    def thrifty_length(self, most: int) -> int:
        """A length up to `most` whose blocks, wherever it starts, suit the host's FFT."""
        blocks = (most // self.block_length + 1) // _HOST_ROWS * _HOST_ROWS
        return (blocks - 1) * self.block_length if blocks else most

    def stretch(self, start: int, stop: int) -> Array:
        """The conditioned samples from `start` up to `stop`."""
        target = array_module(self._samples).empty(stop - start, dtype=np.float32)
        self._fill(target, start)
        return target

    def _fill(self, target: Array, start: int) -> None:
        blocks = range(start // self.block_length, -(-(start + len(target)) // self.block_length))
        if on_device(target):
            work = partial(self._fill_on_device, target, start)
            with device.lock:
                self._rows = device.halving(work, blocks, self._rows)
        else:
            for at in range(0, len(blocks), self._rows):
                self._fill_on_host(target, start, blocks[at : at + self._rows])

    def _fill_on_host(self, target: np.ndarray, start: int, chosen: range) -> None:
        blocks, length = self._blocks, self.block_length
        begin = chosen[0] * blocks.hop_in - blocks.margin_in
        raw = _reflected(self._samples, begin, chosen.stop * blocks.hop_in + blocks.margin_in)
        rows = np.lib.stride_tricks.sliding_window_view(raw, blocks.size_in)[:: blocks.hop_in]
        centred, offsets = _centred(rows, self.gain)
        firsts = [number * length - start for number in chosen]
        places = [target[max(first, 0) : first + length] for first in firsts]
        # A block is made aside if the target holds only a part of it, or if it needs its offset
        # back: another thread may be reading the target, which must get only final values.
        middles = [
            np.empty(length, np.float32) if self._keeps_offset or len(place) < length else place
            for place in places
        ]
        if self._plan is None:
            _filter_with_scipy(centred, blocks, middles)
        else:
            self._plan.filter(centred, middles)
        for first, place, middle, offset in zip(firsts, places, middles, offsets, strict=True):
            if self._keeps_offset:
                middle += np.float32(offset * self.gain)
            if middle is not place:
                place[:] = middle[max(-first, 0) :][: len(place)]

    def _fill_on_device(self, target: Array, start: int, chosen: range, rows: int) -> None:
        """The same in five launches, with transforms of `rows` blocks however few are `chosen`."""
        xp, fft, blocks = array_module(target), fft_module(target), self._blocks
        centred, offsets = xp.empty((rows, blocks.size_in), np.float32), xp.empty(rows, np.float32)
        begin = chosen[0] * blocks.hop_in - blocks.margin_in
        device.launch(
            "cut_blocks", rows, self._samples,
            len(self._samples), begin, blocks.hop_in, blocks.size_in,
            np.int32(len(chosen)), np.float64(self.gain), centred, offsets,
        )  # fmt: skip
        spectra = fft.rfft(centred, axis=1).view(np.float32)
        shaped = xp.empty((rows, blocks.size_out // 2 + 1), np.complex64)
        device.launch(
            "shape_spectra", rows, spectra, spectra.shape[1], self._response,
            2 * len(self._response), 2 * shaped.shape[1], shaped.view(np.float32),
        )  # fmt: skip
        # These keywords spare CuPy a copy before the transform, and a division after it.
        filtered = fft.irfft(shaped, blocks.size_out, axis=1, norm="forward", overwrite_x=True)
        device.launch(
            "join_blocks", len(chosen), filtered, blocks.size_out, blocks.margin_out,
            np.float32(1 / blocks.size_out), offsets if self._keeps_offset else None,
            chosen[0] * self.block_length - start, len(target), target,
        )  # fmt: skip


class KeepingConditioner(Conditioner):
    """Holds on to what it has conditioned, for a signal that is gone through more than once."""

    def __init__(self, samples: Array, *arguments: Any) -> None:
        super().__init__(samples, *arguments)
        self._kept = array_module(samples).empty(self.length, dtype=np.float32)
        self._known = np.zeros(-(-self.length // self.block_length), dtype=bool)

    def stretch(self, start: int, stop: int) -> Array:
        first, end = start // self.block_length, -(-stop // self.block_length)
        # Two threads may both make a block, and then write the same numbers.
        unknown = first + np.flatnonzero(~self._known[first:end])
        if len(unknown):
            # Round up to whole transforms, since a part of one costs as much as all of it.
            first = int(unknown[0])
            end = first + math.ceil((unknown[-1] + 1 - first) / self._rows) * self._rows
            begin = first * self.block_length
            self._fill(self._kept[begin : end * self.block_length], begin)
            self._known[first:end] = True
        return self._kept[start:stop]


def condition(samples: Array, sampling_rate: float, band: Band, gain: float = 1.0) -> Array:
    """The whole conditioned signal. Gaps are bridged; `window_quality` tells where they were."""
    conditioner = Conditioner(samples, sampling_rate, band, gain)
    return conditioner.stretch(0, conditioner.length)


def sample_unit(samples: Array) -> float:
    """A power of two near the largest sample, which brings any unit into float32's range."""
    if samples.dtype.kind != "f":
        return 1.0
    xp = array_module(samples)
    peak = float(xp.maximum(samples.max(), -samples.min()))
    if not math.isfinite(peak):
        size = 2**24 if on_device(samples) else 2**17
        pieces = (samples[at : at + size] for at in range(0, len(samples), size))
        peak = max(float(xp.where(xp.isfinite(piece), xp.abs(piece), 0).max()) for piece in pieces)
    return 2.0 ** max(math.frexp(peak)[1] - 1, -1000)


def _example(dtype: np.dtype) -> tuple[Any, ...]:
    return np.tile(device.example_signal(dtype), 2), 125, Band()


def _centred(rows: np.ndarray, gain: float) -> tuple[np.ndarray, np.ndarray]:
    """The rows in float32, less their offsets and times `gain`; and those offsets."""
    # The offset goes before anything is rounded to float32: it can dwarf the signal.
    if rows.dtype.kind in "iu" and rows.itemsize <= 2:
        centred = rows.astype(np.float32, order="C")
        offsets = np.rint(centred.mean(axis=1))  # Whole numbers subtract exactly.
    else:
        centred = rows.astype(np.result_type(rows, np.float64), order="C")
        offsets = centred.mean(axis=1, dtype=np.float64)
    centred -= offsets[:, None]
    if gain != 1:
        centred *= gain
    return centred.astype(np.float32, copy=False), offsets


def _filter_with_scipy(centred: np.ndarray, blocks: _Blocks, middles: list[np.ndarray]) -> None:
    fft, bins = fft_module(centred), len(blocks.response)
    padded = np.zeros((len(centred), blocks.size_out // 2 + 1), np.complex64)
    np.multiply(fft.rfft(centred)[:, :bins], blocks.response, out=padded[:, :bins])
    for row, middle in zip(fft.irfft(padded, blocks.size_out), middles, strict=True):
        middle[:] = row[blocks.margin_out : -blocks.margin_out]


def _reflected(samples: np.ndarray, start: int, stop: int) -> np.ndarray:
    """`samples[start:stop]`, mirrored past either end."""
    inside = samples[max(start, 0) : stop]
    if start >= 0 and stop <= len(samples):
        return inside
    period = 2 * len(samples)

    def mirrored(first: int, last: int) -> np.ndarray:
        places = np.arange(first, max(first, last)) % period
        return samples[np.minimum(places, period - 1 - places)]

    return np.concatenate([mirrored(start, 0), inside, mirrored(len(samples), stop)])


def _has_gaps(samples: Array) -> bool:
    return samples.dtype.kind == "f" and not bool(array_module(samples).isfinite(samples).all())


def _bridge_gaps(samples: Array) -> Array:
    """Draw a straight line over samples that are not finite, so that they cannot spread."""
    xp = array_module(samples)
    finite = xp.isfinite(samples)
    if not bool(finite.any()):
        return xp.zeros_like(samples)
    edges = xp.flatnonzero(finite[1:] != finite[:-1])
    banks = xp.unique(xp.where(finite[edges], edges, edges + 1))
    gaps = xp.flatnonzero(~finite)
    bridged = samples.copy()
    bridged[gaps] = xp.interp(gaps, banks, samples[banks]).astype(samples.dtype)
    return bridged
