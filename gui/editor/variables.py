"""The flow's variables, as a form."""

from typing import Any

from pydantic.fields import FieldInfo
from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QFrame, QLineEdit, QScrollArea, QVBoxLayout, QWidget

from flowblocks.core.errors import FlowError
from flowblocks.core.graph import Graph
from flowblocks.core.parameters import param
from flowblocks.flow import plain_yaml

from ..document import edits
from ..document.document import Document
from ..theme import theme
from ..widgets import Label, packed
from ..wording import plain_words
from .fields import UNSET
from .form import Form

_NONE = "The flow has no variables. Add one below, and type ${name} in any setting to use it."


class Variables(QWidget):
    """Setting one edits its line of the flow, and so every block that uses it."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.form = Form({})
        self.note, self._area = Label(wrap=True), QScrollArea()
        self.note.setAlignment(Qt.AlignmentFlag.AlignTop)
        self._area.setWidgetResizable(True)
        self._area.setFrameShape(QFrame.NoFrame)
        self.new = QLineEdit()
        self.new.setPlaceholderText("Add one, as in gain = 2")
        self.new.returnPressed.connect(self._add)
        packed(QVBoxLayout(self), self.note, self._area, self.new, margin=4)
        self._revision = -1
        self._declared: object = None

    def poll(self) -> None:
        """Follow the document."""
        graph = self._document.graph
        if self._revision == self._document.revision:
            return
        self._revision = self._document.revision
        self.note.say(_NONE, theme().dim)
        self.note.setVisible(not graph.variables)
        declarations = {name: _declaration(graph, name) for name in graph.variables}
        declared = {name: (d.annotation, d.description) for name, d in declarations.items()}
        if declared != self._declared:
            self._declared, self.form = declared, Form(declarations)
            self.form.edited.connect(self._edit)
            if earlier := self._area.takeWidget():
                earlier.deleteLater()
            self._area.setWidget(self.form)
        self.form.display(graph.variables, bold=False)
        self.form.setEnabled(self._document.error is None)

    def _add(self) -> None:
        name, equals, text = (part.strip() for part in self.new.text().partition("="))
        try:
            if not equals or name in self._document.graph.variables:
                raise FlowError("write a new name, then = and its value")
            self._document.edit(edits.add_variables({name: plain_yaml.parse(text).data}))
            self.new.clear()
        except FlowError as error:
            self.note.say(plain_words(f"Not added: {error.problem}"), theme().error)
            self.note.show()

    def _edit(self, name: str, value: Any, gesture: object) -> None:
        try:
            edit = edits.set_variable(name, None if value is UNSET else value)
            self._document.edit(edit, gesture=gesture)
            self._revision = -1
        except FlowError as error:
            self.note.say(plain_words(f"{name} was not changed: {error}"), theme().error)
            self.note.show()


def _declaration(graph: Graph, name: str) -> FieldInfo:
    """That of a parameter which the variable stands for, with its unit, range or choices."""
    for (block, parameter), written in graph.templates.items():
        declared = graph.blocks[block].parameters().model_fields.get(parameter)
        if written == f"${{{name}}}" and declared and declared.annotation is not Any:
            return declared
    kinds: dict[type, Any] = {bool: bool, str: str, int: float, float: float}
    kind = kinds.get(type(graph.variables[name]), Any)
    return FieldInfo.from_annotated_attribute(kind, param(..., f"Used as ${{{name}}}."))
