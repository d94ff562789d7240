"""The record's story, and under it the events in order of time. A click on one goes to it."""

from PyQt5.QtCore import QModelIndex, QRectF, QSize, Qt
from PyQt5.QtGui import QColor, QPainter, QPaintEvent, QResizeEvent
from PyQt5.QtWidgets import (
    QFrame,
    QHBoxLayout,
    QListWidget,
    QSizePolicy,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from flowblocks.core.chunks import Event

from ..plot.plot import draw_absence
from ..theme import theme
from ..widgets import Choice, Label, packed, tooltip
from .lanes import event_colour
from .model.events import MOST_OF_A_KIND
from .model.timebase import duration
from .selection import Selection

_KINDS = {"Of the signals": False, "Of status": True, "All": None}


class EventPanel(QWidget):
    def __init__(self, selection: Selection) -> None:
        super().__init__()
        self._selection = selection
        self.events: list[Event] = []
        """Those listed."""
        self._shown: object = None
        self._told: tuple[list[Event], object] = [], None
        self.heading, self.kinds, self.tree = (
            Label(),
            Choice("Events listed", _KINDS, False),
            _Tree(),
        )
        self.heading.setToolTip(f"The first {MOST_OF_A_KIND} of each kind are listed.")
        packed(QHBoxLayout(top := QWidget()), self.heading, self.kinds, margin=2)
        self.story = _StoryList()
        packed(QVBoxLayout(self), self.story, top, self.tree, spacing=0)
        self.kinds.setVisible(bool(selection.record.statuses))
        self.tree.itemClicked.connect(self._go_to)
        self.tree.itemSelectionChanged.connect(self._go_to)
        self.story.itemClicked.connect(self._go_to_line)
        self.story.itemSelectionChanged.connect(self._go_to_line)

    def tell(self, story: list[Event]) -> None:
        """Show each disturbance's line."""
        base = self._selection.time_base
        if self._told != (story, base):
            self._told = story, base
            self.story.say([f"{base.text(line.time, 3)}  {line.text}" for line in story])

    def display(self, events: list[Event], awaited: bool) -> None:
        """`awaited` says that the measurements may still add some."""
        base, colours = self._selection.time_base, theme()
        if self._shown == (state := (events, awaited, self.kinds.value, base, colours)):
            return
        self._shown, row = state, self.tree.currentIndex().row()
        current = self.events[row] if row >= 0 else None
        self.events = [e for e in events if self.kinds.value in (None, e.kind == "status")]
        self.heading.setText(f"Events ({len(self.events)}{' so far' * awaited})")
        self.tree.absent = "Looking…" if awaited else "None in these channels."
        self.tree.blockSignals(True)
        self.tree.clear()
        for event in self.events:
            text = event.text + f", {duration(float(f'{event.duration:.3g}'))}" * (
                event.duration > 0
            )
            text += ", cut short" * event.cut_short
            item = QTreeWidgetItem(self.tree, [base.text(event.time, 3), text])
            item.setTextAlignment(0, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
            item.setForeground(0, QColor(event_colour(colours, event)))
            item.setToolTip(1, tooltip(f"{base.moment(event.time)}\n{text}"))
            if event == current:
                self.tree.setCurrentItem(item)
        for column in range(2):
            self.tree.resizeColumnToContents(column)
        self.tree.blockSignals(False)

    def _go_to(self) -> None:
        for item in self.tree.selectedItems():
            self._selection.go_to(self.events[self.tree.indexOfTopLevelItem(item)])

    def _go_to_line(self) -> None:
        for item in self.story.selectedItems():
            self._selection.go_to(self._told[0][self.story.row(item)])


class _StoryList(QListWidget):
    """As tall as its folded lines, up to two thirds of the panel."""

    def __init__(self) -> None:
        super().__init__()
        self.setWordWrap(True)
        self.setSpacing(2)
        self.setFrameShape(QFrame.NoFrame)
        self.setResizeMode(QListWidget.Adjust)
        self.setTextElideMode(Qt.TextElideMode.ElideNone)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Maximum)
        self.setAccessibleName("Disturbances")

    def say(self, lines: list[str]) -> None:
        self.clear()
        self.addItems(line.replace(" %", "\N{NO-BREAK SPACE}%") for line in lines)
        self.setVisible(bool(lines))
        self.updateGeometry()

    def sizeHint(self) -> QSize:
        last = self.visualItemRect(self.item(self.count() - 1))
        height = last.bottom() - self.visualItemRect(self.item(0)).top() + 3 * self.spacing()
        panel = self.parentWidget()
        return QSize(0, min(height, 2 * panel.height() // 3) if panel else height)

    def minimumSizeHint(self) -> QSize:
        return QSize()

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        self.updateGeometry()


class _Tree(QTreeWidget):
    def __init__(self) -> None:
        super().__init__()
        self.absent = ""
        self.setColumnCount(2)
        self.setHeaderHidden(True)
        self.setRootIsDecorated(False)
        self.setUniformRowHeights(True)
        self.setFrameShape(QFrame.NoFrame)
        self.setTextElideMode(Qt.TextElideMode.ElideNone)  # A number cut short is another.
        self.setAccessibleName("Events")

    def scrollTo(
        self, index: QModelIndex, hint: QTreeWidget.ScrollHint = QTreeWidget.EnsureVisible
    ) -> None:
        """Only up or down: a click on a long text must not push the times out of sight."""
        super().scrollTo(index, hint)
        if bar := self.horizontalScrollBar():
            bar.setValue(0)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        super().paintEvent(event)
        if not self.topLevelItemCount():
            with QPainter(self.viewport()) as painter:
                draw_absence(painter, QRectF(self.rect()), self.absent)
