"""What passes between flowblocks and the process that holds PortAudio."""

import sys
import time
from typing import NamedTuple

FADE_SECONDS = 0.01
PROMPT_BATCH_SECONDS = 0.016
"""Most of a live flow's work is per chunk, and a driver may deliver three samples at a time. A
longer batch would take a report past class P's 40 ms."""


class AudioDevice(NamedTuple):
    """A device as PortAudio lists it."""

    number: int
    """PortAudio's index, which changes as devices come and go."""
    name: str
    host: str
    """The system interface, such as ALSA or Windows WASAPI."""
    inputs: int
    outputs: int
    sample_rate: float
    """Its default rate."""
    default: bool
    """Whether it is the system's default input."""

    @property
    def label(self) -> str:
        """What `audio_source` takes as its `device` to mean this one and no other."""
        return f"{self.name}, {self.host}"


class Listing(NamedTuple):
    """Asks for a list of `AudioDevice`."""


class Capture(NamedTuple):
    """Asks for `Opened` and then lists of `Delivery`."""

    device: int | str | AudioDevice | None
    sample_rate: float
    channels: int | None
    batch: float = PROMPT_BATCH_SECONDS
    """The least seconds in each list."""


class Play(NamedTuple):
    """Asks for `Opened` and then lists of `Delivery`. Send it `Sound`, and None to fade out."""

    device: int | str | None
    sample_rate: float
    channels: int
    """Those that there are to play. One goes to all the outputs."""
    capture: Capture | None = None
    """Read this input in the same stream, so that both have one count of samples."""


class Sound(NamedTuple):
    """Samples to play, when the stream's count reaches `first`."""

    first: int
    data: bytes
    """Interleaved 32-bit floats."""


class Opened(NamedTuple):
    """The stream runs."""

    device: AudioDevice
    """The input, or the output if there is none."""
    sample_rate: float
    channels: int
    """Of the input."""
    warning: str
    output: AudioDevice
    """The output, or the input if there is none."""
    outputs: int = 0
    latency: float = 0.0
    """Seconds that the output's driver holds."""


class Delivery(NamedTuple):
    """What one callback was given."""

    first: int
    """Samples a channel that the stream gave before this."""
    length: int
    arrived: float
    """By `now`."""
    overflowed: bool
    data: bytes
    """Interleaved 32-bit floats."""
    faded: range = range(0)
    """The output's samples that were silent or faded, for lack of `Sound`."""
    underflowed: bool = False
    """The output's driver ran dry."""


class Refused(NamedTuple):
    """Why a request cannot be met, and the parameter to blame."""

    problem: str
    parameter: str | None = None


def now() -> float:
    """Seconds on a clock that all processes share, that is never set and that runs in suspend."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.perf_counter()
