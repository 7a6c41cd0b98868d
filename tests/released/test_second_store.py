"""The store of 8ad4ef7, in format 2, is sound, and exports, reports, resumes, grows and merges."""

import pandas as pd
import pytest
import xarray as xr

import rqagpu
from rqagpu.store import export, list_results, merge, open_store, stale_results, upgrade, verify
from tests.released.conftest import unpack
from tests.released.nights import COUNT, write_cohort, write_night
from tests.runner.helpers import cli, load, spoil

pytestmark = pytest.mark.slow

RESULTS = [
    "classify", "cluster", "compare", "compare-stages", "describe", "embed", "feature_ranking",
    "regress", "reliability", "sleep_wake", "stages",
]  # fmt: skip


@pytest.fixture
def released(tmp_path):
    return unpack("8ad4ef7", tmp_path / "released")


def test_it_opens_exports_and_reports(released, store, undrawn):
    assert (verify(store), list_results(store), stale_results(store)) == ([], RESULTS, [])
    assert not upgrade(store)
    xr.testing.assert_equal(open_store(store, dask=False), load(store))
    for by in ("recording", "epoch"):
        export(store, released / "now.parquet", by=by, overwrite=True)
        wanted, now = (pd.read_parquet(released / f"{x}.parquet") for x in (f"{by}s", "now"))
        pd.testing.assert_frame_equal(now.iloc[:, : wanted.shape[1]], wanted)
    page = rqagpu.write_report(store, released / "report.html", nights=1).read_text("utf-8")
    assert all(f"({name})" in page for name in RESULTS)
    assert "could not be shown" not in page


def test_it_resumes_grows_and_merges(store, tmp_path):
    before = load(store).drop_vars(["path", "provenance", "read_with"])
    nights = write_cohort(tmp_path / "moved", events=True)
    assert cli("run", nights, "-o", store).stdout.startswith("Nothing to do; 12 done already.")
    assert stale_results(store) == []

    write_night(nights, "zero", 1, events=True)
    assert cli("run", nights, "-o", store, "--workers", 0).exit_code == 0
    assert (verify(store), list_results(store)) == ([], RESULTS)
    with pytest.warns(rqagpu.RqaWarning, match="Not carried over"):
        merge([store], tmp_path / "merged.zarr")
    merged = open_store(tmp_path / "merged.zarr", dask=False)
    xr.testing.assert_equal(merged[list(before.data_vars)].head(recording=COUNT), before)
    xr.testing.assert_allclose(
        *(merged.stage_mean.isel(recording=row, drop=True) for row in (1, COUNT)), rtol=2e-3
    )


def test_damage_to_it_is_noticed(store):
    spoil(store / "recurrence" / "c.3.0.0", "zeroed")
    assert [one.recordings for one in verify(store)] == [("night03",)]
