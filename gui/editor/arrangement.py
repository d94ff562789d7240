"""Where the blocks stand in the drawing."""

from itertools import count

from PyQt5.QtCore import QPointF, QRectF, QSize

from flowblocks.core.graph import Graph

from ..document.placement import Position, placement, wrapped
from .items import GAP, HEIGHT, WIDTH

_PITCH_X, _PITCH_Y = WIDTH + GAP.x(), HEIGHT + GAP.y()
_LEGIBLE_SCALE = 0.85


def arranged(graph: Graph, put: dict[str, Position], room: QSize) -> dict[str, QPointF]:
    """Blocks stay where they were put. The others fall into a grid, clear of those."""
    places = {name: QPointF(*at) for name, at in put.items() if name in graph.blocks}
    for name, (column, row) in _fitted(placement(graph), room).items():
        if name not in places:
            below = (QPointF(column * _PITCH_X, n * _PITCH_Y) for n in count(row))
            places[name] = next(at for at in below if _is_clear(at, places))
    return places


def _is_clear(at: QPointF, places: dict[str, QPointF]) -> bool:
    near = QRectF(at.x() - WIDTH, at.y() - HEIGHT, 2 * WIDTH, 2 * HEIGHT)
    return not any(map(near.contains, places.values()))


def _fitted(grid: dict[str, Position], room: QSize) -> dict[str, Position]:
    """In as many columns as stay legible, or else in as many as come out largest."""

    def scale(places: dict[str, Position]) -> float:
        columns, rows = (max(numbers) + 1 for numbers in zip(*places.values(), strict=True))
        fit = min(room.width() / columns / _PITCH_X, room.height() / rows / _PITCH_Y)
        return min(fit, _LEGIBLE_SCALE)

    widest = max((column + 1 for column, _ in grid.values()), default=0)
    return max((wrapped(grid, n) for n in range(widest, 0, -1)), key=scale, default=grid)
