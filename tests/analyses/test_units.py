"""Powers of a channel whose unit is unknown."""

import edfio
import numpy as np
import pandas as pd
import pytest

import rqagpu
from rqagpu import RqaWarning
from rqagpu.cohort import describe
from rqagpu.store import export, open_store
from tests.runner.helpers import run

POWER = "band_power.all.delta"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """C3 of the night c is a hundred times as large as the rest, in no known unit."""
    folder, random = tmp_path_factory.mktemp("units"), np.random.default_rng(0)
    for name in "abc":
        signals = []
        for label in ("C3", "C4"):
            unit, size = ("", 2000) if (name, label) == ("c", "C3") else ("uV", 20)
            samples = random.normal(0, size, 6000)
            signals.append(edfio.EdfSignal(samples, 100, label=label, physical_dimension=unit))
        edfio.Edf(signals).write(folder / f"{name}.edf")
    path = folder / "s.zarr"
    run(folder, path, analyses="band_power", options={"markers": {"min_minutes": 0}})
    return path


def delta(store):
    return open_store(store)["band_power"].sel(night_part="all", power_band="delta").values


def test_a_cohort_command_excludes_band_power_in_an_unknown_unit(store):
    opened = open_store(store)
    for given in (store, opened[["band_power"]], opened.isel(channel=0, drop=True)):
        found = describe(given, variables=POWER)
        assert found["mean"].item() == pytest.approx(delta(store)[:2, 0].mean())
        assert "Warning: The signal's unit is unknown in the recording c" in found.notes
    for unaffected in (
        describe(store, variables=POWER, channel="C4"),
        describe(store, variables=f"relative_{POWER}"),
    ):
        assert unaffected["known"].item() == 3 and "unit" not in unaffected.notes


def test_the_export_leaves_it_blank_and_warns_of_the_powers_by_epoch(store, tmp_path):
    with pytest.warns(RqaWarning, match="unit is unknown in the recording c"):
        export(store, tmp_path / "nights.csv")
    table, wanted = pd.read_csv(tmp_path / "nights.csv"), delta(store)
    wanted[2, 0] = np.nan
    np.testing.assert_allclose(table["band_power_all_delta"], wanted.ravel(), rtol=1e-6)
    assert table["relative_band_power_all_delta"].notna().all()
    with pytest.warns(RqaWarning, match="powers of features are in the file's units"):
        export(store, tmp_path / "epochs.csv", by="epoch")


def test_the_report_excludes_it(store, tmp_path, undrawn):
    page = rqagpu.write_report(store, tmp_path / "report.html", nights=0).read_text("utf-8")
    median, low, high = np.percentile(delta(store)[:2, 0], (50, 25, 75))
    assert f"{median:.1f} [{low:.1f}, {high:.1f}]" in page
    assert "absolute band power is not in µV² there" in page


def test_an_absolute_radius_in_an_unknown_unit_is_pointed_out(store, tmp_path):
    found = run(store.parent, tmp_path / "s.zarr", radius=5, radius_mode="absolute")
    assert (
        "unit is unknown in 1 of the recordings, such as c"
        in describe(found, variables="flat_share").notes
    )
