"""What the window has to tell its user."""

import math
import re
from collections import deque
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

from ..wording import plain_words

Level = Literal["note", "warning", "error"]
SECONDS_SHOWN = {"note": 8.0, "warning": 20.0, "error": math.inf}

_IN_THE_WINDOW = {
    "sample-rate": "the setting sample_rate",
    "encoding": "the setting encoding",
    "channel": "the setting channels",
    "nominal": "the setting nominal",
    "min-frequency": "the estimator's min_frequency",
    "max-frequency": "max_frequency",
    "scale": "a scale block",
    "plugin": "File > Load plug-in",
}
_OPTION = re.compile(
    rf"(?<= )--({'|'.join(_IN_THE_WINDOW)})\b( HZ| FILE\.py)?( \(in a flow, \w+\))?"
)


class Message(NamedTuple):
    """A line of plain text, perhaps with a button."""

    level: Level
    text: str
    offer: tuple[str, Callable[[], None]] | None = None
    lasting: bool = False
    """Whether the offer comes back after other messages, until it is taken or dismissed."""

    @property
    def wording(self) -> str:
        """The text, with the options of `analyze` that it names put in the window's terms."""
        return plain_words(_OPTION.sub(lambda option: _IN_THE_WINDOW[option[1]], self.text))


class MessageQueue:
    """Any thread may post; the window's thread takes."""

    def __init__(self) -> None:
        self._waiting: deque[Message] = deque(maxlen=200)

    def post(self, level: Level, text: object) -> None:
        """Leave a message."""
        self._waiting.append(Message(level, str(text)))

    def put(self, message: Message) -> None:
        """Leave one with an offer."""
        self._waiting.append(message)

    def notice(self, block: str, text: str) -> None:
        """Leave a block's notice."""
        self.post("warning", f"{block}: {text}")

    def take(self) -> Iterator[Message]:
        """Those that have come since the last call."""
        while self._waiting:
            yield self._waiting.popleft()
