"""The packets in a pcap or pcapng file, which may be compressed with gzip."""

import gzip
import math
import struct
import zlib
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from io import BufferedIOBase
from pathlib import Path

from flowblocks.core.errors import FlowError
from flowblocks.formats.captures.links import READABLE_LINKS, link_name

Packet = tuple[int, bytes]
"""The type of its link layer, and its bytes."""
TimedPacket = tuple[float, int, bytes]
"""The same, after the Unix time at which it was captured, or NaN."""

_MAX_RECORD_BYTES = 1 << 24
_PCAP_ORDERS = {
    b"\xa1\xb2\xc3\xd4": ">",
    b"\xa1\xb2\x3c\x4d": ">",
    b"\xd4\xc3\xb2\xa1": "<",
    b"\x4d\x3c\xb2\xa1": "<",
}
_SECTION = b"\n\r\r\n"
_INTERFACE, _OBSOLETE_PACKET, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 2, 3, 6
_RESOLUTION, _OFFSET = 9, 14


def read_packets(path: Path, tell: Callable[[str], None]) -> Iterator[Packet]:
    """The same as `timed_packets`, without the times."""
    return ((link, packet) for _, link, packet in timed_packets(path, tell))


def timed_packets(path: Path, tell: Callable[[str], None]) -> Generator[TimedPacket, None, None]:
    """Every packet up to the end, or up to where the file is cut off or damaged."""
    unread = Counter[int]()
    count = 0
    try:
        with path.open("rb") as raw:
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
            magic = file.read(4)
            if magic != _SECTION and magic not in _PCAP_ORDERS:
                problem = "is not a pcap or pcapng file; save it as one of those from Wireshark"
                raise FlowError(problem, file=path)
            for packet in _pcapng(file) if magic == _SECTION else _pcap(file, magic):
                count += 1
                if packet[1] in READABLE_LINKS:
                    yield packet
                else:
                    unread[packet[1]] += 1
    except (EOFError, IndexError, struct.error, zlib.error, gzip.BadGzipFile):
        tell(f"{path.name} is cut off or damaged after packet {count}, and is read up to there")
    except OSError as error:
        raise FlowError(f"cannot be read ({error.strerror}); check the path", file=path) from None
    links = " and ".join(map(link_name, list(unread)[:3]))
    if unread and unread.total() == count:
        raise FlowError(
            f"has {links}, which flowblocks does not read; "
            "capture on an Ethernet interface, or on Linux's `any`",
            file=path,
        )
    if unread:
        tell(f"{unread.total()} packets of {path.name} have {links}, and are passed over")


def _exactly(file: BufferedIOBase, size: int) -> bytes:
    if not 0 <= size <= _MAX_RECORD_BYTES or len(data := file.read(size)) < size:
        raise EOFError
    return data


def _pcap(file: BufferedIOBase, magic: bytes) -> Iterator[TimedPacket]:
    order, tick = _PCAP_ORDERS[magic], 1e-9 if b"\x3c" in magic else 1e-6
    (link,) = struct.unpack(f"{order}16xI", file.read(20))
    while head := file.read(16):
        seconds, ticks, size = struct.unpack(f"{order}III4x", head)
        yield seconds + ticks * tick, link & 0xFFFF, _exactly(file, size)


def _pcapng(file: BufferedIOBase) -> Iterator[TimedPacket]:
    head, order = _SECTION + file.read(8), "<"
    links: list[tuple[int, float, int]] = []
    while head:
        if head.startswith(_SECTION):
            order, links = ">" if head[8:] == b"\x1a\x2b\x3c\x4d" else "<", []
        kind, size = struct.unpack(f"{order}II4x", head)
        body = head[8:] + _exactly(file, size - len(head))
        if kind == _INTERFACE:
            links.append(_interface(body, order))
        elif kind in (_ENHANCED_PACKET, _OBSOLETE_PACKET):
            form = "IIII" if kind == _ENHANCED_PACKET else "H2xIII"
            interface, high, low, captured = struct.unpack_from(order + form, body)
            link, tick, origin = links[interface]
            yield origin + (high << 32 | low) * tick, link, body[20 : 20 + captured]
        elif kind == _SIMPLE_PACKET:
            yield math.nan, links[0][0], body[4:-4]
        head = file.read(12)


def _interface(body: bytes, order: str) -> tuple[int, float, int]:
    """Its link type, and the unit and origin of its stamps."""
    (link,), tick, origin, at = struct.unpack_from(f"{order}H", body), 1e-6, 0, 8
    while at + 8 <= len(body):
        option, size = struct.unpack_from(f"{order}HH", body, at)
        if option == _RESOLUTION:
            tick = 1 / (2 if body[at + 4] & 0x80 else 10) ** (body[at + 4] & 0x7F)
        elif option == _OFFSET:
            (origin,) = struct.unpack_from(f"{order}q", body, at + 4)
        at += 4 + (size + 3) // 4 * 4
    return link, tick, origin
