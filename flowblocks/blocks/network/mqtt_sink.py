from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from flowblocks.blocks.power.aggregate import IntervalMeans
from flowblocks.core.block import Block
from flowblocks.core.chunks import Event, Events, Phasors, Readings
from flowblocks.core.columns import (
    PLACE,
    columns,
    event_columns,
    quantities,
    quantity_numbers,
    records,
)
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import only_with, param
from flowblocks.core.streams import Stream
from flowblocks.net.home_assistant import discovery_messages
from flowblocks.net.mqtt import (
    PASSWORD_VARIABLE,
    BrokerLogin,
    MqttLink,
    MqttMessage,
    as_json,
    checked_topic,
    topic_level,
)

_EVENT_FIELDS = (*PLACE, "kind", "duration", "extreme", "cause", "size", "cut_short")


class MqttSink(Block, BrokerLogin):
    """Publish phasors, readings, voltage events and alarms to an MQTT broker, as JSON.

    Each channel's mean goes out once an `interval`, and each event at once. The password comes
    from the environment variable FLOWBLOCKS_MQTT_PASSWORD. While the broker is slow or away,
    measuring goes on and messages wait.
    """

    topic: str | None = param(
        None, "How topics begin; by default flowblocks/ and this block's name.", live=False
    )
    interval: float = param(
        1.0, "The time that a message stands for; 0 sends every report.", unit="s", min=0, max=86400
    )
    quantities: tuple[str, ...] = param((), "The quantities to send; by default all.")
    retain: bool = param(False, "Have the broker keep each channel's last report.")
    home_assistant: bool = param(False, "Announce the quantities to Home Assistant.", live=False)
    discovery_prefix: str = param(
        "homeassistant",
        "Where Home Assistant looks.",
        live=False,
        overruled=only_with("home_assistant"),
    )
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
        self.check_login()
        topic = f"flowblocks/{topic_level(self.name)}" if self.topic is None else self.topic
        self._topic = checked_topic(topic, "topic")
        self._prefix = checked_topic(self.discovery_prefix, "discovery_prefix")
        offered = quantities(stream)
        numbers = quantity_numbers(self.quantities, offered, "quantities")
        if self._link:
            self.finish()
        self._means = IntervalMeans(stream, self.interval)
        self._stream, self._means_stream = stream, replace(stream, quantities=offered)
        self._chosen = [offered[number] for number in numbers] or offered
        self._about = {c.name: (topic_level(c.name), c.unit) for c in stream.channels}
        self._has_events = any(quantity.watched for quantity in offered)
        self._announce()

    def start(self) -> None:
        self._begun: dict[tuple[str, float], Event] = {}
        self._link = MqttLink(
            self.access(),
            self._topic,
            self.backlog,
            self.notify,
            patient=not self.in_live_run,
            reader_status=f"{self._prefix}/status" if self.home_assistant else None,
        )
        self._announce()

    def _announce(self) -> None:
        if self._link and self.home_assistant:
            stream = self._stream
            interval = max(self.interval, 1 / stream.framed.reporting_rate)
            about = stream.channels, self._chosen, interval, self._has_events
            self._link.announce(discovery_messages(self._prefix, self._topic, *about))

    def process(self, reports: Phasors | Readings) -> None:
        assert self._link
        if isinstance(reports, Events) and (events := self._with_withdrawn_ended(reports)):
            if not self._has_events:
                self._has_events = True
                self._announce()
            self._link.publish(self._event_messages(events, reports.utc_ns), are_events=True)
        self._link.publish(self._report_messages(self._means.add(reports)))

    def finish(self) -> None:
        if self._link:
            self._link.publish(self._report_messages(self._means.close()))

    def _report_messages(self, means: Iterable[Readings]) -> Iterator[MqttMessage]:
        names = [*(quantity.name for quantity in self._chosen), "status", "synchronised"]
        for readings in means:
            table = columns(self._means_stream, readings)
            for row in records({name: table[name] for name in (*PLACE, *names)}):
                level, unit = self._about[row["channel"]]
                fields = row | {"time": round(row["time"], 9), "unit": unit}
                yield MqttMessage(f"{self._topic}/reports/{level}", as_json(fields), self.retain)

    def _with_withdrawn_ended(self, reports: Events) -> list[Event]:
        """An event may prove to be none. A log drops it, but a subscriber waits for its end."""
        for event in reports.events:
            if event.ended:
                self._begun.pop((event.kind, event.time), None)
            else:
                self._begun[event.kind, event.time] = event._replace(duration=0.0, cut_short=True)
        lasting = {(event.kind, event.time): event for event in reports.under_way}
        withdrawn = [event for key, event in self._begun.items() if key not in lasting]
        self._begun = {key: lasting[key] for key in self._begun if key in lasting}
        return [*reports.events, *withdrawn]

    def _event_messages(self, events: list[Event], utc_ns: int | None) -> Iterator[MqttMessage]:
        table = event_columns(events, utc_ns)
        for row in records({name: table[name] for name in _EVENT_FIELDS}):
            row["event_type"] = f"{row['kind']}_{'began' if row['duration'] is None else 'ended'}"
            yield MqttMessage(f"{self._topic}/events/{topic_level(row['channel'])}", as_json(row))

    def stop(self) -> None:
        try:
            self.finish()  # A run that fails does not call it.
        finally:
            link, self._link = self._link, None
            if link:
                link.close()
