import io
from itertools import combinations

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure

import rqagpu
from rqagpu import InputError, plot
from rqagpu.store import load_result, open_store
from tests.markers.builders import cohort

ID = "shhs1-200001"


@pytest.fixture(scope="module")
def channel(store):
    return open_store(store, dask=False).sel(channel="C4-A1")


@pytest.fixture(scope="module")
def night(channel):
    return channel.sel(recording=ID).compute()


@pytest.fixture(scope="module")
def results(store):
    names = ("classify", "compare", "sleep_wake", "embed", "regress", "reliability")
    return {name: load_result(store, name).compute() for name in names}


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.mark.slow
def test_every_figure_makes_its_own_axes_with_units_and_leaves_settings_alone(
    channel, night, results
):
    before = dict(matplotlib.rcParams)
    window = np.sin(np.arange(200) / 7)[None]
    drawn = [
        *plot.night(night),
        plot.by_stage(channel["stage_mean"], "d"),
        plot.clusters(night["epoch_mean"], night["state"]),
        plot.recurrence_plot(rqagpu.recurrence_plots(window, backend="numpy"), 500),
        *plot.phasic(night["phasic_recurrence"], np.zeros(5000), 100, start=10, stop=20),
        plot.roc(results["classify"]),
        plot.roc(results["sleep_wake"]),
        plot.accuracy(results["classify"]),
        plot.effects(results["compare"]),
        plot.effects(results["regress"]),
        plot.effects(results["reliability"]),
        plot.pairs(results["reliability"], "stage_markers.W.r"),
        plot.first_zeros(channel["first_zero_histogram"]),
        *plot.stage_epochs(night["epoch_mean"], night["stage"]),
        plot.embedding(results["embed"]),
        plot.composite_map(results["embed"], ID),
        plot.manifold(results["embed"], ID),
    ]
    pyplot.close("all")
    assert dict(matplotlib.rcParams) == before
    categories = {"Scored", "State", "Scored stage", "Marker"}
    for ax in drawn:
        assert ax.has_data()
        for words in (ax.get_ylabel(), ax.figure.axes[-1].get_xlabel()):
            assert words in categories or words.endswith(")")


@pytest.mark.slow
def test_a_curve_has_the_colour_of_the_stage_at_its_time(night, ax):
    stage = night["stage"].copy(data=np.where(night["epoch"] < 10, 0, 3).astype("int8"))
    plot.series(night["recurrence"], stage, smooth=0, ax=ax)
    curves = {to_hex(line.get_color()): line.get_ydata() for line in ax.lines}
    deep = curves.pop(plot.STAGE_COLOURS["N3"])
    assert np.isnan(deep[:300]).all()
    np.testing.assert_array_equal(deep[300:], night["recurrence"][300:])
    assert list(curves) == [plot.STAGE_COLOURS["W"]]
    assert ax.lines[0].get_xdata()[300] == pytest.approx(300.5 / 3600)


@pytest.mark.slow
def test_smoothing_is_labelled_keeps_gaps_and_leaves_the_data_alone(night, ax):
    values = night["recurrence"].where((night["window"] < 200) | (night["window"] >= 260))
    before = values.copy()
    heights = plot.series(values, ax=ax).lines[0].get_ydata()
    xr.testing.assert_identical(values, before)
    np.testing.assert_array_equal(np.isnan(heights), values.isnull())
    assert np.nanstd(np.diff(heights)) < 0.2 * np.nanstd(np.diff(values))
    assert ax.texts[0].get_text() == "smoothed over 119 s"


@pytest.mark.slow
def test_a_few_seconds_between_two_gaps_make_no_spike(night, ax):
    values = night["recurrence"].copy(data=np.full(night.sizes["window"], 10.0))
    values[300:311] = [np.nan] * 4 + [10, 80, 10] + [np.nan] * 4
    assert np.nanmax(plot.series(values, ax=ax).lines[0].get_ydata()) < 13


def test_pairs_are_lines_after_compare_and_a_bland_altman_plot_after_reliability(ax):
    before, after = np.array([10, 12, 9, 14.0]), np.array([13, 11, 13, 15.0])
    stores = [cohort(np.outer(values, np.ones(16))) for values in (before, after)]
    plot.pairs(rqagpu.cohort.compare(*stores, paired=True, markers="state_markers.S1.r"), ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["3 up", "1 down"]
    np.testing.assert_array_equal(ax.collections[1].get_segments(), [[[0, 12], [1, 11]]])
    result = rqagpu.cohort.reliability(*stores, markers="state_markers.S1.r")
    ax = plot.pairs(result, ax=Figure().add_subplot())
    points = np.c_[(before + after) / 2, after - before]
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), points)


@pytest.mark.slow
def test_the_slopes_of_a_stage_follow_its_own_rhythm(night, ax):
    time = np.arange(60 * 100) / 100
    signal = np.sin(2 * np.pi * np.where(time < 30, 10, 2) * time)
    stage = night["stage"][:2].copy(data=np.array([0, 3], "int8"))
    *tops, wake, deep = plot.poincare(signal, 100, stage, ax=ax)
    assert [top.get_title().partition(":")[0] for top in tops] == ["W", "N3"]
    for panel, hertz in ((wake, 10), (deep, 2)):
        lags, slopes = panel.lines[1].get_data()
        np.testing.assert_allclose(slopes, np.cos(2 * np.pi * hertz * lags / 1000), atol=0.06)


@pytest.mark.slow
def test_the_epochs_of_a_stage_are_drawn_in_order_with_their_mean(night, ax):
    (panel,) = plot.stage_epochs(night["epoch_mean"], night["stage"], "d", ax=ax)
    wake = night["epoch_mean"].sel(measure="d").values[night["stage"].values == 0]
    np.testing.assert_allclose(panel.collections[0].get_offsets()[:, 1], wake)
    assert panel.lines[0].get_ydata()[0] == pytest.approx(wake.mean())


@pytest.mark.slow
def test_a_hypnogram_puts_each_epoch_on_the_row_of_its_stage(night, ax):
    codes = night["stage"][:6].copy(data=np.array([0, 1, 2, 3, 4, -1], "int8"))
    levels = plot.hypnogram(codes, ax=ax).lines[0].get_ydata()[::2]
    rows = [text.get_text() for text in ax.get_yticklabels()]
    assert [rows[int(level)] for level in levels[:5]] == ["W", "N1", "N2", "N3", "REM"]
    assert np.isnan(levels[5])


@pytest.mark.slow
def test_a_night_stays_within_the_axes_it_is_given(night):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    room = right.get_position().padded(1e-9)
    panels = plot.night(night, ax=right)
    assert len(panels) == 4 and not left.has_data()
    assert all(room.contains(*corner) for ax in panels for corner in ax.get_position().corners())


def test_a_result_of_rqa_is_a_night_without_hypnograms(ax):
    result = rqagpu.rqa(np.random.default_rng(0).normal(size=1000), 100, backend="numpy")
    assert len(plot.night(result, ax=ax)) == 2


@pytest.mark.slow
def test_the_area_under_a_drawn_roc_curve_is_the_reported_one(results, ax):
    false, true = plot.roc(results["classify"], ax=ax).lines[1].get_data()
    assert np.trapezoid(true, false) / 1e4 == pytest.approx(results["classify"]["nested_auc"][0])


@pytest.mark.slow
def test_the_map_lies_on_the_whole_upper_sheet_of_the_manifold(results):
    deep = results["embed"].assign(composite=xr.full_like(results["embed"]["composite"], 3))
    space = plot.manifold(deep, ax=Figure().add_subplot(projection="3d"))
    faces = [to_hex(colour) for colour in space.collections[0].get_facecolor()]
    assert 0.5 < faces.count(plot.STAGE_COLOURS["N3"]) / len(faces) < 1


@pytest.mark.slow
def test_users_text_is_not_read_as_mathematics(results, ax):
    name = r"_cost $\notacommand$"
    plot.accuracy(results["classify"].assign_coords(marker_set=[name]), ax=ax)
    other = ax.figure.add_subplot(2, 1, 2)
    plot.effects(results["compare"].isel(marker=[0]).assign_coords(marker=[name]), ax=other)
    ax.figure.savefig(io.BytesIO(), dpi=20)
    assert ax.get_legend().get_texts()[0].get_text() == f"{name}, cross-validated"
    assert other.get_yticklabels()[0].get_text() == name


@pytest.mark.slow
def test_channels_and_nights_are_never_pooled_or_picked_unasked(store, channel):
    with pytest.raises(InputError, match=r"\.sel\(channel="):
        plot.by_stage(open_store(store)["stage_mean"])
    with pytest.raises(InputError, match=r"\.sel\(recording="):
        plot.night(channel)
    with pytest.raises(InputError, match="a result of embed"):
        plot.embedding(channel)


@pytest.mark.slow
def test_a_variable_with_no_value_says_so(night, ax):
    plot.series(night["recurrence"] * np.nan, night["stage"], ax=ax)
    assert [text.get_text() for text in ax.texts] == ["No valid value"]


# Machado, Oliveira and Fernandes 2009, at full severity, on linear RGB.
@pytest.mark.parametrize(
    "vision",
    [
        np.eye(3),
        [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
        [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
        [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
    ],
    ids=["typical", "protan", "deutan", "tritan"],
)
def test_the_stage_colours_stay_apart_for_colour_blind_readers(vision):
    linear = np.array([to_rgb(colour) for colour in plot.STAGE_COLOURS.values()]) ** 2.2
    seen = np.clip(linear @ np.transpose(vision), 0, 1) ** (1 / 2.2)
    assert min(np.linalg.norm(one - other) for one, other in combinations(seen, 2)) > 0.18
