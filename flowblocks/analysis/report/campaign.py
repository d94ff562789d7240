"""All that a report knows, gathered from rows with the columns of our logs."""

import math
import re
from collections.abc import Iterator, Mapping
from functools import cache, cached_property
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.channels import size_in
from flowblocks.core.chunks import Event
from flowblocks.core.circuits import NEUTRAL
from flowblocks.core.errors import FlowError
from flowblocks.core.status import Status
from flowblocks.core.streams import Channel, Stream, nearest_nominal
from flowblocks.dsp.arrays import Bools, Floats, Ints
from flowblocks.dsp.bins import SLACK, Bins
from flowblocks.dsp.power.en50160 import LEVELS, THD_LEVEL, THD_ORDERS

WHOLE_SHARE = 0.99
"""An interval with good values for this share of its time is whole."""
_TREND_POINTS = 700
LogRows = Mapping[str, NDArray[Any]]
"""Columns of equal length. `utc` is in seconds since 1970, or NaN; text that is missing is None."""

TEXT_COLUMNS = ("channel", "status", "kind", "unit", "cut_short")
_NUMBER_COLUMN = re.compile(
    r"time|utc|duration|extreme|size|worst_order(_mean)?|lowest(_min)?|highest(_max)?|h\d+(_mean)?"
    r"|(rms|voltage|fundamental|magnitude|frequency|negative|pinst|pst|plt|thd)(_min|_mean|_max)?"
)
_COLUMNS_OF = {
    "voltage": ("rms", "voltage", "fundamental", "magnitude"),
    "frequency": ("frequency",),
    "unbalance": ("negative",),
    "pinst": ("pinst",),
    "pst": ("pst",),
    "plt": ("plt",),
}
_SECONDS = {"frequency": 10, "plt": 7200}
"""What EN 50160 averages over, where that is not 10 minutes."""
_MOST_CHANNELS, _MOST_RUNS, _MOST_JUMPS = 64, 50, 1000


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


class RunChannel(NamedTuple):
    """A channel, in the first of the runs that cover the same times or in a further one."""

    channel: str
    run: int = 1

    def __str__(self) -> str:
        return self.channel if self.run == 1 else f"{self.channel}, run {self.run}"


class _LoggedQuantity(NamedTuple):
    """A quantity as a log gives it."""

    quantity: str
    values: Floats
    low: Floats
    high: Floats
    rank: int = 0
    """How indirectly."""
    highest_order: int | None = None


def is_used(column: str) -> bool:
    """Whether a report takes anything from a log's column of this name."""
    return column in TEXT_COLUMNS or bool(_NUMBER_COLUMN.fullmatch(column))


class MeasurementCampaign:
    """Times are UTC in seconds if `dated`, and otherwise count from the first sample."""

    def __init__(self) -> None:
        self.dated: bool | None = None
        self.sought_events = False
        self.notices: list[str] = []
        self.channels: dict[str, Channel] = {}
        """Those that have a voltage or its events, with what is known of their phases."""
        self.units: dict[str, str] = {}
        """Of their voltages, where it is stated. What is in kV or the like has been made V."""
        self.counts: set[str] = set()
        """The channels that are known to be a converter's counts."""
        self.references: dict[str, float] = {}
        """The voltages that a recording's events were measured against."""
        self.event_units: dict[Event, str] = {}
        """Every event, with the unit of its extreme."""
        self._runs: dict[tuple[str, str], dict[tuple[int, object], list[QuantityHistory]]] = {}
        self._latest: dict[object, QuantityHistory] = {}

    @property
    def events(self) -> list[Event]:
        """In order. One that was under way as a log ended may stand in the next as well."""
        ordered = sorted(self.event_units, key=lambda event: (*event[:4], not event.cut_short))
        following = zip_longest(ordered, ordered[1:], fillvalue=Event(math.nan, "", ""))
        return [e for e, later in following if not (e.cut_short and e[:3] == later[:3])]

    def add(self, rows: LogRows, step: float | None = None) -> None:
        """Take rows. `step` is the time between a channel's, if that is known."""
        self.sought_events |= "extreme" in rows
        if not len(rows["time"]):
            return
        dated = bool(np.isfinite(rows["utc"]).any())
        if self.dated not in (None, dated):
            raise FlowError("some of the logs have UTC and some have none; report on them apart")
        self.dated, time = dated, rows["utc" if dated else "time"]
        if "extreme" in rows:
            self._add_events(time, rows)
            return
        names, numbers = _codes(rows["channel"])
        if len(names) > _MOST_CHANNELS:
            raise FlowError(f"a report takes at most {_MOST_CHANNELS} channels; choose some")
        texts, codes = _codes(rows["status"]) if "status" in rows else (["ok"], 0 * numbers)
        status = np.array([_status(text) for text in texts])[codes]
        readings = list(_readings(rows))
        family = tuple(name for name in rows if _NUMBER_COLUMN.fullmatch(name))
        lasts = dict(zip(numbers.tolist(), range(len(numbers)), strict=True))
        units = [rows["unit"][lasts[n]] if "unit" in rows else None for n in range(len(names))]
        unplaced = (
            Channel(name or "", unit or "") for name, unit in zip(names, units, strict=True)
        )
        for number, channel in enumerate(Stream(1.0, tuple(unplaced)).channels):
            if channel.kind == "current" or channel.phase == NEUTRAL:
                continue
            if any(reading.quantity == "voltage" for reading in readings):
                self._note_unit(channel, units[number])
            for own in _in_order(time, np.flatnonzero((numbers == number) & np.isfinite(time))):
                for reading in readings:
                    taken = _rows_of(reading, time, status, own, size_in("V", channel) or 1)
                    # A row that is cut short is stamped at its last report, off the rhythm.
                    regular = time[own][status[own] & Status.SHORT_WINDOW.value == 0]
                    for series, part in self._placed(reading, channel.name, family, taken):
                        series.add(part, step or series.step_among(regular))

    def _note_unit(self, channel: Channel, unit: str | None) -> None:
        self.channels.setdefault(channel.name, channel)
        if unit is not None:
            self.units[channel.name] = "V" if size_in("V", channel) else unit

    def _add_events(self, time: Floats, rows: LogRows) -> None:
        names = ("channel", "kind", "duration", "extreme", "size", "cut_short", "unit")
        fields = (rows[name].tolist() if name in rows else [None] * len(time) for name in names)
        for start, channel, kind, duration, extreme, size, cut_short, unit in zip(
            time.tolist(), *fields, strict=True
        ):
            if not (math.isfinite(start + duration) and kind):
                continue
            # An event is a key, so what it lacks must always be the same NaN.
            extreme, size = (math.nan if x is None or math.isnan(x) else x for x in (extreme, size))
            event = Event(start, channel or "", kind, duration, extreme, size=size)
            event = event._replace(cut_short=str(cut_short).lower() == "true")
            self.event_units[event] = unit or self.event_units.get(event, "")
            if kind != "alarm":
                self._note_unit(Channel(event.channel, unit or ""), unit or None)

    def _placed(
        self, reading: _LoggedQuantity, channel: str, family: object, rows: TimedReadings
    ) -> Iterator[tuple[QuantityHistory, TimedReadings]]:
        """Each with a series that has no rows among its times, so that no two runs are averaged."""
        if not len(rows.time):
            return
        quantity = reading.quantity
        runs = self._runs.setdefault((quantity, channel), {}).setdefault((reading.rank, family), [])
        if self.dated and runs and rows.time[0] <= runs[0].last:
            # A clock that was set back: the week goes on where the times are new again.
            width = runs[0].width
            count = int(rows.time.searchsorted(math.ceil(runs[0].last / width) * width, "right"))
            if count < len(rows.time):
                yield from self._placed(reading, channel, family, rows.part(slice(count)))
                self._latest[quantity, channel, family] = runs[0]
                yield runs[0], rows.part(slice(count, None))
                return
        latest = self._latest.get(key := (quantity, channel, family))
        for series in [latest, *runs] if latest else ():
            if not series.overlaps(rows.time[0], rows.time[-1]):
                break
        else:
            if len(runs) == _MOST_RUNS:
                raise FlowError(f"over {_MOST_RUNS} runs cover the same times; report on fewer")
            quadratic = quantity not in ("frequency", "plt")
            series = QuantityHistory(
                _SECONDS.get(quantity, 600), quadratic, quantity == "voltage", family
            )
            series.highest_order = reading.highest_order
            runs.append(series)
        self._latest[key] = series
        yield series, rows

    def series(self, quantity: str) -> dict[RunChannel, QuantityHistory]:
        """Of several kinds of log, the most direct that can be judged, and any of other times."""
        found: dict[RunChannel, QuantityHistory] = {}
        for (name, channel), rivals in self._runs.items():
            if name == quantity:
                found |= {RunChannel(channel, n): s for n, s in enumerate(_distinct(rivals), 1)}
        return found

    def every_series(self) -> list[QuantityHistory]:
        """Even those that others make idle."""
        return [s for rivals in self._runs.values() for runs in rivals.values() for s in runs]

    def has_rival_runs(self) -> bool:
        """Whether logs of one kind cover the same times."""
        return any(len(runs) > 1 for rivals in self._runs.values() for runs in rivals.values())

    def likely_nominal(self) -> int:
        """By the first frequency that was measured; 50 Hz if there is none."""
        for series in self.series("frequency").values():
            if len(series.trend.mean):
                return nearest_nominal(float(np.nanmedian(series.trend.mean)))
        return 50


def _distinct(rivals: Mapping[tuple[int, object], list[QuantityHistory]]) -> list[QuantityHistory]:
    def whole(series: QuantityHistory) -> Floats:
        return series.intervals.ends[series.intervals.whole]

    ranked = [(rank, series) for (rank, _), runs in rivals.items() for series in runs]
    worth: dict[object, tuple[bool, int, float]] = {}
    for rank, series in ranked:
        own = not len(whole(series)), rank, -series.seconds
        worth[series.family] = min(own, worth.get(series.family, own))
    kept: list[QuantityHistory] = []
    for _, series in sorted(ranked, key=lambda item: worth[item[1].family]):
        others = [each.intervals.ends for each in kept if each.family != series.family]
        if not others or np.isin(whole(series), np.concatenate(others), invert=True).sum() > 1:
            kept.append(series)
    return kept


def _codes(texts: NDArray[Any]) -> tuple[list[Any], Ints]:
    """The distinct texts in the order in which they come, and each row's place among them."""
    listed = texts.tolist()
    places = {text: place for place, text in enumerate(dict.fromkeys(listed))}
    return list(places), np.fromiter(map(places.__getitem__, listed), np.int64, len(listed))


@cache
def _status(text: str | None) -> int:
    """A word that is no flag, as in a torn row, makes it invalid."""
    words = set((text or "").upper().split("|")) - {"OK"}
    return sum({Status.__members__.get(word, Status.INVALID).value for word in words})


def _in_order(time: Floats, rows: Ints) -> Iterator[Ints]:
    """The rows in stretches of rising time. Where it goes back, another run has begun."""
    if len(rows) > 2 and (np.diff(time[rows]) <= 0).all():  # Sorted with the newest on top.
        rows = rows[::-1]
    places = np.arange(len(rows))
    fresh = np.append(True, np.abs(np.diff(time[rows])) > SLACK)[: len(rows)]
    repeats = places - np.maximum.accumulate(places * fresh)
    for repeat in range(min(repeats.max(initial=-1), _MOST_RUNS) + 1):
        own = rows[repeats == repeat]
        jumps = np.flatnonzero(np.diff(time[own]) <= SLACK) + 1
        if len(jumps) > _MOST_JUMPS:
            raise FlowError("its rows are not in order; sort them by time")
        yield from np.split(own, jumps)


def _rows_of(
    reading: _LoggedQuantity, time: Floats, status: Ints, own: Ints, volts: float
) -> TimedReadings:
    """A channel's rows of a quantity, without those in which nothing was measured."""
    time, status, quantity = time[own], status[own], reading.quantity
    values, low, high = (each[own] for each in reading[1:4])
    # A poor fit hardly moves a mean. A dip is part of the voltage, but is no harmonic.
    harmless = Status.POOR_FIT
    blank = np.isnan(values).all(axis=1)
    if quantity == "voltage":
        harmless |= Status.EVENT | Status.NO_SIGNAL
        dead = blank & (status & Status.NO_SIGNAL.value != 0) & (status & Status.GAP.value == 0)
        values, low, high = values * volts, low * volts, high * volts
        values[dead] = low[dead] = high[dead] = 0
        blank &= ~dead
    flagged = status & ~harmless.value != 0
    kept = ~blank | (status & ~(harmless | Status.GAP | Status.SHORT_WINDOW).value != 0)
    if quantity == "plt":  # It slides. The standard's is that on the clock, with the flags of all.
        values[np.abs((time + 0.5) % _SECONDS["plt"] - 0.5) > 1e-3] = np.nan
        kept = ~blank | (status & Status.GAP.value == 0)
    beyond = (status & Status.OUT_OF_RANGE.value != 0) & (quantity == "frequency")
    low, high = np.fmin(low, values[:, 0]), np.fmax(high, values[:, 0])
    return TimedReadings(time, values, low, high, flagged, beyond).part(kept)


def _readings(rows: LogRows) -> Iterator[_LoggedQuantity]:
    """Each quantity that the columns hold."""

    def column(name: str, statistic: str = "mean") -> Any:
        return rows.get(f"{name}_{statistic}", rows.get(name))

    for quantity, names in _COLUMNS_OF.items():
        for rank, name in enumerate(names):
            if (mean := column(name)) is not None:
                cycles = name == "rms" and column("lowest", "min") is not None
                low, high = ("lowest", "highest") if cycles else (name, name)
                ends = (column(low, "min"), column(high, "max"))
                low_end, high_end = (mean if end is None else end for end in ends)
                yield _LoggedQuantity(quantity, mean[:, None], low_end, high_end, rank - cycles)
                break
    orders = [order for order in range(2, THD_ORDERS + 1) if column(f"h{order}") is not None]
    highest = orders[-1] if orders and len(orders) == orders[-1] - 1 else None
    thd, percents = column("thd"), {}
    if column("worst_order") is not None:  # The log of `en50160`, in percent of each level.
        percents = {n: column(f"h{n}") * LEVELS[n] / 100 for n in orders if n in LEVELS}
        thd = None if thd is None else thd * THD_LEVEL / 100
    elif orders and column("fundamental") is not None:
        with np.errstate(all="ignore"):
            percents = {n: 100 * column(f"h{n}") / column("fundamental") for n in orders}
        if highest:  # Otherwise only some orders were kept.
            thd = np.linalg.norm(list(percents.values()), axis=0)
    if thd is not None:
        yield _LoggedQuantity("thd", thd[:, None], thd, thd, highest_order=highest)
    if percents:
        absent = np.full(len(rows["time"]), np.nan)
        values = np.column_stack([percents.get(order, absent) for order in LEVELS])
        yield _LoggedQuantity("harmonics", values, absent, absent, highest_order=highest)
