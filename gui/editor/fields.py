"""One editor for each kind of parameter, chosen from its declaration."""

import math
import re
from contextlib import suppress
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python
from PyQt5.QtCore import QEvent, pyqtSignal
from PyQt5.QtWidgets import (
    QCheckBox,
    QFileDialog,
    QHBoxLayout,
    QLineEdit,
    QSizePolicy,
    QToolButton,
    QWidget,
)

from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import facts, meaning_when_unset
from flowblocks.flow import plain_yaml

from ..widgets import Choice, Label, offers_space, offers_undo, packed
from .slider import ValueSlider

UNSET: Any = type("Unset", (), {})()
"""The value of a parameter that is left to its default."""


def alternatives(annotation: Any) -> list[Any]:
    """The types of a union, or else the one type."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return alternatives(parts[0])
    if origin in (Union, UnionType):
        return [kind for part in parts for kind in alternatives(part)]
    return [annotation]


def is_template(value: Any) -> bool:
    """Whether a setting is written as a variable, which only typing may then replace."""
    return isinstance(value, str) and "${" in value


class Field(QWidget):
    """Shows and gives values as plain data, as they stand in a flow."""

    edited = pyqtSignal(object, object)
    """The new value, and what is the same throughout one drag; None for a single change."""

    def __init__(self, declared: FieldInfo) -> None:
        super().__init__()
        self.row = packed(QHBoxLayout(self))
        self.default: Any = None
        if not declared.is_required():
            default = declared.get_default(call_default_factory=True)
            self.default = to_jsonable_python(default, serialize_unknown=True)
        self.unit: str = facts(declared)["unit"]
        self.unset_meaning = meaning_when_unset(declared)

    def display(self, value: Any) -> None:
        """Show a value, or the default for `UNSET`, without emitting `edited`."""
        raise NotImplementedError


class ChoiceField(Field):
    def __init__(self, declared: FieldInfo, values: list[Any]) -> None:
        super().__init__(declared)
        words = {None: self.unset_meaning, True: "yes", False: "no"}
        self._options = {
            words[v] if v is None or isinstance(v, bool) else f"{v} {self.unit}".strip(): v
            for v in values
        }
        if declared.is_required():
            self._options = {"required": UNSET} | self._options
        self.choice = Choice(declared.description or "", self._options)
        self.choice.setMaximumWidth(1 << 16)
        self.choice.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Fixed)
        self.choice.activated.connect(self._chosen)
        self.row.addWidget(self.choice)

    def _chosen(self) -> None:
        unset = self.choice.value is None and self.default is None
        self.edited.emit(UNSET if unset else self.choice.value, None)

    def display(self, value: Any) -> None:
        written = {value: value} if is_template(value) else {}
        self.choice.offer(written | self._options, self.default if value is UNSET else value)


class SwitchField(Field):
    def __init__(self, declared: FieldInfo) -> None:
        super().__init__(declared)
        self.box = QCheckBox()
        self.box.clicked.connect(lambda on: self.edited.emit(on, None))
        self.row.addWidget(self.box)

    def display(self, value: Any) -> None:
        self.box.setEnabled(not is_template(value))
        self.box.setText(value if is_template(value) else "")
        self.box.setChecked((self.default if value is UNSET else value) is True)


class _SettingLine(QLineEdit):
    """Once its text has been taken, undo is the window's. So is Space, if it holds a number."""

    numeric = False

    def event(self, event: QEvent | None) -> bool:
        if self.numeric and offers_space(event):
            return True
        return (offers_undo(event) and not self.isModified()) or super().event(event)


class TextField(Field):
    """Takes text, numbers, lists with commas, or any YAML. Left empty, it shows what then holds."""

    def __init__(self, declared: FieldInfo) -> None:
        super().__init__(declared)
        kinds = alternatives(declared.annotation)
        self._takes_text = str in kinds or Path in kinds
        self._takes_numbers = int in kinds or float in kinds
        self._takes_list = any(get_origin(kind) in (tuple, list) for kind in kinds)
        self.line = _SettingLine()
        self.line.numeric = all(kind in (int, float, NoneType) for kind in kinds)
        self.line.setMinimumWidth(40)
        hint = "required" if declared.is_required() else self._text(self.default)
        self.line.setPlaceholderText(hint or self.unset_meaning)
        self.line.editingFinished.connect(self.commit)
        self.row.addWidget(self.line)
        if self.unit:
            self.row.addWidget(Label(self.unit))

    def _text(self, value: Any) -> str:
        if value is UNSET or value in (None, [], {}):
            return ""
        if isinstance(value, float):
            return f"{value:.12g}"
        if isinstance(value, list) and self._takes_list:
            return plain_yaml.inline(value)[1:-1]
        return value if isinstance(value, str) else plain_yaml.inline(value)

    def _value(self, text: str) -> Any:
        if not text.strip():
            return UNSET
        if re.fullmatch(r"\$\{\w+\}", text.strip()):
            return text.strip()
        listed = self._takes_list and not text.lstrip().startswith("[")
        try:
            value = plain_yaml.parse(f"[{text}]" if listed else text).data
        except FlowError:
            return text  # The block's own check then says what it takes.
        is_number = self._takes_numbers and type(value) in (int, float)
        return text if self._takes_text and not is_number and not listed else value

    def commit(self) -> None:
        """Give what was typed, if anything was."""
        if self.line.isModified():
            self.line.setModified(False)
            self.edited.emit(self._value(self.line.text()), None)

    def display(self, value: Any) -> None:
        if not self.line.isModified():
            self.line.setText(self._text(value))


class NumberField(TextField):
    """With a slider, for a number that may change during a run."""

    def __init__(self, declared: FieldInfo) -> None:
        super().__init__(declared)
        rules = {
            name: getattr(rule, name)
            for rule in declared.metadata
            for name in ("ge", "gt", "le")
            if hasattr(rule, name)
        }
        self.slider = ValueSlider(
            low=rules.get("ge", rules.get("gt", -math.inf)),
            high=rules.get("le", math.inf),
            above_low="gt" in rules,
            whole=float not in alternatives(declared.annotation),
            unit=self.unit,
            mains=self.unit == "Hz" and self.default in (50, 60),
        )
        self.slider.pulled.connect(self.edited)
        self.row.insertWidget(0, self.slider, 1)
        if not self.unit:
            self.row.addWidget(Label())
        if (item := self.row.itemAt(2)) and (unit := item.widget()):
            unit.setMinimumWidth(self.fontMetrics().horizontalAdvance("Hz/s"))

    def display(self, value: Any) -> None:
        super().display(value)
        shown = self.default if value is UNSET else value
        self.slider.setEnabled(not is_template(value))
        self.slider.setVisible(shown is not None)  # Its room goes to the meaning of no value.
        digits = self.fontMetrics().horizontalAdvance("0" * 8)
        self.line.setMinimumWidth(digits)
        self.line.setMaximumWidth(1 << 16 if shown is None else digits)
        with suppress(ValueError):
            self.slider.stand_at(None if shown is None else float(shown))


class PathField(TextField):
    def __init__(self, declared: FieldInfo) -> None:
        super().__init__(declared)
        self._writes = facts(declared)["file"] == "write"
        browse = QToolButton()
        browse.setText("…")
        browse.setToolTip("Choose a file")
        browse.clicked.connect(self._browse)
        self.row.addWidget(browse)

    def _browse(self) -> None:
        ask = QFileDialog.getSaveFileName if self._writes else QFileDialog.getOpenFileName
        if path := ask(self, "Choose a file", self.line.text())[0]:
            self.edited.emit(path, None)


def plain_field(declared: FieldInfo) -> Field:
    """The editor for any parameter but a list of records."""
    options = alternatives(declared.annotation)
    kinds = [kind for kind in options if kind is not NoneType]
    if all(get_origin(kind) is Literal for kind in kinds):
        values = [value for kind in kinds for value in get_args(kind)]
        return ChoiceField(declared, [None] * (kinds != options) + values)
    if kinds == [bool]:
        return (
            SwitchField(declared)
            if kinds == options
            else ChoiceField(declared, [None, True, False])
        )
    if kinds == [Path]:
        return PathField(declared)
    if all(kind in (int, float) for kind in kinds) and facts(declared)["live"]:
        return NumberField(declared)
    return TextField(declared)
