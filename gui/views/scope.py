"""The oscilloscope: a triggered sweep, with the fitted model and what that leaves."""

import numpy as np

from flowblocks.core.chunks import Frames, Phasors
from flowblocks.core.streams import Channel, Stream
from flowblocks.dsp.arrays import Floats

from ..arithmetic import round_up
from ..live.probes import ReportProbe, SampleProbe
from ..live.scene import Scene
from ..plot.picture import Marker, Picture, Range, Trace, finite_range
from ..plot.plot import Plot
from ..theme import theme
from ..widgets import Choice
from ..wording import number
from .view import View, flag_of, no_samples

_HYSTERESIS = 0.2
_EDGE_SEARCH_SECONDS = 0.1
_MOST_MODELLED = 4000


def last_rising_edge(values: Floats) -> float | None:
    """Where, in samples, the signal last rose through its middle, ignoring noise about it."""
    finite = values[np.isfinite(values)]
    if len(finite) < 2:
        return None
    centred = values - (finite.max() + finite.min()) / 2
    clear = np.flatnonzero(np.abs(centred) > _HYSTERESIS * np.ptp(finite) / 2)
    rises = np.flatnonzero((centred[clear[:-1]] < 0) & (centred[clear[1:]] > 0))
    if not len(rises):
        return None
    low, high = clear[rises[-1]], clear[rises[-1] + 1]
    at = low + int(np.argmax(centred[low : high + 1] >= 0)) - 1
    edge = float(at + centred[at] / (centred[at] - centred[at + 1]))
    return edge if np.isfinite(edge) else None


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
    return float((chunk.time[row] + (chunk.utc_ns or 0) % 10**9 / 1e9) * nominal % 1)


class WaveformView(View):
    title = "Waveform"

    def __init__(self) -> None:
        self.plot = Plot()
        super().__init__(self.plot)
        spans = {f"{ms} ms": ms / 1000 for ms in (20, 40, 100, 200, 500, 1000)}
        self.span = Choice("Length of the sweep", spans, 0.04)
        triggers = {"Fundamental": "fundamental", "Rising edge": "edge", "Free run": "free"}
        self.trigger = Choice("Trigger", triggers)
        self.shown = Choice("Traces", {"With fit": "fit", "All channels": "all"})
        self.controls += [self.span, self.trigger, self.shown]
        self._residual_gain = 1.0

    def draw(self, scene: Scene) -> None:
        if frames := scene.reports(scene.frames):
            self.describes(scene.report(frames))
            picture = _frame_picture(scene, frames)
            span = 0.0, float(picture.traces[0].x[-1])
        elif probe := scene.samples():
            self.stands_at(scene.instant - scene.ahead(probe), probe.utc_ns)
            picture, span = self._sweep(scene, probe)
        else:
            self.plot.display(Picture(absent=no_samples(scene)))
            return
        self.plot.picture = picture
        self.plot.display(picture, span, self.plot.steady_range())

    def _sweep(self, scene: Scene, probe: SampleProbe) -> tuple[Picture, Range]:
        """Triggered while it moves; about the instant, on record time, while it is held."""
        shown, rate, span = scene.channel_in(probe), probe.stream.sample_rate, self.span.value
        channel, fit = probe.stream.channels[shown], scene.fit()
        recent = fit.recent() if fit and channel.name in fit.names else []
        if recent and probe.end / rate - recent[-1].time[-1] > 2 + probe.stream.latency:
            recent = []
        fitted = fit.names.index(channel.name) if fit and recent else 0
        nominal = fit.stream.framed.nominal if fit else 0.0
        begin, triggered = min(self.time - span / 2, probe.newest - span), True
        if not scene.held:
            begin = min(begin, self.time - span)  # The model reaches no further than the instant.
        if not scene.held and self.trigger.value != "free":
            begin, triggered = self._triggered(probe, shown, recent, fitted, nominal, begin)
        if begin < probe.start / rate:  # Less than a sweep is held.
            begin, triggered = probe.start / rate, bool(scene.held) or self.trigger.value == "free"
        first, values = probe.read(int(begin * rate), int((begin + span) * rate) + 2)
        time = (first + np.arange(len(values))) / rate
        zero, seconds = (0.0, 1.0) if scene.held else (begin, 0.001)
        x = (time - zero) / seconds
        picture = Picture("s" if scene.held else "ms", channel.unit, flag=scene.staleness(probe))
        picture.time_axis = zero, seconds
        if scene.held:
            picture.markers.append(Marker(self.time, None, "", theme().accent))
        for n, other in enumerate(probe.stream.channels[: len(probe.names)]):
            if n == shown or (self.shown.value == "all" and other.unit == channel.unit):
                picture.traces.append(Trace(other.name, x, values[:, n], theme().trace(n)))
        picture.key = [(trace.name, trace.colour) for trace in picture.traces]
        if fit and recent and self.shown.value == "fit":
            some = slice(None, None, len(time) // _MOST_MODELLED + 1)
            model = modelled(recent, fitted, fit.stream, channel, time[some])
            self._add_fit(picture, x[some], model, values[some, shown] - model)
            picture.flag = picture.flag or flag_of(scene, fit, fitted)
        if not triggered:
            picture.key.append(("untriggered", theme().warning))
        return picture, ((begin - zero) / seconds, (begin + span - zero) / seconds)

    def _triggered(
        self,
        probe: SampleProbe,
        shown: int,
        recent: list[Phasors],
        fitted: int,
        nominal: float,
        latest: float,
    ) -> tuple[float, bool]:
        """When the sweep begins, at `latest` or before, and whether a trigger set that."""
        rate = probe.stream.sample_rate
        if self.trigger.value == "fundamental" and recent:
            rise = last_fundamental_rise(recent[-1], fitted, nominal, latest)
            if rise is not None:
                return rise, True
        first, values = probe.read(int((latest - _EDGE_SEARCH_SECONDS) * rate), int(latest * rate))
        edge = last_rising_edge(values[:, shown])
        return (latest, False) if edge is None else ((first + edge) / rate, True)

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


def _frame_picture(scene: Scene, probe: ReportProbe) -> Picture:
    latest, channel = scene.report(probe), scene.channel_in(probe)
    assert isinstance(latest, Frames)
    values = latest.values[-1, channel]
    name = f"{scene.frames} {probe.names[channel]}"
    trace = Trace(name, np.arange(len(values), dtype=float), values, theme().trace(channel))
    item = "sample" if probe.stream.framed.operator is None else "measurement"
    unit = probe.stream.channels[channel].unit
    return Picture(item, unit, [trace], flag=flag_of(scene, probe, channel))
