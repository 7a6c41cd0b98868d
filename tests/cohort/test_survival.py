"""Cox models and Kaplan-Meier curves.

The figures of R are from R 4.2.2 with survival 3.5-3. `table().to_csv("table.csv")` wrote their
input, and for each case R ran, with or without `strata(site)` and on all rows or the first 80:

    fit <- coxph(Surv(days, vital == 0) ~ scale(x) + age + strata(site), rows, cluster = person)
    c(exp(coef(fit))[1], sqrt(fit$var[1, 1]), sqrt(fit$naive.var[1, 1]))

Of the same model without `cluster` are `cox.zph(fit)$table[1, "p"]`, and the chi-square of
`anova(update(fit, . ~ . - scale(x)), fit)`. The robust test of proportional hazards is from the
score residuals of a term that changes with time. Here `z` is `scale(x)`, and `days` is raised by 1:

    km <- survfit(Surv(days, died) ~ 1, rows)
    parts <- survSplit(Surv(days, died) ~ ., rows, cut = unique(rows$days[rows$died]))
    parts$drift <- parts$z * stepfun(km$time, c(0, 1 - km$surv), right = TRUE)(parts$days)
    wider <- coxph(Surv(tstart, days, died) ~ drift + z + age + strata(site), parts,
                   init = c(0, coef(fit)), iter.max = 0)
    u <- resid(wider, "score", collapse = parts$person) %*% wider$var[, 1]
    pchisq(sum(u)^2 / sum(u^2), 1, lower.tail = FALSE)
"""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

from devtools.null_cohorts import null_cohort
from rqagpu import InputError, plot
from rqagpu.cohort import regress


def table(people=80, again=40):
    """Times in whole units, so most are tied. Someone is censored before the first event."""
    # NumPy promises that this generator's numbers never change.
    random = np.random.RandomState(0)
    person = np.r_[:people, :again]
    x = random.normal(size=people)[person] + 0.5 * random.normal(size=len(person))
    age, site = random.normal(60, 8, people), random.randint(1, 4, people)
    death = random.exponential(8 * np.exp(-0.6 * x[:people] - 0.03 * (age - 60)) / site)
    last = random.uniform(0, 15, people)
    days, vital = np.ceil(np.minimum(death, last)), (death > last).astype(float)
    days[0], vital[0] = 0, 1
    columns = {"age": age, "site": site, "days": days, "vital": vital}
    return pd.DataFrame({"person": person, "x": x} | {k: v[person] for k, v in columns.items()})


def store_of(rows):
    covariates = rows.drop(columns=["person", "x"]).astype(float)
    return xr.Dataset(
        {
            "x": (("recording", "channel"), rows[["x"]].to_numpy()),
            "person": ("recording", [f"p{one}" for one in rows["person"]]),
        },
        {"recording": [f"n{row:04}" for row in range(len(rows))], "channel": ["C4"]}
        | {name: ("recording", column.to_numpy()) for name, column in covariates.items()},
    )


def cox(rows, **options):
    usual = {"outcome": "days", "event": "vital == 0", "markers": "x", "adjust": "age"}
    return regress(store_of(rows), **usual | options).squeeze("marker")


@pytest.mark.parametrize(
    ("nights", "strata", "expected"),
    [
        (120, "", [1.8810074, 0.11809297, 0.11876277]),
        (120, "site", [1.9080552, 0.11172474, 0.11982812]),
        (80, "", [1.917705, 0.11832164, 0.14533298, 20.0511]),
        (80, "site", [1.9013853, 0.12644489, 0.14310651, 19.900303]),
    ],
)
def test_hazard_ratios_errors_and_p_values_equal_those_of_r(nights, strata, expected):
    found = cox(table()[:nights], strata=strata)
    ratio, sandwich, modelled, *tests = expected
    names = ["hazard_ratio", "sandwich_error", "model_error"]
    assert_allclose([found[name] for name in names], [ratio, sandwich, modelled], rtol=1e-6)
    if tests:
        error = max(sandwich, modelled)
        assert found["hazard_ratio_low"] == pytest.approx(ratio / np.exp(1.959964 * error), 1e-5)
        least = min((np.log(ratio) / error) ** 2, tests[0] * (modelled / error) ** 2)
        assert found["p_value"] == pytest.approx(stats.chi2.sf(least, 1), rel=1e-4)


@pytest.mark.parametrize(
    ("nights", "strata", "of_cox_zph", "robust"),
    [
        (120, "", 0.00638262, 0.00695529),
        (120, "site", 0.01230167, 0.0118708),
        (80, "", 0.02260332, 0.0059059),
        (80, "site", 0.0173963, 0.00808967),
    ],
)
def test_the_tests_of_proportional_hazards_equal_those_of_r(nights, strata, of_cox_zph, robust):
    found = cox(table()[:nights], strata=strata)
    assert found["p_proportional_model"] == pytest.approx(of_cox_zph, rel=1e-5)
    assert found["p_proportional"] == pytest.approx(robust, rel=1e-5)


def test_one_extreme_value_does_not_reject_proportional_hazards():
    found = regress(
        null_cohort(8, 600, 100), outcome="days", event="died == 1", markers="index.38",
        adjust="age", strata="site",
    )  # fmt: skip
    assert found["p_proportional_model"] < 1e-4 and found["p_proportional"] > 0.1


def test_a_time_that_only_the_events_have_is_warned_of():
    rows = table(80, 0)
    assert "biased" not in cox(rows.assign(days=rows["days"].where(rows.index > 9))).notes
    found = cox(rows.assign(days=rows["days"].where(rows["vital"] == 0)))
    assert f"Warning: days is missing in {rows['vital'].sum():.0f} of" in found.notes


def test_a_copy_of_every_night_adds_no_evidence():
    rows = table(300, 0)
    rows["days"] += np.linspace(0, 0.5, 300)
    once, twice = cox(rows), cox(pd.concat([rows, rows]))
    for name in ("coefficient", "standard_error", "p_proportional", "events"):
        assert twice[name] == pytest.approx(once[name].item(), rel=0.05)
    assert "300 of the participants have the same days" in twice.notes
    assert "the same days" not in once.notes


def test_missing_values_and_a_category_without_events_leave_the_model_of_the_rest():
    rows = table(200, 0)
    rows["spared"] = (rows["vital"] == 1) & (rows.index % 3 == 0)
    rows.loc[1, "x"] = rows.loc[2, "days"] = rows.loc[4, "vital"] = rows.loc[5, "site"] = np.nan
    found = cox(rows, adjust="age,spared", strata="site")
    rest = rows.dropna().query("not spared")
    model = PHReg(rest.days, rest[["x", "age"]], 1 - rest.vital, strata=rest.site, ties="efron")
    assert found["coefficient"] / found["deviation"] == pytest.approx(model.fit().params[0], 1e-5)
    assert (found["left_out"], found["events"]) == (4, (rest.vital == 0).sum())
    assert "Warning: There is no event where spared is 1" in found.notes


def test_a_hazard_ratio_that_fades_is_warned_of():
    rows = table(400, 0)
    assert "is violated" not in cox(rows, strata="site").notes
    late = rows["days"] > 2
    rows.loc[late, "x"] = rows.loc[late, "x"].mean() * 2 - rows.loc[late, "x"]
    assert "assumption is violated for x" in cox(rows, strata="site").notes


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"event": "vital"}, "must be a condition"),
        ({}, {"event": "vital == 2"}, "No participant had the event"),
        ({}, {"outcome": "days > 3"}, "must be a number"),
        ({}, {"event": None, "strata": "site"}, "is for Cox models"),
        ({}, {"strata": "vital"}, "vital is part of the outcome"),
        ({}, {"adjust": "age,vital"}, "vital is part of the outcome"),
        ({}, {"strata": "age"}, "80 strata"),
        ({"days": lambda t: t.days - 1}, {}, "negative in 1 recording"),
        ({"vital": lambda t: t.index > 1}, {}, "fewer than 3 participants had the event"),
        ({"x": lambda t: t.site}, {"strata": "site"}, "collinear"),
        ({"x": lambda t: t.vital}, {}, "infinite"),
        ({"x": lambda t: t.days == 0}, {}, "infinite or undefined"),
        ({"days": lambda t: t.x.rank()}, {}, "infinite"),
    ],
)
def test_what_has_no_hazard_ratio_is_refused(change, options, message):
    with pytest.raises(InputError, match=message):
        cox(table(80, 0).assign(**change), **options)


@pytest.mark.parametrize(
    ("name", "warned"),
    [("censdate", True), ("fu_years", True), ("time_to_sleep", False), ("survey", False)],
)
def test_an_outcome_named_like_a_follow_up_time_asks_for_its_event(name, warned):
    store = store_of(table().rename(columns={"days": name}))
    assert ("follow-up time" in regress(store, outcome=name, markers="x").notes) == warned
    assert "follow-up" not in regress(store, outcome=name, markers="x", continuous=name).notes


def test_the_curves_and_the_numbers_at_risk_are_those_of_each_persons_first_night():
    result = cox(table())
    ax = plot.survival(result, ax=Figure().add_subplot())
    rows, counts = table()[:80], ax.figure.axes[1].texts
    curves = [line for line in ax.lines if line.get_drawstyle() == "steps-post"]
    assert len(curves) == 4
    for number, own in rows.groupby(pd.qcut(rows["x"], 4, labels=False)):
        expected, drawn = SurvfuncRight(own.days, 1 - own.vital), dict(curves[number].get_xydata())
        assert_allclose([drawn[time] for time in expected.surv_times], 100 * expected.surv_prob)
        at_risk = [int(x.get_text()) for x in counts if x.get_position()[1] == number]
        assert at_risk == [(own.days >= time).sum() for time in ax.get_xticks()]
    assert plot.effects(result, ax=Figure().add_subplot()).get_xscale() == "log"


def test_an_interval_that_is_cut_short_ends_in_an_arrow():
    result = cox(table())
    for high, arrows in ((3.0, 0), (1e9, 1)):
        ax = plot.effects(result.assign(hazard_ratio_high=high), ax=Figure().add_subplot())
        assert [line.get_marker() for line in ax.lines].count(">") == arrows
