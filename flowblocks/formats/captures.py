"""The packets in a pcap or pcapng file, perhaps under gzip, and what they carry by TCP and UDP."""

import gzip
import math
import struct
import zlib
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress
from io import BufferedIOBase
from pathlib import Path
from typing import NamedTuple, TypeVar

from flowblocks.core.errors import FlowError

_IPV4, _IPV6 = b"\x08\x00", b"\x86\xdd"
IP_TYPES = (_IPV4, _IPV6)

_FRAMED = {1: (6, 12, 14), 113: (6, 14, 16), 276: (12, 0, 20)}
"""Ethernet and the two forms of Linux's `any` device: where the sender, type and content begin."""
_BARE_IP = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}
"""Loopback and bare IP, with the bytes before the content."""
READABLE_LINKS = frozenset(_FRAMED | _BARE_IP)

_TAG_BYTES = {b"\x81\x00": 4, b"\x88\xa8": 4, b"\x91\x00": 4, b"\x89\x2f": 6}
"""Three kinds of VLAN, and HSR. Each ends with the type of what follows."""
_NAMES = {
    9: "PPP",
    50: "PPP in HDLC",
    104: "Cisco HDLC",
    105: "IEEE 802.11 Wi-Fi",
    127: "IEEE 802.11 Wi-Fi with radiotap",
    189: "Linux USB",
    192: "PPI",
    197: "Endace ERF",
    220: "Linux USB",
    227: "SocketCAN",
    239: "Linux NFLOG",
    240: "netANALYZER",
    249: "USBPcap",
    250: "RTAC serial",
    252: "Wireshark's exported PDUs",
    258: "Apple PKTAP",
    274: "Ethernet with preambles",
}
Packet = tuple[float, int, bytes]
"""The Unix time at which it was captured or NaN, the type of its link layer, and its bytes."""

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
MAX_FLOWS = 1024
"""Conversations that are followed at once; the one that has been quiet longest gives way."""
_MAX_EARLY_SEGMENTS = 256
_MAX_FRAGMENTS = 128

_TCP, _UDP, _IPV6_FRAGMENT = 6, 17, 44
_SYN = 0x02

Key = TypeVar("Key")
Value = TypeVar("Value")


def link_name(link: int) -> str:
    return f"link type {link}" + (f" ({_NAMES[link]})" if link in _NAMES else "")


def open_link(link: int, packet: bytes) -> tuple[bytes, bytes, bytes]:
    """The sender's hardware address, the EtherType and the content, without any tags."""
    if link in _BARE_IP:
        return b"", _IPV4, packet[_BARE_IP[link] :]
    sender, typed, start = _FRAMED[link]
    kind = packet[typed : typed + 2]
    while kind in _TAG_BYTES:
        start += _TAG_BYTES[kind]
        kind = packet[start - 2 : start]
    return packet[sender : sender + 6], kind, packet[start:]


def read_packets(path: Path, tell: Callable[[str], None]) -> Generator[Packet, None, None]:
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


def _pcap(file: BufferedIOBase, magic: bytes) -> Iterator[Packet]:
    order, tick = _PCAP_ORDERS[magic], 1e-9 if b"\x3c" in magic else 1e-6
    (link,) = struct.unpack(f"{order}16xI", file.read(20))
    while head := file.read(16):
        seconds, ticks, size = struct.unpack(f"{order}III4x", head)
        yield seconds + ticks * tick, link & 0xFFFF, _exactly(file, size)


def _pcapng(file: BufferedIOBase) -> Iterator[Packet]:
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


class Conversation(NamedTuple):
    """One direction of one conversation."""

    source: bytes
    destination: bytes
    protocol: int
    ports: bytes


def recent(table: dict[Key, Value], key: Key, new: type[Value]) -> Value:
    """The entry for a key, made if need be, in a table that keeps those last used."""
    value = table[key] = table.pop(key) if key in table else new()
    if len(table) > MAX_FLOWS:
        del table[next(iter(table))]
    return value


class _TcpSegments:
    """One direction of a TCP connection."""

    def __init__(self) -> None:
        self._next: int | None = None
        self._early: dict[int, bytes] = {}

    def put(self, sequence: int, data: bytes) -> Iterator[bytes]:
        self._next = sequence if self._next is None else self._next
        position = self._next + (sequence - self._next + 2**31) % 2**32 - 2**31  # Unwrapped.
        if len(data) > len(self._early.get(position, b"")):
            self._early[position] = data
        return self.drain(keep=_MAX_EARLY_SEGMENTS)

    def drain(self, keep: int = 0) -> Iterator[bytes]:
        """Past `keep` waiting segments, the one before them was missed by the capture."""
        while self._early and self._next is not None:
            first = min(self._early)
            if first > self._next and len(self._early) <= keep:
                return
            data = self._early.pop(first)
            if fresh := data[max(0, self._next - first) :]:
                self._next = first + len(data)
                yield fresh


class _IpFragments:
    """One IP datagram."""

    def __init__(self) -> None:
        self._parts: dict[int, bytes] = {}
        self._size = -1

    def put(self, offset: int, more: bool, data: bytes) -> bytes:
        if len(self._parts) < _MAX_FRAGMENTS:
            self._parts[offset] = data
        self._size = self._size if more else offset + len(data)
        if sum(map(len, self._parts.values())) != self._size:
            return b""
        parts, self._parts, self._size = self._parts, {}, -1
        return b"".join(parts[at] for at in sorted(parts))


def read_payloads(packets: Iterable[Packet]) -> Iterator[tuple[Conversation, bytes]]:
    """Each UDP datagram, and each byte of TCP once. Other packets are passed over."""
    connections: dict[Conversation, _TcpSegments] = {}
    datagrams: dict[bytes, _IpFragments] = {}
    for _, link, packet in packets:
        _, kind, content = open_link(link, packet)
        if kind not in IP_TYPES:
            continue
        with suppress(struct.error, IndexError):  # It is too short for its headers.
            source, destination, protocol, data = _open_ip(content, datagrams)
            flow = Conversation(source, destination, protocol, data[:4])
            if protocol == _UDP and data:
                yield flow, data[8:]
            elif protocol == _TCP:
                sequence, words, flags = struct.unpack_from(">4xI4xBB", data)
                if flags & _SYN:
                    yield from (
                        (flow, part) for part in connections.pop(flow, _TcpSegments()).drain()
                    )
                    sequence += 1
                segments = recent(connections, flow, _TcpSegments)
                for part in segments.put(sequence, data[4 * (words >> 4) :]):
                    yield flow, part
    for flow, segments in connections.items():
        yield from ((flow, part) for part in segments.drain())


def _open_ip(
    packet: bytes, datagrams: dict[bytes, _IpFragments]
) -> tuple[bytes, bytes, int, bytes]:
    """Source, destination, protocol and content. That is empty until all its fragments are in."""
    offset, more, identity = 0, False, b""
    if packet[0] >> 4 == 4:
        size, identity, place, protocol, source, target = struct.unpack_from(
            ">2xH2sHxB2x4s4s", packet
        )
        # With segmentation left to the network card, a capture gives the size as 0.
        data = packet[4 * (packet[0] & 0xF) : size or None]
        offset, more = 8 * (place & 0x1FFF), bool(place & 0x2000)
    elif packet[0] >> 4 == 6:
        size, protocol, source, target = struct.unpack_from(">4xHBx16s16s", packet)
        data = packet[40 : 40 + size if size else None]
        if protocol == _IPV6_FRAGMENT:
            protocol, place, identity = struct.unpack_from(">BxH4s", data)
            offset, more, data = place & ~7, bool(place & 1), data[8:]
    else:
        return b"", b"", 0, b""
    if offset or more:
        data = recent(datagrams, source + target + identity, _IpFragments).put(offset, more, data)
    return source, target, protocol, data
