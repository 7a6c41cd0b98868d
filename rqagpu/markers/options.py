"""The parameters of the markers, checked in one place."""

from dataclasses import dataclass

from rqagpu.checks import one_of, option, real_number, true_or_false, whole_number
from rqagpu.conditioning.window_flags import ARTEFACTS, exclusion_bits, exclusion_text

_MOST_STATES = 12
LARGEST_SEED = 2**32 - 1


@dataclass(frozen=True)
class MarkerOptions:
    """The defaults are those of Carrubba 2012, Wang 2013 and Frilot 2018, as we read them.

    The one departure is `exclude`: the papers leave no artefact out.
    """

    states: int = option(4, "Group the epochs of each night into this many states.")
    standardise: bool = option(
        True, "Scale %R, %D and their fragmentation to unit variance before finding the states."
    )
    restarts: int = option(
        10, "Search for the states this many times, and keep the tightest grouping."
    )
    seed: int = option(0, "Fix the random choices in the search for the states with this number.")
    min_valid: float = option(
        0.5, "Keep an epoch only if at least this fraction of its windows can be used."
    )
    recent: int = option(
        3, "In both arousal indices, take the recent mean of %R over this many seconds."
    )
    baseline: int = option(10, "Compare that recent mean with a mean over this many seconds.")
    arousal_change: float = option(
        25.0, "In the 2012 index, count a change of over this many percent of the largest %R."
    )
    arousal_ratio: float = option(
        2.0, "In the 2013 index, count an event where the ratio of the two means is above this."
    )
    arousal_step: int = option(3, "In the 2013 index, make a test every so many seconds.")
    exclude: str = option(
        ARTEFACTS,
        "Exclude the windows that have these quality flags. Give none to keep them in.",
        released="none",
    )
    period: str = option(
        "recording", "Analyse this part of each night: recording (all of it), lights or sleep."
    )
    persistent_sleep: float = option(
        0.0, "Put sleep onset at the first unbroken sleep that lasts this many minutes."
    )
    min_minutes: float = option(
        0.0, "Give no value for a marker that is based on fewer valid minutes than this."
    )

    def __post_init__(self) -> None:
        checked = {
            "states": whole_number("states", self.states, 2, _MOST_STATES),
            "standardise": true_or_false("standardise", self.standardise),
            "restarts": whole_number("restarts", self.restarts, 1, 1000),
            "seed": whole_number("seed", self.seed, 0, LARGEST_SEED),
            "min_valid": real_number("min_valid", self.min_valid, 0, 1),
            "arousal_change": real_number("arousal_change", self.arousal_change, 0, 100),
            "arousal_ratio": real_number("arousal_ratio", self.arousal_ratio, 1),
            "exclude": exclusion_text(exclusion_bits(self.exclude)),
            "period": one_of("period", self.period, ("recording", "lights", "sleep")),
            "persistent_sleep": real_number("persistent_sleep", self.persistent_sleep, 0, 600),
            "min_minutes": real_number("min_minutes", self.min_minutes, 0, 6000),
        }
        for name in ("recent", "baseline", "arousal_step"):
            checked[name] = whole_number(name, getattr(self, name), 1, 600)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
