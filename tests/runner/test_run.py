import subprocess
import sys

import edfio
import numpy as np
import pandas as pd
import pytest

import rqagpu
from rqagpu.errors import InputError
from rqagpu.store import parameters
from tests.runner.helpers import QUICK_FLAGS, cli, load, run, write_edf


@pytest.mark.slow
def test_a_real_night_gives_the_expected_epoch_means(data, store):
    result = cli("run", data / "nights" / "ucddb018.edf", "-o", store)
    assert result.exit_code == 0
    assert "1 done, 0 failed, 0 pending; back end cpu." in result.stdout
    expected = pd.read_csv(data / "ucddb018-expected-epochs.csv", comment="#")
    means = load(store)[["recurrence", "determinism"]].squeeze().coarsen(window=30).mean()
    for name, tolerance in (("recurrence", 0.05), ("determinism", 0.3)):
        np.testing.assert_allclose(means[name][1:-1], expected[name][1:-1], 0, tolerance)


@pytest.mark.slow
def test_the_flat_stretches_of_a_partial_night_are_nan(data, store):
    night = run(min((data / "partial-nights").glob("*.edf")), store, backend="cpu").squeeze()
    valid = night.recurrence.notnull().coarsen(window=30).sum().values
    assert 0 < (night.stage == -1).sum() < night.sizes["epoch"]
    assert not valid[night.stage == -1].any()
    assert valid[night.stage >= 0].mean() > 29


def test_each_channel_is_stored_in_its_place_with_what_rqa_gives(nights, store):
    found = run(nights, store, channels=["C4", "C3"], step=0.5, measures="LAM")
    for name in "abc":
        for signal in edfio.read_edf(nights / f"{name}.edf", lazy_load_data=False).signals:
            options = {"dimension": 2, "analysis_rate": 100, "step": 0.5, "measures": "LAM"}
            wanted = rqagpu.rqa(signal.digital, 100, backend="numpy", **options)
            row = found.sel(recording=name, channel=signal.label)
            count = wanted.sizes["window"]
            for measure in ("recurrence", "determinism", "laminarity"):
                np.testing.assert_allclose(row[measure][:count], wanted[measure], 1e-6)
                assert row[measure][count:].isnull().all()


def test_a_bad_file_or_channel_fails_alone(nights, store):
    (nights / "b.edf").write_bytes(b"\0" * 4000)
    write_edf(nights / "d.edf", labels=["C4"], rate=50)
    result = cli("run", nights, "-o", store, *QUICK_FLAGS, "--workers", 0)
    found = load(store)
    assert result.exit_code == 1
    assert list(found.status.values) == ["done", "failed", "done", "done"]
    assert f"b: {found.reason.values[1]}" in result.stdout
    assert "d: recurrence (C4): At 50 Hz the band" in result.stdout
    assert "no channel 'C3'" in found.channel_reason.values[3, 0]
    assert found.recurrence.count("window").values[3].tolist() == [0, 60]
    np.testing.assert_array_equal(found.sampling_rate[2:], [[100, 100], [np.nan, 50]])

    status = cli("status", store)
    assert status.exit_code == 1
    assert set(result.stdout.splitlines()[1:]) <= set(status.stdout.splitlines())


@pytest.mark.parametrize(
    ("file", "flags", "said"),
    [
        (None, (), "EDF"),
        ({}, ("--channel", "Fz"), "no channel 'Fz'"),
        ({"seconds": 1}, ("--window", 2), "less than one window"),
        ({}, ("--window", 0.02), "too short for --dimension"),
        ({"rate": 20}, (), "A rate of 20 Hz"),
        ({}, ("--analyses", "spectra"), "no analysis 'spectra'"),
        ({}, ("--set", "markers.state=5"), "did you mean states"),
        ({}, ("--set", "markers.states=many"), "must be a whole number"),
        ({}, ("--analyses", "recurrence", "--set", "markers.states=5"), "not among the analyses"),
        ({}, ("--radius", 0.1, "--set", "recurrence.radius=0.2"), "given twice"),
        ({}, ("--workers", -1), "workers must be"),
        ({}, ("--workers", 2, "--scheduler", "127.0.0.1:1"), "only one of"),
        ({}, ("--backend", "gpu"), "backend must be one of"),
    ],
)
def test_when_nothing_can_run_there_is_one_line_and_no_store(tmp_path, store, file, flags, said):
    path = tmp_path / "night.edf"
    if file is None:
        path.write_text("not a recording")
    else:
        write_edf(path, **file)
    result = cli("run", path, "-o", store, *flags)
    assert result.exit_code == 2
    assert len(result.output.splitlines()) == 1
    assert said in result.output
    assert not store.exists()


def test_a_store_cannot_be_a_web_address(nights):
    with pytest.raises(InputError, match="is a URL"):
        run(nights, "s3://bucket/cohort.zarr")


def test_every_flag_reaches_the_store(nights, store):
    wanted = {
        "dimension": 3, "delay": 2, "radius": 0.5, "radius_mode": "std", "norm": "maximum",
        "min_line": 4, "min_vertical": 3, "theiler": 2, "window": 0.2, "step": 5, "notch": 50,
        "min_white": 5,
    }  # fmt: skip
    flags = [
        part for key, value in wanted.items() for part in ("--" + key.replace("_", "-"), value)
    ]
    flags += ["--measures", "ENTR,TT", "--band", 1, 30, "--backend", "numpy"]
    flags += ["--set", "markers.states=5", "--set", "markers.standardise=false"]
    assert cli("run", nights / "a.edf", "-o", store, *flags).exit_code == 0
    stored = parameters(load(store))
    wanted |= {"measures": ("entropy", "trapping_time"), "band": (1, 30), "analysis_rate": 500}
    assert stored["recurrence"] == wanted | {
        "artefacts": True,
        "blank_band": False,
        "inner_white": False,
    }
    assert (stored["markers"]["states"], stored["markers"]["standardise"]) == (5, False)


def test_the_help_shows_the_real_defaults():
    from rqagpu.analyses import select
    from rqagpu.cli.run import command
    from rqagpu.engine.series import SeriesSettings

    shown = {
        one.name: one.help
        for one in command.params
        if "[default" in (getattr(one, "help", "") or "")
    }
    defaults = vars(SeriesSettings()) | {
        "step": "the length of a window",
        "band": "0.5 35",
        "window": 1,
    }
    assert len(shown.keys() & defaults.keys()) == 12
    for name in shown.keys() & defaults.keys():
        assert shown[name].endswith(f"[default: {defaults[name]}]")
    assert ",".join(analysis.name for analysis in select(None)) in shown["analyses"]


def test_patient_fields_reach_neither_the_store_nor_the_log(tmp_path, store):
    patient = edfio.Patient(code="Secret-1", name="Secret_Name")
    result = cli("run", write_edf(tmp_path / "a.edf", patient=patient), "-o", store, *QUICK_FLAGS)
    found = load(store)
    assert "Secret" not in result.output + str(found.attrs) + str(found.to_dict())


def test_a_scan_foretells_the_run(nights, store):
    (nights / "b.edf").write_text("not a recording")
    (nights / "c.eannot").write_text("4\n")
    write_edf(nights / "d.edf", rate=20)
    write_edf(nights / "e.edf", labels=["C3"], rate=50)
    scan = cli("scan", nights, *QUICK_FLAGS[2:])
    assert not store.exists()
    ran = cli("run", nights, "-o", store, *QUICK_FLAGS, "--workers", 0)
    assert (scan.exit_code, ran.exit_code) == (1, 1)
    assert scan.stdout.startswith("2 of 5 recordings would run, and 3 would fail.")
    assert scan.stdout.partition("Warnings:")[2] == ran.stdout.partition("Warnings:")[2] != ""
    files = int(scan.stdout.partition("in about ")[2].split()[0])
    assert files == pytest.approx(sum(path.is_file() for path in store.rglob("*")), rel=0.4)


def test_a_name_cannot_command_the_terminal_or_become_a_path(nights, store, tmp_path):
    manifest = nights / "manifest.csv"
    manifest.write_text("path,id,../up\na.edf,../../out,1\nnone.edf,b\x1b[2J,2\n")
    result = cli("run", manifest, "-o", store, *QUICK_FLAGS, "--workers", 0)
    assert result.exit_code == 1
    assert "../../out" in load(store).recording
    assert "\x1b" not in result.output
    assert sorted(tmp_path.iterdir()) == [store, nights]


def test_a_lone_file_with_an_ambiguous_hypnogram_is_refused_in_one_line(nights, store):
    (nights / "a.eannot").write_text("4\n0\n")
    result = cli("run", nights / "a.edf", "-o", store, *QUICK_FLAGS)
    assert (result.exit_code, len(result.output.splitlines())) == (2, 1)
    assert "--stage-codes" in result.output


def test_among_mixed_montages_each_channel_is_refused_for_its_own_reason(tmp_path, store):
    folder = tmp_path / "in"
    write_edf(folder / "a.edf", 2, labels=["C3", "C4", "O1"])
    write_edf(folder / "slow.edf", 2, labels=["C4"], rate=20)
    write_edf(folder / "twice.edf", 2, labels=["C4", "C4", "O1"])
    write_edf(folder / "heart.edf", 2, labels=["ECG"])
    found = run(folder, store)
    reasons, notes = found.reason.to_series(), found.notes.to_series()
    assert "A rate of 20 Hz" in reasons["slow"]
    assert "none of the channels 'C3', 'C4', 'O1'. Choose with `--channel`" in reasons["heart"]
    absent, repeated = notes["twice"].splitlines()
    assert absent.startswith("channel (C3): Its values are missing. The file has no such channel.")
    assert repeated.startswith("channel (C4)") and "2 channels labelled 'C4'" in repeated


def test_a_store_is_not_made_inside_another_or_named_like_a_table(nights, store):
    run(nights / "a.edf", store)
    for path, said in (
        (store / "b.zarr", "inside the store"),
        (nights / "b.CSV", "rqagpu.store.export"),
    ):
        with pytest.raises(InputError, match=said):
            run(nights / "b.edf", path)
        assert not path.exists()


def test_the_runner_does_not_wait_for_xarray_to_be_imported():
    code = "import sys, rqagpu.runner.coordinator; sys.exit('xarray' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
