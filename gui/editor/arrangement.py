"""Where the blocks stand in the drawing."""

from collections.abc import Iterable, Mapping
from itertools import count

from PyQt5.QtCore import QMarginsF, QPointF, QRectF, QSize, QSizeF

from flowblocks.core.graph import Graph

from ..document.edits import Position
from ..document.placement import placement, wrapped
from .items import GAP, ROW_PITCH, WIDTH

MARGIN = QPointF(70, 36)
"""About the drawing, with room for a wire that comes round from the row above."""
_PITCH_X, _PITCH_Y = WIDTH + GAP.x(), ROW_PITCH
_LEGIBLE_SCALE = 0.95
_SPREAD = _PITCH_X / 140, _PITCH_Y / 48
"""From the tightest grid that stored flows have."""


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
