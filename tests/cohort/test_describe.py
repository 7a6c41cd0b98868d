"""The description of a cohort, as in a paper's Table 1."""

import numpy as np
import pytest
from numpy import nan

from rqagpu import InputError
from rqagpu.cohort import describe
from rqagpu.cohort.terminal import as_text
from tests.markers.builders import cohort


@pytest.fixture
def people():
    return cohort(
        np.zeros((7, 16)),
        person=[0, 0, 1, 2, 3, 4, 5],
        low=[0, 0, 0, 0, 1, 1, 1],
        age=[40, 44, 50, 61, 70, nan, 80],
        race=[1, 1, 2, 3, 1, 1, 2],
        sex=["F", "F", "m", "f", "M", "", "M"],
    )


def test_table_1_counts_a_person_once(people):
    result = describe(people, by="low", variables="age,race,sex")
    lines = as_text(result).splitlines()
    rows = [[cell.strip() for cell in line.split("  ") if cell] for line in lines]
    for row in (
        ["Participants", "6", "3", "3"],
        ["Recordings", "7", "4", "3"],
        ["age, mean (SD)", "60.6 (15.2)", "51.0 (9.5)", "75.0 (7.1)", "2.86"],
        ["median [IQR]", "61.0 [50.0, 70.0]", "50.0 [46.0, 55.5]", "75.0 [72.5, 77.5]"],
        ["missing", "1", "0", "1"],
        ["race: 1, n (%)", "3 (50.0)", "1 (33.3)", "2 (66.7)", "0.71"],
        ["sex: F, n (%)", "2 (40.0)", "2 (66.7)", "0 (0.0)", "-2.00"],
    ):
        assert row in rows


def test_table_1_takes_several_groups_matched_pairs_or_no_covariate(people):
    assert list(describe(people, by="race")["people"]) == [6, 3, 2, 1]
    matched = describe(people, by="low", match="race", variables="race")
    assert list(matched["people"]) == [4, 2, 2] and not matched["standardised_difference"].any()
    assert list(describe(cohort(np.zeros((2, 16))))["people"]) == [2]
    with pytest.raises(InputError, match="no recording to describe"):
        describe(people, where="age > 100")
