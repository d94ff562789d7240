"""The Arduino Due firmware of the DaqOpen project, as daqopen-lib 0.7 drives it."""

import math
import struct

import numpy as np

from flowblocks.core.errors import FlowError

from .protocol import COUNTER_RANGE, BoardLayout, BoardProtocol, SampleRun

DEFAULT_RATE = 50_000.0

_ADC_INPUTS = (7, 6, 5, 4, 3, 2, 1, 0, 10, 11, 12, 13)
"""The chip's input behind each of the pins A0 to A11. It converts them in rising order."""
_UNDIVIDED_RATE = 84e6 / 2 / 21
"""Conversions a second, before the prescaler divides them by 2 to 256."""
_BITS = 12
_FRAME_SECONDS = 0.05
_FRAME_VALUES = (1000, 20000)
_SETTLING_FRAMES = 2
"""The first after START may have been filled under the old settings."""
_MARKER = b"\xff\xff"
_HEADER = struct.Struct("<2sI")


class DaqOpen(BoardProtocol):
    """Frames of a marker, a frame count and 12-bit samples, with no checksum.

    A frame is taken only once the next one is seen to follow it directly. That catches lost bytes,
    and the frame that the board overwrote while a slow computer was still fetching it.
    """

    prefix = "A"
    farewell = b"STOP\n"

    def __init__(self, channels: int, sample_rate: float) -> None:
        """The first `channels` pins, at the board's lowest rate that is `sample_rate` or more."""
        if channels > len(_ADC_INPUTS):
            raise FlowError(f"the Due has {len(_ADC_INPUTS)} inputs", parameter="channels")
        inputs = _ADC_INPUTS[:channels]
        fastest = _UNDIVIDED_RATE / channels
        divisor = math.floor(fastest / sample_rate + 1e-9)
        if not 2 <= divisor <= 256:
            raise FlowError(
                f"with {channels} channel(s) the Due gives {math.ceil(fastest / 256)} to "
                f"{math.floor(fastest / 2)} samples/s; choose among those",
                parameter="sample_rate",
            )
        rate = fastest / divisor
        self._columns = [sorted(inputs).index(each) for each in inputs]
        first = self._columns[0]
        self.layout = BoardLayout(tuple((c - first) / channels / rate for c in self._columns), rate)
        fewest, most = math.ceil(_FRAME_VALUES[0] / channels), _FRAME_VALUES[1] // channels
        self._length = min(max(int(rate * _FRAME_SECONDS), fewest), most)
        commands = (
            f"SETPRESCAL {divisor - 1}",
            f"SETCHANNEL {sum(1 << each for each in inputs)}",
            f"SETDMABUFFERSIZE {self._length * channels}",
            "SETMODE 0",  # Single-ended,
            "SETOFFSET 0",
            "SETGAIN 1",  # and a gain of one.
            "START",
        )
        self.greeting = tuple(f"{command}\n".encode() for command in commands)
        self.interrupt()

    def interrupt(self) -> None:
        self._held, self._settling = b"", _SETTLING_FRAMES

    def feed(self, data: bytes) -> list[SampleRun]:
        data, at, pieces = self._held + data, 0, []
        values = self._length * len(self._columns)
        size = _HEADER.size + 2 * values
        while 0 <= (start := data.find(_MARKER, at)) <= len(data) - size - _HEADER.size:
            at = start + 1
            _, number = _HEADER.unpack_from(data, start)
            if _HEADER.unpack_from(data, start + size) != (_MARKER, (number + 1) % COUNTER_RANGE):
                continue
            counts = np.frombuffer(data, "<u2", values, start + _HEADER.size)
            if counts.max() >= 2**_BITS:
                continue
            at = start + size
            if self._settling:
                self._settling -= 1
                continue
            by_pin = counts.reshape(self._length, -1)[:, self._columns]
            pieces.append(SampleRun.of_counts(number * self._length, by_pin * 1.0, _BITS))
        self._held = data[start if start >= 0 else max(at, len(data) - 1) :]
        return pieces
