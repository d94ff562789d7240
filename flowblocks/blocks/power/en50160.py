from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flowblocks.blocks.power._intervals import Interval, Intervals
from flowblocks.core.block import Block
from flowblocks.core.chunks import Events, Readings
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Quantity, Stream
from flowblocks.dsp.power.en50160 import LEVELS, THD_ORDERS, HarmonicTally, shares_of_levels

_SHARE = "% of level"
_QUANTITIES = (
    Quantity("worst", _SHARE),
    Quantity("worst_order"),
    Quantity("thd", _SHARE),
    Quantity("intervals"),
    Quantity("within", "%"),
    *(Quantity(f"h{order}", _SHARE) for order in LEVELS),
)


class En50160(Block):
    """Compare the readings of `distortion` with the low-voltage harmonic levels of EN 50160:2010.

    One report ends each interval. `thd` and `h2` to `h25` are the interval's RMS as a percentage of
    the allowed level, so over 100 is too high; `worst` is the highest of the orders. Of the
    unflagged `intervals` so far, every level was kept in `within` percent or more: the standard
    asks for 95 over a week. Currents are left out. Wire `voltage_events` to `events`, and an
    interval with a dip, swell or interruption is flagged. A flagged interval counts only
    against the levels that it exceeds.
    """

    aligns_inputs = False

    interval: int = param(
        600, "The time to average over, kept to the clock.", unit="s", min=1, max=86400, live=False
    )

    def configure(self, stream: Stream, events: Stream | None = None) -> Stream:
        held = [quantity.name for quantity in stream.quantities]
        if "fundamental" not in held:
            raise FlowError("takes the readings of a distortion block; put one before it")
        if f"h{max(LEVELS)}" not in held:
            raise FlowError(
                f"needs the orders up to {max(LEVELS)}; raise distortion's orders, or sample at "
                f"{2 * (max(LEVELS) + 1) * stream.framed.nominal:g} Hz or more "
                "with no filter before it"
            )
        wanted = ["fundamental", *(f"h{order}" for order in range(2, THD_ORDERS + 1))]
        self._columns = [held.index(name) for name in wanted if name in held]
        self._voltages = [n for n, c in enumerate(stream.channels) if c.kind != "current"]
        if not self._voltages:
            raise FlowError("its levels are for voltages, and every channel is a current")
        # A week's count outlives a change of settings upstream.
        if not self.keeps_state(stream.names, self._columns):
            rate = stream.framed.reporting_rate
            self._intervals = Intervals(self.interval, rate, flagged=events is not None)
            self._compliance = HarmonicTally(len(self._voltages))
        return replace(
            stream,
            channels=tuple(replace(stream.channels[n], unit="") for n in self._voltages),
            quantities=_QUANTITIES,
            framing=replace(stream.framed, reporting_rate=1 / self.interval),
        )

    def process(self, readings: Readings, events: Events | None = None) -> Iterator[Readings]:
        if readings:
            values = readings.values[:, self._voltages][..., self._columns]
            needed = replace(readings, values=values, status=readings.status[:, self._voltages])
            yield from map(self._judged, self._intervals.add(needed))
        if events:
            yield from map(self._judged, self._intervals.flag(events))

    def finish(self) -> Iterator[Readings]:
        return map(self._judged, self._intervals.close())

    def _judged(self, gathered: Interval) -> Readings:
        interval = gathered.report(gathered.rms(), whole=True)
        shares = shares_of_levels(interval.values[0])
        thd, orders = shares[:, 0], shares[:, 1:]
        worst = orders.max(axis=1)
        order = np.where(np.isnan(worst), np.nan, orders.argmax(axis=1) + min(LEVELS))
        counts = self._compliance.add(shares, interval.valid[0])
        return replace(interval, values=np.column_stack([worst, order, thd, *counts, orders])[None])
