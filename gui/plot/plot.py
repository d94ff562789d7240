"""The one plot: a picture on the screen, with a cursor, that looks stale when it is.

pyqtgraph gives it zooming, panning, images and paths. Curves and scales are painted straight onto
the widget: as pyqtgraph's items, a lane that pans took five times as long.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QEvent, QLineF, QPointF, QRectF, Qt
from PyQt5.QtGui import (
    QColor,
    QImage,
    QMouseEvent,
    QPainter,
    QPaintEvent,
    QPen,
    QPolygonF,
    qPremultiply,
)
from PyQt5.QtWidgets import QGraphicsView

from flowblocks.dsp.arrays import Floats

from ..theme import Theme, theme, tinted
from .picture import Cell, Marker, Picture, Range, Ticks, Trace, band_columns, steady_range, ticks

CENTRED = int(Qt.AlignmentFlag.AlignCenter)
Values = TypeVar("Values", float, Floats)

_DOTTED_SPACING = 14
"""Samples that lie further apart than this many pixels are marked."""
_SOLID_HEIGHT, _SOLID_SHARE = 10, 0.05
"""Where this share of the columns is so tall, they are filled, for no line could be followed."""
_SOLID_OPACITY, _BAND_OPACITY = 0.7, 0.26
_RIGHT_MARGIN = 14


def draw_absence(painter: QPainter, area: QRectF, text: str) -> None:
    """Say why a view is empty."""
    painter.setPen(QColor(theme().dim))
    painter.drawText(area.adjusted(12, 0, -12, 0), CENTRED | Qt.TextFlag.TextWordWrap, text)


def draw_flag(painter: QPainter, area: QRectF, text: str) -> None:
    """Dim a view, and say in its corner why it is not to be trusted."""
    painter.fillRect(area, tinted(theme().screen, 0.35))
    metrics = painter.fontMetrics()
    badge = QRectF(0, 0, metrics.horizontalAdvance(text) + 10, metrics.height() + 2)
    badge.moveTopRight(area.topRight() + QPointF(-2, 2))
    painter.fillRect(badge, QColor(theme().warning))
    painter.setPen(QColor(theme().screen))
    painter.drawText(badge, CENTRED, text)


class Plot(pg.GraphicsView):  # type: ignore[misc]
    """Drag and wheel zoom, a click pins the cursor, and a double click undoes both."""

    def __init__(self, margins: tuple[int, int] | None = None) -> None:
        """Plots that stand one above the other share their left and right `margins`."""
        super().__init__()
        self.picture = Picture()
        """With the ranges that are on the screen."""
        self.area = QRectF()
        """Where the data are."""
        self.pinned: float | None = None
        self.zoomed = False
        self.paints = 0
        self.box = pg.ViewBox(enableMenu=False)
        self.box.disableAutoRange()
        self.box.sigRangeChangedManually.connect(self._zoom_by_hand)
        self.sceneObj.addItem(self.box)
        self._image: pg.ImageItem | None = None
        self._margins, self._left = margins, 0
        self._hovered: float | None = None
        self._pressed = QPointF()
        self._theme: Theme | None = None
        self.setViewportUpdateMode(QGraphicsView.NoViewportUpdate)  # Or each frame paints twice.
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)  # The view has the menu.
        self.setAcceptDrops(False)
        if margins:  # Whatever holds them pans them together.
            self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
            self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        else:
            self.setMinimumSize(110, 80)

    def display(self, picture: Picture) -> None:
        """Show a picture, over its ranges unless the user has zoomed."""
        before = self.picture
        if not picture.absent and (picture.log_x, picture.log_y) != (before.log_x, before.log_y):
            self.zoomed = False
        if self._theme is not theme():
            self._theme = theme()
            self.setBackground(theme().screen)
        self._show_shades(picture)
        self.picture = picture
        if self.zoomed:
            picture.x_range, picture.y_range = before.x_range, before.y_range
        else:
            present = before.y_range if before.y_range and not before.log_y else (0.0, 0.0)
            picture.x_range = _with_room(picture.x_range, picture.log_x)
            y_range = picture.y_range or steady_range(picture, present)
            picture.y_range = _with_room(y_range, picture.log_y)
            shown = picture.x_range, picture.y_range, picture.log_x, picture.log_y
            moved = shown != (before.x_range, before.y_range, before.log_x, before.log_y)
            if moved and not self._margins:
                x, y = _placed_ranges(picture)
                self.box.setRange(xRange=x, yRange=y, padding=0)
        self.viewport().update()

    def reset(self) -> None:
        """Undo zoom and cursor."""
        self.zoomed, self.pinned = False, None
        self.viewport().update()

    def pixel(self, x: float, y: float = 1.0) -> QPointF:
        """Where a point of the data is in the widget."""
        return Projection(self.picture, self.area).point(x, y)

    def printed(self) -> tuple[Picture, list[Cell]]:
        """The picture for paper, with the line of a pinned cursor, and the values at that."""
        if self.pinned is None or self.picture.absent:
            return self.picture, []
        markers = [*self.picture.markers, Marker(self.pinned, None, "", theme().text)]
        return replace(self.picture, markers=markers), self.picture.values_at(self.pinned)

    def _show_shades(self, picture: Picture) -> None:
        shades, before = picture.shades, self.picture.shades
        if shades and not self._image:
            self._image = pg.ImageItem(axisOrder="row-major")
            self.box.addItem(self._image, ignoreBounds=True)
        if self._image:
            self._image.setVisible(shades is not None)
        if self._image and shades:
            if not before or shades.values is not before.values:
                self._image.setImage(shades.values, lut=shades.colours, autoLevels=False)
            (left, right), (bottom, top) = shades.x, shades.y
            self._image.setRect(QRectF(left, bottom, right - left, top - bottom))

    def _zoom_by_hand(self) -> None:
        self.zoomed, picture = True, self.picture
        picture.x_range, picture.y_range = (
            (_unplaced(low, log), _unplaced(high, log))
            for (low, high), log in zip(
                self.box.viewRange(), (picture.log_x, picture.log_y), strict=True
            )
        )
        self.viewport().update()

    def _x_at(self, event: QMouseEvent) -> float | None:
        if not self.area.contains(event.localPos()):
            return None
        return _unplaced(self.box.mapSceneToView(event.localPos()).x(), self.picture.log_x)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._pressed = event.localPos()
        super().mousePressEvent(event)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        moved = (event.localPos() - self._pressed).manhattanLength()
        if event.button() == Qt.MouseButton.LeftButton and moved < 4:
            self.pinned = self._x_at(event)
            self.viewport().update()
        super().mouseReleaseEvent(event)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self._pressed = QPointF(-10, -10)
        self.reset()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self._hovered = self._x_at(event)
        self.viewport().update()
        super().mouseMoveEvent(event)

    def leaveEvent(self, event: QEvent) -> None:
        self._hovered = None
        self.viewport().update()
        super().leaveEvent(event)

    def _lay_out(self) -> tuple[Ticks, Ticks, Ticks]:
        """Leave room for the numbers, and give those of the bottom, the left and the right."""
        picture, metrics = self.picture, self.fontMetrics()
        line, width = metrics.height(), metrics.horizontalAdvance
        stacked = self._margins is not None
        top = (line + (2 if stacked else 9)) * bool(picture.y_label or picture.legend)
        numbered = picture.x_ticks is None or any(text for _, text in picture.x_ticks)
        height = self.height() - top - (line + 3 if numbered else 5 * bool(top))
        left_ticks, right_ticks = picture.y_ticks, []
        if left_ticks is None:
            most = min(10, max(3, height / (line + (1 if stacked else 6))))
            left_ticks = ticks(*picture.y_range or (0, 1), most, picture.log_y, picture.degrees)
        if second := picture.second_scale:
            right_ticks = [(y, f"{y / second.gain:z.6g}") for y, _ in left_ticks]
        # A number that lost its sign would mislead, and a margin that trembled would too.
        needed = max(map(width, ["-000", *(text for _, text in left_ticks)])) + 10
        self._left = self._left if needed <= self._left <= needed + 20 else needed
        right = max([_RIGHT_MARGIN, *(width(text) + 10 for _, text in right_ticks)])
        left, right = self._margins or (self._left, right)
        area = QRectF(left, top, max(1, self.width() - left - right), max(1, height))
        if area != self.area:
            self.area = area
            self.box.setGeometry(area)
        if picture.x_ticks is not None:
            return picture.x_ticks, left_ticks, right_ticks
        most = max(3.5, area.width() / (4 * line))
        bottom_ticks = ticks(*picture.x_range, most, picture.log_x)
        if (widest := max((width(text) for _, text in bottom_ticks), default=0)) > 3 * line:
            most = max(2, area.width() / (widest + line))  # Such as 3600.085.
        return ticks(*picture.x_range, most, picture.log_x), left_ticks, right_ticks

    def paintEvent(self, event: QPaintEvent) -> None:
        scales = self._lay_out()
        if self.picture.shades:
            super().paintEvent(event)
        self.paints += 1
        with QPainter(self.viewport()) as painter:
            if not self.picture.shades:
                painter.fillRect(self.rect(), QColor(theme().screen))
            if self.picture.absent:
                draw_absence(painter, QRectF(self.rect()), self.picture.absent)
                return
            frame = Projection(self.picture, self.area)
            Lettering(painter, frame).draw_scales(*scales)
            Strokes(painter, frame, self.devicePixelRatioF()).draw()
            cursor = self._hovered if self.pinned is None else self.pinned
            if self._margins:
                painter.setPen(QColor(theme().line))
                painter.drawLine(0, 0, self.width(), 0)
            Lettering(painter, frame).draw(cursor, self._margins[0] if self._margins else 6)


def _with_room(wanted: Range, log: bool) -> Range:
    low, high = map(float, wanted)
    low = max(low, 1e-20) if log else low
    return (low, high) if low < high else (low, low + (abs(low) or 1))


def _placed(values: Values, log: bool) -> Values:
    return np.log10(np.maximum(values, 1e-20)) if log else values


def _unplaced(place: float, log: bool) -> float:
    return 10.0 ** min(max(place, -300), 300) if log else place


def _placed_ranges(picture: Picture) -> list[Range]:
    pairs = (picture.x_range, picture.log_x), (picture.y_range or (0, 1), picture.log_y)
    return [(_placed(low, log), _placed(high, log)) for (low, high), log in pairs]


class Projection:
    """Turns a picture's numbers into the pixels of an area."""

    def __init__(self, picture: Picture, area: QRectF) -> None:
        self.picture, self.area = picture, area
        (left, right), (bottom, top) = _placed_ranges(picture)
        self._across = left, area.width() / (right - left or 1), area.left()
        self._down = top, area.height() / (top - bottom or 1), area.top()

    def x(self, values: Values) -> Values:
        first, scale, edge = self._across
        return edge + (_placed(values, self.picture.log_x) - first) * scale

    def y(self, values: Values) -> Values:
        first, scale, edge = self._down
        return edge + (first - _placed(values, self.picture.log_y)) * scale

    def point(self, x: float, y: float) -> QPointF:
        return QPointF(self.x(x), self.y(y))


class Strokes:
    """Paints a picture's bands, bars and curves."""

    def __init__(self, painter: QPainter, frame: Projection, pixel_ratio: float) -> None:
        self._painter, self._frame, self._ratio = painter, frame, pixel_ratio
        self._columns = max(50, int(frame.area.width() * pixel_ratio))

    def draw(self) -> None:
        painter, frame, picture = self._painter, self._frame, self._frame.picture
        area = frame.area
        painter.save()
        painter.setClipRect(area)
        for start, end, colour, opacity, (low, high) in picture.bands:
            left, top = frame.x(start), area.bottom() - high * area.height()
            size = max(1.5, frame.x(end) - left), max(2, (high - low) * area.height())
            painter.fillRect(
                QRectF(left, min(top, area.bottom() - 2), *size), tinted(colour, opacity)
            )
        for x, height, colour in picture.bars:
            corners = frame.point(x - 0.35, height), frame.point(x + 0.35, 0)
            painter.fillRect(QRectF(*corners), QColor(colour))
        for trace in picture.traces:
            if trace.spread and len(trace.x):
                bottom, top_edge = frame.y(trace.spread[0]), frame.y(trace.spread[1])
                if (bottom - top_edge > 0.5).any():
                    self._fill(
                        frame.x(trace.x), top_edge, bottom, tinted(trace.colour, _BAND_OPACITY)
                    )
        for trace in picture.traces:
            if len((trace := picture.drawn(trace, self._columns)).x):
                self._draw_trace(trace)
        painter.restore()

    def _draw_trace(self, trace: Trace) -> None:
        painter, frame = self._painter, self._frame
        x, y = frame.x(trace.x), frame.y(trace.y)
        if trace.high is not None:
            top = frame.y(trace.high)
            if np.count_nonzero(y - top > _SOLID_HEIGHT) > _SOLID_SHARE * len(x):
                # Each column reaches to the one before it, as a line between their samples would.
                joined = np.fmin(top[1:], y[:-1]) - 0.4, np.fmax(y[1:], top[:-1]) + 0.4
                top[1:], y[1:] = np.where(np.isnan(y[1:]), np.nan, joined)
                self._fill(x, top, y, tinted(trace.colour, _SOLID_OPACITY * trace.opacity))
                return
            ends = np.column_stack([top, y])
            rising = np.append(top[1:] < top[:-1], False)
            ends[rising] = ends[rising, ::-1]  # Leave each column on the side of the next.
            x, y = np.repeat(x, 2), ends.ravel()
        y = np.clip(y, -1e5, 1e5)  # Qt's rasteriser gives up on longer lines.
        known, colour = ~np.isnan(y), tinted(trace.colour, trace.opacity)
        painter.setRenderHint(QPainter.Antialiasing)
        pen = QPen(colour, 0)
        if trace.dashed:
            pen.setDashPattern([5, 4])
        painter.setPen(pen)
        whole = known.all()
        painter.drawPath(path := pg.arrayToQPath(x, y, "all" if whole else "finite", not whole))
        if self._ratio > 1:  # Two hairlines are far quicker than a wider pen.
            painter.drawPath(path.translated(0.5, 0.5))
        if frame.picture.time_axis and len(x) > 2 and x[1] - x[0] > _DOTTED_SPACING:
            dotted, size = known, 3.5
        elif whole:
            return
        else:  # A lone point draws no line.
            dotted = known & ~np.append(known[1:], False) & ~np.append(False, known[:-1])
            size = 1.5
        if dotted.any():
            painter.setPen(QPen(colour, size, cap=Qt.PenCapStyle.RoundCap))
            painter.drawPoints(QPolygonF(list(map(QPointF, x[dotted], y[dotted]))))

    def _fill(self, x: Floats, top: Floats, bottom: Floats, colour: QColor) -> None:
        """As an image, which is several times as quick as a line a column or a jagged polygon."""
        area, ratio = self._frame.area, self._ratio
        edges = area.left() + np.arange(self._columns + 1) / ratio
        ends = np.clip(band_columns(x, top, bottom, edges), area.top(), area.bottom()) * ratio
        if not (known := ~np.isnan(ends[0] + ends[1])).any():
            return
        firsts, lasts = np.where(known, ends, -1).astype(np.int16)
        rows = np.arange(firsts[known].min(), lasts.max() + 1, dtype=np.int16)[:, None]
        pixels = ((rows >= firsts) & (rows <= lasts)) * np.uint32(qPremultiply(colour.rgba()))
        image = pg.functions.ndarray_to_qimage(pixels, QImage.Format_ARGB32_Premultiplied)
        image.setDevicePixelRatio(ratio)
        self._painter.drawImage(QPointF(area.left(), rows[0, 0] / ratio), image)


class Lettering:
    """Paints a picture's scales, words and marks."""

    def __init__(self, painter: QPainter, frame: Projection) -> None:
        self._painter, self._frame, self._area = painter, frame, frame.area
        self._metrics = painter.fontMetrics()
        self._taken: list[QRectF] = []

    def draw_scales(self, bottom: Ticks, left: Ticks, right: Ticks) -> None:
        """The grid and its numbers."""
        painter, frame, area, metrics = self._painter, self._frame, self._area, self._metrics
        width, whole = metrics.horizontalAdvance, painter.window()
        across = [(int(frame.x(x)), text) for x, text in bottom]
        down = [(int(frame.y(y)), text) for y, text in left]
        lines = [QLineF(x, area.top(), x, area.bottom()) for x, _ in across]
        if not frame.picture.row_names:
            lines += [QLineF(area.left(), y, area.right(), y) for y, _ in down]
        if lines and not frame.picture.shades:
            painter.setPen(QPen(tinted(theme().line, 0.6), 0))
            painter.drawLines(*lines)
        painter.setPen(QColor(theme().dim))
        for x, text in across:
            if text and x + (half := width(text) // 2) <= whole.width():
                painter.drawText(x - half, int(area.bottom()) + metrics.ascent() + 2, text)
        lift, lowest = (metrics.ascent() - metrics.descent()) // 2, whole.height() - 1
        for y, text in down:
            painter.drawText(
                max(0, int(area.left()) - 5 - width(text)), min(y + lift, lowest), text
            )
        if second := frame.picture.second_scale:
            painter.setPen(QColor(second.colour))
            painter.drawText(
                whole.width() - 6 - width(second.unit), metrics.ascent() + 2, second.unit
            )
            for place, text in right:
                painter.drawText(int(area.right()) + 5, int(frame.y(place)) + lift, text)

    def draw(self, cursor: float | None, indent: int) -> None:
        """All that goes over the curves."""
        painter, area, picture = self._painter, self._area, self._frame.picture
        self._heading(picture, indent)
        self._notes(picture.notes)
        painter.setClipRect(area)
        corner = self._box(picture.x_label)
        corner.moveBottomRight(area.bottomRight() - QPointF(1, 1))
        if picture.x_label and self._is_clear(corner):
            self._write(corner, picture.x_label, theme().dim)
        for row, (text, colour) in enumerate(picture.remarks, bool(picture.flag)):
            box = self._box(text)
            box.moveTopRight(area.topRight() + QPointF(-2, 4 + row * box.height()))
            self._write(box, text, colour)
        for marker in picture.markers:
            self._mark(marker, below_flag=bool(picture.flag))
        self._name_rows(picture)
        if picture.flag:
            draw_flag(painter, area, picture.flag)
        if cursor is not None:
            self._cursor(picture, cursor)

    def _box(self, text: str) -> QRectF:
        return QRectF(0, 0, self._metrics.horizontalAdvance(text) + 4, self._metrics.height())

    def _is_clear(self, box: QRectF) -> bool:
        return not any(map(box.intersects, self._taken))

    def _write(self, box: QRectF, text: str, colour: str, ground: QColor | None = None) -> None:
        self._painter.fillRect(box, ground or tinted(theme().screen, 0.8))
        self._painter.setPen(QColor(colour))
        self._painter.drawText(box, CENTRED, text)
        self._taken.append(box)

    def _heading(self, picture: Picture, left: int) -> None:
        foot = self._metrics.ascent() + 2
        right = self._area.right() if picture.second_scale else self._painter.window().width()
        for text, colour in [(picture.y_label, theme().dim), *picture.legend]:
            if left + (width := self._metrics.horizontalAdvance(text)) > right:
                self._painter.setPen(QColor(theme().dim))  # Cut short, it could be misread.
                self._painter.drawText(left, foot, "…")
                return
            if text:
                self._painter.setPen(QColor(colour))
                self._painter.drawText(left, foot, text)
                left += width + 10

    def _notes(self, notes: list[Cell]) -> None:
        """In a narrow plot they run over the axis, since a number cut short is another number."""
        area = self._area
        for row, (text, colour) in enumerate(reversed(notes)):
            box = self._box(text)
            left = max(0, min(area.left() + 2, area.right() - box.width()))
            box.moveBottomLeft(QPointF(left, area.bottom() - 1 - row * box.height()))
            self._write(box, text, colour)

    def _name_rows(self, picture: Picture) -> None:
        side = Qt.AlignmentFlag.AlignLeft if picture.names_left else Qt.AlignmentFlag.AlignRight
        row = self._area.adjusted(3, 0, -3, 0)
        row.setHeight(row.height() / max(1, len(picture.row_names)))
        self._painter.setPen(QColor(theme().text))
        for name in picture.row_names:
            text = self._metrics.elidedText(
                name, Qt.TextElideMode.ElideMiddle, int(row.width() / 2)
            )
            self._painter.drawText(row, side | Qt.AlignmentFlag.AlignVCenter, text)
            row.translate(0, row.height())

    def _line_at(self, x: float, colour: str, dashed: bool = True) -> None:
        style = Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine
        self._painter.setPen(QPen(QColor(colour), 0, style))
        self._painter.drawLine(QLineF(x, self._area.top(), x, self._area.bottom()))

    def _mark(self, marker: Marker, below_flag: bool) -> None:
        """Its label is left out where an earlier one is in the way, but a flag moves aside."""
        area, at = self._area, self._frame.point(marker.x, 1.0 if marker.y is None else marker.y)
        if not area.left() - 0.5 <= at.x() <= area.right() + 0.5:
            return
        box = self._box(marker.text)
        if marker.style == "flag":
            box.moveCenter(QPointF(at.x(), area.top() + box.height() / 2))
        elif marker.y is None:
            self._line_at(min(at.x(), area.right() - 1), marker.colour, marker.style == "dashed")
            box.moveTopLeft(QPointF(at.x() + 2, area.top() + 1 + below_flag * (box.height() + 4)))
        else:
            self._painter.setPen(Qt.PenStyle.NoPen)
            self._painter.setBrush(QColor(marker.colour))
            self._painter.drawPolygon(QPolygonF([at, at + QPointF(-4, -7), at + QPointF(4, -7)]))
            box.moveCenter(at - QPointF(0, 8 + box.height() / 2))
            if box.top() < area.top():
                box.moveTopLeft(QPointF(at.x() + 5, area.top()))
        box.moveLeft(min(max(box.left(), area.left() + 1), area.right() - box.width()))
        if marker.style == "flag":
            while not self._is_clear(box):
                box.translate(1, 0)
            self._write(box, marker.text, theme().screen, QColor(marker.colour))
        elif marker.text and self._is_clear(box):
            self._write(box, marker.text, marker.colour)

    def _cursor(self, picture: Picture, x: float) -> None:
        at, area = self._frame.x(x), self._area
        self._line_at(at, theme().text)
        for row, (text, colour) in enumerate(picture.values_at(x)):
            box = self._box(text)
            left = at + 5 if at < area.center().x() else at - 5 - box.width()
            box.moveTopLeft(QPointF(left, area.top() + 2 + row * box.height()))
            self._write(box, text, colour)
