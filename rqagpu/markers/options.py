"""The parameters of the markers, checked in one place."""

from dataclasses import dataclass

from rqagpu.checks import one_of, option, real_number, whole_number
from rqagpu.conditioning.quality import ARTEFACTS, exclusion_bits, exclusion_text
from rqagpu.errors import InputError

MOST_STATES = 12
LARGEST_SEED = 2**32 - 1


@dataclass(frozen=True)
class MarkerOptions:
    """The defaults are those of Carrubba 2012, Wang 2013 and Frilot 2018, as we read them.

    The one departure is `exclude`: the papers leave no artefact out.
    """

    states: int = option(4, "how many states the epochs of a night are grouped into")
    standardise: bool = option(True, "scale r, d, f_r and f_d to unit variance before k-means")
    restarts: int = option(10, "k-means runs, of which the tightest is kept")
    seed: int = option(0, "the seed of k-means")
    min_valid: float = option(0.5, "the fraction of its windows that an epoch needs to be valid")
    recent: int = option(3, "seconds in the recent mean of the arousal indices")
    baseline: int = option(10, "seconds in the mean that the recent one is compared with")
    arousal_change: float = option(25.0, "2012 index: the change, in % of the night's largest r")
    arousal_ratio: float = option(2.0, "2013 index: the ratio of the two means")
    arousal_step: int = option(3, "2013 index: seconds between tests")
    exclude: str = option(
        ARTEFACTS, "the flags of quality whose windows are left out, or none", released="none"
    )
    period: str = option("recording", "what is analysed: recording, lights or sleep")
    persistent_sleep: float = option(0.0, "minutes of unbroken sleep that sleep onset needs")
    min_minutes: float = option(0.0, "a marker that rests on fewer valid minutes is NaN")

    def __post_init__(self) -> None:
        if self.standardise not in (True, False):
            raise InputError(f"standardise must be true or false, not {self.standardise!r}.")
        checked = {
            "states": whole_number("states", self.states, 2, MOST_STATES),
            "standardise": bool(self.standardise),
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
