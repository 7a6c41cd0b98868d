"""Discriminant analysis, the subset search, and the cross-validation around them."""

import numpy as np
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import balanced_accuracy_score, roc_auc_score
from sklearn.model_selection import PredefinedSplit, cross_val_predict

from devtools.null_cohorts import null_cohort
from rqagpu import InputError
from rqagpu.cohort import classify
from rqagpu.cohort.commands.classify import cross_validation
from rqagpu.cohort.commands.classify.discriminant import Search
from rqagpu.cohort.terminal import as_text
from tests.cohort.builders import noise
from tests.markers.builders import cohort

# Eight markers make 256 subsets, which keeps these tests quick.
QUICK = {"markers": "state_markers.S[12]", "permutations": 0, "repeats": 1, "threads": 1}


ONE_STATE = {"markers": "state_markers.S1", "permutations": 0, "repeats": 1, "threads": 1}


def columns(subset):
    return [place for place in range(16) if subset >> place & 1]


def reference():
    return LinearDiscriminantAnalysis(priors=[0.5, 0.5])


def test_scores_are_scikit_learns_for_subsets_of_correlated_markers():
    values = noise(68) @ noise(16, seed=1) + 50
    labels, search = np.arange(68) < 25, Search(16)
    search.fit(values[:60], labels[:60])
    subsets = np.array([1, 2**15, 2**16 - 1, *np.random.default_rng(2).integers(1, 2**16, 30)])
    for subset, scores in zip(subsets, search.scores(values, subsets).T, strict=True):
        chosen = values[:, columns(subset)]
        expected = reference().fit(chosen[:60], labels[:60]).decision_function(chosen)
        assert_allclose(scores / scores.std(), expected / expected.std(), atol=1e-3)


@pytest.mark.parametrize("folds", [None, np.arange(45) % 3])
def test_the_search_finds_what_trying_each_subset_with_scikit_learn_finds(folds):
    labels = np.arange(45) < 17
    values = noise(45, 5) + np.outer(labels, [0.8, 0, 0.5, 0, 0.3])
    accuracy = {}
    for subset in range(1, 32):
        chosen = values[:, columns(subset)]
        if folds is None:
            called = reference().fit(chosen, labels).predict(chosen)
        else:
            called = cross_val_predict(reference(), chosen, labels, cv=PredefinedSplit(folds))
        accuracy[subset] = 100 * balanced_accuracy_score(labels, called)
    best = Search(5).best(values, labels, folds)
    for size in range(1, 6):
        expected = max(value for subset, value in accuracy.items() if subset.bit_count() == size)
        assert best.accuracy[size] == pytest.approx(expected)
        assert accuracy[best.subsets[size]] == pytest.approx(expected)


def test_copied_constant_and_absent_markers_change_no_score():
    good, labels = noise(20, 2), np.arange(20) < 10
    search = Search(6)
    search.fit(np.c_[good, good @ [2, 1], good[:, 0], np.full((20, 2), [0.1, np.nan])], labels)
    scores = search.scores(np.c_[good, good @ [2, 1], good[:, 0], noise(20, 2)], np.array([3, 63]))
    assert_allclose(scores[:, 1], scores[:, 0], atol=1e-4)


def test_a_marker_with_no_spread_in_either_group_separates_them():
    labels = np.arange(6) < 3
    best = Search(9).best(np.c_[noise(6, 8), labels], labels)
    assert best.subsets[1] == 2**8
    assert (best.accuracy[1:] == 100).all()


def test_on_random_labels_nested_accuracy_is_chance_and_the_best_subset_is_far_higher():
    settings = QUICK | {"markers": "state_markers", "permutations": 30}
    found = classify(cohort(noise(68), low=np.arange(68) % 2), "low", **settings).squeeze()
    assert 45 < found["permuted_accuracy"].mean() < 55
    assert found["permuted_best_subset_accuracy"].mean() > 75
    assert found["best_subset_accuracy"] > 75
    assert_array_equal(found["marker_count"], range(3, 17))


@pytest.mark.slow
def test_with_no_difference_p_values_are_spread_evenly():
    settings = QUICK | {"markers": "state_markers.S1", "permutations": 4, "folds": 2, "draws": 1}
    stores = (cohort(noise(40, seed=seed), low=np.arange(40) % 2) for seed in range(30))
    p = [classify(store, "low", **settings)["p_value"].item() for store in stores]
    # Each of 0.2 to 1 is equally likely, but for ties, which raise p.
    assert 0.5 < np.mean(p) < 0.75 and set(p) == {0.2, 0.4, 0.6, 0.8, 1}


def test_a_planted_difference_is_found_with_the_markers_that_carry_it():
    low = np.arange(68) < 30
    values = noise(68)
    values[:, [1, 6]] += 1.8 * low[:, None]
    values[::9, 3] = np.nan
    store = cohort(values, mh_s1=np.where(low, 40, 80))
    found = classify(store, "mh_s1 < 50", **QUICK | {"permutations": 39}).squeeze()
    assert found["nested_accuracy"] > 80 and found["nested_auc"] > 0.88
    assert found["p_value"] == 1 / 40
    assert found["chosen"].idxmax() in ("state_markers.S1.d", "state_markers.S2.f_r")
    assert_array_equal(found["group"], low)
    assert found["nested_auc"] == pytest.approx(roc_auc_score(low, found["score"]))
    expected = 100 * balanced_accuracy_score(low, found["score"] > 0)
    assert found["nested_accuracy"] == pytest.approx(expected)


def test_a_score_owes_nothing_to_the_others_in_its_fold():
    values, low = noise(40), np.arange(40) % 2
    values[0, :4] = np.nan
    before = classify(cohort(values, low=low), "low", **QUICK).squeeze()
    companions = (before["fold"] == before["fold"][0]).values & (np.arange(40) > 0)
    values[companions] = 100 * noise(companions.sum(), seed=1)
    after = classify(cohort(values, low=low), "low", **QUICK).squeeze()
    assert after["score"][0] == before["score"][0]
    assert (after["score"][1:] != before["score"][1:]).all()


def test_two_nights_of_one_person_share_a_fold_and_a_shuffled_label():
    person = np.repeat(np.arange(20), 2)
    store = cohort(noise(20)[person], person=person, low=person % 2)
    found = classify(store, "low", **QUICK | {"repeats": 3})
    assert_array_equal(found["fold"][..., ::2], found["fold"][..., 1::2])
    shuffled = cross_validation.permute(person % 2 == 1, person, np.random.default_rng(0))
    assert_array_equal(shuffled[::2], shuffled[1::2])
    assert shuffled.sum() == 20 and (shuffled != person % 2).any()


def test_matched_pairs_share_a_fold_and_swap_labels_only_with_each_other():
    age = np.r_[np.arange(10) * 5 + 20, np.arange(20) * 2.5 + 20]
    store = cohort(noise(30), low=np.arange(30) < 10, age=age)
    found = classify(store, "low", match="age", **QUICK).squeeze()
    assert_array_equal(found["fold"][:10], found["fold"][10:])
    assert_array_equal(*store["age"].sel(recording=found["recording"]).values.reshape(2, 10))
    labels = found["group"].values == 1
    shuffled = cross_validation.permute(labels, found["block"].values, np.random.default_rng(0))
    assert_array_equal(shuffled[:10], ~shuffled[10:])
    assert (shuffled != labels).any()


def test_neither_threads_nor_the_order_of_recordings_change_the_result():
    store, settings = cohort(noise(20), low=np.arange(20) % 2), QUICK | {"permutations": 6}
    first = classify(store, "low", **settings)
    second = classify(
        store.isel(recording=slice(None, None, -1)), "low", **settings | {"threads": 3}
    )
    xr.testing.assert_identical(first, second)


def test_the_smallest_cohort_runs_and_a_smaller_one_is_counted():
    store = cohort(noise(8), low=np.arange(8) % 2)
    assert np.isfinite(classify(store, "low", **QUICK | {"folds": 2})["score"]).all()
    store["status"][0] = "failed"
    with pytest.raises(InputError, match=r"3 with low == 0 and 4 with low == 1\. Excluded 1 rec"):
        classify(store, "low", **QUICK)


def test_a_set_that_no_recording_has_is_left_out_and_sets_may_differ_in_size():
    store = cohort(noise(12), low=np.arange(12) % 2)
    store["stage_markers"] = store["state_markers"] * np.nan
    sets = ["state_markers.S1", "stage_markers", "state_markers.S2.r,state_markers.S3.r"]
    found = classify(store, "low", **QUICK | {"markers": sets})
    assert list(found["marker_set"].values) == sets[::2]
    assert "No recording has stage_markers" in found.attrs["notes"]
    assert_array_equal(found["nested_accuracy_by_count"].notnull(), [[0, 1, 1], [1, 0, 0]])
    with pytest.raises(InputError, match=r"32 markers.*at most 20"):
        classify(store, "low", markers="state_markers,stage_markers")


@pytest.mark.slow
def test_the_permutation_test_holds_its_level_with_repeated_people_and_rare_cases():
    options = ONE_STATE | {"markers": "index", "permutations": 4, "folds": 2, "draws": 1}
    stores = (null_cohort(seed, 200, 3) for seed in range(40))
    p = np.array([classify(store, "case", **options)["p_value"].item() for store in stores])
    assert 2 <= (p <= 0.2).sum() <= 14


def test_a_set_of_markers_is_tested_against_the_others():
    low = np.arange(120) % 2
    values = noise(120)
    values[:, :4] += 1.2 * low[:, None]
    sets = ["state_markers.S1", "state_markers.S2", "state_markers.S1.*"]
    found = classify(cohort(values, low=low), "low", **ONE_STATE | {"markers": sets, "repeats": 3})
    gaps = found["nested_accuracy"][0] - found["nested_accuracy"]
    np.testing.assert_allclose(found["advantage"], [nan, *gaps[1:]], atol=1e-9)
    assert found["advantage_p"][1] < 0.01 and found["advantage_low"][1] > 0
    assert found["advantage_p"][2] == 1
    assert "ahead of state_markers.S2 at 2 sizes and behind at 0: a one-sided p of 0.25" in as_text(
        found
    )
