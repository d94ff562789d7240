"""A sound card's input: numbers its samples, finds the lost ones, and reopens it if it stops.

Most drivers do not flag a loss. But after one, every delivery is late for its sample count by the
time that was lost, whereas after a mere stall the deliveries catch up. So late ones are held back
until it is clear which it was.
"""

import math
from collections.abc import Callable, Iterator
from time import sleep

import numpy as np

from flowblocks.core.chunks import Samples
from flowblocks.core.computer_clock import ComputerClock
from flowblocks.formats.recording import clip_marks

from ..timing.device_clock import DeviceClock
from .link import ANSWER_SECONDS, Link
from .messages import PROMPT_BATCH_SECONDS, Capture, Delivery, Opened, Refused, now

SMALLEST_LOSS = 0.008
"""Seconds. Lasting lateness of less than this cannot be told from a driver's own moods."""
_MAX_DRIFT = 1e-3
"""How slow the card's clock may be against the computer's."""
_PATIENCE = 1.0
"""Seconds without catching up, after which lateness is a loss."""
_SETTLING = 0.25
"""Seconds in which a stream that has just begun shows how promptly it can deliver."""
_PROGRESS = 0.002
_MAX_UNSETTLED = 2.0

Placed = tuple[int, Delivery]
"""A delivery and the number of its first sample."""
POLL_SECONDS = 0.05
SILENT_SECONDS = 1.5
"""Without a delivery for this long, the card counts as gone."""
_RETRY_SECONDS = 0.5
_DELIVERIES_AT_ONCE = 64
_MEASURED_SECONDS = 6.0
_MUTED_SECONDS = 3
_SECONDS_BETWEEN_NOTICES = 10


class Timeline:
    """Sample numbers that go on through losses and through reopening the device."""

    def __init__(self, sample_rate: float) -> None:
        self.origin: float | None = None
        """When sample 0 was taken, on the clock of `Delivery.arrived`, once that is known."""
        self.end = 0
        """Number of the sample after the last that was placed or given up."""
        self.resumptions = 0
        """How often it has gone on after a hole."""
        self._rate = sample_rate
        self._floor = 0.0
        """The origin as the promptest recent delivery implies it."""
        self._floor_time = 0.0
        self._shift = 0
        """From the stream's own count to ours."""
        self._broken = True
        self._held: list[Delivery] = []
        self._best = math.inf
        """The earliest origin that a held delivery implies, by the stream's own count."""
        self._last_progress = math.inf, 0.0
        """That origin when it last fell notably, and the time of that."""

    @property
    def is_holding(self) -> bool:
        """Whether the latest deliveries are late, and may follow a loss."""
        return bool(self._held)

    def retune(self, sample_rate: float) -> None:
        """Go on at the rate that the card has been found to keep."""
        if sample_rate != self._rate:
            self._floor += self.end * (1 / self._rate - 1 / sample_rate)
            self._rate, self._best, self._last_progress = sample_rate, math.inf, (math.inf, 0.0)

    def interrupt(self) -> None:
        """An unknown number of samples is missing before the next delivery."""
        self._broken = True
        self._forget_held()

    def place(self, delivery: Delivery) -> list[Placed]:
        """Take a delivery, and give those whose place is now certain."""
        if delivery.overflowed:  # The hole may be anywhere in it.
            self.interrupt()
            return []
        self._held.append(delivery)
        origin = delivery.arrived - (delivery.first + delivery.length) / self._rate
        if not self._broken and self._is_prompt(origin - self._shift / self._rate, delivery):
            return self._release()
        self._best = min(self._best, origin)
        if origin < self._last_progress[0] - _PROGRESS:
            self._last_progress = origin, delivery.arrived
        steady = delivery.arrived - self._last_progress[1]
        if not self._broken:
            return self._resume(self._last_progress[1] + _SETTLING) if steady > _PATIENCE else []
        held = (delivery.first - self._held[0].first) / self._rate
        return self._resume(-math.inf) if steady > _SETTLING or held > _MAX_UNSETTLED else []

    def give_up(self, until: float) -> range:
        """The numbers of further samples that are missing, since none came up to this time."""
        if self.origin is None:
            self.origin = self._floor = self._floor_time = until
        missing = range(self.end, max(self.end, math.floor((until - self._floor) * self._rate)))
        self.end = missing.stop
        return missing

    def _is_prompt(self, origin: float, delivery: Delivery) -> bool:
        # Creep only while deliveries are prompt, lest a long stall excuse a loss.
        floor = self._floor + _MAX_DRIFT * min(delivery.arrived - self._floor_time, _PATIENCE)
        since = (delivery.first + self._shift - self.end) / self._rate
        if origin > floor + SMALLEST_LOSS + _MAX_DRIFT / 4 * since:
            return False
        self._floor, self._floor_time = min(origin, floor), delivery.arrived
        return True

    def _resume(self, trusted_from: float) -> list[Placed]:
        """Go on after a hole. In a backlog, there is no telling which side of it a sample is on."""
        held = [delivery for delivery in self._held if delivery.arrived >= trusted_from]
        if self.origin is None:
            self._shift = -held[0].first
            self.origin = self._best - self._shift / self._rate
        else:
            estimate = round((self._best - self._floor) * self._rate)
            self._shift = max(estimate, self.end + 1 - held[0].first)
            self.resumptions += 1
        self._floor, self._floor_time = self._best - self._shift / self._rate, held[0].arrived
        self._broken = False
        self._forget_held()
        return [placed for delivery in held for placed in self.place(delivery)]

    def _release(self) -> list[Placed]:
        placed = [(delivery.first + self._shift, delivery) for delivery in self._held]
        self.end = placed[-1][0] + placed[-1][1].length
        self._forget_held()
        return placed

    def _forget_held(self) -> None:
        self._held, self._best, self._last_progress = [], math.inf, (math.inf, 0.0)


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


class Sampler:
    """Gives the first `channels` of a card's."""

    def __init__(self, card: Card, channels: int, notify: Callable[[str], None]) -> None:
        self.card, self.channels, self.rate = card, channels, card.opened.sample_rate
        self.computer_clock = ComputerClock(notify, now)
        self._notify = notify
        self._has_heard, self._next_notice = False, 0

    def read(self, clip_level: float) -> list[Samples]:
        """What has come, after waiting a short while for it."""
        card, chunks = self.card, []
        expected, was_gone = card.timeline.end, bool(card.trouble)
        for run in _unbroken_runs(card.read()):
            chunks.append(samples := self._samples(run, clip_level))
            if samples.start > expected and not was_gone:
                self._tell_of_loss(expected, samples.start)
            expected = samples.end
            self._check_for_mute(samples)
        # Keep time moving while the card is gone, but behind any sample that may yet come.
        if card.trouble and (missing := card.timeline.give_up(now() - SILENT_SECONDS)):
            nothing = np.full((1, self.channels), np.nan)
            ends = sorted({missing[0], missing[-1]})
            chunks += [Samples(start=end, utc_ns=self._utc_ns(), values=nothing) for end in ends]
        return chunks

    def _samples(self, run: list[Placed], clip_level: float) -> Samples:
        data = b"".join(delivery.data for _, delivery in run)
        delivered = np.frombuffer(data, np.float32).reshape(-1, self.card.opened.channels)
        values = delivered[:, : self.channels].astype(np.float64)
        # A 16-bit converter's highest value is one step short of full scale.
        marks = clip_marks(np.abs(values) >= min(clip_level, 32767 / 32768))
        return Samples(start=run[0][0], utc_ns=self._utc_ns(), values=values, marks=marks)

    def _utc_ns(self) -> int:
        assert self.card.timeline.origin is not None
        return self.computer_clock.utc_ns(self.card.timeline.origin)

    def _tell_of_loss(self, first: int, end: int) -> None:
        if first >= self._next_notice:
            self._next_notice = end + round(_SECONDS_BETWEEN_NOTICES * self.rate)
            self._notify(
                f"samples were lost at {first / self.rate:.2f} s, leaving a gap of "
                f"{(end - first) / self.rate:.2f} s; if it recurs, close other programs"
            )

    def _check_for_mute(self, samples: Samples) -> None:
        self._has_heard = self._has_heard or bool(samples.values.any())
        if not self._has_heard and samples.end > _MUTED_SECONDS * self.rate:
            self._has_heard = True
            self._notify(
                "every sample is exactly zero; unmute the input, and allow this program to use "
                "the microphone"
            )


def _unbroken_runs(placed: list[Placed]) -> list[list[Placed]]:
    runs: list[list[Placed]] = []
    end = None
    for start, delivery in placed:
        if start != end:
            runs.append([])
        runs[-1].append((start, delivery))
        end = start + delivery.length
    return runs
