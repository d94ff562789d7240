"""Tells pulses a second apart from clicks, and fits the sample clock to them."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from .edges import PulseEdge

PULSES_TO_LOCK = 3
MAX_RATE_ERROR = 0.01
_WANDER = 5e-6
"""How far a clock's rate may be from the one that was fitted before."""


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
