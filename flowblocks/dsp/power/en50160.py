"""The voltages that supplies are rated for, and the harmonic levels of EN 50160:2010."""

import math

import numpy as np

from flowblocks.dsp.arrays import Bools, Floats

_ODD = {
    3: 5,
    5: 6,
    7: 5,
    9: 1.5,
    11: 3.5,
    13: 3,
    15: 0.5,
    17: 2,
    19: 1.5,
    21: 0.5,
    23: 1.5,
    25: 1.5,
}
_EVEN = {2: 2, 4: 1} | dict.fromkeys(range(6, 25, 2), 0.5)

LEVELS: dict[int, float] = dict(sorted((_ODD | _EVEN).items()))
"""In percent of the fundamental."""
THD_LEVEL = 8.0
THD_ORDERS = 40
_SECONDARY_VOLTS = 100.0
"""About what a voltage transformer gives."""
_SYSTEM_KILOVOLTS = {3, 3.3, 6, 6.6, 10, 11, 13.2, 13.8, 15, 20, 22, 30, 33, 34.5, 35, 66, 69}
_SYSTEM_KILOVOLTS |= {110, 115, 132, 138, 150, 161, 220, 230, 275, 330, 345, 400, 500, 750}


def standard_voltage(nominal: int, line_to_line: bool = False) -> float:
    """That of most low-voltage supplies on a grid of 50 or 60 Hz."""
    phase, line = (230.0, 400.0) if nominal == 50 else (120.0, 208.0)
    return line if line_to_line else phase


def rated_voltages(
    primary: float, secondary: float, side: str, phase: str, nominal: int
) -> tuple[float, ...]:
    """What a channel may read at its transformer's rating, which is of a phase or between two."""
    unit = 1000 if secondary < 0.5 else 1  # Some records give kV.
    ratio, secondary = primary / secondary, unit * secondary
    rated = secondary if side == "secondary" else unit * primary
    if secondary < _SECONDARY_VOLTS / 2:
        # Only the terms of a ratio, as in 1100 to 1, which may fit just one system's voltage.
        usual = (100, 110) if nominal == 50 else (110, 115, 120)
        fitting = [volts for volts in usual if round(ratio * volts / 1000, 2) in _SYSTEM_KILOVOLTS]
        if len(fitting) != 1:
            return ()
        secondary = fitting[0]
        rated = secondary if side == "secondary" else ratio * secondary
    if secondary < 0.9 * _SECONDARY_VOLTS:  # That of a phase, such as 57.7 V.
        return (rated * math.sqrt(3) if len(phase) == 2 else rated,)
    if len(phase) == 2:
        return (rated,)
    # On 60 Hz grids, windings of 115 or 120 V also go from a phase to earth.
    return (rated / math.sqrt(3),) if phase and nominal == 50 else (rated / math.sqrt(3), rated)


def side_of(volts: float, ratio: float) -> str:
    """The side of a voltage transformer that this voltage is the more likely to be on."""
    return "primary" if volts > _SECONDARY_VOLTS * math.sqrt(ratio) else "secondary"


def shares_of_levels(rms: Floats) -> Floats:
    """From (channels, orders from 1): THD, then orders 2 to 25, in percent of what is allowed."""
    with np.errstate(all="ignore"):
        percent = 100 * rms[:, 1 : max(LEVELS)] / rms[:, :1]
    found = np.column_stack([distortion_percent(rms[:, :THD_ORDERS]), percent])
    return np.asarray(100 * found / [THD_LEVEL, *LEVELS.values()])


class HarmonicTally:
    """Counts, for each channel, the intervals judged and those in which each level was kept."""

    def __init__(self, channels: int) -> None:
        self._judged = np.zeros(channels)
        self._kept, self._broken = np.zeros((2, channels, 1 + len(LEVELS)))

    def add(self, shares: Floats, good: Bools) -> tuple[Floats, Floats]:
        """Count an interval where good. Gives the counts, and the least percentage kept.

        One that is not good can only count against a level, or flags would hide a bad supply.
        """
        good = good & np.isfinite(shares).all(axis=1)
        self._judged = self._judged + good
        self._kept += good[:, None] & (shares <= 100)
        self._broken += shares > 100
        with np.errstate(invalid="ignore"):
            within = 100 * (self._kept / (self._kept + self._broken)).min(axis=1)
        return self._judged, np.where(self._judged, within, np.nan)


def distortion_percent(levels: Floats) -> Floats:
    """THD of RMS levels that run from order 1 along the last axis, over those that are known."""
    with np.errstate(all="ignore"):
        known = np.fmax(levels[..., 1:], 0)
        return np.asarray(100 * np.sqrt(np.vecdot(known, known)) / levels[..., 0])
