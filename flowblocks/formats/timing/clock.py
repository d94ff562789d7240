"""Finds the sampling clock behind a file's time stamps."""

import math

import numpy as np

from flowblocks.core.errors import FlowError
from flowblocks.formats.timing.stamps import StampFit
from flowblocks.formats.timing.timeline import FileTimeline, Stretch, even_timeline, grid_rate

_LONGEST_OVERLAP = 1.0
_FRAGMENT_ROWS = 100
_SHORTEST_USEFUL = 0.02
_NOTABLE_DOUBT = 4e-5
"""Of the rate: 2 mHz at 50 Hz."""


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


def _time_zero(first: Stretch) -> float:
    """When row 0 was taken. If a gap follows it at once, its stamp is all there is to go by."""
    return float(first.times[0]) if first.first == 0 else 0.0


def _even_clock(stretches: list[Stretch], tolerance: float, coarse: bool) -> FileTimeline | None:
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
    even: list[Stretch] = []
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
        even.append(Stretch(ends, begin + (ends - ends[0]) / rate))
    notice = (
        f"the time stamps are coarse and fix the rate, {rate:.7g} Hz, only to about "
        f"{100 * doubt:.1g} %; if you know it, give --sample-rate"
    )
    return FileTimeline(tuple(even), rate, (notice,) if coarse and doubt > _NOTABLE_DOUBT else ())


def _roundest(rate: float, doubt: float) -> float:
    """The rate, or step, with the fewest digits among those that the stamps cannot tell apart."""
    for digits in range(1, 8):
        for rounded in (float(f"{rate:.{digits}g}"), 1 / float(f"{1 / rate:.{digits}g}")):
            if abs(rounded / rate - 1) <= doubt:
                return float(f"{rounded:.15g}")
    return float(rate)


def _in_order(timeline: FileTimeline) -> FileTimeline:
    """A short overlap is left for the grid to drop; a clock that starts anew is moved to follow."""
    ordered: list[Stretch] = []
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
    return FileTimeline(tuple(ordered), timeline.rate, (*timeline.notices, *notices.values()))
