"""A table of any stream of readings: power, unbalance, distortion, or a plug-in's."""

from flowblocks.core.chunks import Readings

from ..live.lineage import of_type
from ..live.scene import Scene
from ..theme import theme
from ..wording import number, quantity_words
from .harmonics import verdict_so_far
from .view import TableView, exported_status, flag_words, inks

_NONE = "No block in the run gives readings. Add one such as power, unbalance or distortion."


class ReadingsView(TableView):
    title = "Readings"
    columns = "channel", "quantity", "value", "unit", "status", "time"

    def draw(self, scene: Scene) -> None:
        probe = scene.reports(scene.readings)
        self._rows = []
        if not probe or not isinstance(report := scene.report(probe), Readings):
            self.table.fill([], [], scene.lack(scene.readings, _NONE))
            return
        self.describes(report)
        colours, stale, numbers = theme(), scene.staleness(probe), range(len(probe.names))
        flags = [flag_words(stale, int(report.status[0, n])) for n in numbers]
        digits, words = zip(*(inks(stale, int(report.status[0, n])) for n in numbers), strict=True)
        statuses = [(flag or "ok", ink) for flag, ink in zip(flags, words, strict=True)]
        cells = [[("status", colours.dim), *statuses]]
        if scene.readings in of_type(scene.graph, "en50160"):
            verdicts = (verdict_so_far(probe, report, n) for n in numbers)
            cells.insert(0, [("EN 50160 harmonics", colours.dim), *verdicts])
        for quantity, values in zip(probe.quantities, report.values[0].T, strict=True):
            cells.append([(quantity_words(quantity.name), colours.dim)])
            for n, name in enumerate(probe.names):
                unit = quantity.unit or probe.stream.channels[n].unit
                counted = not unit and abs(values[n]) < 1e9 and values[n].is_integer()
                cells[-1].append(
                    (number(values[n], "z.0f" if counted else "z#.5g", unit), digits[n])
                )
                status = exported_status(stale, int(report.status[0, n]))
                self._rows.append((name, quantity.name, values[n], unit, status, self.time))
        heading = [scene.readings, *probe.names]
        self.table.fill(heading, cells)
        columns = zip(heading, *([text for text, _ in row] for row in cells), strict=True)
        character = self.fontMetrics().horizontalAdvance("0")
        self.table.share_width([character * max(12, *(len(t) + 1 for t in c)) for c in columns])
