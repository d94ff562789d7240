"""A recording's samples: any stretch on demand, in bounded memory, and the extremes of them all."""

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from flowblocks.core.channels import pick_channels
from flowblocks.core.chunks import Samples
from flowblocks.dsp.arrays import Floats, Ints
from flowblocks.formats.recording import RecordingFile, chunk_rows

from ...plot.pyramid import Pyramid, Series

HELD_VALUES = 1 << 23
"""A recording with no more values than this is kept whole; of a larger one, the latest blocks."""
_MOST_BINS = 1 << 23
_FEWEST_ROWS_A_BIN = 64


class BlockCache:
    """Reads a recording in blocks, and keeps the latest. Any thread may read."""

    def __init__(self, recording: RecordingFile) -> None:
        self._recording, self._count = recording, len(recording.channels)
        self.held_whole = recording.length * self._count <= HELD_VALUES
        self._rows = recording.length if self.held_whole else chunk_rows(self._count)
        self._kept = lru_cache(max(1, HELD_VALUES // (self._rows * self._count)))(self._read_block)
        self._lock = threading.Lock()

    def read(self, first: int, end: int, channels: Sequence[int]) -> Samples:
        """Those of the rows that the recording has."""
        first, end = max(first, 0), min(end, self._recording.length)
        if end <= first:
            return Samples(start=first, values=np.empty((0, len(channels))))
        blocks = map(self._block, range(first // self._rows, (end - 1) // self._rows + 1))
        parts = (block[max(0, first - block.start) : end - block.start] for block in blocks)
        return Samples.join([pick_channels(part, list(channels)) for part in parts])

    def chunks(self, first: int = 0) -> Iterator[Samples]:
        """Every channel from a row to the end, without displacing the blocks in view."""
        if not self.held_whole:
            return self._recording.read(first)
        rows = chunk_rows(self._count)
        return (self._block(0)[at : at + rows] for at in range(first, self._rows, rows))

    def _block(self, number: int) -> Samples:
        with self._lock:  # Or each thread that needs a block would read it.
            return self._kept(number)

    def _read_block(self, number: int) -> Samples:
        first = number * self._rows
        end = min(first + self._rows, self._recording.length)
        values = np.full((end - first, self._count), np.nan)
        marks = np.zeros(values.shape, np.uint8)
        for chunk in self._recording.read(first):
            part = chunk[max(0, first - chunk.start) : max(0, end - chunk.start)]
            rows = slice(part.start - first, part.end - first)
            values[rows] = part.values
            if part.marks is not None:
                marks[rows] = part.marks
            if chunk.end >= end:
                break
        return Samples(start=first, values=values, marks=marks if marks.any() else None)


class RecordSamples:
    """Any thread may read while one runs `scan`."""

    def __init__(self, recording: RecordingFile, rate: float) -> None:
        self._recording, self.rate, self.length = recording, rate, recording.length
        count = len(recording.channels)
        self.inspected = BlockCache(recording)
        """For measuring: with the marks of clipping and aliasing."""
        self.plain = BlockCache(replace(recording, read=recording.skim or recording.read))
        """For drawing, which must not wait for the kernels that find those marks."""
        step = max(_FEWEST_ROWS_A_BIN, math.ceil(self.length * count / _MOST_BINS))
        self.extremes = Pyramid.holding(self.length, count, step)
        self.scanned = 0
        """Rows that `extremes` and `gaps` cover."""
        self._gap_edges: list[list[Ints]] = [[] for _ in range(count)]

    def series(self, channel: int) -> Series:
        """One channel, for drawing."""

        def read(first: int, end: int) -> Floats:
            return self.plain.read(first, end, [channel]).values[:, 0]

        return Series(0.0, self.rate, self.length, read, self.extremes, channel)

    def as_recording(self) -> RecordingFile:
        """For a first look: without marks, and read from memory where it is held."""
        return replace(self._recording, read=self.plain.chunks, skim=None)

    def scan(self) -> Iterator[None]:
        """Go through the file once, pausing after each chunk."""
        missing = np.zeros((1, len(self._gap_edges)), bool)
        for chunk in self.plain.chunks():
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
