"""Whether samples that come without their times are one unbroken signal.

A sketch may print several channels in turn, or pause in its sampling, and say nothing of either.
"""

import math
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flowblocks.dsp.arrays import Bools, Complexes, Floats

FEWEST_SAMPLES = 100
JUDGED_SAMPLES = 16384
"""As many as are worth giving to any of these tests."""
_MOST_IN_TURN = 8
_SLOWEST_RATE = 300
"""Of each channel. Mains that is sampled more slowly repeats itself at such lags anyway."""
_ORDER = 8
"""Samples that foretell the next: enough for a tone and its three strongest harmonics."""
_STANDS_OUT = 8.0
_FEWEST_SEAMS = 3
_LEAST_TURN = math.radians(10)
_SAME_PHASE = math.radians(2), math.radians(3)
"""The least is what noise makes of a phase that is carried across 0.2 s."""
_IDLE = 0.05
"""Of the strongest signal. The phase of a weaker one is no evidence."""


def longest_run(values: Floats) -> slice:
    """The most rows of (samples, columns) with nothing missing among them."""
    breaks = np.r_[-1, np.flatnonzero(~np.isfinite(values).all(axis=1)), len(values)]
    longest = int(np.argmax(np.diff(breaks)))
    return slice(breaks[longest] + 1, breaks[longest + 1])


def unbroken(values: Floats) -> Floats:
    """Those rows."""
    return values[longest_run(values)]


def lines_in_turn(values: Floats, rate: float) -> int:
    """How many signals take turns in any column of (samples, columns)."""
    values = unbroken(values)
    return max(_in_turn(each, rate) for each in values.T) if len(values) >= FEWEST_SAMPLES else 1


def _in_turn(values: Floats, rate: float) -> int:
    """A tone obeys x[n + 1] + x[n - 1] = 2 cos(ω) x[n]. Signals in turn break that rule, and every
    second or third sample of them keeps it. One signal keeps it ever less at longer lags.
    """
    together = _unexplained(values)
    counts = range(2, min(_MOST_IN_TURN, int(rate / _SLOWEST_RATE)) + 1)
    worst = {}
    for count in counts:
        # So slowly, the fifth and seventh harmonics of one signal would pass for another's turns.
        if not together > (0.3 if rate / count < 450 else 0.05) * values.std():
            continue
        signals = [values[n::count] for n in range(count)]
        left = [_unexplained(signal) for signal in signals]
        # A flag that toggles, or a short count, is no signal at all.
        if min(left) < together / 4 and any(np.ptp(signal) for signal in signals):
            worst[count] = max(left)
    return next((count for count in worst if worst[count] <= 2 * min(worst.values())), 1)


def turn_pattern(lines: Floats) -> Floats:
    """(2, turns) from (samples, turns, columns) of whole cycles: the variance of each turn's
    signals, and of their steps to the next line, which tell apart signals of one size.

    Lost lines rotate it. It is NaN if much is missing.
    """
    flat = lines.reshape(-1, lines.shape[2])
    steps = np.diff(flat, axis=0, append=np.nan).reshape(lines.shape)
    if np.isnan(lines).mean(axis=0).max() > 0.05 or len(lines) < 20:
        return np.full((2, lines.shape[1]), np.nan)
    return np.asarray(np.nanvar([lines, steps], axis=1).sum(axis=2))


def out_of_turn(pattern: Floats, usual: Floats) -> tuple[int, float]:
    """How many lines were lost, modulo the turns, and the share of the samples that show it.

    Variances add, so pattern = usual + share * (rotated - usual). A dip or a change of load does
    not fit that, and gives no share.
    """
    change = (pattern - usual).ravel()
    best, found = 0.25, (0, 0.0)
    for lost in range(1, usual.shape[1]):
        swap = (np.roll(usual, -lost, axis=1) - usual).ravel()
        if np.abs(swap).max() > 0.08 * usual.max() and (share := change @ swap / (swap @ swap)) > 0:
            misfit = np.linalg.norm(change / share - swap) / np.linalg.norm(swap)
            if misfit < best and share < 1.25:
                best, found = float(misfit), (lost, float(share))
    return found


def lines_were_lost(before: Floats, after: Floats, apart: int, places: int) -> bool | None:
    """Why signals have moved `places` columns to the left: lost lines, a real trade, or None if
    the samples allow both or neither. Each span is (samples, columns); they start `apart` samples.

    Lost lines keep the angles between the signals, but those that move into the row above come
    a sample early. In a real trade no time is lost: each column, or each signal, keeps its phase.
    """
    window = np.hanning(len(before)) ** 2
    spans = np.array([before, after])
    spans = np.nan_to_num(spans - np.nanmean(spans, axis=1, keepdims=True)) * window[:, None]
    padded = 1024 * len(window)
    power = sum(np.abs(np.fft.rfft(x[:, x.var(axis=0).argmax()], padded)) ** 2 for x in spans)
    step = math.tau * int(np.argmax(power)) / padded
    phasors = np.exp(-1j * step * np.arange(len(window))) @ spans
    phasors[np.abs(phasors) < _IDLE * np.abs(phasors).max()] = 0
    old, new = phasors[0] * np.exp(1j * step * apart), phasors[1]

    def misfit(expected: Complexes, any_delay: bool = False) -> float:
        turns = new * expected.conj()
        turns = turns[turns != 0]
        if any_delay and len(turns) > 1:  # Whole samples may have been lost too.
            turns = turns / turns[0]
        return float(np.abs(np.angle(turns)).max()) if len(turns) else math.pi

    moved = np.r_[old[places:], old[:places] * np.exp(1j * step)]
    loss = misfit(moved, any_delay=True)
    # A row's lines may have been sampled together, or at even intervals.
    evenly = moved * np.exp(-1j * step * places / len(old))
    trade = min(map(misfit, (old, np.roll(old, -places), evenly)))
    alike = np.clip(step / 4, *_SAME_PHASE)  # The two may differ by only half a sample.
    return loss < trade if min(loss, trade) < alike < abs(loss - trade) else None


def _unexplained(values: Floats) -> float:
    """The usual size of what that rule leaves, at the best ω under a quarter of the rate."""
    middle, sides = (part - part.mean() for part in (values[1:-1], values[2:] + values[:-2]))
    factor = np.clip(middle @ sides / (middle @ middle or 1), 0, 2)
    return float(np.quantile(np.abs(sides - factor * middle), 0.7))


def tone(values: Floats) -> float | None:
    """Cycles a sample of a column's dominant tone, if it has one. Jumps of phase do not bias it.

    It takes the median of (x[n + k] + x[n - k]) / 2 x[n] = cos(ωk), with k a quarter of a cycle,
    where the odd harmonics keep the same rule.
    """
    if len(values) < FEWEST_SAMPLES or not np.ptp(values):
        return None
    x = values - values.mean()
    cycles = float(1 + np.abs(np.fft.rfft(x))[1:].argmax()) / len(x)
    for _ in range(2):
        lag = max(1, round(0.25 / cycles))
        middle, sides = x[lag:-lag], x[2 * lag :] + x[: -2 * lag]
        large = np.abs(middle) > 0.7 * x.std()
        if 4 * lag > len(x) or not large.any():
            return None
        cosines = sides[large] / (2 * middle[large])
        cosine = np.median(cosines)
        if abs(cosine) > 0.9 or np.median(np.abs(cosines - cosine)) > 0.2:
            return None
        cycles = math.acos(cosine) / (math.tau * lag)
    return cycles


def distance_from_mains(values: Floats, rate: float) -> float | None:
    """The share by which the nearest tone of (samples, columns) misses 50 or 60 Hz at this rate."""
    tones = filter(None, map(tone, unbroken(values).T))
    return min((abs(each * rate / grid - 1) for each in tones for grid in (50, 60)), default=None)


class PauseFinder:
    """Finds where sampling paused: a sample there is far from what those before it foretell."""

    def __init__(self, column: int, mean: float, weights: Floats, limit: float) -> None:
        self._column, self._mean, self._weights, self._limit = column, mean, weights, limit
        self.count = 0
        """In the samples that it learnt from."""
        self.restart()

    @classmethod
    def learnt(cls, values: Floats) -> Self | None:
        """From (samples, columns) in which a tone's phase jumps again and again; else None.

        A grid's phase may jump once or twice, and then its size changes too.
        """
        values = unbroken(values)
        for column, signal in enumerate(values.T):
            if cycles := tone(signal):
                mean = float(signal.mean())
                seams = cls(column, mean, *_predictor(signal - mean))
                rows = np.flatnonzero(seams.among(values))
                rows = rows[np.diff(rows, prepend=-math.inf) > _ORDER]
                seams.count = _jumps(signal - mean, rows.tolist(), cycles)
                if seams.count >= max(_FEWEST_SEAMS, len(rows) / 2):
                    seams.restart()
                    return seams
        return None

    def restart(self) -> None:
        """The next samples do not follow on from the last."""
        self._recent = np.full(_ORDER, np.nan)

    def among(self, values: Floats) -> Bools:
        """Which of the next (samples, columns) lie at a seam, or just after one."""
        x = np.concatenate([self._recent, values[:, self._column] - self._mean])
        self._recent = x[-_ORDER:]
        return np.asarray(np.abs(np.correlate(x, self._weights))[: len(values)] > self._limit)


def _predictor(x: Floats) -> tuple[Floats, float]:
    """The taps that give the error of a linear prediction, and the error that is too large."""
    rows = sliding_window_view(x, _ORDER + 1)
    kept = np.ones(len(rows), bool)
    for _ in range(4):  # Each round leaves out more of the seams.
        fit = np.linalg.lstsq(rows[kept, :-1], rows[kept, -1], rcond=1e-6)[0]
        weights = np.r_[-fit, 1]
        errors = np.abs(rows @ weights)
        spread = 1.48 * float(np.median(errors))
        kept = errors <= 3 * spread
    return weights, max(_STANDS_OUT * spread, 0.02 * float(x.std()))


def _jumps(x: Floats, rows: list[int], cycles: float) -> int:
    """At how many of these rows the tone turns, and keeps its size."""

    def phasor(first: int, end: int, at: int) -> complex:
        angles = math.tau * cycles * (np.arange(first, end) - at)
        atoms = np.column_stack([np.cos(angles), -np.sin(angles)])
        return complex(*np.linalg.lstsq(atoms, x[first:end])[0])

    count, edges = 0, [0, *rows, len(x)]
    for before, row, after in zip(edges, edges[1:], edges[2:], strict=False):
        length = min(round(1 / cycles), row - before - 2, after - row - 2)
        if length >= 0.75 / cycles:
            old, new = phasor(row - 1 - length, row - 1, row), phasor(row, row + length, row)
            turn = abs(np.angle(new * old.conjugate()))
            count += bool(0.85 * abs(old) < abs(new) < abs(old) / 0.85 and turn > _LEAST_TURN)
    return count
