"""Values at and beyond the ends of a range that is known."""

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.status import Mark
from flowblocks.dsp.arrays import Bools, Floats

_OVER_RANGE = 9e37
"""SCPI instruments write 9.9e37 for infinity and 9.91e37 for no reading."""


def blank_over_range(values: Floats) -> Floats:
    """The same array, with NaN for what is too large to be a measurement."""
    values[np.abs(values) > _OVER_RANGE] = np.nan
    return values


def clip_marks(clipped: Bools) -> NDArray[np.uint8] | None:
    """The `marks` of a chunk."""
    return clipped * np.uint8(Mark.CLIPPED) if clipped.any() else None
