"""Writes the ticked channels over a stretch. Each writer yields the share that it has done."""

import math
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from flowblocks.core.chunks import Phasors, Samples
from flowblocks.core.columns import columns, utc_of
from flowblocks.core.errors import FlowError
from flowblocks.core.files import replacing
from flowblocks.core.streams import Stream
from flowblocks.formats.comtrade.writer import ComtradeWriter, data_path
from flowblocks.formats.logs import PHASOR_FORMATS, CsvLog
from flowblocks.formats.recording import unique_names

from ..footer import in_own_terms
from ..model.series import Span
from ..model.tracks import Track
from ..selection import Selection

Progress = Generator[float, None, None]

_VALUES_A_STEP = 1 << 16
_SLACK = 1e-6
"""Of a row, so that a row on which the stretch ends belongs to it."""


def write_samples(path: Path, selection: Selection, span: Span) -> Progress:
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


def write_comtrade(path: Path, selection: Selection, span: Span) -> Progress:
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
    path: Path, selection: Selection, span: Span, tracks: Mapping[int, Track]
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


def _rows(span: Span, origin: float, rate: float) -> range:
    first, last = ((time - origin) * rate for time in span)
    return range(math.ceil(first - _SLACK), math.floor(last + _SLACK) + 1)


def _samples(selection: Selection, span: Span) -> Iterator[tuple[Samples, float]]:
    record = selection.record
    if not selection.channels:
        raise FlowError("no channel is ticked; tick those to export")
    rows, step = _rows(span, 0, record.rate), _VALUES_A_STEP // len(selection.channels) + 1
    for first in rows[::step]:
        read = record.waveforms.read(first, min(first + step, rows.stop), selection.channels)
        samples = Samples(start=first, values=read.values, utc_ns=record.recording.utc_ns)
        yield samples, (samples.end - rows.start) / len(rows)
