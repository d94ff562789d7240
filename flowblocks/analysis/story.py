"""A recording's story: each disturbance in one line, for `analyze` and the record view.

The half-cycle RMS of the phases cuts the record into stages: a surge of current, a dip, a dead
line and so on. The waveform then times each stage's edges, where it stops repeating itself, and
the stage gets the most telling name that its samples bear out. All circuits share the stages, so a
fault that ten feeders see is one line. No phasor is used, so the estimator does not matter.
"""

import math
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from flowblocks.core.channels import channels_in, pick_channels, size_in, supply_voltages
from flowblocks.core.chunks import Event, Samples
from flowblocks.core.circuits import PHASES
from flowblocks.core.history import History
from flowblocks.core.status import Mark
from flowblocks.core.streams import Channel, Stream
from flowblocks.dsp.arrays import Bools, Floats, Ints
from flowblocks.dsp.power.dips import EDGE_SECONDS
from flowblocks.dsp.power.half_cycles import LOOK_AHEAD_CYCLES, MIN_SAMPLES_PER_CYCLE, HalfCycleRms

# Shares of a voltage's level before, as in IEEE 1159.
_DEAD, _DIP, _SWELL, _HYSTERESIS = 0.1, 0.9, 1.1, 0.02
_SURGE = 1.5
"""A current surges when it rises this many times within two cycles."""
_SURGE_ENDS = 0.25
"""It is over at this share of its greatest, unless it is back near its level before."""
_IDLE = 0.1
"""A current below this share of what it was has stopped."""
_LONGEST_SURGE_SECONDS, _LONGEST_FAULT_SECONDS = 30.0, 3.0
_SWING_SECONDS = 3.0
"""Gradual changes that follow each other within this time are one disturbance."""
_REFERENCE_SECONDS = 60.0
_DIP_OR_SWELL, _FLUCTUATION = "Dip or swell", "Fluctuation"
_OUTAGES = ("Dead line", "No voltage")
_INSTANTS = ("Current starts", "Current stops", "Inrush")
"""These have no end: an inrush only fades."""
_FIGURES = ("current", "lowest", "highest")

# A row holds each channel's latest RMS, and there is one each half cycle.
_ROWS_BEFORE, _ROWS_AFTER = 4, 2
_FEWEST_BATCH_ROWS, _MOST_BATCH_ROWS, _BATCH_VALUES = 256, 1024, 1 << 18
_ONSET_ROWS = 8
"""A stage has shown what it is by then."""
_KEPT_ROWS = 512
_CYCLES_BEFORE, _CYCLES_AFTER = 6, 4
"""Of waveform, about the row at which the stage changes."""


class _StageKind(IntEnum):
    """A later one goes before an earlier."""

    CALM = 0
    DIP_OR_SWELL = 1
    STOP = 2
    DEAD = 3
    SURGE = 4
    UNSEEN = 5


class _StageEdge(NamedTuple):
    """The waveform about a change of stage. Positions count samples, as in `HalfCycleRms`."""

    position: float
    """Of the first row that shows the change."""
    start: int
    values: Floats
    """(channels, samples)"""
    cycle: float
    seen: bool
    """False where the samples begin, end or go missing."""

    def cycle_from(self, position: float) -> Floats:
        first = max(0, math.ceil(position) - self.start)
        return self.values[:, first : first + round(self.cycle)]

    def instant(self, channels: Ints, ending: bool = False) -> float | None:
        """Where a steady waveform ceases, or with `ending` sets in; None if that is gradual.

        Either shows in d(n) = x(n) - x(n - T), read towards the change from its steady side.
        """
        cycle, at = self.cycle, self.position - self.start
        values = self.values[channels]
        if ending:
            values, at = values[:, ::-1], values.shape[1] - 1 - at
        # The RMS lags by up to two cycles, and longer while it takes an offset for a bias.
        spread = (-1.25, 3.5) if ending else (-3.25, 0.5)
        first, last = (round(at + cycles * cycle) for cycles in spread)
        whole, part = int(cycle), cycle % 1
        steady = cycle / 2
        if first <= whole and not ending:  # The record has only just begun.
            last, steady = max(last, round(2.5 * cycle)), max(2, cycle / 8)
        n = np.arange(max(first, whole + 1), min(last, values.shape[1]))
        earlier = (1 - part) * values[:, n - whole] + part * values[:, n - whole - 1]
        change = np.abs(values[:, n] - earlier).max(axis=0)
        n, change = n[np.isfinite(change)], change[np.isfinite(change)]
        if not self.seen or len(n) < cycle:
            return None
        quiet, greatest = change[: math.ceil(steady)].max(), change.max()
        if greatest <= 5 * quiet:
            return None
        # It may ring through zero at first, so the search goes back from its first clear sample.
        clear = int(np.argmax(change > max(3 * quiet, greatest / 20)))
        begins = int(np.flatnonzero(change[:clear] <= max(1.5 * quiet, greatest / 50))[-1])
        # A swing grows from the quiet as well, but takes more than a cycle to do so.
        if np.argmax(change > max(3 * quiet, greatest / 5)) - begins > cycle:
            return None
        sample = n[begins] + 0.5
        return float(self.start + (values.shape[1] - 1 - sample if ending else sample))


@dataclass
class _Stage:
    state: _StageKind
    row: int
    head: _StageEdge
    before: Floats
    """Each channel's RMS before it; a voltage's reference."""
    carried: Bools
    """Whether that was mains."""
    rows: Floats
    """(2, rows, channels): the ends and the RMS of its windows."""
    peaks: Floats
    clipped: Bools
    dipped: bool = False
    """Whether a voltage was low at its onset."""


class _ExtremeRms(NamedTuple):
    """An extreme RMS. Of two, the one with the greater `weight` is told."""

    weight: float
    channel: str
    size: str
    note: str


@dataclass
class _Disturbance:
    """A disturbance."""

    start: float
    end: float
    name: str = ""
    whole: bool = True
    """Whether both its ends were seen."""
    gradual: bool = False
    phases: set[str] = field(default_factory=set)
    earthed: bool = False
    figures: dict[str, _ExtremeRms] = field(default_factory=dict)
    """Any of `current`, `lowest` and `highest`."""
    sequel: str = ""
    surges: int = 0
    fades: bool = False
    """A fault's current died away, as a generator's does, so it lasts while the voltage is low."""

    @property
    def depth(self) -> float:
        """How far the voltage fell, as a share of its level before."""
        return self.figures["lowest"].weight if "lowest" in self.figures else 0.0

    def absorb(self, later: "_Disturbance") -> None:
        self.end, self.whole = max(self.end, later.end), self.whole and later.whole
        self.phases |= later.phases
        self.surges += later.surges
        for name, figure in later.figures.items():
            self.figures[name] = max(figure, self.figures.get(name, figure))

    def event(self) -> Event:
        seconds = 0.0 if self.name in _INSTANTS else self.end - self.start
        lasts = f"{seconds * 1e3:.0f} ms" if seconds < 0.9995 else f"{seconds:.2f} s"
        name, phases = self.name, ", ".join(sorted(self.phases - {""}))
        figures = [self.figures[key] for key in _FIGURES if key in self.figures]
        told = [f"{each.channel} {each.size}{each.note}" for each in figures]
        if name.startswith("Fault"):
            phases = phases.replace(", ", "-") + "-earth" * self.earthed
        elif name == _FLUCTUATION:
            # It may never have been steady, so there is no level to give shares of.
            name, phases = "Swing" if self.surges >= 3 else name, ""
            told = [f"{each.channel} {each.size}" for each in figures]
        elif name == _DIP_OR_SWELL:
            ways = [way for way in ("lowest", "highest") if way in self.figures]
            name = " and ".join("dip" if way == "lowest" else "swell" for way in ways).capitalize()
            if not self.whole and seconds > self.start:
                # The same samples fit a record that began in the opposite event.
                name = {"Dip": "Voltage falls", "Swell": "Voltage rises"}.get(
                    name, "Voltage changes"
                )
        text = f"{name} {phases}".rstrip()
        text += f", {'at least ' * (not self.whole)}{lasts}" * (seconds > 0)
        text += f": {', '.join(told)}" * bool(told) + f"; {self.sequel}" * bool(self.sequel)
        channel, kind = figures[0].channel if figures else "", name.lower().replace(" ", "_")
        return Event(self.start, channel, kind, seconds, cut_short=not self.whole, text=text)


class Story:
    """A tap on a recording's samples, which tells its first `most` disturbances."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._stages: _StageFinder | None = None

    @property
    def is_whole(self) -> bool:
        """Whether there have been no more than that."""
        return not self._stages or len(self._stages.lines) <= self._most

    def __call__(self, stream: Stream, samples: Samples) -> None:
        self._stages = self._stages or _StageFinder(stream)
        if self.is_whole:
            with np.errstate(all="ignore"):
                self._stages.take(samples)

    def finish(self) -> list[Event]:
        """After the last samples. Each event's `text` is its line, but for the inception."""
        if not self._stages:
            return []
        if self.is_whole:
            with np.errstate(all="ignore"):
                self._stages.finish()
        return [line.event() for line in self._stages.lines[: self._most]]


class _WatchedChannels:
    """The supply's voltages and then the currents, as the rows have them."""

    def __init__(self, stream: Stream) -> None:
        supplies = [n for n in supply_voltages(stream) if stream.channels[n].phase != "n"]
        sets = [each for each in stream.phase_sets if stream.channels[each.channels[0]].waveform]
        voltages = [each.channels for each in sets if each.channels[0] in supplies]
        currents = [each.channels for each in sets if each.kind == "current" and not each.neutral]
        currents = [each for each in currents if len(each) > 1] or currents
        residuals = [
            (n,) for n in channels_in("voltage", stream) if stream.channels[n].phase == "n"
        ]
        if residuals and not any(stream.channels[n].phase for n in supplies):
            # Only these can then show an earth fault, and they surge as a current does.
            voltages, currents = [], currents + residuals
        self.numbers = [number for each in voltages + currents for number in each]
        self.channels = [stream.channels[number] for number in self.numbers]
        self.sets = [np.array([self.numbers.index(n) for n in e]) for e in voltages + currents]
        self.is_voltage = np.arange(len(self.numbers)) < sum(map(len, voltages))
        self.sizes = np.array([size_in("V", c) or size_in("A", c) or 1 for c in self.channels])
        self.rate, self.cycle = stream.sample_rate, stream.sample_rate / stream.nominal

    def set_of(self, channel: int) -> Ints:
        return next(each for each in self.sets if channel in each)

    def highest(self, levels: Floats) -> Floats:
        """For each channel, the level of the highest phase of its set."""
        firsts, counts = [each[0] for each in self.sets], [len(each) for each in self.sets]
        return np.maximum.reduceat(levels, firsts, axis=-1).repeat(counts, axis=-1)


class _StageFinder:
    """Cuts the samples into stages, a batch of rows at a time whatever the chunks."""

    def __init__(self, stream: Stream) -> None:
        self._watched = watched = _WatchedChannels(stream)
        count = len(watched.numbers)
        self._narrator = _Narrator(watched)
        self.lines = self._narrator.lines
        self._history, self._waiting = History(count), list[Samples]()
        self._meters = [HalfCycleRms(watched.cycle) for _ in range(count)]
        self._windows = [np.empty((3, 0))] * count
        self._references, self._known_from = np.full(count, np.nan), np.zeros(count, int)
        self._row, self._rows_a_second = 0, 2 * stream.nominal
        rows = int(2 * _BATCH_VALUES / watched.cycle / max(count, 1))
        self._batch = min(max(rows, _FEWEST_BATCH_ROWS), _MOST_BATCH_ROWS)
        self._stage: _Stage | None = None
        self._state = _StageKind.UNSEEN

    def take(self, samples: Samples) -> None:
        watched = self._watched
        if watched.cycle < MIN_SAMPLES_PER_CYCLE or not watched.numbers:
            return
        samples = pick_channels(samples, watched.numbers)
        if samples.marks is not None and not (samples.marks & Mark.CLIPPED.value).any():
            samples = replace(samples, marks=None)  # Searching the other marks would be slow.
        self._waiting.append(samples)
        while self._position(self._row + self._batch + 2 * _CYCLES_AFTER) < samples.end:
            self._follow(self._batch)

    def finish(self) -> None:
        end = self._waiting[-1].end if self._waiting else self._history.end
        if end >= LOOK_AHEAD_CYCLES * self._watched.cycle:
            self._follow(math.ceil(end / self._position(1)) - self._row)
            if self._stage:
                self._narrator.tell(self._stage, self._edge(end, seen=False))

    def _position(self, row: float) -> float:
        return row * self._watched.cycle / 2

    def _measure(self, count: int) -> Floats:
        """(3, rows, channels): the end, RMS and `is_mains` of the windows about the next rows."""
        history = self._history
        kept = math.floor(self._position(self._row - 2 * _CYCLES_BEFORE))
        needed = math.ceil(self._position(self._row + count + 2 * _CYCLES_AFTER))
        if self._waiting:  # What is not yet needed waits on, or it would be copied twice.
            *chunks, last = self._waiting
            taken = max(0, needed - last.start)
            history.extend([*chunks, last[:taken]], kept)
            self._waiting = [last[taken:]]
        rows = self._row + np.arange(-_ROWS_BEFORE, count + _ROWS_AFTER)
        positions = (rows + 0.5) * self._position(1)
        found = np.empty((3, len(rows), len(self._meters)))
        for n, meter in enumerate(self._meters):
            new = meter.measure(history.values[n], history.start, history.end - 0.5)
            windows = np.concatenate([self._windows[n], new], axis=1)
            latest = np.maximum(windows[0].searchsorted(positions) - 1, 0)
            found[..., n], self._windows[n] = windows[:, latest], windows[:, latest[count] :]
        found[1] = np.where(np.isinf(found[1]), np.nan, found[1] * self._watched.sizes)
        return found

    def _follow(self, count: int) -> None:
        windows = self._measure(count)
        levels, is_mains = windows[1], windows[2] > 0
        self._find_references(levels, is_mains)
        at = 0
        while at < count:
            states, rises = self._states(levels[at:], is_mains[at:], self._row + at)
            changes = np.flatnonzero((states != self._state) | rises)
            lasts = int(changes[0]) if len(changes) else count - at
            self._extend(windows[:2, _ROWS_BEFORE + at :][:, :lasts], self._row + at)
            at += lasts
            if at < count:
                self._change(_StageKind(states[lasts]), windows[:, at:], self._row + at)
                at += 1
        if self._state == _StageKind.CALM and not len(changes) and lasts >= _FEWEST_BATCH_ROWS:
            calm = levels[-_ROWS_AFTER - lasts : -_ROWS_AFTER].mean(axis=0)
            weight = lasts / self._rows_a_second / _REFERENCE_SECONDS
            self._references += weight * (calm - self._references)
        self._row += count

    def _find_references(self, levels: Floats, is_mains: Bools) -> None:
        """A voltage's is its first steady level, unless that is only pick-up beside a live one."""
        for n in np.flatnonzero(self._watched.is_voltage & np.isnan(self._references)):
            level = np.where(is_mains[:, n], levels[:, n], np.nan)
            later = np.stack([level[2:-2], level[4:]])
            if (steady := (abs(later - level[:-4]) < _HYSTERESIS * level[:-4]).all(axis=0)).any():
                first = int(steady.argmax())
                self._references[n] = level[first]
                self._known_from[n] = self._row + first - _ROWS_BEFORE
        self._references[self._references < np.fmax.reduce(self._references) / 1e4] = np.nan

    def _states(self, levels: Floats, is_mains: Bools, row: int) -> tuple[Ints, Bools]:
        """Each row's state while the present stage lasts, and where a new surge begins.

        The arguments reach `_ROWS_BEFORE` before that row and `_ROWS_AFTER` past the last.
        """
        watched, stage, count = self._watched, self._stage, len(levels) - _ROWS_BEFORE - _ROWS_AFTER
        ahead = [slice(first, first + count) for first in _ROWS_BEFORE + np.arange(_ROWS_AFTER + 1)]
        now, before, rows = levels[ahead[0]], levels[:count], row + np.arange(count)
        mains_soon = np.logical_or.reduce([is_mains[each] for each in ahead])
        known = (rows[:, None] >= self._known_from) & ~np.isnan(self._references)
        shares = np.where(known, now / self._references, 1)
        margin = _HYSTERESIS * (self._state != _StageKind.CALM)
        states = np.zeros(count, np.int64)
        low = (shares < _DIP + margin).any(axis=1)
        states[low | (shares > _SWELL - margin).any(axis=1)] = _StageKind.DIP_OR_SWELL

        flows = ~watched.is_voltage
        least = np.minimum.reduce([levels[each] for each in ahead])
        highest_before = watched.highest(before)
        # Beside the greatest current, an idle input's noise and pick-up count for nothing.
        floor = np.fmax.reduce(np.where(flows, now, 0), axis=1, keepdims=True) / 50
        rises = flows & mains_soon & (least > np.maximum(_SURGE * highest_before, floor))
        stops = flows & is_mains[:count] & (before > floor)
        stops &= watched.highest(now) < _IDLE * before
        for phases in (each for each in watched.sets if len(each) == 3):
            states[stops[:, phases].all(axis=1)] = _StageKind.STOP
        # A dead line rings on, but not at the frequency of the mains.
        states[((shares < _DEAD) | ((shares < 0.5) & ~mains_soon)).any(axis=1)] = _StageKind.DEAD
        begins = rises.any(axis=1)
        missing = np.isnan(shares).any(axis=1) | np.isnan(now).all(axis=1)
        if stage and stage.state == _StageKind.SURGE:
            age = rows - stage.row
            flowing = np.where(flows, now, 0)
            greatest = np.fmax.accumulate(np.fmax.reduce(flowing, axis=1))
            greatest = np.fmax(greatest, np.fmax.reduce(stage.rows[1][:, flows], axis=None))
            limits = np.maximum(1.25 * stage.before, _SURGE_ENDS * greatest[:, None])
            lasts = (flowing > limits).any(axis=1)
            lasts &= age < _LONGEST_SURGE_SECONDS * self._rows_a_second
            stage.dipped |= bool((low & (age < _ONSET_ROWS)).any())
            # A load that was switched on must not hide what happens next.
            is_later = (age >= _ONSET_ROWS) & (not stage.dipped)
            states[lasts & ~(is_later & (states != _StageKind.CALM))] = _StageKind.SURGE
            begins &= is_later
            missing |= np.isnan(now[:, flows & ~np.isnan(stage.before)]).any(axis=1)
        elif stage and stage.state == _StageKind.DIP_OR_SWELL:
            # A rise that outlasts all that went before it is the supply's own level.
            outlasts = ~low & (rows > 2 * stage.row + self._rows_a_second)
            states[outlasts & (states == _StageKind.DIP_OR_SWELL)] = _StageKind.CALM
        states[begins] = _StageKind.SURGE
        states[missing] = _StageKind.UNSEEN
        return states, begins & ~missing

    def _change(self, state: _StageKind, windows: Floats, row: int) -> None:
        """Begin a stage with the row that stands `_ROWS_BEFORE` into `windows`."""
        levels, is_voltage = windows[1, _ROWS_BEFORE], self._watched.is_voltage
        seen = _StageKind.UNSEEN not in (state, self._state)
        edge = self._edge(self._position(row), seen)
        if stage := self._stage:
            if state == _StageKind.CALM and (levels > _SWELL * self._references).any():
                self._references[is_voltage] = levels[is_voltage]
                edge = edge._replace(seen=False)
            self._narrator.tell(stage, edge)
        self._state, self._stage = state, None
        if state not in (_StageKind.CALM, _StageKind.UNSEEN):
            references = np.where(row >= self._known_from, self._references, np.nan)
            before, count = np.where(is_voltage, references, windows[1, 0]), len(levels)
            rows, peaks, clipped = np.empty((2, 0, count)), np.zeros(count), np.zeros(count, bool)
            self._stage = _Stage(state, row, edge, before, windows[2, 0] > 0, rows, peaks, clipped)
            self._extend(windows[:2, _ROWS_BEFORE : _ROWS_BEFORE + 1], row)

    def _extend(self, windows: Floats, row: int) -> None:
        if not ((stage := self._stage) and windows.shape[1]):
            return
        rows = np.concatenate([stage.rows, windows], axis=1)
        if rows.shape[1] > 3 * _KEPT_ROWS:  # The middle of a long stage leaves only its extremes.
            middle = rows[:, _KEPT_ROWS:-_KEPT_ROWS]
            extremes = np.stack([middle.min(axis=1), middle.max(axis=1)], axis=1)
            rows = np.concatenate([rows[:, :_KEPT_ROWS], extremes, rows[:, -_KEPT_ROWS:]], axis=1)
        stage.rows, history = rows, self._history
        if stage.state == _StageKind.SURGE:
            first = max(history.start, round(self._position(row - 2)))
            length = round(self._position(windows.shape[1] + 2))
            values = history.values[:, first - history.start :][:, :length]
            bias = stage.head.cycle_from(stage.head.position - 3 * stage.head.cycle).mean(axis=1)
            peaks = np.fmax.reduce(abs(values - bias[:, None]), axis=1) * self._watched.sizes
            stage.peaks = np.fmax(stage.peaks, peaks)
            if (marks := history.marks_within(np.array([first]), length)) is not None:
                stage.clipped |= marks[0] & Mark.CLIPPED.value != 0

    def _edge(self, position: float, seen: bool) -> _StageEdge:
        history, cycle = self._history, self._watched.cycle
        first = max(history.start, math.ceil(position - _CYCLES_BEFORE * cycle))
        end = math.floor(position + _CYCLES_AFTER * cycle)
        values = history.values[:, first - history.start : end - history.start]
        return _StageEdge(position, first, values * self._watched.sizes[:, None], cycle, seen)


class _Narrator:
    """Names the stages, and joins those that are one disturbance."""

    def __init__(self, watched: _WatchedChannels) -> None:
        self._watched = watched
        self.lines: list[_Disturbance] = []
        self._tripped: int | None = None
        """The first channel of the currents that the last fault left at zero."""

    def tell(self, stage: _Stage, tail: _StageEdge) -> None:
        if stage.state == _StageKind.SURGE:
            line = self._surge(stage, tail)
        elif stage.state == _StageKind.STOP:
            line = self._stop(stage)
        else:
            line = self._of_voltage(stage, tail)
        if line and not self._joins(line):
            self.lines.append(line)

    def _joins(self, line: _Disturbance) -> bool:
        """Take a line into an earlier one, if it is more of the same or only its aftermath."""
        if not self.lines:
            return False
        last = self.lines[-1]
        # A swing goes on through the switchings that it causes.
        swings = (each for each in self.lines[-4:] if each.name == _FLUCTUATION)
        host = next((each for each in swings if line.start - each.end < _SWING_SECONDS), None)
        if line.gradual and last.gradual and line.start - last.end < _SWING_SECONDS:
            host = host or last
        if host and (line.gradual or line.name == _DIP_OR_SWELL):
            host.name = _FLUCTUATION
            host.absorb(line)
            return True
        pause, outages = line.start - last.end, line.name in _OUTAGES and last.name in _OUTAGES
        if pause > EDGE_SECONDS / (1 if outages or line.name in _INSTANTS else 4):
            return False
        if line.name == last.name or outages:
            last.absorb(line)
            return True
        if last.fades and line.name in (*_OUTAGES, _DIP_OR_SWELL):
            last.absorb(line)
            return True
        if line.name.startswith("Fault") and last.name == _DIP_OR_SWELL:
            if line.start - last.start < self._watched.cycle / 4 / self._watched.rate:
                self.lines.pop()  # The voltage only showed the fault before the current did.
            return False
        if line.name in _OUTAGES:
            if last.name == _DIP_OR_SWELL and last.end - last.start < EDGE_SECONDS / 4:
                line.start = self.lines.pop().start  # It was only the way down.
                return self._joins(line)
            line.start = last.end
            return False
        # The voltage takes a moment to settle after a switching.
        settles = line.name == _DIP_OR_SWELL and line.end - last.end < EDGE_SECONDS
        return settles or (line.name == "Current stops" and bool(last.sequel))

    def _span(
        self, stage: _Stage, tail: _StageEdge, start: float | None, end: float | None
    ) -> _Disturbance:
        """A line with its times. Without a sharp edge, they are those of the RMS less its lag."""
        watched, head = self._watched, stage.head
        lag = watched.cycle / 2
        first = head.position - lag * head.seen if start is None else start
        if end is not None and end - first < watched.cycle / 4:
            end = None  # That is the same edge again.
        last = tail.position - lag if end is None else end
        line = _Disturbance(max(0.0, first) / watched.rate, max(first, last) / watched.rate)
        line.whole, line.gradual = head.seen and tail.seen, start is None and end is None
        return line

    def _levels(self, stage: _Stage, line: _Disturbance) -> Floats:
        """(rows, channels): the RMS of the windows that lie within a line, if any do."""
        ends, levels = stage.rows
        first, last = line.start * self._watched.rate, line.end * self._watched.rate
        inside = (ends >= first + self._watched.cycle) & (ends <= last)
        # A breaker's poles open in turn, so the last half cycle is partly of what follows.
        early = inside & (ends <= last - self._watched.cycle / 2)
        inside = np.where(early.any(axis=0), early, inside)
        return np.where(inside | ~inside.any(axis=0), levels, np.nan)

    def _voltage(self, line: _Disturbance, stage: _Stage, levels: Floats, sign: int = -1) -> Floats:
        """Add the lowest voltage to a line, or the highest. Gives each one's as a share."""
        extremes = sign * np.fmax.reduce(sign * levels, axis=0)
        shares = np.where(self._watched.is_voltage, extremes / stage.before, np.nan)
        if not np.isnan(shares).all():
            n = int(np.nanargmax(sign * shares))
            channel, note = self._watched.channels[n], f" ({100 * shares[n]:.0f} %)"
            size = f"{'up' if shares[n] > 1 else 'down'} to "
            line.figures["highest" if sign > 0 else "lowest"] = _ExtremeRms(
                sign * (shares[n] - 1), channel.name, size + _quantity(extremes[n], channel), note
            )
        return shares

    def _of_voltage(self, stage: _Stage, tail: _StageEdge) -> _Disturbance | None:
        watched = self._watched
        departures = np.nan_to_num(abs(stage.rows[1] / stage.before - 1)) * watched.is_voltage
        phases = watched.set_of(int(departures.max(axis=0).argmax()))
        start, end = stage.head.instant(phases), tail.instant(phases)
        if end and end < stage.head.position - watched.cycle:
            # A change before the first window that shows it can only have begun it.
            start, end = end, None
        line = self._span(stage, tail, start, end or tail.instant(phases, ending=True))
        levels = self._levels(stage, line)
        lows, highs = (self._voltage(line, stage, levels, sign)[phases] for sign in (-1, 1))
        stopped = self._tripped is not None and line.start - self.lines[-1].end < _SWING_SECONDS
        # A pole that is open keeps some voltage, by coupling with the others.
        if stage.state == _StageKind.DEAD or (stopped and line.depth > 0.7):
            line.name, line.gradual = "Dead line" if stopped else "No voltage", False
            dead = [watched.channels[n] for n in phases[lows < 0.5]]
            line.phases, line.figures = {each.phase or f"on {each.name}" for each in dead}, {}
            return line
        line.name = _DIP_OR_SWELL
        line.phases = {watched.channels[n].phase for n in phases[(lows < _DIP) | (highs > _SWELL)]}
        line.figures = {way: each for way, each in line.figures.items() if each.weight > 1 - _DIP}
        return line if line.figures else None

    def _stop(self, stage: _Stage) -> _Disturbance | None:
        watched = self._watched
        stopped = ~watched.is_voltage & (watched.highest(stage.rows[1, 0]) < _IDLE * stage.before)
        lead = int(np.where(stopped, stage.before, 0).argmax())
        if (at := stage.head.instant(watched.set_of(lead), ending=True)) is None:
            return None
        channel, time = watched.channels[lead], at / watched.rate
        was = _ExtremeRms(0, channel.name, f"was {_quantity(stage.before[lead], channel)}", "")
        return _Disturbance(time, time, "Current stops", figures={"current": was})

    def _surge(self, stage: _Stage, tail: _StageEdge) -> _Disturbance | None:
        watched = self._watched
        greatest = np.fmax.reduce(stage.rows[1], axis=0)
        surged = ~watched.is_voltage & (greatest > _SURGE * stage.before)
        lead = int(np.where(surged, greatest, 0).argmax())
        phases, channel = watched.set_of(lead), watched.channels[lead]
        start, end = stage.head.instant(phases), tail.instant(phases, ending=True)
        line = self._span(stage, tail, start, end)
        peak = _quantity(stage.peaks[lead], channel)
        note = " or more (clipped)" if stage.clipped[lead] else f" (peak {peak})"
        size = _quantity(greatest[lead], channel)
        line.figures["current"] = _ExtremeRms(greatest[lead], channel.name, size, note)
        levels = self._levels(stage, line)
        shares = self._voltage(line, stage, levels)
        dips = line.depth > 1 - _DIP
        if line.depth < 0.05:
            line.figures.pop("lowest", None)
        if start is None:
            line.name, line.gradual, line.surges = _DIP_OR_SWELL, True, 1
            line.phases = {watched.channels[n].phase for n in np.flatnonzero(shares < _DIP)}
            return line if dips else None

        fundamental, second = _harmonics(stage.head.cycle_from(start + watched.cycle)[lead])
        ratio, seconds = greatest[lead] / stage.before[lead], line.end - line.start
        if seconds > EDGE_SECONDS and fundamental < 0.3:
            return None  # It is no alternating current of this frequency.
        if channel.kind == "voltage":
            line.name = "Residual voltage"
            return line if ratio > 3 else None
        loaded, polyphase = stage.carried[lead] and ratio < 500, len(phases) > 1
        following = tail.cycle_from(line.end * watched.rate + watched.cycle / 2)[lead]
        after = following.std() if tail.seen and len(following) > watched.cycle / 2 else math.nan
        cleared = end is not None and seconds < _LONGEST_FAULT_SECONDS
        cleared &= after < max(2 * stage.before[lead], greatest[lead] / 10)
        stopped = after < (0.3 * stage.before[lead] if loaded else greatest[lead] / 100)
        tripped = cleared and stopped and loaded and polyphase
        faulted, earthed = self._faulted(stage, phases, start, greatest, shares)
        deep = line.depth > (0.2 if polyphase and len(faulted) < 3 else 0.3)
        recloses, self._tripped = self._tripped == phases[0] and not loaded, None
        if second > 0.2 * fundamental and not cleared and line.depth < 0.3 and seconds > 0.05:
            line.name, line.end, line.whole = "Inrush", line.start, True
            return line if ratio > 3 else None
        if line.depth > 0.5 or (cleared and deep) or (tripped and (dips or ratio > 2)):
            line.name = "Fault on closing" if recloses else "Fault"
            line.phases, line.earthed, line.fades = faulted, earthed, end is None and not stopped
            line.sequel = "then no current" * bool(stopped and loaded)
            self._tripped = int(phases[0]) if stopped else None
            return line
        level = levels[:, lead][~np.isnan(levels[:, lead])]
        holds = seconds > 0.15 and level[len(level) // 2] > 0.6 * level[min(6, len(level) - 1)]
        settles = 1.2 * stage.before[lead] < after < greatest[lead] / 3
        if holds and settles and end is None and len(faulted) in (0, 3):
            line.name = "Motor start"
            return line if dips or polyphase else None
        if loaded or dips:
            line.name = "Current rises"
            return line if dips or (ratio > 3 and polyphase and cleared) else None
        line.name, line.end, line.whole = "Current starts", line.start, True
        others = np.fmax.reduce(np.where(watched.is_voltage, 0, stage.before))
        return line if polyphase and greatest[lead] > _IDLE * others else None

    def _faulted(
        self, stage: _Stage, phases: Ints, start: float, greatest: Floats, shares: Floats
    ) -> tuple[set[str], bool]:
        """The phases whose current rose or voltage fell by half as much as any, and if to earth."""
        watched, found, earthed = self._watched, set[str](), False
        cycle = stage.head.cycle_from(start)

        def residual(channels: Ints) -> float:
            return float(cycle[channels].sum(axis=0).std())

        rise = greatest[phases] - stage.before[phases]
        # A feeder with no source behind it carries the same zero-sequence current in all phases.
        if residual(phases) < 1.5 * greatest[phases].max():
            found |= {watched.channels[n].phase for n in phases[rise > rise.max() / 2]}
        if len(phases) == 3 and stage.carried[phases].all():  # Many relays have only two.
            earthed = residual(phases) > 0.2 * rise.max()
        if np.fmin.reduce(shares) < _DIP:
            voltages = watched.set_of(int(np.nanargmin(shares)))
            names, drops = [watched.channels[n].phase for n in voltages], 1 - shares[voltages]
            if tuple(names) == PHASES:
                found |= {p for p, drop in zip(names, drops, strict=True) if drop > drops.max() / 2}
                earthed |= residual(voltages) > 0.15 * stage.before[voltages].max()
            elif len(names) > 1 and len(names[0]) == 2 and drops.min() > 0.8 * drops.max():
                found |= set(PHASES)
        # Earth adds nothing to a fault of all three, and saturated transformers would feign it.
        return found & set(PHASES), bool(earthed) and 0 < len(found) < 3


def _harmonics(cycle: Floats) -> Floats:
    """The fundamental and second harmonic of one cycle, as shares of its RMS."""
    if len(cycle) < MIN_SAMPLES_PER_CYCLE:
        return np.full(2, np.nan)
    spectrum = np.abs(np.fft.rfft(cycle))
    return np.asarray(spectrum[1:3] / (np.linalg.norm(spectrum[1:]) or 1))


def _quantity(value: float, channel: Channel) -> str:
    """To three digits. A value in volts or amperes gets the prefix that suits it."""
    unit = "V" if size_in("V", channel) else "A" if size_in("A", channel) else channel.unit
    if unit in ("V", "A") and value >= 999.5:
        value, unit = value / 1000, f"k{unit}"
    return f"{float(f'{value:.3g}'):g} {unit}".rstrip()
