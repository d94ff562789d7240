"""The panels beside the drawing: a block's settings, its help, and the flow's variables."""

import html
import re
from collections.abc import Mapping
from typing import Any

from pydantic.fields import FieldInfo
from PyQt5.QtCore import Qt, pyqtSignal
from PyQt5.QtWidgets import (
    QCheckBox,
    QFrame,
    QHBoxLayout,
    QLineEdit,
    QScrollArea,
    QTextBrowser,
    QVBoxLayout,
    QWidget,
)

from flowblocks.core.block import Block
from flowblocks.core.errors import FlowError
from flowblocks.core.graph import Graph, Switches, switches_of, why_no_bypass
from flowblocks.core.parameters import overruled_in, param
from flowblocks.core.streams import Stream
from flowblocks.flow import plain_yaml
from flowblocks.flow.reference import description, parameter_rows, signature

from ..live.lineage import make_of
from ..theme import theme
from ..widgets import Label, packed, tooltip
from ..wording import plain_words
from . import edits
from .document import Document
from .forms import UNSET, Form

_NONE = "The flow has no variables. Add one below, and type ${name} in any setting to use it."


class BlockHelp(QTextBrowser):
    """A block's page of the reference, from its own declarations."""

    def __init__(self) -> None:
        super().__init__()
        self.setFrameShape(QFrame.NoFrame)
        self.setPlaceholderText("Select a block, in the drawing or in the list, to read about it.")

    def explain(self, kind: type[Block]) -> None:
        """Show that of a type."""
        parts = [f"<h3>{_markup(kind.type_name)}</h3><p><i>{_markup(signature(kind))}</i></p>"]
        parts += [f"<p>{_markup(text)}</p>" for text in description(kind).split("\n\n")]
        for name, takes, value, meaning in parameter_rows(kind.parameters()):
            given = f" = {value}" if value else ""
            heading = f"<b>{_markup(name)}</b>{_markup(given)}"
            parts.append(f"<p>{heading}<br><i>{_markup(takes)}</i><br>{_markup(meaning)}</p>")
        self.setHtml("".join(parts))


def _markup(text: str) -> str:
    escaped = html.escape(text.replace("->", "→")).replace("\n", "<br>")
    return re.sub("`([^`]+)`", r"<b>\1</b>", escaped)


class Inspector(QWidget):
    """A value that is refused stays in its field, with the reason above the form."""

    renamed = pyqtSignal(str, str)
    switched = pyqtSignal(str, bool, list)
    """`bypass` or `disable`, whether it is now on, and the blocks."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.block = ""
        self.form: Form | None = None
        self.name, self._head = QLineEdit(), QWidget()
        self.name.setToolTip("The block's name. Type another to rename it.")
        self.name.editingFinished.connect(self._rename)
        self.switches = {switch: QCheckBox(switch.capitalize()) for switch in Switches.model_fields}
        for switch, box in self.switches.items():
            box.setToolTip(tooltip(Switches.model_fields[switch].description or ""))
            box.clicked.connect(lambda on, switch=switch: self._switch(switch, on))
        packed(QHBoxLayout(self._head), self.name, *self.switches.values())
        self.heading, self.refusal = Label(wrap=True), Label(wrap=True)
        self._showing: tuple[str, object] | None = None
        self._followed: object = None
        self._streams: Mapping[str, Stream] = {}
        self.area = QScrollArea()
        self.area.setWidgetResizable(True)
        self.area.setFrameShape(QFrame.NoFrame)
        packed(QVBoxLayout(self), self._head, self.heading, self.refusal, self.area, margin=5)
        self.heading.setAlignment(Qt.AlignmentFlag.AlignTop)

    def select(self, name: str) -> None:
        """Show a block's form."""
        self.block, self._followed = name, None
        self.poll(self._streams)

    def focus_first_field(self) -> None:
        """For a double click on the block."""
        if self.form and (lines := self.form.findChildren(QLineEdit)):
            lines[0].setFocus()

    def poll(self, streams: Mapping[str, Stream]) -> None:
        """Follow the document, and what leaves each block."""
        document, graph, name = self._document, self._document.graph, self.block
        if self._followed == (state := (document.revision, streams, theme())):
            return
        self._followed, self._streams = state, streams
        self.refusal.hide()
        block = graph.blocks.get(name)
        if block is None or self._showing != (name, make_of(block)):
            self._build(block)
        self.setEnabled(document.error is None)
        if not (self.form and block):
            return
        self.form.display(document.settings_of(name))
        inputs = {w.port: streams.get(w.source) for w in graph.wires if w.target == name}
        self.form.overrule(overruled_in(block, inputs))
        for switch, box in self.switches.items():
            box.setChecked(switch in graph.switches(name))
            box.setEnabled(switch in switches_of(type(block)))
        if why_no_bypass(block):
            self.switches["bypass"].setEnabled(False)

    def _build(self, block: Block | None) -> None:
        self.form = self._showing = None
        self._head.setVisible(block is not None)
        self.name.setText(self.block)
        self.heading.setText("Select a block to see its settings.")
        if block:
            name, about = self.block, plain_words(description(type(block)))
            form = Form(block.parameters(), first=self._document.settings_of(name))
            form.edited.connect(lambda *change: self._edit(name, *change))
            self.form, self._showing = form, (name, make_of(block))
            self.heading.setText(f"{block.type_name}: {about.partition(chr(10))[0]}")
        if earlier := self.area.takeWidget():
            earlier.deleteLater()
        self.area.setWidget(self.form or QWidget())

    def _rename(self) -> None:
        wanted = self.name.text().strip()
        self.name.setText(self.block)
        if self.form and wanted not in ("", self.block):
            self.renamed.emit(self.block, wanted)

    def _switch(self, switch: str, on: bool) -> None:
        self._followed = None
        self.switched.emit(switch, on, [self.block])

    def _edit(self, name: str, parameter: str, value: Any, gesture: object) -> None:
        if name not in self._document.graph.blocks:
            return
        edit = edits.set_parameter(name, parameter, value)
        try:
            self._document.edit(
                edits.reset_parameter(name, parameter) if value is UNSET else edit, gesture=gesture
            )
            self._followed = None
        except FlowError as error:
            self.refusal.say(
                plain_words(f"{parameter} was not changed: {error.problem}"), theme().error
            )
            self.refusal.show()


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
