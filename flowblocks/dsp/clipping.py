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
from flowblocks.dsp.compiled import kernel
from flowblocks.dsp.spectrum import mains_in

_PILED_UP = 4.0
_WIDEST_BAND = 0.085
"""Of the swing from trough to crest."""
_BANDS = 17
"""Each is narrower than the last by √2, so the band four before is four times as wide."""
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
_FEWEST_ORDERS = 6
_CUT_LEVELS = np.linspace(0.1, 1, 46)
"""Of the uncut height. The lowest few stand for a square wave, which is flat by nature."""
_MOST_DISTORTION = 0.045
"""What the wave may have had before it was cut."""
_LEAST_CUT, _PLAIN_CUT, _LEAST_LOPSIDED = 0.13, 0.17, 0.07
"""The flat tops of mains look like a cut of up to a tenth, but of both crests alike."""


def find_rails(points: Floats, spans: Ints, rate: float, earlier: Floats, limits: Floats) -> None:
    """Judge each span, given as (first, end), of (channels, points).

    `limits` is (spans, channels, 2): it gets the values at or beyond which samples are clipped,
    below and above, or NaN. `earlier` is (channels, 2), and carries the rails from span to span.
    """
    # A kernel that makes an array needs more of Numba to be imported, at 30 ms for every command.
    depths, near = np.empty((2, points.shape[1]))
    _find_rails(points, spans, rate, earlier, limits, (depths, near, np.empty(_LEVELS - 1)))


@kernel
def _find_rails(
    points: Floats,
    spans: Ints,
    rate: float,
    earlier: Floats,
    limits: Floats,
    room: tuple[Floats, Floats, Floats],
) -> None:
    depths, near, gaps = room
    for channel in range(len(points)):
        for span in range(len(spans)):
            x = points[channel, spans[span, 0] : spans[span, 1]]
            low, high = np.inf, -np.inf
            for n in range(len(x)):
                low = x[n] if x[n] < low else low
                high = x[n] if x[n] > high else high
            swing = high - low
            for side in range(2):
                top, sign = (high, 1.0) if side else (low, -1.0)
                band = np.nan
                if 0 < swing < np.inf:
                    for n in range(len(x)):
                        depths[n] = sign * (top - x[n])
                    known = abs(earlier[channel, side] - top)
                    band = _band(depths[: len(x)], near, gaps, swing, abs(top), rate, known)
                limits[span, channel, side] = top - sign * band
                if band >= 0:
                    earlier[channel, side] = top
                elif sign * (top - earlier[channel, side]) > 0:  # It was no rail, or has moved.
                    earlier[channel, side] = np.nan


@kernel
def _band(
    depths: Floats,
    near: Floats,
    gaps: Floats,
    swing: float,
    height: float,
    rate: float,
    known: float,
) -> float:
    """How far under the extreme samples count as clipped; NaN if it is only a crest.

    `height` is the extreme's distance from zero, and `known` from the last rail.
    `near` and `gaps` are room.
    """
    count = 0
    for depth in depths:
        near[count] = depth
        count += depth <= 4 * _WIDEST_BAND * swing
    near = near[:count]
    exact = _within(near, 0.0)
    if exact >= 2 and _is_cut_exactly(depths, gaps, swing, height, rate, known == 0):
        return 0.0
    for step in range(_BANDS):
        band = _WIDEST_BAND * swing * 0.5 ** (step / 2)
        inside = _within(near, band)
        if inside < 2 * max(exact, 2):  # No noise to speak of is on it.
            break
        below = _within(near, 4 * band) - inside
        if inside > 2.5 * below:
            if inside < _stays(depths, band)[1] * max(1.8, _SHORTEST_SECONDS * rate):
                break  # Its runs are too short, and those of narrower bands are shorter.
            if _is_cut_in_noise(depths, band, below, swing, height, rate, known < band):
                return float(band)
    return np.nan


@kernel
def _within(depths: Floats, band: float) -> int:
    count = 0
    for n in range(len(depths)):
        count += depths[n] <= band
    return count


@kernel
def _next_level(depths: Floats, after: float) -> float:
    level = np.inf
    for depth in depths:
        level = depth if after < depth < level else level
    return level


@kernel
def _stays(depths: Floats, band: float) -> tuple[int, int, int]:
    """The samples in the band, the runs that they make, and the longest of those."""
    samples = runs = longest = length = 0
    for depth in depths:
        length = length + 1 if depth <= band else 0
        samples += length > 0
        runs += length == 1
        longest = max(longest, length)
    return samples, runs, longest


@kernel
def _is_rest(share: float, stay: float, height: float) -> bool:
    """Whether it is a steady value, or where a rectifier's current lies between its pulses.

    It takes `share` of the time, `stay` seconds at once, and lies `height` swings from zero.
    """
    at_zero = height < 0.1 and (share > 0.25 or stay > 1 / 240)
    return at_zero or share > 0.46 or stay > _LONGEST_SECONDS


@kernel
def _flanks(
    depths: Floats, band: float, lag: int
) -> tuple[tuple[float, float], tuple[float, float], float]:
    """The mean depths one and two lags outside the band, each before and after the runs in it.

    Last comes how widely the first of those range.
    """
    before, after = _flank(depths, band, lag, -1), _flank(depths, band, lag, 1)
    return (before[0], after[0]), (before[1], after[1]), min(before[2], after[2])


@kernel
def _flank(depths: Floats, band: float, lag: int, way: int) -> tuple[float, float, float]:
    count, onces, twices, least, most = np.float64(0), 0.0, 0.0, np.inf, 0.0
    for n in range(2 * lag, len(depths) - 2 * lag):
        once, twice = depths[n + way * lag], depths[n + 2 * way * lag]
        if depths[n] <= band < depths[n + way] and once > band and twice > band:
            count, onces, twices = count + 1, onces + once, twices + twice
            least, most = min(least, once), max(most, once)
    return onces / count, twices / count, most - least


@kernel
def _alike(one: float, other: float, ratio: float) -> bool:
    return one < ratio * other and other < ratio * one


@kernel
def _is_cut_exactly(
    depths: Floats, gaps: Floats, swing: float, height: float, rate: float, known: bool
) -> bool:
    """Whether more samples have the very same extreme value than a coarse converter explains."""
    samples, runs, longest = _stays(depths, 0.0)
    stay = samples / runs
    lasts = longest >= max(3, _SHORTEST_SECONDS * rate)
    if not (known or lasts or (samples >= 16 and stay >= max(1.5, 1.6 * _SHORTEST_SECONDS * rate))):
        return False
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
    is_cut = falls and _alike(twice[0], twice[1], 8) and once[0] + once[1] < 1.6 * swing
    # Two samples either side of a crest are equal too, but only while those beside them stay put.
    return is_cut and stay > 1.5 * other_stay and (lasts or spread > 0.02 * swing + 8 * code)


@kernel
def _code(depths: Floats, gaps: Floats) -> tuple[float, float]:
    """The converter's step, or 0 if none shows, and the mean run at the levels under the extreme.

    Both are NaN for a logic signal or an idle input, which has hardly any levels.
    """
    count, level = 0, 0.0
    for _ in range(len(gaps)):
        following = _next_level(depths, level)
        if following == np.inf:
            break
        at = count  # Kept in rising order.
        while at > 0 and gaps[at - 1] > following - level:
            gaps[at] = gaps[at - 1]
            at -= 1
        gaps[at] = following - level
        level, count = following, count + 1
    if count < 3:
        return np.nan, np.nan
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


@kernel
def _is_cut_in_noise(
    depths: Floats, band: float, below: int, swing: float, height: float, rate: float, known: bool
) -> bool:
    """Whether the top is flat but for noise that fills the band, with `below` samples under it."""
    samples, runs, _ = _stays(depths, band)
    stay = samples / runs
    if band < 3 * _next_level(depths, 0.0):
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


@kernel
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


@kernel
def _tally(sums: tuple[Any, Any, Any], value: float) -> tuple[Any, Any, Any]:
    return sums[0] + 1, sums[1] + value, sums[2] + value**2


def compare_with_cuts(
    points: Floats, firsts: Ints, length: int, rate: float, limits: Floats
) -> None:
    """Amend the `limits` of `find_rails` by the harmonics of windows of some ten cycles."""
    squat = np.empty(limits.shape[:2], bool)
    _find_squat(points, firsts, length, squat)
    if not squat.any():
        return
    rows, channels = np.nonzero(squat)
    windows = np.lib.stride_tricks.sliding_window_view(points, length, axis=1)[
        channels, firsts[rows]
    ]
    count = min(len(_ORDERS), int(rate / 2 / 62))
    if count < _FEWEST_ORDERS or (found := mains_in(windows, rate)) is None:
        return
    tapered, sizes, size, frequency = found
    seen = _harmonics(tapered, frequency[:, 0] / rate, count)
    levels, cuts = _cut_sines()
    cuts = np.ascontiguousarray(cuts[:, : count - 1])
    best = np.zeros(len(seen), np.int64)
    _find_nearest(np.ascontiguousarray(seen.real), cuts, best)
    low, high = levels[best].T
    power, misfit, due = (np.abs(each) ** 2 for each in (seen, seen - cuts[best], cuts[best]))
    # From the fourth on, the harmonics come from the corners of the cut.
    corners, corners_misfit, corners_due = (
        each[:, 2:].sum(axis=1) for each in (power, misfit, due)
    )
    is_plain = (np.minimum(low, high) < 1 - _PLAIN_CUT) | (np.abs(low - high) > _LEAST_LOPSIDED)
    beside = np.rint(1.5 * frequency[:, 0] * length / rate).astype(np.int64)
    is_steady = sizes[np.arange(len(sizes)), beside] < 0.02 * size[:, 0]
    is_told = is_steady & (is_plain | (np.minimum(low, high) < 1 - _LEAST_CUT))
    is_told &= size[:, 0] >= sizes.max(axis=1)
    allowed = np.where(is_plain, 0.15, 0.04) * power.sum(axis=1)
    fits = misfit.sum(axis=1) < np.minimum(allowed, _MOST_DISTORTION**2)
    is_cut = is_told & fits & (corners_misfit < 0.5 * corners) & (np.minimum(low, high) > 0.23)
    is_smooth = is_told & (corners < 0.1 * corners_due) & (power[:, :2].sum(axis=1) > 0.08**2)
    limits[rows[is_smooth], channels[is_smooth]] = np.nan
    for n in np.flatnonzero(is_cut & np.isnan(limits[rows, channels]).all(axis=1)):
        shares = np.arccos(levels[best[n]]) / np.pi  # Of the time, at each rail.
        rails = np.quantile(windows[n], [shares[0], 1 - shares[1]])
        # A rectifier's current rests at zero, between crests that are whole.
        is_rail = (levels[best[n]] < 0.95) & (np.abs(rails) > 0.1 * np.ptp(windows[n]))
        limits[rows[n], channels[n]] = np.where(is_rail, rails, np.nan)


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
                second, third, fourth = second + value**2, third + value**3, fourth + value**4
            kurtosis, skewness = length * fourth / second**2, third * (length / second**3) ** 0.5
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


def _harmonics(tapered: Floats, turns: Floats, count: int) -> Complexes:
    """From the second on, over the fundamental and timed from its crest. `turns` are a sample's."""
    tones = np.zeros((len(tapered), count), np.complex128)
    steps = np.exp(-2j * np.pi * np.outer(turns, _ORDERS[:count]))
    _transform(np.ascontiguousarray(tapered), steps, tones)
    timed = tones * np.exp(-1j * np.angle(tones[:, :1]) * _ORDERS[:count])
    return np.asarray(timed[:, 1:] / np.maximum(timed[:, :1].real, 1e-300))


@kernel
def _transform(rows: Floats, steps: Complexes, out: Complexes) -> None:
    """out[row, h] = Σ rows[row, n] · steps[row, h]^n, by Horner's rule."""
    for row in range(len(rows)):
        for n in range(rows.shape[1] - 1, -1, -1):
            for h in range(out.shape[1]):
                out[row, h] = out[row, h] * steps[row, h] + rows[row, n]


@cache
def _cut_sines() -> tuple[Floats, Floats]:
    """The levels at which trough and crest are cut, and the harmonics that `_harmonics` gives."""
    angles = (np.arange(512) + 0.5) * np.pi / 512
    lost = (np.cos(angles) - _CUT_LEVELS[:, None]).clip(0) @ np.cos(np.outer(angles, _ORDERS)) / 256
    low, high = np.indices((len(_CUT_LEVELS),) * 2).reshape(2, -1)
    tones = (_ORDERS == 1) - lost[high] + lost[low] * (-1.0) ** _ORDERS
    return np.column_stack([_CUT_LEVELS[low], _CUT_LEVELS[high]]), tones[:, 1:] / tones[:, :1]
