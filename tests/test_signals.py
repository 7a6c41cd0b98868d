"""Whatever takes a signal takes what `rqa` takes, and whatever takes stages takes their names."""

import dask.array
import mne
import numpy as np
import pytest
import xarray as xr

import rqagpu
from rqagpu import InputError, RqaWarning, embedding, markers, sleep_wake
from rqagpu.engine.inputs import one_channel
from tests.sleep_wake.signals import LABELS, STAGES, eeg

MICROVOLTS = np.stack([eeg([0, 3]), eeg([2, 4], seed=1)])
NAMES = [LABELS[code] for code in STAGES]
TAKERS = {
    "score": lambda *given, **more: sleep_wake.score(*given, **more).to_dataarray(),
    "features": embedding.features,
    "phasic": lambda *given, **more: markers.phasic(*given, stop=1, backend="numpy", **more),
    "autocorrelation": lambda *given, **more: markers.autocorrelation(*given, **more).first_zero,
}


def as_raw(microvolts):
    names = ["C3", "C4"][: len(microvolts)]
    info = mne.create_info(["heart", *names], 125, ["ecg", *["eeg"] * len(names)])
    return mne.io.RawArray(np.vstack([microvolts[:1], microvolts]) / 1e6, info, verbose="error")


@pytest.mark.parametrize("name", TAKERS)
def test_every_container_gives_each_channel_the_values_that_it_has_alone(name):
    function = TAKERS[name]
    alone = [function(row, 125) for row in MICROVOLTS]
    turned = xr.DataArray(MICROVOLTS.T, {"channel": ["C3", "C4"]}, ("sample", "channel"))
    named = [function(as_raw(MICROVOLTS)), function(turned, 125, dim="sample")]
    for found in [*named, function(MICROVOLTS, 125), function(dask.array.asarray(MICROVOLTS), 125)]:
        for row, expected in enumerate(alone):
            np.testing.assert_allclose(found.isel(channel=row), expected, rtol=1e-3, atol=1e-4)
    assert [found.channel.values.tolist() for found in named] == [["C3", "C4"]] * 2


@pytest.mark.parametrize("name", TAKERS)
def test_a_rate_that_is_missing_or_contradicts_the_raw_is_refused(name):
    with pytest.raises(InputError, match="at 125 Hz"):
        TAKERS[name](as_raw(MICROVOLTS), 250)
    with pytest.raises(InputError, match="rate is missing"):
        TAKERS[name](MICROVOLTS)


def test_what_a_raw_marks_as_bad_is_missing():
    raw = as_raw(MICROVOLTS).set_annotations(mne.Annotations([40], [2], ["BAD"]))
    assert sleep_wake.score(raw).wake.isnull().values.tolist() == [[False, True]] * 2


def test_a_radius_in_microvolts_for_a_raw_is_a_warning():
    raw, options = as_raw(MICROVOLTS[:1, :250]), {"radius_mode": "absolute", "backend": "numpy"}
    with pytest.warns(RqaWarning, match="give 1e-05"):
        assert (rqagpu.rqa(raw, radius=10, **options).recurrence == 100).all()
    found = rqagpu.rqa(raw, radius=10e-6, **options).recurrence
    expected = rqagpu.rqa(MICROVOLTS[:1, :250], 125, radius=10, **options).recurrence
    np.testing.assert_allclose(found, expected, atol=0.01)


def test_where_one_channel_or_windows_are_needed_nothing_is_picked_unasked():
    samples, rate = one_channel(as_raw(MICROVOLTS[:1]), None)
    np.testing.assert_allclose(samples, MICROVOLTS[0])
    assert rate == 125
    raw = as_raw(MICROVOLTS)
    for attempt in (
        lambda: one_channel(raw, None),
        lambda: embedding.scale(embedding.features(raw).isel(epoch=0)),
        lambda: sleep_wake.evaluate(sleep_wake.score(raw).ecf_teager, ["W", "N3"]),
    ):
        with pytest.raises(InputError, match="one channel"):
            attempt()
    with pytest.raises(InputError, match="not an MNE Raw"):
        rqagpu.rqa_windows(raw)


def test_a_signal_may_carry_the_label_of_an_epoch_but_not_its_dimension():
    epochs = xr.DataArray(MICROVOLTS, {"epoch": [7, 8]}, ("epoch", "time"))
    for function in (sleep_wake.score, embedding.features):
        assert function(epochs[0], 125).equals(function(MICROVOLTS[0], 125))
        with pytest.raises(InputError, match="dimension 'epoch'"):
            function(epochs, 125)


def test_the_results_of_a_raw_go_on_with_stages_as_names_or_codes():
    raw = as_raw(eeg()[None])
    scores, table = sleep_wake.score(raw).ecf_teager, embedding.features(raw)
    cells = xr.Dataset({"neighbour_points": (("epoch", "neighbour"), np.arange(48)[:, None])})
    for function in (
        lambda stages: sleep_wake.evaluate(scores, stages),
        lambda stages: xr.DataArray(sleep_wake.calibrate(scores, stages)),
        lambda stages: embedding.rank_features(table, stages, size=2, among="delta,cpei,beta"),
        lambda stages: embedding.stage_map(cells, stages),
    ):
        xr.testing.assert_identical(function(NAMES), function(STAGES))
        with pytest.raises(InputError, match="'S4' is not a stage"):
            function(["S4", *NAMES[1:]])
    assert sleep_wake.evaluate(scores, STAGES > 0).equals(sleep_wake.evaluate(scores, STAGES))


def test_mne_epochs_keep_their_numbers_and_channels():
    import mne

    raw = as_raw(MICROVOLTS)
    raw.set_annotations(mne.Annotations(4.5, 1, "BAD_manual"))
    epochs = mne.make_fixed_length_epochs(raw.crop(0, 12), 4, verbose="error")
    found = rqagpu.rqa(epochs, backend="numpy").recurrence
    assert found.dims == ("epoch", "channel", "window")
    assert found.epoch.values.tolist() == [0, 2]
    assert found.channel.values.tolist() == ["C3", "C4"]
    expected = rqagpu.rqa(MICROVOLTS[:, 1000:1500], 125, backend="numpy").recurrence
    np.testing.assert_allclose(found.sel(epoch=2), expected, atol=0.01)
