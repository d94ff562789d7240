from collections.abc import Iterator, Mapping
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from flowblocks.core.block import Source
from flowblocks.core.chunks import Frames
from flowblocks.core.errors import FlowError, refusing_unreadable
from flowblocks.core.parameters import param
from flowblocks.core.streams import Channel, Framing, Stream
from flowblocks.dsp.pursuit.sensing import gaussian_operator
from flowblocks.formats.measurements import (
    LEAD,
    MeasurementDecoder,
    MeasurementHeader,
    header_size,
    record_type,
    unpack_header,
)
from flowblocks.net.raw import MeasurementLink, RawReceiver

_READ_BYTES = 1 << 16


class MeasurementSource(Source, MeasurementLink):
    """Read what `measurement_sink` stored or sends. Follow it with `dictionary`, and then `omp`
    for phasors or `rebuild` for the waveform.

    A damaged window is a gap. Over TCP it waits for the sender, and ends when that does.
    """

    output = Frames

    path: Path | None = param(None, "The file to read.", file="read")

    _receiver: RawReceiver | None = None
    _header: MeasurementHeader | None = None
    _renewed = False
    """Whether another header has followed the first."""

    def assign(self, settings: Mapping[str, Any], folder: Path | None = None) -> None:
        super().assign(settings, folder)
        self.live = self.path is None

    def open(self) -> None:
        self.device_name = self.path.name if self.path else str(self.address)
        if endpoint := self.endpoint(self.path, listens=True):
            self._receiver = RawReceiver(self, endpoint)
            self._await_header(self._receiver)

    def _await_header(self, receiver: RawReceiver) -> None:
        data, size = b"", LEAD.size
        for piece in self._received(receiver, 0.0):
            if self.stop_was_asked:
                return
            data += piece
            size = header_size(data, self.address) if len(data) >= LEAD.size else size
            if len(data) >= size:
                self._header, self._early = unpack_header(data[:size], self.address), data[size:]
                return
        raise FlowError(f"the sender at {self.address} ended before any measurements; check it")

    def _received(self, receiver: RawReceiver, interval: float) -> Iterator[bytes]:
        """To the end of the connection. A piece is empty after a short wait in vain."""
        for piece in receiver.pieces(f"waiting for measurements at {self.address}", interval):
            yield piece if isinstance(piece, bytes) else b""

    def configure(self) -> Stream:
        self.endpoint(self.path, listens=True)
        if self.path and not self._renewed:
            return self._examine(self.path)
        if self._header:
            return self._header.stream()
        # Until the sender has spoken, a check assumes what the flow `compress` sends.
        framing = Framing(50.0, 5.0, 1001, 42.5, 57.5, gaussian_operator(101, 1001, 0), None, 0)
        return Stream(5000.0, (Channel("ch0"),), framing=framing)

    def _examine(self, path: Path) -> Stream:
        with refusing_unreadable(path), path.open("rb") as file:
            lead = file.read(LEAD.size)
            self._first_byte = header_size(lead, path)
            header = unpack_header(lead + file.read(self._first_byte - LEAD.size), path)
            count = (file.seek(0, 2) - self._first_byte) // record_type(header).itemsize
        if count < 1:
            raise FlowError("holds no whole window; write it again", file=path)
        self._header = header
        return header.stream(count / header.reporting_rate)

    def produce(self) -> Iterator[Frames | Stream | None]:
        if self._header is None:  # Stopped while waiting.
            return
        decoder = MeasurementDecoder(self._header)
        for piece in self._pieces(1 / self._header.reporting_rate):
            yield from decoder.feed(piece)
            while decoder.at_header:
                held = decoder.held
                if len(held) < (size := header_size(held, self.device_name)):
                    break
                nominal = self._header.nominal
                self._header, self._renewed = unpack_header(held[:size], self.device_name), True
                if self._header.nominal != nominal:
                    yield self._header.stream()
                decoder = MeasurementDecoder(self._header)
                yield from decoder.feed(held[size:])
            yield None  # Lets the run attend to other things.
            if decoder.damaged:
                self.notify_once("some windows are damaged; they are given as gaps")
        if decoder.held:
            self.notify("it ends partway through a window, which is left out")

    def _pieces(self, interval: float) -> Iterator[bytes]:
        if self._receiver:
            yield from chain([self._early], self._received(self._receiver, interval))
        elif self.path:
            with self.path.open("rb") as file:
                file.seek(self._first_byte)
                yield from iter(partial(file.read, _READ_BYTES), b"")

    def stop(self) -> None:
        receiver, self._receiver, self._header = self._receiver, None, None
        self._renewed = False
        if receiver:
            receiver.close()
