"""Figures take signals and stages in every form that the rest of the package takes."""

import mne
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import rqagpu
from rqagpu import plot

EEG = np.random.default_rng(0).normal(0, 20, 200 * 60)
NAMES, CODES = ["W", "N3", "?", "REM"], [0, 3, -1, 4]
MEANS = xr.DataArray(
    np.arange(8.0).reshape(4, 2),
    {"epoch": range(4), "measure": ["r", "f_r"], "recording": "a"},
    ("epoch", "measure"),
)
STATES = xr.DataArray(
    [1, 2, 2, 1],
    dims="epoch",
    name="state",
    attrs={"flag_values": [1, 2], "flag_meanings": "S1 S2"},
)
STAGED = {
    "hypnogram": plot.hypnogram,
    "series": lambda stage, ax: plot.series(MEANS.sel(measure="r"), stage, ax=ax),
    "stage_epochs": lambda stage, ax: plot.stage_epochs(MEANS, stage, ax=ax),
    "clusters": lambda stage, ax: plot.clusters(MEANS, stage, ax=ax),
}


def drawn(function, *arguments):
    """The points of every line and scatter, with the words of the legends."""
    figure = Figure()
    function(*arguments, ax=figure.add_subplot())
    points = [line.get_xydata() for ax in figure.axes for line in ax.lines]
    points += [one.get_offsets() for ax in figure.axes for one in ax.collections]
    keys = filter(None, (ax.get_legend() for ax in figure.axes))
    return np.concatenate(points), [text.get_text() for key in keys for text in key.get_texts()]


@pytest.mark.parametrize("name", STAGED)
def test_names_and_codes_draw_what_a_stores_stage_does(name):
    flags = {"flag_values": [-1, 0, 1, 2, 3, 4], "flag_meanings": "none W N1 N2 N3 REM"}
    wanted = drawn(STAGED[name], xr.DataArray(CODES, {"epoch": range(4)}, attrs=flags))
    for given in (NAMES, np.array([0, 3, np.nan, 4]), xr.DataArray(NAMES)):
        np.testing.assert_equal(drawn(STAGED[name], given), wanted)


def test_states_and_another_nights_stages_do_not_pass_for_this_nights():
    with pytest.raises(rqagpu.InputError, match="state holds no scored stages"):
        drawn(STAGED["series"], STATES)
    with pytest.raises(rqagpu.InputError, match="lost its attributes"):
        drawn(plot.hypnogram, STATES.drop_attrs())
    for name in ("series", "stage_epochs"):
        with pytest.warns(
            rqagpu.RqaWarning, match="those of a, and the stages or states those of b"
        ):
            drawn(STAGED[name], xr.DataArray(NAMES, {"recording": "b"}, "epoch"))


def test_a_raw_is_drawn_as_its_microvolts_are():
    raw = mne.io.RawArray(EEG[None] / 1e6, mne.create_info(["C3"], 200, "eeg"), verbose="error")
    wanted = drawn(plot.poincare, EEG, 200, [0, 2])[0]
    np.testing.assert_allclose(drawn(plot.poincare, raw, None, ["W", "N2"])[0], wanted, atol=1e-3)
    phasic = rqagpu.markers.phasic(EEG[:1000], 200, backend="numpy")
    wanted = drawn(plot.phasic, phasic, EEG, 200)[0]
    np.testing.assert_allclose(drawn(plot.phasic, phasic, raw)[0], wanted)
