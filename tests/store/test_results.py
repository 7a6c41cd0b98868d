import dask.array
import numpy as np
import pytest
import xarray as xr

from rqagpu import cohort
from rqagpu.errors import InputError, RqaWarning
from rqagpu.runner import job
from rqagpu.store import list_results, load_result, open_store, save_result, stale_results
from tests.runner.helpers import cli, load, moments, run, write_nights

SMALL = xr.Dataset({"score": ("name", [1, 2])}, {"name": ["one", "three"]}, {"seed": 3})


def test_a_result_comes_back_and_leaves_the_recordings_as_they_were(store):
    before = load(store)
    uneven = dask.array.arange(10, chunks=((2, 7, 1),))
    result = SMALL.assign(long=("x", uneven), word="scalar", stage=open_store(store).stage)
    save_result(store, "mine", result)
    assert list_results(store) == ["mine"]
    xr.testing.assert_identical(load_result(store, "mine"), result.assign_attrs(stale=False))
    xr.testing.assert_equal(xr.open_zarr(store, group="results/mine"), result)
    xr.testing.assert_identical(load(store), before)
    xr.testing.assert_identical(load(store, consolidated=False), before)


def test_a_result_is_replaced_whole_or_not_at_all(store):
    def fail(block):
        raise ZeroDivisionError

    save_result(store, "mine", SMALL)
    failing = dask.array.ones(4, chunks=2).map_blocks(fail, meta=np.ones(0))
    with pytest.raises(ZeroDivisionError):
        save_result(store, "mine", xr.Dataset({"other": ("x", failing)}))
    save_result(store, "mine", load_result(store, "mine").rename(score="renamed"))
    for found in (load_result(store, "mine"), xr.open_zarr(store, group="results/mine")):
        xr.testing.assert_equal(found, SMALL.rename(score="renamed"))


@pytest.mark.parametrize("change", ["nothing", "analysis", "recording", "hypnogram", "covariate"])
def test_a_result_is_stale_once_what_it_was_made_from_changes(tmp_path, change):
    nights, store = write_nights(tmp_path / "nights", a=60, b=30), tmp_path / "store"
    table = tmp_path / "table.csv"
    table.write_text("id,age\na,1\nb,2\n")
    run(nights, store, covariates=table)
    save_result(store, "mine", SMALL)
    if change == "recording":
        write_nights(nights, c=30)
    elif change == "hypnogram":
        (nights / "a.eannot").write_text("R\nR\n")
    elif change == "covariate":
        table.write_text("id,age\na,1\nb,3\n")
    run(
        nights, store, covariates=table, analyses="recurrence" + ",markers" * (change == "analysis")
    )
    xr.testing.assert_equal(xr.open_zarr(store, group="results/mine"), SMALL)
    if change in ("nothing", "analysis"):
        assert (stale_results(store), load_result(store, "mine").attrs["stale"]) == ([], False)
        return
    with pytest.warns(RqaWarning, match="have changed since 'mine'"):
        assert load_result(store, "mine").attrs["stale"]
    assert "mine (out of date)" in cli("status", store).output


def test_wrong_use_is_named(store):
    save_result(store, "mine", SMALL)
    with pytest.raises(InputError, match="no result 'other'; it has mine"):
        load_result(store, "other")
    with pytest.raises(InputError, match="letters, digits"):
        save_result(store, "../out", SMALL)


def test_a_result_is_saved_during_a_run_and_is_then_out_of_date(monkeypatch, tmp_path):
    nights, store = write_nights(tmp_path / "nights", a=30), tmp_path / "store"
    run(nights, store)
    write_nights(nights, b=60)
    original = job.locate
    monkeypatch.setattr(job, "locate", lambda *x: save_result(store, "mine", SMALL) or original(*x))
    run(nights, store)
    assert stale_results(store) == ["mine"]
    xr.testing.assert_equal(xr.open_zarr(store, group="results/mine"), SMALL)


def test_a_result_from_before_a_run_ended_is_not_saved_as_up_to_date(tmp_path):
    nights, store = write_nights(tmp_path / "nights", a=180), tmp_path / "store"
    run(nights, store, analyses="markers", min_line=2)
    result = cohort.cluster(store, states=2, backend="numpy")
    save_result(store, "early", result)
    assert stale_results(store) == []
    run(write_nights(nights, b=60), store)
    save_result(store, "late", result)
    assert stale_results(store) == ["early", "late"]


def test_a_kill_while_saving_leaves_the_earlier_result_or_the_new(monkeypatch, store):
    save_result(store, "mine", SMALL)
    newer = xr.Dataset({"other": ("x", [5.0])})
    seen = set()
    for copy in moments(monkeypatch, store, lambda: save_result(store, "mine", newer), stride=1):
        found = load_result(copy, "mine")
        xr.testing.assert_equal(found, newer if "other" in found else SMALL)
        xr.testing.assert_equal(xr.open_zarr(copy, group="results/mine"), found)
        seen.add("other" in found)
    assert seen == {False, True}


def test_a_result_from_other_parameters_is_out_of_date(tmp_path):
    nights, store = write_nights(tmp_path / "nights", a=30), tmp_path / "store"
    result = SMALL.copy()
    result.encoding = run(nights, store).encoding
    run(nights, store, radius=0.4, overwrite=True)
    save_result(store, "mine", result)
    assert stale_results(store) == ["mine"]
