from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from rqagpu.conditioning import (
    CLIPPED,
    FLAT,
    MISSING,
    Band,
    Conditioner,
    condition,
    resampling,
    window_quality,
)
from rqagpu.conditioning.resampling import KeepingConditioner


@pytest.mark.parametrize(
    ("low", "high", "edges", "kind"),
    [(0.5, 35, [0.5, 35], "band"), (0.5, None, 0.5, "high"), (None, 35, 35, "low")],
)
def test_the_response_is_butterworths_forward_and_backward(low, high, edges, kind):
    sections = signal.butter(4, edges, kind, fs=500, output="sos")
    frequencies, response = signal.sosfreqz(sections, 2000, fs=500)
    found = Band(500, low, high).response(frequencies)
    np.testing.assert_allclose(found, np.abs(response) ** 2, atol=1e-9)


@pytest.mark.parametrize("rate", [100, 125, 128, 199.99, 256, 487.5, 500, 512, 2048])
def test_every_rate_gives_the_same_signal_whatever_the_offset(rate):
    def tones(times):
        return sum(np.sin(2 * np.pi * hertz * times) for hertz in (0.3, 1.1, 12.3, 34))

    sections = signal.butter(4, [0.5, 35], "band", fs=500, output="sos")
    expected = signal.sosfiltfilt(sections, tones(np.arange(200 * 500) / 500))
    found = condition(tones(np.arange(round(200 * rate)) / rate) + 1e7, rate, Band())
    assert len(found) == len(expected)
    np.testing.assert_allclose(found[6000:-6000], expected[6000:-6000], atol=2e-4)


@pytest.mark.parametrize("dtype", [np.int16, np.float64])
@pytest.mark.parametrize(
    ("rate", "band", "doubles"),
    [
        (100, Band(), True),  # Its margin is an odd number of samples.
        (125, Band(), True),
        (128, Band(low=None, notch=50), True),
        (125, Band(high=None), False),
        (200, Band(), False),
        (256, Band(), False),
        (500, Band(high=None), False),
        (512, Band(high=None), False),
        (125, Band(100, None, None), False),
        (2, Band(2, None, None), False),
    ],
)
def test_the_compiled_filter_differs_from_scipys_only_by_rounding(
    rate, band, doubles, dtype, monkeypatch
):
    samples = np.random.default_rng(0).integers(9000, 11000, rate * 300).astype(dtype)
    assert resampling._compiled_plan(rate, band).doubles == doubles
    found = condition(samples, rate, band, 0.3)
    monkeypatch.setattr(resampling, "_compiled_plan", lambda *_: None)
    wanted = condition(samples.astype(float), rate, band, 0.3)
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-6 * np.abs(wanted).max())


def test_a_constant_signal_gives_zeros_exactly():
    assert not condition(np.full(40_000, -31_999, np.int16), 125, Band()).any()


@pytest.mark.parametrize("kind", [Conditioner, KeepingConditioner])
def test_a_sample_does_not_depend_on_the_stretch_it_was_asked_in(kind):
    samples = np.random.default_rng(0).integers(-128, 128, 125 * 400, dtype=np.int16)
    conditioner, whole = kind(samples, 125, Band()), condition(samples, 125, Band())
    edge = conditioner.block_length
    for start, stop in [
        (0, 1),
        (edge - 3, edge + 3),
        (edge, 2 * edge),
        (199_990, 200_000),
        (0, 200_000),
    ]:
        np.testing.assert_array_equal(conditioner.stretch(start, stop), whole[start:stop])


def test_a_kept_block_stays_right_while_another_thread_makes_it_again(monkeypatch):
    samples = np.random.default_rng(0).integers(900, 1100, 125 * 100, dtype=np.int16)
    monkeypatch.setattr(resampling, "_compiled_plan", lambda *_: None)
    band, filter_blocks = Band(low=None), resampling._filter_with_scipy
    conditioner, whole = KeepingConditioner(samples, 125, band), condition(samples, 125, band)

    def overtaken(*arguments):
        monkeypatch.setattr(resampling, "_filter_with_scipy", filter_blocks)
        other = conditioner.stretch(0, len(whole))
        filter_blocks(*arguments)
        np.testing.assert_array_equal(other, whole)

    monkeypatch.setattr(resampling, "_filter_with_scipy", overtaken)
    np.testing.assert_array_equal(conditioner.stretch(0, len(whole)), whole)


@given(
    st.sampled_from([50, 125, 128, 487.5, 1000]),
    st.sampled_from([(500, 500), (500, 130), (30, 1), (100, 700)]),
    st.integers(0, 999),
)
def test_flags_are_those_of_looking_at_each_window(rate, shape, seed):
    random, (length, step) = np.random.default_rng(seed), shape
    samples = random.normal(size=int(6 * rate))
    start, stop = np.sort(random.integers(len(samples), size=2))
    samples[start:stop] = 0.5
    samples[random.integers(len(samples))] = 9
    samples[random.integers(len(samples))] = np.nan
    count = (3000 - length) // step + 1
    windows = range(random.integers(count), count)[:300]

    ratio, expected = Fraction(rate) / 500, []
    runs = np.cumsum(np.r_[True, samples[1:] != samples[:-1]])
    for window in windows:
        begin, end = window * step * ratio, (window * step + length) * ratio
        inside = runs[int(np.ceil(begin)) : int(np.ceil(end))]
        flat = inside[0] == inside[-1] and (runs == inside[0]).sum() >= 0.2 * rate
        touched = samples[int(begin) : int(np.ceil(end))]
        expected.append(FLAT * flat + MISSING * np.isnan(touched).any() + CLIPPED * (9 in touched))
    found = window_quality(
        samples, rate, rate=500, length=length, step=step, windows=windows, limits=(9, -9)
    )
    assert found.tolist() == expected
