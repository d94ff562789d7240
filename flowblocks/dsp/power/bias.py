"""Tells a sensor's bias from DC that is really there.

An ADC with one supply carries its signal on a bias, which keeps it from reaching zero: for a sine,
|mean| ≥ √2 × the RMS about the mean. What a rectifier draws from the mains rests at zero for half
of each cycle, which gives a ratio of 0.83 for half a sine, and 1 at the most.

Such a current on a bias shows itself by its even harmonics, and the level at which it rests is
then the bias.
"""

import numpy as np

from flowblocks.dsp.arrays import Bools, Complexes, Floats

_BIAS_RATIO = 1.2
_LOPSIDED = 0.06
"""Half a sine has 2.1 times as much DC as second harmonic, so this share hides 1 % of the RMS."""
_LOPSIDED_ERRORS = 6
_RESTING_SHARE = 0.35
_RESTING_WIDTH = 0.15
"""Of the RMS. That share of a sine's samples spans at least 0.77 of it."""


def is_bias(mean: Floats, alternating: Floats) -> Bools:
    """Whether each mean over whole cycles is a bias, given the RMS about it."""
    return np.asarray(np.abs(mean) > _BIAS_RATIO * alternating)


def is_lopsided(tones: Complexes, alternating: Floats, error: Floats) -> Bools:
    """Whether a wave's two halves differ enough to hold DC. `tones` go by order, from DC."""
    even = np.linalg.norm(tones[..., 2:5:2], axis=-1)
    return np.asarray(even > np.maximum(_LOPSIDED * alternating, _LOPSIDED_ERRORS * error))


def resting_level(samples: Floats, alternating: float) -> float:
    """The level at which a wave spends a good part of its time, or NaN if it rests nowhere."""
    ordered = np.sort(samples)
    count = round(_RESTING_SHARE * len(ordered))
    widths = ordered[count:] - ordered[:-count]
    first = int(widths.argmin())
    if not widths[first] < _RESTING_WIDTH * alternating:
        return np.nan
    near = np.abs(ordered - ordered[first + count // 2]) <= 1.5 * widths[first]
    return float(np.median(ordered[near]))
