"""The record's story, and under it the events in order of time. A click on one goes to it."""

from PyQt5.QtCore import QSize, Qt
from PyQt5.QtGui import QResizeEvent
from PyQt5.QtWidgets import QFrame, QHBoxLayout, QListWidget, QSizePolicy, QVBoxLayout, QWidget

from flowblocks.core.chunks import Event

from ..live.scene import Scene
from ..theme import theme
from ..views.events import EventTable, ListedEvent
from ..widgets import Choice, Label, packed
from .lanes import event_colour
from .model.events import MOST_OF_A_KIND
from .model.timebase import duration
from .selection import Selection

_KINDS = {"Of the signals": False, "Of status": True, "All": None}


class RecordEvents(EventTable):
    """Its panel fills it."""

    def __init__(self, scene: Scene) -> None:
        super().__init__()
        self.scene, self.table.left_column = scene, 1
        self.table.top.hide()

    def draw(self, scene: Scene) -> None:
        """The list does not depend on the instant."""


class EventPanel(QWidget):
    def __init__(self, selection: Selection, scene: Scene) -> None:
        super().__init__()
        self._selection = selection
        self._shown: object = None
        self._told: tuple[list[Event], object] = [], None
        self.heading, self.kinds = Label(), Choice("Events listed", _KINDS, False)
        self.view = RecordEvents(scene)
        self.heading.setToolTip(f"The first {MOST_OF_A_KIND} of each kind are listed.")
        packed(QHBoxLayout(top := QWidget()), self.heading, self.kinds, margin=2)
        self.story = _StoryList()
        packed(QVBoxLayout(self), self.story, top, self.view, spacing=0)
        self.kinds.setVisible(bool(selection.record.statuses))
        self.view.chosen.connect(selection.go_to)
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
        self._shown, listed = state, []
        for event in (e for e in events if self.kinds.value in (None, e.kind == "status")):
            lasted = f", {duration(float(f'{event.duration:.3g}'))}" * (event.duration > 0)
            cells = [
                (base.text(event.time, 3), event_colour(colours, event)),
                (event.text + lasted + ", cut short" * event.cut_short, colours.text),
            ]
            listed.append(ListedEvent(event, self._selection.record.recording.utc_ns, cells))
        self.heading.setText(f"Events ({len(listed)}{' so far' * awaited})")
        absent = "Looking…" if awaited else "None in these channels."
        self.view.list_events(["Time", "Event"], listed, absent)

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
