"""What is known of a file, and the settings with which it is read and measured."""

import math
import re
from collections.abc import Mapping
from typing import Any, get_args

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QDialog, QDialogButtonBox, QFormLayout, QLineEdit, QWidget

from flowblocks.analysis.planner import HIGHEST_FREQUENCY, LOWEST_FREQUENCY, Analysis
from flowblocks.blocks.estimation.presets import Preset

from ..theme import theme
from ..widgets import Choice, Label
from ..wording import plain_words
from .model.record import ViewedRecord
from .model.timebase import duration

_NUMBERS = {
    "sample_rate": ("Sample &rate, Hz", 1e-6, 1e12),
    "min_frequency": ("&Lowest frequency, Hz", LOWEST_FREQUENCY, 60),
    "max_frequency": ("&Highest frequency, Hz", 50, HIGHEST_FREQUENCY),
    "declared_voltage": ("&Declared voltage, V", 1e-6, 1e7),
}
_CHOICES: dict[str, tuple[str, Mapping[str, Any]]] = {
    "values": ("&Values", {"As stored": None, "Primary": "primary", "Secondary": "secondary"}),
    "nominal": ("&Nominal frequency", {"Automatic": None, "50 Hz": 50, "60 Hz": 60}),
    "estimator": ("E&stimator", {name: name for name in get_args(Preset)}),
    "cycles": (
        "Phasor &window",
        {"Automatic": None} | {f"{n} cycles": n for n in (2, 3, 4, 6, 10)},
    ),
}
_OPTION = re.compile(r"(with )?--(sample-rate|encoding|nominal)\b( HZ)?")


def in_own_terms(text: str) -> str:
    """With the options of `analyze` that a reader's message names put as these settings."""

    def setting(option: re.Match[str]) -> str:
        return f"{'' if option[1] else 'the ' + option[2].replace('-', ' ') + ' '}in Settings"

    return plain_words(_OPTION.sub(setting, text))


class SettingsDialog(QDialog):
    """Once it is accepted, `settings` holds what was entered."""

    def __init__(self, parent: QWidget, settings: Analysis, record: ViewedRecord | None) -> None:
        super().__init__(parent)
        self.setWindowTitle("Settings of the record")
        width = self.fontMetrics().horizontalAdvance("0" * 54)
        self.setMinimumWidth(width)
        self.settings, self.problem, form = settings, Label(wrap=True), QFormLayout(self)
        for name, text in _facts(record).items() if record else ():
            form.addRow(Label(name), fact := Label(text, wrap=True))
            fact.setMinimumSize(width, fact.heightForWidth(width))
            fact.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.lines: dict[str, QLineEdit] = {}
        self.choices: dict[str, Choice] = {}
        labels = {name: number[0] for name, number in _NUMBERS.items()} | {"encoding": "&Encoding"}
        for name, label in labels.items():
            line = self.lines[name] = QLineEdit(
                str(getattr(settings, name) or "").removesuffix(".0")
            )
            line.setPlaceholderText("Automatic")
            form.addRow(label, line)
        self.lines["declared_voltage"].setToolTip(
            "The RMS of a phase, of which dips and swells are shares"
        )
        for name, (label, options) in _CHOICES.items():
            self.choices[name] = Choice(label.replace("&", ""), options, getattr(settings, name))
            form.addRow(label, self.choices[name])
        buttons = QDialogButtonBox(QDialogButtonBox.Ok | QDialogButtonBox.Cancel)
        buttons.accepted.connect(self._take)
        buttons.rejected.connect(self.reject)
        form.addRow(self.problem)
        form.addRow(buttons)
        self.lines["sample_rate"].setFocus()

    def _take(self) -> None:
        entered = {name: choice.value for name, choice in self.choices.items()}
        entered["encoding"] = self.lines["encoding"].text().strip() or None
        for name, (label, least, most) in _NUMBERS.items():
            text = self.lines[name].text().strip()
            entered[name] = value = _number(text) if text else None
            if value is not None and not least <= value <= most:
                problem = f"{label.replace('&', '')} must be a number from {least:g} to {most:g}."
                self.problem.say(problem, theme().error)
                return
        self.settings = Analysis(**entered)
        self.accept()


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _facts(record: ViewedRecord) -> dict[str, str]:
    length = f"{record.length} at {record.rate:.9g} Hz, {duration(record.length / record.rate)}"
    method = (
        f"{record.settings.estimator}, {record.reporting_rate:g} a second, "
        f"over {record.cycles:.3g} cycles of {record.nominal} Hz"
    )
    facts = {"Format": record.recording.format, "Samples": length}
    facts |= {"Notices": in_own_terms("\n".join(record.notices))} if record.notices else {}
    return (
        facts | record.recording.details | {"Phasors": in_own_terms(record.unmeasurable) or method}
    )
