"""The first things that a person types in a notebook, on new stores and on released ones."""

import tarfile
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import rqagpu
from rqagpu.errors import InputError
from rqagpu.store import export, merge, open_store, parameters, verify, window_stage
from tests.released.record import HERE
from tests.runner.helpers import cli, run


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("notebook")
    with tarfile.open(HERE / "format-1.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    with pytest.warns(rqagpu.RqaWarning):
        merge(folder / "released.zarr", folder / "new.zarr")
    return folder


@pytest.fixture(scope="module", params=["released.zarr", "new.zarr"])
def either(folder, request):
    return open_store(folder / request.param)


@pytest.fixture(scope="module")
def cohort(folder):
    return open_store(folder / "released.zarr")


def save(dataset, path):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        dataset.to_zarr(path)
    return path


def table(source, tmp_path, by="recording"):
    export(source, tmp_path / "table.parquet", by=by, overwrite=True)
    return pd.read_parquet(tmp_path / "table.parquet")


def test_where_selects_recordings(either):
    older = either.where(either.score > 60, drop=True)
    assert list(older.recording.values) == ["night08", "night09", "night10", "night11"]
    assert list(older.channel_label.values[0]) == ["C3-A2", "C4-A1"]
    np.testing.assert_array_equal(older.recurrence, either.recurrence[8:])


@pytest.mark.parametrize("chosen", [{"recording": "night01"}, {"scored_stage": "N2"}])
def test_a_marker_plots_along_stages_and_recordings(either, chosen):
    values = either.stage_mean.sel(channel="C3-A2", measure="r", **chosen)
    (line,) = values.plot(ax=Figure().add_subplot())
    np.testing.assert_array_equal(line.get_ydata(), values)


def test_it_goes_to_netcdf_and_back(either, tmp_path):
    part = either.where(either.score > 70, drop=True)
    for name, dataset in (("whole.nc", either), ("part.nc", part)):
        dataset.to_netcdf(tmp_path / name)
        with xr.open_dataset(tmp_path / name) as found:
            xr.testing.assert_equal(found, dataset)
            assert parameters(found) == parameters(either)
    assert parameters(either)["recurrence"]["notch"] is None
    assert parameters(either)["markers"]["standardise"] is True


def test_the_stage_of_each_window_is_lazy_and_right(cohort):
    stage = window_stage(cohort)
    assert (stage.dims, stage.chunks is not None) == (("recording", "window"), True)
    np.testing.assert_array_equal(stage, np.repeat(cohort.stage.values, 30, axis=1))
    deep = cohort.recurrence.where(stage == 3).mean("window")
    np.testing.assert_allclose(deep, cohort.stage_mean.sel(scored_stage="N3", measure="r"), 1e-5)
    late = cohort.sel(recording="night02", window=slice(100, 199), epoch=slice(4, 5))
    assert window_stage(late).values.tolist() == [-1] * 20 + [2] * 30 + [3] * 30 + [-1] * 20


@pytest.mark.parametrize("by", ["recording", "epoch", "second"])
@pytest.mark.parametrize(
    ("select", "rows"),
    [
        (lambda x: x, "index >= 0"),
        (lambda x: x.where(x.score > 70, drop=True), "score > 70"),
        (lambda x: x.where(x.score > 70), "score > 70"),
        (
            lambda x: x.sel(recording="night03", channel="C4-A1"),
            "score == 42 and channel == 'C4-A1'",
        ),
    ],
)
def test_a_selection_exports_its_rows_of_the_whole_table(
    cohort, folder, tmp_path, select, rows, by
):
    wanted = table(folder / "released.zarr", tmp_path, by).query(rows).reset_index(drop=True)
    pd.testing.assert_frame_equal(table(select(cohort), tmp_path, by), wanted)


def test_a_stretch_of_time_and_a_few_variables_keep_their_times(cohort, tmp_path):
    part = cohort[["recurrence", "stage"]].isel(recording=[1], window=slice(100, 200, 10))
    found = table(part, tmp_path, "second").query("channel == 'C3-A2'")
    assert found.time.tolist() == list(range(100, 200, 10))
    assert found.stage_name.tolist() == ["N2"] * 5 + ["N3"] * 5
    np.testing.assert_array_equal(found.recurrence, part.recurrence[0, 0])


def test_what_is_no_selection_is_refused(cohort, tmp_path):
    with pytest.raises(InputError, match="not a store"):
        table(xr.Dataset({"x": 1}), tmp_path)
    with pytest.raises(InputError, match="select with"):
        table(cohort[["stage_mean", "stage"]].mean("epoch"), tmp_path)


def test_a_selection_has_a_report(cohort, tmp_path):
    part = cohort.where(cohort.score > 60, drop=True).sel(channel="C4-A1")
    page = rqagpu.write_report(part, tmp_path / "part.html", nights=1).read_text("utf-8")
    assert "4 of 4 recordings done" in page
    assert "night03" not in page and "could not be shown" not in page
    assert "the whole store" in page


def test_cohort_wide_markers_are_found_through_a_selection(cohort, folder):
    asked = {"by": "site", "markers": "cohort_state_share"}
    wanted = rqagpu.cohort.compare(folder / "released.zarr", where="score > 40", **asked)
    found = rqagpu.cohort.compare(cohort.where(cohort.score > 40, drop=True), **asked)
    np.testing.assert_array_equal(found.p_rank, wanted.p_rank)


def test_a_saved_selection_serves_as_a_store_and_is_never_run_into(cohort, tmp_path):
    part = cohort.isel(recording=[0, 1, 2, 5, 8, 11])
    path = save(part, tmp_path / "part.zarr")
    xr.testing.assert_equal(open_store(path), part)
    wanted = table(part, tmp_path)
    pd.testing.assert_frame_equal(found := table(path, tmp_path), wanted[found.columns])
    assert "6 done" in cli("status", path).output
    assert "Saved in" in cli("compare", path, "--by", "site", "--markers", "night_mean").output
    for attempt in (lambda: run(tmp_path, path), lambda: verify(path), lambda: merge(path, "x")):
        with pytest.raises(InputError, match="a copy that another program saved"):
            attempt()
    xr.testing.assert_equal(open_store(path), part)
