"""Saves the stretches of a waveform about the events that are announced."""

import math
import re
from collections import Counter, deque
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from flowblocks.blocks.base.file_sink import FileSink
from flowblocks.blocks.base.grid import OnGrid
from flowblocks.core.chunks import Event, Events, Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Provenance, Stream
from flowblocks.formats.comtrade.writer import ComtradeWriter, data_path

_MOST_HELD_BYTES = 1 << 29
_HEADER_BYTES, _CHANNEL_BYTES = 400, 200
_LABEL = r"-(\d{8}T\d{6}\.\d{3}Z|\d{9,}\.\d{3}s)-(dip|swell|interruption|alarm)(-end)?(-\d+)?"


@dataclass(eq=False)
class Span:
    """One record, in seconds. It goes on to `limit` while any of its events lasts."""

    trigger: float
    label: str
    limit: float
    end: float
    lasting: Counter[object] = field(default_factory=Counter)

    @property
    def stop(self) -> float:
        return self.limit if self.lasting.total() else min(self.end, self.limit)


class Spans:
    """Events that overlap share a record. One that outlasts its record gets another at its end."""

    def __init__(self, after: float, longest: float) -> None:
        self._after, self._longest = after, longest
        self.waiting: list[Span] = []

    def add(self, port: int, event: Event) -> None:
        if event.kind == "rapid_change":  # It is known only after its samples have gone.
            return
        key = (port, event.kind, event.time)
        if not event.ended:
            self._covering(event.time, event.kind).lasting[key] += 1
            return
        end = event.time + event.duration
        if span := next((span for span in self.waiting if span.lasting[key]), None):
            span.lasting[key] -= 1
            span.end = max(span.end, end + self._after)
        if not (span and span.end <= span.limit):
            self._covering(end, f"{event.kind}-end")

    def _covering(self, time: float, label: str) -> Span:
        for span in self.waiting:
            if self._covers(span, time):
                span.end = max(span.end, time + self._after)
                return span
        self.waiting.append(Span(time, label, time + self._longest, time + self._after))
        return self.waiting[-1]

    def _covers(self, span: Span, time: float) -> bool:
        return span.trigger <= time <= min(span.stop, span.limit - self._after)

    def take(self, until: float) -> list[Span]:
        """Those that are over by a time up to which every event is known."""
        self._join(until)
        over = [span for span in self.waiting if span.stop <= until]
        self.waiting = [span for span in self.waiting if span.stop > until]
        return over

    def _join(self, until: float) -> None:
        """An event can be announced after one that began later, as an alarm with a hold is."""
        spans, self.waiting = sorted(self.waiting, key=lambda span: span.trigger), []
        for span in spans:
            earlier = next((s for s in self.waiting if self._covers(s, span.trigger)), None)
            if earlier and span.trigger <= until and span.end <= earlier.limit:
                earlier.end = max(earlier.end, span.end)
                earlier.lasting += span.lasting
            else:
                self.waiting.append(span)


@dataclass
class _OpenRecord:
    """One that is being written. It has no writer if it was given up."""

    path: Path
    next_sample: int
    writer: ComtradeWriter | None = None


class TriggeredSink(FileSink, OnGrid):
    """Save the waveform around each voltage event or alarm, as COMTRADE with its trigger time.

    Wire the samples to it, and `voltage_events` or `alarm` blocks to `events`, `second` and
    `third`. Each record's name is `path` with the time and the kind of event added. Recording
    stops before the disk is too full for the logs. Nothing is deleted unless `budget` is given.
    """

    aligns_inputs = False

    path: Path = param(Path("event.cfg"), "What the records are named after.", file="write")
    before: float = param(0.2, "Kept before an event.", unit="s", min=0, max=600, live=False)
    after: float = param(0.5, "Kept after its end.", unit="s", above=0, max=600, live=False)
    longest: float = param(
        5.0,
        "A record stops this long after its trigger; a longer event gets another at its end.",
        unit="s",
        above=0,
        max=3600,
        live=False,
    )
    budget: float | None = param(
        None,
        "Delete the oldest records so named, those of earlier runs too, to keep within this.",
        unit="MB",
        above=0,
        live=False,
    )

    saved = 0
    """Records written in this run."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._open: dict[Span, _OpenRecord] = {}

    def configure(self, samples: Stream, *triggers: Stream | None) -> None:
        if self.path.suffix.lower() != ".cfg":
            raise FlowError("must end in .cfg; each .dat is written beside it", parameter="path")
        if self.longest < self.after:
            raise FlowError(f"must be at least after, {self.after:g} s", parameter="longest")
        self._lags = {port: stream.latency for port, stream in enumerate(triggers) if stream}
        held = (self.before + self.longest + max(self._lags.values())) * samples.sample_rate
        if 8 * held * len(samples.channels) > _MOST_HELD_BYTES:
            raise FlowError(
                f"would hold {held:.3g} samples of each channel in memory; shorten before, "
                "longest, or the time that its alarms take to rise"
            )
        size = _size((self.before + self.longest) * samples.sample_rate + 2, samples) / 1e6
        if self.budget and size > self.budget:
            raise FlowError(
                f"is less than one record, {size:.3g} MB; raise it, or shorten longest",
                parameter="budget",
            )
        assert triggers[0]
        self._nominal = self.on_grid(triggers[0]).nominal
        self._stream = samples
        if not self.keeps_state(samples.sample_rate, samples.names):
            self._close_all()
            self._held: deque[Samples] = deque()
            self._spans = Spans(self.after, self.longest)
            self._known = dict.fromkeys(self._lags, -math.inf)

    def start(self) -> None:
        super().start()
        pattern = re.compile(re.escape(self.path.stem) + _LABEL + re.escape(self.path.suffix))
        earlier = self.path.parent.iterdir() if self.budget else ()
        found = [path for path in earlier if pattern.fullmatch(path.name)]
        if any(self.claim.reads(file) for path in found for file in self.together(path)):
            found = []  # It is replaying one of them, so they are not its own.
        found.sort(key=lambda path: (path.stat().st_mtime_ns, path.name))
        self._records = {path: _size_on_disk(path) for path in found}
        self.saved = 0

    def together(self, path: Path) -> list[Path]:
        return [path, data_path(path)]

    def process(
        self,
        samples: Samples,
        events: Events,
        second: Events | None = None,
        third: Events | None = None,
    ) -> None:
        if samples:
            self._held.append(samples)
        for port, reports in enumerate((events, second, third)):
            if reports:
                self._known[port] = reports.time[-1] - self._lags[port]
                for event in reports.events:
                    self._spans.add(port, event)
        if not self._held:
            return
        known, rate = min(self._known.values()), self._stream.sample_rate
        for span in self._spans.take(min(known, (self._held[-1].end - 1) / rate)):
            self._write(span, span.stop)
            self._close(span)
        for span in self._open.keys() - self._spans.waiting:
            self._close(span, keep=False)  # The record of an earlier event has taken it in.
        for span in self._spans.waiting:  # As it comes, for the power may be about to fail.
            self._write(span, min(span.stop, max(span.end, known)))
        needed = (
            min([known, *(span.trigger for span in self._spans.waiting)]) - self.before
        ) * rate
        oldest = self._held[-1].start - _MOST_HELD_BYTES // (8 * len(self._stream.channels))
        while len(self._held) > 1 and self._held[0].end < max(needed - 1, oldest):
            self._held.popleft()

    def finish(self) -> None:
        for span in self._spans.take(math.inf):
            self._write(span, span.stop)
            self._close(span)
        for span in list(self._open):
            self._close(span, keep=False)

    def stop(self) -> None:
        self._close_all()

    def _write(self, span: Span, until: float) -> None:
        """Bring a record up to this time, or as near as the samples reach."""
        rate, record = self._stream.sample_rate, self._open.get(span)
        if record and not record.writer:
            return
        first = record.next_sample if record else math.floor((span.trigger - self.before) * rate)
        end = math.ceil(until * rate)
        parts = [
            chunk[max(0, first - chunk.start) : end - chunk.start]
            for chunk in self._held
            if max(first, chunk.start) < min(end, chunk.end)
        ]
        if not parts:
            return
        samples = Samples.join(parts)
        if record is None:
            name = self.path.with_stem(f"{self.path.stem}-{_stamp(samples, span)}")
            record = self._open[span] = _OpenRecord(self.free_name(name), samples.start)
            if samples.start > span.trigger * rate + 1:
                return  # A dip that showed only after an interruption, whose record has its start.
        try:
            self._extend(record, span, samples)
        except OSError as error:  # A full disk must not end the measuring.
            self.notify(f"'{record.path.name}' could not be saved whole ({error.strerror})")
            self._close_writer(record)

    def _extend(self, record: _OpenRecord, span: Span, samples: Samples) -> None:
        stream, is_new = self._stream, record.writer is None
        if self.budget:
            more = _size(len(samples), stream) - (0 if is_new else _size(0, stream))
            self._keep_within(self.budget * 1e6 - more)
        if record.writer is None:
            longest = _size((self.before + self.longest) * stream.sample_rate, stream)
            if not self.has_room(record.path, longest):
                return
            provenance = replace(stream.provenance or Provenance(), trigger=span.trigger)
            stream = replace(stream, provenance=provenance)
            record.writer = ComtradeWriter(record.path, stream, samples, self._nominal)
        record.writer.write(samples)
        record.next_sample = samples.end
        if is_new and self.in_live_run:
            record.writer.sync()
        if self.budget:
            self._records[record.path] = _size_on_disk(record.path)

    def _close(self, span: Span, keep: bool = True) -> None:
        record = self._open.pop(span, None)
        if record and record.writer:
            self._close_writer(record)
            if keep:
                self.saved += 1
            else:
                self._delete(record.path)

    def _close_all(self) -> None:
        for span in list(self._open):
            self._close(span)

    def _close_writer(self, record: _OpenRecord) -> None:
        writer, record.writer = record.writer, None
        if writer:
            with closing(writer), suppress(OSError):
                if self.in_live_run:
                    writer.sync()

    def _delete(self, config: Path) -> None:
        for file in reversed(self.together(config)):
            file.unlink(missing_ok=True)
        self._records.pop(config, None)

    def _keep_within(self, most: float) -> None:
        if sum(self._records.values()) <= most:
            return
        self._records = {path: n for path, n in self._records.items() if path.exists()}
        unfinished = {record.path for record in self._open.values()}
        for oldest in [path for path in self._records if path not in unfinished]:
            if sum(self._records.values()) <= most:
                break
            self._delete(oldest)
            self.notify_once(f"its {self.budget:g} MB are full; new records now replace the oldest")


def _stamp(samples: Samples, span: Span) -> str:
    if samples.utc_ns is None:
        return f"{max(span.trigger, 0):013.3f}s-{span.label}"
    utc = np.datetime64((samples.utc_ns + round(span.trigger * 1e9)) // 10**6, "ms")
    return f"{re.sub('[-:]', '', str(utc))}Z-{span.label}"


def _size(samples: float, stream: Stream) -> float:
    """At most, in bytes."""
    names = sum(
        _CHANNEL_BYTES + len(f"{c.name}{c.unit}".encode(errors="replace")) for c in stream.channels
    )
    return _HEADER_BYTES + names + samples * (8 + 4 * len(stream.channels))


def _size_on_disk(config: Path) -> int:
    return sum(path.stat().st_size for path in (config, data_path(config)) if path.is_file())
