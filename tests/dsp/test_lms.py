"""The LMS kernels against plain NumPy."""

import numpy as np
import pytest

from flowblocks.dsp import lms
from flowblocks.dsp.lms import find_start
from flowblocks.signals.synthetic import Signal

BAND = (0.02, 2.0)
DISTORTED = Signal(frequency=50.4, dc=0.3, harmonics=[{"order": 3, "level": 0.1, "phase": 40}])


def run(model, samples):
    tone, errors = np.zeros((2, len(samples)))
    return lms.track(model, BAND, samples, tone, errors, np.zeros(len(samples))), tone, errors


def plain_track(weights, omega, samples):
    orders, phase, tones = np.arange(len(weights)), 0.0, []
    slopes, earlier, share = 0 * weights, weights, np.where(orders, 2, 1)
    drift = 0.1 * np.abs(weights / weights[1]) * (orders > 0)
    bandwidths = lms.FUNDAMENTAL_BANDWIDTH * omega * (orders == 1)
    for sample in samples:
        references = np.exp(1j * orders * phase)
        parts = (weights * references).real
        tones.append(parts[1])
        error = (sample - parts.sum()) / (1 + lms.DAMPING * share @ bandwidths)
        gradient = share * error * references.conj()
        weights = weights + slopes + 2 * lms.DAMPING * bandwidths * gradient
        slopes = slopes + bandwidths**2 * gradient
        retune = lms.FREQUENCY_BANDWIDTH * omega * (slopes[1] / weights[1]).imag
        slopes[1] -= 1j * retune * weights[1]
        phase, omega = phase + omega, omega + retune
        if phase >= 2 * np.pi:
            drift = np.maximum(
                np.abs((weights - earlier) / weights[1]), lms.FORGETTING_FACTOR * drift
            )
            bandwidths = np.clip(
                lms.BANDWIDTH_GAIN * drift**0.5, lms.MIN_BANDWIDTH, lms.MAX_BANDWIDTH
            )
            bandwidths = omega * np.where(orders == 1, lms.FUNDAMENTAL_BANDWIDTH, bandwidths)
            phase, earlier = phase - 2 * np.pi, weights
    return np.array(tones), weights


def test_the_combiner_is_that_of_plain_numpy():
    samples = DISTORTED.but(snr=50, pm_depth=0.1).samples(2000, 0.5)[:, 0]
    weights, omega = np.array([0.3, 1.4, 0.01j, 0.1 + 0.1j, 0]), 2 * np.pi * 50 / 2000
    model = lms.combiner(weights.copy(), 0 * weights, omega, np.ones(1))
    done, tone, _ = run(model, samples)
    expected, learnt = plain_track(weights, omega, samples)
    assert done == len(samples)
    np.testing.assert_allclose(tone, expected, atol=1e-9)
    np.testing.assert_allclose(model.weights, learnt, atol=1e-9)


@pytest.mark.parametrize("cycle", [3.5, 6, 8.7, 20, 53.3])
def test_the_combiner_is_stable_with_every_weight_at_its_widest(cycle):
    omega, count = 2 * np.pi / cycle, min(25, int(cycle / 2 - 0.25)) + 1
    weights = np.full(count, 0.01 + 0j)
    weights[1] = 1
    model = lms.combiner(weights, 0 * weights, omega, np.ones(1))
    model.drift[:] = 1e6
    samples = np.cos(omega * np.arange(round(100 * cycle)))
    done, _, errors = run(model, samples)
    assert done == len(samples)
    assert np.abs(errors[-round(cycle) :]).max() < 1e-5


def test_a_start_leaves_nothing_to_learn():
    samples = DISTORTED.samples(5000, 0.3)[:, 0]
    start = find_start(samples[:400], BAND, 25)
    assert start.misfit < 1e-5
    assert np.abs(run(start.model, samples)[2]).max() < 1e-4


@pytest.mark.parametrize("samples", [np.zeros(400), np.full(400, 3.3), np.tile([1.0, -1.0], 200)])
def test_there_is_no_start_without_a_fundamental(samples):
    assert find_start(samples, BAND, 25) is None


def test_the_transversal_filter_is_that_of_plain_numpy():
    random = np.random.default_rng(0)
    samples, desired = random.standard_normal(207), random.standard_normal(200)
    desired[50] = np.nan
    taps, out, plain = np.zeros(8), np.empty(200), np.zeros(8)
    lms.transversal(taps, 0.3, samples, desired, out)
    for n, wanted in enumerate(desired):
        recent = samples[n : n + 8]
        assert out[n] == pytest.approx(plain @ recent)
        if np.isfinite(wanted):
            plain += 0.3 * (wanted - plain @ recent) * recent / (recent @ recent + wanted**2)
    np.testing.assert_allclose(taps, plain)
