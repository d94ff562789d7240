"""One quantity of one channel over any length of time, kept only as statistics of intervals."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flowblocks.dsp.arrays import Bools, Floats
from flowblocks.dsp.bins import SLACK, Bins

WHOLE_SHARE = 0.99
"""An interval with good values for this share of its time is whole."""
_TREND_POINTS = 700


class TimedReadings(NamedTuple):
    """Readings in the order of their times."""

    time: Floats
    values: Floats
    """(rows, columns): one column, or one for each harmonic."""
    low: Floats
    high: Floats
    flagged: Bools
    beyond: Bools
    """The value is known to be far out, though there is no number."""

    def part(self, rows: slice | Bools) -> "TimedReadings":
        return TimedReadings._make(column[rows] for column in self)


class ClockIntervals(NamedTuple):
    """Those of the clock in which anything was measured or flagged."""

    ends: Floats
    values: Floats
    """(intervals, columns) of means, flagged readings included."""
    low: Floats
    high: Floats
    measured: Floats
    """The share of its time that has readings."""
    whole: Bools
    beyond: Bools


class TrendLine(NamedTuple):
    """A few hundred points, with NaN where nothing was measured."""

    time: Floats
    low: Floats
    mean: Floats
    high: Floats


class QuantityHistory:
    """Keeps intervals of the standard's `width` to judge, and a few hundred others to draw.

    `intervals` and `trend` are to be read only once all the rows are in.
    """

    def __init__(self, width: int, quadratic: bool, extremes: bool, family: object) -> None:
        self.width, self.family = width, family
        """Series of one family come from logs with the same columns."""
        self.step = math.inf
        """Seconds between the rows, where they lie closest."""
        self.first, self.last = math.inf, -math.inf
        self.seconds = 0.0
        """The time that its rows cover."""
        self.highest_order: int | None = None
        """Of the harmonics behind it, if they are known to be all up to that."""
        self._power, self._extremes = 2 if quadratic else 1, slice(int(extremes))
        self._intervals, self._trend = Bins(width), Bins(2.0**-7, _TREND_POINTS)
        self._spans: list[tuple[float, float]] = []
        self._last_regular = math.nan

    @property
    def begin(self) -> float:
        """A row stands for the time up to its instant."""
        return self.first - (self.step if self.step < math.inf else 0)

    def overlaps(self, first: float, last: float) -> bool:
        """Whether it has rows within these times."""
        if first > self.last + SLACK:
            return False
        return any(first <= end + SLACK and last >= start - SLACK for start, end in self._spans)

    def add(self, rows: TimedReadings, step: float) -> None:
        """Take rows that are each of `step` seconds."""
        time, values = rows.time, rows.values
        self._spans.append((time[0], time[-1]))
        self.first, self.last = min(self.first, time[0]), max(self.last, time[-1])
        self.step = min(self.step, step)
        seconds = np.full(len(time), step if step < math.inf else 0)
        self.seconds += float(seconds.sum())
        known = np.isfinite(values)
        powers = np.where(known, values, 0) ** self._power
        low, high = (np.where(known[:, 0], each, np.nan)[:, None] for each in (rows.low, rows.high))
        if values.shape[1] == 1 and (drawn := known[:, 0]).any():
            sums = np.column_stack([known, powers])
            self._trend.add(time[drawn], low[drawn], high[drawn], sums[drawn])
        good = seconds * ~rows.flagged * (step < self.width / WHOLE_SHARE)
        sums = np.column_stack([seconds, good, rows.flagged, rows.beyond, known, powers])
        self._intervals.add(time, low[:, self._extremes], high[:, self._extremes], sums)

    def step_among(self, regular: Floats) -> float:
        """The usual time between rows at these instants, which follow those last asked about."""
        steps = np.diff(regular, prepend=self._last_regular)
        steps = np.sort(steps[steps > SLACK])
        self._last_regular = regular[-1] if len(regular) else self._last_regular
        if len(steps) > 2:
            return float(steps[len(steps) // 4])
        step = float(steps.min(initial=self.step))
        ends_one = len(regular) and (regular[0] + SLACK) % self.width < 2 * SLACK
        return self.width if step == math.inf and ends_one else step

    @cached_property
    def intervals(self) -> ClockIntervals:
        """Their extremes are NaN unless they were asked for."""
        ends, lows, highs, sums = self._intervals.binned()
        seconds, good, flagged, beyond = sums[:, :4].T
        counts, powers = np.hsplit(sums[:, 4:], 2)
        numbered = counts.any(axis=1)
        # The first and the last reading of a recording may be missing.
        whole = numbered & (good > 0) & (good >= WHOLE_SHARE * self.width - self.step / 2)
        low, high = (np.fmax.reduce(each, axis=1, initial=np.nan) for each in (lows, highs))
        found = (
            ends,
            self._means(counts, powers),
            low,
            high,
            seconds / self.width,
            whole,
            beyond > 0,
        )
        return ClockIntervals._make(column[numbered | (flagged > 0)] for column in found)

    @cached_property
    def trend(self) -> TrendLine:
        """Empty if it has no number, or several columns."""
        if self._trend.is_empty:
            return TrendLine(*np.empty((4, 0)))
        ends, lows, highs, sums = self._trend.binned()
        width = self._trend.width
        time = np.clip(ends - width / 2, self._trend.first, self._trend.last)
        pause = self.width if self.width > 600 else self.step  # Only the clock's Plt is kept.
        breaks = np.flatnonzero(np.diff(time) > 1.5 * (width + pause)) + 1
        lines = lows[:, 0], self._means(*sums.T), highs[:, 0]
        low, mean, high = (np.insert(line, breaks, np.nan) for line in lines)
        return TrendLine(np.insert(time, breaks, time[breaks]), low, mean, high)

    def _means(self, counts: Floats, powers: Floats) -> Floats:
        return np.asarray((powers / np.where(counts, counts, np.nan)) ** (1 / self._power))
