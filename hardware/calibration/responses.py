"""The linear distortions of a front end, in the form that `Channel.responses` takes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flowblocks.dsp.arrays import Complexes, Floats
from flowblocks.formats.channel_description import TabulatedResponse

_TABLE_POINTS = 4096


@dataclass(frozen=True)
class Coupling:
    """A first-order high-pass, scaled so that its gain is 1 at the frequency `unity`."""

    corner: float
    unity: float = math.inf

    def __call__(self, frequencies: Floats) -> Complexes:
        with np.errstate(invalid="ignore"):  # An unmeasured frequency is NaN.
            passed = frequencies / (frequencies - 1j * self.corner)
        return np.asarray(passed * math.hypot(1, self.corner / self.unity))


def measured(rows: Sequence[Sequence[float]], unity: float) -> tuple[TabulatedResponse, float]:
    """A smooth curve through rows of Hz, dB and degrees, and its gain at the frequency `unity`.

    The curve is divided by that gain, and keeps the values of its ends beyond them.
    """
    from scipy.interpolate import CubicSpline  # Slow to import, and seldom needed.

    hertz, decibels, degrees = np.array(rows).T
    phase = np.unwrap(np.radians(degrees))
    spline = CubicSpline(np.log(hertz), np.column_stack([decibels, phase]))
    grid = np.geomspace(hertz[0], hertz[-1], _TABLE_POINTS)
    levels, phases = spline(np.log(grid)).T
    gains = 10 ** (levels / 20)
    size = float(np.interp(unity, grid, gains))
    return TabulatedResponse(np.asfortranarray(np.column_stack([grid, gains / size, phases]))), size
