"""Long series, channels, cross and joint plots and the further measures, as users call them."""

import tracemalloc
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure

import rqagpu
from rqagpu.engine import matrices, plots
from rqagpu.engine.settings import MEASURES
from tests.engine import cases, naive

X, Y = np.random.default_rng(0).normal(size=(2, 3, 2, 120)).cumsum(axis=-1)
LINE_MEASURES = [name for name in MEASURES if name != "transitivity"]
EQUAL_SAMPLES = {"dimension": 1, "radius": 0.1, "radius_mode": "absolute", "backend": "cpu"}


def assert_measures(result, expected):
    found = {name: result[name].item() for name in expected}
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-9, nan_ok=True)


@pytest.mark.parametrize("kind", cases.PLOTS)
def test_every_measure_is_that_of_the_whole_matrix(backend, kind):
    for seed in range(25):
        random = np.random.default_rng(seed)
        lengths = [random.integers(45, 110)] * 2
        if kind == "cross":
            lengths[1] = random.integers(45, 110)
        channels = random.integers(1, 3)
        x, y = (
            (cases.whole_numbers(random, channels * n) + np.arange(channels * n) % 2).reshape(-1, n)
            for n in lengths
        )
        mode, radius = [("largest", 0.25), ("absolute", 12), ("neighbours", 6)][seed % 3]
        theiler, shortest = random.choice([0, 1, 4]), random.integers(1, 5, 3)
        switches = {"blank_band": seed % 2 == 1, "inner_white": seed % 4 > 1}
        options = {"dimension": 2, "delay": 3, "radius": radius, "radius_mode": mode}
        options |= {"theiler": theiler, "backend": backend}
        halved = kind != "cross" and mode != "neighbours" and theiler > 0

        matrices = [naive.distances(x, 2, 3, other=y if kind == "cross" else None)]
        if kind == "joint":
            matrices.append(naive.distances(y, 2, 3))
        plot = np.all([naive.plot(one, mode, radius, theiler, halved) for one in matrices], axis=0)
        given = [x[None]] if kind == "one" else [x[None], y[None]]
        drawn = rqagpu.recurrence_plots(*given, joint=kind == "joint", **options)
        np.testing.assert_array_equal(drawn[0], plot)

        function = {"one": rqagpu.rqa_windows, "cross": rqagpu.cross_rqa, "joint": rqagpu.joint_rqa}
        options |= dict(zip(("min_line", "min_vertical", "min_white"), shortest, strict=True))
        result = function[kind](
            *given, measures=LINE_MEASURES, histograms=True, lags=True, **options, **switches
        ).isel(window=0)
        assert_measures(result, naive.measures(plot, theiler, halved, shortest, **switches))
        lines = naive.lines(plot, theiler, halved, **switches)
        for name, found in zip(("diagonal", "vertical", "white"), lines, strict=True):
            assert np.repeat(result.length.values, result[f"{name}_lines"]).tolist() == sorted(
                found
            )
        profile = [
            100 * np.diagonal(plot, lag).mean() if abs(lag) >= theiler else np.nan
            for lag in result.lag.values
        ]
        assert len(profile) == sum(plot.shape) - 1
        np.testing.assert_allclose(result.lag_recurrence, profile)


def test_one_series_gives_single_numbers_and_needs_no_array(backend):
    one = rqagpu.rqa_windows(X[0, 0].tolist(), measures="all", backend=backend)
    assert one.identical(
        rqagpu.rqa_windows(X[:, 0], measures="all", backend=backend).isel(window=0)
    )
    assert rqagpu.sweep(X[0, 0], radius=[0.15, 0.2]).recurrence[0] == one.recurrence
    assert rqagpu.recurrence_plots(X[0, 0]).dims == ("i", "j")


def test_results_share_nothing():
    first, second = rqagpu.rqa_windows(X[:, 0]), rqagpu.rqa_windows(Y[:, 0])
    first.recurrence.attrs["units"] = "changed"
    first.quality.attrs["flag_masks"].clear()
    first["recurrence"][:] = 0
    assert second.identical(rqagpu.rqa_windows(Y[:, 0]))
    assert second.recurrence.units == "percent"
    assert second.quality.flag_masks


def test_all_stays_the_classic_nine_and_new_measures_come_after_them():
    names = list(rqagpu.rqa_windows(X[:, 0], measures=["TREND", "all", "W"]))
    assert names == [*rqagpu.rqa_windows(X[:, 0], measures="all"), "mean_white_line", "trend"]
    assert len(names) == 9 + 4 + 2
    assert list(rqagpu.rqa(X.ravel(), 125, measures="W,L"))[-2:] == ["quality", "mean_white_line"]


def test_the_offset_of_a_channel_changes_nothing(backend):
    whole, offsets = np.round(4 * X), np.array([[1e12], [-3]])
    for mode in ("largest", "std"):
        options = {"radius_mode": mode, "radius": 0.4, "backend": backend}
        found = rqagpu.cross_rqa(whole + offsets, whole[::-1] + offsets, **options)
        expected = rqagpu.cross_rqa(whole, whole[::-1], **options)
        assert found.recurrent_pairs.equals(expected.recurrent_pairs)
    both = np.concatenate([whole, whole[::-1]], axis=2)
    np.testing.assert_allclose(found.radius, 0.4 * both.var(axis=2).mean(axis=1) ** 0.5, 1e-6)


def test_each_series_of_a_joint_plot_has_its_own_embedding_radius_and_unit(backend):
    x, y = X[0, 0], 1e-6 * Y[0, 0]
    options = {"dimension": (2, 4), "delay": (7, 1), "norm": ("maximum", "euclidean")}
    result = rqagpu.joint_rqa(
        x, y, radius=(3, 9e-6), radius_mode="absolute", min_line=2, backend=backend, **options
    )
    plot = (naive.distances(x, 2, 7, "maximum") <= 3) & (naive.distances(y, 4, 1) <= 9e-6)[
        :113, :113
    ]
    assert (result.recurrent_pairs, result.line_pairs) == naive.counts(~plot, 0, 2)
    np.testing.assert_allclose([result.radius, result.radius_y], [3, 9e-6], 1e-6)


@pytest.mark.parametrize("function", [rqagpu.cross_rqa, rqagpu.joint_rqa])
def test_a_gap_or_a_flat_line_in_either_series_is_flagged(backend, function):
    x, y = X[:, 0].copy(), Y[:, 0].copy()
    x[0, 7], y[1] = np.nan, 3
    result = function(x, y, radius=0.9, measures=LINE_MEASURES, lags=True, backend=backend)
    assert result.quality.values.tolist() == [2, 1, 0]
    assert result[[*LINE_MEASURES, "radius"]].to_dataarray()[:, :2].isnull().all()
    assert result.lag_recurrence[:2].isnull().all()
    assert result.recurrence[2] > 0


@pytest.mark.parametrize(
    ("series", "message"),
    [(np.append(X[0, 0], np.nan), "split the series at its gaps"), ([800] * 50, "is constant")],
)
def test_one_series_without_measures_says_why(series, message):
    with pytest.warns(rqagpu.RqaWarning, match=message):
        assert rqagpu.rqa_windows(series, backend="numpy").recurrence.isnull()
    assert rqagpu.rqa_windows([series], backend="numpy").recurrence.isnull().all()


@pytest.mark.parametrize("table", [X[0].T, X.transpose(0, 2, 1)])
def test_time_before_the_channels_is_warned_of(table):
    with pytest.warns(rqagpu.RqaWarning, match="only 2 samples. Time must come last"):
        rqagpu.rqa_windows(table, dimension=1, backend="numpy")


@pytest.mark.parametrize("mode", ["rate", "neighbours"])
def test_a_cross_plot_has_the_points_that_are_counted_by_default(mode):
    x, y = X[0, 0], X[0, 0] + 0.01 * Y[0, 0]
    options = {"radius": 0.05, "radius_mode": mode, "backend": "numpy"}
    counted = rqagpu.cross_rqa(x, y, **options).recurrent_pairs
    assert rqagpu.recurrence_plots(x, y, **options).sum() == counted == 500
    assert rqagpu.recurrence_plots(x, y, theiler=1, **options).sum() > counted


def test_a_chosen_delay_is_taken_as_it_is():
    chosen = rqagpu.choose_delay(np.sin(np.arange(400) / 4), rule="autocorrelation_zero").delay
    assert rqagpu.rqa_windows(X[0, 0], delay=chosen, backend="numpy").attrs["delay"] == 7


def test_neighbours_are_a_number_or_a_share(backend):
    for radius in (5, 0.05):
        options = {"radius": radius, "radius_mode": "neighbours", "backend": backend}
        assert (rqagpu.rqa_windows(X[:, 0], **options).recurrent_pairs == 5 * 100).all()


@pytest.mark.parametrize("options", [{"theiler": 0}, {"radius_mode": "neighbours", "radius": 0.1}])
def test_a_sweep_and_a_signal_take_the_new_plots_too(backend, options):
    options |= {"backend": backend, "min_line": 3}
    swept, alone = (function(X[:, 0], **options) for function in (rqagpu.sweep, rqagpu.rqa_windows))
    np.testing.assert_allclose(swept.determinism, alone.determinism)
    np.testing.assert_allclose(swept.recurrence, alone.recurrence)
    plain, more = (rqagpu.rqa(X.ravel(), 125, measures=one, **options) for one in ((), "W,TREND"))
    assert plain.equals(more[list(plain.data_vars)])
    assert more.trend.notnull().all()


def test_counts_beyond_32_bits_are_those_of_arithmetic():
    """Two values by turns recur on every second diagonal, from end to end."""
    size = 140_000
    result = rqagpu.rqa_windows(np.arange(size) % 2, min_line=2, threads=2, **EQUAL_SAMPLES)
    assert result.recurrent_pairs == result.line_pairs == sum(range(2, size, 2)) > 2**32


def test_lines_of_ten_million_samples_have_their_length():
    """Against a step from 0 to 1, a 0 has one line of each kind, and a 5 has one white line."""
    step = (np.arange(10_000_000) >= 9_000_000).astype(np.float32)
    result = rqagpu.cross_rqa([0, 0, 0, 5], step, measures="Vmax,TT,W", **EQUAL_SAMPLES)
    assert result.recurrent_pairs == 27_000_000
    assert result.longest_vertical == result.trapping_time == 9_000_000
    assert result.mean_white_line == (3 * 1_000_000 + 10_000_000) / 4


def test_the_count_of_ten_million_samples_begins(monkeypatch):
    def interrupt(bar, step):
        assert bar.desc == "Counting"
        raise KeyboardInterrupt

    monkeypatch.setattr(plots.tqdm, "update", interrupt)
    with pytest.raises(KeyboardInterrupt):
        rqagpu.rqa_windows(np.arange(10**7, dtype=np.float32), measures="all", **EQUAL_SAMPLES)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("length", [12_000, 40_000])
def test_many_windows_show_their_progress_and_can_be_interrupted(monkeypatch, threads, length):
    windows = np.broadcast_to(np.arange(length, dtype=np.float32), (100, length))
    shares = []

    def interrupt(bar, step):
        if bar.desc == "Windows" and step > 0:
            shares.append(step)
            raise KeyboardInterrupt

    monkeypatch.setattr(plots.tqdm, "update", interrupt)
    with pytest.raises(KeyboardInterrupt):
        rqagpu.rqa_windows(windows, threads=threads, **EQUAL_SAMPLES)
    assert 0 < sum(shares) < 0.1


@pytest.mark.parametrize(
    ("function", "item_bytes"), [("recurrence_plots", 1), ("distance_matrices", 4)]
)
def test_one_matrix_needs_little_more_memory_than_its_own(
    monkeypatch, backend, function, item_bytes
):
    series, own = np.sin(np.arange(2020) / 9), 2000**2 * item_bytes
    make = partial(getattr(rqagpu, function), series, backend=backend)
    monkeypatch.setattr(matrices, "ALWAYS_FITS", 0)
    monkeypatch.setattr(matrices, "free_bytes", lambda array: 1.2 * own)
    make()  # Compiling takes memory too.
    tracemalloc.start()
    try:
        make()
        assert tracemalloc.get_traced_memory()[1] < 1.2 * own
    finally:
        tracemalloc.stop()
    monkeypatch.setattr(matrices, "free_bytes", lambda array: own)
    with pytest.raises(rqagpu.InputError, match="too large to hold"):
        make()


def test_a_long_series_shows_its_progress_and_can_be_interrupted(monkeypatch, capsys):
    series = np.random.default_rng(0).normal(size=40_000).cumsum()
    monkeypatch.setattr(plots, "_SECONDS_BEFORE_BAR", 0)
    rqagpu.rqa_windows(series, backend="cpu", progress=False)
    assert capsys.readouterr().err == ""
    shares = []

    def interrupt(bar, step):
        if bar.desc == "Counting":
            shares.append(step)
            raise KeyboardInterrupt

    monkeypatch.setattr(plots.tqdm, "update", interrupt)
    with pytest.raises(KeyboardInterrupt):
        rqagpu.rqa_windows(series, backend="cpu", threads=2)
    assert "Counting" in capsys.readouterr().err
    assert 0 < sum(shares) < 0.2


ENDLESS = np.broadcast_to(0.0, 2**25 + 1)


@pytest.mark.parametrize(
    ("function", "given", "options", "message"),
    [
        ("rqa_windows", [ENDLESS], {}, "over the limit of 33,554,432; cut it into windows"),
        ("rqa_windows", [X[None]], {}, r"\(window, channel, time\), not"),
        ("rqa_windows", [X[0, 0, :, None]], {}, "time must come last"),
        ("rqa_windows", [ENDLESS[:17_000]], {"measures": "transitivity"}, "limited to 16,384"),
        ("rqa_windows", [X], {"radius_mode": "neighbours", "radius": 100}, "only 99 neighbours"),
        ("rqa_windows", [X], {"radius_mode": "neighbours", "radius": 2.5}, "whole number"),
        ("rqa_windows", [X], {"theiler": -1}, "theiler must be a whole number from 0"),
        ("rqa_windows", [X], {"histograms": "no"}, "true or false"),
        ("rqa_windows", [X], {"measures": None}, "no measure None.*leave measures out"),
        ("rqa_windows", [X], {"measures": 9}, "no measure 9; choose from"),
        ("rqa_windows", [[1.0, None, 2.0]], {}, "holds None; write a missing sample as NaN"),
        ("cross_rqa", [X, Y[:2]], {}, "may differ only in length"),
        ("cross_rqa", [X, Y[:, :1]], {}, "may differ only in length"),
        ("cross_rqa", [X[0, 0], []], {}, "y has no samples"),
        ("cross_rqa", [X, Y[..., :21]], {}, "21 samples is too short"),
        ("cross_rqa", [X, Y], {"measures": "transitivity"}, "needs a symmetric plot"),
        ("joint_rqa", [X, Y[..., :99]], {}, "same sample times"),
        ("joint_rqa", [X, Y], {"radius": [0.1] * 3}, "a pair with one for each"),
        ("sweep", [X], {}, "windows of one channel"),
        ("sweep", [ENDLESS[:40_000]], {}, "call `rqa_windows` once for each"),
        (
            "sweep",
            [X[0]],
            {"radius_mode": "neighbours", "radius": [0.999, 2], "theiler": 5},
            "only",
        ),
        ("recurrence_plots", [ENDLESS[:40_000]], {}, "without storing its plot"),
        ("recurrence_plots", [X], {"joint": True}, "needs two series"),
        ("rqa", [ENDLESS[:99_000], 500], {"window": 80}, "`rqa_windows` for one long series"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_way_out(function, given, options, message):
    with pytest.raises(rqagpu.InputError, match=message):
        getattr(rqagpu, function)(*given, **options)


def test_a_cross_plot_is_drawn_with_its_first_series_across():
    plot = rqagpu.recurrence_plots(X[0, 0], Y[0, 0, :70], radius=0.5)
    ax = rqagpu.plot.recurrence_plot(plot, 10, ax=Figure().subplots())
    np.testing.assert_array_equal(ax.images[0].get_array(), plot.values.T)
    np.testing.assert_allclose(ax.images[0].get_extent(), [-0.05, 9.95, -0.05, 4.95])
    assert "first" in ax.get_xlabel()
    assert "second" in ax.get_ylabel()
