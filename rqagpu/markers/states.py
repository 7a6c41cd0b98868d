"""The states S1 to Sk of Frilot 2018, and the markers that follow from them."""

import math
from itertools import combinations, pairwise

import numpy as np

from rqagpu import wording
from rqagpu.loops import loop
from rqagpu.markers import kmeans
from rqagpu.markers.by_stage import periods, run_shares
from rqagpu.markers.night import Night, mean_by, percent
from rqagpu.markers.variables import MEASURES, NO_STATE, SCORED_STAGES, state_names
from rqagpu.stages import EPOCH_SECONDS

# With more wake than this outside the sleep period, some states describe only wake. Without a
# hypnogram, a recording of more than the longest night is taken to have that much.
_MOST_WAKE_HOURS, _LONGEST_NIGHT_HOURS = 3, 14
# Stands for a margin that is infinite, as between states of one epoch each.
_WIDEST_MARGIN = 100.0


def label_epochs(means: np.ndarray, centres: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The number, from 1, of the centre nearest to each row of `means`, in units of `scale`."""
    labels, distances = kmeans.nearest(np.ascontiguousarray((means / scale).T), centres / scale)
    return np.where(np.isnan(distances), NO_STATE, labels + 1).astype(np.int8)


def by_rising_recurrence(centres: np.ndarray) -> np.ndarray:
    """`centres` in the order of r; d breaks a tie, then f_r and f_d."""
    return centres[np.lexsort(centres.T[::-1])]


def stage_counts(state: np.ndarray, stages: np.ndarray, states: int) -> np.ndarray:
    """How many epochs each state has in each scored stage."""
    known, width = (state > 0) & (stages >= 0), len(SCORED_STAGES)
    cells = (state[known] - 1).astype(np.intp) * width + stages[known]
    return np.bincount(cells, minlength=states * width).reshape(states, width)


def describe_states(means: np.ndarray, state: np.ndarray, states: int) -> dict[str, np.ndarray]:
    """The markers of one night's labelled epochs."""
    counts = np.bincount(state[state > 0] - 1, minlength=states)
    return {
        "state_markers": mean_by(state - 1, means, states),
        "state_share": percent(counts, counts.sum()),
    }


def order_margin(recurrence: np.ndarray, state: np.ndarray, states: int) -> float:
    """How clearly the states are ordered: the least Cohen's d in r between neighbouring ones."""
    members = [recurrence[state == number].astype(np.float64) for number in range(1, states + 1)]
    if not all(map(len, members)):
        return math.nan
    margins = []
    for lower, upper in pairwise(members):
        gap = abs(upper.mean() - lower.mean())
        spread = math.sqrt((lower.var() + upper.var()) / 2)
        if spread:
            margins.append(min(gap / spread, _WIDEST_MARGIN))
        else:
            margins.append(_WIDEST_MARGIN if gap > 0 else 0.0)
    return float(min(margins))


@loop
def mann_whitney(first: np.ndarray, second: np.ndarray) -> float:
    """Two-sided p for sorted values, by the normal approximation corrected for ties and continuity.

    Importing `scipy.stats` for this would take longer than the whole night does.
    """
    size, pairs = len(first) + len(second), len(first) * len(second)
    if not pairs or np.isnan(first[-1] + second[-1]):
        return math.nan
    ranks, ties, here, there = 0.0, 0, 0, 0
    while here + there < size:
        ours = there == len(second) or (here < len(first) and first[here] < second[there])
        value, below, before = first[here] if ours else second[there], here + there, here
        while here < len(first) and first[here] == value:
            here += 1
        while there < len(second) and second[there] == value:
            there += 1
        equal = here + there - below
        ranks += (here - before) * (below + (equal + 1) / 2)
        ties += equal**3 - equal
    excess = abs(ranks - len(first) * (size + 1) / 2) - 0.5
    variance = pairs / 12 * (size + 1 - ties / (size * (size - 1)))
    return math.erfc(excess / math.sqrt(2 * variance)) if excess > 0 else 1.0


def _find_states(night: Night) -> np.ndarray:
    options = night.options
    points = night.means[~np.isnan(night.means).any(axis=1)]
    if len(points) >= options.states:
        scale = kmeans.spread(points) if options.standardise else np.ones(len(MEASURES))
        centres = kmeans.fit(points / scale, options.states, options.restarts, options.seed)
        if centres is not None:
            return label_epochs(night.means, by_rising_recurrence(centres) * scale, scale)
    if night.valid.any():
        night.note(
            f"There are no states: {options.states} need as many distinct valid epochs, and "
            f"there are {len(np.unique(points, axis=0))}."
        )
    return np.full(len(night.means), NO_STATE, dtype=np.int8)


def _warn_of_wake(night: Night) -> None:
    masks, hours = periods(night), EPOCH_SECONDS / 3600
    awake = np.count_nonzero((masks["pre_sleep"] | masks["post_sleep"]) & night.valid) * hours
    if awake > _MOST_WAKE_HOURS:
        night.note(
            f"{awake:.1f} h of wake lie outside the sleep period, and will influence the states; "
            f"exclude them with {wording.setting('markers.period', 'sleep')}."
        )
    elif not night.scored and night.valid.sum() * hours > _LONGEST_NIGHT_HOURS:
        night.note(
            f"Much of these {night.valid.sum() * hours:.0f} h must be wake, which will influence "
            "the states; give the times of lights off and on, and "
            f"{wording.setting('markers.period', 'lights')}."
        )


def state_results(night: Night) -> dict[str, np.ndarray]:
    """Cluster the night's epochs, and describe the states."""
    state, states = _find_states(night), night.options.states
    counts = stage_counts(state, night.stages, states)
    members = [np.sort(night.means[state == number].T.copy()) for number in range(1, states + 1)]
    tests = [list(map(mann_whitney, first, second)) for first, second in combinations(members, 2)]
    _warn_of_wake(night)
    described = describe_states(night.means, state, states)
    few = ~night.enough(np.array([member.shape[1] for member in members]))
    if (state > 0).any() and few.any():
        described["state_markers"][few] = np.nan
        night.note(
            f"There are fewer than {night.options.min_minutes:g} valid minutes of "
            f"{', '.join(np.array(state_names(states))[few])}; those markers are missing."
        )
    return described | {
        "state": state,
        "state_order_margin": np.asarray(order_margin(night.means[:, 0], state, states)),
        "state_by_stage": percent(counts, counts.sum(axis=1, keepdims=True)),
        "state_runs": run_shares(state),
        "state_test_p": np.array(tests),
    }
