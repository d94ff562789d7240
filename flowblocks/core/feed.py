"""Draws chunks from one source, at its own pace, in real time or flat out."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace
from typing import Protocol, runtime_checkable

from flowblocks.core.block import Source
from flowblocks.core.chunks import Chunk, Frames, Samples
from flowblocks.core.node import Node, cause, failure
from flowblocks.core.streams import Stream

PACED_CHUNK_SECONDS = 0.02


@runtime_checkable
class Examiner(Protocol):
    """A block that depends on the grid, and can find it for a source that does not."""

    def examined(self, source: Source, stream: Stream) -> Iterator[Chunk | Stream | None]:
        """What the source produces, with marks, and a new stream where another grid shows."""


class Feed:
    """A source, how far it has come, and the chunk that it will give next."""

    def __init__(
        self,
        node: Node,
        duration: float | None,
        utc_ns: int | None,
        reconfigure: Callable[[str], None],
        blocks: Iterable[object],
    ) -> None:
        """`duration` ends it early; `utc_ns` restamps it so that it begins at that time.

        `reconfigure` is given the source's name when its stream has changed. `blocks` are
        all those of the run.
        """
        assert isinstance(node.block, Source)
        self.source = node.block
        self.ended = False
        self.seconds = 0.0
        """Signal delivered so far."""
        self._node = node
        self._duration = duration
        self._begins_at_ns = utc_ns
        self._examiner = None
        if self.source.output is Samples and not self.source.examines_itself:
            self._examiner = next((each for each in blocks if isinstance(each, Examiner)), None)
        if self._examiner and node.stream:
            self._chunks = self._examiner.examined(self.source, node.stream)
        else:
            self._chunks = self.source.produce()
        self._reconfigure = reconfigure
        self._zero_ns: int | None = None
        self._earlier = 0.0
        """Signal delivered before the stream last changed."""
        self._held: Chunk | None = None
        self._first: int | None = None

    def fetch(self) -> None:
        """Have the next chunk ready, if there is one."""
        if self._held is not None or self.ended:
            return
        try:
            while isinstance(item := next(self._chunks), Stream):
                self._change_to(item)
            self._held = item
        except StopIteration:
            self.ended = True
        except Exception as error:
            raise failure(self.source, error) from cause(error)

    def _change_to(self, stream: Stream) -> None:
        self._earlier, self._first, node = self.seconds, None, self._node
        if self._examiner and node.stream and stream.nominal != node.stream.nominal:
            node.stream, node.found_nominal = stream, stream.nominal
            self._reconfigure("")  # Only what follows: the source knows of no change.
        else:
            self._reconfigure(self.source.name)

    def deliver(self) -> None:
        """Push the chunk that is ready, or a paced source's next slice of it, through the graph."""
        chunk, self._held = self._held, None
        if chunk is None:
            return
        stream = self._node.stream
        assert stream
        rate = stream.framing.reporting_rate if stream.framing else stream.sample_rate
        first = self._first = chunk.start if self._first is None else self._first
        size = math.ceil(rate * PACED_CHUNK_SECONDS)
        if self.source.paced and not self.source.live and len(chunk) > size:
            chunk, self._held = chunk[:size], chunk[size:]
        if self._duration is not None:
            last = first + round((self._duration - self._earlier) * rate)
            if chunk.end >= last:
                chunk, self.ended = chunk[: max(0, last - chunk.start)], True
        if self._begins_at_ns is not None and not isinstance(chunk, Frames):
            self._zero_ns = self._zero_ns or self._begins_at_ns - round(first / rate * 1e9)
            chunk = replace(chunk, utc_ns=self._zero_ns)
        self.seconds = self._earlier + (chunk.end - first) / rate
        try:
            self._node.emit(chunk)
        except Exception as error:
            raise failure(self.source, error) from cause(error)

    def close(self) -> None:
        """Let the source's generator clean up."""
        if isinstance(self._chunks, Generator):
            self._chunks.close()
