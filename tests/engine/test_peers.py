"""The conversions in docs/measures.md, against the packages themselves."""

import os
import warnings
from importlib import import_module

import numpy as np
import pytest

import rqagpu
from rqagpu.conditioning import Band, condition

SYNTHETIC = condition(np.random.default_rng(5).normal(size=500).cumsum(), 125, Band())
WINDOWS = SYNTHETIC.reshape(-1, 500)
VECTORS = 480


def peer(module):
    with warnings.catch_warnings(action="ignore"):
        if os.environ.get("CI"):
            return import_module(module)
        return pytest.importorskip(module, reason="needs the `peers` extra")


@pytest.mark.parametrize(
    ("norm", "metric"),
    [("euclidean", "euclidean"), ("maximum", "supremum"), ("manhattan", "manhattan")],
)
@pytest.mark.parametrize("min_line", [2, 20])
def test_every_measure_is_pyunicorns(backend, norm, metric, min_line):
    timeseries = peer("pyunicorn.timeseries")
    result = rqagpu.rqa_windows(
        WINDOWS, norm=norm, min_line=min_line, min_vertical=3, measures="all", backend=backend
    )
    for index, window in enumerate(WINDOWS):
        ours = {name: value.item() for name, value in result.isel(window=index).items()}
        plot = timeseries.RecurrencePlot(
            window, dim=5, tau=5, metric=metric, threshold=ours["radius"], silence_level=2
        )
        theirs = {
            "recurrence": 100 * (plot.recurrence_rate() * VECTORS - 1) / (VECTORS - 1),
            "determinism": 100 * plot.determinism(min_line),
            "mean_line": plot.average_diaglength(min_line),
            "longest_line": plot.max_diaglength(),
            "divergence": 1 / plot.max_diaglength(),
            "entropy": plot.diag_entropy(min_line),
            "laminarity": 100 * plot.laminarity(3),
            "trapping_time": plot.trapping_time(3),
            "longest_vertical": plot.max_vertlength(),
        }
        assert {name: ours[name] for name in theirs} == pytest.approx(theirs, rel=1e-6)


def test_recurrence_and_determinism_are_accrqas():
    accrqa = peer("accrqa")
    result = rqagpu.rqa_windows(WINDOWS)
    points, on_lines = 2 * result[["recurrent_pairs", "line_pairs"]].to_dataarray().values + VECTORS
    euclidean, cpu = accrqa.accrqaDistance("euclidean"), accrqa.accrqaCompPlatform("cpu")
    for index, window in enumerate(WINDOWS):
        radius = result.radius[index].item()
        theirs = accrqa.DET(window, 5, 5, 20, radius, euclidean, True, cpu, False).ravel()
        assert theirs[4] == pytest.approx(points[index] / VECTORS**2, rel=1e-6)
        assert theirs[0] == pytest.approx(on_lines[index] / points[index], rel=1e-6)


X, Y = WINDOWS[:2]
NEW = ["all", "W", "Wmax", "Wentr", "Ventr", "RATIO"]


def numbers(result, names):
    return {name: result[name].item() for name in names}


def test_a_theiler_window_of_0_gives_accrqas_measures():
    accrqa = peer("accrqa")
    ours = rqagpu.rqa_windows(X, theiler=0, measures="all")
    job = (
        ours.radius.item(),
        accrqa.accrqaDistance("euclidean"),
        True,
        accrqa.accrqaCompPlatform("cpu"),
    )
    det, mean, longest, entropy, rate = accrqa.DET(X, 5, 5, 20, *job, False).ravel()
    lam, trapping, vertical = accrqa.LAM(X, 5, 5, 2, *job, False).ravel()[:3]
    theirs = {"recurrence": 100 * rate, "determinism": 100 * det, "mean_line": mean}
    theirs |= {"entropy": entropy, "laminarity": 100 * lam}
    theirs |= {"trapping_time": trapping, "longest_vertical": vertical}
    assert numbers(ours, theirs) == pytest.approx(theirs, rel=1e-5)
    assert longest == rqagpu.rqa_windows(X, measures="Lmax").longest_line < ours.longest_line


@pytest.mark.filterwarnings("ignore:.*:DeprecationWarning")
def test_white_lines_transitivity_and_channels_are_pyunicorns():
    timeseries = peer("pyunicorn.timeseries")
    state = WINDOWS[None, :3, :300]
    ours = rqagpu.rqa_windows(state, dimension=1, min_white=1, measures=[*NEW, "transitivity"])
    network = timeseries.RecurrenceNetwork(
        state[0].T, metric="euclidean", threshold=ours.radius.item(), silence_level=2
    )
    theirs = {
        "determinism": 100 * network.determinism(20),
        "mean_white_line": network.average_white_vertlength(1),
        "longest_white_line": network.max_white_vertlength(),
        "white_entropy": network.white_vert_entropy(1),
        "vertical_entropy": network.vert_entropy(2),
        "transitivity": network.transitivity(),
    }
    assert numbers(ours, theirs) == pytest.approx(theirs, rel=1e-6)


def test_a_blanked_band_gives_the_lines_that_pyunicorn_finds_in_such_a_plot():
    """No package here blanks the band, so we do that to its matrix before it counts."""
    timeseries = peer("pyunicorn.timeseries")
    ours = rqagpu.rqa_windows(X, theiler=4, blank_band=True, histograms=True)
    plot = timeseries.RecurrencePlot(
        X, dim=5, tau=5, metric="euclidean", threshold=ours.radius.item(), silence_level=2
    )
    plot.R = np.triu(plot.R, 4) + np.tril(plot.R, -4)
    np.testing.assert_array_equal(ours.vertical_lines, plot.vertline_dist())
    np.testing.assert_array_equal(ours.white_lines, plot.white_vertline_dist())


def test_cross_joint_and_neighbour_plots_are_pyunicorns():
    timeseries = peer("pyunicorn.timeseries")
    quiet, radius = {"metric": "euclidean", "silence_level": 2}, float(X.std())
    ours = {"radius": radius, "radius_mode": "absolute"}
    cross = timeseries.CrossRecurrencePlot(X, Y[:300], dim=5, tau=5, threshold=radius, **quiet)
    np.testing.assert_array_equal(rqagpu.recurrence_plots(X, Y[:300], **ours), cross.CR)

    quiet["metric"], ours["radius"] = ("euclidean",) * 2, (radius, 2 * radius)
    joint = timeseries.JointRecurrencePlot(
        X, Y, dim=(5, 3), tau=(5, 2), threshold=ours["radius"], **quiet
    )
    found = rqagpu.joint_rqa(X, Y, dimension=(5, 3), delay=(5, 2), measures="LAM", **ours)
    theirs = {"determinism": 100 * joint.determinism(20), "laminarity": 100 * joint.laminarity(2)}
    assert numbers(found, theirs) == pytest.approx(theirs, rel=1e-6)

    quiet["metric"] = "euclidean"
    fixed = timeseries.RecurrencePlot(X, dim=5, tau=5, local_recurrence_rate=0.05, **quiet)
    nearest = {"radius": int(0.05 * (VECTORS - 1)), "radius_mode": "neighbours", "theiler": 0}
    np.testing.assert_array_equal(rqagpu.recurrence_plots(X, **nearest), fixed.recurrence_matrix())
    laminarity = rqagpu.rqa_windows(X, measures="LAM", **nearest).laminarity
    assert laminarity == pytest.approx(100 * fixed.laminarity(2))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("cross", [False, True])
def test_every_line_measure_is_pyrqas(cross):
    pytest.importorskip("pyrqa", reason="needs the `peers` extra")
    opencl = import_module("pyopencl")
    try:
        opencl.get_platforms()
    except opencl.Error:
        pytest.skip("PyRQA needs an OpenCL driver")
    from pyrqa import analysis_type, computation, neighbourhood, settings, time_series

    given = (X, Y[:300]) if cross else (X,)
    function = rqagpu.cross_rqa if cross else rqagpu.rqa_windows
    ours = function(*given, min_line=2, measures=NEW)
    series = [time_series.TimeSeries(one, embedding_dimension=5, time_delay=5) for one in given]
    job = settings.Settings(
        tuple(series) if cross else series[0],
        analysis_type=analysis_type.Cross if cross else analysis_type.Classic,
        neighbourhood=neighbourhood.FixedRadius(ours.radius.item()),
        theiler_corrector=0 if cross else 1,
    )
    result = computation.RQAComputation.create(job).run()
    theirs = {
        "determinism": 100 * result.determinism,
        "mean_line": result.average_diagonal_line,
        "longest_line": result.longest_diagonal_line,
        "entropy": result.entropy_diagonal_lines,
        "laminarity": 100 * result.laminarity,
        "trapping_time": result.trapping_time,
        "longest_vertical": result.longest_vertical_line,
        "vertical_entropy": result.entropy_vertical_lines,
        "mean_white_line": result.average_white_vertical_line,
        "longest_white_line": result.longest_white_vertical_line,
        "white_entropy": result.entropy_white_vertical_lines,
    }
    if cross:
        theirs["recurrence"] = 100 * result.recurrence_rate
        theirs["ratio"] = result.ratio_determinism_recurrence_rate
    assert numbers(ours, theirs) == pytest.approx(theirs, rel=1e-5)
