"""A form generated from parameter declarations."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python
from PyQt5.QtCore import Qt, pyqtSignal
from PyQt5.QtWidgets import (
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QSizePolicy,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from flowblocks.core.parameters import facts, record_in
from flowblocks.flow import plain_yaml

from ..theme import theme
from ..widgets import Label, packed, tooltip
from .fields import UNSET, Field, plain_field


def changed(settings: dict[str, Any], name: str, value: Any) -> dict[str, Any]:
    """The settings with one set, or left out for `UNSET`."""
    return {key: kept for key, kept in (settings | {name: value}).items() if kept is not UNSET}


class Form(QWidget):
    """A row for each parameter; the names of those that are set are bold."""

    edited = pyqtSignal(str, object, object)
    """The parameter, and what its `Field` gave."""

    def __init__(
        self, model: type[BaseModel] | Mapping[str, FieldInfo], first: Iterable[str] = ()
    ) -> None:
        """The parameters named in `first` go at the top."""
        super().__init__()
        self.fields: dict[str, Field] = {}
        self._labels: dict[str, Label] = {}
        self.overruled: dict[str, Label] = {}
        """Under each field that has no effect, the reason."""
        rows = self._rows = QFormLayout(self)
        rows.setContentsMargins(0, 0, 0, 0)
        rows.setSpacing(3)
        rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        declarations = model if isinstance(model, Mapping) else model.model_fields
        for name in dict.fromkeys([*first, *declarations]):
            declared = declarations[name]
            record = record_in(declared.annotation)
            label = self._labels[name] = Label(name)
            if record and get_origin(declared.annotation) in (tuple, list):
                field: Field = RecordsField(declared, record, label)
                rows.addRow(field)
            else:
                field = plain_field(declared)
                rows.addRow(label, field)
            restarts = "" if facts(declared)["live"] else " Changing it restarts the run."
            for widget in (label, field):
                widget.setToolTip(tooltip((declared.description or "") + restarts))
            field.setAccessibleName(name)
            field.edited.connect(partial(self._pass_on, name))
            self.fields[name] = field

    def _pass_on(self, name: str, value: Any, gesture: object) -> None:
        self.edited.emit(name, value, gesture)

    def display(self, settings: dict[str, Any], bold: bool = True) -> None:
        """Show these settings, and the defaults of the others."""
        for name, field in self.fields.items():
            field.display(settings.get(name, UNSET))
            font = self.font()
            font.setBold(bold and name in settings)
            self._labels[name].setFont(font)

    def overrule(self, reasons: Mapping[str, str]) -> None:
        """Say of these parameters, and of no others, why they have no effect."""
        for name in self.overruled.keys() - reasons.keys():
            self._rows.removeRow(self.overruled.pop(name))
        for name, reason in reasons.items():
            if name not in self.overruled:
                note = self.overruled[name] = Label()
                note.setAlignment(Qt.AlignmentFlag.AlignRight)
                note.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Fixed)
                row, _ = self._rows.getWidgetPosition(self.fields[name])
                self._rows.insertRow((row or 0) + 1, note)
            was_set = self._labels[name].font().bold()
            self.overruled[name].say(reason, theme().warning if was_set else theme().dim)
        for name, label in self._labels.items():
            label.setEnabled(name not in reasons)


class RecordsField(Field):
    """A list such as a source's tones, with a small form for each."""

    def __init__(self, declared: FieldInfo, record: type[BaseModel], label: Label) -> None:
        super().__init__(declared)
        self._record = record
        self._items: list[dict[str, Any]] = []
        self.forms: list[Form] = []
        self._frames: list[QFrame] = []
        self.add = _button("+", "Add one")
        self.add.clicked.connect(self._append)
        head = QWidget()
        packed(QHBoxLayout(head), label, self.add)
        self._column = packed(QVBoxLayout(), head, spacing=2)
        self.row.addLayout(self._column)

    def display(self, value: Any) -> None:
        value = self.default if value is UNSET else value
        editable = isinstance(value, list) and all(isinstance(item, dict) for item in value)
        self._items = [dict(item) for item in value] if editable else []
        self.add.setEnabled(editable or not value)  # Else it comes from a variable.
        self.add.setText("+" if self.add.isEnabled() else plain_yaml.inline(value)[:24])
        while len(self.forms) > len(self._items):
            self.forms.pop()
            self._frames[-1].hide()
            self._frames.pop().deleteLater()
        while len(self.forms) < len(self._items):
            self._add_form(len(self.forms))
        for form, item in zip(self.forms, self._items, strict=True):
            form.display(item, bold=False)

    def _add_form(self, index: int) -> None:
        form, remove, frame = Form(self._record), _button("×", "Remove this one"), QFrame()
        form.edited.connect(partial(self._change, index))
        remove.clicked.connect(lambda: self._replace(index, []))
        frame.setFrameShape(QFrame.StyledPanel)
        row = packed(QHBoxLayout(frame), form, remove, margin=3, spacing=0)
        row.setAlignment(remove, Qt.AlignmentFlag.AlignTop)
        self._column.addWidget(frame)
        self.forms.append(form)
        self._frames.append(frame)

    def _append(self) -> None:
        fields = self._record.model_fields
        item = {
            name: to_jsonable_python(f.default) for name, f in fields.items() if not f.is_required()
        }
        self._replace(len(self._items), [item])

    def _change(self, index: int, name: str, value: Any, gesture: object) -> None:
        self._replace(index, [changed(self._items[index], name, value)], gesture)

    def _replace(self, index: int, new: list[dict[str, Any]], gesture: object = None) -> None:
        items = self._items[:index] + new + self._items[index + 1 :]
        if len(items) > len(self._items):  # It may need filling in before it is taken.
            self.display(items)
        self.edited.emit(items if items or self.default else UNSET, gesture)


def _button(text: str, tip: str) -> QToolButton:
    button = QToolButton()
    button.setText(text)
    button.setToolTip(tip)
    button.setAutoRaise(True)
    return button
