"""Minima, maxima and sums in bins of time, for a series of any length and in any order."""

import math
from typing import NamedTuple

import numpy as np

from flowblocks.dsp.arrays import Floats

SLACK = 1e-4
"""Seconds by which a log's rounding may have moved an instant."""
_MOST_PARTS = 64


class Binned(NamedTuple):
    """One row for each bin that holds an instant, in order. The statistics have columns."""

    ends: Floats
    lows: Floats
    highs: Floats
    sums: Floats


class Bins:
    """A bin takes the instants after one multiple of `width`, up to and with the next.

    With `most`, the width doubles whenever there would be more bins than that.
    """

    def __init__(self, width: float, most: float = math.inf) -> None:
        self.width, self._most = width, most
        self.first, self.last = math.inf, -math.inf
        self._parts: list[Binned] = []

    @property
    def is_empty(self) -> bool:
        return not self._parts

    def add(self, time: Floats, lows: Floats, highs: Floats, sums: Floats) -> None:
        """Take a row of each for each instant. Minima and maxima pass over NaN."""
        if not len(time):
            return
        self.first, self.last = min(self.first, time.min()), max(self.last, time.max())
        while self.last - self.first > self._most * self.width:
            self.width *= 2
        self._parts.append(self._reduced(Binned(time, lows, highs, sums)))
        # Only bins of a bounded number are joined as they come, or a year would take square time.
        if self._most < math.inf and len(self._parts) > _MOST_PARTS:
            self.binned()

    def binned(self) -> Binned:
        """All that has been added, which must be something."""
        joined = Binned._make(map(np.concatenate, zip(*self._parts, strict=True)))
        self._parts = [self._reduced(joined)]
        return self._parts[0]

    def _reduced(self, rows: Binned) -> Binned:
        numbers = np.ceil((rows.ends - min(SLACK, self.width / 100)) / self.width)
        if (numbers[1:] < numbers[:-1]).any():
            order = numbers.argsort(kind="stable")
            numbers, rows = numbers[order], Binned._make(column[order] for column in rows)
        firsts = np.flatnonzero(np.append(True, numbers[1:] != numbers[:-1]))
        if len(firsts) == len(numbers):
            return rows._replace(ends=numbers * self.width)
        return Binned(
            numbers[firsts] * self.width,
            np.fmin.reduceat(rows.lows, firsts),
            np.fmax.reduceat(rows.highs, firsts),
            np.add.reduceat(rows.sums, firsts),
        )
