"""A released store whose covariates have names that the newer analyses need."""

import tarfile

import numpy as np
import pytest

import rqagpu
from rqagpu import cohort
from rqagpu.errors import RqaWarning
from rqagpu.store import covariates, list_results, merge, stale_results, upgrade, verify
from tests.released.nights import COUNT, write_cohort, write_night
from tests.released.record import HERE
from tests.runner.helpers import cli, load

pytestmark = pytest.mark.slow

FLAGS = ("--backend", "numpy", "--workers", 0)


@pytest.fixture
def nights(tmp_path):
    return write_cohort(tmp_path / "nights")


@pytest.fixture
def store(tmp_path):
    with tarfile.open(HERE / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "released.zarr"


@pytest.fixture
def clashing(store, nights, monkeypatch):
    rows = [f"night{number:02},{number**2},{number % 2}" for number in range(COUNT)]
    (table := nights.parent / "table.csv").write_text("\n".join(["id,waso,event", *rows]))
    with monkeypatch.context() as patch:
        # As the release did, to which these names meant nothing.
        patch.setattr(covariates, "_reserved_names", frozenset)
        assert cli("run", nights, "-o", store, "--covariates", table).exit_code == 0
    return store


@pytest.mark.parametrize("upgraded", [False, True])
def test_they_can_be_added_to_a_released_store(store, nights, upgraded):
    before, saved = load(store), list_results(store)
    if upgraded:
        upgrade(store)
    assert cli("run", nights, "-o", store, "--analyses", "all", *FLAGS).exit_code == 0
    after = load(store)
    assert (after.total_sleep_time == 5.5).all() and after.band_power[:, :, -1].notnull().all()
    np.testing.assert_array_equal(after.stage_markers, before.stage_markers)
    assert (verify(store), list_results(store), stale_results(store)) == ([], saved, [])


def test_it_grows_and_its_covariates_stay_covariates(clashing, nights):
    write_night(nights, "new", 1)
    assert cli("run", nights, "-o", clashing, *FLAGS).exit_code == 0
    grown = load(clashing)
    assert "sleep_statistics" not in grown.attrs["analyses"]
    np.testing.assert_array_equal(grown.waso, [*np.arange(COUNT) ** 2, np.nan])
    found = cohort.regress(clashing, outcome="waso", markers="night_mean.r", where="waso > 3")
    assert found.recordings.item() == COUNT - 2


def test_all_leaves_out_what_the_store_cannot_take(clashing, nights):
    with pytest.warns(RqaWarning) as caught:
        found = rqagpu.run(nights, clashing, analyses="all", backend="numpy", workers=0)
    assert [str(one.message).split()[0] for one in caught] == ["events", "sleep_statistics"]
    assert "band_power" in found and "waso" in found.coords


def test_the_refusal_names_the_covariate_and_a_way_out_that_works(clashing, nights, tmp_path):
    for analysis, name in (("sleep_statistics", "waso"), ("events", "event")):
        refused = cli("run", nights, "-o", clashing, "--analyses", analysis)
        assert refused.exit_code == 2
        assert f"has the covariate {name}," in refused.output and "rqagpu merge" in refused.output
    with pytest.warns(RqaWarning):
        merge([clashing], copy := tmp_path / "new.zarr")
    assert cli("run", nights, "-o", copy, "--analyses", "sleep_statistics", *FLAGS).exit_code == 0
    found = load(copy)
    assert (found.waso == 1).all() and (found.waso_covariate == np.arange(COUNT) ** 2).all()


def test_the_report_does_not_take_its_covariates_for_results(store, tmp_path, undrawn):
    names = ("total_sleep_time", "event_count", "band_power")
    named = load(store).assign_coords(dict.fromkeys(names, ("recording", np.arange(COUNT) + 0.5)))
    page = rqagpu.write_report(named, tmp_path / "r.html", recordings=["night00"])
    assert "could not be shown" not in page.read_text("utf-8")
