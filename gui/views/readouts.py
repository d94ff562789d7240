"""The large digits."""

from PyQt5.QtGui import QFontMetricsF

from flowblocks.core.columns import PHASOR_QUANTITIES
from flowblocks.core.status import Status

from ..live.measured import Measured, measurements
from ..live.scene import Scene
from ..theme import theme
from ..widgets import fixed_font
from ..wording import UNCERTAINTY_NOTE, angle_heading, number, plus_minus
from .table import Cell
from .view import TableView, exported_status, flag_words, inks, no_phasors

_QUANTITIES = tuple(quantity.name for quantity in PHASOR_QUANTITIES)
_UNCERTAINTIES = tuple(f"{name}_uncertainty" for name in ("phasor", *_QUANTITIES[1:]))
_NOTE_CHARACTERS = 8
_FEWEST_CHARACTERS = (4, 9, 8, 10, 11)
_LONGEST_NAME = 16
_SMALLEST, _LARGEST = 13, 56
_SMALLEST_NOTE, _SMALL_SHARE = 11, 0.45


class ReadoutView(TableView):
    title = "Read-outs"
    columns = "channel", "unit", *_QUANTITIES, "status", "time", *_UNCERTAINTIES

    def draw(self, scene: Scene) -> None:
        probe, found = scene.reports(scene.phasors), measurements(scene)
        self._rows = []
        if not probe or not found:
            self.table.fill([], [], no_phasors(scene))
            return
        channels, report, reference = found
        for each in channels:
            status = exported_status(each.staleness, each.status)
            self._rows.append(
                (each.name, each.unit, *each.values, status, each.time, *each.uncertainties)
            )
        nominal = f"{probe.stream.framed.nominal:g} Hz"
        lost = (report.status[0] & Status.OUT_OF_RANGE.value).all()
        unshown = len(probe.stream.names) > len(probe.names)
        origin = nominal if reference is None else probe.names[reference]
        heading = [
            f"first {len(probe.names)}" if unshown else scene.phasors,
            "Phasor RMS",
            angle_heading(origin),
            f"Is nominal {nominal} right?" if lost else "Frequency",
            "ROCOF",
            "Status",
        ]
        doubtful_reference = reference is not None and bool(channels[reference].status)
        cells = [_cells(each, n, doubtful_reference) for n, each in enumerate(channels)]
        notes = [["", *map(plus_minus, each.uncertainties), ""] for each in channels]
        stated = any(map(any, notes))
        self.describes(report, UNCERTAINTY_NOTE * stated)
        self.table.fill(heading, cells)
        self._fit(cells, notes if stated else [])

    def _fit(self, cells: list[list[Cell]], notes: list[list[str]]) -> None:
        """Make the digits as large as there is room for. Status and ± are in smaller type."""
        lengths = [max(len(text) for text, _ in column) for column in zip(*cells, strict=True)]
        lengths[0] = min(lengths[0], _LONGEST_NAME)
        large = [max(pair) + 1 for pair in zip(lengths[:-1], _FEWEST_CHARACTERS, strict=True)]
        note = _NOTE_CHARACTERS + 1 if notes else 0
        small = [1, *[max(note, 2)] * len(_QUANTITIES), max(lengths[-1], 8) + 2]
        room, font, small_font = self.table.room(), fixed_font(), fixed_font()
        font.setPixelSize(100)
        character = QFontMetricsF(font).horizontalAdvance("0") / 100
        height = max(room.height() / len(cells), 1.3 * _SMALLEST)
        across = room.width() / character
        widest = min(
            across / (sum(large) + _SMALL_SHARE * sum(small)),
            (across - _SMALLEST_NOTE * sum(small)) / sum(large),
        )
        size = int(max(_SMALLEST, min(_LARGEST, height / 1.3, widest)))
        small_size = max(_SMALLEST_NOTE, int(_SMALL_SHARE * size))
        font.setPixelSize(size)
        small_font.setPixelSize(small_size)
        for row in range(len(cells)):
            for column in range(len(small)):
                if item := self.table.item(row, column):
                    item.setFont(font if column < len(large) else small_font)
        self.table.annotate(notes, small_font, round(note * small_size * character))
        self.table.side.setDefaultSectionSize(int(min(height, 2 * size)))
        pairs = zip([*large, 0], small, strict=True)
        self.table.share_width([character * (size * a + small_size * b) for a, b in pairs])


def _cells(channel: Measured, row: int, doubtful_reference: bool) -> list[Cell]:
    colours, flag = theme(), flag_words(channel.staleness, channel.status)
    ink, status_ink = inks(channel.staleness, channel.status)
    rms, angle, frequency, rocof = channel.values
    return [
        (channel.name, colours.trace(row)),
        (number(rms, "#.6g", channel.unit), ink),
        (number(angle, "+z.2f", "°"), colours.warning if doubtful_reference and not flag else ink),
        (number(frequency, ".4f", "Hz"), ink),
        (number(rocof, "+z.3f", "Hz/s"), ink),
        (flag or "ok", status_ink),
    ]
