"""The flowgraph as blocks and wires."""

from typing import NamedTuple

from PyQt5.QtCore import QMarginsF, QPoint, QPointF, QRectF, QSizeF, Qt, pyqtSignal
from PyQt5.QtGui import (
    QColor,
    QDragMoveEvent,
    QDropEvent,
    QKeyEvent,
    QMouseEvent,
    QPainter,
    QPen,
    QResizeEvent,
    QTransform,
)
from PyQt5.QtWidgets import QFrame, QGraphicsPathItem, QGraphicsScene, QGraphicsView

from flowblocks.core.errors import FlowError
from flowblocks.core.graph import Wire
from flowblocks.flow.flowfile import FARTHEST

from ..document import edits
from ..document.document import Document
from ..theme import theme
from .arrangement import arranged
from .items import HEIGHT, PORT_REACH, WIDTH, BlockItem, WireItem, curve
from .palette import BLOCK_MIME

_SMALLEST_SCALE, _LARGEST_SCALE = 0.6, 1.25
_DRAG_PIXELS = 6


class _Grip(NamedTuple):
    """What a drag began on: a block's body, one of its inputs, or its output."""

    item: BlockItem
    port: str
    wiring: bool
    pressed: QPoint
    origin: QPointF
    """Where the block stood."""


class Canvas(QGraphicsView):
    """A drag moves a block, or from a port draws a wire. Delete removes what is selected."""

    block_picked = pyqtSignal(str)
    wire_picked = pyqtSignal(str)
    """The block that the wire leaves."""
    wire_drawn = pyqtSignal(str, str, str)
    """The block that it leaves, the one that it reaches, and the input of that."""
    type_dropped = pyqtSignal(str, QPointF)
    refused = pyqtSignal(str)

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self._scene = QGraphicsScene(self)
        self.setScene(self._scene)
        self.setRenderHint(QPainter.Antialiasing)
        self.setFrameShape(QFrame.NoFrame)
        self.setAcceptDrops(True)
        self.setMinimumSize(160, 70)
        self.blocks: dict[str, BlockItem] = {}
        self.wires: dict[Wire, WireItem] = {}
        self._drawn: object = None
        self._grip: _Grip | None = None
        self._still_at = -1
        """The revision that a drag made, which must not shift the drawing under the pointer."""
        self._lead = QGraphicsPathItem()

    def poll(self, watched: set[str], failed: str) -> None:
        """Follow the document, and mark the blocks that are shown and the one that failed."""
        state = self._document.revision, watched, failed, theme(), self.size()
        if state == self._drawn or self._grip:
            return
        self._drawn, graph = state, self._document.graph
        selected = {key for key, item in self._items().items() if item.isSelected()}
        self._scene.clear()
        self.setBackgroundBrush(QColor(theme().screen))
        self.setEnabled(self._document.error is None)
        self.blocks = {name: BlockItem(block) for name, block in graph.blocks.items()}
        for name, position in arranged(graph, graph.positions, self.maximumViewportSize()).items():
            item = self.blocks[name]
            item.setPos(position)
            ports = item.block.inputs.items()
            idle = any(not kind.optional and not graph.feeder(name, port) for port, kind in ports)
            item.state = "failed" if name == failed else "idle" if idle else ""
        self.wires = {
            w: WireItem(w, self.blocks[w.source], self.blocks[w.target]) for w in graph.wires
        }
        for wire, line in self.wires.items():
            line.watched = wire.source in watched
        for key, each in self._items().items():
            self._scene.addItem(each)
            each.setSelected(key in selected)
            each.setOpacity(0.4 if self._document.error else 1)
        if self._still_at != self._document.revision:
            self._fit()

    def _items(self) -> dict[str | Wire, BlockItem | WireItem]:
        return dict([*self.blocks.items(), *self.wires.items()])

    def _fit(self) -> None:
        drawing = self._scene.itemsBoundingRect().marginsAdded(QMarginsF(2, 2, 2, 2))
        room = self.maximumViewportSize()
        fit = min((room.width() - 4) / drawing.width(), (room.height() - 4) / drawing.height())
        scale = min(max(fit, _SMALLEST_SCALE), _LARGEST_SCALE)
        self._scene.setSceneRect(drawing)
        self.setTransform(QTransform.fromScale(scale, scale))

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        self._still_at = -1

    def put(self, name: str, at: QPointF, gesture: object = None) -> None:
        """Keep a block at a place, and all the others where they are."""
        places = {other: item.pos() for other, item in self.blocks.items()} | {name: at}
        self._document.place(
            {
                other: (_whole(point.x()), _whole(point.y()))
                for other, point in places.items()
                if other in self._document.graph.blocks
            },
            gesture,
        )
        shown = self.mapToScene(self.rect()).boundingRect()
        if shown.contains(QRectF(at, QSizeF(WIDTH, HEIGHT))):
            self._still_at = self._document.revision

    def select(self, name: str) -> None:
        """Select one block, once it is drawn."""
        self._scene.clearSelection()
        if name in self.blocks:
            self.blocks[name].setSelected(True)
            self.ensureVisible(self.blocks[name], 4, 4)

    def delete_selected(self) -> None:
        """Remove the selected blocks and wires from the flow."""
        graph = self._document.graph
        blocks = [n for n, item in self.blocks.items() if item.isSelected() and n in graph.blocks]
        wires = [wire for wire, item in self.wires.items() if item.isSelected()]
        try:
            self._document.edit(edits.remove(graph, blocks, wires))
        except FlowError as error:
            self.refused.emit(str(error))

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event and event.key() in (Qt.Key.Key_Delete, Qt.Key.Key_Backspace):
            self.delete_selected()
        else:
            super().keyPressEvent(event)

    def _block_at(self, at: QPoint, other_than: BlockItem | None = None) -> BlockItem | None:
        found = (item for item in self.items(at) if isinstance(item, BlockItem))
        return next((item for item in found if item is not other_than), None)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        super().mousePressEvent(event)
        if not event or event.button() != Qt.MouseButton.LeftButton or self._grip:
            return
        if item := self._block_at(event.pos()):
            at = self.mapToScene(event.pos())
            port = item.nearest_input(at) if at.x() - item.x() < PORT_REACH else ""
            on_output = at.x() - item.x() > WIDTH - 1.5 * PORT_REACH and item.block.output
            self._grip = _Grip(item, port, bool(port or on_output), event.pos(), item.pos())
            self._lead = QGraphicsPathItem()
            self._lead.setPen(QPen(QColor(theme().text), 1.5, Qt.PenStyle.DashLine))
            self._scene.addItem(self._lead)
            self.block_picked.emit(item.block.name)
        elif isinstance(line := self.itemAt(event.pos()), WireItem):
            self.wire_picked.emit(line.wire.source)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        super().mouseMoveEvent(event)
        if not event or not self._grip:
            return
        (item, port, wiring, pressed, origin), at = self._grip, self.mapToScene(event.pos())
        if (event.pos() - pressed).manhattanLength() <= _DRAG_PIXELS and item.pos() == origin:
            return
        if port:
            self._lead.setPath(curve(at, item.pos() + item.inputs[port]))
        elif wiring:
            self._lead.setPath(curve(item.pos() + item.output, at))
        else:
            item.setPos(origin + at - self.mapToScene(pressed))
            for line in self.wires.values():
                line.route()

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        """A block that is let go on another goes back to its place, and is wired to that one."""
        super().mouseReleaseEvent(event)
        if not event or not self._grip:
            return
        (item, port, _, pressed, origin), self._grip = self._grip, None
        self._scene.removeItem(self._lead)
        dragged = (event.pos() - pressed).manhattanLength() > _DRAG_PIXELS
        if dragged and (other := self._block_at(event.pos(), other_than=item)):
            source, target = (other, item) if port else (item, other)
            port = port or target.nearest_input(self.mapToScene(event.pos()))
            self._drawn = None
            self.wire_drawn.emit(source.block.name, target.block.name, port)
        elif item.pos() != origin:
            self._drawn = None
            self.put(item.block.name, item.pos())

    def dragEnterEvent(self, event: QDragMoveEvent | None) -> None:
        self.dragMoveEvent(event)

    def dragMoveEvent(self, event: QDragMoveEvent | None) -> None:
        if event:
            data = event.mimeData()
            event.setAccepted(bool(data and data.hasFormat(BLOCK_MIME)))

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event and (data := event.mimeData()) and data.hasFormat(BLOCK_MIME):
            event.acceptProposedAction()
            corner = self.mapToScene(event.pos()) - QPointF(WIDTH, HEIGHT) / 2
            self.type_dropped.emit(data.data(BLOCK_MIME).data().decode(), corner)


def _whole(coordinate: float) -> int:
    return round(min(max(coordinate, -FARTHEST), FARTHEST))
