from dataclasses import replace

from flowblocks.blocks.base.arithmetic import Mixer
from flowblocks.blocks.base.grid import OnGrid
from flowblocks.core.block import Block
from flowblocks.core.channels import channel_numbers
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream


class WeightedSum(Block, OnGrid):
    """Make channels from weighted sums of others: line to line, a neutral, a phase-shifted copy.

    Where the channels of a sum differ in skew or calibrated phase, they are first made to agree at
    the nominal frequency. An angle turns the fundamental, not its harmonics; it takes a quarter of
    a cycle, and errs by up to 0.05 % at 1 Hz from nominal and 1.3 % at 5 Hz.
    """

    channels: dict[str, dict[str, float]] = param(
        ..., "Each new channel's weights, as in {Vab: {Va: 1, Vb: -1}}."
    )
    angles: dict[str, float] = param(
        {}, "Turn some of the new channels ahead, as in {Vab: -30}.", unit="°"
    )
    keep: bool = param(False, "Keep the input's channels too, before the new ones.")

    def configure(self, stream: Stream) -> Stream:
        stream = self.on_grid(stream)
        kept = stream.channels if self.keep else ()
        self._require_sense(stream.names if self.keep else ())
        mixer = self._mixer = Mixer(stream, len(kept))
        made = [
            mixer.add(name, sums, self.angles.get(name, 0)) for name, sums in self.channels.items()
        ]
        wait = mixer.reach / stream.sample_rate
        return replace(
            stream.delayed(wait, 2 * wait),
            channels=(*kept, *made),
            truth=None,
            provenance=stream.provenance
            and stream.provenance.renamed({c.name: c.name for c in kept}),
        )

    def _require_sense(self, kept: tuple[str, ...]) -> None:
        if not self.channels or not all(any(terms.values()) for terms in self.channels.values()):
            raise FlowError("needs weights, as in {Vab: {Va: 1, Vb: -1}}", parameter="channels")
        if taken := [name for name in self.channels if name in kept]:
            raise FlowError(f"'{taken[0]}' is kept too; rename it", parameter="channels")
        channel_numbers(list(self.angles), list(self.channels), "angles")

    def process(self, samples: Samples) -> Samples | None:
        return self._mixer(samples)
