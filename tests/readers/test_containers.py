"""Covariates, manifests and scorings in workbooks, and in the files of SPSS, Stata and SAS."""

import datetime
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from rqagpu import InputError
from rqagpu.readers.recording_search import find_recordings
from tests.readers.files import write, write_edf, write_workbook
from tests.readers.nights import found, record
from tests.readers.scorings import AASM, EPOCHS, STAGES, START
from tests.runner.helpers import run, write_nights

PEOPLE = [["id", "age"], ["007", 61], ["012", 48], ["120", 55]]
SCORING = [["Epoch", "Stage"], *([s // 30 + 1, AASM[k]] for s, k in EPOCHS)]
EXCEL = pytest.mark.parametrize("suffix", [".xlsx", ".xls"])
WRITERS = {
    ".sav": pyreadstat.write_sav,
    ".dta": pyreadstat.write_dta,
    ".xpt": pyreadstat.write_xport,
}


@pytest.fixture
def nights(tmp_path):
    return [write_edf(tmp_path / "nights" / f"{one}.edf") for one in ("007", "012", "120")]


def write_table(path, rows, **options):
    if path.suffix not in WRITERS:
        return write_workbook(path, {"Sheet1": rows})
    WRITERS[path.suffix](pd.DataFrame(rows[1:], columns=rows[0]), str(path), **options)
    return path


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", *WRITERS])
def test_each_kind_holds_covariates_a_manifest_or_a_scoring(tmp_path, nights, suffix):
    cohort = find_recordings(nights, covariates=write_table(tmp_path / f"a{suffix}", PEOPLE))
    assert (cohort.covariates["age"].tolist(), cohort.notes) == ([61, 48, 55], ())
    rows = [["path", "id", "age"], ["nights/120.edf", "01", 55.5]]
    listed = find_recordings(write_table(tmp_path / f"b{suffix}", rows))
    assert listed.covariates["age"].to_dict() == {"01": 55.5}
    write_table(tmp_path / f"night{suffix}", SCORING)
    assert found(record(tmp_path)).stages.tolist() == STAGES


@EXCEL
def test_a_workbook_is_read_as_it_looks(tmp_path, nights, suffix):
    born = (datetime.datetime(1901, 2, 3), "dd/mm/yyyy")
    rows = [
        ["Sleep study, 2021; site A, B"],
        [],
        [None, "ID", "Age\n(years, at, the, first, visit)", "dose", "born", "remark"],
        [None, (7, "000"), 61, 1.234, born, "1,5"],
        [],
        [None, (12, "000"), "#N/A", 2, born, 'said "no"\tand\nleft'],
        [None, (120, "000"), " 55 ", 3, born],
        [None, None, "Mean: 58"],
    ]
    legend = [["variable", "meaning"], ["age", "Age at the visit"]]
    path = write_workbook(tmp_path / f"a{suffix}", {"Codes": legend, "Empty": [], "Data": rows})
    cohort = find_recordings(nights, covariates=path)
    age, dose, birth, remark = (cohort.covariates[name].tolist() for name in cohort.covariates)
    np.testing.assert_array_equal([age, dose], [[61, np.nan, 55], [1.234, 2, 3]])
    assert (birth[0], remark) == ("1901-02-03", ["1,5", 'said "no" and left', ""])
    assert "(sheet 'Data')" in cohort.choices[0]


@EXCEL
@pytest.mark.parametrize("style", ["hh:mm:ss", "[h]:mm:ss", "dd/mm/yyyy hh:mm:ss"])
def test_a_workbooks_clock_times_cross_midnight(tmp_path, suffix, style):
    # As a formula that adds 30 s to the cell above gives them, in days.
    first = (START - datetime.datetime(1899, 12, 30)) / datetime.timedelta(1)
    first = first if "y" in style else first % 1
    rows = ([(first + s / 86400, style), AASM[k]] for s, k in EPOCHS)
    write_workbook(tmp_path / f"night{suffix}", {"A": [["Night 1"], [], ["Time", "Stage"], *rows]})
    assert found(record(tmp_path)).stages.tolist() == STAGES


def test_sheets_of_covariates_that_differ_are_refused_until_one_is_chosen(tmp_path):
    nights = write_nights(tmp_path / "nights", a=30, b=30)
    old, new = ([["id", "age"], ["a", age], ["b", 48]] for age in (16, 61))
    path = write_workbook(tmp_path / "a.xlsx", {"Old": old, "New": new})
    with pytest.raises(InputError, match=r"sheets 'Old', 'New'; choose .* sheet='NAME'"):
        run(nights, tmp_path / "s", covariates=path)
    assert run(nights, tmp_path / "s", covariates=path, sheet="new").age.values.tolist() == [61, 48]
    new[2][1] = 49
    write_workbook(path, {"Old": old, "New": new})
    assert run(nights, tmp_path / "s").age.values.tolist() == [61, 49]


def test_a_copy_or_a_hidden_sheet_is_no_rival(tmp_path, nights):
    sheets = {"Old": [*PEOPLE[:2]], "A": PEOPLE, "B": [["Copy"], *PEOPLE]}
    path = write_workbook(tmp_path / "a.xlsx", sheets)
    book = openpyxl.load_workbook(path)
    book["Old"].sheet_state = "hidden"
    book.active = 1
    book.save(path)
    assert find_recordings(nights, covariates=path).covariates["age"].tolist() == [61, 48, 55]
    assert (
        "no such table on a sheet 'C'"
        in find_recordings(nights, covariates=path, sheet="C").notes[0]
    )


def test_the_sheet_of_a_manifest_is_chosen_likewise(tmp_path, nights):
    sheets = {one.stem: [["path"], [str(one)]] for one in nights}
    path = write_workbook(tmp_path / "a.xlsx", sheets)
    with pytest.raises(InputError, match="sheet='NAME'"):
        find_recordings(path)
    assert [one.id for one in find_recordings(path, sheet="012").recordings] == ["012"]


def test_the_scoring_is_found_among_other_sheets_and_a_second_is_refused(tmp_path):
    night = record(tmp_path)
    summary = [["Stage", "Minutes"], *([name, 1.5] for name in AASM)]
    sheets = {"Notes": [["Scored by X"]], "Summary": summary, "night": SCORING, "Copy": SCORING}
    path = write_workbook(tmp_path / "a.xlsx", sheets)
    assert found(night, hypnogram=path).stages.tolist() == STAGES
    write_workbook(path, {"Other": [["W"]] * 16} | sheets)
    with pytest.raises(InputError, match=r"'Other', 'night', 'Copy'; .*rows='sheet=NAME'"):
        found(night, hypnogram=path)
    read = found(night, hypnogram=path, hypnogram_rows="sheet={id}")
    assert (read.stages.tolist(), "choose" in " ".join(read.notes)) == (STAGES, False)
    with pytest.raises(InputError, match="has no sheet 'x'"):
        found(night, hypnogram=path, hypnogram_rows="sheet=x")


@pytest.mark.parametrize(("suffix", "zeros"), [(".sav", "N3"), (".dta", "%03.0f"), (".xpt", "Z3.")])
def test_a_format_keeps_leading_zeros(tmp_path, nights, suffix, zeros):
    rows = [PEOPLE[0], *([float(one), age] for one, age in PEOPLE[1:])]
    path = write_table(tmp_path / f"a{suffix}", rows, variable_format={"id": zeros})
    assert find_recordings(nights, covariates=path).covariates["age"].tolist() == [61, 48, 55]


@pytest.mark.parametrize("suffix", [".sav", ".dta"])
def test_labels_and_declared_missing_values_are_kept(tmp_path, nights, suffix):
    refused = 9 if suffix == ".sav" else "a"
    rows = [["id", "sex", "age"], [2, 2, 999], [3, refused, 55], [1, 1, 61]]
    labels = {
        "id": {1: "007", 2: "012", 3: "120"},
        "sex": {1: "male", 2: "female", refused: "refused"},
        "age": {999: "unknown"},
    }
    declared = {"missing_ranges" if suffix == ".sav" else "missing_user_values": {"sex": [refused]}}
    path = write_table(tmp_path / f"a{suffix}", rows, variable_value_labels=labels, **declared)
    cohort = find_recordings(nights, covariates=path)
    assert cohort.covariates["sex"].tolist() == ["male", "female", ""]
    assert "999 is labelled 'unknown'; if it is a code for a missing value, add" in cohort.notes[0]
    cohort = find_recordings(nights, covariates=path, missing_values="age=999,sex=2")
    np.testing.assert_array_equal(cohort.covariates["age"], [61, np.nan, 55])
    assert (cohort.covariates["sex"].tolist(), cohort.notes) == (["male", "", ""], ())


def test_statas_single_precision_gives_the_number_that_was_typed(tmp_path, nights):
    table = pd.DataFrame({"id": ["007", "012", "120"], "bmi": np.float32([27.1, np.nan, 1.234])})
    table.to_stata(tmp_path / "a.dta", write_index=False, version=114)
    cohort = find_recordings(nights, covariates=tmp_path / "a.dta")
    np.testing.assert_array_equal(cohort.covariates["bmi"], [27.1, np.nan, 1.234])


def test_value_labels_name_the_stages(tmp_path):
    rows = [["onset", "stage"], *([s, 5 - k] for s, k in EPOCHS)]
    labels = {"stage": {5 - k: name for k, name in enumerate(AASM)}}
    write_table(tmp_path / "night.sav", rows, variable_value_labels=labels)
    assert found(record(tmp_path)).stages.tolist() == STAGES


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", *WRITERS])
def test_a_file_that_is_cut_short_is_refused(tmp_path, nights, suffix):
    path = write_table(tmp_path / f"a{suffix}", PEOPLE + [["x", 1]] * 99)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3 | 1])
    with pytest.raises(InputError, match=rf"a\{suffix} cannot be read as .* Copy it again"):
        find_recordings(nights, covariates=path)


def with_sheet(path, xml):
    with zipfile.ZipFile(write_workbook(path, {"A": SCORING})) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    members["xl/worksheets/sheet1.xml"] = (
        f'<worksheet xmlns="{space}"><sheetData>{xml}</sheetData></worksheet>'
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_a_bad_workbook_costs_only_its_own_recording(tmp_path, monkeypatch):
    monkeypatch.setattr("rqagpu.readers.hypnograms.formats.container.MAX_HYPNOGRAM_BYTES", 10**5)
    nights = write_nights(tmp_path, a=60, b=60, c=60, d=60, e=60)
    files = {
        "a": with_sheet(tmp_path / "bomb.xlsx", " " * 10**6),
        "b": with_sheet(tmp_path / "far.xlsx", '<row r="2000000000"><c><v>1</v></c></row>'),
        "c": with_sheet(tmp_path / "broken.xlsx", "<row"),
        "d": write_workbook(tmp_path / "sound.xlsx", {"A": [["N2"], ["N2"]]}),
    }
    store = run(nights, tmp_path / "s", hypnogram=files, step=30)
    assert store.status.values.tolist() == ["failed"] * 3 + ["done"] * 2
    causes = ("unpacks to more than the limit", "unpacks to more", "cannot be read as an Excel")
    assert all(map(str.__contains__, store.reason.values.tolist(), causes))
    assert store.stage.values[3].tolist() == [2, 2]


def test_a_missing_engine_is_named_with_the_line_that_installs_it(tmp_path, nights, monkeypatch):
    path = write_table(tmp_path / "a.xls", PEOPLE)
    monkeypatch.setitem(sys.modules, "xlrd", None)
    with pytest.raises(InputError, match=r"pip install xlrd$"):
        find_recordings(nights, covariates=path)


def test_an_engine_that_crashes_does_not_end_the_run(tmp_path, nights, monkeypatch):
    path = write_table(tmp_path / "a.sav", PEOPLE)
    write(tmp_path / "engines" / "pyreadstat.py", "import os\nos._exit(139)\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "engines"))
    with pytest.raises(InputError, match=r"a\.sav cannot be read as an SPSS file .*crashed"):
        find_recordings(nights, covariates=path)


@EXCEL
def test_a_merged_cell_holds_for_each_of_its_rows(tmp_path, nights, suffix):
    rows = [["id", "age", "group"], [None, "years"], ["007", 61, "OSA"], ["012", 48], ["120", 55]]
    merged = [(0, 1, 0), (2, 3, 2)]
    path = tmp_path / f"a{suffix}"
    if suffix == ".xlsx":
        book = openpyxl.load_workbook(write_workbook(path, {"A": rows}))
        book["A"].merge_cells("A1:A2")
        book["A"].merge_cells("C3:C4")
    else:
        book = pytest.importorskip("xlwt").Workbook()
        sheet = book.add_sheet("A", cell_overwrite_ok=True)
        for number, row in enumerate(rows):
            for column, value in enumerate(row):
                sheet.write(number, column, value)
        for top, bottom, column in merged:
            sheet.merge(top, bottom, column, column)
    book.save(path)
    table = find_recordings(nights, covariates=path).covariates.to_dict("list")
    assert table == {"age": [61, 48, 55], "group": ["OSA", "OSA", ""]}


def test_a_value_without_a_heading_gets_advice_that_suits_a_workbook(tmp_path, nights):
    path = write_workbook(tmp_path / "a.xlsx", {"A": [*PEOPLE[:3], ["120", 55, "moved away"]]})
    with pytest.raises(InputError, match=r"row 4 of the sheet 'A'.*give each column a heading"):
        find_recordings(nights, covariates=path)


def test_the_seconds_in_each_stage_are_no_hypnogram(tmp_path):
    write_table(tmp_path / "night.xlsx", [["Stage", "Duration"], *([one, 96] for one in AASM)])
    assert found(record(tmp_path)).stages is None


def test_missing_stages_at_the_top_of_a_column_never_shift_the_rest(tmp_path):
    night, rows = record(tmp_path), [["stage"], [None], [None], *[["N2"]] * 14]
    read = found(night, hypnogram=write_table(tmp_path / "a.sav", rows))
    assert read.stages.tolist() == [-1, -1, *[2] * 14]
    for kept in (rows, rows[:-3]):
        with pytest.raises(InputError, match="empty rows above its first stage, which is in row 4"):
            found(night, hypnogram=write_table(tmp_path / "a.xlsx", kept))
    whole = found(night, hypnogram=write_table(tmp_path / "a.xlsx", [*rows, ["W"], ["W"]]))
    assert whole.stages.tolist() == [*[2] * 14, 0, 0]
    text = found(night, hypnogram=write(tmp_path / "a.csv", "stage\n\n\n" + "N2\n" * 11))
    assert "blank lines above the first stage" in text.notes[0]


def test_formulas_that_were_never_calculated_are_pointed_out(tmp_path, nights):
    rows = [*PEOPLE[:3], ["120", "=B2+1"]]
    cohort = find_recordings(nights, covariates=write_table(tmp_path / "a.xlsx", rows))
    assert "formulas without a saved result, as in cell B4" in cohort.notes[0]


def test_json_that_is_cut_short_is_named(tmp_path):
    write(tmp_path / "night.json", '[{"onset": 0, "stage": "W"}, {"ons')
    assert "could be scoring: 'night.json'" in find_recordings(record(tmp_path)).notes[0]


def test_several_nights_under_id_are_not_taken_for_shorter_epochs(tmp_path):
    rows = [["id", "stage"], *[["a", "W"]] * 16, *[["b", "R"]] * 16]
    path = write_table(tmp_path / "a.xlsx", rows)
    with pytest.raises(InputError, match="hypnogram_rows='id=VALUE'"):
        found(record(tmp_path), hypnogram=path)
