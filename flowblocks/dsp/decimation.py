"""A linear-phase low-pass filter that computes only the samples it keeps."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import Chebyshev

from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.compiled import kernel
from flowblocks.dsp.least_squares import dot

# Kaiser's formulas fall a little short on short filters, so aim above the promised 80 dB.
_ATTENUATION_DB = 86.0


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
        return np.asarray(np.interp(np.abs(frequencies), *_gain_table(self)))


@lru_cache(4)
def _gain_table(low_pass: LowPass) -> tuple[Floats, Floats]:
    """Kept from run to run, since it costs more than measuring a short capture."""
    angles = 2 * np.pi / low_pass.sample_rate * np.arange(-low_pass.half, low_pass.half + 1)

    def gain(frequencies: Floats) -> Floats:
        return np.array([np.sum(low_pass.taps * np.cos(f * angles)) for f in frequencies])

    # The gain ripples only so often below the new Nyquist frequency, however many taps.
    degree = 24 + 4 * low_pass.half // low_pass.factor
    grid = np.linspace(0, low_pass.stop, 8193)
    return grid, Chebyshev.interpolate(gain, degree, [0, low_pass.stop])(grid)


@kernel
def _decimate(taps: Floats, factor: int, channels: Floats, first: int, out: Floats) -> None:
    for channel in range(out.shape[1]):
        samples = channels[channel]
        for row in range(out.shape[0]):
            start = first + row * factor
            out[row, channel] = dot(taps, samples[start : start + len(taps)])


def decimate(taps: Floats, factor: int, channels: Floats, first: int, count: int) -> Floats:
    """From (channels, samples), `count` rows of output; the first uses the samples from `first`."""
    out = np.empty((count, len(channels)))
    _decimate(taps, factor, channels, first, out)
    return out


def continuation(values: Floats, span: int, count: int) -> Floats:
    """`count` rows that carry (samples, channels) on, from a cubic through the last `span`.

    Over the millisecond or two that a filter needs, mains is close to a cubic.
    """
    last = values[-span:]
    powers = np.vander(np.arange(len(last) + count) / len(last) - 0.5, min(4, len(last)))
    is_whole = np.isfinite(last).all(axis=0)
    cubics = np.linalg.lstsq(powers[: len(last)], np.where(is_whole, last, 0))[0]
    return np.where(is_whole, powers[len(last) :] @ cubics, np.nan)
