"""The stated uncertainties match the errors, and the flags follow from them."""

import numpy as np
import pytest

from benchmarks.gridless_signals.coverage import error_ratios
from flowblocks import FlowError, estimate
from flowblocks.signals.synthetic import Signal


@pytest.mark.parametrize("snr", [20, 50, 80])
@pytest.mark.parametrize("colour", ["white", "pink"])
@pytest.mark.parametrize("shape", ["steady", "2 Hz AM and PM", "5 Hz PM"])
def test_the_errors_are_as_large_as_stated(shape, colour, snr):
    ratios = error_ratios(shape, colour, snr)
    assert ((ratios > 0.7) & (ratios < 1.4)).all()


def test_modulation_in_pink_noise_is_not_taken_for_noise_in_a_band():
    assert (error_ratios("5 Hz AM", "pink", 60) > 0.7).all()


def test_white_noise_gives_the_least_squares_variance():
    """That of a quadratic's value at the middle of N points is 9 / 4N of the noise's."""
    found = estimate(Signal(snr=40).samples(5000, 10)[:, 0], 5000)
    expected = 0.01 * np.sqrt(2 * 9 / (4 * 399))
    assert np.median(found.phasor_uncertainty) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("max_tve", [0.05, 0.21, 1])
def test_poor_fit_is_two_uncertainties_beyond_max_tve(max_tve):
    found = estimate(Signal(snr=40).samples(5000, 4)[:, 0], 5000, max_tve=max_tve)
    beyond = 2 * found.phasor_uncertainty > max_tve / 100 * np.abs(found.phasor)
    np.testing.assert_array_equal(found.status, np.where(beyond, "poor_fit", "ok"))


def test_a_method_that_cannot_say_gives_nan_and_takes_no_limit():
    samples = Signal().samples(5000, 1)[:, 0]
    assert np.isnan(estimate(samples, 5000, "dft").phasor_uncertainty).all()
    with pytest.raises(FlowError, match="states no uncertainty"):
        estimate(samples, 5000, "dft", max_tve=2)
