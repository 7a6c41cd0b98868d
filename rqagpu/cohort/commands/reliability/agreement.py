"""How well repeated measurements of the same people agree."""

import math

import numpy as np
from scipy import special, stats


def intraclass(values: np.ndarray, confidence: float) -> dict[str, float]:
    """ICC(A,1) and ICC(C,1) of (people, occasions), with the limits of McGraw and Wong 1996."""
    people, occasions = values.shape
    centred, tail = values - values.mean(), (1 + confidence) / 2
    rows, columns = centred.mean(axis=1), centred.mean(axis=0)
    between, shift = occasions * rows.var(ddof=1), people * columns.var(ddof=1)
    own, rest = people - 1, (people - 1) * (occasions - 1)
    # The floor keeps the limits finite where the sides agree exactly.
    error = max(np.square(centred - rows[:, None] - columns).sum() / rest, 1e-14 * between)
    icc = (between - error) / (
        between + (occasions - 1) * error + occasions * (shift - error) / people
    )
    # Satterthwaite's degrees of freedom. A negative estimate would make a weight negative.
    weight = occasions * max(icc, 0) / (people * (1 - icc))
    parts = np.array([weight * shift, (1 + weight * own) * error])
    degrees = parts.sum() ** 2 / (parts**2 / [occasions - 1, rest]).sum()
    noise = (occasions * shift + (occasions * people - occasions - people) * error) / people
    found = {"icc": icc, "p_value": special.fdtrc(own, rest, between / error)}
    for end, share in (("_low", tail), ("_high", 1 - tail)):
        scaled = between / special.fdtri(own, degrees, share)
        found[f"icc{end}"] = (scaled - error) / (scaled + noise)
    for end, share in (("", math.nan), ("_low", tail), ("_high", 1 - tail)):
        ratio = between / error / (special.fdtri(own, rest, share) if end else 1)
        found[f"consistency{end}"] = (ratio - 1) / (ratio + occasions - 1)
    return found


def agreement(first: np.ndarray, second: np.ndarray, confidence: float) -> dict[str, float]:
    """Of complete pairs: the intraclass and rank correlations, and Bland and Altman's limits."""
    changes, tail = second - first, (1 + confidence) / 2
    bias, spread = changes.mean(), changes.std(ddof=1)
    reach = special.stdtrit(len(changes) - 1, tail) * spread / math.sqrt(len(changes))
    found = {
        "mean_first": first.mean(),
        "mean_second": second.mean(),
        "difference": bias,
        "difference_low": bias - reach,
        "difference_high": bias + reach,
        "agreement_low": bias - special.ndtri(tail) * spread,
        "agreement_high": bias + special.ndtri(tail) * spread,
    }
    if np.ptp(first) and np.ptp(second):
        found |= intraclass(np.column_stack([first, second]), confidence)
        ranked = stats.spearmanr(first, second, alternative="greater")
        found |= {"rank_correlation": ranked.statistic, "p_rank": ranked.pvalue}
    return found
