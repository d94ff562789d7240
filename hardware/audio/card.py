"""A sound card that is watched, and opened again whenever it falls silent."""

from collections.abc import Callable, Iterator
from time import sleep

from ..timing.device_clock import DeviceClock
from .link import ANSWER_SECONDS, Link
from .messages import PROMPT_BATCH_SECONDS, Capture, Delivery, Opened, Refused, now
from .timeline import Placed, Timeline

POLL_SECONDS = 0.05
SILENT_SECONDS = 1.5
"""Without a delivery for this long, the card counts as gone."""
_RETRY_SECONDS = 0.5
_DELIVERIES_AT_ONCE = 64
_MEASURED_SECONDS = 6.0


class Card:
    """Raises `FlowError` if the card cannot be opened the first time, and never after that."""

    def __init__(self, request: Capture, notify: Callable[[str], None]) -> None:
        self.trouble = ""
        """Why no samples are coming, while that is so."""
        self._notify = notify
        self._link: Link | None = Link(request)
        try:
            self.opened: Opened = self._link.answer()
        except BaseException:
            self.close()
            raise
        self.timeline = Timeline(self.opened.sample_rate)
        self.clock = DeviceClock(self.opened.sample_rate, notify)
        self._request = request._replace(device=self.opened.device, channels=self.opened.channels)
        self._wait_up_to(2 * SILENT_SECONDS)  # Some drivers are slow to begin.

    def read(self) -> list[Placed]:
        """What has come, after waiting a short while for it."""
        began = now()
        message = self._next(POLL_SECONDS)
        if message is None:
            # Time in which we were not listening, as when the flow is paused, does not count.
            self._patience -= min(now() - began, 4 * POLL_SECONDS)
            if self._patience <= 0:
                self._time_out()
        placed: list[Placed] = []
        while message is not None:
            placed += self._take(message)
            message = self._next(0) if len(placed) < _DELIVERIES_AT_ONCE else None
        if placed and self.trouble:
            self.trouble = ""
            self._notify(f"'{self.opened.device.name}' is back")
        return placed

    def close(self) -> None:
        """Let go of the card at once."""
        link, self._link = self._link, None
        if link:
            link.close()

    def _next(self, seconds: float) -> object:
        if self._link:
            return self._link.next(seconds)
        sleep(seconds)
        return None

    def _take(self, message: object) -> list[Placed]:
        if isinstance(message, list):
            self._wait_up_to(SILENT_SECONDS)
            return [each for part in self._parts(message) for each in self._place(part)]
        if isinstance(message, Opened) and message.sample_rate == self.opened.sample_rate:
            self._wait_up_to(2 * SILENT_SECONDS)
        else:
            self._lose(message.problem if isinstance(message, Refused) else "its rate has changed")
        return []

    def _parts(self, deliveries: list[Delivery]) -> Iterator[list[Delivery]]:
        """The clock is shown as many arrivals, however long the batches are."""
        first, enough = 0, PROMPT_BATCH_SECONDS * self.opened.sample_rate
        for end, last in enumerate(deliveries, 1):
            if (
                end == len(deliveries)
                or last.first + last.length - deliveries[first].first >= enough
            ):
                yield deliveries[first:end]
                first = end

    def _place(self, deliveries: list[Delivery]) -> list[Placed]:
        clock, timeline = self.clock, self.timeline
        if clock.measured:
            timeline.retune(clock.measured.value)
        resumptions = timeline.resumptions
        placed = [each for delivery in deliveries for each in timeline.place(delivery)]
        # A card that is far too slow seems to lose samples all the time, until that is measured.
        lost = timeline.resumptions > resumptions and clock.arrivals.seconds > _MEASURED_SECONDS
        if lost or any(delivery.overflowed for delivery in deliveries):
            clock.arrivals.interrupt()
        if not timeline.is_holding or clock.arrivals.seconds <= _MEASURED_SECONDS:
            last = deliveries[-1]
            clock.arrivals.add(last.first + last.length, last.arrived)
        return placed

    def _time_out(self) -> None:
        if self._link:
            self._lose("it is unplugged, or its driver is frozen")
        else:
            self._link = Link(self._request)
            self._wait_up_to(ANSWER_SECONDS)

    def _lose(self, reason: str) -> None:
        first_news = not self.trouble
        self.trouble = f"no samples from '{self.opened.device.name}': {reason}"
        if first_news:
            self._notify(f"{self.trouble}. Reports are gaps until it returns")
        self.close()
        self.timeline.interrupt()
        self.clock.arrivals.interrupt()
        self._wait_up_to(_RETRY_SECONDS)

    def _wait_up_to(self, seconds: float) -> None:
        self._patience = seconds
