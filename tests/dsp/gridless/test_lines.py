"""Faults on three-phase lines, whose channels share their switchings."""

import numpy as np
import pytest

from benchmarks.gridless_signals import lines
from flowblocks import estimate
from flowblocks.signals.synthetic import Signal


def test_simulated_faults_are_measured_and_their_edges_are_steps(shared):
    found = lines.simulated(range(20), shared / "recordings")
    assert (np.percentile(found.tve[found.faulted], [90, 99]) < [0.1, 1]).all()
    assert found.flagged.mean() < 0.05
    assert found.tve[~found.flagged].max() < 1
    assert found.both_edges.mean() >= 0.95


@pytest.mark.parametrize("offset", [0, 0.1, 1.3])
def test_real_faults_have_a_small_and_true_uncertainty(shared, offset):
    found = lines.real(shared / "recordings", offset)
    assert np.median(found.uncertainty) < 5
    assert np.sqrt(np.nanmean(found.distance**2)) < 5
    assert found.missed.sum() <= 1
    assert np.sqrt(np.mean(found.disagreement**2)) < 1.2
    assert np.mean(found.disagreement > 3) < 0.02


def test_an_unrelated_channel_reads_as_it_would_alone():
    time = np.arange(3000) / 5000

    def upset(hertz, start):
        since = np.maximum(time - start, 0)
        ring = np.exp(-since / 0.02) * (np.sin(1900 * since) + np.sin(1100 * since))
        return Signal(frequency=hertz, snr=70).samples(5000, 0.6)[:, 0] * (1 + (since > 0)) + ring

    channels = [upset(50.1, 0.305), upset(47.3, 0.317), Signal(snr=60).samples(5000, 0.6)[:, 0]]
    together = estimate(np.column_stack(channels), 5000)
    for number, samples in enumerate(channels):
        np.testing.assert_array_equal(together.phasor[:, number], estimate(samples, 5000).phasor)
