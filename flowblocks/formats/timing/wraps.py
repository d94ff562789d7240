"""Undoes the wrapping of counters and clocks."""

import numpy as np

from flowblocks.dsp.arrays import Floats

_PERIODS = np.array([60, 256, 3600, 2**16, 86400, 1e6, 2**24, 1e9, 2**31, 2**32, 1e10])


class Unwrapper:
    """Give it successive blocks of stamps, in the units in which they are stored."""

    def __init__(self) -> None:
        self._last = np.empty(0)
        self._added = 0.0

    def __call__(self, stamps: Floats) -> Floats:
        joined = np.concatenate([self._last, stamps])
        if len(joined) > 1 and (joined[1:] >= joined[:-1]).all():
            self._last = joined[-1:]
            return stamps + self._added
        known = np.flatnonzero(np.isfinite(stamps))
        if not len(known):
            return stamps
        held = stamps[known]
        steps = np.diff(held, prepend=self._last if len(self._last) else held[0])
        added = np.zeros(len(held))
        if (back := np.flatnonzero(steps < 0)).size and (steps > 0).any():
            usual = np.median(steps[steps > 0])
            unwrapped = steps[back, None] + _PERIODS
            fits = (unwrapped >= 0) & (unwrapped <= 2 * usual) & (8 * usual < _PERIODS)
            # A 32-bit stamp cannot go this far back by any other means, even across a gap.
            fits[:, -2] |= (unwrapped[:, -2] >= 0) & (unwrapped[:, -2] < 2**31)
            added[back] = np.where(fits.any(axis=1), _PERIODS[fits.argmax(axis=1)], 0)
        result = stamps.copy()
        result[known] += self._added + np.cumsum(added)
        self._last, self._added = held[-1:], self._added + added.sum()
        return result
