import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from rqagpu import InputError, cohort, plot
from tests.cohort.builders import noise
from tests.markers.builders import cohort as made_up

CHANNELS = ["EEG F3-M2", "F4-M1", "c3-A2", "C4", "T3-REF", "T4-M1", "O1-M2", "O2-M1"]


@pytest.mark.parametrize("arms", ["ab", "abc"])
def test_every_person_has_a_point_in_each_state_with_their_own_group(arms):
    values, groups = noise(24), np.resize(list(arms), 24)
    values[groups == "b", 5] += 50
    result = cohort.compare(made_up(values, arm=groups), by="arm", markers="state_markers")
    ax = plot.by_group(result, "state_markers.*.d", ax=Figure().add_subplot())
    assert [text.get_text() for text in ax.get_xticklabels()] == ["S1", "S2", "S3", "S4"]
    assert ax.get_ylabel() == "%D" and [text.get_position()[0] for text in ax.texts] == [1]
    for arm, points, key in zip(arms, ax.collections, ax.get_legend().get_texts(), strict=True):
        assert key.get_text() == f"arm = {arm} (n = {24 // len(arms)})"
        across, up = np.asarray(points.get_offsets()).T
        for state in range(4):
            wanted = np.sort(values[groups == arm, 4 * state + 1])
            np.testing.assert_allclose(np.sort(up[across.round() == state]), wanted, rtol=1e-6)
    with pytest.raises(InputError, match=r"state_markers\.\*\.f_r"):
        plot.by_group(result)


@pytest.mark.slow
def test_a_scalp_map_is_brightest_at_the_highest_electrode():
    values = xr.DataArray([9, 1, 1, 1, 1, 1, 1, np.nan], {"channel": CHANNELS}, name="stage_mean")
    values = values.assign_coords(scored_stage="N2", measure="r").assign_attrs(units="percent")
    ax = plot.scalp_map(values, ax=Figure().add_subplot())
    image = np.ma.filled(ax.images[0].get_array(), np.nan)
    row, column = np.unravel_index(np.nanargmax(image), image.shape)
    assert row > len(image) / 2 > column  # At the front, on the left.
    assert ax.figure.axes[-1].get_ylabel() == "%R in N2"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channels", "cause"),
    [
        (["F3-C3", "C3-P3", "F4-C4", "C4-P4"], "Bipolar"),
        ([*CHANNELS, "C4-M1"], "both at C4"),
        ([*CHANNELS, "EMG"], "names no electrode"),
        (CHANNELS[:3], "needs 4 channels"),
    ],
)
def test_channels_without_a_place_of_their_own_make_no_map(channels, cause):
    with pytest.raises(InputError, match=cause):
        plot.scalp_map(xr.DataArray(np.ones(len(channels)), {"channel": channels}))
