"""The bench window: puts the parts together, and polls them all from one timer."""

from pathlib import Path

from PyQt5.QtCore import QByteArray, QSettings, Qt, QTimer
from PyQt5.QtGui import QCloseEvent, QKeyEvent, QShowEvent
from PyQt5.QtWidgets import QAbstractButton, QMenuBar

from flowblocks.core.block import Source
from flowblocks.core.chunks import Phasors, Readings

from .bars.banner import Banner
from .bars.choices import Choices
from .bars.seek import SeekBar
from .bars.status import Status
from .dock import Dock
from .docks import Docks, suited_to
from .document.document import Document
from .editor.panels import Editor
from .files import Files
from .known_calibrations import KnownCalibrations
from .live.bench import Bench
from .live.lineage import gives
from .main_window import MainWindow
from .menus import Menus
from .source_change import SourceChange
from .sources import SourceMenu
from .views.all_views import Views
from .views.events import EventsView
from .views.stages import has_stage

_FRAME_MILLISECONDS = 25
_FRAMES_A_TEXT = 8
_LAYOUT_VERSION = 2


class Window(MainWindow):
    """`settings` keeps layout, theme and recent files from one time to the next."""

    def __init__(self, settings: QSettings) -> None:
        super().__init__(settings, "geometry")
        self.bench = bench = Bench(Document())
        self.files = Files(self, bench, settings)
        self.sources = SourceMenu(self, self.files, SourceChange(self, self.files, bench, settings))
        self.calibrations = KnownCalibrations(bench, settings)
        self.editor = editor = Editor(bench)
        self.views = Views(bench.scene)
        self.views.told.connect(bench.messages.post)
        self.banner, self.status, self.seek = Banner(bench), Status(bench), SeekBar(bench)
        self.choices = Choices(bench.scene)
        panels = {
            "Flowgraph": editor.canvas,
            "YAML": editor.yaml,
            "Settings": editor.inspector,
            "Variables": editor.variables,
            "Blocks": editor.palette,
            "Messages": self.banner.log,
        }
        docks = [
            Dock(view.title, view, view.controls, view.caption) for view in self.views.values()
        ]
        self.docks = Docks(self, docks + [Dock(*panel) for panel in panels.items()])
        menu_bar = QMenuBar(self)
        self.setMenuBar(menu_bar)
        self.menus = Menus(self, menu_bar)
        self._lay_out()
        editor.wanted.connect(lambda panel: self.docks.holding(panel).bring_up())
        editor.canvas.block_picked.connect(self._show_stage)
        editor.canvas.wire_picked.connect(self._look_at)
        self.files.opened.connect(self._greet_flow)
        self.files.plugged.connect(editor.palette.refresh)
        (events,) = (view for view in self.views.values() if isinstance(view, EventsView))
        events.sought.connect(lambda seconds: bench.seek(seconds, hold=True))
        editor.canvas.setFocus()
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.poll)
        self.poll()

    def _lay_out(self) -> None:
        self.addToolBar(self.menus.tool_bar)
        self.addToolBar(self.choices)
        self.addToolBar(Qt.ToolBarArea.BottomToolBarArea, self.banner)
        self.addToolBarBreak(Qt.ToolBarArea.BottomToolBarArea)
        self.addToolBar(Qt.ToolBarArea.BottomToolBarArea, self.seek)
        self.setStatusBar(self.status)
        self.docks.arrange()
        if isinstance(state := self.settings.value("layout"), QByteArray):
            self.restoreState(state, _LAYOUT_VERSION)

    def poll(self) -> None:
        """One frame."""
        bench = self.bench
        self.files.poll()
        bench.poll()
        self.calibrations.poll()
        self.docks.poll()
        for part in (self.sources, self.editor, self.banner, self.menus, self.choices, self.seek):
            part.poll()
        self.choices.fit_beside(self.menus.tool_bar, self)
        if self.frames % _FRAMES_A_TEXT == 0:
            self.status.poll(self.files.opening[0].name if self.files.opening else "")
        document = bench.document
        name = document.path.name if document.path else document.graph.title or "Untitled"
        self.setWindowTitle(f"{'*' * document.modified}{name} - flowblocks")
        self.frames += 1
        self.views.poll()

    def _source_name(self) -> str:
        blocks = self.bench.document.graph.blocks
        sources = [name for name, block in blocks.items() if isinstance(block, Source)]
        shown = self.bench.scene.source()
        return shown if shown in sources else next(iter(sources), "")

    def _greet_flow(self) -> None:
        """Bring forward the tabs that have something to show for a newly opened flow."""
        document, source = self.bench.document, self._source_name()
        self.banner.clear_passing()
        self.calibrations.forget_offers()
        if not any(has_stage(document.graph, name) for name in document.graph.blocks):
            self.docks.put_stage_behind()
        self.editor.select(source)
        if document.error:
            self.docks["YAML"].bring_up()
        self.views.restore(document.graph)
        for title in suited_to(document.fresh_graph()):
            self.docks[title].raise_()

    def _show_stage(self, name: str) -> None:
        if has_stage(self.bench.scene.graph, name):
            self.docks["Stage"].bring_up()

    def _look_at(self, name: str) -> None:
        scene = self.bench.scene
        if name not in scene.graph.blocks:
            self.bench.messages.post("note", f"'{name}' is not in the run, so it has no signal.")
            return
        scene.look_at(name)
        titles = {Phasors: "Read-outs", Readings: "Readings"}
        shown_in = (title for kind, title in titles.items() if gives(scene.graph, name, kind))
        self.docks[next(shown_in, "Waveform")].bring_up()

    def open(self, path: Path) -> None:
        self.files.open(path)

    def calibrate(self) -> None:
        """Open the calibration dialog for the source that is shown."""
        from .calibrating import CalibrationDialog

        if self.bench.document.error or not (source := self._source_name()):
            self.bench.messages.post("warning", "Calibrating needs a valid flow with a source.")
        else:
            CalibrationDialog(self, self.bench, source).open()

    def switch_full_screen(self) -> None:
        """Fill the screen, or stop doing so."""
        self.setWindowState(self.windowState() ^ Qt.WindowState.WindowFullScreen)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        """Space pauses, so Enter works the button or tick box that has the focus."""
        entered = event and event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter)
        if entered and isinstance(button := self.focusWidget(), QAbstractButton):
            button.click()
        else:
            super().keyPressEvent(event)

    def showEvent(self, event: QShowEvent | None) -> None:
        self._timer.start(_FRAME_MILLISECONDS)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        if self.files.may_discard():
            self.shut_down()
        elif event:
            event.ignore()

    def shut_down(self) -> None:
        """Stop the run and remember the layout."""
        if self._timer.isActive():
            self._timer.stop()
            self.bench.stop()
            self.docks.put_stage_behind()
            self.settings.setValue("layout", self.saveState(_LAYOUT_VERSION))
            self.save_settings()
