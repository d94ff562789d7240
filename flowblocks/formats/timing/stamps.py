"""Finds the sampling clock behind any number of time stamps, which may wrap, jitter and jump."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flowblocks.core.errors import FlowError
from flowblocks.dsp.arrays import Bools, Floats, Ints
from flowblocks.formats.timing.rates import USUAL_RATES
from flowblocks.formats.timing.timeline import FileTimeline, RowStretch, even_timeline, grid_rate

_PERIODS = np.array([60, 256, 3600, 2**16, 86400, 1e6, 2**24, 1e9, 2**31, 2**32, 1e10])
_NEIGHBOURS = 4
_CLOCK_CORRECTION = 20e-6
"""Seconds. A smaller slip that is also well under a step is the stamping clock being steered."""
MAX_GAPS = 100_000
MAX_KNOTS = 2_000_000
_BLOCK = 32768
_SHORTEST_FIT = 16
_LONGEST_OVERLAP = 1.0
_FRAGMENT_ROWS = 100
_SHORTEST_USEFUL = 0.02
_NOTABLE_DOUBT, _GRAVE_DOUBT = 4e-5, 1e-3
"""Of the rate: 2 mHz at 50 Hz."""


class StampUnwrapper:
    """Give it successive blocks of stamps, in the units in which they are stored."""

    def __init__(self) -> None:
        self._last = np.empty(0)
        self._added = 0.0

    def __call__(self, stamps: Floats) -> Floats:
        joined = np.concatenate([self._last, stamps])
        if len(joined) > 1 and (joined[1:] >= joined[:-1]).all():
            self._last = joined[-1:]
            return stamps + self._added
        known = np.flatnonzero(np.isfinite(stamps))
        if not len(known):
            return stamps
        held = stamps[known]
        steps = np.diff(held, prepend=self._last if len(self._last) else held[0])
        added = np.zeros(len(held))
        if (back := np.flatnonzero(steps < 0)).size and (steps > 0).any():
            usual = np.median(steps[steps > 0])
            unwrapped = steps[back, None] + _PERIODS
            fits = (unwrapped >= 0) & (unwrapped <= 2 * usual) & (8 * usual < _PERIODS)
            # A 32-bit stamp cannot go this far back by any other means, even across a gap.
            fits[:, -2] |= (unwrapped[:, -2] >= 0) & (unwrapped[:, -2] < 2**31)
            added[back] = np.where(fits.any(axis=1), _PERIODS[fits.argmax(axis=1)], 0)
        result = stamps.copy()
        result[known] += self._added + np.cumsum(added)
        self._last, self._added = held[-1:], self._added + added.sum()
        return result


def is_increasing(stamps: Floats) -> bool:
    """Whether a column with no telling name behaves like a clock."""
    stamps = stamps[np.isfinite(stamps)]
    steps = np.diff(stamps[:: max(1, len(stamps) // 50)])
    if len(steps) < 2 or stamps[-1] <= stamps[0] or np.mean(steps >= 0) < 0.95:
        return False
    # The flank of a finely sampled sine also rises, but not steadily and not for long.
    steady = np.mean(np.abs(steps - np.median(steps)) < 0.1 * np.median(steps)) > 0.7
    return bool(steady or (len(stamps) > 200 and np.mean(steps > 0) > 0.95 and _straight(stamps)))


def _straight(stamps: Floats) -> bool:
    line = np.linspace(stamps[0], stamps[-1], len(stamps))
    return bool(np.abs(stamps - line).max() < 0.02 * (stamps[-1] - stamps[0]))


def continues(first: Floats, following: Floats) -> bool:
    """Whether one row of values leads into the rows after it as smoothly as those go on."""
    rows = np.vstack([first, following[:100]])
    bends = np.abs(np.diff(rows, 2, axis=0))
    if len(bends) < 4 or not (known := np.isfinite(bends[0])).any():
        return False
    usual = 1.5 * np.nan_to_num(bends[1:]).max(axis=0) + 1e-12 * np.abs(first)
    return bool((bends[0] <= usual)[known].all())


def first_sound_stamp(stamps: Floats, values: Floats) -> int:
    """The row of the first stamp to believe. A log often begins within a line, which cuts it."""
    known = np.flatnonzero(np.isfinite(stamps))[: 5 * _NEIGHBOURS]
    steps = np.diff(stamps[known]) / np.diff(known)
    if len(steps) > _NEIGHBOURS and steps[1:].min() >= 0 < (longest := steps[1:].max()):
        wild = not 0 <= steps[0] <= 2.5 * longest
        if wild and continues(values[known[0]], values[known[0] + 1 :]):
            return int(known[1])
    return int(known[0])


def merge_repeats(rows: Floats, stamps: Floats) -> tuple[Floats, Floats]:
    """Where stamps are coarser than the step, keep the instants at which they tick over."""
    repeats = np.diff(stamps) == 0
    if not repeats.any() or (repeats.mean() < 0.02 and not _regular(rows[1:][repeats])):
        return rows, stamps
    changes = np.flatnonzero(~repeats)
    return (rows[changes] + rows[changes + 1]) / 2, (stamps[changes] + stamps[changes + 1]) / 2


def find_breaks(rows: Floats, stamps: Floats) -> tuple[Ints, float]:
    """The stamps after which time jumps, and how far the others stray from a steady clock."""
    strides, steps = np.diff(rows), np.diff(stamps)
    slopes = steps / strides
    if np.ptp(slopes) < 0.02 * slopes.min():
        return np.empty(0, np.int64), float(np.abs(steps - _local(slopes) * strides).max())
    local = _local(slopes)
    excess = steps - local * strides
    size = np.abs(excess)
    noise = 4 * np.quantile(size, 0.8, method="lower")
    slight = np.clip(_CLOCK_CORRECTION, 0.05 * np.abs(local), 0.4 * np.abs(local))
    limit = np.maximum(noise, np.where(strides == 1, slight, 1.5 * np.abs(local)))
    suspects = np.flatnonzero(size > limit)
    suspects = suspects[~_is_rounding(rows[suspects], size[suspects], local[suspects])]
    return _lasting(excess, suspects, limit)


def find_coarse_breaks(rows: Floats, stamps: Floats) -> tuple[Ints, float]:
    """The same for the result of `merge_repeats`, where a tie in rounding moves a stamp a row."""
    strides, steps = np.diff(rows), np.diff(stamps)
    span = max(1, min(8, len(steps) // 8))
    slopes = (stamps[span:] - stamps[:-span]) / (rows[span:] - rows[:-span])
    slopes = np.pad(slopes, (span // 2, (span - 1) // 2), "edge")
    local = _local(slopes, 3 * span)
    excess = steps - local * strides
    size = np.abs(excess)
    limit = np.maximum(4 * np.quantile(size, 0.8, method="lower"), 2.5 * np.abs(local))
    breaks, noise = _lasting(excess, np.flatnonzero(size > limit), limit)
    return breaks, max(noise, abs(float(np.median(local))))


def stray_stamps(stamps: Floats) -> Bools:
    """Single stamps far out of line with the two beside them, which agree with each other."""
    stray = np.zeros(len(stamps), np.bool_)
    steps = np.diff(stamps)
    if len(stamps) > 2 and steps.min() < 0:
        across = np.maximum(np.abs(steps[:-1] + steps[1:]), np.median(np.abs(steps)))
        stray[1:-1] = (steps[:-1] * steps[1:] < 0) & (np.abs(steps[1:]) > 2 * across)
    return stray


def find_dropouts(stamps: Floats) -> Ints:
    """The stamps after which samples are missing, where every step has its own length."""
    steps = np.diff(stamps)
    longest = np.maximum(4 * _local(steps), 3 * np.quantile(steps, 0.9))
    return np.flatnonzero((steps < 0) | (steps > longest))


def are_true_instants(stamps: Floats, values: Floats) -> bool:
    """Whether uneven stamps tell of uneven sampling, rather than of a careless clock.

    The stamps alone cannot say; but a waveform is smooth only against its true time.
    """
    stamps, values = stamps[:4096], values[:4096, :16]
    rising = np.r_[True, np.diff(stamps) > 0]
    if len(stamps) < 32 or rising.mean() < 0.9:
        return False
    stamps, values = stamps[rising], values[rising]
    steps = np.diff(stamps)
    if np.quantile(np.abs(steps - _local(steps)), 0.75) < 1e-3 * np.median(steps):
        return False
    with np.errstate(all="ignore"):
        by_stamp = _roughness(stamps / np.median(steps), values)
        by_row = _roughness(np.arange(len(stamps), dtype=np.float64), values)
    return bool(np.any(by_stamp < 0.6 * by_row))


def _roughness(times: Floats, values: Floats) -> Floats:
    """Each channel's typical sixth divided difference, scaled to leave white noise alone."""
    nodes = sliding_window_view(times, 7)
    weights = 1 / np.prod(nodes[:, :, None] - nodes[:, None, :] + np.eye(7), axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    differences = np.einsum("nk,nck->nc", weights, sliding_window_view(values, 7, axis=0))
    floor = 1e-9 * np.nan_to_num(np.abs(values)).max(axis=0)
    return np.asarray(np.median(np.nan_to_num(np.abs(differences), nan=np.inf), axis=0) + floor)


def _local(steps: Floats, reach: int = _NEIGHBOURS) -> Floats:
    """A running median, which follows a change of rate but not a gap."""
    if np.ptp(steps) <= 1e-6 * abs(steps[0]):
        return np.full(len(steps), steps.mean())
    padded = np.pad(steps, reach, "reflect")
    if reach == 4:
        return _median_of_nine(padded)
    return np.sort(sliding_window_view(padded, 2 * reach + 1), axis=1)[:, reach]


def _median_of_nine(values: Floats) -> Floats:
    """Of each nine neighbours, ten times as fast as by sorting them.

    Take them as three triples. It is the median of their greatest minimum, their middle median and
    their least maximum.
    """

    def ordered(a: Floats, b: Floats, c: Floats) -> tuple[Floats, Floats, Floats]:
        low, high = np.minimum(a, b), np.maximum(a, b)
        return np.minimum(low, c), np.maximum(low, np.minimum(high, c)), np.maximum(high, c)

    triples = ordered(values[:-2], values[1:-1], values[2:])
    lows, middles, highs = (ordered(each[:-6], each[3:-3], each[6:]) for each in triples)
    return ordered(lows[2], middles[1], highs[0])[1]


def _lasting(excess: Floats, suspects: Ints, limit: Floats) -> tuple[Ints, float]:
    """The suspects after which the clock stays moved, and the largest of the other excesses."""
    offsets = np.pad(np.r_[0, np.cumsum(excess)], _NEIGHBOURS, "edge")
    windows = sliding_window_view(offsets, _NEIGHBOURS + 1)
    after, before = windows[suspects + _NEIGHBOURS + 1], windows[suspects]
    shifts = np.median(after, axis=1) - np.median(before, axis=1)
    breaks = suspects[np.abs(shifts) > limit[suspects] / 2]
    return breaks, float(np.abs(np.delete(excess, breaks)).max(initial=0))


def _is_rounding(rows: Floats, sizes: Floats, steps: Floats) -> Bools:
    """Slips by one last digit. One as long as a step is a lost sample unless it recurs evenly."""
    digit = np.zeros(len(sizes), np.bool_)
    for exponents in (np.log10(sizes), np.log2(sizes)):
        digit |= np.abs(exponents - np.round(exponents)) < 1e-3
    small = sizes < 0.75 * steps
    whole = digit & ~small & (sizes < 1.01 * steps)
    return np.asarray((digit & small) | (whole & _regular(rows[whole])))


def _regular(rows: Floats) -> bool:
    spacings = np.diff(rows)
    return len(rows) >= 4 and bool(np.mean(np.abs(spacings - np.median(spacings)) <= 1) > 0.8)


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
        self._ended: list[RowStretch] = []
        self._knots: list[Floats] = []
        self._knot_count = 0
        self._first_row = 0
        self._last_weight = 0.0

    def add(self, stamps: Floats, values: Floats) -> None:
        """Take the next rows. Their values show whether uneven stamps are to be believed."""
        known, held = np.arange(len(stamps)), stamps
        if not (stamps[1:] >= stamps[:-1]).all() or not np.isfinite(stamps).all():
            known = np.flatnonzero(np.isfinite(stamps))
            known = known[~stray_stamps(stamps[known])]
            held = stamps[known]
        if len(known) and not self.overflowed:
            if self.literal is None:
                self.literal = are_true_instants(held, values[known[:4096]])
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

    def finish(self) -> list[RowStretch]:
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
            rows, stamps = merge_repeats(rows, stamps)
        if len(rows) < 2:
            return
        if self.literal:
            breaks, noise = find_dropouts(stamps), 0.0
        elif len(rows) < count:
            self.coarse = True
            breaks, noise = find_coarse_breaks(rows, stamps)
        else:
            breaks, noise = find_breaks(rows, stamps)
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
        self._ended.append(RowStretch(rows, times))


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


def timeline_from(fit: StampFit, given_rate: float | None) -> FileTimeline | None:
    """None if the stamps say nothing. A rate that the user gives corrects them, but keeps gaps."""
    if fit.backwards:
        raise FlowError("time runs backwards; sort the rows by time, the oldest first")
    stretches = [] if given_rate and fit.overflowed else fit.finish()
    held = sum(stretch.last - stretch.first + 1 for stretch in stretches)
    longest = max((stretch.times[-1] - stretch.times[0] for stretch in stretches), default=0.0)
    in_bursts = len(stretches) > 10 and longest < _SHORTEST_USEFUL
    fragmented = len(stretches) > max(10, fit.rows / _FRAGMENT_ROWS) or held < fit.rows / 2
    if given_rate and (fragmented or in_bursts or not stretches):
        notice = "the time stamps are not used: samples are taken as evenly spaced"
        return even_timeline(fit.rows, given_rate).noting(notice)
    if not stretches:
        return None
    if held < fit.rows / 2:
        raise FlowError(
            "time does not advance steadily from row to row; sort the rows by time, "
            "or give --sample-rate to ignore the time stamps"
        )
    if in_bursts:
        span = abs(stretches[-1].times[-1] - stretches[0].times[0]) or longest
        raise FlowError(
            f"the time stamps come in bursts shorter than a cycle, {fit.rows / span:.5g} a second "
            "on average; if they only tell when the samples arrived, give --sample-rate HZ"
        )
    stretches = [stretch.shifted(-_time_zero(stretches[0])) for stretch in stretches]
    even = None if fit.literal else _even_clock(stretches, fit.tolerance, fit.coarse)
    timeline = _in_order(even or FileTimeline(tuple(stretches), grid_rate(stretches)))
    if fragmented:
        timeline = timeline.noting(
            "the time stamps break very often; if the samples are really evenly spaced, "
            "give --sample-rate"
        )
    return timeline.at_rate(given_rate)


def _time_zero(first: RowStretch) -> float:
    """When row 0 was taken. If a gap follows it at once, its stamp is all there is to go by."""
    return float(first.times[0]) if first.first == 0 else 0.0


def _even_clock(stretches: list[RowStretch], tolerance: float, coarse: bool) -> FileTimeline | None:
    """The stretches on one steady clock, if that explains every stamp."""
    centres, spread, covariance = [], 0.0, 0.0
    for stretch in stretches:
        rows, spans = np.diff(stretch.rows), np.diff(stretch.times)
        middles = np.array([stretch.rows[:-1] + rows / 2, stretch.times[:-1] + spans / 2])
        centres.append(middles @ rows / rows.sum())
        row_offsets, time_offsets = middles - centres[-1][:, None]
        spread += rows @ (row_offsets**2 + rows**2 / 12)
        covariance += rows @ (row_offsets * time_offsets + rows * spans / 12)
    longest = max(stretch.last - stretch.first for stretch in stretches)
    step = covariance / spread
    # Fine stamps err independently, so that their errors average out; coarse ones do not.
    doubt = tolerance * (0.5 if coarse else min(0.5, 3 / math.sqrt(longest))) / (longest * step)
    rate = _roundest(1 / step, max(doubt, 1e-12))
    even: list[RowStretch] = []
    origin = 0.0
    for stretch, (row, time) in zip(stretches, centres, strict=True):
        line = time + (stretch.rows - row) / rate
        if np.abs(line - stretch.times).max() > tolerance:
            return None
        if stretch.first == 0:
            origin = line[0]
        begin = line[0] - origin
        if abs(begin - round(begin * rate) / rate) <= tolerance:
            begin = round(begin * rate) / rate
        ends = stretch.rows[[0, -1]]
        even.append(RowStretch(ends, begin + (ends - ends[0]) / rate))
    notice = (
        f"the time stamps are coarse and fix the rate, {rate:.7g} Hz, only to about "
        f"{100 * doubt:.1g} %; if you know it, give --sample-rate"
    )
    notices = (notice,) if coarse and doubt > _NOTABLE_DOUBT else ()
    in_doubt = coarse and doubt > _GRAVE_DOUBT and rate % 100 != 0 and rate not in USUAL_RATES
    return FileTimeline(tuple(even), rate, notices, in_doubt=bool(in_doubt))


def _roundest(rate: float, doubt: float) -> float:
    """The rate, or step, with the fewest digits among those that the stamps cannot tell apart."""
    for digits in range(1, 8):
        for rounded in (float(f"{rate:.{digits}g}"), 1 / float(f"{1 / rate:.{digits}g}")):
            if abs(rounded / rate - 1) <= doubt:
                return float(f"{rounded:.15g}")
    return float(rate)


def _in_order(timeline: FileTimeline) -> FileTimeline:
    """A short overlap is left for the grid to drop; a clock that starts anew is moved to follow."""
    ordered: list[RowStretch] = []
    notices: dict[str, str] = {}
    shift, end = 0.0, -1 / timeline.rate
    for stretch in timeline.stretches:
        overlap = end - (stretch.times[0] + shift)
        if overlap > -0.01 / timeline.rate:
            outcome = "the overlap is dropped"
            if overlap > min(_LONGEST_OVERLAP, (stretch.times[-1] - stretch.times[0]) / 2):
                shift += (round(overlap * timeline.rate) + 2) / timeline.rate
                outcome = "what follows is placed after a gap, so its times are not the file's"
            notices.setdefault(outcome, f"time steps back at sample {stretch.first + 1}; {outcome}")
        ordered.append(stretch.shifted(shift))
        end = ordered[-1].times[-1]
    return replace(timeline, stretches=tuple(ordered)).noting(*notices.values())
