"""Keeps sample streams unbroken, and aligns a block's inputs by number or in time."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import MISSING, fields
from typing import Any

import numpy as np

from flowblocks.core.chunks import Chunk, Reports, Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Stream

_GAP_CHUNK_VALUES = 1 << 16
MAX_LEAD = 1 << 22
"""Items that one input may run ahead of another before its oldest are dropped."""
_SAME_START_NS = 1000
_ROUNDING = 1e-3
"""Of a sample. An instant so little before one counts as at it."""
_MAX_WAITING_REPORTS = 1 << 16
_DTYPES = {
    "status": np.uint8,
    "synchronised": bool,
    "phasor": complex,
    "component_phasor": complex,
    "component_order": np.int64,
}


def require_same_start(chunks: Iterable[Chunk]) -> None:
    """Refuse chunks whose time zero is not the same instant, where that is known.

    Only the first chunks tell: when the computer's clock is set, one input may learn of it first.
    """
    known = [chunk.utc_ns for chunk in chunks if chunk.utc_ns]
    if known and max(known) - min(known) > _SAME_START_NS:
        raise FlowError(
            "its inputs began at different times, so their angles cannot be compared; "
            "give each an estimator of its own"
        )


def missing_samples(start: int, following: Samples) -> Iterator[Samples]:
    """NaN from `start` up to the chunk that follows a gap, in pieces of bounded size."""
    channels = following.values.shape[1]
    step = max(1, _GAP_CHUNK_VALUES // channels)
    for first in range(start, following.start, step):
        values = np.full((min(step, following.start - first), channels), np.nan)
        yield Samples(start=first, utc_ns=following.utc_ns, values=values)


class Aligner:
    """Pairs items by number. Those that not every input has are dropped."""

    def __init__(self, ports: list[str]) -> None:
        self._queues: dict[str, deque[Chunk]] = {port: deque() for port in ports}
        self._begun = False

    def put(self, port: str, chunk: Chunk) -> Iterator[dict[str, Chunk]]:
        """Take a chunk, and give each span that all the inputs now cover."""
        queue = self._queues[port]
        queue.append(chunk)
        while len(queue) > 1 and chunk.end - queue[0].end > MAX_LEAD:
            queue.popleft()
        while all(self._queues.values()):
            heads = {name: queue[0] for name, queue in self._queues.items()}
            if not self._begun and isinstance(chunk, Samples):
                require_same_start(heads.values())
            self._begun = True
            start = max(head.start for head in heads.values())
            end = min(head.end for head in heads.values())
            for name, head in heads.items():
                if head.end <= end:
                    self._queues[name].popleft()
                elif head.start < end:
                    self._queues[name][0] = head[end - head.start :]
            if start < end:
                yield {name: h[start - h.start : end - h.start] for name, h in heads.items()}


class TimeAligner:
    """Holds samples back until their reports have come. Every sample is given once, in order.

    Sample `i` stands for the time up to sample `i + 1`. Reports from before the first sample or
    after the last are dropped. If reports lag by over `MAX_LEAD` samples, they are given late.
    """

    def __init__(
        self,
        samples: Mapping[str, Stream],
        reports: Mapping[str, tuple[type[Chunk], Stream]],
        earlier: object = None,
    ) -> None:
        """It takes over the samples that an `earlier` aligner of the same block still holds."""
        self._rate = next(iter(samples.values())).sample_rate
        self._layout = [(port, s.sample_rate, len(s.channels)) for port, s in samples.items()]
        self._by_number = Aligner(list(samples))
        self._held: deque[dict[str, Chunk]] = deque()
        if isinstance(earlier, TimeAligner) and earlier._layout == self._layout:
            self._by_number, self._held = earlier._by_number, earlier._held
        self._reports = {port: _Waiting(*feed, self._rate) for port, feed in reports.items()}
        self._first: int | None = None
        self._compared = False

    def put(self, port: str, chunk: Chunk) -> Iterator[dict[str, Chunk]]:
        """Take a chunk, and give each run of samples for which no more reports can come."""
        if isinstance(chunk, Reports):
            self._reports[port].add(chunk)
        else:
            self._held.extend(self._by_number.put(port, chunk))
        if self._held:
            complete = min(waiting.complete_until for waiting in self._reports.values())
            yield from self._spans(max(complete, _any(self._held[-1]).end - MAX_LEAD))

    def drain(self) -> Iterator[dict[str, Chunk]]:
        """The inputs have ended: give the samples after the last report."""
        return self._spans(math.inf)

    def _spans(self, until: float) -> Iterator[dict[str, Chunk]]:
        while self._held and (head := _any(self._held[0])).start < until:
            span, end = self._held.popleft(), int(min(head.end, until))
            if end < head.end:
                self._held.appendleft({p: c[end - head.start :] for p, c in span.items()})
                span = {p: c[: end - head.start] for p, c in span.items()}
            if self._first is None:
                self._first = head.start
            span |= {p: waiting.take(self._first, end) for p, waiting in self._reports.items()}
            if not self._compared:
                require_same_start(span.values())
                self._compared = all(map(len, span.values()))
            yield span


class _Waiting:
    """The reports of one input that have not been given yet."""

    def __init__(self, kind: type[Chunk], stream: Stream, sample_rate: float) -> None:
        self.complete_until = -math.inf
        """No report can still come for the samples before this one."""
        self._rate, self._interval = sample_rate, 1 / stream.framed.reporting_rate
        self._reports = _no_reports(kind, stream)

    def add(self, reports: Reports) -> None:
        following = (reports.time[-1] + self._interval) * self._rate
        self.complete_until = math.floor(following - _ROUNDING)
        if len(self._reports):
            reports = type(reports).join([self._reports[-_MAX_WAITING_REPORTS:], reports])
        self._reports = reports

    def take(self, first: int, end: int) -> Reports:
        positions = self._reports.time * self._rate + _ROUNDING
        low, high = np.searchsorted(positions, [first, end]).tolist()
        taken, self._reports = self._reports[low:high], self._reports[high:]
        return taken


def _any(span: dict[str, Chunk]) -> Chunk:
    return next(iter(span.values()))


def _no_reports(kind: type[Chunk], stream: Stream) -> Reports:
    def shape(name: str) -> tuple[int, ...]:
        if name in ("time", "synchronised", "offset", "turns"):
            return (0,)
        if name == "values":
            return 0, len(stream.channels), len(stream.quantities) or stream.framed.length
        return 0, len(stream.channels)

    names = [
        field.name for field in fields(kind) if field.default is MISSING and field.name != "start"
    ]
    arrays: dict[str, Any] = {name: np.empty(shape(name), _DTYPES.get(name)) for name in names}
    assert issubclass(kind, Reports)
    return kind(start=0, **arrays)
