"""The recent samples of a stream, for blocks that look at more than one chunk."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.chunks import Samples
from flowblocks.core.status import DOUBTED, Mark, Status
from flowblocks.core.threads import in_groups

_CACHED_VALUES = 1 << 16
_BLOCKS_FOR_A_THREAD = 4


class History:
    """Samples `start` to `end`, with each channel's values together in memory."""

    def __init__(self, channels: int) -> None:
        self.start = 0
        self.utc_ns: int | None = None
        self.begun = False
        self.values = np.empty((channels, 0))
        """(channels, samples)"""
        self._marks: NDArray[np.uint8] | None = None

    @property
    def end(self) -> int:
        """Number of the sample after the last."""
        return self.start + int(self.values.shape[1])

    @property
    def has_marks(self) -> bool:
        """Whether `marks_within` has anything to find."""
        return self._marks is not None

    def append(self, samples: Samples, keep_from: int = 0) -> None:
        """Add the next chunk, forgetting the samples before number `keep_from`."""
        self.extend([samples], keep_from)

    def extend(self, chunks: Sequence[Samples], keep_from: int = 0) -> None:
        """The same for several, in one copy."""
        if not self.begun:
            self.start, self.begun = chunks[0].start, True
        drop = min(max(keep_from, self.start), self.end) - self.start
        kept = at = self.values.shape[1] - drop
        values = np.empty((len(self.values), kept + sum(map(len, chunks))))
        values[:, :kept] = self.values[:, drop:]
        marks = None
        old = self._marks is not None and self._marks[drop:].any()
        if old or any(samples.marks is not None for samples in chunks):
            marks = np.zeros(values.shape[::-1], np.uint8)
            marks[:kept] = 0 if self._marks is None else self._marks[drop:]
        for samples in chunks:
            _transpose(samples.values, values[:, at : at + len(samples)])
            if marks is not None and samples.marks is not None:
                marks[at : at + len(samples)] = samples.marks
            if samples.utc_ns is not None:
                self.utc_ns = samples.utc_ns
            at += len(samples)
        self.start, self.values, self._marks = self.start + drop, values, marks

    def marks_within(self, firsts: NDArray[np.int64], length: int) -> NDArray[np.uint8] | None:
        """(spans, channels): all the marks on `length` samples from each of these numbers."""
        if self._marks is None:
            return None
        return marks_in_spans(self._marks, firsts - self.start, length)

    def flag_reports(
        self,
        firsts: NDArray[np.int64],
        length: int,
        status: NDArray[np.uint8],
        synchronised: NDArray[np.bool_],
    ) -> None:
        """Bring the marks on such spans into the `status` and `synchronised` of their reports."""
        if (marks := self.marks_within(firsts, length)) is not None:
            status[marks & Mark.CLIPPED.value != 0] |= Status.CLIPPED.value
            status[marks & DOUBTED.value != 0] |= Status.POOR_FIT.value
            synchronised &= ~(marks & Mark.UNLOCKED.value).any(axis=1)


def marks_in_spans(
    marks: NDArray[np.uint8], rows: NDArray[np.int64], length: int
) -> NDArray[np.uint8]:
    """(spans, channels): all the marks on `length` rows from each of these."""
    found = np.zeros((len(rows), marks.shape[1]), np.uint8)
    for channel, held in enumerate(np.bitwise_or.reduce(marks, axis=0).tolist()):
        for mark in Mark(held):
            at = np.flatnonzero(marks[:, channel] & mark.value)
            marked = np.searchsorted(at, rows + length) > np.searchsorted(at, rows)
            found[marked, channel] |= mark.value
    return found


def _transpose(rows: NDArray[np.float64], columns: NDArray[np.float64]) -> None:
    """In blocks, since it is far quicker within the cache."""
    step = max(64, _CACHED_VALUES // len(columns))

    def copy(blocks: slice) -> None:
        for first in range(blocks.start * step, blocks.stop * step, step):
            columns[:, first : first + step] = rows[first : first + step].T

    if len(rows) <= step:
        columns[:] = rows.T
    else:
        in_groups(copy, -(-len(rows) // step), _BLOCKS_FOR_A_THREAD)
