"""Marks, from the user's table and from annotations, through a run."""

import shutil

import edfio
import numpy as np
import pandas as pd
import pytest

from rqagpu.conditioning.window_flags import MARKED
from rqagpu.errors import InputError, RqaWarning
from rqagpu.store import export, marks, merge, open_store, save_result, stale_results, verify
from rqagpu.store.root import Root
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

HEADER = "recording,start,duration,channel,reason\n"


def table(path, *rows):
    path.write_text(HEADER + "".join(f"{row}\n" for row in rows))
    return path


def marked(store, name, channel="C3"):
    quality = open_store(store, dask=False).quality.sel(recording=name, channel=channel).values
    return np.flatnonzero(quality & MARKED).tolist()


@pytest.fixture
def nights(tmp_path):
    return write_nights(tmp_path / "nights", a=60, b=60, c=60)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store.zarr"


def test_a_marked_stretch_leaves_every_analysis_whatever_exclude_says(tmp_path):
    nights = write_nights(tmp_path / "nights", a=180)
    options = {
        "analyses": "recurrence,markers,sleep_statistics,features,sleep_wake,autocorrelation",
        "options": {"markers": {"exclude": "none"}},
        "artefacts": False,
    }
    plain = run(nights, tmp_path / "plain.zarr", **options).isel(recording=0).load()
    rows = table(tmp_path / "marks.csv", "a,30,30,C3,sweat", "a,65.5,4,c3,pop")
    found = run(nights, tmp_path / "marked.zarr", marks=rows, **options).isel(recording=0).load()

    assert marked(tmp_path / "marked.zarr", "a") == [*range(30, 60), *range(65, 70)]
    assert found.quality.flag_meanings.split()[-1] == "marked"
    np.testing.assert_allclose(found.marked_share, [100 * 35 / 180, 0])
    own, before = found.isel(channel=0), plain.isel(channel=0)
    kept = np.delete(own.recurrence.values[60:90], range(5, 10))
    np.testing.assert_allclose(own.epoch_mean.sel(measure="r")[2], kept.mean(), rtol=1e-5)
    for name in ("epoch_mean", "features", "sleep_wake_30s"):
        assert own[name][1].isnull().all() and before[name][1].notnull().any(), name
        assert not own[name][2].equals(before[name][2]), name
    assert not own.first_zero_histogram.equals(before.first_zero_histogram)
    for name in ("recurrence", "determinism", "stage", "total_sleep_time"):
        assert found[name].equals(plain[name]), name
    others = [name for name in plain if "channel" in plain[name].dims]
    assert found[others].isel(channel=1).equals(plain[others].isel(channel=1))


def test_only_nights_whose_stretches_changed_are_redone(nights, store, tmp_path):
    run(nights, store)
    clean = values(store)
    rows = table(tmp_path / "marks.csv", "a,10,5,,pop", "a,20,1,,pop", "c,,,,fever")
    result = bare(nights, store, "--marks", rows)
    assert "Analysed 1 of 1" in result.output and "1 of 3 nights is excluded" in result.output
    assert open_store(store).marked_out.values.tolist() == ["", "", "fever"]

    table(rows, "c,,,,fever", "a,20,1,,another reason", "a,10,5,,pop")
    assert "Nothing to do" in bare(nights, store).output

    table(rows, "b,0,2,,")
    assert marks.unapplied(open_store(store)) == ["a", "b", "c"]
    assert "are not applied yet: 'a', 'b', 'c'" in cli("status", store).output
    assert "are not applied yet: 'b'" in bare(nights / "a.edf", store).output
    assert "Analysed 1 of 1" in bare(nights, store).output
    assert (marked(store, "a"), marked(store, "b")) == ([], [0, 1])

    table(rows)
    bare(nights, store)
    assert_unchanged(store, clean)
    assert verify(store) == []


def test_a_table_that_is_gone_unmarks_nothing(nights, store, tmp_path):
    rows = table(tmp_path / "marks.csv", "a,10,2,,", "b,,,,")
    run(nights, store, marks=rows)
    with pytest.raises(InputError, match="is an input"):
        export(store, rows, overwrite=True)
    before, moved = values(store), rows.rename(tmp_path / "moved.csv")
    with pytest.raises(InputError, match=r"marks\.csv, which no longer exists"):
        run(nights, store)
    assert "still those of the last run" in cli("status", store).output
    assert_unchanged(store, before)
    assert "Nothing to do" in bare(nights, store, "--marks", moved).output
    assert "starts again without its marks" in bare(nights, store, "--overwrite").output


def test_stray_marks_are_named_by_scan_and_by_run(nights, store, tmp_path):
    strays = "z,1,2,,", "a,60,5,,", "b,50,20,,", "c,1,2,Fz,", "c,,,C4,"
    rows = table(tmp_path / "marks.csv", *strays)
    scanned = cli("scan", nights, "--marks", rows, *QUICK_FLAGS[2:])
    for result in (scanned, bare(nights, store, "--marks", rows, *QUICK_FLAGS)):
        for words in (
            "1 unknown recording, which are not used: 'z'",
            "a: marks: The mark from 60 to 65 s is not used, as it lies outside",
            "b: marks: The mark from 50 to 70 s lies partly outside",
            "its channel 'Fz' is none of 'C3', 'C4'",
            "line 6, has no start, and so excludes the whole night",
        ):
            assert words in result.output
    assert [marked(store, name) for name in "abc"] == [[], [*range(50, 60)], []]


def test_ids_that_a_spreadsheet_has_robbed_of_their_zeros_keep_their_marks(store, tmp_path):
    nights = write_nights(tmp_path / "nights", **{"001": 60, "02": 60, "002": 60})
    rows = table(tmp_path / "marks.csv", "001,10,2,,", "001,,,,fever")
    run(nights, store, marks=rows)
    table(rows, "1,10,2,,", "1,,,,fever", "2,,,,fever")
    assert marks.unapplied(open_store(store)) == []
    output = bare(nights, store).output
    assert "Nothing to do" in output and "leading zeros, which are read as '001'" in output
    assert "1 unknown recording, which are not used: '2'" in output
    assert open_store(store).marked_out.values.tolist() == ["fever", "", ""]


def test_the_viewers_marks_are_not_forgotten(nights, store):
    rows = table(marks.default_file(store), "a,10,2,,")
    words = f"{rows.name} has marks that are not applied, for 'a'"
    assert words in bare(nights, store, *QUICK_FLAGS).output
    assert words in marks.unapplied_warning(open_store(store))
    assert "not applied" not in bare(nights, store, "--marks", rows).output


def test_a_mark_on_a_lead_is_one_on_the_channel_derived_from_it(nights, store, tmp_path):
    run(nights / "a.edf", store, channels="C3-C4", marks=table(tmp_path / "m.csv", "a,3,1,C4,"))
    assert marked(store, "a", "C3-C4") == [3]


@pytest.fixture
def annotated(tmp_path):
    texts = ["BAD_manual", "bad_pop@@C4", "artifact", "SpO2 artifact"]
    annotations = [edfio.EdfAnnotation(10 * at, 2, text) for at, text in enumerate(texts)]
    return write_edf(tmp_path / "a.edf", annotations=annotations)


def test_annotations_count_if_they_begin_with_bad_or_are_named(annotated, store):
    scanned = cli("scan", annotated).output
    assert "--mark-label artifact" in scanned and "SpO2" not in scanned
    assert "'BAD_manual', 'bad_pop' count as marked" in run(annotated, store).notes.item()
    assert (marked(store, "a"), marked(store, "a", "C4")) == ([0, 1], [0, 1, 10, 11])
    run(annotated, store, mark_labels="Artifact")
    assert "Using the store's saved --mark-label Artifact" in bare(annotated, store).output
    assert marked(store, "a") == [0, 1, 20, 21]
    run(annotated, store, mark_labels="none")
    run(annotated, store)
    assert marked(store, "a", "C4") == []


def test_marks_follow_the_annotations_of_a_scoring_file(tmp_path, store):
    night, scoring = write_edf(tmp_path / "a.edf"), tmp_path / "a.annot"
    stages = "class\tinstance\tchannel\tstart\tstop\tmeta\nN2\t.\t.\t0\t60\t.\n"
    for start in (5, 40):
        scoring.write_text(f"{stages}artifact\t.\t.\t{start}\t{start + 2}\t.\n")
        run(night, store, mark_labels="artifact")
        assert marked(store, "a") == [start, start + 1]


def test_a_store_from_before_annotations_counted_resumes_as_it_is(annotated, store, tmp_path):
    run(annotated, store, mark_labels="none")
    root = Root.read(store)
    del root.attrs[marks.LABELS]
    root.publish(tmp_path, {})
    later = shutil.copy(annotated, tmp_path / "b.edf")
    assert "Analysed 1 of 1" in bare(annotated, store, later).output
    assert marked(store, "a") == marked(store, "b") == []
    run([annotated, later], store, mark_labels="BAD*")
    assert marked(store, "a") == marked(store, "b") == [0, 1]


def test_merged_stores_keep_their_marks(nights, store, tmp_path):
    rows = table(tmp_path / "marks.csv", "a,10,1,,", "b,,,,fever")
    shards = [tmp_path / "1.zarr", tmp_path / "2.zarr"]
    for number, shard in enumerate(shards, 1):
        result = bare(nights, shard, "--marks", rows, "--shard", f"{number}/2", *QUICK_FLAGS)
        assert "unknown" not in result.output
    merge(shards, store)
    assert "Nothing to do" in bare(nights, store).output
    assert (marked(store, "a"), open_store(store).marked_out.values[1]) == ([10], "fever")

    run(nights, shards[1], marks=shutil.copy(rows, tmp_path / "other.csv"))
    with pytest.warns(RqaWarning, match="different tables of marks"):
        merge(shards, store)
    with pytest.raises(InputError, match="made with several tables"):
        run(nights, store)


def test_leaving_a_night_out_outdates_saved_results(nights, store, tmp_path):
    rows = table(tmp_path / "marks.csv")
    save_result(store, "mine", run(nights, store)[["duration"]].reset_coords(drop=True))
    run(nights, store, marks=rows)
    assert stale_results(store) == []
    run(nights, store, marks=table(rows, "b,,,,fever"))
    assert stale_results(store) == ["mine"]


def test_run_and_status_count_the_flat_and_the_unscored(nights, store):
    (nights / "c.eannot").unlink()
    edf = edfio.read_edf(nights / "b.edf", lazy_load_data=False)
    samples = edf.signals[1].data.copy()
    samples[:3000] = 0
    edf.signals[1].update_data(samples, keep_physical_range=True)
    edf.write(nights / "b.edf")
    for result in (bare(nights, store, *QUICK_FLAGS), cli("status", store)):
        assert "1 of 3 nights is largely flat (over 25% of a channel" in result.output
        assert "missing): 'b'." in result.output
        assert "1 of 3 nights is unscored: 'c'." in result.output


def test_an_export_takes_conditions_and_tells_of_marked_nights(nights, store, tmp_path):
    run(nights, store, marks=table(tmp_path / "marks.csv", "a,0,30,C4,", "c,,,,fever"))
    output = tmp_path / "table.csv"

    def rows(**options):
        export(store, output, overwrite=True, **options)
        found = pd.read_csv(output)
        return list(dict.fromkeys(found.recording + " " + found.channel))

    with pytest.warns(RqaWarning, match="remain in this table, with the reason in marked_out"):
        assert rows(where="marked_share < 25") == ["a C3", "b C3", "b C4", "c C3", "c C4"]
    with pytest.warns(RqaWarning, match="exclude 1 of the recordings. They are omitted"):
        assert rows(by="epoch") == ["a C3", "a C4", "b C3", "b C4"]
    assert rows(by="second", where=["marked_share > 0", "duration == 60"]) == ["a C4"]
    result = cli("export", store, "-o", tmp_path / "none.csv", "--where", "duration > 60")
    assert (result.exit_code, "No recording meets" in result.output) == (2, True)
