"""Finds where a waveform was cut flat, in data that does not tell its converter's range."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from flowblocks.core.chunks import Samples
from flowblocks.dsp.arrays import Floats
from flowblocks.formats.clipping import clip_marks

_LEVELS = 8
_FEWEST_LEVELS = 4
"""With fewer it is a logic signal or an idle input."""
_SHORTEST_SECONDS = 0.06 / 50
"""A flat top so short cuts under 2 % off the height of a sine."""
_LONGEST_SECONDS = 1 / 40
"""Flat for longer than a cycle is a steady value, not a crest."""
_NEAR_CODES = 3.5
_PILED_UP = 4
"""Samples at a rail for each in the three codes beside it. A sine gives up to 1, and the flattest
crest of distorted mains about 3; five codes cut off give 4."""


class Rails:
    """`add` all the samples, in blocks; then it can mark those that lie at a rail.

    A rail is a channel's extreme, if more samples pile up there than a coarse converter explains.
    """

    def __init__(self, channels: int) -> None:
        self._ends = [(_End(), _End()) for _ in range(channels)]

    def add(self, values: Floats) -> None:
        """Take the next (samples, channels)."""
        for (low, high), column in zip(self._ends, values.T, strict=True):
            column = np.ascontiguousarray(column, np.float64)
            low.add(-column)
            high.add(column)

    def marked(self, chunks: Iterable[Samples], sample_rate: float) -> Iterator[Samples]:
        """The same chunks, with their marks of clipping."""
        low, high = np.array([[end.rail(sample_rate) for end in ends] for ends in self._ends]).T
        if np.isnan([low, high]).all():
            return iter(chunks)
        return (
            replace(chunk, marks=clip_marks((chunk.values == -low) | (chunk.values == high)))
            for chunk in chunks
        )


class _End:
    """The highest values so far, from the top, and how the samples stay at each."""

    def __init__(self) -> None:
        self._levels: Floats = np.empty(0)
        self._tallies: Floats = np.empty((2, 0))
        """How many samples have each, and in how many runs."""
        self._longest = self._unfinished = 0
        """Of the runs at the highest."""

    def add(self, column: Floats) -> None:
        carried, self._unfinished = self._unfinished, 0
        floor = self._levels[-1] if len(self._levels) == _LEVELS else -np.inf
        if not (rows := np.flatnonzero(column >= floor)).size:
            return
        near = column[rows]
        levels = np.unique(np.r_[self._levels, near])[::-1][:_LEVELS]
        rows, near = rows[near >= levels[-1]], near[near >= levels[-1]]
        firsts = np.flatnonzero(np.r_[True, (np.diff(rows) > 1) | (near[1:] != near[:-1])])
        lengths, heights = np.diff(firsts, append=len(rows)), near[firsts]
        if levels[0] not in self._levels:
            self._longest = carried = 0
        tallies = np.hstack([self._tallies, [lengths, np.ones(len(lengths))]])
        places = np.searchsorted(-levels, -np.r_[self._levels, heights])
        summed = [np.bincount(places, tally, _LEVELS + 1)[: len(levels)] for tally in tallies]
        self._levels, self._tallies = levels, np.array(summed, np.float64)
        lengths[0] += carried * (column[0] == levels[0])
        self._longest = lengths[heights == levels[0]].max(initial=self._longest)
        self._unfinished = lengths[-1] * (column[-1] == levels[0])

    def rail(self, sample_rate: float) -> float:
        """NaN if the highest value is only a crest."""
        samples, runs = self._tallies
        if len(samples) < _FEWEST_LEVELS or not np.isfinite(self._levels).all():
            return np.nan
        stay, other_stays = samples[0] / runs[0], samples[1:].sum() / runs[1:].sum()
        depths = self._levels[0] - self._levels[1:]
        code = _code(-np.diff(self._levels), other_stays)
        near = samples[1:][depths < _NEAR_CODES * code].sum()
        is_rail = (
            self._longest >= max(3, _SHORTEST_SECONDS * sample_rate)
            and samples[0] > _PILED_UP * (near + 0.5)
            and 1.5 * other_stays < stay < _LONGEST_SECONDS * sample_rate
        )
        return float(self._levels[0]) if is_rail else np.nan


def _code(gaps: Floats, stay: float) -> float:
    """The converter's step, from the gaps between values; 0 where they show none."""
    if stay > 1.2:  # A staircase. Printing may have rounded its steps unevenly.
        return float(np.median(gaps))
    # Few samples a cycle skip some codes, so the smallest gap may be several.
    in_parts = gaps / gaps.min() * np.arange(1, 9)[:, None]
    on_a_lattice = (np.abs(in_parts - in_parts.round()) < 0.02).all(axis=1).any()
    return float(gaps.min()) if on_a_lattice else 0.0
