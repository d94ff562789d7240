"""Lists of events: what a run's and a record's share, and the run's."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from PyQt5.QtCore import QSignalBlocker, Qt, pyqtSignal
from PyQt5.QtWidgets import QTableWidget

from flowblocks.core.chunks import Event, Events

from ..live.lineage import giving
from ..live.probes import KEPT_EVENTS, ReportProbe
from ..live.scene import Scene
from ..plot.picture import Cell
from ..theme import theme
from ..wording import number, quantity_words, record_time, utc_time
from .view import TableView

_NO_BLOCK = "No block in the run finds events. Add voltage_events or alarm."


class ListedEvent(NamedTuple):
    event: Event
    utc_ns: int | None
    """Of its source's time zero."""
    cells: list[Cell]


class EventTable(TableView):
    """A click or the arrow keys choose an event."""

    title = "Events"
    columns = "time", "utc", "channel", "kind", "duration", "extreme", "cause", "cut_short"
    chosen = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self.events: list[Event] = []
        """Those listed."""
        self.table.setSelectionBehavior(QTableWidget.SelectRows)
        self.table.setSelectionMode(QTableWidget.SingleSelection)
        self.table.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.table.setTabKeyNavigation(False)
        self.table.setHorizontalScrollMode(QTableWidget.ScrollPerPixel)
        self.table.cellClicked.connect(self._choose)
        self.table.itemSelectionChanged.connect(self._choose)

    def _choose(self) -> None:
        for cell in self.table.selectedIndexes()[:1]:
            self.chosen.emit(self.events[cell.row()])

    def list_events(self, heading: list[str], listed: Sequence[ListedEvent], absent: str) -> None:
        """The one that was chosen stays so. `absent` is said if there are none."""
        before = [self.events[cell.row()] for cell in self.table.selectedIndexes()[:1]]
        self.events, self._rows = [each.event for each in listed], []
        for event, utc_ns, _ in listed:
            utc = utc_time(utc_ns, event.time) if utc_ns else ""
            facts = event.channel, event.kind, event.duration, event.extreme
            remarks = event.cause or event.text, str(event.cut_short).lower()
            self._rows.append((event.time, utc, *facts, *remarks))
        with QSignalBlocker(self.table):
            self.table.clearSelection()
            self.table.fill(heading, [each.cells for each in listed], "" if listed else absent)
            if before and before[0] in self.events:
                self.table.selectRow(self.events.index(before[0]))
        self.table.fit_columns()


class EventsView(EventTable):
    """The run's voltage events and alarms, newest first."""

    _listed: object = None

    def draw(self, scene: Scene) -> None:
        probes = [
            probe
            for probe in scene.probes.values()
            if isinstance(probe, ReportProbe) and isinstance(probe.latest, Events)
        ]
        if not probes:
            self._listed = None
            waiting = not scene.probes or giving(scene.graph, Events)
            self.list_events([], [], scene.lack(waiting, _NO_BLOCK))
            return
        self.describes(scene.report(probes[0]))
        found = [(event, probe) for probe in probes for event in _once_each(probe.events())]
        found = sorted(found, key=lambda pair: -pair[0].time)[:KEPT_EVENTS]
        # A NaN is the same object each time, so it compares equal within a tuple.
        if (listed := (found, theme(), self.width(), bool(scene.held))) != self._listed:
            self._listed = listed
            heading = ["Start", "Channel", "Event", "Duration", "Extreme"]
            rows = [ListedEvent(e, probe.utc_ns, _cells(e, probe, scene)) for e, probe in found]
            self.list_events(heading, rows, "There has been no event.")


def _once_each(events: list[Event]) -> list[Event]:
    """As it ended, or else as it began. One of three phases may end on another channel."""
    ended: list[Event] = []
    begun: list[Event] = []
    for event in events:
        if event.ended and (alike := [other for other in begun if other.time == event.time]):
            unlike = [(other.channel != event.channel, other.kind != event.kind) for other in alike]
            begun.remove(alike[unlike.index(min(unlike))])
        (ended if event.ended else begun).append(event)
    return ended + [event._replace(extreme=math.nan) for event in begun]  # Not known yet.


def _cells(event: Event, probe: ReportProbe, scene: Scene) -> list[Cell]:
    utc = probe.utc_ns and not scene.played and utc_time(probe.utc_ns, event.time)
    colours, channels = theme(), {channel.name: channel for channel in probe.stream.channels}
    unit = probe.quantities[0].unit or channels.get(event.channel, probe.stream.channels[0]).unit
    unended = "not over" if scene.held else "under way"
    duration = number(event.duration, ".3f", "s") if event.ended else unended
    duration += ", cut short" * event.cut_short
    what = f"{event.kind}: {quantity_words(event.cause)}" if event.cause else event.kind
    extreme = number(event.extreme, "#.5g", unit)
    texts = utc or record_time(event.time), event.channel, what, duration, extreme
    return [(text, colours.text if event.ended else colours.error) for text in texts]
