"""Cuts the windows of a circuit at its switchings, and reads a channel between two of them."""

import cmath
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.compiled import boxed
from flowblocks.dsp.gridless import segments
from flowblocks.dsp.gridless.model import Model
from flowblocks.dsp.gridless.readings import Fundamental, weigh
from flowblocks.dsp.gridless.segments import fit_segment, next_surprise

DETECTOR_LAGS, FEWEST_DETECTOR_LAGS = 8, 2
"""With `BLOCKS` to a cycle. Fewer miss a far breaker's poles; more are blind for too long."""
FORWARD, BACKWARD = 6.0, 9.0
"""The surprise that is allowed to each block. Looking backwards, rings grow out of the noise."""
SETTLING = 0.25
"""Cycles after a switching for which its fastest rings may be too abrupt to predict."""
MOST_LAGS, BLOCKS_PER_LAG = 20, 4
SPARE_LAGS = 4
"""With so many more than it uses, a fit is made again on the rows that those took up."""
FLOOR = 2e-5
"""Of the window's RMS: detail that is not modelled."""

ABRUPT = 8.0
"""A transient that falls by this ratio in half a cycle may be the last of a slow edge."""
BLURRED = 0.1
"""Cycles by which a switching may be misplaced, where the waves either side of it cross."""
FLAT = 0.05
"""Of the fundamental: a wave that moves by less shows nothing of its size."""


class Blocks(NamedTuple):
    """How a window is cut into blocks. A position counts them from the first one's middle."""

    size: int
    number: int
    skip: int  # samples before the first
    rate: float  # blocks a second
    cycle: float  # blocks in a nominal cycle

    @classmethod
    def of(cls, length: int, sample_rate: float, nominal: float) -> "Blocks":
        size = max(1, round(sample_rate / nominal / segments.BLOCKS))
        rate = sample_rate / size
        return cls(size, length // size, length % size, rate, rate / nominal)

    def position(self, sample: float) -> float:
        return (sample - self.skip - (self.size - 1) / 2) / self.size

    def sample(self, position: float) -> float:
        return position * self.size + self.skip + (self.size - 1) / 2

    def angle(self, hertz: float) -> float:
        return math.tau * hertz / self.rate

    def gain(self, hertz: float) -> float:
        """From a tone's RMS to the amplitude of its means."""
        half = self.angle(hertz) / 2
        return math.sqrt(2) * math.sin(half) / (self.size * math.sin(half / self.size))


class Partition:
    """The switchings that some channels share, in one window.

    An edge is the first block that the blocks before it did not predict. A segment ends before an
    edge, and begins where, looking backwards from there, its own blocks stop predicting.
    """

    def __init__(
        self, blocks: Blocks, means: Floats, floors: Floats, hertz: float, known: Sequence[int] = ()
    ) -> None:
        lags = min(DETECTOR_LAGS, round(DETECTOR_LAGS * blocks.cycle / segments.BLOCKS))
        self._scan = means, floors, blocks.angle(hertz), max(lags, FEWEST_DETECTOR_LAGS)
        self._number, self._settling = blocks.number, max(SETTLING * blocks.cycle, 2)
        self._firsts: dict[int, int] = {}
        self.edges = list(known)
        first = known[-1] + 1 if known else 0
        while (edge := next_surprise(*self._scan, first, self._number, 1, FORWARD)) < self._number:
            self.edges.append(edge)
            first = edge + 1

    def around(self, position: float) -> tuple[int, int]:
        """The blocks of the segment that holds a position, or that begins just after it."""
        before = max((edge for edge in self.edges if edge - 0.5 <= position), default=-1)
        end = min((edge - 1 for edge in self.edges if edge > before), default=self._number)
        while True:
            if end not in self._firsts:
                self._firsts[end] = next_surprise(*self._scan, end - 1, before, -1, BACKWARD) + 1
            first = self._firsts[end]
            if first <= max(position, before) + self._settling:
                return first, end
            end = first - 1  # There is a switching that looking forwards has missed.


class SegmentReader:
    """Reads the fundamental anywhere in one channel's window."""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks = blocks
        self._positions = np.arange(float(blocks.number))
        self._rows = np.zeros((3, blocks.number))
        self._means, self._tones, self.transient = self._rows
        self._readings: Any = np.zeros(segments.MOST_TERMS, segments.Reading.dtype())

    def load(
        self, samples: Floats, power: float, offset: float, carried: Model, since: int
    ) -> None:
        """A window, with the offset from before the upset, and the model whose steady tones are
        carried on over so many samples."""
        segments.block_means(samples, offset, boxed(carried), since, self.blocks.size, self._rows)
        self._offset = offset
        self.floor = FLOOR**2 * power

    def tune(self, partition: Partition, hertz: float) -> None:
        """Give the window's switchings, and the carrier."""
        self.partition, self.hertz = partition, hertz
        self._angle, self._gain = self.blocks.angle(hertz), self.blocks.gain(hertz)

    def read(self, position: float, first: int, end: int) -> Fundamental | None:
        """From these blocks; None if they are too few."""
        lags = min(MOST_LAGS, (end - first) // BLOCKS_PER_LAG)
        found = self._fit(position, first, end, lags) if end > first else None
        if found and found.lags <= lags - SPARE_LAGS and end - first < self.blocks.number:
            lags = max(found.lags + 1, min(int(position - first), lags // 2))
            return self._fit(position, first, end, lags)
        return found

    def _fit(self, position: float, first: int, end: int, lags: int) -> Fundamental | None:
        blocks, angle, fits = self.blocks, self._angle, self._readings
        cycles = (end - first) / blocks.cycle
        if count := fit_segment(self._rows, first, end, self.floor, angle, position, lags, fits):
            cut = end - first < blocks.number
            return weigh(fits[:count], self.hertz, blocks.rate, self._gain, cycles, cut)
        return None

    def misfit(
        self, phasor: complex, hertz: float, position: float, first: int, end: int
    ) -> Floats:
        """What these blocks hold beside a steady fundamental that has this phasor at a position."""
        angle = self.blocks.angle(hertz)
        phases = angle * self._positions[first:end] + (cmath.phase(phasor) - angle * position)
        return np.asarray(self.transient[first:end] - self._gain * abs(phasor) * np.cos(phases))

    def side_variance(self, found: Fundamental, position: float, first: int, end: int) -> float:
        """Of a reading from these blocks, where its instant may not belong with them."""
        blocks, nearest, wave = self.blocks, round(position), (found.phasor, found.frequency)
        near, quarter = BLURRED * blocks.cycle, max(round(blocks.cycle / 4), 2)
        earliest = first + near if first else -1
        if not earliest <= position <= (end - near if end < blocks.number else end + 0.5):
            left = self.misfit(*wave, position, max(nearest - quarter, 0), nearest + quarter + 1)
            return float(left @ left) / len(left)
        untested = first > 0 and nearest <= first + max(found.lags, quarter)  # By any row.
        if untested and nearest + 3 * quarter <= end:
            size = quarter // 2  # Fast rings average out.
            begin = max(nearest - size, first)
            left = self.misfit(*wave, position, begin, min(begin + 4 * quarter, end))
            now = float(np.square(left[: 2 * size].reshape(2, size).sum(axis=1) / size).sum()) / 2
            later = left[2 * quarter :]
            if now * len(later) > ABRUPT**2 * (later @ later):
                return now
        # Between a rectifier's pulses nothing shows that its load has changed.
        edge_ahead = 0 < nearest < end < min(blocks.number, position + blocks.cycle / 2)
        if edge_ahead and np.ptp(self._means[nearest - 1 : end]) < FLAT * abs(found.phasor):
            return abs(found.phasor) ** 2 / 4
        return 0.0

    def offset(self, found: Fundamental, position: float, first: int, end: int) -> float:
        amplitude, angle = found.phasor * self._gain, self.blocks.angle(found.frequency)
        transient = self.transient[first:end]
        return self._offset + segments.offset_at(transient, amplitude, angle, position - first)
