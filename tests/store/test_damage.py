"""Damage is noticed, never read as data, and costs only the work that was in the file."""

import errno
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from rqagpu.errors import DamageError, RqaWarning
from rqagpu.runner import job
from rqagpu.store import export, list_results, load_result, open_store, save_result, verify
from tests.runner.helpers import cli, load, run, spoil, values, write_edf, write_nights

pytestmark = pytest.mark.slow

SMALL = xr.Dataset({"score": ("name", np.arange(200.0) ** 0.5), "zero": 0})
WAYS = ["deleted", "cut", "emptied", "zeroed"]


@pytest.fixture
def inputs(made):
    return made / "manifest.csv"


@pytest.fixture
def read(monkeypatch):
    names, original = set(), job.locate
    monkeypatch.setattr(job, "locate", lambda *x: names.add(x[0].path.stem) or original(*x))
    return names


@pytest.mark.parametrize("how", WAYS)
def test_a_damaged_night_is_named_refused_and_redone_alone(store, inputs, read, tmp_path, how):
    before = values(store)
    assert (cli("verify", store).exit_code, verify(store)) == (0, [])
    spoil(store / "recurrence" / "c.2.0.0", how)
    result = cli("verify", store)
    assert result.exit_code == 1
    assert "recurrence/c.2.0.0 is" in result.output
    assert "affected:\n  Zoë\nRun the `rqagpu run` command again" in result.output

    opened = pickle.loads(pickle.dumps(open_store(store)))
    np.testing.assert_array_equal(opened.recurrence[0], before["recurrence"][0])
    for attempt in (opened.recurrence.load, lambda: export(store, tmp_path / "x.csv", by="second")):
        with pytest.raises(DamageError, match=r"recurrence/c\.2\.0\.0 is .* `rqagpu.store.verify"):
            attempt()
    if how != "deleted":
        with pytest.raises(ValueError, match="checksum"):
            load(store)
    run(inputs, store)
    assert (read, verify(store)) == ({"c"}, [])
    np.testing.assert_equal(values(store), before)


def test_any_file_can_be_lost(store, inputs):
    save_result(store, "mine", SMALL)
    before = values(store)
    files = sorted(x for x in store.glob("*/*") if x.is_file() and x.parent.name != "results")
    # Metadata is all alike, so one array's will do.
    files = [x for x in files if x.name != "zarr.json" or x.parent.name == "state"]
    assert len(files) > 50
    for number, file in enumerate([*files, store / "zarr.json"]):
        spoil(file, WAYS[number % len(WAYS)])
        assert [one.file for one in verify(store)] == [file.relative_to(store).as_posix()]
        if number % 3 == 0 or file.parent.name in ("stage", "channel_label", "channel_reason"):
            cli("run", inputs, "-o", store, "--workers", 0, "--backend", "numpy")
            np.testing.assert_equal(values(store), before, file)
        else:
            shutil.copy(inputs.with_name("store.zarr") / file.relative_to(store), file)
    assert list_results(store) == ["mine"]


def test_text_is_checked_by_plain_readers_too(store):
    content = bytearray((store / "path" / "c.0").read_bytes())
    content[-8] ^= 1
    (store / "path" / "c.0").write_bytes(content)
    with pytest.raises(RuntimeError, match="Zstd"):
        load(store)


@pytest.mark.parametrize("spares", [True, False])
def test_without_provenance_a_run_on_one_file_keeps_the_rest(store, inputs, spares):
    save_result(store, "mine", SMALL)
    before = values(store)
    (store / "provenance" / "c.0").unlink()
    if not spares:
        shutil.rmtree(store / "status" / ".run")
    status = cli("status", store)
    assert (status.exit_code, "provenance/c.0 is missing" in status.output) == (2, True)
    run(inputs.with_name("a.edf"), store)
    found = values(store)
    for name in before.keys() - {"provenance"}:
        np.testing.assert_array_equal(found[name], before[name], name)
    assert (list_results(store), verify(store)) == (["mine"], [])


@pytest.mark.parametrize("name", ["status", "duration", "notes", "person", "age"])
def test_a_list_that_is_lost_with_its_copy_is_made_again(store, inputs, name):
    before = values(store)
    spoil(store / name / "c.0", "cut")
    shutil.rmtree(store / "status" / ".run")
    assert cli("verify", store, "--repair").exit_code == 0
    np.testing.assert_array_equal(values(store)["recurrence"], before["recurrence"])
    run(inputs, store)
    np.testing.assert_equal(values(store), before)


def test_without_ids_nothing_is_touched(store, inputs):
    (store / "recording" / "c.0").unlink()
    shutil.rmtree(store / "status" / ".run")
    with pytest.raises(DamageError, match="from a backup"):
        run(inputs, store)
    assert (store / "recurrence" / "c.0.0.0").exists()


def test_repair_without_the_recordings_keeps_every_other_value(store):
    before = values(store)
    shutil.rmtree(store / "night_mean")
    assert cli("verify", store, "--repair").exit_code == 0
    found = values(store)
    assert list(found["status"]) == ["pending", "pending", "pending", "failed"]
    for name in before.keys() - {"night_mean", "status", "provenance"}:
        np.testing.assert_array_equal(found[name], before[name], name)


def test_a_cut_root_is_rebuilt_by_whoever_opens_the_store(store):
    before = load(store)
    spoil(store / "zarr.json", "cut")
    with pytest.warns(RqaWarning, match="has been rebuilt"):
        open_store(store)
    xr.testing.assert_identical(load(store), before)


@pytest.mark.parametrize("how", WAYS)
def test_a_damaged_result_is_never_read(store, how):
    save_result(store, "mine", SMALL)
    spoil(store / "results" / "mine" / "score" / "c" / "0", how)
    assert "Compute the result 'mine' again" in cli("verify", store).output
    with pytest.raises(DamageError, match="compute the result 'mine' again"):
        load_result(store, "mine").load()
    save_result(store, "mine", SMALL)
    spoil(store / "results" / "mine" / "zarr.json", how)
    xr.testing.assert_equal(load_result(store, "mine"), SMALL)
    assert [cli("verify", store, *flags).exit_code for flags in ((), ["--repair"])] == [1, 0]


def test_each_part_of_a_long_night_is_expected_and_no_more(tmp_path):
    nights, store = write_nights(tmp_path / "nights", a=30), tmp_path / "store"
    write_edf(nights / "long.edf", 13 * 3600, labels=["C3"])
    run(nights, store, window=0.1, step=2)
    assert verify(store) == []
    (store / "quality" / "c.1.0.1").unlink()
    assert [one.recordings for one in verify(store)] == [("long",)]


RADIUS = ('"recurrence.radius": 0.15', '"recurrence.radius": 0.25')
SPARE = "status/.run/spare.zarr.json"


def alter(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new, 1))


@pytest.mark.parametrize(
    "change",
    [
        RADIUS,
        ('"recurrence.radius"', '"recurrence.radiut"'),
        ('"rqagpu_format": 2', '"rqagpu_format": 1'),
        ('"shape": [4, 2, 180]', '"shape": [4, 2, 130]'),
        ('"stage4": {', '"stage5": {'),
        ('"zarr_format": 3', '"zarr_format": 4'),
        ('"fill_value": -1', '"fill_value": -2'),
        ('"covariates": ["', '"covariates": ["x'),
    ],
)
def test_an_altered_root_is_noticed_and_restored(store, change):
    before = (store / "zarr.json").read_text()
    alter(store / "zarr.json", *change)
    assert [one.file for one in verify(store)] == ["zarr.json"]
    assert cli("verify", store, "--repair").exit_code == 0
    assert json.loads((store / "zarr.json").read_text()) == json.loads(before)


@pytest.mark.parametrize("file", ["zarr.json", SPARE])
def test_an_altered_radius_is_never_used_to_redo_a_night(store, inputs, file):
    before = values(store)
    alter(store / file, *RADIUS)
    spoil(store / "recurrence" / "c.2.0.0", "deleted")
    assert run(inputs, store).attrs["recurrence.radius"] == 0.15
    np.testing.assert_equal(values(store), before)


@pytest.mark.parametrize("file", ["zarr.json", SPARE])
def test_the_user_is_asked_which_radius_is_right_if_no_checksum_says(store, inputs, file):
    before = values(store)
    shutil.copy(store / "zarr.json", store / SPARE)  # As earlier versions leave it.
    assert verify(store) == []
    alter(store / file, *RADIUS)
    spoil(store / "recurrence" / "c.2.0.0", "deleted")
    for flags in ((), ["--repair"]):
        result = cli("verify", store, *flags)
        assert (result.exit_code, "recurrence.radius is 0." in result.output) == (1, True)
    with pytest.raises(DamageError, match="Delete the file that has the wrong value"):
        run(inputs, store)
    (store / file).unlink()
    run(inputs, store)
    np.testing.assert_equal(values(store), before)


def test_what_the_user_added_is_no_damage(store):
    mine = xr.Dataset({"mine": ("band", [1, 2])}, {"band": [8, 12]})
    with pytest.warns(UserWarning, match="onsolidated"):
        mine.to_zarr(store, mode="a")
    assert verify(store) == []
    assert open_store(store).mine.sel(band=12) == 2


def test_a_disk_that_fails_to_answer_costs_no_chunk(monkeypatch, store, inputs):
    before, original = values(store), Path.read_bytes

    def read_bytes(path):
        if path.parent.name == "recurrence" and path.name == "c.0.0.0":
            raise OSError(errno.EIO, "Input/output error")
        return original(path)

    with monkeypatch.context() as patch, pytest.raises(DamageError, match="try again"):
        patch.setattr(Path, "read_bytes", read_bytes)
        run(inputs, store)
    np.testing.assert_equal(values(store), before)


def test_a_spoilt_journal_or_key_of_the_root_stops_nothing(store):
    before, root = values(store), store / "zarr.json"
    (store / "status" / ".run" / "journal.json").write_text("")
    root.write_text(root.read_text().replace('"data_type"', '"data_typo"', 1))
    assert [cli("verify", store, *flags).exit_code for flags in ((), ["--repair"])] == [1, 0]
    np.testing.assert_equal(values(store), before)


@pytest.mark.parametrize("spare", [True, False])
def test_a_root_that_is_lost_after_a_kill_while_the_store_grew(store, spare):
    before, file = values(store), store / "status" / "zarr.json"
    file.write_text(file.read_text().replace('"shape": [4]', '"shape": [5]'))
    if not spare:
        (store / "status" / ".run" / "spare.zarr.json").unlink()
        attrs = json.loads((store / "zarr.json").read_text())["attributes"]
        (store / "status" / ".run" / "attributes.json").write_text(json.dumps(attrs))
    spoil(store / "zarr.json", "cut")
    assert cli("verify", store, "--repair").exit_code == 0
    np.testing.assert_equal(values(store), before)
