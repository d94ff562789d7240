"""Numbers the samples of a sound card, and finds those that went missing.

Most drivers do not flag a loss. But after one, every delivery is late for its sample count by the
time that was lost, whereas after a mere stall the deliveries catch up. So late ones are held back
until it is clear which it was.
"""

import math

from .messages import Delivery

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
