"""The record view's window."""

from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt5.QtCore import QSettings, Qt, QTimer
from PyQt5.QtGui import QCloseEvent
from PyQt5.QtWidgets import QApplication, QMenuBar

from flowblocks.analysis.planner import Analysis

from ..live.jobs import in_background
from ..main_window import MainWindow
from ..opening import ask_which, is_flow, remember
from ..widgets import Label
from .commands import Commands
from .footer import Footer, in_own_terms
from .model.record import NoRate, Record
from .page import Page
from .settings_dialog import SettingsDialog

OnBench = Callable[[Path | None, Analysis | None], None]
"""Shows the bench window, and there runs a flow or plays a recording if one is given."""

_FRAME_MILLISECONDS = 20
_STOPPING_SECONDS = 2
_NO_FONT = "some names show as boxes for want of a font, which `flowblocks doctor` names"

windows: list["RecordWindow"] = []
"""Those that are open."""


def show_record(path: Path, settings: QSettings, on_bench: OnBench) -> "RecordWindow":
    """Open a recording in a new window, which lives until it is closed."""
    window = RecordWindow(settings, on_bench)
    windows.append(window)
    window.open(path)
    window.show()
    return window


class RecordWindow(MainWindow):
    """Shows one recording at a time."""

    def __init__(self, settings: QSettings, on_bench: OnBench) -> None:
        super().__init__(settings, "record/geometry")
        self._on_bench = on_bench
        self.path, self.file_settings = Path(), Analysis()
        self.page: Page | None = None
        self.opening: Future[Record] | None = None
        self.setMenuBar(menu_bar := QMenuBar(self))
        self.commands, self.footer = Commands(self, menu_bar), Footer()
        self.addToolBar(self.commands.tool_bar)
        self.addToolBar(Qt.ToolBarArea.BottomToolBarArea, self.footer.notices)
        self.setStatusBar(self.footer)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.poll)
        self._timer.start(_FRAME_MILLISECONDS)
        if application := QApplication.instance():
            application.aboutToQuit.connect(self.shut_down)

    def open(self, path: Path, settings: Analysis = Analysis()) -> None:  # noqa: B008
        """Show a recording in place of the present one, or run a flow in the bench window."""
        if is_flow(path):
            self._on_bench(path, None)
            return
        self._asked = path, settings
        self.opening = in_background(partial(Record, path, settings))
        if not self.page:
            self._turn_to(None, "Opening…")

    def poll(self) -> None:
        """One frame."""
        if self.opening and self.opening.done():
            opened, self.opening = self.opening, None
            self._take(opened)
        if self.page:
            self.page.poll()
        self.footer.poll(self.page.work if self.page else None, self.opening is not None)
        self.frames += 1

    def _take(self, opened: Future[Record]) -> None:
        """A file that cannot be opened leaves the present one in view."""
        if error := opened.exception():
            if self.page and not isinstance(error, NoRate):
                self.footer.tell(str(error), "error")
            else:
                self._turn_to(None, in_own_terms(str(error)))
            return
        page = Page(record := opened.result())
        if self.page and self.page.record.path == record.path:
            page.selection.carry_over(self.page.selection)
        self._turn_to(page)
        remember(self.settings, record.path)
        if not self._has_letters_for(record):
            record.notices.append(_NO_FONT)
        self.footer.tell(". ".join(t[0].upper() + t[1:] for t in record.notices), "warning")
        page.chart.plot.setFocus()

    def _has_letters_for(self, record: Record) -> bool:
        letters = set(
            "".join([c.name for c in record.channels] + [s.name for s in record.statuses])
        )
        metrics = self.fontMetrics()
        return all(metrics.inFontUcs4(ord(letter)) for letter in letters if letter.isalpha())

    def _turn_to(self, page: Page | None, instead: str = "") -> None:
        if self.page:
            self.page.work.close()
        self.page, (self.path, self.file_settings) = page, self._asked
        label = Label(instead, wrap=True)
        label.setAlignment(Qt.AlignmentFlag.AlignCenter)
        label.setMargin(40)
        self.setCentralWidget(page or label)
        self.commands.follow(page.selection if page else None)
        self.footer.tell("", "note")
        station = page.record.recording.provenance.station if page else ""
        self.setWindowTitle(" - ".join(filter(None, [self.path.name, station, "flowblocks"])))

    def choose_file(self) -> None:
        if path := ask_which(self, self.settings):
            self.open(path)

    def export(self) -> None:
        from .export.dialog import ExportDialog  # Not needed for the first picture.

        if self.page and (dialog := ExportDialog(self.page)).exec():
            self.footer.tell(f"Exported {dialog.written}", "note")

    def change_settings(self) -> None:
        """Ask how to read and measure the file, and open it again."""
        dialog = SettingsDialog(self, self.file_settings, self.page.record if self.page else None)
        if dialog.exec() and dialog.settings != self.file_settings:
            self.open(self.path, dialog.settings)

    def play(self) -> None:
        """Give the bench the ticked channels, to be read and measured as they are here."""
        how = None
        if self.page:
            record = self.page.record
            how = replace(
                self.file_settings,
                cycles=None,
                min_frequency=record.plan.min_frequency,
                max_frequency=record.plan.max_frequency,
                channels=tuple(record.channels[n].name for n in self.page.selection.channels),
            )
        self._on_bench(self.path, how)

    def show_bench(self) -> None:
        self._on_bench(None, None)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        self.shut_down()

    def shut_down(self) -> None:
        """Stop the work and remember the window's size."""
        if self not in windows:
            return
        windows.remove(self)
        self._timer.stop()
        self.save_settings()
        if self.page:
            wait(self.page.work.close(), _STOPPING_SECONDS)
        self.deleteLater()
