"""Amplitude spectra for display, and the tones in them.

    rms[k] = sqrt(2) |FFT(w x)[k]| / sum(w), under a Hann window w

Peaks are placed between the bins by the three-point interpolated DFT.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from flowblocks.dsp.arrays import Complexes, Floats, Ints

MAINS_BAND = (40.0, 70.0)


class Spectrum(NamedTuple):
    """Scaled so that a tone on a bin reads its RMS; between bins it reads up to 1.4 dB less."""

    frequency: Floats
    rms: Floats
    """(bins, channels)"""

    def tones(self, channel: int, count: int) -> list[tuple[float, float]]:
        """Frequency and RMS of the strongest peaks, interpolated between the bins."""
        rms = self.rms[:, channel]
        peaks = 1 + np.flatnonzero((rms[1:-1] > rms[:-2]) & (rms[1:-1] >= rms[2:]))
        peaks = peaks[np.argsort(-rms[peaks])[:count]]
        below, above = rms[peaks - 1], rms[peaks + 1]
        # Both formulas are exact for one tone under a Hann window.
        shift = 2 * (above - below) / (below + 2 * rms[peaks] + above)
        level = rms[peaks] * (1 - shift**2) / np.sinc(shift)
        frequency = (peaks + shift) * self.frequency[1]
        return list(zip(frequency.tolist(), level.tolist(), strict=True))


@lru_cache(8)
def _hann(length: int) -> Floats:
    return np.hanning(length + 1)[:-1, None]


def amplitude_spectrum(values: Floats, sample_rate: float) -> Spectrum:
    """Of (samples, channels), under a Hann window and without their mean. Needs three samples."""
    window = _hann(len(values))
    weighted = values * window
    weighted -= window * (weighted.sum(axis=0) / window.sum())
    rms = np.abs(np.fft.rfft(weighted, axis=0)) * (np.sqrt(2) / window.sum())
    frequency = np.arange(len(rms), dtype=np.float64) * (sample_rate / len(values))
    return Spectrum(frequency, rms)


class MainsSpectra(NamedTuple):
    """Of some windows, under a Hann taper, with their highest peaks in `MAINS_BAND`."""

    bins: Complexes
    """(windows, bins)"""
    length: int
    size: Floats
    """A column of the peak bins' sizes."""
    cycles: Floats
    """A column of the peaks' frequencies, in bins."""

    def tones(self, cycles: Floats) -> Complexes:
        """The spectra at (windows, tones) frequencies in bins, timed from the windows' middles.

        X(f) = Σ (-1)^k · sinc(f - k) · X[k], of which the four nearest bins give 99 %
        """
        near = np.floor(cycles).astype(np.int64)[..., None] + np.arange(-1, 3)
        folded = np.minimum(near, self.length - near)  # Past half the rate is a mirror image.
        found = self.bins[np.arange(len(cycles))[:, None, None], folded]
        np.conjugate(found, out=found, where=folded < near)
        cycles = cycles + 1e-9  # Never 0 / 0.
        weights = np.sin(np.pi * cycles)[..., None] / (np.pi * (cycles[..., None] - near))
        return np.asarray(np.einsum("wtk,wtk->wt", found, weights))


def mains_in(
    points: Floats, channels: Ints, firsts: Ints, length: int, rate: float
) -> MainsSpectra | None:
    """For nearly all of each window in (channels, points); None if too short or slow for it."""
    length = _quick_length(length)
    low, high = (round(hertz * length / rate) for hertz in MAINS_BAND)
    if not 2 < low < high < length // 4:
        return None
    windows = np.lib.stride_tricks.sliding_window_view(points, length, axis=1)[channels, firsts]
    means = windows.mean(axis=1, keepdims=True)
    if np.isfinite(means).all():
        windows -= means
    else:
        windows = np.nan_to_num(windows - np.nanmean(windows, axis=1, keepdims=True))
    windows *= _hann(length).T
    bins = np.fft.rfft(windows)
    sizes, rows = np.abs(bins[:, : high + 2]), np.arange(len(bins))[:, None]
    peak = low + sizes[:, low:-1].argmax(axis=1)[:, None]
    below, size, above = (sizes[rows, peak + k] for k in (-1, 0, 1))
    shift = 2 * (above - below) / np.maximum(below + 2 * size + above, 1e-300)
    return MainsSpectra(bins, length, size, peak + shift)


@lru_cache(64)
def _quick_length(most: int) -> int:
    """The greatest with no factor over 5. An FFT of another length may take ten times as long."""
    return next(each for each in range(most, 0, -1) if 30 ** each.bit_length() % each == 0)
