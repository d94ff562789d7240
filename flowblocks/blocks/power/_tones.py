"""Turns a fitted comb into the fields of a report."""

from collections.abc import Sequence

import numpy as np

from flowblocks.blocks.base.phasor_block import MIN_GAIN
from flowblocks.core.chunks import Frames, Phasors
from flowblocks.core.streams import Channel
from flowblocks.dsp.arrays import Bools, Complexes, Floats

CLEAR_OF_NOISE = 60
"""Standard errors in a fundamental that is trusted: three of them are then under 5 % of it."""


def gains(channels: Sequence[Channel], frequency: float | Floats, multiples: Floats) -> Complexes:
    """(..., channels, multiples) of the front end; NaN where it leaves too little of a lesser tone.

    Channels mostly pass through the same filters, and then one row stands for them all.
    """
    keys = [tuple(map(id, channel.responses)) for channel in channels]
    distinct = dict(zip(keys, channels, strict=True))
    hertz = np.multiply.outer(frequency, multiples)
    each = [channel.gain_at(hertz.ravel()).reshape(hertz.shape) for channel in distinct.values()]
    found = np.stack(each, axis=-2)
    found[(np.abs(found) < MIN_GAIN) & (multiples != 1)] = np.nan
    return found[..., list(map(list(distinct).index, keys)), :] if len(each) > 1 else found


def true_tones(sampled: Complexes, channels: Sequence[Channel], frequency: Floats) -> Complexes:
    """(reports, channels, orders) with the front end divided out. DC stays as it was sampled."""
    tones = sampled.copy()
    with np.errstate(invalid="ignore"):
        tones[..., 1:] /= gains(channels, frequency, np.arange(1.0, tones.shape[-1]))
    return tones


def lost_in_noise(tones: Complexes, error: Floats, errors: float = CLEAR_OF_NOISE) -> Bools:
    """For each channel, whether the fundamental is too weak for its angle to mean much."""
    sizes = np.abs(tones)
    return np.asarray(sizes[..., 1] <= errors * (error + 1e-12 * sizes.max(axis=-1)))


def write_tones(out: Phasors, frames: Frames, tones: Complexes, frequency: Floats) -> None:
    """Fill `out` from tones at the middle sample: at the instant, against the nominal cosine."""
    tones = tones[..., : 2 + out.component_order.shape[2]]
    orders, hertz = np.arange(tones.shape[-1]), frequency[:, None]
    turns = (frequency * frames.offset - frames.turns)[:, None, None]
    tones = tones * np.exp(2j * np.pi * orders * turns)
    out.dc[:], out.phasor[:], out.frequency[:] = tones[..., 0].real, tones[..., 1], hertz
    known, at = ~np.isnan(tones[..., 2:]), np.s_[..., : len(orders) - 2]
    out.component_phasor[at] = tones[..., 2:]
    out.component_frequency[at] = np.where(known, orders[2:] * hertz[..., None], np.nan)
    out.component_order[at] = known * orders[2:]
