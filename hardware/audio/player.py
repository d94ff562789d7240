"""A sound card's output, written to a little ahead of the card."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from flowblocks.core.errors import FlowError
from flowblocks.dsp.arrays import Floats

from .link import Link
from .messages import FADE_SECONDS, Delivery, Opened, Play, Sound, now

SILENT_SECONDS = 5.0
"""Without a word from the card for this long, it counts as gone."""
_HEAD_START_SECONDS = 0.4
_FIRST_LEAD_SECONDS = 1.5
"""A flow stalls as it first loads its kernels, so at first it runs further ahead."""
_LONGEST_LEAD_SECONDS = 2.0
_LAST_WORD_SECONDS = 1.0


class Player:
    """Samples are numbered by the card's count. Raises `FlowError` if the card fails."""

    def __init__(self, request: Play, lead: float, hear: Callable[[Delivery], None]) -> None:
        """`lead` is the seconds of sound to keep waiting. `hear` is shown every delivery."""
        self._link, self._lead, self._hear = Link(request), lead, hear
        try:
            self.opened: Opened = self._link.answer()
        except BaseException:
            self._link.close()
            raise
        self.rate: float = self.opened.sample_rate
        self.fade = round(FADE_SECONDS * self.rate)
        self.position = 0
        """The samples that the card has taken, as far as we have heard."""
        self.end = 0
        """The number of the next sample to be written."""
        self._position_time = self._heard_at = now()
        self._began = 0
        self._trouble = ""

    def surplus(self) -> float:
        """Seconds of sound that wait beyond the lead. A failed card wants more, and so gets to say
        what is wrong."""
        try:
            self.poll()
        except FlowError:
            return 0.0
        early = _FIRST_LEAD_SECONDS - max(0, self.position - self._began) / self.rate / 4
        return (self.end - self.position) / self.rate - max(self._lead, early)

    @property
    def has_run_dry(self) -> bool:
        """By the clock, since after a stall the card's word is itself behind."""
        return self.end < self.position + (now() - self._position_time) * self.rate

    def lengthen_lead(self) -> None:
        """After running dry."""
        self._lead = max(self._lead, min(2 * self._lead, _LONGEST_LEAD_SECONDS))

    def skip_ahead(self) -> None:
        """Leave silence, if need be, so that what is written next comes in time."""
        self.poll()
        seconds = now() - self._position_time + max(self._lead, _HEAD_START_SECONDS)
        self.end = max(self.end, self.position + round(seconds * self.rate))
        self._began = self._began or self.end

    def write(self, values: Floats) -> None:
        """(samples, channels) within ±1. A single channel goes to every output."""
        frames = np.zeros((len(values), self.opened.outputs), np.float32)
        frames[:, : None if values.shape[1] == 1 else values.shape[1]] = values
        self._link.send(Sound(self.end, frames.tobytes()))
        self.end += len(values)

    def poll(self, seconds: float = 0.0) -> None:
        """Take in what the card has said, waiting this long for the first of it."""
        while not self._trouble and (message := self._link.next(seconds)) is not None:
            seconds = 0.0
            if isinstance(message, list):
                for delivery in message:
                    self.position = delivery.first + delivery.length
                    self._hear(delivery)
                self._position_time, self._heard_at = message[-1].arrived, now()
            else:
                self._trouble = message.problem
        if now() - self._heard_at > SILENT_SECONDS:
            self._trouble = self._trouble or "it is unplugged, or its driver is frozen"
        if self._trouble:
            raise FlowError(f"'{self.opened.output.name}' has stopped playing: {self._trouble}")

    def wait_until(self, number: int) -> None:
        """Until the card has taken this many samples."""
        while self.position < number:
            self.poll(0.05)

    def close(self) -> None:
        """Fade out whatever is still playing, and let go of the card."""
        self._link.send(None)
        deadline = now() + _LAST_WORD_SECONDS
        silent = min(self.end, self.position + round(0.1 * self.rate))
        silent += round(self.opened.latency * self.rate)
        with suppress(FlowError):
            while self.end and self.position < silent and now() < deadline:
                self.poll(0.05)
        self._link.close()
