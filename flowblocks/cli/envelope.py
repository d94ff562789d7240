"""A series of any length, condensed for a plot."""

import numpy as np

from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.bins import Bins

_BUCKETS = 2000


class MinMaxEnvelope:
    """The least and greatest value in each of a fixed number of spans of time."""

    def __init__(self, begin: float, end: float) -> None:
        self._begin, self._end = begin, end
        self._bins = Bins((end - begin) / _BUCKETS, most=2 * _BUCKETS)

    def add(self, time: Floats, values: Floats) -> None:
        """Take (times, channels); those outside the span are passed over."""
        inside = (time >= self._begin) & (time < self._end)
        time, values = time[inside], values[inside]
        self._bins.add(time, values, values, np.column_stack([time, np.ones(len(time))]))

    def trace(self, channel: int) -> tuple[Floats, Floats]:
        """A line through every extreme, broken where there is no value."""
        time, low, high = self.bounds(channel)
        return np.repeat(time, 2), np.column_stack([low, high]).ravel()

    def bounds(self, channel: int) -> tuple[Floats, Floats, Floats]:
        """The mean time of each span's values, and the least and the greatest of them."""
        if self._bins.is_empty:
            return np.empty(0), np.empty(0), np.empty(0)
        _, lows, highs, sums = self._bins.binned()
        return sums[:, 0] / sums[:, 1], lows[:, channel], highs[:, channel]
