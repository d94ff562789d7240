import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from flowblocks.blocks.power._intervals import Interval, Intervals
from flowblocks.blocks.power._quantities import picked, quantities_of
from flowblocks.core.block import Block
from flowblocks.core.chunks import Events, Phasors, Readings
from flowblocks.core.columns import as_readings, quantities, quantity_numbers
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Quantity, Stream
from flowblocks.dsp.arrays import Floats

_QUADRATIC = re.compile(
    r"rms|magnitude|fundamental|voltage|current|positive|negative|zero|thds?|i?h\d+"
)


_USUAL_OF_PHASORS = ("magnitude", "frequency", "rocof")


class Aggregate(Block):
    """The minimum, mean and maximum of phasors or readings over each interval of the clock.

    Quantity `x` gives `x_min`, `x_mean` and `x_max`. The mean is quadratic for RMS values,
    harmonics and unbalance, as in IEC 61000-4-30, and is taken round the circle for an angle. An
    interval has the flags of all its reports, and `short_window` if some are missing or unmeasured.
    Wire `voltage_events` to `events`, and it is flagged `event` where one falls within.
    """

    aligns_inputs = False

    interval: int = param(
        600, "The time to gather, kept to the clock.", unit="s", min=1, max=86400, live=False
    )
    quantities: tuple[str, ...] = param(
        (), "By default all readings, or a phasor's magnitude, frequency and rocof.", live=False
    )

    def configure(self, reports: Stream, events: Stream | None) -> Stream:
        rate = reports.framed.reporting_rate
        if self.interval * rate < 1 - 1e-9:
            raise FlowError(
                f"must be {1 / rate:g} s or more, the time between reports", parameter="interval"
            )
        if "phase_deg" in self.quantities and not reports.quantities:
            raise FlowError("an angle that turns has no mean; remove it", parameter="quantities")
        offered = quantities_of(reports)
        usual = [quantity.name for quantity in reports.quantities] or _USUAL_OF_PHASORS
        self._numbers = quantity_numbers(self.quantities or usual, offered, "quantities")
        chosen = [offered[number] for number in self._numbers]
        self._means = _MeanRules(chosen)
        if not self.keeps_state(reports.names, chosen, rate):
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
            readings = self._means.prepared(picked(reports, self._numbers))
            yield from map(self._summary, self._intervals.add(readings))
        if events:
            yield from map(self._summary, self._intervals.flag(events))

    def finish(self) -> Iterator[Readings]:
        return map(self._summary, self._intervals.close())

    def _summary(self, interval: Interval) -> Readings:
        own = np.s_[:, : len(self._numbers)]
        values = np.dstack([interval.lowest[own], self._means.of(interval), interval.highest[own]])
        return interval.report(values.reshape(len(values), -1))


class _MeanRules:
    """The mean that suits each quantity: quadratic for an RMS, round the circle for an angle."""

    def __init__(self, chosen: Sequence[Quantity]) -> None:
        names = (quantity.name.removesuffix("_mean") for quantity in chosen)
        self._quadratic = np.array([bool(_QUADRATIC.fullmatch(name)) for name in names])
        self._angles = np.flatnonzero([quantity.unit == "deg" for quantity in chosen])

    def prepared(self, readings: Readings) -> Readings:
        """What to gather: the readings, then the cosine of each angle, and then its sine."""
        if not len(self._angles):
            return readings
        angles = np.radians(readings.values[..., self._angles])
        values = np.dstack([readings.values, np.cos(angles), np.sin(angles)])
        return replace(readings, values=values)

    def of(self, interval: Interval) -> Floats:
        """(channels, quantities), for an interval of `prepared` readings."""
        count, mean = len(self._quadratic), interval.mean()
        values = np.where(self._quadratic, interval.rms()[:, :count], mean[:, :count])
        if len(self._angles):
            cosines, sines = np.split(mean[:, count:], 2, axis=1)
            values[:, self._angles] = np.degrees(np.arctan2(sines, cosines))
        return values


class IntervalMeans:
    """Gives one report that stands for each interval of the clock, with the same quantities.

    Means are as `Aggregate`'s. A least or greatest value stays so. A total, a state and a phasor's
    turning angle are those of the last report.
    A report at which a state changes is also given at once, as it is.
    """

    def __init__(self, stream: Stream, seconds: float) -> None:
        """An interval with room for no more than one report leaves each as it is."""
        rate, every = stream.framed.reporting_rate, quantities(stream)
        self._intervals = Intervals(seconds, rate, spare=0) if seconds * rate > 1 + 1e-9 else None
        self._quantities, self._means = every, _MeanRules(every)
        self._names = [quantity.name for quantity in every]
        self._rules = np.array([_rule(quantity, bool(stream.quantities)) for quantity in every])
        self._has_state = any(quantity.over_time == "state" for quantity in every)

    def add(self, reports: Phasors | Readings) -> Iterator[Readings]:
        """Take a chunk, and give what is complete."""
        if not isinstance(reports, Readings):
            reports = as_readings(reports, self._quantities)
        if self._intervals is None:
            yield reports
            return
        changes = {event.report + 1 - reports.start for event in reports.events if self._has_state}
        for first, end in pairwise(sorted({0, *changes, len(reports)})):
            part = reports[first:end] if changes else reports
            means = [*map(self._mean, self._intervals.add(self._means.prepared(part)))]
            yield from means
            if end in changes and not (means and means[-1].time[0] == part.time[-1]):
                yield part[-1:]

    def close(self) -> Iterator[Readings]:
        """Give what has been gathered of the last interval."""
        return map(self._mean, self._intervals.close() if self._intervals else ())

    def _mean(self, interval: Interval) -> Readings:
        count, values = len(self._names), self._means.of(interval)
        for rule, found in (
            ("least", interval.lowest),
            ("greatest", interval.highest),
            ("last", interval.last.values[0]),
        ):
            values = np.where(self._rules == rule, found[:, :count], values)
        if {"p", "s", "power_factor"} <= set(self._names):  # Idle time must not weigh in it.
            p, s, factor = map(self._names.index, ("p", "s", "power_factor"))
            values[:, factor] = values[:, p] / np.where(values[:, s] > 0, values[:, s], np.nan)
        return interval.report(values)


def _rule(quantity: Quantity, is_reading: bool) -> str:
    name = quantity.name
    if quantity.over_time != "mean" or (name == "phase_deg" and not is_reading):
        return "last"
    if name == "lowest" or name.endswith("_min"):
        return "least"
    if name == "highest" or name.endswith("_max"):
        return "greatest"
    return "mean"
