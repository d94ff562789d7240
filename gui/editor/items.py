"""A block and a wire, as they are drawn."""

from PyQt5.QtCore import QPointF, QRectF, Qt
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

from flowblocks.blocks.conditioning.subflow import Subflow
from flowblocks.core.block import Block
from flowblocks.core.chunks import Chunk, Frames, Phasors, Readings, Samples
from flowblocks.core.graph import Wire
from flowblocks.flow.reference import signature

from ..theme import theme
from ..widgets import tooltip

WIDTH, HEIGHT = 112, 36
GAP = QPointF(28, 12)
"""Between blocks that the window arranges."""
PORT_REACH = 11
_KINDS = (Samples, Phasors, Readings, Frames)


def kind_colour(kind: type[Chunk] | None) -> QColor:
    """Ports and wires are coloured by their stream type."""
    found = [n for n, known in enumerate(_KINDS) if kind and issubclass(kind, known)]
    return QColor(theme().trace(found[0]) if found else theme().dim)


def curve(start: QPointF, end: QPointF) -> QPainterPath:
    """From an output to an input."""
    path, pull = QPainterPath(start), QPointF(GAP.x() * 0.6, 0)
    path.cubicTo(start + pull, end - pull, end)
    return path


def detour(start: QPointF, end: QPointF, level: float) -> QPainterPath:
    """The same by way of a lane between two rows of blocks, onwards or back."""
    out, into = start.x() + GAP.x() / 2, end.x() - GAP.x() / 2
    corners = [(out, start.y()), (out, level), (into, level), (into, end.y())]
    points, path = [start, *(QPointF(*corner) for corner in corners), end], QPainterPath(start)
    for before, corner, after in zip(points, points[1:], points[2:], strict=False):
        path.lineTo(_towards(corner, before))
        path.quadTo(corner, _towards(corner, after))
    path.lineTo(end)
    return path


def _towards(corner: QPointF, other: QPointF) -> QPointF:
    length = (other - corner).manhattanLength()
    return corner + (other - corner) * min(0.5, 7 / length) if length else corner


class BlockItem(QGraphicsItem):
    """`state` is empty, `idle` for one that lacks an input, or `failed`."""

    def __init__(self, block: Block) -> None:
        super().__init__()
        self.block, self.state = block, ""
        self.setFlag(QGraphicsItem.GraphicsItemFlag.ItemIsSelectable)
        ports = ", ".join(block.inputs) if isinstance(block, Subflow) else signature(type(block))
        self.setToolTip(tooltip(f"{block.name}: {block.type_name}\n{ports}"))
        count = len(block.inputs)
        self.inputs = {
            port: QPointF(0, HEIGHT * (n + 0.5) / count) for n, port in enumerate(block.inputs)
        }
        self.output = QPointF(WIDTH, HEIGHT / 2)

    def boundingRect(self) -> QRectF:
        return QRectF(-PORT_REACH, -2, WIDTH + 2 * PORT_REACH, HEIGHT + 4)

    def nearest_input(self, at: QPointF) -> str:
        """The input nearest to a point of the scene; empty for a source."""
        height = at.y() - self.y()
        return min(self.inputs, key=lambda port: abs(self.inputs[port].y() - height), default="")

    def paint(self, painter: QPainter | None, *_: object, **__: object) -> None:
        assert painter
        colours, block = theme(), self.block
        edge = colours.error if self.state == "failed" else colours.dim
        edge = colours.accent if self.isSelected() and self.state != "failed" else edge
        style = Qt.PenStyle.DashLine if self.state == "idle" else Qt.PenStyle.SolidLine
        marked = self.isSelected() or self.state == "failed"
        painter.setPen(QPen(QColor(edge), 2.5 if marked else 1, style))
        painter.setBrush(QColor(colours.raised))
        painter.drawRoundedRect(QRectF(0, 0, WIDTH, HEIGHT), 5, 5)
        detail = getattr(block, "preset", None) or block.type_name
        if block.type_name == "circuit":
            detail = f"circuit, {detail}"
        elif isinstance(block, Subflow) and block.graph.file:
            detail = block.graph.file.name
        _write(painter, block.name, top=2, size=13, colour=colours.text)
        _write(painter, str(detail), top=17, size=11, colour=colours.dim)
        painter.setPen(QColor(colours.screen))
        for port, at in self.inputs.items():
            kinds = block.inputs[port].accepts
            painter.setBrush(kind_colour(kinds[0] if len(kinds) == 1 else None))
            painter.drawEllipse(at, 5, 5)
        if block.output:
            painter.setBrush(kind_colour(block.output))
            painter.drawEllipse(self.output, 5, 5)


def _write(painter: QPainter, text: str, top: float, size: int, colour: str) -> None:
    font = QFont()
    font.setPixelSize(size)
    painter.setFont(font)
    painter.setPen(QColor(colour))
    text = QFontMetricsF(font).elidedText(text, Qt.TextElideMode.ElideRight, WIDTH - 6)
    painter.drawText(QRectF(0, top, WIDTH, 17), Qt.AlignmentFlag.AlignCenter, text)


class WireItem(QGraphicsPathItem):
    """Drawn thick while the views show its signal."""

    def __init__(self, wire: Wire, source: BlockItem, target: BlockItem) -> None:
        super().__init__()
        self.wire, self.watched = wire, False
        self._source, self._target = source, target
        self.route()
        self._kind = source.block.output
        self.setFlag(QGraphicsItem.GraphicsItemFlag.ItemIsSelectable)
        self.setZValue(-1)
        carried = self._kind.__name__ if self._kind else ""
        ends = f"{wire.source} → {wire.target}.{wire.port}"
        self.setToolTip(tooltip(f"{ends}: {carried}\nClick to see its signal."))

    def route(self) -> None:
        """Follow its blocks. A straight way would pass behind any that lie between them."""
        source, target = self._source, self._target
        start, end = source.pos() + source.output, target.pos() + target.inputs[self.wire.port]
        direct = 0 <= end.x() - start.x() <= WIDTH + GAP.x()
        self.setPath(curve(start, end) if direct else detour(start, end, target.y() - GAP.y() / 2))

    def shape(self) -> QPainterPath:
        stroker = QPainterPathStroker()
        stroker.setWidth(10)
        return stroker.createStroke(self.path())

    def boundingRect(self) -> QRectF:
        return self.shape().boundingRect()

    def paint(self, painter: QPainter | None, *_: object, **__: object) -> None:
        assert painter
        if self.isSelected():
            painter.strokePath(self.path(), QPen(QColor(theme().text), 6.5))
        painter.strokePath(self.path(), QPen(kind_colour(self._kind), 3.5 if self.watched else 1.5))
