"""A board that is sending: finds out how, and places its samples in time."""

import time
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from flowblocks.core.channels import pick_channels
from flowblocks.core.chunks import Samples
from flowblocks.core.computer_clock import ComputerClock
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.continuity import lines_in_turn
from flowblocks.formats.untimed import TurnKeeper

from ..timing.device_clock import DeviceClock
from .link import PAUSE_SECONDS, BoardReceiver, SampleBatch
from .pace import BoardPace
from .protocol import SampleRun
from .timeline import BoardTimeline

_SAMPLES_TO_JUDGE = 1000


class Board:
    """Takes over a receiver once the layout and the pace are known."""

    def __init__(
        self,
        receiver: BoardReceiver,
        pace: BoardPace,
        columns: list[int],
        computer_clock: ComputerClock,
        notify: Callable[[str], None],
    ) -> None:
        """`columns` are those to pass on."""
        self.trouble = ""
        """Why no samples are coming, while that is so."""
        self.clock = clock = DeviceClock(pace.rate, notify)
        clock.watching, clock.is_guess = pace.is_measurable, pace.is_guess
        clock.doubted = pace.is_doubtful
        self._receiver, self._pace, self._columns, self._notify = receiver, pace, columns, notify
        layout = receiver.protocol.layout
        assert layout
        self._signals = layout.columns(None, pace.stamps.columns if pace.stamps else ())
        """The columns that are not times. Those to pass on are the first of them."""
        takes_turns = layout.turns > 1 and len(self._signals) % layout.turns == 0
        self._keeper = TurnKeeper(layout.turns, pace.true_rate, notify) if takes_turns else None
        lead = pace.stamps.lead / pace.rate if pace.stamps else 0
        utc_ns = computer_clock.utc_ns(receiver.first_time(pace.true_rate) + lead)
        self._timeline = BoardTimeline(
            pace.true_rate, len(self._signals), utc_ns, notify, pace.is_measurable
        )
        self._unjudged: list[Floats] = []
        self._told_of_turns = False

    def read(self) -> list[Samples]:
        """What has come, after waiting a short while for it."""
        timeline, batches = self._timeline, self._receiver.take()
        now = batches[-1].arrival.time if batches else time.monotonic()
        if self.clock.measured:
            timeline.rate = self.clock.measured.value
        chunks = [chunk for batch in batches for chunk in self._placed(batch)]
        chunks += self._timed([], now, False)
        trouble = self._trouble() if timeline.silent(now - self._pace.usual_pause) else ""
        if trouble != self.trouble:
            self.trouble = trouble
            self._notify(trouble or "samples are coming again")
        chunks = chunks or list(filter(None, [timeline.overdue(now)]))
        if self._keeper:
            chunks = [ready for chunk in chunks for ready in self._keeper.feed(chunk)]
        return [pick_channels(chunk, list(range(len(self._columns)))) for chunk in chunks]

    def _placed(self, batch: SampleBatch) -> Iterator[Samples]:
        pieces, arrival = batch
        stamps, seams = self._pace.stamps, self._pace.seams
        if not arrival.follows:
            self._timeline.interrupt()
            if stamps:
                stamps.interrupt()
        paused = arrival.silence >= PAUSE_SECONDS
        if stamps:
            pieces = stamps.resampled(pieces)
        if pieces and self._pace.may_alternate:
            self._watch_for_turns(pieces)
        if not (seams and pieces):
            yield from self._timed(pieces, arrival.time, paused)
            return
        ((_, values, clipped),) = pieces
        upset = seams.among(values)
        values = np.where(upset[:, None], np.nan, values)
        firsts = np.flatnonzero(np.diff(upset, prepend=False) & upset).tolist()
        for first, end in pairwise([0, *firsts, len(values)]):
            if end > first:
                part = SampleRun(None, values[first:end], clipped[first:end])
                yield from self._timed([part], arrival.time, paused or first in firsts)

    def _timed(self, pieces: list[SampleRun], time: float, paused: bool) -> Iterator[Samples]:
        columns, timeline = self._signals, self._timeline
        chosen = [
            SampleRun(n, values[:, columns], clipped[:, columns]) for n, values, clipped in pieces
        ]
        guesses = timeline.guesses
        for chunk in timeline.place(chosen, time, paused):
            if timeline.guesses != guesses:
                guesses = timeline.guesses
                self.clock.arrivals.interrupt()
            self.clock.arrivals.add(chunk.end, timeline.arrived or time)
            yield chunk

    def _watch_for_turns(self, pieces: list[SampleRun]) -> None:
        """For a signal that was not yet there when the run began."""
        self._unjudged += [piece.values[:, self._columns] for piece in pieces]
        if sum(map(len, self._unjudged)) < _SAMPLES_TO_JUDGE:
            return
        values, self._unjudged = np.concatenate(self._unjudged), []
        count = lines_in_turn(values[-_SAMPLES_TO_JUDGE:], self._pace.true_rate)
        self.clock.doubted = count > 1 or self._pace.is_doubtful
        if count > 1 and not self._told_of_turns:
            self._told_of_turns = True
            self._notify(
                f"{count} channels now seem to take turns on lines of their own, so reports are "
                f"flagged; start the run again, or set lines_per_sample: {count}"
            )

    def _trouble(self) -> str:
        link = self._receiver.link
        if not link.connected:
            return f"{link.name} is unplugged; waiting for it"
        if self._receiver.protocol.changed:
            return "the board now sends another rate or other channels; start the run again"
        return f"no samples come from {link.name}; waiting for them"
