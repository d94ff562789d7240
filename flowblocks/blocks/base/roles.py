"""The parameter that says which channels are references."""

from flowblocks.core.channels import channel_numbers, supply_voltages
from flowblocks.core.parameters import Parameterised, param
from flowblocks.core.streams import Stream


class Referenced(Parameterised):
    """For blocks that measure every channel at one frequency."""

    reference: tuple[str, ...] = param(
        (), "The channels that give the frequency; by default the voltages, or else the first."
    )

    def reference_numbers(self, stream: Stream) -> list[int]:
        """Their positions."""
        named = channel_numbers(self.reference, stream.names, "reference")
        first = next((n for n, channel in enumerate(stream.channels) if channel.waveform), 0)
        voltages = [n for n in supply_voltages(stream) if stream.channels[n].kind == "voltage"]
        return named or voltages or [first]
