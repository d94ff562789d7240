"""Responses and delays, against filters whose own are known."""

import numpy as np
import pytest
from scipy import signal

from flowblocks.dsp import transfer

RATE = 48000
NOISE = np.random.default_rng(0).standard_normal((2, 2 * RATE))


def test_gain_coherence_and_uncertainty_of_a_noisy_filter():
    b, a = signal.butter(2, 2000, fs=RATE)
    x, y = NOISE[0], signal.lfilter(b, a, NOISE[0]) + 0.1 * NOISE[1]
    found = transfer.welch(x, y, RATE, 1024)
    window = signal.get_window("hann", 1024) ** 2
    theirs = signal.coherence(x, y, RATE, window, detrend=False)[1]
    np.testing.assert_allclose(found.coherence, theirs, atol=1e-9)
    for each in found, found.by_octaves():
        true = signal.freqz(b, a, each.frequency, fs=RATE)[1]
        clear = each.coherence > 0.5
        error = np.angle(each.gain / true)[clear] / each.uncertainty[clear]
        assert clear.sum() > 50
        assert 0.7 < np.sqrt(np.mean(error**2)) < 1.5


def test_a_lone_tone_gives_a_gain_only_at_its_own_frequency():
    angle = 2 * np.pi * 50.3 / RATE * np.arange(2 * RATE)
    x, y = np.array([np.cos(angle), 0.5 * np.cos(angle - 1)]) + 1e-5 * NOISE
    found = transfer.without_leakage(x, y, RATE, RATE // 4).by_octaves()
    shown = found.coherence > 0.8
    assert found.frequency[shown] == pytest.approx([48, 52])
    assert found.gain[shown] == pytest.approx(0.5 * np.exp(-1j), abs=1e-4)


@pytest.mark.parametrize("polarity", [1, -1])
@pytest.mark.parametrize("delay", [7000.0, 12345.37, 20000.5])
def test_a_delay_is_found_behind_a_coupling_and_under_mains(delay, polarity):
    x = 0.03 * NOISE[0] + 0.5 * np.cos(2 * np.pi * 50 / RATE * np.arange(2 * RATE))
    hertz = np.fft.rfftfreq(len(x), 1 / RATE)
    gain = polarity * hertz / (hertz - 20j) * np.exp(-2j * np.pi * hertz * delay / RATE)
    y = (np.fft.irfft(np.fft.rfft(x) * gain) + 1e-4 * NOISE[1])[-16384:]
    at, peak = transfer.whole_lag(x, y, (0.01, 0.27))
    fine = transfer.fine_delay(transfer.welch(x[at:][: len(y)], y, RATE, 1024), (700, 5000))
    assert len(x) - len(y) - at + fine * RATE == pytest.approx(delay, abs=0.003)
    assert peak > 30 > 7 > transfer.whole_lag(x, NOISE[1][:16384], (0.01, 0.27))[1]
