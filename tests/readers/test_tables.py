import numpy as np
import pytest

from rqagpu import InputError
from rqagpu.readers.recording_search import find_recordings
from rqagpu.readers.tables import parse_missing_codes
from tests.readers.files import SAVED_AS, write, write_edf
from tests.readers.nights import record

COVARIATES = "ID,Age,BMI,Site,Room\n007,61,27.5,Zürich,01\né 2,NA,31.25,,12\n7,1,1.5,x,3\n"
MANIFEST = (
    "Path,ID,Person,Hypnogram,Age,BMI,Site,Room\n"
    "edf/007.edf,007,01,scoring/a.txt,61,27.5,Zürich,01\n"
    "edf\\é 2.edf,,01,,,31.25,n/a,12\n"
)
LAYOUTS = {
    "commas": lambda text: text,
    "tabs": lambda text: text.replace(",", "\t"),
    "european": lambda text: text.replace(",", ";").replace(".5", ",5").replace(".25", ",25"),
    "hinted": lambda text: "sep=;\n" + text.replace(",", ";"),
    "titled": lambda text: "Subject, file\n,,,\n# a remark\n" + text + ",,,\n",
    "padded": lambda text: text.replace(",", " , ").replace("\n", ",,\n\n"),
    "quoted": lambda text: '"' + text.replace(",", '","').replace("\n", '"\n"')[:-1],
}


@pytest.fixture
def folder(tmp_path):
    for name in ("007", "é 2"):
        write_edf(tmp_path / f"edf/{name}.edf")
    return tmp_path


def check(frame):
    assert (frame.index.tolist(), list(frame)) == (["007", "é 2"], ["age", "bmi", "site", "room"])
    np.testing.assert_array_equal(frame[["age", "bmi"]], [[61, 27.5], [np.nan, 31.25]])
    assert (frame["site"].tolist(), frame["room"].tolist()) == (["Zürich", ""], ["01", "12"])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_covariate_table_is_the_same_however_it_is_saved(folder, layout):
    for save in SAVED_AS.values():
        (folder / "table").write_bytes(save(LAYOUTS[layout](COVARIATES)))
        check(find_recordings(folder, covariates=folder / "table").covariates)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_manifest_is_the_same_however_it_is_saved(folder, layout):
    for save in SAVED_AS.values():
        (folder / "list").write_bytes(save(LAYOUTS[layout](MANIFEST)))
        cohort = find_recordings(folder / "list")
        check(cohort.covariates)
        assert [(one.path, one.person, one.hypnogram) for one in cohort.recordings] == [
            (folder / "edf/007.edf", "01", folder / "scoring/a.txt"),
            (folder / "edf/é 2.edf", "01", None),
        ]


def test_a_plain_list_of_paths_is_a_manifest_and_a_missing_file_stays_in_it(folder):
    cohort = find_recordings(write(folder / "list.txt", "edf/007.edf\n\nedf/a, b.edf\n"))
    assert [one.id for one in cohort.recordings] == ["007", "a, b"]


def test_a_stray_byte_spoils_no_other_accent(folder):
    (folder / "table").write_bytes(COVARIATES.encode().replace(b"x", b"\xe9"))
    cohort = find_recordings(folder, covariates=folder / "table")
    check(cohort.covariates)
    assert "Windows-1252" in cohort.notes[0]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("id;x\n007;1,250\né 2;0,5\n", [1.25, 0.5]),
        ("id;x;y\n007;1.250;0,5\né 2;3;1\n", [1250, 3]),
        ('id,x\n007,"1,250"\né 2,0.5\n', [1250, 0.5]),
        ("id,x\n007,1.250\né 2,-3e2\n", [1.25, -300]),
        ("id,x\n,years\n007,1\né 2,2\n", [1, 2]),
        (",x,name\n007,1,a\né 2,2,b\n", [1, 2]),
        ("id,subject,x\n1,007,1\n2,é 2,2\n", [1, 2]),
        ("night,x\n007.edf,1\né 2.edf,2\n007.edf,1\n", [1, 2]),
    ],
)
def test_numbers_and_keys_are_read_by_what_the_table_shows(folder, text, values):
    cohort = find_recordings(folder, covariates=write(folder / "table", text))
    assert cohort.covariates["x"].tolist() == values


def test_a_word_among_numbers_and_a_missing_row_are_reported(folder):
    cohort = find_recordings(folder, covariates=write(folder / "t", "id,x\n007,4\nb,<5\n"))
    assert cohort.covariates["x"].tolist() == ["4", ""]
    assert cohort.notes == ("t has no row for 'é 2'.", "t: x is kept as text, since it holds '<5'.")


def test_a_wide_table_is_joined_by_the_columns_asked_for(folder):
    numbers = range(1300)
    text = f"id,{','.join(f'v{n}' for n in numbers)}\n007,{','.join(map(str, numbers))}\n"
    path = write(folder / "table", text)
    frame = find_recordings(folder, covariates=path, covariate_columns=["V77"]).covariates
    assert frame.loc["007"].to_dict() == {"v77": 77}
    with pytest.raises(InputError, match=r"1301 columns.*covariate_columns="):
        find_recordings(folder, covariates=path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id;x\n007;1,250\n", "decimal mark or a thousands separator"),
        ("id,x\n007,1\n007,2\n", "different rows for '007', on lines 2 and 3"),
        ("id,x\n007,1,5\n", "line 2, has more cells"),
        ("id,x,X\n007,1,2\n", "two columns named 'x'"),
        ('id,x\n007,"1\né 2,2\n', "quotation mark is not closed"),
        ("id,x\n7,1\n", "values like '007'"),
        ("", "not a covariate table"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(folder, text, cause):
    with pytest.raises(InputError, match=cause):
        find_recordings(folder, covariates=write(folder / "table", text))


def joined(folder, text, **options):
    return find_recordings(folder, covariates=write(folder / "t", text), **options)


@pytest.mark.parametrize(
    ("declared", "x", "y"),
    [(-9, np.nan, np.nan), ("-8,-9", np.nan, np.nan), (["X=-9"], np.nan, -9),
     ({"y": [-9.0]}, -9, np.nan)],
)  # fmt: skip
def test_declared_codes_are_missing(folder, declared, x, y):
    frame = joined(folder, "id,x,y\n007,-9,-9.0\né 2,60,5\n", missing_values=declared).covariates
    np.testing.assert_array_equal(frame, [[x, y], [60, 5]])


def test_a_declared_word_leaves_the_numbers_of_a_manifest_numbers(folder):
    manifest = write(folder / "m", "path,x\nedf/007.edf,Refused\nedf/é 2.edf,4\n")
    frame = find_recordings(manifest, missing_values="refused").covariates
    np.testing.assert_array_equal(frame["x"], [np.nan, 4])


@pytest.mark.parametrize(
    ("values", "code"),
    [((-9, 60, 72), -9), ((999, 60, 72), 999), ((99, 60, 72), None), ((-9, -3.5, 2), None),
     ((-1, 0, 1), None)],
)  # fmt: skip
def test_a_likely_code_that_was_not_declared_is_pointed_out(folder, values, code):
    cohort = joined(folder, "id,x\n007,{}\né 2,{}\nz,{}\n".format(*values))
    assert cohort.covariates["x"].tolist() == list(values[:2])
    assert [f"--missing-value x={code}" in note for note in cohort.notes] == [True] * bool(code)


@pytest.mark.parametrize(
    ("cells", "values", "said"),
    [
        (("+", "-"), ["+", "-"], ""),
        (("yes", "-"), ["yes", ""], ""),
        (("420 min", "390.5min"), [420, 390.5], "without the unit in '420 min'"),
        (("420", "390 min"), [420, 390], "without the unit"),
        (("420 min", "7 h"), ["420 min", "7 h"], "differ in unit"),
        (("4b", "5b"), ["4b", "5b"], ""),
    ],
)
def test_signs_stay_and_units_are_never_dropped_unsaid(folder, cells, values, said):
    cohort = joined(folder, "id,x\n007,{}\né 2,{}\n".format(*cells))
    assert cohort.covariates["x"].tolist() == values
    assert [said in note for note in cohort.notes] == [True] * bool(said)


@pytest.mark.parametrize("column", ["person", "Subject ID"])
def test_a_table_of_recordings_says_whose_they_are(folder, column):
    cohort = joined(folder, f"{column},id,x\n01,007,1\n01,é 2,\n")
    assert [(one.person, one.person_given) for one in cohort.recordings] == [("01", True)] * 2
    assert set(cohort.columns["x"]) == {"007", "é 2"}


def test_one_flag_may_give_missing_codes_for_several_columns(tmp_path):
    assert parse_missing_codes("-7,age=998,999, bmi=-9") == {
        ("", "-7"), ("age", "998"), ("age", "999"), ("bmi", "-9"),
    }  # fmt: skip
    record(tmp_path)
    people = write(tmp_path / "people.csv", "id,age,bmi\nnight,999,-9\n")
    cohort = find_recordings(tmp_path, covariates=people, missing_values="age=999,bmi=-9")
    assert np.isnan(cohort.covariates.to_numpy()).all()
