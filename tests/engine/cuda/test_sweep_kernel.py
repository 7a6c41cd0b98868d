"""Sweeps on the CUDA back end: emulated here, and on a device with `pytest -m gpu`."""

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

import rqagpu
from rqagpu.arrays import on_device
from rqagpu.conditioning import Band, condition
from rqagpu.engine.rqa_sweep import sweep
from rqagpu.engine.settings import NORMS
from rqagpu.errors import BackendError
from rqagpu.markers.night import Timing
from rqagpu.markers.windows import changes, known_mean
from tests.engine.cuda.comparison import assert_same_sweep, awkward, awkward_windows
from tests.engine.test_rqa_sweep import WALKS, assert_as_separate_calls, cases

pytestmark = pytest.mark.slow


# Few embeddings, as g++ builds the kernels anew for each.
@settings(max_examples=25)
@given(case=cases(dimensions=[5, 1], delays=[5], norms=["euclidean"]))
def test_the_results_are_those_of_separate_calls(cuda, case):
    windows, options = case
    # CuPy reads subnormal float32 numbers as zero, so the manual says to pass them as float64.
    if np.any((windows != 0) & (np.abs(windows) < np.finfo(np.float32).tiny)):
        windows = windows.astype(np.float64)
    assert_as_separate_calls(windows, "cuda", "cpu", **options)


def test_real_windows_on_the_device_give_the_results_of_separate_calls(cuda, data):
    signal = edfio.read_edf(data / "nights" / "ucddb018.edf").signals[0]
    windows = cuda.upload(condition(signal.data, 128, Band()).reshape(-1, 500)[::600])
    found = assert_as_separate_calls(windows, "cuda", radius=[0.15, 0.05, 0.3], min_line=[20, 2])
    assert on_device(found.determinism.data)
    assert found.line_pairs.data.all()


@pytest.mark.parametrize("norm", NORMS[1:])
def test_other_norms_and_wide_embeddings(cuda, norm):
    assert_same_sweep(cuda, awkward_windows(150), norm=norm, dimension=13, delay=7)


def test_every_length_and_theiler_window(cuda):
    for length in range(22, 100):
        assert_same_sweep(cuda, awkward("walk", length, seed=length)[None])
    for length in (60, 61):
        for theiler in range(2, length - 20):
            assert_same_sweep(cuda, awkward("walk", length, seed=0)[None], theiler=theiler)


@pytest.mark.parametrize(("length", "kernel"), [(4096, "sweep"), (4097, "diagonals")])
def test_windows_on_both_sides_of_the_shared_memory_limit(emulated_cuda, length, kernel):
    windows = awkward("walk", length, seed=1)[None]
    options = {"radius": [9.0], "radius_mode": "absolute", "theiler": 3000}
    assert_as_separate_calls(windows, "cuda", "cpu", **options)
    assert emulated_cuda.launches[-1][0] == kernel


def test_a_faulty_kernel_is_stopped_before_its_first_use(emulated_cuda, plant):
    plant("sweep", "run += ones;", "run += ones - (ones > 9);")
    with pytest.raises(BackendError, match="disagrees with NumPy on recurrent_pairs in a sweep"):
        sweep(WALKS, radius=[0.1, 0.2], backend="cuda")


def test_the_array_work_after_the_kernel_is_checked_too(emulated_cuda, monkeypatch):
    import cupy

    monkeypatch.setattr(cupy, "take", lambda values, order, axis: values)
    with pytest.raises(BackendError, match="disagrees with NumPy on line_pairs in a sweep"):
        sweep(WALKS, min_line=[9, 2], backend="cuda")


@pytest.mark.parametrize(("function", "others"), [(known_mean, ()), (changes, (Timing(),))])
def test_the_means_of_epochs_are_checked_before_their_first_use(
    emulated_cuda, monkeypatch, function, others
):
    import cupy

    emulated_cuda.trusted = False
    values = WALKS.astype(np.float32)
    assert_allclose(function(cupy.asarray(values), *others).get(), function(values, *others))
    monkeypatch.setattr(cupy, "where", lambda condition, one, other: condition * 1.0 + 1)
    with pytest.raises(BackendError, match="disagrees with NumPy on the"):
        function(cupy.asarray(values.astype(np.float64)), *others)


def test_the_kernel_is_checked_only_once(emulated_cuda):
    for _ in range(2):
        emulated_cuda.launches.clear()
        sweep(WALKS, radius=[0.1, 0.2], min_line=[2, 5, 9], backend="cuda")
    assert emulated_cuda.launches == [("sweep", len(WALKS))]


def test_results_too_large_for_the_device_are_refused(emulated_cuda):
    import cupy

    emulated_cuda.free_bytes = 10**8
    with pytest.raises(rqagpu.InputError, match=r"0\.1 GB that are free on the GPU"):
        sweep(cupy.ones((9000, 30)), radius=[0.1, 0.2], min_line=range(1, 1000))
