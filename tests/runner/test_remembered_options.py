"""What a command leaves out is taken from the store, for each recording as it was read."""

import shutil

import numpy as np
import pytest

import rqagpu
from rqagpu.errors import InputError
from rqagpu.runner import job
from tests.runner.helpers import (
    QUICK_FLAGS,
    assert_unchanged,
    bare,
    cli,
    run,
    values,
    write_edf,
    write_nights,
)

BOTH = "recurrence,markers"


def test_shhs_given_again_without_its_cohort(tmp_path, store):
    source = rqagpu.simulate(tmp_path / "shhs", nights=2, hours=0.1)
    run(source, store, cohort="shhs1", step=10)
    before = values(store)
    for inputs in (source, next(source.rglob("*.edf"))):
        result = bare(inputs, store)
        assert (result.exit_code, result.stdout[:13]) == (0, "Nothing to do")
        assert "Using the store's saved --cohort shhs1." in result.stderr
        assert_unchanged(store, before)


def test_all_that_is_left_out_is_the_stores_own_for_new_recordings_too(study, store, tmp_path):
    (study / "people.csv").write_text("person,age\n1,50\n2,-9\n3,70\n")
    given = {
        "cohort": study / "study.toml", "channels": "right", "radius": 0.3, "stage_codes": "yasa",
        "covariates": study / "people.csv", "missing_values": -9, "analyses": BOTH,
        "options": {"markers": {"states": 2}},
    }  # fmt: skip
    run(study, store, **given)
    write_edf(study / "night-3.edf", seed=3)
    shutil.copy(study / "scoring" / "1.txt", study / "scoring" / "3.txt")
    assert bare(study, store).exit_code == 0
    run(study, tmp_path / "once.zarr", **given)
    assert_unchanged(store, values(tmp_path / "once.zarr"))
    np.testing.assert_array_equal(values(store)["age"], [50, np.nan, 70])

    (study / "people.csv").unlink()
    assert "The stored covariates are unchanged" in bare(study, store).stderr
    (study / "study.toml").unlink()
    assert "was made with --cohort" in bare(study, store).stderr
    assert_unchanged(store, values(tmp_path / "once.zarr"))


def test_two_sites_in_one_store_each_keep_their_stage_codes(tmp_path, store):
    for site, codes in (("a", "nsrr"), ("b", "yasa")):
        write_edf(tmp_path / "sites" / site / f"{site}1.edf", seed=ord(site))
        (tmp_path / "sites" / site / f"{site}1.txt").write_text("0\n4\n")
        run(tmp_path / "sites" / site, store, stage_codes=codes)
    write_edf(tmp_path / "sites" / "a" / "a2.edf")
    (tmp_path / "sites" / "a" / "a2.txt").write_text("0\n4\n")
    assert bare(tmp_path / "sites", store).stdout.startswith("Analysed 1 of 1")
    assert values(store)["stage"][:, 1].tolist() == [3, 4, 3]


def test_the_folder_after_a_manifest_keeps_what_the_manifest_said(nights, store, tmp_path):
    (tmp_path / "second-scorer.txt").write_text("R\nR\n")
    (nights / "list.csv").write_text(
        "path,id,person,hypnogram,age\na.edf,x,ann,../second-scorer.txt,50\nb.edf,y,ann,,51\n"
        "c.edf,z,bob,,60\n"
    )
    run(nights / "list.csv", store)
    before = values(store)
    assert before["stage"][0, 0] == 4
    assert bare(nights, store).stdout.startswith("Nothing to do")
    assert_unchanged(store, before)
    (tmp_path / "second-scorer.txt").unlink()
    assert "The stored stages are kept" in bare(nights, store).stderr
    assert_unchanged(store, before)


def test_a_second_table_erases_no_value_of_the_first(nights, store, tmp_path):
    for name, rows in (("first", "a,50\nb,60\n"), ("second", "b,\nc,70\n")):
        (tmp_path / f"{name}.csv").write_text("id,age\n" + rows)
        run(nights, store, covariates=tmp_path / f"{name}.csv")
    np.testing.assert_array_equal(values(store)["age"], [50, np.nan, 70])


def test_a_first_run_that_was_stopped_hands_its_settings_down(monkeypatch, study, store):
    with monkeypatch.context() as patch, pytest.raises(InputError):
        patch.setattr(job.rqagpu, "__version__", "another")
        run(study, store, cohort=study / "study.toml")
    assert bare(study, store).exit_code == 0
    assert list(values(store)["channel"]) == ["left", "right"]


def test_overwriting_inherits_nothing(study, store):
    run(study, store, cohort=study / "study.toml")
    assert (
        cli("run", study, "-o", store, *QUICK_FLAGS, "--overwrite", "--workers", 0).exit_code == 0
    )
    assert list(values(store)["channel"]) == ["C3", "C4"]


def test_a_failed_recording_hands_nothing_to_another_sites_file(tmp_path, store):
    first, second = write_nights(tmp_path / "A", n1=60, n2=30), tmp_path / "B"
    (first / "n1.edf").write_text("half a download")
    (first / "list.csv").write_text("path,person,age\nn1.edf,ann,81\nn2.edf,bob,50\n")
    run(first / "list.csv", store)
    assert list(run(first.rename(tmp_path / "moved"), store).person.values) == ["ann", "bob"]
    found = run(write_nights(second, n1=90), store)
    assert list(found.person.values) == ["n1", "bob"]
    np.testing.assert_array_equal(found.age, [np.nan, 50])


@pytest.mark.parametrize("name", ["study.toml", "renamed.toml"])
def test_a_definition_that_has_moved_leaves_the_stage_codes(study, store, tmp_path, name):
    run(study, store, cohort=study / "study.toml", stage_codes="yasa")
    moved = study.rename(tmp_path / "moved")
    result = bare(moved, store, "--cohort", (moved / "study.toml").rename(moved / name))
    assert result.stdout.startswith("Nothing to do")
    assert values(store)["stage"][:, 1].tolist() == [4, 4]


def test_replacing_one_recording_leaves_the_others_as_they_were_told(nights, store, tmp_path):
    (tmp_path / "other.txt").write_text("R\nR\n")
    (nights / "list.csv").write_text("path,person,hypnogram\na.edf,ann,../other.txt\nb.edf,bob,\n")
    run(nights / "list.csv", store)
    write_edf(nights / "b.edf", labels=["C3"])
    found = run(nights, store, replace=True)
    assert (list(found.person.values[:2]), found.stage[0, 0]) == (["ann", "bob"], 4)
    assert found.recurrence[1, 1].isnull().all()
