"""`rqagpu run`, from an EDF file to a store, through the CUDA path."""

import numpy as np
import pytest
from click.testing import CliRunner

import rqagpu
from rqagpu.cli import main
from rqagpu.engine.cuda import backend
from rqagpu.store import open_store

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    return rqagpu.simulate(tmp_path_factory.mktemp("cohort"), nights=1, hours=0.15)


def run(recordings, store, name, *options):
    words = ["run", recordings, "-o", store, "--cohort", "shhs1", "--workers", 0, "--backend", name]
    return CliRunner().invoke(main, [*map(str, words), *options], catch_exceptions=False)


def test_a_run_of_all_analyses_on_cuda_matches_one_on_cpu(cuda, recordings, tmp_path):
    stores = {}
    for name in ("cuda", "cpu"):
        result = run(recordings, tmp_path / name, name, "--analyses", "all")
        assert result.exit_code == 0, result.output
        stores[name] = open_store(tmp_path / name).load()
        assert stores[name].backend.values.tolist() == [name]
    found, wanted = stores.values()
    assert np.isfinite(wanted.determinism).sum() > 1000
    assert found.notes.values.tolist() == wanted.notes.values.tolist()
    for name, values in wanted.data_vars.items():
        if values.dtype.kind in "biuf":
            # cuFFT rounds in its own way, which may carry a rare value across some threshold.
            close = np.isclose(found[name], values, rtol=0.01, atol=1e-4, equal_nan=True)
            assert close.mean() > 0.98, name


def test_an_emulated_run_gives_the_very_numbers_of_cpu(
    emulated_cuda, recordings, tmp_path, monkeypatch
):
    # With the FFT that stands in for NVIDIA's, both round alike.
    monkeypatch.setattr("rqagpu.conditioning.resampling._compiled_plan", lambda *_: None)
    for name in ("auto", "cpu"):
        run(recordings, tmp_path / name, name)
    found, wanted = (open_store(tmp_path / name) for name in ("auto", "cpu"))
    assert emulated_cuda.launches.count(("fused", 540)) == 2
    for name in ("recurrence", "determinism", "quality"):
        np.testing.assert_array_equal(found[name], wanted[name])


def test_a_worker_stops_before_its_first_recording_on_a_mismatch(
    emulated_cuda, recordings, tmp_path, monkeypatch
):
    monkeypatch.setattr(backend, "_count_sliding", lambda *_: None)
    result = run(recordings, tmp_path / "store", "cuda")
    assert result.exit_code == 2
    assert "failed its self-check" in result.output
    assert ("fused", 540) not in emulated_cuda.launches
