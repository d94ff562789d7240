"""The flow as text, in step with the drawing."""

import re

from PyQt5.QtCore import QEvent, Qt
from PyQt5.QtGui import (
    QColor,
    QKeyEvent,
    QSyntaxHighlighter,
    QTextCursor,
    QTextFormat,
)
from PyQt5.QtWidgets import QFrame, QPlainTextEdit, QTextEdit, QVBoxLayout, QWidget

from ..theme import theme, tinted
from ..widgets import Label, fixed_font, offers_undo, packed
from ..wording import plain_words
from .document import Document


class _Colouring(QSyntaxHighlighter):
    def highlightBlock(self, text: str | None) -> None:
        colours = theme()
        for pattern, colour in (
            (r"(?<![\w-])[\w-]+(?=:(\s|$))", colours.trace(0)),
            (r"->|→", colours.trace(1)),
            (r"(^|\s)#.*", colours.dim),
        ):
            for found in re.finditer(pattern, text or ""):
                self.setFormat(found.start(), len(found[0]), QColor(colour))


class _Text(QPlainTextEdit):
    """Leaves undo to the window, whose history holds the drawing's changes too."""

    def event(self, event: QEvent | None) -> bool:
        return offers_undo(event) or super().event(event)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        key = event.key() if event else 0
        if key == Qt.Key.Key_Tab:
            self.insertPlainText("  ")
        elif key in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            before = self.textCursor().block().text()[: self.textCursor().positionInBlock()]
            self.insertPlainText("\n" + " " * (len(before) - len(before.lstrip(" "))))
        else:
            super().keyPressEvent(event)


class YamlTab(QWidget):
    """A mistake is shaded at its line, and explained below."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.text, self.mistake = _Text(), Label(wrap=True)
        self.text.setFont(fixed_font())
        self.text.setFrameShape(QFrame.NoFrame)
        self.text.setLineWrapMode(QPlainTextEdit.NoWrap)
        self.text.setUndoRedoEnabled(False)
        self.text.setAcceptDrops(False)
        self.mistake.setMargin(3)
        packed(QVBoxLayout(self), self.text, self.mistake, spacing=0)
        self._colouring = _Colouring(self.text.document())
        self._shown: object = None
        self._held = ""
        self.text.textChanged.connect(self._typed)

    def _typed(self) -> None:
        if (text := self.text.toPlainText()) != self._held:
            self._held = text
            self._document.type(text)

    def poll(self, problem: BaseException | None) -> None:
        """Follow the document, and show its mistake or else this problem of the run."""
        document = self._document
        state = document.revision, problem, theme()
        if state == self._shown:
            return
        self._shown = state
        self.text.blockSignals(True)
        if replaced := document.text != self._held:
            self._replace(document.text)
        self._colouring.rehighlight()
        self.text.blockSignals(False)
        line = document.error.line if document.error else document.line_of(problem)
        problem = document.error or problem
        explained = plain_words(str(getattr(problem, "problem", problem)))
        self.mistake.say(f"Line {line}: {explained}" if line else explained, theme().error)
        self.mistake.setVisible(problem is not None)
        shaded = [self._shaded(line)] if line else []
        self.text.setExtraSelections(shaded)
        if shaded and (replaced or not self.text.hasFocus()):
            self.text.setTextCursor(shaded[0].cursor)

    def _replace(self, text: str) -> None:
        """Keep the scroll position, and put the cursor where the change begins."""
        bar = self.text.verticalScrollBar()
        assert bar
        pairs = enumerate(zip(self._held, text, strict=False))
        scrolled, same = bar.value(), next((n for n, (a, b) in pairs if a != b), len(text))
        self.text.setPlainText(text)
        self._held = self.text.toPlainText()
        cursor = self.text.textCursor()
        cursor.setPosition(min(same, len(self._held)))
        self.text.setTextCursor(cursor)
        bar.setValue(scrolled)

    def _shaded(self, line: int) -> QTextEdit.ExtraSelection:
        shaded, content = QTextEdit.ExtraSelection(), self.text.document()
        assert content
        shaded.cursor = QTextCursor(content.findBlockByNumber(min(line, content.blockCount()) - 1))
        shaded.format.setBackground(tinted(theme().error, 0.3))
        shaded.format.setProperty(QTextFormat.FullWidthSelection, True)
        return shaded
