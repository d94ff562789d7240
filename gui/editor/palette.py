"""Every installed block type, to search and add."""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any

from PyQt5.QtCore import QMimeData, QModelIndex, QPoint, QRect, QSize, Qt, QTimer, pyqtSignal
from PyQt5.QtGui import QColor, QKeyEvent, QMouseEvent, QPainter, QShowEvent
from PyQt5.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QFrame,
    QLineEdit,
    QListWidget,
    QListWidgetItem,
    QStyle,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QVBoxLayout,
    QWidget,
)

from flowblocks.core.block import Block
from flowblocks.core.errors import FlowError
from flowblocks.core.registry import block_categories, block_class, block_types
from flowblocks.flow.reference import description, parameter_rows, signature

from ..theme import theme, tinted
from ..widgets import Label, packed
from ..wording import plain_words
from .forms import Form, TextField, changed

BLOCK_MIME = "application/x-flowblocks-block"
_PLUS_WIDTH = 26


@cache
def _about(type_name: str) -> tuple[str, str]:
    """Its summary, and all else that is said of it."""
    try:
        kind = block_class(type_name)
    except FlowError as error:
        return plain_words(error.problem), ""
    summary, _, rest = plain_words(description(kind)).partition("\n")
    parameters = (" ".join(row) for row in parameter_rows(kind.parameters()))
    return summary, " ".join([rest, signature(kind), *parameters])


def matching(query: str) -> list[str]:
    """The types that have all its words: first in their name, then in their summary or help."""

    def plain(text: str) -> str:
        return re.sub("[-_]", "", text.casefold())

    words, ranks = plain(query).split() or [""], {}
    for name in block_types():
        summary, rest = _about(name)
        texts = [name, f"{name} {summary}", f"{name} {summary} {rest}"]
        found = [all(word in plain(text) for word in words) for text in texts]
        if any(found):
            whole = "".join(words)
            tier = found.index(True)
            earliest = plain(texts[tier]).removeprefix(plain(name) * bool(tier)).find(words[0])
            ranks[name] = plain(name) != whole, tier, earliest
    return sorted(ranks, key=ranks.__getitem__)


class _TypeRow(QStyledItemDelegate):
    """A type's name, as much of its summary as fits, and a plus that adds it."""

    def sizeHint(self, option: QStyleOptionViewItem, index: QModelIndex) -> QSize:
        return QSize(0, option.fontMetrics.height() + 6)

    def paint(
        self, painter: QPainter | None, option: QStyleOptionViewItem, index: QModelIndex
    ) -> None:
        assert painter
        colours, name, middle = theme(), index.data(), Qt.AlignmentFlag.AlignVCenter
        row, metrics = option.rect, option.fontMetrics
        if not index.flags() & Qt.ItemFlag.ItemIsSelectable:
            painter.fillRect(row, QColor(colours.panel))
            painter.setPen(QColor(colours.dim))
            painter.drawText(row.adjusted(6, 0, 0, 0), middle, name.upper())
            return
        if option.state & (QStyle.StateFlag.State_Selected | QStyle.StateFlag.State_MouseOver):
            chosen = option.state & QStyle.StateFlag.State_Selected
            painter.fillRect(row, tinted(colours.accent, 0.3 if chosen else 0.12))
        painter.setPen(QColor(colours.text))
        painter.drawText(row.adjusted(_PLUS_WIDTH, 0, 0, 0), middle, name)
        rest = row.adjusted(_PLUS_WIDTH + metrics.horizontalAdvance(name) + 8, 0, -2, 0)
        summary = metrics.elidedText(_about(name)[0], Qt.TextElideMode.ElideRight, rest.width())
        painter.setPen(QColor(colours.dim))
        painter.drawText(rest, middle, summary)
        plus = QRect(row.left() + 5, row.top() + 2, _PLUS_WIDTH - 10, row.height() - 4)
        painter.fillRect(plus, tinted(colours.accent, 0.25))
        painter.setPen(QColor(colours.text))
        painter.drawText(plus, Qt.AlignmentFlag.AlignCenter, "+")


class _TypeList(QListWidget):
    chosen = pyqtSignal(str)

    def __init__(self) -> None:
        super().__init__()
        self.setFrameShape(QFrame.NoFrame)
        self.setItemDelegate(_TypeRow(self))
        self.setMouseTracking(True)
        self.setDragEnabled(True)
        self.setMinimumHeight(60)
        self._pressed_once = False

    def list_by_category(self) -> None:
        for category, names in block_categories().items():
            QListWidgetItem(category, self).setFlags(Qt.ItemFlag.NoItemFlags)
            self.addItems(names)

    def mimeData(self, items: Iterable[QListWidgetItem]) -> QMimeData:
        data = QMimeData()
        data.setData(BLOCK_MIME, next(iter(items)).text().encode())
        return data

    def _choose_at(self, at: QPoint) -> None:
        if (item := self.itemAt(at)) and item.flags() & Qt.ItemFlag.ItemIsSelectable:
            self.chosen.emit(item.text())

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        pressed = self.state() == QListWidget.NoState and self._pressed_once
        super().mouseReleaseEvent(event)
        if event and pressed and event.x() < _PLUS_WIDTH:
            self._choose_at(event.pos())

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        self._pressed_once = bool(event and event.button() == Qt.MouseButton.LeftButton)
        super().mousePressEvent(event)

    def mouseDoubleClickEvent(self, event: QMouseEvent | None) -> None:
        self._pressed_once = False  # On the plus, the first click has added the block.
        if event and event.x() >= _PLUS_WIDTH:
            self._choose_at(event.pos())


class Palette(QWidget):
    """The plus, Enter, a double click or a drag to the drawing adds the block."""

    chosen = pyqtSignal(str)
    looked_at = pyqtSignal(str)

    def __init__(self) -> None:
        super().__init__()
        self.search = QLineEdit()
        self.search.setPlaceholderText("Search blocks (Ctrl+F)")
        self.search.setClearButtonEnabled(True)
        self.types = _TypeList()
        self.types.list_by_category()
        packed(QVBoxLayout(self), self.search, self.types, margin=4)
        self.search.textChanged.connect(self._filter)
        self.types.chosen.connect(self.chosen)
        self.types.itemClicked.connect(self._look)
        self._unread = block_types()
        self._reader = QTimer(self)
        self._reader.timeout.connect(self._read_one)

    def refresh(self) -> None:
        """Take in the types of a plug-in."""
        _about.cache_clear()
        self._filter(self.search.text())

    def showEvent(self, event: QShowEvent | None) -> None:
        self._reader.start(20)  # Importing all the blocks at once would stall the views.

    def _read_one(self) -> None:
        if self._unread and self.isVisible():
            _about(self._unread.pop())
        else:
            self._reader.stop()

    def _filter(self, text: str) -> None:
        self.types.clear()
        if text.strip():
            self.types.addItems(matching(text))
            self.types.setCurrentRow(0)
        else:
            self.types.list_by_category()

    def _look(self, item: QListWidgetItem) -> None:
        if item.flags() & Qt.ItemFlag.ItemIsSelectable:
            self.looked_at.emit(item.text())

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        key, item = event.key() if event else 0, self.types.currentItem()
        if key in (Qt.Key.Key_Return, Qt.Key.Key_Enter) and item:
            self.chosen.emit(item.text())
            self.search.clear()  # So that the next can be typed at once.
        elif key in (Qt.Key.Key_Up, Qt.Key.Key_Down) and self.search.hasFocus():
            self.types.keyPressEvent(event)  # It steps over the headings.
            if item := self.types.currentItem():
                self._look(item)
        else:
            super().keyPressEvent(event)


class RequiredSettings(QDialog):
    """Asks for what a block cannot be added without."""

    def __init__(self, kind: type[Block], parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"Add {kind.type_name}")
        self.setMinimumWidth(400)
        self._kind = kind
        self.settings: dict[str, Any] = {}
        self.form, self._refusal = Form(kind.parameters()), Label(wrap=True)
        self.form.edited.connect(self._edit)
        self.form.display({})
        buttons = QDialogButtonBox(QDialogButtonBox.Ok | QDialogButtonBox.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        packed(QVBoxLayout(self), self.form, self._refusal, buttons, margin=10)

    def _edit(self, name: str, value: Any) -> None:
        self.settings = changed(self.settings, name, value)
        self.form.display(self.settings)

    def accept(self) -> None:
        for field in self.findChildren(TextField):
            field.commit()
        try:
            self._kind(**self.settings)
        except FlowError as error:
            self._refusal.say(plain_words(str(error)), theme().error)
        else:
            super().accept()
