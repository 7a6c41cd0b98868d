"""Every kind of plot, tile by tile: emulated here, and on a device with `pytest -m gpu`."""

from itertools import product

import numpy as np
import pytest

import rqagpu
from rqagpu.arrays import on_device, to_host
from rqagpu.engine.contract import Batch, Effort, Joint
from rqagpu.engine.cuda import backend
from rqagpu.engine.cuda.backend import CudaBackend
from rqagpu.engine.cuda.kernels import RATE_BINS, THREADS, Kernel
from rqagpu.engine.numpy_backend import NumpyBackend
from rqagpu.engine.settings import MEASURES, NORMS, Settings
from rqagpu.errors import BackendError
from tests.engine.cases import PLOTS, assert_equal_counts, job, whole_numbers
from tests.engine.cuda.comparison import (
    assert_same_counts,
    assert_same_plot,
    assert_same_sweep,
    awkward,
    awkward_windows,
    exercise_the_tiles,
)
from tests.engine.test_backends_agree import nearly_pure_sines

pytestmark = pytest.mark.slow

LINES = list(MEASURES)[:-1]


# Few seeds, as the kernels are built anew for each embedding.
@pytest.mark.parametrize("plot", PLOTS)
@pytest.mark.parametrize("seed", range(3))
def test_any_embedding_and_any_channels(cuda, seed, plot):
    assert_same_plot(CudaBackend("tiles", tile_side=2), *job(seed, plot, 150))


@pytest.mark.parametrize("mode", ["largest", "rate", "neighbours"])
def test_lines_cross_tiles_of_any_shape(cuda, mode):
    random = np.random.default_rng(0)
    sides = [(2, 97), (97, 3), (64, 64), (33, 600), (159, 31), (96, 0), (129, 0), (161, 0)]
    for (rows, columns), theiler in product(sides, (0, 1, 40)):
        batch = Batch(None, rows + 20, 7, 2, other_length=columns and columns + 20)
        batch = batch._replace(samples=whole_numbers(random, batch.width + 7).astype(np.float32))
        symmetric = not columns and mode != "neighbours"
        settings = Settings(
            radius=1 if mode == "neighbours" else random.choice([0.1, 0.5, 1]), radius_mode=mode,
            theiler=min(theiler, (columns or rows) // 3),
            min_line=random.choice([1, 2, 31, 32, 70]),
            measures=list(MEASURES) if symmetric else LINES,
            blank_band=random.random() < 0.5, inner_white=random.random() < 0.5,
        )  # fmt: skip
        assert_same_plot(CudaBackend("tiles", int(random.choice([2, 3]))), batch, settings)


@pytest.mark.parametrize("mode", ["largest", "rate", "neighbours"])
def test_awkward_flat_and_missing_windows_on_either_side(cuda, mode):
    x, y = awkward_windows(70), awkward_windows(70, seed=1)[::-1]
    settings = Settings(radius=0.3, radius_mode=mode, measures=LINES)
    one, other = (Batch(np.ravel(each), 70, 70, len(x)) for each in (x, y))
    cross = Batch(np.hstack([x, y[:, :60]]).ravel(), 70, 130, len(x), other_length=60)
    assert set(assert_same_plot(cuda, cross, settings).quality) == {0, 1, 2}
    assert_same_plot(cuda, one, settings, Joint(other, settings))


def test_a_window_is_flat_only_if_every_channel_is(cuda):
    windows = np.ones((3, 2, 2, 40), np.float32) * np.float32([[2], [5]])
    windows[1, 0, 1, -1] = windows[2, :, 1, -1] = 7
    batch = Batch(windows.ravel(), 40, 160, 3, channels=2, other_length=40)
    assert assert_same_plot(cuda, batch, Settings()).quality.tolist() == [1, 1, 0]


@pytest.mark.parametrize("norm", NORMS)
def test_the_search_finds_the_largest_distance_among_near_ties(cuda, norm):
    """With a radius of 1, a largest distance that is one bit short loses a pair."""
    sines = nearly_pure_sines()[:300].astype(np.float32)
    (size, length), settings = sines.shape, Settings(radius=1, norm=norm)
    for other in (sines[:, :0], sines[:, 3:], 1e-3 * sines, 9 + sines[::-1]):
        samples = np.hstack([sines, other]).ravel()
        batch = Batch(
            cuda.upload(samples), length, len(samples) // size, size, None, 1, other.shape[1]
        )
        found = CudaBackend("tiles").count(batch, settings).recurrent_pairs.get()
        assert (found == settings.pairs(*batch.lengths)).all()


def test_a_long_series_has_counts_of_64_bits_and_no_large_array(emulated_cuda):
    length, settings = 10_000_000, Settings(radius_mode="absolute", theiler=10_000_000 - 700)
    samples = np.resize(awkward("walk", 1009, seed=0), length)
    host, cuda = Batch(samples, length, 1, 1, np.float32([9])), CudaBackend()
    batch = host._replace(samples=cuda.upload(samples), radii=cuda.upload(host.radii))
    emulated_cuda.largest_allocation = 2**27
    found = cuda.count(batch, settings)
    assert found.line_pairs.dtype == np.int64 and int(found.line_pairs[0]) > 0
    assert_equal_counts(found, NumpyBackend().count(host, settings))


@pytest.mark.parametrize(
    ("kernel", "length", "options", "pairs_in_a_block"),
    [
        ("largest", 2**21, {"theiler": 2**21 - 99}, 32 * 2**16),
        ("nearest", 2**18, {"radius_mode": "neighbours"}, 2**18),
        ("triangles", 2**14, {"measures": "transitivity"}, 2**22),
    ],
)
def test_no_launch_grows_with_the_plot(emulated_cuda, kernel, length, options, pairs_in_a_block):
    """A GPU that draws a screen ends a kernel after a few seconds."""
    emulated_cuda.idle, cuda = tuple(THREADS), CudaBackend()
    batch = Batch(cuda.upload(np.zeros(length, np.float32)), length, 1, 1)
    cuda.count(batch, Settings(**options))
    blocks = [size for name, size in emulated_cuda.launches if name == kernel]
    assert max(blocks) * pairs_in_a_block <= 2**32
    assert sum(blocks) * pairs_in_a_block >= length**2


def test_whole_windows_are_shared_among_launches(emulated_cuda, monkeypatch):
    monkeypatch.setattr(backend, "_PAIRS_IN_A_LAUNCH", 5000)
    cuda, windows = CudaBackend(), awkward("walk", 7 * 70, seed=0).reshape(7, 70)
    assert_same_counts(cuda, "fused", windows, radius_mode="std")
    assert_same_sweep(cuda, windows, radius_mode="std")
    assert_same_counts(cuda, "sliding", windows, length=60, step=50, measures="all")
    assert [blocks for _, blocks in emulated_cuda.launches] == [4, 3, 4, 3, 1, 1]


def test_a_rank_is_found_among_more_pairs_than_32_bits_hold(cuda):
    tallies = np.random.default_rng(0).integers(2**36, size=(3, RATE_BINS))
    totals = tallies.cumsum(axis=1)
    ranks = cuda.upload(np.array([totals[0, 700], totals[1, 63] + 1, totals[2, -1]]))
    found = cuda.upload(np.zeros(3, np.int32))
    Kernel("narrow", Settings()).launch(3, cuda.upload(tallies), 9, found, ranks)
    assert found.tolist() == [700 << 9, 64 << 9, (RATE_BINS - 1) << 9]
    assert ranks.tolist() == [tallies[0, 700], 1, tallies[2, -1]]


@pytest.mark.parametrize(("mode", "passes"), [("largest", 2), ("rate", 4), ("neighbours", 2)])
def test_a_long_plot_reports_each_pass_and_can_be_interrupted(emulated_cuda, mode, passes):
    cuda, shares = CudaBackend(tile_side=2), {}
    batch = Batch(cuda.upload(awkward("walk", 200, seed=0)), 200, 200, 1)
    settings = Settings(radius_mode=mode, measures="all")
    cuda.count(
        batch,
        settings,
        None,
        Effort(1, lambda task, share: shares.setdefault(task, []).append(share)),
    )
    assert len(shares) == passes
    assert all(len(own) > 2 and own == sorted(own) and own[-1] == 1 for own in shares.values())

    def interrupt(task, share):
        raise KeyboardInterrupt

    whole = len(emulated_cuda.launches)
    with pytest.raises(KeyboardInterrupt):
        cuda.count(batch, settings, None, Effort(1, interrupt))
    assert len(emulated_cuda.launches) <= whole + 3


@pytest.mark.parametrize("function", ["rqa_windows", "cross_rqa", "joint_rqa"])
def test_series_on_the_device_give_the_measures_of_numpy_there(cuda, function):
    series = awkward("walk", 8 * 90, seed=0).reshape(2, 2, 2, 90)[
        : 1 if "windows" in function else 2
    ]
    options = {"radius": 0.9, "radius_mode": "std", "min_line": 3, "measures": LINES}
    found = getattr(rqagpu, function)(*map(cuda.upload, series), histograms=True, **options)
    wanted = getattr(rqagpu, function)(*series, backend="numpy", histograms=True, **options)
    for name in wanted:
        assert on_device(found[name].data)
        np.testing.assert_allclose(to_host(found[name].data), wanted[name], 1e-6, err_msg=name)


@pytest.mark.parametrize(
    ("kernel", "old", "new"),
    [
        ("reaches", "= longest, bounds", "= 2 * longest, bounds"),
        ("tally", "other + full.size()", "other"),
        ("narrow", "rank > bins[bin]", "rank > bins[bin] + 1"),
        ("nearest", "known + 1", "known"),
        ("draw", "JOINT ? *word", "false ? *word"),
        ("diagonals", "open_lines[lag] = open", "open_lines[lag] = 0"),
        ("verticals", "carried[1] = white", "carried[1] = 0"),
        ("cells", "diagonal, blank", "diagonal, 0"),
        ("triangles", "degree - 1LL", "degree - 0LL"),
    ],
)
def test_a_faulty_kernel_is_stopped_before_its_first_use(emulated_cuda, plant, kernel, old, new):
    plant(kernel, old, new)
    emulated_cuda.trusted = False
    with pytest.raises(BackendError, match="disagrees with NumPy"):
        exercise_the_tiles(CudaBackend(tile_side=2))
