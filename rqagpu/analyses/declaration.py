"""How a per-recording analysis describes itself. The store, export and docs follow from this."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from rqagpu.arrays import Array
from rqagpu.readers.signal import Signal
from rqagpu.stages import EPOCH_SECONDS, NO_LIGHTS, Event, Lights

if TYPE_CHECKING:
    from rqagpu.engine.contract import Backend

# Analysis name -> its options object, for every analysis of a run.
Parameters = Mapping[str, Any]


@dataclass(frozen=True)
class TimeAxis:
    """A dimension that grows with the recording: an item every `step` s that needs `span` s."""

    step: float
    span: float

    def size(self, duration: float) -> int:
        """How many items a recording of `duration` seconds has."""
        # The allowance keeps a whole number of steps from being rounded down.
        return max(0, math.floor((duration - self.span) / self.step + 1e-6) + 1)


# A last epoch counts if at least half of it was recorded.
EPOCH_AXIS = TimeAxis(step=EPOCH_SECONDS, span=EPOCH_SECONDS / 2)


@dataclass(frozen=True)
class Variable:
    """One stored variable. `dims` come after (recording, channel); a time axis is the first."""

    name: str
    dims: tuple[str, ...]
    long_name: str
    units: str = "1"
    dtype: str = "float32"
    # Stands where there is no value. Integer variables must give one.
    fill: float = math.nan
    # CF flags, in place of units: value -> one word, or bit -> one word.
    flag_values: Mapping[int, str] | None = None
    flag_masks: Mapping[int, str] | None = None
    # False for what is the same in every channel, and so is stored without that dimension.
    by_channel: bool = True

    @property
    def attrs(self) -> dict[str, Any]:
        """The CF attributes."""
        for kind, flags in (("flag_values", self.flag_values), ("flag_masks", self.flag_masks)):
            if flags:
                meanings = " ".join(flags.values())
                return {"long_name": self.long_name, kind: list(flags), "flag_meanings": meanings}
        return {"long_name": self.long_name, "units": self.units}


@dataclass(frozen=True)
class Labels:
    """A dimension of fixed size, with its coordinate values."""

    values: Sequence[str] | Sequence[float]
    long_name: str
    units: str = "1"


@dataclass(frozen=True)
class Layout:
    """The variables of an analysis, and every dimension that they use."""

    variables: Sequence[Variable]
    dims: Mapping[str, TimeAxis | Labels]


@dataclass(frozen=True)
class Channel:
    """What an analysis is given: one channel of one recording, read once for all analyses."""

    signal: Signal
    # `signal.samples` where the back end works: the same array, or its copy on the device.
    samples: Array
    # One code of `rqagpu.stages` for each item of EPOCH_AXIS; None without a hypnogram.
    stages: np.ndarray | None
    backend: "Backend"
    threads: int
    parameters: Parameters
    # The variables of the analyses that this one `needs`.
    results: Mapping[str, np.ndarray] = field(default_factory=dict)
    # What one analysis of this channel leaves for the next, to spare it the work.
    shared: dict[str, Any] = field(default_factory=dict)
    # Stores one sentence with the recording: a warning, or why something is NaN.
    note: Callable[[str], None] = lambda text: None
    # The rest of the scoring. An analysis that reads these sets `uses_stages`.
    lights: Lights = NO_LIGHTS
    events: tuple[Event, ...] | None = None


@dataclass(frozen=True)
class Analysis:
    """A module of `rqagpu.analyses` becomes an analysis by naming one of these `ANALYSIS`."""

    name: str
    summary: str
    # A frozen dataclass of numbers, strings and tuples of them, all with defaults. It raises
    # InputError for a bad value, and each field has `metadata={"help": ...}`.
    options: type
    # Raises InputError if the parameters of the analyses that it needs do not suit it.
    layout: Callable[[Parameters], Layout]
    # A host array for each variable, of the declared shape. InputError leaves NaN and a note, and
    # fails the channel if it comes from `recurrence` or from every analysis.
    compute: Callable[[Channel], Mapping[str, np.ndarray]]
    needs: tuple[str, ...] = ()
    default: bool = False
    # True if a changed hypnogram changes the result.
    uses_stages: bool = False
    # True if it calls `recurrence.conditioner`, which then keeps the conditioned signal.
    uses_conditioned: bool = False
