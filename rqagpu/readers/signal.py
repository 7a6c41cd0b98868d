"""One channel of one recording."""

from dataclasses import dataclass

import numpy as np

_MICROVOLTS = {
    **dict.fromkeys(("uv", "µV".casefold(), "microv", "uvolt", "uvolts"), 1.0),
    **dict.fromkeys(("mv", "milliv", "mvolt"), 1e3),
    **dict.fromkeys(("v", "volt", "volts"), 1e6),
}


@dataclass(frozen=True)
class Signal:
    """Samples as the file holds them: the physical value is `samples * gain + offset`, in `unit`.

    Integers are kept as they are, since that halves the memory and the upload, and makes measures
    that ignore scale the same in every unit. A recording with gaps is float32, NaN in the gaps.
    """

    samples: np.ndarray
    sampling_rate: float
    gain: float = 1.0
    offset: float = 0.0
    unit: str = ""
    # The converter's lowest and highest value, in the terms of `samples`.
    limits: tuple[float, float] | None = None
    # The recorded channels, if this one is a difference of them. A fault in any is a fault in it.
    leads: tuple["Signal", ...] = ()

    @property
    def duration(self) -> float:
        """Seconds, gaps included."""
        return len(self.samples) / self.sampling_rate

    @property
    def microvolts_per_step(self) -> float | None:
        """The gain in µV, or None if the unit is blank or not a voltage."""
        factor = microvolts_in(self.unit)
        return None if factor is None else factor * self.gain


def microvolts_in(unit: str) -> float | None:
    """How many µV the unit is; None if it is blank or not a voltage."""
    # Case matters here alone: "NV" marks normalised values.
    return 1e-3 if unit.strip() == "nV" else _MICROVOLTS.get(unit.strip().casefold())
