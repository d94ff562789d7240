"""What successive windows of one channel show of a pursuit's errors, and no one window can.

That is a lasting bias under the noise, a step, and in a short window a beat with another tone.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from flowblocks.dsp.arrays import Bools, Complexes, Floats, Ints
from flowblocks.dsp.compiled import kernel, subroutine
from flowblocks.dsp.estimates import Estimates
from flowblocks.dsp.least_squares import scaled_times
from flowblocks.dsp.pursuit.atoms import Atoms

SIGNIFICANT, SIGNIFICANT_AT_FIRST = 12.0, 4.0
"""One window shows a bias if |d|^2 is this many times N: once B is known, and before that."""
_SPAN = 1.2
"""Of the low-pass filter, in windows. Its first null then lies on the noise in d."""
_SWING, _SWING_BINS = 2.0, 0.4
"""B is made up for what that filter takes from a swing of so many Hz, or at most DFT bins."""
_WINDOWS = 16
"""B is a mean over about this many windows that do not overlap."""
_HIGH_PASS, _HIGH_PASS_HOP = np.array([1.0, -4.0, 6.0, -4.0, 1.0]), 0.28
"""Its taps, and their least spacing in windows, which puts its peak on the noise in d."""
_LEAST_OVERLAP = 1.5
"""With less, modulation would pass the high-pass filter."""
_NOISE_READINGS = 64

_GROWTH = 3.0
"""Times the highest earlier power. Noise, steady tones and modulation stay under that."""
_LEAST_STEP = 0.002
"""Of the phasor. What is less is left to the fit of higher order."""
_STEP_REACH = 0.75
"""Of the frequency: a step's atoms lie so near. Lower ones are a wandering offset."""
_PROBED_SHARE = 0.4
"""Of the power that a step leaves, the probes hold about so much."""

_LASTING = 3
"""A step spoils two mismatches, so this many in a row show a lasting change."""
_FEWEST, _READINGS = 4, 32
_LOST = 0.03
"""A phasor with this relative uncertainty has no bearing on the next."""
_JITTER_GAIN = 70
"""1 + 16 + 36 + 16 + 1: the power of a fourth difference of independent errors."""
_MAX_EXCESS = 16.0
"""Jitter that shows more times the mismatch's noise power is modulation, reported too seldom."""
OUTLIER = 20.0
"""Times the median. Noise passes that in at most one reading of 400."""


class Recent:
    """Puts the last `count` rows before each call's own. They are NaN at the start."""

    def __init__(self, count: int, *shape: int) -> None:
        self._rows = np.full((count, *shape), np.nan)

    def __call__(self, rows: NDArray[Any]) -> NDArray[Any]:
        joined = np.concatenate([self._rows, rows])
        self._rows = joined[len(rows) :].copy()
        return joined

    def delayed(self, rows: NDArray[Any], stride: int = 1) -> list[NDArray[Any]]:
        """The rows delayed by `count`, by `stride` less, and so on down to no delay."""
        joined = self(rows)
        return [joined[at : at + len(rows)] for at in range(0, len(self._rows) + 1, stride)]


class Scatter:
    """The mean of each column's `kept` latest readings, taken from every `stride`-th row.

    Outliers are left out, unless the last `lasting` readings all are: the least of those then
    stands for the mean.
    """

    def __init__(self, columns: int, kept: int, stride: int, lasting: int) -> None:
        self._stride, self._lasting = stride, lasting
        self._kept, self._latest = np.zeros((columns, kept)), np.zeros(columns)
        self._tally = np.zeros((columns, 2), np.int64)

    def __call__(self, readings: Floats, gaps: Bools) -> tuple[Floats, Floats]:
        """The means, and the readings so far. NaN is no reading, and a gap wipes them all."""
        means, counts = np.empty((2, *readings.shape))
        state = self._kept, self._tally, self._latest
        _follow(readings, gaps, self._stride, self._lasting, *state, means, counts)
        return means, counts


@subroutine
def _median(values: Floats) -> float:
    """The upper one, of an even count."""
    median = 0.0
    for value in values:
        below = 0
        for n in range(len(values)):
            below += values[n] < value
        if 2 * below <= len(values):
            median = max(median, value)
    return median


@subroutine
def _mean(ring: Floats, count: int, lasting: int) -> float:
    values = ring[:count]
    limit, total, used = OUTLIER * _median(values), 0.0, 0
    for value in values:
        total += value * (value <= limit)
        used += value <= limit
    least = math.inf
    for back in range(1, min(count, lasting) + 1):
        least = min(least, ring[(count - back) % len(ring)])
    return least if least > limit else total / used


@kernel
def _follow(
    readings: Floats,
    gaps: Bools,
    stride: int,
    lasting: int,
    rings: Floats,
    tally: Ints,
    latest: Floats,
    means: Floats,
    counts: Floats,
) -> None:
    """`tally` has each column's rows and readings since the last gap."""
    for row in range(len(readings)):
        for column in range(len(rings)):
            seen, count = tally[column, 0], tally[column, 1]
            if gaps[row]:
                seen, count, latest[column] = -1, 0, 0.0
            elif seen % stride == 0 and math.isfinite(readings[row, column]):
                rings[column, count % rings.shape[1]] = readings[row, column]
                count += 1
                latest[column] = _mean(rings[column], count, lasting)
            tally[column, 0], tally[column, 1] = seen + 1, count
            means[row, column], counts[row, column] = latest[column], count


class Differences(NamedTuple):
    """One row a window, and a column each for phasor, frequency and ROCOF."""

    values: Complexes  # d, the phasor's being turned back by the phasor's angle
    variances: Floats  # in white noise of unit power
    folded: Floats  # the noise power that a projection folds in, which no two windows share
    support: Floats  # the sum of the atoms' `omega`, which shows when other atoms are chosen


class Bias:
    """The bias, from the difference d to a fit of higher Taylor order.

    d is the bias plus noise of variance N. In one window that noise may hide a bias which is larger
    than the result's own noise. But the bias moves no faster than the fundamental's modulation,
    while the noise lies a DFT bin or more away. So where windows overlap, a low-pass filter over
    successive d keeps the bias and only a share rho of N:

        B = mean |slow d|^2 - rho N        E[bias^2 | d] = w^2 |d|^2 + w N,  with w = B / (B + N)

    A high-pass filter keeps noise alone, from closer to the fundamental than any probe lies.
    """

    def __init__(self, atoms: Atoms, weights: Floats, overlap: float) -> None:
        hop, self._overlap = (atoms.length - 1) / overlap, max(1.0, overlap)
        taps = np.hanning(2 * int(_SPAN * overlap / 2) + 3)[1:-1]
        self._taps, self._lag = taps / taps.sum(), math.ceil(_HIGH_PASS_HOP * overlap)
        filters = _noise_filters(atoms, weights)
        self._slow_gains = _gains(self._taps, hop, filters)
        self._fast_gain = _gains(_HIGH_PASS, hop * self._lag, filters)[0]
        turn = math.tau * min(_SWING * hop / atoms.sample_rate, _SWING_BINS / overlap)
        self._swing_gain = abs(self._taps @ np.exp(1j * turn * np.arange(len(taps)))) ** 2
        self._slow, self._fast = Recent(len(taps) - 1, 2, 3), Recent(4 * self._lag, 2)
        self._support, self._sums = Recent(1), np.zeros(4)
        self._scatter = Scatter(1, _NOISE_READINGS, self._lag, _NOISE_READINGS)

    def noise_power(self, further: Complexes, d: Differences, gaps: Bools) -> Floats:
        """From what the further orders add to the phasor: its d, less the pursuit's own misfit."""
        if self._overlap < _LEAST_OVERLAP:
            return np.zeros(len(gaps))
        own = np.stack([further, d.variances[:, 0]], axis=1)
        earlier, unshared = self._fast.delayed(own, self._lag), np.sum(_HIGH_PASS**2)
        fast = _filtered(_HIGH_PASS, earlier)[:, 0]
        variance = _filtered(_HIGH_PASS**2 / unshared, earlier)[:, 1].real
        power = self._scatter((np.abs(fast) ** 2 / variance)[:, None], gaps)[0][:, 0]
        return np.asarray(d.folded + (power - unshared * d.folded) / self._fast_gain)

    def squared(self, d: Differences, noise: Floats) -> Floats:
        """The expected square of the bias, given the noise power. With no variance, it is |d|^2."""
        squares, own = np.abs(d.values) ** 2, noise[:, None] * d.variances
        clipped = d.values / np.sqrt(np.maximum(squares / (SIGNIFICANT * own), 1))
        weighted = np.stack([clipped, np.ones_like(own)], 1) / d.variances[:, None]
        total, weight = _filtered(self._taps, self._slow.delayed(weighted)).swapaxes(0, 1)
        usual = noise[:, None] / weight.real
        # A window with other atoms than the last has other noise in its d.
        changed = np.abs(np.diff(self._support(d.support))) > math.pi
        unshared = np.clip(d.folded / noise, changed, 1)
        passed = self._slow_gains + unshared[:, None] * (self._taps @ self._taps - self._slow_gains)
        ratios = np.minimum(np.abs(total / weight) ** 2 / usual, SIGNIFICANT) - passed
        lasting = np.empty_like(ratios)
        _running_mean(ratios, np.isnan(noise), self._slow_gains, self._overlap, self._sums, lasting)
        least = np.where(np.isnan(lasting), SIGNIFICANT_AT_FIRST, SIGNIFICANT)
        lasting *= np.fmin(usual, own) / self._swing_gain
        share = lasting / (lasting + own)
        expected = np.nan_to_num(share * (share * squares + own))
        return np.where(squares <= least * own, expected, squares)


def _filtered(taps: Floats, delayed: list[Complexes]) -> Complexes:
    """Tap by tap, so that a row is rounded alike however many others there are."""
    return np.asarray(sum(map(np.multiply, taps, delayed)))


def _noise_filters(atoms: Atoms, weights: Floats) -> Complexes:
    """(3, samples): about what each d takes of the noise, with the fundamental shifted to DC.

    For phasor and ROCOF that is the next even Taylor term, and for frequency the next odd one, as
    far as it is orthogonal to the lower ones, to DC, the image and a comb's harmonics.
    """
    times, order = scaled_times(atoms.length), max(atoms.fitted_order, 1)
    multiples = np.array([-1, 0, *range(2, atoms.comb_size + 1)])
    tones = np.exp(1j * atoms.omega(atoms.nominal) * np.outer(times, multiples - 1))
    columns = np.hstack([tones, tones * times[:, None], np.vander(times, order + 3, True)])
    even, odd = (-2, -1) if order % 2 else (-1, -2)
    return np.asarray(weights * np.linalg.qr(weights[:, None] * columns).Q.T[[even, odd, even]])


def _gains(taps: Floats, hop: float, filters: Complexes) -> Floats:
    """For the power of white noise in each d, through taps that lie `hop` samples apart."""
    lags = (round(n * hop) for n in range(len(taps)))
    shifted = (filters[:, lag:] * filters[:, : -lag or None].conj() for lag in lags)
    shared = np.stack([np.sum(products.real, axis=1) for products in shifted], axis=1)
    products = np.convolve(taps, taps)[len(taps) - 1 :]
    return np.asarray(2 * (shared / shared[:, :1]) @ products - products[0])


@kernel
def _running_mean(
    ratios: Floats, gaps: Bools, spread: Floats, overlap: float, sums: Floats, means: Floats
) -> None:
    """Less its standard deviation, which is put down to chance; and NaN before the first ratio.

    `sums` holds the sum of each column and then the count, all fading. A gap wipes them.
    """
    for row in range(len(ratios)):
        if gaps[row]:
            sums[:] = 0.0
        elif not math.isnan(ratios[row, 0] + ratios[row, 1] + ratios[row, 2]):
            for column in range(4):
                sums[column] *= 1.0 - 1.0 / (_WINDOWS * overlap)
                sums[column] += ratios[row, column] if column < 3 else 1.0
        for column in range(3):
            mean = sums[column] / sums[3] - spread[column] * math.sqrt(overlap / sums[3])
            means[row, column] = 0.0 if mean < 0 else mean


class Onsets:
    """What a step adds. No atom is a step, so a window that holds one reads between two levels.

    The step leaves about a fifth of its size in the residual and in atoms beside the fundamental.
    That RMS, as far as it is new, is taken as a standard uncertainty: 2.5 of them are half the
    step. Steady tones can hide it there, so it is looked for in the probes too.
    """

    def __init__(self, overlap: float, atoms: Atoms) -> None:
        # The squared slope and curvature of Legendre polynomials of unit RMS, in Hz and Hz/s.
        self._gains = np.array([3 / atoms.half_span**2, 45 / atoms.half_span**4]) / math.tau**2
        self._hidden = max(atoms.fitted_order, 2) / 2  # A higher order takes up more of a step.
        self._span = math.ceil(overlap)
        self._recent = Recent(2 * self._span, 2)

    def variance(self, found: Estimates, probed: Floats) -> Floats:
        """For phasor, frequency and ROCOF. `probed` is the power that the probes hold."""
        near = np.abs(found.component_frequency / found.frequency[:, None] - 1) < _STEP_REACH
        left = found.residual**2 + np.nansum(np.abs(found.component_phasor) ** 2 * near, axis=1)
        power = np.stack([left, probed / _PROBED_SHARE], axis=1)
        least = (_LEAST_STEP * np.abs(found.phasor[:, None])) ** 2
        # The reports from two windows back to one, which a step in this window has not reached.
        earlier = sliding_window_view(self._recent(power), self._span + 1, axis=0)[: len(power)]
        before = np.fmax.reduce(earlier, axis=2)
        new = np.where(power > _GROWTH * before + least, power - before, 0).max(axis=1)
        # With no earlier reports, whatever both hold may be a step.
        suspect = np.where(power > least, power, 0).min(axis=1)
        step = np.where(2 * np.isfinite(earlier[:, 0]).sum(axis=1) > self._span, new, suspect)
        step *= self._hidden
        relative = step / np.abs(found.phasor) ** 2
        return np.column_stack([step, np.outer(relative, self._gains)])


class Disagreement(NamedTuple):
    """One row a window."""

    noise: Floats  # the power for each of phasor, frequency and ROCOF
    jump: Floats  # the square of this window's own mismatch if it stands out, in the phasor's unit
    early: Bools  # there are too few mismatches as yet


class Mismatch:
    """The noise that is really at work in a short window.

    A window of few cycles cannot tell an interharmonic, or noise near the fundamental, from the
    fundamental's own Taylor terms. But then reports a cycle or more apart, T, disagree. With z the
    phasor and g = z' / z, these are near zero for a true fundamental:

        mismatch = log(z[n] / z[n - 1]) - T (g[n] + g[n - 1]) / 2
        jitter = the fourth difference of log z

    The mismatch shows mostly the errors of g, and its imaginary part those of the frequency. The
    jitter shows those of the phasor.
    """

    def __init__(self, nominal: float, reporting_rate: float) -> None:
        self._lag = max(1, round(reporting_rate / nominal))
        self._interval = self._lag / reporting_rate
        self._recent = Recent(4 * self._lag, 2)
        self._scatter = Scatter(3, _READINGS, self._lag, _LASTING)

    def __call__(
        self, within: Floats, found: Estimates, growth: Complexes, variance: Floats
    ) -> Disagreement:
        """`variance` is that of the three and of the growth rate, in white noise of unit power."""
        relative = variance[:, 0] / np.abs(found.phasor) ** 2
        lost = relative * within > _LOST**2
        own = np.where(lost, np.nan, found.phasor), growth * self._interval
        earlier = self._recent.delayed(np.stack(own, axis=1), self._lag)
        phasors, advances = np.transpose(earlier, (2, 0, 1))
        turns = phasors[1:] / phasors[:-1]
        mismatch = np.log(turns[-1] * np.exp(-(advances[-1] + advances[-2]) / 2))
        bends = np.log(turns[1:] / turns[:-1])
        jitter = bends[0] - 2 * bends[1] + bends[2]
        readings = np.abs(np.stack([jitter, mismatch.imag, mismatch], axis=1)) ** 2
        powers, counts = self._scatter(readings, np.isnan(relative))
        jump = np.where(readings[:, 2] > OUTLIER * powers[:, 2], readings[:, 2], 0)
        jump *= np.abs(found.phasor) ** 2
        powers *= 1 + 2 / np.maximum(counts - 2, 1)  # As Student's t is wider than a normal.
        powers[:, 0] /= _JITTER_GAIN * relative
        powers[:, 1] /= relative + variance[:, 1] * (math.tau * self._interval) ** 2 / 2
        powers[:, 2] /= 2 * relative + variance[:, 3] * self._interval**2 / 2
        powers[:, 0] = np.clip(powers[:, 0], powers[:, 2], _MAX_EXCESS * powers[:, 2])
        return Disagreement(powers, jump, counts[:, 2] < _FEWEST)
