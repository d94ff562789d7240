import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flowblocks.blocks.power._intervals import Interval, Intervals
from flowblocks.blocks.power._quantities import picked, quantities_of, quantity_numbers
from flowblocks.core.block import Block
from flowblocks.core.chunks import Events, Phasors, Readings
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Quantity, Stream

_QUADRATIC = re.compile(
    r"rms|magnitude|fundamental|voltage|current|positive|negative|zero|thds?|i?h\d+"
)


class Aggregate(Block):
    """The minimum, mean and maximum of phasors or readings over each interval of the clock.

    Quantity `x` gives `x_min`, `x_mean` and `x_max`. The mean is quadratic for RMS values,
    harmonics and unbalance, as in IEC 61000-4-30. An interval has the flags of all its reports, and
    `short_window` if some are missing or unmeasured. Wire `voltage_events` to `events`, and it is
    flagged `event` where one falls within.
    """

    aligns_inputs = False

    interval: int = param(
        600, "The time to gather, kept to the clock.", unit="s", min=1, max=86400, live=False
    )
    quantities: tuple[str, ...] = param(
        (), "By default all readings, or a phasor's magnitude, frequency and rocof.", live=False
    )

    _shape: object = None

    def configure(self, reports: Stream, events: Stream | None) -> Stream:
        rate = reports.framed.reporting_rate
        if self.interval * rate < 1 - 1e-9:
            raise FlowError(
                f"must be {1 / rate:g} s or more, the time between reports", parameter="interval"
            )
        if "phase_deg" in self.quantities and not reports.quantities:
            raise FlowError("an angle that turns has no mean; remove it", parameter="quantities")
        every = range(len(reports.quantities) or 3)
        self._numbers = quantity_numbers(self.quantities, reports, "quantities") or list(every)
        chosen = [quantities_of(reports)[number] for number in self._numbers]
        self._quadratic = np.array([bool(_QUADRATIC.fullmatch(q.name)) for q in chosen])
        if (shape := (reports.names, chosen, rate)) != self._shape:
            self._shape = shape
            self._intervals = Intervals(self.interval, rate, flagged=events is not None)
        return replace(
            reports,
            quantities=tuple(
                Quantity(f"{quantity.name}_{statistic}", quantity.unit)
                for quantity in chosen
                for statistic in ("min", "mean", "max")
            ),
            framing=replace(reports.framed, reporting_rate=1 / self.interval),
            latency=reports.latency + self.interval,
            truth=None,
        )

    def process(
        self, reports: Phasors | Readings, events: Events | None = None
    ) -> Iterator[Readings]:
        if reports:
            yield from map(self._summary, self._intervals.add(picked(reports, self._numbers)))
        if events:
            yield from map(self._summary, self._intervals.flag(events))

    def finish(self) -> Iterator[Readings]:
        return map(self._summary, self._intervals.close())

    def stop(self) -> None:
        self._shape = None

    def _summary(self, interval: Interval) -> Readings:
        mean = np.where(self._quadratic, interval.rms(), interval.mean())
        values = np.dstack([interval.lowest, mean, interval.highest])
        return interval.report(values.reshape(len(values), -1))
