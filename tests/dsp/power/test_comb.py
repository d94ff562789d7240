import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowblocks.dsp.power.comb import (
    cycle_means,
    find_lock,
    fit_comb,
    orders_within,
    taper,
    whole_cycles,
)
from flowblocks.dsp.power.subgroups import bin_levels, subgroups, zoom_magnitudes
from tests.circuits import wave


@pytest.mark.parametrize("terms", [0, 1, 2])
def test_the_fit_is_that_of_plain_least_squares(terms):
    windows, period, orders = np.random.default_rng(0).standard_normal((2, 231)), 41.3, 20
    comb = fit_comb(windows, taper(201), period, orders, terms)
    lags = np.arange(-100, 101)
    turns = [np.exp(2j * np.pi * order * lags / period) for order in range(orders + 1)]
    turns += [turns[1] * (lags / 100) ** power for power in range(1, terms + 1)]
    atoms = np.sqrt(2) * np.vstack([np.real(turns), -np.imag(turns)]).T * comb.weights[:, None]
    weighted = (windows[:, 15:-15] * comb.weights).T
    solved = np.linalg.lstsq(atoms, weighted, rcond=None)[0]
    expected = (solved[: len(turns)] + 1j * solved[len(turns) :]).T
    expected[:, 0] *= np.sqrt(2)
    np.testing.assert_allclose(np.hstack([comb.tones, comb.bend]), expected, atol=1e-10)
    np.testing.assert_allclose(comb.rest, (weighted - atoms @ solved).T, atol=1e-10)


def test_the_standard_error_is_the_scatter_of_a_tone():
    noise = np.random.default_rng(0).standard_normal((400, 401))
    comb = fit_comb(noise, taper(401), 99.0, 49)
    assert np.std(comb.tones[:, 5]) == pytest.approx(comb.error.mean(), rel=0.1)


@settings(max_examples=40)
@given(st.floats(42.5, 57.5), st.floats(400, 20_000), st.floats(0.04, 0.25))
def test_the_lock_finds_a_distorted_fundamental(frequency, rate, seconds):
    length = int(rate * seconds) | 1
    orders = range(1, orders_within(rate / frequency, length / 2) + 1)
    tones = [(order, 1j**order / order**2) for order in orders]
    samples = 0.3 + wave(*tones, frequency=frequency, rate=rate, duration=length / rate)
    assert find_lock(samples, rate, 50).frequency == pytest.approx(frequency, abs=1e-3)


@pytest.mark.parametrize("cycles", [10, 12])
def test_subgroups_are_the_bins_of_an_fft_that_the_standard_names(cycles):
    """With an odd whole number of samples in the window, the plain FFT is the definition."""
    length = 1201
    samples = np.random.default_rng(1).standard_normal((1, length))
    period = length / cycles
    comb = fit_comb(samples, whole_cycles(cycles, period), period, 40)
    harmonic, between = subgroups(bin_levels(comb, cycles, period), cycles)
    bins = np.sqrt(2) * np.abs(np.fft.rfft(samples[0])) / length
    for order in range(1, 41):
        k = order * cycles
        assert harmonic[0, order - 1] == pytest.approx(np.linalg.norm(bins[k - 1 : k + 2]))
        assert between[0, order - 1] == pytest.approx(np.linalg.norm(bins[k - cycles + 2 : k - 1]))


@settings(max_examples=25, deadline=None)
@given(st.integers(3, 600), st.floats(1e-3, 0.01))
def test_the_zoom_is_the_plain_fourier_sum(half, spacing):
    values, weights = np.random.default_rng(half).standard_normal((2, 2, 2 * half + 1))
    count = int(0.6 / spacing)
    turns = np.exp(-2j * np.pi * spacing * np.outer(np.arange(2 * half + 1), np.arange(count)))
    expected = np.abs(values * weights[0] @ turns)
    found = zoom_magnitudes(values, weights[0], spacing, count)
    np.testing.assert_allclose(found, expected, atol=1e-6 * expected.max())


@pytest.mark.parametrize(("first", "last"), [(3.25, 90.6), (0.0, 99.0), (7.99, 20.01)])
def test_means_are_integrals_of_the_products_joined_by_lines(first, last):
    values = np.random.default_rng(0).standard_normal((100, 3))
    x, y, times = values[:, 2] - 3, values[:, 0] - 1, np.linspace(first, last, 20_001)
    areas = [np.trapezoid(np.interp(times, range(100), p), times) for p in (x * y, x * x, y * y)]
    found = cycle_means(values, first, last, np.array([[2, 0]]), np.array([1.0, 2, 3]))
    np.testing.assert_allclose(found[:, 0] * (last - first), areas, rtol=1e-5)
