"""Values between samples: the one resampler, for rates, delays, clocks and time stamps.

Evenly spaced samples are read through a Kaiser-windowed sinc. That holds only for even spacing, so
samples that were taken at uneven times are read through a spline.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowblocks.dsp.arrays import Floats, Ints
from flowblocks.dsp.compiled import kernel
from flowblocks.dsp.least_squares import dot

_PHASES = 512
"""Tabulated positions between two samples. A line between them errs by 3 in a million."""


class Sinc(NamedTuple):
    """A Kaiser-windowed sinc, in samples of the slower rate."""

    reach: int
    cutoff: float
    beta: float

    def __call__(self, lags: Floats) -> Floats:
        inside = 1 - (lags / self.reach) ** 2
        window = np.where(inside > 0, np.i0(self.beta * np.sqrt(np.abs(inside))), 0)
        return np.asarray(np.sinc(2 * self.cutoff * lags) * window)


BAND_LIMITING = Sinc(28, 0.45, 8.5)
"""Flat to 0.4 of the rate, and over 80 dB down from 0.5."""
TRANSPARENT = Sinc(16, 0.5, 11)
"""For a rate that hardly changes. It errs by under 3e-5 up to 0.38 of the rate."""


@dataclass(frozen=True)
class InterpolationDroop:
    """The gain of a band-limiting interpolation whose slower rate is `sample_rate`. It is real."""

    sample_rate: float

    def __call__(self, frequencies: Floats) -> Floats:
        return np.asarray(np.interp(np.abs(frequencies) / self.sample_rate, *_gain_table()))


@cache
def _gain_table() -> tuple[Floats, Floats]:
    fine, points = 8, 8192
    lags = np.arange(-BAND_LIMITING.reach, BAND_LIMITING.reach, 1 / fine)
    gain = np.abs(np.fft.rfft(BAND_LIMITING(lags), fine * points))
    return np.arange(points) / points, gain[:points] / gain[0]


class Interpolator:
    """Reads evenly spaced samples at any positions, which lie about `step` samples apart."""

    def __init__(self, sinc: Sinc, step: float = 1.0, phases: int | None = None) -> None:
        stretch = max(1.0, step)
        self.half = math.ceil(sinc.reach * stretch)
        """An output takes this many input samples from either side."""
        phases = phases or math.ceil(_PHASES / stretch)
        lags = np.arange(1 - self.half, self.half + 1) - np.arange(phases + 1)[:, None] / phases
        self._table = sinc(lags / stretch)
        self._table /= self._table.sum(axis=1, keepdims=True)

    def at(self, channels: Floats, positions: Floats) -> Floats:
        """From (channels, samples), the (positions, channels) at these rising sample numbers."""
        last = channels.shape[1] - self.half
        if len(positions) and not self.half - 1 <= positions[0] <= positions[-1] < last:
            raise ValueError("a position is too near an end of the samples")
        out = np.empty((len(positions), len(channels)))
        _at_positions(self._table, channels, positions, out)
        return out


class SteppingInterpolator(Interpolator):
    """Output j lies at input position j · step + offset. Fractions keep that exact for ever."""

    def __init__(self, step: Fraction, offset: Fraction = Fraction(0)) -> None:
        self._step, self._offset = step, offset
        self._parts = math.lcm(step.denominator, offset.denominator)
        few = self._parts <= 4 * math.ceil(_PHASES / max(1.0, float(step)))
        super().__init__(BAND_LIMITING, float(step), self._parts if few else None)

    def first_from(self, position: int) -> int:
        """The first output that lies at this input position or later."""
        return math.ceil((position - self._offset) / self._step)

    def first_input(self, output: int) -> int:
        """The first of the `2 · half` input samples that an output takes."""
        return math.floor(output * self._step + self._offset) + 1 - self.half

    def first_inputs(self, first: int, count: int) -> Ints:
        """The same for `count` outputs from `first`."""
        whole_step, part_step = divmod(int(self._step * self._parts), self._parts)
        rows = np.arange(count)
        carried = (self._part_of(first) + rows * part_step) // self._parts
        return self.first_input(first) + rows * whole_step + carried

    def _part_of(self, output: int) -> int:
        return int((output * self._step + self._offset) % 1 * self._parts)

    def __call__(self, channels: Floats, start: int, first: int, count: int) -> Floats:
        """`count` rows from output `first`, given (channels, samples) that begin at `start`."""
        out = np.empty((count, len(channels)))
        step, at = int(self._step * self._parts), self.first_input(first) - start
        _in_steps(self._table, channels, at, self._part_of(first), step, self._parts, out)
        return out


@kernel
def _in_steps(
    table: Floats, channels: Floats, first: int, first_part: int, step: int, parts: int, out: Floats
) -> None:
    """Positions are counted in whole samples and `parts` of one."""
    phases, length = len(table) - 1, table.shape[1]
    whole_step, part_step = step // parts, step % parts
    for channel in range(out.shape[1]):
        at, part = first, first_part
        for row in range(out.shape[0]):
            window = channels[channel, at : at + length]
            if phases == parts:  # Every position has a row of its own.
                out[row, channel] = dot(table[part], window)
            else:
                out[row, channel] = _blend(table, window, part * phases / parts)
            at, part = at + whole_step, part + part_step
            if part >= parts:
                at, part = at + 1, part - parts


@kernel
def _at_positions(table: Floats, channels: Floats, positions: Floats, out: Floats) -> None:
    phases, half = len(table) - 1, table.shape[1] // 2
    for channel in range(out.shape[1]):
        for row in range(out.shape[0]):
            whole = int(positions[row])
            window = channels[channel, whole + 1 - half : whole + 1 + half]
            out[row, channel] = _blend(table, window, (positions[row] - whole) * phases)


@kernel
def _blend(table: Floats, window: Floats, place: float) -> float:
    phase = min(int(place), len(table) - 2)
    before, after = dot(table[phase], window), dot(table[phase + 1], window)
    return before + (place - phase) * (after - before)


def from_uneven(
    times: Floats, values: Floats, marks: NDArray[np.uint8] | None, wanted: Floats
) -> tuple[Floats, NDArray[np.uint8] | None]:
    """The values and marks at other times, from (samples, channels) that were taken at `times`.

    A value beside a missing sample is missing, and one beside a marked sample is marked.
    """
    position = np.interp(wanted, times, np.arange(len(times)))
    before, after = np.floor(position + 1e-6).astype(int), np.ceil(position - 1e-6).astype(int)
    missing = np.isnan(values)
    whole = np.asarray(~missing.any(axis=0))
    even = np.full((len(wanted), len(whole)), np.nan)
    if whole.any():
        even[:, whole] = _spline(times, values[:, whole], wanted)
    for channel in np.flatnonzero(~whole & ~missing.all(axis=0)):
        held = ~missing[:, channel]
        even[:, channel] = _spline(times[held], values[held, channel], wanted)
    even[missing[before] | missing[after]] = np.nan
    return even, None if marks is None else marks[before] | marks[after]


def _spline(times: Floats, values: Floats, wanted: Floats) -> Floats:
    from scipy.interpolate import make_interp_spline  # Slow to import, and seldom needed.

    steps = np.diff(times)
    change = np.abs(np.diff(np.log(steps))).max(initial=0)
    # Where the step changes abruptly, a high degree would magnify noise.
    degree = 7 if change < np.log(1.5) else 5 if change < np.log(4.5) else 3
    spline = make_interp_spline(times, values, k=min(degree, len(steps)), check_finite=False)
    return np.asarray(spline(wanted), np.float64)
