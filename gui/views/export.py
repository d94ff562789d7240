"""Asks what to export, at what size and where, and does it: for every view, and for a record."""

import csv
import io
import math
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QHBoxLayout,
    QLineEdit,
    QProgressDialog,
    QSpinBox,
    QWidget,
)

from flowblocks.core.errors import FlowError
from flowblocks.core.files import NAMED_JOB, Claim, has_content, require_free, require_writable
from flowblocks.formats.logs import defused

from ..opening import ask_where
from ..plot.picture import Printout
from ..theme import theme
from ..widgets import Choice, Label, packed
from ..wording import plain_words

Progress = Generator[float, None, None]
"""Yields the share that is done."""

_FIGURES = {"Figure, PDF": ".pdf", "Figure, SVG": ".svg", "Figure, PNG at 300 dpi": ".png"}
_SIZES = {
    "Text width": (180, 90),
    "Half a page": (180, 135),
    "One column": (88, 66),
    "A4 landscape": (277, 190),
    "A4 portrait": (190, 277),
}
_LEAST_MILLIMETRES, _MOST_MILLIMETRES = 40, 1200
_PROGRESS_STEPS = 1000


class FileKind(NamedTuple):
    """Something that can be written."""

    ending: str
    """Of the name that is suggested, such as `-samples.csv`."""
    write: Callable[[Path], Progress | None]
    files: Callable[[Path], list[Path]] = lambda path: [path]


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """What was not measured is an empty cell."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.12g}" if math.isfinite(value) else ""
    return defused(value) if isinstance(value, str) else value


class ExportDialog(QDialog):
    """It stays open, and says why, if the export cannot be done. `inputs` are never replaced."""

    def __init__(
        self,
        parent: QWidget,
        title: str,
        stem: str,
        printout: Callable[[tuple[int, int]], Printout],
        data: Mapping[str, FileKind],
        inputs: Sequence[Path],
        size: str = "Text width",
    ) -> None:
        """`printout` is given the width and the height in millimetres."""
        super().__init__(parent)
        self.setWindowTitle("Export")
        self._stem, self._printout, self._inputs = stem, printout, inputs
        self.written: Path | None = None
        figures = {name: FileKind(suffix, self._draw) for name, suffix in _FIGURES.items()}
        self.kind, self.title = Choice("What to write", figures | dict(data)), QLineEdit(title)
        self.paper = Choice("Size of the figure", _SIZES | {"Other": None}, _SIZES[size])
        self.sides = QSpinBox(), QSpinBox()
        for side, name in zip(self.sides, ("Width", "Height"), strict=True):
            side.setRange(_LEAST_MILLIMETRES, _MOST_MILLIMETRES)
            side.setSuffix(" mm")
            side.setAccessibleName(name)
            side.valueChanged.connect(
                lambda: self.paper.offer(_SIZES | {"Other": None}, self._named())
            )
        self._size_row, self.problem = QWidget(), Label(wrap=True)
        packed(QHBoxLayout(self._size_row), self.paper, self.sides[0], Label("×"), self.sides[1])
        buttons = QDialogButtonBox(QDialogButtonBox.Save | QDialogButtonBox.Cancel)
        buttons.accepted.connect(self._export)
        buttons.rejected.connect(self.reject)
        self.form = QFormLayout(self)
        for label, row in {
            "&Write": self.kind,
            "&Title": self.title,
            "Size": self._size_row,
        }.items():
            self.form.addRow(label, row)
        self.form.addRow(self.problem)
        self.form.addRow(buttons)
        self.kind.currentIndexChanged.connect(self._offer_what_applies)
        self.paper.activated.connect(self._take_paper)
        self._take_paper()

    @property
    def millimetres(self) -> tuple[int, int]:
        return self.sides[0].value(), self.sides[1].value()

    def _named(self) -> tuple[int, int] | None:
        return self.millimetres if self.millimetres in _SIZES.values() else None

    def _take_paper(self) -> None:
        for side, length in zip(self.sides, self.paper.value or (), strict=False):
            side.setValue(length)

    def _offer_what_applies(self) -> None:
        for widget in (self.title, self._size_row):
            widget.setEnabled(self.kind.currentText() in _FIGURES)

    def _draw(self, path: Path) -> None:
        from ..plot.paper import save_figure  # Matplotlib is slow to load.

        printout = replace(self._printout(self.millimetres), title=self.title.text())
        save_figure(printout, path, self.millimetres)

    def _export(self) -> None:
        kind: FileKind = self.kind.value
        if not (path := ask_where(self, "Export", suggested := Path(self._stem + kind.ending))):
            return
        try:
            if path.suffix.lower() != suggested.suffix:
                raise FlowError(f"the name must end in {suggested.suffix}")
            claim = Claim(NAMED_JOB, path)
            for each in (paths := kind.files(path)):
                require_free(each, self._inputs)
                require_writable(each)
                if has_content(each) and not claim.may_replace(each):
                    raise FlowError(f"another '{each.name}' is in the way; choose another name")
            claim.take(paths)
            if (shares := kind.write(path)) is None or self._follow(shares):
                claim.sign()
                self.written = path
                self.accept()
        except (FlowError, OSError, OverflowError) as error:
            self.problem.say(plain_words(f"Not exported: {error}"), theme().error)

    def _follow(self, shares: Progress) -> bool:
        """Whether it came to its end. Cancelling leaves no file."""
        progress = QProgressDialog("Exporting…", "Cancel", 0, _PROGRESS_STEPS + 1, self)
        progress.setWindowModality(Qt.WindowModality.WindowModal)
        progress.setMinimumDuration(500)
        try:
            for share in shares:
                progress.setValue(int(share * _PROGRESS_STEPS))
                if progress.wasCanceled():
                    return False
            return True
        finally:
            shares.close()
            progress.reset()
            progress.deleteLater()
