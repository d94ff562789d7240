"""The rate at which samples really come, by the computer's clock."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from flowblocks.dsp.arrays import Floats

_PARTS = 12
_FEWEST_IN_A_PART = 3
_POINTS = 500
"""Of arrivals that come closer than the whole time over this, only the promptest is kept."""
_FEWEST_SPARE = 3
"""Points beyond those that the lines take up, without which their scatter says little."""


class MeasuredRate(NamedTuple):
    """Samples a second, and the standard error of that."""

    value: float
    error: float


class ArrivalFit:
    """Fits a line to the times at which samples came.

    They can be late but never early, so it goes through the promptest of each part of the time.
    Stretches between which samples may be missing have lines of their own, with one slope.
    """

    def __init__(self, kept_seconds: float = math.inf) -> None:
        self._kept_seconds = kept_seconds
        self._points: deque[tuple[int, int, float]] = deque()
        """Stretch, count and time."""
        self._stretch = 0
        self._period = self._opened = 0.0
        """Seconds a sample by the last fit, and when the last point's first arrival came."""
        self._chosen: list[Floats] = []
        """(points, 2) of count and time for each stretch, from the last fit."""

    @property
    def seconds(self) -> float:
        """From the first arrival that is kept to the last."""
        return self._points[-1][2] - self._points[0][2] if self._points else 0.0

    def add(self, count: int, time: float) -> None:
        """So many samples had come by `time`."""
        points = self._points
        if self._period and len(points) > 1 and points[-2][0] == self._stretch:
            _, last_count, last_time = points[-1]
            if time - self._opened < self.seconds / _POINTS:
                if time - last_time < (count - last_count) * self._period:
                    points[-1] = self._stretch, count, time
                return
        points.append((self._stretch, count, time))
        self._opened = time
        while self.seconds > self._kept_seconds:
            points.popleft()

    def interrupt(self) -> None:
        """The next count may not follow on from the last."""
        self._stretch += 1

    def rate(self) -> MeasuredRate | None:
        """None while there is too little to go on."""
        if len(self._points) < 2 * _FEWEST_SPARE:
            return None
        points = np.array(self._points) - self._points[0]
        # The first arrival of a stretch may hold a backlog.
        stretches = [s[1:, 1:] for s in np.split(points, np.flatnonzero(np.diff(points[:, 0])) + 1)]
        each = _FEWEST_IN_A_PART if len(points) >= _PARTS * _FEWEST_IN_A_PART else 1
        stretches = [stretch for stretch in stretches if len(stretch) >= 2 * each]
        parts = [np.array_split(s, min(_PARTS, len(s) // each)) for s in stretches]
        spare = sum(map(len, parts)) - len(parts) - 1
        if spare < _FEWEST_SPARE:
            return None
        period, error = _slope(stretches, spare)
        for _ in range(3):
            self._chosen = [
                np.array([part[np.argmin(part[:, 1] - period * part[:, 0])] for part in some])
                for some in parts
            ]
            period, error = _slope(self._chosen, spare)
        self._period = period
        return MeasuredRate(1 / period, error / period**2) if period > 0 else None

    def drifts_from(self, rate: float) -> bool:
        """Whether the last fit's arrivals gain or lose on this rate all along, and not in steps."""
        counts, times = np.concatenate([np.diff(each, axis=0) for each in self._chosen]).T
        late = times - counts / rate
        mean = late.sum() / counts.sum()
        return bool(np.median(late / np.maximum(counts, 1)) / (mean or math.inf) > 0.6)


def _slope(stretches: list[Floats], spare: int) -> tuple[float, float]:
    """Seconds a sample by least squares, and the standard error of that."""
    counts, times = np.concatenate([each - each.mean(axis=0) for each in stretches]).T
    spread = float(counts @ counts) or math.inf
    period = float(counts @ times) / spread
    misses = times - period * counts
    return period, math.sqrt(misses @ misses / spare / spread)
