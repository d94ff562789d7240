from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from flowblocks.blocks.base.grid import GridSource
from flowblocks.core.chunks import Samples
from flowblocks.core.computer_clock import ComputerClock
from flowblocks.core.errors import FlowError, refusing_unreadable
from flowblocks.core.files import is_device
from flowblocks.core.parameters import param
from flowblocks.core.stdio import STANDARD
from flowblocks.core.streams import Channel, Stream
from flowblocks.formats.inspection import SampleInspection
from flowblocks.formats.raw import RawDecoder, RawFormat, SampleType
from flowblocks.net.raw import Packing, RawLink, RawReceiver

_LISTENING = {"tcp": True, "udp": True, "zmq-sub": False, "zmq-pull": False}
_READ_BYTES = 1 << 20


class RawSource(GridSource, RawLink):
    """Read bare interleaved samples from a file, a pipe, TCP, UDP or ZeroMQ.

    Channels are `ch0`, `ch1` and so on. Integers become fractions of full scale, and NaN is a gap.
    Time is the count of samples, so what a sender drops without saying so cannot be seen.
    """

    path: Path | None = param(None, "A file or FIFO, or - for standard input.", file="read")
    address: str | None = param(
        None,
        "In place of a path: tcp://, udp://, zmq-sub:// or zmq-pull://, then HOST:PORT. "
        "With no host it is this computer alone.",
        live=False,
    )
    dtype: SampleType = param(..., "The type of each number.", live=False)
    channels: int = param(1, "How many are interleaved.", min=1, max=1024, live=False)
    sample_rate: float = param(..., "Of each channel.", unit="Hz", min=1, max=1e10, live=False)
    unit: str = param("", "The unit of the samples, such as V.", live=False)
    utc: bool = param(
        False, "Take a stream's start from this computer's clock, as a device does.", live=False
    )

    _receiver: RawReceiver | None = None

    def assign(self, settings: Mapping[str, Any], folder: Path | None = None) -> None:
        super().assign(settings, folder)
        self.live = self._is_stream()

    def _is_stream(self) -> bool:
        return self.path is None or is_device(self.path)

    def configure(self) -> Stream:
        self._endpoint = self.endpoint(self.path, self.address, _LISTENING)
        self._layout = RawFormat(self.dtype, self.channels, self.byte_order)
        self.live = self._is_stream()
        self.device_name = self.address or ("standard input" if self.path == STANDARD else "")
        duration = None
        if self.path:
            self.device_name = self.device_name or self.path.name
            duration = None if self.live else self._frames_in(self.path) / self.sample_rate
        channels = tuple(Channel(f"ch{n}", self.unit) for n in range(self.channels))
        return self.on_grid(Stream(self.sample_rate, channels, duration=duration))

    def _frames_in(self, path: Path) -> int:
        if self.utc:
            raise FlowError("is for a stream that is made now, not a file", parameter="utc")
        with refusing_unreadable(path), path.open("rb") as file:
            head, size = file.read(12), file.seek(0, 2)
        if head[:4] == b"RIFF" and head[8:] == b"WAVE":
            raise FlowError("is a WAV file; open it with file_source", file=path)
        if size < self._layout.frame_bytes:
            raise FlowError("holds no samples; record it again", file=path)
        return size // self._layout.frame_bytes

    def open(self) -> None:
        self.configure()  # It listens before any sink waits for its own peer.
        if self.live and (place := self._endpoint or self.path):
            packing = Packing(self._layout.frame_bytes, self.sample_rate, self.sequence)
            self._receiver = RawReceiver(self, place, packing)
        if self._endpoint and self._endpoint.scheme == "udp" and not self.sequence:
            self.notify("a lost datagram will pass for a jump of phase; use sequence: true")

    def produce(self) -> Iterator[Samples | Stream | None]:
        inspection = SampleInspection(self.sample_rate)
        return self.finding_nominal(each and inspection.live(each) for each in self._read())

    def _read(self) -> Iterator[Samples | None]:
        decoder = RawDecoder(self._layout, self.sample_rate)
        if self._receiver:
            yield from self._streamed(self._receiver, decoder)
        elif self.path:
            with self.path.open("rb") as file:
                yield from map(decoder.feed, iter(partial(file.read, _READ_BYTES), b""))
        if decoder.held:
            self.notify("it ends partway through a sample; are dtype and channels right?")

    def _streamed(self, receiver: RawReceiver, decoder: RawDecoder) -> Iterator[Samples | None]:
        clock: ComputerClock | None = None
        has_samples = False
        for item in receiver.pieces(f"waiting for samples from {self.device_name}"):
            if isinstance(item, int):
                decoder.lose(item)
            samples = decoder.feed(item) if isinstance(item, bytes) else None
            if samples and self.utc and receiver.first_ns:
                seconds = receiver.first_bytes / self._layout.frame_bytes / self.sample_rate
                utc_ns = receiver.first_ns - round(seconds * 1e9)
                clock = clock or ComputerClock(self.notify)  # An earlier step is in `first_ns`.
                samples = clock.stamped(replace(samples, utc_ns=utc_ns), self.sample_rate)
            has_samples |= samples is not None
            yield samples
        if not has_samples:
            raise FlowError(f"{self.device_name} ended before any samples; check their sender")

    def stop(self) -> None:
        receiver, self._receiver = self._receiver, None
        if receiver:
            receiver.close()
