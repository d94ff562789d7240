"""The views of a record's instant: those of a run, fed from the active cursor, and two more."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QHBoxLayout, QLineEdit, QRadioButton, QSplitter, QVBoxLayout, QWidget

from flowblocks.core.chunks import Phasors
from flowblocks.core.status import UNMEASURED, Status
from flowblocks.core.streams import Framing, Stream
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.power.wiring import rotations, sequences

from ..live.probes import Probe, ReportProbe, SampleProbe
from ..live.scene import Scene
from ..plot.picture import Cell
from ..theme import theme
from ..views.harmonics import HarmonicsView
from ..views.phasors import PhasorView, ReadoutView
from ..views.spectrum import SpectrumView
from ..views.view import Row, TableView, View
from ..widgets import Choice, Label, packed, tabs_of
from ..wording import number, status_words, utc_time
from .model import tracks
from .model.instant import Instant
from .model.record import Group
from .model.timebase import duration
from .selection import CURSORS, Selection
from .settings_dialog import in_own_terms

_NO_CHANNELS = "Tick a channel."
_LONGEST_NAME = 30
_SEQUENCES = "positive", "negative", "zero"
_SYMBOLS = {"V": "V", "A": "I"}
_UNSTEADY_SHARE = 0.1
"""Of the fundamental: if the harmonics leave more than this, the window holds a change."""
_HARMONICS = " "
"""The name of their probe, which shows as none."""


class TickedChannels(SampleProbe):
    """The ticked channels of the whole record."""

    def __init__(self, stream: Stream, selection: Selection) -> None:
        Probe.__init__(self, stream)
        self._record, self._channels = selection.record, selection.channels

    @property
    def start(self) -> int:
        return 0

    @property
    def end(self) -> int:
        return self._record.length

    def read(self, start: int, end: int) -> tuple[int, Floats]:
        return max(start, 0), self._record.waveforms.read(start, end, self._channels).values


class RecordScene(Scene):
    """What the active cursor has measured, as the probes of a run that is held there."""

    still = True

    def __init__(self, selection: Selection) -> None:
        super().__init__()
        self.selection, self.held, self.phasors = selection, "paused", "Channel"
        self.both = [Instant(sample, {}) for sample in selection.cursors]
        """The instants of A and B."""
        self._followed: object = None

    @property
    def active(self) -> Instant:
        return self.both[self.selection.active]

    def follow(self, both: Sequence[Instant]) -> None:
        """Turn to these instants, and to the selection as it stands."""
        selection, record = self.selection, self.selection.record
        state = (
            [instant if instant.measured else instant.sample for instant in both],
            (selection.active, selection.channels, selection.reference, selection.analysed),
            (selection.waveforms, selection.time_base),
        )
        if state == self._followed:
            return
        self._followed, self.both, self.probes = state, list(both), {}
        self.runs += 1
        self.instant = self.active.sample / record.rate
        if not selection.channels:
            return
        names, reference = selection.names, selection.reference
        self.channel, self.reference = (
            names[selection.analysed],
            None if reference is None else names[reference],
        )
        channels = tuple(replace(record.channels[n], name=name) for n, name in names.items())
        stream = Stream(record.rate, channels, nominal=record.nominal)
        self.probes[self.signal] = TickedChannels(stream, selection)
        stream = replace(
            stream, framing=Framing(record.nominal, record.reporting_rate, 1, 0, math.inf)
        )
        reports = np.concatenate([self.active.report(n) for n in names])[None]
        reports["status"][0, [n not in self.active.reports for n in names]] = 0
        reports["phasor"][tracks.rms(reports).value == 0] = 0
        fields: dict[str, Any] = {name: reports[name] for name in tracks.REPORT.names or ()}
        phasors = Phasors(
            start=0, time=np.array([self.instant]), synchronised=np.zeros(1, bool), **fields
        )
        self.probes[self.phasors] = ReportProbe(stream, phasors)
        if self.active.analysed == selection.analysed and selection.analysed in self.active.reports:
            self.probes[_HARMONICS] = ReportProbe(stream, self._with_harmonics(phasors))
        for probe in self.probes.values():  # A run's views show only so many channels.
            probe.names, probe.utc_ns = stream.names, record.recording.utc_ns

    def _with_harmonics(self, phasors: Phasors) -> Phasors:
        """Those of the one channel that is analysed stand for all."""
        if not (found := self.active.harmonics) or len(found.sizes) < 3:
            return phasors
        dc, fundamental, *others = found.sizes

        def each(values: Any) -> Any:
            return np.broadcast_to(values, (*phasors.phasor.shape, *np.shape(values)))

        orders, unsteady = 2 + np.arange(len(others)), found.rest > _UNSTEADY_SHARE * fundamental
        return replace(
            phasors,
            phasor=each(fundamental),
            dc=each(dc),
            status=each(np.uint8(Status.POOR_FIT * unsteady))
            | phasors.status & Status.CLIPPED.value,
            component_order=each(orders),
            component_phasor=each(others),
            component_frequency=phasors.frequency[..., None] * orders,
        )

    @property
    def played(self) -> bool:
        return True

    @property
    def title(self) -> str:
        record = self.selection.record
        return record.recording.provenance.station or record.path.stem

    def files(self) -> list[Path]:
        return list(self.selection.record.recording.files)

    def harmonics(self) -> tuple[str, bool]:
        return _HARMONICS, True

    def ahead(self, probe: Probe) -> float:
        return 0.0

    def staleness(self, probe: Probe) -> str:
        return ""

    def remark(self, probe: Probe, channel: int) -> str:
        if (number := self.selection.channels[channel]) in self.active.reports:
            return ""
        awaited = number in self.selection.waveforms and not self.active.measured
        return "measuring…" if awaited else "no phasor"

    def colour(self, channel: int) -> str:
        return theme().trace(self.selection.colours[self.selection.channels[channel]])

    def lack(self, chosen: object, text: str) -> str:
        """Why the instant has no phasors."""
        selection, instant = self.selection, self.active
        if not selection.channels:
            return _NO_CHANNELS
        if not selection.waveforms:
            return in_own_terms(selection.record.unmeasurable) or "Tick a voltage or a current."
        flags = [int(report["status"][0]) for report in instant.reports.values()]
        if not instant.measured or (flags and not all(flag & UNMEASURED for flag in flags)):
            return (
                "Measuring…" if selection.analysed in selection.waveforms else "It has no phasor."
            )
        if not flags:
            return "The cursor is too near an end of the record for a phasor."
        return f"No phasor here: {status_words(int(np.bitwise_or.reduce(flags)))}."

    def moment(self, time: float, utc_ns: int | None, exact: bool) -> list[str]:
        selection, cycles = self.selection, self.active.cycles
        utc_ns = selection.record.recording.utc_ns
        return [
            f"{CURSORS[selection.active]} at {selection.time_base.moment(time)}",
            f"phasors over {cycles:.3g} cycles" * math.isfinite(cycles),
            utc_time(utc_ns, time) if utc_ns else "",
        ]


class _RecordTable(TableView):
    """It is exported as it is shown."""

    def rows(self) -> Iterator[Row]:
        return ([text for text, _ in row] for row in self.table.printed())

    def draw(self, scene: Scene) -> None:
        assert isinstance(scene, RecordScene)
        self.stands_at(scene.instant, None)
        heading, rows, absent = self.cells(scene)
        self.table.fill(heading if rows else [], rows, "" if rows else absent)
        self.table.fit_columns(self.fontMetrics().horizontalAdvance("0" * _LONGEST_NAME))

    def cells(self, scene: RecordScene) -> tuple[list[str], list[list[Cell]], str]:
        """The heading, the rows, and what to say if there are none."""
        raise NotImplementedError


class DifferenceView(_RecordTable):
    title = "A and B"

    def cells(self, scene: RecordScene) -> tuple[list[str], list[list[Cell]], str]:
        return *differences(scene.selection, scene.both), _NO_CHANNELS


class SequenceView(_RecordTable):
    title = "Sequence"

    def cells(self, scene: RecordScene) -> tuple[list[str], list[list[Cell]], str]:
        whole, rows = sequence_rows(scene.selection, scene.active)
        absent = scene.lack("", "") if whole else "Tick three phases of one group."
        return ["", "RMS", "Angle", "% of +"], rows, absent


class AtCursor:
    """`side` goes beside the lanes, and `below` under them."""

    def __init__(self, selection: Selection) -> None:
        self._selection, self.scene = selection, RecordScene(selection)
        self.phasors, self.spectrum, self.harmonics = PhasorView(), SpectrumView(), HarmonicsView()
        self.readouts, self.differences, self.sequences = (
            ReadoutView(),
            DifferenceView(),
            SequenceView(),
        )
        beside, under = (
            (self.spectrum, self.harmonics, self.sequences),
            (self.readouts, self.differences),
        )
        self.views: tuple[View, ...] = self.phasors, *under, *beside
        self.spectrum.span.setCurrentText("Full" if selection.record.unmeasurable else "1 kHz")
        self.channel = Choice("Channel of the spectrum and the harmonics", {})
        self.channel.activated.connect(lambda: selection.choose(chosen_analysed=self.channel.value))
        self.tabs = tabs_of({view.title: view for view in beside})
        self.below = tabs_of({view.title: view for view in under})
        self.cursor_bar = CursorBar(selection)
        self.below.setCornerWidget(self.cursor_bar)
        self._controls = {
            _row(self.channel): (self.spectrum, self.harmonics),
            _row(self.spectrum.span, self.spectrum.cycles): (self.spectrum,),
            _row(self.harmonics.highest): (self.harmonics,),
        }
        packed(QHBoxLayout(controls := QWidget()), *self._controls, margin=2).addStretch()
        self.phasors.caption.setFixedHeight(controls.fontMetrics().height() + 6)
        self.side = QSplitter(Qt.Orientation.Vertical)
        for parts in ((self.phasors.caption, self.phasors), (self.tabs, controls)):
            packed(QVBoxLayout(holder := QWidget()), *parts, spacing=0)
            self.side.addWidget(holder)
        self.side.setSizes([900, 1100])

    @property
    def shows_harmonics(self) -> bool:
        return self.tabs.currentWidget() is self.harmonics

    def display(self, both: Sequence[Instant]) -> None:
        """Show the instants of A and B, if anything has changed."""
        selection = self._selection
        self.scene.follow(both)
        self.channel.offer({name: n for n, name in selection.names.items()}, selection.analysed)
        for row, views in self._controls.items():
            row.setVisible(self.tabs.currentWidget() in views)
        for view in self.views:
            view.poll(self.scene)


def _row(*widgets: QWidget) -> QWidget:
    packed(QHBoxLayout(row := QWidget()), *widgets)
    return row


class CursorBar(QWidget):
    """A time that is typed moves its cursor."""

    def __init__(self, selection: Selection) -> None:
        super().__init__()
        self._selection = selection
        self.buttons = [QRadioButton(f"Cursor {name}") for name in CURSORS]
        self.times, self.apart = [QLineEdit() for _ in CURSORS], Label()
        row = packed(QHBoxLayout(self), spacing=6)
        for cursor, (button, time) in enumerate(zip(self.buttons, self.times, strict=True)):
            button.setToolTip(f"Make it the active one (key {CURSORS[cursor]})")
            button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            button.clicked.connect(partial(self._activate, cursor))
            time.setAccessibleName(f"Time of cursor {CURSORS[cursor]}")
            time.setAlignment(Qt.AlignmentFlag.AlignRight)
            time.setFixedWidth(self.fontMetrics().horizontalAdvance("00:00:00.000000") + 10)
            time.editingFinished.connect(partial(self._take_time, cursor))
            row.addWidget(button)
            row.addWidget(time)
            row.addSpacing(8)
        row.addWidget(self.apart)
        self.apart.setFixedWidth(
            self.fontMetrics().horizontalAdvance("B − A = -000.00 ms, -00.00 cycles ")
        )
        selection.changed.connect(self._refresh)
        self._refresh()

    def _activate(self, cursor: int) -> None:
        self._selection.choose(active=cursor)

    def _take_time(self, cursor: int) -> None:
        line, selection = self.times[cursor], self._selection
        if line.isModified() and (time := selection.time_base.parse(line.text())) is not None:
            selection.place(cursor, time, reveal=True)
        self._refresh()

    def _refresh(self) -> None:
        selection, base = self._selection, self._selection.time_base
        self.buttons[selection.active].setChecked(True)
        for cursor, line in enumerate(self.times):
            line.setText(base.text(selection.time_of(cursor)) + " s" * (base.utc_ns is None))
        seconds, record = selection.time_of(1) - selection.time_of(0), selection.record
        cycles = f", {seconds * record.nominal:.2f} cycles" if abs(seconds) < 1 else ""
        self.apart.setText(f"B − A = {duration(seconds)}{'' if record.unmeasurable else cycles}")


def angle_at(selection: Selection, instant: Instant, report: np.ndarray) -> tracks.Measured:
    """From the reference channel."""
    reference = selection.reference
    return tracks.angle(report, None if reference is None else instant.report(reference))


def differences(
    selection: Selection, both: Sequence[Instant]
) -> tuple[list[str], list[list[Cell]]]:
    """The heading and the rows of both cursors' values, and of B − A."""
    rows = []
    for channel in selection.channels:
        unit, reports = selection.record.channels[channel].unit, [i.report(channel) for i in both]
        values = [np.array([instant.values[channel]]) for instant in both]
        samples = [tracks.Measured(value, 0 * value, value == value) for value in values]
        angles = [angle_at(selection, *each) for each in zip(both, reports, strict=True)]
        row = [_name(selection, channel)]
        for (a, b), spec, symbol in (
            (samples, "z#.5g", unit),
            (map(tracks.rms, reports), "z#.5g", unit),
            (angles, "z.2f", "°"),
            (map(tracks.frequency, reports), "z.3f", ""),
        ):
            change = b.value[0] - a.value[0]
            change = (change + 180) % 360 - 180 if a is angles[0] else change
            row += [(number(each.value[0], spec, symbol), _ink(each)) for each in (a, b)]
            row.append((number(change, f"+{spec}".replace("5g", "4g"), symbol), _ink(a, b)))
        rows.append(row)
    times = (selection.time_base.text(each.sample / selection.record.rate) for each in both)
    quantities = "Sample", "RMS", "Angle", "Hz"
    heading = [text for name in quantities for text in (f"{name} A", f"{name} B", "B − A")]
    return ["A {}, B {}".format(*times), *heading], rows


def sequence_rows(selection: Selection, instant: Instant) -> tuple[bool, list[list[Cell]]]:
    """Whether any group has its three phases ticked, and the components of those that have."""
    record, colours, rows = selection.record, theme(), []
    groups = dict.fromkeys(record.group_of[channel] for channel in selection.waveforms)
    whole = [g for g in groups if g.three_phase and set(g.phases) <= set(selection.channels)]
    for group in whole:
        phases = np.concatenate([instant.report(channel) for channel in group.phases])
        dead = phases["status"] & UNMEASURED.value == Status.NO_SIGNAL.value
        if not dead.all():  # A lost phase counts as 0, as in the block `sequence`.
            phases["phasor"][dead], phases["status"][dead] = 0, Status.POOR_FIT.value
        if (phases["status"] & UNMEASURED.value).any():
            continue
        parts = tracks.blank_reports(3)
        backwards = _turns_backwards(record.voltage_of(group), group, instant)
        parts["phasor"] = sequences(phases["phasor"][[0, 2, 1] if backwards else [0, 1, 2]])
        parts["phasor_uncertainty"] = np.linalg.norm(phases["phasor_uncertainty"]) / 3
        parts["status"] = np.bitwise_or.reduce(phases["status"])
        sizes, angles = tracks.rms(parts), angle_at(selection, instant, parts)
        symbol = _SYMBOLS.get(group.kind) if [g.kind for g in whole].count(group.kind) == 1 else ""
        for n, name in enumerate(_SEQUENCES):
            share = 100 * sizes.value[n] / (sizes.value[0] or math.nan) if n else math.nan
            rows.append(
                [
                    (f"{symbol or group.name} {name}", colours.text),
                    (number(sizes.value[n], "#.4g", group.unit), _ink(sizes)),
                    (number(angles.value[n], "+z.1f", "°"), _ink(angles)),
                    (number(share, ".1f") if n else "", _ink(sizes)),
                ]
            )
        if backwards:
            rows.append(
                [
                    (f"{symbol or group.name} turns", colours.text),
                    ("a, c, b", colours.text),
                    *[("", colours.text)] * 2,
                ]
            )
    return bool(whole), rows


def _turns_backwards(voltage: Group | None, group: Group, instant: Instant) -> bool:
    """As the voltages do, or where they show nothing, as the group itself does."""
    for each in (voltage, group):
        if each and each.three_phase:
            phases = np.concatenate([instant.report(channel) for channel in each.phases])
            if rotation := rotations(sequences(phases["phasor"])):
                return bool(rotation < 0)
    return False


def _ink(*quantities: tracks.Measured) -> str:
    """Amber for a number that rests on a flagged report."""
    flagged = any(not q.good[0] and math.isfinite(q.value[0]) for q in quantities)
    return theme().warning if flagged else theme().text


def _name(selection: Selection, channel: int) -> Cell:
    return selection.record.channels[channel].name, theme().trace(selection.colours[channel])
