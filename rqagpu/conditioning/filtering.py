"""Band-limited resampling and zero-phase filtering, in one step, by overlapping FFT blocks."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from rqagpu.arrays import Array, array_module, fft_module
from rqagpu.checks import real_number, whole_number
from rqagpu.errors import InputError

# Mains that sampling folds to below this cannot be told from the EEG.
_LOWEST_HUM = 30.0


@dataclass(frozen=True)
class Band:
    """An output rate, and a Butterworth filter at that rate run forward and backward.

    `low` and `high` are its edges in Hz. None leaves that side open. `notch` is a frequency
    to remove as well.
    """

    rate: float = 500.0
    low: float | None = 0.5
    high: float | None = 35.0
    order: int = 4
    notch: float | None = None

    def __post_init__(self) -> None:
        real_number("The analysis rate", self.rate, 1, 100_000)
        whole_number("The filter order", self.order, 1, 12)
        low = 0 if self.low is None else real_number("The band's lower edge", self.low, 0.01)
        high = None if self.high is None else real_number("The band's upper edge", self.high, 0.01)
        edges = [edge for edge in (low, high, self.rate / 2) if edge is not None]
        if edges != sorted(set(edges)):
            raise InputError(
                f"The band {self.low} to {self.high} Hz must rise, and end below half the analysis "
                f"rate of {self.rate:g} Hz."
            )

    def response(self, frequencies: np.ndarray) -> np.ndarray:
        """|H|² of `scipy.signal.butter`, in closed form: importing that module takes a second."""

        def warped(hertz: np.ndarray | float) -> np.ndarray:
            return np.tan(np.pi * hertz / self.rate)

        tone = warped(frequencies)
        with np.errstate(divide="ignore", over="ignore"):
            if self.low is not None and self.high is not None:
                low, high = warped(self.low), warped(self.high)
                ratio = (tone**2 - low * high) / (tone * (high - low))
            elif self.low is not None:
                ratio = warped(self.low) / tone
            else:
                ratio = tone * 0 if self.high is None else tone / warped(self.high)
            return 1 / (1 + ratio ** (2 * self.order))

    def notch_response(self, frequencies: np.ndarray, sampling_rate: float) -> np.ndarray:
        """|H|² of a second-order notch 2 Hz wide, put where sampling has folded the hum to."""
        centre = self.notch and folded(self.notch, sampling_rate)
        if not centre:
            return np.ones_like(frequencies)
        return 1 - 1 / (1 + (frequencies - centre) ** 2)

    def settling_seconds(self) -> float:
        """How long the slowest pole takes to fall by 10**-5."""
        edges = [edge for edge in (self.low, self.high) if edge is not None]
        slowest = min(edges, default=math.inf)
        if len(edges) == 2:
            width = edges[1] - edges[0]
            slowest = edges[0] * width / sum(edges)
        return max(4, 11.5 / (2 * math.pi * slowest * math.sin(math.pi / (2 * self.order))))

    def check_rate(self, sampling_rate: float) -> str | None:
        """Refuse a rate too low for the band; return a warning if it only cuts the band's top."""
        real_number("The sampling rate", sampling_rate, 0.001, 1e6)
        if self.high is None or sampling_rate >= 2 * self.high:
            return None
        band = f"{self.low or 0:g}-{self.high:g} Hz"
        lowest = self.high + (self.low or 0)
        if sampling_rate < lowest:
            raise InputError(
                f"A rate of {sampling_rate:g} Hz holds less than half of the band {band}; choose a "
                f"channel recorded at {lowest:g} Hz or more, or a lower band."
            )
        return (
            f"At {sampling_rate:g} Hz the band {band} is cut at {sampling_rate / 2:g} Hz, so the "
            "values are not comparable with those of faster recordings."
        )


def folded(hertz: float, sampling_rate: float) -> float | None:
    """Where a tone appears in samples at this rate; None if that is among the EEG's rhythms."""
    seen = abs(hertz - sampling_rate * round(hertz / sampling_rate))
    return seen if seen >= min(hertz, _LOWEST_HUM) else None


def checked_notch(notch: float | None) -> float | None:
    """A user's `notch`, in Hz. None and 0 both mean that there is none."""
    return None if notch is None or notch == 0 else real_number("notch", notch, 10, 1000)


def rate_ratio(sampling_rate: float, rate: float) -> Fraction:
    """Input samples for each output sample."""
    return (Fraction(float(sampling_rate)) / Fraction(float(rate))).limit_denominator(500_000)


class Conditioner:
    """Gives any stretch of the conditioned signal, without ever holding all of it.

    Blocks lie on a fixed grid, so a sample does not depend on the stretch that it was asked in.
    The result is float32, on the device of `samples`, and is multiplied by `gain`.
    """

    def __init__(self, samples: Array, sampling_rate: float, band: Band, gain: float = 1.0) -> None:
        self._samples = _bridge_gaps(samples)
        self._keeps_offset = band.low is None
        self.gain = gain
        ratio = rate_ratio(sampling_rate, band.rate)
        # The shortest stretch that is a whole number of samples on both sides.
        self._unit_in, self._unit_out = ratio.numerator, ratio.denominator
        self.length = len(samples) * self._unit_out // self._unit_in
        self._margin = math.ceil(band.settling_seconds() * band.rate / self._unit_out)
        self._block = 2 ** math.ceil(math.log2(8 * self._margin))
        self._hop = self._block - 2 * self._margin
        # Asking for whole multiples of this wastes no block.
        self.block_length = self._hop * self._unit_out

        size_in, size_out = self._block * self._unit_in, self._block * self._unit_out
        frequencies = np.arange(min(size_in, size_out) // 2 + 1) * (band.rate / size_out)
        response = band.response(frequencies) * (size_out / size_in)
        response *= band.notch_response(frequencies, sampling_rate)
        if size_in < size_out:
            response[-1] /= 2  # The input's Nyquist bin stands for both signs of its frequency.
        self._response = array_module(samples).asarray(response.astype(np.float32))

    def stretch(self, start: int, stop: int) -> Array:
        """The conditioned samples from `start` up to `stop`."""
        xp, fft = array_module(self._samples), fft_module(self._samples)
        first, last = start // self.block_length, (stop - 1) // self.block_length
        size_in, hop_in = self._block * self._unit_in, self._hop * self._unit_in
        begin = first * hop_in - self._margin * self._unit_in
        raw = _reflected(self._samples, begin, begin + (last - first) * hop_in + size_in)
        blocks = xp.lib.stride_tricks.as_strided(
            raw, (last - first + 1, size_in), (hop_in * raw.itemsize, raw.itemsize)
        )
        # The offset goes before anything is rounded to float32: it can dwarf the signal.
        offsets = blocks.mean(axis=1, keepdims=True, dtype=xp.float64)
        centred = blocks - offsets
        if self.gain != 1:
            centred *= self.gain
        spectrum = fft.rfft(centred.astype(xp.float32), axis=1)[:, : len(self._response)]
        spectrum *= self._response
        filtered = fft.irfft(spectrum, self._block * self._unit_out, axis=1)
        margin = self._margin * self._unit_out
        kept = filtered[:, margin : margin + self.block_length]
        if self._keeps_offset:
            kept = kept + (offsets * self.gain).astype(xp.float32)
        skipped = first * self.block_length
        return kept.ravel()[start - skipped : stop - skipped]


class KeepingConditioner(Conditioner):
    """Holds on to what it has conditioned, for a signal that is gone through more than once."""

    def __init__(self, samples: Array, sampling_rate: float, band: Band, gain: float = 1.0) -> None:
        super().__init__(samples, sampling_rate, band, gain)
        self._kept = array_module(samples).empty(self.length, dtype=np.float32)
        self._known = np.zeros(-(-self.length // self.block_length), dtype=bool)

    def stretch(self, start: int, stop: int) -> Array:
        first, end = start // self.block_length, -(-stop // self.block_length)
        # Two threads may both make a block, and then write the same numbers.
        if not self._known[first:end].all():
            place = slice(first * self.block_length, min(end * self.block_length, self.length))
            self._kept[place] = super().stretch(place.start, place.stop)
            self._known[first:end] = True
        return self._kept[start:stop]


def condition(samples: Array, sampling_rate: float, band: Band, gain: float = 1.0) -> Array:
    """The whole conditioned signal. Gaps are bridged; `window_quality` tells where they were."""
    conditioner = Conditioner(samples, sampling_rate, band, gain)
    xp = array_module(samples)
    conditioned = xp.empty(conditioner.length, dtype=xp.float32)
    blocks = max(1, (2**19 if xp is np else 2**24) // conditioner.block_length)
    for start in range(0, conditioner.length, blocks * conditioner.block_length):
        stop = min(start + blocks * conditioner.block_length, conditioner.length)
        conditioned[start:stop] = conditioner.stretch(start, stop)
    return conditioned


def _reflected(samples: Array, start: int, stop: int) -> Array:
    """`samples[start:stop]`, contiguous, mirrored past either end."""
    xp = array_module(samples)
    inside = samples[max(start, 0) : stop]
    if start >= 0 and stop <= len(samples):
        return xp.ascontiguousarray(inside)
    period = 2 * len(samples)

    def mirrored(first: int, last: int) -> Array:
        places = xp.arange(first, max(first, last)) % period
        return samples[xp.minimum(places, period - 1 - places)]

    return xp.concatenate([mirrored(start, 0), inside, mirrored(len(samples), stop)])


def _bridge_gaps(samples: Array) -> Array:
    """Draw a straight line over samples that are not finite, so that they cannot spread."""
    xp = array_module(samples)
    if samples.dtype.kind != "f":
        return samples
    finite = xp.isfinite(samples)
    if bool(finite.all()):
        return samples
    if not bool(finite.any()):
        return xp.zeros_like(samples)
    edges = xp.flatnonzero(finite[1:] != finite[:-1])
    banks = xp.unique(xp.where(finite[edges], edges, edges + 1))
    gaps = xp.flatnonzero(~finite)
    bridged = samples.copy()
    bridged[gaps] = xp.interp(gaps, banks, samples[banks]).astype(samples.dtype)
    return bridged
