"""How much mains hum a signal has, and how much of it passes a filter."""

import math
from typing import NamedTuple

import numpy as np

from rqagpu import wording
from rqagpu.arrays import Array, to_host
from rqagpu.conditioning.filtering import Band, folded
from rqagpu.conditioning.seconds import MAINS_FREQUENCIES, rows_at, spread_over

# A residual of this many percent lowers %D by about half a point; see docs/artefacts.md.
MAINS_LIMIT = 3.0

_STRETCHES, _STRETCH_SECONDS = 256, 2
# A stretch's ratio of hum to EEG is capped, so that a few of pure hum do not decide the level.
_LARGEST_RATIO = 25
# How far the mains may be from its nominal frequency, in Hz.
_DRIFT = 0.1


class Mains(NamedTuple):
    """The hum's RMS, in percent of the EEG's: as recorded (`level`), and after a filter."""

    frequency: float = math.nan
    level: float = math.nan
    residual: float = math.nan

    def warning(self, moved: str = "%D", limit: float = MAINS_LIMIT) -> str | None:
        """What to tell the user, if the hum is enough to move the values called `moved`."""
        if not self.residual > limit:
            return None
        return (
            f"Mains hum at {self.frequency:g} Hz is still {self.residual:.0f}% of the EEG after "
            f"the filter, which moves {moved}; remove it with "
            f"{wording.flag('notch', self.frequency)}."
        )


def measure_mains(
    samples: Array, sampling_rate: float, band: Band, flags: np.ndarray | None = None
) -> Mains:
    """From stretches spread over the signal, without those whose seconds have `flags`.

    Of 50 and 60 Hz, it gives the one of which more passes `band`. Without hum the frequency is NaN
    and the rest 0. All are NaN if the signal is too short or too slow to tell.
    """
    seen = {hertz: folded(hertz, sampling_rate) for hertz in MAINS_FREQUENCIES}
    if not any(seen.values()):
        return Mains()
    hertz, power = _spectra(samples, sampling_rate, flags)
    if len(power) < 2:
        return Mains()
    found = []
    for nominal, place in seen.items():
        if place is None:
            continue
        level = _level(hertz - place, power)
        if level >= 1:
            found.append(Mains(nominal, level, level * _passed(place, sampling_rate, band)))
    # Hum that a notch has removed is still the one to report, unless the other one matters.
    return max(
        found,
        key=lambda mains: (max(mains.residual, MAINS_LIMIT), mains.level),
        default=Mains(math.nan, 0.0, 0.0),
    )


def _passed(hertz: float, sampling_rate: float, band: Band) -> float:
    """The part of a hum's amplitude that is left after conditioning."""
    if hertz > band.rate / 2:
        return 0.0
    tone = np.array([hertz - _DRIFT])
    return float((band.response(tone) * band.notch_response(tone, sampling_rate))[0])


def _spectra(
    samples: Array, sampling_rate: float, flags: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the power at each in parts of the stretch's power from 0.5 to 28 Hz."""
    length = int(_STRETCH_SECONDS * sampling_rate)
    hertz = np.fft.rfftfreq(length, 1 / sampling_rate)
    usable = np.ones(int(len(samples) / sampling_rate) // _STRETCH_SECONDS, bool)
    if flags is not None:
        for second in range(_STRETCH_SECONDS):
            usable &= flags[second::_STRETCH_SECONDS][: len(usable)] == 0
    if not usable.any():
        return hertz, np.empty((0, len(hertz)))
    starts = spread_over(usable, _STRETCHES) * _STRETCH_SECONDS
    rows = to_host(rows_at(samples, sampling_rate, starts, length)).astype(float)
    with np.errstate(all="ignore"):
        rows -= rows.mean(axis=1, keepdims=True)
        rows /= np.abs(rows).max(axis=1, keepdims=True)
        tapered = np.multiply(rows, np.hanning(length + 1)[:-1], dtype="f4")
        spectra = np.fft.rfft(tapered, norm="forward")
        power = spectra.real**2 + spectra.imag**2
        if length % 2 == 0:
            power[:, -1] /= 2  # The only frequency with no twin among the negative ones.
        power /= power[:, (hertz > 0.4) & (hertz <= 28)].sum(axis=1, keepdims=True)
    return hertz, power[np.isfinite(power).all(axis=1)]


def _level(offsets: np.ndarray, power: np.ndarray) -> float:
    """The RMS, in percent, of what stands above the spectrum on either side of a frequency."""
    peak = np.abs(offsets) <= 1.25
    sides = [(sign * offsets > 1.25) & (sign * offsets <= 4.25) for sign in (-1, 1)]
    # The higher side, or the knee of a recorder's low-pass filter would pass for a peak.
    ground = max((power[:, side].mean(axis=1) for side in sides if side.any()), key=np.mean)
    excess = power[:, peak].sum(axis=1) - peak.sum() * ground
    excess = excess.clip(-_LARGEST_RATIO, _LARGEST_RATIO)
    # Muscle is broad, and has a chance peak in one stretch or another.
    certain = excess.mean() > 3.5 * excess.std(ddof=1) / math.sqrt(len(excess))
    return 100 * math.sqrt(excess.mean()) if certain else 0.0
