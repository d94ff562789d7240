"""Our own frames, which count their samples and describe themselves; see docs/serial.md."""

import struct
from binascii import crc_hqx

import numpy as np

from .protocol import MAX_CHANNELS, BoardLayout, BoardProtocol, SampleRun

MAX_VALUES = 512
"""In one frame. It bounds how long a damaged header can hold up the frames behind it."""

_START = b"\xa5\x5a\x01"
_HEADER = struct.Struct("<3xBBBIIII")
_CRC_BYTES = 2


class BinaryFrames(BoardProtocol):
    """Takes the frames whose CRC is good, and hunts for the next after any other byte."""

    default_baud = 500000
    least_bytes_per_value = 2

    def __init__(self) -> None:
        self._held = b""

    def interrupt(self) -> None:
        self._held = b""

    def feed(self, data: bytes) -> list[SampleRun]:
        data, at, pieces = self._held + data, 0, []
        while 0 <= (start := data.find(_START, at)) <= len(data) - _HEADER.size:
            channels, bits, count, number, clock, period, skew = _HEADER.unpack_from(data, start)
            at = start + 1
            if not (
                1 <= channels <= MAX_CHANNELS
                and 1 <= bits <= 16
                and 1 <= count * channels <= MAX_VALUES
                and 0 < period <= clock <= period * 10**6
                and skew * (channels - 1) <= period
            ):
                continue
            end = start + _HEADER.size + 2 * count * channels + _CRC_BYTES
            if end > len(data):
                break
            crc = int.from_bytes(data[end - _CRC_BYTES : end], "little")
            if crc != crc_hqx(data[start : end - _CRC_BYTES], 0xFFFF):
                continue
            counts = np.frombuffer(data, "<u2", count * channels, start + _HEADER.size)
            if counts.max() >= 2**bits:
                continue
            at = end
            delays = tuple(channel * skew / clock for channel in range(channels))
            layout = BoardLayout(delays, clock / period, (end - start) / count)
            self.layout = self.layout or layout
            self.changed = layout != self.layout
            if not self.changed:
                pieces.append(SampleRun.of_counts(number, counts.reshape(count, -1) * 1.0, bits))
        self._held = data[start if start >= 0 else max(at, len(data) - len(_START) + 1) :]
        return pieces
