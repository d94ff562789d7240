from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from flowblocks.blocks.base.resampling import Interpolation
from flowblocks.core.alignment import MAX_LEAD
from flowblocks.core.block import Block
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream


class Delay(Block):
    """Make the signal happen later, or earlier, so that its phasors turn: 1 ms is 18° at 50 Hz.

    Whole samples are only renumbered, so the output begins later. A part of a sample is
    interpolated as in `resample`.
    """

    seconds: float = param(0.0, "Negative for earlier.", unit="s", min=-60, max=60)

    def configure(self, stream: Stream) -> Stream:
        rate = stream.sample_rate
        delay = Fraction(self.seconds * rate).limit_denominator(10**6)
        if abs(delay) > MAX_LEAD / 2:
            problem = f"must be within {MAX_LEAD / 2 / rate:g} s at this rate; resample first"
            raise FlowError(problem, parameter="seconds")
        if delay:  # A fault record's trigger and status channels would no longer line up.
            stream = replace(stream, truth=None, provenance=None)
        if delay < 0:
            stream = stream.delayed(-self.seconds, -self.seconds)
        self._whole = int(delay)
        self._interpolation = Interpolation(stream, rate, delay) if delay % 1 else None
        return self._interpolation.stream if self._interpolation else stream

    def process(self, samples: Samples) -> Samples | Iterator[Samples]:
        if self._interpolation:
            return self._interpolation(samples)
        moved = replace(samples, start=samples.start + self._whole)
        return moved[max(0, -moved.start) :]
