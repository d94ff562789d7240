"""Symmetrical components of phases a, b and c, which lie along the last axis.

By Fortescue, with a = exp(j 2π / 3), the positive sequence is (Va + a Vb + a² Vc) / 3, the negative
(Va + a² Vb + a Vc) / 3 and the zero sequence (Va + Vb + Vc) / 3.
"""

import numpy as np

from flowblocks.dsp.arrays import Complexes, Floats, Ints

_TURNS = np.exp(2j * np.pi / 3 * np.outer([1, 2, 0], [0, 1, 2])) / 3
_DOMINANT = 3
"""No fault makes the negative sequence stronger than the positive."""


def sequences(phases: Complexes) -> Complexes:
    """Positive, negative and zero sequence, each as it stands in phase a."""
    return np.asarray((phases[..., None, :] * _TURNS).sum(axis=-1))


def rotations(found: Complexes) -> Ints:
    """From the sequences: 1 where the phases clearly turn a, b, c, -1 for a, c, b, and else 0."""
    sizes = np.abs(found)
    positive, negative, zero = sizes[..., 0], sizes[..., 1], sizes[..., 2]
    forwards = (positive > _DOMINANT * negative) & (positive > zero)
    backwards = (negative > _DOMINANT * positive) & (negative > zero)
    return np.asarray(forwards.astype(int) - backwards)


def variance_shares(mixes: Floats) -> Floats:
    """(sequences, channels), for the phases `mixes @ channels` with independent errors."""
    return np.asarray(np.abs(_TURNS @ mixes) ** 2)


def turning_shares(phases: Complexes) -> Floats:
    """How much each phase's frequency counts in that of the positive sequence.

    The angle of a sum turns at the rate of each term times the real part of its share of the sum.
    That leaves out only unequal rates of change of magnitude, times the phases' errors of angle.
    Where another sequence is over twice as strong, its angle is followed instead: the positive
    sequence of swapped phases is mostly noise.
    """
    strongest = np.argmax(np.abs(sequences(phases)) * [2, 1, 1], axis=-1)
    terms = phases * _TURNS[strongest]
    with np.errstate(all="ignore"):
        shares = (terms / terms.sum(axis=-1, keepdims=True)).real
    return np.where((phases == 0).all(axis=-1, keepdims=True), 1 / 3, shares)
