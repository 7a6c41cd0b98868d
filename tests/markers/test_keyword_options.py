"""On a selection from a store, the markers follow the options that the store was run with."""

import numpy as np
import pytest
import xarray as xr

import rqagpu
from rqagpu import InputError, markers
from rqagpu.markers.variables import VARIABLES
from rqagpu.store import open_store
from tests.released.conftest import released  # noqa: F401

SERIES = ["recurrence", "determinism", "quality"]


def run(folder, **options):
    source = rqagpu.simulate(folder / "cohort", nights=1, hours=0.2)
    night, scoring = next(source.rglob("*.edf")), next(source.rglob("*-nsrr.xml"))
    manifest = folder / "nights.csv"
    manifest.write_text(f"path,hypnogram,lights_off,lights_on\n{night},{scoring},70,610\n")
    options = {"markers": options}
    return rqagpu.run(
        manifest, folder / "x.zarr", options=options, workers=0, progress=False
    ).load()


@pytest.mark.parametrize("period", ["lights", "sleep"])
def test_the_stored_markers_are_found_again_and_a_keyword_wins(tmp_path, period):
    store = run(tmp_path, period=period, states=3, standardise=False, arousal_ratio=1.2)
    assert (store.period_start > 0).all()
    again = markers.summarise(store)
    for name in VARIABLES:
        xr.testing.assert_equal(again[name], store[name])
    night = store.isel(recording=0, channel=0)
    xr.testing.assert_equal(markers.epoch_means(night), night.epoch_mean)
    other = markers.summarise(night, states=2, period="recording")
    assert (other.sizes["state_name"], other.period_start, other.arousal_ratio) == (2, 0, 1.2)
    with pytest.raises(InputError, match="does not tell when"):
        markers.epoch_means(night[SERIES])


def test_a_released_store_left_no_artefact_out(released):  # noqa: F811
    store = open_store(released / "released.zarr").isel(recording=[0, 1])
    again = markers.summarise(store)
    assert again.exclude == "none"
    np.testing.assert_allclose(again.stage_mean, store.stage_mean, rtol=1e-6)
    np.testing.assert_array_equal(again.state, store.state)
