"""Flicker severity by IEC 61000-4-15, over the ten minutes or two hours just past.

    Pst = sqrt(0.0314 P0.1 + 0.0525 P1s + 0.0657 P3s + 0.28 P10s + 0.08 P50s)
    Plt = cbrt(mean of twelve successive Pst³)

Px is the Pinst that is exceeded for x % of the time, and Pxs the mean of a few such about x.
"""

import math

import numpy as np
from numpy.typing import NDArray

from flowblocks.dsp.arrays import Floats, Ints
from flowblocks.dsp.compiled import kernel

PST_SECONDS = 600
PLT_PERIODS = 12

_TERMS = {
    (0.1,): 0.0314,
    (0.7, 1, 1.5): 0.0525,
    (2.2, 3, 4): 0.0657,
    (6, 8, 10, 13, 17): 0.28,
    (30, 50, 80): 0.08,
}
_SHARES = np.array([percent / 100 for percents in _TERMS for percent in percents])
_WEIGHTS = np.array([weight / len(each) for each, weight in _TERMS.items() for _ in each])
_CLASSIFIED_A_SECOND = 400
"""With fewer, the 0.6 s that decide P0.1 hold too few values where Pinst falls steeply."""
_CLASSES, _LEAST, _MOST = 4096, 1e-6, 1e7
_WIDTH = math.log(_MOST / _LEAST) / _CLASSES
"""Classes are 0.7 % wide, which moves Pst by under 0.2 %. One more holds the missing values."""


class FlickerSeverity:
    """One channel, whose Pinst comes at `rate` and is reported on each second."""

    def __init__(self, rate: float) -> None:
        self._stride = max(1, round(rate / _CLASSIFIED_A_SECOND))
        self._ring = np.full(round(PST_SECONDS * rate / self._stride), _CLASSES, np.uint16)
        self._counts = np.bincount(self._ring)
        self._taken = 0
        self._earlier = np.full((PLT_PERIODS - 1) * PST_SECONDS, np.nan)

    def __call__(self, pinst: Floats, ends: Ints) -> tuple[Floats, Floats]:
        """For seconds that end at these positions in `pinst`: the highest Pinst, Pst and Plt, and
        the greater share that is missing from the second and from the ten minutes."""
        out = np.full((len(ends), 4), np.nan)
        _classify(pinst, ends, self._taken, self._stride, self._ring, self._counts, out)
        self._taken += len(pinst)
        pst = np.concatenate([self._earlier, out[:, 1]])
        self._earlier = pst[len(ends) :]
        periods = np.arange(len(ends))[:, None] + PST_SECONDS * np.arange(PLT_PERIODS)
        out[:, 2] = np.cbrt((pst[periods] ** 3).mean(axis=1))
        return out[:, :3], out[:, 3]


@kernel
def _pst(counts: Ints, total: int) -> float:
    squared, above, level = 0.0, 0, _CLASSES
    for term in range(len(_SHARES)):
        while above < _SHARES[term] * total:
            level -= 1
            above += counts[level]
        squared += _WEIGHTS[term] * _LEAST * math.exp((level + 0.5) * _WIDTH)
    return math.sqrt(squared)


@kernel
def _classify(
    pinst: Floats,
    ends: Ints,
    taken: int,
    stride: int,
    ring: NDArray[np.uint16],
    counts: Ints,
    out: Floats,
) -> None:
    first = 0
    for row in range(len(ends)):
        highest, missing = 0.0, 0
        for n in range(first, ends[row]):
            missing += math.isnan(pinst[n])
            highest = pinst[n] if pinst[n] > highest else highest
        for n in range(first + -(taken + first) % stride, ends[row], stride):
            level = _CLASSES
            if not math.isnan(pinst[n]):
                level = min(int(math.log(max(pinst[n] / _LEAST, 1.0)) / _WIDTH), _CLASSES - 1)
            slot = (taken + n) // stride % len(ring)
            counts[ring[slot]] -= 1
            counts[level] += 1
            ring[slot] = level
        count, first = ends[row] - first, ends[row]
        out[row, 3] = missing / count if count else 1.0
        if missing < count:
            out[row, 0] = highest
        known = len(ring) - counts[_CLASSES]
        # A filter before this one may have cost a recording of ten minutes its very ends.
        if (taken + first) / stride > len(ring) * (1 - 0.1 / PST_SECONDS) and known:
            out[row, 1] = _pst(counts, known)
            out[row, 3] = max(out[row, 3], counts[_CLASSES] / len(ring))
