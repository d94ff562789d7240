"""The C37.118.2 streams in a packet capture, on whatever ports they ran."""

from collections.abc import Callable, Iterator
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple

from flowblocks.formats.c37118.frames import FrameReader, FrameType, PmuFrame
from flowblocks.formats.captures.packets import read_packets
from flowblocks.formats.captures.payloads import Conversation, read_payloads, recent


class CapturedPmu(NamedTuple):
    """Whose a stream is. It may run over several connections, at once or in turn."""

    address: bytes
    idcode: int

    @property
    def host(self) -> str:
        return str(ip_address(self.address))

    def __str__(self) -> str:
        return f"ID {self.idcode} from {self.host}"


def captured_frames(
    path: Path, tell: Callable[[str], None]
) -> Iterator[tuple[CapturedPmu, PmuFrame]]:
    """Every frame but commands, in the order of the capture."""
    readers: dict[Conversation, FrameReader] = {}
    for flow, data in read_payloads(read_packets(path, tell)):
        for frame in recent(readers, flow, FrameReader).feed(data):
            if frame.kind != FrameType.COMMAND:
                yield CapturedPmu(flow.source, frame.idcode), frame
