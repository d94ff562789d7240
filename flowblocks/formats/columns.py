"""Which columns of a table or an array tell the time, and the recording that the rest make."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Channel
from flowblocks.dsp.arrays import Floats
from flowblocks.formats.dates import believable
from flowblocks.formats.quantities import is_unit, names_counter, names_time, seconds_in
from flowblocks.formats.recording import ReadOptions, RecordingFile, unique_names
from flowblocks.formats.timing.grid import SampleGrid, side_by_side
from flowblocks.formats.timing.rates import dominant_tone
from flowblocks.formats.timing.stamps import (
    StampFit,
    StampUnwrapper,
    first_sound_stamp,
    is_increasing,
    timeline_from,
)
from flowblocks.formats.timing.timeline import FileTimeline, even_timeline, segmented_timeline

COUNTER = "a counter"
_TICKS = {None: "s (no unit is given)", 1e-3: "ms", 1e-6: "µs", 1e-9: "ns", 60: "min", 3600: "h"}
_SLOWEST_RATE = 150
"""Samples a second, under which no mains waveform can have been recorded."""


Blocks = Callable[[int], Iterator[tuple[int, Floats]]]
"""(rows, columns), each with the number of its first row, from the given row or an earlier one."""


@dataclass(frozen=True)
class TimeColumn:
    """A column that times or counts the rows."""

    column: int
    tick: float | None
    """Seconds in one unit; None if it only counts samples."""
    description: str
    epoch_ns: int | None = None
    """The UTC at which it reads 0."""
    parts: tuple[tuple[int, float], ...] = ()
    """Further columns that add to it, such as the date, each with its weight."""
    doubt: str = ""

    def stamps(self, rows: Floats) -> Floats:
        return sum((rows[:, c] * weight for c, weight in self.parts), start=rows[:, self.column])


@dataclass(frozen=True)
class ChannelGroup:
    """Columns that were sampled together."""

    channels: tuple[int, ...]
    time: TimeColumn | None = None

    def at(self, places: Sequence[int]) -> "ChannelGroup":
        """The same in a wider table, where its columns have these places."""
        time = self.time and replace(self.time, column=places[self.time.column])
        return ChannelGroup(tuple(places[channel] for channel in self.channels), time)


def find_groups(
    names: Sequence[str], units: Sequence[str], head: Floats, rate: float | None
) -> list[ChannelGroup]:
    """From each column's name and unit, which may be empty, the first rows and any stated rate."""
    columns = range(len(names))
    timed = [c for c in columns if _is_time(c, names[c], units[c], head[:, c])]
    counters = [c for c in columns if _is_counter(c, names[c], units[c], head[:, c])]
    # At 1000 samples a second, milliseconds rise by one as a count does. Only a name tells.
    named = [c for c in timed if not (rate or units[c] or names[c].lower() == "x")]
    counters = [c for c in counters if c not in named or not _tick_of_mains(head[:, c], head, 1.0)]
    timed = [c for c in timed if c not in counters]
    if not timed and len(names) > len(counters) + 1:
        first = next(c for c in columns if c not in counters)
        stamps = head[:, first]
        rises = is_increasing(stamps) or _wraps_once(stamps) or is_increasing(stamps[1:])
        timed = [first] if rises and not is_unit(units[first]) else []
    if timed == [0] and not any(names) and len(names) % 2 == 0:
        in_pairs = all(is_increasing(head[:, c]) != c % 2 for c in columns)
        timed = list(columns[::2]) if in_pairs else timed
    channels = [c for c in columns if c not in timed and c not in counters]
    if not timed:
        counter = TimeColumn(counters[0], None, COUNTER) if counters else None
        return [ChannelGroup(tuple(channels), counter)]
    times: list[TimeColumn] = []
    for c in timed:
        its_own = [each for each in channels if each > c] if times else channels
        times.append(
            _time_column(c, names[c], units[c], head, its_own, times[0] if times else None)
        )
    return grouped(channels, times, head)


def grouped(channels: list[int], times: list[TimeColumn], head: Floats) -> list[ChannelGroup]:
    """The first time column serves all channels, unless others stand between them.

    Then each serves those after it or, if the row ends with a time, those before it.
    """
    runs = [list(run) for _, run in groupby(channels, lambda c: sum(t.column < c for t in times))]
    lead = not channels or times[0].column < channels[0] or times[-1].column < channels[-1]
    groups = [ChannelGroup(tuple(runs[0] if runs else ()), times[0])]
    for run in runs[1:]:
        before = [each for each in times if each.column < run[0]]
        time, last = before[-1] if lead else times[len(before)], groups[-1]
        if last.time and _is_another_clock(time, last.time, head):
            groups.append(ChannelGroup(tuple(run), time))
        else:
            groups[-1] = replace(last, channels=(*last.channels, *run))
    return groups


def _time_column(
    column: int, name: str, unit: str, head: Floats, channels: list[int], first: TimeColumn | None
) -> TimeColumn:
    """With no unit of its own, it has that of the file's `first`."""
    stamps = head[:, column]
    tick = seconds_in(unit) or seconds_in(name)
    where = f"'{name}'" if name else f"column {column + 1}"
    doubt, guess = "", None if tick else _tick_of_mains(stamps, head[:, channels])
    # After 17 minutes, micros() is as large as the seconds since 1970.
    if unix := _unix_tick(stamps, tick or guess):
        tick = unix
    elif guess:
        tick = guess
        doubt = (
            f"the time in {where} has no unit; it is taken as {_TICKS[tick]}, which makes the "
            "signal 50 or 60 Hz mains; if that is wrong, give --sample-rate HZ"
        )
    description = f"{where}, in {_TICKS.get(tick, 's')}"
    tick = tick or (first.tick if first else 1.0)
    return TimeColumn(column, tick, description, 0 if unix else None, doubt=doubt)


def _wraps_once(stamps: Floats) -> bool:
    """Whether it rises but for the wrap of a counter, as `micros()` does after 72 minutes."""
    return np.count_nonzero(np.diff(stamps) < 0) == 1 and is_increasing(StampUnwrapper()(stamps))


def _tick_of_mains(stamps: Floats, values: Floats, within: float = 12.0) -> float | None:
    """For stamps too far apart to be seconds, the unit in which a dominant tone is mains.

    That is `within` so many Hz of 50 or 60.
    """
    steps = np.diff(stamps[np.isfinite(stamps)])
    if len(steps) < 16 or not steps.any():
        return None
    # A mean, since coarse stamps repeat; but without gaps and wraps.
    step = steps[(steps >= 0) & (steps <= 3 * np.median(np.abs(steps[steps != 0])))]
    if not len(step) or step.mean() * _SLOWEST_RATE < 1:
        return None
    for column in values.T:
        held = column[np.isfinite(column)]
        if len(held) >= 16 and (tone := dominant_tone(held, 1 / step.mean(), 0.25)):
            for tick in (1e-3, 1e-6, 1e-9):
                if any(abs(tone / tick - grid) < within for grid in (50, 60)):
                    return tick
    return None


def _is_time(column: int, name: str, unit: str, values: Floats) -> bool:
    """Later columns must also behave so: T may be a phase, and `Trip time` a setting."""
    if column and unit.startswith("°"):
        return False
    if not names_time(name, unit):
        return names_time(name.rstrip("0123456789")) and is_increasing(values)
    steps = np.diff(values[np.isfinite(values)])
    rising = len(steps) > 0 and np.mean(steps >= 0) > 0.9 and steps.any()
    return bool(rising or (column == 0 and name.lower() not in ("x", "s")))


def _is_counter(column: int, name: str, unit: str, values: Floats) -> bool:
    if seconds_in(unit) or seconds_in(name) or not (column == 0 or names_counter(name, unit)):
        return False
    steps = np.diff(values[np.isfinite(values)])
    return len(steps) > 0 and bool(np.mean(steps == 1) > 0.9)


def _is_another_clock(time: TimeColumn, other: TimeColumn, head: Floats) -> bool:
    seconds, others = (each.stamps(head) * (each.tick or 1) for each in (time, other))
    both = np.isfinite(seconds) & np.isfinite(others)
    seconds, others = seconds[both], others[both]
    if len(seconds) < 2 or not np.ptp(seconds):
        return False
    if abs(np.median(seconds[:5] - others[:5])) > max(np.ptp(seconds), np.ptp(others)):
        raise FlowError(
            f"the times in {time.description} are far from those in {other.description}; "
            "save their channels as separate files, or rename the column if it is no time"
        )
    return bool(np.abs(seconds - others).max() > 0.01 * np.ptp(others) / len(others))


def _unix_tick(stamps: Floats, tick: float | None) -> float | None:
    """The unit of stamps whose size shows them to be Unix time."""
    early = stamps[np.isfinite(stamps)][:5]
    size = np.median(early) if len(early) else 0.0
    # 2001 to 2036; LabVIEW's seconds since 1904 lie above that.
    units = [tick] if tick else [1.0, 1e-3, 1e-6, 1e-9]
    return next((unit for unit in units if 1e9 < size * unit < 2.1e9), None)


class ColumnSurvey:
    """`add` every row once. It then knows their times, and makes the `recording`."""

    def __init__(
        self, groups: list[ChannelGroup], declared: float | None, given: float | None, rows: int = 0
    ) -> None:
        """`declared` is a rate that the file states, and `given` one that the user does.

        Empty rows at the end are padding, unless they are among the `rows` that a file states.
        """
        self._timers = [_GroupTiming(group, rows if len(groups) == 1 else 0) for group in groups]
        self.declared, self._given = declared, given
        self.channels = [channel for group in groups for channel in group.channels]

    def add(self, rows: Floats) -> None:
        for timer in self._timers:
            timer.add(rows)

    @property
    def length(self) -> int:
        """Rows, up to the last that holds anything."""
        return max(timer.length for timer in self._timers)

    @property
    def missing(self) -> int:
        """How many of their values are missing."""
        return sum(t.length * len(t.group.channels) - t.values for t in self._timers)

    @property
    def untimed_rows(self) -> int:
        """Those before the first sound stamp."""
        return self._timers[0].origin_row

    @property
    def time_from(self) -> str:
        """The columns that turned out to hold stamps."""
        return " and ".join(timer.time.description for timer in self._timers if timer.time)

    def recording(
        self,
        kind: str,
        path: Path,
        channels: Iterable[Channel],
        blocks: Blocks,
        notices: Iterable[str],
        details: dict[str, str],
        utc_ns: int | None,
        segments: Mapping[int, float],
    ) -> RecordingFile:
        """The start and the `segments` are as the file states them, and serve without stamps."""
        timelines = self._timelines(segments)
        doubts = [t.time.doubt for t in self._timers if t.time and not self._given]
        notices = (*notices, *filter(None, doubts))
        utc_ns = self._timers[0].utc_ns(timelines[0]) or utc_ns
        channels, parts = iter(channels), []
        for timer, timeline in zip(self._timers, timelines, strict=True):
            own = tuple(islice(channels, len(timer.group.channels)))
            grid = SampleGrid(timeline, partial(timer.read, blocks), len(own), utc_ns)
            parts.append(grid.recording(kind, (path,), own, notices, details))
        return side_by_side(parts)

    def _timelines(self, segments: Mapping[int, float]) -> list[FileTimeline]:
        if segments and self.declared and not self.time_from:
            return [segmented_timeline(segments, self.length, self.declared).at_rate(self._given)]
        if len(self._timers) == 1:
            return [self._timers[0].timeline(self.declared, self._given)]
        # Several clocks: all go on the grid of the fastest, from the earliest sample of any.
        timelines = [timer.timeline(None, None) for timer in self._timers]
        if not all(each.timed for each in timelines):
            raise FlowError("one of its time columns does not advance; correct or remove it")
        starts = [t.start(each) for t, each in zip(self._timers, timelines, strict=True)]
        rates = sorted({each.rate for each in timelines})
        notice = (
            f"the channels have different rates ({rates[0]:.6g} to {rates[-1]:.6g} Hz), and are "
            f"interpolated to the highest; the slowest hold nothing above {rates[0] / 2:.6g} Hz"
        )
        return [
            replace(timeline.shifted(start - min(starts)), rate=rates[-1])
            .noting(*[notice] * (len(rates) > 1))
            .at_rate(self._given)
            for timeline, start in zip(timelines, starts, strict=True)
        ]


class _GroupTiming:
    """Follows the rows of one group."""

    def __init__(self, group: ChannelGroup, length: int) -> None:
        self.group, self.length = group, length
        self.time: TimeColumn | None = None
        """That of the group, once it has shown a stamp."""
        self.values = self.origin_row = 0
        self._rows, self._origin = 0, 0.0
        self._fit, self._unwrap = StampFit(), StampUnwrapper()
        first, count = group.channels[0], len(group.channels)
        together = group.channels == tuple(range(first, first + count))
        self._columns = slice(first, first + count) if together else list(group.channels)

    def add(self, rows: Floats) -> None:
        values = rows[:, self._columns]
        held = ~np.isnan(values)
        self.values += int(np.count_nonzero(held))
        used = np.asarray(held.any(axis=1))
        if time := self.group.time:
            stamps = time.stamps(rows)
            used |= ~np.isnan(stamps)
            if not self.time and np.isfinite(stamps).any():
                first = first_sound_stamp(stamps, values)
                stamps = np.r_[np.full(first, np.nan), stamps[first:]]
                self.time, self.origin_row, self._origin = time, self._rows + first, stamps[first]
            self._fit.add((self._unwrap(stamps) - self._origin) * (time.tick or 1), values)
        self._rows += len(rows)
        if used.any():
            self.length = max(self.length, self._rows - int(used[::-1].argmax()))

    def read(self, blocks: Blocks, row: int) -> Iterator[Samples]:
        return (Samples(start=at, values=rows[:, self._columns]) for at, rows in blocks(row))

    def timeline(self, declared: float | None, given: float | None) -> FileTimeline:
        """Fine stamps overrule a `declared` rate, which may be rounded."""
        rate = given or declared
        if not self.time or not (self.time.tick or rate):
            return even_timeline(self.length, rate)
        self._fit.rows = self.length
        timeline = timeline_from(self._fit, given if self.time.tick else rate)
        if timeline and declared and self._fit.coarse and abs(timeline.rate / declared - 1) < 0.02:
            return timeline.at_rate(rate)
        return timeline or even_timeline(self.length, rate)

    def start(self, timeline: FileTimeline) -> float:
        """What the clock read, in seconds, at the timeline's zero."""
        return self._origin * ((self.time and self.time.tick) or 1) - self._lead(timeline)

    def utc_ns(self, timeline: FileTimeline) -> int | None:
        """At the timeline's zero."""
        if not self.time or self.time.epoch_ns is None or not self.time.tick:
            return None
        # A float holds Unix time only to the microsecond.
        grain = 1 if self.time.epoch_ns else 1000
        origin = round(self._origin * (self.time.tick * 1e9 / grain)) * grain
        return believable(self.time.epoch_ns + origin - round(self._lead(timeline) * 1e9))

    def _lead(self, timeline: FileTimeline) -> float:
        return float(timeline.time_of(np.array([self.origin_row], np.float64))[0])


class ArrayColumns(NamedTuple):
    names: list[str]
    fields: list[str]
    """What each name says of its column's role, without the structs or groups around it."""
    units: list[str]
    length: int
    blocks: Blocks
    rate: float | None
    utc_ns: int | None
    left_out: list[str]
    doubts: list[str]
    """About `rate`, to be told if it is used."""
    segments: Mapping[int, float] = {}
    """Rows for which the file states a time, in seconds since the first."""


def columns_recording(
    kind: str, path: Path, table: ArrayColumns, options: ReadOptions, notices: list[str]
) -> RecordingFile:
    """Go through the rows once, for their times."""
    groups = find_groups(table.fields, table.units, next(table.blocks(0))[1], table.rate)
    if not groups[0].channels:
        raise FlowError("holds times but no values; save the channels with them")
    survey = ColumnSurvey(groups, table.rate, options.sample_rate, table.length)
    if groups[0].time:
        for _, rows in table.blocks(0):
            survey.add(rows)
    if not options.sample_rate and not survey.time_from:
        notices += table.doubts
    if table.left_out:
        more = ", ..." if len(table.left_out) > 10 else ""
        notices.append(
            f"left out for another length or rate: {', '.join(table.left_out[:10])}{more}; "
            "name one with --channel to read it"
        )
    names = unique_names(table.names[c] for c in survey.channels)
    channels = map(Channel, names, (table.units[c] for c in survey.channels))
    details = {"Time from": survey.time_from or ("a rate in the file" if table.rate else "nothing")}
    return survey.recording(
        kind, path, channels, table.blocks, notices, details, table.utc_ns, table.segments
    )
