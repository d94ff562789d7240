"""Every installed block type, to search and add."""

from collections.abc import Iterable
from functools import cache
from typing import Any

from PyQt5.QtCore import QMimeData, Qt, QTimer, pyqtSignal
from PyQt5.QtGui import QKeyEvent, QShowEvent
from PyQt5.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QLineEdit,
    QListWidget,
    QListWidgetItem,
    QVBoxLayout,
    QWidget,
)

from flowblocks.core.block import Block
from flowblocks.core.errors import FlowError
from flowblocks.core.registry import block_categories, block_class, block_types
from flowblocks.flow.reference import description, signature

from ..theme import theme
from ..widgets import Label, in_sight, packed
from ..wording import plain_words
from .fields import TextField
from .form import Form, changed

BLOCK_MIME = "application/x-flowblocks-block"


@cache
def _about(type_name: str) -> str:
    try:
        kind = block_class(type_name)
    except FlowError as error:
        return plain_words(error.problem)
    return f"{signature(kind).replace('->', '→')}\n{plain_words(description(kind))}"


class _Types(QListWidget):
    def list_by_category(self) -> None:
        bold = self.font()
        bold.setBold(True)
        for category, names in block_categories().items():
            heading = QListWidgetItem(category.capitalize(), self)
            heading.setFlags(Qt.ItemFlag.NoItemFlags)
            heading.setFont(bold)
            self.addItems(names)

    def mimeData(self, items: Iterable[QListWidgetItem]) -> QMimeData:
        data = QMimeData()
        data.setData(BLOCK_MIME, next(iter(items)).text().encode())
        return data


class Palette(QWidget):
    """Enter, a double click or a drag to the flowgraph adds the block."""

    chosen = pyqtSignal(str)

    def __init__(self) -> None:
        super().__init__()
        self.search = QLineEdit()
        self.search.setPlaceholderText("Search blocks")
        self.search.setClearButtonEnabled(True)
        self.types = _Types()
        self.types.setDragEnabled(True)
        self.types.list_by_category()
        self.about = Label(wrap=True)
        self.about.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.about.setFixedHeight(4 * self.fontMetrics().lineSpacing())
        packed(QVBoxLayout(self), self.search, self.types, self.about, margin=4)
        self.search.textChanged.connect(self._filter)
        self.types.currentTextChanged.connect(self._describe)
        self.types.itemDoubleClicked.connect(self._choose)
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
        if not self._unread or not self.isVisible():
            self._reader.stop()
        elif in_sight(self):
            _about(self._unread.pop())

    def _filter(self, text: str) -> None:
        self.types.clear()
        if not (words := text.casefold().split()):
            self.types.list_by_category()
            return
        named = [name for name in block_types() if all(word in name.casefold() for word in words)]
        named.sort(key=lambda name: not name.startswith(text.strip()))
        described = [
            name
            for name in block_types()
            if name not in named and all(w in f"{name} {_about(name)}".casefold() for w in words)
        ]
        self.types.addItems(named + described)
        self.types.setCurrentRow(0)

    def _choose(self, item: QListWidgetItem) -> None:
        if item.flags() & Qt.ItemFlag.ItemIsSelectable:
            self.chosen.emit(item.text())

    def _describe(self, type_name: str) -> None:
        self.about.setText(_about(type_name).partition("\n\n")[0] if type_name else "")

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        key, item = event.key() if event else 0, self.types.currentItem()
        if key in (Qt.Key.Key_Return, Qt.Key.Key_Enter) and item:
            self._choose(item)
        elif key in (Qt.Key.Key_Up, Qt.Key.Key_Down) and self.search.hasFocus():
            self.types.keyPressEvent(event)  # It steps over the headings.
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
