"""A CSV, TSV or LVM file as a recording."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Channel
from flowblocks.dsp.arrays import Floats
from flowblocks.formats import dates
from flowblocks.formats.columns import (
    COUNTER,
    ChannelGroup,
    ColumnSurvey,
    TimeColumn,
    find_groups,
    grouped,
)
from flowblocks.formats.recording import ReadOptions, RecordingFile, unique_names
from flowblocks.formats.scratch import ScratchFolder
from flowblocks.formats.table import labelled
from flowblocks.formats.table.layout import (
    LVM_SIGNATURE,
    LvmSegments,
    TableColumn,
    TableLayout,
    find_layout,
    lvm_layout,
    no_table,
    refuse_stacked,
)
from flowblocks.formats.table.rows import RowParser, TextFile, TextRows, heading_of
from flowblocks.formats.timing.rates import unrounded

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces", "|": "bars"}


@dataclass(frozen=True)
class DateTimeColumns:
    """A time of day and its date, once converted, add up to the seconds since the first of them."""

    moments: list[tuple[TableColumn, TableColumn | None]]
    """Each column of times, and that of its dates if they stand apart."""
    converters: dict[int, Callable[[str], float]]
    utc_ns: int | None
    row: int
    """The first that can be read, for which `utc_ns` holds."""
    zoned: bool
    notices: tuple[str, ...]

    def description(self, column: TableColumn) -> str:
        zone = "" if self.zoned or self.utc_ns is None else ", taken as UTC"
        return f"'{column.name or 'the times of day'}'{zone}"


def find_calendar(layout: TableLayout, lines: list[str]) -> DateTimeColumns | None:
    """Columns of times, with the date in them, in a column of its own or nowhere."""
    times = [column for column in layout.columns if column.kind == "moment"]
    days = [column for column in layout.columns if column.kind == "date"]
    if not times:
        return None
    early = (line for line in lines[layout.skip :][: layout.damaged + 1000] if line.strip())
    for row, line in enumerate(early):
        cells = layout.dialect.split(line) + [""] * layout.width
        if first := dates.parse_moment(cells[times[0].index]):
            apart = bool(days) and not first.date
            written = cells[days[0].index] if apart else first.date
            if dates.midnights(written) or not (apart or written):
                return _calendar(times, days if apart else [], first, written, row)
    return None


def _calendar(
    times: list[TableColumn],
    days: list[TableColumn],
    first: dates.TimeOfDay,
    written: str,
    row: int,
) -> DateTimeColumns:
    readings = dates.midnights(written)
    # With two readings of 01/02/2024, the time of day alone is used: it wraps at midnight.
    known = len(readings) == 1
    midnight = readings[0] if known else 0

    def since_midnight(text: str) -> float:
        if not (found := dates.midnights(text)):
            raise ValueError(text)
        return min((each - midnight for each in found), key=abs) / 1e9 if known else 0.0

    def since_first(text: str) -> float:
        moment = dates.parse_moment(text)
        if moment is None:
            raise ValueError(text)
        seconds = (moment.nanoseconds - first.nanoseconds) / 1e9
        return seconds + (since_midnight(moment.date) if moment.date else 0)

    notice = f"'{written}' may be day or month first, so no UTC is given; write it as YYYY-MM-DD"
    return DateTimeColumns(
        moments=[
            (time, days[min(n, len(days) - 1)] if days else None) for n, time in enumerate(times)
        ],
        converters={c.index: since_first for c in times} | {c.index: since_midnight for c in days},
        utc_ns=dates.believable(midnight + first.nanoseconds),
        row=row,
        zoned=first.zoned,
        notices=(notice,) if len(readings) > 1 else (),
    )


def open_file(path: Path, options: ReadOptions) -> RecordingFile:
    """Find the layout in the first block, then go through the file once."""
    encoding, notices = options.encoding_of(heading_of(path))
    text = TextFile(path, encoding)
    lines = next(text.blocks(), (0, ""))[1].split("\n")
    if labels := labelled.find_labels(lines):
        return _from_labelled(text, labels, options)
    labview = lines[0].startswith(LVM_SIGNATURE) or path.suffix.lower() == ".lvm"
    layout = (labview and lvm_layout(lines)) or find_layout(lines)
    calendar = find_calendar(layout, lines)
    columns, groups, parser = _plan(layout, calendar, lines)

    rows, survey = (
        TextRows(text, parser, layout.skip),
        ColumnSurvey(groups, layout.rate, options.sample_rate),
    )
    segments = LvmSegments(layout, lines[: layout.skip]) if layout.format == "LVM" else None
    for parsed in rows.scan():
        survey.add(parsed.values)
        if segments:
            for row, _, cells in parsed.asides:
                segments.add(rows.rows + row, cells)
            parsed.asides.clear()
    if not survey.length:
        raise no_table()

    notices += [*(calendar.notices if calendar else ()), *rows.notices(), *_notices(layout, survey)]
    in_doubt = False
    if layout.rate and not options.sample_rate and survey.time_from in ("", COUNTER):
        first_rows = next(rows.read(0))[1][:, survey.channels]
        survey.declared, doubts, in_doubt = unrounded(layout.rate, first_rows)
        notices += doubts
    details = {
        "Text": f"{encoding}, {_SEPARATORS.get(layout.dialect.delimiter, 'one column')}",
        "First row": f"line {layout.skip + 1}",
        "Time from": survey.time_from or ("the rate in the header" if layout.rate else "nothing"),
    }
    names = unique_names(columns[c].name for c in survey.channels)
    recording = survey.recording(
        "TSV" if layout.format == "CSV" and layout.dialect.delimiter == "\t" else layout.format,
        path,
        map(Channel, names, (columns[c].unit for c in survey.channels)),
        rows.read,
        notices,
        details,
        calendar.utc_ns if calendar and not calendar.row else layout.utc_ns,
        segments.starts() if segments else {},
    )
    return replace(
        recording,
        rate_in_doubt=recording.rate_in_doubt or in_doubt,
        untimed=not (survey.time_from or layout.rate),
    )


def _plan(
    layout: TableLayout, calendar: DateTimeColumns | None, lines: list[str]
) -> tuple[list[TableColumn], list[ChannelGroup], RowParser]:
    """The columns that are read, which of those are channels on which clock, and their parser."""
    converters = calendar.converters if calendar else {}
    columns = [c for c in layout.columns if c.kind == "number" or c.index in converters]
    numeric = [place for place, column in enumerate(columns) if column.kind == "number"]
    if not numeric:
        raise no_table()
    body = lines[layout.skip :]
    parser = RowParser(
        layout.dialect,
        tuple(column.index for column in columns),
        layout.width,
        key=numeric[0],
        converters=converters,
        header=frozenset(lines[: layout.skip]),
        damaged=layout.damaged,
    )
    head = parser.parse("\n".join(body), layout.damaged).values
    if not len(head):
        raise no_table()
    names, units = [columns[c].name for c in numeric], [columns[c].unit for c in numeric]
    groups = [g.at(numeric) for g in find_groups(names, units, head[:, numeric], layout.rate)]
    if not groups[0].channels:
        raise FlowError("has a time column but no values; export the channels with it")
    if calendar:
        groups = _by_calendar(groups, calendar, columns, head)
    time = groups[0].time
    keys = [time.column, *(column for column, _ in time.parts)] if time else []
    refuse_stacked(layout, [columns[key].index for key in keys], lines)
    blank_is_missing = layout.width == 1 and body.count("") < len(body) / 4
    return (
        columns,
        groups,
        replace(parser, key=keys[0] if keys else None, blank_is_missing=blank_is_missing),
    )


def _by_calendar(
    groups: list[ChannelGroup], calendar: DateTimeColumns, columns: list[TableColumn], head: Floats
) -> list[ChannelGroup]:
    """The same channels, timed by the dates and times of day unless a number does that better."""
    fraction: tuple[tuple[int, float], ...] = ()
    if (time := groups[0].time) and time.tick:
        seconds = time.stamps(head) * time.tick
        if not (np.diff(seconds) < -0.9).any() or (seconds >= 1).any():
            if calendar.row and calendar.utc_ns and np.isfinite(then := seconds[calendar.row]):
                groups[0] = replace(
                    groups[0], time=replace(time, epoch_ns=calendar.utc_ns - round(then * 1e9))
                )
            return groups
        fraction = ((time.column, time.tick),)  # It starts again with each second.
    times = [
        TimeColumn(
            columns.index(moment),
            1.0,
            calendar.description(moment),
            calendar.utc_ns,
            fraction + (((columns.index(day), 1.0),) if day else ()),
        )
        for moment, day in calendar.moments
    ]
    return grouped([channel for group in groups for channel in group.channels], times, head)


def _notices(layout: TableLayout, survey: ColumnSurvey) -> list[str]:
    worded = [c.name or f"column {c.index + 1}" for c in layout.columns if c.kind == "text"]
    notices = [f"left out as text: {', '.join(worded)}"] if worded else []
    if layout.empty:
        notices.append(f"left out as empty in the first megabyte: {', '.join(layout.empty):.200}")
    if survey.untimed_rows:
        notices.append(
            f"the time on line {layout.skip + 1} is unreadable, so it is taken from the rows after"
        )
    if survey.missing:
        notices.append(f"values that are missing are taken as gaps ({survey.missing} in all)")
    return notices


def _from_labelled(text: TextFile, labels: dict[str, str], options: ReadOptions) -> RecordingFile:
    scratch = ScratchFolder()
    scratch.require_room(text.path.stat().st_size)
    labelled.write_table(text, labels, table := scratch.folder / "table.tsv")
    recording = open_file(table, replace(options, encoding="utf-8"))
    details = {"Text": text.encoding, "Time from": recording.details["Time from"]}
    recording = replace(recording, format="Labelled values", details=details)
    return scratch.held_by(recording, (text.path,))
