"""Forms generated from parameter declarations, with an editor for each kind of parameter."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python
from PyQt5.QtCore import QEvent, Qt, QTimer, pyqtSignal
from PyQt5.QtGui import QMouseEvent, QWheelEvent
from PyQt5.QtWidgets import (
    QCheckBox,
    QFileDialog,
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QLineEdit,
    QSizePolicy,
    QSlider,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import facts, meaning_when_unset, record_in
from flowblocks.flow import plain_yaml

from ..plot.picture import round_up
from ..theme import theme
from ..widgets import Choice, Label, offers_space, offers_undo, packed, tooltip

_STEPS = 500
_REACH_FROM_ZERO = {"°": 180.0, "dB": 100.0, "%": 10.0}
_MAINS_REACH = 2.0
"""Hz either side of a mains frequency."""
_MILLISECONDS_BETWEEN_VALUES = 50
UNSET: Any = type("Unset", (), {})()
"""The value of a parameter that is left to its default."""


class ValueSlider(QSlider):
    """Reaches to about twice the value, or 2 Hz about a mains frequency, and further once it has
    been left at its end. With Shift held, a drag is fine."""

    pulled = pyqtSignal(object, object)
    """The value, and what is the same throughout one drag."""

    def __init__(
        self, low: float, high: float, above_low: bool, whole: bool, unit: str, mains: bool
    ) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self._low, self._high, self._above_low, self._whole = low, high, above_low, whole
        self._unit, self._mains = unit, mains
        self._step = 1.0
        self._gripped = 0, 0
        """The pointer's x and the position when the drag began."""
        self._given: float | None = None
        self._gesture = object()
        self._throttle = QTimer(self)
        self._throttle.setSingleShot(True)
        self._throttle.timeout.connect(self._give)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setMinimumWidth(40)
        self.valueChanged.connect(self._moved)
        self.sliderReleased.connect(self._released)

    def stand_at(self, value: float | None) -> None:
        """Show a value; None stands at the low end."""
        if self.isSliderDown() or self._throttle.isActive():
            return
        self.blockSignals(True)
        if value is None or value != self._given:
            self._reach_for(value or 0.0)
            self._given, self._gesture = None, object()
        self.setValue(self.minimum() if value is None else round(value / self._step))
        self.blockSignals(False)

    def _reach_for(self, value: float) -> None:
        middle, reach = 0.0, _REACH_FROM_ZERO.get(self._unit, max(1.0, 20 * self._low))
        if self._mains and value:
            middle, reach = round(value), _MAINS_REACH
        elif value and (self._unit != "°" or abs(value) >= reach):
            reach = round_up(min(1.5 * abs(value), 1e300))
        reach = max(reach, 10 if self._whole else 1e-300)
        low, high = max(self._low, middle - reach), min(self._high, middle + reach)
        self._step = max(round_up(max(high - low, reach / 10) / _STEPS), self._whole)
        first = math.ceil(low / self._step - 1e-9)
        first += self._above_low and first * self._step <= self._low
        self.setRange(first, math.floor(high / self._step + 1e-9))

    def _moved(self) -> None:
        if not self._throttle.isActive():
            self._throttle.start(_MILLISECONDS_BETWEEN_VALUES)

    def _give(self) -> None:
        value = float(f"{self.value() * self._step:.9g}")
        at_end = self.value() in (self.minimum(), self.maximum())
        self._given = None if at_end and value else value
        whole = self._whole or (value.is_integer() and abs(value) < 1e15)
        self.pulled.emit(round(value) if whole else value, self._gesture)

    def _released(self) -> None:
        if self._throttle.isActive():
            self._throttle.stop()
            self._give()
        self._gesture = object()
        if self.value() and self.value() in (self.minimum(), self.maximum()):
            self.stand_at(self.value() * self._step)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        super().mousePressEvent(event)
        self._gripped = event.x() if event else 0, self.value()

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event and self.isSliderDown() and event.modifiers() & Qt.KeyboardModifier.ShiftModifier:
            self.setValue(self._gripped[1] + (event.x() - self._gripped[0]) // 2)
        else:
            super().mouseMoveEvent(event)

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event:  # The form scrolls instead.
            event.ignore()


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
        self.line.setPlaceholderText(hint or self.unset_meaning.removesuffix(f" {self.unit}"))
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
