from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

from flowblocks.core.block import Block
from flowblocks.core.channels import channel_numbers
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream

from ...timing.pulse_lock import PulseLock
from ...timing.pulses import PULSES_TO_LOCK

_SIGNS = {"auto": 0, "rising": 1, "falling": -1}


class Pps(Block):
    """Lock rate and UTC to a GPS receiver's pulse per second on a spare channel.

    Put it after `calibration` and before `anti_alias`. The other channels are resampled onto UTC,
    and the pulse's is dropped. Reports are `synchronised` from the third pulse on, while pulses
    keep coming. The computer's clock names the second, so it must be right to within 0.3 s. Where
    time has to jump, as on locking, there is a gap of up to a second.
    """

    channel: str | None = param(None, "The one with the pulse; by default the last.", live=False)
    edge: Literal["auto", "rising", "falling"] = param(
        "auto", "That marks the second; auto needs pulses shorter than 0.4 s.", live=False
    )
    averaging: int = param(
        16,
        "Pulses that the clock is fitted to; fewer follow a wandering clock better.",
        min=PULSES_TO_LOCK,
        max=1000,
        live=False,
    )
    tolerance: float = param(
        26e-6,
        "Time counts as synchronised while it is known this well; 26 µs is 1 % TVE at 60 Hz.",
        unit="s",
        min=1e-7,
        max=0.01,
        live=False,
    )

    def configure(self, stream: Stream) -> Stream:
        name = self.channel or stream.names[-1]
        (pulse,) = channel_numbers([name], stream.names, "channel")
        if len(stream.names) < 2:
            raise FlowError("needs a channel for the pulse and another to measure; it has only one")
        settings = _SIGNS[self.edge], self.averaging, self.tolerance
        self._lock = PulseLock(stream, pulse, *settings, self.notify)
        return replace(
            stream,
            channels=stream.channels[:pulse] + stream.channels[pulse + 1 :],
            latency=stream.latency + self._lock.latency,
            disciplined=True,
            truth=None,
        )

    def process(self, samples: Samples) -> Iterator[Samples]:
        return self._lock.steered(samples)
