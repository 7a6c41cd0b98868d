"""Sleep statistics, scored events and band power in a store, some of which have no channel."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import rqagpu
from rqagpu import cohort, plot
from rqagpu.analyses import band_power
from rqagpu.errors import InputError
from rqagpu.readers.edf import read_header
from rqagpu.readers.hypnograms.epochs import read_hypnogram
from rqagpu.scored.events import sort_events
from rqagpu.scored.sleep_statistics import in_bed, sleep_statistics
from rqagpu.store import export, merge, open_store, verify
from tests.runner.helpers import load, run, write_edf

OURS = "sleep_statistics,events,band_power"
SHORT_CYCLES = {"sleep_statistics": {"nrem_minutes": 1, "rem_minutes": 0}}
STAGES = "W W W N1 N2 N2 R W N2 N3 R W".split()  # noqa: SIM905


def write_night(folder, name, *marks, stages=STAGES, **signal):
    write_edf(folder / f"{name}.edf", 30 * len(stages), seed=list(name.encode()), **signal)
    rows = [(30 * at, 30, f"Sleep stage {stage}") for at, stage in enumerate(stages)]
    lines = ["onset,duration,description", *(",".join(map(str, row)) for row in (*rows, *marks))]
    (folder / f"{name}.csv").write_text("\n".join(lines))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scored")
    marks = (125, 5, "Arousal"), (5, 4, "Arousal"), (245, 12, "Hypopnée"), (250, 3, "Odd")
    write_night(folder / "in", "a", *marks)
    write_night(folder / "in", "b", *marks, (30, 0, "Lights off"), labels=("C4",))
    write_night(folder / "in", "c")
    write_edf(folder / "in" / "d.edf", 90)
    for extra in range(1, 9):
        write_night(
            folder / "in", f"e{extra}", stages=["W"] * (extra % 3) + STAGES + ["N2"] * extra
        )
    run(
        folder / "in", folder / "s.zarr", analyses=OURS, options=SHORT_CYCLES, channels=["C3", "C4"]
    )
    return folder / "s.zarr"


@pytest.fixture(scope="module")
def store(path):
    return load(path)


def test_statistics_lie_along_the_recording_alone_even_if_a_channel_fails(store):
    names = ["total_sleep_time", "sleep_latency", "waso", "rem_latency", "sleep_efficiency"]
    assert {store[name].dims for name in names} == {("recording",)}
    assert store.channel_reason.sel(recording="b", channel="C3").item()
    np.testing.assert_allclose(
        store[[*names, "lights_known"]].sel(recording=["a", "b", "d"]).to_dataarray().T,
        [[3.5, 1.5, 0.5, 1.5, 350 / 6, 0], [3.5, 1, 0.5, 1.5, 350 / 5.5, 1], [np.nan] * 6],
        rtol=1e-6,
    )


def test_each_cycle_has_the_mean_of_its_own_epochs(store):
    night = store.sel(recording="b", channel="C4")
    assert night.cycle_count == 2
    np.testing.assert_equal(night.cycle_start.values[:3], [90, 240, np.nan])
    r = night.epoch_mean.sel(measure="r").values
    wanted = [[r[3:7].mean(), r[3:6].mean(), r[6]], [r[8:11].mean(), r[8:10].mean(), r[10]]]
    np.testing.assert_allclose(night.cycle_recurrence[:2], wanted, rtol=1e-6)
    assert store.cycle_recurrence.sel(recording="b", channel="C3").isnull().all()


def test_events_are_counted_and_stages_alone_are_not_zero_events(store):
    assert store.event_count.dims == ("recording", "event")
    for night in (store.sel(recording=name) for name in "ab"):
        counts = night.event_count.to_series()
        assert counts[counts != 0].to_dict() == {"arousal": 2, "hypopnea": 1}
        np.testing.assert_allclose(night.event_rate.sel(event="arousal"), [60 / 3.5, 24, 0])
        assert "'Odd'" in night.notes.item()
    for name in "cd":
        assert store.event_count.sel(recording=name).isnull().all()
        assert "missing, and not 0" in store.notes.sel(recording=name).item()


def test_the_course_and_the_means_without_events_come_from_the_right_windows(store):
    night = store.sel(recording="a", channel="C3")
    course = night.event_course.sel(event="arousal")
    np.testing.assert_allclose(course.sel(event_measure="r"), night.recurrence[95:185], rtol=1e-6)
    # Of N2's three epochs, the hypopnoea takes too much of the last.
    r, free = night.recurrence.values, night.event_free_mean.sel(measure="r")
    assert free.sel(scored_stage="N2") == pytest.approx((r[135:150].mean() + r[150:180].mean()) / 2)
    assert night.event_free_minutes.sel(scored_stage="N2") == 1
    assert free.sel(scored_stage="N3") == night.stage_mean.sel(scored_stage="N3", measure="r")


def test_band_power_of_white_noise_follows_the_width_of_the_bands(store):
    widths = np.array([3.5, 3.5, 4.5, 14, 24])
    night = store.sel(recording="e8", channel="C3")
    np.testing.assert_allclose(night.band_power.sel(night_part="all"), 400 / 50 * widths, rtol=0.08)
    np.testing.assert_allclose(
        night.relative_band_power.sum("power_band").sel(night_part="N2"), 100
    )
    rem = night.features.sel(feature="alpha")[night.stage == 4].mean()
    assert night.band_power.sel(night_part="REM", power_band="alpha") == pytest.approx(rem.item())
    unscored = store.band_power.sel(recording="d", channel="C3").notnull().all("power_band")
    assert unscored.night_part[unscored].values.tolist() == ["all"]


def test_variables_without_a_channel_export_and_merge(path, store, tmp_path):
    export(path, tmp_path / "x.csv")
    table = pd.read_csv(tmp_path / "x.csv").set_index(["recording", "channel"])
    assert table.loc["b", "sleep_latency"].tolist() == [1, 1]
    assert table.loc["a", "event_count_arousal"].tolist() == [2, 2]
    merge([path], tmp_path / "merged.zarr")
    xr.testing.assert_equal(load(tmp_path / "merged.zarr"), store)
    assert verify(path) == verify(tmp_path / "merged.zarr") == []


def test_cohort_commands_take_them_as_conditions_outcomes_and_adjustments(path, store):
    found = cohort.regress(
        path, outcome="night_mean.r", markers="sleep_latency", adjust="total_sleep_time",
        where="total_sleep_time > 3.5", channel="C4",
    )  # fmt: skip
    used = store.sel(channel="C4").isel(recording=store.total_sleep_time.values > 3.5)
    latency = used.sleep_latency / used.sleep_latency.std(ddof=1)
    terms = np.column_stack([latency, used.total_sleep_time, np.ones(8)])
    wanted = np.linalg.lstsq(terms, used.night_mean.sel(measure="r").values, rcond=None)[0][0]
    assert found.coefficient.item() == pytest.approx(float(wanted), rel=1e-3)
    assert "total_sleep_time" in cohort.describe(path).item_units["item"]


def test_a_changed_scoring_changes_them_and_they_can_be_added_later(path, store, tmp_path):
    write_night(tmp_path, "a", (125, 5, "Arousal"), stages=["W"] * 6 + ["N2"] * 6)
    first = run(tmp_path / "a.edf", tmp_path / "s.zarr", analyses=None, channels=["C3", "C4"])
    assert first.attrs["analyses"] == ["recurrence", "markers", "sleep_statistics"]
    assert first.total_sleep_time == 3
    shutil.copy(path.parent / "in" / "a.csv", tmp_path)
    later = run(tmp_path / "a.edf", tmp_path / "s.zarr", analyses=OURS)
    for name in ("waso", "event_count", "event_course", "event_free_mean", "band_power"):
        np.testing.assert_array_equal(later[name][0], store[name].sel(recording="a"))


def test_the_simulators_arousals_are_counted_and_lower_r(tmp_path):
    folder = rqagpu.simulate(tmp_path / "in", nights=1, hours=1, faults="dead")
    options = {"cohort": "shhs1", "channels": "C4-A1", "workers": 0, "progress": False}
    night = rqagpu.run(folder, tmp_path / "s.zarr", analyses="events", **options).load()
    arousals = night.sel(event="arousal").isel(recording=0, channel=0)
    assert arousals.event_count == next(folder.rglob("*.xml")).read_text().count("Arousal (") > 3
    assert arousals.event_change.sel(event_measure="r") < -3
    assert "events" not in night.notes.item()


def test_the_figure_draws_the_mean_of_the_nights_for_each_kind_that_occurs(path):
    course = open_store(path).event_course
    ax = plot.event_course(course.sel(channel="C4"), "d", ax=Figure().add_subplot())
    assert [text.get_text() for text in ax.get_legend().texts] == ["Arousal", "Hypopnoea"]
    wanted = course.sel(channel="C4", event="arousal", event_measure="d", recording=["a", "b"])
    np.testing.assert_allclose(ax.lines[0].get_ydata(), wanted.values.mean(axis=0), rtol=1e-6)
    one = course.sel(channel="C4", event="arousal", recording="d")
    assert not plot.event_course(one, ax=Figure().add_subplot()).lines
    with pytest.raises(InputError, match="along channel"):
        plot.event_course(course)


@pytest.mark.slow
def test_the_report_shows_them_and_describes_their_methods(path, tmp_path, undrawn):
    page = rqagpu.write_report(path, tmp_path / "r.html", recordings=["a", "d"]).read_text("utf-8")
    for words in ("Total sleep time (min)", "around the scored events", "NREM-REM cycles, chan"):
        assert page.count(words) >= 2
    for words in (
        "Nights with events",
        "Relative power",
        "1 min of NREM sleep",
        "Psychophysiology",
        "Welch spectrum",
    ):
        assert words in page
    assert "could not be shown" not in page


@pytest.mark.slow
def test_the_public_scoring_has_yasas_statistics_and_its_own_counts(data, tmp_path):
    header = read_header(write_edf(tmp_path / "a.edf", 1364 * 30, labels=("C3",), rate=1))
    scoring = read_hypnogram(data / "hypnograms" / "learn-nsrr01.xml", header)
    notes = []
    assert in_bed(scoring.stages, scoring.lights, notes.append) == range(1364)
    found = sleep_statistics(scoring.stages)
    names = ("total_sleep_time", "sleep_efficiency", "sleep_latency", "waso", "rem_latency")
    assert [found[name] for name in names] == pytest.approx(
        [443.5, 65.0293, 26.5, 67, 82 - 26.5], abs=1e-4
    )
    spans = sort_events(scoring.events, {}, notes.append)
    assert [len(spans[x]) for x in ("arousal", "hypopnea", "obstructive_apnea")] == [194, 361, 37]
    assert notes == []


def test_chosen_bands_are_parts_of_the_same_spectrum(path, tmp_path):
    bands = "delta, Sigma, rest=15-26.0, gamma=26-50"
    options = {"band_power": {"bands": bands}}
    night = path.parent / "in" / "a.edf"
    run(night, tmp_path / "s.zarr", analyses="band_power", options=options, channels=["C3"])
    chosen, usual = (
        open_store(store).sel(recording="a", channel="C3", night_part="N2")
        for store in (tmp_path / "s.zarr", path)
    )
    assert chosen.attrs["band_power.bands"] == "delta,sigma,rest=15-26,gamma"
    for name in ("band_power", "relative_band_power"):
        delta, sigma, rest, gamma = chosen[name].values
        wanted = usual[name].sel(power_band=["delta", "beta", "gamma"])
        np.testing.assert_allclose([delta, sigma + rest, gamma], wanted, rtol=1e-5)


@pytest.mark.parametrize("bands", ["", "spindle", "a=15-12", "a=11.3-16", "a=30-60", "beta,beta"])
def test_a_band_that_the_spectrum_cannot_give_is_refused(bands):
    with pytest.raises(InputError, match="bands"):
        band_power.Options(bands)
