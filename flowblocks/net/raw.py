"""Streams of bare bytes over a pipe, TCP, UDP or ZeroMQ.

A receiver reads ahead on the network's loop. A sender writes on the run's thread, since it is
meant to hold the run back to the pace of its receiver.
"""

import asyncio
import os
import re
import select
import socket
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Coroutine, Iterable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple, Protocol

from flowblocks.core.block import Source
from flowblocks.core.errors import FlowError, RunError
from flowblocks.core.extras import import_extra
from flowblocks.core.parameters import Parameterised, param
from flowblocks.core.stdio import STANDARD, open_input
from flowblocks.formats.growing import GrowingFile
from flowblocks.formats.ordering import NumberingJump, PacketOrdering
from flowblocks.formats.raw import ByteOrder
from flowblocks.net.transport import (
    LOOPBACK,
    Address,
    Inbox,
    Service,
    listening_socket,
    new_socket,
    quoted,
    readable,
    resolve,
    split_address,
)

if TYPE_CHECKING:
    import zmq

QUIET_SECONDS = 1.0
"""How long a UDP sender must be silent before another may take its place."""
RECEIVE_BUFFER_BYTES = 1 << 22
_SO_RXQ_OVFL = 40
"""Linux's option to count the datagrams that found that buffer full."""
_SILENT_SECONDS = 2.0
_WAIT_SECONDS = 0.05
_CONNECT_SECONDS = 1.0
_READ_BYTES, _JOINED_BYTES = 1 << 18, 1 << 20
_COUNT_BYTES = 8
_MOST_LOST, _MOST_LATE, _MOST_OUT_OF_LINE, _MOST_HELD = 100_000, 16, 64, 1024
"""In datagrams."""
_GNU_RADIO_TAGS = b"\xf0\x5f\x01"
_MAX_MESSAGE_BYTES = 1 << 26

Piece = bytes | int
"""Bytes, or a number of bytes that were lost. The stream ends with b""."""


class Endpoint(NamedTuple):
    """A parsed `address`."""

    scheme: str
    host: str
    port: int
    listens: bool

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def listener(self, kind: socket.SocketKind) -> socket.socket:
        return listening_socket(self.host, self.port, kind, "address", "address")


def parse_endpoint(
    path: Path | None, address: str | None, listen: bool | None, listening: dict[str, bool]
) -> Endpoint | None:
    """None for a path. `listening` has each scheme, and whether it listens by default."""
    if path and any(re.fullmatch(r"(tcp|udp|zmq[\w-]*):", part) for part in path.parts):
        raise FlowError("takes a file or '-'; give a socket as address", parameter="path")
    if path and address:
        raise FlowError("takes a path or an address, not both; remove one")
    if not (path or address):
        raise FlowError("is required, or else an address", parameter="path")
    if not address:
        return None
    scheme, _, place = address.partition("://")
    if scheme not in listening:
        choices = ", ".join(f"{each}://" for each in listening)
        problem = f"cannot be {quoted(address)}; write it as tcp://127.0.0.1:5000, with {choices}"
        raise FlowError(problem, parameter="address")
    if scheme == "udp" and listen not in (None, listening[scheme]):
        raise FlowError("over UDP only the source listens; remove it", parameter="listen")
    if scheme.startswith("zmq"):
        import_extra("zmq", "ZeroMQ")
    place = f"{LOOPBACK}:{place.lstrip(':')}" if place.lstrip(":").isdigit() else place
    listens = listening[scheme] if listen is None else listen
    return Endpoint(scheme, *split_address(place, "address"), listens)


class RawLink(Parameterised):
    """What `raw_source` and `raw_sink` share. Declare `path` and `address` too."""

    byte_order: ByteOrder = param("little", "Of each number.", live=False)
    listen: bool | None = param(
        None,
        "Wait at the address for the other end, or else connect to it. By default a TCP source "
        "and a ZeroMQ sink listen.",
        live=False,
    )
    sequence: bool = param(
        False,
        "Each UDP datagram begins with a 64-bit count, by which lost ones show as gaps.",
        live=False,
    )

    def endpoint(
        self, path: Path | None, address: str | None, listening: dict[str, bool]
    ) -> Endpoint | None:
        """As `parse_endpoint`."""
        endpoint = parse_endpoint(path, address, self.listen, listening)
        if self.sequence and not (endpoint and endpoint.scheme == "udp"):
            raise FlowError("is only for a udp:// address; remove it", parameter="sequence")
        return endpoint


class MeasurementLink(Parameterised):
    """What `measurement_source` and `measurement_sink` share. Declare `path` too."""

    address: str | None = param(
        None,
        "In place of a path: tcp://HOST:PORT. With no host it is this computer alone.",
        live=False,
    )
    listen: bool | None = param(
        None,
        "Wait at the address for the other end, or else connect to it. By default the source "
        "listens.",
        live=False,
    )

    def endpoint(self, path: Path | None, listens: bool) -> Endpoint | None:
        """None for a path. `listens` is this end's default."""
        return parse_endpoint(path, self.address, self.listen, {"tcp": listens})


class _TcpMeeting:
    """One connection, made in either direction."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._listener = endpoint.listener(socket.SOCK_STREAM) if endpoint.listens else None
        self._place = resolve(endpoint.host, endpoint.port, socket.SOCK_STREAM, "address")

    async def peer(self) -> socket.socket:
        """However long it takes. A second peer is refused, not left to wait."""
        loop, (family, address) = asyncio.get_running_loop(), self._place
        with self._listener or ExitStack():
            while True:
                with suppress(OSError), ExitStack() as attempt:
                    if self._listener:
                        return (await loop.sock_accept(self._listener))[0]
                    peer = attempt.enter_context(new_socket(family, socket.SOCK_STREAM))
                    async with asyncio.timeout(_CONNECT_SECONDS):
                        await loop.sock_connect(peer, address)
                    attempt.pop_all()
                    return peer
                await asyncio.sleep(_WAIT_SECONDS)  # Nobody listens yet.


class Packing(NamedTuple):
    """What a receiver of datagrams must know of their content."""

    frame_bytes: int = 1
    """Of one sample of every channel."""
    sample_rate: float = 1.0
    counted: bool = False
    """Whether each begins with a count."""

    @property
    def header(self) -> int:
        return _COUNT_BYTES * self.counted


class RawReceiver:
    """Reads ahead of a source, from its making until `close`."""

    def __init__(
        self, source: Source, place: Endpoint | Path, packing: Packing | None = None
    ) -> None:
        self.first_ns: int | None = None
        """This computer's clock when the first bytes came."""
        self.first_bytes = 0
        self._source = source
        self._inbox: Inbox[Piece] = Inbox(source.notify)
        self._taken: deque[Piece] = deque()
        self._dropped = 0
        self._service = Service(self._reading(place, packing or Packing()), self._inbox)

    def pieces(self, waiting: str, interval: float = 0.0) -> Iterator[Piece | None]:
        """To the end of the stream, with None after a short wait in vain.

        `waiting` is the source's trouble once pieces that are due each `interval` stay away.
        """
        source, heard_at = self._source, time.monotonic()
        while (piece := self._next()) != b"":
            if piece is not None:
                heard_at, source.trouble = time.monotonic(), ""
            elif not source.trouble and time.monotonic() - heard_at > _SILENT_SECONDS + interval:
                source.trouble = waiting
                source.notify(waiting)
            yield piece

    def close(self) -> None:
        self._service.close()
        self._inbox.give_notices()
        self._source.trouble = ""

    def _next(self) -> Piece | None:
        """Bytes that have piled up are joined."""
        taken = self._taken
        if not taken:
            taken.extend(self._inbox.take(_WAIT_SECONDS))
        parts, size = [], 0
        while taken and size < _JOINED_BYTES and isinstance(part := taken[0], bytes) and part:
            taken.popleft()
            parts.append(part)
            size += len(part)
        return b"".join(parts) or (taken.popleft() if taken else None)

    def _reading(self, place: Endpoint | Path, packing: Packing) -> Coroutine[Any, Any, None]:
        """Opens now, so that a mistake is refused at once."""
        if isinstance(place, Path):
            return self._read_pipe(_open_pipe(place))
        if place.scheme == "tcp":
            return self._read_tcp(_TcpMeeting(place))
        if place.scheme == "udp":
            return self._read_udp(_datagram_listener(place), packing)
        held = ExitStack()
        return self._read_zeromq(held.enter_context(_zeromq_socket(place)), held)

    def _put(self, piece: Piece) -> None:
        size = len(piece) if isinstance(piece, bytes) else 0
        if self.first_ns is None:
            self.first_ns, self.first_bytes = time.time_ns(), size
        self._inbox.put(piece, size)

    def _put_or_drop(self, piece: Piece) -> None:
        """For a sender that cannot be made to wait. What is dropped here is at least counted."""
        if self._inbox.full and piece:
            self._dropped += len(piece) if isinstance(piece, bytes) else piece
            self._inbox.tell("the run cannot keep up with the sender, so there are gaps")
            return
        if self._dropped:
            self._put(self._dropped)
            self._dropped = 0
        self._put(piece)

    async def _read_pipe(self, file: IO[bytes]) -> None:
        with file:
            while data := await _from_pipe(file):
                self._put(data)
                await self._inbox.room()
        self._put(b"")

    async def _read_tcp(self, meeting: _TcpMeeting) -> None:
        with await meeting.peer() as peer:
            while data := await asyncio.get_running_loop().sock_recv(peer, _READ_BYTES):
                self._put(data)
                await self._inbox.room()
        self._put(b"")

    async def _read_udp(self, listener: socket.socket, packing: Packing) -> None:
        stream = _DatagramStream(packing, self._inbox)
        with listener:
            while True:
                await readable([listener], _WAIT_SECONDS)
                for piece in stream.take(_waiting_datagrams(listener)):
                    if self.first_ns is None:  # The first datagrams were held for a while.
                        self.first_ns, self.first_bytes = stream.first_ns, stream.first_bytes
                    self._put_or_drop(piece)
                    if piece == b"":
                        return

    async def _read_zeromq(self, opened: "zmq.Socket[bytes]", held: ExitStack) -> None:
        import zmq.asyncio

        sender_waits = opened.type != zmq.SUB
        put = self._put if sender_waits else self._put_or_drop
        with held, zmq.asyncio.Socket.from_socket(opened) as peer:
            while data := (await peer.recv_multipart())[-1]:  # A publisher's key comes first.
                if self.first_ns is None and data.startswith(_GNU_RADIO_TAGS):
                    problem = "its messages carry GNU Radio's tags; turn off 'Pass Tags' there"
                    raise FlowError(problem)
                put(data)
                await (self._inbox.room() if sender_waits else asyncio.sleep(0))
        put(b"")


def _open_pipe(path: Path) -> IO[bytes]:
    """Standard input, a FIFO or a device."""
    if sys.platform == "win32" or path == STANDARD:
        return open_input(path)
    # Opening a FIFO would otherwise wait for its writer.
    return os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb")


async def _from_pipe(file: IO[bytes]) -> bytes:
    if sys.platform == "win32":
        # No loop can watch a pipe there, nor end a read of one, so a daemon is left to it.
        done: Future[bytes] = Future()
        done.set_running_or_notify_cancel()

        def read() -> None:
            try:
                done.set_result(os.read(file.fileno(), _READ_BYTES))
            except OSError as error:
                done.set_exception(error)

        threading.Thread(target=read, daemon=True).start()
        return await asyncio.wrap_future(done)
    while True:
        # A busy pipe needs no watching, nor does a plain file, which the loop cannot watch.
        while not select.select([file], [], [], 0)[0]:
            await readable([file], _SILENT_SECONDS)
        with suppress(BlockingIOError):
            return os.read(file.fileno(), _READ_BYTES)


class _Datagram(NamedTuple):
    sender: Address
    data: bytes
    arrived: float
    """By the monotonic clock."""
    overflowed: int
    """How many the system had dropped by then for want of room, if it says."""

    @property
    def number(self) -> int:
        return int.from_bytes(self.data[:_COUNT_BYTES], "little")


def _datagram_listener(endpoint: Endpoint) -> socket.socket:
    listener = endpoint.listener(socket.SOCK_DGRAM)
    with suppress(OSError):
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
        if sys.platform == "linux":
            listener.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, True)
    return listener


def _waiting_datagrams(listener: socket.socket) -> Iterator[_Datagram]:
    with suppress(BlockingIOError):
        for _ in range(_MOST_HELD):
            if sys.platform == "linux":
                data, notes, _, sender = listener.recvmsg(1 << 16, socket.CMSG_SPACE(4))
                overflowed = sum(int.from_bytes(count, sys.byteorder) for *_, count in notes)
            else:
                (data, sender), overflowed = listener.recvfrom(1 << 16), 0
            yield _Datagram(sender[:2], data, time.monotonic(), overflowed)


class _DatagramStream:
    """Finds one sender's stream among the datagrams that come to a port.

    Nobody is believed for one datagram, nor while the present sender is still sending. An empty
    datagram from that sender ends the stream, as in GNU Radio.
    """

    def __init__(self, packing: Packing, inbox: Inbox[Piece]) -> None:
        self.first_ns: int | None = None
        self.first_bytes = 0
        self._packing, self._tell, self._tell_again = packing, inbox.tell, inbox.tell_again
        self._sender: Address = ()
        """Its host and port, or its host alone if it takes a new port for each datagram."""
        self._strangers: deque[_Datagram] = deque(maxlen=_MOST_HELD)
        self._ordering = self._new_ordering()
        self._heard_at = self._given_at = -QUIET_SECONDS
        self._position = self._size = self._out_of_line = self._overflowed = 0
        self._broken = False

    def take(self, datagrams: Iterable[_Datagram]) -> Iterator[Piece]:
        """Call it also when none have come."""
        for datagram in datagrams:
            if self._is_ours(datagram):
                self._forget_strangers()
                yield from self._take_own(datagram)
            else:
                self._strangers.append(datagram)
                yield from self._mind_silence()
        yield from self._mind_silence()

    def _is_ours(self, datagram: _Datagram) -> bool:
        return self._sender in (datagram.sender, datagram.sender[:1])

    def _forget_strangers(self) -> None:
        while self._strangers:
            host = self._strangers.pop().sender[0]
            self._tell(f"ignored a datagram from {host}, which is no part of the stream")

    def _mind_silence(self) -> Iterator[Piece]:
        if time.monotonic() - self._heard_at < QUIET_SECONDS:
            return
        yield from self._pieces(self._ordering.flush())
        if sender := self._new_sender():
            self._broken, self._sender = bool(self._sender), sender
            self._ordering = self._new_ordering()
            held, self._strangers = self._strangers, deque(maxlen=_MOST_HELD)
            self._strangers.extend(each for each in held if not self._is_ours(each))
            self._forget_strangers()
            for datagram in held:
                # An empty one before any samples is the end of an earlier stream.
                if self._is_ours(datagram) and (datagram.data or datagram is held[-1]):
                    yield from self._take_own(datagram)

    def _new_sender(self) -> Address:
        """The last stranger, if what it has sent looks like a stream."""
        if not self._strangers:
            return ()
        last = self._strangers[-1]
        frame_bytes, header = self._packing.frame_bytes, self._packing.header
        sizes = [len(each.data) for each in self._strangers if each.sender == last.sender]
        if len(sizes) > 1 and sizes[-2] > header:
            whole = all(not size or (size - header) % frame_bytes == 0 for size in sizes[-2:])
            return last.sender if whole or sizes[-1] == sizes[-2] or len(sizes) > 3 else ()
        alike = {(each.sender[0], len(each.data)) for each in list(self._strangers)[-3:]}
        roams = len(self._strangers) >= 3 and len(alike) == 1 and len(last.data) > header
        return last.sender[:1] if roams else ()

    def _take_own(self, datagram: _Datagram) -> Iterator[Piece]:
        self._heard_at = datagram.arrived
        if not datagram.data:
            yield from self._pieces(self._ordering.flush())
            yield b""
        elif not self._packing.counted:
            dropped, self._overflowed = datagram.overflowed - self._overflowed, datagram.overflowed
            yield from self._pieces([range(dropped), datagram])
        elif len(datagram.data) > _COUNT_BYTES:
            self._out_of_line += 1
            yield from self._pieces(self._ordering.put(datagram))
            if self._out_of_line > _MOST_OUT_OF_LINE:
                problem = "its datagrams begin with no count; remove it, or have the sender count"
                raise FlowError(problem, parameter="sequence")

    def _pieces(self, items: Iterable[_Datagram | range | NumberingJump]) -> Iterator[Piece]:
        for item in items:
            if isinstance(item, NumberingJump):
                self._broken = True
            elif isinstance(item, range):
                yield from self._lose(len(item) * self._size)
            else:
                yield from self._give(item)

    def _give(self, datagram: _Datagram) -> Iterator[Piece]:
        frame_bytes, rate, _ = self._packing
        data = datagram.data[self._packing.header :]
        if self._broken:  # How much is missing can be told only by the clock.
            self._tell_again("the sender has begun anew, so there is a gap")
            frames = max(1, round((datagram.arrived - self._given_at) * rate))
            yield from self._lose(frames * frame_bytes + -self._position % frame_bytes)
        else:
            self._out_of_line = 0
        if self.first_ns is None:
            self.first_ns = time.time_ns() - round((time.monotonic() - datagram.arrived) * 1e9)
            self.first_bytes = len(data)
        self._broken, self._given_at = False, datagram.arrived
        self._position, self._size = self._position + len(data), max(self._size, len(data))
        yield data

    def _lose(self, count: int) -> Iterator[int]:
        self._position += count
        if count:
            yield count

    @staticmethod
    def _new_ordering() -> PacketOrdering[_Datagram]:
        return PacketOrdering(_MOST_LATE, _MOST_LOST, Counter())


class RawSender(Protocol):
    """Where bytes go."""

    def send(self, data: bytes) -> None: ...

    def close(self) -> None: ...


class FileSender(GrowingFile):
    """To a file, a FIFO or standard output."""

    def send(self, data: bytes) -> None:
        self.append(data)


class TcpSender:
    """`timeout` limits the wait for a receiver, and then each `send`."""

    def __init__(self, endpoint: Endpoint, timeout: float) -> None:
        self._endpoint = endpoint
        meeting = Service(_TcpMeeting(endpoint).peer())
        try:
            if not meeting.wait(timeout):
                raise RunError(
                    f"nobody was at {endpoint} within {timeout:g} s; start the receiver first, "
                    "or raise timeout"
                )
            self._peer = meeting.result()
        finally:
            meeting.close()
        self._peer.settimeout(timeout)

    def send(self, data: bytes) -> None:
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[self._peer.send(rest) :]
        except TimeoutError:
            raise RunError(f"the receiver at {self._endpoint} has stopped reading") from None
        except ConnectionError:
            raise RunError(f"the receiver at {self._endpoint} has gone") from None

    def close(self) -> None:
        self._peer.close()


class UdpSender:
    """All datagrams but the last are of one size, and hold whole frames."""

    def __init__(self, endpoint: Endpoint, packing: Packing, most: int) -> None:
        self._header, frame_bytes = packing.header, packing.frame_bytes
        self._size = (most - self._header) // frame_bytes * frame_bytes
        if self._size <= 0:
            problem = f"must be {self._header + frame_bytes} or more, to hold every channel"
            raise FlowError(problem, parameter="datagram")
        family, self._address = resolve(endpoint.host, endpoint.port, socket.SOCK_DGRAM, "address")
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.settimeout(_CONNECT_SECONDS)
        self._held, self._count = b"", 0

    def send(self, data: bytes) -> None:
        data = self._held + data
        end = len(data) - len(data) % self._size
        self._held = data[end:]
        for first in range(0, end, self._size):
            self._send(data[first : first + self._size])

    def _send(self, data: bytes) -> None:
        self._count += 1
        header = self._count.to_bytes(_COUNT_BYTES, "little")[: self._header]
        self._socket.sendto(header + data, self._address)

    def close(self) -> None:
        with self._socket:
            if self._held:
                self._send(self._held)
            if self._count:
                self._socket.sendto(b"", self._address)


class ZeroMqSender:
    """As GNU Radio's blocks send without tags. An empty message ends the stream."""

    def __init__(self, endpoint: Endpoint, timeout: float) -> None:
        self._endpoint, self._sent, self._held = endpoint, False, ExitStack()
        self._socket = self._held.enter_context(_zeromq_socket(endpoint, timeout))

    def send(self, data: bytes) -> None:
        import zmq

        self._sent = False
        try:
            self._socket.send(data)
        except zmq.Again:
            raise RunError(f"no receiver at {self._endpoint} takes its samples") from None
        self._sent = True

    def close(self) -> None:
        with self._held, suppress(RunError):
            if self._sent:
                self.send(b"")


@contextmanager
def _zeromq_socket(endpoint: Endpoint, timeout: float = 0.0) -> Iterator["zmq.Socket[bytes]"]:
    """A sender waits up to `timeout` seconds for its messages to be taken."""
    import zmq  # An extra.

    host = resolve(endpoint.host, endpoint.port, socket.SOCK_STREAM, "address")[1][0]
    kind = zmq.SocketType[endpoint.scheme.removeprefix("zmq-").upper()]
    with zmq.Context() as context, context.socket(kind) as opened:
        opened.setsockopt(zmq.IPV6, ":" in host)
        opened.setsockopt(zmq.MAXMSGSIZE, _MAX_MESSAGE_BYTES)
        for option in (zmq.SNDTIMEO, zmq.LINGER):
            opened.setsockopt(option, round(timeout * 1e3))
        if kind == zmq.SUB:
            opened.subscribe(b"")
        try:
            attach = opened.bind if endpoint.listens else opened.connect
            attach(f"tcp://{endpoint._replace(host=host)}")
        except zmq.ZMQError as error:
            problem = f"cannot use {endpoint} ({zmq.strerror(error.errno or 0)}); choose another"
            raise FlowError(problem, parameter="address") from None
        yield opened
