"""Any reported quantity over seconds to hours, with events and gaps marked."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.status import Status, status_text

from ..live.probes import ReportProbe
from ..live.scene import Scene
from ..theme import theme
from ..widgets import Choice
from .plot import Plot
from .traces import Band, Marker, Picture, Trace
from .view import Row, View, no_phasors

_SPANS = {
    "2 s": 2,
    "10 s": 10,
    "1 min": 60,
    "10 min": 600,
    "1 h": 3600,
    "6 h": 21600,
    "24 h": 86400,
}
_MOST_TRACES = 7
_MOST_EVENTS = 40
_BAND_STEPS = 400


def _time_unit(span: float) -> tuple[str, float]:
    """The name and the seconds of the unit that suits a span."""
    return ("s", 1) if span <= 120 else ("min", 60) if span <= 7200 else ("h", 3600)


def _envelope(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A line through both extremes of each row."""
    if np.array_equal(low, high, equal_nan=True):
        return x, low
    return np.repeat(x, 2), np.stack([low, high], axis=1).ravel()


def flagged_bands(x: np.ndarray, status: np.ndarray) -> list[Band]:
    """Gaps, and the other stretches in which a channel was flagged."""
    if not status.any():
        return []
    starts = np.arange(0, len(x), len(x) // _BAND_STEPS + 1)
    flags = np.bitwise_or.reduceat(status, starts)
    edges, gap = np.append(x[starts], x[-1]), flags & Status.GAP.value != 0
    bands = []
    for marked, colour in ((gap, theme().error), ((flags != 0) & ~gap, theme().warning)):
        runs = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
        bands += [Band(edges[first], edges[end], colour) for first, end in runs]
    return bands


class TrendView(View):
    """Flags are shaded for the chosen channel. Of the others only good reports are drawn, so that
    an idle input neither shades the whole plot nor sets its scale."""

    title = "Trend"

    def __init__(self) -> None:
        self.plot = Plot()
        super().__init__(self.plot)
        self.quantity = Choice("Quantity", {})
        self.span = Choice("Time shown", _SPANS, 10)
        self.controls += [self.quantity, self.span]
        self._shown: tuple[NDArray[Any], dict[int, str], int] | None = None

    def _chosen(self, scene: Scene) -> tuple[ReportProbe, int] | None:
        probes = {"": scene.reports(scene.phasors)}
        if scene.readings:
            probes[scene.readings] = scene.reports(scene.readings)
        options = {
            f"{block} {quantity.name}".strip(): (block, number)
            for block, probe in probes.items()
            for number, quantity in enumerate(probe.quantities if probe else ())
        }
        if not options:
            return None
        self.quantity.offer(options, self.quantity.value)
        block, number = self.quantity.value
        return (probe, number) if (probe := probes[block]) else None

    def draw(self, scene: Scene) -> None:
        self._shown = None
        if not (chosen := self._chosen(scene)):
            self.plot.display(Picture(absent=no_phasors(scene)))
            return
        probe, column = chosen
        span = min(self.span.value, probe.stream.duration or math.inf)
        quantity, channel = probe.quantities[column], scene.channel_in(probe)
        units = [quantity.unit or c.unit for c in probe.stream.channels[: len(probe.names)]]
        alike = [n for n, unit in enumerate(units) if unit == units[channel] and n != channel]
        numbers = sorted([channel, *alike[: _MOST_TRACES - 1]])
        now, (unit, seconds) = probe.latest.time[-1], _time_unit(span)
        rows = probe.trend(now - span)
        x = (rows["time"] - now) / seconds
        picture = Picture(unit, units[channel], flag=scene.staleness(probe))
        for n in numbers:
            drawn = (rows["status"][:, n] == 0) | (n == channel)
            ends = (np.where(drawn, rows[end][:, n, column], np.nan) for end in ("low", "high"))
            line = _envelope(x, *ends)
            picture.traces.append(Trace(probe.names[n], *line, theme().trace(n)))
        picture.bands = flagged_bands(x, rows["status"][:, channel])
        steps = [
            step for step in probe.steps() if step.channel in numbers and step.time > now - span
        ]
        for step in reversed(steps[-_MOST_EVENTS:]):
            size = f"{step.size:+z.3g} {probe.stream.channels[step.channel].unit}".rstrip()
            text = f"step {size}, {step.angle:+z.1f}°"
            picture.markers.append(Marker((step.time - now) / seconds, None, text, theme().text))
        shaded = {band.colour for band in picture.bands}
        kinds = {"gap": theme().error, "flagged": theme().warning}
        name = probe.names[channel]
        picture.notes = [(f"▮ {name} {kind}", ink) for kind, ink in kinds.items() if ink in shaded]
        self._shown = rows, {n: probe.names[n] for n in numbers}, column
        self.plot.picture = picture
        self.plot.display(picture, (-span / seconds, 0), self.plot.steady_range(least=1e-6))

    def rows(self) -> Iterator[Row]:
        yield "time", "channel", "quantity", "low", "high", "status"
        if self._shown:
            rows, names, column = self._shown
            quantity = self.quantity.currentText()
            for row in rows:
                for n, name in names.items():
                    extremes = row["low"][n, column], row["high"][n, column]
                    yield row["time"], name, quantity, *extremes, status_text(int(row["status"][n]))
