"""One Cox model with Efron's ties: its last coefficient, and whether that holds over time.

statsmodels' PHReg gives the same coefficients. But its clustered errors treat ties in Breslow's
way, and are NaN if anyone is censored before the first event; and it has no test of proportional
hazards. Both need the sums below, and with those the fit is a few lines.
"""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from rqagpu.cohort.commands.regress.regression_models import NoEstimate, carriers

_MOST_STEPS = 60
# The gain in log likelihood at which the fit ends.
_CONVERGED = 1e-10
# A coefficient that would still move so far then is on its way to infinity.
_RUNNING = 1e-3
_INFINITE = (
    "the hazard ratio is infinite or undefined, as when the marker predicts the order of the "
    "events perfectly"
)


class FollowUp(NamedTuple):
    """Each row's time, whether that ended with the event, and the number of its stratum."""

    time: np.ndarray
    event: np.ndarray
    stratum: np.ndarray

    def of(self, rows: np.ndarray) -> "FollowUp":
        return FollowUp(self.time[rows], self.event[rows], self.stratum[rows])


class _Stratum:
    """Who is at risk at each event. Its rows are in the order of their times."""

    def __init__(self, follow_up: FollowUp, number: int) -> None:
        rows = np.flatnonzero(follow_up.stratum == number)
        self.rows = rows[np.argsort(follow_up.time[rows], kind="stable")]
        time = follow_up.time[self.rows]
        self.events = np.flatnonzero(follow_up.event[self.rows])
        when = time[self.events]
        self.first_at_risk = time.searchsorted(when)
        self.events_seen = when.searchsorted(time, "right")
        _, self.starts, self.tie, sizes = np.unique(
            when, return_index=True, return_inverse=True, return_counts=True
        )
        self.tied = sizes[self.tie, None]
        # Efron: at the k-th of d tied events, each of the d has left the risk set by k / d.
        self.gone = (np.arange(len(when)) - self.starts[self.tie])[:, None] / self.tied

    def over_ties(self, values: np.ndarray) -> np.ndarray:
        """For each event, the sum over the events at the same time."""
        return np.add.reduceat(values, self.starts)[self.tie]

    def over_risk_set(self, values: np.ndarray) -> np.ndarray:
        """For each event, the sum over the rows at risk."""
        later = np.cumsum(values[::-1], axis=0)[::-1]
        return later[self.first_at_risk] - self.gone * self.over_ties(values[self.events])

    def while_at_risk(self, values: np.ndarray) -> np.ndarray:
        """For each row, the sum over the events at which it was at risk."""
        sums = np.cumsum(np.insert(values, 0, 0, axis=0), axis=0)[self.events_seen]
        sums[self.events] -= self.over_ties(self.gone * values)
        return sums


class _Sums(NamedTuple):
    log_likelihood: float
    # Each row's share of the gradient.
    scores: np.ndarray
    information: np.ndarray


def _sums(
    predictors: np.ndarray, strata: list[_Stratum], coefficients: np.ndarray, weights: np.ndarray
) -> _Sums:
    """The partial likelihood. In its derivatives, each row's event counts by its weight."""
    log_likelihood, scores = 0.0, np.zeros(predictors.shape)
    information = np.zeros((len(coefficients),) * 2)
    for stratum in strata:
        x, events = predictors[stratum.rows], stratum.events
        weight, linear = weights[stratum.rows[events], None], x @ coefficients
        linear -= linear.max()
        risk = np.exp(linear)[:, None]
        total = stratum.over_risk_set(risk)
        mean = stratum.over_risk_set(risk * x) / total
        expected = risk * stratum.while_at_risk(weight / total)
        own = risk * stratum.while_at_risk(weight * mean / total) - expected * x
        own[events] += weight * (x[events] - stratum.over_ties(mean) / stratum.tied)
        scores[stratum.rows] = own
        information += x.T @ (expected * x) - mean.T @ (weight * mean)
        log_likelihood += linear[events].sum() - np.log(total).sum()
    return _Sums(log_likelihood, scores, information)


def _inverse(information: np.ndarray) -> np.ndarray:
    # A category without events has a coefficient of minus infinity, which harms no other.
    return np.linalg.pinv(information, 1e-13, hermitian=True)


def _fit(predictors: np.ndarray, strata: list[_Stratum]) -> tuple[np.ndarray, _Sums]:
    """Newton's method, with a step halved where it overshoots."""
    coefficients, ones = np.zeros(predictors.shape[1]), np.ones(len(predictors))
    sums, length = _sums(predictors, strata, coefficients, ones), 1.0
    for _ in range(_MOST_STEPS):
        gradient = sums.scores.sum(axis=0)
        step = _inverse(sums.information) @ gradient
        if step @ gradient < _CONVERGED:
            return coefficients, sums
        with np.errstate(all="ignore"):
            tried = _sums(predictors, strata, coefficients + length * step, ones)
        finite = np.isfinite(tried.information).all()
        if finite and tried.log_likelihood > sums.log_likelihood - 100 * _CONVERGED:
            coefficients, sums, length = coefficients + length * step, tried, 1.0
        else:
            length /= 2
    raise NoEstimate(_INFINITE)


def _design_effect(shares: np.ndarray, people: np.ndarray) -> float:
    """How far people's several nights raise the variance of a sum. With one night each it is 1."""
    return np.square(np.bincount(people, shares)).sum() / np.square(shares).sum()


def _proportional(
    predictors: np.ndarray,
    follow_up: FollowUp,
    strata: list[_Stratum],
    coefficients: np.ndarray,
    fitted: _Sums,
    people: np.ndarray,
) -> dict[str, float]:
    """The p of Grambsch and Therneau's score test: does the last coefficient drift with time?

    With the model's variance, as in R's cox.zph, one extreme value of a skewed marker with an early
    or late event can reject it alone. The robust variance of Lin and Wei grows with such a value,
    and allows for several nights of one person.
    """
    untested = {"p_proportional": np.nan, "p_proportional_model": np.nan}
    time, event = follow_up.time, follow_up.event
    if not np.ptp(time[event]):
        return untested
    # Time runs on the Kaplan-Meier scale, so that a few late events do not decide.
    curve = stats.ecdf(stats.CensoredData.right_censored(time, ~event))
    scale = curve.cdf.evaluate(np.nextafter(time, -np.inf))
    scale -= scale[event].mean()
    once, twice = (_sums(predictors, strata, coefficients, x) for x in (scale, scale**2))
    explained = _inverse(fitted.information) @ once.information[-1]
    variance = twice.information[-1, -1] - explained @ once.information[-1]
    if variance <= 1e-9 * twice.information[-1, -1]:
        return untested
    shares = once.scores[:, -1] - fitted.scores @ explained
    robust = np.square(np.bincount(people, shares)).sum()
    return {
        "p_proportional": special.chdtrc(1, shares.sum() ** 2 / robust),
        "p_proportional_model": special.chdtrc(1, shares.sum() ** 2 / variance),
    }


def estimate(predictors: np.ndarray, follow_up: FollowUp, people: np.ndarray) -> dict[str, float]:
    """The last coefficient, with its errors and tests. `predictors` has no intercept.

    The clustered sandwich is too small when few people carry the answer, so the error is the larger
    of that and the model's own. With few events and a skewed marker, Wald's test is still too bold
    far out in its tail, where the likelihood ratio is not.
    """
    strata = [_Stratum(follow_up, one) for one in np.unique(follow_up.stratum[follow_up.event])]
    coefficients, fitted = _fit(predictors, strata)
    inverse = _inverse(fitted.information)
    influence = fitted.scores @ inverse[-1]
    still_moves = abs(influence.sum()) > _RUNNING
    if still_moves or abs(inverse[-1] @ fitted.information[-1] - 1) > _RUNNING:
        raise NoEstimate(_INFINITE)
    sandwich, modelled = np.square(np.bincount(people, influence)).sum(), inverse[-1, -1]
    variance = max(sandwich, modelled * _design_effect(influence, people))
    gain = fitted.log_likelihood - _fit(predictors[:, :-1], strata)[1].log_likelihood
    wald, ratio = coefficients[-1] ** 2 / variance, 2 * max(gain, 0) * modelled / variance
    return {
        "coefficient": coefficients[-1],
        "standard_error": np.sqrt(variance),
        "sandwich_error": np.sqrt(sandwich),
        "model_error": np.sqrt(modelled),
        "p_value": special.chdtrc(1, min(wald, ratio)),
        "carriers": carriers(predictors @ inverse[-1], people),
        **_proportional(predictors, follow_up, strata, coefficients, fitted, people),
    }
