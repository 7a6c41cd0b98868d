"""Opened stores and selections from them, both new and released."""

import shutil
import tarfile
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import rqagpu
from rqagpu.errors import InputError
from rqagpu.store import (
    covariate_names,
    export,
    list_results,
    load_result,
    merge,
    open_store,
    parameters,
    save_result,
    stale_results,
    upgrade,
    verify,
    window_stage,
)
from tests.released.record import HERE
from tests.runner.helpers import cli, run, write_nights

pytestmark = pytest.mark.slow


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


def test_a_selection_has_a_report(cohort, tmp_path, undrawn):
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


def p_values(source, markers="night_mean"):
    return rqagpu.cohort.compare(source, by="site", markers=markers).p_t.values


def test_codes_that_where_made_floats_serve_in_one_channel(either):
    part = either.where(either.score > 40, drop=True).sel(channel="C4-A1")
    wanted = rqagpu.cohort.stages(either, where="score > 40", channel="C4-A1")
    xr.testing.assert_equal(rqagpu.cohort.stages(part), wanted)
    alone = rqagpu.cohort.stages(part.sel(recording="night05"))
    np.testing.assert_array_equal(alone["mean"], wanted["mean"].sel(recording=["night05"]))


def test_a_condition_on_each_channel_blanks_only_that_channel(cohort, tmp_path):
    clean = cohort.where(cohort.flat_share < 1)
    found, wanted = table(clean, tmp_path), table(cohort, tmp_path)
    assert found.night_mean_r.isna().tolist() == (wanted.flat_share >= 1).tolist()
    assert found.night_mean_r.isna().any() and found.person.equals(wanted.person)
    np.testing.assert_array_equal(p_values(clean), p_values(cohort))


@pytest.mark.parametrize(
    ("select", "message"),
    [
        (lambda x: x.where(x.stage == 3), "select with"),
        (lambda x: x.isel(recording=[0, 1, 1, 2]), "night01 more than once"),
        (lambda x: x.where(x.score > 999, drop=True), "has no recording"),
        (lambda x: x[["stage_mean"]].mean("recording"), "not a store"),
        (lambda x: x.stage_mean, "two pairs of brackets"),
    ],
)
def test_a_wrong_selection_gets_the_same_message_everywhere(
    cohort, tmp_path, select, message, undrawn
):
    wrong = select(cohort)
    report = partial(rqagpu.write_report, output=tmp_path / "page.html")
    for attempt in (p_values, partial(table, tmp_path=tmp_path), report):
        with pytest.raises(InputError, match=message):
            attempt(wrong)


def test_averaged_codes_are_not_rounded(cohort, tmp_path):
    with pytest.raises(InputError, match="state holds codes"):
        table(cohort[["state"]].mean("channel"), tmp_path, "epoch")


def test_choosing_variables_does_not_make_two_people_of_one(tmp_path):
    write_nights(tmp_path, a=60, b=60)
    (tmp_path / "list.csv").write_text("path,person,age\na.edf,ann,50\nb.edf,ann,51\n")
    run(tmp_path / "list.csv", tmp_path / "s.zarr")
    part = open_store(tmp_path / "s.zarr")[["flat_share"]]
    assert rqagpu.cohort.describe(part).people.item() == 1
    with pytest.warns(rqagpu.RqaWarning, match="a person of its own"):
        found = table(save(part, tmp_path / "part.zarr"), tmp_path)
    assert list(found) == ["recording", "channel", "flat_share", "age"]


def test_seconds_never_pass_for_unscored(cohort, tmp_path):
    wanted = table(cohort.isel(recording=[3]), tmp_path, "second")
    found = table(cohort[["recurrence"]].isel(recording=3), tmp_path, "second")
    pd.testing.assert_frame_equal(found, wanted[found.columns])
    assert "stage_name" in found
    found = table(cohort.isel(recording=[3], epoch=[2, 5]), tmp_path, "second")
    pd.testing.assert_frame_equal(found, wanted.query("epoch in (2, 5)").reset_index(drop=True))


def test_a_part_of_the_night_does_not_pass_for_its_markers(cohort, tmp_path):
    early = cohort.isel(epoch=slice(4))
    assert "whole period" in rqagpu.cohort.compare(early, by="site", markers="night_mean").notes
    with pytest.warns(rqagpu.RqaWarning, match="whole period"):
        table(early, tmp_path)


def test_an_added_coordinate_is_exported(cohort, tmp_path):
    found = table(cohort.assign_coords(older=cohort.score > 50), tmp_path)
    assert found.older.tolist() == (found.score > 50).tolist()


def test_saved_results_follow_the_nights_and_not_their_places_or_names(cohort, folder, tmp_path):
    wanted = p_values(folder / "released.zarr", "cohort_state_share")
    for same in (cohort.sortby("score", ascending=False), xr.open_zarr(folder / "released.zarr")):
        np.testing.assert_allclose(p_values(same, "cohort_state_share"), wanted)
    swapped = cohort.assign_coords(recording=np.roll(cohort.recording.values, 1))
    with pytest.raises(InputError, match="keep the ids"):
        p_values(swapped, "cohort_state_share")
    assert not any(name.startswith("cluster_") for name in table(swapped, tmp_path))


def test_the_functions_of_the_store_take_a_dataset(folder, tmp_path):
    path = shutil.copytree(folder / "released.zarr", tmp_path / "own.zarr")
    whole = open_store(path)
    part = whole.where(whole.score > 40, drop=True)
    for function in (list_results, stale_results, verify, parameters, covariate_names):
        assert function(part) == function(whole) == function(path)
    xr.testing.assert_identical(load_result(whole, "compare"), load_result(path, "compare"))
    with pytest.warns(rqagpu.RqaWarning, match="not one of your selection"):
        load_result(part, "compare")
    save_result(part, "mine", rqagpu.cohort.cluster(part, centres=whole))
    assert "9 of the store's 12 recordings" in load_result(path, "mine").notes
    for changed in (part, whole.where(whole.score > 40), whole.assign_coords(x=whole.score)):
        for attempt in (upgrade, partial(merge, output=tmp_path / "merged.zarr")):
            with pytest.raises(InputError, match="works on whole stores"):
                attempt(changed)
    assert upgrade(open_store(folder / "new.zarr")) is False
    merge(open_store(folder / "new.zarr"), tmp_path / "merged.zarr")
    np.testing.assert_array_equal(open_store(tmp_path / "merged.zarr").stage, whole.stage)
    with pytest.raises(InputError, match="give the path of a store"):
        list_results(xr.Dataset())


def test_an_opened_store_outlives_growth_and_not_a_new_start(tmp_path):
    nights, path = write_nights(tmp_path / "in", b=60), tmp_path / "s.zarr"
    run(nights, path)
    opened = open_store(path)
    wanted = opened.recurrence.values
    run(write_nights(nights, a=90), path)
    np.testing.assert_array_equal(opened.recurrence, wanted)
    for inputs, options in ((nights, {}), (nights / "b.edf", {"radius": 0.3})):
        run(inputs, path, overwrite=True, **options)
        with pytest.raises(InputError, match="has been made again"):
            opened.recurrence.compute()


def test_a_loaded_result_never_shows_the_values_of_the_one_that_replaced_it(store):
    save_result(store, "mine", xr.Dataset({"x": ("n", [1.0, 2.0]), "y": 1.0}))
    first = load_result(store, "mine")
    save_result(store, "mine", first)
    assert first.x.values.tolist() == [1, 2]
    save_result(store, "mine", xr.Dataset({"x": ("n", [3.0, 4.0]), "y": 2.0}))
    for name in "xy":
        with pytest.raises(InputError, match="load it again"):
            first[name].compute()


def test_what_was_opened_before_an_upgrade_or_a_move_is_not_called_damaged(folder, tmp_path):
    path = shutil.copytree(folder / "released.zarr", tmp_path / "own.zarr")
    opened, result = open_store(path), load_result(path, "compare")
    wanted = opened.recurrence.values
    upgrade(opened)
    np.testing.assert_array_equal(opened.recurrence, wanted)
    with pytest.raises(InputError, match="load it again"):
        result.p_t.compute()
    result = load_result(path, "compare")
    path.rename(tmp_path / "moved.zarr")
    for variable in (opened.recurrence, result.p_t):
        with pytest.raises(InputError, match="moved"):
            variable.compute()


def test_a_single_variable_is_no_result(cohort):
    with pytest.raises(InputError, match="to_dataset"):
        save_result(cohort, "mine", cohort.night_mean)


def test_a_window_has_the_same_epoch_in_the_markers_the_export_and_its_stage(tmp_path):
    # The middle of window 149 is at 90 s, which is a little less in floating point.
    nights = write_nights(tmp_path / "in", a=120)
    found = run(nights, tmp_path / "s.zarr", window=1.2, step=0.6, analyses="markers")
    rows = table(found, tmp_path, "second").query("channel == 'C3'")
    assert rows.epoch.tolist()[148:150] == [2, 3]
    np.testing.assert_array_equal(window_stage(found)[0], rows.stage)
    means = found.epoch_mean.sel(channel="C3", measure="r")[0]
    np.testing.assert_allclose(rows.groupby("epoch").recurrence.mean(), means, 1e-5)


def test_the_order_of_dimensions_and_of_epochs_changes_no_result(cohort):
    within = partial(rqagpu.cohort.compare, within="stage_mean")
    xr.testing.assert_equal(within(cohort.transpose()), within(cohort))
    backwards = rqagpu.cohort.stages(cohort.isel(epoch=slice(None, None, -1)))
    xr.testing.assert_allclose(backwards.p_value, rqagpu.cohort.stages(cohort).p_value)


def test_a_table_built_by_hand_needs_no_ids():
    made = xr.Dataset({"x": ("recording", [1.0, 5, 3, 9, 2, 7])})
    made = made.assign_coords(site=("recording", [*"ababab"]))
    assert rqagpu.cohort.compare(made, by="site", markers="x").difference.item() == 5


@pytest.mark.parametrize(
    ("function", "labels"),
    [
        (rqagpu.cohort.cluster, {"measure": "r"}),
        (rqagpu.cohort.cluster, {"epoch": 3}),
        (rqagpu.cohort.stages, {"state_name": ["S1", "S2"]}),
        (partial(rqagpu.write_report, output="page.html"), {"scored_stage": "N2"}),
    ],
)
def test_what_needs_every_label_says_so(cohort, tmp_path, monkeypatch, function, labels):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="The selection must keep"):
        function(cohort.sel(labels))


@pytest.mark.parametrize("name", ["night_mean", "recurrence"])
def test_a_single_variable_has_a_report(cohort, tmp_path, name, undrawn):
    part = cohort[[name]].isel(recording=[0, 1], channel=0)
    page = rqagpu.write_report(part, tmp_path / "part.html", nights=0).read_text("utf-8")
    assert "2 of 2 recordings done" in page


def test_a_result_is_plotted_along_its_markers_and_saved_again(full_store, tmp_path):
    made = rqagpu.cohort.regress(full_store, outcome="mh_s1", markers="stage_markers.*.r")
    for number, result in enumerate([made, load_result(full_store, "regress")]):
        (line,) = result.coefficient.plot(ax=Figure().subplots())
        assert list(line.get_xdata()) == list(made.marker.values)
        result.coefficient.to_netcdf(tmp_path / f"{number}.nc")
        result.drop_vars("marker_units").to_zarr(tmp_path / f"{number}.zarr", consolidated=False)
