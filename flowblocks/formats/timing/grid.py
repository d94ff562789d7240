"""Lays stored rows on an even grid of time."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Channel
from flowblocks.core.text import counted
from flowblocks.formats.quantities import non_waveforms
from flowblocks.formats.recording import RecordingFile, chunk_rows
from flowblocks.formats.timing.timeline import FileTimeline, RowStretch

RowReader = Callable[[int], Iterator[Samples]]
"""Stored rows, numbered as stored, from the given one or an earlier one to the end."""

MAX_FILLED_VALUES = 2**28
MAX_GROWTH = 10
_ON_GRID = 1e-4
"""Of a step: a row so near an instant of the grid is used as it is."""
_SPLINE_MARGIN = 48


class _PlacedStretch(NamedTuple):
    stretch: RowStretch
    start: int
    end: int
    shift: int | None
    """Sample number less row number, if the rows lie on the grid."""


class SampleGrid:
    """The samples of a recording: gaps are NaN, and uneven rows are interpolated."""

    def __init__(
        self, timeline: FileTimeline, read_rows: RowReader, channels: int, utc_ns: int | None
    ) -> None:
        self.rate, self._timed, self._in_doubt = timeline.rate, timeline.timed, timeline.in_doubt
        self._read_rows, self._channels, self._utc_ns = read_rows, channels, utc_ns
        self._refuse_absurd(timeline)
        self._placed = list(self._place(timeline))
        self.length = self._placed[-1].end if self._placed else 0
        self.notices = timeline.notices + self._gap_notices()
        self.details: dict[str, str] = {}
        if any(placed.shift is None for placed in self._placed):
            self.details["Timing"] = "not on one even clock; interpolated to the rate shown"
            self._read_rows = partial(_inspected, read_rows, self.rate)

    def read(self, first: int) -> Iterator[Samples]:
        """Chunks from a sample to the end. Their edges are fixed, so `first` changes no value."""
        size = chunk_rows(self._channels)
        ends = [placed.end for placed in self._placed]
        rows = _RowCursor(self._read_rows)
        for start in range(first - first % size, self.length if first < self.length else 0, size):
            end = min(start + size, self.length)
            parts = []
            for index in range(bisect_right(ends, start), len(ends)):
                placed = self._placed[index]
                if placed.start >= end:
                    break
                low, high = max(start, placed.start), min(end, placed.end)
                for part in self._parts(placed, low, high, rows):
                    parts.append((low - start, 0, part))
                    low += len(part.values)
            chunk = _assembled(parts, start, (end - start, self._channels), self._utc_ns)
            yield chunk[max(0, first - start) :]

    def recording(
        self,
        kind: str,
        files: tuple[Path, ...],
        channels: tuple[Channel, ...],
        notices: Iterable[str],
        details: dict[str, str],
    ) -> RecordingFile:
        """These samples, with what else a reader knows of its file."""
        names, units = [c.name for c in channels], [c.unit for c in channels]
        return RecordingFile(
            format=kind,
            files=files,
            sample_rate=self.rate if self._timed else None,
            channels=channels,
            length=self.length,
            read=self.read,
            utc_ns=self._utc_ns,
            rate_in_doubt=self._in_doubt,
            not_waveforms=non_waveforms(names, units),
            notices=(*notices, *self.notices),
            details=details | self.details,
        )

    def _parts(
        self, placed: _PlacedStretch, start: int, end: int, rows: "_RowCursor"
    ) -> list[Samples]:
        if placed.shift is not None:
            return rows.take(start - placed.shift, end - placed.shift)
        from flowblocks.dsp.interpolation import from_uneven  # numba loads slowly.

        stretch, wanted = placed.stretch, np.arange(start, end) / self.rate
        low, high = np.interp(wanted[[0, -1]], stretch.times, stretch.rows).astype(int)
        low = max(stretch.first, low - _SPLINE_MARGIN)
        high = min(stretch.last, high + _SPLINE_MARGIN) + 1
        times = np.interp(np.arange(low, high), stretch.rows, stretch.times)
        stored = Samples.join(rows.take(low, high))
        values, marks = from_uneven(times, stored.values, stored.marks, wanted)
        return [Samples(start=start, values=values, marks=marks)]

    def _place(self, timeline: FileTimeline) -> Iterator[_PlacedStretch]:
        free = 0
        for stretch in timeline.stretches:
            positions = stretch.times * self.rate
            start = max(free, math.ceil(positions[0] - _ON_GRID))
            end = math.floor(positions[-1] + _ON_GRID) + 1
            shift = round(positions[0]) - stretch.first
            on_grid = np.abs(positions - stretch.rows - shift).max() < _ON_GRID
            if start < end:
                yield _PlacedStretch(stretch, start, end, shift if on_grid else None)
                free = end + 1  # However short a break is, no window may span it unflagged.

    def _refuse_absurd(self, timeline: FileTimeline) -> None:
        stored = timeline.stretches[-1].last + 1
        limit = max(MAX_GROWTH * stored, MAX_FILLED_VALUES // self._channels)
        for stretch in timeline.stretches:
            if not stretch.times[-1] * self.rate <= limit:
                raise FlowError(
                    f"time reaches {stretch.times[-1]:.6g} s from sample {stretch.first + 1} on, "
                    f"which leaves gaps beyond the limit of {limit} samples; "
                    "correct that time or split the file there"
                )

    def _gap_notices(self) -> tuple[str, ...]:
        ends = [0, *(placed.end for placed in self._placed)]
        gaps = [(end, p.start) for end, p in zip(ends, self._placed, strict=False) if p.start > end]
        if not gaps:
            return ()
        seconds = sum(end - start for start, end in gaps) / self.rate
        count = counted(len(gaps), "gap")
        return (
            f"{count} in time, {seconds:.4g} s in all, first at {gaps[0][0] / self.rate:.6g} s",
        )


def side_by_side(recordings: Sequence[RecordingFile]) -> RecordingFile:
    """The channels of recordings that share their rate and their first instant, as one."""
    if len(recordings) == 1:
        return recordings[0]
    channels = tuple(channel for each in recordings for channel in each.channels)
    length, size = max(each.length for each in recordings), chunk_rows(len(channels))

    def read(first: int) -> Iterator[Samples]:
        cursors = [_RowCursor(each.read) for each in recordings]
        for start in range(first, length, size):
            end, parts, column = min(start + size, length), [], 0
            for each, cursor in zip(recordings, cursors, strict=True):
                if start < each.length:
                    taken = cursor.take(start, min(end, each.length))
                    parts += [(part.start - start, column, part) for part in taken]
                column += len(each.channels)
            yield _assembled(parts, start, (end - start, column), recordings[0].utc_ns)

    return replace(
        recordings[0],
        channels=channels,
        length=length,
        read=read,
        not_waveforms=frozenset().union(*(each.not_waveforms for each in recordings)),
        notices=tuple(dict.fromkeys(notice for each in recordings for notice in each.notices)),
        details={name: text for each in recordings for name, text in each.details.items()},
    )


def _assembled(
    parts: list[tuple[int, int, Samples]], start: int, shape: tuple[int, int], utc_ns: int | None
) -> Samples:
    """A chunk with each part at its row and column, and NaN elsewhere."""
    whole = sum(part.values.size for _, _, part in parts) == math.prod(shape)
    values, marks = np.empty(shape) if whole else np.full(shape, np.nan), None
    for row, column, part in parts:
        place = np.s_[row : row + len(part.values), column : column + part.values.shape[1]]
        values[place] = part.values
        if part.marks is not None and part.marks.any():
            marks = np.zeros(shape, np.uint8) if marks is None else marks
            marks[place] = part.marks
    return Samples(start=start, utc_ns=utc_ns, values=values, marks=marks)


def _inspected(read_rows: RowReader, rate: float, first: int) -> Iterator[Samples]:
    """Interpolation makes a flat top ring, so the rows are tested for clipping before it."""
    from flowblocks.formats.inspection import SampleInspection  # numba loads slowly.

    return SampleInspection(rate).recorded(read_rows(first))


class _RowCursor:
    """Hands out spans of rows that move forwards and may overlap."""

    def __init__(self, read_rows: RowReader) -> None:
        self._read_rows = read_rows
        self._blocks: Iterator[Samples] | None = None
        self._held: list[Samples] = []

    def take(self, start: int, end: int) -> list[Samples]:
        self._blocks = self._blocks or self._read_rows(start)
        self._held = [block for block in self._held if block.end > start]
        while not self._held or self._held[-1].end < end:
            block = next(self._blocks, None)
            if block is None:
                raise FlowError("the file changed while it was being read; open it again")
            if block.end > start:
                self._held.append(block)
        return [b[max(0, start - b.start) : end - b.start] for b in self._held if b.start < end]
