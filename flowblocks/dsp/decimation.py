"""A linear-phase low-pass filter that computes only the samples it keeps."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import Chebyshev

from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.compiled import kernel

# Kaiser's formulas fall a little short on short filters, so aim above the promised 80 dB.
_ATTENUATION_DB = 86.0
_CACHED_VALUES = 1 << 16


@dataclass(frozen=True)
class LowPass:
    """Flat up to `bandwidth`, and stopping all that would alias after decimation by `factor`."""

    sample_rate: float
    factor: int
    bandwidth: float
    stop: float = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "stop", self.sample_rate / self.factor / 2)

    @cached_property
    def half(self) -> int:
        """Taps either side of the middle one: the delay in samples."""
        transition = 2 * np.pi * (self.stop - self.bandwidth) / self.sample_rate
        return int(np.ceil((_ATTENUATION_DB - 7.95) / (2.285 * transition) / 2))

    @cached_property
    def taps(self) -> Floats:
        """A Kaiser-windowed sinc with unit gain at DC."""
        lags = np.arange(-self.half, self.half + 1)
        ideal = np.sinc((self.bandwidth + self.stop) / self.sample_rate * lags)
        taps = ideal * np.kaiser(len(lags), 0.1102 * (_ATTENUATION_DB - 8.7))
        return np.asarray(taps / taps.sum())

    def __call__(self, frequencies: Floats) -> Floats:
        """The gain, which is real since the delay is taken out of the time base."""
        return np.asarray(np.interp(np.abs(frequencies), *self._gain_table))

    @cached_property
    def _gain_table(self) -> tuple[Floats, Floats]:
        angles = 2 * np.pi / self.sample_rate * np.arange(-self.half, self.half + 1)

        def gain(frequencies: Floats) -> Floats:
            return np.array([np.sum(self.taps * np.cos(f * angles)) for f in frequencies])

        # The gain ripples only so often below the new Nyquist frequency, however many taps.
        degree = 24 + 4 * self.half // self.factor
        grid = np.linspace(0, self.stop, 8193)
        return grid, Chebyshev.interpolate(gain, degree, [0, self.stop])(grid)


shared_low_pass = lru_cache(4)(LowPass)
"""Kept from run to run, since its design costs more than measuring a short capture."""


@kernel
def _decimate(taps: Floats, factor: int, channels: Floats, out: Floats) -> None:
    """Four rows at a time, which share each load of the taps. The last row may be done again."""
    last = len(out) - 1
    for channel in range(out.shape[1]):
        x = channels[channel]
        for row in range(0, len(out), 4):
            rows = row, min(row + 1, last), min(row + 2, last), min(row + 3, last)
            a, b = x[rows[0] * factor :], x[rows[1] * factor :]
            c, d = x[rows[2] * factor :], x[rows[3] * factor :]
            sum_a = sum_b = sum_c = sum_d = 0.0
            for n in range(len(taps)):
                sum_a, sum_b = sum_a + taps[n] * a[n], sum_b + taps[n] * b[n]
                sum_c, sum_d = sum_c + taps[n] * c[n], sum_d + taps[n] * d[n]
            out[rows[0], channel], out[rows[1], channel] = sum_a, sum_b
            out[rows[2], channel], out[rows[3], channel] = sum_c, sum_d


def decimate(taps: Floats, factor: int, values: Floats, out: Floats) -> None:
    """Fill `out` from (samples, channels). Its row j uses the samples from j · factor on."""
    # Each block is transposed and filtered while it is in the cache.
    rows = max(_CACHED_VALUES // values.shape[1], 4 * len(taps)) // factor + 1
    for first in range(0, len(out), rows):
        block = values[first * factor :][: (rows - 1) * factor + len(taps)]
        _decimate(
            taps, factor, np.require(block.T, np.float64, ["C", "W"]), out[first : first + rows]
        )


def continuation(values: Floats, span: int, count: int) -> Floats:
    """`count` rows that carry (samples, channels) on, from a cubic through the last `span`.

    Over the millisecond or two that a filter needs, mains is close to a cubic.
    """
    last = values[-span:]
    powers = np.vander(np.arange(len(last) + count) / len(last) - 0.5, min(4, len(last)))
    is_whole = np.isfinite(last).all(axis=0)
    cubics = np.linalg.lstsq(powers[: len(last)], np.where(is_whole, last, 0))[0]
    return np.where(is_whole, powers[len(last) :] @ cubics, np.nan)
