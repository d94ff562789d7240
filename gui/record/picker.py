"""Tick boxes for the channels, in their three-phase groups, with a search."""

from collections.abc import Iterable

from PyQt5.QtCore import Qt, QTimer
from PyQt5.QtGui import QColor, QShowEvent
from PyQt5.QtWidgets import (
    QFrame,
    QHBoxLayout,
    QLineEdit,
    QToolButton,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from ..theme import theme
from ..widgets import packed, tooltip
from .model.record import short_names
from .selection import Selection

_TICKS = Qt.CheckState.Unchecked, Qt.CheckState.Checked


class Picker(QWidget):
    """A double click on a group shows that circuit alone."""

    def __init__(self, selection: Selection) -> None:
        super().__init__()
        self._selection = selection
        self.search, self.none, self.tree = QLineEdit(), QToolButton(), QTreeWidget()
        self.search.setPlaceholderText("Search channels")
        self.search.setClearButtonEnabled(True)
        self.none.setText("None")
        self.none.setToolTip("Untick every channel")
        self.tree.setHeaderHidden(True)
        self.tree.setUniformRowHeights(True)
        self.tree.setIndentation(14)
        self.tree.setFrameShape(QFrame.NoFrame)
        self.tree.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.tree.setExpandsOnDoubleClick(False)
        self.tree.setSelectionMode(QTreeWidget.NoSelection)
        self.tree.setAccessibleName("Channels")
        packed(QHBoxLayout(top := QWidget()), self.search, self.none, margin=2)
        packed(QVBoxLayout(self), top, self.tree, spacing=0)
        self.channels: dict[int, QTreeWidgetItem] = {}
        self.statuses: dict[int, QTreeWidgetItem] = {}
        self._tops: list[QTreeWidgetItem] = []
        self._names: dict[int, str] = {}
        self._shown: object = None
        self._fill()
        self.refresh()
        # A group's tick changes each of its channels in turn.
        self._settling = QTimer(self)
        self._settling.setSingleShot(True)
        self._settling.timeout.connect(self._take_ticks)
        self.tree.itemChanged.connect(lambda: self._settling.start(0))
        self.tree.itemDoubleClicked.connect(self._show_alone)
        self.search.textChanged.connect(self._filter)
        self.none.clicked.connect(lambda: selection.tick((), ()))

    def showEvent(self, event: QShowEvent | None) -> None:
        for number in sorted(self._selection.channels, reverse=True):
            self.tree.scrollToItem(self.channels[number])

    def refresh(self) -> None:
        """Follow the selection and the theme."""
        selection, colours = self._selection, theme()
        if self._shown == (state := (selection.channels, selection.statuses, colours)):
            return
        self._shown = state
        # Fusion's outline of an empty box does not show on a dark ground.
        empty = f"border: 1px solid {colours.dim}; margin: 1px; width: 10px; height: 10px"
        self.tree.setStyleSheet(f"QTreeView::indicator:unchecked {{{empty}}}")
        self.tree.blockSignals(True)
        for number, item in self.channels.items():
            colour = selection.colours.get(number)
            item.setCheckState(0, _TICKS[colour is not None])
            item.setForeground(0, QColor(colours.text if colour is None else colours.trace(colour)))
        ticked = set(selection.statuses)
        for number, item in self.statuses.items():
            item.setCheckState(0, _TICKS[number in ticked])
        self.tree.blockSignals(False)

    def _item(self, parent: QTreeWidgetItem | None, text: str, name: str) -> QTreeWidgetItem:
        item = QTreeWidgetItem(parent or self.tree, [text])
        item.setToolTip(0, tooltip(name))
        item.setFlags(item.flags() | Qt.ItemFlag.ItemIsAutoTristate)
        item.setCheckState(0, Qt.CheckState.Unchecked)
        self._names[id(item)] = f"{self._names.get(id(parent), '')} {name}".casefold()
        if parent is None:
            self._tops.append(item)
        return item

    def _fill(self) -> None:
        record = self._selection.record
        for group in record.groups:
            names = [record.channels[number].name for number in group.channels]
            unit, parent = (
                f" ({group.unit})" * (group.unit not in group.name.partition("(")[2]),
                None,
            )
            if group.three_phase:
                parent = self._item(None, group.name + unit, group.name)
                parent.setExpanded(group.channels[0] in self._selection.channels)
            texts = short_names(names) if parent else [group.name + unit]
            for number, text, name in zip(group.channels, texts, names, strict=True):
                self.channels[number] = self._item(parent, text, name)
        for changing, title in ((True, "Status, changing"), (False, "Status, steady")):
            numbers = [n for n, s in enumerate(record.statuses) if bool(len(s.changes)) == changing]
            parent = self._item(None, f"{title} ({len(numbers)})", title) if numbers else None
            for number in numbers:
                name = record.statuses[number].name
                self.statuses[number] = self._item(parent, name, name)

    def _take_ticks(self) -> None:
        self._selection.tick(_ticked(self.channels), _ticked(self.statuses))

    def _show_alone(self, item: QTreeWidgetItem) -> None:
        record = self._selection.record
        numbers = [n for n, each in self.channels.items() if item is each or item is each.parent()]
        if numbers:
            group = record.group_of[numbers[0]]
            voltage = record.voltage_of(group) if group.kind == "A" else None
            self._selection.tick(
                [*numbers[:3], *(voltage.phases if voltage else ())], self._selection.statuses
            )

    def _filter(self, text: str) -> None:
        words = text.casefold().split()
        for top in self._tops:
            children = [child for n in range(top.childCount()) if (child := top.child(n))]
            for item in children or [top]:
                item.setHidden(not all(word in self._names[id(item)] for word in words))
            if children:
                top.setHidden(all(child.isHidden() for child in children))
                top.setExpanded(bool(words) or top.checkState(0) != Qt.CheckState.Unchecked)


def _ticked(items: dict[int, QTreeWidgetItem]) -> Iterable[int]:
    return [n for n, item in items.items() if item.checkState(0) == Qt.CheckState.Checked]
