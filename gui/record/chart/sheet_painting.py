"""Paints a sheet: the lanes one above the other, the status bars, the marks and the ruler."""

from collections.abc import Sequence

import numpy as np
from PyQt5.QtCore import QLineF, QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QPainter, QPolygonF

from flowblocks.core.events import Event
from flowblocks.core.provenance import StatusChannel

from ...arithmetic import runs
from ...theme import Theme, tinted
from ..selection import CURSORS
from .canvas import Canvas
from .lane_painting import paint_key, paint_lane
from .lanes import Sheet

_WEIGHTS = {"Waveform": 1.3, "RMS": 1.0, "Angle": 1.0, "Frequency": 0.9}
_STATUS_ROWS_IN_SIGHT = 4


def lane_heights(
    sheet: Sheet, room: float, line_height: float, least_lines: float = 3.4
) -> list[float]:
    """The lanes fill the room, but for the first status bars. The rest lies beyond it.

    A lane of weight 1 is at least `least_lines` lines of text high.
    """
    weights = [_WEIGHTS[lane.quantity] for lane in sheet.lanes]
    room -= bars_height(min(len(sheet.statuses), _STATUS_ROWS_IN_SIGHT), line_height)
    unit = max(least_lines * line_height, room / (sum(weights) or 1))
    return [float(int(unit * weight)) for weight in weights]


def bars_height(count: int, line_height: float) -> float:
    return count * (line_height + 1)


def paint_sheet(canvas: Canvas, sheet: Sheet, heights: Sequence[float], seen: QRectF) -> None:
    """Those of its rows that reach into `seen`, from a top of 0."""
    colours, top = canvas.colours, 0.0
    bottom = sum(heights) + bars_height(len(sheet.statuses), canvas.line_height)
    for time, _ in canvas.ticks:
        canvas.upright(time, 0, bottom, canvas.pen(tinted(colours.line, 0.55)))
    _paint_gaps(canvas, sheet, sum(heights))
    for lane, height in zip(sheet.lanes, heights, strict=True):
        if top < seen.bottom() and top + height > seen.top():
            paint_lane(canvas, lane, top, height)
        top += height
        canvas.painter.setPen(canvas.pen(colours.line))
        canvas.painter.drawLine(QLineF(0, top - 1, canvas.width, top - 1))
    names_left = _names_go_left(canvas, sheet.statuses)
    for status in sheet.statuses:
        if seen.top() - canvas.line_height < top < seen.bottom():
            _paint_status(canvas, status, top, names_left)
        top += bars_height(1, canvas.line_height)
    for event in sheet.events:
        if event.kind == "trigger":
            canvas.upright(event.time, 0, bottom, canvas.pen(colours.error, Qt.PenStyle.DashLine))


def paint_keys(canvas: Canvas, sheet: Sheet, heights: Sequence[float], top: float) -> None:
    """After the cursors, whose lines would strike the words out."""
    for lane, height in zip(sheet.lanes, heights, strict=True):
        paint_key(canvas, lane, top)
        top += height


def _covered(canvas: Canvas, stretches: np.ndarray) -> list[tuple[float, float]]:
    """Left and width of what (stretches, 2) of time cover. The shortest still takes a column."""
    span, count = canvas.span, canvas.columns
    inside = stretches[(stretches[:, 1] > span.start) & (stretches[:, 0] < span.end)]
    columns = (inside - span.start) / span.seconds * count
    firsts = np.clip(np.floor(columns[:, 0]), 0, count - 1).astype(int)
    ends = np.clip(np.ceil(columns[:, 1]), firsts + 1, count).astype(int)
    depth = np.cumsum(np.bincount(firsts, None, count + 1) - np.bincount(ends, None, count + 1))
    size = (canvas.right - canvas.left) / count
    return [(canvas.left + r.start * size, (r.stop - r.start) * size) for r in runs(depth > 0)]


def _paint_gaps(canvas: Canvas, sheet: Sheet, height: float) -> None:
    for left, width in _covered(canvas, sheet.gaps):
        canvas.painter.fillRect(QRectF(left, 0, width, height), tinted(canvas.colours.dim, 0.2))
        if width > canvas.metrics.horizontalAdvance("no samples") + 8:
            top = 2.2 * canvas.line_height
            canvas.write("no samples", left + width / 2, top, canvas.colours.dim, 0.5)


def _names_go_left(canvas: Canvas, statuses: Sequence[StatusChannel]) -> bool:
    """Whether the names would hide fewer changes there than on the right."""
    left = right = 0
    for status in statuses:
        x, width = canvas.x(status.changes), canvas.metrics.horizontalAdvance(status.name)
        left += int(np.count_nonzero((canvas.left <= x) & (x <= canvas.left + width)))
        right += int(np.count_nonzero((canvas.right - width <= x) & (x <= canvas.right)))
    return left < right


def _paint_status(canvas: Canvas, status: StatusChannel, top: float, name_left: bool) -> None:
    """A bar while it is on, and a line while it is off."""
    painter, colours, height = canvas.painter, canvas.colours, canvas.line_height
    edges = np.concatenate([[-np.inf] * status.initial, status.changes])
    on = np.append(edges, [np.inf] * (len(edges) % 2)).reshape(-1, 2)
    painter.setPen(canvas.pen(colours.line))
    painter.drawLine(QLineF(canvas.left, top + height, canvas.right, top + height))
    for left, width in _covered(canvas, on):
        painter.fillRect(QRectF(left, top + 2, width, height - 2), tinted(colours.accent, 0.6))
    name = canvas.elided(status.name, (canvas.right - canvas.left) / 2)
    x, align = (canvas.left + 3, 0) if name_left else (canvas.right - 3, 1)
    canvas.write(name, x, top + 1, colours.text, align)


def paint_cursor_states(
    canvas: Canvas, statuses: Sequence[StatusChannel], top: float, time: float
) -> None:
    """Whether each status channel is on at a time, in the margin beside its bar."""
    for row, status in enumerate(statuses):
        on, colours = status.at(np.array([time]))[0], canvas.colours
        y = top + 1 + bars_height(row, canvas.line_height)
        canvas.write(
            "on" if on else "off", canvas.left - 5, y, colours.text if on else colours.dim, 1
        )


def cursor_colour(colours: Theme, cursor: int) -> str:
    """Neither is a phase's."""
    return colours.trace(3) if cursor else colours.text


def paint_cursors(canvas: Canvas, times: Sequence[float], active: int, bottom: float) -> None:
    """The active one is solid."""
    for cursor, time in enumerate(times):
        style = Qt.PenStyle.SolidLine if cursor == active else Qt.PenStyle.DashLine
        canvas.upright(time, 0, bottom, canvas.pen(cursor_colour(canvas.colours, cursor), style))


def paint_marks(canvas: Canvas, events: Sequence[Event], times: Sequence[float]) -> None:
    """One line high: a mark for each event, and the letters of the trigger and the cursors."""
    painter, colours, bottom = canvas.painter, canvas.colours, canvas.line_height + 1.0
    marks = {
        (event_colour(colours, event), round(canvas.x(event.time)))
        for event in events
        if event.kind != "trigger" and canvas.holds(event.time)
    }
    painter.save()
    painter.setRenderHint(QPainter.Antialiasing)
    painter.setPen(Qt.PenStyle.NoPen)
    for colour, x in sorted(marks, key=lambda mark: mark[0] == colours.warning):
        painter.setBrush(QColor(colour))
        corners = (x, bottom), (x - 4, bottom - 8), (x + 4, bottom - 8)
        painter.drawPolygon(QPolygonF([QPointF(*corner) for corner in corners]))
    painter.restore()
    flags = [("T", event.time, colours.error) for event in events if event.kind == "trigger"]
    flags += [(CURSORS[n], time, cursor_colour(colours, n)) for n, time in enumerate(times)]
    shown = sorted((canvas.x(t), letter, colour) for letter, t, colour in flags if canvas.holds(t))
    width = canvas.metrics.horizontalAdvance("A") + 5
    for middle, (_, letter, colour) in zip(
        _apart([x for x, *_ in shown], width), shown, strict=True
    ):
        painter.fillRect(QRectF(middle - width / 2, 1, width, bottom - 1), QColor(colour))
        canvas.write(letter, middle, 1, colours.screen, 0.5)


def _apart(places: list[float], width: float) -> list[float]:
    """Rising places, moved away from the middle one until none is within `width` of the next."""
    places, middle = places.copy(), len(places) // 2
    for n in range(middle + 1, len(places)):
        places[n] = max(places[n], places[n - 1] + width)
    for n in reversed(range(middle)):
        places[n] = min(places[n], places[n + 1] - width)
    return places


def event_colour(colours: Theme, event: Event) -> str:
    kinds = {"trigger": colours.error, "status": colours.accent, "gap": colours.dim}
    return kinds.get(event.kind, colours.warning)


def paint_times(canvas: Canvas, top: float) -> None:
    """One line high: the numbers of the time axis."""
    for time, text in canvas.ticks:
        half = canvas.metrics.horizontalAdvance(text) / 2
        if canvas.x(time) + half <= canvas.width:
            canvas.write(text, canvas.x(time), top, canvas.colours.dim, 0.5)
