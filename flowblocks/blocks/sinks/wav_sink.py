from pathlib import Path

from flowblocks.blocks.base.waveform_sink import WaveformSink
from flowblocks.core.chunks import Samples
from flowblocks.core.parameters import param
from flowblocks.formats.own_wav import WavWriter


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
