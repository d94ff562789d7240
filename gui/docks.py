"""How the docks are arranged."""

from collections.abc import Sequence
from itertools import pairwise

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QMainWindow, QWidget

from flowblocks.core.chunks import Events, Readings
from flowblocks.core.composite import FlatGraph
from flowblocks.core.graph import Graph

from .dock import Dock
from .live.lineage import can_be_scored, giving, of_type
from .widgets import in_sight, type_scale

_ACROSS, _DOWN = Qt.Orientation.Horizontal, Qt.Orientation.Vertical
_SIDE_PIXELS = 310

# Each cell is a stack of tabs.
_TOP = ["Read-outs", "Meters"]
_MIDDLE = [["Spectrum", "Waterfall", "Bode", "Stage"], ["Waveform", "Harmonics", "Readings"]]
_BOTTOM = [["Flowgraph", "YAML", "Messages"], ["Errors", "Trend", "Events"]]
_SIDE = [["Phasors"], ["Settings", "Variables", "Blocks"]]
_TILES = [
    ["Meters", "Read-outs", "Readings", "Phasors"],
    ["Spectrum", "Waveform", "Harmonics", "Bode"],
    ["Waterfall", "Trend", "Errors", "Events"],
]


def suited_to(graph: Graph) -> list[str]:
    """The tabs that have the most to show for a flow."""
    readings = set(giving(graph, Readings)) - set(of_type(graph, "score"))
    history = "Errors" if can_be_scored(graph) else "Trend"
    return [
        "Events" if giving(FlatGraph(graph), Events) else history,
        "Readings" if readings else "Waveform",
        "Variables" if graph.variables else "Settings",
    ]


class Docks(dict[str, Dock]):
    """A window's docks, by title."""

    def __init__(self, window: QMainWindow, docks: Sequence[Dock]) -> None:
        super().__init__((dock.objectName(), dock) for dock in docks)
        self._window = window
        self._displaced: list[Dock] = []
        """Closed while the stage has their room; the one that was in front comes last."""
        self._widths: dict[str, float] = {}
        window.setDockNestingEnabled(True)
        window.setAnimated(False)

    def holding(self, content: QWidget) -> Dock:
        """The dock of a view or panel."""
        return next(dock for dock in self.values() if dock.widget() is content)

    def poll(self) -> None:
        """In its usual place, the stage takes the whole row while its tab is in front."""
        stage, usual = self["Stage"], self["Spectrum"]
        if any(not dock.isHidden() for dock in self._displaced):
            self.put_stage_behind()
        elif not (in_sight(stage) and usual in self._window.tabifiedDockWidgets(stage)):
            self._give_back()
        elif not self._displaced:
            beside = [self[title] for title in _MIDDLE[1] if not self[title].isFloating()]
            front = [d for d in beside if in_sight(d) and d.y() == stage.y()]
            tabs = self._window.tabifiedDockWidgets(front[0]) if front else []
            self._displaced = [d for d in beside if d in tabs and not d.isHidden()] + front[:1]
            self._widths = {dock.objectName(): dock.width() for dock in (stage, *front[:1])}
            for dock in self._displaced:
                dock.hide()

    def put_stage_behind(self) -> None:
        """So that the docks whose room it has are back, as before the layout is saved."""
        if self._displaced:
            self["Spectrum"].raise_()
            self._give_back()

    def _give_back(self) -> None:
        displaced, self._displaced = self._displaced, []
        wanted = [dock for dock in displaced if not dock.isHidden()]
        for dock in displaced:
            dock.show()
        for dock in displaced[-1:] + wanted:
            dock.raise_()
        if displaced:
            self._resize(_ACROSS, self._widths)

    def arrange(self) -> None:
        """The usual layout, which suits 1366x768 and more."""
        rows = [[_TOP], _MIDDLE, _BOTTOM]
        self._lay_out(rows)
        self["Messages"].hide()
        side = _SIDE_PIXELS * type_scale(self._window)
        width, height = self._window.width() - side, self._window.height() - 80
        self._resize(_ACROSS, {"Read-outs": width, "Phasors": side})
        self._resize(_ACROSS, {cell[0]: width / 2 for cell in _MIDDLE + _BOTTOM})
        shares = {"Read-outs": 0.23, "Spectrum": 0.41, "Flowgraph": 0.36}
        shares |= {"Phasors": 0.34, "Settings": 0.66}
        self._resize(_DOWN, {title: share * height for title, share in shares.items()})

    def tile(self) -> None:
        """Every view but the stage in sight at once, for a large screen."""
        self._lay_out([[[title] for title in row] for row in _TILES], side=[])
        width, height = self._window.width(), self._window.height() / len(_TILES)
        self._resize(_ACROSS, {title: width / len(row) for row in _TILES for title in row})
        self._resize(_DOWN, {row[0]: height for row in _TILES})

    def _lay_out(self, rows: list[list[list[str]]], side: list[list[str]] = _SIDE) -> None:
        window, area = self._window, Qt.DockWidgetArea.TopDockWidgetArea
        self._displaced = []
        for dock in self.values():
            dock.setFloating(False)
            window.removeDockWidget(dock)
        window.addDockWidget(area, self[rows[0][0][0]])
        if side:
            self._split([rows[0][0], side[0]], _ACROSS)
            self._split(side, _DOWN)
        self._split([row[0] for row in rows], _DOWN)
        for row in rows:
            self._split(row, _ACROSS)
        for first, *behind in [*(cell for row in rows for cell in row), *side]:
            self[first].show()
            for title in behind:
                window.tabifyDockWidget(self[first], self[title])
                self[title].show()
            self[first].raise_()
        for dock in self.values():
            if window.dockWidgetArea(dock) == Qt.DockWidgetArea.NoDockWidgetArea:
                window.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, dock, _ACROSS)

    def _split(self, cells: list[list[str]], direction: Qt.Orientation) -> None:
        for before, after in pairwise(cells):
            self._window.splitDockWidget(self[before[0]], self[after[0]], direction)

    def _resize(self, direction: Qt.Orientation, sizes: dict[str, float]) -> None:
        docks = [self[title] for title in sizes]
        self._window.resizeDocks(docks, [round(size) for size in sizes.values()], direction)
