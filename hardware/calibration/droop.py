"""The coupling corner, from how the flat parts of a square wave droop."""

import math
from itertools import pairwise

import numpy as np

from flowblocks.core.errors import FlowError
from flowblocks.dsp.arrays import Floats

from ..timing.pulses import smooth_slope

DC_COUPLED_HZ = 0.002
"""A lower corner turns the phase at 50 Hz by under 0.003 degrees."""
MAX_MISFIT = 0.01
_MIN_FLATS = 3
_MIN_FLAT_SAMPLES = 50
"""In a shorter one, ringing would pass for droop."""


def corner_frequency(values: Floats, rate: float, name: str) -> float:
    """Between edges `y' = -a (y - offset)`. Fitted in integral form, noise hardly biases `a`."""
    flats = _flats(values)
    refusal = FlowError(
        f"there is no clean square wave on '{name}'; feed it one of {min(50, rate / 200):.0f} Hz "
        "or less, and turn off the system's audio enhancements"
    )
    if len(flats) < _MIN_FLATS:
        raise refusal
    columns = []
    for flat in flats:
        integral = (np.cumsum(flat) - flat / 2) / rate
        rows = np.column_stack([flat, integral, np.arange(len(flat)) / rate])
        columns.append(rows - rows.mean(axis=0))  # Each flat begins at a height of its own.
    table = np.concatenate(columns)
    (slope, drift), *_ = np.linalg.lstsq(table[:, 1:], table[:, 0])
    misfit = np.std(table[:, 0] - table[:, 1:] @ (slope, drift))
    corner = -float(slope) / math.tau
    if misfit > MAX_MISFIT * np.ptp(values) / 2 or corner < -50 * DC_COUPLED_HZ:
        raise refusal
    return corner if corner > DC_COUPLED_HZ else 0.0


def _flats(values: Floats) -> list[Floats]:
    """The stretches between edges, less the ends in which a converter rings."""
    slope = np.abs(smooth_slope(values))
    steep = slope > 0.5 * slope.max()
    if not 0 < steep.mean() < 0.35:  # A sine is that steep for two thirds of the time.
        return []
    begins = np.flatnonzero(np.diff(steep.astype(int)) > 0) + (len(values) - len(slope)) // 2
    width = math.ceil(steep.sum() / max(1, len(begins)))
    flats = []
    for first, end in pairwise(begins.tolist()):
        margin = max(3, min((end - first) // 6, 20 * width))
        flats.append(values[first + width + margin : max(0, end - margin)])
    return [flat for flat in flats if len(flat) >= _MIN_FLAT_SAMPLES]
