"""The grid's nominal frequency: sources state or find it, and every other block inherits it."""

from dataclasses import replace
from typing import Literal

from flowblocks.core.block import Source
from flowblocks.core.parameters import Parameterised, param
from flowblocks.core.streams import Stream


class OnGrid(Parameterised):
    """For a block that depends on the nominal frequency. Begin `configure` with `on_grid`."""

    nominal: Literal[50, 60] | None = param(
        None, "The grid's nominal frequency; by default that of the input.", unit="Hz"
    )

    def on_grid(self, stream: Stream) -> Stream:
        """The stream, with the nominal frequency that is stated here if one is."""
        if self.nominal is None:
            return stream
        return replace(stream, nominal=self.nominal, nominal_assumed=False)


class GridSource(Source):
    """A source of waveforms. Pass its stream through `on_grid`."""

    nominal: Literal[50, 60] | None = param(
        None, "The grid's nominal frequency; by default that of the signal.", unit="Hz", live=False
    )

    found_nominal: int | None = None
    """What the header or the signal has shown."""

    def on_grid(self, stream: Stream) -> Stream:
        """The stream, with the nominal frequency that is stated or found, or else assumed."""
        known = self.nominal or self.found_nominal
        return replace(stream, nominal=known or 50, nominal_assumed=not known)
