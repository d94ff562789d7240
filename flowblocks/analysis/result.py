"""Phasors as plain arrays, a table or a picture, and the sink that keeps them for a program."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.block import Block
from flowblocks.core.chunks import (
    UNCERTAINTIES,
    UNUSED_SLOT,
    Chunk,
    Frames,
    Phasors,
    Readings,
    Reports,
    Samples,
)
from flowblocks.core.columns import columns
from flowblocks.core.errors import FlowError
from flowblocks.core.extras import import_extra
from flowblocks.core.status import status_text
from flowblocks.core.streams import Channel, Stream

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MOST_IN_LEGEND = 12
_BESIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False, "fontsize": 8}


class Result:
    """What `estimate` found. Arrays are (reports,) for 1-D samples, else (reports, channels).

    `component_*` have a last axis of slots, with a NaN frequency in unused ones. A report flagged
    `gap`, `no_signal` or `out_of_range` holds NaN.
    """

    def __init__(self, reports: Phasors, one_channel: bool, channels: Sequence[Channel]) -> None:
        self._channels = tuple(channels)
        self._flags, self._synchronised = reports.status, reports.synchronised
        pick = np.s_[:, 0] if one_channel else np.s_[:]
        self.names = tuple(channel.name for channel in channels)
        self.units = tuple(channel.unit for channel in channels)
        self.utc_ns = reports.utc_ns
        """UTC of the first sample, in nanoseconds since 1970, if known."""
        self.time: NDArray[np.float64] = reports.time
        """Seconds since the first sample; always 1-D."""
        self.phasor: NDArray[np.complex128] = reports.phasor[pick]
        """Complex RMS, against a cosine at the nominal frequency from the first sample, or
        from the UTC second if that is known."""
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
        names = ", ".join(self.names)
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
        """One row for each report and channel, with the columns of the CSV log; `utc` if known."""
        names = "phasor", "frequency", "rocof", *UNCERTAINTIES
        fields = {name: getattr(self, name).reshape(self._flags.shape) for name in names}
        reports = Phasors(
            start=0,
            utc_ns=self.utc_ns,
            time=self.time,
            status=self._flags,
            synchronised=self._synchronised,
            **fields,
        )
        table = columns(Stream(math.nan, self._channels), reports)
        if self.utc_ns is None:
            del table["utc"]
        return data_frame(table)

    def plot(self) -> "Figure":
        """RMS, with a panel for each unit, then angle, frequency and ROCOF against time.

        Flagged reports are crosses, and the bands are ± one standard uncertainty.
        """
        from matplotlib import colormaps, pyplot

        from flowblocks.analysis import figures

        time, valid = self.time, self.valid.reshape(self._flags.shape)
        rms = np.abs(self.phasor).reshape(valid.shape)
        shown = np.flatnonzero(np.isfinite(rms).any(axis=0)).tolist() or [0]
        alike: dict[str, list[int]] = {}
        for number in shown:
            what = self._channels[number].unit or self._channels[number].kind
            alike.setdefault(f"RMS ({what})" if what else "RMS", []).append(number)
        with np.errstate(all="ignore"):
            degrees = np.degrees(self.phasor_uncertainty / np.abs(self.phasor))
        panels = [
            *((label, rms, self.phasor_uncertainty, numbers) for label, numbers in alike.items()),
            ("angle (°)", np.angle(self.phasor, deg=True), degrees, shown),
            ("frequency (Hz)", self.frequency, self.frequency_uncertainty, shown),
            ("ROCOF (Hz/s)", self.rocof, self.rocof_uncertainty, shown),
        ]
        size = 8, 1.75 * len(panels)
        figure, axes = pyplot.subplots(len(panels), sharex=True, figsize=size, layout="constrained")
        many = [colormaps["tab20"](n) for n in range(20)]
        colours = cycle(figures.COLOURS if len(shown) <= len(figures.COLOURS) else many)
        colour_of = dict(zip(shown, colours, strict=False))
        with figures.drawing():
            for panel, (label, values, spreads, numbers) in zip(axes, panels, strict=True):
                lines = []
                for n in numbers:
                    value, spread = (each.reshape(valid.shape)[:, n] for each in (values, spreads))
                    good, flagged = np.where([valid[:, n], ~valid[:, n]], value, np.nan)
                    band = time, value - spread, value + spread
                    curves = (time, good), (time, flagged)
                    lines.append(figures.draw_reports(panel, *curves, band, colour_of[n]))
                panel.set_ylabel(label, parse_math=False)
                panel.grid(alpha=0.3)
                if label in alike and len(lines) <= _MOST_IN_LEGEND:
                    names = [self.names[number] for number in numbers]
                    panel.legend(lines, names, ncols=1 + len(lines) // 7, **_BESIDE)
        axes[-1].set_xlabel("time (s)" if valid.all() else "time (s); × marks a flagged report")
        return figure


def data_frame(table: Mapping[str, Any]) -> "DataFrame":
    """Of these columns."""
    frame: DataFrame = import_extra("pandas", "to_pandas").DataFrame(table)
    return frame


def _steps(reports: Phasors, channels: Sequence[Channel]) -> "np.recarray[Any, Any]":
    numbers = {channel.name: number for number, channel in enumerate(channels)}
    steps = [(step.time, numbers[step.channel], step.size, step.angle) for step in reports.events]
    layout = [("time", float), ("channel", int), ("size", float), ("angle", float)]
    return np.sort(np.array(steps, layout), order="time").view(np.recarray)


class Collector(Block):
    """Keeps all of a wire in memory, from the start of the latest run."""

    def __init__(self) -> None:
        super().__init__()
        self._chunks: list[Chunk] = []

    def configure(self, stream: Stream) -> None:
        self.stream = stream

    def start(self) -> None:
        self._chunks = []

    def process(self, items: Samples | Frames | Phasors | Readings) -> None:
        if isinstance(items, Phasors):
            items = _with_slots(items, _slots_used(items))
        self._chunks.append(items)

    @property
    def is_empty(self) -> bool:
        """Whether nothing has come."""
        return not self._chunks

    @property
    def data(self) -> Any:
        """All that has come, as one chunk."""
        chunks: list[Any] = list(self._chunks)
        if not chunks:
            raise FlowError(
                "nothing has reached it; run the graph, on enough samples", block=self.name
            )
        if isinstance(chunks[0], Phasors):
            slots = max(chunk.component_order.shape[2] for chunk in chunks)
            chunks = [_with_slots(chunk, slots) for chunk in chunks]
        self._chunks[: len(chunks)] = [type(chunks[0]).join(chunks)]
        return self._chunks[0]

    @property
    def time(self) -> NDArray[np.float64]:
        """Each item's seconds since the source's first sample."""
        if isinstance(data := self.data, Reports):
            return data.time
        return np.arange(data.start, data.end, dtype=np.float64) / self.stream.sample_rate

    @property
    def result(self) -> Result:
        """Phasors as `estimate` gives them. One channel gives 1-D arrays."""
        if not isinstance(data := self.data, Phasors):
            problem = f"holds {type(data).__name__}, and only Phasors make a result; use its data"
            raise FlowError(problem, block=self.name)
        return Result(data, len(self.stream.channels) == 1, self.stream.channels)


def _slots_used(reports: Phasors) -> int:
    """Most of an estimator's slots stay empty, and would be most of a long result's memory."""
    used = np.flatnonzero(~np.isnan(reports.component_frequency).all(axis=(0, 1)))
    return int(used.max(initial=-1)) + 1


def _with_slots(reports: Phasors, slots: int) -> Phasors:
    if reports.component_order.shape[2] == slots:
        return reports
    fields: dict[str, Any] = {}
    for name, unused in UNUSED_SLOT.items():
        kept = getattr(reports, name)[..., :slots]
        fields[name] = np.full((*kept.shape[:2], slots), unused, kept.dtype)
        fields[name][..., : kept.shape[2]] = kept
    return replace(reports, **fields)
