"""The views as Python has them, without a browser."""

import html
import itertools
import re

import numpy as np
import pytest
from bokeh.document import Document
from bokeh.events import SelectionGeometry, Tap

from rqagpu import InputError
from rqagpu.readers.marks import Mark, read_marks
from rqagpu.store import open_store, read_signal
from rqagpu.viewer.night import spectrogram
from rqagpu.viewer.page import Page
from rqagpu.viewer.study import Study
from rqagpu.viewer.timeline import thinned
from rqagpu.viewer.widgets import clock, seconds_of
from tests.viewer.nights import FAULT, ODD_ID, RATE, SECONDS, analyse, contents, write_night

PRESSES = itertools.count()


def opened(folder, name=None, marks=None):
    page = Page(Study(folder / "s.zarr", marks), Document())
    if name:
        page.cohort.source.selected.indices = [list(page.cohort.source.data["id"]).index(name)]
    return page


def text(words):
    return html.unescape(re.sub("<.*?>", " ", words.model.text))


def press(page, *keys):
    for key in keys:
        page.tabs.tags = [key, next(PRESSES)]
    return page.night.window, (page.night.timeline.axis.start, page.night.timeline.axis.end)


def drag(page, start, stop):
    panel = page.night.timeline.panels["recurrence"]
    panel._trigger_event(SelectionGeometry(panel, {"x0": start, "x1": stop}, final=True))


def test_the_cohort_has_the_doubtful_first_and_can_be_searched(analysed):
    cohort = opened(analysed).cohort
    assert list(cohort.source.data["id"]) == [ODD_ID, "clean", "faulty"]
    assert list(cohort.source.data["doubt"]) == ["largely flat", "", ""]
    cohort.search.value_input, cohort.up.value = "FAUL", "%D in N2"
    stored = open_store(analysed / "s.zarr").sel(recording="faulty", channel="EEG")
    assert list(cohort.source.data["id"]) == ["faulty"]
    assert cohort.source.data["x"][0] == stored.night_mean.sel(measure="r")
    assert cohort.source.data["y"][0] == stored.stage_mean.sel(measure="d", scored_stage="N2")


def test_a_second_has_the_stored_values_and_the_samples_of_the_run(analysed):
    view = opened(analysed, "faulty").night
    view.time.value = "0:03:23"
    stored = open_store(analysed / "s.zarr").sel(recording="faulty", channel="EEG", window=203)
    recurrence, determinism = float(stored.recurrence), float(stored.determinism)
    assert f"0:03:23 · %R {recurrence:.2f} · %D {determinism:.2f}" in text(view.second.words)
    assert "epoch 7 (N2" in text(view.second.words) and "Arousal <i>" in text(view.second.words)
    samples = read_signal(analysed / "s.zarr", "faulty", start=203, duration=1)
    np.testing.assert_array_equal(view.second.conditioned.data["y"], samples)
    points = view.second.points.data["image"][0] == 255
    assert points[np.triu_indices(480, 1)].mean() * 100 == pytest.approx(recurrence, abs=1e-5)


def test_keys_step_through_epochs_and_flagged_stretches(analysed):
    page = opened(analysed, ODD_ID)
    assert press(page, "ArrowUp", "ArrowUp", "x")[0] == 300
    page.night.time.value = "40"
    assert press(page, "ArrowRight") == (70, (60, 90))
    assert press(page, "ArrowLeft", "Shift+ArrowRight") == (41, (30, 60))
    window, (start, stop) = press(page, "n")
    assert window == 100 and start < 100 and 400 < stop < SECONDS
    assert "flagged flat" in text(page.night.second.words)
    assert "no recurrence plot" in text(page.night.second.problem)
    assert press(page, "Escape") == (100, (0, SECONDS))


def test_a_click_on_a_peak_and_the_keys_find_the_fault(analysed):
    page = opened(analysed, "faulty")
    values = page.night.night.series["recurrence"]
    peak, panel = int(values.argmax()), page.night.timeline.panels["recurrence"]
    panel._trigger_event(Tap(panel, x=peak + 2, y=values[peak]))
    assert page.night.window == peak == press(page, "Escape", "s")[0]
    assert FAULT[0] <= press(page, "h")[0] < FAULT[1]


def test_marks_are_saved_and_undone_and_the_store_is_not_written_to(own):
    before, path = contents(own / "s.zarr"), own / "s-marks.csv"
    page = opened(own, ODD_ID)
    marking = page.night.marking
    drag(page, 10, 50)
    assert not path.exists() and press(page)[1] == (10, 50)
    marking.mode.active, marking.reason.value_input = 1, "=<img src=x>"
    marking.one_channel.active = True
    drag(page, 30.7, -4)
    marking.one_channel.active = False
    marking.mark_night()
    marking.mark_night()
    stretch, whole = Mark(ODD_ID, 0, 31, "EEG", "=<img src=x>"), Mark(ODD_ID, reason="=<img src=x>")
    assert read_marks(path) == [stretch, whole]
    assert "(=<img src=x>)" in text(marking.words) and ODD_ID in text(page.night.heading)
    marking.listed.value = "0"
    marking.undo()
    assert read_marks(path) == [whole]
    assert contents(own / "s.zarr") == before

    analyse(own, marks=path.rename(own / "mine.csv"))
    page.tabs.active = 0
    page.reload()
    assert page.cohort.source.data["doubt"][0] == "excluded (=<img src=x>)"
    assert page.study.marks_path == own / "mine.csv"
    (own / "mine.csv").unlink()
    marking.mark_night()
    assert "Nothing was saved" in text(marking.words) and not (own / "mine.csv").exists()


def test_the_page_follows_runs_spreadsheets_and_other_tabs(own):
    path = own / "s-marks.csv"
    first, second = opened(own, "faulty"), opened(own, "faulty")
    first.night.marking.mark_stretch(*FAULT)
    second.night.marking.mark_stretch(1, 2)
    first.night.marking.undo()
    second.night.marking.listed.value = "0"
    second.night.marking.undo()
    assert "Nothing was saved" in text(second.message)
    assert read_marks(path) == [Mark("faulty", 1, 1)]

    path.write_text("recording;start;duration\nfaulty;300,0;60\nfalty;;\n")
    first.tabs.active = 0
    assert "1 unknown recording, which are not used: 'falty'" in text(first.cohort.warnings)
    assert "The marks of 1 night are not applied yet" in text(first.cohort.warnings)
    after = analyse(own, marks=path).night_mean.sel(recording="faulty", measure="r").values[0]
    first.open_night("faulty")
    assert f"Mean %R {after:.2f}" in text(first.night.heading)
    assert "not applied" not in text(first.night.heading)
    assert np.flatnonzero(first.night.night.excluded).tolist() == [*range(*FAULT)]


def test_a_reason_may_be_typed_after_the_drag_but_replaces_none(analysed, tmp_path):
    marking = opened(analysed, "clean", tmp_path / "marks.csv").night.marking
    marking.mark_stretch(1, 5)
    marking.reason.value = "movement"
    marking.reason.value = "for the next mark"
    assert read_marks(tmp_path / "marks.csv") == [Mark("clean", 1, 4, reason="movement")]


def test_a_whole_night_of_one_channel_does_not_exclude_the_others(analysed, tmp_path):
    marking = opened(analysed, "clean", tmp_path / "marks.csv").night.marking
    marking.one_channel.active = True
    marking.mark_night()
    assert read_marks(tmp_path / "marks.csv") == [Mark("clean", 0, SECONDS, "EEG")]


@pytest.mark.parametrize("fate", ["moved", "changed"])
def test_a_night_without_its_recording_says_so_and_still_works(own, fate):
    (own / "nights" / "faulty.edf").unlink()
    if fate == "changed":
        write_night(own / "nights" / "faulty.edf", np.arange(RATE * SECONDS) % 99.0)
    page = opened(own, "faulty")
    assert f"has {fate}" in text(page.night.problems)
    assert FAULT[0] <= press(page, "h")[0] < FAULT[1] and "%R" in text(page.night.second.words)
    assert not page.night.timeline.panels["eeg"].visible
    page.night.marking.mark_stretch(*FAULT)
    assert read_marks(own / "s-marks.csv") == [Mark("faulty", 300, 60)]


def test_a_failed_night_gives_its_reason(own):
    (own / "nights" / "broken.edf").write_bytes(b"0       " + b"x" * 600)
    analyse(own)
    page = opened(own, "broken")
    assert "has not been analysed" in text(page.night.problems)
    assert press(page, "h", "s", "n", "ArrowRight", "ArrowUp")


def test_what_would_write_to_the_store_is_refused(own):
    with pytest.raises(InputError, match="inside the store"):
        Study(own / "s.zarr", own / "s.zarr" / "marks.csv")
    (own / "s.zarr" / "zarr.json").write_text("{")
    before = contents(own / "s.zarr")
    with pytest.raises(InputError, match="never writes to a store"):
        Study(own / "s.zarr", None)
    assert contents(own / "s.zarr") == before


def test_a_thinned_line_keeps_its_peaks_and_gaps():
    values = np.zeros(100_000)
    values[[12_345, 77_777]], values[50_000:51_000] = (9, -4), np.nan
    places, shown = thinned(values, -5, 200_000)
    assert len(shown) <= 2400 and (np.nanmax(shown), np.nanmin(shown)) == (9, -4)
    assert abs(places[np.nanargmax(shown)] - 12_345) < 50 and np.isnan(shown).any()


def test_the_spectrogram_puts_a_rhythm_at_its_time_and_frequency():
    samples = np.zeros(60 * 125)
    samples[20 * 125 : 23 * 125] = np.sin(2 * np.pi * 13 / 125 * np.arange(3 * 125))
    decibels, top = spectrogram(samples, 125)
    assert np.unravel_index(np.nanargmax(decibels), decibels.shape) == (21, 26) and top == 35
    assert np.isnan(decibels[:19]).all()


def test_times_are_read_as_they_are_typed_and_shown():
    for typed in ("6:23:24", "6.39 h", "6,39h", "383.4 min", "23004", "23,004 s"):
        assert seconds_of(typed) == 23004
    assert [clock(x) for x in (23004, 0, 600, 59.5)] == [
        "6:23:24",
        "0:00:00",
        "0:10:00",
        "0:00:59.5",
    ]
    with pytest.raises(InputError, match="not a time"):
        seconds_of("noon")
