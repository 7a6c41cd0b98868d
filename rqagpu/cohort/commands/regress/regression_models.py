"""One linear or logistic model, and the error of its last coefficient when people recur."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special
from statsmodels.discrete.discrete_model import Logit
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.sandwich_covariance import cov_cluster

# A column is redundant if less than this share of its variance is its own. Stored values are
# float32, so shares that add up to 100 do so only to about 1e-7.
REDUNDANT = 1e-9
# Log odds so far out that the fit may be running away.
_CERTAIN = 20


class NoEstimate(Exception):
    """The model has no answer. The message says why, of one or several things that are named."""


class Estimate(NamedTuple):
    coefficient: float
    error: float
    sandwich_error: float
    carriers: float


def own_shares(columns: np.ndarray) -> np.ndarray:
    """For each column, the share of its variance that those before it do not explain."""
    centred = columns - columns.mean(axis=0)
    moments = centred.T @ centred
    totals = np.where(np.ptp(columns, axis=0) > 0, moments.diagonal(), np.inf)
    shares = np.zeros(len(totals))
    for at in range(len(totals)):
        shares[at] = moments[at, at] / totals[at]
        if shares[at] > REDUNDANT:
            moments -= np.outer(moments[:, at], moments[at]) / moments[at, at]
    return shares


def design(columns: np.ndarray) -> np.ndarray:
    """An intercept, and the columns in sample standard deviations about their means."""
    scaled = (columns - columns.mean(axis=0)) / columns.std(axis=0, ddof=1)
    return np.column_stack([np.ones(len(columns)), scaled])


def _separates(predictors: np.ndarray, outcome: np.ndarray) -> bool:
    """Whether some plane has no case on one side, and no control on the other."""
    signed = predictors * (2 * outcome - 1)[:, None]
    best = optimize.linprog(
        -signed.sum(axis=0), A_ub=-signed, b_ub=np.zeros(len(signed)), bounds=(-1, 1)
    )
    return bool(best.success and -best.fun > 1e-6)


def _newton(model: Logit, start: np.ndarray) -> Any:
    try:
        fitted = model.fit(start, maxiter=30, disp=False)
    except np.linalg.LinAlgError:
        return None
    return fitted if fitted.mle_retvals["converged"] and np.isfinite(fitted.params).all() else None


def logistic(predictors: np.ndarray, outcome: np.ndarray) -> Any:
    """The fitted model, or NoEstimate."""
    model, start = Logit(outcome, predictors, check_rank=False), np.zeros(predictors.shape[1])
    start[0] = np.log(outcome.mean() / (1 - outcome.mean()))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # What they warn of is told apart below.
        warnings.simplefilter("ignore")
        fitted = _newton(model, start)
        doubtful = fitted is None or np.abs(fitted.fittedvalues).max() > _CERTAIN
        if doubtful and _separates(predictors, outcome):
            raise NoEstimate(
                "there is perfect separation (the outcome is predicted without error in some or "
                "all recordings), so the odds ratio is infinite"
            )
        if fitted is None:
            # Newton's first steps overshoot on a far outlier.
            fitted = _newton(model, model.fit(start, "bfgs", 500, disp=False).params)
    if fitted is None:
        raise NoEstimate("the fit does not converge, which extreme values can cause")
    return fitted


def estimate(
    predictors: np.ndarray, outcome: np.ndarray, people: np.ndarray, two_valued: bool
) -> Estimate:
    """The last coefficient. `people` numbers each row's person from 0, with no gap.

    The usual clustered sandwich is too small when few people carry the answer, as with rare cases
    or a skewed marker. So the error is the larger of two that fail in opposite ways.
    """
    if two_valued:
        fitted = logistic(predictors, outcome)
        chance = np.clip(special.expit(fitted.fittedvalues), 1e-12, 1 - 1e-12)
        roots = np.sqrt(chance * (1 - chance))
        residuals = (outcome - chance) / roots
    else:
        fitted = OLS(outcome, predictors, hasconst=True).fit()
        roots, residuals = np.ones(len(outcome)), fitted.resid
        if residuals.var() <= REDUNDANT * outcome.var():
            raise NoEstimate("the model fits the outcome exactly, so there is no residual variance")
    weighted = predictors * roots[:, None]
    influence = weighted @ np.asarray(fitted.normalized_cov_params)
    scale = 1.0 if two_valued else fitted.scale
    variance = max(
        _jackknife(weighted, influence, residuals, people),
        scale * _alike(influence[:, -1], residuals, people),
    )
    with np.errstate(over="ignore"):  # A wild value can have odds beyond any float.
        sandwich = cov_cluster(fitted, people)[-1, -1]
    shared = carriers(influence[:, -1], people)
    return Estimate(fitted.params[-1], np.sqrt(variance), np.sqrt(max(sandwich, 0)), shared)


def carriers(influence: np.ndarray, people: np.ndarray) -> float:
    """So many people of equal weight would share a coefficient as evenly as these do."""
    weights = np.bincount(people, influence**2)
    return weights.sum() ** 2 / np.square(weights).sum()


def _jackknife(
    weighted: np.ndarray, influence: np.ndarray, residuals: np.ndarray, people: np.ndarray
) -> float:
    """The sum of squared changes in the coefficient as each person is left out in turn (CR3)."""
    sizes, order, total = np.bincount(people), np.argsort(people, kind="stable"), 0.0
    for size in np.unique(sizes):
        rows = order[sizes[people[order]] == size].reshape(-1, size)
        leverage = influence[rows] @ weighted[rows].transpose(0, 2, 1)
        # The allowance is for a person who is alone in a category, and so fitted exactly.
        held_out = np.linalg.solve((1 + 1e-8) * np.eye(size) - leverage, residuals[rows, None])
        total += np.square((influence[rows, -1] * held_out[..., 0]).sum(axis=1)).sum()
    return total


def _alike(influence: np.ndarray, residuals: np.ndarray, people: np.ndarray) -> float:
    """The variance if all residuals had variance 1, and one correlation within every person."""
    sizes = np.bincount(people)
    squares = np.bincount(people, residuals**2)
    products = (np.bincount(people, residuals) ** 2 - squares).sum()
    possible = ((sizes - 1) * squares).sum()
    correlation = np.clip(products / possible, 0, 1) if possible else 0
    together = np.square(np.bincount(people, influence)).sum()
    return (1 - correlation) * np.square(influence).sum() + correlation * together
