"""The test for clipping: finds where a waveform was cut flat, at whatever level.

A *rail* is an extreme at which samples pile up. Take a band of width w under the extreme, and count
the samples in it for each in the three like bands below:

    pile = N(depth ≤ w) / N(w < depth ≤ 4 w)

That is 1 for the crest of a sine, whatever w is, and up to 3 or 4 for the flattest crest of mains.
A cut makes it large, with w one code of the converter, or the span of the noise that came after it.

Noise of a per cent or more buries the pile, but not the harmonics. A sine whose crest is cut at
cos θ of its height loses this much of the harmonic h, and one whose trough is cut loses ± as much:

    2 / π · ∫ (cos x - cos θ) cos(h x) dx, from 0 to θ

So a steady wave is also compared with every such cut, which finds those and clears smooth waves.
"""

from functools import cache
from typing import Any

import numpy as np

from flowblocks.dsp.arrays import Bools, Complexes, Floats, Ints
from flowblocks.dsp.compiled import kernel, subroutine
from flowblocks.dsp.spectrum import MainsSpectra, mains_in

_PILED_UP = 4.0
_BANDS = 0.085 * 0.5 ** (np.arange(-4, 17) / 2)
"""Of the swing from trough to crest. Each is a quarter as wide as the band four before it."""
_LEVELS = 8
_SHORTEST_SECONDS = 0.06 / 50
"""A flat top so short cuts under 2 % off the height of a sine."""
_WIDE_SECONDS = 0.16 / 50
"""Longer than the flat top that rectifiers give the mains."""
_LOPSIDED_SECONDS = 0.1 / 50
"""Longer than an even harmonic of 1 % can flatten one crest."""
_LONGEST_SECONDS = 1 / 40
"""Flat for longer than a cycle is a steady value, not a crest."""
_ORDERS = np.arange(1, 12)
_FEWEST_ORDERS, _FEWEST_TO_CLEAR = 4, 6
"""With fewer than the second, a cut's aliases may cancel what shows of its corners."""
_CUT_LEVELS = np.linspace(0.1, 1, 46)
"""Of the uncut height. The lowest few stand for a square wave, which is flat by nature."""
_MOST_DISTORTION = 0.045
"""What the wave may have had before it was cut."""
_PLAIN_MISFIT, _SHALLOW_MISFIT = 0.15, 0.04
"""Of the harmonics' power."""
_LEAST_CUT, _PLAIN_CUT, _LEAST_LOPSIDED = 0.13, 0.17, 0.07
"""The flat tops of mains look like a cut of up to a tenth, but of both crests alike."""


def find_rails(points: Floats, spans: Ints, rate: float, earlier: Floats) -> Floats:
    """Judge each span, given as (first, end), of (channels, points).

    Gives (spans, channels, 2): the values at or beyond which samples are clipped, below and above,
    or NaN. `earlier` is (channels, 2), and carries the rails from span to span.
    """
    # A kernel that makes an array needs more of Numba to be imported, at 30 ms for every command.
    depths, near = np.empty((2, points.shape[1]))
    limits = np.empty((len(spans), len(points), 2))
    piles = np.zeros(limits.shape, np.int64)
    _find_piles(points, spans, rate, limits, piles, depths, near, np.empty(len(_BANDS)))
    if piles.any() or not np.isnan(earlier).all():
        _judge_piles(points, spans, rate, limits, piles, earlier, depths, np.empty(_LEVELS - 1))
    else:
        limits[:] = np.nan
    return limits


@cache
def compile_for_rails() -> None:
    """Now, so that a live stream is not held up by its first flat top."""
    find_rails(np.zeros((1, 1)), np.array([[0, 1]]), 1.0, np.zeros((1, 2)))


@kernel
def _find_piles(
    points: Floats,
    spans: Ints,
    rate: float,
    extremes: Floats,
    piles: Ints,
    depths: Floats,
    near: Floats,
    counts: Floats,
) -> None:
    """Bit k of `piles` is set if samples pile up in `_BANDS[k]`, and bit 0 if they do at the very
    extreme. Most waves have no pile, and need no more. The last three arrays are room."""
    for channel in range(len(points)):
        for span in range(len(spans)):
            x = points[channel, spans[span, 0] : spans[span, 1]]
            low, high = np.inf, -np.inf
            for n in range(len(x)):
                low = x[n] if x[n] < low else low
                high = x[n] if x[n] > high else high
            extremes[span, channel, 0], extremes[span, channel, 1] = low, high
            swing = high - low
            for side in range(2 if 0 < swing < np.inf else 0):
                top, count = high if side else low, np.uint64(0)
                for n in range(len(x)):
                    depths[n] = near[count] = depth = abs(top - x[n])
                    count += np.uint64(depth <= _BANDS[0] * swing)
                exact = _within(near[:count], 0.0)
                if exact >= 3:
                    _, runs, longest = _stays(depths[: len(x)], 0.0)
                    wide = max(1.5, 1.6 * _SHORTEST_SECONDS * rate)
                    is_wide = exact >= 16 and exact / runs >= wide
                    piles[span, channel, side] = is_wide or _lasts(longest, rate)
                for k in range(len(_BANDS)):
                    counts[k] = inside = _within(near[:count], _BANDS[k] * swing)
                    if inside < 2 * max(exact, 2):  # No noise to speak of is on it.
                        break
                    if k >= 4 and inside > 2.5 * (counts[k - 4] - inside):
                        runs = _stays(depths[: len(x)], _BANDS[k] * swing)[1]
                        if inside < runs * max(1.8, _SHORTEST_SECONDS * rate):
                            break  # Its runs are too short, and those of narrower bands shorter.
                        piles[span, channel, side] |= 1 << k


@kernel
def _judge_piles(
    points: Floats,
    spans: Ints,
    rate: float,
    limits: Floats,
    piles: Ints,
    earlier: Floats,
    room: Floats,
    gaps: Floats,
) -> None:
    """`limits` come as the extremes. Those of a crest become NaN."""
    for channel in range(len(points)):
        for span in range(len(spans)):
            x = points[channel, spans[span, 0] : spans[span, 1]]
            swing, depths = limits[span, channel, 1] - limits[span, channel, 0], room[: len(x)]
            for side in range(2):
                top, piled = limits[span, channel, side], piles[span, channel, side]
                moved, band = abs(earlier[channel, side] - top), np.nan
                if piled or (moved == 0 and 0 < swing < np.inf):
                    for n in range(len(x)):
                        depths[n] = abs(top - x[n])
                    if (piled & 1 or moved == 0) and _is_cut_exactly(
                        depths, gaps, swing, abs(top), rate, moved == 0
                    ):
                        band, piled = 0.0, 0
                    for k in range(1, len(_BANDS)):
                        width = _BANDS[k] * swing
                        if piled >> k & 1 and _is_cut_in_noise(
                            depths, width, swing, abs(top), rate, moved < width
                        ):
                            band = width
                            break
                sign = 1.0 if side else -1.0
                limits[span, channel, side] = top - sign * band
                if band >= 0:
                    earlier[channel, side] = top
                elif sign * (top - earlier[channel, side]) > 0:  # It was no rail, or has moved.
                    earlier[channel, side] = np.nan


@subroutine
def _lasts(longest: int, rate: float) -> bool:
    return longest >= 3 and longest >= _SHORTEST_SECONDS * rate


@subroutine
def _within(depths: Floats, band: float) -> int:
    count = 0
    for n in range(len(depths)):
        count += depths[n] <= band
    return count


@subroutine
def _find_levels(depths: Floats, levels: Floats) -> int:
    """The least few depths under the extreme, each once and in rising order. Gives their number."""
    levels[:] = np.inf
    for depth in depths:
        if 0 < depth < levels[-1]:
            for at in range(len(levels)):
                if depth == levels[at]:
                    break
                depth, levels[at] = max(depth, levels[at]), min(depth, levels[at])
    return _within(levels, 1e308)


@subroutine
def _stays(depths: Floats, band: float) -> tuple[int, int, int]:
    """The samples in the band, the runs that they make, and the longest of those."""
    samples = runs = longest = length = 0
    for depth in depths:
        length = length + 1 if depth <= band else 0
        samples += length > 0
        runs += length == 1
        longest = max(longest, length)
    return samples, runs, longest


@subroutine
def _is_rest(share: float, stay: float, height: float) -> bool:
    """Whether it is a steady value, or where a rectifier's current lies between its pulses.

    It takes `share` of the time, `stay` seconds at once, and lies `height` swings from zero.
    """
    at_zero = height < 0.1 and (share > 0.25 or stay > 1 / 240)
    return at_zero or share > 0.46 or stay > _LONGEST_SECONDS


@subroutine
def _flanks(
    depths: Floats, band: float, lag: int
) -> tuple[tuple[float, float], tuple[float, float], float]:
    """The mean depths one and two lags outside the band, each before and after the runs in it.

    Last comes how widely the first of those range.
    """
    before, after = _flank(depths, band, -lag), _flank(depths, band, lag)
    return (before[0], after[0]), (before[1], after[1]), min(before[2], after[2])


@subroutine
def _flank(depths: Floats, band: float, lag: int) -> tuple[float, float, float]:
    count, onces, twices, least, most = np.float64(0), 0.0, 0.0, np.inf, 0.0
    way = 1 if lag > 0 else -1
    for n in range(2 * way * lag, len(depths) - 2 * way * lag):
        if depths[n] <= band < depths[n + way]:
            once, twice = depths[n + lag], depths[n + 2 * lag]
            if once > band and twice > band:
                count, onces, twices = count + 1, onces + once, twices + twice
                least, most = min(least, once), max(most, once)
    return onces / count, twices / count, most - least


@subroutine
def _alike(one: float, other: float, ratio: float) -> bool:
    return one < ratio * other and other < ratio * one


@subroutine
def _is_cut_exactly(
    depths: Floats, gaps: Floats, swing: float, height: float, rate: float, known: bool
) -> bool:
    """Whether more samples have the very same extreme value than a coarse converter explains."""
    samples, runs, longest = _stays(depths, 0.0)
    if samples < 2:
        return False
    stay = samples / runs
    is_lopsided = _within(depths, swing) - _within(depths, 0.999 * swing) < 0.65 * samples
    if _is_rest(is_lopsided * samples / len(depths), stay / rate, height / swing):
        return False
    code, other_stay = _code(depths, gaps)
    pile = samples / (_within(depths, 3.5 * code) - samples + 0.5)
    if np.isnan(code) or known or pile <= _PILED_UP:
        return known and pile > _PILED_UP / 2
    # A square wave falls at once, or else creeps up to its top and leaves it abruptly.
    once, twice, spread = _flanks(depths, 0.0, 1)
    falls = twice[0] + twice[1] > 1.1 * (once[0] + once[1]) or spread > 0.05 * swing
    is_cut = falls and _alike(twice[0], twice[1], 8.0) and once[0] + once[1] < 1.6 * swing
    # Two samples either side of a crest are equal too, but only while those beside them stay put.
    moves = spread > 0.02 * swing + 8 * code
    return is_cut and stay > 1.5 * other_stay and (moves or _lasts(longest, rate))


@subroutine
def _code(depths: Floats, gaps: Floats) -> tuple[float, float]:
    """The converter's step, or 0 if none shows, and the mean run at the levels under the extreme.

    Both are NaN for a logic signal or an idle input, which has hardly any levels.
    """
    count = _find_levels(depths, gaps)
    if count < 3:
        return np.nan, np.nan
    level = gaps[count - 1]
    for at in range(count - 1, -1, -1):  # Levels become gaps, in rising order.
        gap, place = gaps[at] - (gaps[at - 1] if at else 0.0), at
        while place < count - 1 and gaps[place + 1] < gap:
            gaps[place] = gaps[place + 1]
            place += 1
        gaps[place] = gap
    samples = runs = 0
    for n in range(1, len(depths)):
        if 0 < depths[n] <= level:
            samples += 1
            runs += depths[n] != depths[n - 1]
    stay = samples / max(runs, 1)
    if stay > 1.2:  # A staircase. Printing may have rounded its steps unevenly.
        return gaps[count // 2], stay
    for parts in range(1, 9):  # Few samples a cycle skip some codes, so a gap may be several.
        worst = 0.0
        for gap in gaps[:count]:
            worst = max(worst, abs(gap / gaps[0] * parts - np.rint(gap / gaps[0] * parts)))
        if worst < 0.02:
            return gaps[0], stay
    return 0.0, stay


@subroutine
def _is_cut_in_noise(
    depths: Floats, band: float, swing: float, height: float, rate: float, known: bool
) -> bool:
    """Whether the top is flat but for noise that fills the band."""
    samples, runs, _ = _stays(depths, band)
    stay = samples / runs
    if _within(depths, band / 3) == _within(depths, 0.0):  # The band is under three codes wide.
        return False
    opposite = _within(depths, swing) - _within(depths, swing - 1.5 * band)
    is_lopsided = opposite < 0.65 * samples  # The two crests of mains are alike.
    share = _within(depths, 1.5 * band) / len(depths)
    if _is_rest(share * is_lopsided, stay / rate, height / swing):
        return False
    # A cut wave goes on falling, and alike on both sides. A square or stepped one does not.
    lag = max(1, int(6.5e-4 * rate))
    once, twice, spread = _flanks(depths, 1.5 * band, lag)
    before, after = twice[0] / once[0], twice[1] / once[1]
    if not (min(before, after) > 1.3 and twice[0] + twice[1] < 2 * (0.97 * swing - band)):
        return False
    # With a lag of one, a sample on one side may lie just outside the band.
    if not (_alike(twice[0], twice[1], 2.5) and (lag == 1 or _alike(before, after, 1.4))):
        return False
    slope = (twice[0] + twice[1] - once[0] - once[1]) / (2 * lag)
    below = _within(depths, 4 * band) - samples
    # Few samples a cycle may all miss the bands below, but the wave still passes through them.
    pile = samples / max(below, 2 * runs * 3 * band / slope)
    if stay < 2.8:  # As for two equal samples: they must stay put while those beside them do not.
        moves = known or spread > 0.02 * swing + 10 * band
        return moves and pile > 7 and samples >= 16 and stay > _WIDE_SECONDS * rate
    if runs < 4 and not known:  # A fault may give a crest or two any shape.
        return stay >= 8 and pile > 15
    is_noise = _is_noise(depths, band)
    if known or (is_noise and is_lopsided and stay - 0.8 > _LOPSIDED_SECONDS * rate):
        return pile > 2.5
    if stay - 0.8 > _WIDE_SECONDS * rate:
        return pile > (3.2 if is_noise else 7)
    if is_noise and stay - 0.5 > max(5, 0.85 * _WIDE_SECONDS * rate):
        return pile > 4.5
    return stay >= 8 and pile > (6 if is_noise else 12)


@subroutine
def _is_noise(depths: Floats, band: float) -> bool:
    """Whether what fills the band is white, and not the ripple of harmonics on a flat crest."""
    zero, length = np.float64(0), 0
    whole = middles = bends = zero, zero, zero
    for n in range(len(depths)):
        if depths[n] <= band:
            length += 1
            whole = _tally(whole, depths[n])
            if length >= 3:
                bends = _tally(bends, depths[n] - 2 * depths[n - 1] + depths[n - 2])
        else:
            if length >= 2:
                middles = _tally(middles, depths[n - 1 - length // 2])
            length = 0
    variance = whole[2] / whole[0] - (whole[1] / whole[0]) ** 2
    among_middles = middles[2] / middles[0] - (middles[1] / middles[0]) ** 2
    # The second difference of white noise has six times its variance. A ripple repeats.
    return bool(bends[2] / bends[0] > 2 * variance and among_middles > 0.15 * variance)


@subroutine
def _tally(sums: tuple[Any, Any, Any], value: float) -> tuple[Any, Any, Any]:
    return sums[0] + 1, sums[1] + value, sums[2] + value**2


def compare_with_cuts(
    points: Floats, firsts: Ints, length: int, rate: float, limits: Floats
) -> None:
    """Amend the `limits` of `find_rails` by the harmonics of windows of some ten cycles."""
    count = min(len(_ORDERS), int(rate / 2 / 62))
    if count < _FEWEST_ORDERS:
        return
    squat = np.empty(limits.shape[:2], bool)
    _find_squat(points, firsts, length, squat)
    rows, channels = np.nonzero(squat)
    if not len(rows) or not (spectra := mains_in(points, channels, firsts[rows], length, rate)):
        return
    seen = _harmonics(spectra, count)
    levels, cuts, least_corners = _cut_sines(count)
    # A wave with no rail to clear matters only if it could be a cut, whose harmonics are real.
    has_rail = np.isfinite(limits[rows, channels]).sum(axis=1) > 0
    power = np.abs(seen) ** 2
    may_fit = (seen.imag**2).sum(axis=1) < _PLAIN_MISFIT * power.sum(axis=1)
    kept = np.flatnonzero(has_rail | (may_fit & (power[:, 2:].sum(axis=1) > least_corners**2)))
    if not len(kept):
        return
    rows, channels, has_rail, seen = rows[kept], channels[kept], has_rail[kept], seen[kept]
    best = np.zeros(len(seen), np.int64)
    _find_nearest(np.ascontiguousarray(seen.real), cuts, best)
    low, high = levels[best].T
    power, misfit, due = (np.abs(each) ** 2 for each in (seen, seen - cuts[best], cuts[best]))
    # From the fourth on, the harmonics come from the corners of the cut.
    corners, corners_misfit, corners_due = (
        each[:, 2:].sum(axis=1) for each in (power, misfit, due)
    )
    is_plain, is_told = _depth_of_cuts(low, high)
    sizes, size = np.abs(spectra.bins[kept]), spectra.size[kept, 0]
    beside = np.rint(1.5 * spectra.cycles[kept, 0]).astype(np.int64)
    is_steady = sizes[np.arange(len(sizes)), beside] < 0.02 * size
    is_told &= is_steady & (size >= sizes.max(axis=1))
    allowed = np.where(is_plain, _PLAIN_MISFIT, _SHALLOW_MISFIT) * power.sum(axis=1)
    fits = misfit.sum(axis=1) < np.minimum(allowed, _MOST_DISTORTION**2)
    is_cut = is_told & fits & (corners_misfit < 0.5 * corners) & (np.minimum(low, high) > 0.23)
    is_smooth = is_told & (corners < 0.1 * corners_due) & (power[:, :2].sum(axis=1) > 0.08**2)
    if count >= _FEWEST_TO_CLEAR:
        limits[rows[is_smooth], channels[is_smooth]] = np.nan
    if (hidden := is_cut & ~has_rail).any():
        rows, channels = rows[hidden], channels[hidden]
        windows = np.lib.stride_tricks.sliding_window_view(points, length, axis=1)
        limits[rows, channels] = _rails_of_cuts(
            windows[channels, firsts[rows]], levels[best[hidden]]
        )


def _rails_of_cuts(windows: Floats, levels: Floats) -> Floats:
    """For (windows, 2) levels: the values beyond which each spends as long as such a cut lasts."""
    windows.sort()
    counts = np.rint(np.arccos(levels) / np.pi * (windows.shape[1] - 1)).astype(np.int64)
    rails = np.take_along_axis(windows, counts * (1, -1) - (0, 1), axis=1)
    # A rectifier's current rests at zero, between crests that are whole.
    is_rail = (levels < 0.95) & (np.abs(rails) > 0.1 * (windows[:, -1:] - windows[:, :1]))
    return np.where(is_rail, rails, np.nan)


def _depth_of_cuts(low: Floats, high: Floats) -> tuple[Bools, Bools]:
    """Which cuts at these levels are plain, and which can at least be told from mains."""
    is_plain = (np.minimum(low, high) < 1 - _PLAIN_CUT) | (np.abs(low - high) > _LEAST_LOPSIDED)
    return is_plain, is_plain | (np.minimum(low, high) < 1 - _LEAST_CUT)


@kernel
def _find_squat(points: Floats, firsts: Ints, length: int, out: Bools) -> None:
    """By kurtosis and skewness, which are 1.5 and 0 for a sine. The rest need no spectra."""
    for channel in range(len(points)):
        for row in range(len(firsts)):
            x = points[channel, firsts[row] : firsts[row] + length]
            total = second = third = fourth = 0.0
            for n in range(length):
                total += x[n]
            for n in range(length):
                value = x[n] - total / length
                square = value * value
                second, third, fourth = second + square, third + square * value, fourth + square**2
            kurtosis, skewness = (
                length * fourth / second**2,
                third * np.sqrt(length / second) / second,
            )
            out[row, channel] = kurtosis < 1.43 or (kurtosis < 1.8 and abs(skewness) > 0.025)


@kernel
def _find_nearest(rows: Floats, table: Floats, out: Ints) -> None:
    """By least squares. A matrix product would wake BLAS's threads, which spin between chunks."""
    for row in range(len(rows)):
        least = np.inf
        for entry in range(len(table)):
            squares = 0.0
            for h in range(rows.shape[1]):
                squares += (rows[row, h] - table[entry, h]) ** 2
                if squares >= least:
                    break
            if squares < least:
                least, out[row] = squares, entry


def _harmonics(spectra: MainsSpectra, count: int) -> Complexes:
    """From the second on, over the fundamental and timed from its crest."""
    tones = spectra.tones(spectra.cycles * _ORDERS[:count])
    timed = tones * np.exp(-1j * np.angle(tones[:, :1]) * _ORDERS[:count])
    return np.asarray(timed[:, 1:] / np.maximum(timed[:, :1].real, 1e-300))


@cache
def _cut_sines(count: int) -> tuple[Floats, Floats, float]:
    """The levels at which trough and crest are cut, and the harmonics that `_harmonics` gives.

    Last comes the least size of corners c that fit those of a cut k that can be told, since
    |c - k|² < |c|² / 2 needs |c| > |k| / (1 + √½).
    """
    angles, orders = (np.arange(512) + 0.5) * np.pi / 512, _ORDERS[:count]
    lost = (np.cos(angles) - _CUT_LEVELS[:, None]).clip(0) @ np.cos(np.outer(angles, orders)) / 256
    low, high = np.indices((len(_CUT_LEVELS),) * 2).reshape(2, -1)
    tones = (orders == 1) - lost[high] + lost[low] * (-1.0) ** orders
    levels, cuts = _CUT_LEVELS[np.column_stack([low, high])], tones[:, 1:] / tones[:, :1]
    corners = np.linalg.norm(cuts[_depth_of_cuts(*levels.T)[1], 2:], axis=1)
    return levels, cuts, corners.min() / (1 + np.sqrt(0.5))
