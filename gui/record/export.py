"""Saves the ticked channels over a stretch, as a figure or as data."""

import math
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PyQt5.QtWidgets import QWidget

from flowblocks.core.chunks import Phasors, Samples
from flowblocks.core.columns import columns, utc_of
from flowblocks.core.errors import FlowError
from flowblocks.core.files import replacing
from flowblocks.core.streams import Stream
from flowblocks.formats.comtrade.writer import ComtradeWriter, data_path
from flowblocks.formats.logs import PHASOR_FORMATS, CsvLog
from flowblocks.formats.recording import unique_names

from ..plot.picture import Printout
from ..plot.pyramid import TimeSpan
from ..theme import theme
from ..views.export import ExportDialog, FileKind, Progress
from ..widgets import Choice
from ..wording import utc_time
from .at_cursor import RecordScene, differences
from .lanes import Sheet, status_picture
from .model.tracks import PhasorTrack
from .selection import Selection
from .settings_dialog import in_own_terms

_VALUES_A_STEP = 1 << 16
_SLACK = 1e-6
"""Of a row, so that a row on which the stretch ends belongs to it."""
_COLUMNS_A_MILLIMETRE = 6
_FRAME, _A_LANE, _A_ROW = 40, 12, 3
"""Millimetres of height: title, axis and footnote together; a lane at least; a row of text."""
_WIDE = 150
"""Millimetres. A narrower figure gives only the RMS and the angle at each cursor."""


def export_dialog(
    parent: QWidget, scene: RecordScene, sheet: Sheet, tracks: Mapping[int, PhasorTrack]
) -> ExportDialog:
    """That of every view, with a choice of the stretch."""
    selection, record = scene.selection, scene.selection.record
    spans = {"In view": selection.span, "Whole record": record.whole}
    if selection.between_cursors.seconds:
        spans["Between A and B"] = selection.between_cursors
    text = selection.time_base.text
    named = {
        f"{name}: {text(span.start)} to {text(span.end)}": span for name, span in spans.items()
    }
    stretch = Choice("Stretch", named)
    stretch.setMaximumWidth(600)
    data = {
        "Samples, CSV": FileKind(
            "-samples.csv", lambda path: write_samples(path, selection, stretch.value)
        ),
        "Samples, COMTRADE": FileKind(
            "-samples.cfg",
            lambda path: write_comtrade(path, selection, stretch.value),
            lambda path: [path, data_path(path)],
        ),
        "Phasors, CSV": FileKind(
            "-phasors.csv", lambda path: write_phasors(path, selection, stretch.value, tracks)
        ),
    }

    def figure(millimetres: tuple[int, int]) -> Printout:
        return lanes_printout(scene, sheet, stretch.value, millimetres)

    dialog = ExportDialog(
        parent, scene.title, record.path.stem, figure, data, scene.files(), "A4 landscape"
    )
    dialog.form.insertRow(1, "St&retch", stretch)
    return dialog


def lanes_printout(
    scene: RecordScene, sheet: Sheet, span: TimeSpan, millimetres: tuple[int, int]
) -> Printout:
    """The lanes and as many status bars as fit, over the values at both cursors."""
    selection, record, base = scene.selection, scene.selection.record, scene.selection.time_base
    if not sheet.lanes and not sheet.statuses:
        raise FlowError("there is nothing to draw; tick a channel and a lane")
    columns = _COLUMNS_A_MILLIMETRE * millimetres[0]
    spare = millimetres[1] - _FRAME - _A_LANE * len(sheet.lanes) - _A_ROW * len(selection.channels)
    most = max(1, spare // _A_ROW // (2 if sheet.lanes else 1))
    pictures = [sheet.lane_picture(lane, span, columns) for lane in sheet.lanes]
    weights, notes = [lane.weight for lane in sheet.lanes], []
    statuses = sorted(
        sheet.statuses, key=lambda s: not ((s.changes > span.start) & (s.changes < span.end)).any()
    )
    if statuses:
        pictures.append(replace(status_picture(statuses[:most], span, columns, 0.0), y_ticks=[]))
        weights.append(0.0)
    times, lines = (
        base.ticks(span, millimetres[0] / (2 * len(base.text(span.end)) + 6)),
        sheet.lines_across(selection),
    )
    for picture in pictures:
        picture.x_ticks, picture.x_label = times, base.heading(span.start)
        picture.markers = [line._replace(text="") for line in lines]
    pictures[0].markers = [line._replace(style="flag") for line in lines]
    notes += [", ".join(f"{line.text} at {base.moment(line.x)}" for line in lines) + "."]
    notes += [f"The first {most} of {len(statuses)} status channels."] * (len(statuses) > most)
    utc_ns = record.recording.utc_ns
    facts = [record.path.name, "undated" if utc_ns is None else f"begins {utc_time(utc_ns, 0.0)}"]
    facts += [f"{record.rate:.6g} samples/s"]
    facts += [f"{side} values" for side in [record.recording.details.get("Values")] if side]
    if any(lane.quantity != "Waveform" for lane in sheet.lanes):
        facts.append(
            f"{record.settings.estimator} over {record.cycles:.3g} cycles of {record.nominal} Hz"
        )
        notes.append("Amber: flagged. Band: uncertainty, without clock and transducer.")
        notes.append("RMS is the fundamental's.")
    heading, rows = differences(selection, scene.both)
    table = [[(text, theme().dim) for text in ["", *heading[1:]]], *rows] if rows else []
    if millimetres[0] < _WIDE:
        kept = (0, 4, 5, 7, 8) if selection.waveforms else (0, 1, 2, 3)
        table = [[row[column] for column in kept] for row in table]
    return Printout(scene.title, facts, pictures, weights, table=table, footnote=" ".join(notes))


def write_samples(path: Path, selection: Selection, span: TimeSpan) -> Progress:
    """A CSV file with a column for each channel, status channels too."""
    record = selection.record
    channels = [record.channels[number] for number in selection.channels]
    statuses = [record.statuses[number] for number in selection.statuses]
    names = [f"{c.name} ({c.unit})" if c.unit else c.name for c in channels]
    utc_ns = record.recording.utc_ns
    placed = ["time"] if utc_ns is None else ["time", "utc"]
    heading = unique_names([*placed, *names, *(status.name for status in statuses)])
    formats = {"time": "%.13f"} if record.rate > 1e6 else {}
    with replacing(path) as scratch, closing(CsvLog(scratch, formats)) as log:
        for samples, share in _samples(selection, span):
            time = np.arange(samples.start, samples.end) / record.rate
            times = [time] if utc_ns is None else [time, utc_of(time, utc_ns)]
            states = (status.at(time).astype(int) for status in statuses)
            log.write(dict(zip(heading, [*times, *samples.values.T, *states], strict=True)))
            yield share


def write_comtrade(path: Path, selection: Selection, span: TimeSpan) -> Progress:
    """A `.cfg` and its `.dat`, with the trigger, the ratios and the ticked status channels."""
    record = selection.record
    channels = tuple(record.channels[number] for number in selection.channels)
    statuses = tuple(record.statuses[number] for number in selection.statuses)
    provenance = replace(record.recording.provenance, status_channels=lambda: statuses)
    stream = Stream(record.rate, channels, provenance=provenance)
    first, _ = next(_samples(selection, span))
    with (
        replacing(path) as config,
        replacing(data_path(path)),
        closing(ComtradeWriter(config, stream, first, record.nominal)) as writer,
    ):
        for samples, share in _samples(selection, span):
            writer.write(samples)
            yield share


def write_phasors(
    path: Path, selection: Selection, span: TimeSpan, tracks: Mapping[int, PhasorTrack]
) -> Progress:
    """A CSV file with a row for each report and channel, as `analyze` writes."""
    record, numbers = selection.record, selection.waveforms
    if not numbers:
        problem = in_own_terms(record.unmeasurable)
        raise FlowError(problem or "there are no phasors; tick a voltage or a current")
    found = [tracks[number] for number in numbers if number in tracks]
    if len(found) < len(numbers) or not all(track.reaches(span.end) for track in found):
        raise FlowError("that stretch is still being measured; export it when the bar is full")
    within, held = _rows(span, found[0].origin, found[0].rate), found[0].reported
    rows = range(max(within.start, held.start), min(within.stop, held.stop))
    if not rows:
        raise FlowError("no report lies in that stretch; choose a longer one")
    stream = Stream(record.rate, tuple(record.channels[number] for number in numbers))
    with replacing(path) as scratch, closing(CsvLog(scratch, PHASOR_FORMATS)) as log:
        for first in rows[:: (step := _VALUES_A_STEP // 8 // len(found) + 1)]:
            part = np.arange(first, min(first + step, rows.stop))
            reports = np.column_stack([track.reports[part] for track in found])
            fields: dict[str, Any] = {name: reports[name] for name in reports.dtype.names or ()}
            phasors = Phasors(
                start=first,
                utc_ns=record.recording.utc_ns,
                time=found[0].time_of(part),
                synchronised=np.full(len(part), record.recording.disciplined),
                **fields,
            )
            log.write(columns(stream, phasors))
            yield (part[-1] + 1 - rows.start) / len(rows)


def _rows(span: TimeSpan, origin: float, rate: float) -> range:
    first, last = ((time - origin) * rate for time in span)
    return range(math.ceil(first - _SLACK), math.floor(last + _SLACK) + 1)


def _samples(selection: Selection, span: TimeSpan) -> Iterator[tuple[Samples, float]]:
    record = selection.record
    if not selection.channels:
        raise FlowError("no channel is ticked; tick those to export")
    rows, step = _rows(span, 0, record.rate), _VALUES_A_STEP // len(selection.channels) + 1
    for first in rows[::step]:
        read = record.waveforms.read(first, min(first + step, rows.stop), selection.channels)
        samples = Samples(start=first, values=read.values, utc_ns=record.recording.utc_ns)
        yield samples, (samples.end - rows.start) / len(rows)
