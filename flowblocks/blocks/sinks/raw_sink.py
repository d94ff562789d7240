from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flowblocks.blocks.base.file_sink import FileSink
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream
from flowblocks.formats.raw import RawFormat, SampleType
from flowblocks.net.raw import (
    Endpoint,
    FileSender,
    Packing,
    RawLink,
    RawSender,
    TcpSender,
    UdpSender,
    ZeroMqSender,
)

_LISTENING = {"tcp": False, "udp": False, "zmq-pub": True, "zmq-push": True}


class RawSink(FileSink, RawLink):
    """Write bare interleaved samples to a file, a pipe, TCP, UDP or ZeroMQ.

    Only the numbers go out: no rate, time, marks or known distortions, which `wav_sink` keeps. A
    gap is NaN. An integer type holds -1 to 1, and a gap as 0. UDP and zmq-pub wait for nobody, so
    they pace a recording in real time.
    """

    path: Path | None = param(None, "A file or FIFO, or - for standard output.", file="write")
    address: str | None = param(
        None,
        "In place of a path: tcp://, udp://, zmq-pub:// or zmq-push://, then HOST:PORT. "
        "With no host it is this computer alone.",
        live=False,
    )
    dtype: SampleType = param("float32", "The type of each number.", live=False)
    datagram: int = param(
        1472, "The largest UDP payload.", unit="bytes", min=1, max=65_507, live=False
    )
    timeout: float = param(
        30.0, "How long a receiver may keep it waiting.", unit="s", above=0, max=1e5, live=False
    )

    _outlet: RawSender | None = None

    def assign(self, settings: Mapping[str, Any], folder: Path | None = None) -> None:
        super().assign(settings, folder)
        self.serves_live = (self.address or "").startswith(("udp:", "zmq-pub:"))

    def configure(self, stream: Stream) -> None:
        self._endpoint = self.endpoint(self.path, self.address, _LISTENING)
        shape = stream.sample_rate, len(stream.channels)
        if self._outlet and shape != (self._rate, self._layout.channels):
            raise FlowError("its rate and channels cannot change while it is writing")
        self._rate: float = stream.sample_rate
        self._layout: RawFormat = RawFormat(self.dtype, len(stream.channels), self.byte_order)

    def start(self) -> None:
        super().start()
        if self._endpoint:
            self._outlet = self._outlet_to(self._endpoint)

    def _outlet_to(self, endpoint: Endpoint) -> RawSender:
        if endpoint.scheme == "udp":
            packing = Packing(self._layout.frame_bytes, self._rate, self.sequence)
            return UdpSender(endpoint, packing, self.datagram)
        return (TcpSender if endpoint.scheme == "tcp" else ZeroMqSender)(endpoint, self.timeout)

    def process(self, samples: Samples) -> None:
        data, is_whole = self._layout.encode(samples.values)
        if not is_whole:
            self.notify_once(f"{self.dtype} clips beyond ±1 and has no gaps; use scale, or float32")
        if self.must_yield(len(data)):
            self.stop()
            return
        self._outlet = self._outlet or FileSender(self.next_path())
        self._outlet.send(data)

    def stop(self) -> None:
        outlet, self._outlet = self._outlet, None
        if outlet:
            outlet.close()
