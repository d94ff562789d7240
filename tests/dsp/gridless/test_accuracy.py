"""The accuracy table, and the same disturbances mixed at random."""

import numpy as np
import pytest

from benchmarks.gridless_signals.accuracy import accuracy, errors_on, mix_errors
from flowblocks import estimate
from flowblocks.signals.synthetic import BASE_SIGNAL, Signal


def test_every_figure_of_the_table_is_within_its_limit():
    figures = list(accuracy())
    assert len(figures) == 17
    assert [figure for figure in figures if not figure.value <= figure.limit] == []


def test_random_mixes_are_measured_and_never_withheld():
    tve = np.concatenate([mix_errors(seed) for seed in [*range(80), 234, 500, 573, 665]])
    assert tve.max() < 1
    assert np.mean(tve < 0.1) > 0.99


@pytest.mark.parametrize("hertz", [97, 99, 100.5, 103])
def test_a_tone_beside_a_harmonic_is_not_held_to_the_comb(hertz):
    signal = BASE_SIGNAL.but(frequency=50, interharmonics=[{"frequency": hertz}], snr=70)
    errors = errors_on(signal, 0.6)[1]
    assert errors.tve.max() < 0.05
    assert errors.fe.max() < 0.005


@pytest.mark.parametrize(("rate", "nominal"), [(300, 50), (400, 50), (480, 60), (1001.3, 50)])
def test_few_samples_a_cycle(rate, nominal):
    signal = Signal(frequency=nominal - 1.3, harmonics=[{"order": 2}], dc=0.1, snr=70)
    errors = errors_on(signal, 2, rate, nominal)[1]
    assert errors.tve.max() < 0.1
    assert errors.fe.max() < 0.005


@pytest.mark.parametrize("kind", ["am", "pm"])
@pytest.mark.parametrize("hertz", [13, 17, 22])
def test_modulation_beside_a_low_tone_is_not_flagged(hertz, kind):
    modulation = {f"{kind}_depth": 0.1, f"{kind}_frequency": 3}
    signal = Signal(snr=60, interharmonics=[{"frequency": hertz, "level": 0.05}], **modulation)
    assert errors_on(signal, 3)[1].tve.max() < 0.5


@pytest.mark.parametrize(("nominal", "reports"), [(50, 10), (50, 25), (60, 10), (60, 12), (60, 20)])
def test_the_fastest_phase_modulation_without_noise_is_not_taken_for_tones(nominal, reports):
    signal = Signal(frequency=nominal, pm_depth=0.1, pm_frequency=reports / 5)
    found = estimate(signal.samples(128 * nominal, 4)[:, 0], 128 * nominal, reporting_rate=reports)
    assert found.valid[found.time > 1].all()
