"""Stages that are given in Python."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from rqagpu import InputError
from tests.readers.nights import found, record
from tests.readers.scorings import AASM, RUNS, STAGES, START
from tests.runner.helpers import run, write_nights

NAMES = [[*AASM, None][k] for k in STAGES]
LATER = START + datetime.timedelta(seconds=30)
ONSETS = pd.Index(np.arange(16) * 30, name="onset")


@pytest.mark.parametrize(
    ("stages", "options"),
    [
        (NAMES, {}),
        (np.int8(STAGES), {}),
        (pd.Series(NAMES, dtype="category"), {}),
        (pd.Series(NAMES, ONSETS)[1:], {}),
        (pd.Series(STAGES, pd.date_range(START, periods=16, freq="30s"))[1:], {}),
        (pd.Series(NAMES, pd.to_timedelta(ONSETS, unit="s"))[1:], {}),
        (pd.Series(NAMES, range(100, 116)), {}),
        (pd.DataFrame({"stage": NAMES}, ONSETS)[1:], {}),
        (pd.DataFrame({"stage": NAMES}), {}),
        (pd.DataFrame(STAGES), {"stage_codes": "yasa"}),
        (xr.DataArray(STAGES, {"epoch": range(16)})[1:], {}),
        (np.array([0, 1, 2, 4, 5, np.nan])[STAGES], {"stage_codes": "nsrr"}),
        (np.repeat(STAGES, 3), {"epoch_seconds": 10}),
        (
            pd.DataFrame([(s, n, AASM[k]) for s, n, k in RUNS], columns=["onset", "dur", "stage"]),
            {},
        ),
    ],
)
def test_stages_may_be_in_any_container(tmp_path, stages, options):
    assert found(record(tmp_path), hypnogram=stages, **options).stages.tolist() == STAGES


@pytest.mark.parametrize("origin", [None, START, LATER, START + datetime.timedelta(seconds=15)])
def test_annotations_count_from_their_own_origin(tmp_path, origin):
    mne = pytest.importorskip("mne")
    shift = (origin - START).total_seconds() if origin else 0
    marks = [(s, span, f"Sleep stage {AASM[k]}") for s, span, k in RUNS] + [(200, 20, "Arousal")]
    onsets, durations, texts = zip(*marks, strict=True)
    origin = origin and origin.replace(tzinfo=datetime.UTC)
    given = mne.Annotations(np.subtract(onsets, shift), durations, texts, origin)
    night = found(record(tmp_path), hypnogram=given)
    assert (night.stages.tolist(), night.events) == (STAGES, ((200, 20, "Arousal"),))


def test_a_yasa_hypnogram_keeps_its_start_and_epoch_length(tmp_path):
    yasa = pytest.importorskip("yasa")
    night, names = record(tmp_path), [name or "UNS" for name in NAMES]
    for given in (
        yasa.Hypnogram(names),
        yasa.Hypnogram(np.repeat(names[1:], 2), freq="15s", start=LATER),
        yasa.Hypnogram(names[1:], start=LATER, tz="Europe/Paris"),
    ):
        assert found(night, hypnogram=given).stages.tolist() == STAGES
    with pytest.raises(InputError, match="'SLEEP' is not a stage"):
        found(night, hypnogram=yasa.Hypnogram(["WAKE", "SLEEP"], n_stages=2))


@pytest.mark.parametrize(
    ("stages", "said"),
    [
        ([0, 2, 5], "of 'night' cannot be used. 5 is not a stage"),
        ([], "one stage for each epoch"),
        (np.zeros((2, 16)), r"shape \(2, 16\)"),
        (3, "not a int"),
        (pd.Series(NAMES).drop(5), "index has gaps"),
        (np.repeat(STAGES, 30), "epoch_seconds=1"),
        ({"nihgt": STAGES}, "ids are 'night'"),
    ],
)
def test_what_is_no_hypnogram_of_the_night_is_refused(tmp_path, stages, said):
    with pytest.raises(InputError, match=said):
        found(record(tmp_path), hypnogram=stages)


def test_given_stages_are_remembered_and_a_change_redoes_only_that_night(tmp_path):
    nights = write_nights(tmp_path / "nights", a=60, b=60, c=60)

    def again(**options):
        said = []
        store = run(nights, tmp_path / "s", step=30, finished=said.append, **options)
        return store.stage.values.tolist(), said[0].summary[0]

    assert again(hypnogram={"a": [1, 1], "b": ["N3", "R"]})[0] == [[1, 1], [3, 4], [0, 2]]
    for options in ({}, {"hypnogram": {"a": ["N1", "N1"]}}):
        stages, summary = again(**options)
        assert (stages, summary[:13]) == ([[1, 1], [3, 4], [0, 2]], "Nothing to do")
    stages, summary = again(hypnogram={"a": [1, 2], "b": [3, 4]})
    assert (stages, summary[:15]) == ([[1, 2], [3, 4], [0, 2]], "Analysed 1 of 1")
    assert again(hypnogram={"a": nights / "a.eannot"})[0] == [[0, 2], [3, 4], [0, 2]]
    assert again()[0] == [[0, 2], [3, 4], [0, 2]]
