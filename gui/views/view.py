"""What all the views share."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

from PyQt5.QtCore import Qt, pyqtSignal
from PyQt5.QtGui import QColor, QPainter, QPaintEvent
from PyQt5.QtWidgets import QAbstractButton, QHBoxLayout, QLineEdit, QWidget

from flowblocks.core.chunks import Reports
from flowblocks.core.files import write_whole
from flowblocks.core.graph import Graph
from flowblocks.core.status import status_text

from ..live.probes import ReportProbe
from ..live.scene import Scene, tenth
from ..plot.picture import Printout
from ..plot.plot import Plot
from ..plot.table import Table
from ..theme import theme
from ..widgets import Choice, add_action, in_sight, packed
from ..wording import status_words
from .export import ExportDialog, FileKind, csv_text

_MARGIN = 4
Row = Sequence[object]

Control = Choice | QAbstractButton | QLineEdit
AnyControl = TypeVar("AnyControl", bound=Control)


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
    """Write `draw`; and `rows` and `printout`, unless the view is made of plots."""

    title: ClassVar[str]
    each_tenth: ClassVar[bool] = False
    """Whether it is drawn only once in each tenth of a second of signal, to be read in peace."""
    told = pyqtSignal(str, str)
    """The level and the text of a message."""

    def __init__(self, *parts: QWidget) -> None:
        super().__init__()
        self.controls: list[Control] = []
        """They go beside the view's title."""
        within = (each for part in parts for each in (part, *part.children()))
        self.plots = [each for each in within if isinstance(each, Plot)]
        packed(QHBoxLayout(self), *parts, spacing=0)
        self.caption, self.scene = Caption(), Scene()
        self.time = math.nan
        """The instant that is shown, in seconds since the first sample."""
        self.settings: dict[str, Any] = {}
        """What the user has set, as plain data."""
        self._named: dict[str, tuple[Control, Any]] = {}
        self._drawn: object = None
        self._arrivals: object = None
        self._utc_ns: int | None = None
        self._note = ""
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        add_action(self, "Export…", self.export)
        if self.plots:
            add_action(self, "Reset zoom and cursor", self.reset_plots)

    def control(self, name: str, widget: AnyControl) -> AnyControl:
        """Add a control, whose setting is saved under that name. As it stands is its default."""
        self.controls.append(widget)
        self._named[name] = widget, _setting_of(widget)
        if isinstance(widget, Choice):
            used = widget.activated
        else:
            used = widget.editingFinished if isinstance(widget, QLineEdit) else widget.clicked
        used.connect(lambda: self.keep(name))
        return widget

    def keep(self, name: str) -> None:
        """Take a control's present setting for the user's."""
        self.settings[name] = _setting_of(self._named[name][0])

    def offer(self, name: str, options: Mapping[str, Any]) -> None:
        """Fill a choice whose options depend on the run: the user's once it is there."""
        choice = self._named[name][0]
        assert isinstance(choice, Choice)
        choice.offer(options, options.get(str(self.settings.get(name))))

    def restore(self, graph: Graph, settings: Mapping[str, Any]) -> None:
        """Make ready for a newly opened flow. A setting that means nothing is passed over."""
        self.settings, self._drawn = dict(settings), None
        for widget, default in self._named.values():
            _apply(widget, default)
        self.reset_plots()
        self.greet(graph)
        for name in self._named.keys() & settings.keys():
            _apply(self._named[name][0], settings[name])

    def greet(self, graph: Graph) -> None:
        """Set the defaults that depend on the flow."""

    def poll(self, scene: Scene) -> None:
        """Draw, if in sight and anything has changed."""
        self.scene = scene
        if not in_sight(self):
            self.keep_up(scene)
            return
        state = (
            (scene.runs, scene.held, scene.waiting, scene.channel, scene.reference),
            (scene.signal, scene.phasors, scene.readings, scene.frames, scene.selected),
            scene.instant if scene.held else tenth(scene.instant),
            [probe.stale for probe in scene.probes.values()],
            (list(map(_setting_of, self.controls)), dict(self.settings)),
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
        self.scene, self.time = scene, math.nan
        self.draw(scene)
        self.caption.say(*self.instant_words(exact=bool(scene.held)))

    def instant_words(self, exact: bool) -> list[str]:
        """Which instant is shown, if any."""
        if math.isnan(self.time):
            return []
        time, *more = self.scene.moment(self.time, self._utc_ns, exact)
        return list(filter(None, [time, self._note, *more]))

    def describes(self, report: Reports, note: str = "") -> None:
        """For `draw`: say that what is shown is of this report's instant."""
        self.stands_at(float(report.time[-1]), report.utc_ns, note)

    def stands_at(self, time: float, utc_ns: int | None, note: str = "") -> None:
        """The same for a view that shows no report."""
        self.time, self._utc_ns, self._note = time, utc_ns, note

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
            zero, seconds = picture.time_axis or (self.time, 0.0)
            for trace in picture.traces:
                unit = trace.unit or picture.y_label
                for x, y in zip(trace.x.tolist(), trace.y.tolist(), strict=True):
                    yield trace.name, x, picture.x_label, y, unit, zero + x * seconds

    def printout(self) -> Printout:
        """What is shown, for paper."""
        title = ": ".join(filter(None, [self.scene.title, self.title]))
        printout, cursors = Printout(title, self.instant_words(exact=True)), []
        for picture, values in (plot.printed() for plot in self.plots if not plot.isHidden()):
            if not picture.absent:
                printout.pictures.append(picture)
            if values:
                cursors.append(f"Cursor at {', '.join(text for text, _ in values)}.")
        printout.footnote = " ".join(cursors)
        return printout

    def export(self) -> None:
        """Ask how and where to save the view as it is at this moment, and do so."""
        self.redraw(self.scene)
        printout, text = self.printout(), csv_text(self.rows())
        data = {"Numbers, CSV": FileKind(".csv", lambda path: write_whole(path, text))}
        stem, inputs = self.title.lower(), self.scene.files()
        dialog = ExportDialog(self, printout.title, stem, lambda _: printout, data, inputs)
        if dialog.exec():
            self.told.emit("note", f"Exported {dialog.written}")
        dialog.deleteLater()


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

    def printout(self) -> Printout:
        return replace(super().printout(), table=self.table.printed())


def _setting_of(widget: Control) -> str | bool:
    if isinstance(widget, Choice):
        return widget.currentText()
    return widget.text() if isinstance(widget, QLineEdit) else widget.isChecked()


def _apply(widget: Control, setting: object) -> None:
    if isinstance(widget, Choice):
        if (index := widget.findText(str(setting))) >= 0:
            widget.setCurrentIndex(index)
    elif isinstance(widget, QLineEdit):
        widget.setText(str(setting))
    elif isinstance(setting, bool):
        widget.setChecked(setting)


def show_control(control: Control, shown: bool) -> None:
    """Show or hide one. Until it has a place, it would show as a window of its own."""
    if control.parentWidget():
        control.setVisible(shown)


def no_phasors(scene: Scene) -> str:
    """Why a view of phasors is empty."""
    return scene.lack(scene.phasors, "No block in the run gives phasors.")


def no_samples(scene: Scene) -> str:
    """Why a view of a waveform is empty."""
    return scene.lack(scene.signal, "No block in the run gives a waveform.")


def flag_of(scene: Scene, probe: ReportProbe, channel: int) -> str:
    """What is wrong with a channel's report at the instant; empty if nothing is."""
    return flag_words(scene.remark(probe, channel), int(scene.report(probe).status[0, channel]))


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
