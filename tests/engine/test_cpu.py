"""What comparing counts on this processor cannot show of the `cpu` back end."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numba import njit

from rqagpu import intrinsics
from rqagpu.engine import cpu
from rqagpu.engine.contract import Batch
from rqagpu.engine.cpu import kernels, listing, shorts, words
from rqagpu.engine.settings import Settings
from tests.engine.test_backends_agree import awkward


def writable_arrays(value):
    if isinstance(value, tuple):
        return [array for part in value for array in writable_arrays(part)]
    return [value] if isinstance(value, np.ndarray) and value.flags.writeable and value.size else []


@pytest.mark.parametrize(
    ("kernel", "length", "options"),
    [
        ("count_short", 30, {}),
        ("count_ring", 99, {"radius_mode": "rate"}),
        ("count_blocks", 99, {"measures": "all"}),
    ],
)
def test_two_threads_share_no_memory_that_they_can_write(monkeypatch, kernel, length, options):
    """The kernels have no locks, so threads would race for it, though perhaps not in a test."""
    calls = []
    monkeypatch.setattr(kernels, kernel, lambda *given: calls.append(writable_arrays(given)))
    job = Batch(awkward("walk", 400, 0), length, 7, 20), Settings(**options)
    cpu.CpuBackend().count(*job)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(cpu.CpuBackend().count, *job).result()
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


@pytest.mark.parametrize("native", [True, False])
def test_words_are_turned_shifted_and_listed_alike_without_avx512(monkeypatch, native):
    if not native:
        for module in (words, listing):
            monkeypatch.setattr(module, "has_feature", lambda name: False)
    at = intrinsics.pointer

    @njit
    def work(square, turned, places, shifted, lengths, bins):
        words.transpose_64(at(square), at(turned))
        bits = words.shifted_down(words.load_bits(at(square), 0), words.load_bits(at(places), 0))
        first, second = words.load_bits(at(lengths), 0), words.load_bits(at(lengths), 8)
        kept = listing.write_bins(at(bins), first, second)
        return listing.append_filled(at(shifted), 0, bits), kept

    random = np.random.default_rng(0)
    square = random.integers(2**63, 2**64, 64, np.uint64)
    turned, shifted, bins = np.zeros_like(square), np.zeros(8, np.uint64), np.zeros(16, np.int32)
    lengths = np.array([5, 5, 0, 5, -(2**30), 63, 64, 2**25, 0, 0, 1, 0, 0, 0, 0, 70])
    places = np.array([0, 1, 64, 63, 9, 64, 200, 5], np.uint64)
    listed, kept = work(square, turned, places, shifted, lengths, bins)
    before, after = (
        np.unpackbits(one.view(np.uint8), bitorder="little") for one in (square, turned)
    )
    np.testing.assert_array_equal(after.reshape(64, 64), before.reshape(64, 64).T)
    assert [word for word in shifted[:listed] if word] == list((square[:8] >> places)[places < 64])
    assert bins[:kept].tolist() == [5, 5 - 64, 5 - 192, 63 - 64, 64, 2**25, 1 - 128, 70]
