"""The one window, from its first frame until every file is closed."""

import gc
import signal
import sys
import time
import traceback
from collections.abc import Mapping
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any

from PyQt5.QtCore import QByteArray, QSettings, QSize, Qt, QTimer
from PyQt5.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QKeyEvent, QShowEvent
from PyQt5.QtWidgets import (
    QAbstractButton,
    QApplication,
    QMainWindow,
    QMenuBar,
    QStackedWidget,
    QWidget,
)

from flowblocks.core.block import Source
from flowblocks.core.interrupts import ending_signals, ignore_hang_ups
from flowblocks.flow.catalogue import LIVE_DEMO, shipped_flows

from ..editor.document import Document
from ..live.bench import LiveBench
from ..live.session import Session, compiling
from ..opening import is_flow, remember
from ..theme import THEMES, theme, use_theme
from ..widgets import Dock, icon, type_scale
from .bars import Banner, Choices, RunStatusBar, SeekBar
from .files import Files
from .menus import Menus
from .sources import KnownCalibrations, SourceChange, SourceMenu

if TYPE_CHECKING:
    from ..record.page import RecordPage
    from .bench_space import BenchSpace
    from .build_space import BuildSpace

_SIZE = QSize(1366, 768)
_FRAME_MILLISECONDS = 25
_FRAMES_A_TEXT = 8
_TIDYING_MILLISECONDS = 500
_JUST_TYPED_SECONDS = 1.0
_FLUSH_SECONDS = 120


class MainWindow(QMainWindow):
    """Build and Bench share one running flow, and a recording is a third page.

    Each page is made when it is first needed, so that none holds up another's first picture.
    `settings` keeps layout, theme and recent files from one time to the next.
    """

    def __init__(self, settings: QSettings) -> None:
        super().__init__()
        self.settings, self.frames = settings, 0
        use_theme("light" if settings.value("theme") == "light" else "dark")
        self.bench = bench = LiveBench(Document())
        self.files = Files(self, bench, settings, self._view_settings)
        self.sources = SourceMenu(self, self.files, SourceChange(self, self.files, bench, settings))
        self.calibrations = KnownCalibrations(bench, settings)
        self.banner, self.status, self.seek = Banner(bench), RunStatusBar(bench), SeekBar(bench)
        self.choices, self.log = Choices(bench.scene), Dock("Messages", self.banner.log)
        self.space = ""
        """The page in front: `build`, `bench` or `record`."""
        self.record: RecordPage | None = None
        self._build: BuildSpace | None = None
        self._face: BenchSpace | None = None
        self._pages = QStackedWidget()
        self._pages.addWidget(QWidget())  # Or the first page to be made would come in front.
        self._views_read: object = None
        self.setMenuBar(menu_bar := QMenuBar(self))
        self.menus = Menus(self, menu_bar)
        self._lay_out()
        self.files.opened.connect(self._greet_flow)
        self.files.plugged.connect(lambda: self.build.editor.palette.refresh())
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.poll)
        self._in_use: list[object] = [None, None]
        self._tidying = QTimer(self)
        self._tidying.setSingleShot(True)
        self._tidying.timeout.connect(_collect_garbage)
        self.poll()

    def _lay_out(self) -> None:
        self.setAcceptDrops(True)
        self.setWindowIcon(icon("run"))
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)
        self.setCentralWidget(self._pages)
        self.addToolBar(self.menus.space_bar)
        self.addToolBar(self.menus.tool_bar)
        self.addToolBar(self.choices)
        self.addToolBar(Qt.ToolBarArea.BottomToolBarArea, self.banner)
        self.addToolBarBreak(Qt.ToolBarArea.BottomToolBarArea)
        self.addToolBar(Qt.ToolBarArea.BottomToolBarArea, self.seek)
        self.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, self.log)
        self.log.hide()
        self.setStatusBar(self.status)
        self.resize(_SIZE * type_scale(self))
        geometry = self.settings.value("geometry")
        restored = isinstance(geometry, QByteArray) and self.restoreGeometry(geometry)
        if not restored and (screen := self.screen()):
            self.resize(self.size().boundedTo(screen.availableSize()))

    @property
    def build(self) -> "BuildSpace":
        """The work space Build."""
        if self._build is None:
            from .build_space import BuildSpace

            self._build = BuildSpace(self.bench)
            self._pages.addWidget(self._build)
            self._build.begin(self.bench.document.graph)
        return self._build

    @property
    def face(self) -> "BenchSpace":
        """The work space Bench."""
        if self._face is None:
            from .bench_space import BenchSpace

            self._face = BenchSpace(self.bench, self.settings.value("layout"))
            self._pages.addWidget(self._face)
            self._face.begin(self.bench.document.graph)
        return self._face

    def turn_to(self, space: str) -> None:
        """Put `build`, `bench` or `record` in front."""
        self.space = space
        page: QWidget | None = self.record
        if space != "record":
            self.settings.setValue("space", space)
            page = self.build if space == "build" else self.face
        for bar in (self.status, self.choices):
            bar.setVisible(space != "record")
        if page:
            self._pages.setCurrentWidget(page)
            page.setFocus()

    def _last_space(self) -> str:
        return "build" if self.settings.value("space") == "build" else "bench"

    def open(self, path: Path) -> None:
        """Run a flow, or show a recording."""
        if is_flow(path):
            self.files.run(path)
            return
        if self.record is None:
            from ..record.page import RecordPage

            self.record = RecordPage()
            self.record.opened.connect(lambda path: remember(self.settings, path))
            self.record.played.connect(self.files.run)
            self._pages.addWidget(self.record)
        self.record.open(path)
        self.turn_to("record")

    def close_recording(self) -> None:
        """Go back to the flow."""
        if record := self.record:
            self.record = None
            record.shut_down()
            if self.space == "record":
                self.turn_to(self._last_space())
            self._pages.removeWidget(record)
            record.deleteLater()

    def poll(self) -> None:
        """One frame."""
        bench, document = self.bench, self.bench.document
        self.files.poll()
        bench.poll()
        for part in (self.calibrations, self.sources, self.banner, self.menus):
            part.poll()
        self._follow_typed_views()
        if self.space == "record" and self.record:
            self.seek.hide()
            self.record.poll()
            self.setWindowTitle(f"{self.record.title} - flowblocks")
        else:
            self.seek.poll()
            self.choices.poll(wires_too=self.space == "bench")
            self.choices.fit_beside([self.menus.space_bar, self.menus.tool_bar], self)
            name = document.path.name if document.path else document.graph.title or "Untitled"
            self.setWindowTitle(f"{'*' * self.files.unsaved}{name} - flowblocks")
        if self.frames % _FRAMES_A_TEXT == 0:
            self.status.poll(self.files.opening[0].name if self.files.opening else "")
        self.frames += 1
        if self.space == "build":
            self.build.poll()
        if self._face:
            self._face.poll()
        self._free_what_was_replaced()

    def _free_what_was_replaced(self) -> None:
        """A run or a record holds many megabytes in cycles, which Python would seldom look for."""
        before, self._in_use = self._in_use, [self.bench.session, self.record and self.record.desk]
        replaced = any(
            old not in (None, new) for old, new in zip(before, self._in_use, strict=True)
        )
        if replaced and not self._tidying.isActive():
            self._tidying.start(_TIDYING_MILLISECONDS)

    def _view_settings(self, with_layout: bool) -> dict[str, Any]:
        stored = self.bench.document.graph.views
        found = self.face.views.settings() if self._face else {}
        if self._build:
            found |= self._build.output.settings()
        else:
            found |= {key: each for key, each in stored.items() if key.startswith("build ")}
        return found | self.face.settings() if with_layout else found

    def _follow_typed_views(self) -> None:
        """Undo, which may bring back earlier settings with an earlier text, leaves the views be."""
        document = self.bench.document
        typed = time.monotonic() - document.typed_at < _JUST_TYPED_SECONDS
        if typed and document.graph.views != self._views_read:
            self.face.begin(document.graph)
            self.build.output.restore(document.graph)
        self._views_read = document.graph.views

    def _source_name(self) -> str:
        blocks = self.bench.document.graph.blocks
        sources = [name for name, block in blocks.items() if isinstance(block, Source)]
        shown = self.bench.scene.source()
        return shown if shown in sources else next(iter(sources), "")

    def _greet_flow(self) -> None:
        document = self.bench.document
        self.banner.clear_passing()
        self.calibrations.forget_offers()
        self.face.begin(document.graph)
        if self._build:
            self._build.begin(document.graph)
        if document.error or not document.graph.blocks:
            self.turn_to("build")
        elif self.space not in ("build", "bench"):
            self.turn_to("bench" if self.space else self._last_space())
        if document.error:
            self.build.editor.yaml.show()

    def calibrate(self) -> None:
        """Open the calibration dialog for the source that is shown."""
        from .calibrating import CalibrationDialog

        if self.bench.document.error or not (source := self._source_name()):
            self.bench.messages.post("warning", "Calibrating needs a valid flow with a source.")
        else:
            CalibrationDialog(self, self.bench, source).open()

    def switch_theme(self) -> None:
        """Change between light and dark."""
        name = "light" if theme() is THEMES["dark"] else "dark"
        use_theme(name)
        self.settings.setValue("theme", name)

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

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event and _dropped_file(event):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event and (path := _dropped_file(event)):
            event.acceptProposedAction()
            # Later, since a question about unsaved changes would hold up the file manager.
            QTimer.singleShot(0, lambda: self.open(path))

    def showEvent(self, event: QShowEvent | None) -> None:
        self._timer.start(_FRAME_MILLISECONDS)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        if self.files.may_discard():
            self.shut_down()
        elif event:
            event.ignore()

    def shut_down(self) -> None:
        """Stop all work, and remember the layout."""
        if self._timer.isActive():
            self._timer.stop()
            self.bench.stop()
            if self._face and (layout := self._face.saved_layout()):
                self.settings.setValue("layout", layout)
            self.settings.setValue("geometry", self.saveGeometry())
            self.settings.sync()
            if self.record:
                self.record.shut_down()


def _collect_garbage() -> None:
    gc.collect()


def _dropped_file(event: QDropEvent) -> Path | None:
    """The first local file of those being dragged."""
    data = event.mimeData()
    files = (Path(url.toLocalFile()) for url in (data.urls() if data else []) if url.isLocalFile())
    return next(files, None)


def run_window(application: QApplication, path: Path | None, variables: Mapping[str, Any]) -> int:
    """Open a file, or else the demo, and return the exit code once the window is closed."""
    kept_as = QSettings.Format.IniFormat, QSettings.Scope.UserScope
    settings = QSettings(*kept_as, "flowblocks", "window")
    window = MainWindow(settings)
    told: set[str] = set()

    def begin() -> None:
        window.files.run(path or shipped_flows()[LIVE_DEMO], variables=variables)
        if path is None:
            window.files.offer_last()
        if not window.space:  # The flow could not be read.
            window.turn_to("build")

    def tell(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        """PyQt would abort, and the measurement with it."""
        where = "".join(traceback.format_tb(trace))
        if where not in told:
            told.add(where)
            traceback.print_exception(error)
            window.bench.messages.post("error", f"Fault in the window: {kind.__name__}: {error}")

    def leave(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        ignore_hang_ups()
        application.exit(128 + number)

    sys.excepthook = tell
    for number in ending_signals():
        signal.signal(number, leave)
    if path and not is_flow(path):
        window.open(path)
    else:
        QTimer.singleShot(0, begin)
    window.show()
    code = application.exec()
    window.shut_down()
    window.hide()
    if window.bench.session:
        _let_finish(window.bench.session)
    return code


def _let_finish(session: Session) -> None:
    """A compile cannot be interrupted, so it is waited for only if there is something to close."""
    told = False
    for _ in range(_FLUSH_SECONDS):
        if session.wait(1):
            return
        if compiling()[0] and not session.holds_resources:
            return
        if compiling()[0] and not told:
            print("Waiting for the compile, to close the flow's outputs.", file=sys.stderr)
            told = True
