"""The sleep depth of Wang 2013."""

import numpy as np

from rqagpu.markers.by_stage import periods
from rqagpu.markers.night import Night, mean_in, percent
from rqagpu.markers.variables import SLEEP_PARTS
from rqagpu.stages import EPOCH_SECONDS

# Depth follows the mean of wake more than that of sleep, so that mean must be a steady one.
_FEWEST_MINUTES = 5


def depth_results(night: Night) -> dict[str, np.ndarray]:
    """Mean r in sleep, in percent of its mean in wake after sleep onset."""
    masks = periods(night)
    parts = [night.resting_on(masks[name]) for name in ("WASO", *SLEEP_PARTS)]
    means = mean_in(parts, night.means[:, :1])[:, 0]
    if night.valid.any() and not means[0] > 0 and night.scored:
        cause = "r is 0 throughout WASO" if means[0] == 0 else "there is no WASO"
        if np.isnan(means[0]) and masks["WASO"].any():
            cause = "too little of WASO is valid"
        elif not masks["sleep"].any():
            cause = "no sleep is scored"
        night.note(f"Sleep depth is missing, as {cause}.")
    if means[0] > 0 and parts[0].sum() * EPOCH_SECONDS < 60 * _FEWEST_MINUTES:
        night.note(f"Sleep depth is based on less than {_FEWEST_MINUTES} minutes of WASO.")
    return {"sleep_depth": percent(means[1:], means[0])}
