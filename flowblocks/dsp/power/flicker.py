"""The flickermeter of IEC 61000-4-15, and the severity of ten minutes or two hours of its output.

    Pinst = K · lowpass( (H(s) · (u² / mean u²))² )

H is a high-pass at 0.05 Hz, a sixth-order Butterworth low-pass at 35 Hz (42 Hz on a 60 Hz grid),
and the response of lamp and eye:

    k ω1 s / (s² + 2λs + ω1²) · (1 + s/ω2) / ((1 + s/ω3) (1 + s/ω4))

The last low-pass has a time constant of 0.3 s. K makes Pinst peak at 1 for a sine of 8.8 Hz that
changes a 230 V lamp's voltage by 0.25 %.

Severity is that of the time just past:

    Pst = sqrt(0.0314 P0.1 + 0.0525 P1s + 0.0657 P3s + 0.28 P10s + 0.08 P50s)
    Plt = cbrt(mean of twelve successive Pst³)

Px is the Pinst that is exceeded for x % of the time, and Pxs the mean of a few such about x.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowblocks.dsp.arrays import Complexes, Floats, Ints
from flowblocks.dsp.compiled import kernel

SETTLING_SECONDS = 3.0
"""Pinst is NaN for this long after the start, and after a gap."""

_LAMPS = {  # k, then λ and ω1 to ω4 in Hz
    230: (1.74802, 4.05981, 9.15494, 2.27979, 1.22535, 21.9),
    120: (1.6357, 4.167375, 9.077169, 2.939902, 1.394468, 17.31512),
}
_CUTOFFS = {50: 35.0, 60: 42.0}
_WORKING_RATE = 3200.0
_BIAS_SECONDS, _LEVEL_SECONDS, _SMOOTHING_SECONDS = 0.3, 27.3, 0.3
# While it settles, each stage waits for those before it.
_LEVEL_FROM, _FILTER_FROM, _SMOOTHING_FROM = 0.25, 0.5, 2.0
_SECTIONS = 6
PST_SECONDS = 600
PLT_PERIODS = 12

_TERMS = {
    (0.1,): 0.0314,
    (0.7, 1, 1.5): 0.0525,
    (2.2, 3, 4): 0.0657,
    (6, 8, 10, 13, 17): 0.28,
    (30, 50, 80): 0.08,
}
_SHARES = np.array([percent / 100 for percents in _TERMS for percent in percents])
_WEIGHTS = np.array([weight / len(each) for each, weight in _TERMS.items() for _ in each])
_CLASSIFIED_A_SECOND = 400
"""With fewer, the 0.6 s that decide P0.1 hold too few values where Pinst falls steeply."""
_CLASSES, _LEAST, _MOST = 4096, 1e-6, 1e7
_WIDTH = math.log(_MOST / _LEAST) / _CLASSES
"""Classes are 0.7 % wide, which moves Pst by under 0.2 %. One more holds the missing values."""


class _Analogue(NamedTuple):
    zeros: Complexes
    poles: Complexes
    """In pairs, each real or conjugate."""
    gain: float

    def magnitude(self, frequency: float) -> float:
        s = 1j * math.tau * frequency
        return float(self.gain * abs(np.prod(s - self.zeros) / np.prod(s - self.poles)))


def _weighting(nominal: int, lamp: int) -> _Analogue:
    k, (damping, w1, w2, w3, w4) = _LAMPS[lamp][0], math.tau * np.array(_LAMPS[lamp][1:])
    cutoff = math.tau * _CUTOFFS[nominal]
    butterworth = cutoff * np.exp(1j * np.pi * np.array([7, -7, 9, -9, 11, -11]) / 12)
    poles = np.array([*np.roots([1, 2 * damping, w1**2]), -w3, -w4, *butterworth, -math.tau * 0.05])
    return _Analogue(np.array([0, -w2, 0], complex), poles, k * w1 * w3 * w4 / w2 * cutoff**6)


def _sections(analogue: _Analogue, rate: float, group: int) -> Floats:
    """Rows of b0, b1, b2, a1, a2, with each pole and zero at z = exp(s / rate).

    That mapping lifts the gain by (ω / rate)² / 24 for each pole without a zero, and the mean of
    a group of samples lowers it by as much. Three taps undo the rest, even at 400 samples/s.
    """
    zeros, poles = np.exp(analogue.zeros / rate), np.exp(analogue.poles / rate)
    side = (len(poles) - len(zeros) - 1 + group**-2) / 24
    tops: list[Any] = [np.poly(zeros[:2]), [side, 1 - 2 * side, side], *[[1, 0, 0]] * 3, [1, -1, 0]]
    bottoms = [np.poly(pair) for pair in np.append(poles, 0).reshape(_SECTIONS, 2)]
    rows = np.array([[*top, *bottom[1:]] for top, bottom in zip(tops, bottoms, strict=True)]).real
    delays = np.exp(-1j * math.tau * 8.8 / rate * np.arange(3))
    gain = abs(np.prod(rows[:, :3] @ delays / (1 + rows[:, 3:] @ delays[1:])))
    rows[0, :3] *= analogue.magnitude(8.8) / gain
    return np.ascontiguousarray(rows)


class Flickermeter:
    """One channel. It gives one value of Pinst for each `group` samples."""

    def __init__(self, sample_rate: float, nominal: int, lamp: int) -> None:
        self.group = max(1, int(sample_rate / _WORKING_RATE))
        self.rate = sample_rate / self.group
        ripple = 1 / math.hypot(1, math.tau * 2 * 8.8 * _SMOOTHING_SECONDS)
        threshold = 0.0025 * _weighting(50, 230).magnitude(8.8)
        self._sections = _sections(_weighting(nominal, lamp), self.rate, self.group)
        self._sections[0, :3] *= math.sqrt(2 / (1 + ripple)) / threshold
        self._state, self._memory = np.zeros(4), np.zeros((_SECTIONS, 2))

    def __call__(self, samples: Floats) -> Floats:
        """Pinst for the next samples, which are a whole number of groups."""
        out = np.empty(len(samples) // self.group)
        _sense(samples, self.group, self.rate, self._sections, self._state, self._memory, out)
        return out


@kernel
def _moments(samples: Floats, bias: float) -> tuple[float, float]:
    total = squares = 0.0
    for n in range(len(samples)):
        total += samples[n] - bias
        squares += (samples[n] - bias) ** 2
    return total / len(samples), squares / len(samples)


@kernel
def _sense(
    samples: Floats,
    group: int,
    rate: float,
    sections: Floats,
    state: Floats,
    memory: Floats,
    out: Floats,
) -> None:
    count, bias, level, smooth = state[0], state[1], state[2], state[3]
    smoothing = -math.expm1(-1 / (_SMOOTHING_SECONDS * rate))
    for n in range(len(out)):
        if group == 1:
            mean = samples[n] - bias
            square = mean * mean
        else:
            mean, square = _moments(samples[n * group : (n + 1) * group], bias)
        out[n] = math.nan
        if not math.isfinite(square) or (level == 0 and count > _FILTER_FROM * rate):
            count = bias = level = smooth = 0.0
            memory[:] = 0.0
            continue
        # Each average is a plain mean until it has lasted its time constant.
        count += 1
        bias += mean / min(count, _BIAS_SECONDS * rate)
        if count >= _LEVEL_FROM * rate + 1:
            level += (square - level) / min(count - _LEVEL_FROM * rate, _LEVEL_SECONDS * rate)
        if count <= _FILTER_FROM * rate:
            continue
        value = square / level - 1
        for s in range(_SECTIONS):
            result = sections[s, 0] * value + memory[s, 0]
            memory[s, 0] = sections[s, 1] * value - sections[s, 3] * result + memory[s, 1]
            memory[s, 1] = sections[s, 2] * value - sections[s, 4] * result
            value = result
        if count > _SMOOTHING_FROM * rate:
            smooth += smoothing * (value * value - smooth)
        if count > SETTLING_SECONDS * rate:
            out[n] = smooth
    state[0], state[1], state[2], state[3] = count, bias, level, smooth


class FlickerSeverity:
    """One channel, whose Pinst comes at `rate` and is reported on each second."""

    def __init__(self, rate: float) -> None:
        self._stride = max(1, round(rate / _CLASSIFIED_A_SECOND))
        self._ring = np.full(round(PST_SECONDS * rate / self._stride), _CLASSES, np.uint16)
        self._counts = np.bincount(self._ring)
        self._taken = 0
        self._earlier = np.full((PLT_PERIODS - 1) * PST_SECONDS, np.nan)

    def __call__(self, pinst: Floats, ends: Ints) -> tuple[Floats, Floats]:
        """For seconds that end at these positions in `pinst`: the highest Pinst, Pst and Plt, and
        the greater share that is missing from the second and from the ten minutes."""
        out = np.full((len(ends), 4), np.nan)
        _classify(pinst, ends, self._taken, self._stride, self._ring, self._counts, out)
        self._taken += len(pinst)
        pst = np.concatenate([self._earlier, out[:, 1]])
        self._earlier = pst[len(ends) :]
        periods = np.arange(len(ends))[:, None] + PST_SECONDS * np.arange(PLT_PERIODS)
        out[:, 2] = np.cbrt((pst[periods] ** 3).mean(axis=1))
        return out[:, :3], out[:, 3]


@kernel
def _pst(counts: Ints, total: int) -> float:
    squared, above, level = 0.0, 0, _CLASSES
    for term in range(len(_SHARES)):
        while above < _SHARES[term] * total:
            level -= 1
            above += counts[level]
        squared += _WEIGHTS[term] * _LEAST * math.exp((level + 0.5) * _WIDTH)
    return math.sqrt(squared)


@kernel
def _classify(
    pinst: Floats,
    ends: Ints,
    taken: int,
    stride: int,
    ring: NDArray[np.uint16],
    counts: Ints,
    out: Floats,
) -> None:
    first = 0
    for row in range(len(ends)):
        highest, missing = 0.0, 0
        for n in range(first, ends[row]):
            missing += math.isnan(pinst[n])
            highest = pinst[n] if pinst[n] > highest else highest
        for n in range(first + -(taken + first) % stride, ends[row], stride):
            level = _CLASSES
            if not math.isnan(pinst[n]):
                level = min(int(math.log(max(pinst[n] / _LEAST, 1.0)) / _WIDTH), _CLASSES - 1)
            slot = (taken + n) // stride % len(ring)
            counts[ring[slot]] -= 1
            counts[level] += 1
            ring[slot] = level
        count, first = ends[row] - first, ends[row]
        out[row, 3] = missing / count if count else 1.0
        if missing < count:
            out[row, 0] = highest
        known = len(ring) - counts[_CLASSES]
        # A filter before this one may have cost a recording of ten minutes its very ends.
        if (taken + first) / stride > len(ring) * (1 - 0.1 / PST_SECONDS) and known:
            out[row, 1] = _pst(counts, known)
            out[row, 3] = max(out[row, 3], counts[_CLASSES] / len(ring))
