"""Sockets, the one loop that serves them, and the one queue from that loop to a run.

A block opens its sockets on the run's thread, so that a mistake is refused at once. It then hands
them to a coroutine in a `Service`, and takes what comes from an `Inbox`. No peer can hold up a run.
"""

import asyncio
import errno
import socket
import threading
from collections import deque
from collections.abc import Callable, Coroutine, Iterable
from concurrent.futures import Future
from typing import Any, ClassVar, Generic, Protocol, TypeVar
from urllib.parse import urlsplit

from flowblocks.core.errors import FlowError

LOOPBACK = "127.0.0.1"
MAX_INBOX_BYTES = 1 << 24
"""Three minutes of 16-bit sound, or ten of a PMU's frames."""
_ITEM_BYTES = 400
_MAX_NOTICES = 100
_ROOM_POLL_SECONDS = 0.005

Address = tuple[Any, ...]
Item = TypeVar("Item")
Result = TypeVar("Result")


class Inbox(Generic[Item]):
    """What the network has for a run: items, notices, and at worst a failure. All are bounded."""

    def __init__(self, notify: Callable[[str], None]) -> None:
        """`notify` is called only by `take`, and so on the run's thread."""
        self._notify = notify
        self._items: list[Item] = []
        self._bytes = 0
        self._notices: deque[str] = deque(maxlen=_MAX_NOTICES)
        self._told: set[str] = set()
        self._failure: BaseException | None = None
        self._filled = threading.Condition()

    @property
    def full(self) -> bool:
        return self._bytes >= MAX_INBOX_BYTES

    async def room(self) -> None:
        """Await it before each read. It also gives the other services their turn."""
        await asyncio.sleep(0)
        while self.full:
            await asyncio.sleep(_ROOM_POLL_SECONDS)

    def put(self, item: Item, size: int = 0) -> None:
        """`size` is in bytes."""
        with self._filled:
            self._items.append(item)
            self._bytes += _ITEM_BYTES + size
            self._filled.notify()

    def tell(self, text: str) -> None:
        """Leave a notice, unless it was given before: no peer can flood a log."""
        if text not in self._told and len(self._told) < _MAX_NOTICES:
            self._told.add(text)
            self.tell_again(text)

    def tell_again(self, text: str) -> None:
        """Leave a notice of something that may recur."""
        self._notices.append(text)

    def fail(self, error: BaseException) -> None:
        """Have `take` raise this, once the items before it are taken."""
        self._failure = error

    def take(self, wait: float = 0.0) -> list[Item]:
        """Give the notices, and return all the items, after waiting so many seconds for one."""
        failure = self._failure
        with self._filled:
            if wait and not self._items:
                self._filled.wait(wait)
            items, self._items, self._bytes = self._items, [], 0
        self.give_notices()
        if failure and not items:
            raise failure
        return items

    def give_notices(self) -> None:
        while self._notices:
            self._notify(self._notices.popleft())

    def raise_failure(self) -> None:
        """For one who waits for something else than items."""
        if self._failure:
            raise self._failure


class _LoopThread:
    """The event loop, on a thread of its own."""

    def __init__(self) -> None:
        self._begun: Future[asyncio.AbstractEventLoop] = Future()
        self._ending = asyncio.Event()
        self._thread = threading.Thread(target=self._run, name="flowblocks-network", daemon=True)
        self._thread.start()
        self.loop = self._begun.result()

    def _run(self) -> None:
        # On Windows, the default loop cannot watch a socket, and takes over the waking for Ctrl-C.
        try:
            with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
                self._begun.set_result(runner.get_loop())
                runner.run(self._ending.wait())
        except OSError as error:  # Such as too many open files.
            self._begun.set_exception(error)

    def end(self) -> None:
        self.loop.call_soon_threadsafe(self._ending.set)
        self._thread.join()


class Service(Generic[Result]):
    """A coroutine that runs on the network's loop until it returns or is closed.

    The loop is shared by all the services of the process, and lasts while there is one.
    """

    _lock: ClassVar = threading.Lock()
    _shared: ClassVar[_LoopThread]
    _count: ClassVar[int] = 0

    def __init__(self, work: Coroutine[Any, Any, Result], inbox: Inbox[Any] | None = None) -> None:
        """If the work fails, the `inbox` is told."""
        with Service._lock:
            if not Service._count:
                Service._shared = _LoopThread()
            Service._count += 1
        self._loop, self._inbox = Service._shared.loop, inbox
        self._task = self._on_loop(self._begin(work))

    def call(self, function: Callable[..., object], *arguments: object) -> None:
        """Have it called on the loop. Returns at once."""
        self._loop.call_soon_threadsafe(function, *arguments)

    def wait(self, seconds: float) -> bool:
        """Whether the work has ended, after waiting up to so long for that."""
        return bool(self._on_loop(asyncio.wait([self._task], timeout=seconds))[0])

    def result(self) -> Result:
        """What the work returned."""
        return self._task.result()

    def close(self) -> None:
        """Cancel the work, and wait for it to tidy up."""
        self._on_loop(self._cancel())
        with Service._lock:
            Service._count -= 1
            if not Service._count:
                Service._shared.end()

    def _on_loop(self, step: Coroutine[Any, Any, Item]) -> Item:
        return asyncio.run_coroutine_threadsafe(step, self._loop).result()

    async def _begin(self, work: Coroutine[Any, Any, Result]) -> "asyncio.Task[Result]":
        task = asyncio.create_task(work)
        task.add_done_callback(self._ended)
        return task

    def _ended(self, task: "asyncio.Task[Result]") -> None:
        if self._inbox and not task.cancelled() and (error := task.exception()):
            self._inbox.fail(error)

    async def _cancel(self) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])


class _Watchable(Protocol):
    def fileno(self) -> int: ...


Watched = TypeVar("Watched", bound=_Watchable)


async def readable(files: Iterable[Watched], seconds: float) -> set[Watched]:
    """Those that have something to read, after waiting up to so long for one."""
    loop, ready, woken = asyncio.get_running_loop(), set[Watched](), asyncio.Event()

    def note(file: Watched) -> None:
        ready.add(file)
        woken.set()

    files, timer = list(files), loop.call_later(seconds, woken.set)
    try:
        for file in files:
            loop.add_reader(file.fileno(), note, file)
        await woken.wait()
    finally:
        timer.cancel()
        for file in files:
            loop.remove_reader(file.fileno())
    return ready


def split_address(text: str, parameter: str) -> tuple[str, int]:
    """The parts of `host:port` or `[IPv6]:port`."""
    try:
        parts = urlsplit(f"//{text.strip()}")
        if parts.hostname and parts.port and not parts.path and "@" not in text:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise FlowError(f"cannot be {quoted(text)}; write it as 127.0.0.1:4713", parameter=parameter)


def quoted(address: str) -> str:
    """For a message, without the login that it may hold."""
    _, at, place = address.rpartition("@")
    return f"{'***' * bool(at) + at + place!r:.60}"


def resolve(
    host: str, port: int, kind: socket.SocketKind, parameter: str
) -> tuple[socket.AddressFamily, Address]:
    """A host's address, by IPv4 if it has one."""
    try:
        found = [] if "@" in host else socket.getaddrinfo(host, port, type=kind)
    except (OSError, ValueError):
        found = []
    if not found:
        problem = f"no host {quoted(host)} is known; give an address such as 127.0.0.1"
        raise FlowError(problem, parameter=parameter)
    family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    return family, address


def new_socket(family: socket.AddressFamily, kind: socket.SocketKind) -> socket.socket:
    """One that never blocks."""
    made = socket.socket(family, kind)
    made.setblocking(False)
    return made


def listening_socket(
    host: str,
    port: int,
    kind: socket.SocketKind,
    host_parameter: str = "host",
    port_parameter: str = "port",
) -> socket.socket:
    """A TCP socket that listens, or a bound UDP socket. Neither blocks."""
    family, address = resolve(host, port, kind, host_parameter)
    try:
        if kind == socket.SOCK_STREAM:
            listener = socket.create_server(address, family=family)
            listener.setblocking(False)
            return listener
        listener = new_socket(family, kind)
        try:
            listener.bind(address)
        except OSError:
            listener.close()
            raise
        return listener
    except OSError as error:
        if error.errno == errno.EADDRNOTAVAIL:
            problem = f"'{host}' is not an address of this computer; 0.0.0.0 means all of them"
            raise FlowError(problem, parameter=host_parameter) from None
        reason = "another program has it" if error.errno == errno.EADDRINUSE else error.strerror
        problem = f"cannot listen on port {port} ({reason}); choose another"
        raise FlowError(problem, parameter=port_parameter) from None
