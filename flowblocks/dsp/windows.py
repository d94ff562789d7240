"""Cuts windows out of a waveform."""

import math

import numpy as np

from flowblocks.dsp.arrays import Floats, Ints
from flowblocks.dsp.compiled import kernel


@kernel
def _copy_and_level(samples: Floats, window: Floats) -> float:
    total = 0.0
    for index in range(len(window)):
        window[index] = samples[index]
        total += samples[index]
    mean = total / len(window)
    power = 0.0
    for index in range(len(window)):
        power += (window[index] - mean) ** 2
    level = math.sqrt(power / len(window))
    return 0.0 if level <= 1e-12 * abs(mean) else level  # Rounding noise on DC is no signal.


@kernel
def _cut(channels: Floats, firsts: Ints, windows: Floats, levels: Floats) -> None:
    for channel in range(windows.shape[0]):
        for row in range(windows.shape[1]):
            samples = channels[channel][firsts[row] :]
            levels[channel, row] = _copy_and_level(samples, windows[channel, row])


def cut_windows(channels: Floats, firsts: Ints, windows: Floats) -> Floats:
    """From (channels, samples), fill (channels, count, length); give each one's RMS about its mean.

    A window with a sample that is not finite is all NaN.
    """
    levels = np.empty(windows.shape[:2])
    _cut(channels, firsts, windows, levels)
    broken = ~np.isfinite(levels)
    windows[broken] = levels[broken] = np.nan
    return levels
