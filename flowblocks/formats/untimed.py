"""Mends a sketch's output, which has no times: channels in turn, and pauses."""

import re
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from itertools import chain

import numpy as np

from flowblocks.core.alignment import missing_samples
from flowblocks.core.chunks import Samples
from flowblocks.core.status import Mark
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.continuity import (
    JUDGED_SAMPLES,
    PauseFinder,
    distance_from_mains,
    lines_in_turn,
    lines_were_lost,
    out_of_turn,
    turn_pattern,
)
from flowblocks.formats.recording import RecordingFile

_SUSPECT_SHARE, _SWAPPED_SHARE = 0.1, 0.8
"""Of a span's samples, that seem to be out of turn."""
_MOST_LISTED = 20
_PUT_BACK = (
    "a lost line swapped the channels; they were put back after a gap, and angles after it "
    "cannot be compared with those before it"
)
_IN_DOUBT = (
    "the channels traded signals, and nothing shows whether a lost line did it, so all that "
    "follows is flagged; have the sketch label its lines, or print each sample on one line"
)


def as_sampled(recording: RecordingFile, rate: float) -> RecordingFile:
    """With a channel for each signal that takes its turn, and a gap at each pause in sampling."""
    if (count := lines_in_turn(head := _head(recording), rate)) > 1:
        head = _side_by_side(head, count)
        # The rate may have been given for the lines or for one channel. Only one makes it mains.
        rate = min(rate / count, rate, key=lambda each: distance_from_mains(head, each) or 0)
        recording = _parted(recording, count, rate)
    if seams := PauseFinder.learnt(head):
        recording = _with_gaps(recording, seams)
    return recording


def _head(recording: RecordingFile) -> Floats:
    blocks: list[Floats] = []
    for samples in recording.read(0):
        blocks.append(samples.values)
        if samples.end >= JUDGED_SAMPLES:
            break
    return np.concatenate(blocks)[:JUDGED_SAMPLES]


def _side_by_side(rows: Floats, count: int) -> Floats:
    return rows[: len(rows) // count * count].reshape(-1, count * rows.shape[1])


class TurnKeeper:
    """Keeps bare lines on their own channels. A lost line moves each signal to another's place.

    That shows only over whole cycles, so samples are held for up to 0.2 s, and as many around
    the loss become a gap. A fault can look like part of a swap, so those are only doubted.
    Signals may also really trade sizes. If their phases do not tell which, all the rest is doubted.
    """

    def __init__(self, turns: int, rate: float, notify: Callable[[str], None]):
        self._turns, self._notify = turns, notify
        self._length = max(1, round(rate / 10))  # Whole cycles of either grid.
        self._lost = 0
        """Lines, modulo the turns."""
        self._held: Samples | None = None
        """The last span that was judged, and what has come since."""
        self._judged = 0
        self._before: Samples | None = None
        """The sample before those held, whose last lines may belong to the first of them."""
        self._share = 0.0
        """Of the last span that was judged."""
        self._usual = self._last = np.full((2, turns), np.nan)
        self._middles: deque[Samples] = deque(maxlen=2)
        """Of the last spans since a swap. The newer may hide the start of the next one."""
        self._is_unsure = False
        self.position = 0
        """The first sample of the span that is being judged."""

    def feed(self, samples: Samples) -> Iterator[Samples]:
        """What is now certain, given a chunk that has the lines of a sample side by side."""
        gaps = missing_samples(self._held.end, samples) if self._held else ()
        for chunk in chain(gaps, [samples]):
            self._held = Samples.join([self._held, chunk]) if self._held else chunk
            while len(self._held) >= self._judged + self._length:
                yield from self._judge(self._judged + self._length)

    def finish(self) -> Iterator[Samples]:
        """The rest."""
        if self._held:
            if len(self._held) > self._judged:
                yield from self._judge(len(self._held))
            # No later span can show whether a line was lost.
            yield from self._release(len(self._held), float(self._share > _SUSPECT_SHARE))

    def _judge(self, end: int) -> Iterator[Samples]:
        """Judge the span that ends there, and give out the one before it."""
        assert self._held
        span = self._held[max(0, end - self._length) : end]
        values, self.position = span.values, span.start
        pattern = turn_pattern(values.reshape(len(values), self._turns, -1))
        pattern = np.roll(pattern, self._lost, axis=1)
        lost, share = out_of_turn(pattern, self._usual)
        # Its ends may lie on the other side of a swap.
        middle = span[
            round((1 - _SWAPPED_SHARE) * len(span)) : round((1 - _SUSPECT_SHARE) * len(span))
        ]
        is_lost: bool | None = False
        if share > _SWAPPED_SHARE:
            before, places = self._middles[0], lost * values.shape[1] // self._turns
            self._middles.clear()
            is_lost = lines_were_lost(
                before.values, middle.values, middle.start - before.start, places
            )
            if not is_lost:
                self._usual, share = pattern, 0.0
        if is_lost is None and not self._is_unsure:
            self._is_unsure = True
            self._notify(_IN_DOUBT)
        is_spoilt = share > _SUSPECT_SHARE
        self._middles.append(middle)
        yield from self._release(self._judged, max(self._share, share))
        self._judged, self._share = end - self._judged, share
        if is_lost:
            self._lost = (self._lost + lost) % self._turns
            self._notify(_PUT_BACK)
        if np.isnan(self._usual).any():
            self._usual = pattern
        elif not is_spoilt and np.abs(pattern - self._last).max() <= 0.05 * pattern.max():
            self._usual = self._last
        self._last = pattern * np.nan if is_spoilt else pattern

    def _release(self, count: int, share: float) -> Iterator[Samples]:
        assert self._held
        samples, self._held = self._held[:count], self._held[count:]
        if not samples:
            return
        before, self._before = self._before, samples[-1:]
        if share > _SWAPPED_SHARE:
            samples = samples.with_values(np.full(samples.values.shape, np.nan))
        elif before and self._lost:
            both = Samples.join([before, samples])
            places = self._lost * samples.values.shape[1] // self._turns
            marks = None if both.marks is None else np.roll(both.marks, places)[1:]
            samples = replace(samples, values=np.roll(both.values, places)[1:], marks=marks)
        is_doubted = self._is_unsure or _SUSPECT_SHARE < share <= _SWAPPED_SHARE
        yield samples.marked(Mark.UNSETTLED.value) if is_doubted else samples


def _parted(recording: RecordingFile, count: int, rate: float) -> RecordingFile:
    def side_by_side() -> Iterator[Samples]:
        start, left = 0, np.empty((0, len(recording.channels)))
        for samples in recording.read(0):
            rows = np.concatenate([left, samples.values])
            values = _side_by_side(rows, count)
            if len(values):
                yield Samples(start=start, utc_ns=samples.utc_ns, values=values)
            start, left = start + len(values), rows[len(values) * count :]

    def swaps() -> Iterator[str]:
        found: defaultdict[str, list[str]] = defaultdict(list)
        keeper: TurnKeeper = TurnKeeper(
            count, rate, lambda text: found[text].append(f"{keeper.position / rate:.1f}")
        )
        deque(
            chain(chain.from_iterable(map(keeper.feed, side_by_side())), keeper.finish()), maxlen=0
        )
        for text, times in found.items():
            more = f" and {len(times) - _MOST_LISTED} more times" * (len(times) > _MOST_LISTED)
            yield f"near {', '.join(times[:_MOST_LISTED])} s{more}, {text}"

    def read(first: int) -> Iterator[Samples]:
        # Which line is whose depends on every loss before it, so this begins at the beginning.
        keeper = TurnKeeper(count, rate, lambda _: None)
        for ready in map(list, chain(map(keeper.feed, side_by_side()), [keeper.finish()])):
            if ready and ready[-1].end > first:
                yield Samples.join(ready)[max(0, first - ready[0].start) :]

    channels = []
    for number, channel in enumerate(recording.channels * count):
        turn = number // len(recording.channels) + 1
        is_named = not re.fullmatch(r"ch\d+", channel.name)
        channels.append(
            replace(channel, name=f"{channel.name}_{turn}" if is_named else f"ch{number}")
        )
    notice = (
        f"{count} lines in turn carry different signals, so they are read as one sample, at "
        f"{rate:g} samples/s; angles between them hold only if they were taken together"
    )
    return replace(
        recording,
        sample_rate=rate,
        channels=tuple(channels),
        length=recording.length // count,
        read=read,
        notices=(*recording.notices, notice, *swaps()),
    )


def _with_gaps(recording: RecordingFile, learnt: PauseFinder) -> RecordingFile:
    def read(first: int) -> Iterator[Samples]:
        seams = copy(learnt)
        for samples in recording.read(first):
            upset = seams.among(samples.values)
            yield samples.with_values(np.where(upset[:, None], np.nan, samples.values))

    notice = (
        "its phase jumps again and again, as when sampling pauses; each jump is taken as a gap, "
        "of a length that the file does not tell"
    )
    return replace(recording, read=read, notices=(*recording.notices, notice))
