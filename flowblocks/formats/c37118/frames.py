"""The envelope that every kind of frame shares."""

import re
import struct
from binascii import crc_hqx
from enum import IntEnum
from typing import NamedTuple

TIME_BASE = 1_000_000
LOCKED, UNRELIABLE = 0x0, 0xF
"""Codes of the message time quality."""

_SYNC = 0xAA
_HEAD = struct.Struct(">BBHHII")
_ENVELOPE = _HEAD.size + 2
_START = re.compile(rb"\xaa[\x01\x02\x11\x12\x21\x22\x31\x32\x41\x42\x51\x52]")
_SEARCH_BYTES = 1 << 20
"""The checksums that one `feed` may waste on false starts, so that no input is slow to read."""
_FALSE_START_BYTES = 256


class FrameType(IntEnum):
    """The type of a frame."""

    DATA = 0
    HEADER = 1
    CFG1 = 2
    CFG2 = 3
    COMMAND = 4
    CFG3 = 5


class FrameTime(NamedTuple):
    """When a frame's content holds, and how far that time can be trusted."""

    microseconds: int
    """Since 1970, UTC."""
    quality: int


class PmuFrame(NamedTuple):
    """One that was received with a good checksum."""

    kind: int
    idcode: int
    second: int
    fraction: int
    """In steps of the configuration's time base."""
    quality: int
    body: bytes


class NumberedFrame(NamedTuple):
    """A data frame, under the number of the reporting instant nearest to its time."""

    number: int
    time: float
    frame: PmuFrame
    doubted: bool


def checksum(data: bytes) -> bytes:
    """The two bytes that end a frame."""
    return crc_hqx(data, 0xFFFF).to_bytes(2, "big")


def frame(kind: FrameType, idcode: int, stamp: FrameTime, body: bytes, version: int = 1) -> bytes:
    """A whole frame about `body`. Version 1 is of the 2005 edition, and 2 of the 2011 edition."""
    second, fraction = divmod(stamp.microseconds, TIME_BASE)
    size, fraction = _ENVELOPE + len(body), stamp.quality << 24 | fraction
    head = _HEAD.pack(_SYNC, kind << 4 | version, size, idcode, second % 2**32, fraction)
    return head + body + checksum(head + body)


class FrameReader:
    """Finds the frames in a stream of bytes, however it is cut and whatever lies between them."""

    def __init__(self) -> None:
        self.skipped = 0
        """Bytes that were part of no good frame."""
        self._held = b""
        self._usual = b""
        """SYNC, FRAMESIZE and IDCODE of the last frame."""

    def feed(self, data: bytes) -> list[PmuFrame]:
        """The frames that these bytes complete."""
        data, frames = self._held + data, []
        at = used = wasted = 0
        unfinished: int | None = None
        while wasted < _SEARCH_BYTES and (found := _START.search(data, at)):
            at = found.start()
            size = int.from_bytes(data[at + 2 : at + 4])
            if at + max(size, _ENVELOPE) > len(data):
                unfinished = at if unfinished is None else unfinished
                if data[at : at + 6] == self._usual:
                    break
                size = 0  # It may be a false start, which must not hold up the frames after it.
            elif size >= _ENVELOPE and crc_hqx(whole := data[at : at + size], 0xFFFF) == 0:
                frames.append(_opened(whole))
                self.skipped += at - used
                at = used = at + size
                self._usual, unfinished = whole[:6], None
                continue
            at, wasted = at + 1, wasted + max(size, _FALSE_START_BYTES)
        if unfinished is None or wasted >= _SEARCH_BYTES:
            unfinished = max(used, len(data) - (data[-1:] == bytes([_SYNC])))
        self.skipped += unfinished - used
        self._held = data[unfinished:]
        return frames


def _opened(whole: bytes) -> PmuFrame:
    _, kind, _, idcode, second, time = _HEAD.unpack_from(whole)
    return PmuFrame(kind >> 4, idcode, second, time & 0xFFFFFF, time >> 24, whole[_HEAD.size : -2])
