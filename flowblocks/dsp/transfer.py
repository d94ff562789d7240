"""The response of a linear system, from what went into it and what came out.

    H = Sxy / Sxx        coherence = |Sxy|² / (Sxx Syy)        Sxy = mean(conj(X) Y)

The means are over segments, and perhaps over neighbouring bins. Noise in the output leaves H
unbiased, and lowers the coherence.
"""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flowblocks.dsp.arrays import Complexes, Floats, Ints

_DC_BINS = 3


class Transfer(NamedTuple):
    """Mean powers of the input x and the output y. The last axis is that of frequency."""

    frequency: Floats
    xx: Floats
    yy: Floats
    xy: Complexes
    averages: Floats
    """How many independent spectra each is the mean of."""

    @classmethod
    def of(cls, frequency: Floats, x: Complexes, y: Complexes) -> Self:
        """From spectra shaped (..., segments, bins)."""
        averages = np.full(len(frequency), float(x.shape[-2]))
        xy = (x.conj() * y).mean(axis=-2)
        return cls(frequency, power(x).mean(axis=-2), power(y).mean(axis=-2), xy, averages)

    @property
    def gain(self) -> Complexes:
        """NaN where nothing went in."""
        with np.errstate(all="ignore"):
            return np.asarray(self.xy / self.xx)

    @property
    def coherence(self) -> Floats:
        """The share of the output's power that the input explains."""
        with np.errstate(all="ignore"):
            return np.asarray(np.nan_to_num(power(self.xy) / (self.xx * self.yy)).clip(0, 1))

    @property
    def noise(self) -> Floats:
        """The output's power that the input does not explain."""
        return self.yy * (1 - self.coherence)

    @property
    def uncertainty(self) -> Floats:
        """One standard error of the phase in radians, and of the magnitude as a share of it."""
        coherence = self.coherence
        with np.errstate(all="ignore"):
            spare = np.maximum(self.averages - 1, 0)
            return np.asarray(np.sqrt((1 - coherence) / (2 * spare * coherence)))

    def in_bands(self, firsts: Ints, ends: Ints) -> Self:
        """With the bins from each first to its end taken together, of one input and output.

        A band's frequency is the centre of the input's power in it, so a slope adds no bias.
        """
        bands = [slice(first, end) for first, end in zip(firsts, ends, strict=True)]
        xx, yy, xy, moment, squares = (
            np.array([values[band].sum() for band in bands])
            for values in (self.xx, self.yy, self.xy, self.xx * self.frequency, self.xx**2)
        )
        with np.errstate(all="ignore"):
            centre = np.where(xx > 0, moment / xx, self.frequency[(firsts + ends - 1) // 2])
            bins = np.fmax(1, xx**2 / squares)  # A lone tone fills only one.
        return type(self)(centre, xx, yy, xy, self.averages[firsts] * bins)

    def by_octaves(self, parts: int = 48) -> Self:
        """For a logarithmic axis, without the bins into which the window spreads DC."""
        count = len(self.frequency) - 1
        edges = np.geomspace(_DC_BINS, count, round(parts * np.log2(count / _DC_BINS)))
        firsts = np.unique(edges.round().astype(np.int64))
        return self.in_bands(firsts[:-1], firsts[1:])


def power(spectrum: Complexes) -> Floats:
    """The squared magnitude."""
    return spectrum.real**2 + spectrum.imag**2


@lru_cache(8)
def _window(length: int) -> Floats:
    """Hann squared, whose skirts fall by 30 dB an octave: mains is far stronger than the rest."""
    return np.hanning(length + 1)[:-1] ** 2


def segment_spectra(values: Floats, length: int) -> Complexes:
    """From (..., samples), the (..., segments, bins) of windows that overlap by half."""
    segments = sliding_window_view(values, length, axis=-1)[..., :: length // 2, :]
    return np.fft.rfft(segments * _window(length))


def welch(x: Floats, y: Floats, sample_rate: float, length: int) -> Transfer:
    """From x to y, both (..., samples), in segments of this length."""
    frequency = np.fft.rfftfreq(length, 1 / sample_rate).astype(np.float64)
    return Transfer.of(frequency, segment_spectra(x, length), segment_spectra(y, length))


def without_leakage(x: Floats, y: Floats, sample_rate: float, length: int) -> Transfer:
    """As `welch`, but with nothing in the bins that the skirts of a strong tone have filled.

    They are coherent, and show the tone's gain at a frequency that is not the tone's. What is in a
    bin turns at its own frequency from one sample to the next, which gives them away.
    """
    before, after = segment_spectra(x[:-1], length), segment_spectra(x[1:], length)
    bins = np.arange(length // 2 + 1, dtype=np.float64)
    own = np.abs(np.angle((before.conj() * after).sum(axis=0)) * length / (2 * np.pi) - bins) < 1
    output = segment_spectra(y[:-1], length)
    return Transfer.of(bins * (sample_rate / length), before * own, output * own)


def whole_lag(x: Floats, y: Floats, band: tuple[float, float]) -> tuple[int, float]:
    """Where in x the shorter y begins, and how many times its RMS the correlation is there.

    Only phases count (PHAT), in a band given in cycles a sample, so strong tones do not mislead.
    """
    size = 1 << len(x).bit_length()
    inside = slice(round(band[0] * size), round(band[1] * size))
    one, other = (np.fft.rfft(v.astype(np.float32), size) for v in (x, y * np.hanning(len(y))))
    cross, phases = one[inside] * other[inside].conj(), np.zeros_like(one)
    phases[inside] = cross / np.maximum(np.abs(cross), 1e-20)
    correlation = np.fft.irfft(phases, size)
    sizes = np.abs(correlation[: len(x) - len(y) + 1])
    return int(sizes.argmax()), float(sizes.max() / (correlation.std() or 1))


def fine_delay(found: Transfer, band: tuple[float, float]) -> float:
    """Seconds by which y is late, when that is a few samples at most. The band is in Hz.

    Above their corners, coupling high-passes lead by c / f, which is no part of the delay:

        phase = -2π f delay + c / f + (0 or π)
    """
    inside = (band[0] <= found.frequency) & (found.frequency <= band[1])
    hertz, gain = found.frequency[inside], found.gain[inside]
    phase = np.unwrap(np.angle(gain))
    phase -= np.pi * round(np.polyfit(hertz, phase, 1)[1] / np.pi)
    model = np.column_stack([-2 * np.pi * hertz / band[1], band[0] / hertz])
    weights = np.abs(gain)
    return float(np.linalg.lstsq(model * weights[:, None], phase * weights)[0][0] / band[1])
