"""A model for each marker, on the recordings that have it."""

from collections import defaultdict

import numpy as np
import pandas as pd

from rqagpu.cohort.commands.regress import cox_model, regression_models
from rqagpu.cohort.commands.regress.cox_model import FollowUp
from rqagpu.cohort.commands.regress.regression_models import NoEstimate
from rqagpu.cohort.results import WARNING, refusal
from rqagpu.store.named_values import few

# People beyond the number of coefficients, and people with each of two outcomes.
_FEWEST_SPARE, _FEWEST_CASES = 3, 3


class Models:
    """What every marker's model shares."""

    def __init__(
        self, outcome: np.ndarray, columns: np.ndarray, people: np.ndarray, *, two_valued: bool
    ) -> None:
        self.outcome, self.columns, self.people = outcome, columns, people
        self.two_valued = two_valued
        self.name = "logistic" if two_valued else "linear"

    def sizes(self, rows: np.ndarray) -> dict[str, int]:
        people, cases = self.people[rows], self.outcome[rows] == 1
        found = {"recordings": len(people), "people": len(np.unique(people))}
        if self.two_valued:
            found["cases"] = len(np.unique(people[cases]))
            found["rarer"] = min(found["cases"], len(np.unique(people[~cases])))
        return found

    def _check_sizes(self, rows: np.ndarray) -> None:
        sizes, needed = self.sizes(rows), self.columns.shape[1] + 2 + _FEWEST_SPARE
        if sizes["people"] < needed:
            raise NoEstimate(f"fewer than {needed} participants have complete data")
        if sizes.get("rarer", _FEWEST_CASES) < _FEWEST_CASES:
            raise NoEstimate(f"fewer than {_FEWEST_CASES} participants are cases, or controls")
        if not np.ptp(self.outcome[rows]):
            raise NoEstimate("the outcome is constant")

    def check(self) -> None:
        """Raise NoEstimate if the model fails even without a marker."""
        self._check_sizes(np.ones(len(self.people), dtype=bool))
        if self.columns.shape[1]:
            predictors = regression_models.design(self.columns)
            regression_models.estimate(predictors, self.outcome, self.people, self.two_valued)

    def fit(self, marker: np.ndarray) -> dict[str, float]:
        """On the recordings that have the marker."""
        rows = ~np.isnan(marker)
        self._check_sizes(rows)
        if not np.ptp(marker[rows]):
            raise NoEstimate("the marker is constant")
        columns = np.column_stack([self.columns[rows], marker[rows]])
        shares = self._own_shares(columns, rows)
        if shares[-1] <= regression_models.REDUNDANT:
            raise NoEstimate("the marker is collinear with the covariates")
        predictors = regression_models.design(columns[:, shares > regression_models.REDUNDANT])
        people = np.unique(self.people[rows], return_inverse=True)[1]
        return self._estimate(predictors, rows, people) | {
            "deviation": marker[rows].std(ddof=1),
            "variance_inflation": 1 / shares[-1],
            "terms": predictors.shape[1],
        }

    def _own_shares(self, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return regression_models.own_shares(columns)

    def _estimate(
        self, predictors: np.ndarray, rows: np.ndarray, people: np.ndarray
    ) -> dict[str, float]:
        found = regression_models.estimate(predictors, self.outcome[rows], people, self.two_valued)
        return {
            "coefficient": found.coefficient,
            "standard_error": found.error,
            "sandwich_error": found.sandwich_error,
            "carriers": found.carriers,
        }


class CoxModels(Models):
    """The same for times to an event."""

    def __init__(self, follow_up: FollowUp, columns: np.ndarray, people: np.ndarray) -> None:
        super().__init__(follow_up.time, columns, people, two_valued=False)
        self.follow_up, self.name = follow_up, "Cox"

    def sizes(self, rows: np.ndarray) -> dict[str, int]:
        events = len(np.unique(self.people[rows & self.follow_up.event]))
        return super().sizes(rows) | {"events": events}

    def _check_sizes(self, rows: np.ndarray) -> None:
        super()._check_sizes(rows)
        if self.sizes(rows)["events"] < _FEWEST_CASES:
            raise NoEstimate(f"fewer than {_FEWEST_CASES} participants had the event")

    def check(self) -> None:
        self._check_sizes(np.ones(len(self.people), dtype=bool))

    def _own_shares(self, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        strata = pd.get_dummies(self.follow_up.stratum[rows]).to_numpy(float)
        return regression_models.own_shares(np.column_stack([strata, columns]))[strata.shape[1] :]

    def _estimate(
        self, predictors: np.ndarray, rows: np.ndarray, people: np.ndarray
    ) -> dict[str, float]:
        return cox_model.estimate(predictors[:, 1:], self.follow_up.of(rows), people)


def fit_each(
    models: Models, table: pd.DataFrame, taken: dict[str, str], notes: list[str]
) -> pd.DataFrame:
    rows, failed = [], defaultdict(list)
    for name, values in table.items():
        row: dict[str, float] = {**models.sizes(values.notna().to_numpy())}
        try:
            if name in taken:
                raise NoEstimate(taken[str(name)])
            row |= models.fit(values.to_numpy())
        except NoEstimate as error:
            failed[str(error)].append(name)
        rows.append(row)
    problems = [f"There is no estimate for {few(x, 4)}: {cause}." for cause, x in failed.items()]
    if sum(map(len, failed.values())) == len(rows):
        advice = "Choose other markers, or adjust for fewer covariates."
        raise refusal(*problems, advice, notes=notes)
    notes += [f"{WARNING}{problem}" for problem in problems]
    return pd.DataFrame(rows, table.columns)
