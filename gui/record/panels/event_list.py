"""The events in order of time. A click on one goes to it."""

from PyQt5.QtCore import QRectF, Qt
from PyQt5.QtGui import QColor, QPainter, QPaintEvent
from PyQt5.QtWidgets import QFrame, QHBoxLayout, QTreeWidget, QTreeWidgetItem, QVBoxLayout, QWidget

from flowblocks.core.events import Event

from ...theme import theme
from ...widgets import Choice, Label, packed, tooltip
from ..lanes import event_colour
from ..model.events import MOST_OF_A_KIND
from ..model.timebase import duration
from ..selection import Selection

_KINDS = {"All": None, "Of the signals": False, "Of status": True}


class EventList(QWidget):
    def __init__(self, selection: Selection) -> None:
        super().__init__()
        self._selection = selection
        self.events: list[Event] = []
        """Those listed."""
        self._shown: object = None
        self.heading, self.kinds, self.tree = Label(), Choice("Events listed", _KINDS), _Tree()
        self.heading.setToolTip(f"The first {MOST_OF_A_KIND} of each kind are listed.")
        packed(QHBoxLayout(top := QWidget()), self.heading, self.kinds, margin=2)
        packed(QVBoxLayout(self), top, self.tree, spacing=0)
        self.kinds.setVisible(bool(selection.record.statuses))
        self.tree.itemClicked.connect(self._go_to)
        self.tree.itemSelectionChanged.connect(self._go_to)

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

    def paintEvent(self, event: QPaintEvent | None) -> None:
        super().paintEvent(event)
        if not self.topLevelItemCount():
            with QPainter(self.viewport()) as painter:
                painter.setPen(QColor(theme().dim))
                painter.drawText(QRectF(self.rect()), Qt.AlignmentFlag.AlignCenter, self.absent)
