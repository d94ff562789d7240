"""Fits DC, a fundamental and its harmonics over whole cycles, and finds the frequency to lock to.

The model is x[n] = c0 + √2 Re Σ c_h exp(j 2π h n / period), and Σ w[n] (samples[n] - x[n])² is
least. Under a symmetric window w, cosines and sines are orthogonal, so each is fitted to its own
half of the samples. Being least squares, the fit is exact for a periodic signal whether or not a
cycle is a whole number of samples, so nothing is resampled.

IEC 61000-4-7 asks for a rectangular window of whole cycles. Their frequency comes from the peak of
a spectrum, refined by fitting a phasor p(t) = p0 + p1 t + p2 t² at the frequency f found so far:
the next is f + Im(p1 / p0) / 2π.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from flowblocks.dsp import least_squares as ls
from flowblocks.dsp.arrays import Complexes, Floats, Ints
from flowblocks.dsp.compiled import kernel
from flowblocks.dsp.power.wiring import ChannelSums

HIGHEST_ORDER = 50
_MOST_MOVES = 8
_FEWEST_CYCLES = 1.1
_SETTLED = 1e-3
"""Hz. What a move this small leaves behind is far under a microhertz."""
_TAPER_PARTS_CYCLES = 8
"""Over fewer cycles than this, the taper alone does not keep the harmonics out."""
_SEARCH_SAMPLES_PER_CYCLE = 10
_CACHED_ROWS = 512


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


class FrequencyLock(NamedTuple):
    """The strongest tone of a window, at its middle sample."""

    frequency: float
    rocof: float
    magnitude: float


def whole_cycles(cycles: int, period: float) -> Floats:
    """A rectangle of exactly that many cycles: its end samples count in part."""
    reach = cycles * period / 2
    half = math.ceil(reach - 0.5)
    window = np.ones(2 * half + 1)
    window[0] = window[-1] = reach + 0.5 - half
    return window


@lru_cache(8)
def taper(length: int, power: int = 1) -> Floats:
    """A Hann window that is not zero at its ends, raised to a power."""
    return np.asarray(np.hanning(length + 2)[1:-1] ** power)


def find_lock(samples: Floats, rate: float, nominal: float) -> FrequencyLock:
    """The strongest tone under twice the nominal frequency; NaN if there is none.

    Where the fit does not settle, as across a deep dip, the spectrum's peak has to do.
    """
    frequency = _peak(samples, rate, 2 * nominal)
    rough = FrequencyLock(frequency, math.nan, math.nan)
    for move in range(_MOST_MOVES):
        if not _FEWEST_CYCLES * rate / len(samples) < frequency < 0.4 * rate:
            break
        lock = _moved(samples, rate, frequency)
        if abs(lock.frequency - frequency) < _SETTLED:
            return lock
        frequency = lock.frequency
        rough = rough if move else rough._replace(magnitude=lock.magnitude)
    return rough


def _peak(samples: Floats, rate: float, highest: float) -> float:
    # Sums of a few samples shift no frequency, and spare most of the work at high rates.
    group = max(1, int(rate / highest / _SEARCH_SAMPLES_PER_CYCLE))
    count = len(samples) // group
    padded = np.zeros(4 << count.bit_length())
    _tapered_sums(samples, group, taper(count, 2), padded)
    spacing = rate / group / len(padded)
    return spacing * _highest_bin(np.fft.rfft(padded), int(highest / spacing))


@kernel
def _tapered_sums(samples: Floats, group: int, window: Floats, sums: Floats) -> None:
    total = 0.0
    for n in range(len(window)):
        for sample in samples[n * group : (n + 1) * group]:
            sums[n] += sample
        total += sums[n]
    for n in range(len(window)):
        sums[n] = (sums[n] - total / len(window)) * window[n]


@kernel
def _highest_bin(spectrum: Complexes, end: int) -> float:
    """With the fraction that a parabola through the logarithms gives."""
    power = spectrum[: end + 1].real ** 2 + spectrum[: end + 1].imag ** 2
    top = 1 + np.argmax(power[1:-1])
    below, peak, above = np.log(power[top - 1]), np.log(power[top]), np.log(power[top + 1])
    return float(top + (above - below) / (4 * peak - 2 * below - 2 * above))


def _moved(samples: Floats, rate: float, frequency: float) -> FrequencyLock:
    length, period = len(samples), rate / frequency
    cycles = length / period
    orders = 1 if cycles > _TAPER_PARTS_CYCLES else orders_within(period, length)
    window, terms = (taper(length, 2), 2) if cycles > 4 else (np.ones(length), 1)
    comb = fit_comb(samples[None], window, period, orders, terms)
    series, half_span = np.concatenate((comb.tones[0, 1:2], comb.bend[0])), length // 2 / rate
    _, moved, rocof = ls.phasor_at(series, math.tau * frequency * half_span, 0.0, half_span)
    return FrequencyLock(moved, rocof if terms > 1 else math.nan, float(abs(series[0])))


def element_means(
    values: Floats, first: float, last: float, xs: ChannelSums, ys: ChannelSums, levels: Floats
) -> Floats:
    """`cycle_means`, where x and y are sums of channels."""
    if xs.weights.shape[1] == ys.weights.shape[1] == 1:  # These need no copy of the samples.
        x, y = xs.weights[:, 0], ys.weights[:, 0]
        pairs = np.hstack([xs.channels, ys.channels])
        return np.asarray(cycle_means(values, first, last, pairs, levels) * [x * y, x * x, y * y])
    values, levels = (
        np.hstack([xs.of(a, a.ndim - 1), ys.of(a, a.ndim - 1)]) for a in (values, levels)
    )
    pairs = np.ascontiguousarray(np.arange(len(levels)).reshape(2, -1).T)
    return cycle_means(values, first, last, pairs, levels)


@kernel
def cycle_means(values: Floats, first: float, last: float, pairs: Ints, levels: Floats) -> Floats:
    """(3, pairs): the means of x y, x² and y² from row `first` to row `last`, both fractional.

    x and y are each pair's columns of (samples, channels), less their `levels`. The products are
    joined by straight lines, which leaves an error of 1e-8 at 400 samples a cycle.
    """
    means, rows = np.zeros((3, len(pairs))), values[math.floor(first) : math.ceil(last) + 1]
    for start in range(0, len(rows), _CACHED_ROWS):
        _add_products(rows[start : start + _CACHED_ROWS], pairs, levels, 1.0, means)
    for n in (0, 1, len(rows) - 2, len(rows) - 1):
        row = math.floor(first) + n
        outside = _beyond(first - row) + _beyond(row - last)
        _add_products(rows[n : n + 1], pairs, levels, -outside, means)
    return means / (last - first)


@kernel
def _add_products(rows: Floats, pairs: Ints, levels: Floats, weight: float, sums: Floats) -> None:
    for pair in range(len(pairs)):
        one, other = pairs[pair, 0], pairs[pair, 1]
        xs, ys, x0, y0 = rows[:, one], rows[:, other], levels[one], levels[other]
        xy = xx = yy = 0.0
        for n in range(len(rows)):
            x, y = xs[n] - x0, ys[n] - y0
            xy, xx, yy = xy + x * y, xx + x * x, yy + y * y
        sums[0, pair] += weight * xy
        sums[1, pair] += weight * xx
        sums[2, pair] += weight * yy


@kernel
def _beyond(distance: float) -> float:
    """The share of a sample's triangle that lies outside, when the sample is so far outside."""
    inside = max(0.0, 1 - abs(distance)) ** 2 / 2
    return 1 - inside if distance > 0 else inside
