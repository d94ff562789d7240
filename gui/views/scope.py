"""The oscilloscope: a triggered sweep, with the fitted model and what that leaves."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from PyQt5.QtWidgets import QLineEdit, QToolButton

from flowblocks.core.chunks import Frames, Phasors, lead_of
from flowblocks.core.graph import Graph
from flowblocks.core.streams import Channel, Stream
from flowblocks.dsp.arrays import Floats

from ..live.probes import ReportProbe, SampleProbe
from ..live.scene import Scene
from ..plot.picture import Marker, Picture, Trace, finite_range, round_up
from ..plot.plot import Plot
from ..theme import theme
from ..widgets import Choice
from ..wording import number
from .view import View, flag_of, no_samples, show_control

_HYSTERESIS = 0.1
_EDGE_SEARCH_SECONDS = 0.1
_MOST_MODELLED = 4000
_SPANS = {f"{ms} ms": ms / 1000 for ms in (20, 40, 100, 200, 500, 1000, 2000)}
_BEFORE_TRIGGER = 0.1
"""Of a sweep that a level triggers."""
_EDGES: dict[str, Callable[[Any], Any]] = {
    "Rising edge": np.positive,
    "Falling edge": np.negative,
    "Either edge": np.abs,
}
"""Each turns its edge, and its level, into a rising one."""
_FUNDAMENTAL, _FREE = "Fundamental", "Free run"
_PAIR, _FIT, _ALL = "V and A", "With fit", "All channels"
_QUIET_SECONDS, _TIMES_QUIET = 0.2, 2.0
"""With no level, a single shot waits for twice the peak of the time when it was armed."""
_DIVISIONS = 4
"""Either side of zero."""


def rising_edges(values: Floats, level: float, hysteresis: float = 0.0) -> Floats:
    """Where, in samples, the signal rose through a level after it had been that far below."""
    clear = np.flatnonzero((values > level) | (values <= level - hysteresis))
    above = values[clear] > level
    at = clear[1:][above[1:] & ~above[:-1]] - 1
    edges = at + (level - values[at]) / (values[at + 1] - values[at])
    return np.asarray(edges[np.isfinite(edges)])


def last_rising_edge(values: Floats, level: float | None = None) -> float | None:
    """The last through a level, by default the signal's middle, ignoring noise about it."""
    finite = values[np.isfinite(values)]
    if len(finite) < 2:
        return None
    low, high = finite.min(), finite.max()
    level = (low + high) / 2 if level is None else level
    edges = rising_edges(values, level, min(_HYSTERESIS * (high - low), (level - low) / 2))
    return float(edges[-1]) if len(edges) else None


def last_fundamental_rise(
    latest: Phasors, number: int, nominal: float, before: float
) -> float | None:
    """When the measured fundamental last rose through zero before a time."""
    frequency, phasor = latest.frequency[-1, number], latest.phasor[-1, number]
    if not (np.isfinite(phasor) and frequency > 0):
        return None
    turns = np.angle(phasor) / (2 * np.pi) + _nominal_turns(latest, -1, nominal)
    turns += frequency * (before - latest.time[-1])
    return float(before - (turns + 0.25) % 1 / frequency)


def modelled(
    recent: list[Phasors], number: int, stream: Stream, channel: Channel, time: Floats
) -> Floats:
    """The samples that the reports of a stream describe, each by the nearest; NaN if none is near.

    `channel` has the responses that are in those samples, and that the reports are free of.
    """
    rows = [(chunk, row) for chunk in recent for row in range(len(chunk))]
    instants = np.concatenate([chunk.time for chunk in recent])
    bounds = [0, *np.searchsorted(time, (instants[1:] + instants[:-1]) / 2), len(time)]
    model, nominal = np.full(len(time), np.nan), stream.framed.nominal
    reach = max(stream.framed.length / stream.sample_rate, 1 / nominal) / 2
    firsts = np.maximum(bounds[:-1], np.searchsorted(time, instants - reach))
    ends = np.minimum(bounds[1:], np.searchsorted(time, instants + reach, "right"))
    for (chunk, row), first, end in zip(rows, firsts, ends, strict=True):
        if first < end:
            model[first:end] = _about(chunk, (row, number), nominal, channel, time[first:end])
    return model


def _about(
    chunk: Phasors, at: tuple[int, int], nominal: float, channel: Channel, time: Floats
) -> Floats:
    used = np.isfinite(chunk.component_frequency[at])
    order = np.append(1, chunk.component_order[at][used])
    frequency = np.append(chunk.frequency[at], chunk.component_frequency[at][used])
    peak = np.sqrt(2) * np.append(chunk.phasor[at], chunk.component_phasor[at][used])
    if not np.isfinite(frequency[0]):
        return np.full(len(time), np.nan)
    peak = peak * channel.gain_at(frequency)
    offset = (time - chunk.time[at[0]])[:, None]
    shared = _nominal_turns(chunk, at[0], nominal) + np.nan_to_num(chunk.rocof[at]) * offset**2 / 2
    angle = 2 * np.pi * (frequency * offset + order * shared) + np.angle(peak)
    return np.asarray(np.cos(angle) @ np.abs(peak) + np.nan_to_num(chunk.dc[at]))


def _nominal_turns(chunk: Phasors, row: int, nominal: float) -> float:
    """Phase of the cosine that phasors are referred to."""
    return float((chunk.time[row] + lead_of(chunk.utc_ns)) * nominal % 1)


class SingleShot:
    """Watches every new sample of one channel until it passes a level, and keeps what follows."""

    def __init__(
        self,
        probe: SampleProbe,
        channel: int,
        edge: str,
        level: float | None,
        start: int | None = None,
    ) -> None:
        """It watches from the sample `start`, by default the next."""
        self.channel, self.level, self._edge, self._turn = channel, level, edge, _EDGES[edge]
        self.stream, self.utc_ns = probe.stream, probe.utc_ns
        self.time: float | None = None
        """Of the trigger, once it has come."""
        self.first, self.values = 0, np.empty((0, len(probe.names)))
        self.clipped: list[float] = []
        """Times at which the input had just clipped."""
        self._watched, self._rest = probe.end if start is None else start, 0.0

    @property
    def levels(self) -> list[float]:
        """Those that fire it."""
        return _levels(self._edge, self.level, self._rest)

    def watch(self, probe: SampleProbe) -> None:
        rate = self.stream.sample_rate
        if self.level is None:
            self._find_level(probe, round(_QUIET_SECONDS * rate))
        if self.time is None and self.level is not None:
            first, values = probe.read(self._watched - 1, probe.end)
            self._watched = first + len(values)
            watched = self._turn(values[:, self.channel] - self._rest)
            if len(edges := rising_edges(watched, self._turn(self.level - self._rest))):
                self.time = (first + float(edges[0])) / rate
        if self.time is not None:
            # The longest sweep is kept, so that the span can still be chosen.
            longest = max(_SPANS.values())
            end = int((self.time + longest) * rate)
            if self.first + len(self.values) < end:
                self.clipped.append(probe.clipped_at)
            if not len(self.values):
                self.first, self.values = probe.read(
                    int((self.time - _BEFORE_TRIGGER * longest) * rate), end
                )
            elif (held := self.first + len(self.values)) < end and probe.start <= held:
                self.values = np.concatenate([self.values, probe.read(held, end)[1]])

    def _find_level(self, probe: SampleProbe, count: int) -> None:
        begin = max(self._watched - count, probe.start)
        quiet = probe.read(begin, begin + count)[1][:, self.channel]
        if len(quiet) == count:
            self._watched = begin + count
            if np.isfinite(quiet).all():
                self._rest = float(quiet.mean())
                swing = _TIMES_QUIET * float(np.abs(quiet - self._rest).max())
                self.level = self._rest + self._turn(1) * swing
            else:
                self._watched += count

    def read(self, start: int, end: int) -> tuple[int, Floats]:
        """As a probe does."""
        start = max(start, self.first)
        return start, self.values[start - self.first : max(0, end - self.first)]


class ScopeView(View):
    """Triggered while it moves; about the instant, on record time, while it is held."""

    title = "Waveform"

    def __init__(self) -> None:
        self.plot = Plot()
        super().__init__(self.plot)
        self.span = self.control("span", Choice("Length of the sweep", _SPANS, 0.04))
        self.shown = self.control("traces", Choice("Traces", _named(_FIT, _ALL)))
        self.trigger = self.control(
            "trigger", Choice("Trigger", _named(_FUNDAMENTAL, *_EDGES, _FREE))
        )
        self.source = self.control("source", Choice("The channel that triggers", {"Auto": ""}))
        self.source.hide()
        self.level = self.control("level", QLineEdit())
        self.level.setPlaceholderText("Level")
        self.level.setToolTip("The trigger's level, in its channel's unit; found if left empty")
        self.level.setFixedWidth(self.fontMetrics().horizontalAdvance("-0.0000") + 10)
        self.level.editingFinished.connect(self._take_level)
        self.single = QToolButton()
        self.single.setText("Single")
        self.single.setToolTip(
            "Wait for one trigger, such as an inrush, and hold it until released"
        )
        self.single.setCheckable(True)
        self.controls.append(self.single)
        self._shot: SingleShot | None = None
        self._armed_for: object = None
        self._runs = 0
        self._a_division: dict[str, float] = {}
        self._residual_gain = 1.0

    def greet(self, graph: Graph) -> None:
        self.single.setChecked(False)

    def _take_level(self) -> None:
        if self._given_level() is None:
            self.level.clear()
            self.settings.pop("level", None)
        elif self.trigger.value not in _EDGES:
            self.trigger.setCurrentText("Rising edge")
            self.keep("trigger")

    def _given_level(self) -> float | None:
        """As last entered: one that is half typed must not fire a single shot."""
        try:
            level = float(str(self.settings.get("level")).replace(",", "."))
        except ValueError:
            return None
        return level if math.isfinite(level) else None

    def _source(self, scene: Scene, probe: SampleProbe) -> int:
        """A single shot is usually of a current."""
        if self.source.value in probe.names:
            return probe.names.index(self.source.value)
        pair = _pair(probe, shown := scene.channel_in(probe))
        return pair[1] if pair and self.single.isChecked() else shown

    def keep_up(self, scene: Scene) -> None:
        if not self.single.isChecked():
            self._shot = self._armed_for = None
        elif probe := scene.samples():
            self._offer_sources(probe)
            edge = self.trigger.value if self.trigger.value in _EDGES else "Either edge"
            trigger = self._source(scene, probe), edge, self._given_level()
            if self._shot is None or self._armed_for != (trigger, scene.signal, probe.names):
                self._shot, self._runs = SingleShot(probe, *trigger), scene.runs
                self._armed_for = trigger, scene.signal, probe.names
            elif self._shot.time is None and (
                self._runs != scene.runs or not probe.suits(self._shot.stream)
            ):
                self._shot, self._runs = SingleShot(probe, *trigger, probe.start), scene.runs
            if self._runs == scene.runs and probe.suits(self._shot.stream):
                self._shot.watch(probe)

    def _offer_sources(self, probe: SampleProbe) -> None:
        self.offer("source", {"Auto": "", **{f"On {name}": name for name in probe.names}})

    def draw(self, scene: Scene) -> None:
        self.keep_up(scene)
        if frames := scene.reports(scene.frames):
            self.describes(scene.report(frames))
            picture = _frame_picture(scene, frames)
        elif probe := scene.samples():
            pair = _pair(probe, scene.channel_in(probe))
            self.offer("traces", _named(*[_PAIR] * bool(pair), _FIT, _ALL))
            self._offer_sources(probe)
            shot = self._shot
            by_edge = bool(shot or self.trigger.value in _EDGES)
            show_control(self.source, len(probe.names) > 1 and by_edge)
            fired = shot and shot.time is not None
            picture = (
                self._captured(scene, probe, shot) if shot and fired else self._sweep(scene, probe)
            )
        else:
            picture = Picture(absent=no_samples(scene))
        self.plot.display(picture)

    def _captured(self, scene: Scene, probe: SampleProbe, shot: SingleShot) -> Picture:
        assert shot.time is not None
        self.stands_at(shot.time, shot.utc_ns, "single shot")
        picture = Picture("ms", time_axis=(shot.time, 0.001))
        begin = shot.time - _BEFORE_TRIGGER * self.span.value
        time, values = self._add_channels(picture, scene, probe, begin, shot)
        _mark_trigger(picture, shot.stream.channels[shot.channel], shot.levels)
        picture.remarks = [("single shot, held", theme().accent)]
        if np.isfinite(sizes := np.abs(values[:, shot.channel])).any():
            at, channel = int(np.nanargmax(sizes)), shot.stream.channels[shot.channel]
            peak = number(values[at, shot.channel], "#.4g", channel.unit)
            text = f"{channel.name} peaks at {peak}, at {1e3 * (time[at] - shot.time):.1f} ms"
            picture.notes.append((text, scene.colour(shot.channel)))
        if any(begin < time for time in shot.clipped):
            picture.flag = "clipped"
        return picture

    def _sweep(self, scene: Scene, probe: SampleProbe) -> Picture:
        self.stands_at(scene.instant - scene.ahead(probe), probe.utc_ns)
        shown, rate, span = scene.channel_in(probe), probe.stream.sample_rate, self.span.value
        channel, fit = probe.stream.channels[shown], scene.fit()
        recent = fit.recent() if fit and channel.name in fit.names else []
        if recent and probe.end / rate - recent[-1].time[-1] > 2 + probe.stream.latency:
            recent = []
        source, level = self._source(scene, probe), self._given_level()
        edge = self.trigger.value in _EDGES and level is not None and not self._shot
        before = _BEFORE_TRIGGER * span * edge
        begin, triggered = min(self.time - span / 2, probe.newest - span), True
        if not scene.held:
            begin = min(begin, self.time - span)  # The model reaches no further than the instant.
        if not scene.held and self.trigger.value != _FREE:
            # While a single shot waits, the sweep stands still on the chosen channel.
            on = (shown, None) if self._shot else (source, level if edge else None)
            at = self._triggered(probe, *on, fit if recent else None, begin + before)
            begin, triggered = (begin, False) if at is None else (at - before, True)
        if begin < probe.start / rate:  # Less than a sweep is held.
            begin, triggered = probe.start / rate, bool(scene.held) or self.trigger.value == _FREE
        picture = Picture("s" if scene.held else "ms", flag=scene.staleness(probe))
        picture.time_axis = (0.0, 1.0) if scene.held else (begin + before, 0.001)
        time, values = self._add_channels(picture, scene, probe, begin, probe)
        if scene.held:
            picture.markers.append(Marker(self.time, None, "", theme().accent))
        if fit and recent and self.shown.value == _FIT:
            some, fitted = (
                slice(None, None, len(time) // _MOST_MODELLED + 1),
                fit.names.index(channel.name),
            )
            model = modelled(recent, fitted, fit.stream, channel, time[some])
            self._add_fit(picture, picture.traces[0].x[some], model, values[some, shown] - model)
            picture.flag = picture.flag or flag_of(scene, fit, fitted)
        if self._shot or (edge and not scene.held):
            levels = self._shot.levels if self._shot else _levels(self.trigger.value, level)
            _mark_trigger(picture, probe.stream.channels[source], levels)
        if self._shot:
            picture.remarks = [(f"armed on {probe.names[source]}", theme().warning)]
        elif not triggered:
            picture.remarks = [("untriggered", theme().warning)]
        return picture

    def _triggered(
        self,
        probe: SampleProbe,
        source: int,
        level: float | None,
        fit: ReportProbe | None,
        latest: float,
    ) -> float | None:
        """When the trigger last came, at `latest` or before."""
        rate, name = probe.stream.sample_rate, probe.names[source]
        if self.trigger.value == _FUNDAMENTAL and fit and name in fit.names:
            fundamental = fit.recent()[-1], fit.names.index(name), fit.stream.framed.nominal
            if (rise := last_fundamental_rise(*fundamental, latest)) is not None:
                return rise
        first, values = probe.read(int((latest - _EDGE_SEARCH_SECONDS) * rate), int(latest * rate))
        turn = _EDGES.get(self.trigger.value, np.positive)
        edge = last_rising_edge(turn(values[:, source]), None if level is None else turn(level))
        return None if edge is None else (first + edge) / rate

    def _add_channels(
        self,
        picture: Picture,
        scene: Scene,
        probe: SampleProbe,
        begin: float,
        held: SampleProbe | SingleShot,
    ) -> tuple[Floats, Floats]:
        """One sweep of the chosen channels. Gives its times, and the samples of all."""
        assert picture.time_axis
        (zero, seconds), span, rate = picture.time_axis, self.span.value, held.stream.sample_rate
        first, values = held.read(int(begin * rate), int((begin + span) * rate) + 2)
        time, channels = (first + np.arange(len(values))) / rate, held.stream.channels
        picture.x_range = (begin - zero) / seconds, (begin + span - zero) / seconds
        drawn = [shown := scene.channel_in(probe)]
        pair = _pair(probe, shown)
        if self.shown.value == _PAIR and pair:
            drawn = list(pair)
        elif self.shown.value == _ALL:
            alike = {(channels[n].unit, channels[n].kind) for n in pair or drawn}
            drawn = [
                n for n in range(len(probe.names)) if (channels[n].unit, channels[n].kind) in alike
            ]
        x, picture.y_label = (time - zero) / seconds, channels[drawn[0]].unit
        traces = {
            n: Trace(channels[n].name, x, values[:, n], scene.colour(n), unit=channels[n].unit)
            for n in drawn
        }
        if pair and self.shown.value != _FIT:
            currents = [n for n in drawn if channels[n].kind == "current"]
            volts = self._division("voltage", [traces[n] for n in drawn if n not in currents])
            amperes = self._division("current", [traces[n] for n in currents])
            traces |= {n: traces[n]._replace(gain=volts / amperes) for n in currents}
            picture.y_label, picture.second_scale = channels[pair[0]].unit, traces[pair[1]]
            picture.y_range = -_DIVISIONS * volts, _DIVISIONS * volts
            picture.y_ticks = [
                (n * volts, f"{n * volts:z.6g}") for n in range(-_DIVISIONS, _DIVISIONS + 1, 2)
            ]
        picture.traces = list(traces.values())
        picture.key = list(picture.legend)
        return time, values

    def _division(self, kind: str, traces: list[Trace]) -> float:
        """A round size of a division that holds the traces; the present one while that will do."""
        peak = max(map(abs, finite_range(traces) or (0,))) / _DIVISIONS
        if not peak <= self._a_division.get(kind, math.nan) < 3.3 * peak:
            self._a_division[kind] = round_up(1.05 * peak) if peak else 1.0
        return self._a_division[kind]

    def _add_fit(
        self, picture: Picture, x: np.ndarray, model: np.ndarray, rest: np.ndarray
    ) -> None:
        size, known = finite_range(picture.traces), rest[np.isfinite(rest)]
        if not size or not len(known) or picture.key is None:
            return
        rms = float(np.sqrt(np.mean(known**2)))
        wanted = np.clip((size[1] - size[0]) / 50 / rms, 1, 1e6) if rms else 1.0
        if not 0.25 < self._residual_gain / wanted < 2.5:
            self._residual_gain = round_up(wanted / 2) if wanted > 2 else 1.0
        name, colours = f"residual ×{self._residual_gain:.0f}", theme()
        picture.traces.insert(0, Trace("residual", x, rest, colours.dim, gain=self._residual_gain))
        picture.traces.append(Trace("model", x, model, colours.text, dashed=True))
        picture.key += [
            ("model", colours.text),
            (f"{name}: {number(rms, '#.2g', picture.y_label)} RMS", colours.dim),
        ]


def _levels(edge: str, level: float | None, rest: float = 0.0) -> list[float]:
    """Either edge has one on each side of where the signal rests."""
    if level is None:
        return []
    return sorted({level, 2 * rest - level}) if edge == "Either edge" else [level]


def _mark_trigger(picture: Picture, channel: Channel, levels: list[float]) -> None:
    trace = next((trace for trace in picture.traces if trace.name == channel.name), None)
    if trace and levels:
        line = trace._replace(name="trigger level", x=np.array(picture.x_range), dashed=True)
        picture.traces += [line._replace(y=np.full(2, level)) for level in levels]
        texts = (number(level, "z.3g", channel.unit) for level in levels)
        picture.key = [*picture.legend, (f"trigger {' or '.join(texts)}", trace.colour)]


def _named(*names: str) -> dict[str, str]:
    return {name: name for name in names}


def _pair(probe: SampleProbe, shown: int) -> tuple[int, int] | None:
    """The voltage and the current of a channel's circuit and phase, if it has both."""
    channels = probe.stream.channels
    circuit = next(each for each in probe.stream.circuits if shown in each.channels)
    sides = [
        [n for n in side if n < len(probe.names)] for side in (circuit.voltages, circuit.currents)
    ]
    if not all(sides):
        return None
    voltage, current = (
        max(side, key=lambda n: (n == shown, channels[n].phase[:1] == channels[shown].phase[:1]))
        for side in sides
    )
    return voltage, current


def _frame_picture(scene: Scene, probe: ReportProbe) -> Picture:
    latest, channel = scene.report(probe), scene.channel_in(probe)
    assert isinstance(latest, Frames)
    values = latest.values[-1, channel]
    name = f"{scene.frames} {probe.names[channel]}"
    trace = Trace(name, np.arange(len(values), dtype=float), values, theme().trace(channel))
    item = "sample" if probe.stream.framed.operator is None else "measurement"
    unit = probe.stream.channels[channel].unit
    flag = flag_of(scene, probe, channel)
    return Picture(item, unit, [trace], x_range=(0, len(values) - 1), flag=flag)
