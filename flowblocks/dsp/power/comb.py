"""Fits DC, a fundamental and its harmonics, at a known frequency, to several channels at once.

The model is x[n] = c0 + √2 Re Σ c_h exp(j 2π h n / period), and Σ w[n] (samples[n] - x[n])² is
least. Under a symmetric window w, cosines and sines are orthogonal, so each is fitted to its own
half of the samples. Being least squares, the fit is exact for a periodic signal whether or not a
cycle is a whole number of samples, so nothing is resampled.
"""

import math
from typing import NamedTuple

import numpy as np

from flowblocks.dsp import least_squares as ls
from flowblocks.dsp.arrays import Complexes, Floats
from flowblocks.dsp.compiled import kernel

HIGHEST_ORDER = 50


class HarmonicFit(NamedTuple):
    """One row a channel. Phases are those at the window's middle sample."""

    tones: Complexes
    """(channels, orders + 1) complex RMS by order; order 0 is DC."""
    bend: Complexes
    """(channels, terms): the fundamental's Taylor terms in t, t², with t from -1 to 1."""
    rest: Floats
    """(channels, length) residual, weighted so that a sum of products is a weighted mean."""
    weights: Floats
    """(length,) the weights of the samples; their squares sum to one."""
    residual: Floats
    """(channels,) RMS of what the model leaves."""
    error: Floats
    """(channels,) standard error of a tone, were the residual white noise."""


def orders_within(period: float, length: float) -> int:
    """The highest order that `length` samples tell from its alias, at `period` to a cycle."""
    return min(HIGHEST_ORDER, math.floor(period * (0.5 - 0.5 / length)))


def fit_comb(
    windows: Floats, window: Floats, period: float, orders: int, terms: int = 0
) -> HarmonicFit:
    """Fit the middle of (channels, samples), under a symmetric `window` of odd length.

    With `terms`, the fundamental may move within the window, as a polynomial of that degree.
    """
    count, channels = orders + 1 + terms, len(windows)
    series, rest = np.empty((channels, count), np.complex128), np.empty((channels, len(window)))
    weights, (residual, error) = np.empty(len(window)), np.empty((2, channels))
    windows = np.ascontiguousarray(windows)
    _fit(windows, window, math.tau / period, orders, series, rest, weights, residual, error)
    return HarmonicFit(
        series[:, : orders + 1], series[:, orders + 1 :], rest, weights, residual, error
    )


@kernel
def _fit(
    windows: Floats,
    window: Floats,
    step: float,
    orders: int,
    series: Complexes,
    rest: Floats,
    weights: Floats,
    residual: Floats,
    error: Floats,
) -> None:
    (channels, count), half, total = series.shape, len(window) // 2, window.sum()
    for n in range(len(window)):
        weights[n] = math.sqrt(window[n] / total)
    halves, found = np.empty((2, channels, half + 1)), np.empty((2, channels, count))
    for channel in range(channels):
        samples, weighted = windows[channel][windows.shape[1] // 2 - half :], rest[channel]
        for n in range(len(window)):
            weighted[n] = samples[n] * weights[n]
        ls.fold(weighted, halves[0, channel], halves[1, channel])
    turn, first = np.empty((2, half + 1)), np.empty((2, half + 1))
    ls.rotate(turn[0], turn[1], 0.0, step)
    ls.fold(weights, first[0], first[1])
    atoms, sums = np.empty((count, half + 1)), np.empty(2 * orders + 1)
    for parity in range(2):  # In turn, so that the atoms stay in the processor's cache.
        _fill_atoms(atoms, parity, first, turn, orders)
        if parity == 0:
            _cosine_sums(atoms, orders, sums)
        factor = _factor(atoms, parity, sums)
        _correlate(atoms, halves[parity], found[parity])
        for channel in range(channels):
            ls.forward(factor, 0, count, found[parity, channel])
            ls.backward(factor, count, found[parity, channel])
        _subtract(atoms, found[parity], halves[parity])
    spread = 2 * ls.dot(window, window) / total**2
    for channel in range(channels):
        ls.unfold(halves[0, channel], halves[1, channel], rest[channel])
        residual[channel] = math.sqrt(ls.dot(rest[channel], rest[channel]))
        error[channel] = residual[channel] * math.sqrt(spread / max(1 - spread * count, spread))
        _as_phasors(found[0, channel], found[1, channel], orders, series[channel])


@kernel
def _as_phasors(even: Floats, odd: Floats, orders: int, series: Complexes) -> None:
    series[0] = even[0]
    for row in range(1, len(series)):
        odd_power = row > orders and (row - orders) % 2 == 1  # There it is the sine that is even.
        cosine, sine = (odd[row], even[row]) if odd_power else (even[row], odd[row])
        series[row] = complex(cosine * math.sqrt(0.5), -sine * math.sqrt(0.5))


@kernel
def _fill_atoms(atoms: Floats, parity: int, first: Floats, turn: Floats, orders: int) -> None:
    """The even or the odd atoms: each order, then the Taylor terms.

    `first` holds both atoms of order 0, and `turn` the fundamental's cosine and sine. For cosines
    and sines alike, atom[h + 1] = 2 cos(θ) atom[h] - atom[h - 1].
    """
    count, weights, cosine = atoms.shape[1], first[0], turn[0]
    for n in range(count):
        atoms[0, n], atoms[1, n] = first[parity, n], weights[n] * turn[parity, n]
    for order in range(1, orders):
        below, atom, above = atoms[order - 1], atoms[order], atoms[order + 1]
        for n in range(count):
            above[n] = 2 * cosine[n] * atom[n] - below[n]
    for power in range(1, len(atoms) - orders):
        atom, wave = atoms[orders + power], turn[(parity + power) % 2]
        for n in range(count):
            atom[n] = weights[n] * wave[n]
        for _ in range(power):
            for n in range(count):
                atom[n] *= n / (count - 1)


@kernel
def _cosine_sums(cosines: Floats, orders: int, sums: Floats) -> None:
    """Σ w cos(m θ) for m up to twice the highest order."""
    ls.correlate(cosines, 0, orders + 1, cosines[0], sums)
    for order in range(1, orders + 1):
        sums[orders + order] = 2 * ls.dot(cosines[orders], cosines[order]) - sums[orders - order]


@kernel
def _factor(atoms: Floats, parity: int, sums: Floats) -> Floats:
    """The Cholesky factor of the atoms' inner products.

    A product of two harmonics is a sum of cosines at their sum and difference, so `sums` gives
    those of all the pairs.
    """
    gram, harmonics = np.empty((len(atoms), len(atoms))), len(sums) // 2 + 1
    for row in range(harmonics):
        for column in range(row + 1):
            gram[row, column] = 0.5 * (sums[row - column] + (1 - 2 * parity) * sums[row + column])
    ls.gram_rows(atoms, harmonics, len(atoms), gram)
    ls.cholesky_rows(gram, 0, len(atoms))
    return gram


@kernel
def _correlate(atoms: Floats, values: Floats, products: Floats) -> None:
    """`values @ atoms.T`."""
    for row in range(0, len(atoms), 4):
        ls.four_rows(atoms, row, len(atoms), values, products.T)


@kernel
def _subtract(atoms: Floats, coefficients: Floats, values: Floats) -> None:
    """`values -= coefficients @ atoms`, eight atoms at a time."""
    whole = len(atoms) // 8 * 8
    for row in range(0, whole, 8):
        x = atoms[row : row + 8]
        for channel in range(len(values)):
            rest = values[channel]
            a, b, c, d, e, f, g, h = coefficients[channel, row : row + 8]
            for n in range(len(rest)):
                first = a * x[0, n] + b * x[1, n] + c * x[2, n] + d * x[3, n]
                rest[n] -= first + e * x[4, n] + f * x[5, n] + g * x[6, n] + h * x[7, n]
    for row in range(whole, len(atoms)):
        for channel in range(len(values)):
            ls.add_scaled(values[channel], -coefficients[channel, row], atoms[row])
