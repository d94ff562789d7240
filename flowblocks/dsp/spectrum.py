"""Amplitude spectra for display, and the tones in them.

    rms[k] = sqrt(2) |FFT(w x)[k]| / sum(w), under a Hann window w

Peaks are placed between the bins by the three-point interpolated DFT.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from flowblocks.dsp.arrays import Floats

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


def mains_in(windows: Floats, rate: float) -> tuple[Floats, Floats, Floats, Floats] | None:
    """For (windows, samples): those tapered, their bins' sizes, and columns of the size and the
    frequency of their highest peaks in `MAINS_BAND`. None if they are too short or slow for it."""
    length, rows = windows.shape[1], np.arange(len(windows))[:, None]
    low, high = (round(hertz * length / rate) for hertz in MAINS_BAND)
    if not 2 < low < high < length // 4:
        return None
    tapered = np.nan_to_num(windows - np.nanmean(windows, axis=1, keepdims=True)) * _hann(length).T
    sizes = np.abs(np.fft.rfft(tapered))
    peak = low + sizes[:, low : high + 1].argmax(axis=1)[:, None]
    below, size, above = (sizes[rows, peak + k] for k in (-1, 0, 1))
    shift = 2 * (above - below) / np.maximum(below + 2 * size + above, 1e-300)
    return tapered, sizes, size, (peak + shift) * rate / length
