"""The views of one instant. They are all drawn from the same `Instant`, and name its time."""

import math
from collections.abc import Sequence

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QHBoxLayout, QSplitter, QVBoxLayout, QWidget

from ...plot.phasor_diagram import Arrow, PhasorDiagram
from ...plot.table import Table
from ...theme import theme
from ...widgets import Label, packed, tabs_of
from ...wording import status_words
from ..model import tracks
from ..model.instant import Instant
from ..selection import Selection
from . import tables
from .analyses import Analyses
from .cursor_bar import CursorBar

_UNITLESS = {"V": "for voltages", "A": "for currents"}
"""In place of a unit, so that each kind still has its own scale in the diagram."""


class AtCursor:
    """`side` goes beside the lanes, and `below` under them."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self.heading, self.window_length, self.diagram = Label(bold=True), Label(), PhasorDiagram()
        self.readouts, self.differences, self.analyses = Table(), Table(), Analyses(selection)
        self.cursor_bar = CursorBar(selection)
        self.below = tabs_of({"Read-outs": self.readouts, "A and B": self.differences})
        self.below.setCornerWidget(self.cursor_bar)
        packed(QHBoxLayout(title := QWidget()), self.heading, self.window_length, margin=3)
        self.window_length.setAlignment(Qt.AlignmentFlag.AlignRight)
        packed(QVBoxLayout(upper := QWidget()), title, self.diagram, spacing=0).setStretch(1, 1)
        self.side = QSplitter(Qt.Orientation.Vertical)
        self.side.addWidget(upper)
        self.side.addWidget(self.analyses)
        self.side.setSizes([1000, 1000])
        self._shown: object = None

    def display(self, both: Sequence[Instant], plots: bool) -> None:
        """Show the instants of A and B, if anything has changed."""
        selection = self._selection
        state = (
            [instant if instant.measured else instant.sample for instant in both],
            (selection.active, selection.channels, selection.reference, selection.analysed),
            (selection.waveforms, selection.time_base, theme(), self.analyses.cycles.value, plots),
            [(tabs.currentIndex(), tabs.size()) for tabs in (self.below, self.analyses.tabs)],
        )
        if state == self._shown:
            return
        self._shown, instant = state, both[selection.active]
        self.heading.setText(tables.moment(selection, instant))
        window = f"{instant.cycles:g} cycles" if math.isfinite(instant.cycles) else ""
        self.window_length.say(window, theme().dim)
        self._show_diagram(instant)
        if self.below.currentWidget() is self.readouts:
            tables.fill_readouts(self.readouts, selection, instant)
        else:
            tables.fill_differences(self.differences, selection, both)
        self.analyses.display(instant, plots)

    def _show_diagram(self, instant: Instant) -> None:
        selection, arrows, colours = self._selection, [], []
        for number in selection.waveforms:
            report, group = instant.report(number), selection.record.group_of[number]
            unit = group.unit or _UNITLESS.get(group.kind, "")
            degrees = float(tables.angle_at(selection, instant, report).value[0])
            if math.isfinite(degrees):
                size, spread, _ = tracks.rms(report)
                status = status_words(int(report["status"][0]))
                arrows.append(
                    Arrow(selection.names[number], size[0], unit, degrees, status, spread[0])
                )
                colours.append(theme().trace(selection.colours[number]))
        absent = tables.no_phasors(selection, instant)
        if any(math.isfinite(abs(instant.report(n)["phasor"][0])) for n in selection.waveforms):
            absent = f"{selection.reference_name} has no angle here. Choose another to count from."
        main_unit = arrows[0].unit if arrows else ""
        self.diagram.display(arrows, colours, selection.reference_name, main_unit, absent=absent)
