"""Nights that YASA stages, and what every output says of them. All nights are synthetic."""

import warnings

import edfio
import numpy as np
import pandas as pd
import pytest

import rqagpu
from rqagpu import extras
from rqagpu.errors import InputError
from rqagpu.readers import automatic_stages
from tests.runner.helpers import cli, run, write_edf, write_nights


@pytest.fixture
def staged(monkeypatch):
    """What YASA was given. It is slow to import, so here it is replaced, and finds only N2."""
    given = []

    def predict(eeg):
        given.append(eeg)
        return np.full(len(eeg.epochs), 2, np.int8)

    monkeypatch.setattr(automatic_stages, "_predict", predict)
    return given


def write_eeg(path, unit="uV", rate=100, **leads):
    signals = [
        edfio.EdfSignal(samples, rate, label=label, physical_dimension=unit)
        for label, samples in leads.items()
    ]
    edfio.Edf(signals).write(path)
    return path


def noise(size=20.0, seconds=360, rate=100, seed=0):
    return np.random.default_rng(seed).normal(0, size, seconds * rate)


def summary(inputs, store, **options):
    outcomes = []
    run(inputs, store, analyses="markers", finished=outcomes.append, **options)
    return "\n".join(outcomes[0].summary)


@pytest.mark.slow
def test_yasa_is_given_microvolts_whatever_the_unit(tmp_path):
    folder = rqagpu.simulate(tmp_path / "cohort", nights=1, hours=0.5)
    eeg = edfio.read_edf(next(folder.rglob("*.edf"))).get_signal("EEG").data
    inputs = [
        write_eeg(tmp_path / "a.edf", "uV", 125, C4=eeg),
        write_eeg(tmp_path / "b.edf", "mV", 125, C4=eeg / 1000),
    ]
    found = run(inputs, tmp_path / "x.zarr", auto_stages=True, step=30)
    import mne
    import yasa

    raw = mne.io.RawArray([eeg * 1e-6], mne.create_info(["C4"], 125, "eeg"), verbose="error")
    with warnings.catch_warnings(action="ignore"):
        expected = yasa.SleepStaging(raw, "C4").predict().as_int().to_numpy()
    assert len(set(expected)) > 2
    assert (found.stage.values == expected).mean() > 0.95
    assert set(found.auto_stager.values) == {f"YASA {yasa.__version__}"}


def test_a_scoring_that_only_lacks_its_codes_is_not_replaced(tmp_path, store, staged):
    night = write_edf(tmp_path / "nights" / "a.edf", 360)
    night.with_suffix(".json").write_text(str([0, 4] * 6))
    said = " ".join(cli("scan", night, "--auto-stages").output.split())
    assert "To be staged automatically: 0" in said and "not staged automatically" in said
    found = run(night, store, auto_stages=True)
    assert not staged and "not staged automatically" in found.notes.item()
    found = run(night, store, stage_codes="yasa")
    assert not staged and found.stage.values.tolist() == [[0, 4] * 6]

    night.with_suffix(".json").unlink()
    assert run(night, tmp_path / "x.zarr", auto_stages=True).stage.values.tolist() == [[2] * 12]


def test_nor_is_one_inside_the_recording_in_unknown_words(tmp_path, store, staged):
    scoring = [edfio.EdfAnnotation(30 * epoch, 30, "Djup") for epoch in range(12)]
    found = run(write_edf(tmp_path / "a.edf", 360, annotations=scoring), store, auto_stages=True)
    assert not staged and "not staged automatically" in found.notes.item()


def test_only_unscored_nights_are_staged_and_every_output_says_so(tmp_path, store, staged, undrawn):
    folder = write_nights(tmp_path / "nights", a=360)
    write_edf(folder / "b.edf", 360)
    assert "1 recording. With auto_stages=True, YASA" in summary(folder, store)
    assert "--auto-stages" in cli("scan", folder).output
    assert "To be staged automatically: 1" in cli("scan", folder, "--auto-stages").output
    scored = rqagpu.store.open_store(store).stage.values[0]

    said = summary(folder, store, auto_stages=True)
    assert said.startswith("Analysed 1 of 1") and "With auto_stages" not in said
    assert "differ in who staged them" in said and "b: hypnogram: No scorer's stages" in said
    found = rqagpu.store.open_store(store)
    assert found.stage.values.tolist() == [scored.tolist(), [2] * 12]
    assert summary(folder, store).startswith("Nothing to do") and len(staged) == 1

    stager = automatic_stages.stager()
    rqagpu.store.export(store, tmp_path / "x.csv")
    table = pd.read_csv(tmp_path / "x.csv", keep_default_na=False).query("channel == 'C3'")
    assert table[["auto_staged", "auto_stager"]].values.tolist() == [[0, ""], [1, stager]]
    rqagpu.write_report(store, tmp_path / "x.html")
    page = (tmp_path / "x.html").read_text("utf-8")
    assert "Staged automatically" in page and f"by {stager} (Vallat and Walker 2021)" in page


def test_a_scorer_always_comes_first(tmp_path, store, staged):
    path = write_edf(tmp_path / "nights" / "a.edf", 360)
    assert run(path, store, auto_stages=True).auto_staged.item() == 1
    hypnogram = path.with_suffix(".eannot")
    hypnogram.write_text("W\n" * 12)
    found = run(path, store)
    assert (found.auto_stager.item(), set(found.stage.values[0])) == ("", {0})
    hypnogram.unlink()
    assert set(run(path, store, auto_stages=True).stage.values[0]) == {0}
    write_edf(path, 360, seed=1)
    assert set(run(path, store, auto_stages=True).stage.values[0]) == {0}
    assert len(staged) == 1


def test_automatic_stages_can_be_taken_back_and_follow_the_version(
    tmp_path, store, staged, monkeypatch
):
    path = write_edf(tmp_path / "a.edf", 360)
    run(path, store, auto_stages=True)
    monkeypatch.setattr(automatic_stages, "version", lambda _: "9.9")
    assert run(path, store).auto_stager.item() == "YASA 9.9"
    for options in ({"auto_stages": False}, {}):
        found = run(path, store, **options)
        assert (found.auto_staged.item(), found.stage.values.max()) == (0, -1)


@pytest.mark.parametrize(
    ("unit", "rate", "samples", "reason"),
    [
        ("NV", 100, noise(), "The unit 'NV' of C3 is not a known voltage"),
        ("", 100, noise(), "The unit '' of C3"),
        ("uV", 100, noise(0.2), "not the size of EEG"),
        ("mV", 100, noise(), "not the size of EEG"),
        ("uV", 80, noise(rate=80), "more than 80 Hz"),
        ("uV", 100, noise(seconds=270), "five minutes"),
    ],
    ids=["normalised", "blank", "too small", "too large", "slow", "short"],
)
def test_what_yasa_would_get_wrong_is_refused(tmp_path, store, staged, unit, rate, samples, reason):
    found = run(write_eeg(tmp_path / "a.edf", unit, rate, C3=samples), store, auto_stages=True)
    assert "Not staged automatically" in found.notes.item() and reason in found.notes.item()
    assert (found.status.item(), found.auto_staged.item(), staged) == ("done", 0, [])


def test_a_live_central_derivation_is_used_and_dead_epochs_stay_unscored(tmp_path, store, staged):
    dying, first, second = noise(seed=1), noise(seed=2), noise(seed=3)
    dying[6000:], second[:3000] = 0, 0
    path = write_eeg(
        tmp_path / "a.edf", O1=noise(), C4=noise(seed=4), M1=dying, C3=first, M2=second
    )
    found = run(path, store, channels="O1", auto_stages=True)
    assert found.stage.values.tolist() == [[-1, *[2] * 11]]
    assert "from C3 - M2" in found.notes.item()
    expected = (first - second)[3000:]
    np.testing.assert_allclose(staged[0].samples, expected - np.median(expected), atol=0.02)


@pytest.mark.parametrize("other", ["EMG chin", "E1-M2"])
def test_only_eeg_is_staged_whatever_is_analysed(tmp_path, store, staged, other):
    inputs = [
        write_edf(tmp_path / "a.edf", 360, labels=(other, "EEG Fpz-Cz")),
        write_edf(tmp_path / "b.edf", 360, labels=(other,)),
    ]
    found = run(inputs, store, channels=other, auto_stages=True)
    assert found.auto_staged.values.tolist() == [1, 0]
    assert "1 of 2 nights is unscored: 'b'." in cli("status", store).output
    assert "from EEG Fpz-Cz" in found.notes.values[0] and "has no EEG" in found.notes.values[1]


def test_without_yasa_the_message_says_how_to_install_it(nights, store, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r'needs YASA; run `pip install "\.\[yasa\]"`'):
        run(nights, store, auto_stages=True)


def test_sleep_wake_is_not_tested_against_automatic_stages(tmp_path, store, staged):
    path = write_edf(tmp_path / "a.edf", 360, rate=200)
    run(path, store, auto_stages=True, analyses="recurrence,sleep_wake")
    output = " ".join(cli("sleep-wake", store).output.split())
    assert "count as unscored here; there are 1" in output
    assert "misses most wake" in output and "nothing is fitted" in output
