"""The menus, the tool bar and their shortcuts."""

from functools import partial
from typing import Protocol

from PyQt5.QtCore import QSettings, QSize, Qt
from PyQt5.QtGui import QKeySequence
from PyQt5.QtWidgets import QAction, QMenu, QMenuBar, QToolBar, QToolButton

from flowblocks.flow.catalogue import shipped_flows

from .bars.icons import icon
from .docks import Docks
from .editor.panels import Editor
from .files import Files
from .live.bench import Bench
from .opening import add_recent_menu
from .sources import SourceMenu
from .theme import THEMES, theme
from .views.all_views import Views
from .widgets import Bar, add_action, in_sight


class Commands(Protocol):
    """What the menus act on."""

    settings: QSettings
    bench: Bench
    files: Files
    sources: SourceMenu
    editor: Editor
    views: Views
    docks: Docks

    def calibrate(self) -> None: ...
    def switch_theme(self) -> None: ...
    def switch_full_screen(self) -> None: ...
    def close(self) -> bool: ...


def _submenu(parent: QMenu | QMenuBar, title: str) -> QMenu:
    menu = QMenu(title, parent)
    parent.addMenu(menu)
    return menu


class Menus:
    """Builds them, and keeps each action enabled only while it makes sense."""

    def __init__(self, window: Commands, bar: QMenuBar) -> None:
        self._window, self._bench = window, window.bench
        self._file_menu(_submenu(bar, "&File"))
        self._edit_menu(_submenu(bar, "&Edit"))
        bar.addMenu(window.sources)
        self._run_menu(_submenu(bar, "&Run"))
        self._view_menu(_submenu(bar, "&View"))
        self.tool_bar = self._tool_bar()

    def poll(self) -> None:
        """Follow the run and the document."""
        bench, document = self._bench, self._bench.document
        self.run.setEnabled(bench.paused or not bench.running)
        for action in (self.pause, self.stop):
            action.setEnabled(bench.running)
        self.record.setEnabled(bench.running and bool(bench.scene.signal))
        self.pause.setChecked(bench.paused)
        self.record.setChecked(bench.recorder is not None)
        self.undo.setEnabled(document.can_undo)
        self.redo.setEnabled(document.can_redo)
        self.dark.setChecked(theme() is THEMES["dark"])

    def _file_menu(self, menu: QMenu) -> None:
        window, files = self._window, self._window.files
        add_action(menu, "&New", files.new, QKeySequence.New)
        add_action(menu, "&Open…", files.choose, QKeySequence.Open)
        add_recent_menu(menu, window.settings, files.open)
        shipped = _submenu(menu, "Shipped &flows")
        for name, path in shipped_flows().items():
            add_action(shipped, name, partial(files.open, path))
        add_action(menu, "Load &plug-in…", files.choose_plugin)
        menu.addSeparator()
        add_action(menu, "&Save", files.save, QKeySequence.Save)
        add_action(menu, "Save &as…", files.save_as, "Ctrl+Shift+S")
        exports = _submenu(menu, "&Export")
        for title, view in window.views.items():
            add_action(exports, f"{title}…", view.export)
        menu.addSeparator()
        add_action(menu, "&Quit", window.close, "Ctrl+Q", QKeySequence.Close)

    def _edit_menu(self, menu: QMenu) -> None:
        document, editor = self._bench.document, self._window.editor
        self.undo = add_action(menu, "&Undo", document.undo, QKeySequence.Undo)
        self.redo = add_action(menu, "&Redo", document.redo, QKeySequence.Redo, "Ctrl+Y")
        menu.addSeparator()
        self.add_block = add_action(menu, "&Add block", editor.search, QKeySequence.Find)
        add_action(menu, "&Delete selection\tDel", editor.canvas.delete_selected)
        add_action(menu, "Arrange &blocks", editor.arrange)

    def _run_menu(self, menu: QMenu) -> None:
        bench, files = self._bench, self._window.files
        self.run = add_action(menu, "&Run", bench.run, "F5")
        self.pause = add_action(menu, "&Pause", self._switch_pause, "F6", "Space")
        self.stop = add_action(menu, "&Stop", bench.stop, "F7", "Shift+F5")
        self.record = add_action(
            menu, "R&ecord", lambda: files.record(not bench.recorder), "Ctrl+R"
        )
        for name in ("run", "pause", "stop", "record"):
            action: QAction = getattr(self, name)
            action.setIcon(icon(name))
            action.setCheckable(name in ("pause", "record"))
            action.setToolTip(f"{name.capitalize()} ({action.shortcut().toString()})")
        add_action(menu, "&Folder for recordings…", files.choose_recording_folder)
        menu.addSeparator()
        self.calibrate = add_action(menu, "&Calibrate…", self._window.calibrate)

    def _switch_pause(self) -> None:
        self._bench.pause(not self._bench.paused)

    def _view_menu(self, menu: QMenu) -> None:
        window = self._window
        for title, dock in window.docks.items():
            action = add_action(menu, title, dock.switch)
            action.setCheckable(True)
            menu.aboutToShow.connect(lambda a=action, d=dock: a.setChecked(in_sight(d)))
        menu.addSeparator()
        add_action(menu, "&Usual layout", window.docks.arrange, "Ctrl+0")
        add_action(menu, "&Tile all views", window.docks.tile, "Ctrl+9")
        self.dark = add_action(menu, "&Dark", window.switch_theme, "Ctrl+D")
        self.dark.setCheckable(True)
        add_action(menu, "Full s&creen", window.switch_full_screen, "F11")

    def _tool_bar(self) -> QToolBar:
        bar = Bar("run")
        bar.setIconSize(QSize(14, 14))
        bar.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.source = QToolButton()
        self.source.setText("Source  ")
        self.source.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # The menu bar has it for the keys.
        self.source.setMenu(self._window.sources)
        self.source.setPopupMode(QToolButton.InstantPopup)
        bar.addWidget(self.source)
        bar.addSeparator()
        bar.addActions([self.run, self.pause, self.stop, self.record])
        bar.addSeparator()
        bar.addActions([self.add_block, self.calibrate])
        bar.addSeparator()
        return bar
