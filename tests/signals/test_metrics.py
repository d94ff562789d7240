import math

import numpy as np
import pytest

from flowblocks.signals import metrics
from flowblocks.signals.metrics import TrueValues

TIME = np.linspace(-1, 1, 2001)


def test_one_percent_is_a_hundredth_in_magnitude_or_in_radians():
    true = np.array([230j, 230j, 0])
    found = metrics.tve(true * [1.01, np.exp(0.01j), 1], true)
    np.testing.assert_allclose(found, [1, 1, np.nan], rtol=1e-5)


def test_flagged_and_empty_reports_have_infinite_errors():
    true = TrueValues(np.ones((3, 1), complex), np.full((3, 1), 50.0), np.zeros((3, 1)))
    found = TrueValues(np.array([1, 1, np.nan]), np.array([49.5, 50, np.nan]), np.zeros(3))
    errors = metrics.errors(found, true, np.array([True, False, True]))
    assert errors.tve.tolist() == [0, math.inf, math.inf]
    assert errors.fe.tolist() == [0.5, math.inf, math.inf]


def test_response_time_spans_all_excursions_and_interpolates():
    humps = np.maximum(1 - np.abs(np.abs(TIME) - 0.3) / 0.1, 0)
    assert metrics.response_time(TIME, humps, 0.3333) == pytest.approx(2 * (0.4 - 0.03333))
    assert metrics.response_time(TIME, humps, 2) == 0
    assert metrics.response_time(TIME, TIME, 0.5) == math.inf
    assert metrics.response_time(TIME, np.where(TIME == 0, np.nan, 0), 1) == pytest.approx(0.002)


@pytest.mark.parametrize("size", [0.1, -10])
def test_delay_and_overshoot_of_known_shapes(size):
    def shape(*points):
        return 3 + size * np.interp(TIME, *zip(*points, strict=True))

    ramp = shape((-0.1, 0), (0.1301, 1))
    assert metrics.delay_time(TIME, ramp) == pytest.approx(0.01505)
    assert metrics.overshoot(ramp) == pytest.approx(0, abs=1e-9)
    after = shape((0, 0), (0.1, 1.07), (0.2, 1))
    before = shape((-0.2, 0), (-0.1, -0.04), (0, 1))
    sagging = shape((0, 0), (0.1, 0.99), (0.2, 0.88), (0.3, 1))
    found = [metrics.overshoot(curve) for curve in (after, before, sagging)]
    assert found == pytest.approx([7, 4, 12])


def test_a_curve_with_no_step_or_with_a_hole_has_no_figures():
    for curve in np.ones(len(TIME)), np.where(TIME == 0, np.nan, np.sign(TIME)):
        assert metrics.delay_time(TIME, curve) == metrics.overshoot(curve) == math.inf


def test_interleaved_runs_sample_one_curve_evenly():
    times = [np.arange(50) / 50 - step for step in metrics.step_times(0.5, 50, 10)]
    time, value = metrics.interleave(times, [each**2 for each in times])
    np.testing.assert_allclose(np.diff(time), 0.002)
    np.testing.assert_array_equal(value, time**2)
