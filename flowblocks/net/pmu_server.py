"""A PMU's side of the conversation with its concentrators, over TCP or UDP."""

import asyncio
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from flowblocks.formats.c37118.frames import (
    UNRELIABLE,
    CommandReader,
    FrameTime,
    FrameType,
    Request,
    frame,
)
from flowblocks.net.pmu_encoding import ConfigurationBodies, Publication
from flowblocks.net.transport import (
    Address,
    Inbox,
    Service,
    listening_socket,
    new_socket,
    resolve,
    split_address,
)

MAX_CLIENTS = 64
MAX_QUEUED_BYTES = 1 << 20
DATA_PORT = 4713
"""The standard's port for UDP."""
ANNOUNCE_SECONDS = 10.0
"""How often a destination that cannot ask is sent CFG-2."""

_SYSTEM_BUFFER_BYTES = 1 << 16
_FLUSH_SECONDS = 1.0
# A client is read this much at a time, then rests for each command, so that a flood costs little.
_READ_BYTES = 1024
_TCP_REST_SECONDS = 0.02
_UDP_REST_SECONDS = _ACCEPT_REST_SECONDS = 0.002


class ServerSettings(NamedTuple):
    """The parameters of `c37118_server` that concern the conversation."""

    host: str
    port: int
    transport: str
    data_to: str | None
    send_to: str | None
    idcode: int
    frame_version: int


@dataclass(eq=False)
class _Concentrator:
    name: str
    send: Callable[[bytes], None]
    streaming: bool = False
    reads: FrameType = FrameType.CFG2
    """The configuration that it last asked for, and is sent when that changes."""
    heard_at: float | None = None
    """When it last sent a command that was meant for us."""
    commands: CommandReader = field(default_factory=CommandReader)


_Route = tuple[socket.socket, Address]
"""Where datagrams go, and the socket that they leave by."""


class PmuServer:
    """Serves from its making until `close`. Its private methods run on the network's loop."""

    def __init__(
        self,
        settings: ServerSettings,
        description: ConfigurationBodies,
        notify: Callable[[str], None],
    ) -> None:
        self._settings, self._description = settings, description
        self._inbox: Inbox[None] = Inbox(notify)
        self._tell = self._inbox.tell
        self._time_quality, self._announce_at = UNRELIABLE, 0.0
        self._data_apart = settings.transport == "tcp+udp"
        self._connections: dict[_Concentrator, asyncio.StreamWriter] = {}
        self._peers: dict[Address, _Concentrator] = {}
        kind = socket.SOCK_DGRAM if settings.transport == "udp" else socket.SOCK_STREAM
        with ExitStack() as held:
            self._listener = held.enter_context(
                listening_socket(settings.host, settings.port, kind)
            )
            self.address: tuple[str, int] = self._listener.getsockname()[:2]
            self._unasked = _route(settings.send_to, "send_to", held)
            self._asked = _route(settings.data_to, "data_to", held)
            if self._data_apart:
                self._outlet = new_socket(self._listener.family, socket.SOCK_DGRAM)
                held.enter_context(self._outlet).bind((self.address[0], 0))  # As clients know us.
            self._service = Service(self._serve(), self._inbox)
            self._held = held.pop_all()

    def publish(self, publication: Publication) -> None:
        """Send data frames to all who want them. Returns at once."""
        self._service.call(self._broadcast, publication)
        self._inbox.take()

    def close(self) -> None:
        """Give the clients a moment to take what is queued."""
        with self._held:
            self._service.close()
        self._inbox.give_notices()

    async def _serve(self) -> None:
        stream = self._listener.type == socket.SOCK_STREAM
        try:
            await (self._accept() if stream else self._read_datagrams())
        finally:
            for writer in self._connections.values():
                writer.close()
            deadline = time.monotonic() + _FLUSH_SECONDS
            while self._connections and time.monotonic() < deadline:
                await asyncio.sleep(_TCP_REST_SECONDS)
            for writer in self._connections.values():
                writer.transport.abort()

    def _hear(self, client: _Concentrator, data: bytes) -> int:
        """Act on the commands in what a client sent, and say how many there were."""
        commands, ours = client.commands.feed(data), self._settings.idcode
        for idcode, request in commands:
            if idcode != ours:
                self._tell(f"ignored {client.name}, which asks for ID {idcode}, not {ours}")
                continue
            client.heard_at = time.monotonic()
            if request in (Request.DATA_ON, Request.DATA_OFF):
                client.streaming = request == Request.DATA_ON
            elif Request.HEADER <= request <= Request.CFG3:
                kind = FrameType[Request(request).name]
                client.reads = kind if kind in (FrameType.CFG2, FrameType.CFG3) else client.reads
                for answer in self._describe(kind):
                    client.send(answer)
            else:
                self._tell(f"ignored command {request} from {client.name}; only 1 to 6 are served")
        return len(commands)

    def _describe(self, kind: FrameType) -> list[bytes]:
        """The header or a configuration, as of now. Only CFG-3 can take several frames."""
        idcode, description = self._settings.idcode, self._description
        stamp = FrameTime(time.time_ns() // 1000, self._time_quality)
        if kind is FrameType.CFG3:  # Version 1 has no such frame.
            return [frame(kind, idcode, stamp, body, 2) for body in description.cfg3]
        body = description.header if kind is FrameType.HEADER else description.cfg2
        return [frame(kind, idcode, stamp, body, self._settings.frame_version)]

    def _broadcast(self, publication: Publication) -> None:
        frames, description, self._time_quality = publication
        changed, self._description = description != self._description, description
        routes: dict[_Route, list[bytes]] = {}
        for client in (*self._connections, *self._peers.values()):
            if not client.streaming:
                continue
            # Nobody may decode the frames by an old configuration.
            due = self._describe(client.reads) if changed else []
            if self._data_apart:
                routes[self._asked or (self._outlet, (client.name, DATA_PORT))] = due
            else:
                due += frames
            for data in [b"".join(due)] if due and client in self._connections else due:
                client.send(data)
        if self._unasked:
            announces = changed or time.monotonic() >= self._announce_at
            if announces:
                self._announce_at = time.monotonic() + ANNOUNCE_SECONDS
            routes = {route: due for route, due in routes.items() if route[1] != self._unasked[1]}
            routes[self._unasked] = self._describe(FrameType.CFG2) if announces else []
        for route, due in routes.items():
            for datagram in due + frames:
                self._send_datagram(*route, datagram)

    async def _accept(self) -> None:
        loop, conversations = asyncio.get_running_loop(), set()
        while True:
            with suppress(OSError):  # Such as a client that is already gone.
                connection, address = await loop.sock_accept(self._listener)
                reader, writer = await asyncio.open_connection(sock=connection, limit=_READ_BYTES)
                client = _Concentrator(address[0], partial(self._send_stream, writer, address[0]))
                if self._make_room():
                    self._connections[client] = writer
                    task = asyncio.create_task(self._converse(client, reader, writer))
                    conversations.add(task)  # The loop itself holds a task only weakly.
                    task.add_done_callback(conversations.discard)
                else:
                    self._tell(f"refused {client.name}: {MAX_CLIENTS} are connected")
                    writer.transport.abort()
            await asyncio.sleep(_ACCEPT_REST_SECONDS)

    def _make_room(self) -> bool:
        """A connection that never sent a command gives way to a new one."""
        if len(self._connections) >= MAX_CLIENTS:
            mute = next((client for client in self._connections if client.heard_at is None), None)
            if mute is None:
                return False
            self._connections.pop(mute).transport.abort()
        return True

    async def _converse(
        self, client: _Concentrator, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        try:
            with suppress(OSError):
                connection = writer.get_extra_info("socket")
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SYSTEM_BUFFER_BYTES)
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, True)
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                while not writer.is_closing() and (data := await reader.read(_READ_BYTES)):
                    commands = self._hear(client, data)
                    await asyncio.sleep(_TCP_REST_SECONDS * max(1, commands))
            # It may have closed only its sending half, which the next data will show.
            if not client.streaming or self._data_apart:
                writer.close()
            with suppress(OSError):
                await writer.wait_closed()
        finally:
            self._connections.pop(client, None)

    def _send_stream(self, writer: asyncio.StreamWriter, name: str, data: bytes) -> None:
        if writer.is_closing():
            return
        if writer.transport.get_write_buffer_size() > MAX_QUEUED_BYTES:
            self._tell(f"disconnected {name}, which had stopped reading")
            writer.transport.abort()
        else:
            writer.write(data)

    async def _read_datagrams(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            commands = 0
            with suppress(OSError):  # Windows reports here that an earlier datagram found nobody.
                data, address = await loop.sock_recvfrom(self._listener, _READ_BYTES)
                send = partial(self._send_datagram, self._listener, address)
                peer = self._peers.pop(address, None) or _Concentrator(address[0], send)
                commands = self._hear(peer, data)
                if peer.streaming:
                    self._peers[address] = peer
                if len(self._peers) > MAX_CLIENTS:  # UDP never says that a peer has gone.
                    oldest = min(self._peers, key=lambda key: self._peers[key].heard_at or 0)
                    name = self._peers.pop(oldest).name
                    self._tell(f"stopped sending to {name}: {MAX_CLIENTS} others asked")
            await asyncio.sleep(_UDP_REST_SECONDS * max(1, commands))

    def _send_datagram(self, sender: socket.socket, address: Address, data: bytes) -> None:
        """Never waits, and never fails: a loss is a notice."""
        try:
            sender.sendto(data, address)
        except OSError as error:
            self._tell(f"lost a datagram to {address[0]}: {error.strerror}")


def _route(destination: str | None, parameter: str, held: ExitStack) -> _Route | None:
    if not destination:
        return None
    family, address = resolve(*split_address(destination, parameter), socket.SOCK_DGRAM, parameter)
    return held.enter_context(new_socket(family, socket.SOCK_DGRAM)), address
