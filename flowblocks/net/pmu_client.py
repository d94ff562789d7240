"""A concentrator's side of the conversation with a PMU, and the same out of a packet capture."""

import asyncio
import math
import os
import socket
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from itertools import islice
from pathlib import Path

from flowblocks.core.errors import FlowError
from flowblocks.formats.c37118.decoding import StreamLayout
from flowblocks.formats.c37118.frames import (
    FrameReader,
    FrameType,
    NumberedFrame,
    PmuFrame,
    Request,
    command_frame,
)
from flowblocks.formats.c37118.receiver import CapturedPmu, FrameReceiver, Item, captured_frames
from flowblocks.net.transport import (
    Inbox,
    Service,
    listening_socket,
    new_socket,
    readable,
    resolve,
)

RETRY_SECONDS = 1.0
"""Between attempts to connect, and between commands that get no answer."""
GAP_AFTER_SECONDS = 3.0
"""How late a frame may be before a gap is reported in its place."""
RECONNECT_AFTER_SECONDS = 6.0
_ANSWER_SECONDS, _ANNOUNCEMENT_SECONDS = 5.0, 70.0
_CONNECT_SECONDS = 2.0
_SETTLE_SECONDS = 0.2
_TICK_SECONDS = 0.05
_POLL_SECONDS = 0.005  # Short, for another live source may be waiting its turn.
_READ_BYTES = 1 << 16
_BATCH_ITEMS = 500
_MAX_STREAMS = 64


class PmuClient:
    """Runs from its making until `close`, and connects again whenever it must."""

    duration = None

    def __init__(
        self,
        host: str,
        port: int,
        transport: str,
        data_port: int,
        idcode: int | None,
        inbox: Inbox[Item],
    ) -> None:
        self.name = host if transport == "listen" else f"{host}:{port}"
        self.receiver = FrameReceiver(inbox.tell)
        self.silent = False
        self._inbox, self._transport, self._idcode = inbox, transport, idcode
        self._error: OSError | None = None
        """What ended the last connection, until there is another."""
        self._kind = socket.SOCK_STREAM if transport.startswith("tcp") else socket.SOCK_DGRAM
        self._family, self._address = resolve(host, port, self._kind, "host")
        self._inlet = self._listen(data_port) if transport in ("tcp+udp", "listen") else None
        self._heard_at, self._given_up = time.monotonic(), 0
        self._first_frames: deque[PmuFrame] = deque(maxlen=_MAX_STREAMS)
        self._requests = [Request.CFG3, Request.CFG2]
        self._service = Service(self._run(), inbox)

    def await_layout(self, wait: float | None, gives_up: Callable[[], bool]) -> StreamLayout | None:
        """With no time to `wait`, a refused connection is final."""
        listening = self._transport == "listen"
        seconds = wait or (_ANNOUNCEMENT_SECONDS if listening else _ANSWER_SECONDS)
        deadline = time.monotonic() + seconds
        while not (layout := self.receiver.layout) and not gives_up():
            self._inbox.raise_failure()
            error = self._error
            refused = isinstance(error, ConnectionRefusedError) and not wait
            if refused or time.monotonic() > deadline:
                problem = f"no configuration came from {self.name} in {seconds:g} s; check "
                problem += "host and data_port" if listening else "idcode and transport"
                if error and error.errno:
                    problem = f"cannot reach {self.name} ({os.strerror(error.errno)}); "
                    problem += "check host, port and transport, and that the PMU is running"
                raise FlowError(self.receiver.refusal or problem)
            time.sleep(_POLL_SECONDS)
        return layout

    def batches(self) -> Iterator[list[Item]]:
        """Without end. One is empty after a short wait in vain."""
        while True:
            yield self._inbox.take(_POLL_SECONDS)

    def close(self) -> None:
        """Turn the data off."""
        self._service.close()

    def _listen(self, port: int) -> socket.socket:
        """Only on the network that leads to the PMU."""
        with socket.socket(self._family, socket.SOCK_DGRAM) as route, suppress(OSError):
            route.connect(self._address)  # This sends nothing.
            ours = route.getsockname()[0]
            return listening_socket(ours, port, socket.SOCK_DGRAM, port_parameter="data_port")
        raise FlowError(
            f"no network of this computer leads to {self._address[0]}", parameter="host"
        )

    async def _run(self) -> None:
        with self._inlet or ExitStack():
            while True:
                try:
                    await self._converse()
                except OSError as error:
                    self._error = error
                await self._inbox.room()
                self._mind_silence()
                await asyncio.sleep(RETRY_SECONDS)

    async def _converse(self) -> None:
        readers = {self._inlet: FrameReader()} if self._inlet else {}
        while self._transport == "listen":
            await self._read(readers)
        with new_socket(self._family, self._kind) as peer:
            async with asyncio.timeout(_CONNECT_SECONDS):
                await asyncio.get_running_loop().sock_connect(peer, self._address)
            self._error = None
            # Some PMUs give their configuration only while data is off.
            self._command(peer, Request.DATA_OFF)
            try:
                await self._keep_asking(peer, readers | {peer: FrameReader()})
            except asyncio.CancelledError:
                with suppress(OSError):
                    self._command(peer, Request.DATA_OFF)
                raise

    async def _keep_asking(
        self, peer: socket.socket, readers: dict[socket.socket, FrameReader]
    ) -> None:
        """Ask for the configuration whenever it is in doubt, and otherwise for data."""
        receiver, served_at = self.receiver, time.monotonic()
        due, asked, flowing = served_at + _SETTLE_SECONDS, False, False
        receiver.wants_layout = True
        while True:
            kinds, now = await self._read(readers), time.monotonic()
            if receiver.layout and not receiver.wants_layout:
                answer = Request[receiver.layout.kind.name]
                if asked:
                    due, asked = now, False
                    self._requests.sort(key=lambda request: request != answer)  # It goes first.
                elif FrameType.CFG2 in kinds and answer < self._requests[0] and flowing:
                    receiver.wants_layout = True  # A change came as CFG-2, with short names.
            if FrameType.DATA in kinds and not receiver.wants_layout:
                served_at = now
            if now - served_at > RECONNECT_AFTER_SECONDS + 2 * self._period:
                raise TimeoutError("it does not answer")
            if now >= due and receiver.wants_layout:
                self._command(peer, self._requests[0])
                self._requests.reverse()  # Older PMUs do not know CFG-3.
                due, asked = now + RETRY_SECONDS, True
            elif now >= due and (not flowing or now - served_at > RETRY_SECONDS + self._period):
                self._command(peer, Request.DATA_ON)
                due, flowing = now + RETRY_SECONDS, True

    @property
    def _period(self) -> float:
        return 1 / self.receiver.layout.rate if self.receiver.layout else 0.0

    def _command(self, peer: socket.socket, request: Request) -> None:
        peer.sendall(command_frame(self._idcode or 1, request))

    async def _read(self, readers: dict[socket.socket, FrameReader]) -> set[int]:
        """Wait briefly for frames, pass them on, and say what kinds there were."""
        await self._inbox.room()  # What the PMU cannot send meanwhile shows by its time stamps.
        frames: list[PmuFrame] = []
        for ready in await readable(readers, _TICK_SECONDS):
            try:
                data, sender = ready.recvfrom(_READ_BYTES)
            except BlockingIOError:  # A datagram with a bad checksum.
                continue
            if not data and ready.type == socket.SOCK_STREAM:
                raise ConnectionResetError("it closed the connection")
            if ready is self._inlet and sender[0] != self._address[0]:
                self._inbox.tell(f"ignored data from {sender[0]}, which is not the host")
            else:
                frames += self._ours(readers[ready].feed(data), ready is self._inlet)
        for frame in frames:
            self._pass_on(self.receiver.take(frame))
        kinds = {frame.kind for frame in frames}
        if FrameType.DATA in kinds and not self.receiver.misfit:
            self._heard_at, self._given_up, self.silent = time.monotonic(), 0, False
        self._mind_silence()
        return kinds

    def _ours(self, frames: list[PmuFrame], unasked: bool) -> Iterator[PmuFrame]:
        """With no ID given, the stream is the one that answers, or first sends twice."""
        for frame in frames:
            if not self._idcode and unasked:
                earlier = (each for each in self._first_frames if each.idcode == frame.idcode)
                if not (first := next(earlier, None)):
                    self._first_frames.append(frame)
                    continue
                yield first
            self._idcode = self._idcode or frame.idcode
            if frame.idcode == self._idcode:
                yield frame
            else:
                self._inbox.tell(f"ignored frames with ID {frame.idcode}, not {self._idcode}")

    def _pass_on(self, items: Iterable[Item]) -> None:
        for item in filter(None, items):
            self._inbox.put(item, len(item.frame.body) if isinstance(item, NumberedFrame) else 0)

    def _mind_silence(self) -> None:
        """Report gaps as time passes, so that what follows the source does not stand still."""
        overdue = time.monotonic() - self._heard_at - GAP_AFTER_SECONDS
        if overdue > 0 and self._period:
            self._pass_on(self.receiver.flush())
            missed = math.floor(overdue / self._period)
            self._pass_on([self.receiver.give_up(missed - self._given_up)])
            self._given_up, self.silent = missed, missed > 0


class PmuCapture:
    """The first stream that fits `host` and `idcode` and has both a configuration and data."""

    silent = False

    def __init__(
        self, path: Path, host: str | None, idcode: int | None, tell: Callable[[str], None]
    ) -> None:
        self.name, self._path = path.name, path
        self.receiver = FrameReceiver(tell)
        notices: list[str] = []
        frames = Counter[CapturedPmu]()
        described: set[CapturedPmu] = set()
        for sender, frame in captured_frames(path, notices.append):
            if frame.kind == FrameType.DATA:
                frames[sender] += 1
            elif frame.kind in (FrameType.CFG2, FrameType.CFG3):
                described.add(sender)
        if not frames:
            problem = "; ".join(["holds no C37.118 data frame over TCP or UDP", *notices])
            raise FlowError(problem, file=path)
        listed = f"{', '.join(map(str, frames)):.300}"
        fitting = [s for s in frames if host in (None, s.host) and idcode in (None, s.idcode)]
        if not fitting:
            raise FlowError(f"has no stream with that host and idcode, only {listed}", file=path)
        self._sender = next((sender for sender in fitting if sender in described), fitting[0])
        if len(fitting) > 1:
            notices.append(f"reads {self._sender}; idcode and host choose among {listed}")
        for notice in notices:
            tell(notice)
        self.layout = self._first_layout()
        self.duration = frames[self._sender] / self.layout.rate
        """Seconds of frames, with the gaps left out."""

    def await_layout(self, wait: float | None, gives_up: Callable[[], bool]) -> StreamLayout:
        """As a client's, but a file keeps nobody waiting."""
        return self.layout

    def close(self) -> None:
        """The file is open only while it is being read."""

    def batches(self) -> Iterator[list[Item]]:
        """What `receiver` makes of the stream."""
        items = self._items(self.receiver)
        while batch := list(islice(items, _BATCH_ITEMS)):
            yield batch

    def _first_layout(self) -> StreamLayout:
        """That of the first data; CFG-2 may have been followed at once by CFG-3."""
        receiver, layout = FrameReceiver(lambda _: None), None
        for item in self._items(receiver):
            if isinstance(item, StreamLayout):
                layout = item
            elif layout:
                return layout
        problem = receiver.refusal or (
            f"has no CFG-2 or CFG-3 frame that fits the data of {self._sender}; "
            "start capturing before the concentrator connects"
        )
        raise FlowError(problem, file=self._path)

    def _items(self, receiver: FrameReceiver) -> Iterator[Item]:
        for sender, frame in captured_frames(self._path, lambda _: None):
            if sender == self._sender:
                yield from receiver.take(frame)
        yield from receiver.flush()
