"""Results as tables: `cohort.table`, and `-o` on the commands."""

import shutil
import subprocess

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

import rqagpu
from rqagpu import InputError, cohort
from rqagpu.cli import main
from rqagpu.cohort.commands import NAMES
from rqagpu.store import list_results
from tests.cohort.builders import noise
from tests.markers.builders import cohort as made_up
from tests.runner.helpers import run, write_nights

HOSTILE = r"=1+1 & 5% #$_{x}~^\bye [µ θ]"


@pytest.fixture(scope="module")
def result():
    values = noise(24) + np.repeat([0, 5], 12)[:, None]
    found = cohort.compare(
        made_up(values, arm=[0] * 12 + [1] * 12), by="arm", markers="state_markers"
    )
    return found.assign_attrs(first_group=HOSTILE, second_group="007")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    (folder / "ages.csv").write_text("id,age\na,50\nb,61\n")
    run(write_nights(folder / "in", a=60, b=60), folder / "s.zarr", covariates=folder / "ages.csv")
    return folder / "s.zarr"


def test_a_row_is_a_marker_and_the_files_hold_the_same_numbers(result, tmp_path):
    table = cohort.table(result, tmp_path / "t.csv")
    assert table["marker"].tolist() == result["marker"].values.tolist()
    assert table.loc[0, ["label", "unit"]].tolist() == ["%R in state S1", "%"]
    cohort.table(result, tmp_path / "t.xlsx")
    for read in (table, pd.read_csv(tmp_path / "t.csv"), pd.read_excel(tmp_path / "t.xlsx")):
        assert list(read) == list(table)
        for name in ("count_first", "difference_low", "p_t_corrected"):
            np.testing.assert_allclose(read[name], result[name], rtol=1e-12)
    assert len(cohort.table(result.sel(marker="state_markers.S2.d"), tmp_path / "one.tex")) == 1


def test_three_groups_and_cox_models_have_a_row_for_each_marker(tmp_path):
    days = np.random.default_rng(0).integers(1, 900, 60)
    people = made_up(noise(60), arm=["a", "b", "c"] * 20, days=days, died=[0, 1] * 30)
    markers = "state_markers.S1"
    groups = cohort.compare(people, by="arm", markers=markers)
    table = cohort.table(groups, tmp_path / "groups.docx")
    for dim, name in (("group", "mean"), ("pair", "difference")):
        last = groups[name].isel({dim: 2})
        np.testing.assert_array_equal(table[f"{name}_{last[dim].item()}"], last)
    assert docx.Document(tmp_path / "groups.docx").tables[0].cell(0, 2).text == "arm = a"
    assert [len(x.rows) for x in docx.Document(tmp_path / "groups.docx").tables] == [5, 13]
    cox = cohort.regress(people, outcome="days", event="died == 1", markers=markers)
    table = cohort.table(cox, tmp_path / "cox.tex")
    np.testing.assert_array_equal(table["hazard_ratio"], cox["hazard_ratio"])
    assert "Hazard ratio" in (tmp_path / "cox.tex").read_text("utf-8")


def test_text_stays_text_in_a_spreadsheet(result, tmp_path):
    cohort.table(result, tmp_path / "t.csv")
    assert pd.read_csv(tmp_path / "t.csv")["first_group"][0] == f"'{HOSTILE}"
    cohort.table(result, tmp_path / "t.xlsx")
    *_, first, second = openpyxl.load_workbook(tmp_path / "t.xlsx")["Table"][2]
    assert [(x.value, x.data_type) for x in (first, second)] == [(HOSTILE, "s"), ("007", "s")]


def test_a_word_table_has_words_for_markers_and_keeps_the_warnings(result, tmp_path):
    cohort.table(
        result.assign_attrs(notes="Warning: Take \x07care.", stale=True), tmp_path / "t.docx"
    )
    document = docx.Document(tmp_path / "t.docx")
    rows = [[cell.text for cell in row.cells] for row in document.tables[0].rows]
    assert len(rows) == 17 and rows[3][0] == "Fragmentation of %R in state S1 (%)"
    assert any(cell.startswith(f"{float(result['difference'][0]):.2f} [") for cell in rows[1])
    words = "\n".join(paragraph.text for paragraph in document.paragraphs)
    assert HOSTILE in words and "out of date" in words and r"Take \x07care." in words


def test_latex_takes_no_text_for_a_command(result, tmp_path):
    cohort.table(result, tmp_path / "t.tex")
    text = (tmp_path / "t.tex").read_text("utf-8")
    assert r"5\% \#\$\_\{x\}\textasciitilde{}\textasciicircum{}\textbackslash{}bye" in text
    assert r"$\theta$" in text
    assert "\n\\%R in state S1 & " in text and r"$\times10^{-" in text


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles_alone_and_within_a_paper(result, tmp_path):
    cohort.table(result, tmp_path / "short.tex")
    cohort.table(result.isel(marker=np.arange(64) % 16), tmp_path / "long.tex")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
        r"\input{short}\input{long}\typeout{The paper goes on}\end{document}"
    )
    for name in ("short", "paper"):
        command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", name]
        log = subprocess.check_output(command, cwd=tmp_path, text=True, errors="replace")
    assert "The paper goes on" in log


def test_every_cohort_command_takes_an_output():
    for name in set(NAMES) - {"rank_features"}:
        assert (
            "-o, --output FILE"
            in CliRunner().invoke(main, [name.replace("_", "-"), "--help"]).output
        )


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("t.pdf", "end it in .csv, .xlsx, .docx or .tex"),
        ("nowhere/t.csv", "does not exist"),
        ("s.zarr/t.csv", "inside the store"),
        ("ages.csv", "is an input"),
    ],
)
def test_a_bad_output_is_refused_before_the_work(store, name, cause, monkeypatch):
    monkeypatch.setattr(rqagpu.cohort, "describe", None, raising=False)
    arguments = ["describe", str(store), "-o", str(store.parent / name), "--overwrite"]
    done = CliRunner().invoke(main, arguments)
    assert done.exit_code == 2 and cause in done.output


def test_a_file_is_replaced_only_on_request_and_an_input_never(store, tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("mine")
    arguments = ["describe", str(store), "--continuous", "age", "-o", str(path)]
    assert "or --overwrite" in CliRunner().invoke(main, arguments).output
    assert path.read_text() == "mine" and list_results(store) == []
    assert CliRunner().invoke(main, [*arguments, "--overwrite"]).exit_code == 0
    assert pd.read_csv(path).set_index("item").loc["age", "mean_All"] == 55.5
    for described in (cohort.describe(store), rqagpu.store.load_result(store, "describe")):
        with pytest.raises(InputError, match="is an input"):
            cohort.table(described, store.parent / "ages.csv", overwrite=True)


@pytest.mark.parametrize(
    ("column", "levels", "headings"),
    [
        ("group", ["control", "patient"], ["control", "patient"]),
        ("group", [1, 2], ["group = 1", "group = 2"]),
        ("smoker", ["never", "ever"], ["smoker = ever", "smoker = never"]),
    ],
)
def test_a_table_to_hand_in_names_its_groups_as_a_journal_does(tmp_path, column, levels, headings):
    people = made_up(noise(20), **{column: levels * 10})
    result = cohort.compare(people, by=column, markers="state_markers.S1")
    cohort.table(result, tmp_path / "a.docx")
    document = docx.Document(tmp_path / "a.docx")
    assert [cell.text for cell in document.tables[0].rows[0].cells[2:4]] == headings
    assert not any("==" in paragraph.text for paragraph in document.paragraphs)
