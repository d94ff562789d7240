"""The settings of the selected block."""

from typing import Any

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QFrame, QScrollArea, QVBoxLayout, QWidget

from flowblocks.core.block import Block
from flowblocks.core.errors import FlowError
from flowblocks.flow.reference import description

from ..document import edits
from ..document.document import Document
from ..live.lineage import make_of
from ..theme import theme
from ..widgets import Label, packed, tooltip
from ..wording import plain_words
from .fields import UNSET
from .form import Form


class Inspector(QWidget):
    """A value that is refused stays in its field, with the reason above the form."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.block = ""
        self.form: Form | None = None
        self.heading, self.refusal = Label(wrap=True), Label(wrap=True)
        self._showing: tuple[str, object] | None = None
        self._revision = -1
        self.area = QScrollArea()
        self.area.setWidgetResizable(True)
        self.area.setFrameShape(QFrame.NoFrame)
        packed(QVBoxLayout(self), self.heading, self.refusal, self.area, margin=4)
        self.heading.setAlignment(Qt.AlignmentFlag.AlignTop)

    def select(self, name: str) -> None:
        """Show a block's form."""
        self.block, self._revision = name, -1
        self.poll()

    def poll(self) -> None:
        """Follow the document."""
        document = self._document
        if self._revision == document.revision:
            return
        self._revision = document.revision
        self.refusal.hide()
        block = document.graph.blocks.get(self.block)
        if block is None or self._showing != (self.block, make_of(block)):
            self._build(block)
        if self.form:
            self.form.display(document.settings_of(self.block))
            self.form.setEnabled(document.error is None)

    def _build(self, block: Block | None) -> None:
        self.form = self._showing = None
        self.heading.setText("Select a block in the flowgraph to see its settings.")
        self.heading.setToolTip("")
        if block:
            name, about = self.block, plain_words(description(type(block)))
            form = Form(block.parameters(), first=self._document.settings_of(name))
            form.edited.connect(lambda *change: self._edit(name, *change))
            self.form, self._showing = form, (name, make_of(block))
            self.heading.setText(f"{name} ({block.type_name}): {about.partition(chr(10))[0]}")
            self.heading.setToolTip(tooltip(about))
        if earlier := self.area.takeWidget():
            earlier.deleteLater()
        self.area.setWidget(self.form or QWidget())

    def _edit(self, name: str, parameter: str, value: Any, gesture: object) -> None:
        if name not in self._document.graph.blocks:
            return
        edit = edits.set_parameter(name, parameter, value)
        try:
            self._document.edit(
                edits.reset_parameter(name, parameter) if value is UNSET else edit, gesture=gesture
            )
            self._revision = -1
        except FlowError as error:
            self.refusal.say(
                plain_words(f"{parameter} was not changed: {error.problem}"), theme().error
            )
            self.refusal.show()
