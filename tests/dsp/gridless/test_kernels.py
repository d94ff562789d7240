"""The kernels against the slow, obvious reference."""

import os
import subprocess
import sys

import numpy as np
import pytest

from flowblocks.dsp.compiled import boxed
from flowblocks.dsp.gridless import segments
from flowblocks.dsp.gridless.estimator import GridlessEstimator
from flowblocks.dsp.gridless.fitting import wald
from flowblocks.dsp.gridless.model import JUMP, TONE
from tests.dsp.gridless import reference
from tests.rigs import ROOT

RATE, LENGTH, BAND = 1600, 129, (42.5, 57.5)
ANGLE = 2 * np.pi * 50.2 / RATE


def fault(seed, count=LENGTH, edge=50):
    """Three channels that step together, each with an offset and three rings of its own."""
    random, n = np.random.default_rng(seed), np.arange(count)
    since, channels = np.maximum(n - edge, 0), []
    after = random.uniform(0.3, 5, 3) * np.exp(1j * random.uniform(0, 7, 3))
    for gain in after:
        wave = (np.where(n < edge, 1, gain) * np.exp(1j * ANGLE * n)).real
        for angle in 0, *random.uniform(0.6, 2.5, 3):
            pole = 1j * angle - random.uniform(0.01, 0.1)
            wave += (n >= edge) * 0.4 * np.exp(pole * since + 1j * random.uniform(0, 7)).real
        channels.append(wave + random.normal(0, 1e-3, count))
    return np.array(channels), after


def test_a_windows_reading_is_that_of_plain_least_squares():
    n, offset = np.arange(LENGTH), 0.3 / RATE
    samples = (1 + 0.2 * (n > 90)) * np.cos(ANGLE * n + 1) + 0.05 * np.cos(3 * ANGLE * n) + 0.1
    samples += 0.1 * np.cos(0.69 * n) + np.random.default_rng(0).normal(0, 1e-3, LENGTH)
    estimator = GridlessEstimator(1, LENGTH, RATE, 50, 50, BAND)
    found = estimator(samples[None, None], np.array([offset]))
    tracker = estimator._channels[0]._tracker
    assert sorted(tracker.parts["order"]) == [TONE, 0, JUMP, 2, 3]

    times, kept = np.linspace(-1, 1, LENGTH), tracker.window.weights[:LENGTH] > 0
    parts = [*tracker.parts, tracker.model["envelope"]]
    blocks = [
        reference.atoms(times, part["pole"], part["terms"], part["origin"])
        * ((part["first"] <= n) & (n < part["end"]))[:, None]
        for part in parts
    ]
    columns, hertz = np.hstack(blocks)[kept], RATE / (2 * np.pi * (LENGTH // 2))
    phasor, frequency, rocof, gain = reference.window_reading(
        columns, samples[kept], parts[-1]["pole"].imag, parts[-1]["terms"], 0.3 / (LENGTH // 2)
    )
    np.testing.assert_allclose(found.phasor, phasor, rtol=1e-9)
    np.testing.assert_allclose(found.frequency, frequency * hertz, rtol=1e-9)
    np.testing.assert_allclose(found.rocof, rocof * 2 * np.pi * hertz**2, rtol=1e-5)
    np.testing.assert_allclose(
        found.phasor_uncertainty**2, gain * tracker.noise["beside"], rtol=0.1
    )

    left = reference.least_squares(columns, samples[kept])[1]
    np.testing.assert_allclose(tracker.window.residual @ tracker.window.residual, left, rtol=1e-6)
    row = parts[-2]["row"]
    without = reference.least_squares(np.delete(columns, range(row, row + 2), 1), samples[kept])[1]
    np.testing.assert_allclose(
        wald(
            tracker.fit.view((np.record, tracker.fit.dtype)),
            tracker.window.factor,
            columns.shape[1],
            row,
            2,
        ),
        without - left,
        1e-5,
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_the_model_that_fitting_every_candidate_finds(seed):
    random, n = np.random.default_rng(seed), np.arange(LENGTH)
    multiples = [1, *random.choice(np.arange(3, 12), 3, replace=False), 0.4, 1.6 + seed]
    levels = [1, *random.uniform(0.01, 0.05, 5)]
    waves = np.cos(ANGLE * np.outer(n, multiples) + random.uniform(0, 7, 6))
    samples = waves @ levels + random.normal(0, 1e-4, LENGTH)
    estimator = GridlessEstimator(1, LENGTH, RATE, 50, 50, BAND)
    found = estimator(samples[None, None], np.zeros(1))
    listed = ~np.isnan(found.component_frequency[0])
    found_orders, hertz = found.component_order[0, listed], found.component_frequency[0, listed]

    orders, tones = reference.search(samples, ANGLE * (LENGTH // 2))
    assert found_orders[found_orders > 2].tolist() == orders[2:]
    expected = np.imag(tones) * RATE / (2 * np.pi * (LENGTH // 2))
    np.testing.assert_allclose(hertz[found_orders == 0], expected, atol=0.1)


def test_carried_tones_are_taken_off_the_means_of_a_later_window():
    n = np.arange(LENGTH + 40)
    tones = 0.05 * np.cos(3 * ANGLE * n + 1) + 0.1 * np.cos(0.69 * n)
    samples = np.cos(ANGLE * n) + tones + np.random.default_rng(0).normal(0, 1e-5, len(n))
    estimator = GridlessEstimator(1, LENGTH, RATE, 50, 50, BAND)
    estimator(samples[None, None, :LENGTH], np.zeros(1))
    rows, model = np.zeros((3, LENGTH // 4)), estimator._channels[0]._tracker.model
    segments.block_means(samples[40:] + 5, 5.0, boxed(model), 40, 4, rows)
    expected = [reference.block_means(x[40:], 4) for x in (samples, tones, samples - tones)]
    np.testing.assert_allclose(rows, expected, atol=1e-4)


@pytest.mark.parametrize("count", [20, 70, LENGTH])
def test_a_segments_offset_is_that_of_a_polynomial_fit(count):
    arguments = fault(0, count, 0)[0][0], 0.3 + 2j, ANGLE, 11.4
    assert segments.offset_at(*arguments) == pytest.approx(reference.offset(*arguments))


@pytest.mark.parametrize("seed", range(3))
def test_a_segments_readings_are_those_of_the_reference(seed):
    rows = np.zeros((3, LENGTH))
    rows[0] = fault(seed)[0][0] * (1 + 0.05 * np.cos(np.arange(LENGTH) / 50) * (seed > 0))
    readings = np.zeros(segments.MOST_TERMS, segments.Reading.dtype())
    count = segments.fit_segment(rows, 52, LENGTH, 1e-16, ANGLE, 70.3, 12, readings)
    assert count >= 2
    for terms, found in enumerate(readings[:count], 1):
        lags, values, variances = reference.segment_reading(rows[0, 52:], ANGLE, 18.3, terms, 12)
        names = ("value", "slope", "curve")[:terms]
        assert found["lags"] == lags
        np.testing.assert_allclose([found[name] for name in names], values[:3], rtol=1e-4)
        stated = [found[name] for name in ("variance", "slope_variance", "curve_variance")[:terms]]
        np.testing.assert_allclose(stated, variances[:3], rtol=1e-2)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("seed", range(4))
def test_switchings_are_found_where_the_reference_finds_them(seed, way):
    channels = fault(seed)[0][: 1 + seed % 3].copy()
    first, end = (0, LENGTH) if way > 0 else (LENGTH - 1, -1)
    floors = np.full(len(channels), 1e-14)
    found = segments.next_surprise(channels, floors, ANGLE, 8, first, end, way, 6.0)
    assert abs(found - first) == reference.next_surprise(channels[:, ::way], ANGLE, 8, 6)
    assert abs(found - 49.5) < 3


@pytest.mark.parametrize("seed", range(3))
def test_a_report_in_a_fault_agrees_with_the_reference_and_the_truth(seed):
    channels, after = fault(seed, LENGTH + 4 * 32, 50 + 4 * 32)
    windows = np.stack([channels[:, first : first + LENGTH] for first in range(0, 129, 32)], axis=1)
    found = GridlessEstimator(3, LENGTH, RATE, 50, 50, BAND)(windows, np.zeros(5))
    phasors, stated = np.sqrt(2) * found.phasor[4::5], np.sqrt(2) * found.phasor_uncertainty[4::5]
    expected, variances = reference.through_a_fault(windows[:, -1], ANGLE, 64)
    assert (np.abs(phasors - expected) < 2 * np.sqrt(variances.real)).all()
    assert (np.abs(phasors - after * np.exp(1j * ANGLE * 192)) < 3 * stated).all()
    assert (stated < 2e-3).all()


def test_no_kernel_reads_beyond_an_array():
    """As plain Python, NumPy checks every index."""
    command = [sys.executable, "-m", "tests.dsp.gridless.test_kernels"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    samples = fault(0, 45 + 9 * 11, 75)[0][:1]
    samples[:, :20] *= 1.3
    cut = np.stack([samples[:, first : first + 45] for first in range(0, 100, 11)], axis=1)
    with np.errstate(all="ignore"):
        assert np.isfinite(
            GridlessEstimator(1, 45, RATE, RATE / 11, 50, BAND)(cut, np.zeros(10)).phasor
        ).all()
