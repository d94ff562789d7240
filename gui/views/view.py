"""What all the views share."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar

from PyQt5.QtCore import Qt
from PyQt5.QtGui import QColor, QPainter, QPaintEvent
from PyQt5.QtWidgets import QAbstractButton, QHBoxLayout, QWidget

from flowblocks.core.chunks import Reports
from flowblocks.core.graph import Graph
from flowblocks.core.status import status_text

from ..live.probes import ReportProbe
from ..live.scene import Scene
from ..plot.plot import Plot
from ..plot.table import Table
from ..theme import theme
from ..widgets import Choice, in_sight, packed
from ..wording import record_time, status_words, utc_time

_MARGIN = 4
Row = Sequence[object]

_NO_PHASORS = "No block in the run gives phasors."
_NO_SAMPLES = "No block in the run gives a waveform."


class Caption(QWidget):
    """Shows as many of its parts as fit whole. A label would lay the window out at each change."""

    def __init__(self) -> None:
        super().__init__()
        self.parts: list[str] = []
        self.setMinimumWidth(self.fontMetrics().horizontalAdvance("000.000 s") + _MARGIN)

    def say(self, *parts: str) -> None:
        """The most needed comes first."""
        if (wanted := list(parts)) != self.parts:
            self.parts = wanted
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        room, width = self.rect().adjusted(_MARGIN, 0, 0, 0), self.fontMetrics().horizontalAdvance
        texts = ["    ".join(self.parts[:count]) for count in range(len(self.parts), 0, -1)]
        texts += [part.removeprefix("at ") for part in self.parts[:1]]
        with QPainter(self) as painter:
            painter.setPen(QColor(theme().dim))
            text = next((text for text in texts if width(text) <= room.width()), "")
            painter.drawText(room, Qt.AlignmentFlag.AlignVCenter, text)


class View(QWidget):
    """Write `draw`; and `rows`, unless the view is made of plots."""

    title: ClassVar[str]
    each_tenth: ClassVar[bool] = False
    """Whether it is drawn only once in each tenth of a second of signal, to be read in peace."""

    def __init__(self, *parts: QWidget) -> None:
        super().__init__()
        self.controls: list[Choice | QAbstractButton] = []
        """They go in the dock's title bar."""
        self.plots = [part for part in parts if isinstance(part, Plot)]
        packed(QHBoxLayout(self), *parts, spacing=0)
        self.caption = Caption()
        self.time = math.nan
        """The instant that is shown, in seconds since the first sample."""
        self._drawn: object = None
        self._arrivals: object = None
        self._utc_ns: int | None = None
        self._note = ""

    def poll(self, scene: Scene) -> None:
        """Draw, if in sight and anything has changed."""
        if not in_sight(self):
            self.keep_up(scene)
            return
        state = (
            (scene.runs, scene.held, scene.waiting, scene.channel, scene.reference),
            (scene.signal, scene.phasors, scene.readings, scene.frames, scene.selected),
            scene.instant if scene.held else _tenth(scene.instant),
            [probe.stale for probe in scene.probes.values()],
            [c.value if isinstance(c, Choice) else c.isChecked() for c in self.controls],
            [plot.zoomed for plot in self.plots],
            (theme(), self.size()),
        )
        arrivals = [probe.arrived for probe in scene.probes.values()]
        due = scene.held or not self.each_tenth
        if state != self._drawn or (arrivals != self._arrivals and due):
            self._drawn, self._arrivals = state, arrivals
            self.redraw(scene)

    def redraw(self, scene: Scene) -> None:
        """Draw now."""
        self.time = math.nan
        self.draw(scene)
        self.caption.say(*self.instant_words(exact=bool(scene.held)))

    def instant_words(self, exact: bool) -> list[str]:
        """Which instant is shown, if any. While it moves, its tenth of a second is enough."""
        if math.isnan(self.time):
            return []
        time, decimals = (self.time, 3) if exact else (_tenth(self.time), 1)
        utc = utc_time(self._utc_ns, self.time, decimals) if self._utc_ns else ""
        return list(filter(None, [f"at {record_time(time, decimals)}", self._note, utc]))

    def describes(self, report: Reports, note: str = "") -> None:
        """For `draw`: say that what is shown is of this report's instant."""
        self.stands_at(float(report.time[-1]), report.utc_ns, note)

    def stands_at(self, time: float, utc_ns: int | None, note: str = "") -> None:
        """The same for a view that shows no report."""
        self.time, self._utc_ns, self._note = time, utc_ns, note

    def greet(self, graph: Graph) -> None:
        """Make ready for a newly opened flow."""
        self.reset_plots()

    def reset_plots(self) -> None:
        """Undo zooms and cursors."""
        for plot in self.plots:
            plot.reset()

    def keep_up(self, scene: Scene) -> None:
        """Called instead of `draw` while out of sight, for a view that remembers."""

    def draw(self, scene: Scene) -> None:
        """Show the scene."""
        raise NotImplementedError

    def rows(self) -> Iterator[Row]:
        """What is shown, as a table under a heading."""
        yield "trace", "x", "x_unit", "y", "y_unit", "time"
        for picture in (plot.picture for plot in self.plots):
            for trace in picture.traces:
                zero, seconds = picture.time_axis or (self.time, 0.0)
                for x, y in zip(trace.x.tolist(), trace.y.tolist(), strict=True):
                    yield trace.name, x, picture.x_label, y, picture.y_label, zero + x * seconds


class TableView(View):
    """Write `draw`, which fills `table` for the eye and `_rows`, under `columns`, for export."""

    each_tenth = True
    columns: ClassVar[Row]

    def __init__(self) -> None:
        self.table = Table()
        super().__init__(self.table)
        self._rows: list[Row] = []

    def rows(self) -> Iterator[Row]:
        yield self.columns
        yield from self._rows


def _tenth(seconds: float) -> float:
    return math.floor(seconds * 10 + 1e-6) / 10


def no_phasors(scene: Scene) -> str:
    """Why a view of phasors is empty."""
    return nothing_yet(scene) if scene.phasors else lacking(scene, _NO_PHASORS)


def no_samples(scene: Scene) -> str:
    """Why a view of a waveform is empty."""
    return nothing_yet(scene) if scene.signal else lacking(scene, _NO_SAMPLES)


def lacking(scene: Scene, text: str) -> str:
    """What the run lacks for a view; but before any run, nothing is known to be lacking."""
    return text if scene.graph.blocks else nothing_yet(scene)


def nothing_yet(scene: Scene) -> str:
    """Why a view is empty though the flow has what it shows."""
    return scene.waiting or ("Nothing has been measured." if scene.held else "Waiting for data.")


def flag_of(scene: Scene, probe: ReportProbe, channel: int) -> str:
    """What is wrong with a channel's report at the instant; empty if nothing is."""
    return flag_words(scene.staleness(probe), int(scene.report(probe).status[0, channel]))


def flag_words(staleness: str, status: int, words: Callable[[int], str] = status_words) -> str:
    """Such as `paused, poor fit`; empty if nothing is wrong."""
    return ", ".join(filter(None, [staleness, words(status) if status else ""]))


def inks(staleness: str, status: int) -> tuple[str, str]:
    """The colours of digits and of their status. A flag must stand out in a paused table too."""
    colours = theme()
    if status:
        return colours.warning, colours.warning
    if staleness:
        return colours.dim, colours.dim if staleness in ("paused", "ended") else colours.warning
    return colours.text, colours.good


def exported_status(staleness: str, status: int) -> str:
    """With the flags named as logs name them."""
    return flag_words(staleness, status, status_text) or "ok"
