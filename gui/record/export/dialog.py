"""Asks what to export, and where, and does it."""

from pathlib import Path

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QDialog, QDialogButtonBox, QFormLayout, QLineEdit, QProgressDialog

from flowblocks.core.errors import FlowError
from flowblocks.core.files import NAMED_JOB, Claim, has_content, require_free, require_writable
from flowblocks.formats.comtrade.writer import data_path

from ...opening import ask_where
from ...theme import theme
from ...widgets import Choice, Label
from ...wording import plain_words
from ..page import Page
from . import data
from .figure import SIZES, Figure

_KINDS = {
    "Figure, PNG at 300 dpi": ("figure", ".png"),
    "Figure, PDF": ("figure", ".pdf"),
    "Figure, SVG": ("figure", ".svg"),
    "Samples, CSV": ("samples", ".csv"),
    "Samples, COMTRADE": ("samples", ".cfg"),
    "Phasors, CSV": ("phasors", ".csv"),
}
_PROGRESS_STEPS = 1000


class ExportDialog(QDialog):
    """It stays open, and says why, if the export cannot be done."""

    def __init__(self, page: Page) -> None:
        super().__init__(page)
        self._page, selection, record = page, page.selection, page.record
        self.setWindowTitle("Export the ticked channels")
        self.written: Path | None = None
        spans = {"In view": selection.span, "Whole record": record.whole}
        if selection.between_cursors.seconds:
            spans["Between A and B"] = selection.between_cursors
        text = selection.time_base.text
        named = {
            f"{name}: {text(span.start)} to {text(span.end)}": span for name, span in spans.items()
        }
        self.kind, self.stretch = Choice("What to write", _KINDS), Choice("Stretch", named)
        self.paper, self.problem = Choice("Size of the figure", SIZES), Label(wrap=True)
        self.title = QLineEdit(record.recording.provenance.station or record.path.stem)
        buttons = QDialogButtonBox(QDialogButtonBox.Save | QDialogButtonBox.Cancel)
        buttons.accepted.connect(self._export)
        buttons.rejected.connect(self.reject)
        form = QFormLayout(self)
        rows = {
            "&Write": self.kind,
            "St&retch": self.stretch,
            "&Title": self.title,
            "Si&ze": self.paper,
        }
        for label, widget in rows.items():
            widget.setMaximumWidth(600)
            form.addRow(label, widget)
        form.addRow(self.problem)
        form.addRow(buttons)
        self.kind.currentIndexChanged.connect(self._offer_what_applies)

    def _offer_what_applies(self) -> None:
        for widget in (self.title, self.paper):
            widget.setEnabled(self.kind.value[0] == "figure")

    def _export(self) -> None:
        record, (what, suffix) = self._page.record, self.kind.value
        if not (path := ask_where(self, "Export", Path(f"{record.path.stem}-{what}{suffix}"))):
            return
        if path.suffix.lower() != suffix:
            self.problem.say(f"The name must end in {suffix}.", theme().error)
            return
        try:
            claim = Claim(NAMED_JOB, path)
            for each in (paths := [path, data_path(path)] if suffix == ".cfg" else [path]):
                require_free(each, record.recording.files)
                require_writable(each)
                if has_content(each) and not claim.may_replace(each):
                    raise FlowError(f"another '{each.name}' is in the way; choose another name")
            claim.take(paths)
            if self._write(path, what):
                claim.sign()
                self.written = path
                self.accept()
        except (FlowError, OSError, OverflowError) as error:
            self.problem.say(plain_words(f"Not exported: {error}"), theme().error)

    def _write(self, path: Path, what: str) -> bool:
        page, span = self._page, self.stretch.value
        if what == "figure":
            sheet, title = page.chart.plot.sheet, self.title.text()
            Figure(page.selection, sheet, span, title, self.paper.value).save(path)
            return True
        if what == "phasors":
            return self._follow(data.write_phasors(path, page.selection, span, page.work.tracks))
        write = data.write_comtrade if path.suffix.lower() == ".cfg" else data.write_samples
        return self._follow(write(path, page.selection, span))

    def _follow(self, shares: data.Progress) -> bool:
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
