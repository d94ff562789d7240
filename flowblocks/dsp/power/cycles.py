"""Windows of whole cycles, and the search for the frequency that they are locked to.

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
from flowblocks.dsp.power.comb import fit_comb, orders_within
from flowblocks.dsp.power.wiring import ChannelSums

_MOST_MOVES = 8
_FEWEST_CYCLES = 1.1
_SETTLED = 1e-3
"""Hz. What a move this small leaves behind is far under a microhertz."""
_TAPER_PARTS_CYCLES = 8
"""Over fewer cycles than this, the taper alone does not keep the harmonics out."""
_SEARCH_SAMPLES_PER_CYCLE = 10
_CACHED_ROWS = 512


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
