"""Any recording as arrays in memory, and the source that plays it again."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from flowblocks.analysis.result import data_frame
from flowblocks.blocks.base.grid import GridSource
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError, suggest
from flowblocks.core.status import Mark
from flowblocks.core.streams import Stream
from flowblocks.formats.recording import chunk_rows, unique_names

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_VALUES = 500_000_000
"""Samples times channels, which take 4 GB."""


class Recording:
    """What `read` found in a file."""

    def __init__(self, stream: Stream, whole: Samples) -> None:
        self._stream, self._marks = stream, whole.marks
        assert stream.provenance
        self._status_channels = stream.provenance.status_channels()
        self.samples: NDArray[np.float64] = whole.values
        """(samples, channels), NaN where one is missing."""
        self.sample_rate = stream.sample_rate
        self.names = stream.names
        self.units = tuple(channel.unit for channel in stream.channels)
        self.nominal = None if stream.nominal_assumed else stream.nominal
        """50 or 60, as the signal shows or the file declares; None if neither does."""
        self.utc_ns = whole.utc_ns
        """UTC of the first sample, in nanoseconds since 1970, if the file says."""
        self.trigger = stream.provenance.trigger
        """Seconds after the first sample, if the file says."""

    def __repr__(self) -> str:
        return (
            f"<Recording: {len(self.samples)} samples at {self.sample_rate:.9g} Hz "
            f"of {', '.join(self.names):.200}>"
        )

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        if name not in self.names:
            raise FlowError(f"there is no channel {name!r}; {suggest(name, self.names)}")
        return self.samples[:, self.names.index(name)]

    @property
    def time(self) -> NDArray[np.float64]:
        """Each sample's seconds since the first."""
        return np.arange(len(self.samples), dtype=np.float64) / self.sample_rate

    @property
    def clipped(self) -> NDArray[np.bool_]:
        """Shaped like `samples`."""
        if self._marks is None:
            return np.zeros(self.samples.shape, np.bool_)
        return np.asarray(self._marks & Mark.CLIPPED.value != 0)

    @cached_property
    def status(self) -> dict[str, NDArray[np.bool_]]:
        """Each contact or flag of a fault record, with its state at every sample."""
        time, channels = self.time, self._status_channels
        names = unique_names([*self.names, *(each.name for each in channels)])[len(self.names) :]
        return {name: each.at(time) for name, each in zip(names, channels, strict=True)}

    def to_pandas(self) -> "DataFrame":
        """A column for each channel and then each status channel, indexed by `time`."""
        table = data_frame(dict(zip(self.names, self.samples.T, strict=True)) | self.status)
        return table.set_axis(self.time).rename_axis("time")


def read(
    path: Path | str,
    channels: Sequence[str] = (),
    *,
    sample_rate: float | None = None,
    encoding: str | None = None,
    values: str = "stored",
) -> Recording:
    """Open a recording of any format. The keywords are those of the block `file_source`."""
    from flowblocks.blocks.sources.file_source import FileSource  # `estimate` needs no reader.

    wanted = [channels] if isinstance(channels, str) else list(channels)
    source = FileSource(
        path=path, channels=wanted, sample_rate=sample_rate, encoding=encoding, values=values
    )
    source.assign(source.given())  # Expands ~.
    source.name = source.path.name
    stream = source.configure()
    shape = source.recording().length, len(stream.channels)
    if shape[0] * shape[1] > MAX_VALUES:
        raise FlowError(
            f"holds over {MAX_VALUES} values, too many for memory; choose channels, or "
            "stream it through a file_source",
            file=path,
        )
    source.start()
    samples, marks, utc_ns = np.full(shape, np.nan), None, None
    for chunk in source.produce():
        samples[chunk.start : chunk.end], utc_ns = chunk.values, chunk.utc_ns
        if chunk.marks is not None:
            marks = np.zeros(shape, np.uint8) if marks is None else marks
            marks[chunk.start : chunk.end] = chunk.marks
    return Recording(stream, Samples(start=0, utc_ns=utc_ns, values=samples, marks=marks))


class RecordingSource(GridSource):
    """Plays a `Recording` as `file_source` would play its file."""

    def __init__(self, recording: Recording, nominal: int | None = None) -> None:
        super().__init__(**{} if nominal is None else {"nominal": nominal})
        self.found_nominal = recording.nominal
        stream, rate = recording._stream, recording.sample_rate
        values = np.asarray(recording.samples, np.float64)
        if values.shape != (round((stream.duration or 0) * stream.sample_rate), len(stream.names)):
            raise FlowError(
                "the recording's samples no longer have the shape that was read; "
                "pass them as an array, with their sample rate"
            )
        described = zip(stream.channels, recording.names, recording.units, strict=True)
        channels = tuple(replace(each, name=name, unit=unit) for each, name, unit in described)
        self._stream = replace(
            stream, sample_rate=rate, channels=channels, duration=len(values) / rate
        )
        self._whole = Samples(
            start=0, utc_ns=recording.utc_ns, values=values, marks=recording._marks
        )

    def configure(self) -> Stream:
        return self.on_grid(self._stream)

    def produce(self) -> Iterator[Samples]:
        size = chunk_rows(len(self._stream.channels))
        return (self._whole[start : start + size] for start in range(0, len(self._whole), size))
