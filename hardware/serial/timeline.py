"""Gives each sample its place in time, across losses, pauses, resets and unplugging."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from flowblocks.core.chunks import Samples
from flowblocks.formats.recording import clip_marks

from .link import PAUSE_SECONDS
from .protocol import COUNTER_RANGE, SampleRun, length_of

SILENCE_SECONDS = 1.0
"""After this long without a sample, the wait is passed on as a gap."""
_LATE_SECONDS = 0.25
"""Uncounted samples that come this much too late may have had others lost before them."""
_CAUGHT_UP_SECONDS = 0.1
_CATCH_UP_SECONDS = 0.5
_PROGRESS_SECONDS = 0.01
_COUNT_SLACK_SECONDS = 2.0
_CLOCK_TOLERANCE = 0.01


class _LateSamples(NamedTuple):
    pieces: list[SampleRun]
    time: float
    paused: bool


class BoardTimeline:
    """Samples are placed by the board's count. Only where it has none, or has lost it, does the
    computer's clock give the length of a gap."""

    def __init__(
        self,
        rate: float,
        channels: int,
        utc_ns: int,
        notify: Callable[[str], None],
        drifts: bool = True,
    ) -> None:
        """Unless it `drifts`, all the time that the samples lose goes into their pauses."""
        self.rate, self._channels, self._utc_ns, self._notify = rate, channels, utc_ns, notify
        self.guesses = 0
        """Gaps so far whose length came from the computer's clock."""
        self.arrived: float | None = None
        """When the last sample that was placed came."""
        self._prompt = -np.inf
        """When it would have come with no delay."""
        self._creep = 1 + _CLOCK_TOLERANCE * drifts
        self._end = 0
        """The place after the last sample."""
        self._given = 0
        """The same, but counting the gap that a silence has been passed on as."""
        self._next_number: int | None = None
        self._broken = self._paused = self._told_of_pauses = False
        self._late: list[_LateSamples] = []

    def interrupt(self) -> None:
        """Bytes were lost, and nobody knows how many."""
        self._broken, self._late = self.arrived is not None, []

    def place(
        self, pieces: list[SampleRun], time: float, paused: bool = False
    ) -> Iterator[Samples]:
        """The pieces that had arrived by `time`, as chunks, with any whose place is now certain.

        `paused` is whether the board may have stopped sampling just before them.
        """
        self._paused |= paused
        if pieces:
            paused, self._paused = self._paused, False
            if pieces[0].number is None and self.arrived is not None and not self._broken:
                self._late.append(_LateSamples(pieces, time, paused))
            else:
                yield from self._put(pieces, time)
        yield from self._settle(time)

    def _settle(self, time: float) -> Iterator[Samples]:
        """Hold uncounted samples that are late, until it shows whether they were only delayed."""
        while late := self._late:
            times = np.array([each.time for each in late])
            counts = np.cumsum([length_of(each.pieces) for each in late])
            lateness = times - self._prompt - counts / self.rate
            allowed = _CAUGHT_UP_SECONDS if len(late) > 1 else _LATE_SECONDS
            on_time = np.flatnonzero(lateness <= (PAUSE_SECONDS if late[0].paused else allowed))
            if len(on_time):
                end = int(on_time[-1]) + 1
            else:
                end = next((n for n in range(1, len(late)) if late[n].paused), len(late))
                gaining = lateness[:end] > lateness[:end].min() + _PROGRESS_SECONDS
                if time - times[gaining.argmin()] < _CATCH_UP_SECONDS:
                    return
                if not late[0].paused:  # The loss may lie anywhere among those held.
                    self.interrupt()
                    return
                self._skip_pause(float(lateness.min()))
            self._late = late[end:]
            for each in late[:end]:
                yield from self._put(each.pieces, each.time)

    def _skip_pause(self, seconds: float) -> None:
        self._end += round(seconds * self.rate)
        self._prompt += seconds
        self.guesses += 1
        if not self._told_of_pauses:
            self._told_of_pauses = True
            self._notify(
                f"the board took no samples for about {seconds:.2f} s; each such pause is a gap, "
                "and angles after it cannot be compared with those before it"
            )

    def _put(self, pieces: list[SampleRun], time: float) -> Iterator[Samples]:
        due = self._due(time) - length_of(pieces)
        on_time = self._prompt + length_of(pieces) / self.rate * self._creep
        self._prompt = time if self._broken or self.arrived is None else min(time, on_time)
        runs: list[tuple[int, list[SampleRun]]] = []
        for piece in pieces:
            lost = self._lost_before(piece, due - self._end)
            if lost or not runs:
                runs.append((self._end + lost, []))
            runs[-1][1].append(piece)
            self._end += lost + len(piece.values)
            due += len(piece.values)
            self._next_number = None if piece.number is None else piece.number + len(piece.values)
            self._broken = False
        self.arrived = time
        for start, run in runs:
            values = np.concatenate([piece.values for piece in run])
            clipped = np.concatenate([piece.clipped for piece in run])
            chunk = Samples(
                start=start, utc_ns=self._utc_ns, values=values, marks=clip_marks(clipped)
            )
            if chunk.end > self._given:
                yield chunk[max(0, self._given - start) :]
                self._given = chunk.end

    def silent(self, time: float) -> bool:
        """Whether samples are overdue."""
        heard = self._late[-1].time if self._late else self.arrived
        return heard is not None and time - heard > SILENCE_SECONDS

    def overdue(self, time: float) -> Samples | None:
        """A missing sample, so that during a silence time goes on and reports say `gap`."""
        if self._late and time - self._late[-1].time > SILENCE_SECONDS:
            self.interrupt()
        place = self._due(time - SILENCE_SECONDS)
        if not self.silent(time) or place < self._given or self._late:
            return None
        self._given = place + 1
        nothing = np.full((1, self._channels), np.nan)
        return Samples(start=place, utc_ns=self._utc_ns, values=nothing)

    def _due(self, time: float) -> int:
        """Where the computer's clock puts the end of what has arrived by `time`."""
        elapsed = 0.0 if self.arrived is None else time - self.arrived
        return self._end + round(elapsed * self.rate)

    def _lost_before(self, piece: SampleRun, by_clock: int) -> int:
        if piece.number is not None and self._next_number is not None:
            counted = (piece.number - self._next_number) % COUNTER_RANGE
            slack = _COUNT_SLACK_SECONDS * self.rate + _CLOCK_TOLERANCE * abs(by_clock)
            # Frames may wait in a buffer, so the count may lag the clock, unless the link broke.
            least = by_clock - slack / 4 if self._broken else 0
            if least <= counted <= max(by_clock, 0) + slack:
                return counted
        elif not self._broken:
            return 0
        lost, self.guesses = max(1, by_clock), self.guesses + 1
        self._notify(
            f"the board was reset or cut off for about {lost / self.rate:.2f} s; "
            "angles after this gap cannot be compared with those before it"
        )
        return lost
