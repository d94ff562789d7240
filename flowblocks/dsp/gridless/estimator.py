"""The estimator of a stream's channels, for callers in Python."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.estimates import Estimates, blank_estimates
from flowblocks.dsp.gridless.channel import COVERAGE, ChannelRows, ChannelRun
from flowblocks.dsp.gridless.model import (
    HIGHEST_ORDER,
    MOST_ATOMS,
    MOST_JUMPS,
    MOST_TERMS,
    MOST_TONES,
    PASSBAND,
    STEADY_TERMS,
    Model,
    Shape,
)
from flowblocks.dsp.gridless.upsets import Blocks, Partition, SegmentReader

GUARD = 1 / 12
"""Cycles either side of an edge: the anti-alias filter rings for 1.5 ms."""
SAME_GRID = 0.2
"""Hz, beyond their uncertainties, within which channels are taken to be on one grid."""
SAME_FREQUENCY = 0.003
"""The same for a channel to be read at the frequency of the best known among them."""

Sharing = Callable[[Callable[[slice], None], int], object]
"""Calls a function on slices that cover so many channels, perhaps side by side."""


class GridlessEstimator:
    """Measures windows of `length` samples, seeking each channel's fundamental in a band in Hz.

    Channels that are upset at once, and were at one frequency before, share their switchings.
    If the window is the `whole` of a short capture, a report gives its trend and not its bends.
    """

    def __init__(
        self,
        channels: int,
        length: int,
        sample_rate: float,
        reporting_rate: float,
        nominal: float,
        band: tuple[float, float],
        whole: bool = False,
    ) -> None:
        radians, cycles = math.tau * (length // 2) / sample_rate, length * nominal / sample_rate
        # More terms would reach from the offset to the second harmonic, or use up the samples.
        terms = max(min(MOST_TERMS, round(2 * cycles), length // 5), STEADY_TERMS)
        shape = Shape(
            length=length,
            half=length // 2,
            sample_rate=sample_rate,
            hertz=1 / radians,
            guard=max(1, round(GUARD * sample_rate / nominal)),
            most_terms=terms,
            most_read=STEADY_TERMS if whole else max(terms - 1, STEADY_TERMS),
            most_atoms=min(MOST_ATOMS, max(3 * length // 4 + 2, 2 * terms + 4)),
            overlap=math.ceil(length * reporting_rate / sample_rate),
            lowest=max(band[0] * radians - PASSBAND / 2, band[0] * radians / 2),
            highest=min(band[1] * radians + PASSBAND / 2, 2 * band[1] * radians),
        )
        self._blocks, self._nominal = Blocks.of(length, sample_rate, nominal), nominal
        self._channels = [ChannelRun(shape, self._blocks, nominal, band) for _ in range(channels)]
        self._slots = min(HIGHEST_ORDER - 1, int(sample_rate / 2 / band[0])) + MOST_TONES
        self._rate, self._hop, self._half = sample_rate, sample_rate / reporting_rate, length // 2
        self._length = length
        self._start, self._instant = 0, float(self._half)

    def __call__(
        self,
        windows: Floats,
        offsets: Floats,
        share: Sharing = lambda work, count: work(slice(0, count)),
    ) -> Estimates:
        """As an `Estimator`, but `windows` is (channels, count, length), and the rows of the
        result are those of one channel after another."""
        count = len(offsets)
        found = blank_estimates(len(windows) * count, self._slots, MOST_JUMPS)
        starts, instants = self._times(offsets)
        for n, channel in enumerate(self._channels):
            own = Estimates._make(each[n * count : (n + 1) * count] for each in found)
            channel.begin(
                ChannelRows(np.ascontiguousarray(windows[n]), offsets, own, starts, instants)
            )

        def advance(group: slice) -> None:
            for channel in self._channels[group]:
                channel.advance()

        share(advance, len(self._channels))
        while (row := min(channel.row for channel in self._channels)) < count:
            upset = [channel for channel in self._channels if channel.row == row]
            for grid, hertz in self._grids(upset):
                self._measure_upset(grid, hertz, starts[row])
            for channel in upset:
                channel.advance()
        return found

    def compile_for_upsets(self) -> None:
        """Now, so that a live stream is not held up by its first fault."""
        reader, count = SegmentReader(self._blocks), self._blocks.number
        reader.load(np.zeros(self._length), 1.0, 0.0, Model.new(), 0)
        partition = Partition(self._blocks, reader.transient[None], np.ones(1), self._nominal)
        reader.tune(partition, self._nominal)
        if found := reader.read(0.0, 0, count):
            reader.offset(found, 0.0, 0, count)

    def _times(self, offsets: Floats) -> tuple[list[int], list[float]]:
        """Each window's first sample and its instant, followed by those of the one before."""
        within = self._half + offsets * self._rate
        before = np.concatenate([[self._instant - self._start], within[:-1]])
        starts = self._start + np.rint(self._hop + before - within).astype(np.int64).cumsum()
        times = [*starts.tolist(), self._start], [*(starts + within).tolist(), self._instant]
        self._start, self._instant = times[0][-2], times[1][-2]
        return times

    def _grids(
        self, upset: Sequence[ChannelRun]
    ) -> Iterator[tuple[dict[ChannelRun, float], float]]:
        """Those that share a frequency, each with its carrier; and that frequency.

        A channel whose own is not known goes with the best known.
        """
        left = {channel: channel.load_upset() for channel in upset}
        while left:
            best = min(left.values(), key=lambda each: (not each[0], each[1]))[0] or self._nominal
            grid = {}
            for channel, (hertz, variance) in list(left.items()):
                apart = abs(hertz - best) - COVERAGE * math.sqrt(variance) if hertz else 0.0
                if apart < SAME_GRID:
                    grid[channel] = best if apart < SAME_FREQUENCY else hertz
                    del left[channel]
            yield grid, best

    def _measure_upset(self, grid: dict[ChannelRun, float], hertz: float, start: int) -> None:
        blocks = self._blocks
        means = np.array([channel.reader.transient for channel in grid])
        floors = np.array([channel.reader.floor for channel in grid])
        edges = {edge for channel in grid for edge in channel.steps.edges}
        places = {round(blocks.position(edge - start) + 0.5) for edge in edges}
        known = sorted(place for place in places if 0 < place < blocks.number)
        partition = Partition(blocks, means, floors, hertz, known)
        for channel, carrier in grid.items():
            channel.measure_upset(partition, carrier)
