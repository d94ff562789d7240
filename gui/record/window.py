"""A frame for the record page."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt5.QtCore import QSettings, QTimer
from PyQt5.QtGui import QCloseEvent
from PyQt5.QtWidgets import QApplication

from flowblocks.analysis.planner import Analysis

from ..main_window import MainWindow
from ..opening import is_flow, remember
from ..widgets import add_action
from .page import RecordPage

OnBench = Callable[[Path | None, Analysis | None], None]

windows: list["RecordWindow"] = []


def show_record(path: Path, settings: QSettings, on_bench: OnBench) -> "RecordWindow":
    """Open a recording in a new window, which lives until it is closed."""
    windows.append(window := RecordWindow(settings, on_bench))
    window.open(path)
    window.show()
    return window


class RecordWindow(MainWindow):
    def __init__(self, settings: QSettings, on_bench: OnBench) -> None:
        super().__init__(settings, "record/geometry")
        self._on_bench, self.record = on_bench, RecordPage()
        self.setCentralWidget(self.record)
        self.record.opened.connect(partial(remember, settings))
        self.record.played.connect(on_bench)
        add_action(self, "Light or dark", self.switch_theme, "Ctrl+D")
        add_action(self, "Play", self.record.play, "F5")
        add_action(self, "Close", self.close, "Ctrl+Q")
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.poll)
        self._timer.start(20)
        if application := QApplication.instance():
            application.aboutToQuit.connect(self.shut_down)

    def open(self, path: Path) -> None:
        if is_flow(path):
            self._on_bench(path, None)
        else:
            self.record.open(path)

    def poll(self) -> None:
        self.record.poll()
        self.setWindowTitle(f"{self.record.title} - flowblocks")
        self.frames += 1

    def closeEvent(self, event: QCloseEvent | None) -> None:
        self.shut_down()

    def shut_down(self) -> None:
        if self in windows:
            windows.remove(self)
            self._timer.stop()
            self.save_settings()
            self.record.shut_down()
            self.deleteLater()
