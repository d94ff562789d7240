"""A recording as a page of the window: its tools, its panels, and the work that fills them."""

import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt5.QtCore import QSize, Qt, pyqtSignal
from PyQt5.QtWidgets import (
    QAction,
    QCheckBox,
    QHBoxLayout,
    QProgressBar,
    QSizePolicy,
    QSplitter,
    QVBoxLayout,
    QWidget,
)

from flowblocks.analysis.planner import Analysis

from ..live.messages import SECONDS_SHOWN, Level
from ..live.session import compiling, in_background
from ..theme import theme
from ..widgets import (
    ACROSS,
    DOWN,
    Bar,
    Choice,
    Label,
    MessageBar,
    add_action,
    icon,
    packed,
    split,
    tooltip,
    type_scale,
)
from ..wording import UNCERTAINTY_NOTE
from .at_cursor import AtCursor
from .chart import HINT, Chart
from .event_list import EventPanel
from .lanes import Sheets
from .model.record import NoRate, ViewedRecord
from .model.timebase import time_bases
from .model.work import Question, RecordWork
from .picker import Picker
from .selection import CURSORS, LANES, Selection
from .settings_dialog import SettingsDialog, in_own_terms

_FRAMES_A_SHEET = 8
_ZOOM_A_STEP = 2.0
_STOPPING_SECONDS = 2
_NO_FONT = "some names show as boxes for want of a font; the command `flowblocks doctor` says which"
_SHORT_NOTE = "± and bands leave out clock and transducer"


class RecordPage(QWidget):
    """Shows one recording at a time. Call `poll` once a frame."""

    opened = pyqtSignal(object)
    """The path of a recording that is now shown."""
    played = pyqtSignal(object, object)
    """The path of one that is to run through a flow, and its `Analysis` or None."""

    def __init__(self) -> None:
        super().__init__()
        self.path, self.file_settings = Path(), Analysis()
        self._asked = self.path, self.file_settings
        self.desk: Desk | None = None
        self.opening: Future[ViewedRecord] | None = None
        self.tools, self.footer = RecordTools(self), Footer()
        self.absence = Label("Open a recording.", wrap=True)
        self.absence.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.absence.setMargin(40)
        parts = self.tools, self.absence, self.footer.notices, self.footer
        self._rows = packed(QVBoxLayout(self), *parts, spacing=0)
        self._rows.setStretch(1, 1)

    @property
    def title(self) -> str:
        """The file and its station."""
        station = self.desk.record.recording.provenance.station if self.desk else ""
        return " - ".join(filter(None, [self.path.name, station]))

    def open(self, path: Path, settings: Analysis = Analysis()) -> None:  # noqa: B008
        """Show a recording in place of the present one."""
        self._asked = path, settings
        self.opening = in_background(partial(ViewedRecord, path, settings))
        if not self.desk:
            self._turn_to(None, "Opening…")

    def poll(self) -> None:
        """One frame."""
        if self.opening and self.opening.done():
            opened, self.opening = self.opening, None
            self._take(opened)
        if self.desk:
            self.desk.poll()
        self.footer.poll(self.desk.work if self.desk else None, self.opening is not None)

    def _take(self, opened: Future[ViewedRecord]) -> None:
        """A file that cannot be opened leaves the present one in view."""
        if error := opened.exception():
            if self.desk and not isinstance(error, NoRate):
                self.footer.tell("error", str(error))
            else:
                self._turn_to(None, in_own_terms(str(error)))
            return
        desk = Desk(record := opened.result())
        if self.desk and self.desk.record.path == record.path:
            desk.selection.carry_over(self.desk.selection)
        self._turn_to(desk)
        for view in (*desk.at_cursor.views, desk.event_list.view):
            view.told.connect(self.footer.tell)
        if not self._has_letters_for(record):
            record.notices.append(_NO_FONT)
        self.footer.tell("warning", ". ".join(t[0].upper() + t[1:] for t in record.notices))
        desk.chart.lanes.setFocus()
        self.opened.emit(record.path)

    def _has_letters_for(self, record: ViewedRecord) -> bool:
        names = [c.name for c in record.channels] + [s.name for s in record.statuses]
        metrics = self.fontMetrics()
        return all(metrics.inFontUcs4(ord(each)) for each in set("".join(names)) if each.isalpha())

    def _turn_to(self, desk: "Desk | None", instead: str = "") -> None:
        if self.desk:
            self.desk.work.close()
            self.desk.hide()
            self.desk.deleteLater()
        self.desk, (self.path, self.file_settings) = desk, self._asked
        self.absence.setText(instead)
        self.absence.setVisible(desk is None)
        if desk:
            self._rows.insertWidget(1, desk, 1)
        self.tools.follow(desk.selection if desk else None)
        self.footer.tell("note", "")

    def export(self) -> None:
        """Ask what to save of the ticked channels, and do so."""
        from .export import export_dialog  # Its writers are not needed for the first picture.

        if desk := self.desk:
            sheet, scene = desk.chart.lanes.sheet, desk.at_cursor.scene
            if (dialog := export_dialog(self, scene, sheet, desk.work.tracks)).exec():
                self.footer.tell("note", f"Exported {dialog.written}")
            dialog.deleteLater()

    def change_settings(self) -> None:
        """Ask how to read and measure the file, and open it again."""
        dialog = SettingsDialog(self, self.file_settings, self.desk.record if self.desk else None)
        if dialog.exec() and dialog.settings != self.file_settings:
            self.open(self.path, dialog.settings)
        dialog.deleteLater()

    def play(self) -> None:
        """Ask for the ticked channels to be run, read and measured as they are here."""
        how = None
        if self.desk:
            record = self.desk.record
            how = replace(
                self.file_settings,
                cycles=None,
                min_frequency=record.plan.min_frequency,
                max_frequency=record.plan.max_frequency,
                channels=tuple(record.channels[n].name for n in self.desk.selection.channels),
            )
        if self.path.name:
            self.played.emit(self.path, how)

    def shut_down(self) -> None:
        """Stop the work."""
        if self.desk:
            wait(self.desk.work.close(), _STOPPING_SECONDS)


class Desk(QSplitter):
    """The panels of one record."""

    def __init__(self, record: ViewedRecord) -> None:
        super().__init__(ACROSS)
        self.record, self.work = record, RecordWork(record)
        self.selection = selection = Selection(record)
        self._sheets = Sheets(selection, self.work)
        self._sheet_state, self._frames = self._state(), 0
        self.chart = Chart(selection, self._sheets.make())
        self.at_cursor = views = AtCursor(selection)
        self.picker, self.event_list = Picker(selection), EventPanel(selection, views.scene)
        scale, rows = type_scale(self), min(max(len(selection.channels), 3), 6)
        below = (rows + 3.2) * views.readouts.table.side.defaultSectionSize()
        left = split(QSplitter(DOWN), {self.picker: 350, self.event_list: 340}, self.picker)
        upper = split(
            QSplitter(ACROSS), {self.chart: 810 * scale, views.side: 280 * scale}, self.chart
        )
        right = split(QSplitter(DOWN), {upper: 670 * scale - below, views.below: below}, upper)
        split(self, {left: 270 * scale, right: 1090 * scale}, right)
        selection.changed.connect(self._renew_sheet)

    def poll(self) -> None:
        if not self.chart.lanes.paints:  # Nothing may hold up the first picture.
            return
        selection, work = self.selection, self.work
        analysed = selection.analysed if self.at_cursor.shows_harmonics else None
        questions = {
            cursor: Question(selection.cursors[cursor], selection.channels, analysed)
            for cursor in (selection.active, 1 - selection.active)
        }
        work.poll(selection.channels, questions)
        self._frames += 1
        if work.idle or self._frames % _FRAMES_A_SHEET == 0:
            self._renew_sheet()
        self.picker.refresh()
        self.event_list.tell(work.story or [])
        self.event_list.display(self.chart.lanes.sheet.events, work.progress() is not None)
        self.at_cursor.display([work.instant(cursor, questions[cursor]) for cursor in (0, 1)])

    def _state(self) -> object:
        return self._sheets.state(), theme()

    def _renew_sheet(self) -> None:
        if (state := self._state()) != self._sheet_state:
            self._sheet_state = state
            self.chart.lanes.display(self._sheets.make())


class RecordTools(Bar):
    """The page's tools and keys. Those that need a record are enabled once it has a selection."""

    def __init__(self, page: RecordPage) -> None:
        super().__init__("record")
        self._selection: Selection | None = None
        self.setIconSize(QSize(14, 14))
        self.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.export = add_action(self, "Export…", page.export, "Ctrl+E")
        self.settings = add_action(self, "Settings…", page.change_settings, "Ctrl+,")
        self.play = add_action(self, "Play", page.play)
        self.play.setIcon(icon("run"))
        self.play.setToolTip("Run the ticked channels through a flow, as if they were live")
        self.addSeparator()
        self._of_a_record: list[QAction | QWidget] = [self.export]
        self.whole = self._add(self, "Whole record", lambda s: s.show(s.record.whole), "Home")
        self._add(self, "Zoom in", lambda s: s.zoom(_ZOOM_A_STEP), "+", "=")
        self._add(self, "Zoom out", lambda s: s.zoom(1 / _ZOOM_A_STEP), "-")
        self._add(self, "A to B", lambda s: s.show(s.between_cursors), "Z")
        self._add(page, "Earlier", lambda s: s.pan(-s.span.seconds / 2), "PgUp")
        self._add(page, "Later", lambda s: s.pan(s.span.seconds / 2), "PgDown")
        for cursor, name in enumerate(CURSORS):
            self._add(page, f"Cursor {name}", partial(Selection.choose, active=cursor), name)
        self.addSeparator()
        self.lanes = {name: QCheckBox(name) for name in LANES}
        for box in self.lanes.values():
            box.setFocusPolicy(Qt.FocusPolicy.TabFocus)
            box.clicked.connect(self._take_choices)
            self.addWidget(box)
        self.addSeparator()
        self.time_base = Choice("Time axis", {})
        self.reference = Choice("The channel that angles count from", {})
        self.reference.setMaximumWidth(round(130 * type_scale(self)))
        for widget in (self.time_base, Label("  Angles from "), self.reference):
            self.addWidget(widget)
        self.time_base.activated.connect(self._take_choices)
        self.reference.activated.connect(self._take_reference)
        self._of_a_record += [*self.lanes.values(), self.time_base, self.reference]
        self.follow(None)

    def _add(
        self, owner: QWidget, text: str, do: Callable[[Selection], object], *keys: str
    ) -> QAction:
        action = add_action(owner, text, lambda: self._selection and do(self._selection), *keys)
        action.setToolTip(f"{text} ({keys[0]})")
        self._of_a_record.append(action)
        return action

    def follow(self, selection: Selection | None) -> None:
        """Act on another record, or on none."""
        self._selection = selection
        for each in self._of_a_record:
            each.setEnabled(selection is not None)
        if selection:
            selection.changed.connect(self._refresh)
            self.time_base.offer(time_bases(selection.record), selection.time_base)
            self.lanes["Status"].setEnabled(bool(selection.record.statuses))
            self._refresh()

    def _refresh(self) -> None:
        if selection := self._selection:
            for name, box in self.lanes.items():
                box.setChecked(name in selection.lanes)
            references = {selection.names[number]: number for number in selection.waveforms}
            nominal = {f"{selection.record.nominal} Hz": None}
            self.reference.offer({**references, **nominal}, selection.reference)

    def _take_choices(self) -> None:
        if self._selection:
            lanes = frozenset(name for name, box in self.lanes.items() if box.isChecked())
            self._selection.choose(lanes=lanes, time_base=self.time_base.value)

    def _take_reference(self) -> None:
        if self._selection:
            self._selection.choose(chosen_reference=self.reference.value)


class Footer(QWidget):
    """A hint, and how far the work has come. `notices` goes above it, while there are any."""

    def __init__(self) -> None:
        super().__init__()
        self.hint, self.note, self.progress = Label(HINT), Label(_SHORT_NOTE), QProgressBar()
        self.note.setToolTip(tooltip(UNCERTAINTY_NOTE))
        self.progress.setFixedSize(280, self.fontMetrics().height() + 2)
        self.hint.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Preferred)
        self.hint.setFixedHeight(self.progress.height())
        self.notices = MessageBar("notices", "Settings lists the notices about the file.")
        self.notices.dismiss.clicked.connect(lambda: self.tell("note", ""))
        packed(QHBoxLayout(self), self.hint, self.progress, self.note, margin=2).setStretch(0, 1)
        self._level: Level = "note"
        self.notice, self._problem, self._until = "", "", 0.0

    def tell(self, level: Level, text: str) -> None:
        """Show a notice in place of the last."""
        self._level, self._until = level, time.monotonic() + SECONDS_SHOWN[level]
        self.notice = in_own_terms(text)

    def poll(self, work: RecordWork | None, opening: bool) -> None:
        if work and work.problem != self._problem:
            self._problem = work.problem
            if work.problem:
                self.tell("error", f"Measuring has stopped: {work.problem}")
        self.notices.say(self.notice if time.monotonic() < self._until else "", self._level)
        first = "Compiling, once for this machine" if compiling()[0] else "Opening"
        doing = (first, 0.0) if opening else work.progress() if work else None
        self.progress.setVisible(doing is not None)
        if doing:
            self.progress.setFormat(f"{doing[0]}  %p %")
            self.progress.setValue(int(100 * doing[1]))
        colours = theme()
        self.hint.say(HINT if work else "", colours.dim)
        self.note.say(_SHORT_NOTE if work else "", colours.dim)
