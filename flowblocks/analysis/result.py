"""Phasors as plain arrays, a table or a picture."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.chunks import UNCERTAINTIES, Phasors
from flowblocks.core.columns import columns
from flowblocks.core.errors import FlowError
from flowblocks.core.status import status_text
from flowblocks.core.streams import Channel, Stream

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MOST_IN_LEGEND = 12


class Result:
    """What `estimate` found. Arrays are (reports,) for 1-D samples, else (reports, channels).

    `component_*` have a last axis of slots, with a NaN frequency in unused ones. A report flagged
    `gap`, `no_signal` or `out_of_range` holds NaN.
    """

    def __init__(self, reports: Phasors, one_channel: bool, channels: Sequence[Channel]) -> None:
        self._channels = tuple(channels)
        self._flags, self._synchronised = reports.status, reports.synchronised
        pick = np.s_[:, 0] if one_channel else np.s_[:]
        self.time: NDArray[np.float64] = reports.time
        """Seconds since the first sample; always 1-D."""
        self.phasor: NDArray[np.complex128] = reports.phasor[pick]
        """Complex RMS, against a cosine at the nominal frequency from the first sample."""
        self.frequency: NDArray[np.float64] = reports.frequency[pick]
        self.rocof: NDArray[np.float64] = reports.rocof[pick]
        self.phasor_uncertainty: NDArray[np.float64] = reports.phasor_uncertainty[pick]
        """Standard uncertainty: the RMS of the complex error. NaN where a method cannot say."""
        self.frequency_uncertainty: NDArray[np.float64] = reports.frequency_uncertainty[pick]
        self.rocof_uncertainty: NDArray[np.float64] = reports.rocof_uncertainty[pick]
        self.valid: NDArray[np.bool_] = reports.valid[pick]
        """Whether the status is `ok`."""
        codes, rows = np.unique(reports.status[pick], return_inverse=True)
        self.status: NDArray[np.str_] = np.array([status_text(int(code)) for code in codes])[rows]
        """`ok`, or what is wrong, as in the CSV."""
        self.component_frequency: NDArray[np.float64] = reports.component_frequency[pick]
        self.component_phasor: NDArray[np.complex128] = reports.component_phasor[pick]
        self.component_order: NDArray[np.int64] = reports.component_order[pick]
        """Harmonic order, or 0 for an interharmonic."""
        self.events = _steps(reports, channels)
        """Steps, as records of `time`, `channel`, `size` (change of RMS) and `angle` (degrees)."""

    def __repr__(self) -> str:
        names = ", ".join(channel.name for channel in self._channels)
        flagged = np.count_nonzero(~self.valid)
        return f"<Result: {len(self.time)} reports of {names:.200}; {flagged} flagged>"

    def harmonic(self, order: int) -> NDArray[np.complex128]:
        """One harmonic's phasor, shaped like `phasor`; NaN where it was not found."""
        if order == 1:
            return self.phasor
        here = (self.component_order == order) & ~np.isnan(self.component_frequency)
        total = np.where(here, self.component_phasor, 0).sum(axis=-1)
        return np.where(here.any(axis=-1), total, np.nan)

    def to_pandas(self) -> "DataFrame":
        """One row for each report and channel, with the columns of the CSV log but `utc`."""
        try:
            from pandas import DataFrame
        except ImportError:
            raise FlowError("to_pandas needs the package pandas; run: pip install pandas") from None
        names = "phasor", "frequency", "rocof", *UNCERTAINTIES
        fields = {name: getattr(self, name).reshape(self._flags.shape) for name in names}
        reports = Phasors(
            start=0, time=self.time, status=self._flags, synchronised=self._synchronised, **fields
        )
        table = columns(Stream(math.nan, self._channels), reports)
        del table["utc"]
        return DataFrame(table)

    def plot(self) -> "Figure":
        """Magnitude, angle, frequency and ROCOF against time. Flagged reports are crosses."""
        from matplotlib import pyplot

        units = {channel.unit for channel in self._channels}
        unit = f" ({units.pop()})" if len(units) == 1 and "" not in units else ""
        panels = {
            f"RMS{unit}": np.abs(self.phasor),
            "angle (°)": np.angle(self.phasor, deg=True),
            "frequency (Hz)": self.frequency,
            "ROCOF (Hz/s)": self.rocof,
        }
        figure, axes = pyplot.subplots(
            len(panels), sharex=True, figsize=(8, 7), layout="constrained"
        )
        valid = self.valid.reshape(len(self.time), -1)
        for panel, (label, values) in zip(axes, panels.items(), strict=True):
            series = values.reshape(valid.shape)
            lines = panel.plot(self.time, np.where(valid, series, np.nan), ".-", ms=2, lw=1)
            for line, column, good in zip(lines, series.T, valid.T, strict=True):
                panel.plot(self.time[~good], column[~good], "x", ms=4, color=line.get_color())
            panel.set_ylabel(label, parse_math=False)
            panel.ticklabel_format(axis="y", useOffset=False)
            panel.grid(alpha=0.3)
        axes[-1].set_xlabel("time (s)" if valid.all() else "time (s); × marks a flagged report")
        if len(lines) <= _MOST_IN_LEGEND:
            names = [channel.name for channel in self._channels]
            legend = figure.legend(lines, names, loc="outside upper center", ncols=4)
            for text in legend.get_texts():
                text.set_parse_math(False)
        return figure


def _steps(reports: Phasors, channels: Sequence[Channel]) -> "np.recarray[Any, Any]":
    numbers = {channel.name: number for number, channel in enumerate(channels)}
    steps = [(step.time, numbers[step.channel], step.size, step.angle) for step in reports.events]
    layout = [("time", float), ("channel", int), ("size", float), ("angle", float)]
    return np.sort(np.array(steps, layout), order="time").view(np.recarray)
