"""The calibration dialog: measures the flow's source, and puts the result to use."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PyQt5.QtCore import Qt, QTimer
from PyQt5.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QLineEdit,
    QMessageBox,
    QProgressBar,
    QPushButton,
    QWidget,
)

from flowblocks.core.block import Source
from flowblocks.core.errors import FlowError
from flowblocks.core.files import require_writable

from ..editor import edits
from ..live.bench import LiveBench
from ..live.session import in_background
from ..theme import theme
from ..widgets import Choice, Label, type_scale
from ..wording import plain_words

if TYPE_CHECKING:  # mypy knows hardware/ by its folder's name.
    from hardware.calibration import file, procedures
    from hardware.calibration.listening import Listener
else:
    from flowblocks.hardware.calibration import file, procedures
    from flowblocks.hardware.calibration.listening import Listener

Procedure = Callable[[Listener, file.FrontEndCalibration], procedures.Finding]

_SAFETY = "Use only an isolating low-voltage adapter or clamp, never the mains directly."
_STEPS = {
    "Offset": "For a board whose signal rides on a bias. Switch the load off; the mains voltage "
    "may stay.",
    "Coupling corner": "Feed a square wave of about 50 Hz to the channel, or to all of them.",
    "Skew": "Feed one and the same signal to all the channels. Measure the corner first.",
    "Response": "Wire the card's output straight to the channel, and to the others through what "
    "is to be measured, such as a transformer. Measure plays a loud signal for 8 s.",
    "Gain": "Measure the signal on the channel with a true-RMS multimeter, and enter the reading.",
    "Clock, by a pulse": "Feed a GPS pulse per second to the channel. It takes 20 s.",
    "Clock, by this computer": "Any signal will do. It takes 2 minutes, and NTP should be on.",
}
_OF_ANY_CHANNELS = {"Offset": procedures.offset, "Coupling corner": procedures.corner}


class CalibrationDialog(QDialog):
    """The run stops only during a measurement, which needs the device to itself."""

    def __init__(self, parent: QWidget, bench: LiveBench, source: str) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"Calibrate {source}")
        self.setMinimumWidth(round(560 * type_scale(self)))
        self._bench, self._source = bench, source
        self._measuring: tuple[Listener, Path, Future[procedures.Finding]] | None = None
        self._was_running, self._interrupted = bench.running, False
        probe = bench.scene.samples(source)
        block = edits.calibration_of(bench.document.graph, source)
        written = bench.document.settings_of(block).get("path") if block else None
        self.step = Choice("What to measure", {name: name for name in _STEPS}, "Gain")
        self._names = probe.names if probe else ()
        self.channel = Choice("Channel", {})
        self.reading, self.unit = QLineEdit(), QLineEdit("V")
        self.path = QLineEdit(str(written or "calibration.yaml"))
        self.advice, self.outcome = Label(wrap=True), Label(wrap=True)
        self.progress, self.measure = QProgressBar(), QPushButton("Measure")
        buttons = QDialogButtonBox(QDialogButtonBox.Close)
        buttons.addButton(self.measure, QDialogButtonBox.ActionRole)
        for label in (self.advice, self.outcome):
            label.setMinimumHeight(4 * self.fontMetrics().lineSpacing())
        rows = QFormLayout(self)
        rows.addRow("Measure", self.step)
        rows.addRow(self.advice)
        rows.addRow("Channel", self.channel)
        rows.addRow("Multimeter reads", self.reading)
        rows.addRow("Unit", self.unit)
        rows.addRow("Keep in file", self.path)
        for widget in (self.progress, self.outcome, buttons):
            rows.addRow(widget)
        self.measure.setDefault(True)
        self.step.currentIndexChanged.connect(self._explain)
        self.measure.clicked.connect(self._begin)
        buttons.rejected.connect(self.reject)
        self.finished.connect(self._close)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        self._explain()

    def _explain(self) -> None:
        step = self.step.value
        self.advice.setText(f"{_STEPS[step]}\n{_SAFETY}")
        self.outcome.clear()
        self.progress.reset()
        self._offer_channels(step)
        for line in (self.reading, self.unit):
            line.setEnabled(step == "Gain")

    def _offer_channels(self, step: str) -> None:
        """The pulse is usually on the last, as the `pps` block has it."""
        each: dict[str, str | None] = {name: name for name in self._names}
        if step in ("Gain", "Response", "Clock, by a pulse"):
            usual = self._names[-1] if each and step == "Clock, by a pulse" else None
            self.channel.offer(each or {"first": None}, usual)
        else:
            self.channel.offer({"all": None} | (each if step in _OF_ANY_CHANNELS else {}), None)
        self.channel.setEnabled(self.channel.count() > 1)

    def _procedure(self) -> Procedure:
        step, channel = self.step.value, self.channel.value
        if step == "Gain":
            try:
                rms = float(self.reading.text())
            except ValueError:
                raise FlowError("enter the multimeter's reading, such as 230.4") from None
            return partial(procedures.gain, channel=channel, rms=rms, unit=self.unit.text().strip())
        if step in ("Response", "Clock, by a pulse") and channel is None:
            raise FlowError("run the flow first, so that its channels are known")
        if step == "Response":
            return partial(procedures.response, reference=channel)
        if step == "Clock, by a pulse":
            return partial(procedures.clock, pulse=channel)
        if step in _OF_ANY_CHANNELS:
            return partial(_OF_ANY_CHANNELS[step], channels=[channel] if channel else [])
        return procedures.skew if step == "Skew" else procedures.clock

    def _begin(self) -> None:
        bench, written = self._bench, Path(self.path.text().strip())
        path = bench.document.folder / written.expanduser()
        try:
            procedure = self._procedure()
            require_writable(path)
            known = file.load_or_new(path)
        except FlowError as error:
            self.outcome.say(plain_words(str(error)), theme().error)
            return
        source = bench.document.fresh_graph().blocks[self._source]
        assert isinstance(source, Source)
        listener, session = Listener(source), bench.session
        self._interrupted = True
        bench.stop()

        def measure() -> procedures.Finding:
            if session:
                session.wait()
            return procedure(listener, known)

        self._measuring = listener, written, in_background(measure)
        self._set_busy(True)
        self.outcome.say("Measuring…", theme().dim)
        self._timer.start(50)

    def _set_busy(self, busy: bool) -> None:
        for widget in (self.measure, self.step):
            widget.setEnabled(not busy)

    def _poll(self) -> None:
        assert self._measuring
        listener, written, outcome = self._measuring
        self.progress.setValue(round(100 * listener.progress))
        if not outcome.done():
            return
        self._timer.stop()
        self._measuring = None
        try:
            self._keep(outcome.result(), written)
        except Exception as error:
            self.progress.reset()
            self.outcome.say(plain_words(str(error)), theme().error)
        needed = self.outcome.heightForWidth(self.outcome.width())
        self.outcome.setMinimumHeight(max(needed, self.advice.minimumHeight()))
        self._set_busy(False)
        if self.isHidden():
            self._close()
        else:
            self._bench.preview()

    def _keep(self, found: procedures.Finding, written: Path) -> None:
        document, text = self._bench.document, plain_words(found.text)
        if found.objection and (self.isHidden() or not self._replaces(found.objection)):
            self.outcome.say(f"{text}\nNot kept: {written} is as it was.", theme().warning)
            return
        file.save(found.calibration, document.folder / written.expanduser())
        document.edit(*edits.calibrate(document.graph, self._source, written.as_posix()))
        colour = theme().warning if found.doubtful else theme().good
        self.outcome.say(f"{text}\nKept in {written}.", colour)

    def _replaces(self, objection: str) -> bool:
        question, buttons = f"{objection} Replace it?", QMessageBox.Yes | QMessageBox.No
        box = QMessageBox(QMessageBox.Question, self.windowTitle(), question, buttons, self)
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setDefaultButton(QMessageBox.No)
        return bool(box.exec() == QMessageBox.Yes)

    def _close(self) -> None:
        """The run goes on only once a cancelled measurement has let go of the device."""
        if self._measuring:
            self._measuring[0].cancel()
        elif self._interrupted:
            self._interrupted = False
            (self._bench.end_preview if self._was_running else self._bench.stop)()
