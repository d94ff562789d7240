"""The sink that keeps what reaches it, for the calling program."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowblocks.analysis.result import Result
from flowblocks.core.block import Block
from flowblocks.core.chunks import UNUSED_SLOT, Chunk, Frames, Phasors, Readings, Reports, Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Stream


class Collector(Block):
    """Keeps all of a wire in memory, from the start of the latest run."""

    def __init__(self) -> None:
        super().__init__()
        self._chunks: list[Chunk] = []

    def configure(self, stream: Stream) -> None:
        self.stream = stream

    def start(self) -> None:
        self._chunks = []

    def process(self, items: Samples | Frames | Phasors | Readings) -> None:
        if isinstance(items, Phasors):
            items = _with_slots(items, _slots_used(items))
        self._chunks.append(items)

    @property
    def is_empty(self) -> bool:
        """Whether nothing has come."""
        return not self._chunks

    @property
    def data(self) -> Any:
        """All that has come, as one chunk."""
        chunks: list[Any] = list(self._chunks)
        if not chunks:
            raise FlowError(
                "nothing has reached it; run the graph, on enough samples", block=self.name
            )
        if isinstance(chunks[0], Phasors):
            slots = max(chunk.component_order.shape[2] for chunk in chunks)
            chunks = [_with_slots(chunk, slots) for chunk in chunks]
        self._chunks[: len(chunks)] = [type(chunks[0]).join(chunks)]
        return self._chunks[0]

    @property
    def time(self) -> NDArray[np.float64]:
        """Each item's seconds since the source's first sample."""
        if isinstance(data := self.data, Reports):
            return data.time
        return np.arange(data.start, data.end, dtype=np.float64) / self.stream.sample_rate

    @property
    def result(self) -> Result:
        """Phasors as `estimate` gives them. One channel gives 1-D arrays."""
        if not isinstance(data := self.data, Phasors):
            problem = f"holds {type(data).__name__}, and only Phasors make a result; use its data"
            raise FlowError(problem, block=self.name)
        return Result(data, len(self.stream.channels) == 1, self.stream.channels)


def _slots_used(reports: Phasors) -> int:
    """Most of an estimator's slots stay empty, and would be most of a long result's memory."""
    used = np.flatnonzero(~np.isnan(reports.component_frequency).all(axis=(0, 1)))
    return int(used.max(initial=-1)) + 1


def _with_slots(reports: Phasors, slots: int) -> Phasors:
    if reports.component_order.shape[2] == slots:
        return reports
    fields: dict[str, Any] = {}
    for name, unused in UNUSED_SLOT.items():
        kept = getattr(reports, name)[..., :slots]
        fields[name] = np.full((*kept.shape[:2], slots), unused, kept.dtype)
        fields[name][..., : kept.shape[2]] = kept
    return replace(reports, **fields)
