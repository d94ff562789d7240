"""The work space at which a flow is used: an instrument's face, made of the views."""

from itertools import pairwise
from typing import Any

from PyQt5.QtCore import QByteArray, Qt
from PyQt5.QtGui import QShowEvent
from PyQt5.QtWidgets import QMainWindow

from flowblocks.core.chunks import Event, Events, Readings
from flowblocks.core.composite import FlatGraph
from flowblocks.core.graph import Graph

from ..live.bench import LiveBench
from ..live.lineage import can_be_scored, giving, of_type
from ..views.all_views import Views
from ..views.events import EventsView
from ..widgets import ACROSS, DOWN, Dock, in_sight

_LAYOUT_VERSION = 3
_KEY = "layout"

Rows = list[tuple[float, dict[tuple[str, ...], float]]]
"""Each row's share of the height, and its cells with their shares. A cell is a stack of tabs."""
_USUAL: Rows = [
    (0.21, {("Meters",): 1}),
    (0.45, {("Waveform",): 0.56, ("Spectrum", "Harmonics", "Waterfall", "Bode", "Readings"): 0.44}),
    (
        0.34,
        {("Read-outs",): 0.49, ("Phasors",): 0.15, ("Trend", "Errors", "Events"): 0.36},
    ),
]
_TILED: Rows = [
    (1 / 3, {(title,): 1 / len(row) for title in row})
    for row in (
        ["Meters", "Read-outs", "Readings", "Phasors", "Events"],
        ["Spectrum", "Waveform", "Harmonics"],
        ["Waterfall", "Trend", "Errors", "Bode"],
    )
]


def _suited_to(graph: Graph) -> list[str]:
    """The tabs that have the most to show for a flow."""
    readings = set(giving(graph, Readings)) - {*of_type(graph, "score"), *giving(graph, Events)}
    plays = any(block.plays for block in graph.blocks.values())
    history = "Errors" if can_be_scored(graph) else "Trend"
    return [
        "Events" if giving(FlatGraph(graph), Events) else history,
        "Bode" if plays else "Readings" if readings else "Spectrum",
    ]


class BenchSpace(QMainWindow):
    """A dock for each view. The desktop keeps their places, and the flow which are in front."""

    def __init__(self, bench: LiveBench, saved_layout: object) -> None:
        super().__init__()
        self._bench, self._saved_layout = bench, saved_layout
        self.setWindowFlags(Qt.WindowType.Widget)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)
        self.setDockNestingEnabled(True)
        self.setAnimated(False)
        self.views = Views(bench.scene)
        self.views.told.connect(bench.messages.post)
        self.docks = {
            title: Dock(title, view, view.controls, view.caption)
            for title, view in self.views.items()
            if title != "Stage"
        }
        events = self.views["Events"]
        assert isinstance(events, EventsView)
        events.chosen.connect(self._go_to)
        self._suited: list[str] = []
        self._front: list[str] = []
        self._laid_out = self._to_raise = False

    def _go_to(self, event: Event) -> None:
        if self._bench.scene.played:
            self._bench.seek(event.time, hold=True)

    def showEvent(self, event: QShowEvent | None) -> None:
        """Only now is its size known."""
        if not self._laid_out:
            self._laid_out = True
            self.arrange()
            if isinstance(self._saved_layout, QByteArray):
                self.restoreState(self._saved_layout, _LAYOUT_VERSION)

    def saved_layout(self) -> QByteArray | None:
        """The places of the docks, once they have any."""
        return self.saveState(_LAYOUT_VERSION) if self._laid_out else None

    def begin(self, graph: Graph) -> None:
        """Turn to a newly opened flow, and to the settings that it holds."""
        self.views.restore(graph)
        self._suited = _suited_to(self._bench.document.fresh_graph())
        front = graph.views.get(_KEY, {}).get("front")
        self._front = [title for title in self.docks if isinstance(front, list) and title in front]
        self._to_raise = True

    def settings(self) -> dict[str, dict[str, Any]]:
        """Which tabs the user has put in front, for the flow's key `views`."""
        return {_KEY: {"front": self._front}} if self._front else {}

    def poll(self) -> None:
        """One frame. Out of sight, the views only keep up with the run."""
        if in_sight(self) and self._to_raise:  # Qt raises no tab that it has not yet laid out.
            self._to_raise = False
            for title in self._suited + self._front:
                self.docks[title].raise_()
        elif in_sight(self):
            self._front = [
                title
                for title, dock in self.docks.items()
                if title not in self._suited and in_sight(dock) and self.tabifiedDockWidgets(dock)
            ]
        self.views.poll()

    def arrange(self) -> None:
        """The usual layout."""
        self._lay_out(_USUAL)
        self._to_raise = True

    def tile(self) -> None:
        """Every view in sight at once, for a large screen."""
        self._lay_out(_TILED)

    def _lay_out(self, rows: Rows) -> None:
        docks = self.docks
        for dock in docks.values():
            dock.setFloating(False)
            self.removeDockWidget(dock)
        firsts = [[docks[cell[0]] for cell in cells] for _, cells in rows]
        self.addDockWidget(Qt.DockWidgetArea.TopDockWidgetArea, firsts[0][0])
        for above, below in pairwise(firsts):
            self.splitDockWidget(above[0], below[0], DOWN)
        for row in firsts:
            for left, right in pairwise(row):
                self.splitDockWidget(left, right, ACROSS)
        stacks = [[docks[title] for title in cell] for _, cells in rows for cell in cells]
        # A view that the layout does not name goes behind the last.
        stacks[-1] += [dock for dock in docks.values() if not any(dock in s for s in stacks)]
        for first, *behind in stacks:
            first.show()
            for dock in behind:
                self.tabifyDockWidget(first, dock)
                dock.show()
            first.raise_()
        for row, (_, cells) in zip(firsts, rows, strict=True):
            self.resizeDocks(row, [round(s * self.width()) for s in cells.values()], ACROSS)
        heights = [round(share * self.height()) for share, _ in rows]
        self.resizeDocks([row[0] for row in firsts], heights, DOWN)
