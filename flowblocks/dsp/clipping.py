"""The test for clipping: finds where a waveform was cut flat, at whatever level.

A *rail* is an extreme at which samples pile up. Take a band of width w under the extreme, and count
the samples in it for each in the three like bands below:

    pile = N(depth ≤ w) / N(w < depth ≤ 4 w)

That is 1 for the crest of a sine, whatever w is, and up to 3 or 4 for the flattest crest of mains.
A cut makes it large, with w one code of the converter, or the span of the noise that came after it.
"""

import numpy as np

from flowblocks.dsp.arrays import Floats, Ints
from flowblocks.dsp.compiled import kernel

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
_LONGEST_SECONDS = 1 / 40
"""Flat for longer than a cycle is a steady value, not a crest."""


@kernel
def find_rails(points: Floats, spans: Ints, rate: float, earlier: Floats, limits: Floats) -> None:
    """Judge each span, given as (first, end), of (channels, points).

    `limits` is (spans, channels, 2): it gets the values at or beyond which samples are clipped,
    below and above, or NaN. `earlier` is (channels, 2), and carries the rails from span to span.
    """
    depths = np.empty(points.shape[1])
    near = np.empty(points.shape[1])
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
                    band = _band(depths[: len(x)], near, swing, abs(top), rate, known)
                limits[span, channel, side] = top - sign * band
                if band >= 0:
                    earlier[channel, side] = top
                elif sign * (top - earlier[channel, side]) > 0:  # It was no rail, or has moved.
                    earlier[channel, side] = np.nan


@kernel
def _band(
    depths: Floats, near: Floats, swing: float, height: float, rate: float, known: float
) -> float:
    """How far under the extreme samples count as clipped; NaN if it is only a crest.

    `height` is the extreme's distance from zero, and `known` from the last rail. `near` is room.
    """
    count = 0
    for depth in depths:
        near[count] = depth
        count += depth <= 4 * _WIDEST_BAND * swing
    near = near[:count]
    exact = _within(near, 0.0)
    if exact >= 2 and _is_cut_exactly(depths, swing, height, rate, known == 0):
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
def _flanks(depths: Floats, band: float, lag: int) -> tuple[Floats, Floats, float]:
    """The mean depths one and two lags outside the band, each before and after the runs in it.

    Last comes how widely the first of those range.
    """
    sums, least, most = np.zeros((3, 2)), np.full(2, np.inf), np.zeros(2)
    for n in range(2 * lag, len(depths) - 2 * lag):
        for side in range(2):
            way = 2 * side - 1
            once, twice = depths[n + way * lag], depths[n + 2 * way * lag]
            if depths[n] <= band < depths[n + way] and once > band and twice > band:
                sums[0, side] += 1
                sums[1, side] += once
                sums[2, side] += twice
                least[side], most[side] = min(least[side], once), max(most[side], once)
    for side in range(2):
        sums[1, side] /= sums[0, side]
        sums[2, side] /= sums[0, side]
    return sums[1], sums[2], min(most[0] - least[0], most[1] - least[1])


@kernel
def _alike(one: float, other: float, ratio: float) -> bool:
    return one < ratio * other and other < ratio * one


@kernel
def _is_cut_exactly(depths: Floats, swing: float, height: float, rate: float, known: bool) -> bool:
    """Whether more samples have the very same extreme value than a coarse converter explains."""
    samples, runs, longest = _stays(depths, 0.0)
    stay = samples / runs
    lasts = longest >= max(3, _SHORTEST_SECONDS * rate)
    if not (known or lasts or (samples >= 16 and stay >= max(1.5, 1.6 * _SHORTEST_SECONDS * rate))):
        return False
    is_lopsided = _within(depths, swing) - _within(depths, 0.999 * swing) < 0.65 * samples
    if _is_rest(is_lopsided * samples / len(depths), stay / rate, height / swing):
        return False
    code, other_stay = _code(depths)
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
def _code(depths: Floats) -> tuple[float, float]:
    """The converter's step, or 0 if none shows, and the mean run at the levels under the extreme.

    Both are NaN for a logic signal or an idle input, which has hardly any levels.
    """
    gaps, count, level = np.empty(_LEVELS - 1), 0, 0.0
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
    if known or (is_noise and is_lopsided):
        return pile > 2.5
    if stay - 0.8 > _WIDE_SECONDS * rate:
        return pile > (3.2 if is_noise else 7)
    if is_noise and stay - 0.5 > max(5, 0.85 * _WIDE_SECONDS * rate):
        return pile > 4.5
    return stay >= 8 and pile > (6 if is_noise else 12)


@kernel
def _is_noise(depths: Floats, band: float) -> bool:
    """Whether what fills the band is white, and not the ripple of harmonics on a flat crest."""
    whole, middles, bends, length = np.zeros(3), np.zeros(3), np.zeros(2), 0
    for n in range(len(depths)):
        if depths[n] <= band:
            length += 1
            _tally(whole, depths[n])
            if length >= 3:
                bends[0] += 1
                bends[1] += (depths[n] - 2 * depths[n - 1] + depths[n - 2]) ** 2
        else:
            if length >= 2:
                _tally(middles, depths[n - 1 - length // 2])
            length = 0
    variance = whole[2] / whole[0] - (whole[1] / whole[0]) ** 2
    among_middles = middles[2] / middles[0] - (middles[1] / middles[0]) ** 2
    # The second difference of white noise has six times its variance. A ripple repeats.
    return bool(bends[1] / bends[0] > 2 * variance and among_middles > 0.15 * variance)


@kernel
def _tally(sums: Floats, value: float) -> None:
    sums[0] += 1
    sums[1] += value
    sums[2] += value**2
