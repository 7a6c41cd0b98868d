"""The sweep in a run: its values, its refusals, the cohort commands and the figure."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import rqagpu
from devtools.known_signals import RATE, filtered_noise, write_signal
from rqagpu import cohort, plot
from rqagpu.analyses import COSTLY, select
from rqagpu.engine.cpu import CpuBackend
from rqagpu.errors import InputError
from rqagpu.markers import sweep
from rqagpu.store import export, open_store, save_result
from tests.runner.helpers import cli

STAGES = ["W", "W", "N2", "N2", "N3", "N3", "W", "R", "W"]
MEASURES = {"r": "recurrence", "d": "determinism", "f_r": "f_r", "f_d": "f_d"}
PAPERS = {"dimension": 5, "delay": 5, "radius": 0.15, "min_line": 20}
NAMES = [variable.name for variable in sweep.VARIABLES]


def write_night(path, seed=0):
    """With a dead stretch, an extreme second, slow waves in N3, and a short last epoch."""
    samples = filtered_noise(len(STAGES), seed)[: -10 * RATE]
    samples[120 * RATE : 180 * RATE] += 9 * np.sin(np.arange(60 * RATE) * 6 / RATE)
    samples[65 * RATE : 88 * RATE] = 0
    samples[29 * RATE : 30 * RATE] += 150 * np.hanning(RATE) * np.sin(np.arange(RATE))
    path.with_suffix(".eannot").write_text("\n".join(STAGES))
    return write_signal(path, samples)


def run(inputs, store, grid=None, markers=None, backend="cpu", **more):
    options = {"markers": markers or {}} | ({} if grid is None else {"sweep": grid})
    return rqagpu.run(
        inputs, store, analyses="markers" if grid is None else "sweep", options=options,
        backend=backend, workers=0, progress=False, **more,
    ).isel(channel=0).load()  # fmt: skip


def assert_the_markers(swept, plain, setting):
    swept = swept.sel(setting)
    assert plain["stage_mean"].notnull().any()
    for measure, name in MEASURES.items():
        assert_array_equal(swept[f"sweep_{name}"], plain["stage_mean"].sel(measure=measure))
        assert_array_equal(swept[f"sweep_night_{name}"], plain["night_mean"].sel(measure=measure))
    assert_array_equal(swept["sweep_depth"], plain["sleep_depth"])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_night(tmp_path_factory.mktemp("night") / "night.edf")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    for seed in range(10):
        write_night(folder / f"n{seed}.edf", seed)
    table = pd.DataFrame({"id": [f"n{n}" for n in range(10)], "score": range(10), "delay": 3})
    table.to_csv(folder.with_suffix(".csv"), index=False)
    grid = {"radius": [0.1, 0.15, 0.2], "min_line": [10, 20], "delay": [3, 5]}
    run(folder, folder.with_suffix(".zarr"), grid, covariates=folder.with_suffix(".csv"))
    return folder.with_suffix(".zarr")


def test_at_the_papers_setting_it_gives_the_markers(store):
    swept = open_store(store).isel(channel=0).load()
    assert_the_markers(swept, swept, PAPERS)
    wake = swept["epoch_mean"].sel(measure="d").where(swept["stage"] == 0).std("epoch", ddof=1)
    assert_allclose(swept["sweep_determinism_sd"].sel(PAPERS | {"scored_stage": "W"}), wake, 1e-4)


@pytest.mark.parametrize(
    ("fixed", "markers", "radius"),
    [
        ({}, {"exclude": "none", "min_minutes": 1}, 0.25),
        ({"step": 0.7, "radius_mode": "std"}, {"period": "sleep"}, 0.8),
        ({"step": 0.25, "window": 0.5, "radius_mode": "absolute"}, {}, 40),
        ({"step": 4, "window": 2, "radius_mode": "rate", "theiler": 9}, {}, 0.05),
    ],
)
def test_any_setting_gives_the_markers_of_its_own_run(path, tmp_path, fixed, markers, radius):
    setting = {"dimension": 3, "delay": 7, "radius": radius, "min_line": 8}
    grid = {"dimension": (4, 3), "delay": 7, "radius": (radius, radius / 2), "min_line": (8, 2)}
    swept = run(path, tmp_path / "a", grid, markers, **fixed)
    assert_the_markers(swept, run(path, tmp_path / "b", None, markers, **fixed, **setting), setting)


def test_batches_threads_and_adding_it_later_change_nothing(path, tmp_path, monkeypatch):
    wanted = run(path, tmp_path / "a", {}, threads=1)
    assert wanted["radius"].values.tolist() == [0.05, 0.1, 0.15, 0.2, 0.25, 0.3]
    monkeypatch.setattr(CpuBackend, "batch_bytes", lambda _: 1)
    monkeypatch.setattr(sweep, "_HELD_EPOCHS", 2)
    run(path, tmp_path / "b")
    xr.testing.assert_allclose(run(path, tmp_path / "b", {}, threads=2)[NAMES], wanted[NAMES], 1e-6)


@pytest.mark.slow
def test_a_device_gives_the_same(cuda, path, tmp_path):
    grid, small = {"radius": (0.15, 0.3), "min_line": (2, 5)}, {"analysis_rate": 100, "step": 3}
    found, wanted = (run(path, tmp_path / x, grid, backend=x, **small) for x in ("cuda", "cpu"))
    assert wanted["sweep_f_d"].notnull().any()
    xr.testing.assert_allclose(found[NAMES], wanted[NAMES], 0.01, 0.01)


def test_lists_and_single_values_are_typed_and_resumed(path, tmp_path):
    command = "run", path, "-o", tmp_path / "a", "--analyses", "sweep", "--set"
    assert cli(*command, "sweep.radius=0.2,0.1", "--set", "sweep.min_line=20").exit_code == 0
    found = open_store(tmp_path / "a")["sweep_determinism"]
    assert [found[name].values.tolist() for name in PAPERS] == [[5], [5], [0.1, 0.2], [20]]
    assert "Nothing to do" in cli(*command, "sweep.radius=0.1,0.2").output
    run(path, tmp_path / "a", {"radius": np.array([0.1, 0.3 - 0.1]), "min_line": range(20, 21)})
    assert "different parameters: sweep.radius" in cli(*command, "sweep.radius=0.1").output


@pytest.mark.parametrize(
    ("grid", "more", "words"),
    [
        ({"radius": np.linspace(0, 1, 900), "min_line": range(1, 900)}, {}, "809,100 settings"),
        ({"delay": range(1, 10**12)}, {}, "sweep.delay must be one value or a list"),
        ({"min_line": range(1, 200)}, {"step": 0.002}, "MB of memory for one epoch"),
        ({"radius": (10, 15)}, {}, "write 0.15 for 15%"),
        ({"dimension": (5, 200)}, {}, "too short for dimension 200"),
        ({"radius": (0.1, 0.1)}, {}, "more than once"),
        ({"radius": (0.1, 0.10000001)}, {}, "six digits"),
        ({"min_line": "2 20"}, {}, "sweep.min_line must be a whole number"),
    ],
)
def test_a_grid_that_cannot_be_had_is_refused_before_a_store_is_made(
    path, tmp_path, grid, more, words
):
    with pytest.raises(InputError, match=words):
        run(path, tmp_path / "a", grid, **more)
    assert not (tmp_path / "a").exists()


def test_all_leaves_out_the_costly_analyses_and_scan_tells_their_cost(path):
    assert {one.name for one in select("all,sweep")} & set(COSTLY) == {"sweep"}
    assert "Cost" not in cli("scan", path, "--analyses", "all").output
    said = cli("scan", path, "--analyses", "sweep,surrogates", "--set", "sweep.delay=4,5").output
    assert (
        "sweep: 48 settings (dimension 1 x delay 2 x radius 6 x min_line 4) in 260 windows" in said
    )
    assert "surrogates: 19 surrogates in 260 windows, roughly" in said


def test_a_covariate_keeps_a_name_of_the_grid_unless_the_store_has_the_sweep(store, path, tmp_path):
    assert (open_store(store)["delay_covariate"] == 3).all()
    (tmp_path / "table.csv").write_text("id,delay\nnight,3\n")
    before = run(path, tmp_path / "a", covariates=tmp_path / "table.csv")
    assert before["delay"].dims == ("recording",)
    with pytest.raises(InputError, match=r"has the covariate delay.*another store"):
        run(path, tmp_path / "a", {})
    xr.testing.assert_identical(run(path, tmp_path / "a"), before)


def test_the_cohort_commands_correct_for_the_grid(store, tmp_path):
    result = cohort.compare(store, by="score < 5", markers="sweep_determinism.N3")
    assert result.sizes["marker"] == 12
    assert_allclose(result["p_t_corrected"], np.minimum(12 * result["p_t"], 1))
    one = cohort.compare(store, by="score < 5", markers="stage_mean.N3.d")
    assert result["p_t"].sel(marker="sweep_determinism.N3.5.5.0.15.20") == one["p_t"].item()
    result = cohort.regress(store, outcome="score", markers="sweep_night_recurrence")
    assert_allclose(result["p_corrected"], np.minimum(6 * result["p_value"], 1))
    export(store, tmp_path / "nights.csv")
    assert pd.read_csv(tmp_path / "nights.csv")["sweep_recurrence_N3_5_3_0.2"].notna().all()


def drawn(source, **options):
    """The figure's cells by their labels, and those of them that are framed."""
    ax = plot.sweep(source, ax=Figure().add_subplot(), **options)
    rows, columns = (
        [one.get_text() for one in x] for x in (ax.get_yticklabels(), ax.get_xticklabels())
    )
    framed = [
        (rows[round(box.get_y() + 0.5)], columns[round(box.get_x() + 0.5)]) for box in ax.patches
    ]
    return pd.DataFrame(ax.images[0].get_array().data, rows, columns), framed


def test_the_figure_shows_the_separation_and_frames_the_papers_setting(store):
    nights = open_store(store)
    cells, framed = drawn(nights)
    assert framed == [("%R, delay 5", "0.15"), ("%D, delay 5, line 20", "0.15")]
    epochs = nights["epoch_mean"].sel(measure="d").load()
    wake, deep = (epochs.where(nights["stage"].load() == code) for code in (0, 3))
    spread = np.sqrt((wake.var("epoch", ddof=1) + deep.var("epoch", ddof=1)) / 2)
    wanted = ((deep.mean("epoch") - wake.mean("epoch")) / spread).median()
    assert cells.loc[framed[1]] == pytest.approx(float(wanted), 1e-3)
    assert drawn(nights.isel(recording=0).sel(radius=0.15, min_line=20))[1] == [
        ("%R", "5"),
        ("%D", "5"),
    ]
    assert drawn(nights.sel(delay=[3]))[1] == []
    assert drawn(nights.assign_attrs({"recurrence.radius_mode": "std"}))[1] == []
    with pytest.raises(InputError, match="two stages"):
        drawn(nights, stages="N3")


def test_the_figure_shows_a_results_estimates(store):
    result = cohort.compare(store, within="sweep_determinism")
    cells, framed = drawn(result)
    assert ("%D N3-W, delay 5, line 20", "0.15") in framed
    wanted = result["effect_size"].sel(marker="sweep_determinism.N3-W.5.3.0.2.10")
    assert cells.loc["%D N3-W, delay 3, line 10", "0.2"] == wanted
    other = open_store(store).assign_attrs({"recurrence.norm": "maximum"})
    assert drawn(cohort.compare(other, by="score < 5", markers="sweep_depth.REM"))[1] == []
    with pytest.raises(InputError, match="no marker of a whole sweep"):
        drawn(cohort.compare(store, by="score < 5"))


@pytest.mark.slow
def test_the_report_shows_both_analyses(store, tmp_path, undrawn):
    options = {"surrogates": {"count": 2}}
    rqagpu.run(store.with_suffix(""), store, analyses="surrogates", options=options, workers=0)
    save_result(store, "compare", cohort.compare(store, by="score < 5", markers="sweep_depth"))
    page = rqagpu.write_report(store, tmp_path / "report.html", nights=0).read_text("utf-8")
    assert "could not be shown" not in page
    for words in (
        "separate N3 from W at each setting", "The estimate at each setting of the sweep",
        "The observed mean minus the surrogate", "delay 3 and 5; radius 0.1, 0.15 and 0.2",
        "2 phase-randomised Fourier surrogates",
    ):  # fmt: skip
        assert words in page
