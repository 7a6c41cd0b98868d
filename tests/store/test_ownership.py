"""Whatever the flags, rqagpu removes and replaces only files of its own."""

import shutil

import pytest
import xarray as xr
import zarr

from rqagpu.errors import InputError
from rqagpu.store import export, list_results, load_result, merge, open_store, save_result, verify
from tests.runner.helpers import cli, moments, run, spoil, write_edf, write_nights

RESULT = xr.Dataset({"score": ("name", [1.0, 2.0]), "zero": 0})
PLACES = (
    "notes.txt", "edf/c.edf", "features/table.csv", "recurrence/.hidden", "results/table.csv",
    "results/mine/plot.png", "results/mine/score/notes.txt", "status/.run/spare.txt",
    "status/.run/lock-notes/notes.txt", "recurrence/Thumbs.db", "quality/notes.txt",
)  # fmt: skip


def keep(store, *places):
    for place in places:
        (store / place).parent.mkdir(parents=True, exist_ok=True)
        (store / place).write_text(place)


def contents(folder):
    return {
        x.relative_to(folder).as_posix(): x.read_bytes() for x in folder.rglob("*") if x.is_file()
    }


def assert_kept(store, *places):
    assert [(store / place).read_text() for place in places] == list(places)


def test_recordings_in_a_store_without_results_are_analysed_and_stay(tmp_path):
    study = tmp_path / "study"
    for name in "ac":
        spoil(write_edf(tmp_path / "broken" / f"{name}.edf", 1), "header")
    assert set(run(tmp_path / "broken", study).status.values) == {"failed"}
    before = contents(write_nights(study / "edf", a=30, c=30))
    assert set(run(study / "edf", study).status.values) == {"done"}
    assert contents(study / "edf") == before


def test_overwriting_removes_all_of_the_store_and_nothing_else(store, tmp_path):
    save_result(store, "mine", RESULT)
    nights = write_nights(store / "nights", z=30)
    keep(store, *PLACES)
    (store / "link").symlink_to(nights)
    (store / "results" / "mine" / "link").symlink_to(tmp_path / "gone")
    run(nights, store, overwrite=True)
    run(nights, tmp_path / "fresh.zarr")
    assert_kept(store, *PLACES)
    assert (store / "link").is_symlink() and (store / "results" / "mine" / "link").is_symlink()
    left = contents(store).keys() - contents(tmp_path / "fresh.zarr").keys()
    locks = {"status/.run/saving"}
    assert left - locks == {*PLACES, "nights/z.edf", "nights/z.eannot"}
    assert (list_results(store), verify(store)) == ([], [])


@pytest.mark.parametrize("overwrite", [False, True])
def test_merging_again_keeps_the_users_files(store, tmp_path, overwrite):
    merge(store, output := tmp_path / "merged.zarr")
    keep(output, *PLACES)
    merge(store, output, overwrite=overwrite)
    assert_kept(output, *PLACES)
    assert verify(output) == []


@pytest.mark.filterwarnings("ignore:.*onsolidated")
@pytest.mark.parametrize("kind", ["folder", "link", "array", "copy", "group"])
def test_what_is_in_the_way_is_refused_before_anything_changes(store, made, tmp_path, kind):
    if kind == "folder":
        keep(store, way := "laminarity/notes.txt")
    elif kind == "link":
        (store / (way := "quality")).symlink_to((store / way).rename(tmp_path / "elsewhere"))
    elif kind == "array":
        xr.Dataset({(way := "mine"): ("band", [1, 2])}).to_zarr(store, mode="a")
    elif kind == "copy":
        shutil.copytree(store / "recurrence", store / (way := "recurrence_old"))
    else:
        RESULT.to_zarr(store / (way := "results/mine"))
    before = contents(store)
    with pytest.raises(InputError, match="was not written by rqagpu"):
        run(made / "a.edf", store, overwrite=True, measures="laminarity")
    assert contents(store) == before
    (store / way).rename(tmp_path / "moved")
    assert run(made / "a.edf", store, overwrite=True).recording.values.tolist() == ["a"]


def test_saving_a_result_again_keeps_the_users_files_in_its_folder(store):
    save_result(store, "mine", RESULT)
    keep(store, *PLACES)
    (store / "results" / "mine" / "link").symlink_to("gone")
    save_result(store, "mine", RESULT[["zero"]] + 1)
    assert_kept(store, *PLACES)
    assert (store / "results" / "mine" / "link").is_symlink()
    assert not (store / "results" / "mine" / "score" / "c").exists()
    assert (load_result(store, "mine").zero.item(), verify(store)) == (1, [])


def test_a_kill_while_a_result_is_saved_again_loses_none_of_them(store, monkeypatch):
    save_result(store, "mine", RESULT)
    keep(store, *PLACES)
    for copy in moments(monkeypatch, store, lambda: save_result(store, "mine", RESULT + 1), 1):
        assert list_results(copy) == ["mine"]
        assert_kept(copy, *PLACES)


def test_a_result_does_not_replace_a_group_that_the_user_saved(store):
    RESULT.to_zarr(folder := store / "results" / "mine", consolidated=False)
    before = contents(folder)
    with pytest.raises(InputError, match="was not written by rqagpu"):
        save_result(store, "mine", RESULT + 1)
    assert contents(folder) == before


def test_a_folder_of_the_users_does_not_stop_a_repair(store):
    keep(store, "edf/c.edf")
    (store / "zarr.json").unlink()
    assert cli("verify", store, "--repair").exit_code == 0
    assert_kept(store, "edf/c.edf")


def test_no_output_replaces_an_input(tmp_path):
    store, nights = tmp_path / "store.zarr", write_nights(tmp_path, a=60, b=60)
    (nights / "a.eannot").rename(nights / "a.html")
    (nights / "b.edf").rename(nights / "b.csv")
    (nights / "manifest.csv").write_text("path,hypnogram\na.edf,a.html\n")
    (nights / "people.csv").write_text("id,age\na,50\n")
    run(nights / "manifest.csv", store, covariates=nights / "people.csv")
    (nights / "list.csv").write_text("a.edf\n")
    (nights / "ages.csv").write_text("id,age\na,50\n")
    (nights / "study.toml").write_text('[covariates]\nfiles = ["ages.csv"]\n')
    run(nights / "list.csv", listed := tmp_path / "listed.zarr", cohort=nights / "study.toml")
    before = contents(tmp_path)
    for command, source, name in [
        ("export", store, "manifest.csv"),
        ("export", store, "people.csv"),
        ("export", listed, "list.csv"),
        ("export", listed, "ages.csv"),
        ("report", store, "a.html"),
        ("phasic", nights / "b.csv", "b.csv"),
    ]:
        result = cli(command, source, "-o", nights / name, "--overwrite")
        assert (result.exit_code, "an input" in result.output) == (2, True), result.output
    assert contents(tmp_path) == before
    (nights / "trimmed.csv").write_text("recording,age\na,50\n")
    assert export(store, nights / "trimmed.csv", overwrite=True) == 2


@pytest.mark.filterwarnings("ignore:.*onsolidated")
def test_a_copy_that_xarray_saved_is_not_overwritten(store, made, tmp_path):
    open_store(store)[["duration"]].to_zarr(tmp_path / "copy.zarr")
    with pytest.raises(InputError, match=r"is a copy that another program saved.*a new name"):
        run(made / "a.edf", tmp_path / "copy.zarr", overwrite=True)


@pytest.mark.filterwarnings("ignore:.*onsolidated")
def test_an_attribute_that_zarr_adds_is_kept_and_is_no_damage(store):
    zarr.open_group(store, mode="r+").attrs["ethics"] = "EK"
    assert verify(store) == []
    opened = open_store(store)
    assert opened.attrs["ethics"] == "EK"
    assert opened.stage[0, :2].values.tolist() == [0, 2]
