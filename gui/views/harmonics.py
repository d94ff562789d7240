"""Harmonics as bars, with THD, and the verdicts of EN 50160's levels."""

from collections.abc import Iterator

import numpy as np
from PyQt5.QtWidgets import QCheckBox

from flowblocks.core.chunks import Phasors, Readings
from flowblocks.core.graph import Graph
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.power.en50160 import LEVELS, THD_LEVEL, THD_ORDERS

from ..live.lineage import of_type
from ..live.probes import ReportProbe
from ..live.scene import Scene
from ..plot.picture import Marker, Picture, Pillar, Trace, round_up
from ..plot.plot import Plot
from ..theme import theme
from ..widgets import Choice
from ..wording import number
from .view import Row, View, flag_of, no_phasors

Verdict = tuple[str, str]
"""Text and its colour."""

REQUIRED_PERCENT = 95.0
"""Of a week's intervals, those in which each level must be kept."""
_WEEK = 7 * 86400
_STANDARD_INTERVAL = 600
_MOST_NAMED = 5
_LABELLED = 6
_NOT_APART = "The harmonics cannot be told apart here."
_NO_MODEL = "'{}' gives no harmonics. Choose other phasors, or add a harmonics block."


def exceeded(orders: Floats, percent: Floats) -> np.ndarray:
    """Which of these harmonics are over their levels."""
    return np.asarray(percent > [LEVELS.get(int(order), np.inf) for order in orders])


def momentary_verdict(orders: Floats, percent: Floats, thd: float) -> Verdict:
    """Of one report, where the standard judges ten-minute means."""
    over = [f"h{order}" for order in np.sort(orders[exceeded(orders, percent)])]
    over = ["THD"] * bool(thd > THD_LEVEL) + over
    if not over:
        return "within the levels at this instant", theme().good
    named = ", ".join(over[:_MOST_NAMED]) + ", …" * (len(over) > _MOST_NAMED)
    return f"over the level at this instant: {named}", theme().error


def verdict_so_far(probe: ReportProbe, report: Readings, channel: int) -> Verdict:
    """Of the intervals that an `en50160` block has judged."""
    values = dict(zip((q.name for q in probe.quantities), report.values[0, channel], strict=True))
    if not values["intervals"]:
        return "not judged yet", theme().dim
    interval = round(1 / probe.stream.framed.reporting_rate)
    kept = values["within"] >= REQUIRED_PERCENT
    text = "passes" if kept else "fails"
    if interval != _STANDARD_INTERVAL:
        text += f" so far, on {interval} s intervals"
    elif values["intervals"] * interval < _WEEK:
        text += " so far; under a week"
    return text, theme().good if kept else theme().error


class HarmonicsView(View):
    title = "Harmonics"
    each_tenth = True

    def __init__(self) -> None:
        self.plot = Plot()
        super().__init__(self.plot)
        orders = {"To 15": 15, "To 25": 25, "To 50": 50}
        self.highest = self.control("highest", Choice("Highest order shown", orders, 25))
        self.limits = self.control("limits", QCheckBox("EN 50160"))
        self.limits.setToolTip("Draw the levels that it allows in a low-voltage supply")
        self._rows: list[Row] = []
        self._top = 1.0

    def greet(self, graph: Graph) -> None:
        self.limits.setChecked(bool(of_type(graph, "en50160")))

    def draw(self, scene: Scene) -> None:
        block, complete = scene.harmonics()
        probe, self._rows = scene.reports(block), []
        if not probe or not isinstance(latest := scene.report(probe), Phasors):
            self.plot.display(Picture(absent=no_phasors(scene)))
            return
        if not latest.component_order.shape[2]:
            self.plot.display(Picture(absent=_NOT_APART if complete else _NO_MODEL.format(block)))
            return
        self.describes(latest)
        channel, colours = scene.channel_in(probe), theme()
        tones = np.abs(latest.component_phasor[-1, channel])
        orders = latest.component_order[-1, channel]
        harmonic = (orders > 1) & np.isfinite(tones)
        orders, tones = orders[harmonic], tones[harmonic]
        fundamental = abs(latest.phasor[-1, channel]) or np.nan
        percent = 100 * tones / fundamental
        thd = 100 * np.linalg.norm(tones) / fundamental
        flag = flag_of(scene, probe, channel)
        self._rows = [
            (probe.names[channel], *row, self.time)
            for row in zip(orders, tones, percent, strict=True)
        ]
        key = [
            (f"{block} {probe.names[channel]}".strip(), scene.colour(channel)),
            (f"THD {number(thd, '.2f', '%')}", colours.warning if flag else colours.text),
        ]
        if not complete:
            rest = number(100 * latest.residual[-1, channel] / fundamental, ".2f", "%")
            key.append((f"of those fitted; {rest} is unexplained", colours.dim))
        elif len(orders):
            dc = number(100 * abs(latest.dc[-1, channel]) / fundamental, ".1f", "%")
            key += [(f"to order {orders.max()}", colours.dim), (f"DC {dc}", colours.text)]
        picture = Picture("order", "%", key=key, flag=flag)
        if self.limits.isChecked() and np.isfinite(thd):
            self._show_levels(picture, scene, probe, orders, percent)
        if len(orders) and np.isfinite(thd):
            self._show_bars(picture, orders, percent, scene.colour(channel))
        elif picture.traces:
            self._top = 1.4 * max(LEVELS.values())
        picture.x_range, picture.y_range = (1, self.highest.value + 1), (0, self._top)
        self.plot.display(picture)

    def _show_levels(
        self,
        picture: Picture,
        scene: Scene,
        probe: ReportProbe,
        orders: np.ndarray,
        percent: np.ndarray,
    ) -> None:
        channel, colours = scene.channel_in(probe), theme()
        if probe.stream.channels[channel].kind == "current":
            picture.remarks = [("EN 50160 sets no levels for a current", colours.dim)]
            return
        x = np.add.outer(list(LEVELS), [-0.48, 0.48, 0.5]).ravel()
        y = np.multiply.outer(list(LEVELS.values()), [1, 1, np.nan]).ravel()
        picture.traces.append(Trace("EN 50160 level", x, y, colours.error))
        thd = float(np.linalg.norm(percent[orders <= THD_ORDERS]))
        picture.remarks = [momentary_verdict(orders, percent, thd)]
        for name in of_type(scene.graph, "en50160"):
            judge = scene.reports(name)
            if not judge:
                picture.remarks.append(("EN 50160 verdict after the first interval", colours.dim))
            elif probe.names[channel] in judge.names:
                report = scene.report(judge)
                assert isinstance(report, Readings)
                text, ink = verdict_so_far(judge, report, judge.names.index(probe.names[channel]))
                picture.remarks.append((f"EN 50160 {text}", ink))

    def _show_bars(
        self, picture: Picture, orders: np.ndarray, percent: np.ndarray, colour: str
    ) -> None:
        over = exceeded(orders, percent) & bool(picture.traces)
        inks = [theme().error if each else colour for each in over]
        picture.bars = list(map(Pillar, orders.tolist(), percent.tolist(), inks))
        tallest = max(percent.max(), 0.05, *(np.nanmax(trace.y) for trace in picture.traces))
        if not 1.25 * tallest <= self._top <= 3 * tallest:
            self._top = round_up(tallest / 10) * np.ceil(1.4 * tallest / round_up(tallest / 10))
        picture.markers = [
            Marker(orders[n], percent[n], f"{percent[n]:.2f}", theme().text)
            for n in np.argsort(-percent)[:_LABELLED]
            if percent[n] > tallest / 50
        ]

    def rows(self) -> Iterator[Row]:
        yield "channel", "order", "magnitude", "percent", "time"
        yield from self._rows
