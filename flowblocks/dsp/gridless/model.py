"""The model of one window, and the arrays that it is fitted in.

A model is a table of how many Taylor terms each component has. A row is a component's slot.
Column 0 spans the window; column s is what step s adds from its first sample on. A term is a pair
of atoms. Frequencies are in radians per half window, as in `least_squares`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from flowblocks.dsp.arrays import Complexes, Floats

FUNDAMENTAL, OFFSET, DECAY, FIRST_TONE = range(4)
FIRST_HARMONIC = FIRST_TONE + 20
"""The slot of the second harmonic. A harmonic with one term is tied to the fundamental."""
SLOTS = FIRST_HARMONIC + 49
COLUMNS = 5

STEADY_TERMS = 3
MODULATED_TERMS = 5
MOST_TERMS = 9
MOST_TONE_TERMS = 6
MOST_ATOMS = 256
SPARE_ATOMS = 2 * MOST_TERMS
LEADING_ATOMS = 64

PASSBAND = 4.0
"""No tone comes nearer to the fundamental than this: what lies within is its modulation."""
NEAR = 11.0
"""A tone this near the fundamental can stand in for modulation or a step, and they for it."""
SLOWEST_TONE = 1.6
TERM_PRICE = 24.0
"""The evidence that a term must bring, as a chi-square of two degrees of freedom."""
NOISE_FLOOR = 3e-7
"""Detail below this share of the window's RMS is not worth modelling."""
PEDESTAL = 0.45
"""The weight of the window's ends against its middle, in energy."""

_LANES = 16

_MODEL = np.dtype(
    [
        ("terms", np.int64, (SLOTS, COLUMNS)),
        ("omega", np.float64, SLOTS),  # for DECAY, the rate of decay
        ("steps", np.int64),
        ("start", np.int64, COLUMNS),  # the first sample after each step
        ("blur", np.int64, COLUMNS),  # samples left out on either side of it
        ("frozen", np.bool_),  # whether only the steps and the decay may change
        ("cap", np.int64),  # if not 0: the fundamental's most terms; tones must be steady
        ("presumed", np.bool_),  # whether the second harmonic is fitted without evidence
        # Constants.
        ("length", np.int64),
        ("least_blur", np.int64),
        ("half_span", np.float64),  # seconds
        ("nyquist", np.float64),
        ("overlap", np.float64),  # the energy that one atom takes from noise of unit variance
        # Results of the last fit.
        ("row", np.int64, (SLOTS, COLUMNS)),  # of each entry's first atom
        ("atoms", np.int64),
        ("independent", np.int64),
        ("mass", np.float64, COLUMNS),  # squared weights from each step to the next
        ("middle", np.float64, COLUMNS),  # the time midway between them
        ("freedom", np.float64),  # the mass that the atoms leave to the residual
        ("energy", np.float64),  # of the weighted residual
        ("floor", np.float64),
        ("noise", np.float64),  # variance of a sample, never below the floor
        ("power", np.float64, SLOTS),  # each component's weighted energy
        ("shift", np.float64, SLOTS),  # how far its frequency is from where it should be
        ("futile", np.float64),  # what a move of the frequencies last promised in vain
        ("bulk", np.float64),  # the squared coefficients, over the window's squared peak
        # What earlier windows showed.
        ("slack", np.float64),  # what modulation adds to the noise floor, as a share of the RMS
        ("usual_noise", np.float64),
        ("leeway", np.float64),  # the ratio by which one window's noise may exceed that
        ("colour", np.float64),  # the noise's density beside the fundamental, over its mean
        ("looks", np.int64),  # windows that it has been measured in
        ("pink", np.float64),  # further noise that falls as 1/f, as a variance at the fundamental
        ("until_review", np.int64),
    ],
    align=True,
)

Model = Any
"""A record of the type above; kernels take it by reference."""


class Workspace(NamedTuple):
    """Rows of samples are padded with zero weights, so that they start on cache lines."""

    times: Floats
    taper: Floats
    samples: Floats
    weights: Floats  # (COLUMNS, samples): tapered, gated, and zero about each step
    weighted: Floats  # the samples times the first row of weights
    residual: Floats
    atoms: Floats
    factor: Floats
    coordinates: Floats  # of the weighted samples, along the orthonormalised atoms
    coefficients: Floats
    scratch: Floats  # rows of samples
    small: Floats  # rows of coefficients
    kept: Floats  # frequencies to go back to
    series: Complexes


def blank_model(work: Workspace, length: int, sample_rate: float, least_blur: int) -> Model:
    """A model with no components for windows of this length."""
    model: Model = np.zeros(1, _MODEL)[0]
    model["length"], model["least_blur"] = length, least_blur
    model["half_span"] = length // 2 / sample_rate
    model["nyquist"] = math.pi * (length // 2)
    model["overlap"] = np.sum(work.taper**4) / np.sum(work.taper**2)
    return model


def copy_of(model: Model) -> Model:
    """As `model.copy()`, which goes field by field and takes ten times as long."""
    return np.frombuffer(bytearray(model.tobytes()), _MODEL)[0]


def workspace(length: int) -> Workspace:
    """Zeroed arrays for windows of this odd length."""
    padded = -(-length // _LANES) * _LANES
    times, taper, samples, weighted, residual = _aligned_rows(5, padded)
    times[:] = np.arange(padded) / (length // 2) - 1
    taper[:length] = np.sqrt(PEDESTAL + (1 - PEDESTAL) * np.cos(np.pi / 2 * times[:length]) ** 2)
    rows = min(MOST_ATOMS, padded) + SPARE_ATOMS + 6
    return Workspace(
        times=times,
        taper=taper,
        samples=samples,
        weights=_aligned_rows(COLUMNS, padded),
        weighted=weighted,
        residual=residual,
        atoms=_aligned_rows(rows, padded),
        factor=_aligned_rows(rows, rows),
        coordinates=np.zeros(rows),
        coefficients=np.zeros(rows),
        scratch=_aligned_rows(LEADING_ATOMS + 5, padded),
        small=np.zeros((2 * SPARE_ATOMS + 1, rows)),
        kept=np.zeros(SLOTS),
        series=np.zeros(MOST_TERMS, np.complex128),
    )


def _aligned_rows(rows: int, columns: int) -> Floats:
    memory = np.zeros(rows * columns + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + rows * columns].reshape(rows, columns)
