"""The picture that `analyze --plot` draws, gathered in constant memory."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from flowblocks.analysis import figures
from flowblocks.analysis.planner import waveform_block
from flowblocks.blocks.sinks.spectrum_sink import SpectrumSink
from flowblocks.core.chunks import Phasors, Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.files import require_free, require_writable
from flowblocks.core.graph import Graph
from flowblocks.core.run import Run
from flowblocks.core.stdio import STANDARD, reserve_stdout
from flowblocks.core.streams import Stream
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.bins import Bins

_BUCKETS = 2000
_SUFFIXES = (".png", ".svg", ".pdf")
_FILTER = "spectrum-filter"
_BANDWIDTH = 3100
_WHOLE_WAVEFORM_SECONDS = 7.5
_EXCERPT_SECONDS = 0.2
_MAX_UNITS, _MAX_CHANNELS = 3, 6
_BAND_NOTE = (
    "Bands are ± one standard uncertainty of the estimate. "
    "The errors of the clock and the transducer are not in it."
)


class MinMaxEnvelope:
    """The least and greatest value in each of a fixed number of spans of time."""

    def __init__(self, begin: float, end: float) -> None:
        self._begin, self._end = begin, end
        self._bins = Bins((end - begin) / _BUCKETS, most=2 * _BUCKETS)

    def add(self, time: Floats, values: Floats) -> None:
        """Take (times, channels); those outside the span are passed over."""
        inside = (time >= self._begin) & (time < self._end)
        time, values = time[inside], values[inside]
        self._bins.add(time, values, values, np.column_stack([time, np.ones(len(time))]))

    def trace(self, channel: int) -> tuple[Floats, Floats]:
        """A line through every extreme, broken where there is no value."""
        time, low, high = self.bounds(channel)
        return np.repeat(time, 2), np.column_stack([low, high]).ravel()

    def bounds(self, channel: int) -> tuple[Floats, Floats, Floats]:
        """The mean time of each span's values, and the least and the greatest of them."""
        if self._bins.is_empty:
            return np.empty(0), np.empty(0), np.empty(0)
        _, lows, highs, sums = self._bins.binned()
        return sums[:, 0] / sums[:, 1], lows[:, channel], highs[:, channel]


class OverviewPlot:
    """Waveform, magnitude, frequency and spectrum, with one column for each unit."""

    def __init__(self, graph: Graph, path: Path) -> None:
        """Adds what it needs to an analysis graph."""
        if path.suffix.lower() not in _SUFFIXES and path != STANDARD:
            raise FlowError(f"--plot cannot write '{path.name}'; use {', '.join(_SUFFIXES)}")
        self._path, self._title = path, graph.title
        self._waveforms = waveform_block(graph)
        # Outside the graph, or its rough tones would be printed beside the measurement.
        self._spectrum = SpectrumSink(averages=10**9)
        graph.add(_FILTER, "anti_alias", bandwidth=_BANDWIDTH)
        graph.connect(self._waveforms, _FILTER)

    def follow(self, run: Run) -> None:
        """Refuse a bad path now, and gather while the run goes."""
        self._stream = run.check()[self._waveforms]
        blocks = run.graph.blocks.values()
        used = ([path for b in blocks for path in b.files(access)] for access in ("read", "write"))
        require_free(self._path, *used)
        require_writable(self._path)
        if self._path == STANDARD:
            reserve_stdout()
        begin = run.graph.blocks["recording"].given().get("begin", 0.0)
        length, channels = self._stream.duration or 1.0, len(self._stream.channels)
        middle = begin + length / 2
        span = (begin, begin + length)
        excerpt = span if length <= _WHOLE_WAVEFORM_SECONDS else (middle, middle + _EXCERPT_SECONDS)
        self._span, self._excerpt = span, excerpt
        self._wave = MinMaxEnvelope(*excerpt)
        self._trends = [[MinMaxEnvelope(*span) for _ in range(3)] for _ in range(2)]
        self._banded = False
        self._measured = np.zeros(channels, int)
        run.tap(self._waveforms, self._take_samples)
        run.tap("estimator", self._take_phasors)
        self._spectrum.configure(run.streams[_FILTER])
        run.tap(_FILTER, lambda _, samples: self._spectrum.process(samples))

    def _take_samples(self, stream: Stream, samples: Samples) -> None:
        rate = stream.sample_rate
        if samples.end / rate > self._excerpt[0] and samples.start / rate < self._excerpt[1]:
            self._wave.add(np.arange(samples.start, samples.end) / rate, samples.values)

    def _take_phasors(self, _: Stream, phasors: Phasors) -> None:
        self._measured += np.isfinite(phasors.frequency).sum(axis=0) + phasors.valid.sum(axis=0)
        self._banded |= bool(np.isfinite(phasors.phasor_uncertainty).any())
        series = (
            (np.abs(phasors.phasor), phasors.phasor_uncertainty),
            (phasors.frequency, phasors.frequency_uncertainty),
        )
        for (good, flagged, band), (values, uncertainty) in zip(self._trends, series, strict=True):
            good.add(phasors.time, np.where(phasors.valid, values, np.nan))
            flagged.add(phasors.time, np.where(phasors.valid, np.nan, values))
            band.add(phasors.time, values - uncertainty)
            band.add(phasors.time, values + uncertainty)

    def save(self) -> None:
        """Draw what was gathered."""
        self._spectrum.finish()
        groups = self._groups()
        shown, total = sum(map(len, groups.values())), len(self._stream.channels)
        note = f" ({shown} of {total} channels; choose with --channel)" if shown < total else ""
        with figures.drawing({"axes.formatter.useoffset": False, "font.size": 9}):
            figure = Figure((5 + 4.5 * len(groups), 9.5), dpi=110, layout="constrained")
            figure.suptitle(self._title + note)
            if self._banded:
                figure.supxlabel(_BAND_NOTE, fontsize=9)
            grid = figure.subplots(4, len(groups), squeeze=False)
            for axes, (unit, channels) in zip(grid.T, groups.items(), strict=True):
                self._draw(axes, unit, channels)
            figures.save(figure, self._path)

    def _groups(self) -> dict[str, list[int]]:
        """The channels to show by unit, favouring those that were measured most."""
        ranked = np.argsort(-self._measured, kind="stable").tolist()
        groups: dict[str, list[int]] = {}
        for channel in [c for c in ranked if self._measured[c]] or ranked:
            groups.setdefault(self._stream.channels[channel].unit, []).append(channel)
        return {unit: sorted(groups[unit][:_MAX_CHANNELS]) for unit in list(groups)[:_MAX_UNITS]}

    def _draw(self, axes: Any, unit: str, channels: list[int]) -> None:
        wave, magnitude, frequency, spectrum = axes
        tones = self._spectrum.spectrum()
        # Where the cycles run together, the last channel would hide the others.
        opacity = 0.45 if len(channels) > 1 and np.ptp(self._excerpt) > 1 else 1
        trends = list(zip((magnitude, frequency), self._trends, strict=True))
        for channel, colour in zip(channels, figures.COLOURS, strict=False):
            wave.plot(*self._wave.trace(channel), color=colour, linewidth=0.7, alpha=opacity)
            for plot, (good, flagged, band) in trends:
                curves = good.trace(channel), flagged.trace(channel)
                figures.draw_reports(plot, *curves, band.bounds(channel), colour)
            if tones:
                decibels = 20 * np.log10(np.maximum(tones.rms[1:, channel], 1e-15))
                spectrum.plot(tones.frequency[1:], decibels, color=colour, linewidth=0.7)
        names = [" " + self._stream.names[channel] for channel in channels]  # "_x" would be hidden.
        wave.legend(
            wave.lines, names, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False
        )
        in_unit = f" ({unit})" if unit else ""
        wave.set(ylabel=f"Waveform{in_unit}", xlabel="Time (s)", xlim=self._excerpt)
        magnitude.set(
            ylabel=f"RMS{in_unit}", xlabel="Time (s); x marks a flagged report", xlim=self._span
        )
        frequency.set(ylabel="Frequency (Hz)", xlabel="Time (s)", xlim=self._span)
        top = min(_BANDWIDTH, self._stream.sample_rate / 2)
        spectrum.set(
            ylabel=f"Spectrum (dB re 1 {unit})".replace(" )", ")"),
            xlabel="Frequency (Hz)",
            xlim=(0, top),
        )
        for plot in axes:
            plot.grid(alpha=0.3)
