"""One channel's spectrum, with the estimator's components marked, and its last half minute."""

import math
from collections.abc import Iterator

import numpy as np
import pyqtgraph as pg
from PyQt5.QtWidgets import QCheckBox

from flowblocks.core.chunks import Phasors
from flowblocks.core.streams import Channel
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.spectrum import Spectrum, amplitude_spectrum

from ..live.probes import SampleProbe
from ..live.scene import Scene
from ..plot.picture import Marker, Picture, Shades, Trace
from ..plot.plot import Plot
from ..theme import theme
from ..widgets import Choice
from ..wording import record_time
from .view import Row, View, no_samples, show_control

_MIN_LENGTH, _MAX_LENGTH = 9, 1 << 18
_MIN_GAIN = 0.1
_FLOOR = 1e-30
SPANS = {"200 Hz": 200.0, "500 Hz": 500.0, "1 kHz": 1000.0, "2.5 kHz": 2500.0, "Full": math.inf}
_BINS_A_SPAN = 500
_COARSEST = 2.0
_WINDOWS = {"4 cycles": 4, "10 cycles": 10, "50 cycles": 50}
_TONES_MARKED, _TONE_DECIBELS = 4, 50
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
        self._end, self._is_whole = 0, False
        self._averaged = 0.0

    def window(self, probe: SampleProbe, end: int) -> Floats | None:
        """The spectrum of the samples before `end`; None if they are too few or have a gap."""
        values = probe.read(end - self.length, end)[1][:, self._channel, None]
        return self._power_of(probe, values)

    def _power_of(self, probe: SampleProbe, values: Floats) -> Floats | None:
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

    def centre(self, probe: SampleProbe, sample: int) -> None:
        """Take the window about a sample, shortened on both sides by a gap or an end."""
        values, rate = (
            probe.centred(sample, self._channel, self.length // 2),
            self._stream.sample_rate,
        )
        if (power := self._power_of(probe, values[:, None])) is not None:
            self.power = self.peak = power
            self.stretch = (sample - len(values) // 2) / rate, (sample + len(values) // 2) / rate

    def update(self, probe: SampleProbe, seconds: float) -> None:
        """Take in the newest window, averaging over about that much signal.

        A whole window's spectrum outlasts a gap. Without one, what has come since the gap serves.
        """
        end, rate = probe.end, probe.stream.sample_rate
        if end == self._end:
            return
        values = probe.since_gap(end, self.length, [self._channel])
        is_cut = len(values) < min(self.length, end - probe.start)
        self.gap = is_cut and (self._is_whole or len(values) < _MIN_LENGTH)
        if self.gap or (power := self._power_of(probe, values)) is None:
            return
        passed, self._end = (end - self._end) / rate, end
        self.stretch = (end - len(values)) / rate, end / rate
        self._is_whole = len(values) == self.length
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
        tip = "Highest frequency; in a run, a narrower span resolves more"
        self.span = self.control("span", Choice(tip, SPANS, 500.0))
        averages = {"No avg": 0.0, "Avg 1 s": 1.0, "Avg 4 s": 4.0, "Avg 16 s": 16.0}
        self.average = self.control("average", Choice("Averaging of power", averages))
        self.cycles = self.control("window", Choice("Window about the instant", _WINDOWS))
        self.cycles.hide()
        self.log = self.control("log", QCheckBox("Log f"))
        self.hold = self.control("hold", QCheckBox("Peak hold"))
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
        averaging = self.hold.isChecked() or self.average.value
        centred = bool(scene.held and scene.played and not averaging)
        show_control(self.cycles, centred)
        if not centred:
            return self._analysed(scene, probe)
        fit, rate = scene.fit(), probe.stream.sample_rate
        seconds = self.cycles.value / probe.stream.nominal
        if fit:
            seconds = max(seconds, (fit.stream.framed.length - 1) / fit.stream.sample_rate)
        analyser = Analyser(probe, scene.channel_in(probe), 1 / seconds)
        sample, reach = round((scene.instant - scene.ahead(probe)) * rate), analyser.length // 2
        if not scene.still:  # A run may have stopped at its very last sample.
            sample = max(
                min(sample, probe.end - 1 - reach),
                min(probe.start + reach, (probe.start + probe.end) // 2),
            )
        analyser.centre(probe, sample)
        return analyser

    def draw(self, scene: Scene) -> None:
        if not (probe := scene.samples()):
            self.plot.display(Picture(absent=no_samples(scene)))
            return
        analyser = self._shown(scene, probe)
        if not len(analyser.power):
            few = "There are too few samples here." if scene.held else no_samples(scene)
            self.plot.display(Picture(absent="Samples are missing." if analyser.gap else few))
            return
        number, colours = scene.channel_in(probe), theme()
        channel, frequency = probe.stream.channels[number], analyser.frequency
        levels = highest = decibels(analyser.power)
        name = f"{scene.signal} {channel.name}".strip()
        traces = [Trace(name, frequency, levels, scene.colour(number))]
        if self.hold.isChecked():
            highest = decibels(analyser.peak)
            traces.insert(0, Trace("peak", frequency, highest, colours.dim))
        picture = Picture("Hz", level_unit(channel), traces, _components(scene, channel.name))
        picture.key = [(trace.name, trace.colour) for trace in reversed(traces)]
        picture.key += [("▼ fitted", colours.text)] * bool(picture.markers)
        picture.markers = picture.markers or _tones(analyser)
        first, last = analyser.stretch
        stretch = f"{record_time(first).removesuffix(' s')} to {record_time(last)}"
        picture.key += [(f"bins {frequency[1]:.3g} Hz", colours.dim), (stretch, colours.dim)]
        self.stands_at(scene.instant - scene.ahead(probe), probe.utc_ns)
        picture.flag = scene.staleness(probe) or ("gap" if analyser.gap else "")
        self._top = top_level(highest, self._top, room=20)
        picture.log_x, picture.y_range = (
            self.log.isChecked(),
            (self._top - _DECIBELS_SHOWN, self._top),
        )
        picture.x_range = 2 * frequency[1] * picture.log_x, min(self.span.value, frequency[-1])
        self.plot.display(picture)


def _tones(analyser: Analyser) -> list[Marker]:
    """The strongest peaks, for a waveform that no estimator has fitted."""
    tones = Spectrum(analyser.frequency, np.sqrt(analyser.power)[:, None]).tones(0, _TONES_MARKED)
    levels = decibels(np.array([rms**2 for _, rms in tones]))
    return [
        Marker(
            hertz, level, f"{hertz / 1e3:.3g}k" if hertz >= 1e4 else f"{hertz:.0f}", theme().text
        )
        for (hertz, _), level in zip(tones, levels.tolist(), strict=True)
        if level > levels.max() - _TONE_DECIBELS
    ]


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
        self.span = self.control("span", Choice("Highest frequency", SPANS, 500.0))
        shades = pg.colormap.get("viridis").getLookupTable(nPts=_SHADES, alpha=True)
        self._colours = np.vstack([shades, np.zeros(4, np.uint8)])
        self._subject: object = None
        self._levels = np.empty((0, 0), np.float32)
        """Oldest row first."""
        self._shades = np.empty((0, 0), np.uint8)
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
        if not probe:
            self.plot.display(Picture(absent=no_samples(scene)))
            return
        width = self._levels.shape[1] * self._group * self._bin
        if self._painted_row != self._row:
            self._painted_row = self._row
            self._top = top_level(self._levels.ravel(), self._top, room=0)
            share = (self._levels - np.float32(self._top)) / _DECIBELS_SHADED + 1
            shade = np.nan_to_num(np.clip(share, 0, 1) * (_SHADES - 1), nan=_SHADES)
            self._shades = shade.astype(np.uint8)
        self.stands_at(scene.instant - scene.ahead(probe), probe.utc_ns)
        newest = self._time_of(_ROWS - 1) + _SECONDS / _ROWS / 2
        top = newest - self.time if scene.held else 0.0
        number = scene.channel_in(probe)
        channel = probe.stream.channels[number]
        scale = (
            f"purple {self._top - _DECIBELS_SHADED:g} to yellow {self._top:g} {level_unit(channel)}"
        )
        key = [(f"{scene.signal} {channel.name}", theme().trace(number)), (scale, theme().dim)]
        if np.isnan(self._levels[:, 1]).all():
            key.pop()
        picture = Picture("Hz", "s", key=key, flag=scene.staleness(probe))
        across = -self._bin / 2, width - self._bin / 2
        picture.shades = Shades(self._shades, self._colours, across, (top - _SECONDS, top))
        picture.x_range, picture.y_range = (0, (self._bins - 1) * self._bin), (-_SECONDS, 0)
        self.plot.display(picture)

    def _time_of(self, row: int) -> float:
        """The middle of a row's window."""
        return (self._row + row + 1 - _ROWS) * _SECONDS / _ROWS - 0.5 / self._bin

    def rows(self) -> Iterator[Row]:
        yield "time", "frequency", "level_db"
        for row, column in np.argwhere(np.isfinite(self._levels)).tolist():
            frequency = (column * self._group + (self._group - 1) / 2) * self._bin
            yield self._time_of(row), frequency, round(float(self._levels[row, column]), 3)
