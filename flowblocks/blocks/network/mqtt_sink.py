import os
import ssl
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from flowblocks.blocks.network import _mqtt_messages as messages
from flowblocks.blocks.network._home_assistant import discovery_messages
from flowblocks.blocks.network._mqtt_link import Broker, MqttLink
from flowblocks.blocks.network._mqtt_messages import Message, as_json, topic_level
from flowblocks.blocks.network._mqtt_outbox import Outbox
from flowblocks.core.block import Block
from flowblocks.core.chunks import Events, Phasors, Readings
from flowblocks.core.columns import PLACE, columns, event_columns, quantities, records
from flowblocks.core.errors import FlowError, suggest
from flowblocks.core.events import Event
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream

PASSWORD_VARIABLE = "FLOWBLOCKS_MQTT_PASSWORD"
_PLAIN_PORT, _TLS_PORT = 1883, 8883
_THIS_COMPUTER = ("127.0.0.1", "::1", "localhost")


class MqttSink(Block):
    """Publish phasors, readings, voltage events and alarms to an MQTT broker, as JSON.

    Each channel's report goes out once an `interval`, and each event at once. The password comes
    from the environment variable FLOWBLOCKS_MQTT_PASSWORD. While the broker is slow or away,
    measuring goes on and messages wait.
    """

    host: str = param("127.0.0.1", "The broker's name or address.", live=False)
    port: int | None = param(
        None, "By default 1883, or 8883 with TLS.", min=1, max=65535, live=False
    )
    topic: str | None = param(
        None, "How topics begin; by default flowblocks/ and this block's name.", live=False
    )
    interval: float = param(1.0, "Between reports; 0 sends them all.", unit="s", min=0, max=86400)
    quantities: tuple[str, ...] = param((), "The quantities to send; by default all.")
    retain: bool = param(False, "Have the broker keep each channel's last report.")
    username: str | None = param(None, "To log in with.", live=False)
    tls: bool | None = param(
        None, "Encrypt, and check the broker; by default with a ca_file or port 8883.", live=False
    )
    ca_file: Path | None = param(
        None, "The PEM certificates to trust; by default the system's.", file="read"
    )
    home_assistant: bool = param(False, "Announce the quantities to Home Assistant.", live=False)
    discovery_prefix: str = param("homeassistant", "Where Home Assistant looks.", live=False)
    backlog: int = param(
        10_000, "Messages that may wait for the broker.", min=1, max=1_000_000, live=False
    )

    _link: MqttLink | None = None

    def _take_settings(self, settings: Mapping[str, Any]) -> None:
        if "password" in settings:
            problem = f"does not belong in a flow; put it in the variable {PASSWORD_VARIABLE}"
            raise FlowError(problem, parameter="password")
        super()._take_settings(settings)

    def configure(self, stream: Stream) -> None:
        if not find_spec("paho"):
            raise FlowError("needs paho-mqtt: pip install 'flowblocks[mqtt]'")
        if not self.host or set(self.host) & set("/@ ") or self.host.count(":") == 1:
            problem = "must be only a name or an address; port, tls and username give the rest"
            raise FlowError(problem, parameter="host")
        if self.ca_file and self.tls is False:
            raise FlowError("is of no use with tls: false; remove one", parameter="ca_file")
        topic = f"flowblocks/{topic_level(self.name)}" if self.topic is None else self.topic
        self._topic = messages.checked_topic(topic, "topic")
        self._prefix = messages.checked_topic(self.discovery_prefix, "discovery_prefix")
        offered = quantities(stream)
        names = [quantity.name for quantity in offered]
        for name in self.quantities:
            if name not in names:
                problem = f"no quantity '{name}'; {suggest(name, names)}"
                raise FlowError(problem, parameter="quantities")
        self._columns = {name: names.index(name) for name in self.quantities or names}
        self._quantities = [offered[column] for column in self._columns.values()]
        self._stream, self._levels = stream, [topic_level(name) for name in stream.names]
        self._period: float | None = None

    def start(self) -> None:
        secure = bool(self.ca_file or self.port == _TLS_PORT) if self.tls is None else self.tls
        password = os.environ.get(PASSWORD_VARIABLE)
        login = (self.username, password) if self.username else None
        if login and password and not secure and self.host not in _THIS_COMPUTER:
            self.notify("the password crosses the network unencrypted; set tls: true")
        port = self.port or (_TLS_PORT if secure else _PLAIN_PORT)
        broker = Broker(self.host, port, self._tls_context() if secure else None, login)
        self._outbox, self._dropping = Outbox(self.backlog), False
        self._link = MqttLink(broker, self._topic, self._outbox)

    def _tls_context(self) -> ssl.SSLContext:
        try:
            return ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            reason = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else None
            problem = f"cannot use {self.ca_file} ({reason or error.strerror}); check the path"
            raise FlowError(problem, parameter="ca_file") from None

    def process(self, reports: Phasors | Readings) -> None:
        assert self._link
        if self._period is None and self.home_assistant:
            self._announce(self._link, isinstance(reports, Events))
        due = self._due(reports)
        for event in reports.events if isinstance(reports, Events) else ():
            self._outbox.put(self._event_message(event, reports.utc_ns), is_event=True)
            due.add(event.report - reports.start)  # So that an alarm's state is never behind it.
        for row in sorted(due):
            self._publish(reports, row)
        if self._outbox.dropped and not self._dropping:
            self._dropping = True
            self.notify(f"{self.backlog} messages wait for the broker, so the oldest are dropped")
        self._link.notices.pass_on(self.notify)

    def _announce(self, link: MqttLink, has_events: bool) -> None:
        stream = self._stream
        interval = max(self.interval, 1 / stream.framed.reporting_rate)
        about = (self._prefix, self._topic, stream.channels, self._quantities, interval, has_events)
        withdrawn = {old.topic: old._replace(payload="") for old in link.standing}
        link.standing = (*(withdrawn | {m.topic: m for m in discovery_messages(*about)}).values(),)

    def _due(self, reports: Phasors | Readings) -> set[int]:
        """The first report in each interval on the clock."""
        periods = np.arange(reports.start, reports.end, dtype=np.float64)
        if self.interval:
            # Whole intervals are left out of the UTC, which is too large for exact arithmetic.
            lead = (reports.utc_ns or 0) % max(1, round(self.interval * 1e9)) / 1e9
            periods = np.floor((reports.time + lead + 1e-7) / self.interval)
        before, self._period = np.nan if self._period is None else self._period, periods[-1]
        return set(np.flatnonzero(periods != np.append(before, periods[:-1])).tolist())

    def _publish(self, reports: Phasors | Readings, row: int) -> None:
        rows = records(columns(self._stream, reports[row : row + 1]))
        for record, channel, level in zip(rows, self._stream.channels, self._levels, strict=True):
            fields = {name: record[name] for name in PLACE} | {"unit": channel.unit}
            fields |= {name: record[name] for name in (*self._columns, "status", "synchronised")}
            fields["time"] = round(record["time"], 9)
            topic = f"{self._topic}/reports/{level}"
            self._outbox.put(Message(topic, as_json(fields), self.retain))

    def _event_message(self, event: Event, utc_ns: int | None) -> Message:
        (fields,) = records(event_columns([event], utc_ns))
        del fields["size"], fields["angle_deg"]
        fields["time"] = round(fields["time"], 9)
        fields["event_type"] = f"{event.kind}_{'ended' if event.ended else 'began'}"
        return Message(f"{self._topic}/events/{topic_level(event.channel)}", as_json(fields))

    def stop(self) -> None:
        link, self._link = self._link, None
        if link:
            link.close()
            link.notices.pass_on(self.notify)
            if lost := self._outbox.dropped + len(self._outbox):
                self.notify(
                    f"{lost} of {lost + self._outbox.delivered} messages were not delivered"
                )
