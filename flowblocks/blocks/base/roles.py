"""The parameters that say which channels are references and phases."""

from collections.abc import Sequence

from flowblocks.core.channels import channel_numbers, supply_voltages
from flowblocks.core.circuits import common_name
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import Parameterised, param
from flowblocks.core.streams import Channel, Stream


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


class ThreePhase(Parameterised):
    """For blocks that take channels in threes."""

    phases: tuple[str, ...] = param(
        (),
        "Channels in threes, each in the order a, b, c, as in [Va, Vb, Vc, Ia, Ib, Ic]; "
        "by default the three voltages and the three currents, in the order in which they come.",
    )

    def phase_sets(self, stream: Stream) -> dict[str, list[int]]:
        """Each three's positions, under what their names have in common."""
        by_kind: dict[tuple[str, str], list[int]] = {}
        for number, channel in enumerate(stream.channels):
            if channel.waveform:
                by_kind.setdefault((channel.kind, channel.unit), []).append(number)
        named = channel_numbers(self.phases, stream.names, "phases")
        sets: dict[str, list[int]] = {}
        for numbers in [named] if named else list(by_kind.values()) or [[]]:
            # Among more than three, a neutral or a second feeder could pass for a phase.
            if len(numbers) % 3 if named else len(numbers) != 3:
                found = ", ".join(stream.names[n] for n in numbers) or "no waveform"
                raise FlowError(
                    f"cannot tell the phases among {found:.200}; name them in threes",
                    parameter="phases",
                )
            for first in range(0, len(numbers), 3):
                three = numbers[first : first + 3]
                name = _common_name([stream.channels[n] for n in three])
                while not name or name in sets:
                    name = f"{name or 'set'}{len(sets) + 1}"
                sets[name] = three
        return sets


def _common_name(three: Sequence[Channel]) -> str:
    if len({channel.unit for channel in three}) > 1:
        found = ", ".join(f"{c.name} ({c.unit or 'no unit'})" for c in three)
        raise FlowError(f"three phases need one unit, but these are {found}", parameter="phases")
    return common_name([channel.name for channel in three])
