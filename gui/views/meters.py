"""The instrument's face: big read-outs of the user's choice, and a table of any readings."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from PyQt5.QtCore import QPoint, QRectF, Qt, pyqtSignal
from PyQt5.QtGui import QColor, QFontMetricsF, QMouseEvent, QPainter, QPaintEvent
from PyQt5.QtWidgets import QMenu, QToolButton, QWidget

from flowblocks.core.chunks import Phasors, Readings
from flowblocks.core.status import Status
from flowblocks.dsp.power.wiring import is_bias

from ..live.lineage import metered_signal, of_type
from ..live.probes import VAGUEST_ANGLE, Probe, ReportProbe, SampleProbe, angle_uncertainty
from ..live.scene import Scene
from ..live.session import ENERGY, TRUE_POWER
from ..plot.picture import Printout
from ..plot.plot import draw_absence
from ..theme import theme
from ..widgets import add_action, fixed_font, menu_text
from ..wording import number, plus_minus, quantity_words, record_time
from .harmonics import verdict_so_far
from .view import Row, TableView, View, exported_status, flag_words, inks, no_phasors

_OF_PHASORS = {
    "magnitude": "Fundamental RMS",
    "phase_deg": "Angle",
    "frequency": "Frequency",
    "rocof": "ROCOF",
}
_OF_SAMPLES = {"crest_factor": "Crest factor", "peak": "Peak"}
_POWERS = {
    "p": "power",
    "q": "reactive power",
    "s": "apparent power",
    "power_factor": "power factor",
}
_OF_BLOCKS = {
    "true_power": {
        "voltage": "True RMS voltage",
        "current": "True RMS current",
        "p": "Active power",
        "q": "Fundamental reactive power",
        "s": "Apparent power",
        "power_factor": "Power factor",
    },
    "power": {name: f"Fundamental {words}" for name, words in _POWERS.items()},
    "energy": {"imported": "Energy imported", "exported": "Energy exported", "gaps": "Not counted"},
}
_SIDE_KINDS = {TRUE_POWER: "true_power", ENERGY: "energy"}
_FORMATS = {
    "Hz": ".4f",
    "Hz/s": "+z.3f",
    "°": "+z.2f",
    "power_factor": "z.4f",
    "crest_factor": ".3f",
}
_SIZES = ("magnitude", "peak", "voltage", "current", "p", "q", "s")
_PREFIXED = ("V", "A", "W", "var", "VA", "Wh")
_PREFIXES = {-1: "m", 0: "", 1: "k", 2: "M", 3: "G"}
_CREST_CYCLES = 10
_MOST_METERS, _MOST_PHASES = 24, 3
_FEWEST_DIGITS, _UNIT_SHARE, _LARGEST_TYPE = 7, 0.5, 110
_NONE = "No block in the run gives readings. Add one such as power, unbalance or distortion."


class Meter(NamedTuple):
    """What one read-out shows."""

    block: str
    channel: str
    quantity: str


class Indication(NamedTuple):
    """A meter's number at the instant."""

    title: str
    subject: str
    colour: str
    value: float = math.nan
    unit: str = ""
    uncertainty: float = math.nan
    status: int = 0
    staleness: str = ""
    time: float = math.nan
    spec: str = "z#.5g"
    note: str = ""

    def figures(self) -> tuple[str, str, str]:
        """The digits, the unit with its prefix, and the uncertainty in that."""
        thousands = 0
        if self.unit in _PREFIXED and 0 < abs(self.value) < math.inf:
            thousands = min(max(math.floor(math.log10(abs(self.value)) / 3 + 1e-6), -1), 3)
        value, size = self.value / 1000**thousands, 1000**thousands
        spec = "z.4f" if abs(value) < 1 and self.unit in _PREFIXED else self.spec
        return (
            number(value, spec),
            _PREFIXES[thousands] + self.unit,
            plus_minus(self.uncertainty / size),
        )

    @property
    def remark(self) -> str:
        return flag_words(self.staleness, self.status) or self.note


def _kind(scene: Scene, block: str) -> str:
    return _SIDE_KINDS.get(block) or getattr(scene.graph.blocks.get(block), "type_name", "")


def _titles(scene: Scene, block: str) -> dict[str, str]:
    """The quantities that a block offers, with their names in words."""
    probe, known = scene.probes.get(block), _OF_BLOCKS.get(_kind(scene, block), {})
    if isinstance(probe, SampleProbe):
        return _OF_SAMPLES
    if isinstance(probe, ReportProbe) and isinstance(probe.latest, Phasors):
        return _OF_PHASORS
    if not probe:
        return _OF_PHASORS | _OF_SAMPLES | known
    return {q.name: known.get(q.name) or quantity_words(q.name) for q in probe.stream.quantities}


def usual_meters(scene: Scene) -> list[Meter]:
    """A wattmeter's where there is a voltage and a current, and otherwise the fundamental's."""
    phasors, graph = scene.reports(scene.phasors), scene.graph
    of_phasors = partial(Meter, scene.phasors, phasors.names[phasors.main] if phasors else "")
    block = next(iter(of_type(graph, "true_power")), TRUE_POWER)
    if power := scene.reports(block):
        whole = power.names[-1]
        meters = [Meter(block, whole, name) for name in ("voltage", "current", "p", "power_factor")]
        meters += [of_phasors("frequency")] * bool(phasors)
        if samples := scene.samples(signal := metered_signal(graph)):
            currents = [n for circuit in samples.stream.circuits for n in circuit.currents]
            meters += [Meter(signal, samples.stream.names[n], "crest_factor") for n in currents[:1]]
        return [*meters, Meter(next(iter(of_type(graph, "energy")), ENERGY), whole, "imported")]
    if not phasors:
        return []
    channels = phasors.stream.channels
    alike = [
        name
        for n, name in enumerate(phasors.names)
        if channels[n].unit == channels[phasors.main].unit
    ]
    sizes = [Meter(scene.phasors, name, "magnitude") for name in alike[:_MOST_PHASES]]
    return [*sizes, of_phasors("frequency"), of_phasors("rocof")]


def indication(scene: Scene, meter: Meter) -> Indication:
    """A dash, with the reason, for what the run does not give."""
    probe, titles = scene.probes.get(meter.block), _titles(scene, meter.block)
    blank = Indication(titles.get(meter.quantity, meter.quantity), meter.channel, theme().dim)
    if not probe or meter.channel not in probe.names or meter.quantity not in titles:
        if meter.block == ENERGY and not any(map(_gives_watts, scene.probes.values())):
            return blank._replace(note="needs V and A")
        awaited = not probe and (meter.block in scene.graph.blocks or meter.block in _SIDE_KINDS)
        return blank._replace(note="" if awaited else "not in the run")
    channel = probe.names.index(meter.channel)
    blank = blank._replace(colour=scene.colour(channel), staleness=scene.staleness(probe))
    if isinstance(probe, SampleProbe):
        found = _of_samples(scene, probe, channel, meter.quantity, blank)
    else:
        assert isinstance(probe, ReportProbe)
        found = _of_reports(scene, probe, channel, meter, blank)
    spec = _FORMATS.get(meter.quantity) or _FORMATS.get(found.unit, found.spec)
    if meter.quantity in _SIZES and not found.unit:
        calibrated = probe.stream.channels[channel].calibrated
        found = found._replace(note="no unit" if calibrated else "uncalibrated")
    return found._replace(spec=spec)


def _gives_watts(probe: Probe) -> bool:
    return any(quantity.unit == "W" for quantity in probe.stream.quantities)


def _of_reports(
    scene: Scene, probe: ReportProbe, n: int, meter: Meter, blank: Indication
) -> Indication:
    report, unit = scene.report(probe), probe.stream.channels[n].unit
    blank = blank._replace(
        status=int(report.status[0, n]), time=float(report.time[0]) + scene.ahead(probe)
    )
    if isinstance(report, Readings):
        column = [quantity.name for quantity in probe.quantities].index(meter.quantity)
        if meter.quantity in ("voltage", "current") and _kind(scene, meter.block) == "true_power":
            phases = meter.channel.startswith("total")
            subject = (
                "mean of phases"
                if phases
                else meter.channel.split("*")[-(meter.quantity == "current")]
            )
            blank = blank._replace(subject=subject)
        blank = blank._replace(colour=theme().dim, note="in this run" * (meter.block == ENERGY))
        return blank._replace(
            value=report.values[0, n, column], unit=probe.quantities[column].unit or unit
        )
    assert isinstance(report, Phasors)
    phasor, spread = report.phasor[0, n], angle_uncertainty(report)[0]
    if meter.quantity == "phase_deg":
        if (reference := scene.reference_in(probe)) is not None:
            phasor *= report.phasor[0, reference].conj()
            spread = np.hypot(spread, spread[reference] if reference != n else np.nan)
            blank = blank._replace(status=blank.status | int(report.status[0, reference]))
        if spread[n] > math.degrees(VAGUEST_ANGLE):
            phasor = np.nan
        origin = "nominal" if reference is None else probe.names[reference]
        blank = blank._replace(subject=f"{meter.channel} from {origin}")
    value, unit, uncertainty = {
        "magnitude": (abs(phasor), unit, report.phasor_uncertainty[0, n]),
        "phase_deg": (np.angle(phasor or np.nan, deg=True), "°", spread[n]),
        "frequency": (report.frequency[0, n], "Hz", report.frequency_uncertainty[0, n]),
        "rocof": (report.rocof[0, n], "Hz/s", report.rocof_uncertainty[0, n]),
    }[meter.quantity]
    return blank._replace(value=value, unit=unit, uncertainty=uncertainty)


def _of_samples(
    scene: Scene, probe: SampleProbe, n: int, quantity: str, blank: Indication
) -> Indication:
    """Of the last ten cycles, less a sensor's bias: crest factor = max |x| / RMS."""
    rate, hertz = probe.stream.sample_rate, float(probe.stream.nominal)
    if (phasors := scene.reports(scene.phasors)) and isinstance(
        report := scene.report(phasors), Phasors
    ):
        hertz = (
            report.frequency[0, phasors.main] if report.frequency[0, phasors.main] > 0 else hertz
        )
    time, count = (
        min(scene.instant - scene.ahead(probe), probe.newest),
        round(_CREST_CYCLES * rate / hertz),
    )
    values = probe.read((end := round(time * rate) + 1) - count, end)[1][:, n]
    if len(values) < count or np.isnan(values).any():
        return blank._replace(status=Status.GAP * (len(values) == count))
    if is_bias(values.mean(), values.std()):
        values = values - values.mean()
    peak, rms = float(np.abs(values).max()), float(np.sqrt(np.mean(values**2)))
    blank = blank._replace(
        status=Status.CLIPPED * (probe.clipped_at > time - count / rate), time=time
    )
    if quantity == "peak":
        return blank._replace(value=peak, unit=probe.stream.channels[n].unit)
    return blank._replace(value=peak / (rms or math.nan))


class Face(QWidget):
    """Tiles in the grid that gives the largest digits."""

    clicked = pyqtSignal(int, QPoint)

    def __init__(self) -> None:
        super().__init__()
        self.shown: list[Indication] = []
        self.tiles: list[QRectF] = []
        self._absent = ""
        self.setMinimumSize(150, 4 * self.fontMetrics().height() + 8)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setToolTip("Click a read-out to change or remove it")

    def display(self, shown: list[Indication], absent: str) -> None:
        self.shown, self._absent = shown, absent
        self.update()

    def _lay_out(self, figures: list[tuple[str, str, str]]) -> int:
        """Place the tiles, and give the size of their digits in pixels."""
        (font := fixed_font()).setPixelSize(100)
        character, line = (
            QFontMetricsF(font).horizontalAdvance("0") / 100,
            self.fontMetrics().height(),
        )
        # Room is kept for a sign and a prefix, so that the digits do not change their size.
        characters = max(
            max(len(digits), _FEWEST_DIGITS) + _UNIT_SHARE * max(len(unit), 3)
            for digits, unit, _ in figures
        )

        def size(columns: int) -> float:
            width, height = (
                self.width() / columns,
                self.height() / math.ceil(len(figures) / columns),
            )
            return min(
                (width - 24) / character / characters, (height - 2 * line - 10) / 1.1, _LARGEST_TYPE
            )

        columns = max(
            range(1, len(figures) + 1),
            key=lambda count: (int(size(count)), -(-len(figures) % count)),
        )
        rows = [
            range(first, min(first + columns, len(figures)))
            for first in range(0, len(figures), columns)
        ]
        height = self.height() / len(rows)
        self.tiles = [
            QRectF(place * self.width() / len(row), down * height, self.width() / len(row), height)
            for down, row in enumerate(rows)
            for place in range(len(row))
        ]
        return max(line - 2, int(size(columns)))

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme().panel if self.shown else theme().screen))
            if not self.shown:
                self.tiles = []
                draw_absence(painter, QRectF(self.rect()), self._absent)
                return
            figures = [each.figures() for each in self.shown]
            size = self._lay_out(figures)
            for each in zip(self.tiles, self.shown, figures, strict=True):
                self._paint_tile(painter, *each, size)

    def _paint_tile(
        self,
        painter: QPainter,
        tile: QRectF,
        shown: Indication,
        figures: tuple[str, str, str],
        size: int,
    ) -> None:
        (digits, unit, spread), colours, align = figures, theme(), Qt.AlignmentFlag
        painter.fillRect(tile.adjusted(1, 1, -1, -1), QColor(colours.screen))
        inside, metrics = tile.adjusted(10, 4, -10, -4), self.fontMetrics()
        ink, status_ink = inks(shown.staleness, shown.status)
        if shown.remark == shown.note:
            status_ink = colours.warning if shown.note == "uncalibrated" else colours.dim
        painter.setFont(self.font())
        for edge, (first, first_ink), (second, second_ink) in (
            (align.AlignTop, (shown.title, colours.text), (shown.subject, shown.colour)),
            (align.AlignBottom, (shown.remark, status_ink), (spread, colours.dim)),
        ):
            room = int(inside.width())
            first = metrics.elidedText(first, Qt.TextElideMode.ElideRight, room)
            painter.setPen(QColor(first_ink))
            painter.drawText(inside, edge | align.AlignLeft, first)
            # Cut short, the second could be misread.
            if metrics.horizontalAdvance(f"{first}  {second}") <= room:
                painter.setPen(QColor(second_ink))
                painter.drawText(inside, edge | align.AlignRight, second)
        large, small = fixed_font(), fixed_font()
        large.setPixelSize(size)
        small.setPixelSize(max(10, int(_UNIT_SHARE * size)))
        wide, narrow = QFontMetricsF(large), QFontMetricsF(small)
        digits_width, unit_width = (
            wide.horizontalAdvance(digits),
            narrow.horizontalAdvance(unit) + 5,
        )
        left, foot = (
            inside.center().x() - (digits_width + unit_width) / 2,
            inside.center().y() + wide.capHeight() / 2,
        )
        for font, text, x, colour in (
            (large, digits, left, ink),
            (small, unit, left + digits_width + 5, colours.dim),
        ):
            painter.setFont(font)
            painter.setPen(QColor(colour))
            painter.drawText(int(x), int(foot), text)

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        if event and event.button() == Qt.MouseButton.LeftButton:
            for place, tile in enumerate(self.tiles):
                if tile.contains(event.localPos()):
                    self.clicked.emit(place, event.globalPos())
                    return


class MetersView(View):
    """Until the user has chosen, its read-outs follow the run."""

    title = "Meters"
    each_tenth = True

    def __init__(self) -> None:
        self.face = Face()
        super().__init__(self.face)
        self.meters: list[Meter] = []
        self.add = QToolButton()
        self.add.setText("Add…")
        self.add.setToolTip("Add a read-out of any phasor, reading or waveform")
        self.controls.append(self.add)
        self.add.clicked.connect(
            lambda: self._ask(None, self.add.mapToGlobal(self.add.rect().bottomLeft()))
        )
        self.face.clicked.connect(self._ask)

    def _chosen(self) -> list[Meter] | None:
        if not isinstance(listed := self.settings.get("show"), list):
            return None
        whole = (
            each for each in listed if isinstance(each, list) and len(each) == len(Meter._fields)
        )
        return [Meter(*map(str, each)) for each in whole][:_MOST_METERS]

    def draw(self, scene: Scene) -> None:
        chosen = self._chosen()
        self.meters = usual_meters(scene) if chosen is None else chosen
        shown = [indication(scene, meter) for meter in self.meters]
        self.face.display(shown, "Add a read-out." if chosen == [] else no_phasors(scene))
        if shown and scene.probes:
            # What is measured over many cycles comes later than a phasor.
            probes = (scene.reports(meter.block) for meter in self.meters)
            times = [
                each.time
                for each, probe in zip(shown, probes, strict=True)
                if probe and probe.stream.quantities and math.isfinite(each.time)
            ]
            note = f"readings from {record_time(min(times), 1)}" if times else ""
            self.stands_at(scene.instant, scene.utc_ns, note)

    def _ask(self, place: int | None, at: QPoint) -> None:
        """Offer all that the run gives, for a new read-out or in place of one."""
        menu, scene = QMenu(self), self.scene
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        for block, probe in scene.probes.items():
            if titles := _titles(scene, block):
                menu.addMenu(of_block := QMenu(menu_text(block), menu))
            for quantity, title in titles.items():
                among = of_block
                if several := len(probe.names) > 1:
                    of_block.addMenu(among := QMenu(menu_text(title), of_block))
                for name in probe.names:
                    put = partial(self._put, place, [Meter(block, name, quantity)])
                    add_action(among, menu_text(name if several else title), put)
        menu.addSeparator()
        if place is not None:
            add_action(menu, "Remove", partial(self._put, place, []))
        add_action(menu, "The usual read-outs", lambda: self.settings.pop("show", None))
        menu.popup(at)

    def _put(self, place: int | None, new: list[Meter]) -> None:
        place = len(self.meters) if place is None else place
        meters = [*self.meters[:place], *new, *self.meters[place + 1 :]]
        self.settings["show"] = list(map(list, meters[:_MOST_METERS]))

    def rows(self) -> Iterator[Row]:
        yield *Meter._fields, "value", "unit", "uncertainty", "status", "time"
        for meter, each in zip(self.meters, self.face.shown, strict=True):
            status = exported_status(each.staleness, each.status)
            yield *meter, each.value, each.unit, each.uncertainty, status, each.time

    def printout(self) -> Printout:
        printout, colours = super().printout(), theme()
        for each in self.face.shown:
            (digits, unit, spread), ink = (
                each.figures(),
                colours.warning if each.status else colours.text,
            )
            names = [(each.title, colours.text), (each.subject, colours.dim)]
            printout.table.append(
                [*names, (f"{digits} {unit}", ink), (spread, colours.dim), (each.remark, ink)]
            )
        return printout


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
