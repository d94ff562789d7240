"""Publishing to an MQTT broker: topics, the outbox, and the link that empties it."""

import asyncio
import hashlib
import json
import math
import os
import secrets
import socket
import ssl
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from flowblocks.core.errors import FlowError
from flowblocks.core.extras import import_extra
from flowblocks.core.parameters import Parameterised, param
from flowblocks.net.transport import LOOPBACK, Inbox, Service

PASSWORD_VARIABLE = "FLOWBLOCKS_MQTT_PASSWORD"
MAX_TOPIC_CHARACTERS = 200
KEEPALIVE_SECONDS = 15
RETRY_SECONDS, LONGEST_RETRY_SECONDS = 0.5, 10.0
STATUS_SECONDS = 10.0
PATIENCE_SECONDS, LONGEST_CLOSE_SECONDS = 2.0, 10.0
"""How long a broker may take nothing, and how long a live run waits at its end."""
SETTLE_SECONDS, HOLD_SECONDS = 2.0, 15.0
"""What Home Assistant is given to subscribe to new entities, and to find a restarted broker."""
_IN_FLIGHT = 64
_MOST_MISSED = 1000
_TICK_SECONDS = 0.25
_POLL_SECONDS = 0.005
_PLAIN_PORT, _TLS_PORT = 1883, 8883
_THIS_COMPUTER = (LOOPBACK, "::1", "localhost")


class MqttMessage(NamedTuple):
    """One publication."""

    topic: str
    payload: str
    retain: bool = False


def checked_topic(topic: str, parameter: str) -> str:
    """A topic that the user gave, without a slash at its end."""
    topic = topic.rstrip("/")
    if not topic.isprintable() or set(topic) & set("+#") or topic[:1] in ("", "$"):
        problem = "cannot be empty, begin with $, or hold +, # or control characters"
        raise FlowError(f"{problem}; write it as home/mains", parameter=parameter)
    if len(topic) > MAX_TOPIC_CHARACTERS:
        raise FlowError(f"is over {MAX_TOPIC_CHARACTERS} characters", parameter=parameter)
    return topic


def topic_level(name: str) -> str:
    """A name as exactly one level of a topic. Different names stay different."""
    level = "".join(
        c if c.isprintable() and c not in "/+#$%" else quote(c, "", errors="surrogatepass")
        for c in name
    )
    if not 0 < len(level) <= MAX_TOPIC_CHARACTERS:
        return f"{level[:100]}%-{digest(name)}"
    return level


def digest(text: str) -> str:
    """Twelve hexadecimal digits that tell one text from another."""
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:12]


def as_json(fields: dict[str, Any]) -> str:
    """A payload."""
    return json.dumps(fields, separators=(",", ":"))


class MqttOutbox:
    """When it is full the oldest report gives way, and an event only if there is no report."""

    def __init__(self, capacity: int) -> None:
        self.delivered = self.dropped = 0
        self._capacity = capacity
        self._events: deque[MqttMessage] = deque()
        self._reports: deque[MqttMessage] = deque()
        self._lent: dict[int, tuple[MqttMessage, deque[MqttMessage]]] = {}
        self._tickets = 0
        self._lock = threading.Lock()

    def __len__(self) -> int:
        with self._lock:
            return len(self._events) + len(self._reports) + len(self._lent)

    @property
    def full(self) -> bool:
        return len(self) >= self._capacity

    @property
    def has_events(self) -> bool:
        return bool(self._events)

    def put(self, message: MqttMessage, is_event: bool = False) -> None:
        """Never waits for the network."""
        with self._lock:
            (self._events if is_event else self._reports).append(message)
            self._trim()

    def lend(self) -> tuple[int, MqttMessage, bool] | None:
        """The next to send, events first, after a ticket to `confirm` it by, and if it is one."""
        with self._lock:
            if not (queue := self._events or self._reports):
                return None
            self._tickets += 1
            self._lent[self._tickets] = (message := queue.popleft()), queue
            return self._tickets, message, queue is self._events

    def confirm(self, ticket: int) -> None:
        """The broker has that message."""
        with self._lock:
            del self._lent[ticket]
            self.delivered += 1

    def take_back(self) -> None:
        """The connection has gone, so what was not confirmed is to be sent again."""
        with self._lock:
            while self._lent:
                _, (message, queue) = self._lent.popitem()
                queue.appendleft(message)
            self._trim()

    def _trim(self) -> None:
        while len(self._events) + len(self._reports) > self._capacity:
            (self._reports or self._events).popleft()
            self.dropped += 1


class BrokerAccess(NamedTuple):
    """Where to connect, and as whom."""

    host: str
    port: int
    tls: ssl.SSLContext | None
    login: tuple[str, bytes | None] | None


class BrokerLogin(Parameterised):
    """The parameters that say which broker, and how it is trusted."""

    host: str = param(LOOPBACK, "The broker's name or address.", live=False)
    port: int | None = param(
        None, "By default 1883, or 8883 with TLS.", min=1, max=65535, live=False
    )
    username: str | None = param(None, "To log in with.", live=False)
    tls: bool | None = param(
        None, "Encrypt, and check the broker; by default with a ca_file or port 8883.", live=False
    )
    ca_file: Path | None = param(
        None, "The PEM certificates to trust; by default the system's.", file="read"
    )

    def check_login(self) -> None:
        """Refuse what cannot work or would leak, without connecting or looking a name up."""
        import_extra("paho", "MQTT")
        if not _is_host(self.host):
            problem = "must be only a name or an address; port, tls and username give the rest"
            raise FlowError(problem, parameter="host")
        if self.ca_file and self.tls is False:
            raise FlowError("is of no use with tls: false; remove one", parameter="ca_file")
        leaves = self.username and _password() and self.host.lower() not in _THIS_COMPUTER
        if leaves and self.tls is None and not self._secure:
            raise FlowError(
                f"the password would go to {self.host:.100} unencrypted; set tls: true, or "
                "tls: false if nobody can listen on the way",
                parameter="tls",
            )

    def access(self) -> BrokerAccess:
        """Reads the password and the certificates."""
        port = self.port or (_TLS_PORT if self._secure else _PLAIN_PORT)
        login = (self.username, _password()) if self.username else None
        return BrokerAccess(self.host, port, self._tls_context() if self._secure else None, login)

    @property
    def _secure(self) -> bool:
        return bool(self.ca_file or self.port == _TLS_PORT) if self.tls is None else self.tls

    def _tls_context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            reason = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else None
            problem = f"cannot use {self.ca_file} ({reason or error.strerror}); check the path"
            raise FlowError(problem, parameter="ca_file") from None
        if self.ca_file:
            # From 3.13 Python insists on extensions that mosquitto's own recipe for a CA leaves
            # out. Signature, dates and name are checked all the same.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        return context


def _password() -> bytes | None:
    """As bytes, since it need not be valid text."""
    return os.fsencode(os.environ.get(PASSWORD_VARIABLE, "")) or None


def _is_host(text: str) -> bool:
    try:
        return bool(text.encode("idna")) and not set(text) & set("/@ \0") and text.count(":") != 1
    except UnicodeError:
        return False


class _BrokerRefusal(ConnectionError):
    """The broker answered, and said no."""


class _Connection:
    """One attempt of paho's, on paho's own loop. It calls `wake`, from there, whenever it has news.

    It is never used twice, for paho would send again at once what the outbox may want to hold.
    """

    def __init__(
        self, access: BrokerAccess, client_id: str, will: MqttMessage, wake: Callable[[], None]
    ) -> None:
        from paho.mqtt.client import Client  # An extra, which listing the blocks must not need.
        from paho.mqtt.enums import CallbackAPIVersion

        self.accepted = False
        self.failure: BaseException | None = None
        self.acknowledged: deque[int] = deque()
        self.heard: deque[MqttMessage] = deque()
        self._wake, self._aborted = wake, False
        client = Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        self.client = client
        client.max_inflight_messages = 0  # We keep the count.
        client.will_set(will.topic, will.payload, qos=1, retain=True)
        if access.login:
            client.username_pw_set(*access.login)  # type: ignore[arg-type]
        if access.tls:
            client.tls_set_context(access.tls)
        client.on_connect, client.on_connect_fail = self._answered, self._unreached
        client.on_publish, client.on_message = self._published, self._received
        client.on_disconnect = self._ended
        client.connect_async(access.host, access.port, KEEPALIVE_SECONDS)
        client.loop_start()

    def abort(self) -> None:
        """With no goodbye, so the broker publishes the will. paho's thread then ends by itself."""
        self._aborted = True
        if isinstance(connection := self.client.socket(), socket.socket):
            with suppress(OSError):  # Not TLS's own shutdown, which drops the encryption first.
                socket.socket.shutdown(connection, socket.SHUT_RDWR)

    def _answered(self, _client: Any, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        if self._aborted:
            self.client.disconnect()
        elif reason.is_failure:
            self._fail(_BrokerRefusal(str(reason)))
        else:
            self.accepted = True
            self._wake()

    def _unreached(self, *_: Any) -> None:
        self.client.disconnect()  # Ends paho's own retrying.
        self._fail(sys.exception() or ConnectionError("it cannot be reached"))

    def _ended(self, *_: Any) -> None:
        unanswered = "it did not answer as a broker; check port and tls"
        self._fail(ConnectionError("it was lost" if self.accepted else unanswered))

    def _fail(self, error: BaseException) -> None:
        self.failure = self.failure or error
        self._wake()

    def _published(self, _client: Any, _data: Any, number: int, *_: Any) -> None:
        self.acknowledged.append(number)
        self._wake()

    def _received(self, _client: Any, _data: Any, message: Any) -> None:
        payload = message.payload[:16].decode(errors="replace")
        self.heard.append(MqttMessage(message.topic, payload, message.retain))
        self._wake()


class MqttLink:
    """Publishes from its making until `close`, and connects again whenever it must."""

    def __init__(
        self,
        access: BrokerAccess,
        topic: str,
        backlog: int,
        notify: Callable[[str], None],
        *,
        patient: bool,
        reader_status: str | None,
    ) -> None:
        """If `patient`, the run can wait for a broker that is only slow.

        At `reader_status`, the one for whom messages are meant says `online` and `offline`.
        """
        self.outbox = MqttOutbox(backlog)
        self._inbox: Inbox[None] = Inbox(notify)
        self._access, self._topic, self._reader_status = access, topic, reader_status
        self._patient, self._stalled_at = patient, -1
        self._client_id = f"flowblocks{secrets.token_hex(6)}"
        self._standing: tuple[MqttMessage, ...] = ()
        self._missed: deque[MqttMessage] | None = None
        """The events that were sent while the reader is known to be away."""
        self._trouble, self._retry = "", RETRY_SECONDS
        self._hold_until = 0.0
        self._closing = False
        self._woken = True  # Until `_run` has begun, and so knows its loop.
        self._news = asyncio.Event()
        self._service = Service(self._run(), self._inbox)

    def announce(self, messages: Iterable[MqttMessage]) -> None:
        """Have these stand at the broker, in place of any before, even once it has restarted."""
        withdrawn = {old.topic: old._replace(payload="") for old in self._standing}
        self._standing = (*(withdrawn | {each.topic: each for each in messages}).values(),)
        self._wake()

    def publish(self, messages: Iterable[MqttMessage], are_events: bool = False) -> None:
        """Only a patient link ever waits."""
        for message in messages:
            if self._patient and self.outbox.full:
                self._await_room()
            self.outbox.put(message, are_events)
            self._wake()
        if self.outbox.dropped:
            self._inbox.tell("the backlog is full, so the oldest messages are dropped")
        self._inbox.take()

    def close(self) -> None:
        """Let the broker take what is left for as long as it does take it, and say goodbye."""
        outbox, delivered, self._closing = self.outbox, -1, True
        self._wake()
        deadline = math.inf if self._patient else time.monotonic() + LONGEST_CLOSE_SECONDS
        try:
            while self._holds() or (outbox.delivered > delivered and time.monotonic() < deadline):
                delivered = outbox.delivered
                if self._service.wait(PATIENCE_SECONDS):
                    break
        finally:
            self._service.close()
        if lost := outbox.dropped + len(outbox):
            self._inbox.tell_again(
                f"{lost} of {lost + outbox.delivered} messages were not delivered"
            )
        self._inbox.give_notices()

    def _holds(self) -> bool:
        """Counting the moment that the broker then needs to begin."""
        return time.monotonic() < self._hold_until + _TICK_SECONDS * 4

    def _await_room(self) -> None:
        """A broker that once took nothing is not waited for again until it does."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while self.outbox.full and not self._trouble and self._stalled_at < self.outbox.delivered:
            if time.monotonic() > deadline and not self._holds():
                self._stalled_at = self.outbox.delivered
            time.sleep(_POLL_SECONDS)

    def _wake(self) -> None:
        """From any thread."""
        if not self._woken:
            self._woken = True
            with suppress(RuntimeError):  # paho's thread may outlast the loop.
                self._loop.call_soon_threadsafe(self._news.set)

    async def _await_news(self) -> None:
        timer = self._loop.call_later(_TICK_SECONDS, self._news.set)
        await self._news.wait()
        timer.cancel()
        self._news.clear()
        self._woken = False

    async def _run(self) -> None:
        self._loop, self._woken = asyncio.get_running_loop(), False
        while True:
            last_try = self._closing
            will = MqttMessage(f"{self._topic}/status", "offline")
            connection = _Connection(self._access, self._client_id, will, self._wake)
            try:
                return await self._session(connection)
            except OSError as error:  # Nothing that a broker does may end the measuring.
                self.outbox.take_back()
                if (trouble := self._explain(error)) != self._trouble:
                    self._trouble = trouble
                    self._inbox.tell_again(f"{trouble}. Messages wait, and it is tried again.")
            finally:
                self._hold_until = 0.0
                connection.abort()
            if last_try:
                return None
            due = time.monotonic() + self._retry
            while not self._closing and (left := due - time.monotonic()) > 0:
                await asyncio.sleep(min(left, _TICK_SECONDS))
            self._retry = min(2 * self._retry, LONGEST_RETRY_SECONDS)

    def _explain(self, error: OSError) -> str:
        where = f"{self._access.host}:{self._access.port}"
        if isinstance(error, ssl.SSLCertVerificationError):
            reason = error.verify_message.rstrip(".")
            return f"the certificate of {where} is not trusted ({reason}); check host and ca_file"
        if isinstance(error, _BrokerRefusal):
            mend = f"check username and {PASSWORD_VARIABLE}"
            return f"the broker at {where} refuses the connection ({error}); {mend}"
        reason = error.strerror or str(error)
        return f"no connection to the broker at {where} ({reason})"

    async def _session(self, connection: _Connection) -> None:
        """Returns once closed with all delivered, and raises if the connection fails."""
        began = time.monotonic()
        while not connection.accepted:
            await self._attend(connection, began)
        settled_at = time.monotonic() + SETTLE_SECONDS
        if self._reader_status:
            connection.client.subscribe(self._reader_status)
            self._hold_until = time.monotonic() + HOLD_SECONDS if self._trouble else settled_at
        await self._publish_all(connection, settled_at)
        connection.client.disconnect()
        with suppress(OSError):
            while True:
                await self._attend(connection, time.monotonic())

    async def _attend(self, connection: _Connection, awaited_since: float) -> None:
        if not connection.failure:
            await self._await_news()
        if connection.failure and not connection.acknowledged:
            raise connection.failure
        if time.monotonic() - awaited_since > 2 * KEEPALIVE_SECONDS:
            raise TimeoutError("it does not answer")

    async def _publish_all(self, connection: _Connection, settled_at: float) -> None:
        outbox, standing, status_at, answered_at = self.outbox, None, 0.0, time.monotonic()
        tickets: dict[int, int] = {}
        """The outbox's for each message in flight, or 0 for one that is not from there."""

        def send(message: MqttMessage, ticket: int = 0) -> None:
            sent = connection.client.publish(message.topic, message.payload, 1, message.retain)
            tickets[sent.mid] = ticket

        leaving = False
        while True:
            now = time.monotonic()
            if connection.acknowledged or not tickets:
                answered_at = now
            while connection.acknowledged:
                self._confirm(tickets.pop(connection.acknowledged.popleft(), 0))
            if leaving and not tickets:
                return
            while connection.heard:
                self._mind_reader(connection.heard.popleft(), settled_at)
            if self._closing and not outbox.has_events:  # Old reports are not worth a long wait.
                self._hold_until = min(self._hold_until, settled_at if len(outbox) else 0.0)
            if standing is not self._standing:
                for message in (standing := self._standing):
                    send(message)
            was_leaving, leaving = leaving, self._closing and not len(outbox)
            # It is said again and again, as the will of an earlier run may come late.
            if (leaving and not was_leaving) or now >= status_at:
                status_at = now + STATUS_SECONDS
                counts = {"waiting": len(outbox), "dropped": outbox.dropped}
                send(MqttMessage(f"{self._topic}/backlog", as_json(counts), retain=True))
                send(MqttMessage(f"{self._topic}/status", "offline" if leaving else "online", True))
            while now >= self._hold_until and len(tickets) < _IN_FLIGHT and (lent := outbox.lend()):
                ticket, message, is_event = lent
                send(message, ticket)
                if is_event and self._missed is not None:
                    self._missed.append(message)
            await self._attend(connection, answered_at)

    def _confirm(self, ticket: int) -> None:
        if ticket:
            self.outbox.confirm(ticket)
        self._retry = RETRY_SECONDS
        if self._trouble:
            self._trouble = ""
            dropped = self.outbox.dropped
            self._inbox.tell_again(f"the broker is connected; {dropped} messages dropped so far")

    def _mind_reader(self, status: MqttMessage, settled_at: float) -> None:
        """Events go out while it is away, for others may listen, and again when it is back."""
        if status.payload == "offline" and self._missed is None:
            self._missed = deque(maxlen=_MOST_MISSED)
        elif status.payload == "online" and not status.retain:  # What is retained may be stale.
            self._hold_until = min(self._hold_until, settled_at)
            missed, self._missed = self._missed or (), None
            for message in missed:
                self.outbox.put(message, is_event=True)
