"""One channel's spectrum and harmonics, in windows centred on the cursor."""

import math

import numpy as np

from flowblocks.dsp.spectrum import amplitude_spectrum

from ...plot.picture import Marker, Picture, Trace
from ...plot.plot import BarPlot, Plot
from ...theme import theme
from ...wording import number
from ..model.instant import Instant, centred
from ..model.timebase import duration
from ..selection import Selection
from .tables import no_phasors

_FEWEST_SAMPLES, _LONGEST_REACH = 9, 1 << 16
_HIGHEST_ORDER = 25
_DECIBELS_SHOWN, _DECIBELS_MARKED = 110, 50
_LABELLED = 4
_UNSTEADY_SHARE = 0.1
"""Of the fundamental: if the harmonics leave more than this, the window holds a change."""


class SpectrumPlot(Plot):
    """Decibels of RMS, with the strongest tones marked."""

    def show_instant(self, selection: Selection, instant: Instant, cycles: float) -> None:
        """Over so many nominal cycles, or as many as there are about the cursor."""
        record, number, colours = selection.record, selection.analysed, theme()
        reach = min(_LONGEST_REACH, round(cycles / 2 * record.rate / record.nominal))
        values = centred(record, instant.sample, number, max(reach, _FEWEST_SAMPLES))
        if len(values) < _FEWEST_SAMPLES or not selection.channels:
            absent = (
                "There are too few samples about the cursor."
                if selection.channels
                else "Tick a channel."
            )
            self.display(Picture(absent=absent))
            return
        if not np.ptp(values):
            self.display(Picture(absent=f"{selection.names[number]} is constant here."))
            return
        channel, spectrum = (
            record.channels[number],
            amplitude_spectrum(values[:, None], record.rate),
        )
        hertz = spectrum.frequency[1:]
        levels = _decibels(spectrum.rms[1:, 0] / np.abs(channel.gain_at(hertz)))
        trace = Trace(
            selection.names[number], hertz, levels, colours.trace(selection.colours[number])
        )
        picture = Picture("Hz", f"dB re 1 {channel.unit}".rstrip(), [trace])
        picture.key = [(f"over {duration(float(f'{len(values) / record.rate:.3g}'))}", colours.dim)]
        picture.markers = [
            Marker(frequency, level, _hertz(frequency), colours.text)
            for frequency, size in spectrum.tones(0, _LABELLED)
            if (level := float(_decibels(np.array(size)))) > levels.max() - _DECIBELS_MARKED
        ]
        top = 10 * math.ceil(levels.max() / 10) + 20
        highest = (
            hertz[-1] if record.unmeasurable else min(hertz[-1], _HIGHEST_ORDER * record.nominal)
        )
        self.display(picture, (0, highest), (top - _DECIBELS_SHOWN, top))


def _hertz(frequency: float) -> str:
    prefix, size = ("M", 1e6) if frequency >= 1e6 else ("k", 1e3) if frequency >= 1e4 else ("", 1)
    return f"{frequency / size:.3g}{prefix}" if prefix else f"{frequency:.0f}"


def _decibels(rms: np.ndarray) -> np.ndarray:
    return np.asarray(20 * np.log10(np.maximum(rms, 1e-15)))


class HarmonicsPlot(BarPlot):
    """Bars, as shares of the fundamental."""

    def show_instant(self, selection: Selection, instant: Instant) -> None:
        found, colours = instant.harmonics, theme()
        self.bars.hide()
        if instant.measured and instant.analysed != selection.analysed:
            self.display(Picture(absent="Measuring…"))
            return
        if not found or len(found.sizes) < 3 or not found.sizes[1] > 0:
            measured = np.isfinite(instant.report(selection.analysed)["phasor"][0])
            absent = "The harmonics cannot be told apart here."
            self.display(Picture(absent=absent if measured else no_phasors(selection, instant)))
            return
        percent = 100 * found.sizes / found.sizes[1]
        orders, shares = np.arange(2, len(percent)), percent[2:]
        colour = colours.trace(selection.colours[selection.analysed])
        self.show_bars(orders, shares, [colour] * len(orders))
        picture, tallest = Picture("order", "%"), max(shares[: _HIGHEST_ORDER - 1].max(), 0.05)
        picture.key = [
            (f"THD {number(float(np.linalg.norm(shares)), '.2f', '%')}", colours.text),
            (f"to order {orders[-1]}", colours.dim),
            (f"DC {number(percent[0], '.1f', '%')}", colours.text),
        ]
        picture.flag = "not steady" if found.rest > _UNSTEADY_SHARE * found.sizes[1] else ""
        picture.markers = [
            Marker(orders[n], shares[n], f"{shares[n]:.2f}", colours.text)
            for n in np.argsort(-shares)[:_LABELLED]
            if shares[n] > tallest / 20
        ]
        self.display(picture, (1, min(orders[-1], _HIGHEST_ORDER) + 1), (0, 1.4 * tallest))
