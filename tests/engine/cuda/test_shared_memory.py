"""Races anywhere in memory, and bank conflicts, from a trace of all that the threads do.

A race shows here whatever order the threads ran in, and whether or not it changed an answer.
"""

import re

import numpy as np
import pandas as pd
import pytest

from devtools.emulator import build
from rqagpu.engine.backends import choose_backend
from rqagpu.engine.contract import Batch
from rqagpu.engine.cuda import kernels
from rqagpu.engine.cuda.backend import CudaBackend
from rqagpu.engine.cuda.kernels import Kernel, source
from rqagpu.engine.settings import MEASURES, Settings
from tests.engine.cuda.comparison import (
    assert_same_counts,
    assert_same_matrices,
    assert_same_plot,
    assert_same_sweep,
    awkward,
    batches,
)

pytestmark = pytest.mark.slow


@pytest.fixture
def trace(emulated_cuda, monkeypatch):
    def run(kernel, length, size, old="", new=""):
        text = source(Kernel(kernel, Settings()))
        assert old in text
        text = text.replace(old, new, 1)
        monkeypatch.setattr(kernels, "source", lambda *_: text)
        emulated_cuda.variant, cuda = "traced", choose_backend("cuda")
        windows = awkward("noise", size * length, seed=0).reshape(size, length)
        cuda.count(batches(cuda, windows, Settings())[0], Settings())
        accesses = pd.DataFrame(build.shared_accesses(text, kernel))
        assert accesses.write.sum() >= size * length
        # Lanes act together on their nth pass of one instruction since they last met.
        accesses["visit"] = accesses.groupby(["thread", "meetings", "site"]).cumcount()
        words = accesses.loc[accesses.index.repeat(accesses["size"] // 4)]
        return words.assign(word=words.offset // 4 + words.groupby(level=0).cumcount().to_numpy())

    return run


def bank_conflicts(words):
    """Shared memory serves 128 bytes at once, so a load of 8 bytes goes a half-warp at a time."""
    words = words.assign(served=words.thread * words["size"] // 128, bank=words.word % 32)
    together = words.groupby(["meetings", "site", "visit", "served", "bank"])
    return np.count_nonzero(together.word.nunique() > 1)


@pytest.mark.parametrize(
    "case", [("fused", 500, 1), ("fused", 131, 1), ("sliding", 30, 128)], ids=str
)
def test_no_race_and_no_bank_conflict(trace, case):
    assert bank_conflicts(trace(*case)) == 0


def test_a_vote_does_not_stand_in_for_a_barrier(trace):
    with pytest.raises(build.KernelFault, match="race"):
        trace("fused", 131, 1, "__syncwarp();", "")


def trace_the_tiles_and_a_sweep(device, kernel=None):
    """Two blocks each or more. With a `kernel`, only as much as it takes to reach that one."""
    device.variant, cuda = "traced", choose_backend("cuda")
    windows = awkward("walk", 2 * 66, seed=0).reshape(2, -1)
    # A tall or a wide plot gives a block several warps.
    ramps = np.concatenate([np.arange(560), np.arange(24) * 20]).astype(np.float32)
    jobs = {
        "scale reaches largest": (Batch(ramps, 560, 1, 1, other_length=24), Settings()),
        "tally narrow": (Batch(windows.ravel(), 66, 66, 2), Settings(radius_mode="rate")),
        "nearest": (
            Batch(ramps, 24, 1, 1, other_length=560),
            Settings(radius=2, radius_mode="neighbours"),
        ),
        "verticals triangles": (
            Batch(windows.ravel(), 66, 66, 2),
            Settings(measures=list(MEASURES)),
        ),
    }
    for names, job in jobs.items():
        if kernel is None or kernel in names:
            assert_same_plot(CudaBackend(tile_side=8), *job)
    if kernel in (None, "sweep"):
        assert_same_sweep(cuda, windows)
    return cuda, windows


def test_no_race_in_the_other_kernels(emulated_cuda):
    cuda, windows = trace_the_tiles_and_a_sweep(emulated_cuda)
    assert_same_matrices(cuda, windows[:, :30])
    assert_same_counts(cuda, "sliding", windows, length=30, step=9, measures="all")


def safeguards():
    """Barriers, and atomic updates with the plain one that a single thread would get away with."""
    plain = {"Add": "*({0}) += {1};", "Max": "*({0}) = max(*({0}), {1});"}
    yield "sweep", "__syncwarp();", "", 0
    for kernel in (
        "sweep",
        "scale",
        "reaches",
        "largest",
        "tally",
        "narrow",
        "nearest",
        "verticals",
        "triangles",
    ):
        text = source(Kernel(kernel, Settings()))
        for found in re.finditer(r"atomic(Add|Max)\((.+?), (.+)\);", text):
            if "unsigned long long" not in found[0] or kernel == "triangles":
                number = text[: found.start()].count(found[0])
                yield kernel, found[0], plain[found[1]].format(found[2], found[3]), number
        barriers = re.findall(r"__sync(?:threads|warp)\(\);", text) if kernel != "sweep" else []
        yield from ((kernel, barrier, "", number) for number, barrier in enumerate(barriers))


@pytest.mark.parametrize(("kernel", "old", "new", "number"), list(safeguards()))
def test_a_plain_update_or_a_lost_barrier_is_a_race(emulated_cuda, plant, kernel, old, new, number):
    plant(kernel, old, new, number)
    with pytest.raises(build.KernelFault, match="race"):
        trace_the_tiles_and_a_sweep(emulated_cuda, kernel)


def test_a_load_from_every_second_address_is_seen_as_a_conflict(trace):
    whole, halves = "next = *(const float2*)(ring + offset)", "next = {ring[offset], 0.0f}"
    assert bank_conflicts(trace("fused", 131, 1, whole, halves)) > 0
