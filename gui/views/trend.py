"""Any reported quantity over seconds to hours, with events and gaps marked."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.status import Status, status_text
from flowblocks.dsp.arrays import Floats

from ..live.probes import ReportProbe
from ..live.scene import Scene
from ..plot.picture import Band, Marker, Picture, Trace, runs
from ..plot.plot import Plot
from ..theme import theme
from ..widgets import Choice
from ..wording import quantity_words
from .harmonics import REQUIRED_PERCENT
from .view import Row, View, no_phasors

_MOST_LINES = 7
_SPANS = {
    "2 s": 2,
    "10 s": 10,
    "1 min": 60,
    "10 min": 600,
    "1 h": 3600,
    "6 h": 21600,
    "24 h": 86400,
}
_LIMITS = {"% of level": 100.0, "within": REQUIRED_PERCENT}
"""Of EN 50160, by a quantity's unit or name."""
_BAND_NOTE = "band: ± without clock and transducer"
_MOST_EVENTS = 40
_BAND_STEPS = 400


class ChannelTrend(NamedTuple):
    """One quantity of one channel. Over a long span a row holds the extremes of many reports."""

    name: str
    unit: str
    colour: int
    """The channel's place in the read-outs."""
    chosen: bool
    time: Floats
    low: Floats
    high: Floats
    uncertainty: Floats
    status: NDArray[np.uint8]

    def trace(self, x: Floats) -> Trace:
        """Through both extremes of each row. Only the chosen channel's has its flagged reports."""
        drawn = (self.status == 0) | self.chosen
        low, high = (np.where(drawn, end, np.nan) for end in (self.low, self.high))
        bottom, top = low - self.uncertainty, high + self.uncertainty
        spread = None if np.isnan(top).all() else (bottom, top)
        extreme = None if np.array_equal(low, high, equal_nan=True) else high
        return Trace(self.name, x, low, theme().trace(self.colour), spread=spread, high=extreme)


def trend_lines(
    scene: Scene, chosen: ReportProbe, column: int, begin: float, end: float
) -> list[ChannelTrend]:
    """The chosen channel's, then others of its unit. Another instrument's keep their share."""
    compared = scene.compared()
    probes = compared if chosen in compared.values() else {"": chosen}
    channel, quantity = scene.channel_in(chosen), chosen.quantities[column]
    unit = quantity.unit or chosen.stream.channels[channel].unit
    lines, colour = [], 0
    for block, probe in probes.items():
        shift = scene.ahead(probe) - scene.ahead(chosen)
        rows = probe.trend(begin - shift, end - shift)
        units = [quantity.unit or c.unit for c in probe.stream.channels[: len(probe.names)]]
        alike = [n for n, other in enumerate(units) if other == unit]
        alike.sort(key=lambda n: n != scene.channel_in(probe))
        uncertain = len(probe.quantities) + column
        stated = uncertain < rows.high.shape[2]
        lines += [
            ChannelTrend(
                probe.names[n] if probe is chosen else f"{block} {probe.names[n]}",
                unit,
                colour + n,
                probe is chosen and n == channel,
                rows.time + shift,
                rows.low[:, n, column],
                rows.high[:, n, column],
                rows.high[:, n, uncertain] if stated else np.full(len(rows.time), np.nan),
                rows.status[:, n],
            )
            for n in alike[: max(1, _MOST_LINES // len(probes))]
        ]
        colour += len(probe.names)
    return lines


def _time_unit(span: float) -> tuple[str, float]:
    """The name and the seconds of the unit that suits a span."""
    return ("s", 1) if span <= 120 else ("min", 60) if span <= 7200 else ("h", 3600)


def flagged_bands(x: np.ndarray, status: np.ndarray) -> list[Band]:
    """Gaps, and the other stretches in which a channel was flagged."""
    if not status.any():
        return []
    starts = np.arange(0, len(x), len(x) // _BAND_STEPS + 1)
    flags = np.bitwise_or.reduceat(status, starts)
    edges, gap = np.append(x[starts], x[-1]), flags & Status.GAP.value != 0
    bands = []
    for marked, colour in ((gap, theme().error), ((flags != 0) & ~gap, theme().warning)):
        bands += [Band(edges[run.start], edges[run.stop], colour) for run in runs(marked)]
    return bands


class TrendView(View):
    """Flags are shaded for the chosen channel. Of the others only good reports are drawn, so that
    an idle input neither shades the whole plot nor sets its scale."""

    title = "Trend"

    def __init__(self) -> None:
        self.plot = Plot()
        super().__init__(self.plot)
        self.quantity = self.control("quantity", Choice("Quantity", {}))
        self.span = self.control("span", Choice("Time shown", _SPANS, 10))
        self._shown: list[ChannelTrend] = []

    def _chosen(self, scene: Scene) -> tuple[ReportProbe, int] | None:
        probes = {"": scene.reports(scene.phasors)}
        if scene.readings:
            probes[scene.readings] = scene.reports(scene.readings)
        options = {
            f"{block} {quantity_words(quantity.name)}".strip(): (block, number)
            for block, probe in probes.items()
            for number, quantity in enumerate(probe.quantities if probe else ())
        }
        if not options:
            return None
        self.offer("quantity", options)
        block, number = self.quantity.value
        return (probe, number) if (probe := probes[block]) else None

    def draw(self, scene: Scene) -> None:
        self._shown = []
        if not (chosen := self._chosen(scene)):
            self.plot.display(Picture(absent=no_phasors(scene)))
            return
        probe, column = chosen
        self.describes(scene.report(probe), self.quantity.currentText())
        span = min(self.span.value, probe.stream.duration or math.inf)
        self._shown = trend_lines(scene, probe, column, self.time - span, self.time)
        zero, (unit, seconds) = self.time, _time_unit(span)
        if scene.played and scene.held:
            begun = self._shown[0].time[0] if len(self._shown[0].time) > 1 else 0.0
            zero, unit, seconds, span = 0.0, "s", 1, min(span, self.time - begun)
        picture = Picture(unit, self._shown[0].unit, flag=scene.staleness(probe))
        picture.time_axis = zero, seconds
        for line in sorted(self._shown, key=lambda line: line.colour):
            picture.traces.append(line.trace((line.time - zero) / seconds))
        first, ends = self._shown[0], (np.array([self.time - span, self.time]) - zero) / seconds
        picture.bands = flagged_bands((first.time - zero) / seconds, first.status)
        colours = {line.colour for line in self._shown}
        drawn = {name for number, name in enumerate(probe.names) if number in colours}
        steps = [
            s
            for s in probe.events()
            if s.kind == "step" and s.channel in drawn and -span < s.time - self.time <= 0
        ]
        for step in reversed(steps[-_MOST_EVENTS:]):
            unit = probe.stream.channels[probe.stream.names.index(step.channel)].unit
            size = f"{step.size:+z.3g} {unit}".rstrip()
            text = f"step {size}" + f", {step.angle:+z.1f}°" * math.isfinite(step.angle)
            picture.markers.append(Marker((step.time - zero) / seconds, None, text, theme().text))
        shaded = {band.colour for band in picture.bands}
        kinds = {"gap": theme().error, "flagged": theme().warning}
        picture.notes = [(f"▮ {first.name} {k}", ink) for k, ink in kinds.items() if ink in shaded]
        if any(trace.spread for trace in picture.traces):
            picture.notes.append((_BAND_NOTE, theme().dim))
        quantity = probe.quantities[column]
        if limit := _LIMITS.get(quantity.unit) or _LIMITS.get(quantity.name):
            picture.traces.append(Trace("limit", ends, np.full(2, limit), theme().error, True))
        picture.x_range, picture.least_height = (ends[0], ends[1]), 1e-6
        self.plot.display(picture)

    def rows(self) -> Iterator[Row]:
        yield "time", "channel", "quantity", "low", "high", "status", "uncertainty"
        quantity = self.quantity.currentText()
        rows = [
            (time, line.name, quantity, low, high, status_text(int(status)), uncertainty)
            for line in sorted(self._shown, key=lambda line: line.colour)
            for time, low, high, status, uncertainty in zip(
                line.time, line.low, line.high, line.status, line.uncertainty, strict=True
            )
        ]
        yield from sorted(rows, key=lambda row: row[0])
