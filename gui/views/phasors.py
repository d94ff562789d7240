"""The phasors of one instant, as arrows and as digits."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from PyQt5.QtGui import QFontMetricsF

from flowblocks.core.chunks import Phasors
from flowblocks.core.columns import PHASOR_QUANTITIES
from flowblocks.core.status import Status

from ..live.probes import VAGUEST_ANGLE, ReportProbe, angle_uncertainty
from ..live.scene import Scene
from ..plot.phasor_diagram import PhasorDiagram
from ..plot.picture import Arrow, Cell, Printout
from ..theme import theme
from ..widgets import fixed_font
from ..wording import UNCERTAINTY_NOTE, angle_heading, number, plus_minus, status_words
from .view import Row, TableView, View, exported_status, flag_words, inks, no_phasors

_SAME_INSTANT = 2e-6
"""Seconds; C37.118 commonly stamps to the microsecond."""
_MOST_ARROWS = 9
_QUANTITIES = tuple(quantity.name for quantity in PHASOR_QUANTITIES)
_UNCERTAINTIES = tuple(f"{name}_uncertainty" for name in ("phasor", *_QUANTITIES[1:]))
_NOTE_CHARACTERS = 8
_FEWEST_CHARACTERS = (4, 9, 8, 10, 11)
_LONGEST_NAME = 16
_SMALLEST, _LARGEST = 12, 56
_SMALLEST_NOTE, _SMALL_SHARE = 11, 0.45


class ChannelReading(NamedTuple):
    """`values` and `uncertainties` are of RMS, angle in degrees, frequency and ROCOF."""

    name: str
    unit: str
    values: tuple[float, ...]
    uncertainties: tuple[float, ...]
    status: int
    staleness: str
    time: float


class PhasorReadings(NamedTuple):
    """The chosen block's channels, then those of the blocks that are shown beside it."""

    channels: list[ChannelReading]
    report: Phasors
    """The chosen block's."""
    reference: int | None
    """The channel that angles count from; None for the nominal cosine."""


def measurements(scene: Scene) -> PhasorReadings | None:
    """None until the chosen block has reported."""
    chosen, compared = scene.reports(scene.phasors), scene.compared()
    if not chosen or not isinstance(first := scene.report(chosen), Phasors):
        return None
    reference, channels = scene.reference_in(chosen), []
    turn = 1 if reference is None else first.phasor[0, reference].conj() or np.nan
    turn_uncertainty = 0 if reference is None else angle_uncertainty(first)[0, reference]
    for block, probe in compared.items():
        report = first if probe is chosen else scene.report(probe)
        assert isinstance(report, Phasors)
        time = float(report.time[0]) + scene.ahead(probe)
        elsewhen, angles = "", np.angle(report.phasor[0] * turn, deg=True)
        one_clock = probe is chosen or (probe.utc_ns is not None and chosen.utc_ns is not None)
        if not one_clock or abs(time - first.time[0]) > _SAME_INSTANT:
            elsewhen = "other instant"
            angles = angles if reference is None else np.full_like(angles, np.nan)
        spread = np.hypot(angle_uncertainty(report)[0], turn_uncertainty)
        angles[(spread > math.degrees(VAGUEST_ANGLE)) | (report.phasor[0] == 0)] = np.nan
        if probe is chosen and reference is not None:
            spread[reference] = math.nan
        values = np.column_stack(
            [np.abs(report.phasor[0]), angles, report.frequency[0], report.rocof[0]]
        )
        stated = report.phasor_uncertainty[0], spread, report.frequency_uncertainty[0]
        uncertainties = np.column_stack([*stated, report.rocof_uncertainty[0]])
        uncertainties[np.isnan(values)] = np.nan
        channels += [
            ChannelReading(
                name if probe is chosen else f"{block} {name}",
                probe.stream.channels[n].unit,
                tuple(values[n].tolist()),
                tuple(uncertainties[n].tolist()),
                int(report.status[0, n]),
                scene.remark(probe, n) or elsewhen,
                time,
            )
            for n, name in enumerate(probe.names)
        ]
    return PhasorReadings(channels, first, reference)


class PhasorView(View):
    title = "Phasors"

    def __init__(self) -> None:
        self.diagram = PhasorDiagram()
        super().__init__(self.diagram)
        self._rows: list[Row] = []

    @property
    def arrows(self) -> list[Arrow]:
        """Those that are drawn."""
        return self.diagram.arrows

    def draw(self, scene: Scene) -> None:
        probe, found = scene.reports(scene.phasors), measurements(scene)
        self._rows = []
        if not probe or not found:
            self.diagram.display([], "", "", absent=no_phasors(scene))
            return
        channels, report, reference = found
        origin = "nominal" if reference is None else probe.names[reference]
        # With no unit, each kind still has a scale of its own.
        scales = [c.unit or f"for {c.kind}s" * bool(c.kind) for c in probe.stream.channels]
        scales = [*scales[: len(probe.names)], *(c.unit for c in channels[len(probe.names) :])]
        arrows = []
        for n, each in enumerate(channels):
            (size, degrees, *_), spread = each.values, each.uncertainties[0]
            words, status = status_words(each.status), exported_status("", each.status)
            arrows.append(
                Arrow(each.name, size, scales[n], degrees, words, spread, scene.colour(n))
            )
            self._rows.append(
                (each.name, size, each.unit, degrees, status, origin, each.time, spread)
            )
        unreferred = reference is not None and math.isnan(arrows[reference].phase_deg)
        flag = scene.staleness(probe) or ("no reference" if unreferred else "")
        drawn, note = list(range(len(arrows))), ""
        if len(probe.names) > _MOST_ARROWS and not scene.still:
            drawn = _circuit(probe, scene.channel_in(probe), reference)
            note = f"{len(drawn)} of {len(arrows)}"
        self.describes(report, note)
        shown = [arrows[n] for n in drawn if math.isfinite(arrows[n].magnitude) or not scene.still]
        self.diagram.display(shown, origin, scales[probe.main], flag, no_phasors(scene))

    def rows(self) -> Iterator[Row]:
        yield *Arrow._fields[:5], "reference", "time", "phasor_uncertainty"
        yield from self._rows

    def printout(self) -> Printout:
        printout, colours = super().printout(), theme()
        if found := measurements(self.scene):
            origin = "nominal" if found.reference is None else found.channels[found.reference].name
            heading = "", "Fundamental RMS", f"Angle from {origin}", "Status"
            printout.table = [[(text, colours.dim) for text in heading]] + [
                [(each.name, self.scene.colour(n)), *(_cells(each, False)[k] for k in (0, 1, 4))]
                for n, each in enumerate(found.channels)
            ]
        printout.arrows, printout.rims = self.arrows, dict(self.diagram.rims)
        return printout


def _circuit(probe: ReportProbe, chosen: int, reference: int | None) -> list[int]:
    """Of a recorder's many channels, the three-phase groups of these two."""
    sets = (each for each in probe.stream.phase_sets if {chosen, reference} & {*each.members})
    return [n for each in sets for n in each.members if n < len(probe.names)]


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
            "Fundamental RMS",
            angle_heading(origin),
            f"Is nominal {nominal} right?" if lost else "Frequency",
            "ROCOF",
            "Status",
        ]
        doubtful_reference = reference is not None and bool(channels[reference].status)
        cells = [
            [(each.name, scene.colour(n)), *_cells(each, doubtful_reference)]
            for n, each in enumerate(channels)
        ]
        notes = [["", *map(plus_minus, each.uncertainties), ""] for each in channels]
        stated = any(map(any, notes))
        self.describes(report, UNCERTAINTY_NOTE * stated)
        if scene.still and (samples := scene.samples()):
            at = round(scene.instant * samples.stream.sample_rate)
            heading.insert(1, "Sample")
            for row, note, each, value in zip(
                cells, notes, channels, samples.read(at, at + 1)[1][0], strict=True
            ):
                row.insert(1, (number(value, "z#.5g", each.unit), theme().text))
                note.insert(1, "")
        self.table.fill(heading, cells)
        self._fit(cells, notes if stated else [])

    def _fit(self, cells: list[list[Cell]], notes: list[list[str]]) -> None:
        """Make the digits as large as there is room for. Status and ± are in smaller type."""
        lengths = [max(len(text) for text, _ in column) for column in zip(*cells, strict=True)]
        lengths[0] = min(lengths[0], _LONGEST_NAME)
        fewest = _FEWEST_CHARACTERS[:1] * (len(lengths) - 5) + _FEWEST_CHARACTERS[1:]
        large = [max(pair) + 1 for pair in zip(lengths[:-1], fewest, strict=True)]
        note = _NOTE_CHARACTERS + 1 if notes else 0
        small = [1, *[max(note, 2)] * (len(large) - 1), max(lengths[-1], 8) + 2]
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


def _cells(channel: ChannelReading, doubtful_reference: bool) -> list[Cell]:
    colours, flag = theme(), flag_words(channel.staleness, channel.status)
    ink, status_ink = inks(channel.staleness, channel.status)
    rms, angle, frequency, rocof = channel.values
    return [
        (number(rms, "#.6g", channel.unit), ink),
        (number(angle, "+z.2f", "°"), colours.warning if doubtful_reference and not flag else ink),
        (number(frequency, ".4f", "Hz"), ink),
        (number(rocof, "+z.3f", "Hz/s"), ink),
        (flag or "ok", status_ink),
    ]
