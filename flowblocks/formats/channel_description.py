"""A channel as our own formats store it, with its responses as a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from flowblocks.core.circuits import Role
from flowblocks.core.streams import Channel
from flowblocks.dsp.arrays import Complexes, Floats
from flowblocks.formats.recording import unique_names


class ChannelDescription(BaseModel):
    """Plain data, for a header."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    name: str
    unit: str
    calibrated: bool
    waveform: bool
    response: list[tuple[float, float, float]]
    """Frequency, gain and unwrapped phase in radians."""
    corrected: bool = False
    phase: str = Field("", pattern="^(n|[abc]|a[bc]|b[ac]|c[ab]|)$")
    circuit: str = ""
    """Both are empty unless the source stated them; names and units tell the rest."""

    @classmethod
    def of(cls, channel: Channel, grid: Floats) -> Self:
        """With the responses, if it has any, at these frequencies."""
        grid = grid[: len(grid) * bool(channel.responses)].round(6)
        gain = channel.gain_at(grid)
        rows = np.column_stack([grid, np.abs(gain), np.unwrap(np.angle(gain))]).round(9).tolist()
        facts = {name: getattr(channel, name) for name in cls.model_fields if name != "response"}
        if not channel.role.stated:
            del facts["phase"], facts["circuit"]
        return cls(**facts, response=rows)

    def channel(self, name: str) -> Channel:
        """Under this name."""
        responses = (TabulatedResponse(np.array(self.response)),) if self.response else ()
        role = Role("", self.phase, self.circuit, name, stated=True) if self.phase else Role()
        return Channel(
            name, self.unit, self.calibrated, self.waveform, responses, role, self.corrected
        )


def channels_of(descriptions: Sequence[ChannelDescription]) -> tuple[Channel, ...]:
    """With names that are unique, whatever the header holds."""
    names = unique_names(each.name for each in descriptions)
    return tuple(each.channel(name) for each, name in zip(descriptions, names, strict=True))


@dataclass(frozen=True, eq=False)
class TabulatedResponse:
    """A response that is straight between its rows, and constant beyond them."""

    rows: Floats
    """Frequency, gain and unwrapped phase in radians."""

    def __call__(self, frequencies: Floats) -> Complexes:
        grid, gain, phase = self.rows.T
        turn = np.exp(1j * np.interp(frequencies, grid, phase))
        return np.asarray(np.interp(frequencies, grid, gain) * turn)
