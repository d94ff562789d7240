"""A recording's samples: any stretch on demand, in bounded memory, and the extremes of them all."""

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.channels import pick_channels
from flowblocks.core.chunks import Samples
from flowblocks.dsp.arrays import Floats, Ints
from flowblocks.formats.opening import inspected
from flowblocks.formats.recording import RecordingFile, chunk_rows

from ...plot.pyramid import Pyramid, Series

HELD_VALUES = 1 << 23
"""A recording with no more values than this is kept whole; of a larger one, the latest blocks."""
_MARKED_BLOCKS = 8
_MOST_BINS = 1 << 23
_FEWEST_ROWS_A_BIN = 64


class RecordSamples:
    """Reads a recording in blocks, and keeps the latest. Any thread may read while one runs `scan`.

    Drawing must not wait for the kernels that find clipping and aliasing, so only the channels
    that are measured are inspected, and only then.
    """

    def __init__(self, recording: RecordingFile, rate: float) -> None:
        self._recording = replace(recording, read=recording.skim or recording.read, skim=None)
        self.rate, self.length = rate, recording.length
        count = self._count = len(recording.channels)
        self.held_whole = self.length * count <= HELD_VALUES
        self._rows = self.length if self.held_whole else chunk_rows(count)
        self._kept = lru_cache(max(1, HELD_VALUES // (self._rows * count)))(self._read_block)
        self._kept_marks = lru_cache(_MARKED_BLOCKS)(self._find_marks)
        self._lock = threading.Lock()
        step = max(_FEWEST_ROWS_A_BIN, math.ceil(self.length * count / _MOST_BINS))
        self.extremes = Pyramid.holding(self.length, count, step)
        self.scanned = 0
        """Rows that `extremes` and `gaps` cover."""
        self._gap_edges: list[list[Ints]] = [[] for _ in range(count)]

    def read(self, first: int, end: int, channels: Sequence[int], marked: bool = False) -> Samples:
        """Those of the rows that the recording has; if `marked`, as they are to be measured."""
        first, end = max(first, 0), min(end, self.length)
        if end <= first:
            return Samples(start=first, values=np.empty((0, len(channels))))
        parts = []
        for number in range(first // self._rows, (end - 1) // self._rows + 1):
            block = self._block(number)
            rows = slice(max(0, first - block.start), end - block.start)
            part = pick_channels(block[rows], list(channels))
            marks = self._kept_marks(number, tuple(channels)) if marked else None
            parts.append(part if marks is None else part.marked(marks[rows]))
        return Samples.join(parts)

    def chunks(self, first: int = 0) -> Iterator[Samples]:
        """Every channel from a row to the end, without displacing the blocks in view."""
        if not self.held_whole:
            return self._recording.read(first)
        rows = chunk_rows(self._count)
        return (self._block(0)[at : at + rows] for at in range(first, self._rows, rows))

    def marked_chunks(self, channels: Sequence[int] | None, first: int = 0) -> Iterator[Samples]:
        """The same for measuring, of these channels or of all."""

        def read(row: int) -> Iterator[Samples]:
            for chunk in self.chunks(row):
                yield chunk if channels is None else pick_channels(chunk, list(channels))

        return inspected(replace(self._recording, read=read)).read(first)

    def _block(self, number: int) -> Samples:
        with self._lock:  # Or each thread that needs a block would read it.
            return self._kept(number)

    def _read_block(self, number: int) -> Samples:
        first = number * self._rows
        block = Samples(start=first, values=np.full((self._size(number), self._count), np.nan))
        marks = np.zeros(block.values.shape, np.uint8)
        for rows, part in _within(self._recording.read(first), first, block.end):
            block.values[rows] = part.values
            if part.marks is not None:
                marks[rows] = part.marks
        return replace(block, marks=marks if marks.any() else None)

    def _find_marks(self, number: int, channels: tuple[int, ...]) -> NDArray[np.uint8] | None:
        first, marks = number * self._rows, np.zeros((self._size(number), len(channels)), np.uint8)
        for rows, part in _within(self.marked_chunks(channels, first), first, first + len(marks)):
            if part.marks is not None:
                marks[rows] = part.marks
        return marks if marks.any() else None

    def _size(self, number: int) -> int:
        return min(self._rows, self.length - number * self._rows)

    def series(self, channel: int) -> Series:
        """One channel, for drawing."""

        def read(first: int, end: int) -> Floats:
            return self.read(first, end, [channel]).values[:, 0]

        return Series(0.0, self.rate, self.length, read, self.extremes, channel)

    def as_recording(self) -> RecordingFile:
        """For a first look: without marks, and read from memory where it is held."""
        return replace(self._recording, read=self.chunks)

    def scan(self) -> Iterator[None]:
        """Go through the file once, pausing after each chunk."""
        missing = np.zeros((1, len(self._gap_edges)), bool)
        for chunk in self.chunks():
            if chunk.start > self.scanned:
                missing = self._note_gaps(self.scanned, np.ones_like(missing), missing)
            missing = self._note_gaps(chunk.start, np.isnan(chunk.values), missing)
            self.extremes.add(chunk.start, chunk.values)
            self.scanned = chunk.end
            yield
        if self.scanned < self.length:
            self._note_gaps(self.scanned, np.ones_like(missing), missing)
        self.scanned = self.length

    def gaps(self, channel: int) -> Ints:
        """(gaps, 2): the first row of each so far, and the row after its last."""
        edges = np.concatenate([np.empty(0, np.int64), *self._gap_edges[channel]])
        return np.append(edges, np.full(len(edges) % 2, self.scanned)).reshape(-1, 2)

    def peaks(self) -> Floats:
        """(channels, bins): the greatest size in each of the finest bins that have been scanned."""
        step = self.extremes.steps[0]
        return np.asarray(np.abs(self.extremes.read(step, self.extremes.held(step))).max(0), float)

    def greatest(self, channels: Sequence[int]) -> float:
        """The greatest size of any of their samples; infinite until all have been scanned."""
        step = self.extremes.steps[-1]
        coarsest = self.extremes.read(step, self.extremes.held(step))[:, list(channels)]
        size = float(np.fmax.reduce(np.abs(coarsest), axis=None, initial=0))
        return size if self.scanned == self.length else math.inf

    def _note_gaps(self, start: int, missing: np.ndarray, before: np.ndarray) -> np.ndarray:
        if before.any() or missing.any():
            changes = np.diff(missing, axis=0, prepend=before)
            for channel in np.flatnonzero(changes.any(axis=0)):
                self._gap_edges[channel].append(start + np.flatnonzero(changes[:, channel]))
        return missing[-1:]


def _within(chunks: Iterator[Samples], first: int, end: int) -> Iterator[tuple[slice, Samples]]:
    """Their parts between two rows, each with its place counted from the first of those."""
    for chunk in chunks:
        part = chunk[max(0, first - chunk.start) : max(0, end - chunk.start)]
        yield slice(part.start - first, part.end - first), part
        if chunk.end >= end:
            return
