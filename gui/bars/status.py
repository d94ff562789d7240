"""The status bar: what is being read, and how far to trust it."""

import math
import time

import numpy as np
from PyQt5.QtWidgets import QProgressBar, QSizePolicy, QStatusBar

from flowblocks.core.block import Source

from ..live.bench import Bench
from ..live.jobs import compiling
from ..live.probes import PaceMeter, SampleProbe
from ..live.scene import Scene
from ..theme import theme
from ..widgets import Label, tooltip
from ..wording import number, record_time

Reading = tuple[str, str]
"""Text and its colour."""

_LEVEL_SECONDS = 0.25
_CLIP_SHOWN_SECONDS = 2
_LONGEST_NAME = 40
_KEEPING_UP = 0.9
_TIPS = {
    "device": "The source of the waveform that is shown.",
    "rate": "Its sample rate; for a device, also as measured by this computer's clock.",
    "level": "The highest sample of any waveform in the last quarter second.",
    "gaps": "Stretches of missing samples in this run.",
    "load": "The share of one core that the flow takes.",
    "calibration": "Whether a calibration has set the gain of the channels that are shown.",
    "time": "Whether time is locked to UTC. If not, compare angles only between these channels.",
}


class RunStatusBar(QStatusBar):
    """One label for each of `_TIPS`, after the state of the run."""

    def __init__(self, bench: Bench) -> None:
        super().__init__()
        self._bench = bench
        self.state, self.busy = Label(), QProgressBar()
        self.state.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Preferred)
        self.busy.setRange(0, 0)
        self.busy.setFixedSize(90, 12)
        self.busy.hide()
        self.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Fixed)
        self.addWidget(self.busy)
        self.addWidget(self.state, 1)
        self.labels = {name: Label() for name in _TIPS}
        for name, label in self.labels.items():
            label.setToolTip(tooltip(_TIPS[name]))
            label.setContentsMargins(6, 0, 6, 0)
            self.addPermanentWidget(label)
        self._compiled = 0
        self._pace = PaceMeter()

    def poll(self, opening: str) -> None:
        """`opening` names a file that is being examined."""
        waiting = f"Opening {opening}…" if opening else self._waiting()
        self._bench.scene.waiting = waiting
        self.busy.setVisible(bool(waiting))
        self._time_playback(bool(waiting))
        self.state.say(*((waiting, theme().text) if waiting else self._state()))
        self.state.setToolTip(tooltip(self.state.text()))
        readings = self._readings()
        for name, label in self.labels.items():
            text, colour = readings.get(name, ("", theme().dim))
            label.say(text, colour)

    def _time_playback(self, waiting: bool) -> None:
        bench, session, scene = self._bench, self._bench.session, self._bench.scene
        live = not session or any(source.live for source in session.sources)
        # A run begins by loading its kernels, and a server's by waiting for the UTC second.
        waiting |= not (scene.reports(scene.phasors) if scene.phasors else scene.probes)
        if not session or live or waiting or scene.held or not bench.realtime:
            self._pace = PaceMeter()
        else:
            self._pace.count(session.run.seconds, time.monotonic())

    def _waiting(self) -> str:
        session = self._bench.session
        before, (under_way, self._compiled) = self._compiled, compiling()
        if not session or not session.running:
            return ""
        if under_way or self._compiled != before:
            return f"Compiling for this machine, once only: {self._compiled} kernels done…"
        return "" if session.run.started else "Starting…"

    def _state(self) -> Reading:
        bench, colours = self._bench, theme()
        sources = bench.session.sources if bench.session and bench.running else []
        if troubles := [source.trouble for source in sources if source.trouble]:
            return troubles[0], colours.error
        if recorder := bench.recorder:
            return (
                f"● Recording {record_time(recorder.seconds, 1)} to {recorder.path.name}",
                colours.error,
            )
        if not (held := bench.scene.held):
            if (speed := self._pace.speed) < _KEEPING_UP:
                return f"Behind: playing at {speed:.2f} of real time", colours.warning
            return "Running", colours.good
        if bench.paused and bench.session and bench.session.keeps_own_pace:
            return "Paused; measuring goes on", colours.warning
        return held.capitalize(), colours.error if held == "failed" else colours.warning

    def _readings(self) -> dict[str, Reading]:
        bench, scene, colours = self._bench, self._bench.scene, theme()
        source, probe = scene.graph.blocks.get(scene.source()), scene.probes.get(scene.source())
        if not isinstance(source, Source) or not probe or not bench.session:
            return {}
        plain = colours.dim if scene.staleness(probe) else colours.text
        load, lacking = bench.session.run.load, colours.warning if source.live else colours.dim
        readings = {
            "device": ((source.device_name or source.name)[:_LONGEST_NAME], plain),
            "load": (
                f"load {load:.0%}",
                colours.warning if bench.realtime and load > 0.8 else plain,
            ),
            "time": _time(scene, lacking),
        }
        if not isinstance(probe, SampleProbe):
            return readings | {"rate": (f"{probe.stream.framed.reporting_rate:g} reports/s", plain)}
        lost = probe.lost / probe.stream.sample_rate
        gaps = f"{probe.gaps} gap{'s' * (probe.gaps != 1)}, {lost:.3g} s"
        return readings | {
            "rate": (_rate(probe, source.live), plain),
            "level": _level(
                probe, scene.instant if scene.held and scene.played else math.inf, plain
            ),
            "gaps": (gaps, colours.warning) if probe.gaps else ("no gaps", plain),
            "calibration": _calibration(scene, lacking),
        }


def _rate(probe: SampleProbe, live: bool) -> str:
    text, meter = f"{probe.stream.sample_rate:.8g} S/s", probe.rate_meter
    if not live:
        return text
    if meter.measured is None:
        return f"{text}, measuring"
    # Arrival is uncertain by about a millisecond, which limits the digits that mean anything.
    decimals = -math.ceil(math.log10(abs(meter.measured) * 1e-3 / meter.span + 1e-3))
    return f"{text}, measured {round(meter.measured, decimals):.{max(0, decimals)}f}"


def _level(probe: SampleProbe, until: float, plain: str) -> Reading:
    rate = probe.stream.sample_rate
    end = round(min(probe.end, until * rate))
    values = probe.read(end - math.ceil(_LEVEL_SECONDS * rate), end)[1]
    peaks = np.fmax.reduce(np.abs(values), axis=0, initial=np.nan)
    loudest = int(np.argmax(np.nan_to_num(peaks) * probe.waveforms[: len(peaks)]))
    peak, unit = float(peaks[loudest]), probe.stream.channels[loudest].unit
    text = f"peak {number(peak, '#.3g' if peak < 100 else '.0f', unit)}"
    if unit == "FS" and peak > 0:
        text = f"peak {20 * math.log10(peak):z.1f} dBFS"
    if end / rate - probe.clipped_at < _CLIP_SHOWN_SECONDS:
        return f"{text} CLIPPING", theme().error
    return text, plain


def _calibration(scene: Scene, lacking: str) -> Reading:
    probe = scene.reports(scene.phasors) or scene.samples()
    calibrated = [channel.calibrated for channel in probe.stream.channels] if probe else []
    if not any(calibrated):
        return "uncalibrated", lacking
    return ("calibrated", theme().good) if all(calibrated) else ("partly calibrated", lacking)


def _time(scene: Scene, lacking: str) -> Reading:
    probe = scene.reports(scene.phasors) or scene.reports(scene.readings)
    locked = probe and scene.report(probe).synchronised[0] and (scene.held or not probe.stale)
    return ("synchronised", theme().good) if locked else ("unsynchronised", lacking)
