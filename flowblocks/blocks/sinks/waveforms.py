"""Blocks that record samples."""

from contextlib import ExitStack
from pathlib import Path
from typing import Protocol

import numpy as np

from flowblocks.blocks.base.file_sink import RotatingSink, Writer
from flowblocks.blocks.base.grid import OnGrid
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.files import is_device
from flowblocks.core.parameters import param
from flowblocks.core.stdio import STANDARD
from flowblocks.core.streams import Stream
from flowblocks.formats.comtrade.writer import ComtradeWriter, data_path
from flowblocks.formats.own_wav import WavWriter
from flowblocks.formats.recording import chunk_rows

MAX_PAUSE_SECONDS = 300
"""A pause takes as much room in a recording as samples do."""

_LOCKED_SECONDS = 1e-6


class Recorder(Writer, Protocol):
    """An open recording."""

    length: int
    utc_ns: int | None
    """Of its first sample."""


class WaveformSink(RotatingSink[Writer]):
    """Write `open_writer`, which describes `stream` in the file's header, and `reopen`."""

    stream: Stream
    _utc_ns: int | None = None

    def configure(self, stream: Stream) -> None:
        if is_device(self.path) and self.path != STANDARD:
            raise FlowError("must be a file, since its header is written again", parameter="path")
        if self._writer and stream.nominal != self.stream.nominal and not self.carries_on(stream):
            self.break_off()
        if self._writer and _layout(stream) != _layout(self.stream):
            raise FlowError("its rate and channels cannot change while it is recording")
        self.stream = stream

    def carries_on(self, stream: Stream) -> bool:
        """The nominal frequency has changed: bring the open file up to date, if it can be."""
        return _layout(stream) == _layout(self.stream)

    def reopen(self, path: Path) -> Recorder | None:
        """The earlier recording, still unchanged, if its header describes `stream`."""
        raise NotImplementedError

    def resume_writer(self, path: Path, first: Samples) -> Writer | None:
        if (recorder := self.reopen(path)) is None:
            self.notify(f"'{path.name}' is not continued, since it has another rate or channels")
            return None
        with ExitStack() as on_failure:
            on_failure.callback(recorder.close)
            if (pause := self._pause(recorder, first)) is None:
                self.notify(
                    f"'{path.name}' is not continued, since this run does not follow on from it, "
                    f"by the same clock and within {MAX_PAUSE_SECONDS} s"
                )
                return None
            channels = len(self.stream.channels)
            for start in range(0, pause, rows := chunk_rows(channels)):
                missing = np.full((min(rows, pause - start), channels), np.nan)
                recorder.write(Samples(start=start, values=missing))
            on_failure.pop_all()
        return recorder

    def _pause(self, earlier: Recorder, first: Samples) -> int | None:
        """The missing samples that put `first` at its time in that recording."""
        rate = self.stream.sample_rate
        if earlier.utc_ns is None and first.utc_ns is None:
            # Angles refer to whole seconds, so time zero goes to the next one.
            return round((earlier.length // rate + 1) * rate + first.start % rate) - earlier.length
        if earlier.utc_ns is None or first.utc_ns is None:
            return None
        pause = (first.utc_ns - earlier.utc_ns) / 1e9 * rate + first.start - earlier.length
        if self.stream.disciplined and abs(pause - round(pause)) > _LOCKED_SECONDS * rate:
            return None  # Rounding would turn angles that are locked to UTC.
        return round(pause) if 1 <= pause <= MAX_PAUSE_SECONDS * rate else None

    def process(self, samples: Samples) -> None:
        if samples.utc_ns != self._utc_ns and self.path != STANDARD:
            self.break_off()  # The clock was set, and a header holds one starting time.
        self._utc_ns = samples.utc_ns
        if self.must_yield(2 * samples.values.nbytes):
            self.break_off()
            return
        time = np.arange(samples.start, samples.end) / self.stream.sample_rate
        for writer, part in self.parts(samples, time):
            writer.write(part)


def _layout(stream: Stream) -> object:
    return stream.sample_rate, stream.channels


class WavSink(WaveformSink):
    """Record samples as a float WAV that replays to the same phasors.

    Exact rate, UTC, names, units, calibration, gaps and clipping go into the file. It is complete
    after every chunk, so it survives a kill or a full disk. Beyond 4 GB it becomes RF64.
    """

    path: Path = param(Path("recording.wav"), "The file to write.", file="write")

    def open_writer(self, path: Path, first: Samples) -> WavWriter:
        return WavWriter.begun(path, self.stream, first)

    def reopen(self, path: Path) -> WavWriter | None:
        return WavWriter.reopened(path, self.stream)


class ComtradeSink(WaveformSink, OnGrid):
    """Record waveforms as COMTRADE 2013: a `.cfg` and a FLOAT32 `.dat` of the same name.

    A gap is written as NaN, and a stream with no UTC begins at 01/01/1970. A channel's frequency
    response is written as the gain and skew that it has at the line frequency. A fault record
    keeps its status channels, trigger time, ratios, phases and circuits.
    """

    path: Path = param(Path("waveforms.cfg"), "The .cfg file to write.", file="write")

    def configure(self, stream: Stream) -> None:
        if self.path.suffix.lower() != ".cfg":
            raise FlowError("must end in .cfg; the .dat is written beside it", parameter="path")
        super().configure(self.on_grid(stream))

    def files(self, access: str) -> list[Path]:
        return self.together(self.path) if access == "write" else []

    def together(self, path: Path) -> list[Path]:
        return [path, data_path(path)]

    def carries_on(self, stream: Stream) -> bool:
        assert isinstance(self._writer, ComtradeWriter)
        return super().carries_on(stream) and self._writer.declare(stream.nominal)

    def open_writer(self, path: Path, first: Samples) -> ComtradeWriter:
        return ComtradeWriter(path, self.stream, first, self.stream.nominal)

    def reopen(self, path: Path) -> ComtradeWriter | None:
        return ComtradeWriter.reopened(path, self.stream, self.stream.nominal)
