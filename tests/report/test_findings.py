import numpy as np
import pytest
import xarray as xr

from rqagpu.report.findings import of_result

MARKERS = ["stage_mean.W.r", "stage_mean.N2.r", "stage_mean.N3.r"]
COMMON = {
    "channel": "C4", "notes": "", "correction": "holm", "confidence": 0.95,
    "first_group": "controls", "second_group": "cases",
}  # fmt: skip


def result(kind, values, estimate, **attrs):
    centre = np.array(values[estimate])
    values = values | {f"{estimate}_low": centre - 0.5, f"{estimate}_high": centre + 0.5}
    variables = {name: ("marker", own) for name, own in values.items()}
    return xr.Dataset(variables, {"marker": MARKERS}, COMMON | attrs | {"kind": kind})


def comparison(corrected, **attrs):
    values = {"effect_size": [3, -2, 1], "difference": [3, -2, 1], "p_rank": [0.001] * 3}
    return result("comparison", values | {"p_rank_corrected": corrected}, "effect_size", **attrs)


@pytest.mark.parametrize(
    ("corrected", "words"),
    [
        ([0.05, 0.3, 1], "None of 3 markers differed significantly by the rank test (smallest"),
        ([0.2, 0.04, 0.01], "2 of 3 markers differed"),
        ([0.2, 0.04, 0.01], "N2 was lower in cases (Hedges' g = -2.00 [95% CI -2.50, -1.50],"),
        ([np.nan, 0.3, np.nan], "Not significant for the one marker tested, %R in N2 (p = 0.3)"),
        ([np.nan] * 3, "No marker could be tested."),
    ],
)  # fmt: skip
def test_only_corrected_p_values_make_a_finding(corrected, words):
    assert words in of_result(comparison(corrected), "C4").answer


def test_a_finding_says_on_which_recordings_and_channel_it_rests():
    found = of_result(comparison([1, 1, 1], where="age > 50", match="sex"), "C3")
    assert found.subject == "cases versus controls, matched on sex, where age > 50, channel C4"


def test_a_regression_gives_its_own_kind_of_estimate():
    values = {
        "hazard_ratio": [1, 2, 3],
        "p_value": [0.04, 0.002, 0.5],
        "p_corrected": [0.08, 0.006, 0.5],
    }
    made = result(
        "regress", values, "hazard_ratio", model="Cox", outcome="days", event="dead == 1", adjust=""
    )
    subject, answer = of_result(made, "C4")
    assert subject == "Association with the time to dead = 1, unadjusted"
    stratified = of_result(made.assign_attrs(strata="site,sex"), "C4")
    assert stratified.subject.endswith("unadjusted, stratified by site and sex")
    assert answer.startswith("1 of 3 markers was significantly associated")
    assert "%R in N2 (hazard ratio 2.00 [95% CI 1.50, 2.50] per SD, corrected p = 0.006)" in answer


@pytest.mark.parametrize(
    ("permutations", "p", "words"),
    [
        (0, np.nan, "not tested"),
        (39, 0.025, "too few permutations"),
        (999, 0.03, "not significantly better"),
        (999, 0.01, "not corrected for the 2 sets"),
    ],
)
def test_an_accuracy_is_given_with_what_its_test_can_show(permutations, p, words):
    values = {"nested_accuracy": ("marker_set", [80, 60]), "p_value": ("marker_set", [p, 0.4])}
    attrs = COMMON | {"kind": "classification", "permutations": permutations}
    assert words in of_result(xr.Dataset(values, {"marker_set": ["a", "b"]}, attrs), "C4").answer
