import numpy as np
import pytest

from flowblocks import Channel, Mark, Samples, Stream
from flowblocks.blocks.conditioning.resampling import AntiAlias
from flowblocks.dsp.decimation import LowPass, decimate
from tests.chunking import assert_cut_invariant, chain, play, stream_of

RATES = [10_000, 11_025, 14_999, 44_100, 48_001.7, 96_000, 250_000]


def filtered(values, rate, marks=None, **settings):
    samples = Samples(start=0, values=values, marks=marks)
    return play(chain(("anti_alias", settings)), samples, stream_of(samples, rate))


def test_the_kernel_is_a_convolution():
    random = np.random.default_rng(0)
    taps, channels = random.standard_normal(31), random.standard_normal((2, 100_000))
    plain = [np.correlate(channel, taps)[4::7] for channel in channels]
    decimate(taps, 7, channels.T[4:], found := np.empty((len(plain[0]), 2)))
    np.testing.assert_allclose(found.T, plain, atol=1e-12)


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("bandwidth", [100, 800, 2250])
def test_all_that_would_alias_is_80_db_down_and_the_gain_is_known(rate, bandwidth):
    low_pass = LowPass(rate, int(rate / 5000), bandwidth)
    gain = np.abs(np.fft.rfft(low_pass.taps, 1 << 17))
    frequency = np.fft.rfftfreq(1 << 17, 1 / rate)
    assert gain[frequency >= low_pass.stop].max() < 1e-4
    assert np.abs(gain[frequency <= bandwidth] - 1).max() < 2e-4
    used = gain > 0.1
    np.testing.assert_allclose(low_pass(frequency[used]), gain[used], rtol=2e-5)


@pytest.mark.parametrize("rate", RATES)
def test_no_phase_or_gain_error(rate):
    def wave(numbers):
        return np.cos(2 * np.pi * 51.3 * numbers / rate + 1)[:, None]

    out = filtered(wave(np.arange(int(rate / 2))), rate)
    factor = int(rate / 5000)
    np.testing.assert_allclose(out.values, wave(np.arange(out.start, out.end) * factor), atol=1e-4)


def test_a_slow_stream_passes_untouched():
    values = np.random.default_rng(0).standard_normal((999, 2))
    np.testing.assert_array_equal(filtered(values, 9600).values, values)


def test_gaps_and_clipping_spread_as_far_as_the_taps():
    values, marks = np.ones((24_000, 2)), np.zeros((24_000, 2), np.uint8)
    values[9000, 0], marks[9000, 1] = np.nan, Mark.CLIPPED
    out = filtered(values, 48_000, marks)
    near = np.abs(np.arange(out.start, out.end) * 9 - 9000) <= LowPass(48_000, 9, 800).half
    np.testing.assert_array_equal(np.isnan(out.values), np.c_[near, 0 * near])
    np.testing.assert_array_equal(out.marks, np.c_[0 * near, near])


def test_a_short_capture_keeps_its_ends():
    wave = np.cos(2 * np.pi * 50 * np.arange(40_000) / 1e6 + 1)[:, None]
    out = filtered(wave, 1e6)
    assert (out.start, out.end) == (0, 200)
    np.testing.assert_allclose(out.values, wave[::200], atol=3e-4)


@pytest.mark.parametrize("rate", [10_000, 48_001.7])
def test_cutting_changes_nothing_when_decimating(rate):
    assert_cut_invariant(chain("anti_alias"), rate=rate)


def test_long_chunks_of_many_channels_give_what_short_ones_do():
    values = np.random.default_rng(0).standard_normal((60_000, 7))
    marks = (values > 4) * np.uint8(Mark.CLIPPED)
    found = []
    for size in (1000, 19_001):
        block = AntiAlias()
        block.configure(Stream(48_000, tuple(map(Channel, "abcdefg"))))
        whole = Samples(start=5, values=values, marks=marks)
        found.append(
            Samples.join([block.process(whole[n : n + size]) for n in range(0, 60_000, size)])
        )
    assert found[0].start == found[1].start
    assert np.array_equal(found[0].values, found[1].values)
    assert np.array_equal(found[0].marks, found[1].marks)
