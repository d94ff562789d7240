"""Gathers readings into intervals of the clock, in constant memory."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from flowblocks.blocks.power._derived import Flags
from flowblocks.core.chunks import Events, Readings, lead_of
from flowblocks.core.status import UNMEASURED, Status
from flowblocks.dsp.arrays import Floats, Ints

_SLACK = 1e-6
"""Seconds by which rounding may have moved an instant."""


@dataclass
class Interval:
    """Statistics are (channels, quantities), of the readings that have numbers."""

    number: int
    last: Readings
    reports: int
    counts: Floats
    sums: Floats
    squares: Floats
    lowest: Floats
    highest: Floats
    status: Flags
    """(channels,) the flags of all the readings."""
    synchronised: bool

    @classmethod
    def of(cls, number: int, part: Readings) -> "Interval":
        values = part.values
        known = ~np.isnan(values)
        filled = np.where(known, values, 0)
        return cls(
            number,
            part[-1:],
            len(part),
            known.sum(axis=0, dtype=float),
            filled.sum(axis=0),
            (filled**2).sum(axis=0),
            np.fmin.reduce(values),
            np.fmax.reduce(values),
            np.bitwise_or.reduce(part.status),
            bool(part.synchronised.all()),
        )

    def extend(self, later: "Interval") -> None:
        self.last = later.last
        self.reports += later.reports
        self.counts += later.counts
        self.sums += later.sums
        self.squares += later.squares
        self.lowest = np.fmin(self.lowest, later.lowest)
        self.highest = np.fmax(self.highest, later.highest)
        self.status |= later.status
        self.synchronised &= later.synchronised

    def mean(self) -> Floats:
        return self.sums / np.where(self.counts, self.counts, np.nan)

    def rms(self) -> Floats:
        return np.sqrt(self.squares / np.where(self.counts, self.counts, np.nan))

    def report(self, values: Floats, whole: bool = False) -> Readings:
        """These (channels, quantities) with the interval's flags, stamped at its last reading.

        Unmeasured readings make it `SHORT_WINDOW`, or if it must be `whole`, unmeasured too.
        """
        status = self.status.copy()
        lacking = status & UNMEASURED.value != 0
        if not whole:
            partly = lacking & self.counts.any(axis=1)
            status[partly] = status[partly] & ~np.uint8(UNMEASURED) | Status.SHORT_WINDOW.value
            lacking &= ~partly
        return Readings(
            start=self.number,
            utc_ns=self.last.utc_ns,
            time=self.last.time,
            status=status[None],
            synchronised=np.array([self.synchronised]),
            values=np.where(lacking[:, None], np.nan, values)[None],
        )


class Intervals:
    """An interval takes the instants after its start, up to and with its end.

    One that lacks more than `spare` readings, as a recording's end costs one, is flagged
    `SHORT_WINDOW`. If `flagged`, each waits for `flag` to have been shown its end.
    """

    def __init__(
        self, seconds: float, reporting_rate: float, flagged: bool = False, spare: int = 1
    ) -> None:
        self._seconds, self._step, self._spare = seconds, 1 / reporting_rate, spare
        self._open: Interval | None = None
        self._closed: deque[Interval] = deque()
        self._disturbed: set[int] = set()
        self._flags_until = -np.inf if flagged else np.inf

    def add(self, readings: Readings) -> Iterator[Interval]:
        """Take a chunk, and give the intervals that are now complete."""
        numbers = self._numbers(readings, readings.time)
        for first, end in pairwise([0, *(np.flatnonzero(np.diff(numbers)) + 1), len(readings)]):
            part = Interval.of(int(numbers[first]), readings[first:end])
            if self._open and self._open.number == part.number:
                self._open.extend(part)
            else:
                self._close()
                self._open = part
        if self._numbers(readings, readings.time[-1:] + self._step)[0] > numbers[-1]:
            self._close()
        return self._ready()

    def flag(self, events: Events) -> Iterator[Interval]:
        """Take the reports that tell when events were under way, on any channel."""
        during = (events.status & Status.EVENT.value).any(axis=1)
        self._disturbed.update(self._numbers(events, events.time[during]).tolist())
        self._flags_until = events.time[-1] + _SLACK
        return self._ready()

    def close(self) -> Iterator[Interval]:
        """Give all that is left."""
        self._close()
        self._flags_until = np.inf
        return self._ready()

    def _numbers(self, about: Readings, time: Floats) -> Ints:
        lead = lead_of(about.utc_ns, self._seconds)
        return np.asarray(np.ceil((lead + time - _SLACK) / self._seconds), np.int64)

    def _close(self) -> None:
        if interval := self._open:
            expected = math.floor(self._seconds / self._step + _SLACK)
            if interval.reports < expected - (self._spare if expected > 2 else 0):
                interval.status |= Status.SHORT_WINDOW.value
            self._closed.append(interval)
        self._open = None

    def _ready(self) -> Iterator[Interval]:
        while self._closed and self._closed[0].last.time[0] <= self._flags_until:
            interval = self._closed.popleft()
            if interval.number in self._disturbed:
                interval.status |= Status.EVENT.value
            self._disturbed = {number for number in self._disturbed if number > interval.number}
            yield interval
