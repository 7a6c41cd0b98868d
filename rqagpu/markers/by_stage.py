"""Markers by scored stage: the means of each stage and of each wake period (Frilot 2018)."""

import numpy as np

from rqagpu.markers.analysed_period import sleep_period
from rqagpu.markers.night import Night, mean_in, percent
from rqagpu.markers.variables import (
    PERIODS,
    RUNS,
    SCORED_STAGES,
    SLEEP_PARTS,
    STAGE_CLASSES,
    WAKE_PERIODS,
)
from rqagpu.stages import EPOCH_SECONDS

_GROUPS = SCORED_STAGES | STAGE_CLASSES | SLEEP_PARTS
# Whether each stage code, as a byte, is in each group.
_MEMBERS = np.array([np.isin(np.arange(256), codes) for codes in _GROUPS.values()])


def periods(night: Night) -> dict[str, np.ndarray]:
    """Which epochs belong to each stage, group of stages and wake period."""
    stages, numbers = night.stages, np.arange(len(night.stages))
    masks = dict(zip(_GROUPS, _MEMBERS.take(stages.astype(np.uint8), axis=1), strict=True))
    sleep = sleep_period(stages, night.options.persistent_sleep)
    begun = numbers >= sleep.start if sleep else np.zeros(len(stages), dtype=bool)
    unfinished = numbers < sleep.stop
    return masks | {
        "pre_sleep": masks["W"] & ~begun,
        "WASO": masks["W"] & begun & unfinished,
        "post_sleep": masks["W"] & begun & ~unfinished,
        "all": np.ones(len(stages), dtype=bool),
    }


def run_shares(labels: np.ndarray) -> np.ndarray:
    """The percent of labelled epochs in runs of 1, 2 and 3. Negative labels stand for none.

    A run beside an unlabelled epoch, or at either end, has no known length and is not counted.
    """
    padded = np.concatenate([[-1], labels, [-1]])
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    starts, stops = edges[:-1] + 1, edges[1:] + 1
    closed = (padded[starts - 1] >= 0) & (padded[starts] >= 0) & (padded[stops] >= 0)
    lengths = np.arange(1, len(RUNS) + 1)
    runs = np.bincount((stops - starts)[closed], minlength=len(RUNS) + 1)[lengths]
    return percent(runs * lengths, (labels >= 0).sum())


def stage_results(night: Night) -> dict[str, np.ndarray]:
    """The means by stage and by wake period, and the time that each rests on."""
    masks, valid = periods(night), night.valid
    parts = np.array([masks[name] for name in PERIODS])
    epochs = dict(zip(PERIODS, np.count_nonzero(parts & valid, axis=1).tolist(), strict=True))
    minutes = np.array(list(epochs.values())) * (EPOCH_SECONDS / 60)
    if not night.scored:
        minutes[np.array(PERIODS) != "all"] = np.nan
    shares = percent(parts @ (night.windows - night.used), parts @ night.windows)
    _explain(night, epochs)
    classes = np.select([masks[name] for name in STAGE_CLASSES], range(len(STAGE_CLASSES)), -1)
    masks = dict(zip(masks, night.resting_on(np.array(list(masks.values()))), strict=True))
    bounds = np.array([night.period.start, night.period.stop]) * float(EPOCH_SECONDS)
    start, end = bounds if night.period else np.full(2, np.nan)
    return {
        "night_mean": mean_in([masks["all"]], night.means)[0],
        "stage_mean": mean_in((masks[name] for name in SCORED_STAGES), night.means),
        "wake_mean": mean_in((masks[name] for name in WAKE_PERIODS), night.means),
        "stage_markers": mean_in((masks[name] for name in STAGE_CLASSES), night.means),
        "valid_minutes": minutes,
        "excluded_share": shares,
        "period_start": start,
        "period_end": end,
        "stage_runs": run_shares(np.where(valid, classes, -1)),
    }


def _explain(night: Night, epochs: dict[str, int]) -> None:
    """Say which markers are NaN for want of valid `epochs`."""
    options = night.options
    # The period "sleep" excludes the wake before and after it, so its absence needs no note.
    wanted = (*SCORED_STAGES, *(["WASO"] if options.period == "sleep" else WAKE_PERIODS))
    absent = [name for name in wanted if not epochs[name]]
    if not night.scored:
        if night.valid.any():
            night.note(
                "There is no hypnogram, or it scores no valid epoch, so sleep depth and the "
                "markers by stage are missing."
            )
    elif absent:
        night.note(f"There is no valid epoch of {', '.join(absent)}; those markers are missing.")
    if epochs["sleep"] and not sleep_period(night.stages, options.persistent_sleep):
        night.note(f"Sleep never lasts {options.persistent_sleep:g} min, so all wake is pre_sleep.")
    few = [name for name, count in epochs.items() if count and not night.enough(count)]
    if few:
        night.note(
            f"There are fewer than {options.min_minutes:g} valid minutes of {', '.join(few)}; "
            "those markers are missing."
        )
