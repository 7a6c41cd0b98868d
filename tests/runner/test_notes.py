"""The warnings that a run keeps with each recording."""

import numpy as np
import pytest

import rqagpu
from rqagpu.store import open_store
from tests.runner.helpers import cli, run, write_edf
from tests.sleep_wake.signals import eeg, write_night


def test_like_warnings_are_counted_by_recording_and_channel(tmp_path, store):
    for name, rate, label in (("a", 50, "C3"), ("b", 60, "C3"), ("c", 50, "C4")):
        write_edf(tmp_path / "in" / f"{name}.edf", 2, rate=rate, labels=[label])
    run(tmp_path / "in", store)
    short = cli("status", store).output
    assert "a and 1 more: recurrence (C3): At 50 Hz" in short
    assert "c: recurrence (C4): At 50 Hz" in short
    assert "b: recurrence (C3): At 60 Hz" in cli("status", store, "--all").output
    assert "(Shown for a.)" in short


@pytest.mark.parametrize(("divisor", "noted"), [(1, False), (20, True)])
def test_a_night_whose_eeg_is_flagged_gets_a_note(tmp_path, divisor, noted):
    """Without a unit, a faint fault that fills the night cannot be told from EEG."""
    signal = np.concatenate([eeg([2] * 6), eeg([2] * 14, seed=1) / divisor])
    write_night(tmp_path / "nights" / "one.edf", signal, [2] * 20)
    rqagpu.run(tmp_path / "nights", tmp_path / "store.zarr", workers=0, backend="numpy")
    assert (
        "Check that the rest is EEG" in open_store(tmp_path / "store.zarr").notes.values[0]
    ) == noted
