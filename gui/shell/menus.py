"""The menus, the tool bar and their shortcuts."""

from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from PyQt5.QtCore import QSettings, QSize, Qt
from PyQt5.QtGui import QKeySequence
from PyQt5.QtWidgets import QAction, QMenu, QMenuBar, QMessageBox, QToolBar, QToolButton

from flowblocks.flow.catalogue import shipped_flows

from ..live.bench import LiveBench
from ..opening import add_recent_menu, ask_which
from ..theme import THEMES, theme
from ..widgets import Bar, Dock, add_action, icon, in_sight, menu_text
from .files import Files
from .sources import SourceMenu

if TYPE_CHECKING:
    from ..record.page import RecordPage
    from .bench_space import BenchSpace
    from .build_space import BuildSpace

_LONGEST_TAB = 24
_FIRST_STEPS = """<h3>Building a flow</h3><ol>
<li><b>File &gt; New</b> gives an empty canvas in <b>Build</b>.</li>
<li>Press <b>+</b> beside a source in the list of blocks. It runs at once.</li>
<li>Add more in the same way. Each is wired after the selected block, or into a selected wire.</li>
<li>Click a block for its settings and its output, and right-click it for all else.</li>
<li><b>Bench</b> shows the same run as an instrument. <b>Source</b> turns to a sound card,
a board or a recording. Never connect one to the mains: the manual's bench guide has
the wiring.</li>
</ol>"""
_KEYS = {
    "Ctrl+1, Ctrl+2, Ctrl+3": "Build, Bench, the recording",
    "F5, F6 or Space, F7": "Run, pause, stop",
    "Ctrl+F, a name, Enter": "Add a block",
    "Click a port, then a block": "Connect them; so does a drag",
    "Drag on the sheet, Ctrl+click": "Select several",
    "B, D, F2": "Bypass, disable, rename",
    "Ctrl+X, Ctrl+C, Ctrl+V": "Cut, copy, paste",
    "Delete": "Remove, and join the neighbours",
    "Wheel, Shift+wheel, middle drag": "Move the sheet",
    "Ctrl+wheel, Home": "Zoom, fit",
    "F1": "Help on the selected block",
}


class Shell(Protocol):
    """What the menus act on."""

    settings: QSettings
    bench: LiveBench
    files: Files
    sources: SourceMenu
    log: Dock
    space: str
    record: "RecordPage | None"

    @property
    def build(self) -> "BuildSpace": ...
    @property
    def face(self) -> "BenchSpace": ...
    def turn_to(self, space: str) -> None: ...
    def open(self, path: Path) -> None: ...
    def close_recording(self) -> None: ...
    def calibrate(self) -> None: ...
    def switch_theme(self) -> None: ...
    def switch_full_screen(self) -> None: ...
    def close(self) -> bool: ...


def _submenu(parent: QMenu | QMenuBar, title: str) -> QMenu:
    menu = QMenu(title, parent)
    parent.addMenu(menu)
    return menu


def _space_style() -> str:
    colours, shape = (
        theme(),
        "font-weight: bold; padding: 3px 12px; margin: 1px; border-radius: 4px",
    )
    return (
        f"QToolButton {{ {shape}; background: {colours.raised}; color: {colours.text} }}"
        f"QToolButton:checked {{ background: {colours.accent}; color: white }}"
    )


class Menus:
    """Builds them, and keeps each action enabled only while it makes sense."""

    def __init__(self, window: Shell, bar: QMenuBar) -> None:
        self._window, self._bench, self._bar = window, window.bench, bar
        self._file_menu(_submenu(bar, "&File"))
        self._edit_menu(_submenu(bar, "&Edit"))
        bar.addMenu(window.sources)
        self._run_menu(_submenu(bar, "&Run"))
        self._view_menu(_submenu(bar, "&View"))
        self._help_menu(_submenu(bar, "&Help"))
        self.space_bar, self.tool_bar = Bar("spaces"), self._tool_bar()
        self.space_bar.addActions([*self.spaces.values(), self.close_recording])

    def poll(self) -> None:
        """Follow the run, the document and the page in front."""
        window, bench, document = self._window, self._bench, self._bench.document
        reading = window.space == "record"
        self.run.setEnabled((bench.paused or not bench.running) and not reading)
        self.play.setVisible(reading)
        self.tool_bar.setVisible(bench.running or not reading)
        for action in (self.pause, self.stop):
            action.setEnabled(bench.running)
        self.record.setEnabled(bench.running and bool(bench.scene.signal))
        self.pause.setChecked(bench.paused)
        self.record.setChecked(bench.recorder is not None)
        self.undo.setEnabled(document.can_undo and not reading)
        self.redo.setEnabled(document.can_redo and not reading)
        self.dark.setChecked(theme() is THEMES["dark"])
        for space, action in self.spaces.items():
            action.setChecked(space == window.space)
            button, style = self.space_bar.widgetForAction(action), _space_style()
            if button and button.styleSheet() != style:
                button.setStyleSheet(style)
        for action in (self.spaces["record"], self.close_recording):
            action.setVisible(window.record is not None)
        if window.record:
            name = window.record.path.name or "Recording"
            self.spaces["record"].setIconText(menu_text(name[:_LONGEST_TAB]))
        building = window.space == "build"
        self.yaml.setChecked(building and window.build.editor.yaml.isVisible())
        for action in self._while_building:
            action.setVisible(building)

    def _file_menu(self, menu: QMenu) -> None:
        window, files = self._window, self._window.files
        add_action(menu, "&New", files.new, QKeySequence.New)
        add_action(menu, "&Open…", self._choose, QKeySequence.Open)
        add_recent_menu(menu, window.settings, window.open)
        shipped = _submenu(menu, "Shipped &flows")
        for name, path in shipped_flows().items():
            add_action(shipped, name, partial(window.open, path))
        add_action(menu, "Load &plug-in…", files.choose_plugin)
        menu.addSeparator()
        add_action(menu, "&Save", files.save, QKeySequence.Save)
        add_action(menu, "Save &as…", files.save_as, "Ctrl+Shift+S")
        exports = _submenu(menu, "&Export")
        exports.aboutToShow.connect(partial(self._list_exports, exports))
        menu.addSeparator()
        self.close_recording = add_action(
            menu, "&Close the recording", window.close_recording, QKeySequence.Close
        )
        self.close_recording.setIconText("×")
        add_action(menu, "&Quit", window.close, "Ctrl+Q")

    def _choose(self) -> None:
        if path := ask_which(self._bar, self._window.settings):
            self._window.open(path)

    def _list_exports(self, menu: QMenu) -> None:
        window = self._window
        menu.clear()
        if window.space == "record" and window.record:
            add_action(menu, "The recording…", window.record.export)
        elif window.space == "build":
            add_action(menu, "The drawing…", window.build.editor.export_drawing)
            for title, view in window.build.output.views.items():
                add_action(menu, f"{title}…", view.export).setVisible(view.isVisible())
        else:
            for title in window.face.docks:
                add_action(menu, f"{title}…", window.face.views[title].export)

    def _edit_menu(self, menu: QMenu) -> None:
        document = self._bench.document
        self.undo = add_action(menu, "&Undo", document.undo, QKeySequence.Undo)
        self.redo = add_action(menu, "&Redo", document.redo, QKeySequence.Redo, "Ctrl+Y")
        menu.addSeparator()
        add_action(menu, "&Add block", lambda: self._building().editor.search(), QKeySequence.Find)
        menu.addSeparator()
        always = menu.actions()

        def list_commands() -> None:
            for action in menu.actions()[len(always) :]:
                menu.removeAction(action)
            if self._window.space == "build":
                menu.addActions(self._window.build.editor.commands)

        menu.aboutToShow.connect(list_commands)

    def _building(self) -> "BuildSpace":
        if self._window.space != "build":
            self._window.turn_to("build")
        return self._window.build

    def _run_menu(self, menu: QMenu) -> None:
        bench, files = self._bench, self._window.files
        self.run = add_action(menu, "&Run", bench.run, "F5")
        self.play = add_action(menu, "P&lay the recording", self._play, "F5")
        self.pause = add_action(
            menu, "&Pause", lambda: bench.pause(not bench.paused), "F6", "Space"
        )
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

    def _play(self) -> None:
        if self._window.record:
            self._window.record.play()

    def _view_menu(self, menu: QMenu) -> None:
        window = self._window
        titles = {"build": "&Build", "bench": "B&ench", "record": "&Recording"}
        self.spaces = {
            space: add_action(menu, title, partial(window.turn_to, space), f"Ctrl+{number}")
            for number, (space, title) in enumerate(titles.items(), 1)
        }
        menu.addSeparator()
        self.yaml = add_action(menu, "&YAML", self._switch_yaml, "Ctrl+L")
        self.yaml.setToolTip("The flow as text, beside its drawing (Ctrl+L)")
        log = add_action(menu, "&Messages", window.log.switch)
        menu.aboutToShow.connect(lambda: log.setChecked(window.log.isVisible()))
        menu.addSeparator()
        views = _submenu(menu, "Bench &views")
        views.aboutToShow.connect(partial(self._list_views, views))
        add_action(menu, "&Usual layout", lambda: self._at_bench().arrange(), "Ctrl+0")
        add_action(menu, "&Tile all views", lambda: self._at_bench().tile(), "Ctrl+9")
        menu.addSeparator()
        self.dark = add_action(menu, "&Dark", window.switch_theme, "Ctrl+D")
        add_action(menu, "Full s&creen", window.switch_full_screen, "F11")
        for action in (*self.spaces.values(), self.yaml, log, self.dark):
            action.setCheckable(True)

    def _switch_yaml(self) -> None:
        shown = self._window.space == "build" and self._window.build.editor.yaml.isVisible()
        self._building().editor.yaml.setVisible(not shown)

    def _at_bench(self) -> "BenchSpace":
        self._window.turn_to("bench")
        return self._window.face

    def _list_views(self, menu: QMenu) -> None:
        def switch(dock: Dock) -> None:
            if in_sight(dock):
                dock.hide()
            else:
                self._at_bench()
                dock.bring_up()

        menu.clear()
        for title, dock in self._window.face.docks.items():
            action = add_action(menu, title, partial(switch, dock))
            action.setCheckable(True)
            action.setChecked(in_sight(dock))

    def _help_menu(self, menu: QMenu) -> None:
        keys = "".join(
            f"<tr><td><b>{key}</b></td><td>{does}</td></tr>" for key, does in _KEYS.items()
        )
        add_action(menu, "The selected &block", lambda: self._building().editor.explain(), "F1")
        add_action(menu, "&First steps", partial(self._tell, _FIRST_STEPS))
        add_action(
            menu, "&Keys and mouse", partial(self._tell, f"<table cellpadding=3>{keys}</table>")
        )
        menu.addSeparator()
        about = "<h3>flowblocks {}</h3>An open synchrophasor instrument."
        add_action(menu, "&About", lambda: self._tell(about.format(version("flowblocks"))))

    def _tell(self, page: str) -> None:
        box = QMessageBox(QMessageBox.NoIcon, "flowblocks", page, QMessageBox.Close, self._bar)
        box.setTextFormat(Qt.TextFormat.RichText)
        box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        box.setModal(False)
        box.show()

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
        bar.addActions([self.run, self.pause, self.stop, self.record, self.calibrate])
        bar.addSeparator()
        text = QToolButton()
        text.setDefaultAction(self.yaml)
        text.setAutoRaise(True)
        text.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        fit = add_action(bar, "Fit", lambda: self._window.build.editor.canvas.fit())
        fit.setToolTip("Bring the whole drawing into sight (Home)")
        self._while_building = [fit, *filter(None, [bar.addWidget(text)])]
        return bar
