"""The work space in which a flow is built: its drawing, with all else at the edges."""

from typing import Any

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QDockWidget, QHBoxLayout, QSizePolicy, QSplitter, QTabBar, QWidget

from flowblocks.core.chunks import Events, Frames, Phasors, Readings, Samples
from flowblocks.core.graph import Graph

from ..editor.editor import Editor
from ..live.bench import LiveBench
from ..live.lineage import gives
from ..live.scene import Scene
from ..theme import theme
from ..views.all_views import VIEW_KINDS
from ..views.stages import has_stage
from ..views.view import View
from ..widgets import ACROSS, DOWN, Dock, Label, packed, split, tabs_of, type_scale

_SIDE_PIXELS, _OUTPUT_PIXELS = 300, 186
_VIEWS_OF = {
    Samples: {"Waveform": 11, "Spectrum": 9},
    Frames: {"Waveform": 1},
    Phasors: {"Read-outs": 4, "Phasors": 1},
    Events: {"Events": 1},
    Readings: {"Readings": 1},
}
"""With their shares of the width."""
_KEY = "build {}"


class BlockOutput(QWidget):
    """What leaves a block, or its stage. It leaves the Bench's choice of signals alone."""

    def __init__(self, bench: LiveBench) -> None:
        super().__init__()
        self._bench, self._scene = bench, Scene()
        self.views: dict[str, View] = {}
        """Each is made when it is first needed."""
        self._docks: dict[str, Dock] = {}
        self._stored: dict[str, dict[str, Any]] = {}
        self.absence = Label()
        self.absence.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setMinimumSize(400, 110)
        self.choice = QTabBar()
        self.choice.setShape(QTabBar.RoundedWest)
        self.choice.setDrawBase(False)
        self.choice.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        for title in ("Stage", "Output"):
            self.choice.addTab(title)
        self._row = packed(QHBoxLayout(self), self.choice, self.absence, spacing=4)

    def restore(self, graph: Graph) -> None:
        """Turn to a newly opened flow, and to the settings that it holds."""
        keys = {title: _KEY.format(title.lower()) for title in VIEW_KINDS}
        self._stored = {title: graph.views.get(key, {}) for title, key in keys.items()}
        for title, view in self.views.items():
            view.restore(graph, self._stored[title])

    def settings(self) -> dict[str, dict[str, Any]]:
        """What the user has set, for the flow's key `views`."""
        found = self._stored | {title: dict(view.settings) for title, view in self.views.items()}
        return {_KEY.format(title.lower()): each for title, each in found.items() if each}

    def poll(self, name: str, stage_wanted: bool) -> None:
        """One frame. For a sink it shows what goes in."""
        scene = self._scene
        vars(scene).update(vars(self._bench.scene))
        graph, block = scene.graph, scene.graph.blocks.get(name)
        if block and block.output is None:
            name = graph.feeder(name, next(iter(block.inputs), "")) or ""
        scene.selected = name
        scene.look_at(name)
        scene.settle_instant()
        shares = next((views for kind, views in _VIEWS_OF.items() if gives(graph, name, kind)), {})
        staged = stage_wanted and block is graph.blocks.get(name) and has_stage(graph, name)
        self.choice.setVisible(staged)
        if staged and self.choice.currentIndex() == 0:
            shares = {"Stage": 1}
        for title in shares.keys() - self.views.keys():
            self._make(title)
        for title, dock in self._docks.items():
            dock.setVisible(title in shares)
        for title, share in shares.items():
            if self._row.stretch(self._row.indexOf(self._docks[title])) != share:
                self._row.setStretchFactor(self._docks[title], share)
            self.views[title].poll(scene)
        self.absence.setVisible(not shares)
        reason = f"{name} is not in the run: it lacks an input, is disabled, or awaits a restart."
        if not self._bench.running:
            reason = f"The flow is not running, so {name} has nothing to show."
        self.absence.say(reason if name else "Select a block to see its output.", theme().dim)

    def _make(self, title: str) -> None:
        view = self.views[title] = VIEW_KINDS[title]()
        view.told.connect(self._bench.messages.post)
        view.restore(self._bench.document.graph, self._stored.get(title, {}))
        dock = self._docks[title] = Dock(title, view, view.controls, view.caption, closable=False)
        dock.setFeatures(QDockWidget.NoDockWidgetFeatures)
        dock.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Preferred)
        self._row.insertWidget(self._row.count() if title in ("Spectrum", "Phasors") else 1, dock)


class BuildSpace(QSplitter):
    """The drawing, over the output of what is selected; beside them the palette and settings."""

    def __init__(self, bench: LiveBench) -> None:
        super().__init__(ACROSS)
        self.editor = editor = Editor(bench)
        self.output = BlockOutput(bench)
        panels = {"Settings": editor.inspector, "Help": editor.help, "Variables": editor.variables}
        self.tabs = tabs_of(panels)
        scale = type_scale(self)
        side = split(QSplitter(DOWN), {editor.palette: 270, self.tabs: 425})
        flow = split(QSplitter(ACROSS), {editor.canvas: 600, editor.yaml: 460})
        main = split(QSplitter(DOWN), {flow: 505, self.output: _OUTPUT_PIXELS * scale}, flow)
        split(self, {main: 1062, side: _SIDE_PIXELS * scale}, main)
        editor.yaml.hide()
        editor.wanted.connect(self.bring_up)
        self.setFocusProxy(editor.canvas)

    def bring_up(self, panel: QWidget) -> None:
        """Put one of the editor's panels in sight."""
        if self.tabs.indexOf(panel) >= 0:
            self.tabs.setCurrentWidget(panel)
        panel.show()

    def begin(self, graph: Graph) -> None:
        """Turn to a newly opened flow."""
        self.editor.begin()
        self.output.restore(graph)
        self.bring_up(self.editor.variables if graph.variables else self.editor.inspector)

    def poll(self) -> None:
        """One frame, while it is shown."""
        self.editor.poll()
        self.output.poll(self.editor.watched, self.editor.watched in self.editor.canvas.selection)
