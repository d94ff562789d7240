"""Makes chunks of what a sound card delivers, and tells the user what is missing from them."""

from collections.abc import Callable

import numpy as np

from flowblocks.core.chunks import Samples
from flowblocks.core.computer_clock import ComputerClock
from flowblocks.formats.recording import clip_marks

from .card import SILENT_SECONDS, Card
from .messages import now
from .timeline import Placed

_MUTED_SECONDS = 3
_SECONDS_BETWEEN_NOTICES = 10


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
