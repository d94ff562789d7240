"""The tabs beside the lanes: spectrum, harmonics and sequence components at the active cursor."""

from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

from PyQt5.QtWidgets import QHBoxLayout, QVBoxLayout, QWidget

from ...plot.table import Table
from ...widgets import Choice, packed, tabs_of
from ..model.instant import Instant
from ..selection import Selection
from . import tables

if TYPE_CHECKING:
    from .spectra import HarmonicsPlot, SpectrumPlot

_SPECTRUM_CYCLES = {"4 cycles": 4, "10 cycles": 10, "50 cycles": 50}
Content = TypeVar("Content", bound=QWidget)


class Analyses(QWidget):
    """The plots are made when they are first drawn, since their library is slow to load."""

    def __init__(self, selection: Selection) -> None:
        super().__init__()
        self._selection = selection
        self._spectrum_page, self._harmonics_page, self.sequences = QWidget(), QWidget(), Table()
        self.tabs = tabs_of(
            {
                "Spectrum": self._spectrum_page,
                "Harmonics": self._harmonics_page,
                "Sequence": self.sequences,
            }
        )
        self.channel = Choice("Channel of the spectrum and the harmonics", {})
        self.channel.activated.connect(lambda: selection.choose(chosen_analysed=self.channel.value))
        self.cycles = Choice("Window of the spectrum", _SPECTRUM_CYCLES)
        self.cycles.setMinimumWidth(self.cycles.sizeHint().width())
        self._choices = QWidget()
        packed(QHBoxLayout(self._choices), self.channel, self.cycles, margin=2).addStretch()
        packed(QVBoxLayout(self), self.tabs, self._choices, spacing=0)

    @cached_property
    def spectrum(self) -> "SpectrumPlot":
        from .spectra import SpectrumPlot

        return _placed(SpectrumPlot(), self._spectrum_page)

    @cached_property
    def harmonics(self) -> "HarmonicsPlot":
        from .spectra import HarmonicsPlot

        return _placed(HarmonicsPlot(), self._harmonics_page)

    @property
    def shows_harmonics(self) -> bool:
        return self.tabs.currentWidget() is self._harmonics_page

    def display(self, instant: Instant, plots: bool) -> None:
        """Fill the tab that is in front; if that holds a plot, only given `plots`."""
        selection, page = self._selection, self.tabs.currentWidget()
        self.channel.offer({name: n for n, name in selection.names.items()}, selection.analysed)
        self._choices.setVisible(page is not self.sequences)
        self.cycles.setVisible(page is self._spectrum_page)
        if page is self.sequences:
            tables.fill_sequences(self.sequences, selection, instant)
        elif plots and page is self._spectrum_page:
            self.spectrum.show_instant(selection, instant, self.cycles.value)
        elif plots:
            self.harmonics.show_instant(selection, instant)


def _placed(content: Content, page: QWidget) -> Content:
    packed(QVBoxLayout(page), content)
    return content
