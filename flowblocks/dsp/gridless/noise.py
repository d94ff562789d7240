"""What a channel's calm windows have shown of its noise and its modulation.

A density is given as the variance of white noise that has it.
"""

import math
from typing import Annotated

from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.compiled import Struct, subroutine
from flowblocks.dsp.gridless.model import MOST_TERMS, STEADY_TERMS

ALARM = 4.5
"""Standard deviations by which the residual may rise and still be usual. A chance of 3e-6."""
MOST_COLOUR = 12.0
"""Twice the ratio of pink noise's density at the fundamental to its mean. More than that is the
fundamental's own flutter, which says nothing of the other parts."""
MODULATION_BAND = 3.6
"""rad. The fastest modulation: the standard's is 2.5 in a window of four reports."""
MODULATION_MARGIN = 2.5
"""Times the noise beside the fundamental: what a term's recent mean may reach by chance."""


class Noise(Struct):
    """Running means."""

    windows: int  # in the means
    white: float  # the residual's variance
    scatter: float  # the mean square of its logarithm's changes
    beside: float  # the density in the envelope's nearest unread terms
    far: float  # and in its last
    banded: bool  # whether it fills a band about the fundamental, beside a silent one
    lasting: Annotated[Floats, (2, MOST_TERMS)]  # each term's density in magnitude and in phase
    recent: Annotated[Floats, MOST_TERMS]  # the same over the last few windows
    terms: int  # of the envelope, that lasting modulation calls for


@subroutine
def usual_limit(noise: Noise, freedom: float) -> float:
    """The largest variance of a residual with so many degrees of freedom that raises no alarm."""
    scatter = max(noise.scatter, 2.0 / freedom) * (1.0 + 1.0 / max(noise.windows, 1))
    return noise.white * math.exp(ALARM * math.sqrt(scatter))


@subroutine
def colour(noise: Noise, order: float) -> float:
    """The density beyond the white at a multiple of the fundamental: flat to 2, then as 1/f."""
    excess = min(noise.beside - noise.white, MOST_COLOUR * noise.white)
    excess *= 1.0 - 0.5 / max(noise.windows, 1)  # A first window may hold a misfit.
    return max(excess, 0.0) / max(order / 2.0, 1.0)


@subroutine
def envelope_noise(noise: Noise, variance: float) -> float:
    """The density that the envelope's terms must stand out from. Colour comes in bursts."""
    return variance + 2.0 * max(noise.beside - noise.white, 0.0)


@subroutine
def falloff(k: int) -> float:
    """Within the band B, term k holds at most B² / (4k² - 1) of the energy of the one before."""
    return MODULATION_BAND**2 / (4 * k * k - 1)


@subroutine
def modulation(noise: Noise, direction: int, k: int) -> float:
    """The density of lasting modulation in a term, of the magnitude (0) or the phase (1)."""
    if k < STEADY_TERMS:
        return 0.0
    before = 2.0 * (noise.recent[k - 1] - MODULATION_MARGIN * noise.beside)
    return max(min(noise.lasting[direction, k] - noise.beside, falloff(k) * before), 0.0)
