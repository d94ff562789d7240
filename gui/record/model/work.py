"""Fills a record's measurements in, off the window's thread."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from flowblocks.core.chunks import Event, Phasors, Samples

from ...live.session import compiling, in_background
from .events import MOST_OF_A_KIND, measured_events
from .instant import Instant, measured, sampled
from .record import Group, MeasuredCircuit, ViewedRecord
from .tracks import PhasorTrack

_PROGRESS_STEPS = 50
_PATIENCE_SECONDS = 0.3
"""A cursor that moves keeps its last instant for this long, so that the views do not blink."""


class Question(NamedTuple):
    """What a cursor asks for."""

    sample: int
    channels: tuple[int, ...]
    analysed: int | None
    """The channel whose harmonics are wanted, if any's are."""


class RecordWork:
    """Call `poll` often. The scan, one circuit and one instant are worked on side by side."""

    def __init__(self, record: ViewedRecord) -> None:
        self.record = record
        self.tracks: dict[int, PhasorTrack] = {}
        self.events: dict[Group, list[Event]] = {}
        self.story: list[Event] | None = None
        """The disturbances of the whole record, once they are known."""
        self.problem = ""
        """What went wrong, after which no more is measured."""
        self._answers: dict[int, tuple[Question, Instant]] = {}
        self._asked = 0.0
        self._closed = self._polled = False
        self._wanted: set[int] = set()
        self._jobs: dict[str, Future[None]] = {}

    def poll(self, channels: Sequence[int], questions: Mapping[int, Question]) -> None:
        """Go on towards tracks of these channels' groups, and each cursor's answer in turn."""
        for name, job in list(self._jobs.items()):
            if job.done():
                self.problem = self.problem or str(job.exception() or "")
                del self._jobs[name]
        record, self._polled = self.record, True
        self._wanted = {n for number in channels for n in record.group_of[number].phases}
        self._wanted.update(channels)
        unfinished = (
            n for n in self._wanted if n not in self.tracks or not self.tracks[n].finished
        )
        waiting = record.circuits(sorted(unfinished))
        if self.problem:
            record.unmeasurable = "Measuring has stopped."
            return
        if record.waveforms.scanned < record.length and "scan" not in self._jobs:
            self._jobs["scan"] = in_background(self._scan)
        for cursor, question in questions.items():
            answered = cursor in self._answers and self._answers[cursor][0] == question
            if not answered and "instant" not in self._jobs:
                self._asked = time.monotonic()
                self._jobs["instant"] = in_background(partial(self._answer, cursor, question))
        if waiting and "circuit" not in self._jobs:
            self._jobs["circuit"] = in_background(partial(self._measure, waiting[0]))
        # It goes through every channel, and would hold up those in view.
        if self.story is None and self._jobs.keys().isdisjoint(("scan", "circuit", "story")):
            self._jobs["story"] = in_background(self._tell)

    def instant(self, cursor: int, question: Question) -> Instant:
        """The answer; or while that is awaited, the one before it or the samples alone."""
        if cursor in self._answers:
            asked, answer = self._answers[cursor]
            patient = time.monotonic() - self._asked < _PATIENCE_SECONDS
            if asked.channels == question.channels and (patient or asked.sample == question.sample):
                return answer
        return sampled(self.record, question.sample, question.channels)

    @property
    def idle(self) -> bool:
        """Whether all that the last `poll` asked for is done."""
        return self._polled and not self._jobs

    def progress(self) -> tuple[str, float] | None:
        """What is being done, and what share of it is."""
        if (scanned := self.record.waveforms.scanned) < self.record.length and not self.problem:
            return "Reading", scanned / self.record.length
        if "circuit" not in self._jobs:
            return None
        tracks = [self.tracks.get(n) for n in self._wanted if self.record.channels[n].waveform]
        share = sum(t.filled / len(t.reports) for t in tracks if t) / max(1, len(tracks))
        return "Compiling, once for this machine" if compiling()[0] else "Measuring", share

    def close(self) -> list[Future[None]]:
        """Stop soon, and return the jobs that have yet to."""
        self._closed = True
        return list(self._jobs.values())

    def _scan(self) -> None:
        for _ in self.record.scanning:
            if self._closed:
                return

    def _tell(self) -> None:
        from flowblocks.analysis.story import Story  # Only now, since it loads numba.

        record, story = self.record, Story(MOST_OF_A_KIND)
        stream = replace(record.stream, nominal=record.nominal)
        for chunk in () if record.unmeasurable else record.waveforms.marked_chunks(None):
            if self._closed:
                return
            story(stream, chunk)
        self.story = story.finish()

    def _answer(self, cursor: int, question: Question) -> None:
        self._answers[cursor] = question, measured(self.record, *question)

    def _measure(self, circuit: MeasuredCircuit) -> None:
        from .measuring import measure  # The blocks load only once the waveform shows.

        record = self.record
        done = {n for n in circuit.channels if n in self.tracks and self.tracks[n].finished}
        tracks = {number: PhasorTrack(record) for number in circuit.channels if number not in done}
        self.tracks = self.tracks | tracks
        groups = {record.group_of[n] for n in tracks if n in record.group_of[n].phases}
        dips: dict[Group, list[Event]] = {g: [] for g in groups if record.is_supply(g)}
        abandoned = False

        def chunks() -> Iterator[Samples]:
            nonlocal abandoned
            rows = math.ceil(max(record.length / _PROGRESS_STEPS, record.rate / 10))
            for chunk in record.waveforms.marked_chunks(circuit.channels):
                for first in range(0, len(chunk), rows):
                    if abandoned := self._closed or self._wanted.isdisjoint(tracks):
                        return
                    yield chunk[first : first + rows]

        def take(reports: Phasors) -> None:
            for number, track in tracks.items():
                track.add(reports, circuit.channels.index(number), record.channels[number].name)

        measure(
            record,
            circuit,
            chunks(),
            take,
            utc_ns=record.recording.utc_ns,
            reporting_rate=record.reporting_rate,
            cycles=record.cycles,
            dips=dips,
        )
        if abandoned:
            self.tracks = {n: track for n, track in self.tracks.items() if n not in tracks}
            return
        for track in tracks.values():
            track.finished = True
        found = {g: measured_events(record, g, self.tracks, dips.get(g, [])) for g in groups}
        self.events = self.events | found
