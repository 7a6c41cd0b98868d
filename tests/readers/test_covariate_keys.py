"""Which column of a covariate table holds the ids."""

import numpy as np
import pytest

from rqagpu import InputError
from tests.readers.files import write
from tests.runner.helpers import QUICK_FLAGS, cli, run, write_edf

NUMBERED = "No,PatientID,age\n1,3,55\n2,1,61\n3,2,48\n"


def study(folder, table, ids="123"):
    for one in ids:
        write_edf(folder / f"nights/{one}.edf", 2, labels=["C3"])
    return folder / "nights", write(folder / "people.csv", table)


def scan(folder, table, ids="123"):
    nights, people = study(folder, table, ids)
    return cli("scan", nights, "--covariates", people).output


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("No,PatientID,age", "'No'", "PatientID"),
        ('"","subj","age"', "1 (which has no name)", "subj"),
        ("id,subject,age", "'id'", "subject"),
        ("Nr,Teilnehmer,age", "'Nr'", "Teilnehmer"),
    ],
)
def test_two_columns_that_could_be_the_id_are_refused_until_one_is_named(
    tmp_path, header, first, second
):
    nights, people = study(tmp_path, NUMBERED.replace("No,PatientID,age", header))
    with pytest.raises(InputError, match=f"covariate_key='{second.lower()}'") as caught:
        run(nights, tmp_path / "s", covariates=people)
    assert f"{first} and {second!r}" in str(caught.value)
    for key, ages in ((second, [61, 48, 55]), ("1", [55, 61, 48])):
        store = run(nights, tmp_path / "s", covariates=people, covariate_key=key)
        assert store.age.values.tolist() == ages


@pytest.mark.parametrize(
    "table",
    [
        "No,PatientID,age\n1,3,55\n2,1,61\n3,4,48\n",
        "No,PatientID,age\n1,3,55\n2,3,56\n3,1,61\n4,2,48\n",
        '"",subj,age\n2,1,61\n3,2,48\n1,3,55\n',
    ],
    ids=["a row is missing", "two visits", "sorted in R"],
)
def test_row_numbers_do_not_win_in_an_untidy_table(tmp_path, table):
    assert "could both hold the ids" in scan(tmp_path, table)


@pytest.mark.parametrize(
    ("table", "ids"),
    [
        (",psg_id,age\n1,3,53\n2,1,51\n3,4,54\n4,2,52\n5,7,57\n6,6,56\n", "123456"),
        (",Teilnehmer,age\n1,3,53\n2,1,51\n3,4,54\n4,2,52\n5,7,57\n6,6,56\n", "123456"),
        (",subj,visit,age\n1,3,1,53\n2,3,2,53\n3,1,1,51\n4,1,2,51\n5,2,1,52\n6,2,2,52\n", "123456"),
        ("No,PatientID,age\n1,3,53\n2,3,53\n3,1,51\n4,1,51\n5,2,52\n6,2,52\n", "123456"),
        ("id,psg_id,age\n1,3,50\n2,1,51\n3,4,60\n4,2,61\n", "1234"),
        ("row_id,Teilnehmer,age\n1,3,50\n2,1,51\n3,4,60\n4,2,61\n", "1234"),
    ],
)
def test_row_numbers_do_not_win_by_finding_more_recordings(tmp_path, table, ids):
    assert "could both hold the ids" in scan(tmp_path, table, ids)


@pytest.mark.parametrize(
    ("table", "column"),
    [
        ("id,rank\n1,3\n2,1\n3,2\n", "id"),
        ("id,person\n1,1\n2,1\n3,2\n", "id"),
        ("No,PatientID\n1,1\n2,2\n3,3\n", "No"),
        ("No,patient,score\n1,0,2\n2,1,9\n3,1,8\n", "No"),
        ("PatientID,rank\n3,1\n1,2\n2,3\n", "PatientID"),
    ],
)
def test_a_table_with_one_id_is_read_and_its_column_is_named(tmp_path, table, column):
    assert f"matched to the recordings by the column {column!r}" in scan(tmp_path, table)


def test_the_store_remembers_the_key_for_that_table_alone(tmp_path):
    nights, people = study(tmp_path, NUMBERED)
    command = ("run", nights, "-o", tmp_path / "s", *QUICK_FLAGS, "--workers", 0)
    first = cli(*command, "--covariates", people, "--covariate-key", "PatientID")
    assert "by the column 'PatientID'" in first.output
    write(people, NUMBERED.replace("61", "62"))
    assert "--covariate-key PatientID" in cli(*command).output
    assert run(nights, tmp_path / "s").age.values.tolist() == [62, 48, 55]
    assert "has no column 'Patient'" in cli(*command, "--covariate-key", "Patient").output
    other = write(tmp_path / "other.csv", "id,age\n1,7\n2,8\n3,9\n")
    assert run(nights, tmp_path / "s", covariates=other).age.values.tolist() == [7, 8, 9]


def test_a_key_needs_a_table(tmp_path):
    nights, _ = study(tmp_path, NUMBERED)
    assert "give the table with --covariates" in cli("scan", nights, "--covariate-key", "a").output


def test_the_column_that_would_find_the_recordings_is_offered(tmp_path):
    assert "give --covariate-key who" in scan(tmp_path, "age,who\n55,a\n61,b\n", "ab")
    store = run(tmp_path / "nights", tmp_path / "s", covariates=tmp_path / "people.csv",
                covariate_key="who")  # fmt: skip
    assert store.age.values.tolist() == [55, 61]


def test_row_numbers_beside_ids_in_another_spelling_get_a_warning(tmp_path):
    assert "may be only a row number" in scan(tmp_path, "No,subj,age\n1,P3,55\n2,P1,61\n3,P2,48\n")


def test_a_cohorts_own_table_is_settled_in_its_definition(tmp_path):
    nights, _ = study(tmp_path, NUMBERED)
    cohort = write(tmp_path / "own.toml", '[covariates]\nfiles = "people*.csv"\n')
    write(tmp_path / "people-0.csv", "No,age\n1,0\n")
    (tmp_path / "people.csv").rename(tmp_path / "people-1.csv")
    assert '`key = "patientid"`' in cli("scan", nights, "--cohort", cohort).output
    write(cohort, cohort.read_text() + 'key = "patientid"\n')
    assert "and not 'people-0.csv'" in cli("scan", nights, "--cohort", cohort).output
    assert run(nights, tmp_path / "s", cohort=cohort).age.values.tolist() == [61, 48, 55]


@pytest.mark.parametrize("ids", [("007", "120"), ("007",)])
def test_lost_zeros_are_named(tmp_path, ids):
    said = scan(tmp_path, "id,age\n7,61\n120,55\n", ids)
    assert "'7' where the recording is '007', so leading zeros" in said


def test_the_missing_values_of_stata_and_sas_are_missing(tmp_path):
    nights, people = study(tmp_path, "id,age,bmi\n1,61,.B\n2,.a,._\n3,55,20\n")
    store = run(nights, tmp_path / "s", covariates=people)
    np.testing.assert_array_equal([store.age, store.bmi], [[61, np.nan, 55], [np.nan, np.nan, 20]])
