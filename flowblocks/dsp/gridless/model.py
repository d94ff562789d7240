"""The model of a whole window: the fundamental, and the parts beside it.

    x(t) = Re[E(t) exp(jωt)] + Σᵢ Re[Pᵢ(t) exp(sᵢt)] + noise

As in `least_squares`, time runs from -1 to 1, so frequencies are in radians per half window.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.compiled import Struct, subroutine

STEADY_TERMS, MOST_TERMS = 3, 8
"""Of the envelope E."""
STEADY_GAIN = 4.5
"""A phasor read with three terms amid N samples has this times 1 / N of the noise's variance."""
MOST_PART_TERMS = 6
HIGHEST_ORDER = 50
MOST_TONES = 7
MOST_JUMPS = 4
MOST_PARTS = HIGHEST_ORDER + MOST_TONES + MOST_JUMPS + 1
"""With a place for a candidate."""
MOST_ATOMS = 192
PROBE_ATOMS = 4
"""Rows after a model's atoms, where those of a candidate are tried."""
TINY = 1e-300
"""Keeps a divisor from zero."""

TONE, OFFSET, JUMP = -1, 0, 1
"""The orders of the parts that are no harmonics."""

PASSBAND = 4.0
"""rad. What lies this near the carrier is the fundamental: 16 Hz in a window of 80 ms, between the
standard's 5 Hz of modulation and its nearest interfering tone, 22.5 Hz away."""
MAIN_LOBE = 1.2
"""rad. Well within a tone's main lobe, which ends at π: the reach of a Gauss-Newton step."""


class Part(Struct):
    """Re[(c₀ + c₁(t - t₀) + …) exp(pole · t)], from sample `first` to `end`.

    A jump is what the fundamental differs by beyond an edge, seen from the report's instant.
    """

    order: int
    terms: int  # a tone has two, the second being its derivative by the pole
    pole: complex
    origin: float  # t₀
    first: int
    end: int
    edge: int  # of a jump: the first sample after it
    exposure: float  # of a tone: the energy of its second term that nothing else mimics, per unit
    row: int  # of its first atom
    amplitude: Annotated[list[complex], MOST_TERMS]


class Model(Struct):
    """It has no parts while nothing is known of the signal."""

    envelope: Part  # its pole is jω, and its terms are those that are solved for
    comb: float  # the harmonics lie at multiples of this, which under modulation is not ω
    count: int
    jumps: int
    changing: int  # parts with more than one term
    decays: int  # tones of no frequency
    parts: Annotated[list[Part], MOST_PARTS]  # in order of frequency, from the offset on


class Shape(NamedTuple):
    """What all the windows of a stream share."""

    length: int
    half: int
    sample_rate: float
    hertz: float  # in a radian
    guard: int  # samples either side of an edge that are not fitted, since filters ring there
    most_terms: int  # of the envelope
    most_read: int
    most_atoms: int
    overlap: int  # reports whose windows hold any one sample
    lowest: float  # the carrier's range
    highest: float


class Window(NamedTuple):
    """Rows of samples, padded with zero weights to a whole number of cache lines."""

    shape: Shape
    times: Floats
    weights: Floats  # 1, or 0 in a guard
    samples: Floats
    residual: Floats
    atoms: Floats  # weighted
    factor: Floats  # Cholesky's, of their inner products

    @classmethod
    def new(cls, shape: Shape) -> "Window":
        padded, atoms = -(-shape.length // 16) * 16, shape.most_atoms + PROBE_ATOMS
        size = (4 + atoms) * padded
        memory = np.empty(size + 8)  # Most models touch little of it.
        skip = -memory.ctypes.data % 64 // 8
        lines = memory[skip : skip + size].reshape(-1, padded)
        times, weights, samples, residual = lines[:4]
        lines[:4], times[:] = 0.0, np.arange(padded) / shape.half - 1
        return cls(shape, times, weights, samples, residual, lines[4:], np.empty((atoms, atoms)))


@subroutine
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@subroutine
def exp(value: complex) -> complex:
    size = math.exp(value.real)
    return complex(size * math.cos(value.imag), size * math.sin(value.imag))


@subroutine
def ratio(above: complex, below: complex) -> complex:
    """Zero if `below` is."""
    return above * below.conjugate() * (1.0 / (squared(below) + TINY))


@subroutine
def polynomial(part: Part, time: float) -> tuple[complex, complex, complex]:
    """A part's polynomial and its two derivatives."""
    since, amplitude = time - part.origin, part.amplitude
    value = slope = curve = 0j
    for k in range(part.terms - 1, -1, -1):
        curve = curve * since + 2.0 * slope
        slope = slope * since + value
        value = value * since + amplitude[k]
    return value, slope, curve


@subroutine
def term_energy(k: int, length: int) -> float:
    """Of tᵏ cos ωt outside the lower terms, as for Legendre's polynomials."""
    energy = length / 2
    for lower in range(1, k + 1):
        energy *= lower * lower / (4 * lower * lower - 1)
    return energy


@subroutine
def add_part(model: Model, order: int, terms: int, pole: complex, edge: int) -> None:
    parts, place = model.parts, model.count
    while place > 1 and parts[place - 1].pole.imag > pole.imag:
        parts[place] = parts[place - 1]
        place -= 1
    part = parts[place]
    part.order, part.terms, part.pole, part.edge = order, terms, pole, edge
    model.count += 1
