"""Blocks that scale, pick and join channels."""

from dataclasses import replace

import numpy as np

from flowblocks.core.block import Block
from flowblocks.core.channels import chosen_channels, pick_channels
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream


class Scale(Block):
    """Multiply every channel by one factor, such as a probe's ratio."""

    factor: float = param(1.0, "The multiplier.", min=-1e12, max=1e12)
    unit: str | None = param(None, "The unit of the result; by default it stays as it is.")

    def configure(self, stream: Stream) -> Stream:
        channels = stream.channels
        if self.unit is not None:
            channels = tuple(replace(channel, unit=self.unit) for channel in channels)
        provenance = stream.provenance and stream.provenance.rescaled()
        return replace(stream, channels=channels, truth=None, provenance=provenance)

    def process(self, samples: Samples) -> Samples:
        return samples.with_values(samples.values * self.factor)


class Select(Block):
    """Keep some channels, in a given order, and rename them if wanted."""

    channels: tuple[str, ...] = param(
        (), "Those to keep, by name, pattern (U*) or number from 1 (4, 4-6); by default all."
    )
    names: tuple[str, ...] = param(
        (), "New names for them, as in [Va, Vb, Vc]; by default their own."
    )

    def configure(self, stream: Stream) -> Stream:
        self._numbers = chosen_channels(self.channels or stream.names, stream.names, "channels")
        names = self.names or [stream.names[number] for number in self._numbers]
        if not len(set(names)) == len(names) == len(self._numbers):
            raise FlowError(f"needs {len(self._numbers)} different names", parameter="names")
        pairs = zip(self._numbers, names, strict=True)
        channels = tuple(replace(stream.channels[number], name=name) for number, name in pairs)
        unmoved = self._numbers == list(range(len(stream.channels)))
        renamed = {stream.names[n]: name for n, name in zip(self._numbers, names, strict=True)}
        provenance = stream.provenance and stream.provenance.renamed(renamed)
        truth = stream.truth if unmoved else None
        return replace(stream, channels=channels, truth=truth, provenance=provenance)

    def process(self, samples: Samples) -> Samples:
        return pick_channels(samples, self._numbers)


class Merge(Block):
    """Put the channels of two streams side by side. Both must come from one sampling clock."""

    def configure(self, first: Stream, second: Stream) -> Stream:
        if shared := sorted(set(first.names) & set(second.names)):
            raise FlowError(f"both inputs have a channel '{shared[0]}'; rename one with select")
        return replace(first.beside(second), channels=first.channels + second.channels)

    def process(self, first: Samples, second: Samples) -> Samples:
        both, marks = (first, second), None
        if first.marks is not None or second.marks is not None:
            marks = np.hstack([each.every_mark() for each in both])
        return replace(first, values=np.hstack([first.values, second.values]), marks=marks)
