from pathlib import Path

from flowblocks.blocks.base.grid import OnGrid
from flowblocks.blocks.base.waveform_sink import WaveformSink
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream
from flowblocks.formats.comtrade.writer import ComtradeWriter, data_path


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
