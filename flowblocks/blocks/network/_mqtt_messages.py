"""Reports and events as MQTT topics and JSON."""

import hashlib
import json
from typing import Any, NamedTuple
from urllib.parse import quote

from flowblocks.core.errors import FlowError

MAX_TOPIC_CHARACTERS = 200


class Message(NamedTuple):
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
    """With no spaces."""
    return json.dumps(fields, separators=(",", ":"))
