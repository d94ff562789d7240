"""The voltage events and alarms of the run, newest first."""

import math

from PyQt5.QtCore import pyqtSignal

from flowblocks.core.chunks import Event, Events

from ..live.lineage import giving
from ..live.probes import KEPT_EVENTS, ReportProbe
from ..live.scene import Scene
from ..plot.picture import Cell
from ..theme import theme
from ..wording import number, quantity_words, record_time, utc_time
from .view import TableView

_NO_BLOCK = "No block in the run finds events. Add voltage_events or alarm."


class EventsView(TableView):
    """In a recording, a click on one goes to its start."""

    title = "Events"
    columns = "time", "utc", "channel", "kind", "duration", "extreme", "cause", "cut_short"
    sought = pyqtSignal(float)

    def __init__(self) -> None:
        super().__init__()
        self._listed: object = None
        self._seekable: list[float] = []
        self.table.cellClicked.connect(self._seek)

    def _seek(self, row: int) -> None:
        if row < len(self._seekable):
            self.sought.emit(self._seekable[row])

    def draw(self, scene: Scene) -> None:
        probes = [
            probe
            for probe in scene.probes.values()
            if isinstance(probe, ReportProbe) and isinstance(probe.latest, Events)
        ]
        if not probes:
            self._rows, self._seekable, self._listed = [], [], None
            waiting = not scene.probes or giving(scene.graph, Events)
            self.table.fill([], [], scene.lack(waiting, _NO_BLOCK))
            return
        self.describes(scene.report(probes[0]))
        found = [(event, probe) for probe in probes for event in _once_each(probe.events())]
        found = sorted(found, key=lambda pair: -pair[0].time)[:KEPT_EVENTS]
        # A NaN is the same object each time, so it compares equal within a tuple.
        if (listed := (found, theme(), self.width(), bool(scene.held))) != self._listed:
            self._listed = listed
            self._list(found, scene)

    def _list(self, found: list[tuple[Event, ReportProbe]], scene: Scene) -> None:
        self._rows, cells = [], []
        for event, probe in found:
            utc = utc_time(probe.utc_ns, event.time) if probe.utc_ns else ""
            facts = event.channel, event.kind, event.duration, event.extreme, event.cause
            self._rows.append((event.time, utc, *facts, str(event.cut_short).lower()))
            when = utc if utc and not scene.played else record_time(event.time)
            cells.append(_cells(event, probe, when, scene.held))
        self._seekable = [event.time for event, _ in found] if scene.played else []
        heading = ["Start", "Channel", "Event", "Duration", "Extreme"]
        self.table.fill(heading, cells, "" if cells else "There has been no event.")
        self.table.fit_columns()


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


def _cells(event: Event, probe: ReportProbe, when: str, held: str) -> list[Cell]:
    colours, channels = theme(), {channel.name: channel for channel in probe.stream.channels}
    unit = probe.quantities[0].unit or channels.get(event.channel, probe.stream.channels[0]).unit
    unended = "not over" if held else "under way"
    duration = number(event.duration, ".3f", "s") if event.ended else unended
    duration += ", cut short" * event.cut_short
    what = f"{event.kind}: {quantity_words(event.cause)}" if event.cause else event.kind
    texts = when, event.channel, what, duration, number(event.extreme, "#.5g", unit)
    return [(text, colours.text if event.ended else colours.error) for text in texts]
