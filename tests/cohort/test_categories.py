"""Covariates whose numbers are codes, for categories or for missing values."""

import numpy as np
import pytest

from rqagpu import InputError
from rqagpu.cohort import (
    classify,
    compare,
    describe,
    regress,
    reliability,
)
from rqagpu.cohort.groups import eligible, split
from rqagpu.cohort.matching import match_groups
from tests.cohort.builders import noise
from tests.markers.builders import cohort
from tests.runner.helpers import QUICK_FLAGS, cli, write_nights

ONE = "state_markers.S1.r"


@pytest.fixture
def store():
    random, turn = np.random.default_rng(0), np.arange(60)
    return cohort(
        random.normal(size=(60, 16)), score=random.normal(size=60), low=turn % 2,
        race=turn % 3 + 1, site=turn % 5 + 11, age=turn + 20, visit=turn // 30,
        bmi=np.where(turn == 4, 999, random.normal(25, 3, 60)),
    )  # fmt: skip


COMMANDS = {
    "regress": lambda store, **more: regress(store, outcome="score", **more),
    "compare": lambda store, **more: compare(store, by="low", **more),
    "classify": lambda store, **more: classify(store, "low", permutations=0, repeats=1, **more),
}


@pytest.mark.parametrize("command", COMMANDS.values(), ids=COMMANDS)
def test_a_category_is_refused_as_a_marker_until_two_of_its_values_are_left(store, command):
    with pytest.raises(InputError, match=r"race has the categories 1, 2, 3.*race != 3"):
        command(store, markers="race", categorical="race")
    found = command(store, markers="race", categorical="race", where="race != 3")
    assert found["marker"].values.tolist() == ["race"]


@pytest.mark.parametrize("name", ["race", "site"])
def test_a_marker_that_may_be_codes_is_said_to_be_taken_as_a_quantity(store, name):
    assert f"Warning: The marker {name} (" in regress(store, outcome="score", markers=name).notes
    assert not regress(store, outcome="score", markers=name, continuous=name).notes


@pytest.mark.parametrize("command", COMMANDS.values(), ids=COMMANDS)
def test_a_missing_value_code_is_looked_for_in_the_markers(store, command):
    assert "bmi is 999 in 1 of" in command(store, markers="bmi").notes
    assert "is 999" not in command(store, markers="bmi", where="bmi != 999").notes


def test_reliability_looks_for_missing_value_codes_too(store):
    store["person"] = "recording", [f"p{x % 30}" for x in range(60)]
    assert "bmi is 999 in 1 of" in reliability(store, by="visit", markers="bmi").notes


@pytest.mark.parametrize("code", [9, 97, 777, 9998, -6])
def test_a_run_and_a_command_point_out_the_same_codes(tmp_path, code):
    nights = write_nights(tmp_path / "nights", a=30, b=30, c=30)
    (table := tmp_path / "people.csv").write_text(f"id,smoker\na,1\nb,2\nc,{code}\n")
    store = tmp_path / "s.zarr"
    said = cli("run", nights, "-o", store, "--covariates", table, "--workers", "0", *QUICK_FLAGS)
    assert f"smoker holds {code}," in said.output
    assert f"smoker is {code} in 1 of" in describe(store).notes


def test_two_digit_codes_are_said_to_be_taken_as_a_quantity(store):
    said = "site (11, 12, 13, 14, 15) is treated as continuous"
    assert said in regress(store, outcome="score", markers=ONE, adjust="site").notes
    assert said in regress(store, outcome="site", markers=ONE).notes
    assert said in compare(store, by="low", markers=ONE, match="site").notes
    assert said in describe(store, variables="site").notes
    for settled in ({"categorical": "site"}, {"continuous": "site"}):
        assert not regress(store, outcome="score", markers=ONE, adjust="site,age", **settled).notes


def test_categories_coded_as_digits_are_matched_exactly_unless_called_continuous():
    store = cohort(noise(6), low=[1, 1, 1, 0, 0, 0], race=[1, 2, 3, 1, 3, 3], site=[10, 20, 30] * 2)
    groups, notes = split(store, "low", eligible(store, (), []), []), []
    pairs = match_groups(store, groups, ["race"], None, notes)
    assert [store["race"].sel(recording=side).values.tolist() for side in pairs] == [[1, 3]] * 2
    assert "`--continuous race`" in notes[0]
    assert len(match_groups(store, groups, ["race"], None, [], continuous="race").first) == 3
    assert len(match_groups(store, groups, ["race", "site"], None, [], "site", "race").first) == 3
    assert len(match_groups(store, groups, ["race", "site"], None, [], "site").first) == 2


@pytest.mark.parametrize(("code", "warned"), [(-9, True), (999, True), (99, False), (0, False)])
def test_a_number_that_looks_like_a_missing_code_is_pointed_out(code, warned):
    store = cohort(noise(8), mh_s1=[code, 20, 30, 40, 60, 70, 80, 90])
    notes = compare(store, by="mh_s1 < 50", markers=ONE).attrs["notes"]
    assert (f"--missing-value mh_s1={code}" in notes) == warned
    clean = compare(store, by="mh_s1 < 50", markers=ONE, where=f"mh_s1 != {code}")
    assert "missing" not in clean.attrs["notes"]


@pytest.mark.parametrize(
    ("name", "queried"), [("age", 0), ("age_s1", 0), ("age_group", 1), ("stage", 1)]
)
def test_ages_of_a_few_whole_years_are_not_queried_as_categories(store, name, queried):
    store = store.assign_coords({name: ("recording", 20.0 + np.arange(60) % 8)})
    assert describe(store).notes.count(f"{name} (20, 21") == queried
    assert regress(store, outcome=name, markers=ONE).notes.count("as continuous") == queried
