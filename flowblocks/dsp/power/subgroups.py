"""The spectrum of a window of whole cycles, and its subgroups by IEC 61000-4-7.

With C[k] the RMS of bin k and N cycles in the window, harmonic subgroup h is
√(C[hN - 1]² + C[hN]² + C[hN + 1]²), and the interharmonic subgroup above it takes the bins from
hN + 2 to (h + 1)N - 2 in the same way.
"""

import math

import numpy as np

from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.compiled import kernel
from flowblocks.dsp.power.comb import HarmonicFit
from flowblocks.dsp.power.zoom import zoom_magnitudes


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
    restored = np.empty(sampled.shape[:2])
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


def distortion_percent(levels: Floats) -> Floats:
    """THD of RMS levels that run from order 1 along the last axis, over those that are known."""
    with np.errstate(all="ignore"):
        known = np.fmax(levels[..., 1:], 0)
        return np.asarray(100 * np.sqrt(np.vecdot(known, known)) / levels[..., 0])
