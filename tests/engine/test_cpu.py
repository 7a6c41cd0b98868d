"""What comparing counts on this processor cannot show of the `cpu` back end."""

import numpy as np
import pytest
from numba import njit

from rqagpu.engine import cpu
from rqagpu.engine.contract import Batch
from rqagpu.engine.cpu import intrinsics, shorts, words
from rqagpu.engine.settings import Settings
from tests.engine.test_backends_agree import awkward


def writable_arrays(value):
    if isinstance(value, tuple):
        return [array for part in value for array in writable_arrays(part)]
    return [value] if isinstance(value, np.ndarray) and value.flags.writeable else []


@pytest.mark.parametrize(
    ("length", "options"), [(30, {}), (99, {"measures": "all", "radius_mode": "rate"})]
)
def test_two_calls_share_no_memory_that_they_can_write(monkeypatch, length, options):
    """The kernels have no locks, so threads would race for it, though perhaps not in a test."""
    calls = []
    for kernel in ("_count_long", "_count_short"):
        monkeypatch.setattr(cpu, kernel, lambda *given: calls.append(writable_arrays(given)))
    backend, batch = cpu.CpuBackend(), Batch(awkward("walk", 400, 0), length, 7, 20)
    for _ in range(2):
        backend.count(batch, Settings(**options))
    first, second = calls
    assert len(first) >= 8
    assert not any(np.shares_memory(one, other) for one in first for other in second)


@pytest.mark.parametrize("feature", ["avx512bw", "avx2", None])
def test_every_way_of_packing_gives_a_bit_to_each_lane_in_order(monkeypatch, feature):
    if feature and not intrinsics.has_feature(feature):
        pytest.skip(f"this processor has no {feature}")
    monkeypatch.setattr(shorts, "has_feature", lambda name: name == feature)

    @njit
    def below_nine(values, found):
        for row in range(8):
            lanes = shorts.load_shorts(intrinsics.pointer(values), 64 * row)
            found[row] = shorts.packed_below(lanes, 0x09090909)
        bits = shorts.unpacked(words.load_bits(intrinsics.pointer(found), 0))
        words.store_bits(intrinsics.pointer(found), 0, bits)

    choices = np.array([-32768, -256, -1, 0, 8, 9, 127, 128, 256, 32767], np.int16)
    values, found = np.random.default_rng(0).choice(choices, 512), np.zeros(8, np.uint64)
    below_nine(values, found)
    np.testing.assert_array_equal(
        np.unpackbits(found.view(np.uint8), bitorder="little"), values < 9
    )
