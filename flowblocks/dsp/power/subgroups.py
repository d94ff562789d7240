"""The spectrum of a window of whole cycles, and its subgroups by IEC 61000-4-7.

With C[k] the RMS of bin k and N cycles in the window, harmonic subgroup h is
√(C[hN - 1]² + C[hN]² + C[hN + 1]²), and the interharmonic subgroup above it takes the bins from
hN + 2 to (h + 1)N - 2 in the same way.

The bins are not those of an FFT, so they come from the non-uniform FFT with a Gaussian kernel (Dutt
and Rokhlin; Greengard and Lee). Dividing the samples by the kernel's transform, taking an FFT of
twice their length and smoothing that with the kernel exp(-a d²), d bins away, gives
X(f) = Σ x[n] exp(-j 2π f n) at any f, to 1e-6 of the largest value. The chirp z-transform gives the
same, but must be designed anew for each spacing.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.compiled import kernel
from flowblocks.dsp.power.comb import HarmonicFit

_REACH = 7
"""Bins on either side that the kernel takes in."""
_PADDED_TAPS = 16
"""With zeros, to a whole number of the processor's vectors."""
_SHARPNESS = 0.75 * math.pi / _REACH
"""The `a` that balances the kernel's truncation against its aliases."""


def zoom_magnitudes(values: Floats, weights: Floats, spacing: float, count: int) -> Floats:
    """(channels, count) |X| of weighted (channels, odd length), `spacing` cycles a sample apart."""
    from scipy.fft import rfft

    unit = 1 << max(len(weights).bit_length() - 2, 5)  # The FFT is quickest with factors of 2.
    size = unit * math.ceil(2 * len(weights) / unit)
    # Single precision is as exact as the kernel, and the FFT then takes four rows at a time.
    padded = np.zeros((-(-len(values) // 4) * 4, size), np.float32)
    _centre(values, weights, _inverse_transform(size), padded)
    magnitudes = np.empty((len(values), count))
    _smooth(rfft(padded), spacing * size, magnitudes)
    return magnitudes


@lru_cache(8)
def _inverse_transform(size: int) -> Floats:
    """One over the kernel's transform, from the middle sample on."""
    angles = math.pi / size * np.arange(size // 4 + 1)
    return np.asarray(math.sqrt(_SHARPNESS / math.pi) * np.exp(angles**2 / _SHARPNESS))


@kernel
def _centre(values: Floats, weights: Floats, scales: Floats, padded: NDArray[np.float32]) -> None:
    """Put the middle sample first, and those before it at the end."""
    half = len(weights) // 2
    factors = np.empty(len(weights))
    for n in range(len(weights)):
        factors[n] = weights[n] * scales[abs(n - half)]
    for channel in range(len(values)):
        later, earlier = padded[channel], padded[channel][padded.shape[1] - half :]
        samples = values[channel]
        later_samples, later_factors = samples[half:], factors[half:]
        for n in range(half + 1):
            later[n] = later_samples[n] * later_factors[n]
        for n in range(half):
            earlier[n] = samples[n] * factors[n]


@kernel
def _smooth(spectra: NDArray[np.complex64], step: float, magnitudes: Floats) -> None:
    taps, (channels, count) = 2 * _REACH, magnitudes.shape
    parts = _unwrapped(spectra[:channels], int((count - 1) * step) + taps)
    bell = np.exp(-_SHARPNESS * (np.arange(taps) + 1 - _REACH) ** 2)
    weights, belows = np.zeros((count, _PADDED_TAPS), np.float32), np.empty(count, np.uint64)
    for k in range(count):
        belows[k] = int(k * step)
        part = k * step - belows[k]
        # exp(-a (d - part)²) = bell[d] exp(-a part²) exp(2 a part)^d takes two exponentials in all.
        factor = math.exp(-_SHARPNESS * part * (part + 2 * (_REACH - 1)))
        growth = math.exp(2 * _SHARPNESS * part)
        for tap in range(taps):
            weights[k, tap] = bell[tap] * factor
            factor *= growth
    for channel in range(channels):
        for k in range(count):
            real = imag = np.float32(0)
            for tap in range(np.uint64(_PADDED_TAPS)):
                real += weights[k, tap] * parts[channel, 0, belows[k] + tap]
                imag += weights[k, tap] * parts[channel, 1, belows[k] + tap]
            magnitudes[channel, k] = math.sqrt(np.float64(real) ** 2 + np.float64(imag) ** 2)


@kernel
def _unwrapped(spectra: NDArray[np.complex64], count: int) -> NDArray[np.float32]:
    """(channels, real and imaginary, bins from 1 - `_REACH` on).

    Outside the bins of a real FFT, X is the conjugate of its mirror image.
    """
    size = 2 * (spectra.shape[1] - 1)
    parts = np.zeros((len(spectra), 2, count + _PADDED_TAPS), np.float32)
    for n in range(count):
        at = n + 1 - _REACH
        at = at if 0 <= at < size else at % size
        sign, at = (1, at) if at <= size // 2 else (-1, size - at)
        for channel in range(len(spectra)):
            value = spectra[channel, at]
            parts[channel, 0, n], parts[channel, 1, n] = value.real, sign * value.imag
    return parts


def bin_levels(comb: HarmonicFit, cycles: int, period: float) -> Floats:
    """(channels, bins) RMS, `cycles` bins to an order, up to two bins after the comb's last order.

    Harmonics come from the fit and the bins between them from its residual, so a window that is no
    whole number of samples leaks nothing of the fundamental.
    """
    last = (comb.tones.shape[1] - 1) * cycles
    weights = math.sqrt(2) * comb.weights
    levels = zoom_magnitudes(comb.rest, weights, 1 / (cycles * period), last + 3)
    levels[:, : last + 1 : cycles] = np.abs(comb.tones)
    return levels


def sidebands(levels: Floats, cycles: int) -> Floats:
    """RMS in the two bins either side of the fundamental, where any change shows."""
    beside = levels[..., [cycles + side for side in (-2, -1, 1, 2) if abs(side) < cycles]]
    return np.asarray(np.sqrt(np.vecdot(beside, beside)))


@kernel
def divide_out(sampled: Floats, gains: Floats, levels: Floats) -> Floats:
    """Fill in `levels` from (reports, channels, bins), and give the power that this adds.

    `gains` begin at bin 1, and one row of them may stand for every channel. NaN adds nothing.
    """
    restored = np.empty((len(sampled), sampled.shape[1]))
    for row in range(len(sampled)):
        for channel in range(sampled.shape[1]):
            before, after = sampled[row, channel][1:], levels[row, channel][1:]
            gain, total = gains[row, channel % gains.shape[1]], 0.0
            for k in range(len(before)):
                after[k] = before[k] / gain[k]
                added = after[k] * after[k] - before[k] * before[k]
                total += 0.0 if math.isnan(added) else added
            levels[row, channel, 0], restored[row, channel] = sampled[row, channel, 0], total
    return restored


def subgroups(levels: Floats, cycles: int) -> tuple[Floats, Floats]:
    """Harmonic subgroups from order 1, and the centred interharmonic subgroup below each.

    Under four cycles no bin is left between subgroups: harmonics are then single bins.
    """
    orders = (levels.shape[-1] - 2) // cycles
    spans = levels[..., 2 : 2 + orders * cycles].reshape(*levels.shape[:-1], orders, cycles)
    if cycles < 4:
        return levels[..., cycles::cycles][..., :orders], np.full(spans.shape[:-1], np.nan)
    groups = spans[..., -3:], spans[..., :-3]
    harmonic, between = (np.sqrt(np.einsum("...k,...k", bins, bins)) for bins in groups)
    return harmonic, between
