"""How blocks and wires are drawn, and where they stand."""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any

from PyQt5.QtCore import QMarginsF, QPointF, QRectF, QSize, QSizeF, Qt
from PyQt5.QtGui import (
    QColor,
    QFont,
    QFontMetricsF,
    QPainter,
    QPainterPath,
    QPainterPathStroker,
    QPen,
)
from PyQt5.QtWidgets import QGraphicsItem, QGraphicsPathItem

from flowblocks.core.block import Block
from flowblocks.core.chunks import Chunk, Frames, Phasors, Readings, Samples
from flowblocks.core.graph import Graph, Wire
from flowblocks.core.parameters import facts
from flowblocks.core.streams import Stream
from flowblocks.flow import plain_yaml
from flowblocks.flow.reference import description

from ..theme import theme, tinted
from ..widgets import tooltip
from .edits import Position

WIDTH = 128
GAP = QPointF(62, 30)
"""Between blocks that the window arranges. A wire's label fits in it."""
ROW_PITCH = 120
PORT_REACH = 11
_HEADING, _PORT_ROW, _DETAIL_ROW = 22, 22, 14
_PORT_PITCH = 27
"""Room for the labels of two wires."""
_MOST_DETAILS = 3
_LABEL_WIDTH = 48
_KINDS = (Samples, Phasors, Readings, Frames)
_LEFT, _RIGHT = Qt.AlignmentFlag.AlignLeft, Qt.AlignmentFlag.AlignRight
_MIDDLE = Qt.AlignmentFlag.AlignHCenter
_STATES = {
    "unwired": "It lacks an input, so it is not in the run.",
    "left out": "A block that it needs is not in the run.",
    "disabled": "Disabled: it is not in the run.",
    "bypassed": "Bypassed: it passes its input on.",
    "failed": "It has failed.",
}
MARGIN = QPointF(70, 36)
"""About the drawing, with room for a wire that comes round from the row above."""
_PITCH_X, _PITCH_Y = WIDTH + GAP.x(), ROW_PITCH
_LEGIBLE_SCALE = 0.95
_SPREAD = _PITCH_X / 140, _PITCH_Y / 48
"""From the tightest grid that stored flows have."""


def kind_colour(kind: type[Chunk] | None) -> QColor:
    """Ports and wires are coloured by their stream type."""
    found = [n for n, known in enumerate(_KINDS) if kind and issubclass(kind, known)]
    return QColor(theme().trace(found[0]) if found else theme().dim)


def rounded(points: list[QPointF]) -> QPainterPath:
    """A line through these points, with round corners."""
    path = QPainterPath(points[0])
    for before, corner, after in zip(points, points[1:], points[2:], strict=False):
        path.lineTo(_towards(corner, before))
        path.quadTo(corner, _towards(corner, after))
    path.lineTo(points[-1])
    return path


def _towards(corner: QPointF, other: QPointF) -> QPointF:
    length = (other - corner).manhattanLength()
    return corner + (other - corner) * min(0.5, 7 / length) if length else corner


class BlockItem(QGraphicsItem):
    """Its name, its ports and the first of its settings. `state` is empty or one of `_STATES`."""

    def __init__(self, block: Block, state: str = "") -> None:
        super().__init__()
        self.block, self.state = block, state
        self.setFlag(QGraphicsItem.GraphicsItemFlag.ItemIsSelectable)
        summary = description(type(block)).partition("\n")[0]
        self.setToolTip(tooltip(f"{block.type_name}: {summary}\n{_STATES.get(state, '')}".strip()))
        self.inputs = {
            port: QPointF(0, _HEADING + _PORT_ROW / 2 + _PORT_PITCH * n)
            for n, port in enumerate(block.inputs)
        }
        self.output = QPointF(WIDTH, _HEADING + _PORT_ROW / 2)
        self._details = _details(block)
        self._details_top = _HEADING + _PORT_ROW + _PORT_PITCH * max(0, len(block.inputs) - 1)
        height = self._details_top + _DETAIL_ROW * len(self._details) + 4 * bool(self._details)
        self.size = QSizeF(WIDTH, height)

    def boundingRect(self) -> QRectF:
        return QRectF(QPointF(), self.size).adjusted(-PORT_REACH, -2, PORT_REACH, 2)

    def nearest_input(self, at: QPointF) -> str:
        """The input nearest to a point of the scene; empty for a source."""
        height = at.y() - self.y()
        return min(self.inputs, key=lambda port: abs(self.inputs[port].y() - height), default="")

    def port_at(self, at: QPointF) -> str | None:
        """The input at a point of the scene; empty for the output, and None for neither."""
        ports = self.inputs | ({"": self.output} if self.block.output else {})
        offsets = {port: self.pos() + place - at for port, place in ports.items()}
        near = (p for p, off in offsets.items() if max(abs(off.x()), abs(off.y())) <= PORT_REACH)
        return next(near, None)

    def paint(self, painter: QPainter | None, *_: object, **__: object) -> None:
        assert painter
        colours, block, state = theme(), self.block, self.state
        absent = state in ("unwired", "left out", "disabled")
        body = QPainterPath()
        body.addRoundedRect(QRectF(QPointF(), self.size), 6, 6)
        painter.fillPath(body, QColor(colours.screen if state == "disabled" else colours.panel))
        painter.save()
        painter.setClipPath(body)
        band = kind_colour(None if absent else block.output).name()
        painter.fillRect(QRectF(0, 0, WIDTH, _HEADING), tinted(band, 0.1 if state else 0.28))
        painter.restore()
        edge = {"failed": colours.error, "bypassed": colours.warning}.get(state, colours.dim)
        edge = colours.accent if self.isSelected() and state != "failed" else edge
        style = Qt.PenStyle.DashLine if absent else Qt.PenStyle.SolidLine
        marked = self.isSelected() or state == "failed"
        painter.strokePath(body, QPen(QColor(edge), 2.5 if marked else 1, style))

        ink = colours.dim if absent or state == "bypassed" else colours.text
        _write(painter, block.name, QRectF(4, 0, WIDTH - 8, _HEADING), ink, _MIDDLE, 12, bold=True)
        for number, detail in enumerate(self._details):
            row = QRectF(9, self._details_top + number * _DETAIL_ROW, WIDTH - 14, _DETAIL_ROW)
            _write(painter, detail, row, colours.dim, _LEFT)
        self._paint_ports(painter, ink)

    def _paint_ports(self, painter: QPainter, ink: str) -> None:
        block, switched = self.block, self.state in ("bypassed", "disabled")
        first_row = QRectF(9, _HEADING, WIDTH - 18, _PORT_ROW)
        if switched:
            colour = theme().warning if self.state == "bypassed" else theme().dim
            _write(painter, self.state, first_row, colour, _MIDDLE, bold=True)
        if self.state == "bypassed":
            painter.setPen(QPen(kind_colour(block.output), 2))
            for start in (0, WIDTH - 30):
                painter.drawLine(
                    QPointF(start, self.output.y()), QPointF(start + 30, self.output.y())
                )
        for number, (port, at) in enumerate(self.inputs.items()):
            kinds, optional = block.inputs[port]
            _dot(painter, at, kind_colour(kinds[0] if len(kinds) == 1 else None), optional)
            shares_row = number == 0 and block.output
            row = first_row.adjusted(0, 0, -(first_row.width() / 2) * bool(shares_row), 0)
            if number or not switched:
                _write(painter, port, row.translated(0, number * _PORT_PITCH), ink, _LEFT)
        if block.output:
            _dot(painter, self.output, kind_colour(block.output))
            if not switched:
                _write(painter, block.output.__name__.lower(), first_row, ink, _RIGHT)


def _details(block: Block) -> list[str]:
    """Its type unless its name tells that, and the settings that it was given."""
    fields, settings = block.parameters().model_fields, block.settings()
    lines = [] if block.name == block.type_name else [block.type_name]
    for name, value in settings.items():
        unit = facts(fields[name])["unit"]
        lines.append(f"{name}: {_brief(value)} {unit}".rstrip())
    return lines[:_MOST_DETAILS]


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return " ".join(value.split()) if isinstance(value, str) else plain_yaml.inline(value)[:40]


def _dot(painter: QPainter, at: QPointF, colour: QColor, hollow: bool = False) -> None:
    painter.setPen(QPen(colour, 1.5))
    painter.setBrush(QColor(theme().screen) if hollow else colour)
    painter.drawEllipse(at, 4.5, 4.5)


def _write(
    painter: QPainter,
    text: str,
    room: QRectF,
    colour: str,
    side: Qt.AlignmentFlag,
    size: int = 11,
    bold: bool = False,
) -> None:
    """A little smaller, or else cut short, where it would not fit."""
    font = QFont()
    font.setBold(bold)
    for pixels in (size, size - 1, 10):
        font.setPixelSize(min(size, pixels))
        if QFontMetricsF(font).horizontalAdvance(text) <= room.width():
            break
    painter.setFont(font)
    painter.setPen(QColor(colour))
    text = QFontMetricsF(font).elidedText(text, Qt.TextElideMode.ElideRight, room.width())
    painter.drawText(room, int(side | Qt.AlignmentFlag.AlignVCenter), text)


class WireItem(QGraphicsPathItem):
    """Labelled, where it arrives, with its rate and its channels."""

    def __init__(
        self, wire: Wire, blocks: Mapping[str, BlockItem], stream: Stream | None = None
    ) -> None:
        super().__init__()
        self.wire, self._blocks = wire, blocks
        self._source, self._target = blocks[wire.source], blocks[wire.target]
        self.label = (_rate(stream), f"{len(stream.channels)} ch") if stream else ("", "")
        self.route()
        self._kind = self._source.block.output
        self.setFlag(QGraphicsItem.GraphicsItemFlag.ItemIsSelectable)
        self.setZValue(-1)
        lines = [f"{wire.source} → {wire.target}.{wire.port}"]
        if stream and self._kind:
            names = ", ".join(stream.names[:12]) + "…" * (len(stream.names) > 12)
            lines += [f"{self._kind.__name__} at {self.label[0]}", f"Channels: {names}"]
        self.setToolTip(tooltip("\n".join(lines)))

    def route(self) -> None:
        """Follow its blocks, by a lane between two rows if others are in the way."""
        source, target = self._source, self._target
        start, end = source.pos() + source.output, target.pos() + target.inputs[self.wire.port]
        out = start.x() + min(PORT_REACH, abs(end.x() - start.x()) / 2)
        corners = [QPointF(out, start.y()), QPointF(out, end.y())]
        way = QRectF(corners[-1], end).normalized().adjusted(0, -1, 0, 1)
        blocks = self._blocks.values()
        others = [QRectF(b.pos(), b.size) for b in blocks if b not in (source, target)]
        if end.x() < out or any(map(way.intersects, others)):
            lane = min(target.y(), source.y() + ROW_PITCH) - GAP.y() / 2
            into = end.x() - _LABEL_WIDTH - 6
            for other in sorted(others, key=QRectF.top, reverse=True):
                if other.intersects(QRectF(min(out, into), lane - 4, abs(into - out), 8)):
                    lane = other.top() - GAP.y() / 2
            corners[1:] = QPointF(out, lane), QPointF(into, lane), QPointF(into, end.y())
        self.setPath(rounded([start, *corners, end]))

    def shape(self) -> QPainterPath:
        stroker = QPainterPathStroker()
        stroker.setWidth(12)
        return stroker.createStroke(self.path())

    def boundingRect(self) -> QRectF:
        return self.path().boundingRect().adjusted(-_LABEL_WIDTH, -14, 7, 14)

    def paint(self, painter: QPainter | None, *_: object, **__: object) -> None:
        assert painter
        if self.isSelected():
            painter.strokePath(self.path(), QPen(tinted(theme().accent, 0.5), 7))
        dead = {self._source.state, self._target.state} & {"unwired", "left out", "disabled"}
        style = Qt.PenStyle.DotLine if dead else Qt.PenStyle.SolidLine
        painter.strokePath(self.path(), QPen(kind_colour(None if dead else self._kind), 2, style))
        end = self.path().currentPosition()
        for text, top in zip(self.label, (-13, 1), strict=True):
            room = QRectF(end.x() - _LABEL_WIDTH - 6, end.y() + top, _LABEL_WIDTH, 12)
            _write(painter, text, room, theme().dim, _RIGHT, 10)


def _rate(stream: Stream) -> str:
    if stream.framing:
        return f"{stream.framing.reporting_rate:.3g}/s"
    for factor, prefix in ((1e6, "M"), (1e3, "k")):
        if stream.sample_rate >= factor:
            return f"{stream.sample_rate / factor:.3g} {prefix}S/s"
    return f"{stream.sample_rate:.3g} S/s"


def placement(graph: Graph) -> dict[str, Position]:
    """Each block's column and row. A block takes its feeder's row, or the next free one below."""
    column: dict[str, int] = {}
    branches: dict[str | None, list[str]] = {name: [] for name in (None, *graph.blocks)}
    parents: dict[str, str | None] = {}
    for name in graph.order():
        feeders = [wire.source for wire in graph.wires if wire.target == name]
        parent = parents[name] = max(feeders, key=column.__getitem__, default=None)
        column[name] = 0 if parent is None else column[parent] + 1
    for name in graph.blocks:
        branches[parents[name]].append(name)

    places: dict[str, Position] = {}
    free_row = Counter[int]()

    def place(name: str, least_row: int) -> None:
        row = max(least_row, free_row[column[name]])
        places[name], free_row[column[name]] = (column[name], row), row + 1
        for branch in branches[name]:
            place(branch, row)

    for root in branches[None]:
        place(root, 0)
    return places


def wrapped(places: dict[str, Position], columns: int) -> dict[str, Position]:
    """The same in that many columns, going on below as a line of text does."""
    rows = sorted({(column // columns, row) for column, row in places.values()})
    return {
        name: (column % columns, rows.index((column // columns, row)))
        for name, (column, row) in places.items()
    }


def arranged(
    graph: Graph, put: Mapping[str, QPointF], sizes: Mapping[str, QSizeF], room: QSize
) -> dict[str, QPointF]:
    """Blocks stay where they were put. The others fall into a grid, clear of those."""
    places = {name: at for name, at in put.items() if name in graph.blocks}
    for name, (column, row) in _fitted(placement(graph), room).items():
        if name not in places:
            taken = [QRectF(at, sizes[other]) for other, at in places.items()]
            places[name] = clear_below(QPointF(column * _PITCH_X, row * _PITCH_Y), taken)
    return places


def spread(put: dict[str, QPointF], sizes: Mapping[str, QSizeF]) -> dict[str, QPointF]:
    """The same figure, made larger if most of its blocks would crowd each other."""
    rooms = [QRectF(at, sizes[name]).adjusted(0, 0, GAP.x() / 3, 0) for name, at in put.items()]
    crowded = [room for room in rooms if sum(map(room.intersects, rooms)) > 1]
    if len(crowded) <= len(rooms) / 2:
        return put
    return {name: QPointF(at.x() * _SPREAD[0], at.y() * _SPREAD[1]) for name, at in put.items()}


def clear_below(at: QPointF, taken: Iterable[QRectF]) -> QPointF:
    """That place, or the first that is free in the rows below it."""
    others = [each.marginsAdded(QMarginsF(8, 8, 8, 8)) for each in taken]
    size = QSizeF(WIDTH, _PITCH_Y - GAP.y())
    below = (at + QPointF(0, row * _PITCH_Y) for row in count())
    return next(at for at in below if not any(map(QRectF(at, size).intersects, others)))


def place_after(last: QRectF | None, taken: list[QRectF], shown: QRectF) -> QPointF:
    """For a new block: beside the last, or like a word that does not fit, in the next row."""
    left = shown.left() + MARGIN.x()
    if last is None:
        return clear_below(QPointF(left, shown.top() + MARGIN.y()), taken)
    beside = last.topLeft() + QPointF(_PITCH_X, 0)
    if beside.x() + WIDTH + 16 > shown.right():
        beside = QPointF(max(left, min(each.left() for each in taken)), beside.y() + _PITCH_Y)
    return clear_below(beside, taken)


def _fitted(grid: dict[str, Position], room: QSize) -> dict[str, Position]:
    """In as many columns as stay legible, or else in as many as come out largest."""

    def scale(places: dict[str, Position]) -> float:
        columns, rows = (max(numbers) + 1 for numbers in zip(*places.values(), strict=True))
        width, height = columns * _PITCH_X + MARGIN.x(), rows * _PITCH_Y + MARGIN.y()
        return min(room.width() / width, room.height() / height, _LEGIBLE_SCALE)

    widest = max((column + 1 for column, _ in grid.values()), default=0)
    return max((wrapped(grid, n) for n in range(widest, 0, -1)), key=scale, default=grid)
