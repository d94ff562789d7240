"""TVE, FE and RFE of every estimator that a synthetic source feeds, against the limits."""

import math

import numpy as np
from PyQt5.QtCore import Qt
from PyQt5.QtGui import QPalette

from flowblocks.blocks.estimation.scoring import QUANTITIES
from flowblocks.core.graph import Graph
from flowblocks.testbench.standard.limits import limits

from ..live.lineage import estimators, of_type
from ..live.probes import ReportProbe
from ..live.scene import Scene
from ..plot.picture import Picture, Trace
from ..plot.plot import Plot
from ..theme import theme
from ..widgets import Choice, Label
from ..wording import number
from .trend import flagged_bands
from .view import View

_SECONDS = 10
_LOWEST = (1e-5, 1e-6, 1e-4)
"""The foot of each plot, where any smaller error is drawn."""
_TESTS = {
    f"{grade} class, {test.replace('_', ' ')}": (grade, test)
    for grade in "PM"
    for test in ("steady", "harmonic", "out_of_band", "modulation", "ramp")
    if (grade, test) != ("P", "out_of_band")
}
_TEST_OF_SETTING = {"ramp": "ramp", "am_depth": "modulation"}
_NO_TRUTH = "Errors need true values: a synth_source, whose signal reaches an estimator unaltered."


class ErrorsView(View):
    """Each trace is of the worst channel."""

    title = "Errors"

    def __init__(self) -> None:
        self._absence = Label(wrap=True)
        self._absence.setMargin(12)
        self._absence.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._absence.setBackgroundRole(QPalette.Base)
        self._absence.setAutoFillBackground(True)
        super().__init__(*(Plot() for _ in QUANTITIES), self._absence)
        tip = "The test of IEC/IEEE 60255-118-1 whose limits are drawn"
        self.test = self.control("test", Choice(tip, _TESTS))

    def greet(self, graph: Graph) -> None:
        """Begin with the limits of the test that the signal is most like."""
        given = [graph.blocks[name].given() for name in of_type(graph, "synth_source")]
        alike = (test for key, test in _TEST_OF_SETTING.items() if any(g.get(key) for g in given))
        self.test.offer(_TESTS, (self.test.value[0], next(alike, "steady")))

    def draw(self, scene: Scene) -> None:
        probes = {name: scene.reports(name) for name in estimators(scene.graph)}
        scored = {name: probe for name, probe in probes.items() if probe and probe.scored}
        awaited = probes and not any(probes.values())
        self._absence.say(scene.lack(awaited, _NO_TRUTH), theme().dim)
        self._absence.setVisible(not scored)
        for plot in self.plots:
            plot.setVisible(bool(scored))
            if not scored:
                plot.display(Picture(absent=_NO_TRUTH))
        if scored:
            self._draw_errors(scene, scored)

    def _draw_errors(self, scene: Scene, scored: dict[str, ReportProbe]) -> None:
        judged = scored.get(scene.phasors) or next(iter(scored.values()))
        framing, (grade, test) = judged.stream.framed, self.test.value
        bounds = getattr(limits(grade, framing.nominal, framing.reporting_rate), test)
        self.describes(scene.report(judged))
        now = self.time
        rows = {name: probe.errors(now - _SECONDS, now) for name, probe in scored.items()}
        bands = [
            band
            for each in rows.values()
            for band in flagged_bands(each.time - now, each.status[:, 0])
        ]
        for column, (plot, quantity) in enumerate(zip(self.plots, QUANTITIES, strict=True)):
            limit = getattr(bounds, quantity.name)
            picture = Picture("s", f"{quantity.name.upper()} {quantity.unit}", bands=bands)
            picture.time_axis = now, 1.0
            picture.flag, picture.floor = scene.staleness(judged), _LOWEST[column]
            for index, (name, each) in enumerate(rows.items()):
                error = each.high[:, 0, column]
                picture.traces.append(Trace(name, each.time - now, error, theme().trace(index)))
            worst = [float(np.fmax.reduce(trace.y, initial=np.nan)) for trace in picture.traces]
            _summarise(plot, picture, worst, limit)
            top = np.fmax.reduce([*worst, limit or 0, 1e3 * _LOWEST[column]])
            picture.x_range, picture.log_y = (-_SECONDS, 0), True
            picture.y_range = _LOWEST[column], 10 ** math.ceil(math.log10(3 * top))
            plot.display(picture)


def _summarise(plot: Plot, picture: Picture, worst: list[float], limit: float | None) -> None:
    """Name each estimator with its largest error in sight, and draw the limit."""
    colours, metrics = theme(), plot.fontMetrics()
    for trace, error in zip(picture.traces, worst, strict=True):
        over = limit is not None and error > limit
        size = " " + number(error, ".2g" if error < 10 else ".0f") + " ✗" * over
        room = max(int(plot.area.width()), plot.width() - 60) - metrics.horizontalAdvance(size) - 6
        name = metrics.elidedText(trace.name, Qt.TextElideMode.ElideRight, room)
        picture.notes.append(((name + size).strip(), trace.colour))
    picture.key = [("no limit" if limit is None else f"≤ {limit:g}", colours.text)]
    if limit is not None:
        ends = np.array([-_SECONDS, 0.0])
        picture.traces.append(Trace("limit", ends, np.full(2, limit), colours.text, dashed=True))
