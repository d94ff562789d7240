"""Minima and maxima in ever wider bins: any zoom takes about the same time, and loses no peak."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike

from flowblocks.dsp.arrays import Floats

_FOLD = 8
_FEWEST_BINS = 256
_MOST_POINTS_A_COLUMN = 2


class Pyramid:
    """The least and greatest of every `step` rows, of every 8 `step` rows, and so on.

    Each level keeps so many of its newest bins. One thread may add while others read.
    """

    def __init__(self, columns: int, step: int, kept: Sequence[int], dtype: DTypeLike) -> None:
        self._levels = {
            step * _FOLD**number: np.empty((2, columns, bins), dtype)
            for number, bins in enumerate(kept)
        }
        self.steps = tuple(self._levels)
        """The rows in a bin of each level."""
        self.end = 0
        """The row after the last that has come."""

    @classmethod
    def holding(cls, length: int, columns: int, step: int) -> Self:
        """One that forgets none of so many rows."""
        kept = [-(-length // step)]
        while kept[-1] > _FEWEST_BINS * _FOLD:
            kept.append(-(-kept[-1] // _FOLD))
        return cls(columns, step, kept, np.float32)

    def add(self, start: int, values: Floats) -> None:
        """Take in (rows, columns), which begin at row `start`. Rows that are skipped are NaN."""
        low = high = values.T
        first, finer = start, 1
        for step, level in self._levels.items() if len(values) else ():
            kept, ratio = level.shape[2], step // finer
            if start > self.end:
                level[..., np.arange(-(-self.end // step), -(-start // step)) % kept] = np.nan
            bins = np.arange(first // ratio, -(-(first + low.shape[1]) // ratio))
            cuts = np.maximum(bins * ratio - first, 0)
            low, high = np.fmin.reduceat(low, cuts, 1), np.fmax.reduceat(high, cuts, 1)
            first, finer = int(bins[0]), step
            if start % step:  # The first bin has been begun.
                low[:, 0] = np.fmin(low[:, 0], level[0, :, first % kept])
                high[:, 0] = np.fmax(high[:, 0], level[1, :, first % kept])
            with np.errstate(over="ignore"):
                level[..., bins[-kept:] % kept] = low[:, -kept:], high[:, -kept:]
            if step == self.steps[-1]:
                self.end = start + len(values)

    def held(self, step: int) -> range:
        """The bins of a level that can be read."""
        end = -(-self.end // step)
        return range(max(0, end - self._levels[step].shape[2]), end)

    def read(self, step: int, bins: range, column: int | slice = slice(None)) -> Floats:
        """(2, [columns,] bins): the least and the greatest, as a copy."""
        level = self._levels[step]
        return np.asarray(level[:, column, np.arange(bins.start, bins.stop) % level.shape[2]])


class TimeSpan(NamedTuple):
    """A stretch of record time, in seconds since the first sample."""

    start: float
    end: float

    @property
    def seconds(self) -> float:
        return self.end - self.start


class Silhouette(NamedTuple):
    """The least and greatest value in each column of pixels, or with no `high` the values."""

    time: Floats
    low: Floats
    high: Floats | None


@dataclass(frozen=True, eq=False)
class Series:
    """Evenly spaced values, of which row `i` lies at `origin + i / rate`."""

    origin: float
    rate: float
    length: int
    read: Callable[[int, int], Floats]
    """The values from one row up to another."""
    pyramid: Pyramid
    column: int

    def silhouette(self, span: TimeSpan, columns: int) -> Silhouette:
        """What to draw for a span that is so many pixels wide."""
        first, last = ((time - self.origin) * self.rate for time in span)
        rows_a_column = (last - first) / columns
        if rows_a_column <= _MOST_POINTS_A_COLUMN:
            begin, end = (min(max(n, 0), self.length) for n in (int(first), math.ceil(last) + 1))
            time = self.origin + np.arange(begin, end) / self.rate
            return Silhouette(time, self.read(begin, end), None)
        # Columns are counted from row 0, so that they keep their contents while the view pans.
        numbers = math.floor(first / rows_a_column) + np.arange(columns + 3)
        step = max((step for step in self.pyramid.steps if step <= rows_a_column), default=1)
        count = self.length if step == 1 else self.pyramid.held(step).stop
        edges = np.clip(numbers * (rows_a_column / step), 0, count).astype(int)
        held = edges[1:] > edges[:-1]
        if step == 1:
            low = high = self.read(int(edges[0]), int(edges[-1]))
        else:
            low, high = self.pyramid.read(step, range(edges[0], edges[-1]), self.column)
        cuts = edges[:-1][held] - edges[0]
        last_column = (self.length - 1) / rows_a_column - 1
        middles = (np.minimum(numbers[:-1][held], last_column) + 0.5) * rows_a_column
        return Silhouette(
            self.origin + middles / self.rate,
            np.fmin.reduceat(low, cuts).astype(float),
            np.fmax.reduceat(high, cuts).astype(float),
        )
