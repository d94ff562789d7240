"""What every kind of frame shares: the envelope, a concentrator's commands and the STAT word."""

import math
import re
import struct
import time
from binascii import crc_hqx
from bisect import bisect_right
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from flowblocks.dsp.arrays import Bools, Ints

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
_COMMAND_BYTES = 18
# Only a plain command is looked for. Believing any other FRAMESIZE would let four bytes of garbage
# swallow the commands after them, and a longer frame is an extension that we would ignore anyway.
_CANDIDATE = re.compile(rb"\xaa[\x41-\x4f]\x00\x12.{14}", re.DOTALL)
_ABSENT_DATA = 0b10 << 14
_DO_NOT_USE = 0b11 << 14
_UNSYNCHRONISED = 1 << 13
_STAMPED_ON_ARRIVAL = 1 << 12
CONFIGURATION_CHANGED = 1 << 10
_TIME_ERROR_UNKNOWN = 0b111 << 6
# The codes for a time error under 10 µs; 26 µs is 1 % TVE at 60 Hz.
_WORST_PMU_TIME_QUALITY, _WORST_MESSAGE_TIME_QUALITY = 3, 5
_CHANGE_SHOWN_SECONDS = 60
_UNLOCKED_BOUNDS = (10, 100, 1000)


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


class Request(IntEnum):
    """The commands that are obeyed."""

    DATA_OFF = 1
    DATA_ON = 2
    HEADER = 3
    CFG1 = 4
    CFG2 = 5
    CFG3 = 6


class PmuCommand(NamedTuple):
    """A command frame with a good checksum."""

    idcode: int
    request: int


def command_frame(idcode: int, request: Request) -> bytes:
    """Of version 1, which PMUs of both editions obey. Its time is a whole second in any base."""
    return frame(
        FrameType.COMMAND, idcode, FrameTime(int(time.time()) * 10**6, LOCKED), request.to_bytes(2)
    )


class CommandReader:
    """One peer's commands, however they are cut. It holds back less than one frame."""

    def __init__(self) -> None:
        self._held = b""

    def feed(self, data: bytes) -> list[PmuCommand]:
        """The commands that these bytes complete."""
        data, at, commands = self._held + data, 0, []
        while found := _CANDIDATE.search(data, at):
            whole = found[0]
            if checksum(whole[:-2]) == whole[-2:]:
                commands.append(
                    PmuCommand(int.from_bytes(whole[4:6]), int.from_bytes(whole[14:16]))
                )
                at = found.end()
            else:
                at = found.start() + 1
        self._held = data[max(at, len(data) - _COMMAND_BYTES + 1) :]
        return commands


class StatKeeper:
    """Gives each report's STAT, remembering the last lock and the last change of configuration.

    The PMU time quality of version 2 is "unknown" without a lock. With one it is "not used", as
    nothing here measures a locked clock's error.
    The unlocked time counts from a lock, so there is none before the first.
    """

    def __init__(self, version: int = 1) -> None:
        self._unlocked = _UNSYNCHRONISED | (_TIME_ERROR_UNKNOWN if version > 1 else 0)
        self._locked_at: float | None = None
        self._changed_at = -math.inf

    def configuration_changed(self, time: float) -> None:
        """Have the frames of the next minute say so."""
        self._changed_at = time

    def word(self, time: float, *, absent: bool, flagged: bool, locked: bool) -> bytes:
        """`time` is in seconds."""
        word = _ABSENT_DATA if absent else _DO_NOT_USE if flagged else 0
        if locked:
            self._locked_at = time
        else:
            word |= self._unlocked
        if self._locked_at is not None:
            word |= bisect_right(_UNLOCKED_BOUNDS, time - self._locked_at) << 4
        if time - self._changed_at < _CHANGE_SHOWN_SECONDS:
            word |= CONFIGURATION_CHANGED
        return word.to_bytes(2, "big")


def is_invalid(stat: Ints) -> Bools:
    """Whether a PMU reports an error, test mode or absent data."""
    return np.asarray(stat & _DO_NOT_USE != 0)


def is_synchronised(stat: Ints, message_quality: Ints) -> Bools:
    """Whether a PMU claims a lock to UTC, and admits to no error of over 10 µs."""
    return np.asarray(
        (stat & (_UNSYNCHRONISED | _STAMPED_ON_ARRIVAL) == 0)
        & (stat >> 6 & 0b111 <= _WORST_PMU_TIME_QUALITY)
        & (message_quality & 0xF <= _WORST_MESSAGE_TIME_QUALITY)
    )
