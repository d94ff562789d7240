"""The RMS of one cycle, refreshed each half cycle: Urms(1/2) of IEC 61000-4-30.

    U = sqrt( (1/T) ∫ (x - bias)² dt ),  over the period T up to a zero crossing of the fundamental

Each channel follows its own crossings. They are found from the fundamental's phase in the window,
so harmonics and noise add none, and through a change or an outage they go on at the last period.
Positions are in samples, and sample n stands for the time from n - 1/2 to n + 1/2.
"""

import math

import numpy as np

from flowblocks.dsp.arrays import Bools, Floats
from flowblocks.dsp.compiled import kernel

MIN_SAMPLES_PER_CYCLE = 6
LOOK_AHEAD_CYCLES = 3
"""The first period is found from this much signal."""

_SEGMENTS = 8
_TURNS = np.exp(-2j * np.pi * (np.arange(_SEGMENTS) + 0.5) / _SEGMENTS)
_RANGE = 0.2
"""The period is followed this far either side of nominal."""
_FAR = 0.15
"""Further than this from the nominal frequency, it may lose its way; see `retime`."""
_STEADY_RMS = 0.03
_STEADY_PERIOD = 0.005
_BIAS_WEIGHT = 0.02
_LASTING_WINDOWS = 3
"""A new mean that this many share is a bias. A dip of half a cycle gives two the same mean."""
_CROSSINGS = 8
# The places in a channel's state. _END is the next window's, and its crossings begin at _SEEN.
_END, _PERIOD, _BIAS, _LAST_RMS, _LAST_MEAN, _LASTED, _SEEN = range(7)


class HalfCycleRms:
    """One channel. `cycle` is the nominal period in samples."""

    def __init__(self, cycle: float) -> None:
        self._cycle = cycle
        self._state = np.full(_SEEN + _CROSSINGS, np.nan)

    def measure(self, samples: Floats, start: int, until: float) -> tuple[Floats, Floats, Bools]:
        """The windows not yet given that end by position `until`.

        Gives their ends, their RMS, and whether the fundamental makes up most of each.
        `samples` begin at number `start`, and reach back two cycles before the last `until`.
        """
        state = self._state
        if math.isnan(state[_END]):
            _acquire(samples, self._cycle, state)
            state[_END] += start
        most = int(max(0.0, until - state[_END]) / self._cycle * 4 / (1 - _RANGE)) + 2
        (ends, rms), is_mains = np.empty((2, most)), np.empty(most, bool)
        count = _follow(samples, start, until, self._cycle, state, ends, rms, is_mains)
        return ends[:count], rms[:count], is_mains[:count]


@kernel
def _window(samples: Floats, end: float, period: float, bias: float) -> tuple[float, float, float]:
    """Mean and RMS about the bias, and how far past a zero crossing the window ends.

    That is in cycles, and NaN unless the fundamental makes up most of the window.
    """
    total = squares = 0.0
    tone = 0j
    left = max(end - period + 0.5, 0.0)
    for segment in range(_SEGMENTS):
        right = min(end + 0.5 - period * (_SEGMENTS - 1 - segment) / _SEGMENTS, len(samples) - 1e-9)
        first, last = int(left), int(right)
        head, tail = samples[first] - bias, samples[last] - bias
        part = tail * (right - last) - head * (left - first)
        squares += tail * tail * (right - last) - head * head * (left - first)
        whole = samples[first:last]
        for n in range(len(whole)):
            value = whole[n] - bias
            part += value
            squares += value * value
        total += part
        tone += part * _TURNS[segment]
        left = right
    late = math.nan
    if 4 * (tone.real**2 + tone.imag**2) > squares * period:
        late = -math.atan(tone.real / tone.imag) / math.tau
    return total / period, math.sqrt(abs(squares) / period), late


@kernel
def _evident_bias(samples: Floats, end: float, period: float) -> float:
    """A window's mean if no change of the voltage could give it one so large, or else 0.

    It is NaN in a gap.
    """
    mean = _window(samples, end, period, 0.0)[0]
    return 0.0 if abs(mean) <= _window(samples, end, period, mean)[1] else mean


@kernel
def _track_bias(mean: float, level: float, steady: bool, state: Floats) -> None:
    """Follow a drift slowly, and a jump, as when a board's input comes on, once it has lasted."""
    whole = state[_BIAS] + mean
    same = abs(whole - state[_LAST_MEAN]) <= _STEADY_RMS * level
    away = abs(mean) > _STEADY_RMS * level
    state[_LAST_MEAN], state[_LASTED] = whole, (state[_LASTED] + 1 if same else 1) if away else 0
    if state[_LASTED] >= _LASTING_WINDOWS:
        state[_BIAS] = whole
    elif steady:
        state[_BIAS] += _BIAS_WEIGHT * mean


@kernel
def _acquire(samples: Floats, cycle: float, state: Floats) -> None:
    """Find the bias, the period and the first crossing that has a whole cycle before it."""
    period, steady = cycle, False
    for _ in range(5):
        if 2 * period > len(samples):
            break
        mean = _window(samples, period - 0.5, period, 0.0)[0]
        _, rms, late = _window(samples, period - 0.5, period, mean)
        drift, later_rms, later = _window(samples, 2 * period - 0.5, period, mean)
        steady = abs(later_rms - rms) + abs(drift) <= 2 * _STEADY_RMS * rms
        if math.isnan(later - late):
            break
        slip = (later - late + 0.25) % 0.5 - 0.25
        period = min(max(period / (1 + slip), (1 - _RANGE) * cycle), (1 + _RANGE) * cycle)
    period = period if steady else cycle
    bias = late = rms = math.nan
    if period <= len(samples):
        mean = _window(samples, period - 0.5, period, 0.0)[0]
        _, rms, late = _window(samples, period - 0.5, period, mean)
        bias = mean if steady else _evident_bias(samples, period - 0.5, period)
    wait = 0.0 if math.isnan(late) else -late % 0.5
    state[_END], state[_PERIOD] = (1 + wait) * period - 0.5, period
    state[_BIAS], state[_LAST_RMS] = bias, rms


@kernel
def _steady_period(crossings: Floats) -> float:
    """The mean period among the latest crossings, or NaN if a change has disturbed them."""
    period = (crossings[-1] + crossings[-2] - crossings[1] - crossings[0]) / (len(crossings) - 2)
    for n in range(2, len(crossings)):
        if not abs(crossings[n] - crossings[n - 2] - period) < _STEADY_PERIOD / 2 * period:
            return math.nan
    return float(period)


@kernel
def _follow(
    samples: Floats,
    start: int,
    until: float,
    cycle: float,
    state: Floats,
    ends: Floats,
    rms: Floats,
    is_mains: Bools,
) -> int:
    crossings, count = state[_SEEN:], 0
    while state[_END] <= until:
        end, period = state[_END], state[_PERIOD]
        if math.isnan(state[_BIAS]):
            state[_BIAS] = _evident_bias(samples, end - start, period)
        mean, level, late = _window(samples, end - start, period, state[_BIAS])
        ends[count], rms[count], is_mains[count] = end, level, not math.isnan(late)
        count += 1
        # A window that holds a change has a false phase and a false mean.
        steady = abs(level - state[_LAST_RMS]) <= _STEADY_RMS * state[_LAST_RMS]
        state[_LAST_RMS] = level
        for n in range(_CROSSINGS - 1):
            crossings[n] = crossings[n + 1]
        crossings[-1] = end - late * period
        found = _steady_period(crossings)
        if abs(found - cycle) <= _RANGE * cycle:
            state[_PERIOD] = found
        _track_bias(mean, level, steady, state)
        crossing = crossings[-1] if steady and not math.isnan(late) else end
        state[_END] = crossing + state[_PERIOD] / 2
    return count


@kernel
def _far_period(samples: Floats, cycle: float) -> tuple[float, float]:
    """The period and bias of a tone that is far from nominal; NaN unless the samples hold one.

    They come from its longest run of evenly spaced rising crossings.
    """
    stride = max(1, int(cycle / 16))
    mean = squares = 0.0
    count = len(samples) // stride
    for n in range(count):
        mean += samples[n * stride] / count
        squares += samples[n * stride] ** 2 / count
    low, armed = mean - 0.3 * math.sqrt(abs(squares - mean**2)), False
    last = spacing = first = end = span = math.nan
    periods = most = 0
    for n in range(stride, len(samples), stride):
        armed = armed or samples[n - stride] < low
        if armed and samples[n] > mean:
            crossing = n - stride * (samples[n] - mean) / (samples[n] - samples[n - stride])
            if not abs(crossing - last - spacing) < 0.05 * spacing:
                first, periods = last, 0
            armed, spacing, last, periods = False, crossing - last, crossing, periods + 1
            if periods > most:
                most, end, span = periods, last, last - first
    if most < 2 or abs(cycle * most / span - 1) < _FAR:
        return math.nan, math.nan
    return span / most, _window(samples, end, span, 0.0)[0]


@kernel
def retime(
    samples: Floats, edges: Floats, cycle: float, ends: Floats, rms: Floats, is_far: Bools
) -> None:
    """Where the frequency between two edges is far from nominal, measure `rms` over its period.

    Positions count from the first of the samples.
    """
    for row in range(len(is_far)):
        first, end = int(edges[row] + 0.5), int(edges[row + 1] + 0.5)
        period, bias = _far_period(samples[max(0, first - int(2 * cycle)) : end], cycle)
        is_far[row] = not math.isnan(period)
        for n in range(len(ends) * is_far[row]):
            if edges[row] < ends[n] <= edges[row + 1]:
                rms[n] = _window(samples, max(ends[n], period - 0.5), period, bias)[1]


@kernel
def summarise(ends: Floats, rms: Floats, edges: Floats, out: Floats) -> None:
    """Fill `out` with the quadratic mean, lowest and highest of the windows between edges."""
    n = 0
    for row in range(len(out)):
        first, squares, lowest, highest = n, 0.0, math.inf, 0.0
        while n < len(ends) and ends[n] <= edges[row + 1]:
            squares += rms[n] ** 2
            lowest, highest = min(lowest, rms[n]), max(highest, rms[n])
            n += 1
        if n == first or math.isnan(squares):
            out[row] = math.nan
        else:
            out[row, 0] = math.sqrt(squares / (n - first))
            out[row, 1], out[row, 2] = lowest, highest
