"""The base of blocks that combine two streams sample by sample."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from flowblocks.core.block import Block
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Channel, Response, Stream

_MAINS = np.array([50.0, 60.0])
_NEGLIGIBLE = 1e-3


class Arithmetic(Block):
    """Set `operation` and write `combined`. An input of one channel goes with all of the other."""

    operation: ClassVar[np.ufunc]

    def combined(self, first: Channel, second: Channel) -> Channel:
        """The channel that comes of two, with the responses that can still be divided out."""
        raise NotImplementedError

    def configure(self, first: Stream, second: Stream) -> Stream:
        counts = len(first.channels), len(second.channels)
        if counts[0] != counts[1] and 1 not in counts:
            raise FlowError(
                f"its inputs have {counts[0]} and {counts[1]} channels; "
                "use select to give them as many, or one of them a single channel"
            )
        channels, self._uncorrected = [], 0.0
        for number, name in enumerate(first.names if counts[0] >= counts[1] else second.names):
            pair = first.channels[number % counts[0]], second.channels[number % counts[1]]
            calibrated = all(each.calibrated for each in pair)
            channels.append(replace(self.combined(*pair), name=name, calibrated=calibrated))
            for each in pair:
                lost = Channel("", responses=without(each.responses, channels[-1].responses))
                self._uncorrected = max(self._uncorrected, *np.abs(lost.gain_at(_MAINS) - 1))
        return replace(
            first.beside(second),
            channels=tuple(channels),
            provenance=first.provenance and first.provenance.rescaled(),
        )

    def start(self) -> None:
        if self._uncorrected > _NEGLIGIBLE:
            self.notify(
                f"a filter or skew before it changes mains by {self._uncorrected:.1%}, which "
                "phasors after it cannot be corrected for; filter afterwards, or use weighted_sum"
            )

    def process(self, first: Samples, second: Samples) -> Samples:
        values, marks = self.operation(first.values, second.values), None
        if first.marks is not None or second.marks is not None:
            marks = np.zeros(values.shape, np.uint8)
            for each in (first.marks, second.marks):
                marks |= np.uint8(0) if each is None else each
        return replace(first, values=values, marks=marks)


def without(responses: Sequence[Response], others: Sequence[Response]) -> tuple[Response, ...]:
    """The responses that are left when each of the others has taken its like away."""
    left = list(responses)
    for other in others:
        if other in left:
            left.remove(other)
    return tuple(left)


def common_unit(channels: Sequence[Channel]) -> str:
    """The unit of a sum. A channel with none goes with any."""
    units = {channel.unit: channel for channel in channels if channel.unit}
    if len(units) > 1:
        one, other, *_ = units.values()
        raise FlowError(
            f"cannot add '{one.name}' in {one.unit} to '{other.name}' in {other.unit}; "
            "use scale to give them one unit"
        )
    return next((channel.unit for channel in units.values()), "")
