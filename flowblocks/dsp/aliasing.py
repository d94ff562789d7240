"""Finds where harmonics that run on past half the sample rate may have fallen on the fundamental.

With m samples a cycle, the harmonics m - 1 and m + 1 do, and no estimator can tell them from it.
Their size is foretold from the harmonics that do show, by a power law:

    a(m - 1) = a(h) · (a(h) / a(k)) ^ (ln((m - 1) / h) / ln(h / k))

Here a(h) is the median size of the harmonics from a quarter to half of the rate, and k is the
strongest harmonic well below those, which is usually the fundamental.
"""

import numpy as np

from flowblocks.dsp.arrays import Bools, Floats, Ints
from flowblocks.dsp.compiled import kernel
from flowblocks.dsp.spectrum import MAINS_BAND, MainsSpectra, mains_in

HIGHEST_RATE = 13_000.0
"""Above it, even a square wave's aliases are hardly 1 %."""
_LEAST_ROUGHNESS = 0.1
"""Any wave that is flagged has more, so the others are spared their spectra."""
_NEAR_HZ = 15.0
"""An alias further from the fundamental is told from it, as any interharmonic is."""
_STANDS_OUT = 4.0
_LIMITS = (0.02, 0.007)
"""Of the fundamental, where up to three harmonics foretell it, and where more do."""


def aliased(channels: Floats, firsts: Ints, length: int, rate: float) -> Bools:
    """(windows, channels), for windows of some ten cycles in (channels, samples)."""
    roughness = np.empty((len(firsts), len(channels)))
    _roughness(channels, firsts, length, roughness)
    found = roughness > _LEAST_ROUGHNESS
    rows, numbers = np.nonzero(found)
    if len(rows):
        spectra = mains_in(channels, numbers, firsts[rows], length, rate)
        found[rows, numbers] = _foretold(spectra, rate) if spectra else False
    return found


@kernel
def _roughness(channels: Floats, firsts: Ints, length: int, out: Floats) -> None:
    """What x[n + 1] + x[n - 1] = c · x[n], the rule of a tone, leaves at best, over the RMS."""
    for channel in range(len(channels)):
        for row in range(len(firsts)):
            x = channels[channel, firsts[row] : firsts[row] + length]
            level = x[length // 2] if x[length // 2] == x[length // 2] else 0.0
            count = total = squares = turns = products = bends = 0.0
            for n in range(length - 2):
                value, bend = x[n + 1] - level, x[n] - 2 * x[n + 1] + x[n + 2]
                is_held = bend == bend
                value, bend = value if is_held else 0.0, bend if is_held else 0.0
                count, total, squares = count + is_held, total + value, squares + value * value
                turns, products, bends = turns + bend, products + bend * value, bends + bend * bend
            squares, products = squares - total * total / count, products - turns * total / count
            out[row, channel] = np.sqrt((bends - products * products / squares) / squares)


def _foretold(spectra: MainsSpectra, rate: float) -> Bools:
    sizes, size, step = np.abs(spectra.bins), spectra.size, rate / spectra.length
    frequency, rows, last = (
        spectra.cycles * step,
        np.arange(len(sizes))[:, None],
        sizes.shape[1] - 1,
    )
    with np.errstate(all="ignore"):
        per_cycle = np.rint(rate / frequency)
        # Most waves have only odd harmonics, so only those of the aliases' parity tell.
        orders = 2 * np.arange(1, int(rate / 4 / MAINS_BAND[0]) + 2) + 1 - per_cycle % 2
        shown = (4 * orders > per_cycle) & (2 * orders <= per_cycle)

        def median_at(offset: float) -> Floats:
            bins = np.rint((orders + offset) * frequency / step).astype(np.int64)
            near = [sizes[rows, np.clip(bins + k, 0, last)] for k in (-1, 0, 1)]
            ordered = np.sort(np.where(shown, np.max(near, axis=0), np.inf), axis=1)
            return np.asarray(ordered[rows, (count - 1) // 2])

        count = shown.sum(axis=1, keepdims=True)
        harmonic, between = median_at(0), median_at(-0.5)
        order = (orders * shown).sum(axis=1, keepdims=True) / count
        lower = np.arange(1, int(rate / 6 / MAINS_BAND[0]) + 2)
        bins = np.rint(lower * frequency / step).astype(np.int64).clip(0, last)
        anchors = sizes[rows, bins] * ((lower == 1) | (6 * lower <= per_cycle))
        anchor, anchor_order = anchors.max(axis=1)[:, None], anchors.argmax(axis=1)[:, None] + 1
        exponent = np.log((per_cycle - 1) / order) / np.log(order / anchor_order)
        foretold = harmonic / size * (harmonic / anchor) ** exponent
        found = (
            (foretold > np.where(count < 4, *_LIMITS))
            & (np.abs(rate - per_cycle * frequency) < _NEAR_HZ)
            # Noise, and the edges of a fault, are as strong between the harmonics.
            & (harmonic > _STANDS_OUT * between)
            & (count > 0)
        )[:, 0]
    if found.any():
        found[found] = np.minimum(size, harmonic)[found, 0] > _STANDS_OUT * np.median(
            sizes[found], 1
        )
    return np.asarray(found)
