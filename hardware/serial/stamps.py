"""Times samples by a column in which the sketch prints `micros()` or `millis()`."""

import math
from itertools import pairwise, product

import numpy as np

from flowblocks.dsp.arrays import Bools, Floats
from flowblocks.dsp.interpolation import from_uneven

from .protocol import COUNTER_RANGE, SampleRun

_TICKS_A_SECOND = (1.0, 1e3, 1e6)
_MARGIN = 5
"""Samples on either side of those that are interpolated, as the ends of a spline are poorer."""
_LONGEST_STEP = 2.5
"""Times the usual one. A longer is a gap."""
_LONGEST_PAUSE_SECONDS = 5
_COARSE = 0.05
"""Of a step. Stamps that are rounded more than this would add more jitter than they take out."""
_SMOOTHING = np.hanning(131)[1:-1] / np.hanning(131).sum()


def _steps(stamps: Floats) -> Floats:
    """From each to the next, across the wrap of a 32-bit counter."""
    steps = np.diff(stamps)
    return np.asarray(steps - COUNTER_RANGE * np.round(steps / COUNTER_RANGE))


def _usual_steps(stamps: Floats) -> Floats:
    """Those between stamps that were neither lost nor damaged."""
    steps = _steps(stamps)
    steps = steps[steps >= 0]
    return steps[steps <= _LONGEST_STEP * np.median(steps[steps > 0])] if steps.any() else steps[:0]


def rising_columns(values: Floats) -> list[int]:
    """Those of (samples, columns) that rise as a clock does, and not just by one a line."""
    found = []
    for number, column in enumerate(values.T):
        steps, known = _usual_steps(column), np.count_nonzero(~np.isnan(np.diff(column)))
        thirds = [part.sum() for part in np.array_split(steps, 3)]
        if len(steps) > 0.95 * known and min(thirds) > 0.7 * max(thirds) and (steps != 1).any():
            found.append(number)
    return found if len(found) < values.shape[1] else []


class SketchClock:
    """Resamples the other columns onto an even grid, by the times in one."""

    def __init__(
        self,
        column: int,
        columns: list[int],
        stamps: Floats,
        ticks: float,
        given_rate: float | None,
    ) -> None:
        """`columns` are all that rise. `stamps` are this one's first, of `ticks` to a second."""
        steps = _usual_steps(stamps)
        self.column, self._step = column, float(steps.mean())
        self.columns = columns
        self.loop_rate = ticks / self._step
        near = given_rate and abs(given_rate / self.loop_rate - 1) < 0.05
        self.rate = given_rate if given_rate and near else float(round(self.loop_rate))
        self._spacing = ticks / self.rate
        resolution = np.gcd.reduce(np.round(steps * 1e6 / ticks).astype(np.int64)) * ticks / 1e6
        self._coarse = resolution > _COARSE * self._step
        self._longest = _LONGEST_STEP * max(self._step, resolution * (resolution > self._step))
        self.lead = _MARGIN - 1 + self._coarse * (len(_SMOOTHING) // 2)
        """Samples that are lost at the beginning of each unbroken stretch."""
        self._held: tuple[Floats, Bools] | None = None
        self._next = -math.inf
        """The first instant among those held that has not been given yet."""

    @classmethod
    def find(
        cls, values: Floats, line_rate: float, given_rate: float | None
    ) -> "SketchClock | None":
        """From the first (samples, columns). `line_rate` is by the computer's clock."""
        for column in (columns := rising_columns(values)):
            steps, usual = _steps(values[:, column]), _usual_steps(values[:, column]).mean()
            # Only with its pauses does a sketch that samples in bursts keep the computer's time.
            paused = steps[(steps >= 0) & (steps < usual * line_rate * _LONGEST_PAUSE_SECONDS)]
            for step, ticks in product((usual, paused.mean()), _TICKS_A_SECOND):
                # Near one tick a line, milliseconds must not be mistaken for a count of lines.
                slack = 1.03 if 0.99 < step < 1.02 else 1.5
                if 1 / slack < step * line_rate / ticks < slack:
                    return cls(column, columns, values[:, column], ticks, given_rate)
        return None

    def interrupt(self) -> None:
        """The next lines do not follow on from the last."""
        self._held = None

    def resampled(self, pieces: list[SampleRun]) -> list[SampleRun]:
        """Numbered by their time, so that lost lines leave a gap of the right length."""
        if not pieces:
            return []
        parts = [*filter(None, [self._held]), *(piece[1:] for piece in pieces)]
        values, clipped = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        stamps = values[:, self.column]
        known = np.flatnonzero(~np.isnan(stamps))
        if len(known):
            stamps[known[1:]] = stamps[known[0]] + np.cumsum(_steps(stamps[known]))
        steps = np.diff(stamps)
        follows = (steps >= 0 if self._coarse else steps > 0) & (steps <= self._longest)
        ends = [0, *(np.flatnonzero(~follows) + 1), len(values)]
        kept = max(ends[-2], len(values) - 2 * self.lead - 1 - 2 * _MARGIN)
        self._held = values[kept:], clipped[kept:]
        found = []
        for first, end in pairwise(ends):
            if first or len(parts) == len(pieces):
                self._next = -math.inf
            found.append(self._even(values[first:end], clipped[first:end]))
        return list(filter(None, found))

    def _even(self, values: Floats, clipped: Bools) -> SampleRun | None:
        if len(values) < 2 * self.lead + 2:
            return None
        times = values[:, self.column] / self._spacing
        if self._coarse:
            times = np.convolve(times, _SMOOTHING, "valid")
            inner = slice(len(_SMOOTHING) // 2, -(len(_SMOOTHING) // 2))
            values, clipped = values[inner], clipped[inner]
        first = max(self._next, math.ceil(times[_MARGIN - 1]))
        numbers = np.arange(first, math.ceil(times[-_MARGIN]), dtype=float)
        if not len(numbers):
            return None
        self._next = numbers[-1] + 1
        even, marks = from_uneven(times, values, clipped.astype(np.uint8), numbers)
        assert marks is not None
        return SampleRun(int(first) % COUNTER_RANGE, even, marks != 0)
