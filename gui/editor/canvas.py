"""The flowgraph as blocks and wires."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from PyQt5.QtCore import QMarginsF, QPoint, QPointF, QRectF, QSignalBlocker, QSize, Qt, pyqtSignal
from PyQt5.QtGui import (
    QColor,
    QContextMenuEvent,
    QDragMoveEvent,
    QDropEvent,
    QImage,
    QKeyEvent,
    QMouseEvent,
    QPainter,
    QPen,
    QPolygonF,
    QTransform,
    QWheelEvent,
)
from PyQt5.QtWidgets import QFrame, QGraphicsPathItem, QGraphicsScene, QGraphicsView, QScrollBar

from flowblocks.core.graph import Graph, Wire
from flowblocks.core.streams import Stream
from flowblocks.flow.flowfile import FARTHEST

from ..live.lineage import connected_part
from ..theme import theme
from . import edits
from .document import Document
from .drawing import MARGIN, WIDTH, BlockItem, WireItem, arranged, place_after, rounded, spread
from .edits import Edit
from .palette import BLOCK_MIME

_SMALLEST_SCALE, _LARGEST_SCALE = 0.25, 2.5
_DRAG_PIXELS = 6
_DOT_SPACING = 24
_WAYS = Qt.Orientation.Horizontal, Qt.Orientation.Vertical
_EMPTY = (
    "Start with a source: press + beside it in the list of blocks, or drag it here.\n"
    "Each block that you add is wired after the one that is selected."
)


class _Grip(NamedTuple):
    """What a press began on."""

    block: str
    port: str | None
    """An input, empty for the output, or None for the body."""
    pressed: QPoint
    origins: dict[str, QPointF]
    """Where the selected blocks stood."""


class Canvas(QGraphicsView):
    """An endless sheet. No edit moves another block or the sheet: only the user does."""

    picked = pyqtSignal()
    """The selection has changed, or a block was clicked."""
    wire_drawn = pyqtSignal(str, str, str)
    """The block that it leaves, the one that it reaches, and the input of that."""
    type_dropped = pyqtSignal(str, QPointF, object)
    """With the wire that it fell on, if any."""
    menu_wanted = pyqtSignal(QPoint)
    double_clicked = pyqtSignal()

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self._scene = QGraphicsScene(self)
        self._scene.setItemIndexMethod(QGraphicsScene.ItemIndexMethod.NoIndex)
        self._scene.setSceneRect(-2 * FARTHEST, -2 * FARTHEST, 4 * FARTHEST, 4 * FARTHEST)
        self.setScene(self._scene)
        self.setRenderHint(QPainter.Antialiasing)
        self.setFrameShape(QFrame.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setDragMode(QGraphicsView.RubberBandDrag)
        self.setViewportUpdateMode(QGraphicsView.FullViewportUpdate)
        self.setAcceptDrops(True)
        self.setMouseTracking(True)
        self.setMinimumSize(160, 70)
        self.blocks: dict[str, BlockItem] = {}
        self.wires: dict[Wire, WireItem] = {}
        self.selection: list[str | Wire] = []
        """Blocks and wires, in the order in which they were selected."""
        self._automatic: dict[str, QPointF] = {}
        """The places that were found for blocks of which the flow gives none."""
        self._opened_with: tuple[object, dict[str, QPointF]] = {}, {}
        """The places that the flow gave when it was opened, and those that stand for them."""
        self._fresh = True
        self._drawn: object = None
        self._grip: _Grip | None = None
        self._clicked_port: _Grip | None = None
        """A port that waits for a click on another."""
        self._panned_from: QPoint | None = None
        self._lead = QGraphicsPathItem()
        self._scene.addItem(self._lead)
        # Qt's own bars would clamp the endless sheet to the drawing, and so move it at an edit.
        self.across, self.down = (QScrollBar(way, self) for way in _WAYS)
        self.across.valueChanged.connect(lambda x: self._shift(QPoint(x - self._corner().x(), 0)))
        self.down.valueChanged.connect(lambda y: self._shift(QPoint(0, y - self._corner().y())))

    @property
    def selected_blocks(self) -> list[str]:
        """Those that the flow still has."""
        blocks = self._document.graph.blocks
        return [key for key in self.selection if isinstance(key, str) and key in blocks]

    @property
    def selected_wires(self) -> list[Wire]:
        """Likewise."""
        return [wire for wire in self._document.graph.wires if wire in self.selection]

    def begin(self) -> None:
        """Arrange and fit the drawing anew, once it is in sight."""
        self._automatic, self._fresh, self._drawn = {}, True, None

    def poll(self, streams: Mapping[str, Stream], failed: str) -> None:
        """Follow the document and the run."""
        self._place_bars()
        state = self._document.revision, streams, failed, theme()
        if state == self._drawn or self._grip or not self.isVisible():
            return
        self._drawn, graph = state, self._document.graph
        for item in self._items().values():
            self._scene.removeItem(item)
        self.setEnabled(self._document.error is None)
        running = connected_part(graph).blocks
        self.blocks = {
            name: BlockItem(block, _state(graph, name, name in running, name == failed))
            for name, block in graph.blocks.items()
        }
        sizes = {name: item.size for name, item in self.blocks.items()}
        stated = {name: QPointF(*at) for name, at in graph.positions.items() if name in sizes}
        if self._fresh:
            self._opened_with = graph.positions, spread(stated, sizes)
        if graph.positions == self._opened_with[0]:
            stated = self._opened_with[1]
        put = self._automatic | stated
        for name, position in arranged(graph, put, sizes, self.size()).items():
            self.blocks[name].setPos(position)
            if name not in graph.positions:
                self._automatic[name] = position
        self.wires = {w: WireItem(w, self.blocks, streams.get(w.source)) for w in graph.wires}
        for key, item in self._items().items():
            self._scene.addItem(item)
            item.setSelected(key in self.selection)
            item.setOpacity(0.4 if self._document.error else 1)
        self._scene.update()
        if self._fresh:
            self._fresh = False
            self.fit()

    def _corner(self) -> QPoint:
        """Of what is in sight, in pixels from the sheet's origin."""
        return QPoint() - self.mapFromScene(0, 0)

    def _drawing(self) -> QRectF:
        drawing = QRectF() if self.blocks else QRectF(0, 0, 1, 1)
        for outline in self._outlines().values():
            drawing |= outline
        return drawing

    def _place_bars(self) -> None:
        """Each shows while some of the drawing lies beyond its ends."""
        drawn = self.transform().mapRect(self._drawing()).toRect()
        seen, thick = self.rect().translated(self._corner()), self.down.sizeHint().width()
        self.across.setGeometry(0, self.height() - thick, self.width() - thick, thick)
        self.down.setGeometry(self.width() - thick, 0, thick, self.height() - thick)
        for bar, first, last, start, length in (
            (self.across, drawn.left(), drawn.right(), seen.left(), seen.width()),
            (self.down, drawn.top(), drawn.bottom(), seen.top(), seen.height()),
        ):
            if not bar.isSliderDown():
                spare = round(MARGIN.x())
                with QSignalBlocker(bar):
                    bar.setRange(min(start, first - spare), max(start, last + spare - length))
                    bar.setPageStep(length)
                    bar.setSingleStep(_DOT_SPACING)
                    bar.setValue(start)
                bar.setVisible(bool(self.blocks) and not start <= first < last <= start + length)

    def picture(self) -> QImage:
        """The whole drawing, at twice its size on the screen if that is not vast."""
        area = self._drawing().marginsAdded(QMarginsF(MARGIN.x(), MARGIN.y(), 24, 24))
        scale = min(2, 8000 / max(area.width(), area.height()))
        image = QImage((area.size() * scale).toSize().expandedTo(QSize(1, 1)), QImage.Format_RGB32)
        image.fill(QColor(theme().screen))
        self._scene.clearSelection()
        with QPainter(image) as painter:
            painter.setRenderHint(QPainter.Antialiasing)
            self._scene.render(painter, QRectF(image.rect()), area)
        self.select(*self.selection)
        return image

    def _items(self) -> dict[str | Wire, BlockItem | WireItem]:
        return dict([*self.blocks.items(), *self.wires.items()])

    def _outlines(self) -> dict[str, QRectF]:
        return {name: QRectF(item.pos(), item.size) for name, item in self.blocks.items()}

    def _shown(self) -> QRectF:
        return QRectF(self.mapToScene(0, 0), self.mapToScene(self.width(), self.height()))

    def fit(self) -> None:
        """Bring the whole drawing into sight."""
        drawing = self._drawing().marginsAdded(QMarginsF(MARGIN.x(), MARGIN.y(), 24, 16))
        fit = min(self.width() / drawing.width(), self.height() / drawing.height())
        self._look(min(max(fit, _SMALLEST_SCALE), 1.0), drawing.topLeft(), QPoint())

    def zoom(self, factor: float, about: QPoint | None = None) -> None:
        """Magnify about a point of the widget, by default its middle."""
        about = self.rect().center() if about is None else about
        scale = min(max(self.transform().m11() * factor, _SMALLEST_SCALE), _LARGEST_SCALE)
        self._look(scale, self.mapToScene(about), about)

    def _look(self, scale: float, point: QPointF, at: QPoint) -> None:
        self.setTransform(QTransform.fromScale(scale, scale))
        self._shift(self.mapFromScene(point) - at)

    def _shift(self, by: QPoint) -> None:
        bars = (self.horizontalScrollBar(), by.x()), (self.verticalScrollBar(), by.y())
        for bar, pixels in bars:
            assert bar
            bar.setValue(bar.value() + pixels)

    def place_after(self, name: str | None) -> QPointF:
        """A free place for a block that follows that one, or none."""
        outlines = self._outlines()
        return place_after(outlines.get(name or ""), list(outlines.values()), self._shown())

    def putting(self, places: Mapping[str, QPointF], without: Iterable[str] = ()) -> Edit:
        """The edit that keeps these blocks at these places, and all others where they are."""
        kept = self._document.graph.blocks.keys() - set(without)
        every = {n: item.pos() for n, item in self.blocks.items() if n in kept} | dict(places)
        return edits.set_positions({n: (_whole(p.x()), _whole(p.y())) for n, p in every.items()})

    def select(self, *keys: str | Wire) -> None:
        """Select these blocks and wires, and no others."""
        self.selection = list(keys)
        for key, item in self._items().items():
            item.setSelected(key in keys)
        self.picked.emit()

    def reveal(self, name: str) -> None:
        """Move the sheet only if a block is out of sight."""
        if name in self.blocks and not self._shown().contains(self._outlines()[name]):
            self.ensureVisible(self.blocks[name], 16, 16)

    def _take_selection(self) -> None:
        now = [key for key, item in self._items().items() if item.isSelected()]
        if set(now) != set(self.selection):
            self.select(*dict.fromkeys([*filter(now.__contains__, self.selection), *now]))

    def _block_at(self, at: QPoint) -> BlockItem | None:
        return next((item for item in self.items(at) if isinstance(item, BlockItem)), None)

    def _wire_at(self, at: QPoint) -> Wire | None:
        return next((item.wire for item in self.items(at) if isinstance(item, WireItem)), None)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if not event or self._grip:
            return
        if event.button() == Qt.MouseButton.MiddleButton:
            self._panned_from = event.pos()
        if event.button() != Qt.MouseButton.LeftButton:
            return
        waiting, item = self._clicked_port, self._block_at(event.pos())
        self._drop_lead()
        if waiting and item and item.block.name != waiting.block:
            self._wire(waiting, item, event.pos())
            return
        super().mousePressEvent(event)
        self._take_selection()
        if item:
            self.picked.emit()
            origins = {name: self.blocks[name].pos() for name in self.selected_blocks}
            port = item.port_at(self.mapToScene(event.pos()))
            self._grip = _Grip(item.block.name, port, event.pos(), origins)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if not event:
            return
        grip, at = self._grip or self._clicked_port, self.mapToScene(event.pos())
        if self._panned_from is not None:
            self._shift(self._panned_from - event.pos())
            self._panned_from = event.pos()
        elif not grip or grip.block not in self.blocks:
            super().mouseMoveEvent(event)
        elif grip.port is not None:
            item = self.blocks[grip.block]
            self._lead.setPen(QPen(QColor(theme().text), 1.5, Qt.PenStyle.DashLine))
            self._lead.setPath(rounded([item.pos() + item.inputs.get(grip.port, item.output), at]))
            self._lead.show()
        elif _dragged(grip, event) or self._moved(grip):
            for name, origin in grip.origins.items():
                self.blocks[name].setPos(origin + at - self.mapToScene(grip.pressed))
            for line in self.wires.values():
                line.route()

    def _moved(self, grip: _Grip) -> bool:
        return any(self.blocks[name].pos() != origin for name, origin in grip.origins.items())

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        grip, self._grip, self._panned_from = self._grip, None, None
        if not event or event.button() != Qt.MouseButton.LeftButton:
            return
        if grip and self._moved(grip):  # Qt would take it for a click, and select that block alone.
            selection, self._drawn = self.selection, None
            super().mouseReleaseEvent(event)
            self.select(*selection)
            self._document.edit(self.putting({}))
            return
        super().mouseReleaseEvent(event)
        self._take_selection()
        if grip and grip.port is not None:
            self._drop_lead()
            if not _dragged(grip, event):
                self._clicked_port = grip
            elif (item := self._block_at(event.pos())) and item.block.name != grip.block:
                self._wire(grip, item, event.pos())

    def _wire(self, grip: _Grip, other: BlockItem, at: QPoint) -> None:
        if grip.port:
            self.wire_drawn.emit(other.block.name, grip.block, grip.port)
        else:
            self.wire_drawn.emit(
                grip.block, other.block.name, other.nearest_input(self.mapToScene(at))
            )

    def _drop_lead(self) -> None:
        self._clicked_port = None
        self._lead.hide()

    def mouseDoubleClickEvent(self, event: QMouseEvent | None) -> None:
        if event and event.button() == Qt.MouseButton.LeftButton:
            self._drop_lead()
            self.double_clicked.emit()

    def contextMenuEvent(self, event: QContextMenuEvent | None) -> None:
        if event and not self._grip:
            item = self._block_at(event.pos())
            key = item.block.name if item else self._wire_at(event.pos())
            if key not in self.selection and event.reason() == QContextMenuEvent.Reason.Mouse:
                self.select(*[key] if key else [])
            self.menu_wanted.emit(event.globalPos())

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if not event:
            return
        turn = event.angleDelta()
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self.zoom(1.15 ** (turn.y() / 120), event.pos())
        else:
            sideways = event.modifiers() & Qt.KeyboardModifier.ShiftModifier
            self._shift((turn.transposed() if sideways else turn) * -0.5)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event and event.key() == Qt.Key.Key_Escape:
            self._drop_lead()
            self.select()
        else:
            super().keyPressEvent(event)

    def dragEnterEvent(self, event: QDragMoveEvent | None) -> None:
        self.dragMoveEvent(event)

    def dragMoveEvent(self, event: QDragMoveEvent | None) -> None:
        if event:
            data = event.mimeData()
            event.setAccepted(bool(data and data.hasFormat(BLOCK_MIME)))

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event and (data := event.mimeData()) and data.hasFormat(BLOCK_MIME):
            event.acceptProposedAction()
            type_name = data.data(BLOCK_MIME).data().decode()
            corner = self.mapToScene(event.pos()) - QPointF(WIDTH / 2, 33)  # Ports at the pointer.
            self.type_dropped.emit(type_name, corner, self._wire_at(event.pos()))

    def drawBackground(self, painter: QPainter | None, rect: QRectF) -> None:
        assert painter
        painter.fillRect(rect, QColor(theme().screen))
        step = _DOT_SPACING * math.ceil(0.75 / self.transform().m11())
        across = range(int(rect.left() // step * step), int(rect.right()) + 1, step)
        down = range(int(rect.top() // step * step), int(rect.bottom()) + 1, step)
        painter.setPen(QPen(QColor(theme().line), 1.2))
        painter.drawPoints(QPolygonF([QPointF(x, y) for x in across for y in down]))
        if not self.blocks:
            painter.setPen(QColor(theme().dim))
            painter.drawText(self._shown(), Qt.AlignmentFlag.AlignCenter, _EMPTY)


def _dragged(grip: _Grip, event: QMouseEvent) -> bool:
    return (event.pos() - grip.pressed).manhattanLength() > _DRAG_PIXELS


def _state(graph: Graph, name: str, running: bool, failed: bool) -> str:
    ports = graph.blocks[name].inputs.items()
    states = {
        "disabled": name in graph.disabled,
        "failed": failed,
        "unwired": any(not kind.optional and not graph.feeder(name, port) for port, kind in ports),
        "left out": not running,
        "bypassed": name in graph.bypassed,
    }
    return next((state for state, holds in states.items() if holds), "")


def _whole(coordinate: float) -> int:
    return round(min(max(coordinate, -FARTHEST), FARTHEST))
