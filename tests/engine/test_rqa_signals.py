import subprocess
import sys

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rqagpu
from rqagpu.conditioning import Band, condition

SIGNALS = np.random.default_rng(1).normal(size=(2, 125 * 40)).cumsum(axis=1)


def test_a_real_night_matches_an_independent_implementation(data, real_signal):
    expected = pd.read_csv(data / "ucddb018-expected-epochs.csv")[1:-1]
    epochs = rqagpu.rqa(real_signal, 128).coarsen(window=30).mean().isel(window=slice(1, -1))
    np.testing.assert_allclose(epochs.recurrence, expected.recurrence, rtol=0, atol=0.05)
    np.testing.assert_allclose(epochs.determinism, expected.determinism, rtol=0, atol=0.3)


@pytest.mark.parametrize(("window", "step"), [(1, None), (0.5, 0.25), (0.06, 0.002), (0.2, 3)])
def test_windows_are_cut_from_the_conditioned_signal(backend, window, step):
    result = rqagpu.rqa(SIGNALS[0], 125, window=window, step=step, backend=backend)
    length, hop = round(500 * window), round(500 * (step or window))
    windows = np.lib.stride_tricks.sliding_window_view(condition(SIGNALS[0], 125, Band()), length)
    expected = rqagpu.rqa_windows(windows[::hop])
    np.testing.assert_allclose(result.recurrence, expected.recurrence, rtol=1e-6)
    np.testing.assert_allclose(result.determinism, expected.determinism, rtol=1e-6)
    assert result.window_time[3] == pytest.approx(3 * (step or window))
    assert result.attrs["backend"] == backend


@pytest.mark.parametrize("scale", [2.0**-900, 2.0**900, -1])
def test_the_unit_does_not_matter(scale):
    xr.testing.assert_equal(rqagpu.rqa(SIGNALS * scale, 125), rqagpu.rqa(SIGNALS, 125))


def test_an_absolute_radius_is_in_the_units_of_the_signal():
    result = rqagpu.rqa(SIGNALS[0] * 1000, 125, radius_mode="absolute", radius=3000)
    windows = condition(SIGNALS[0], 125, Band()).reshape(-1, 500)
    expected = rqagpu.rqa_windows(windows, radius_mode="absolute", radius=3)
    np.testing.assert_allclose(result.recurrence, expected.recurrence, atol=0.01)


def test_dead_and_missing_stretches_are_nan_and_do_not_spread():
    damaged = SIGNALS[0].copy()
    damaged[125 * 3 : 125 * 6] = damaged[125 * 3]
    damaged[125 * 20 + 7] = np.nan
    result, clean = rqagpu.rqa(damaged, 125), rqagpu.rqa(SIGNALS[0], 125)
    assert np.flatnonzero(result.recurrence.isnull()).tolist() == [3, 4, 5, 20]
    assert result.quality[[3, 20]].values.tolist() == [1, 2]
    np.testing.assert_allclose(result.recurrence[21:], clean.recurrence[21:], atol=0.1)


@pytest.mark.parametrize("value", [0.0, 5.0, np.nan])
def test_a_wholly_dead_signal_is_all_nan(value):
    assert rqagpu.rqa(np.full(500, value), 125).recurrence.isnull().all()


def test_a_data_array_keeps_its_labels_and_stays_lazy():
    coords = {"lead": ["C3", "C4"], "time": np.arange(SIGNALS.shape[1]) / 125}
    labelled = xr.DataArray(SIGNALS.T, dims=("time", "lead"), coords=coords, attrs={"units": "uV"})
    eager = rqagpu.rqa(labelled, 125, measures="LAM")
    lazy = rqagpu.rqa(labelled.chunk(time=700, lead=1), 125, measures="LAM")
    assert lazy.recurrence.chunks is not None
    xr.testing.assert_identical(lazy.compute(), eager)
    assert eager.recurrence.attrs["units"] == "percent"
    np.testing.assert_array_equal(
        eager.recurrence.sel(lead="C4"), rqagpu.rqa(SIGNALS[1], 125).recurrence
    )


def test_a_raw_gives_its_good_eeg_channels():
    info = mne.create_info(["C3", "heart", "C4", "Fz"], 125, ["eeg", "ecg", "eeg", "eeg"])
    raw = mne.io.RawArray(SIGNALS[[0, 0, 1, 1]] * 2.0**-20, info, verbose="error")
    raw.info["bads"] = ["Fz"]
    result = rqagpu.rqa(raw)
    assert result.channel.values.tolist() == ["C3", "C4"]
    np.testing.assert_array_equal(result.recurrence, rqagpu.rqa(SIGNALS, 125).recurrence)
    raw.set_annotations(mne.Annotations([10], [2], ["BAD_ACQ_SKIP"]))
    assert np.flatnonzero(rqagpu.rqa(raw).recurrence[0].isnull()).tolist() == [10, 11]
    with pytest.raises(rqagpu.InputError, match="at 125 Hz"):
        rqagpu.rqa(raw, 250)


def test_50_hz_runs_with_a_warning():
    with pytest.warns(rqagpu.RqaWarning, match="cut at 25 Hz"):
        result = rqagpu.rqa(SIGNALS[0], 50)
    assert result.recurrence.notnull().sum() == 100


@pytest.mark.parametrize(
    ("signal", "rate", "options", "message"),
    [
        (SIGNALS[0, :100], 125, {}, "lasts 0.8 s, less than one window"),
        ([], 125, {}, "less than one window"),
        (3.0, 125, {}, "single number"),
        (SIGNALS, None, {}, "rate is missing"),
        (SIGNALS, -1, {}, "sampling_rate must be"),
        (SIGNALS, 10, {}, "less than half of the band"),
        (SIGNALS, 125, {"window": 0.04}, "20 samples is too short"),
        (SIGNALS, 125, {"window": 500}, "in seconds"),
        (SIGNALS, 125, {"step": 0.003}, "multiple of 0.002 s"),
        (SIGNALS, 125, {"band": (35, 0.5)}, "must rise"),
        (SIGNALS, 125, {"dim": "sample"}, "no dimension 'sample'"),
    ],
)
def test_bad_input_is_refused_with_the_way_out(signal, rate, options, message):
    with pytest.raises(rqagpu.InputError, match=message):
        rqagpu.rqa(signal, rate, **options)


def test_help_imports_no_scientific_package():
    code = (
        "import sys; from rqagpu.cli import main; main(['--help'], standalone_mode=False);"
        "sys.exit(', '.join({'numpy', 'xarray', 'numba', 'dask', 'mne'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "Measure the nights:" in done.stdout
