"""A stored value is replaced only by a finished newer one."""

import os
import shutil

import numpy as np
import pytest

from rqagpu.errors import InputError
from rqagpu.runner import job
from tests.runner.helpers import (
    assert_unchanged,
    bare,
    run,
    values,
    write_edf,
    write_nights,
)

BOTH = "recurrence,markers"


@pytest.mark.parametrize("way", ["manifest", "unmounted", "flat in the middle"])
def test_another_file_with_a_stored_id_is_refused_until_it_is_to_replace(tmp_path, store, way):
    inputs = {}
    for seed, site in enumerate("AB"):
        inputs[site] = file = write_edf(tmp_path / site / "edf" / "night1.edf", seed=seed)
        if way == "flat in the middle":
            content = bytearray(file.read_bytes())
            content[8000:16000] = bytes(8000)
            file.write_bytes(content)
        if way == "manifest":
            inputs[site] = tmp_path / site / "list.csv"
            inputs[site].write_text(f"path,id,{site.lower()}\nedf/night1.edf,p1,{seed + 5}\n")
    run(inputs["A"], store)
    before = values(store)
    if way != "manifest":
        shutil.rmtree(tmp_path / "A")
    result = bare(inputs["B"], store)
    assert result.exit_code == 2
    for named in ("A/edf/night1.edf", "B/edf/night1.edf", "--replace"):
        assert named in result.stderr
    assert_unchanged(store, before)

    assert bare(inputs["B"], store, "--replace").exit_code == 0
    found, wanted = values(store), run(inputs["B"], tmp_path / "b.zarr")
    np.testing.assert_array_equal(found["recurrence"], wanted.recurrence)
    if way == "manifest":
        np.testing.assert_array_equal([found["a"], found["b"]], [[np.nan], [6]])


@pytest.mark.parametrize("flags", [(), ("--replace",)])
def test_a_manifest_of_files_that_are_absent_or_broken_changes_no_namesake(nights, store, flags):
    (nights / "list.csv").write_text("path,id,person,age\na.edf,p1,ann,50\nb.edf,p2,bob,60\n")
    run(nights / "list.csv", store)
    before = values(store)
    (nights / "broken.edf").write_text("half a download")
    (nights / "list.csv").write_text("path,id,person,age\nnone.edf,p1,x,1\nbroken.edf,p2,y,2\n")
    assert bare(nights / "list.csv", store, *flags).exit_code == (1 if flags else 2)
    assert_unchanged(store, before, "notes")


def test_hypnograms_that_were_moved_away_leave_the_stages(study, store, tmp_path):
    run(study, store, cohort=study / "study.toml", analyses=BOTH)
    before = values(store)
    (study / "scoring").rename(tmp_path / "away")
    result = bare(study, store)
    assert (result.exit_code, "The stored stages are kept" in result.stderr) == (0, True)
    assert_unchanged(store, before)
    # Nor does a signal that was copied anew take them along.
    os.utime(study / "night-1.edf")
    assert bare(study, store).exit_code == 1
    assert_unchanged(store, before, "notes")
    assert bare(study, store, "--replace").exit_code == 0
    assert (values(store)["stage"] == -1).all()


def _zero_the_end(path):
    path.write_bytes(path.read_bytes()[:-9000] + bytes(9000))


def _cut(path):
    path.write_bytes(path.read_bytes()[:10_000])


@pytest.mark.parametrize(
    ("file", "change", "said"),
    [
        ("a.edf", lambda path: path.write_text("no longer an EDF"), "EDF"),
        ("a.edf", _cut, "now ends after 23 of its 60 s"),
        ("a.edf", lambda path: write_edf(path, labels=["C3"]), "It had values for C4"),
        ("a.eannot", lambda path: path.write_text("4\n0\n"), "--stage-codes"),
        ("a.eannot", lambda path: path.write_text(""), "now has none"),
        ("b.eannot", lambda path: path.write_text("W\nN2\n"), "now stops part-way"),
        ("a.edf", _zero_the_end, "now ends in zeros"),
    ],
)
def test_a_file_that_has_got_worse_leaves_the_earlier_results(nights, store, file, change, said):
    run(nights, store, analyses=BOTH)
    before, copy = values(store), shutil.copy2(nights / file, store.with_name("copy"))
    change(nights / file)
    result = bare(nights, store)
    assert result.exit_code == 1
    assert said in result.stdout.partition("the earlier results are kept")[2]
    assert_unchanged(store, before, "notes")
    shutil.copy2(copy, nights / file)
    assert bare(nights, store).stdout.startswith("Nothing to do")
    assert_unchanged(store, before)


def test_a_stop_before_the_newer_values_leaves_the_older(monkeypatch, nights, store):
    run(nights, store)
    before = values(store)
    write_nights(nights, a=90)

    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(job, "locate", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(nights, store)
    assert_unchanged(store, before)


@pytest.mark.parametrize("hidden", [False, True])
def test_a_file_that_changes_while_it_is_read_is_not_done(monkeypatch, nights, store, hidden):
    path, original = nights / "a.edf", job.read_header
    whole, status = path.read_bytes(), path.stat()

    def read_header(file):
        if file != path:
            return original(file)
        path.write_bytes(whole[: len(whole) // 2])
        header = original(file)
        if hidden:
            path.write_bytes(whole)
            os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
        return header

    with monkeypatch.context() as patch:
        patch.setattr(job, "read_header", read_header)
        found = run(nights, store)
    assert list(found.status.values) == ["failed", "done", "done"]
    assert "changed during the run" in found.reason.values[0]
    assert found.recurrence[0].isnull().all()


def test_no_analysis_is_added_while_the_inputs_are_away(study, store, tmp_path):
    (study / "list.csv").write_text("path\nnight-1.edf\nnight-2.edf\n")
    run(study, store, cohort=study / "study.toml")
    before = values(store)
    (study / "scoring").rename(tmp_path / "away")
    assert "put it back" in bare(study, store, "--analyses", BOTH).stderr
    for file in study.glob("*.edf"):
        file.unlink()
    assert "is mounted" in bare(study / "list.csv", store, "--analyses", BOTH).stderr
    assert_unchanged(store, before)


def test_a_moved_file_under_a_second_id_is_pointed_out(nights, store, tmp_path):
    (nights / "list.csv").write_text("path,id\na.edf,x\n")
    run(nights / "list.csv", store)
    result = bare(nights.rename(tmp_path / "moved"), store)
    assert "these files under other ids: 'a'." in result.stderr


@pytest.mark.parametrize("name", ["age", "stage_mean"])
@pytest.mark.parametrize("kind", ["folder", "link", "file"])
def test_what_the_user_keeps_under_a_new_variables_name_is_left_alone(tmp_path, store, name, kind):
    nights, table = write_nights(tmp_path / "nights", a=60), tmp_path / "table.csv"
    table.write_text("id,age\na,61\n")
    run(nights, store)
    place = store / name
    own = {"folder": place / "c.txt", "link": tmp_path / "mine" / "c.0", "file": place}[kind]
    own.parent.mkdir(exist_ok=True)
    own.write_text("Precious")
    if kind == "link":
        place.symlink_to(own.parent)
    with pytest.raises(InputError, match=f"{name} .*was not written by rqagpu"):
        run(nights, store, covariates=table, analyses=BOTH)
    assert own.read_text() == "Precious"
    place.rename(tmp_path / "moved")
    found = run(nights, store, covariates=table, analyses=BOTH)
    assert found.age.values.tolist() == [61] and found.status.values.tolist() == ["done"]
