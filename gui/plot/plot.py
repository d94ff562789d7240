"""A plot whose scales hold still, with a cursor, and that looks stale when it is."""

import math
from collections.abc import Callable

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QEvent, QLineF, QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QFontMetrics, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from PyQt5.QtWidgets import QGraphicsItem, QGraphicsView

from flowblocks.dsp.arrays import Floats

from ..arithmetic import decimals_of, round_ticks, round_up
from ..theme import Theme, theme, tinted
from ..wording import number, plus_minus
from .picture import (
    Marker,
    Picture,
    Range,
    Trace,
    band_columns,
    finite_range,
    thinned,
    usual_spread,
)

_PIXELS_A_TICK = {"bottom": 56, "left": 26}
CENTRED = int(Qt.AlignmentFlag.AlignCenter)


class Axis(pg.AxisItem):  # type: ignore[misc]
    """While `log` is set, positions are the logarithms of values."""

    def __init__(self, side: str) -> None:
        super().__init__(side)
        self.log = False
        self.setStyle(tickLength=0, hideOverlappingLabels=False)
        self.setGrid(110)
        self.setCacheMode(QGraphicsItem.CacheMode.DeviceCoordinateCache)  # Text is slow to draw.

    def boundingRect(self) -> QRectF:
        """With room for the numbers at its two ends."""
        bounds: QRectF = super().boundingRect()
        return bounds.adjusted(-14, -10, 14, 10)

    def make_room(self, metrics: QFontMetrics) -> None:
        """Be as wide as the longest number: one that lost its sign would mislead."""
        texts = [
            text
            for size in (self.height(), self.height() + 8)  # It is drawn a little longer.
            for spacing, ticks in self.tickValues(self.range[0], self.range[1], size)
            for text in self.tickStrings(ticks, 1, spacing)
        ]
        width = max(map(metrics.horizontalAdvance, ["-000", *texts])) + 10
        if not width <= (self.fixedWidth or 0) <= width + 20:
            self.setWidth(width)

    def tickValues(self, low: float, high: float, size: float) -> list[tuple[float, list[float]]]:
        if not 0 < high - low < math.inf:
            return []
        least = (high - low) / max(3.5, size / _PIXELS_A_TICK[self.orientation])
        if self.orientation == "bottom" and not self.log:  # Such as 3600.085 needs more room.
            least *= max(1, math.log10(max(abs(low), abs(high)) / least) / 4)
        if self.log and 0.05 < least < 0.35:
            decades = range(math.floor(low), math.ceil(high))
            ticks = [decade + math.log10(step) for decade in decades for step in (1, 2, 5)]
            return [(least, [tick for tick in ticks if low <= tick <= high])]
        step = math.ceil(least) if self.log and least > 0.05 else round_up(least)
        return [round_ticks(low, high, step)]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        if self.log:
            texts = [f"{10 ** min(value, 300):.6g}" for value in values]
            texts = ["1e-4" if text == "0.0001" else text for text in texts]
        elif 1e-5 <= spacing < 1e5 or max(map(abs, values), default=0) > 1e3 * spacing:
            decimals = decimals_of(spacing)
            texts = [f"{value:z.{decimals}f}" for value in values]
        else:
            texts = [f"{value:z.4g}" for value in values]
        return [text.replace("e-0", "e-").replace("e+0", "e") for text in texts]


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


def cursor_texts(picture: Picture, x: float) -> list[tuple[str, str]]:
    """The point of each trace that is nearest to the cursor, with its colour."""
    texts: list[tuple[str, str]] = []
    for trace in picture.traces:
        if len(trace.x) > 2:
            at = int(np.argmin(np.abs(trace.x - x)))
            if not texts:
                texts.append((number(trace.x[at], ".6g", picture.x_label), theme().text))
            spread = (trace.spread[1][at] - trace.spread[0][at]) / 2 if trace.spread else np.nan
            text = f"{trace.name} {number(trace.y[at], '.6g')} {plus_minus(spread)}"
            texts.append((text.rstrip(), trace.colour))
    return texts or [(number(x, ".6g", picture.x_label), theme().text)]


class Overlay:
    """For one painting of a plot whose data lie within `area`."""

    def __init__(self, painter: QPainter, area: QRectF, pixel: Callable[..., QPointF]) -> None:
        self._painter, self._area, self._pixel = painter, area, pixel
        self._metrics = painter.fontMetrics()
        self._taken: list[QRectF] = []

    def draw(self, picture: Picture, cursor: float | None) -> None:
        """Everything but the curves and axes."""
        painter, area = self._painter, self._area
        if picture.absent:
            draw_absence(painter, QRectF(painter.window()), picture.absent)
            return
        self._heading(picture)
        painter.setClipRect(area)
        for band in picture.bands:
            left, right = self._pixel(band.start).x(), self._pixel(band.end).x()
            shaded = QRectF(left, area.top(), max(2, right - left), area.height())
            painter.fillRect(shaded, tinted(band.colour, 0.3))
        corner = self._box(picture.x_label)
        corner.moveBottomRight(area.bottomRight() - QPointF(1, 1))
        self._notes(picture.notes)
        if self._is_clear(corner):
            self._write(corner, picture.x_label, theme().dim)
        for row, (text, colour) in enumerate(picture.remarks, bool(picture.flag)):
            box = self._box(text)
            box.moveTopRight(area.topRight() + QPointF(-2, 4 + row * box.height()))
            self._write(box, text, colour)
        for marker in picture.markers:
            self._mark(marker, below_flag=bool(picture.flag))
        if picture.flag:
            draw_flag(painter, area, picture.flag)
        if cursor is not None:
            self._cursor(picture, cursor)

    def _box(self, text: str) -> QRectF:
        return QRectF(0, 0, self._metrics.horizontalAdvance(text) + 4, self._metrics.height())

    def _is_clear(self, box: QRectF) -> bool:
        return not any(map(box.intersects, self._taken))

    def _write(self, box: QRectF, text: str, colour: str) -> None:
        self._painter.fillRect(box, tinted(theme().screen, 0.8))
        self._painter.setPen(QColor(colour))
        self._painter.drawText(box, CENTRED, text)
        self._taken.append(box)

    def _heading(self, picture: Picture) -> None:
        key = [(t.name, t.colour) for t in picture.traces] if picture.key is None else picture.key
        left = 6
        for text, colour in [(picture.y_label, theme().dim), *key]:
            if left + self._metrics.horizontalAdvance(text) > self._painter.window().width():
                self._painter.setPen(QColor(theme().dim))  # Cut short, it could be misread.
                self._painter.drawText(left, self._metrics.ascent() + 2, "…")
                return
            if text:
                self._painter.setPen(QColor(colour))
                self._painter.drawText(left, self._metrics.ascent() + 2, text)
                left += self._metrics.horizontalAdvance(text) + 10

    def _notes(self, notes: list[tuple[str, str]]) -> None:
        """In a narrow plot they run over the axis, since a number cut short is another number."""
        area = self._area
        self._painter.setClipping(False)
        for row, (text, colour) in enumerate(reversed(notes)):
            box = self._box(text)
            left = max(0, min(area.left() + 2, area.right() - box.width()))
            box.moveBottomLeft(QPointF(left, area.bottom() - 1 - row * box.height()))
            self._write(box, text, colour)
        self._painter.setClipping(True)

    def _line_at(self, x: float, colour: str) -> None:
        self._painter.setPen(QPen(QColor(colour), 1, Qt.PenStyle.DashLine))
        self._painter.drawLine(QLineF(x, self._area.top(), x, self._area.bottom()))

    def _mark(self, marker: Marker, below_flag: bool) -> None:
        """Its label is left out where an earlier one is in the way."""
        area, at = self._area, self._pixel(marker.x, 1.0 if marker.y is None else marker.y)
        if not area.left() <= at.x() <= area.right():
            return
        box = self._box(marker.text)
        if marker.y is None:
            self._line_at(at.x(), marker.colour)
            box.moveTopLeft(QPointF(at.x() + 2, area.top() + 1 + below_flag * (box.height() + 4)))
        else:
            self._painter.setPen(Qt.PenStyle.NoPen)
            self._painter.setBrush(QColor(marker.colour))
            tip = [at, at + QPointF(-4, -7), at + QPointF(4, -7)]
            self._painter.drawPolygon(QPolygonF(tip))
            box.moveCenter(at - QPointF(0, 8 + box.height() / 2))
            if box.top() < area.top():
                box.moveTopLeft(QPointF(at.x() + 5, area.top()))
        box.moveLeft(min(max(box.left(), area.left() + 1), area.right() - box.width()))
        if marker.text and self._is_clear(box):
            self._write(box, marker.text, marker.colour)

    def _cursor(self, picture: Picture, x: float) -> None:
        at, area = self._pixel(x).x(), self._area
        self._line_at(at, theme().text)
        for row, (text, colour) in enumerate(cursor_texts(picture, x)):
            box = self._box(text)
            left = at + 5 if at < area.center().x() else at - 5 - box.width()
            box.moveTopLeft(QPointF(left, area.top() + 2 + row * box.height()))
            self._write(box, text, colour)


class Plot(pg.PlotWidget):  # type: ignore[misc]
    """Drag and wheel zoom, a click pins the cursor, and a double click undoes both."""

    def __init__(self) -> None:
        x_axis, y_axis = Axis("bottom"), Axis("left")
        super().__init__(axisItems={"bottom": x_axis, "left": y_axis}, enableMenu=False)
        self.x_axis, self.y_axis = x_axis, y_axis
        self.box = self.plotItem.vb
        self.picture = Picture()
        self.pinned: float | None = None
        self.zoomed = False
        self.paints = 0
        self._hovered: float | None = None
        self._pressed = QPointF()
        self._theme: Theme | None = None
        metrics = self.fontMetrics()
        self._fit_axis()
        x_axis.setHeight(metrics.height() + 3)
        self.plotItem.layout.setContentsMargins(0, metrics.height() + 8, 14, 0)
        self.plotItem.hideButtons()
        self.box.setZValue(1)  # Over the grid.
        self.box.disableAutoRange()
        self.box.sigRangeChangedManually.connect(self._zoom_by_hand)
        y_axis.geometryChanged.connect(self._fit_axis)
        self.box.sigYRangeChanged.connect(self._fit_axis)
        self.setViewportUpdateMode(QGraphicsView.NoViewportUpdate)  # Or each frame paints twice.
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)  # The view has the menu.
        self.setAcceptDrops(False)
        self.setMinimumSize(110, 80)

    def display(self, picture: Picture, x: Range | None = None, y: Range | None = None) -> None:
        """Show a picture, over these ranges unless the user has zoomed."""
        self.picture = picture
        if self._theme is not theme():
            self._restyle()
        for axis, wanted, shown, apply in (
            (self.x_axis, x, self.box.viewRange()[0], self.box.setXRange),
            (self.y_axis, y, self.box.viewRange()[1], self.box.setYRange),
        ):
            if axis.isVisible() == bool(picture.absent):  # `setVisible` would not give it its room.
                (axis.hide if picture.absent else axis.show)()
            if wanted and not self.zoomed:
                low, high = _placed(axis, np.array(wanted)).tolist()
                if low < high and [low, high] != shown:
                    apply(low, high, padding=0)
        self.viewport().update()

    def steady_range(self, least: float = 0.0) -> Range | None:
        """A y range that holds the traces, and is the present one for as long as that will do."""
        if (found := finite_range(self.picture.traces)) is None:
            return None
        (low, high), (bottom, top) = found, self.box.viewRange()[1]
        margin = usual_spread(self.picture.traces)
        low, high = low - margin, high + margin
        span = max(high - low, least, 1e-9 * abs(high)) or 1.0
        if bottom <= low and high <= top and top - bottom < 3 * span:
            return bottom, top
        return (low + high) / 2 - 0.7 * span, (low + high) / 2 + 0.7 * span

    def use_log(self, x: bool = False, y: bool = False) -> None:
        """Choose which axes are logarithmic."""
        if (x, y) != (self.x_axis.log, self.y_axis.log):
            self.x_axis.log, self.y_axis.log = x, y
            self.zoomed = False

    def reset(self) -> None:
        """Undo zoom and cursor."""
        self.zoomed, self.pinned = False, None
        self.viewport().update()

    def pixel(self, x: float, y: float = 1.0) -> QPointF:
        """Where a point of the data is in the widget."""
        at = _placed(self.x_axis, np.array(x)), _placed(self.y_axis, np.array(y))
        point: QPointF = self.box.mapViewToScene(QPointF(*map(float, at)))
        return point

    def _fit_axis(self) -> None:
        self.y_axis.make_room(self.fontMetrics())

    def _restyle(self) -> None:
        self._theme = colours = theme()
        self.setBackground(colours.screen)
        for axis in (self.x_axis, self.y_axis):
            axis.setPen(colours.line)
            axis.setTextPen(colours.dim)

    def _zoom_by_hand(self) -> None:
        self.zoomed = True
        self.viewport().update()

    def _draw_traces(self, painter: QPainter) -> None:
        """Straight onto the widget: as items of the scene they would take twice as long."""
        area: QRectF = self.box.sceneBoundingRect()
        (left, right), (bottom, top) = self.box.viewRange()
        painter.save()
        painter.setClipRect(area)
        for trace in self.picture.traces:
            self._draw_spread(painter, area, trace)
        painter.setRenderHint(QPainter.Antialiasing)
        for trace in self.picture.traces:
            x = _placed(self.x_axis, trace.x)
            y = _placed(self.y_axis, np.maximum(trace.y * trace.gain, self.picture.floor))
            x, y = thinned(x, y, left, right, max(50, int(area.width())))
            x = area.left() + (x - left) * (area.width() / (right - left))
            y = area.top() + (top - y) * (area.height() / (top - bottom))
            pen = QPen(QColor(trace.colour), 0)
            if trace.dashed:
                pen.setDashPattern([5, 4])
            painter.setPen(pen)
            painter.drawPath(path := pg.arrayToQPath(x, y, connect="finite"))
            if self.devicePixelRatio() > 1:  # Two hairlines are far quicker than a wider pen.
                painter.drawPath(path.translated(0.5, 0.5))
        painter.restore()

    def _draw_spread(self, painter: QPainter, area: QRectF, trace: Trace) -> None:
        """As one upright line a pixel, which is far quicker than filling a jagged polygon."""
        if trace.spread is None or not len(trace.x):
            return
        (left, right), (bottom, top) = self.box.viewRange()
        scale = self.devicePixelRatioF()
        edges = np.linspace(left, right, max(2, int(area.width() * scale) + 1))
        low, high = (_placed(self.y_axis, edge) for edge in trace.spread)
        ends = np.column_stack(band_columns(_placed(self.x_axis, trace.x), low, high, edges))
        known = np.flatnonzero(~np.isnan(ends).any(axis=1))
        y = area.top() + np.clip((top - ends[known].ravel()) / (top - bottom), 0, 1) * area.height()
        x = int(area.left()) + (np.repeat(known, 2) + 0.5) / scale
        painter.setPen(QPen(tinted(trace.colour, 0.28), 0))
        painter.drawPath(pg.arrayToQPath(x, y, connect="pairs"))

    def _x_at(self, event: QMouseEvent) -> float | None:
        if not self.box.sceneBoundingRect().contains(event.localPos()):
            return None
        x = float(self.box.mapSceneToView(event.localPos()).x())
        return math.pow(10, min(x, 300)) if self.x_axis.log else x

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

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        self.paints += 1
        with QPainter(self.viewport()) as painter:
            cursor = self._hovered if self.pinned is None else self.pinned
            self._draw_traces(painter)
            Overlay(painter, self.box.sceneBoundingRect(), self.pixel).draw(self.picture, cursor)


def _placed(axis: Axis, values: Floats) -> Floats:
    return np.asarray(np.log10(np.maximum(values, 1e-20))) if axis.log else values


class BarPlot(Plot):
    """Hide `bars` when there are none to show."""

    def __init__(self) -> None:
        super().__init__()
        self.bars = pg.BarGraphItem(x=[0], height=[0], width=0.7, pen=pg.mkPen(None))
        self.box.addItem(self.bars, ignoreBounds=True)

    def show_bars(self, x: np.ndarray, heights: Floats, colours: list[str]) -> None:
        """One colour for each."""
        self.bars.setOpts(x=x, height=heights, brushes=colours)
        self.bars.show()
