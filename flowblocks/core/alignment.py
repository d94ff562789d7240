"""Keeps sample streams unbroken, and hands a block with several inputs equal spans."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from flowblocks.core.chunks import Chunk, Samples
from flowblocks.core.errors import FlowError

_GAP_CHUNK_VALUES = 1 << 16
MAX_LEAD = 1 << 22
"""Items that one input may run ahead of another before its oldest are dropped."""
_SAME_START_NS = 1000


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
