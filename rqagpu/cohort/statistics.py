"""Tests and effect sizes for one marker. A difference is always the second minus the first."""

import math
import warnings
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import optimize, special, stats

CORRECTIONS = {"bonferroni": "Bonferroni", "holm": "Holm", "fdr": "Benjamini-Hochberg"}
# With this share of the values equal, and groups this unequal, the rank sum is far from normal.
_TIED, _UNEQUAL = 0.2, 2


def _hedges(degrees: float) -> float:
    """The factor that removes the small-sample bias of a standardised difference."""
    logarithm = special.gammaln(degrees / 2) - special.gammaln((degrees - 1) / 2)
    return math.exp(logarithm) / math.sqrt(degrees / 2)


def _effect(
    difference: float, deviation: float, size: float, degrees: float, confidence: float
) -> dict[str, float]:
    """Hedges' g, and the exact interval of the effect that it estimates, from the noncentral t."""
    if degrees < 2:  # Two pairs have no unbiased estimate.
        return {}
    t = difference / deviation * math.sqrt(size)

    def limit(tail: float) -> float:
        def excess(centre: float) -> float:
            # Far out in a tail SciPy can give NaN.
            return np.nan_to_num(special.nctdtr(degrees, centre, t), nan=float(centre < t)) - tail

        reach = 10 * math.sqrt(1 + t**2 / (2 * degrees))
        if abs(t) > 1e4 or excess(t - reach) * excess(t + reach) > 0:
            return math.nan
        return optimize.brentq(excess, t - reach, t + reach) / math.sqrt(size)

    return {
        "effect_size": difference / deviation * _hedges(degrees),
        "effect_size_low": limit((1 + confidence) / 2),
        "effect_size_high": limit((1 - confidence) / 2),
    }


def _t_test(test: Callable[[], Any], confidence: float) -> dict[str, float]:
    with warnings.catch_warnings():
        # SciPy warns of a side whose values are all the same, though the other's are not.
        warnings.filterwarnings("ignore", "Precision loss", RuntimeWarning)
        found = test()
    low, high = found.confidence_interval(confidence)
    return {"difference_low": low, "difference_high": high, "p_t": found.pvalue}


def _describe(first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    found: dict[str, float] = {}
    for side, values in (("first", first), ("second", second)):
        found[f"count_{side}"] = len(values)
        found[f"mean_{side}"] = values.mean() if len(values) else math.nan
        found[f"deviation_{side}"] = values.std(ddof=1) if len(values) > 1 else math.nan
    return found | {"difference": found["mean_second"] - found["mean_first"]}


def rank_test(first: np.ndarray, second: np.ndarray) -> float:
    """The two-sided p of Mann-Whitney, also where most values are one and the same, such as 0.

    The usual normal approximation then rejects far too often if one group is small. So the number
    of its members outside that tie is given its exact, hypergeometric distribution, and only the
    sum of their ranks is taken as normal.
    """
    small, large = sorted((first, second), key=len)
    ranks = stats.rankdata(np.concatenate([small, large]))
    levels, counts = np.unique(ranks, return_counts=True)
    if counts.max() < max(2, _TIED * len(ranks)) or len(large) < _UNEQUAL * len(small):
        return stats.mannwhitneyu(first, second).pvalue
    tie, size = levels[counts.argmax()], len(small)
    rest, middle = ranks[ranks != tie], size * ranks.mean()
    outside = np.arange(min(size, len(rest)) + 1)
    means = outside * rest.mean() + (size - outside) * tie - middle
    variances = outside * rest.var() * (len(rest) - outside) / max(len(rest) - 1, 1)
    # Less a half, for continuity: a sum equal to the one seen must count.
    reach, spread = abs(ranks[:size].sum() - middle) - 0.5, np.sqrt(variances + 1e-12)
    tails = special.ndtr((means - reach) / spread) + special.ndtr((-means - reach) / spread)
    return min(1.0, stats.hypergeom.pmf(outside, len(ranks), len(rest), size) @ tails)


def overall_rank_test(samples: Sequence[np.ndarray]) -> float:
    """The p of Kruskal and Wallis; for two samples, that of `rank_test`.

    Their approximation fails where Mann-Whitney's does. Each sample is then tested against all the
    others together, and the smallest p has Bonferroni's correction.
    """
    if len(samples) == 2:
        return rank_test(*samples)
    pooled, sizes = np.concatenate(samples), [len(values) for values in samples]
    most_tied = np.unique(pooled, return_counts=True)[1].max()
    if most_tied < max(2, _TIED * len(pooled)) or max(sizes) < _UNEQUAL * min(sizes):
        return stats.kruskal(*samples).pvalue
    owner = np.repeat(np.arange(len(samples)), sizes)
    each = [rank_test(pooled[owner == one], pooled[owner != one]) for one in range(len(samples))]
    return min(1.0, len(samples) * min(each))


def overall(samples: Sequence[np.ndarray]) -> dict[str, float]:
    """The rank test and Welch's analysis of variance, over the samples that have two values."""
    from statsmodels.stats.oneway import anova_oneway

    known = (values[~np.isnan(values)] for values in samples)
    samples = [values for values in known if len(values) > 1]
    if len(samples) < 2 or not np.ptp(np.concatenate(samples)):
        return {}
    found = {"p_rank": overall_rank_test(samples)}
    # With a small group and a skewed marker, it would reject up to a quarter of true nulls.
    unsafe = any(welch_is_unsafe(*pair) for pair in combinations(samples, 2))
    if not unsafe and all(np.ptp(values) for values in samples):
        found["p_anova"] = anova_oneway(samples, use_var="unequal").pvalue
    return found


def skewness(*samples: np.ndarray) -> float:
    """Of the values about their own sample's mean; 0 unless it is clearly more than chance."""
    known = (values[~np.isnan(values)] for values in samples)
    centred = np.concatenate(
        [values - values.mean() if len(values) else values for values in known]
    )
    if len(centred) < 3 or not np.ptp(centred):
        return 0.0
    found = float((centred**3).mean() / (centred**2).mean() ** 1.5)
    return found if abs(found) > 3 * math.sqrt(6 / len(centred)) else 0.0


def welch_is_unsafe(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether the difference of the means is itself skewed enough to mislead the t test."""
    one, two = (int(np.count_nonzero(~np.isnan(values))) or 1 for values in (first, second))
    carried = abs(one**-2.0 - two**-2.0) / (1 / one + 1 / two) ** 1.5
    # By the Edgeworth expansion, this much raises a level of 0.001 by about a third.
    return abs(skewness(first, second)) * carried > 0.06


def unpaired(first: np.ndarray, second: np.ndarray, confidence: float) -> dict[str, float]:
    """Welch's t, Mann-Whitney U and Hedges' g. What cannot be had is left out."""
    first, second = first[~np.isnan(first)], second[~np.isnan(second)]
    found, sizes = _describe(first, second), np.array([len(first), len(second)])
    if sizes.min() < 2 or not np.ptp(np.concatenate([first, second])):
        return found
    found["p_rank"] = rank_test(first, second)
    if np.ptp(first) or np.ptp(second):
        variances = np.array([found["deviation_first"], found["deviation_second"]]) ** 2
        found |= _t_test(lambda: stats.ttest_ind(second, first, equal_var=False), confidence)
        pooled = math.sqrt(np.average(variances, weights=sizes - 1))
        found |= _effect(
            found["difference"], pooled, 1 / (1 / sizes).sum(), sizes.sum() - 2, confidence
        )
    return found


def paired(first: np.ndarray, second: np.ndarray, confidence: float) -> dict[str, float]:
    """The paired t, Wilcoxon's signed ranks and g of the changes, over the complete pairs."""
    complete = ~np.isnan(first + second)
    first, second = first[complete], second[complete]
    changes, size = second - first, len(first)
    found = _describe(first, second) | {
        "increased": int((changes > 0).sum()),
        "decreased": int((changes < 0).sum()),
        "unchanged": int((changes == 0).sum()),
    }
    if size < 2 or not changes.any():
        return found
    with warnings.catch_warnings():
        # Older SciPy announces that ties or zeros make it use the normal approximation.
        warnings.simplefilter("ignore", UserWarning)
        found["p_rank"] = stats.wilcoxon(changes).pvalue
    if np.ptp(changes):
        deviation = changes.std(ddof=1)
        found |= _t_test(lambda: stats.ttest_rel(second, first), confidence)
        found |= _effect(found["difference"], deviation, size, size - 1, confidence)
    return found


def corrected(p: np.ndarray, method: str) -> np.ndarray:
    """`p` adjusted for the number of tests. A NaN was no test, and does not count."""
    from statsmodels.stats.multitest import multipletests

    result, tested = np.full(len(p), np.nan), ~np.isnan(p)
    if tested.any():
        result[tested] = multipletests(p[tested], method=method.replace("fdr", "fdr_bh"))[1]
    return result
