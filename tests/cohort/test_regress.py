import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LogisticRegression

from devtools.null_cohorts import null_cohort
from rqagpu import InputError
from rqagpu.cohort import (
    describe,
    regress,
)
from tests.cohort.builders import with_covariates


@pytest.fixture
def store():
    return null_cohort(0, 200, 3, "normal")


def predictors(store, marker):
    site, values = store["site"].values, store["index"].values[:, 0, marker]
    ones = np.ones(len(site))
    return np.c_[ones, store["age"], site == 2, site == 3, values / values.std(ddof=1)]


def test_a_linear_model_equals_least_squares_refitted_without_each_person(store):
    # Errors that grow with the marker, so that the robust variance is the larger.
    marker, person = store["index"].values[:, 0, 0], store["person"].values
    outcome = 0.5 * marker + np.log(store["score"].values) * (1 + marker**2)
    found = regress(
        with_covariates(store, y=outcome), outcome="y", markers="index", adjust="age,site"
    )
    one, x = found.isel(marker=0), predictors(store, 0)
    fitted = np.linalg.lstsq(x, outcome)[0]
    others = [np.linalg.lstsq(x[person != p], outcome[person != p])[0][-1] for p in set(person)]
    error = np.sqrt(np.square(others - fitted[-1]).sum())
    p, reach = 2 * stats.t.sf(abs(fitted[-1]) / error, 195), error * stats.t.ppf(0.975, 195)
    names = ["coefficient", "standard_error", "coefficient_low", "p_value", "p_corrected"]
    expected = [fitted[-1], error, fitted[-1] - reach, p, min(1, 3 * p)]
    assert_allclose([one[name] for name in names], expected, rtol=1e-6)
    pulls = np.linalg.pinv(x)[-1] * (outcome - x @ fitted)
    sandwich = sum(pulls[person == p].sum() ** 2 for p in set(person)) * 200 / 199 * 299 / 295
    assert one["sandwich_error"] == pytest.approx(np.sqrt(sandwich))
    assert (one["recordings"], one["people"], one["left_out"]) == (300, 200, 0)


def test_a_logistic_model_equals_scikit_learns(store):
    found = regress(
        store, outcome="score > 1.2", markers="index.1", adjust=["age", "site"]
    ).squeeze()
    x, y, person = predictors(store, 1)[:, 1:], store["score"].values > 1.2, store["person"].values
    # scikit-learn 1.10 replaced C by its inverse.
    unpenalised = {"alpha": 1e-12} if "alpha" in LogisticRegression().get_params() else {"C": 1e12}

    def fit(rows):
        model = LogisticRegression(**unpenalised, solver="newton-cholesky", tol=1e-10)
        return model.fit(x[rows], y[rows]).coef_[0, -1]

    whole = fit(slice(None))
    assert_allclose([found["coefficient"], np.log(found["odds_ratio"])], whole, rtol=1e-5)
    error = np.sqrt(sum((fit(person != p) - whole) ** 2 for p in set(person)))
    assert 0.98 * error < found["standard_error"] < 1.1 * error
    assert found["cases"] == len(set(person[y])) and found.attrs["outcome"] == "score > 1.2"


@pytest.mark.parametrize("outcome", ["y", "y > 0"])
def test_a_second_copy_of_every_night_narrows_nothing(store, outcome):
    once = with_covariates(store, y=np.log(store["score"])).isel(recording=slice(200))
    twice = once.isel(recording=np.tile(np.arange(200), 2)).assign_coords(recording=range(400))
    first, second = (regress(x, outcome=outcome, markers="index") for x in (once, twice))
    assert_allclose(second["p_value"], first["p_value"], atol=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("outcome", ["case", "score"])
def test_the_level_holds_with_repeated_people_skewed_markers_and_rare_cases(outcome):
    stores = (null_cohort(seed, 400, 100) for seed in range(4))
    p = np.ravel(
        [regress(x, outcome=outcome, markers="index", adjust="age").p_value for x in stores]
    )
    assert 0.005 < np.mean(p < 0.05) < 0.075 and np.sum(p < 0.005) <= 5


@pytest.mark.slow
@pytest.mark.parametrize("outcome", ["y", "y > 0"])
def test_an_effect_that_a_confounder_hides_is_recovered(outcome):
    plain, adjusted = [], []
    for seed in range(8):
        store = null_cohort(seed, 1000, 2, "normal")
        own, hidden = store["index"].values[:, 0].T.copy()
        store["index"][:, 0, 0] = marker = (own + hidden) / 2**0.5
        # With logistic noise, 0.5 is the true coefficient of both models.
        noise = np.random.default_rng([seed, 1]).logistic(size=len(own))
        store = with_covariates(store, y=0.5 * marker - 0.5 * 2**0.5 * hidden + noise)
        for found, adjust in ((plain, ()), (adjusted, "index.1")):
            result = regress(store, outcome=outcome, markers="index.0", adjust=adjust)
            found.append(result["coefficient"].item())
    # The mean of eight has a standard error of under 0.03.
    assert_allclose([np.mean(plain), np.mean(adjusted)], [0, 0.5], atol=0.08)


def test_each_marker_is_fitted_and_scaled_on_the_recordings_that_have_every_value(store):
    store["index"][:20, 0, 1] = np.nan
    store = with_covariates(store, age=np.where(np.arange(300) >= 290, np.nan, store["age"]))
    found = regress(store, outcome="score", markers="index", adjust="age")
    assert list(found["left_out"]) == [10, 30, 10]
    assert "Excluded 10 recordings: age is missing" in found.attrs["notes"]
    part = regress(
        store.isel(recording=slice(20, 290)), outcome="score", markers="index.1", adjust="age"
    )
    assert found["coefficient"][1] == pytest.approx(part["coefficient"].item())
    assert found["deviation"][1] == pytest.approx(store["index"][20:290, 0, 1].std(ddof=1).item())


def test_shares_that_add_up_are_named_as_collinear_and_change_nothing(store):
    shares = np.float32(100 * np.random.default_rng(0).dirichlet([2, 3, 4], 300))
    store = store.assign_coords(band=list("abc")).assign(power=(("recording", "band"), shares))
    found = regress(store, outcome="score", markers="index,power.c", adjust="power")
    fewer = regress(store, outcome="score", markers="index,power.c", adjust="power.[ab]")
    assert "power.c is collinear with power.a, power.b" in found.attrs["notes"]
    assert "no estimate for power.c: the marker is collinear" in fewer.attrs["notes"]
    assert_allclose(found["p_corrected"], fewer["p_corrected"])
    assert list(found["coefficient"].isnull()) == [False, False, False, True]


def test_a_marker_that_separates_the_outcome_has_no_estimate_and_the_rest_do(store):
    found = regress(store, outcome="index.0 > 1", markers="index.[12]")
    store["index"][:, 0, 1] = np.maximum(store["index"][:, 0, 0], 1)
    again = regress(store, outcome="index.0 > 1", markers="index.[12]")
    assert "no estimate for index.1: there is perfect separation" in again.attrs["notes"]
    assert_allclose(again["coefficient"], [np.nan, found["coefficient"][1]])


def test_a_category_without_a_case_is_left_out_by_name(store):
    store = with_covariates(store, y=(store["score"] > 1) & (store["site"] != 3))
    found = regress(store, outcome="y", markers="index", adjust="site")
    assert "same outcome where site is 3" in found.attrs["notes"]
    part = regress(store, outcome="y", markers="index", adjust="site", where="site != 3")
    assert_allclose(found["coefficient"], part["coefficient"])


@pytest.mark.parametrize("wild", [1e5, -1e5])
@pytest.mark.parametrize("outcome", ["score > 2", "score <= 2"])
def test_one_wild_value_is_no_separation(store, wild, outcome):
    store["index"][np.flatnonzero(store["score"] > 2)[0], 0, 0] = wild
    assert np.isfinite(regress(store, outcome=outcome, markers="index.0")["p_value"].item())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": ""}, "Name the outcome.*case, score"),
        ({"outcome": "score", "adjust": "score"}, "score is the outcome"),
        ({"outcome": "case", "adjust": "copy"}, "Perfect separation: copy"),
        (
            {"outcome": "age > 60", "adjust": "years"},
            "adjust='years' alone: there is perfect separation",
        ),
        ({"outcome": "age", "markers": "years"}, "fits the outcome exactly"),
        ({"outcome": "score", "adjust": "index"}, "also a covariate"),
        ({"outcome": "score", "adjust": "words"}, "too many to adjust for"),
        ({"outcome": "score", "adjust": "words", "continuous": "words"}, "is text"),
        ({"outcome": "site", "categorical": "site"}, "give a condition"),
        ({"outcome": "site", "where": "site == 1"}, "must vary"),
        ({"outcome": "score", "where": "recording_number < 4"}, "fewer than 5 participants"),
    ],
)
def test_a_model_that_cannot_be_fitted_says_why(store, options, message):
    store = with_covariates(store, recording_number=range(300))
    words = [f"{age:.2f} y" for age in store["age"].values]
    store = with_covariates(store, copy=store["case"], years=2 * store["age"], words=words)
    with pytest.raises(InputError, match=message):
        regress(store, **{"markers": "index"} | options)


@pytest.mark.parametrize(("yes", "no"), [("case", "control"), (1, 2)])
def test_an_outcome_whose_later_value_is_the_healthy_one_is_pointed_out(yes, no):
    store = null_cohort(0, 60, 3, "normal")
    store = with_covariates(store, y=np.where(store["score"] > 1, yes, no))
    found = regress(store, outcome="y", markers="index")
    assert f"Warning: The model gives the odds of y == {no}." in found.notes
    reverse = regress(store, outcome=found.notes.split("'")[1], markers="index")
    assert_allclose(reverse["coefficient"], -found["coefficient"])
    assert "gives the odds" not in reverse.notes


def test_answers_that_are_neither_yes_nor_no_are_named():
    store = null_cohort(0, 60, 3, "normal")
    store = with_covariates(store, y=np.resize([1, 2, 1, 2, 9], 90))
    for found in (
        regress(store, outcome="y == 1", markers="index"),
        describe(store, by="y == 1", variables="age"),
    ):
        assert (
            "y != 1 combines the values 2, 9"
        ) in found.notes and "Warning: y is 9 in 18" in found.notes
    assert "such as 'y == 1'" in regress(store, outcome="y", markers="index").notes


def test_the_cause_of_an_unusable_outcome_is_named():
    store = null_cohort(0, 60, 3, "normal")
    store = with_covariates(store, y=["<5", *map(str, range(5, 94))])
    with pytest.raises(InputError, match="is read as text and not as numbers because of <5"):
        regress(store, outcome="y", markers="index")
    with pytest.raises(InputError, match=r"No recording remains.*age > 600"):
        regress(store, outcome="score", markers="index", where="age > 600")


def test_a_markers_gaps_that_leave_a_category_without_a_case_are_no_separation():
    store = null_cohort(0, 60, 3, "normal")
    rare, y = np.arange(90) < 10, store["score"].values > 1
    store = with_covariates(store, y=y, race=np.where(rare, "b", "a"))
    store["index"].values[rare & y, 0, 0] = np.nan
    found = regress(store, outcome="y", markers="index", adjust="race")
    alone = regress(store, outcome="y", markers="index.0", where="race == a")
    assert found["coefficient"][0] == pytest.approx(alone["coefficient"].item())
    assert list(found["left_out"]) == [10, 0, 0] and "Among the recordings" in found.notes


def test_an_estimate_that_a_few_people_decide_gets_a_warning():
    store = null_cohort(0, 60, 3, "normal")
    store["index"][:2, 0, 1] = [15, 20]
    notes = regress(store, outcome="score", markers="index").notes
    assert "dominate the estimate for index.1, so" in notes
