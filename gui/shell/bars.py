"""The strips about the work spaces: messages, choices, position and status."""

import math
import time
from collections.abc import Mapping
from datetime import datetime

import numpy as np
from PyQt5.QtCore import Qt, QTimer
from PyQt5.QtGui import QMouseEvent
from PyQt5.QtWidgets import (
    QCheckBox,
    QHBoxLayout,
    QMainWindow,
    QPlainTextEdit,
    QProgressBar,
    QSizePolicy,
    QSlider,
    QStatusBar,
    QStyle,
    QToolBar,
    QWidget,
)

from flowblocks.core.block import Source
from flowblocks.core.chunks import Phasors, Readings, Samples

from ..live.bench import LiveBench
from ..live.lineage import giving, of_type, upstream
from ..live.messages import SECONDS_SHOWN, Message
from ..live.probes import PaceMeter, SampleProbe
from ..live.scene import Scene
from ..live.session import compiling
from ..theme import theme
from ..widgets import Bar, Choice, Label, MessageBar, fixed_font, packed, tooltip, type_scale
from ..wording import number, record_time

_LOGGED_LINES = 1000
_STEPS_A_SECOND = 1000
_LONGEST = 2e6
"""Seconds that a slider's integers can count."""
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
    "gaps": "Stretches of samples that the source has missed in this run.",
    "load": "The share of one core that the flow takes.",
    "calibration": "Whether a calibration has set the gain of the channels that are shown.",
    "time": "Whether time is locked to UTC. If not, compare angles only between these channels.",
}


class Banner(MessageBar):
    """A passing message covers a standing one for a while, unless that is newer."""

    def __init__(self, bench: LiveBench) -> None:
        super().__init__("banner", "View > Messages keeps them all.")
        self._bench = bench
        self.log = QPlainTextEdit()
        self.log.setReadOnly(True)
        self.log.setMaximumBlockCount(_LOGGED_LINES)
        self.button.clicked.connect(self._take_offer)
        self.dismiss.clicked.connect(self._dismiss)
        self.message: Message | None = None
        self._standing: Message | None = None
        self._passing: Message | None = None
        self._lasting: Message | None = None
        self._dismissed = False
        self._until = 0.0

    def poll(self) -> None:
        """Show what is new."""
        for message in self._bench.messages.take():
            if message.lasting:
                self._lasting, self._passing = message, None
            else:
                self._passing = message
                self._until = time.monotonic() + SECONDS_SHOWN[message.level]
            self._note(message)
        if (standing := self._bench.standing()) != self._standing:
            self._standing, self._dismissed = standing, False
            if standing:
                self._passing = None
                self._note(standing)
        if time.monotonic() > self._until:
            self._passing = None
        self.message = self._passing or (None if self._dismissed else standing) or self._lasting
        message = self.message or Message("note", "")
        self.say(message.wording, message.level, message.offer[0] if message.offer else "")

    def clear_passing(self) -> None:
        """Drop a message that was about another flow."""
        self._passing = self._lasting = None

    def _note(self, message: Message) -> None:
        self.log.appendPlainText(f"{datetime.now():%H:%M:%S} {message.level}: {message.wording}")

    def _take_offer(self) -> None:
        if (message := self.message) and message.offer:
            if message != self._standing:
                self._dismiss()
            message.offer[1]()

    def _dismiss(self) -> None:
        if self.message is self._passing:
            self._passing = None
        elif self.message is self._lasting:
            self._lasting = None
        else:
            self._dismissed = True


class Choices(Bar):
    """A choice with nothing to choose between is hidden."""

    def __init__(self, scene: Scene) -> None:
        super().__init__("choices")
        self._scene = scene
        self.signal = Choice("The waveform in the spectrum, waterfall and waveform views", {})
        self.phasors = Choice("The block whose phasors are shown", {})
        self.readings = Choice("The block whose readings are shown", {})
        self.channel = Choice("The channel, in views that show one", {})
        self.reference = Choice("What angles are counted from", {})
        named = {
            "Signal": self.signal,
            "Phasors": self.phasors,
            "Readings": self.readings,
            "Channel": self.channel,
            "Reference": self.reference,
        }
        self._labels = {choice: Label(text) for text, choice in named.items()}
        self.addWidget(holder := QWidget())
        row = packed(QHBoxLayout(holder))
        for choice, label in self._labels.items():
            label.setIndent(6)
            choice.setMaximumWidth(round(130 * type_scale(self)))
            row.addWidget(label)
            row.addWidget(choice)
        row.addStretch()
        for wire in (self.signal, self.phasors, self.readings):
            wire.activated.connect(lambda _, wire=wire: scene.look_at(wire.value))
        self.channel.activated.connect(lambda: setattr(scene, "channel", self.channel.value))
        self.reference.activated.connect(lambda: setattr(scene, "reference", self.reference.value))

    def poll(self, wires_too: bool) -> None:
        """Follow the scene. Beside the drawing, the selection is what chooses a wire."""
        scene = self._scene
        for choice, kind, chosen in (
            (self.signal, Samples, scene.signal),
            (self.phasors, Phasors, scene.phasors),
            (self.readings, Readings, scene.readings),
        ):
            self._offer(
                choice, {name: name for name in giving(scene.graph, kind) if wires_too}, chosen
            )
        probes = [scene.samples(), scene.reports(scene.phasors), scene.reports(scene.readings)]
        if any(probes) or scene.held:  # They stay as they are while a run restarts.
            names = {name: name for probe in probes if probe for name in probe.names}
            main = next((probe.names[probe.main] for probe in probes if probe), None)
            self._offer(self.channel, names, scene.channel if scene.channel in names else main)
        if (phasors := probes[1]) is not None:
            number = scene.reference_in(phasors)
            options: dict[str, str | None] = {name: name for name in phasors.names}
            options[f"{phasors.stream.framed.nominal:g} Hz cosine"] = None
            self._offer(self.reference, options, None if number is None else phasors.names[number])
        elif scene.held or not scene.phasors:
            self._offer(self.reference, {}, None)

    def fit_beside(self, others: list[QToolBar], window: QMainWindow) -> None:
        """Take a row of its own in a narrow window, where Qt would hide it whole."""
        crowded = sum(bar.sizeHint().width() for bar in (*others, self)) > window.width()
        if crowded != window.toolBarBreak(self):
            (window.insertToolBarBreak if crowded else window.removeToolBarBreak)(self)

    def _offer(self, choice: Choice, options: Mapping[str, str | None], chosen: str | None) -> None:
        choice.offer(options, chosen)
        for widget in (choice, self._labels[choice]):
            widget.setVisible(len(options) > 1)


class _Position(QSlider):
    """Jumps to a click, as a player's does."""

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event and event.button() == Qt.MouseButton.LeftButton:
            self.setValue(
                QStyle.sliderValueFromPosition(0, self.maximum(), event.x() - 6, self.width() - 12)
            )
        super().mousePressEvent(event)


class SeekBar(Bar):
    """Shown while the waveform comes from a file. Unless that is playing, a seek pauses there."""

    def __init__(self, bench: LiveBench) -> None:
        super().__init__("seek")
        self._bench = bench
        self.slider, self.time = _Position(Qt.Orientation.Horizontal), Label()
        self.slider.setAccessibleName("Position in the recording")
        self.time.setContentsMargins(8, 0, 8, 0)
        self.time.setFont(fixed_font())
        self.flat_out = QCheckBox("Flat out")
        self.flat_out.setToolTip("Play as fast as it can be measured, to see its whole trend")
        for widget in (self.time, self.slider, self.flat_out):
            self.addWidget(widget)
        self._length = 0.0
        self._subject: object = None
        self._settling = QTimer(self)
        self._settling.setSingleShot(True)
        self._settling.timeout.connect(self._seek)
        self.slider.sliderReleased.connect(lambda: self._settling.start(0))
        self.slider.actionTriggered.connect(lambda: self._settling.start(150))
        self.flat_out.clicked.connect(self._change_pace)

    def poll(self) -> None:
        """Follow the run."""
        scene = self._bench.scene
        source = scene.graph.blocks.get(scene.source())
        self.setVisible(scene.played)
        self.flat_out.setChecked(not self._bench.realtime)
        if not source or self.isHidden():
            return
        if self._subject != (subject := source.given()["path"]):
            self._subject, self._length = subject, 0.0
        probe = scene.samples(source.name)
        if probe and probe.stream.duration:
            self._length = getattr(source, "begin", 0) + probe.stream.duration
            self._follow(scene)
        self.slider.setEnabled(self._length > 0)
        self.time.setText(f"{record_time(self._seconds())} of {record_time(self._length)}")

    def _follow(self, scene: Scene) -> None:
        """Stand at the instant that the views describe; an arrow key steps by one report."""
        reports = scene.reports(scene.phasors)
        rate = reports.stream.framed.reporting_rate if reports else 50
        self.slider.setMaximum(round(min(self._length, _LONGEST) * _STEPS_A_SECOND))
        self.slider.setSingleStep(max(1, round(_STEPS_A_SECOND / rate)))
        self.slider.setPageStep(self.slider.maximum() // 10)
        arriving = self._bench.paused and self._bench.session and not self._bench.session.run.paused
        if not (self.slider.isSliderDown() or self._settling.isActive() or arriving):
            self.slider.setValue(round(min(scene.instant, _LONGEST) * _STEPS_A_SECOND))

    def _seconds(self) -> float:
        return self.slider.value() / _STEPS_A_SECOND

    def _seek(self) -> None:
        if not self.slider.isSliderDown():
            self._bench.seek(self._seconds(), hold=bool(self._bench.scene.held))

    def _change_pace(self, flat_out: bool) -> None:
        self._bench.realtime = not flat_out
        if flat_out or self._bench.running:
            self._bench.seek(self._seconds() if self._bench.running else 0, hold=False)


class RunStatusBar(QStatusBar):
    """One label for each of `_TIPS`, after the state of the run."""

    def __init__(self, bench: LiveBench) -> None:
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
        for name in of_type(scene.graph, "audio_loop"):  # Gaps and clipping are the converter's.
            if scene.source() in upstream(scene.graph, name):
                probe = scene.probes.get(name, probe)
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
