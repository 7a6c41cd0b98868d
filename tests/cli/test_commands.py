"""From files to a store, and on through each command."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pyedflib.highlevel
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose

import rqagpu
from rqagpu import markers
from rqagpu.cli import main
from rqagpu.markers.variables import VARIABLES
from rqagpu.store import load_result, open_store

pytestmark = pytest.mark.slow

RUN = {"workers": 0, "progress": False}
STAGES = ["W", "N1", "N2", "W", "N3", "N3", "REM", "N2", "W"]


def write_night(path, seconds, seed, stages=None):
    signal = np.random.default_rng(seed).normal(0, 3, 125 * seconds).cumsum()
    signal = 100 * (signal - signal.mean()) / np.ptp(signal)
    pyedflib.highlevel.write_edf(
        str(path), [signal], pyedflib.highlevel.make_signal_headers(["EEG"], sample_frequency=125)
    )
    if stages:
        path.with_suffix(".eannot").write_text("\n".join(stages))
    return pyedflib.highlevel.read_edf(str(path), digital=True)[0][0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Eight scored nights, one unscored and one too short for an epoch, run into `store.zarr`."""
    folder = tmp_path_factory.mktemp("markers")
    for number in range(8):
        write_night(folder / f"n{number}.edf", 270 - 4 * number, number, STAGES)
    write_night(folder / "unscored.edf", 200, 8)
    write_night(folder / "short.edf", 10, 9)
    rows = "".join(f"n{number},{40 + 40 * (number % 2)},{50 + number}\n" for number in range(8))
    (folder / "people.csv").write_text("id,mh_s1,age\n" + rows)
    rqagpu.run(folder, folder / "store.zarr", covariates=folder / "people.csv", **RUN)
    return folder


def invoke(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def test_a_default_run_stores_what_the_functions_give_with_units_and_reasons(folder):
    store = open_store(folder / "store.zarr").compute()
    again = markers.summarise(store)
    for name in VARIABLES:
        xr.testing.assert_equal(store[name], again[name])
        assert store[name].attrs == again[name].attrs
    assert (store["status"] == "done").all()
    assert set(store["state"].sel(recording="n0").values.flat) == {1, 2, 3, 4}
    assert store["sleep_depth"].sel(recording="n0").notnull().all()
    assert (store["state"].sel(recording="short") == -1).all()
    assert "no hypnogram" in store["notes"].sel(recording="unscored").item()
    assert "No epoch" in store["notes"].sel(recording="short").item()


@pytest.mark.parametrize(("timing", "indices"), [({"window": 2}, False), ({"step": 0.5}, True)])
def test_other_windows_give_what_is_still_defined(folder, tmp_path, timing, indices):
    options = {"markers": {"states": 3}}
    store = rqagpu.run(folder / "n0.edf", tmp_path / "s.zarr", options=options, **timing, **RUN)
    assert store["state_markers"].count() == 12
    assert store["arousal_index_2012"].notnull().all() == indices
    assert ("arousal indices are missing" in store["notes"].item()) != indices


def test_phasic_and_autocorrelation_are_stored_on_request_and_a_stretch_is_written(tmp_path):
    signal = write_night(tmp_path / "n.edf", 40, 0)
    analyses = "phasic,autocorrelation"
    store = rqagpu.run(tmp_path / "n.edf", tmp_path / "s.zarr", analyses=analyses, **RUN).squeeze()
    whole = markers.phasic(signal, 125)
    assert_allclose(store["phasic_recurrence"], whole[::100], atol=1 / 128)
    assert_allclose(store["phasic_time"], whole["phasic_time"][::100])
    expected = markers.autocorrelation(signal, 125)["first_zero_histogram"]
    assert_allclose(store["first_zero_histogram"], expected)

    command = ("phasic", tmp_path / "n.edf", "--start", 10, "--stop", 12, "-o", tmp_path / "p.csv")
    assert "1,000 rows" in invoke(*command)
    written = pd.read_csv(tmp_path / "p.csv", index_col="time_s")
    assert_allclose(written, whole[5000:6000], rtol=1e-6)
    assert "--overwrite" in invoke(*command, status=2)


def test_cluster_saves_centres_that_label_another_store(folder, tmp_path):
    store, other = folder / "store.zarr", tmp_path / "other.zarr"
    rqagpu.run([folder / f"n{number}.edf" for number in (3, 4, 5)], other, **RUN)
    pairing = ("compare", store, other, "--paired", "--markers", "cohort_state_share")
    assert "rqagpu cluster" in invoke(*pairing, status=2)
    assert "S3" in invoke("cluster", store, "--states", 3)
    invoke("cluster", other, "--states", 3)
    assert "--centres" in invoke(*pairing, status=2)
    invoke("cluster", other, "--centres", store)
    first, second = (load_result(x, "cluster")["cohort_state"] for x in (store, other))
    xr.testing.assert_equal(first.sel(recording="n3"), second.sel(recording="n3"))
    invoke(*pairing, "--name", "visits")
    assert (load_result(store, "compare-visits")["unchanged"] == 3).all()


def test_classify_saves_what_it_prints(folder):
    store = folder / "store.zarr"
    printed = invoke("classify", store, "--by", "mh_s1<50", "--match", "age", "--permutations", 0)
    saved = load_result(store, "classify")
    assert list(saved["marker_set"].values) == ["state_markers", "stage_markers"]
    headline = next(line for line in printed.splitlines() if line.startswith("Balanced acc"))
    assert headline.split()[-2:] == [f"{x:.1f}" for x in saved["nested_accuracy"].values]
    assert "Matched 4 pairs" in printed
    assert "choose from mh_s1, age" in invoke("classify", store, "--by", "mood", status=2)


def test_compare_saves_what_it_prints(folder):
    store = folder / "store.zarr"
    printed = invoke("compare", store, "--by", "mh_s1 < 50")
    depth = open_store(store)["sleep_depth"].sel(sleep_part="REM").values[:8, 0]
    saved = load_result(store, "compare").sel(marker="sleep_depth.REM").compute()
    assert saved["difference"] == pytest.approx(depth[::2].mean() - depth[1::2].mean(), abs=1e-3)
    assert f"{saved['difference'].item():.2f} [" in printed
    assert "Excluded 2 recordings: mh_s1 is missing" in printed
    assert "letters" in invoke("compare", store, "--by", "age<54", "--name", "a/b", status=2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["regress", "--outcome", "age", "--markers", "sleep_depth"], "Linear regression of “age”"),
        (["describe", "--by", "mh_s1 < 50", "--where", "duration > 250"], "age, mean (SD)"),
        (["stages", "--where", "valid_minutes.WASO > 0"], "8 scored nights"),
        (["reliability", "STORE", "--markers", "sleep_depth"], "ranges from 1.00 to 1.00"),
    ],
)
def test_the_other_commands_save_their_results_and_leave_the_export_whole(folder, arguments, words):
    store, (name, *flags) = folder / "store.zarr", arguments
    assert words in invoke(name, store, *(store if x == "STORE" else x for x in flags))
    assert not load_result(store, name).attrs["stale"]
    assert "10 rows" in invoke("export", store, "-o", folder / "all.csv", "--overwrite")


def test_a_result_remembers_the_store_as_it_was_opened(folder):
    opened = open_store(folder / "store.zarr")
    part = opened.isel(recording=slice(8)).sel(channel="EEG")
    for result in (rqagpu.cohort.cluster(part), rqagpu.cohort.compare(part, by="mh_s1")):
        assert result.encoding["store_digests"] == opened.encoding["store_digests"]


def test_the_default_markers_import_nothing_slow_but_numba():
    code = (
        "import sys, numpy as np; import rqagpu.analyses.markers as m\n"
        "r = np.random.default_rng(0).random(600)\n"
        "m.night_markers(m.prepare(r, r, np.zeros(20, 'i1'), m.Timing(), m.MarkerOptions(), str))\n"
        "print(*{'sklearn', 'scipy.stats', 'scipy.signal', 'pandas', 'xarray'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_a_store_without_markers_says_how_to_add_them(folder, tmp_path):
    store = tmp_path / "plain.zarr"
    rqagpu.run(folder / "short.edf", store, analyses="recurrence", **RUN)
    for command, *flags in (["cluster"], ["classify", "--by", "age"], ["compare", "--by", "age"]):
        assert "--analyses recurrence,markers" in invoke(command, store, *flags, status=2)
