"""What captured packets carried by TCP and UDP, with fragments joined and segments in order."""

import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple, TypeVar

from flowblocks.formats.captures.links import IP_TYPES, open_link
from flowblocks.formats.captures.packets import Packet

MAX_FLOWS = 1024
"""Conversations that are followed at once; the one that has been quiet longest gives way."""
_MAX_EARLY_SEGMENTS = 256
_MAX_FRAGMENTS = 128

_TCP, _UDP, _IPV6_FRAGMENT = 6, 17, 44
_SYN = 0x02

Key = TypeVar("Key")
Value = TypeVar("Value")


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


class _Fragments:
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
    datagrams: dict[bytes, _Fragments] = {}
    for link, packet in packets:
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


def _open_ip(packet: bytes, datagrams: dict[bytes, _Fragments]) -> tuple[bytes, bytes, int, bytes]:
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
        data = recent(datagrams, source + target + identity, _Fragments).put(offset, more, data)
    return source, target, protocol, data
