"""The 17 features of each 30 s epoch (Lopour 2011)."""

import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rqagpu.arrays import Array, array_module, fft_module, to_host
from rqagpu.conditioning import Band, condition
from rqagpu.conditioning.artefacts import named_flags, without_flagged
from rqagpu.conditioning.filtering import checked_notch
from rqagpu.conditioning.quality import ARTEFACTS
from rqagpu.errors import RqaWarning
from rqagpu.sleep_wake.epochs import batches, check_rate, dead_seconds, signal_array, spoilt_epochs
from rqagpu.stages import EPOCH_SECONDS
from rqagpu.variables import Variable

if TYPE_CHECKING:
    import xarray as xr

RATE = 100
_BAND_EDGES = (0.5, 4, 7.5, 12, 26, math.inf)
# Features that go with the square of the signal's unit, and with its logarithm.
POWERS = ("delta", "theta", "alpha", "beta", "gamma", "total", "variance")
LOG_POWERS = ("spectral_offset", "delta_peak")
FEATURES = (
    *POWERS, "skewness", "kurtosis", "spindle_score", "cpei", "spectral_slope", "spectral_offset",
    "alpha_peak", "delta_peak", "low_fraction", "high_fraction",
)  # fmt: skip
UNITS = "powers in uV^2, log-spectrum in dB re 1 uV^2/Hz, spindle_score in percent, the rest 1"

_SEGMENT = 2 * RATE
_HERTZ = np.arange(_SEGMENT // 2 + 1) / 2
_LINE = ((_HERTZ > 4) & (_HERTZ < 8)) | ((_HERTZ > 17) & (_HERTZ <= 35))
_ALPHA_BINS, _DELTA_BINS = slice(16, 35), slice(1, 9)  # 8 to 17 Hz, and 0.5 to 4 Hz


def rate_warning(sampling_rate: float) -> str | None:
    """Refuse a rate that does not hold the fitted line's range; warn of one that cuts gamma."""
    return check_rate(sampling_rate, 2 * _HERTZ[_LINE].max(), "the embedding's features")


def features(
    signal: Any,
    sampling_rate: float,
    *,
    high_pass: float | None = None,
    notch: float | None = None,
    exclude: str | Sequence[str] | None = ARTEFACTS,
) -> "xr.DataArray":
    """The features of each 30 s epoch, as (epoch, feature), in the units of the signal.

    A last epoch counts if half of it is there. An epoch with a flat or missing second is NaN.

    Parameters
    ----------
    signal, sampling_rate
        One channel, and its rate in Hz. A CuPy signal stays on its device.
    high_pass, notch
        In Hz: an edge that removes the drift of a DC amplifier, and a mains frequency to remove.
    exclude
        The artefacts to leave out: some of "dead", "saturated" and "extreme", or "none". An epoch
        is measured on its other seconds, and is NaN if those are under two thirds of it.
    """
    import xarray as xr

    samples = signal_array(signal, sampling_rate, EPOCH_SECONDS / 2)
    if warning := rate_warning(sampling_rate):
        warnings.warn(warning, RqaWarning, stacklevel=2)
    count = math.floor(len(samples) / sampling_rate / EPOCH_SECONDS + 0.5 + 1e-6)
    notch, flags = checked_notch(notch), named_flags(samples, sampling_rate, exclude)
    return xr.DataArray(
        epoch_features(
            samples, sampling_rate, count, high_pass=high_pass, notch=notch, flags=flags
        ),
        dims=("epoch", "feature"),
        coords={"feature": list(FEATURES)},
        name="features",
        attrs=Variable("features", (), "features of the epoch", UNITS.replace("uV", "unit")).attrs,
    )


def epoch_features(
    samples: Array,
    sampling_rate: float,
    count: int,
    *,
    high_pass: float | None = None,
    gain: float = 1.0,
    notch: float | None = None,
    flags: np.ndarray | None = None,
) -> np.ndarray:
    """The float32 features of `samples * gain` for `count` epochs; the last may be short.

    Seconds with any of the `flags` are left out.
    """
    xp = array_module(samples)
    signal = samples
    # Samples at the right rate are left alone, since rounding would break their ties at random.
    if sampling_rate != RATE or high_pass is not None or notch is not None:
        signal = condition(samples, sampling_rate, Band(RATE, high_pass, None, notch=notch))
    length = EPOCH_SECONDS * RATE
    whole = min(count, len(signal) // length)
    epochs = signal[: whole * length].reshape(whole, length)
    found = xp.empty((count, len(FEATURES)))
    for rows in batches(samples, whole, length):
        found[rows] = window_features(epochs[rows])
    if whole < count:
        found[whole:] = window_features(signal[None, whole * length :])
    table = to_host(found)
    if flags is not None:
        for epoch, kept, places in without_flagged(signal, RATE, length, count, flags):
            table[epoch] = np.nan
            if kept is not None:
                unbroken = np.diff(places[: len(kept) // RATE * RATE : RATE]) == RATE
                table[epoch] = window_features(kept[None], unbroken)[0]
    table = rescaled(table, gain)
    spoilt = to_host(spoilt_epochs(dead_seconds(samples, sampling_rate), count, EPOCH_SECONDS))
    table[spoilt | ~np.isfinite(table).all(axis=1)] = np.nan
    return table.astype(np.float32)


def rescaled(table: np.ndarray, gain: float) -> np.ndarray:
    """The features that the signal would have if it were multiplied by `gain`."""
    table = np.array(table, dtype=np.float64)
    table[:, [FEATURES.index(name) for name in POWERS]] *= gain**2
    table[:, [FEATURES.index(name) for name in LOG_POWERS]] += 20 * math.log10(abs(gain))
    table[:, FEATURES.index("skewness")] *= math.copysign(1, gain)
    return table


def window_features(windows: Array, unbroken: np.ndarray | None = None) -> Array:
    """The features of each row of 100 Hz samples.

    If seconds were cut out, `unbroken` says which of those left are followed by their true next.
    """
    xp = array_module(windows)
    with np.errstate(divide="ignore", invalid="ignore"):
        centred = windows - windows.mean(axis=1, keepdims=True, dtype=xp.float64)
        variance = (centred * centred).mean(axis=1)
        # At unit variance, float32 has room for the fourth power of any signal.
        unit = (centred / xp.sqrt(variance)[:, None]).astype(xp.float32)
        squares = unit * unit
        found = {
            **_spectral(_welch(unit, unbroken) * variance[:, None]),
            "variance": variance,
            "skewness": (squares * unit).mean(axis=1),
            "kurtosis": (squares * squares).mean(axis=1),
            "spindle_score": spindle_score(unit),
            "cpei": cpei(unit),
        }
    return xp.stack([found[name] for name in FEATURES], axis=1)


def _welch(windows: Array, unbroken: np.ndarray | None) -> Array:
    """The one-sided density, from 2 s Hamming segments that overlap by half."""
    xp = array_module(windows)
    halves = windows[:, : windows.shape[1] // RATE * RATE].reshape(len(windows), -1, RATE)
    segments = xp.concatenate([halves[:, :-1], halves[:, 1:]], axis=2)
    if unbroken is not None:
        segments = segments[:, unbroken]
    taper = np.hamming(_SEGMENT + 1)[:-1]
    segments -= segments.mean(axis=2, keepdims=True)
    segments *= xp.asarray(taper.astype(np.float32))
    spectrum = fft_module(windows).rfft(segments, axis=2)
    sides = np.where((_HERTZ > 0) & (_HERTZ < RATE / 2), 2, 1)
    scale = xp.asarray(sides / (RATE * (taper**2).sum()))
    return (spectrum.real**2 + spectrum.imag**2).mean(axis=1) * scale


def _spectral(density: Array) -> dict[str, Array]:
    xp = array_module(density)
    bins = np.searchsorted(_HERTZ, _BAND_EDGES).tolist()
    found = {
        name: density[:, bins[band] : bins[band + 1]].sum(axis=1) * float(_HERTZ[1])
        for band, name in enumerate(POWERS[:5])
    }
    total = sum(found.values())
    decibels = 10 * xp.log10(density)
    fit = xp.asarray(np.linalg.pinv(np.vander(_HERTZ[_LINE], 2)))
    slope, offset = fit @ decibels[:, xp.asarray(np.flatnonzero(_LINE))].T
    line = offset[:, None] + slope[:, None] * xp.asarray(_HERTZ[_ALPHA_BINS])
    return found | {
        "total": total,
        "spectral_slope": slope,
        "spectral_offset": offset,
        "alpha_peak": (decibels[:, _ALPHA_BINS] - line).max(axis=1),
        "delta_peak": decibels[:, _DELTA_BINS].max(axis=1),
        "low_fraction": (found["delta"] + found["theta"]) / total,
        "high_fraction": (found["beta"] + found["gamma"]) / total,
    }


def spindle_score(windows: Array) -> Array:
    """The percentage of starts at which five differences at a lag of 5 alternate in sign."""
    xp = array_module(windows)
    steps = windows[:, 5:] - windows[:, :-5]
    turns = steps[:, 5:] * steps[:, :-5] < 0
    pairs = turns[:, 5:] & turns[:, :-5]
    hits = pairs[:, 10:] & pairs[:, :-10]
    return hits.sum(axis=1, dtype=xp.int32) * (100 / hits.shape[1])


def cpei(windows: Array, tie_fraction: float = 0.01) -> Array:
    """The composite permutation entropy index. Ties are a fraction of the inter-quartile range."""
    xp = array_module(windows)
    ordered = xp.sort(windows, axis=1)

    def quantile(share: float) -> Array:
        whole, part = divmod(share * (windows.shape[1] - 1), 1)
        return ordered[:, int(whole)] * (1 - part) + ordered[:, int(whole) + 1] * part

    # The allowance settles alike, in every unit, a whole step that equals the threshold.
    threshold = ((quantile(0.75) - quantile(0.25)) * (tie_fraction * (1 - 1e-4)))[:, None]
    rises, ties = {}, {}
    for lag in (1, 2, 4):
        steps = windows[:, lag:] - windows[:, :-lag]
        rises[lag] = (steps > 0).view(xp.uint8)
        ties[lag] = (xp.abs(steps) < threshold) | (steps == 0)
    rows = 8 * xp.arange(len(windows))[:, None]
    entropy = xp.zeros(len(windows))
    for lag in (1, 2):
        motif = rises[lag][:, :-lag] + 2 * rises[lag][:, lag:] + 4 * rises[2 * lag]
        tied = ties[lag][:, :-lag] | ties[lag][:, lag:] | ties[2 * lag]
        # Two rises cannot add up to a fall, so the code 3 is free to stand for a tie.
        motif = motif * (~tied).view(xp.uint8) + 3 * tied.view(xp.uint8)
        counts = xp.bincount((rows + motif).ravel(), minlength=8 * len(windows))
        shares = counts.reshape(-1, 8) / motif.shape[1]
        entropy -= (shares * xp.log(xp.maximum(shares, 1e-300))).sum(axis=1)
    return entropy / math.log(49)
