"""A table of any stream of readings: power, unbalance, distortion, or a plug-in's."""

from flowblocks.core.chunks import Readings

from ..live.scene import Scene
from ..theme import theme
from ..widgets import number
from .table import TableView
from .view import flag_of, lacking, nothing_yet

_NONE = "No block in the run gives readings. Add one such as power, unbalance or distortion."


class ReadingsView(TableView):
    title = "Readings"
    columns = "channel", "quantity", "value", "unit", "status"

    def draw(self, scene: Scene) -> None:
        probe = scene.reports(scene.readings)
        self._rows = []
        if not probe or not isinstance(latest := probe.latest, Readings):
            self.table.fill([], [], nothing_yet(scene) if scene.readings else lacking(scene, _NONE))
            return
        colours, stale = theme(), scene.staleness(probe)
        flags = [flag_of(scene, probe, n) for n in range(len(probe.names))]
        inks = [
            colours.dim if stale else colours.warning if flag else colours.text for flag in flags
        ]
        statuses = [(flag or "ok", colours.warning if flag else colours.good) for flag in flags]
        cells = [[("status", colours.dim), *statuses]]
        for quantity, values in zip(probe.quantities, latest.values[-1].T, strict=True):
            cells.append([(quantity.name, colours.dim)])
            for n, name in enumerate(probe.names):
                unit = quantity.unit or probe.stream.channels[n].unit
                cells[-1].append((number(values[n], "z#.5g", unit), inks[n]))
                self._rows.append((name, quantity.name, values[n], unit, flags[n] or "ok"))
        heading = [scene.readings, *probe.names]
        self.table.fill(heading, cells)
        columns = zip(heading, *([text for text, _ in row] for row in cells), strict=True)
        character = self.fontMetrics().horizontalAdvance("0")
        self.table.share_width([character * max(12, *(len(t) + 1 for t in c)) for c in columns])
