"""Condenses any number of time stamps into a few straight lines."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from flowblocks.core.errors import FlowError
from flowblocks.dsp.arrays import Floats
from flowblocks.formats.timing import steps
from flowblocks.formats.timing.timeline import Stretch

MAX_GAPS = 100_000
MAX_KNOTS = 2_000_000
_BLOCK = 32768
_SHORTEST_FIT = 16


class StampFit:
    """Give it every row's stamp, in order, then call `finish`. A missing stamp is NaN."""

    def __init__(self, literal: bool | None = None) -> None:
        self.rows = 0
        self.tolerance = 0.0
        """How far rounding and jitter move a stamp."""
        self.literal = literal
        """The sampling itself is uneven, so that each stamp is taken at its word."""
        self.overflowed = False
        self.coarse = False
        """Several rows share a stamp."""
        self.backwards = False
        """The newest row comes first."""
        self._origin = np.nan
        self._waiting = np.empty((2, 0))
        self._ended: list[Stretch] = []
        self._knots: list[Floats] = []
        self._knot_count = 0
        self._first_row = 0
        self._last_weight = 0.0

    def add(self, stamps: Floats, values: Floats) -> None:
        """Take the next rows. Their values show whether uneven stamps are to be believed."""
        known, held = np.arange(len(stamps)), stamps
        if not (stamps[1:] >= stamps[:-1]).all() or not np.isfinite(stamps).all():
            known = np.flatnonzero(np.isfinite(stamps))
            known = known[~steps.stray_stamps(stamps[known])]
            held = stamps[known]
        if len(known) and not self.overflowed:
            if self.literal is None:
                self.literal = steps.are_true_instants(held, values[known[:4096]])
            if np.isnan(self._origin):
                self._origin = held[0]
                signs = np.sign(np.diff(held))
                self.backwards = (signs < 0).sum() > 2 + 10 * (signs > 0).sum()
            points = np.array([self.rows + known, held - self._origin])
            self._waiting = np.hstack([self._waiting, points])
        self.rows += len(stamps)
        # Holding a block back keeps the last one long enough to judge.
        while self._waiting.shape[1] > 2 * _BLOCK:
            self._digest(*self._waiting[:, : _BLOCK + 1])
            self._waiting = self._waiting[:, _BLOCK:]

    def finish(self) -> list[Stretch]:
        """The stretches, in seconds since the first stamp; none if the stamps never advance."""
        if self._waiting.shape[1] > 1:
            self._digest(*self._waiting)
        self._end_stretch(self.rows - 1)
        if self.overflowed:
            raise FlowError(
                f"has more than {MAX_GAPS} gaps or {MAX_KNOTS} uneven time steps; split the file, "
                "or give --sample-rate if the samples are really evenly spaced"
            )
        return self._ended

    def _digest(self, rows: Floats, stamps: Floats) -> None:
        if self.overflowed:
            return
        count = len(rows)
        if self.literal:
            distinct = np.r_[True, np.diff(stamps) != 0]
            rows, stamps = rows[distinct], stamps[distinct]
        else:
            rows, stamps = steps.merge_repeats(rows, stamps)
        if len(rows) < 2:
            return
        if self.literal:
            breaks, noise = steps.find_dropouts(stamps), 0.0
        elif len(rows) < count:
            self.coarse = True
            breaks, noise = steps.find_coarse_breaks(rows, stamps)
        else:
            breaks, noise = steps.find_breaks(rows, stamps)
        some = np.arange(0, len(rows) - 1, 1 + len(rows) // 1000)
        step = abs(np.median((stamps[some + 1] - stamps[some]) / (rows[some + 1] - rows[some])))
        tolerance = max(1.2 * noise, 1e-4 * float(step))
        self.tolerance = max(self.tolerance, tolerance)
        for begin, end in pairwise([0, *(breaks + 1), len(rows)]):
            if begin:
                self._end_stretch(int(rows[begin - 1]))
                self._first_row = int(np.ceil(rows[begin]))
            part = np.array([rows[begin:end], stamps[begin:end]])
            for knots in [part] if self.literal else _straight_pieces(part, tolerance):
                self._extend(knots)
        self.overflowed = len(self._ended) > MAX_GAPS or self._knot_count > MAX_KNOTS

    def _extend(self, knots: Floats) -> None:
        if knots.shape[1] < 2:
            return
        weight = knots[0, 1] - knots[0, 0]
        if self._knots and self._knots[-1][0, -1] == knots[0, 0]:
            # Two lines share this row, and the longer knows its time better.
            share = weight / (weight + self._last_weight)
            self._knots[-1][1, -1] += share * (knots[1, 0] - self._knots[-1][1, -1])
            self._knots.append(knots[:, 1:].copy())
        else:
            self._knots.append(knots.copy())
        self._last_weight = knots[0, -1] - knots[0, -2]
        self._knot_count += knots.shape[1]

    def _end_stretch(self, last_row: int) -> None:
        if not self._knots:
            return
        rows, times = np.hstack(self._knots)
        self._knots = []
        rising = times > np.r_[-np.inf, np.maximum.accumulate(times)[:-1]]
        rows, times = rows[rising], times[rising]
        if len(rows) < 2 or last_row <= self._first_row:
            return
        # Rows at either end may have had no stamp of their own.
        for end, inner, row in ((0, 1, self._first_row), (-1, -2, last_row)):
            slope = (times[end] - times[inner]) / (rows[end] - rows[inner])
            rows[end], times[end] = row, times[end] + slope * (row - rows[end])
        self._ended.append(Stretch(rows, times))


def _straight_pieces(points: Floats, tolerance: float) -> Iterator[Floats]:
    """Ends of least-squares lines that keep within the tolerance; or, failing that, the points."""
    rows, stamps = points
    if len(rows) < 3:
        yield points
        return
    centred, mean = rows - rows.mean(), stamps.mean()
    # Not by `@`: waking the threads of BLAS costs a hundred times as much as these sums.
    slope = np.einsum("i,i", centred, stamps - mean) / np.einsum("i,i", centred, centred)
    line = mean + centred * slope
    if np.abs(stamps - line).max() <= tolerance:
        yield np.array([rows[[0, -1]], line[[0, -1]]])
    elif len(rows) <= _SHORTEST_FIT:
        yield points
    else:
        chord = np.interp(rows, rows[[0, -1]], stamps[[0, -1]])
        margin = len(rows) // 8  # Keeps the recursion shallow.
        corner = margin + int(np.argmax(np.abs(stamps - chord)[margin:-margin]))
        yield from _straight_pieces(points[:, : corner + 1], tolerance)
        yield from _straight_pieces(points[:, corner:], tolerance)
