"""A sweep gives what separate calls give, on every back end, and refuses what cannot work."""

import tracemalloc
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rqagpu
from rqagpu.arrays import to_host
from rqagpu.engine import rqa_sweep
from rqagpu.engine.rqa_sweep import sweep
from rqagpu.engine.settings import NORMS
from tests.engine.test_backends_agree import KINDS, RADIUS_MODES, awkward

AXES = ("dimension", "delay", "radius", "min_line")
WALKS = awkward("walk", 3 * 90, seed=0).reshape(3, 90)


def assert_as_separate_calls(windows, backend, separately=None, **options):
    found = sweep(windows, backend=backend, **options)
    lists = {name: options[name] for name in AXES if isinstance(options.get(name), list)}
    assert found.determinism.dims == found.recurrence.dims == ("window", *lists)
    for values in product(*lists.values()):
        point = dict(zip(lists, values, strict=True))
        wanted = rqagpu.rqa_windows(windows, backend=separately or backend, **options | point)
        here = found.sel(point).rename(radius_used="used")
        np.testing.assert_allclose(
            to_host(here.used.data), to_host(wanted.radius.data), 1e-6, 1e-29
        )
        for name in wanted.drop_vars("radius"):
            ours, theirs = to_host(here[name].data), to_host(wanted[name].data)
            np.testing.assert_array_equal(ours, theirs, f"{name} at {point}", strict=True)
    return found


@st.composite
def cases(draw, dimensions=(5, 1, 2, 9), delays=(5, 1, 3), norms=NORMS):
    def some(values, most):
        return draw(st.lists(st.sampled_from(values), min_size=1, max_size=most, unique=True))

    options = {
        "dimension": some(dimensions, 2),
        "delay": some(delays, 2),
        "radius": some([0.15, 0.02, 0.5, 0.9, 0, 1], 3),
        "min_line": some([2, 1, 3, 7, 16, 20, 33, 70, 500], 3),
        "radius_mode": draw(st.sampled_from(RADIUS_MODES)),
        "norm": draw(st.sampled_from(norms)),
        "theiler": draw(st.sampled_from([1, 2, 9])),
    }
    span = (max(options["dimension"]) - 1) * max(options["delay"])
    length = span + options["theiler"] + draw(st.sampled_from([100, 1, 2, 31, 63, 64, 127, 150]))
    windows = awkward(draw(st.sampled_from(KINDS)), 3 * length, draw(st.integers(0, 99)))
    return windows.reshape(3, length).astype(draw(st.sampled_from(["f4", "f8"]))), options


@settings(max_examples=60)
@given(cases())
def test_cpu_gives_the_results_of_separate_calls(case):
    assert_as_separate_calls(case[0], "cpu", **case[1])


@settings(max_examples=12)
@given(cases())
def test_numpy_gives_the_results_of_separate_calls(case):
    assert_as_separate_calls(case[0], "numpy", "cpu", **case[1])


@pytest.mark.parametrize("norm", NORMS)
def test_real_windows_at_more_radii_than_are_drawn_at_once(real_windows, norm):
    radius = np.linspace(0.02, 0.6, 19).tolist()
    assert_as_separate_calls(real_windows[::5], "cpu", radius=radius, min_line=[20, 2], norm=norm)


def test_real_windows_on_numpy(real_windows):
    options = {"delay": [3, 5], "radius": [0.1, 0.15], "min_line": [2, 20]}
    assert_as_separate_calls(real_windows[::40], "numpy", "cpu", **options)


def test_lists_become_dimensions_and_single_values_do_not():
    found = sweep(WALKS, radius=np.array([0.3, 0.1]), delay=range(1, 2), min_line=np.int64(4))
    assert found.line_pairs.sizes == {"window": 3, "delay": 1, "radius": 2}
    assert found.radius.values.tolist() == [0.3, 0.1]
    assert (int(found.min_line), int(found.dimension)) == (4, 5)
    assert sweep(WALKS[:0], radius=[0.1, 0.2]).recurrence.shape == (0, 2)


def test_threads_change_nothing():
    windows = awkward("walk", 50 * 90, seed=1).reshape(50, 90)
    one, three = (sweep(windows, radius=[0.1, 0.3], threads=count) for count in (1, 3))
    assert one.identical(three)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"radius": []}, "this list is empty"),
        ({"delay": range(1, 10**12)}, "this list is longer"),
        ({"radius": [0.1, 15]}, "write 0.15 for 15%"),
        ({"radius": [0.1, np.nan]}, "radius must be a number"),
        ({"radius": "0.1,0.2"}, "radius must be a number"),
        ({"radius": [[0.1, 0.2]]}, "radius must be a number"),
        ({"min_line": [2, 2.5]}, "min_line must be a whole number"),
        ({"min_line": [2, 3, 2.0]}, "lists 2 more than once"),
        ({"dimension": [2, 10], "delay": [1, 10]}, "too short for dimension 10, delay 10"),
    ],
)
def test_a_grid_that_cannot_work_is_refused(options, message):
    with pytest.raises(rqagpu.InputError, match=message):
        sweep(WALKS, **options)


def test_a_grid_too_large_for_memory_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(rqa_sweep, "in_batches", None)
    windows = np.broadcast_to(WALKS[0], (10**7, 90))
    with pytest.raises(rqagpu.InputError, match=r"1,000,000 settings needs 160,2\d\d.\d GB"):
        sweep(windows, radius=np.linspace(0, 1, 1000), min_line=range(1, 1001))


def test_little_memory_is_used_beyond_the_results():
    windows = np.broadcast_to(WALKS[0, :40], (6000, 40))
    grid = {"radius": np.linspace(0, 1, 20), "min_line": range(1, 51), "backend": "cpu"}
    sweep(windows, threads=1, **grid)
    tracemalloc.start()
    try:
        found = sweep(windows, threads=1, **grid)
        kept, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert found.determinism.nbytes + found.line_pairs.nbytes == 96e6 <= kept < 105e6
    assert peak - kept < 40e6
