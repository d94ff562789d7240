"""One channel's spectrum, with the estimator's components marked, and its last half minute."""

import math
from collections.abc import Iterator

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QRectF
from PyQt5.QtWidgets import QCheckBox

from flowblocks.core.chunks import Phasors
from flowblocks.core.streams import Channel
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.spectrum import amplitude_spectrum

from ..live.probes import SampleProbe
from ..live.scene import Scene
from ..plot.picture import Marker, Picture, Range, Trace
from ..plot.plot import Plot
from ..theme import theme
from ..widgets import Choice
from ..wording import record_time
from .view import Row, View, no_samples

_MIN_LENGTH, _MAX_LENGTH = 16, 1 << 18
_MIN_GAIN = 0.1
_FLOOR = 1e-30
SPANS = {"200 Hz": 200.0, "500 Hz": 500.0, "2.5 kHz": 2500.0, "Full": math.inf}
_BINS_A_SPAN = 500
_COARSEST = 2.0
_HELD_CYCLES = 4
_DECIBELS_SHOWN = 140
_DECIBELS_MARKED = 80
_SECONDS, _ROWS = 30, 300
_MOST_COLUMNS = 600
_MOST_ROWS_A_FRAME = 30
_RESOLUTION = 2.0
_DECIBELS_SHADED = 120
_SHADES = 255
"""The one after them is for where there is no spectrum."""


def decibels(power: Floats) -> Floats:
    """Of mean squares."""
    return np.asarray(10 * np.log10(np.maximum(power, _FLOOR)))


class Analyser:
    """Mean squares a bin, with the channel's known responses divided out."""

    def __init__(self, probe: SampleProbe, channel: int, resolution: float) -> None:
        self._stream, self._channel = probe.stream, channel
        rate = probe.stream.sample_rate
        self.length = int(np.clip(round(rate / resolution), _MIN_LENGTH, _MAX_LENGTH))
        self.frequency = self.power = self.peak = self._weights = np.empty(0)
        self.gap = False
        """Whether the newest window lacks samples, so that `power` is an older one's."""
        self.stretch = 0.0, 0.0
        """The times between which lie the samples that `power` is mostly of."""
        self._end = 0
        self._averaged = 0.0

    def window(self, probe: SampleProbe, end: int) -> Floats | None:
        """The spectrum of the samples before `end`; None if they are too few or have a gap."""
        values = probe.read(end - self.length, end)[1][:, self._channel, None]
        self.gap = not np.isfinite(values).all()
        if self.gap or len(values) < _MIN_LENGTH:
            return None
        frequency, rms = amplitude_spectrum(values, probe.stream.sample_rate)
        if len(frequency) != len(self.frequency) or probe.stream is not self._stream:
            self._weigh(probe, frequency)
        self.frequency = frequency
        return np.asarray(rms[:, 0] ** 2 * self._weights)

    def _weigh(self, probe: SampleProbe, frequency: Floats) -> None:
        self._stream = probe.stream
        with np.errstate(all="ignore"):
            gain = np.abs(probe.stream.channels[self._channel].gain_at(frequency))
        self._weights = np.where(gain >= _MIN_GAIN, gain, np.nan) ** -2
        self._weights[0] = np.nan  # The mean was taken off.

    def update(self, probe: SampleProbe, seconds: float, end: int | None = None) -> None:
        """Take in the window before `end`, or the newest, averaging over about that much signal."""
        end, rate = probe.end if end is None else end, probe.stream.sample_rate
        if end == self._end or (power := self.window(probe, end)) is None:
            return
        passed, self._end = (end - self._end) / rate, end
        self.stretch = max(end - self.length, probe.start) / rate, end / rate
        if len(power) != len(self.power):  # The window is still filling.
            self.power, self.peak, self._averaged = power, power, 0.0
            return
        self._averaged = min(self._averaged + passed, seconds)
        self.stretch = self.stretch[0] - self._averaged, self.stretch[1]
        weight = -math.expm1(-passed / self._averaged) if self._averaged else 1.0
        self.power = self.power + weight * (power - self.power)
        self.peak = np.maximum(self.peak, power)


def level_unit(channel: Channel) -> str:
    """Decibels are of RMS over one of the channel's unit."""
    return f"dB re 1 {channel.unit}".rstrip()


def top_level(levels: np.ndarray, present: float, room: float) -> float:
    """A round level at least `room` over the peak; the present one while that will do."""
    peak = float(np.fmax.reduce(levels, initial=-200.0))
    return present if room <= present - peak <= room + 25 else math.ceil((peak + room) / 10) * 10


class SpectrumView(View):
    title = "Spectrum"

    def __init__(self) -> None:
        self.plot = Plot()
        super().__init__(self.plot)
        self.span = Choice("Highest frequency; a narrower span resolves more", SPANS, 500.0)
        averages = {"No avg": 0.0, "Avg 1 s": 1.0, "Avg 4 s": 4.0, "Avg 16 s": 16.0}
        self.average = Choice("Averaging of power", averages)
        self.log = QCheckBox("Log f")
        self.hold = QCheckBox("Peak hold")
        self.controls += [self.span, self.average, self.log, self.hold]
        self._analyser: Analyser | None = None
        self._analysing: object = None
        self._top = math.inf

    def keep_up(self, scene: Scene) -> None:
        if (probe := scene.samples()) and (self.hold.isChecked() or self.average.value):
            self._analysed(scene, probe)

    def _analysed(self, scene: Scene, probe: SampleProbe) -> Analyser:
        channel, resolution = scene.channel_in(probe), self.span.value / _BINS_A_SPAN
        stream = probe.stream
        subject = (scene.runs, scene.signal, stream.channels[channel].unit, stream.sample_rate)
        settings = (subject, probe.names[channel], resolution, self.hold.isChecked())
        if self._analyser is None or settings != self._analysing:
            self._analyser = Analyser(probe, channel, min(resolution, _COARSEST))
            self._analysing = settings
        self._analyser.update(probe, self.average.value)
        return self._analyser

    def _shown(self, scene: Scene, probe: SampleProbe) -> Analyser:
        """A recording that is held shows the few cycles about the instant, as the read-outs do."""
        if not (scene.held and scene.played) or self.hold.isChecked() or self.average.value:
            return self._analysed(scene, probe)
        fit, rate = scene.fit(), probe.stream.sample_rate
        seconds = _HELD_CYCLES / (fit.stream.framed.nominal if fit else 50)
        if fit:
            seconds = max(seconds, (fit.stream.framed.length - 1) / fit.stream.sample_rate)
        analyser = Analyser(probe, scene.channel_in(probe), 1 / seconds)
        end = round((scene.instant - scene.ahead(probe)) * rate + analyser.length / 2)
        analyser.update(probe, 0, min(max(end, probe.start + analyser.length), probe.end))
        return analyser

    def draw(self, scene: Scene) -> None:
        probe = scene.samples()
        analyser = self._shown(scene, probe) if probe else None
        if not probe or not analyser or not len(analyser.power):
            gap = analyser and analyser.gap
            self.plot.display(Picture(absent="Samples are missing." if gap else no_samples(scene)))
            return
        number, colours = scene.channel_in(probe), theme()
        channel, frequency = probe.stream.channels[number], analyser.frequency
        levels = highest = decibels(analyser.power)
        traces = [Trace(f"{scene.signal} {channel.name}", frequency, levels, colours.trace(number))]
        if self.hold.isChecked():
            highest = decibels(analyser.peak)
            traces.insert(0, Trace("peak", frequency, highest, colours.dim))
        picture = Picture("Hz", level_unit(channel), traces, _components(scene, channel.name))
        picture.key = [(trace.name, trace.colour) for trace in reversed(traces)]
        picture.key += [("▼ fitted", colours.text)] * bool(picture.markers)
        first, last = analyser.stretch
        stretch = f"{record_time(first).removesuffix(' s')} to {record_time(last)}"
        picture.key += [(f"bins {frequency[1]:.3g} Hz", colours.dim), (stretch, colours.dim)]
        self.stands_at(scene.instant - scene.ahead(probe), probe.utc_ns)
        picture.flag = scene.staleness(probe) or ("gap" if analyser.gap else "")
        self._top = top_level(highest, self._top, room=20)
        self.plot.use_log(x=self.log.isChecked())
        self.plot.display(picture, self._band(frequency), (self._top - _DECIBELS_SHOWN, self._top))

    def _band(self, frequency: np.ndarray) -> Range:
        lowest = 2 * frequency[1] if self.log.isChecked() else 0
        return lowest, min(self.span.value, frequency[-1])


def _components(scene: Scene, channel: str) -> list[Marker]:
    """Strongest first, as those keep their labels."""
    fit = scene.fit()
    latest = scene.report(fit) if fit else None
    if not fit or channel not in fit.names or not isinstance(latest, Phasors):
        return []
    at = -1, fit.names.index(channel)
    frequency = np.append(latest.frequency[at], latest.component_frequency[at])
    level = decibels(np.abs(np.append(latest.phasor[at], latest.component_phasor[at])) ** 2)
    order = np.append(1, latest.component_order[at])
    colour = theme().warning if latest.status[at] else theme().text
    return [
        Marker(
            frequency[n],
            level[n],
            f"h{order[n]}" if order[n] > 1 else f"{frequency[n]:.2f}",
            colour,
        )
        for n in np.argsort(-level)
        if level[n] > level[0] - _DECIBELS_MARKED
    ]


class WaterfallView(View):
    title = "Waterfall"

    def __init__(self) -> None:
        self.plot = Plot()
        super().__init__(self.plot)
        self.span = Choice("Highest frequency", SPANS, 500.0)
        self.controls.append(self.span)
        self._image = pg.ImageItem(axisOrder="row-major")
        self.plot.box.addItem(self._image, ignoreBounds=True)
        shades = pg.colormap.get("viridis").getLookupTable(nPts=_SHADES, alpha=True)
        self._colours = np.vstack([shades, np.zeros(4, np.uint8)])
        self._subject: object = None
        self._levels = np.empty((0, 0), np.float32)
        """Oldest row first."""
        self._row, self._painted_row = 0, -1
        self._top = math.inf

    def _begin(self, probe: SampleProbe, channel: int) -> None:
        self._analyser = Analyser(probe, channel, _RESOLUTION)
        length = self._analyser.length
        self._bin = probe.stream.sample_rate / length
        self._bins = int(min(self.span.value / self._bin, length // 2)) + 1
        self._group = math.ceil(self._bins / _MOST_COLUMNS)
        columns = math.ceil(self._bins / self._group)
        self._levels = np.full((_ROWS, columns), np.nan, np.float32)
        self._row, self._painted_row = -_ROWS, -1

    def keep_up(self, scene: Scene) -> None:
        if not (probe := scene.samples()):
            return
        channel, rate = scene.channel_in(probe), probe.stream.sample_rate
        subject = (scene.runs, scene.signal, probe.names[channel], rate, self.span.value)
        if subject != self._subject:
            self._subject = subject
            self._begin(probe, channel)
        hop = rate * _SECONDS / _ROWS
        newest = int(probe.end / hop)
        if (due := min(newest - self._row, _ROWS)) <= 0:
            return
        self._levels = np.roll(self._levels, -due, axis=0)
        self._levels[-due:], self._row = np.nan, newest
        for back in range(min(due, _MOST_ROWS_A_FRAME)):
            power = self._analyser.window(probe, round((newest - back) * hop))
            if power is not None and len(power) == self._analyser.length // 2 + 1:
                starts = np.arange(0, self._bins, self._group)
                self._levels[-1 - back] = decibels(np.fmax.reduceat(power[: self._bins], starts))

    def draw(self, scene: Scene) -> None:
        self.keep_up(scene)
        probe = scene.samples()
        self._image.setVisible(probe is not None)
        if not probe:
            self.plot.display(Picture(absent=no_samples(scene)))
            return
        width = self._levels.shape[1] * self._group * self._bin
        if self._painted_row != self._row:
            self._painted_row = self._row
            self._top = top_level(self._levels.ravel(), self._top, room=0)
            share = (self._levels - np.float32(self._top)) / _DECIBELS_SHADED + 1
            shade = np.nan_to_num(np.clip(share, 0, 1) * (_SHADES - 1), nan=_SHADES)
            self._image.setImage(
                shade.astype(np.uint8), lut=self._colours, levels=None, autoLevels=False
            )
        self.stands_at(scene.instant - scene.ahead(probe), probe.utc_ns)
        newest = self._time_of(_ROWS - 1) + _SECONDS / _ROWS / 2
        top = newest - self.time if scene.held else 0.0
        self._image.setRect(QRectF(-self._bin / 2, top - _SECONDS, width, _SECONDS))
        number = scene.channel_in(probe)
        channel = probe.stream.channels[number]
        scale = (
            f"purple {self._top - _DECIBELS_SHADED:g} to yellow {self._top:g} {level_unit(channel)}"
        )
        key = [(f"{scene.signal} {channel.name}", theme().trace(number)), (scale, theme().dim)]
        if np.isnan(self._levels[:, 1]).all():
            key.pop()
        picture = Picture("Hz", "s", key=key, flag=scene.staleness(probe))
        self.plot.display(picture, (0, (self._bins - 1) * self._bin), (-_SECONDS, 0))

    def _time_of(self, row: int) -> float:
        """The middle of a row's window."""
        return (self._row + row + 1 - _ROWS) * _SECONDS / _ROWS - 0.5 / self._bin

    def rows(self) -> Iterator[Row]:
        yield "time", "frequency", "level_db"
        for row, column in np.argwhere(np.isfinite(self._levels)).tolist():
            frequency = (column * self._group + (self._group - 1) / 2) * self._bin
            yield self._time_of(row), frequency, round(float(self._levels[row, column]), 3)
