"""A read-only table of coloured text."""

from collections.abc import Sequence

from PyQt5.QtCore import QModelIndex, QRectF, Qt
from PyQt5.QtGui import QColor, QFont, QPainter, QPaintEvent
from PyQt5.QtWidgets import (
    QFrame,
    QHeaderView,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTableWidget,
    QTableWidgetItem,
)

from ..theme import theme
from .picture import Cell
from .plot import draw_absence

_RIGHT = int(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
_LEFT = int(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)


class _Annotating(QStyledItemDelegate):
    """Keeps the right of a cell for a note in small type, such as an uncertainty."""

    notes: Sequence[Sequence[str]] = ()
    font: QFont
    width = 0

    def paint(
        self, painter: QPainter | None, option: QStyleOptionViewItem, at: QModelIndex
    ) -> None:
        if painter and at.row() < len(self.notes) and 0 < at.column() < len(self.notes[0]) - 1:
            option = QStyleOptionViewItem(option)
            room = option.rect.adjusted(option.rect.width() - self.width + 2, 0, 0, 0)
            option.rect.setRight(option.rect.right() - self.width)
            painter.save()
            painter.setFont(self.font)
            painter.setPen(QColor(theme().dim))
            painter.drawText(
                room, _LEFT | Qt.TextFlag.TextDontClip, self.notes[at.row()][at.column()]
            )
            painter.restore()
        super().paint(painter, option, at)


class Table(QTableWidget):
    """One column, by default the first, is set to the left, and the others to the right."""

    def __init__(self) -> None:
        super().__init__()
        self.left_column = 0
        self._absent = ""
        self._heading: Sequence[str] = ()
        self._rows: Sequence[Sequence[Cell]] = ()
        self._annotating = _Annotating(self)
        self.setItemDelegate(self._annotating)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setFrameShape(QFrame.NoFrame)
        self.setEditTriggers(QTableWidget.NoEditTriggers)
        self.setSelectionMode(QTableWidget.NoSelection)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setMinimumSize(150, 60)
        top, side = self.horizontalHeader(), self.verticalHeader()
        assert top is not None and side is not None
        self.top, self.side = top, side
        side.hide()
        side.setMinimumSectionSize(1)
        side.setDefaultSectionSize(self.fontMetrics().height() + 4)
        top.setSectionResizeMode(QHeaderView.Fixed)

    def fill(
        self, heading: Sequence[str], rows: Sequence[Sequence[Cell]], absent: str = ""
    ) -> None:
        """Show these cells, or with none say why."""
        self._absent, self._rows = absent, rows
        if heading != self._heading:
            self._heading = heading
            self.setColumnCount(len(heading))
            for column, text in enumerate(heading):
                self.setHorizontalHeaderItem(column, self._item(column, text))
        self.setRowCount(len(rows))
        for row, cells in enumerate(rows):
            for column, (text, colour) in enumerate(cells):
                if (item := self.item(row, column)) is None:
                    self.setItem(row, column, item := self._item(column, text))
                item.setText(text)
                item.setForeground(QColor(colour))
        if not rows and (viewport := self.viewport()):
            viewport.update()

    @property
    def notes(self) -> Sequence[Sequence[str]]:
        """What `annotate` was given."""
        return self._annotating.notes

    def printed(self) -> list[list[Cell]]:
        """The heading and the rows, with their notes."""
        rows = [list(row) for row in self._rows]
        for row, notes in zip(rows, self.notes, strict=False):
            row[:] = [
                (f"{text} {note}".strip(), ink)
                for (text, ink), note in zip(row, notes, strict=True)
            ]
        return [[(text, theme().dim) for text in self._heading], *rows] if rows else []

    def annotate(self, notes: Sequence[Sequence[str]], font: QFont, width: int) -> None:
        """Put a note of that many pixels after each cell but those of the outer columns."""
        changed = notes != self.notes
        self._annotating.notes, self._annotating.font, self._annotating.width = notes, font, width
        if changed and (viewport := self.viewport()):
            viewport.update()

    def share_width(self, least: Sequence[float]) -> None:
        """Give each column at least its width in pixels, and what is over in proportion."""
        stretch = max(1, self.room().width() / sum(least))
        for column, width in enumerate(least):
            self.setColumnWidth(column, int(width * stretch))

    def fit_columns(self, widest_first: int = 1 << 16) -> None:
        """Cut no number short: where the columns do not fit, the table scrolls."""
        width = self.fontMetrics().horizontalAdvance
        columns = zip(
            self._heading, *([text for text, _ in row] for row in self._rows), strict=True
        )
        if widths := [max(map(width, column)) + 14 for column in columns]:
            widths[0] = min(widths[0], widest_first)
            self.share_width([-(-each // 8) * 8 for each in widths])

    def room(self) -> QRectF:
        """The part that shows cells."""
        viewport = self.viewport()
        return QRectF(viewport.rect() if viewport else self.rect())

    def paintEvent(self, event: QPaintEvent | None) -> None:
        super().paintEvent(event)
        if self._absent:
            with QPainter(self.viewport()) as painter:
                draw_absence(painter, self.room(), self._absent)

    def scrollTo(
        self, index: QModelIndex, hint: QTableWidget.ScrollHint = QTableWidget.EnsureVisible
    ) -> None:
        """Only up or down: a click on a long text must not push the first column out of sight."""
        super().scrollTo(index.siblingAtColumn(0), hint)

    def _item(self, column: int, text: str) -> QTableWidgetItem:
        item = QTableWidgetItem(text)
        item.setTextAlignment(_LEFT if column == self.left_column else _RIGHT)
        return item
