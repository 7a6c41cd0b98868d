"""Groups from covariates, matching, and the comparison of markers."""

from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from devtools.null_cohorts import null_cohort
from rqagpu import InputError, RqaWarning
from rqagpu.cohort import compare, matching, statistics
from rqagpu.cohort.groups import eligible, split
from rqagpu.cohort.matching import match_groups
from rqagpu.cohort.stores import check_comparable
from rqagpu.cohort.terminal import as_text
from tests.cohort.builders import noise
from tests.markers.builders import cohort

ONE = "state_markers.S1.r"


def constant(values, **others):
    """A cohort in which every marker of a recording has the same value."""
    return cohort(np.outer(values, np.ones(16)), **others)


@pytest.fixture
def store():
    return constant(
        np.arange(6),
        mh_s1=[40, 50, 80, nan, 30, 90],
        sex=["F", "m", "", "f", "M", "F"],
        site=["a", "b", "c", "a", "b", "c"],
        bmi=np.float32([24.9, 30, 30, 30, 30, 24.9]),
    )


def members(store, by, where=()):
    labels = split(store, by, eligible(store, where, []), []).labels
    return [[int(name[-1]) for name in labels.index[labels == side]] for side in (False, True)]


@pytest.mark.parametrize(
    ("by", "expected"),
    [
        ("mh_s1 < 50", [[1, 2, 5], [0, 4]]),
        (" MH_S1≤5e1 ", [[2, 5], [0, 1, 4]]),
        ("mh_s1 != 50", [[1], [0, 2, 4, 5]]),
        ("mh_s1>=80", [[0, 1, 4], [2, 5]]),
        ("sex", [[0, 3, 5], [1, 4]]),
        ("sex != 'f'", [[0, 3, 5], [1, 4]]),
        ("site = B", [[0, 2, 3, 5], [1, 4]]),
        ("bmi == 24.9", [[1, 2, 3, 4], [0, 5]]),
    ],
)
def test_a_missing_covariate_is_in_neither_group(store, by, expected):
    assert members(store, by) == expected


def test_where_keeps_only_those_known_to_meet_every_condition(store):
    assert members(store, "site", ["site != c", "mh_s1 != 50"]) == [[0], [4]]


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("mhi < 50", "no covariate 'mhi'; choose from mh_s1, sex, site, bmi"),
        (None, "Define the groups"),
        ("site", "site == a has 2"),
        ("mh_s1", "has 30, 40, 50, 80, 90; give a condition"),
        ("mh_s1 < 5", "leaves a group empty, as mh_s1 has 30, 40, 50, 80, 90"),
        ("mh_s1 < fifty", "'fifty' is not a number"),
        ("mh_s1 < nan", "'nan' is not a number"),
        ("mh_s1 < 25 + 25", "is not a number"),
        ("30 < mh_s1 < 50", "not a single condition"),
        ("mh_s1 =< 50", "not a single condition"),
        ("site < b", "is text"),
        ("site == d", "one of a, b, c"),
    ],
)
def test_a_wrong_grouping_is_told_what_there_is(store, by, message):
    with pytest.raises(InputError, match=message):
        compare(store, by=by, markers=ONE)


def matched(store, names, caliper=None):
    groups = split(store, "low", eligible(store, (), []), [])
    pairs = match_groups(store, groups, names, caliper, [])
    return sorted((int(one[-1]), int(two[-1])) for one, two in zip(*pairs, strict=True))


def test_matching_is_exact_on_sex_and_best_overall_on_age():
    # Taken in turn, 50 would have 51 and leave 52 with 47.
    store = constant(
        np.arange(8),
        low=[1, 1, 1, 0, 0, 0, 0, 0],
        sex=[1, 1, 2, 1, 1, 2, 1, 2],
        age=[50, 52, 70, 51, 47, 20, 70, nan],
    )
    assert matched(store, ["age", "sex"]) == [(3, 1), (4, 0), (5, 2)]
    assert matched(store, ["age", "sex"], caliper=0.5) == [(3, 1), (4, 0)]
    with pytest.raises(InputError, match="match on fewer"):
        matched(store, ["low"])


def test_a_person_is_matched_once():
    store = constant(np.arange(5), person=[0, 0, 1, 2, 3], low=[1, 1, 0, 0, 0], age=[5, 6, 5, 6, 9])
    assert matched(store, ["age"]) == [(2, 0)]


def test_two_groups_get_welchs_t_mann_whitney_and_hedges_g():
    first, second = [1, 2, 3], [2.5, 4, 5.5, 7, 8.5]
    store = constant([*first, *second, nan], low=[0] * 3 + [1] * 6)
    found = compare(store, by="low", markers=[ONE, "state_markers.S2.r"]).sel(marker=ONE)
    welch = stats.ttest_ind(second, first, equal_var=False)
    assert (found["count_first"], found["count_second"], found["difference"]) == (3, 5, 3.5)
    assert_allclose(
        [found["difference_low"], found["difference_high"]], welch.confidence_interval()
    )
    assert_allclose([found["p_t"], found["p_t_corrected"]], [welch.pvalue, 2 * welch.pvalue])
    assert found["p_rank"] == pytest.approx(4 / 56)
    # The sums of squares are 2 and 22.5, and Hedges' factor for 6 degrees of freedom is 0.8686.
    d = 3.5 / np.sqrt(24.5 / 6)
    assert found["effect_size"] == pytest.approx(0.8686 * d, rel=1e-4)
    limits = np.array([found["effect_size_low"], found["effect_size_high"]]) * np.sqrt(15 / 8)
    assert_allclose(stats.nct.cdf(d * np.sqrt(15 / 8), 6, limits), [0.975, 0.025])


BEFORE, AFTER = np.array([10, 12, 9, 14, 11.0]), np.array([13, 11, 13, 14, 13.0])


def check_paired(found):
    found = found.sel(marker=ONE)
    assert (found["increased"], found["decreased"], found["unchanged"]) == (3, 1, 1)
    test = stats.ttest_rel(AFTER, BEFORE)
    assert_allclose([found["difference"], found["p_t"]], [1.6, test.pvalue])
    assert_allclose([found["difference_low"], found["difference_high"]], test.confidence_interval())
    assert found["p_rank"] == pytest.approx(stats.wilcoxon(AFTER, BEFORE).pvalue)
    assert found["effect_size"] == pytest.approx(0.7979 * 1.6 / np.sqrt(4.3), rel=1e-4)
    assert_array_equal(found["value_second"] - found["value_first"], AFTER - BEFORE)


def test_nights_are_paired_by_person_within_a_store():
    person = [0, 1, 2, 3, 4, 9, 4, 3, 2, 1, 0]
    store = constant([*BEFORE, 99, *AFTER[::-1]], person=person, visit=[1] * 6 + [2] * 5)
    found = compare(store, by="visit", paired=True, markers=ONE)
    check_paired(found)
    assert "Excluded 1 participant" in found.attrs["notes"]
    with pytest.raises(InputError, match=r"5 participants.*paired=True"):
        compare(store, by="visit", markers=ONE)


def test_nights_are_paired_by_person_across_two_stores():
    first, second = (
        constant(BEFORE, person=range(5)),
        constant(AFTER[::-1], person=range(4, -1, -1)),
    )
    check_paired(compare(first, second, paired=True, markers=ONE))
    with pytest.raises(InputError, match="No participant has a night in both"):
        compare(first, constant(AFTER, person=range(5, 10)), paired=True, markers=ONE)
    first.attrs = {"analyses": ["markers"], "markers.states": 4}
    second.attrs = {"analyses": ["markers"], "markers.states": 5}
    with pytest.raises(InputError, match=r"markers\.states, 4 and 5"):
        compare(first, second, paired=True, markers=ONE)


def test_matched_groups_are_tested_as_pairs():
    age = [20, 30, 40, 50, 60]
    store = constant([*BEFORE, *AFTER[::-1]], low=[0] * 5 + [1] * 5, age=age + age[::-1])
    check_paired(compare(store, by="low", match="age", markers=ONE))


def test_two_nights_of_one_person_count_once_in_a_group():
    store = constant([1, 3, 4, 6, 7, 8, 9], person=[0, 0, 1, 2, 3, 4, 5], low=[0] * 4 + [1] * 3)
    found = compare(store, by="low", markers=ONE).squeeze()
    assert (found["count_first"], found["mean_first"]) == (3, 4)


def test_states_are_compared_with_each_other_within_the_night():
    values = np.random.default_rng(0).normal(size=(10, 16)) + np.repeat([0, 10, 20, 30], 4)
    found = compare(cohort(values), within="state_markers")
    assert found.sizes["marker"] == 24
    one = found.sel(marker="state_markers.S4-S2.f_r")
    assert one["difference"] == pytest.approx((values[:, 14] - values[:, 6]).mean())
    assert one["p_rank_corrected"] == pytest.approx(24 * 2 / 2**10)


@pytest.mark.parametrize(
    ("method", "expected"),
    [("bonferroni", [0.12, 0.03, 0.09]), ("holm", [0.06, 0.03, 0.06]), ("fdr", [0.04, 0.03, 0.04])],
)
def test_corrections_count_only_the_tests_that_were_made(method, expected):
    found = statistics.corrected(np.array([nan, 0.04, 0.01, 0.03]), method)
    assert_allclose(found, [nan, *expected])
    assert np.isnan(statistics.corrected(np.array([nan]), method)).all()


@pytest.mark.parametrize("paired", [False, True])
def test_a_marker_that_never_varies_has_no_test(paired):
    store = constant([5] * 8, person=np.arange(8) % (4 if paired else 8), low=[0] * 4 + [1] * 4)
    found = compare(store, by="low", paired=paired, markers=ONE).squeeze()
    assert found["difference"] == 0
    assert found[["p_t", "p_rank", "effect_size"]].to_dataarray().isnull().all()


def test_two_pairs_have_neither_an_effect_size_nor_limits_for_it():
    found = statistics.paired(np.array([1.0, 2, nan]), np.array([3.0, 5, 4]), 0.95)
    assert found["difference"] == 2.5
    assert not [name for name in found if name.startswith("effect_size")]


def test_too_few_people_and_unknown_markers_are_told_what_there_is(store):
    with pytest.raises(InputError, match=r"3 in mh_s1 >= 50 and 2 in mh_s1 < 50.*mh_s1 is missing"):
        compare(store, by="mh_s1 < 50", markers=ONE)
    with pytest.raises(
        InputError, match=r"no marker 'state_markers\.S9'; choose from state_markers\."
    ):
        compare(store, by="sex", markers="state_markers.S9")


def test_a_condition_holds_in_both_of_two_unpaired_stores():
    age = [60, 60, 60, 20]
    first = constant([1, 2, 3, 50], person=range(4), age=age)
    second = constant([4, 5, 6, 90], person=range(4, 8), age=age)
    found = compare(first, second, where="age > 40", markers=ONE).squeeze()
    assert (found["mean_first"], found["mean_second"]) == (2, 5)


def test_a_condition_on_the_first_of_two_paired_stores_chooses_the_people():
    first = constant([1, 2, 3, 50], person=range(4), age=[60, 60, 60, 20])
    second = constant([4, 6, 8, 90], person=range(4))
    found = compare(first, second, paired=True, where="age > 40", markers=ONE).squeeze()
    assert (found["mean_first"], found["mean_second"]) == (2, 6)


def test_histograms_with_other_bins_are_not_compared():
    first, second = (
        constant(BEFORE).assign_attrs(
            {"analyses": ["autocorrelation"], "autocorrelation.bin_width": width}
        )
        for width in (4, 8)
    )
    with pytest.raises(InputError, match="bin_width, 4 and 8"):
        compare(first, second, paired=True, markers=ONE)


def test_the_rank_test_of_a_mostly_zero_marker_is_near_the_exact_one():
    values = np.r_[5.0, 4, 0, 1, 2, np.zeros(35)]
    ranks = stats.rankdata(values)
    gaps = [abs(sum(chosen) - 3 * ranks.mean()) for chosen in combinations(ranks, 3)]
    exact = np.mean(np.array(gaps) >= abs(ranks[:3].sum() - 3 * ranks.mean()))
    assert stats.mannwhitneyu(values[:3], values[3:]).pvalue < exact / 5
    assert 0.7 * exact < statistics.rank_test(values[:3], values[3:]) < 1.5 * exact
    two_valued = np.r_[1.0, 1, 0, 1, np.zeros(30)]
    fisher = stats.fisher_exact([[2, 1], [1, 30]]).pvalue
    assert statistics.rank_test(two_valued[:3], two_valued[3:]) == pytest.approx(fisher)


@pytest.mark.slow
def test_the_rank_test_leads_and_holds_its_level_where_welchs_does_not():
    found = compare(null_cohort(0, 300, 600), by="case", markers="index")
    assert 0.03 < (found["p_rank"] < 0.05).mean() < 0.07 and (found["p_rank"] < 0.005).sum() <= 7
    assert (found["p_t"] < 0.005).sum() > 15
    text = as_text(found)
    assert text.startswith("Warning: The groups are very unequal")
    assert text.index("p, rank test") < text.index("p, t test")
    assert "Warning" not in as_text(
        compare(null_cohort(0, 300, 5, "normal"), by="case", markers="index")
    )


def test_the_change_in_one_part_is_tested_against_the_change_in_another():
    before, after = noise(9), noise(9, seed=1) + np.repeat([0, 3, 0, 0], 4)
    first, second = (cohort(values, person=range(9)) for values in (before, after))
    found = compare(first, second, paired=True, within="state_markers.S[12].r").squeeze()
    changes = after - before
    expected = stats.ttest_rel(changes[:, 4], changes[:, 0])
    assert found["marker"] == "state_markers.S2-S1.r"
    assert found["p_t"] == pytest.approx(expected.pvalue)
    assert found["difference"] == pytest.approx((changes[:, 4] - changes[:, 0]).mean())


def test_stores_whose_band_power_excludes_other_artefacts_are_not_comparable():
    def made_with(exclude):
        options = {"recurrence.artefacts": False, "features.exclude": exclude}
        analyses = ["recurrence", "markers", "features", "band_power"]
        return xr.Dataset(attrs=options | {"analyses": analyses, "rqagpu_format": 2})

    # An analysis applies its own `exclude` even where the recurrence analysis flags nothing.
    check_comparable(made_with("none"), made_with("markers"))
    with pytest.raises(InputError, match=r"features\.exclude, none and saturated"):
        check_comparable(made_with("none"), made_with("saturated"))


@pytest.fixture
def sites():
    store = null_cohort(0, 90, 2, "normal").isel(recording=slice(90))
    store["index"][:, 0, 0] += 1.5 * (store["site"] == 3)
    store["index"][0, 0, 1] = np.nan
    return store


def test_three_groups_get_an_overall_test_and_pairs_corrected_over_all_markers(sites):
    found = compare(sites, by="site", markers="index")
    assert found["group"].values.tolist() == ["site == 1", "site == 2", "site == 3"]
    for number in (0, 1):
        values, one = sites["index"][:, 0, number].dropna("recording"), found.isel(marker=number)
        groups = [values[values["site"] == site].values for site in (1, 2, 3)]
        sizes, means = np.array([[len(x), x.mean()] for x in groups]).T
        np.testing.assert_allclose([one["count"], one["mean"]], [sizes, means])
        assert one["p_rank_corrected"] == pytest.approx(min(1, 2 * stats.kruskal(*groups).pvalue))
        # Welch 1951, for three groups.
        weights = sizes / [x.var(ddof=1) for x in groups]
        spread = ((1 - weights / weights.sum()) ** 2 / (sizes - 1)).sum()
        f = weights @ (means - np.average(means, weights=weights)) ** 2 / (2 + spread / 2)
        assert one["p_anova"] == pytest.approx(stats.f.sf(f, 2, 8 / 3 / spread))
    pair = found.sel(pair="site == 3 minus site == 1")
    two = compare(sites, by="site", where="site != 2", markers="index")
    for name in ("difference", "effect_size_low"):
        np.testing.assert_allclose(pair[name], two[name])
    np.testing.assert_allclose(pair["p_pair_rank_corrected"], np.minimum(1, 6 * two["p_rank"]))
    own = found["value"].where(found["subject_group"] == "site == 2").mean("subject")
    np.testing.assert_allclose(own, found["mean"].sel(group="site == 2"))
    for result in (found, two):
        header = next(x for x in as_text(result).splitlines() if x.startswith("Marker"))
        assert "site == 1" in header
        assert "site == 3" in header


def test_welchs_f_is_withheld_for_a_skewed_marker_with_a_small_group():
    store = null_cohort(0, 300, 1)
    store.coords["three"] = xr.where(store["case"] == 1, 2, store["site"] == 1)
    found = compare(store, by="three", markers="index")
    assert found["p_anova"].isnull() and found["p_rank"].notnull()
    assert "The F test is not given" in found.notes


def test_one_value_above_zero_in_a_small_group_is_not_overwhelming_evidence():
    # The chance that it falls in the small group is 3 in 203, and Kruskal-Wallis says 1e-14.
    groups = [np.zeros(100), np.zeros(100), np.array([0, 0, 1.0])]
    assert statistics.overall(groups)["p_rank"] == pytest.approx(3 * 3 / 203)


def test_groups_that_are_too_small_paired_or_not_independent_are_refused(sites):
    with pytest.raises(InputError, match=r"need two groups.*site != 3"):
        compare(sites, by="site", match="age", markers="index")
    sites["site"].values[0] = 4
    with pytest.raises(InputError, match=r"site == 4 has 1.*site != 4"):
        compare(sites, by="site", markers="index")
    sites["site"].values[:3] = 1, 2, 3
    sites["person"][:3] = "same"
    with pytest.raises(InputError, match="same, have nights in several groups"):
        compare(sites, by="site", markers="index")


def test_a_seeded_draw_of_matched_pairs_is_among_those_that_compare_makes(sites):
    options = {"by": "score > 2", "match": "age,site"}
    everyone = set(compare(sites, markers="index", **options)["subject"].values)
    drawn = [matching.matched(sites, pairs=5, seed=seed, **options) for seed in (0, 0, 1)]
    assert drawn[0].identical(drawn[1])
    assert set(drawn[0]["recording"].values) != set(drawn[2]["recording"].values)
    kept = {"match": "matched_pair", "categorical": "matched_pair", "markers": "index"}
    again = set(compare(drawn[0], by="score > 2", **kept)["subject"].values)
    assert len(again) == 5
    assert again < everyone
    with pytest.warns(RqaWarning, match=f"Only {len(everyone)} of the 80 pairs"):
        matching.matched(sites, pairs=80, **options)
