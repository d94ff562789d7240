"""Gathers readings into intervals of the clock, in constant memory."""

import math
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from flowblocks.blocks.base.derived import Flags
from flowblocks.core.block import Block
from flowblocks.core.chunks import Events, Phasors, Readings, lead_of
from flowblocks.core.columns import PHASOR_QUANTITIES, as_readings, quantities, quantity_numbers
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.status import UNMEASURED, Status
from flowblocks.core.streams import Quantity, Stream
from flowblocks.dsp.arrays import Floats, Ints

_OF_PHASORS = (*PHASOR_QUANTITIES, Quantity("dc"), Quantity("residual"))
_SLACK = 1e-6
"""Seconds by which rounding may have moved an instant."""
_QUADRATIC = re.compile(
    r"rms|magnitude|fundamental|voltage|current|positive|negative|zero|thds?|i?h\d+|residual"
)
_CUBIC = ("pst", "plt")
_DIVISORS = {
    "power_factor": "s",
    "thd": "fundamental",
    "thds": "fundamental",
    "negative": "positive",
    "zero": "positive",
}
"""What each ratio is a share of."""
_TALLIES = ("worst_order", "intervals", "within")
"""Of `en50160`. The mean of orders 5 and 7 is not order 6."""
_USUAL_OF_PHASORS = ("magnitude", "frequency", "rocof")


def quantities_of(stream: Stream) -> tuple[Quantity, ...]:
    """Those that can be gathered or watched."""
    return stream.quantities or _OF_PHASORS


def readings_of(reports: Phasors | Readings) -> Readings:
    """With the `quantities_of` their stream."""
    return as_readings(reports, _OF_PHASORS) if isinstance(reports, Phasors) else reports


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


class Aggregate(Block):
    """The minimum, mean and maximum of phasors or readings over each interval of the clock.

    Quantity `x` gives `x_min`, `x_mean` and `x_max`. The mean is quadratic for RMS values and
    harmonics, as in IEC 61000-4-30, cubic for `pst` and `plt`, and taken round the circle for an
    angle. Power factor, THD and unbalance are ratios of means, such as the mean P over the mean S.
    An interval has the flags of all its reports, and `short_window` if some are missing or
    unmeasured. Wire `voltage_events` to `events`, and it is flagged `event` where one falls within.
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
        self._means = _MeanRules(offered, self._numbers)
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
            readings = self._means.prepared(readings_of(reports))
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
    """The mean that suits each quantity.

    It is quadratic for an RMS, cubic for flicker's severity and round the circle for an angle. A
    ratio's is that of the means of its two terms, so that an idle load has no weight in it.
    """

    def __init__(self, offered: Sequence[Quantity], chosen: Sequence[int]) -> None:
        names = [quantity.name for quantity in offered]
        stems = [_stem(names[number]) for number in chosen]
        self._chosen = list(chosen)
        self._quadratic = np.array([bool(_QUADRATIC.fullmatch(stem)) for stem in stems])
        self._cubic = np.flatnonzero([stem in _CUBIC for stem in stems])
        self._angles = np.flatnonzero([offered[number].unit == "deg" for number in chosen])
        divisors = {
            place: _DIVISORS[stem] + names[number].removeprefix(stem)
            for place, (number, stem) in enumerate(zip(chosen, stems, strict=True))
            if stem in _DIVISORS
        }
        self._ratios = [place for place, name in divisors.items() if name in names]
        self._divisors = [names.index(divisors[place]) for place in self._ratios]
        sizes = len(chosen), len(self._cubic), *[len(self._angles)] * 2, len(self._ratios)
        self._ends = np.cumsum(sizes)

    def prepared(self, readings: Readings) -> Readings:
        """What to gather, given all that is offered: the chosen, and then what their means need."""
        own = readings.values[..., self._chosen]
        angles, ratios = np.radians(own[..., self._angles]), own[..., self._ratios]
        divisors = np.where(np.isnan(ratios), np.nan, readings.values[..., self._divisors])
        cubes, dividends = own[..., self._cubic] ** 3, ratios * divisors
        values = np.dstack([own, cubes, np.cos(angles), np.sin(angles), dividends, divisors])
        return replace(readings, values=values)

    def of(self, interval: Interval) -> Floats:
        """(channels, chosen), for an interval of `prepared` readings."""
        own, cubes, cosines, sines, *terms = np.split(interval.mean(), self._ends, axis=1)
        own_rms, *_, dividends_rms, divisors_rms = np.split(interval.rms(), self._ends, axis=1)
        values = np.where(self._quadratic, own_rms, own)
        values[:, self._cubic] = np.cbrt(cubes)
        values[:, self._angles] = np.degrees(np.arctan2(sines, cosines))
        quadratic = self._quadratic[self._ratios]
        dividends, divisors = np.where(quadratic, [dividends_rms, divisors_rms], terms)
        values[:, self._ratios] = dividends / np.where(divisors > 0, divisors, np.nan)
        return values


def _stem(name: str) -> str:
    """A mean of means is taken as the first was."""
    return re.sub("(_mean)+$", "", name)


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
        self._quantities, self._means = every, _MeanRules(every, range(len(every)))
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
        count, values = len(self._quantities), self._means.of(interval)
        for rule, found in (
            ("least", interval.lowest),
            ("greatest", interval.highest),
            ("last", interval.last.values[0]),
        ):
            values = np.where(self._rules == rule, found[:, :count], values)
        return interval.report(values)


def _rule(quantity: Quantity, is_reading: bool) -> str:
    name = quantity.name
    turns = name == "phase_deg" and not is_reading
    if quantity.over_time != "mean" or turns or name in _TALLIES:
        return "last"
    if name == "lowest" or name.endswith("_min"):
        return "least"
    if name in ("highest", "pinst") or name.endswith("_max"):
        return "greatest"
    return "mean"
