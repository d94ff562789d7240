"""Times the edges of pulses to a small part of a sample, and fits the sample clock to them."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowblocks.core.streams import Channel
from flowblocks.dsp.arrays import Floats, Ints
from flowblocks.dsp.compiled import kernel

from ..calibration.responses import Coupling

SMOOTHING = 2.0
"""Samples: the width of a Gaussian that removes a converter's ringing. It makes the slope at an
edge a Gaussian too, whose peak three samples then give exactly."""
_REACH = 10
_QUIET_SECONDS = 0.55
"""A leading edge follows at least this long a calm; the trailing edge of a pulse does not."""
_PROMINENCE = 3.0

_LAGS = np.arange(-_REACH, _REACH + 1.0)
_SLOPE_TAPS = _LAGS * np.exp(-0.5 * (_LAGS / SMOOTHING) ** 2)
_SLOPE_TAPS /= _SLOPE_TAPS @ _LAGS

PULSES_TO_LOCK = 3
MAX_RATE_ERROR = 0.01
_WANDER = 5e-6
"""How far a clock's rate may be from the one that was fitted before."""


class PulseEdge(NamedTuple):
    """One leading edge."""

    position: float
    """In samples."""
    known_at: int
    """The number of samples that it took to be sure of it."""
    blur: float
    """Standard error in samples that repeating it would not show: an edge that no filter has
    softened may lie anywhere between two samples."""


def smooth_slope(values: Floats) -> Floats:
    """The slope per sample, for all but `len(values) - len(result)` samples, half at each end."""
    if len(values) < len(_SLOPE_TAPS):
        return np.empty(0)
    return np.asarray(np.correlate(values, _SLOPE_TAPS, "valid"), np.float64)


def edge_delay(channel: Channel, sample_rate: float) -> float:
    """Samples by which `EdgeFinder` finds this channel's edges late."""
    # Coupling moves no edge as it turns a tone, but its droop tilts the smoothed slope.
    corner = sum(r.corner for r in channel.responses if isinstance(r, Coupling))
    tilt = math.tau * corner / sample_rate * SMOOTHING**2
    others = tuple(r for r in channel.responses if not isinstance(r, Coupling))
    rest = replace(channel, responses=others)
    step = 1e-4
    low, high = rest.gain_at(sample_rate * np.array([0.1, 0.1 + step]))
    return float(np.angle(low * high.conjugate())) / (math.tau * step) - tilt


class EdgeFinder:
    """Needs no threshold: an edge is a slope far steeper than any in the half second before."""

    def __init__(self, sample_rate: float, sign: int = 0) -> None:
        """`sign` is 1 for rising edges alone, -1 for falling ones, and 0 for either."""
        self._sign = sign
        self._guard = max(8, math.ceil(0.001 * sample_rate))
        self._quiet = max(2 * self._guard, round(_QUIET_SECONDS * sample_rate))
        self._values = np.full(2 * _REACH + 2 * self._guard, np.nan)
        self._slopes = np.full(2 * (self._quiet + self._guard), np.nan)
        self._filled = self._quiet + self._guard

    def feed(self, values: Floats, end: int) -> list[PulseEdge]:
        """Take the next samples, the last being number `end - 1`; NaN stands for a missing one."""
        recent = np.concatenate([self._values, values])
        self._values = recent[len(values) :]
        slopes = self._extended(smooth_slope(recent[2 * self._guard :]))
        peaks = _peaks(slopes, self._quiet, self._guard, self._sign)
        edges = []
        for peak in peaks.tolist():
            from_end = len(slopes) - peak + _REACH
            before, top, after = np.log(np.abs(slopes[peak - 1 : peak + 2]))
            position = end - from_end + (before - after) / (2 * (before - 2 * top + after))
            steps = np.abs(np.diff(recent[-from_end - 4 :][:9]))
            blur = math.sqrt(1 / 12) if steps.max() > 0.9 * steps.sum() else 0.0
            edges.append(
                PulseEdge(float(position), end - from_end + _REACH + self._guard + 1, blur)
            )
        return edges

    def _extended(self, new: Floats) -> Floats:
        """The new slopes after those that they are judged by, which are seldom moved."""
        kept = self._quiet + self._guard
        if self._filled + len(new) > len(self._slopes):
            old = self._slopes[self._filled - kept : self._filled]
            self._slopes, self._filled = np.concatenate([old, np.empty(kept + len(new))]), kept
        self._slopes[self._filled : self._filled + len(new)] = new
        self._filled += len(new)
        return self._slopes[self._filled - len(new) - kept : self._filled]


@kernel
def _peaks(slopes: Floats, quiet: int, guard: int, sign: int) -> Ints:
    found = np.empty(len(slopes) - quiet, np.int64)
    count = 0
    for n in range(quiet, len(slopes) - guard):
        steepest = slopes[n] * sign > 0 if sign else slopes[n] != 0
        steepest = steepest and abs(slopes[n - 1]) < abs(slopes[n]) >= abs(slopes[n + 1])
        if steepest and _follows_calm(slopes, n, quiet, guard, sign) and _is_step(slopes, n, guard):
            found[count] = n
            count += 1
    return found[:count]


@kernel
def _follows_calm(slopes: Floats, n: int, quiet: int, guard: int, sign: int) -> bool:
    limit = abs(slopes[n]) / _PROMINENCE
    for k in range(n - guard, n - quiet, -1):
        if not (slopes[k] * sign if sign else abs(slopes[k])) < limit:
            return False
    return True


@kernel
def _is_step(slopes: Floats, n: int, guard: int) -> bool:
    """Not the ringing about an edge, nor the end of a short pulse, nor one flank of a spike."""
    for k in range(n - guard, n + guard + 1):
        share = slopes[k] / slopes[n]
        may_end_here = k > n + 4 * SMOOTHING
        lowest = -2.0 if may_end_here else -1 / _PROMINENCE
        if not (lowest < share < 1 or (share == 1 and k >= n)):
            return False
    return bool(slopes[n - 1] * slopes[n] > 0 and slopes[n + 1] * slopes[n] > 0)


class PulseLine(NamedTuple):
    """Second `s` of a train begins at sample `position + (s - second) * period`."""

    second: int
    position: float
    period: float
    position_error: float
    """Standard errors, in samples."""
    period_error: float


class PulseTrain:
    """The latest pulses that lie on one line. Seconds count from the first of them."""

    def __init__(self, sample_rate: float, length: int) -> None:
        self.line: PulseLine | None = None
        self.begun = 0
        """How many trains there have been: a new one means that seconds count anew."""
        self._rate = sample_rate
        self._jitter = max(2.0, 40e-6 * sample_rate)
        self._pulses: deque[tuple[int, PulseEdge]] = deque(maxlen=length)
        self._strays: deque[PulseEdge] = deque(maxlen=PULSES_TO_LOCK)

    def add(self, edge: PulseEdge) -> float | None:
        """Take an edge. If it is a pulse, say by how many samples it missed its expected place."""
        if line := self.line:
            seconds = round((edge.position - line.position) / line.period)
            miss = edge.position - line.position - seconds * line.period
            if seconds > 0 and abs(miss) < self._jitter + _WANDER * seconds * self._rate:
                self._pulses.append((line.second + seconds, edge))
                self._strays.clear()
                self.line = self._fit()
                return miss
        self._strays.append(edge)
        periods = np.diff([stray.position for stray in self._strays])
        if len(self._strays) < PULSES_TO_LOCK or np.ptp(periods) > self._jitter:
            return None
        if abs(periods[0] / self._rate - 1) > MAX_RATE_ERROR:
            return None
        self._pulses.clear()
        self._pulses.extend(enumerate(self._strays))
        self._strays.clear()
        self.begun += 1
        self.line = self._fit()
        return 0.0

    def _fit(self) -> PulseLine:
        last, newest = self._pulses[-1]
        seconds = np.array([second - last for second, _ in self._pulses], float)
        offsets = np.array([edge.position - newest.position for _, edge in self._pulses])
        centred, count = seconds - seconds.mean(), len(seconds)
        spread = float(centred @ centred)
        period = float(centred @ offsets) / spread
        misses = offsets - offsets.mean() - period * centred
        blur = float(np.median([edge.blur for _, edge in self._pulses]))
        # Hard edges average out only if they fall at differing places between samples.
        bias = blur if np.ptp((offsets - round(period) * seconds).round()) < 1 else 0.0
        scatter = max(math.sqrt(misses @ misses / (count - 2)), blur)
        return PulseLine(
            last,
            newest.position + float(offsets.mean() - period * seconds.mean()),
            period,
            max(bias, scatter * math.sqrt(1 / count + seconds.mean() ** 2 / spread)),
            scatter / math.sqrt(spread),
        )
