"""Reads a link through a protocol, keeping what comes while a run is still starting."""

import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flowblocks.core.errors import FlowError
from flowblocks.dsp.arrays import Floats

from .link import Arrival, SerialLink
from .protocol import BoardLayout, Protocol, SampleRun, length_of

PATIENCE_SECONDS = 8.0
"""Opening the port resets most boards, and a bootloader takes up to two seconds."""
_BOOTLOADER_SECONDS = 0.4
"""The first wait this long may be a bootloader's."""
_STEADY_SAMPLES = 100
"""More than a USB adapter can have left over from before that reset."""
_POLL_SECONDS = 0.05
_QUOTED_BYTES = 24


class SampleBatch(NamedTuple):
    """The samples that one `Arrival` completed."""

    pieces: list[SampleRun]
    arrival: Arrival


class BoardReceiver:
    """An open port with a board on it."""

    def __init__(self, port: str, baud: int, protocol: Protocol) -> None:
        self.protocol, self.baud = protocol, baud
        self.link = SerialLink(port, baud, protocol.greeting, protocol.farewell)
        self.early: deque[SampleBatch] = deque()
        """The latest unbroken stretch of what has been waited for."""
        self._port = port
        self._last_bytes = b""
        self._has_booted = False

    def await_layout(self) -> BoardLayout:
        """Wait for the board to send steadily."""
        self._listen(lambda: True)
        assert self.protocol.layout
        return self.protocol.layout

    def await_seconds(self, seconds: float, cancelled: Callable[[], bool]) -> None:
        """Wait until `early` spans so long."""
        self._listen(lambda: time.monotonic() - self.first_time() > seconds or cancelled())
        while batch := self._receive(0):
            self.early.append(batch)

    def reread(self, protocol: Protocol) -> bool:
        """Take what has been waited for through another protocol, if that understands it."""
        again = [
            SampleBatch(protocol.feed(batch.arrival.data), batch.arrival) for batch in self.early
        ]
        if protocol.layout:
            self.protocol, self.early = protocol, deque(again)
        return protocol.layout is not None

    def early_values(self) -> Floats:
        """(samples, channels) of all that has been waited for."""
        return np.concatenate([piece.values for batch in self.early for piece in batch.pieces])

    def first_time(self, rate: float = np.inf) -> float:
        """When the first of those samples was taken, on the clock of `Arrival.time`."""
        first = next(batch for batch in self.early if batch.pieces)
        return first.arrival.time - length_of(first.pieces) / rate

    def take(self) -> list[SampleBatch]:
        """What has been waited for; after that the next batch, or none after a short wait."""
        batches, self.early = list(self.early), deque()
        return batches or list(filter(None, [self._receive(_POLL_SECONDS)]))

    def _listen(self, enough: Callable[[], bool]) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        samples = sum(length_of(batch.pieces) for batch in self.early)
        while samples < _STEADY_SAMPLES or not enough():
            if samples < _STEADY_SAMPLES and time.monotonic() > deadline:
                raise FlowError(self._complaint(samples))
            if batch := self._receive(_POLL_SECONDS):
                if self._begins_anew(batch.arrival, samples):
                    self.early.clear()
                    samples = 0
                self.early.append(batch)
                samples += length_of(batch.pieces)

    def _begins_anew(self, arrival: Arrival, samples: int) -> bool:
        if arrival.silence < _BOOTLOADER_SECONDS or not samples:
            return not arrival.follows
        is_first, self._has_booted = not self._has_booted, True
        return is_first or samples < _STEADY_SAMPLES or not arrival.follows

    def _receive(self, wait: float) -> SampleBatch | None:
        if (arrival := self.link.take(wait)) is None:
            return None
        if not arrival.follows:
            self.protocol.interrupt()
        self._last_bytes = (self._last_bytes + arrival.data[-_QUOTED_BYTES:])[-_QUOTED_BYTES:]
        return SampleBatch(self.protocol.feed(arrival.data), arrival)

    def _complaint(self, samples: int) -> str:
        if not self._last_bytes:
            return f"nothing came from {self._port}; check the port and the board's sketch"
        if samples:
            return (
                f"samples come from {self._port} too slowly; the sketch must take hundreds a "
                f"second, and at least {_STEADY_SAMPLES} without a long pause"
            )
        sent = " ".join(self._last_bytes.decode("latin-1").split())
        if sent.isascii() and sent.isprintable():  # A wrong baud rate would not give text.
            sent, mend = f"'{sent}'", self.protocol.mend_for_text
        else:
            sent = f"the bytes {self._last_bytes.hex(' ')}"
            mend = "make protocol and baud match the board's sketch"
        return f"cannot understand {self._port} at {self.baud} baud, where it sends {sent}; {mend}"
