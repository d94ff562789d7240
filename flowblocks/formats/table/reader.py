"""A CSV, TSV or LVM file as a recording."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Channel
from flowblocks.dsp.arrays import Floats
from flowblocks.formats.columns import COUNTER, Roles, Timer, find_roles
from flowblocks.formats.encodings import find_encoding
from flowblocks.formats.quantities import rounded_step_notices
from flowblocks.formats.recording import ReadOptions, Recording, unique_names
from flowblocks.formats.scratch import Scratch
from flowblocks.formats.table import labelled, lvm
from flowblocks.formats.table.calendar import find_calendar
from flowblocks.formats.table.layout import (
    Column,
    Layout,
    find_layout,
    follows_damaged_row,
    no_table,
)
from flowblocks.formats.table.lines import BLOCK_BYTES, TextFile
from flowblocks.formats.table.rows import RowParser, TextRows
from flowblocks.formats.table.stacking import refuse_stacked
from flowblocks.formats.timing.grid import Grid
from flowblocks.formats.timing.timeline import Timeline

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces", "|": "bars"}


def open_file(path: Path, options: ReadOptions) -> Recording:
    """Find the layout in the first block, then go through the file once for its times."""
    with path.open("rb") as file:
        head = file.read(BLOCK_BYTES)
    encoding = find_encoding(head, options.encoding)
    text = TextFile(path, encoding.name)
    lines = next(text.blocks())[1].split("\n")
    if (labels := labelled.find_labels(lines)) and not _has_columns(lines, len(labels)):
        return _from_labelled(text, labels, options)
    labview = lines[0].startswith(lvm.SIGNATURE) or path.suffix.lower() == ".lvm"
    layout = (labview and lvm.lvm_layout(lines)) or find_layout(lines)
    table = _Table(text, layout, lines)
    timeline = table.scan(options.sample_rate)
    if not table.length:
        raise no_table()
    if table.clock and table.utc_ns is None and follows_damaged_row(layout, lines):
        notice = f"the time on line {layout.skip} is unreadable, so its sample is taken as missing"
        timeline = timeline.shifted(1 / timeline.rate).noting(notice)
    grid = Grid(timeline, table.read, len(table.channels), table.utc_ns)
    names = unique_names(column.name for column in table.channels)
    channels = tuple(Channel(n, c.unit) for n, c in zip(names, table.channels, strict=True))
    dialect = layout.dialect
    details = {
        "Text": f"{encoding.name}, {_SEPARATORS.get(dialect.delimiter, 'one column')}",
        "First row": f"line {layout.skip + 1}",
        "Time from": table.clock or ("the rate in the header" if layout.rate else "nothing"),
    }
    kind = "TSV" if layout.format == "CSV" and dialect.delimiter == "\t" else layout.format
    return grid.recording(kind, (path,), channels, encoding.notices + table.notices, details)


def _has_columns(lines: list[str], count: int) -> bool:
    """Whether labels stand apart from their values, which then make a table as they are."""
    try:
        return sum(column.kind == "number" for column in find_layout(lines).columns) >= count
    except FlowError:
        return False


def _from_labelled(text: TextFile, labels: dict[str, str], options: ReadOptions) -> Recording:
    scratch = Scratch()
    scratch.require_room(text.path.stat().st_size)
    labelled.write_table(text, labels, table := scratch.folder / "table.tsv")
    recording = open_file(table, replace(options, encoding="utf-8"))
    details = {"Text": text.encoding, "Time from": recording.details["Time from"]}
    recording = replace(recording, format="Labelled values", details=details)
    return scratch.held_by(recording, (text.path,))


class _Table:
    """The columns that are read: those of the clock, if any, and then the channels."""

    def __init__(self, text: TextFile, layout: Layout, lines: list[str]) -> None:
        self._layout, self._header = layout, lines[: layout.skip]
        worded = [c.name or f"column {c.index + 1}" for c in layout.columns if c.kind == "text"]
        self.notices = [f"left out as text: {', '.join(worded)}"] if worded else []
        self.length = 0
        numeric = [column for column in layout.columns if column.kind == "number"]
        head = _head(layout, numeric, lines)
        roles = find_roles([c.name for c in numeric], [c.unit for c in numeric], head, layout.rate)
        self.channels = [numeric[number] for number in roles.channels]
        if not self.channels:
            raise FlowError("has a time column but no values; export the channels with it")
        self.clock, self.utc_ns = roles.description, roles.utc_ns or layout.utc_ns
        self._doubts = roles.doubts
        self._timer = Timer(roles.tick)
        keys = [] if roles.clock is None else [numeric[roles.clock].index]
        converters = {}
        first_row = layout.dialect.split(lines[layout.skip]) if layout.skip < len(lines) else []
        if calendar := find_calendar(layout.columns, first_row):
            fraction = _first_fraction(head, roles)
            if fraction is not None and roles.tick:
                calendar = calendar.with_fraction(keys[0], fraction, roles.tick)
            self.utc_ns = calendar.utc_ns
            self.notices += calendar.notices
            # Where the times of day are too coarse to differ, a declared rate will still serve.
            if fraction is not None or roles.tick is None:
                converters, keys = calendar.converters, list(calendar.converters)
                self.clock, self._timer = calendar.description, Timer(1.0)
        self._keys = len(keys)
        refuse_stacked(layout, keys, lines)
        wanted = (*keys, *(column.index for column in self.channels))
        body = lines[layout.skip :]
        parser = RowParser(
            layout.dialect,
            wanted,
            layout.width,
            keyed=bool(keys),
            converters=converters,
            header=frozenset(self._header),
            blank_is_missing=layout.width == 1 and body.count("") < len(body) / 4,
        )
        self._rows = TextRows(text, parser, layout.skip)

    def scan(self, given_rate: float | None) -> Timeline:
        """Go through every row."""
        layout, stamped, missing = self._layout, False, 0
        segments = lvm.Segments(layout, self._header) if layout.format == "LVM" else None
        for parsed in self._rows.scan():
            values = parsed.values[:, self._keys :]
            if self._keys:
                stamps = parsed.values[:, : self._keys].sum(axis=1)
                self._timer.add(stamps, values)
                stamped |= bool(np.isfinite(stamps).any())
            if (held := np.flatnonzero(~np.isnan(parsed.values).all(axis=1))).size:
                self.length = self._rows.rows + int(held[-1]) + 1
            missing += int(np.isnan(values).sum())
            if segments:
                for row, _, cells in parsed.asides:
                    segments.add(self._rows.rows + row, cells)
                parsed.asides.clear()
        missing -= (self._rows.rows - self.length) * len(self.channels)
        self.notices += self._rows.notices()
        if missing:
            self.notices.append(f"values that are missing are taken as gaps ({missing} in all)")
        if not stamped:
            self.clock = ""
        if not given_rate:
            self.notices += self._doubts
        if layout.rate and not given_rate and self.clock in ("", COUNTER):
            self.notices += rounded_step_notices(layout.rate)
        if segments and layout.rate and not stamped:
            return segments.timeline(self.length, layout.rate).at_rate(given_rate)
        return self._timer.timeline(self.length, layout.rate, given_rate)

    def read(self, row: int) -> Iterator[Samples]:
        blocks = self._rows.read(row)
        return (Samples(start=first, values=rows[:, self._keys :]) for first, rows in blocks)


def _head(layout: Layout, numeric: list[Column], lines: list[str]) -> Floats:
    """The numbers of the first block."""
    if numeric:
        wanted = tuple(column.index for column in numeric)
        parser = RowParser(layout.dialect, wanted, layout.width, keyed=True)
        if len(head := parser.parse(lines[layout.skip :], 1).values):
            return head
    raise no_table()


def _first_fraction(head: Floats, roles: Roles) -> float | None:
    """The first value of the clock's column, if that starts again with each second."""
    if roles.clock is None or not roles.tick:
        return None
    seconds = head[:, roles.clock] * roles.tick
    within = (np.diff(seconds) < -0.9).any() and not (seconds >= 1).any()
    return float(head[0, roles.clock]) if within and np.isfinite(seconds[0]) else None
