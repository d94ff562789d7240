"""The lanes on the screen, over one time axis, and what the mouse and the keys do there."""

from dataclasses import replace

from PyQt5.QtCore import Qt, QTimer
from PyQt5.QtGui import QKeyEvent, QMouseEvent, QPalette, QResizeEvent, QWheelEvent
from PyQt5.QtWidgets import QApplication, QGridLayout, QScrollBar, QWidget

from ..plot.picture import Band, Picture
from ..plot.plot import Plot
from ..plot.pyramid import TimeSpan
from ..theme import theme
from .lanes import Sheet, status_picture
from .selection import Selection

HINT = (
    "Click: cursor.   Right click: cursor B.   Wheel: zoom.   Drag: pan.   Right drag: zoom to it."
)
_SCROLL_STEPS = 1 << 30
_LEAST_LINES, _STATUS_ROWS_IN_SIGHT = 3.6, 4
_GRIP_PIXELS = 6
_ZOOM_A_NOTCH = 1.4
_NOTCH = 120
_DIRECTIONS = {Qt.Key.Key_Left: -1, Qt.Key.Key_Right: 1}


class Chart(QWidget):
    """`lanes` with their two scroll bars."""

    def __init__(self, selection: Selection, sheet: Sheet) -> None:
        super().__init__()
        self._selection = selection
        self.across = QScrollBar(Qt.Orientation.Horizontal)
        self.lanes = LaneStack(selection, sheet)
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(0)
        grid.addWidget(self.lanes, 0, 0)
        grid.addWidget(self.lanes.scroll_bar, 0, 1)
        grid.addWidget(self.across, 1, 0)
        self.across.actionTriggered.connect(self._scroll)
        selection.changed.connect(self._follow)
        self._follow()

    def _follow(self) -> None:
        span, scale = self._selection.span, _SCROLL_STEPS / self._selection.record.whole.end
        page = max(1, round(span.seconds * scale))
        self.across.setRange(0, _SCROLL_STEPS - page)
        self.across.setPageStep(page)
        self.across.setSingleStep(max(1, page // 10))
        self.across.setValue(round(span.start * scale))

    def _scroll(self) -> None:
        selection = self._selection
        start = self.across.sliderPosition() / _SCROLL_STEPS * selection.record.whole.end
        selection.pan(start - selection.span.start)


class LaneStack(QWidget):
    """A plot for each lane, one for the status bars and one for the ruler.

    Only what is in sight is worked out, and a cursor that moves leaves the curves as they are.
    """

    def __init__(self, selection: Selection, sheet: Sheet) -> None:
        super().__init__()
        self.selection, self.sheet = selection, sheet
        self.marked: TimeSpan | None = None
        """The stretch that a drag will zoom to."""
        self.bars_top = 0.0
        """Below this, and in the margin, the wheel scrolls the lanes."""
        self._margins = self.fontMetrics().horizontalAdvance("-000000") + 12, 10
        self.scroll_bar, self._port = QScrollBar(Qt.Orientation.Vertical), QWidget(self)
        self.plots: list[Plot] = []
        self.bars, self.ruler = self._plot(self._port), self._plot(self)
        self._pictures: dict[int, Picture] = {}
        self._pictured: object = None
        self._pressed: tuple[float, float] | None = None
        self._held: int | None = None
        self._dragged = False
        self._port.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self._port.setBackgroundRole(QPalette.Base)
        self._port.setAutoFillBackground(True)
        self.setMouseTracking(True)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        self.setMinimumSize(300, 160)
        self.setAccessibleName("Lanes")
        self._due = QTimer(self)  # Many moves of the mouse may come between two frames.
        self._due.setSingleShot(True)
        self._due.timeout.connect(self._draw)
        for signal in (self.scroll_bar.valueChanged, selection.changed):
            signal.connect(self.redraw)

    @property
    def paints(self) -> int:
        return self.ruler.paints

    def display(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.redraw()

    def redraw(self) -> None:
        """Before the next frame."""
        self._due.start(0)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self._draw()

    def _plot(self, parent: QWidget) -> Plot:
        (plot := Plot(self._margins)).setParent(parent)
        return plot

    def _lay_out(self) -> tuple[list[int], range]:
        """The lanes fill the room, but for the first status bars. Gives those of each in sight."""
        sheet, line, width = self.sheet, self.fontMetrics().height() + 1, self.width()
        room = self.height() - 2 * line - 3
        free = room - line * min(len(sheet.statuses), _STATUS_ROWS_IN_SIGHT)
        unit = max(_LEAST_LINES * line, free / (sum(lane.weight for lane in sheet.lanes) or 1))
        heights = [int(unit * lane.weight) for lane in sheet.lanes]
        self.scroll_bar.setRange(0, max(0, sum(heights) + line * len(sheet.statuses) - room))
        self.scroll_bar.setPageStep(room)
        self.scroll_bar.setSingleStep(line)
        self.scroll_bar.setVisible(self.scroll_bar.maximum() > 0)
        self._port.setGeometry(0, 0, width, room)
        self.ruler.setGeometry(0, room, width, self.height() - room)
        self.plots += [self._plot(self._port) for _ in heights[len(self.plots) :]]
        top, seen = -self.scroll_bar.value(), list[int]()
        for place, plot in enumerate(self.plots):
            height = heights[place] if place < len(heights) else 0
            plot.setVisible(shown := bool(height) and -height < top < room)
            plot.setGeometry(0, top, width, height)
            top, seen = top + height, seen + [place] * shown
        rows = range(len(sheet.statuses))[max(0, -top // line) : max(0, (room - top) // line + 1)]
        self.bars_top = top
        self.bars.setVisible(bool(rows) or not heights)
        self.bars.setGeometry(0, top + rows.start * line, width, len(rows) * line or room)
        return seen, rows

    def _draw(self) -> None:
        selection, sheet, (seen, rows) = self.selection, self.sheet, self._lay_out()
        span, base, across = selection.span, selection.time_base, self.width() - sum(self._margins)
        columns = max(1, round(across * self.devicePixelRatioF()))
        if (state := (sheet, span, columns, theme())) != self._pictured:
            self._pictured, self._pictures = state, {}
        for place in set(seen) - self._pictures.keys():
            self._pictures[place] = sheet.lane_picture(sheet.lanes[place], span, columns)
        shown = {self.plots[place]: self._pictures[place] for place in seen}
        if rows:
            statuses, at = (
                sheet.statuses[rows.start : rows.stop],
                selection.time_of(selection.active),
            )
            shown[self.bars] = status_picture(statuses, span, columns, at)
        elif not sheet.lanes:
            shown[self.bars] = Picture(absent="Tick a channel and a lane.")
        times = base.ticks(
            span, across / (self.fontMetrics().horizontalAdvance(base.text(span.end)) + 22)
        )
        lines, grid = sheet.lines_across(selection), [(time, "") for time, _ in times]
        markers = [line._replace(text="") for line in lines]
        marked = [Band(*self.marked, theme().accent)] if self.marked else []
        for plot, picture in shown.items():
            plot.display(
                replace(picture, x_ticks=grid, markers=markers, bands=picture.bands + marked)
            )
        ruler = Picture(x_range=span, y_range=(0, 1), x_ticks=times, key=[], row_names=[""])
        ruler.y_ticks = [(0.5, "s" if base.utc_ns is None else "UTC")]
        flags = [line._replace(style="flag") for line in sorted(lines, key=lambda line: line.x)]
        ruler.markers = sheet.event_marks(span, columns) + flags
        self.ruler.display(ruler)

    def _seconds_a_pixel(self) -> float:
        return self.selection.span.seconds / (self.width() - sum(self._margins))

    def time_at(self, x: float) -> float:
        """In a margin, that of the nearer end."""
        start, end = self.selection.span
        return min(max(start + (x - self._margins[0]) * self._seconds_a_pixel(), start), end)

    def x_of(self, time: float) -> float:
        return self._margins[0] + (time - self.selection.span.start) / self._seconds_a_pixel()

    def _cursor_at(self, x: float) -> int | None:
        order = self.selection.active, 1 - self.selection.active
        away = {n: abs(self.x_of(self.selection.time_of(n)) - x) for n in order}
        return min(
            (n for n in order if away[n] <= _GRIP_PIXELS), key=away.__getitem__, default=None
        )

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event:
            x = event.localPos().x()
            self._pressed, self._dragged = (x, self.time_at(x)), False
            self._held = None if _is_second(event) else self._cursor_at(x)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if not event:
            return
        x, selection = event.localPos().x(), self.selection
        if not self._pressed:
            shapes, near = Qt.CursorShape, self._cursor_at(x) is not None
            self.setCursor(shapes.SplitHCursor if near else shapes.ArrowCursor)
            return
        began_x, began = self._pressed
        self._dragged |= abs(x - began_x) >= _GRIP_PIXELS / 2
        if not self._dragged:
            return
        if self._held is not None:
            selection.place(self._held, self.time_at(x))
        elif self.marked or _is_second(event):
            self.marked = TimeSpan(*sorted((began, self.time_at(x))))
            self.redraw()
        else:
            selection.pan((self.x_of(began) - x) * self._seconds_a_pixel())

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        selection, marked, pressed = self.selection, self.marked, self._pressed
        self._pressed = self.marked = None
        if marked:
            selection.show(marked)
        elif event and pressed and not self._dragged:
            if self._held not in (None, selection.active):
                selection.choose(active=self._held)
            else:
                selection.place(1 if _is_second(event) else selection.active, pressed[1])

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if not event:
            return
        at, turn = event.position(), event.angleDelta()
        if abs(turn.x()) > abs(turn.y()) or event.modifiers() & Qt.KeyboardModifier.ShiftModifier:
            self.selection.pan(-(turn.x() or turn.y()) / _NOTCH * self.selection.span.seconds / 10)
        elif self.scroll_bar.maximum() and (at.x() < self._margins[0] or at.y() > self.bars_top):
            QApplication.sendEvent(self.scroll_bar, event)
        else:
            self.selection.zoom(_ZOOM_A_NOTCH ** (turn.y() / _NOTCH), self.time_at(at.x()))

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        """The arrows move the active cursor by a sample, or with Shift by a cycle."""
        if not event or event.key() not in _DIRECTIONS:
            super().keyPressEvent(event)
            return
        selection, record = self.selection, self.selection.record
        shifted = event.modifiers() & Qt.KeyboardModifier.ShiftModifier
        step = _DIRECTIONS[Qt.Key(event.key())] / (record.nominal if shifted else record.rate)
        selection.place(selection.active, selection.time_of(selection.active) + step, reveal=True)


def _is_second(event: QMouseEvent) -> bool:
    """The right button, or Shift for a mouse that has none."""
    right = (event.buttons() | event.button()) & Qt.MouseButton.RightButton
    return bool(right or event.modifiers() & Qt.KeyboardModifier.ShiftModifier)
