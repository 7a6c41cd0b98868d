"""Nights that the marks or a condition leave out, in the cohort commands and the report."""

import html
import shutil

import numpy as np
import pytest

import rqagpu
from rqagpu import cohort
from rqagpu.store import open_store, save_result
from tests.runner.helpers import cli, run, write_nights

ROWS = "recording,start,duration,reason\na,,,Fever\nb,,,fever\nc,,,<b>noisy</b>\nd,30,18,pop\n"
KEPT = list("defghijk")
COMMANDS = {
    "compare": {"by": "age < 57", "markers": "night_mean"},
    "describe": {"variables": "age"},
    "regress": {"outcome": "age", "markers": "night_mean.r"},
    "stages": {},
    "cluster": {"states": 2},
    "sleep_wake": {"folds": 2},
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("marks")
    names = ["a", "b", "c", *KEPT]
    write_nights(folder / "nights", **dict.fromkeys(names, 180))
    (folder / "nights" / "k.eannot").unlink()
    (folder / "marks.csv").write_text(ROWS)
    ages = "".join(f"{name},{50 + at}\n" for at, name in enumerate(names))
    (folder / "ages.csv").write_text(f"id,age\n{ages}")
    run(
        folder / "nights", folder / "store.zarr", marks=folder / "marks.csv", channels="C3",
        min_line=2,
        covariates=folder / "ages.csv", analyses="recurrence,markers,sleep_wake",
        options={"sleep_wake": {"lengths": [30]}},
    )  # fmt: skip
    return folder / "store.zarr"


@pytest.mark.parametrize("name", COMMANDS)
def test_a_marked_night_is_in_no_result(store, name):
    command = getattr(cohort, name)
    found = command(store, **COMMANDS[name])
    wanted = command(open_store(store).sel(recording=KEPT), **COMMANDS[name])
    for key, values in wanted.items():
        if values.dtype.kind == "f" and not {"recording", "subject"} & set(values.dims):
            np.testing.assert_allclose(found[key], values, rtol=1e-5, err_msg=key)
    notes = found.attrs["notes"].splitlines()
    assert "Excluded 2 recordings: marked as bad (Fever)." in notes
    assert "1 of 8 nights is unscored: 'k'." in notes
    assert "failed or is pending" not in found.attrs["notes"]


def test_flat_nights_are_counted_among_those_that_are_used(store):
    opened = open_store(store)
    opened["flat_share"] = opened.flat_share.where(~opened.recording.isin(["a", "e"]), 47)
    notes = cohort.describe(opened, variables="age").attrs["notes"]
    assert "Warning: 1 of 8 nights is largely flat" in notes
    chosen = cohort.describe(opened, variables="age", where="flat_share < 5")
    assert "largely flat" not in chosen.attrs["notes"]


def test_marks_that_are_not_applied_yet_are_warned_of(store, tmp_path):
    (tmp_path / "marks.csv").write_text(f"{ROWS}e,,,fever\n")
    edited = open_store(store).assign_attrs(marks=str(tmp_path / "marks.csv"))
    assert "are not applied yet: 'e'" in cohort.describe(edited, variables="age").attrs["notes"]


def test_the_methods_count_the_marks_and_state_the_conditions(store, tmp_path, undrawn):
    own = shutil.copytree(store, tmp_path / "own.zarr")
    save_result(own, "describe", cohort.describe(own, variables="age", where="age > 53"))
    page = rqagpu.write_report(own, tmp_path / "report.html", nights=0).read_text("utf-8")
    assert "<b>noisy" not in page
    for words in (
        "We analysed 8 EEG recordings",
        "Another 3 recordings were marked as unusable and excluded (Fever: 2; <b>noisy</b>: 1).",
        "In 1 recording, stretches that had been marked as bad were excluded too (at most 10% ",
        "Only recordings that met 'age > 53' were included in this analysis.",
        "Nights excluded by the marks",
    ):
        assert words in html.unescape(page)


def test_a_report_takes_conditions(store, tmp_path, undrawn):
    flags = "--where", "age > 51", "--where", "marked_share < 5", "--nights", 0
    assert cli("report", store, "-o", tmp_path / "report.html", *flags).exit_code == 0
    page = html.unescape((tmp_path / "report.html").read_text("utf-8"))
    assert (
        "Only recordings that met 'age > 51' and 'marked_share < 5' were included (8 of 11). "
        "Another 1 recording was marked"
    ) in page
    assert "We analysed 7 EEG recordings" in page
    with pytest.raises(rqagpu.InputError, match="No recording meets"):
        rqagpu.write_report(store, tmp_path / "none.html", where="age > 99")
