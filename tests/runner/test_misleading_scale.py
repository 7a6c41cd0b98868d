"""Without a unit, a faint fault that fills the night cannot be told from EEG; a note says so."""

import numpy as np
import pytest

import rqagpu
from rqagpu.store import open_store
from tests.sleep_wake.signals import eeg, write_night


@pytest.mark.parametrize(("divisor", "noted"), [(1, False), (20, True)])
def test_a_night_whose_eeg_is_flagged_gets_a_note(tmp_path, divisor, noted):
    signal = np.concatenate([eeg([2] * 6), eeg([2] * 14, seed=1) / divisor])
    write_night(tmp_path / "nights" / "one.edf", signal, [2] * 20)
    rqagpu.run(tmp_path / "nights", tmp_path / "store.zarr", workers=0, backend="numpy")
    assert (
        "Check that the rest is EEG" in open_store(tmp_path / "store.zarr").notes.values[0]
    ) == noted
