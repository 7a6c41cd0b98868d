import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from rqagpu.analyses import available
from rqagpu.errors import InputError
from rqagpu.store import open_store
from tests.runner.helpers import load, run, write_edf, write_nights

BOTH = "recurrence,markers"


def assert_as_if_run_at_once(nights, store, **options):
    run(nights, store.with_name("once.zarr"), overwrite=True, **options)
    xr.testing.assert_identical(load(store), load(store.with_name("once.zarr")))


def forbid(monkeypatch, name, error=AssertionError):
    def compute(channel):
        raise error("It is out of order.")

    monkeypatch.setitem(available(), name, replace(available()[name], compute=compute))


def test_what_is_done_is_skipped_and_what_failed_is_retried(nights, store, read):
    (nights / "b.edf").write_text("half a download")
    assert list(run(nights, store).status.values) == ["done", "failed", "done"]
    read.clear()
    write_nights(nights, b=90)
    assert list(run(nights, store).reason.values) == ["", "", ""]
    assert read == {"b"}
    assert_as_if_run_at_once(nights, store)


def test_a_longer_recording_grows_the_store_without_rewriting_a_series(nights, store):
    sparse = {"window": 0.1, "step": 2}
    run(nights, store, **sparse)
    chunk = (store / "recurrence" / "c.0.0.0").stat()
    write_edf(nights / "d.edf", 13 * 3600)
    found = run(nights, store, **sparse)
    assert (store / "recurrence" / "c.0.0.0").stat().st_ino == chunk.st_ino
    assert found.recurrence.count("window").values[:, 0].tolist() == [30, 45, 15, 13 * 1800]
    np.testing.assert_array_equal(found.window_time, np.arange(0, 13 * 3600, 2))
    np.testing.assert_array_equal(found.epoch, np.arange(13 * 120))

    assert (store / "recurrence" / "c.3.0.1").exists()
    write_nights(nights, d=30)
    run(nights, store, **sparse)
    assert not (store / "recurrence" / "c.3.0.1").exists()
    assert_as_if_run_at_once(nights, store, **sparse)


def test_a_recording_that_is_now_shorter_keeps_no_old_value(nights, store):
    write_nights(nights, d=120)
    run(nights, store, analyses=BOTH)
    write_nights(nights, b=30)
    found = run(nights, store, analyses=BOTH)
    assert found.recurrence.count("window").values[:, 0].tolist() == [60, 30, 30, 120]
    assert (found.stage >= 0).sum("epoch").values.tolist() == [2, 1, 1, 4]
    assert_as_if_run_at_once(nights, store, analyses=BOTH)


def test_another_file_of_the_same_size_and_time_is_noticed(nights, store, read):
    run(nights, store)
    read.clear()
    before = (nights / "a.edf").stat()
    write_edf(nights / "a.edf", 60, seed=99)
    os.utime(nights / "a.edf", ns=(before.st_atime_ns, before.st_mtime_ns))
    run(nights, store)
    assert read == {"a"}


def test_a_new_analysis_and_a_new_hypnogram_reuse_the_stored_recurrence(monkeypatch, nights, store):
    write_edf(nights / "slow.edf", rate=50, labels=["C4"])
    run(nights, store)
    with monkeypatch.context() as patch:
        forbid(patch, "recurrence")
        assert (run(nights, store, analyses=BOTH).status == "done").all()
        (nights / "a.eannot").write_text("N3\nN3\n")
        (nights / "b.eannot").unlink()
        # The store keeps its analyses, asked for or not.
        found = run(nights, store, replace=True)
    assert found.stage.values[:2].tolist() == [[3, 3, -1], [-1, -1, -1]]
    assert_as_if_run_at_once(nights, store, analyses=BOTH)


def test_other_stage_codes_are_picked_up(nights, store):
    (nights / "a.eannot").write_text("4\n0\n")
    assert "--stage-codes" in run(nights, store).reason.values[0]
    found = run(nights, store, stage_codes="nsrr")
    assert (found.stage[0, 0], found.stage4[0, 0]) == (3, 1)
    found = run(nights, store, stage_codes="yasa")
    assert (found.stage[0, 0], found.stage4[0, 0]) == (4, 0)


def test_an_analysis_that_breaks_or_refuses_costs_no_earlier_result(monkeypatch, nights, store):
    before = run(nights, store).recurrence.load()
    forbid(monkeypatch, "markers", ZeroDivisionError)
    found = run(nights, store, analyses=BOTH)
    assert (found.status == "failed").all()
    assert found.reason.values[0].endswith("a.edf: ZeroDivisionError: It is out of order.")
    xr.testing.assert_identical(found.recurrence, before)
    forbid(monkeypatch, "markers", InputError)
    found = run(nights, store, analyses=BOTH)
    assert (found.status == "done").all()
    assert found.notes.values[0] == "markers (C3, C4): Not computed. It is out of order."
    assert (found.state == -1).all()
    xr.testing.assert_identical(found.recurrence, before)


def test_recordings_left_without_a_new_analysis_are_not_done(nights, store, capsys):
    run(nights, store)
    found = run(nights / "b.edf", store, analyses=BOTH, progress=True)
    assert list(found.status.values) == ["pending", "done", "pending"]
    assert "Pending until" in capsys.readouterr().err
    run(nights, store)
    assert_as_if_run_at_once(nights, store, analyses=BOTH)


def test_covariates_follow_their_table_without_a_signal_being_read(nights, store, tmp_path, read):
    table = tmp_path / "table.csv"
    table.write_text("id,age,site\na,50,1\nb,60,2\n")
    run(nights, store, covariates=table)
    read.clear()
    table.write_text("id,age,site\na,51,north\nc,70,south\n")
    run(nights, store, covariates=table)
    assert not read
    assert_as_if_run_at_once(nights, store, covariates=table)
    write_nights(nights, d=30)
    found = run(nights, store)
    np.testing.assert_array_equal(found.age, [51, np.nan, 70, np.nan])
    assert list(found.site.values) == ["north", "", "south", ""]


def test_an_edited_alias_redoes_only_the_recordings_that_it_changes(nights, store, tmp_path, read):
    write_edf(nights / "d.edf", labels=("C3", "Right"))
    definition = tmp_path / "mine.toml"
    definition.write_text('[channels]\nleft = ["C3"]\nright = ["C4"]\n')
    assert run(nights, store, cohort=definition).channel_reason[3, 1] != ""
    read.clear()
    definition.write_text('[channels]\nleft = ["C3"]\nright = ["C4", "Right"]\n')
    assert run(nights, store, cohort=definition).channel_label[3, 1] == "Right"
    assert read == {"d"}


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"radius": 0.2}, "recurrence.radius is 0.15 there and 0.2 here"),
        ({"measures": "LAM"}, r"recurrence.measures is \(\) there and \(laminarity\) here"),
        ({"channels": "C4"}, r"channels is \(C3, C4\) there and \(C4\) here"),
    ],
)
def test_other_parameters_are_refused_by_name_unless_overwriting(nights, store, change, named):
    run(nights, store)
    before = load(store)
    with pytest.raises(InputError, match=named):
        run(nights, store, **change)
    xr.testing.assert_identical(load(store), before)
    run(nights, store, **change, overwrite=True)
    assert_as_if_run_at_once(nights, store, **change)


def test_a_store_with_no_result_takes_other_parameters(nights, store):
    assert (run(nights, store, window=100).status == "failed").all()
    assert (run(nights, store).status == "done").all()


@pytest.mark.parametrize("kind", ["file", "folder", "zarr", "newer"])
def test_what_is_not_our_store_is_never_overwritten(nights, store, kind):
    if kind == "file":
        store.write_text("mine")
    elif kind == "folder":
        (store / "status").mkdir(parents=True)
        (store / "status" / "notes.txt").write_text("mine")
    else:
        attrs = {"rqagpu_format": 3} if kind == "newer" else {}
        xr.Dataset({"x": 1}, attrs=attrs).to_zarr(store, consolidated=False)
    before = sorted(store.rglob("*"))
    with pytest.raises(InputError, match="format 3" if kind == "newer" else "not an rqagpu store"):
        run(nights, store, overwrite=True)
    assert sorted(store.rglob("*")) == before


def test_a_store_is_not_given_up_for_inputs_that_cannot_run(nights, store):
    run(nights, store)
    with pytest.raises(InputError, match="less than one window"):
        run(nights, store, window=100, overwrite=True)
    assert (load(store).status == "done").all()


def test_a_moved_cohort_is_not_redone(nights, store, tmp_path, read):
    run(nights, store)
    read.clear()
    found = run(shutil.move(nights, tmp_path / "elsewhere"), store)
    assert not read
    assert found.path.values[0] == str(tmp_path / "elsewhere" / "a.edf")


def test_a_file_that_has_gone_keeps_its_results(nights, store, capsys):
    manifest = nights / "manifest.csv"
    manifest.write_text("path\na.edf\nb.edf\n")
    run(manifest, store)
    before = load(store)
    (nights / "a.edf").unlink()
    run(manifest, store, progress=True)
    assert "files cannot be read: 'a'" in capsys.readouterr().err
    xr.testing.assert_identical(load(store), before)


def test_another_file_of_the_same_name_never_takes_a_row(nights, store, tmp_path):
    run(nights, store)
    other = write_edf(tmp_path / "other" / "a.edf", seed=5)
    with pytest.raises(InputError, match=f"{nights / 'a.edf'}, and {other}"):
        run(other, store)
    assert list(run([nights, other], store).recording.values) == ["a", "b", "c", "other_a"]


def test_a_store_that_the_user_appended_to_still_opens_and_resumes(nights, store, read):
    run(nights, store)
    read.clear()
    xr.Dataset({"mine": ("band", [1, 2])}, {"band": [8, 12]}).to_zarr(
        store, mode="a", consolidated=False
    )
    run(nights, store)
    assert not read
    assert open_store(store).mine.sel(band=12) == 2
    run(nights, store.with_name("once.zarr"))
    xr.testing.assert_identical(load(store).drop_dims("band"), load(store.with_name("once.zarr")))


def test_a_new_analysis_never_writes_into_an_array_that_the_user_added(nights, store):
    run(nights, store)
    xr.Dataset({"state": ("recording", [1, 2, 3])}).to_zarr(store, mode="a", consolidated=False)
    with pytest.raises(InputError, match="does not hold state"):
        run(nights, store, analyses=BOTH)
