"""The messages by which Home Assistant discovers a stream's quantities as entities."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from flowblocks import __version__
from flowblocks.core.chunks import UNCERTAINTIES
from flowblocks.core.streams import Channel, Quantity
from flowblocks.net.mqtt import MqttMessage, as_json, digest, topic_level

EVENT_TYPES = [
    *(
        f"{kind}_{moment}"
        for kind in ("dip", "swell", "interruption", "alarm")
        for moment in ("began", "ended")
    ),
    "rapid_change_ended",
]
_UNITS: dict[str, tuple[str | None, int]] = {
    "V": ("voltage", 1),
    "mV": ("voltage", 1),
    "kV": ("voltage", 3),
    "A": ("current", 3),
    "mA": ("current", 1),
    "W": ("power", 1),
    "kW": ("power", 3),
    "VA": ("apparent_power", 1),
    "var": ("reactive_power", 1),
    "Wh": ("energy", 1),
    "Hz": ("frequency", 3),
    "s": ("duration", 1),
    "deg": (None, 2),
    "%": (None, 2),
}
"""The device class of each, and the decimals to show."""
_OTHER_DECIMALS = 3
_KNOWN_WRONG = "clipped|invalid"
_SPARE_SECONDS = 10

_Entity = tuple[str, str, dict[str, Any]]
"""Its platform, the field that it shows, and its own settings."""


def discovery_messages(
    prefix: str,
    topic: str,
    channels: Sequence[Channel],
    quantities: Sequence[Quantity],
    interval: float,
    has_events: bool,
) -> Iterator[MqttMessage]:
    """One for each entity. All that a sink publishes belongs to one device."""
    node = _identifier(topic)
    device = {
        "identifiers": [node],
        "name": topic,
        "model": "flowblocks",
        "sw_version": __version__,
    }
    for channel in channels:
        level = topic_level(channel.name)
        shown = {
            "state_topic": f"{topic}/reports/{level}",
            "expire_after": math.ceil(3 * interval) + _SPARE_SECONDS,
        }
        entities: list[_Entity] = [
            (platform, field, shown | settings)
            for platform, field, settings in _readings(channel, quantities)
        ]
        if has_events:
            settings: dict[str, Any] = {
                "state_topic": f"{topic}/events/{level}",
                "event_types": EVENT_TYPES,
            }
            entities.append(("event", "event", settings))
        for platform, field, settings in entities:
            entity = _identifier(f"{channel.name}/{field}")
            common = {
                "name": f"{channel.name} {field}",
                "unique_id": f"{node}_{entity}",
                "availability_topic": f"{topic}/status",
                "device": device,
            }
            config = f"{prefix}/{platform}/{node}/{entity}/config"
            yield MqttMessage(config, as_json(common | settings), retain=True)


def _readings(channel: Channel, quantities: Sequence[Quantity]) -> Iterator[_Entity]:
    status = {"value_template": "{{ value_json.status }}", "entity_category": "diagnostic"}
    yield "sensor", "status", status
    for quantity in quantities:
        field = f"value_json[{json.dumps(quantity.name)}]"
        if quantity.over_time == "state":
            states = {"payload_on": "1.0", "payload_off": "0.0", "device_class": "problem"}
            yield "binary_sensor", quantity.name, {"value_template": f"{{{{ {field} }}}}"} | states
        elif quantity.name not in UNCERTAINTIES:
            yield "sensor", quantity.name, _sensor(quantity, quantity.unit or channel.unit, field)


def _sensor(quantity: Quantity, unit: str, field: str) -> dict[str, Any]:
    device_class, decimals = _UNITS.get(unit, (None, _OTHER_DECIMALS))
    if quantity.over_time == "total":
        state_class = "total_increasing"
    else:
        state_class = "measurement_angle" if unit == "deg" else "measurement"
        # A sensor cannot carry a flag, so what is known to be wrong must not show as a number.
        field = f"None if value_json.status is search('{_KNOWN_WRONG}') else {field}"
    settings = {
        "value_template": f"{{{{ {field} }}}}",
        "state_class": state_class,
        "suggested_display_precision": decimals,
        "unit_of_measurement": "°" if unit == "deg" else unit,
        "device_class": "power_factor" if quantity.name == "power_factor" else device_class,
    }
    return {name: value for name, value in settings.items() if value}


def _identifier(text: str) -> str:
    """Home Assistant allows only these characters in a topic's node and object."""
    return f"{re.sub(r'[^A-Za-z0-9]+', '_', text)[:40]}_{digest(text)}"
