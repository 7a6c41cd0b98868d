"""Faults from a file to a store, in every analysis."""

import numpy as np
import pytest

import rqagpu
from rqagpu import embedding, markers, sleep_wake
from rqagpu.analyses import available
from rqagpu.analyses.artefacts import check_added, excluded_bits
from rqagpu.analyses.declaration import Channel
from rqagpu.conditioning.window_flags import CLIPPED, DEAD, FLAT, MISSING, SATURATED
from rqagpu.engine.backends import choose_backend
from rqagpu.errors import InputError
from rqagpu.readers.signal import Signal
from rqagpu.runner.request import resolve
from tests.sleep_wake.signals import eeg, write_night

pytestmark = pytest.mark.slow

STAGES = [0, 0, 2, 2, 2, 3, 3, 0, 4, 4]
ANALYSES = "markers,features,sleep_wake,autocorrelation"
CLEAN = np.round(eeg(STAGES) * 32) / 32


def faulty():
    """Epoch 3 is dead, and one second of epoch 8 is extreme."""
    signal = CLEAN.copy()
    signal[90 * 125 : 120 * 125] = np.random.default_rng(0).integers(2, size=30 * 125) / 32
    signal[250 * 125 : 251 * 125] += np.round(600 * np.sin(np.arange(125) * (8 * np.pi / 125)))
    return signal


def run(path, store, analyses=None, **options):
    store = rqagpu.run(path, store, analyses=analyses, workers=0, progress=False, **options)
    return store.isel(recording=0).compute()


def lost(night):
    names = ("epoch_mean", "features", "sleep_wake_30s")
    return [
        np.flatnonzero(night[name][0, :, 0].isnull()).tolist() for name in names if name in night
    ]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("faulty") / "night.edf"
    write_night(path, faulty(), STAGES)
    return path


def test_every_analysis_leaves_artefacts_out_as_the_functions_do(path, tmp_path):
    night = run(path, tmp_path / "s.zarr", ANALYSES)
    assert lost(night) == [[3]] * 3
    night, windows = night.isel(channel=0), rqagpu.rqa(faulty(), 125)
    assert night.recurrence.notnull().all() and night.dead_share == 10
    np.testing.assert_array_equal(night.quality, windows.quality)
    for stored, found in (
        (night.excluded_share, markers.summarise(windows, STAGES).excluded_share),
        (night.features, embedding.features(faulty(), 125)),
        (night.sleep_wake_30s.T, sleep_wake.score(faulty(), 125).to_dataarray()),
        (night.first_zero_histogram, markers.autocorrelation(faulty(), 125).first_zero_histogram),
    ):
        np.testing.assert_allclose(stored, found, rtol=0.01, atol=0.01)


def test_an_epoch_with_a_brief_artefact_is_measured_without_it():
    def measured(signal, **options):
        features = embedding.features(signal, 125, **options)
        calls = sleep_wake.score(signal, 125, **options).isel(epoch=8)
        powers = features.sel(feature=["theta", "gamma", "variance", "kurtosis"])[8]
        return np.array([*powers, calls.low_power, calls.ecf_teager])

    np.testing.assert_allclose(measured(faulty()), measured(CLEAN), rtol=0.15)
    assert measured(faulty(), exclude="none")[2] > 10 * measured(CLEAN)[2]


def test_the_device_leaves_out_what_the_host_does(cuda):
    import cupy

    for measure in (embedding.features, lambda *given: sleep_wake.score(*given).to_dataarray()):
        found = measure(cupy.asarray(faulty()), 125)
        np.testing.assert_allclose(found, measure(faulty(), 125), rtol=0.01, atol=0.01)


def test_the_markers_option_governs_the_other_analyses_of_a_store(path, tmp_path):
    options = {"markers": {"exclude": None}}
    run(path, tmp_path / "s.zarr", "recurrence")
    assert lost(run(path, tmp_path / "s.zarr", "markers", options=options)) == [[]]
    assert lost(run(path, tmp_path / "s.zarr", "features,sleep_wake")) == [[]] * 3
    assert lost(run(path, tmp_path / "alone.zarr", "features,sleep_wake")) == [[3]] * 2


def test_a_store_without_flags_has_none_for_artefacts_and_leaves_nothing_out(path, tmp_path):
    night = run(path, tmp_path / "s.zarr", ANALYSES, artefacts=False)
    assert lost(night) == [[]] * 3
    assert not night.quality.any()
    assert night.quality.flag_meanings == "flat missing clipped marked"
    assert "No artefact is excluded" in night.notes.item()


def test_new_analyses_may_not_change_what_stored_ones_follow():
    stored = resolve("features", None, {})
    check_added(stored, stored | resolve("markers", None, {}))
    for added in (({"markers": {"exclude": None}}, {}), (None, {"notch": 50})):
        with pytest.raises(InputError, match="The store's features were computed"):
            check_added(stored, stored | resolve("markers", *added))
    own = resolve("features,markers", {"features": {"exclude": "dead"}}, {})
    assert excluded_bits(own, "features") == DEAD


def test_the_notch_reaches_features_and_sleep_wake(tmp_path):
    write_night(
        tmp_path / "n.edf", CLEAN + 100 * np.cos(np.arange(len(CLEAN)) * 0.8 * np.pi), STAGES
    )
    plain = run(tmp_path / "n.edf", tmp_path / "plain.zarr", ANALYSES)
    assert plain.notes.item().count("--notch 50") == 3
    night = run(tmp_path / "n.edf", tmp_path / "notch.zarr", ANALYSES, notch=50).isel(channel=0)
    assert "Mains" not in night.notes.item() and night.mains_frequency == 50
    gamma = embedding.features(CLEAN, 125, notch=50).sel(feature="gamma")
    np.testing.assert_allclose(night.features.sel(feature="gamma")[1:-1], gamma[1:-1], rtol=0.01)
    ecf = sleep_wake.score(CLEAN, 125, notch=50).ecf_teager
    np.testing.assert_allclose(night.sleep_wake_30s[1:-1, 0], ecf[1:-1], rtol=0.01)


def test_a_derived_channel_has_the_faults_of_either_lead():
    reference = eeg(STAGES, 250, seed=1)
    seconds = reference.reshape(-1, 250)
    seconds[10], seconds[20, 1], seconds[40, 1] = 0, np.nan, 300
    seconds[90:120] *= 0.01
    seconds[200] = (500 * np.sin(np.arange(250) / 20)).clip(-150, 150)
    leads = (Signal(CLEAN, 125), Signal(reference, 250, limits=(-300, 300)))
    signal = Signal(CLEAN - reference[::2], 125, unit="uV", leads=leads)
    parameters = resolve("recurrence,features,phasic", None, {})
    channel = Channel(signal, signal.samples, None, choose_backend("cpu"), 1, parameters)
    found = {k: v for name in parameters for k, v in available()[name].compute(channel).items()}
    assert found["quality"][[10, 20, 40, 100, 200]].tolist() == [
        FLAT,
        MISSING,
        CLIPPED,
        DEAD,
        SATURATED,
    ]
    assert np.flatnonzero(np.isnan(found["recurrence"])).tolist() == [10, 20]
    assert np.flatnonzero(np.isnan(found["features"][:, 0])).tolist() == [0, 3]
    assert np.isnan(found["phasic_recurrence"][50:55]).all()


def test_the_dead_lead_case(data, tmp_path):
    night = run(data / "cases" / "dead-lead", tmp_path / "s.zarr").isel(channel=0)
    assert np.flatnonzero(night.quality).tolist() == [*range(120, 240), *range(360, 480)]
    assert np.flatnonzero(night.state < 0).tolist() == [4, 5, 6, 7, 12, 13, 14, 15]


def test_the_mains_case(data, tmp_path):
    plain = run(data / "cases" / "mains-50hz", tmp_path / "plain.zarr")
    assert [line[:18] for line in plain.notes.item().splitlines() if "Mains" in line] == [
        "recurrence (C4-M1)"
    ]
    notched = run(data / "cases" / "mains-50hz", tmp_path / "notch.zarr", notch=50)
    np.testing.assert_allclose(notched.determinism.mean("window"), 73.5, atol=0.3)
