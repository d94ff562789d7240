"""Gain, phase and coherence from one channel of a waveform to another."""

import numpy as np
from PyQt5.QtWidgets import QVBoxLayout, QWidget

from flowblocks.dsp import transfer
from flowblocks.dsp.arrays import Floats

from ..live.probes import SampleProbe
from ..live.scene import Scene
from ..plot.picture import Marker, Picture, Trace, runs
from ..plot.plot import Plot
from ..theme import theme
from ..widgets import Choice, packed
from .view import View, no_samples

_RESOLUTIONS = {"Bins 1 Hz": 1.0, "Bins 4 Hz": 4.0, "Bins 16 Hz": 16.0}
_SECONDS = 6.0
_MOST_SAMPLES = 1 << 19
_FEWEST_SEGMENTS = 4
"""The coherence of a single one is 1, whatever the signals."""
_LEAST_COHERENCE = 0.8
_TONE_BINS = 5
"""So few coherent bins are a lone tone, whose line would be too short to see."""
_REST_SECONDS = 1.0
"""Between two measurements, each of which costs as much as several frames of all the views."""


class BodeView(View):
    """It shows the samples as they are, so a calibration's curve is not divided out."""

    title = "Bode"
    each_tenth = True

    def __init__(self) -> None:
        left, right = QWidget(), QWidget()
        packed(QVBoxLayout(left), Plot())
        packed(QVBoxLayout(right), Plot(), Plot(), spacing=0)
        super().__init__(left, right)
        for plot in self.plots:  # Two of the usual least height would not fit a low screen.
            plot.setMinimumHeight(56)
        self.given = self.control("from", Choice("The channel that goes in", {}))
        self.taken = self.control("to", Choice("The channel that comes out", {}))
        self.bins = self.control("bins", Choice("Finer bins average less", _RESOLUTIONS, 4.0))
        self._found: transfer.Transfer | None = None
        self._subject: object = None
        self._shown: object = None
        self._end = 0

    def draw(self, scene: Scene) -> None:
        probe = scene.samples()
        if not probe or len(probe.names) < 2:
            self._absent("This takes two channels." if probe else no_samples(scene))
            return
        numbered = list(enumerate(probe.names))
        self.offer("from", {f"From {name}": n for n, name in numbered})
        others = [(n, name) for n, name in numbered if n != self.given.value]
        self.offer("to", {f"To {name}": n for n, name in others})
        if (found := self._measured(scene, probe)) is None:
            self._absent("Waiting for enough samples without a gap.")
            return
        self.stands_at(self._end / probe.stream.sample_rate, probe.utc_ns)
        zoomed = [plot.zoomed for plot in self.plots]
        shown = self._subject, self._end, scene.staleness(probe), theme(), zoomed
        if shown != self._shown:
            self._shown = shown
            self._display(scene, probe, found)

    def _display(self, scene: Scene, probe: SampleProbe, found: transfer.Transfer) -> None:
        gain = np.where(found.coherence >= _LEAST_COHERENCE, found.gain, np.nan)
        name = f"{probe.names[self.taken.value]} / {probe.names[self.given.value]}"

        def picture(quantity: str, unit: str, values: Floats, least: float) -> Picture:
            trace = Trace(quantity, found.frequency, values, scene.colour(self.taken.value))
            span = found.frequency[0], found.frequency[-1]
            short = (run for run in runs(np.isfinite(values)) if run.stop - run.start <= _TONE_BINS)
            alone = [(run.start + run.stop) // 2 for run in short]
            marks = [Marker(trace.x[n], values[n], "", trace.colour) for n in alone]
            return Picture("Hz", unit, [trace], marks, x_range=span, log_x=True, least_height=least)

        with np.errstate(divide="ignore"):
            size = picture(f"gain of {name}", "dB", 20 * np.log10(np.abs(gain)), 0.2)
        phase = picture("phase", "°", np.angle(gain, deg=True), 1.0)
        coherence = picture("coherence", "", found.coherence, 0.0)
        size.flag, phase.degrees, coherence.y_range = scene.staleness(probe), True, (0.0, 1.05)
        hint = f"the curves need {_LEAST_COHERENCE}"
        coherence.key = [*coherence.legend, (hint, theme().dim)]
        for plot, each in zip(self.plots, (size, phase, coherence), strict=True):
            plot.display(each)

    def _measured(self, scene: Scene, probe: SampleProbe) -> transfer.Transfer | None:
        """Over the last seconds, back to a gap."""
        rate, pair = probe.stream.sample_rate, [self.given.value, self.taken.value]
        subject = scene.runs, scene.signal, scene.held, pair, self.bins.value
        if subject != self._subject or abs(probe.end - self._end) >= _REST_SECONDS * rate:
            self._subject, self._end = subject, probe.end
            count = min(round(_SECONDS * rate), _MOST_SAMPLES)
            values = probe.since_gap(self._end, count, pair)
            length = 2 * max(16, round(rate / self.bins.value / 2))
            self._found = None
            if 2 * (len(values) - 1) >= (_FEWEST_SEGMENTS + 1) * length:
                x, y = (values - values.mean(axis=0)).T
                self._found = transfer.without_leakage(x, y, rate, length).by_octaves()
        return self._found

    def _absent(self, why: str) -> None:
        self._shown = None
        for plot in self.plots:
            plot.display(Picture(absent=why if plot is self.plots[0] else " "))
