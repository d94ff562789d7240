from pathlib import Path

from flowblocks.blocks.base.file_sink import FileSink
from flowblocks.core.chunks import Frames
from flowblocks.core.errors import FlowError
from flowblocks.core.files import is_device
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream
from flowblocks.formats.measurements import MAX_CHANNELS, Bits, MeasurementHeader, encode
from flowblocks.net.raw import FileSender, MeasurementLink, RawSender, TcpSender


class MeasurementSink(FileSink, MeasurementLink):
    """Store or send what leaves `gaussian_projector`, for `measurement_source` to read.

    The seed, the shape, time, flags and the channels go with the measurements. A file is whole
    after every window.
    """

    path: Path | None = param(None, "The file to write.", file="write")
    bits: Bits = param(32, "Of each measurement; 16 adds noise about 80 dB down.", live=False)
    timeout: float = param(
        30.0, "How long a receiver may keep it waiting.", unit="s", above=0, max=1e5, live=False
    )

    _outlet: RawSender | None = None
    _begun = False
    _utc_ns: int | None = None

    def configure(self, stream: Stream) -> None:
        self._endpoint = self.endpoint(self.path, listens=False)
        framing = stream.framed
        if framing.operator_seed is None:
            raise FlowError("stores measurements; put gaussian_projector before it")
        if len(stream.channels) > MAX_CHANNELS:
            raise FlowError(f"takes up to {MAX_CHANNELS} channels; put select before the chain")
        header = MeasurementHeader.of(stream, self.bits)
        if self._begun and header.nominal != self._header.nominal:
            self._begin_again()
        if self._begun and header != self._header:
            raise FlowError("the window, matrix and channels cannot change while it is writing")
        self._header: MeasurementHeader = header

    def start(self) -> None:
        super().start()
        made = self._header
        abutting = made.sample_rate / (made.length - 1)
        if made.measurements * made.reporting_rate > made.sample_rate:
            self.notify(
                "there are more measurements than samples, as the windows overlap; "
                f"set the frame's reporting_rate to {abutting:.3g}"
            )
        if self._endpoint:
            self._outlet = TcpSender(self._endpoint, self.timeout)

    def process(self, frames: Frames) -> None:
        data = encode(self._header, frames)
        if self.must_yield(len(data)):
            self.stop()
            return
        if self._begun and frames.utc_ns != self._utc_ns:  # The clock was set.
            self._begin_again()
        if not self._begun:
            data = self._header.model_copy(update={"utc_ns": frames.utc_ns}).packed() + data
            self._begun, self._utc_ns = True, frames.utc_ns
        self._outlet = self._outlet or FileSender(self.next_path())
        self._outlet.send(data)

    def _begin_again(self) -> None:
        """A header holds one nominal frequency and one start. Another begins a file, if it can."""
        if self.path and not is_device(self.path):
            self.stop()
        self._begun = False

    def stop(self) -> None:
        outlet, self._outlet, self._begun = self._outlet, None, False
        if outlet:
            outlet.close()
