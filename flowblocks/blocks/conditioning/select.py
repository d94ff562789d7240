from dataclasses import replace

from flowblocks.core.block import Block
from flowblocks.core.channels import chosen_channels, pick_channels
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream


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
