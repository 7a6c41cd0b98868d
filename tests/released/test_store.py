"""A store written by a release opens, exports, reports, resumes and grows, with equal values."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rqagpu
from rqagpu.errors import DamageError
from rqagpu.store import (
    export,
    list_results,
    load_result,
    merge,
    open_store,
    stale_results,
    upgrade,
    verify,
)
from rqagpu.store.root import Root
from tests.released.nights import COUNT, DEAD, write_cohort, write_night
from tests.runner.helpers import cli, load, moments, spoil, values

pytestmark = pytest.mark.slow

RESULTS = [
    "classify", "cluster", "compare", "compare-stages", "embed", "feature_ranking", "sleep_wake",
]  # fmt: skip
ABOUT_FILES = ["path", "provenance", "notes"]


def results(store):
    return {name: load(store, group=f"results/{name}") for name in RESULTS}


def in_dead_lead(variable):
    inside = xr.zeros_like(variable, dtype=bool)
    for name in {"window_time", "phasic_time", "epoch_time"} & set(variable.coords):
        times, first = variable[name], variable.channel == variable.channel[0]
        inside = inside | (first & (times >= DEAD.start) & (times < DEAD.stop))
    return inside.values


def assert_holds(found, wanted):
    xr.testing.assert_equal(found[list(wanted.data_vars)], wanted)


@pytest.mark.parametrize("upgraded", [False, True])
def test_it_opens_exports_and_reports(released, store, upgraded, undrawn):
    before, saved = load(store), results(store)
    if upgraded:
        assert cli("upgrade", store).output.endswith("now has store format 2.\n")
        assert not upgrade(store)
    assert len(before.attrs["analyses"]) == 6
    assert (verify(store), list_results(store), stale_results(store)) == ([], RESULTS, [])
    assert ("rqagpu upgrade" in cli("verify", store).output) != upgraded
    xr.testing.assert_equal(open_store(store), before)
    xr.testing.assert_equal(load(store, consolidated=False), before)
    for name, wanted in saved.items():
        del wanted.attrs["store_digests"]
        xr.testing.assert_identical(load_result(store, name), wanted.assign_attrs(stale=False))
    for by in ("recording", "epoch"):
        export(store, released / "now.parquet", by=by, overwrite=True)
        wanted = pd.read_parquet(released / f"{by}s.parquet")
        pd.testing.assert_frame_equal(
            pd.read_parquet(released / "now.parquet")[wanted.columns], wanted
        )
    if not upgraded:
        page = rqagpu.write_report(store, released / "report.html", nights=1).read_text("utf-8")
        assert all(f"({name})" in page for name in RESULTS)
        assert "could not be shown" not in page


@pytest.mark.parametrize("upgraded", [False, True])
def test_it_resumes_and_grows_as_the_release_would_have(store, tmp_path, upgraded):
    before, nights = load(store), write_cohort(tmp_path / "moved")
    if upgraded:
        upgrade(store)
    assert cli("run", nights, "-o", store).stdout.startswith("Nothing to do; 12 done already.")
    assert_holds(load(store), before.drop_vars("path"))
    assert stale_results(store) == []

    # The first night, which has artefacts, again: it must get the values that the release gave it.
    write_night(nights, "again", 0)
    assert cli("run", nights, "-o", store, "--backend", "numpy", "--workers", 0).exit_code == 0
    grown, wanted = load(store), before.drop_vars(ABOUT_FILES)
    assert_holds(grown.head(recording=COUNT), wanted)
    for name, variable in wanted.drop_vars("person").isel(recording=0).data_vars.items():
        found = grown[name].isel(recording=COUNT).values
        if variable.dtype.kind == "f":
            # Another FFT can move a pair across the radius. It does so far more often in the dead
            # lead, which moves by one step of the converter, and the means have that in them.
            slack = 0.04 * name.startswith("phasic") + 1e-3 + 2 * in_dead_lead(variable)
            part = 5e-3 if "measure" in variable.dims else 2e-3
            close = np.isclose(found, variable.values, part, slack, equal_nan=True)
            assert close.all(), (name, np.argwhere(~close))
        else:
            np.testing.assert_array_equal(found, variable, name)
    assert (verify(store), list_results(store)) == ([], RESULTS)
    assert grown.attrs["rqagpu_format"] == 1 + upgraded


def test_a_kill_during_the_upgrade_leaves_a_store_that_works(monkeypatch, store):
    for name in set(RESULTS) - {"compare"}:
        shutil.rmtree(store / "results" / name)
    before, saved = values(store), load_result(store, "compare").load()
    for copy in moments(monkeypatch, store, lambda: upgrade(store), stride=67):
        for name in ("status", "notes", "recurrence"):
            plain = xr.open_zarr(copy, chunks=None, drop_variables=set(before) - {name})[name]
            np.testing.assert_array_equal(plain.values.astype(before[name].dtype), before[name])
        assert verify(copy) == []
        upgrade(copy)
        assert Root.read(copy).checked and verify(copy) == []
        np.testing.assert_equal(values(copy), before)
    xr.testing.assert_identical(load_result(copy, "compare"), saved)
    spoil(copy / "recurrence" / "c.3.0.0", "zeroed")
    assert [one.recordings for one in verify(copy)] == [("night03",)]


@pytest.mark.parametrize("how", ["deleted", "cut"])
def test_without_checksums_a_lost_chunk_is_still_noticed(store, how):
    spoil(store / "determinism" / "c.2.0.0", how)
    assert [one.recordings for one in verify(store)] == [("night02",)]
    for attempt in (lambda: open_store(store).determinism.values, lambda: upgrade(store)):
        with pytest.raises(DamageError, match=r"determinism/c\.2\.0\.0 is"):
            attempt()


@pytest.mark.parametrize("file", ["provenance/c.0", "status/c.0", "zarr.json"])
def test_losing_its_bookkeeping_costs_no_value(store, tmp_path, file):
    before, nights = values(store), write_cohort(tmp_path / "synthetic")
    spoil(store / file, "cut" if file == "zarr.json" else "deleted")
    assert cli("verify", store).exit_code == 1
    write_night(nights, "new", 1)
    assert cli("run", nights / "new.edf", "-o", store, "--backend", "numpy").exit_code == 0
    after = values(store)
    for name in ("recurrence", "stage", "state", "status", "score"):
        np.testing.assert_array_equal(after[name][:COUNT], before[name])
    assert (verify(store), list_results(store)) == ([], RESULTS)


def test_it_merges_into_the_present_format(store, tmp_path):
    with pytest.warns(rqagpu.RqaWarning, match="Not carried over"):
        merge([store], tmp_path / "merged.zarr")
    assert_holds(load(tmp_path / "merged.zarr"), load(store))
    assert Root.read(tmp_path / "merged.zarr").checked
    assert verify(tmp_path / "merged.zarr") == []


def test_its_lost_stages_are_noticed(store):
    (store / "stage" / "c.0.0").unlink()
    assert [(one.file, len(one.recordings)) for one in verify(store)] == [("stage/c.0.0", COUNT)]


@pytest.mark.parametrize("array", ["recording", "channel", "recurrence"])
def test_it_is_not_started_again_for_want_of_its_metadata(store, tmp_path, array):
    for folder in (store, store / array):
        (folder / "zarr.json").unlink()
    before = sorted(store.rglob("*"))
    write_night(tmp_path, "new", 1)
    result = cli("run", tmp_path / "new.edf", "-o", store)
    assert (result.exit_code, "from a backup" in result.output) == (2, True)
    assert sorted(store.rglob("*")) == before


def test_a_covariate_may_have_the_name_of_a_newer_variable(store, tmp_path):
    (store / "score").rename(store / "period_start")
    for file in (store / "zarr.json", store / "period_start" / "zarr.json"):
        file.write_text(
            re.sub(r'(?<=[" ])score(?=[" ])(?! [a-z]+ )', "period_start", file.read_text())
        )
    before = open_store(store).period_start.values
    write_night(tmp_path, "new", 1)
    assert cli("run", tmp_path / "new.edf", "-o", store, "--backend", "numpy").exit_code == 0
    assert verify(store) == []
    with pytest.warns(rqagpu.RqaWarning):
        merge(store, tmp_path / "merged.zarr")
        export(store, tmp_path / "table.csv")
    np.testing.assert_array_equal(pd.read_csv(tmp_path / "table.csv").period_start[:-2:2], before)
    np.testing.assert_array_equal(
        values(tmp_path / "merged.zarr")["period_start_covariate"][1:], before
    )
