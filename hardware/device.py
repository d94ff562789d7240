"""What the sources that read a converter have in common."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from flowblocks.blocks.base.grid import GridSource
from flowblocks.core.chunks import Samples
from flowblocks.core.computer_clock import ComputerClock
from flowblocks.core.streams import Stream
from flowblocks.formats.inspection import SampleInspection

from .timing.device_clock import DeviceClock


@dataclass(frozen=True)
class DeviceStream(Stream):
    """That of an open device. It tells the blocks that correct the device what else they need."""

    clock: DeviceClock | None = field(default=None, compare=False)
    column_names: Mapping[str, str] = field(default_factory=dict, compare=False)
    """For each channel that is named by a label, its name by its column, such as `ch1`."""


@dataclass(frozen=True)
class LoopStream(Stream):
    """That of an `audio_loop`: it has been through a card's output as well as its input."""

    timed_by: str = "ch0"
    """The channel whose delay has been taken out."""


def clock_of(stream: Stream) -> DeviceClock | None:
    """That of the stream's source, if it has one."""
    return stream.clock if isinstance(stream, DeviceStream) else None


class DeviceSource(GridSource):
    """Set both clocks in `open`, and write `read`.

    This marks clipping and aliasing, corrects the device's rate and follows the computer's clock.
    """

    live = True
    corrects_rate = True
    """Cleared by whoever wants to measure the device as it is."""

    device_clock: DeviceClock
    computer_clock: ComputerClock

    def read(self) -> list[Samples]:
        """What has come, numbered by the device's count, after waiting a short while for it."""
        raise NotImplementedError

    def produce(self) -> Iterator[Samples | Stream | None]:
        return self.finding_nominal(self._corrected())

    def _corrected(self) -> Iterator[Samples | None]:
        stream = self.configure()
        assert stream
        inspection, rate = SampleInspection(stream.sample_rate), stream.sample_rate
        while True:
            chunks = self.read()
            if self.corrects_rate:
                self.device_clock.look(time.monotonic())
            for chunk in chunks:
                for samples in self.device_clock.corrected(inspection.live(chunk)):
                    yield self.computer_clock.stamped(samples, rate) if len(samples) else None
            if not chunks:
                yield None
