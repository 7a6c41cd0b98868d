"""Stores that mix recorders, or automatic with scored stages. All nights are synthetic."""

import edfio
import numpy as np
import pandas as pd
import pytest

import rqagpu
from rqagpu import cohort
from rqagpu.cohort.values import find_markers
from rqagpu.store.mixtures import differences, kinds_of_night
from tests.runner.helpers import cli, run

OLD = {"physical_range": (-125, 125), "digital_range": (-128, 127), "prefiltering": "HP:0.15Hz"}
NEW = {"physical_range": (-500, 500), "prefiltering": "HP:0.5Hz LP:35Hz", "transducer_type": "Au"}
MARKER = "night_mean.r"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """`site` follows the recorder, and `sex` does not."""
    folder = tmp_path_factory.mktemp("mixed")
    for number in range(12):
        samples = np.random.default_rng(number).normal(0, 20, 6000)
        recorder = OLD if number < 6 else NEW
        signal = edfio.EdfSignal(samples, 100, label="C3", physical_dimension="uV", **recorder)
        edfio.Edf([signal]).write(folder / f"n{number:02}.edf")
    table = {"id": [f"n{x:02}" for x in range(12)], "site": [*"aaaaaabbbbbb"], "sex": [*"fm" * 6]}
    pd.DataFrame(table | {"age": range(40, 52)}).to_csv(folder / "people.csv", index=False)
    run(folder, folder / "x.zarr", analyses="markers", covariates=folder / "people.csv")
    return folder / "x.zarr"


def test_the_store_has_what_the_headers_say_and_warns(store):
    found = rqagpu.store.open_store(store).isel(recording=[0, -1], channel=0)
    assert found.recorder_filters.values.tolist() == ["HP:0.15Hz", "HP:0.5Hz LP:35Hz"]
    assert found.recorder_transducer.values.tolist() == ["", "Au"]
    assert found.recorder_bits.values.tolist() == [8, 16]
    np.testing.assert_allclose([found.recorder_min, found.recorder_max], [[-125, -500], [125, 500]])
    said = " ".join(cli("status", store).output.split())
    assert "Warning: The recordings differ in the recorder's filters" in said
    assert "range (±125 µV in 6, ±500 µV in 6)" in said


def warnings_of(result):
    lines = result.notes.splitlines()
    return [line for line in lines if line.startswith("Warning: ") and " differ in " in line]


@pytest.mark.parametrize(
    "command",
    [
        lambda store, by: cohort.compare(store, by=by, markers=MARKER),
        lambda store, by: cohort.describe(store, by=by),
        lambda store, by: cohort.classify(store, by=by, markers=MARKER, folds=2, repeats=1),
        lambda store, by: cohort.regress(
            store, outcome={"site": "age"}.get(by, by), markers=MARKER
        ),
    ],
    ids=["compare", "describe", "classify", "regress"],
)
def test_commands_warn_only_where_the_groups_differ(store, command):
    dataset = rqagpu.store.open_store(store).compute()
    automatic = (dataset.site == "b").values
    dataset["auto_stager"] = "recording", np.where(automatic, "YASA 0.8", "")
    staging, recorders = warnings_of(command(dataset, "site"))
    assert "who staged them" in staging and "YASA 0.8 in 6" in staging
    assert "8 bits in 6; " in recorders
    balanced = command(dataset, "sex")
    assert warnings_of(balanced) == []
    assert "6 of 12 recordings are automatic" in balanced.notes
    assert "The recordings differ in the recorder's" in balanced.notes


def test_spellings_unknown_values_and_fitted_ranges_are_no_mixture():
    columns = {
        "recorder_filters": ["HP:0.30Hz LP:35Hz", "LP: 35,0 Hz; HP: 0.3 Hz", ""],
        "recorder_min": [-250, -187.3, np.nan],
        "recorder_max": [249.9, 203.1, np.nan],
    }
    assert differences({"": kinds_of_night(columns.get)}) == []
    columns["recorder_filters"][2] = "HP:0.3Hz LP:70Hz"
    assert (
        "LP:35Hz in 2, HP:0.3Hz LP:70Hz in 1" in differences({"": kinds_of_night(columns.get)})[0]
    )


def test_facts_about_the_file_are_not_markers(store):
    found = {one.variable for one in find_markers(rqagpu.store.open_store(store), ["*"])}
    assert "night_mean" in found
    assert [name for name in found if name.startswith(("recorder_", "auto_"))] == []
