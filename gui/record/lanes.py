"""Which lanes a selection has, and the picture of each over a stretch of time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from flowblocks.core.chunks import Event
from flowblocks.core.streams import StatusChannel
from flowblocks.dsp.arrays import Floats

from ..plot.picture import Band, Marker, Picture, Range, Ticks, Trace, finite_range, runs
from ..plot.pyramid import Series, Silhouette, TimeSpan
from ..theme import Theme, theme
from .model import tracks
from .model.events import gaps_in, recorded_events
from .model.tracks import Measured, TrackCurve
from .model.work import RecordWork
from .selection import CURSORS, Selection

_LEAST_DEGREES, _LEAST_HERTZ, _LEAST_SHARE_OF_RMS = 2.0, 0.02, 0.01
_WEIGHTS = {"Waveform": 1.3, "RMS": 1.0, "Angle": 1.0, "Frequency": 0.9}
_HEADROOM, _FLAGGED_OPACITY = 0.06, 0.6
_FEWEST_COLUMNS_A_CYCLE = 4
"""With fewer, a wave beats with the pixels, so its envelope is drawn."""


class LaneLine(NamedTuple):
    """A waveform, or a curve with its uncertainty and its flagged parts."""

    name: str
    colour: int
    content: Series | TrackCurve
    dashed: bool = False


@dataclass
class Lane:
    """Lines on one vertical scale, which spans at least `least` and `least_share` of its top."""

    quantity: str
    title: str
    lines: list[LaneLine] = field(default_factory=list)
    least: float = 0.0
    least_share: float = 0.0
    most: float = math.inf
    """The scale ends here, whatever a flagged report says."""
    period: float = 0.0
    """Of a waveform's cycle, in seconds."""

    @property
    def weight(self) -> float:
        """Its share of the height."""
        return _WEIGHTS[self.quantity]

    def picture(self, span: TimeSpan, columns: int) -> Picture:
        """So many pixels wide, on a scale that fits what is in view."""
        colours, trusted = theme(), []
        picture = Picture(x_range=span, degrees=self.quantity == "Angle", time_axis=(0.0, 1.0))
        picture.key = [(self.title, colours.text)]
        picture.key += [("- - " * n.dashed + n.name, colours.trace(n.colour)) for n in self.lines]
        for line in reversed(self.lines):
            if isinstance(curve := line.content, Series):
                trusted.append(self._trace(line, self._unbeaten(curve, span, columns)))
                continue
            every, flagged = (
                each.silhouette(span, columns) for each in (curve.every, curve.flagged)
            )
            spread = curve.uncertainty.silhouette(span, columns)
            whole = self._trace(line, every, spread.low if spread.high is None else spread.high)
            if (doubted := np.isfinite(flagged.low)).any():
                picture.traces.append(whole._replace(opacity=_FLAGGED_OPACITY))
                picture.bands += _flag_strips(flagged.time, doubted)
                whole = self._trace(line, curve.good.silhouette(span, columns))
            trusted.append(whole)
        picture.traces += trusted
        # A flagged frequency may be far out, and would flatten the good ones.
        found = finite_range(trusted) if self.quantity == "Frequency" else None
        if found := found or finite_range(picture.traces):
            picture.y_range = self._scale(*found)
        else:
            picture.y_ticks, picture.notes = [], [("no values in view", colours.dim)]
        return picture

    def _scale(self, low: float, high: float) -> Range:
        high = max(low, min(high, self.most))
        least = max(self.least, max(self.least_share, 1e-6) * max(-low, high))
        reach = (max(high - low, least) or 1.0) * (0.5 + _HEADROOM)
        return (low + high) / 2 - reach, (low + high) / 2 + reach

    def _unbeaten(self, series: Series, span: TimeSpan, columns: int) -> Silhouette:
        time, low, high = found = series.silhouette(span, columns)
        a_cycle = self.period / span.seconds * columns
        if high is None or not 1 < a_cycle < _FEWEST_COLUMNS_A_CYCLE:
            return found
        count = math.ceil(a_cycle)
        near = np.clip(
            np.arange(len(time)) + np.arange(count)[:, None] - count // 2, 0, len(time) - 1
        )
        widened = np.fmin.reduce(low[near]), np.fmax.reduce(high[near])
        return Silhouette(time, *np.where(np.isnan(low), np.nan, widened))

    def _trace(self, line: LaneLine, values: Silhouette, spread: Floats | None = None) -> Trace:
        time, low, high = values
        if self.quantity == "Angle":  # No line from +180° to -180°.
            if high is not None and 0 < (wraps := high - low > 180).sum() < len(low) / 2:
                low, high = np.where(wraps, np.nan, [low, high])
            if len(jumps := 1 + np.flatnonzero(np.abs(np.diff(low)) > 180)):
                time, low = np.insert(time, jumps, time[jumps]), np.insert(low, jumps, np.nan)
                high, spread = (
                    v if v is None else np.insert(v, jumps, np.nan) for v in (high, spread)
                )
        band = None if spread is None else (low - spread, (low if high is None else high) + spread)
        colour = theme().trace(line.colour)
        return Trace(line.name, time, low, colour, line.dashed, spread=band, high=high)


def _flag_strips(time: Floats, flagged: np.ndarray) -> list[Band]:
    """Amber, along the foot of the lane."""
    half = (time[1] - time[0]) / 2 if len(time) > 1 else 0.0
    return [
        Band(time[run.start] - half, time[run.stop - 1] + half, theme().warning, 1.0, (0, 0.02))
        for run in runs(flagged)
    ]


@dataclass(eq=False)
class Sheet:
    """All that is drawn along the time axis, on the screen or on paper."""

    lanes: list[Lane]
    statuses: list[StatusChannel]
    events: list[Event]
    gaps: Floats
    """(gaps, 2) in seconds."""

    def lane_picture(self, lane: Lane, span: TimeSpan, columns: int) -> Picture:
        """With its gaps."""
        picture = lane.picture(span, columns)
        picture.bands += [
            Band(*gap, theme().dim, 0.2) for gap in _covered(self.gaps, span, columns)
        ]
        return picture

    def lines_across(self, selection: Selection) -> list[Marker]:
        """The trigger and the cursors, of which the active one is solid."""
        colours = theme()
        lines = [
            Marker(e.time, None, "T", colours.error) for e in self.events if e.kind == "trigger"
        ]
        for cursor, name in enumerate(CURSORS):
            line = Marker(selection.time_of(cursor), None, name, cursor_colour(cursor))
            lines.append(line._replace(style="solid") if cursor == selection.active else line)
        return lines

    def event_marks(self, span: TimeSpan, columns: int) -> list[Marker]:
        """A triangle for each event, or for all of a colour that share a pixel."""
        colours = theme()
        marks = {
            (ink := event_colour(colours, e), round(e.time / span.seconds * columns)): Marker(
                e.time, 0.0, "", ink
            )
            for e in self.events
            if e.kind != "trigger" and span.start <= e.time <= span.end
        }
        return sorted(marks.values(), key=lambda mark: mark.colour == colours.warning)


def status_picture(
    statuses: Sequence[StatusChannel], span: TimeSpan, columns: int, at: float
) -> Picture:
    """A row for each, with a bar while it is on, and in the margin its state at a time."""
    picture, count = Picture(x_range=span, y_range=(0, 1), key=[]), len(statuses)
    picture.row_names, states = [status.name for status in statuses], Ticks()
    for row, status in enumerate(statuses):
        edges = np.concatenate([[-np.inf] * status.initial, status.changes])
        on = np.append(edges, [np.inf] * (len(edges) % 2)).reshape(-1, 2)
        heights = 1 - (row + 0.93) / count, 1 - (row + 0.07) / count
        picture.bands += [
            Band(*s, theme().accent, 0.55, heights) for s in _covered(on, span, columns)
        ]
        states.append((1 - (row + 0.5) / count, "on" if status.at(np.array([at]))[0] else "off"))
    # The names go on the side where they hide fewer changes.
    shares = (np.concatenate([status.changes for status in statuses]) - span.start) / span.seconds
    left, right = np.histogram(shares, [0, 0.2, 0.8, 1])[0][::2]
    picture.y_ticks, picture.names_left = states, bool(left < right)
    return picture


def _covered(stretches: np.ndarray, span: TimeSpan, columns: int) -> list[Range]:
    """What (stretches, 2) of time cover, joined where they share a column of pixels."""
    inside = stretches[(stretches[:, 1] > span.start) & (stretches[:, 0] < span.end)]
    if len(inside) <= 1:
        return [(max(start, span.start), min(end, span.end)) for start, end in inside.tolist()]
    places = (inside - span.start) / span.seconds * columns
    firsts = np.clip(np.floor(places[:, 0]), 0, columns - 1).astype(int)
    ends = np.clip(np.ceil(places[:, 1]), firsts + 1, columns).astype(int)
    depth = np.cumsum(np.bincount(firsts, None, columns + 1) - np.bincount(ends, None, columns + 1))
    size = span.seconds / columns
    return [
        (span.start + run.start * size, span.start + run.stop * size) for run in runs(depth > 0)
    ]


def cursor_colour(cursor: int) -> str:
    """Neither is a phase's."""
    return theme().trace(3) if cursor else theme().text


def event_colour(colours: Theme, event: Event) -> str:
    kinds = {"trigger": colours.error, "status": colours.accent, "gap": colours.dim}
    return kinds.get(event.kind, colours.warning)


class Sheets:
    """Makes sheets, and keeps their curves from one to the next."""

    def __init__(self, selection: Selection, work: RecordWork) -> None:
        self._selection, self._work = selection, work
        self._curves: dict[object, TrackCurve] = {}
        self._used: dict[object, TrackCurve] = {}

    def state(self) -> object:
        """It differs whenever `make` would give something else."""
        selection, work = self._selection, self._work
        return (
            (selection.channels, selection.statuses, selection.lanes, selection.reference),
            selection.waveforms,
            [work.tracks[n].filled for n in selection.channels if n in work.tracks],
            (len(work.events), selection.record.waveforms.scanned),
        )

    def make(self) -> Sheet:
        selection, record = self._selection, self._selection.record
        makers = {"Waveform": self._waveforms, "RMS": self._rms}
        makers |= {"Angle": self._angles, "Frequency": self._frequencies}
        lanes = [
            lane for name, make in makers.items() if name in selection.lanes for lane in make()
        ]
        self._curves, self._used = self._used, {}
        groups = dict.fromkeys(record.group_of[number] for number in selection.channels)
        events = [*recorded_events(record, selection.channels)]
        events += [event for group in groups for event in self._work.events.get(group, ())]
        statuses = [record.statuses[n] for n in selection.statuses if "Status" in selection.lanes]
        gaps = gaps_in(record, selection.channels) / record.rate
        return Sheet(lanes, statuses, sorted(events), gaps)

    def _sharing_a_scale(self, channels: list[int]) -> list[tuple[str, str, list[int]]]:
        """Name, unit and channels of each three-phase group, and of the others by unit."""
        shared: dict[object, tuple[str, str, list[int]]] = {}
        for number in channels:
            group = self._selection.record.group_of[number]
            key = group if group.three_phase or not (group.unit or group.kind) else group.kind
            name = group.name if group.three_phase else ""
            shared.setdefault((key, group.unit), (name, group.unit, []))[2].append(number)
        return list(shared.values())

    def _line(self, number: int, content: Series | TrackCurve, dashed: bool = False) -> LaneLine:
        return LaneLine(
            self._selection.names[number], self._selection.colours[number], content, dashed
        )

    def _measured(
        self, channels: list[int], quantity: Callable[..., Measured], *others: int
    ) -> list[LaneLine]:
        lines, found = [], self._work.tracks
        for number in channels:
            if all(each in found for each in (number, *others)):
                used = [found[each] for each in (number, *others)]
                key = quantity, *used
                curve = self._used[key] = self._curves.get(key) or TrackCurve(used, quantity)
                curve.catch_up()
                lines.append(self._line(number, curve))
        return lines

    def _waveforms(self) -> list[Lane]:
        record, lanes = self._selection.record, []
        for name, unit, channels in self._sharing_a_scale(list(self._selection.channels)):
            lines = [self._line(number, record.waveforms.series(number)) for number in channels]
            lanes.append(Lane("Waveform", _title(name, unit), lines, period=1 / record.nominal))
        return lanes

    def _rms(self) -> list[Lane]:
        lanes = []
        for name, unit, channels in self._sharing_a_scale(self._selection.waveforms):
            title, lines = (
                _title(f"Fundamental RMS {name}".strip(), unit),
                self._measured(channels, tracks.rms),
            )
            most = self._selection.record.waveforms.greatest(channels)
            lanes.append(Lane("RMS", title, lines, 0, _LEAST_SHARE_OF_RMS, most))
        return lanes

    def _angles(self) -> list[Lane]:
        selection, reference = self._selection, self._selection.reference
        others = () if reference is None else (reference,)
        channels = [number for number in selection.waveforms if number != reference]
        lines = [
            line._replace(dashed=selection.record.group_of[number].kind == "A")
            for number in channels
            for line in self._measured([number], tracks.angle, *others)
        ]
        title = _title(f"Angle from {selection.reference_name}", "°")
        return [Lane("Angle", title, lines, _LEAST_DEGREES)] if channels else []

    def _frequencies(self) -> list[Lane]:
        """The channels of a circuit share one."""
        selection, record, lines = self._selection, self._selection.record, []
        for circuit in record.circuits(selection.waveforms):
            ticked = [number for number in selection.waveforms if number in circuit.channels]
            if not circuit.references:
                lines += self._measured(ticked, tracks.frequency)
                continue
            name = record.group_of[circuit.references[0]].name
            for line in self._measured(ticked[:1], tracks.frequency):
                lines.append(line._replace(name=name, colour=len(lines)))
        lane = Lane("Frequency", _title("Frequency", "Hz"), lines, _LEAST_HERTZ)
        return [lane] if selection.waveforms else []


def _title(name: str, unit: str) -> str:
    return f"{name or 'Waveform'} ({unit})" if unit else name or "Waveform"
