"""A lead minus its reference, or minus the mean of two."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from rqagpu.errors import InputError
from rqagpu.readers.edf import Header, check_channel, check_memory, read_signals
from rqagpu.readers.signal import Signal, microvolts_in
from rqagpu.readers.text import fold, listing

# The resampling filter is twenty times as long as the larger term of the ratio.
_LARGEST_RATIO_TERM = 10_000


def check_leads(header: Header, indices: Sequence[int]) -> None:
    """Refuse leads whose difference the header alone shows to be meaningless."""
    channels = [header.channels[index] for index in indices]
    for index in indices:
        check_channel(header, index)
    check_memory(header, channels[0], 4)
    labels = listing(one.label for one in channels)
    units = [one.unit for one in channels]
    if len(set(map(fold, units))) > 1 and not all(map(microvolts_in, units)):
        raise InputError(
            f"{header.path}: {labels} cannot be subtracted, as their units are {listing(units)}; "
            "correct the header, or choose a channel as it was recorded."
        )
    if not all(1e-15 < abs(one.gain / channels[0].gain) < 1e15 for one in channels):
        raise InputError(
            f"{header.path}: {labels} cannot be subtracted, as their physical ranges are absurdly "
            "unlike; correct the header."
        )
    ratios = [Fraction(channels[0].size, one.size) for one in channels]
    if max(max(one.as_integer_ratio()) for one in ratios) > _LARGEST_RATIO_TERM:
        raise InputError(
            f"{header.path}: {labels} cannot be subtracted, as their rates have no simple ratio; "
            "export them at one rate."
        )


def read_difference(header: Header, indices: Sequence[int]) -> Signal:
    """The first of the channels minus the mean of the others, at the rate of the first."""
    return subtract(read_signals(header, indices))


def subtract(leads: Sequence[Signal]) -> Signal:
    """The physical difference, counted in the first lead's steps."""
    lead, *references = leads
    known = all(one.microvolts_per_step for one in leads)
    # What one unit of each reference is in the lead's unit, and its share of the mean.
    weights = [
        ((microvolts_in(one.unit) or 1) / (microvolts_in(lead.unit) or 1) if known else 1)
        / len(references)
        for one in references
    ]
    samples, offset = lead.samples.astype(np.float32), lead.offset
    for one, weight in zip(references, weights, strict=True):
        samples -= np.float32(weight * one.gain / lead.gain) * _at_rate_of(lead, one)
        offset -= weight * one.offset
    return Signal(samples, lead.sampling_rate, lead.gain, offset, lead.unit, leads=tuple(leads))


def _at_rate_of(lead: Signal, reference: Signal) -> np.ndarray:
    if reference.sampling_rate == lead.sampling_rate:
        return reference.samples.astype(np.float32)
    from scipy.signal import resample_poly

    ratio = Fraction(lead.sampling_rate / reference.sampling_rate)
    up, down = ratio.limit_denominator(_LARGEST_RATIO_TERM).as_integer_ratio()
    values = reference.samples.astype(np.float32)
    # The filter's ripple would turn an electrode's steady offset into a tone.
    level = np.float32(np.nanmean(values, dtype=np.float64))
    # NaN spreads by the filter's length, so that nothing is made up beside a gap.
    values = resample_poly(values - level, up, down, window=("kaiser", 8.0), padtype="edge") + level
    count = len(lead.samples)
    return np.pad(values[:count], (0, max(0, count - len(values))), mode="edge")
