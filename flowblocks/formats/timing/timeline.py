"""When each stored sample was taken."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from flowblocks.dsp.arrays import Floats

_STEADY_ROWS = 16
_START_ROUNDING = 2e-6
_SLOWEST_WAVEFORM = 7.5
"""Samples a cycle: 8, less a margin for a rate that follows the grid."""


@dataclass(frozen=True, eq=False)
class RowStretch:
    """Rows with no gap among them. Time runs linearly between these knots."""

    rows: Floats
    times: Floats

    @property
    def first(self) -> int:
        return round(float(self.rows[0]))

    @property
    def last(self) -> int:
        return round(float(self.rows[-1]))

    def part(self, first: float, last: float) -> "RowStretch":
        inner = slice(self.rows.searchsorted(first, "right"), self.rows.searchsorted(last))
        rows = np.concatenate([[first], self.rows[inner], [last]])
        return RowStretch(rows, np.asarray(np.interp(rows, self.rows, self.times)))

    def shifted(self, seconds: float) -> "RowStretch":
        return RowStretch(self.rows, self.times + seconds)


@dataclass(frozen=True)
class FileTimeline:
    """The stretches of a file, in seconds since its first row."""

    stretches: tuple[RowStretch, ...]
    rate: float
    """Of the even grid that suits them."""
    notices: tuple[str, ...] = ()
    timed: bool = True
    """False if nothing gives a rate, so that rows are merely counted."""
    in_doubt: bool = False
    """The rate is the likelier of two."""

    def at_rate(self, rate: float | None) -> "FileTimeline":
        """The same, with the clock corrected so that the grid has this rate."""
        if not rate:
            return self
        scaled = (RowStretch(each.rows, each.times * (self.rate / rate)) for each in self.stretches)
        return FileTimeline(tuple(scaled), rate, self.notices)

    def waveforms_only(self, nominal: float | None) -> "FileTimeline":
        """Without the sections where a recorder fell back to a few values a cycle."""
        longest_step = max(1 / (_SLOWEST_WAVEFORM * (nominal or 50)), 1.9 / self.rate)
        kept, skipped = [], []
        for stretch in self.stretches:
            spans = np.diff(stretch.times)
            slow = np.flatnonzero(spans > longest_step * np.diff(stretch.rows))
            skipped += [(stretch.times[knot], spans[knot]) for knot in slow]
            # The rows on either side of a slow step may be such values too.
            firsts = [stretch.first, *(stretch.rows[slow + 1] + 1)]
            lasts = [*(stretch.rows[slow] - 1), stretch.last]
            kept += [stretch.part(a, b) for a, b in zip(firsts, lasts, strict=True) if a < b]
        if not skipped or not kept:
            return self
        notice = (
            f"skipped {sum(span for _, span in skipped):.4g} s sampled too slowly to be a "
            f"waveform, first at {skipped[0][0]:.4g} s"
        )
        return replace(self, stretches=tuple(kept)).noting(notice)

    def time_of(self, rows: Floats) -> Floats:
        """When these rows were taken."""
        knots = np.hstack([(each.rows, each.times) for each in self.stretches])
        return np.asarray(np.interp(rows, *knots))

    def shifted(self, seconds: float) -> "FileTimeline":
        return replace(self, stretches=tuple(each.shifted(seconds) for each in self.stretches))

    def noting(self, *notices: str) -> "FileTimeline":
        return replace(self, notices=self.notices + notices)


def even_timeline(rows: int, rate: float | None) -> FileTimeline:
    """One unbroken stretch."""
    knots = np.array([0.0, rows - 1])
    return FileTimeline((RowStretch(knots, knots / (rate or 1)),), rate or 1, timed=bool(rate))


def segmented_timeline(starts: Mapping[int, float], rows: int, rate: float) -> FileTimeline:
    """From the times at which some rows, in order, are said to begin a segment. Row 0 is at 0 s.

    Writers that never advance that time restate it, which says nothing.
    """
    firsts, times, previous, overlaps = [0], [0.0], 0.0, []
    for row, time in starts.items():
        late = time - times[-1] - (row - firsts[-1]) / rate
        if 0 < row < rows and time != previous and abs(late) > max(0.5 / rate, _START_ROUNDING):
            firsts.append(row)
            times.append(time - min(late, 0))
            overlaps += [row] * (late < 0)
        previous = time
    ends = np.column_stack([firsts, np.r_[firsts[1:], rows] - 1]).astype(np.float64)
    stretches = (
        RowStretch(e, time + (e - e[0]) / rate) for e, time in zip(ends, times, strict=True)
    )
    notices = (
        f"time steps back at sample {row + 1}; what follows is placed after a gap, "
        "so its times are not the file's"
        for row in overlaps[:1]
    )
    return FileTimeline(tuple(stretches), rate, tuple(notices))


def grid_rate(stretches: list[RowStretch], steady_rows: int = _STEADY_ROWS) -> float:
    """The mean rate of the fastest steady sections, or of all where none is steady."""
    rows = np.concatenate([np.diff(stretch.rows) for stretch in stretches])
    spans = np.concatenate([np.diff(stretch.times) for stretch in stretches])
    steady = rows >= steady_rows
    if rows[steady].sum() > 0.1 * rows.sum():
        fast = rows >= 0.9 * np.max(rows[steady] / spans[steady]) * spans
        rows, spans = rows[fast], spans[fast]
    return float(f"{rows.sum() / spans.sum():.14g}")
