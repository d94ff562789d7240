"""Tells gaps from rounding and jitter in a block of time stamps."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flowblocks.dsp.arrays import Bools, Floats, Ints

_NEIGHBOURS = 4
_CLOCK_CORRECTION = 20e-6
"""Seconds. A smaller slip that is also well under a step is the stamping clock being steered."""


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
