"""The parameters that say what to measure, how often, and against which channels."""

from typing import Any

from flowblocks.blocks.base.grid import OnGrid
from flowblocks.core.channels import channel_numbers, supply_voltages
from flowblocks.core.parameters import Parameterised, param
from flowblocks.core.streams import Stream

RANGE_SHARE = 0.15
"""By default the fundamental is measured within this share of the nominal frequency."""
MIN_SAMPLES_PER_CYCLE = 4
MIN_SHORTENED_CYCLES = 1.2
"""The least that gives a report."""


class Reporting(OnGrid):
    """Shared by `frame` and by the `estimator` that holds one."""

    reporting_rate: float | None = param(
        None, "Reports a second; by default the nominal frequency.", unit="1/s", min=0.1, max=1000
    )
    min_frequency: float | None = param(
        None,
        "A lower fundamental is flagged out_of_range; by default 15 % under nominal.",
        unit="Hz",
        min=10,
        max=60,
    )
    max_frequency: float | None = param(
        None,
        "A higher fundamental is flagged out_of_range; by default 15 % over nominal.",
        unit="Hz",
        min=50,
        max=120,
    )

    def framing(self) -> dict[str, Any]:
        """The settings that a composite hands to its `frame`."""
        return {name: getattr(self, name) for name in Reporting.parameters().model_fields}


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
