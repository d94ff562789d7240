"""A concentrator's commands: making them, and finding them in whatever bytes arrive."""

import re
import time
from enum import IntEnum
from typing import NamedTuple

from flowblocks.formats.c37118.frames import LOCKED, FrameTime, FrameType, checksum, frame

_SIZE = 18
# Only a plain command is looked for. Believing any other FRAMESIZE would let four bytes of garbage
# swallow the commands after them, and a longer frame is an extension that we would ignore anyway.
_CANDIDATE = re.compile(rb"\xaa[\x41-\x4f]\x00\x12.{14}", re.DOTALL)


class Request(IntEnum):
    """The commands that are obeyed."""

    DATA_OFF = 1
    DATA_ON = 2
    HEADER = 3
    CFG1 = 4
    CFG2 = 5
    CFG3 = 6


class Command(NamedTuple):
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

    def feed(self, data: bytes) -> list[Command]:
        """The commands that these bytes complete."""
        data, at, commands = self._held + data, 0, []
        while found := _CANDIDATE.search(data, at):
            whole = found[0]
            if checksum(whole[:-2]) == whole[-2:]:
                commands.append(Command(int.from_bytes(whole[4:6]), int.from_bytes(whole[14:16])))
                at = found.end()
            else:
                at = found.start() + 1
        self._held = data[max(at, len(data) - _SIZE + 1) :]
        return commands
