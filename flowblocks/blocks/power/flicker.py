import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from flowblocks.blocks.base.derived import Flags
from flowblocks.blocks.base.voltage_block import VoltageBlock
from flowblocks.blocks.power.aggregate import Interval, Intervals
from flowblocks.core.chunks import Events, Readings, Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.status import Status
from flowblocks.core.streams import Quantity, Stream
from flowblocks.dsp.arrays import Floats, Ints
from flowblocks.dsp.power.flicker import (
    PLT_PERIODS,
    PST_SECONDS,
    SETTLING_SECONDS,
    Flickermeter,
    FlickerSeverity,
)

_QUANTITIES = (Quantity("pinst"), Quantity("pst"), Quantity("plt"))
_MOST_MISSING = 0.01
_PLT_SECONDS = PLT_PERIODS * PST_SECONDS


class Flicker(VoltageBlock):
    """The flickermeter of IEC 61000-4-15: `pinst`, `pst` and `plt` of each voltage.

    `pinst` is the highest instantaneous flicker since the last report. `pst` covers the 10 minutes
    up to the report and `plt` the 2 hours, and each is NaN until that long has passed. The
    standard's values are those on the clock's 10 minutes, which `interval: 600` gives alone.
    The meter takes 3 s to settle, also after a gap; a report whose `pst` lacks over 1 % of its time
    is flagged `short_window`, and one whose `pst` covers clipping `clipped`. A `plt` that covers
    earlier clipping is NaN. Wire `voltage_events` to `events` to flag those with an event.
    """

    aligns_inputs = False

    lamp: Literal[230, 120] | None = param(
        None, "The lamp to model; by default 230 at 50 Hz and 120 at 60 Hz.", unit="V", live=False
    )
    interval: int = param(
        1, "The time between reports, kept to the clock.", unit="s", min=1, max=7200, live=False
    )

    def configure(self, stream: Stream, events: Stream | None = None) -> Stream:
        if self.interval > PST_SECONDS and self.interval % PST_SECONDS:
            raise FlowError("must be a multiple of 600 s if it is longer", parameter="interval")
        self._flagged = events is not None
        stream = self.follow(stream, 1)
        return replace(
            stream,
            channels=tuple(replace(channel, unit="", responses=()) for channel in stream.channels),
            quantities=_QUANTITIES,
            framing=replace(stream.framed, reporting_rate=1 / self.interval),
        )

    def reset(self, stream: Stream) -> None:
        lamp = self.lamp or (230 if stream.nominal == 50 else 120)
        self._meters = [Flickermeter(self.rate, stream.nominal, lamp) for _ in stream.channels]
        self._severities = [FlickerSeverity(meter.rate) for meter in self._meters]
        self._intervals = Intervals(self.interval, 1, self._flagged)
        self._first: int | None = None
        self._used = 0
        self._clipped_at = np.full(len(stream.channels), -np.inf)

    def process(self, samples: Samples, events: Events | None = None) -> Iterator[Readings]:
        if samples:
            if self._first is None:
                self._first = self._used = samples.start
            yield from self._thinned(self.take(samples, 0))
        if events:
            yield from map(self._latest, self._intervals.flag(events))

    def finish(self) -> Iterator[Readings]:
        rest = self.take_rest()
        yield from self._thinned(rest if rest and np.isfinite(rest.values).any() else None)
        yield from map(self._latest, self._intervals.close())

    def report(self, stamp: dict[str, Any], edges: Floats) -> Readings:
        assert self._first is not None
        history, group, status = self.history, self._meters[0].group, stamp["status"]
        ends = (np.ceil(edges[1:]).astype(np.int64) - self._used) // group
        new = history.values[:, self._used - history.start :][:, : ends[-1] * group]
        self._used += new.shape[1]
        values, missing = np.empty((*status.shape, 3)), np.empty(status.shape)
        for channel, samples in enumerate(new):
            pinst = self._meters[channel](np.ascontiguousarray(samples))
            values[:, channel], missing[:, channel] = self._severities[channel](pinst, ends)
        settling = edges[:-1, None] < self._first + math.ceil(SETTLING_SECONDS * self.rate)
        seconds = (history.utc_ns or 0) // 10**9 + stamp["start"] + np.arange(len(ends))
        missing[seconds % self.interval != 0] = 0  # Only an interval's last Pst is given.
        status[missing > _MOST_MISSING] |= Status.SHORT_WINDOW.value
        self._follow_clipping(seconds, status, values)
        blank = np.isnan(values[..., 0]) & ~settling
        status[blank], values[blank] = Status.GAP.value, np.nan
        return Readings(**stamp, values=values)

    def _follow_clipping(self, seconds: Ints, status: Flags, values: Floats) -> None:
        """A `pst` has the flag of all that it covers. A `plt` that outlives that is withheld."""
        clipped = np.where(status & Status.CLIPPED.value, seconds[:, None], self._clipped_at)
        latest = np.maximum.accumulate(clipped)
        self._clipped_at, age = latest[-1], seconds[:, None] - latest
        given = (seconds % self.interval == 0)[:, None] & ~np.isnan(values[..., 1])
        status[given & (age < PST_SECONDS)] |= Status.CLIPPED.value
        values[(age >= max(PST_SECONDS, self.interval)) & (age < _PLT_SECONDS), 2] = np.nan

    def _thinned(self, seconds: Readings | None) -> Iterator[Readings]:
        if seconds and self.interval == 1 and not self._flagged:
            yield seconds
        elif seconds:
            yield from map(self._latest, self._intervals.add(seconds))

    @staticmethod
    def _latest(interval: Interval) -> Readings:
        values = np.column_stack([interval.highest[:, 0], interval.last.values[0, :, 1:]])
        return interval.report(values)
