"""Finds a serial port, keeps it drained from a thread that only copies, and decodes what comes."""

import errno
import re
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import serial

from flowblocks.core.errors import FlowError
from flowblocks.dsp.arrays import Floats

from .protocol import BoardLayout, BoardProtocol, SampleRun, length_of

MAX_QUEUED_BYTES = 32 << 20
MAX_QUEUED_READS = 30_000
PAUSE_SECONDS = 0.03
"""A silence so long is more than a USB adapter's waiting."""
_READ_SECONDS = 0.0073
"""It divides no round period, so reads do not stay in step with a board's frames."""
_BATCH_SECONDS = 0.012
_READ_BYTES = 1 << 16
_RETRY_SECONDS = 0.25
_GREET_AGAIN_SECONDS = 2.0
_CLOSE_SECONDS = 2.0
_WINDOWS_DENIED = 5
_WINDOWS_NOT_FUNCTIONING = 31
"""Python makes a PermissionError of both, but only the first means that a port is in use."""

# pyserial wraps most failures in SerialException, an OSError, but lets these through as they are.
_FAILURES: tuple[type[Exception], ...] = (OSError, ValueError, NotImplementedError)
if sys.platform != "win32":
    import termios

    _FAILURES += (termios.error,)

PATIENCE_SECONDS = 8.0
"""Opening the port resets most boards, and a bootloader takes up to two seconds."""
_BOOTLOADER_SECONDS = 0.4
"""The first wait this long may be a bootloader's."""
_STEADY_SAMPLES = 100
"""More than a USB adapter can have left over from before that reset."""
_POLL_SECONDS = 0.05
_QUOTED_BYTES = 24


class SerialPort(NamedTuple):
    """A port as the system lists it."""

    device: str
    """What `serial_source` takes as its `port`, such as /dev/ttyACM0 or COM3."""
    description: str
    usb: bool


def serial_ports() -> list[SerialPort]:
    """The ports that the system lists, those on USB first. None is opened."""
    from serial.tools.list_ports import comports

    ports = [
        SerialPort(port.device, port.description.removeprefix("n/a"), port.vid is not None)
        for port in sorted(comports())
    ]
    return sorted(ports, key=lambda port: not port.usb)


class Arrival(NamedTuple):
    """What one read gave."""

    data: bytes
    time: float
    """By the monotonic clock."""
    follows: bool
    """False if bytes are known to be missing before these."""
    silence: float
    """Seconds before these for which the port was seen to be empty."""


class SerialLink:
    """Opens the port or raises `FlowError`; from then on reopens it whenever it is lost."""

    def __init__(self, port: str, baud: int, greeting: Sequence[bytes], farewell: bytes) -> None:
        self.connected = True
        self.name, self._baud, self._greeting, self._farewell = port, baud, greeting, farewell
        self._arrivals: deque[Arrival] = deque()
        self._queued_bytes = 0
        self._ready = threading.Condition()
        self._closing = threading.Event()
        try:
            opened = self._open()
        except _FAILURES as error:
            raise _explain(error, port, baud) from None
        self._thread = threading.Thread(target=self._run, args=(opened,), name=port, daemon=True)
        self._thread.start()

    def take(self, wait: float) -> Arrival | None:
        """The oldest read, waiting this many seconds for one."""
        with self._ready:
            if not self._ready.wait_for(lambda: self._arrivals, wait):
                return None
            self._queued_bytes -= len(self._arrivals[0].data)
            return self._arrivals.popleft()

    def close(self) -> None:
        """Let go of the port. A driver that hangs is left behind."""
        self._closing.set()
        self._thread.join(_CLOSE_SECONDS)

    def _open(self) -> serial.Serial:
        # Not serial_for_url, by which a flow could reach the network or write a file. Without
        # `exclusive`, two runs on POSIX would each get a share of the bytes.
        port = serial.Serial(
            self.name, self._baud, timeout=_READ_SECONDS, write_timeout=1, exclusive=True
        )
        if sys.platform == "win32":  # Its 4 kB last 7 ms at the fastest.
            port.set_buffer_size(rx_size=1 << 20, tx_size=4096)
        return port

    def _run(self, port: serial.Serial | None) -> None:
        while port or not self._closing.wait(_RETRY_SECONDS):
            with suppress(*_FAILURES), port or self._open() as opened:
                self.connected = True
                self._read(opened)
            port, self.connected = None, False

    def _read(self, port: serial.Serial) -> None:
        follows, heard_at = False, -_GREET_AGAIN_SECONDS
        batch, began, silence = b"", 0.0, 0.0
        while not self._closing.is_set():
            if self._greeting and time.monotonic() - heard_at >= _GREET_AGAIN_SECONDS:
                self._greet(port)  # A board that has been reset waits to be told again.
                follows, heard_at = False, time.monotonic()
            asked_at = time.monotonic()
            if data := port.read(_READ_BYTES):
                heard_at = time.monotonic()
                batch, began = batch + data, began if batch else heard_at
            elif follows and not batch:
                silence = asked_at + _READ_SECONDS - heard_at
            if batch and time.monotonic() - began >= _BATCH_SECONDS:
                self._put(Arrival(batch, heard_at, follows, silence))
                batch, follows, silence = b"", True, 0.0
        if self._farewell:
            port.write(self._farewell)

    def _greet(self, port: serial.Serial) -> None:
        port.write(self._farewell)  # An earlier program may have left it running.
        self._closing.wait(0.1)
        port.reset_input_buffer()
        for command in self._greeting:
            port.write(command)

    def _put(self, arrival: Arrival) -> None:
        with self._ready:
            if self._queued_bytes > MAX_QUEUED_BYTES or len(self._arrivals) >= MAX_QUEUED_READS:
                self._arrivals.clear()
                self._queued_bytes, arrival = 0, arrival._replace(follows=False)
            self._arrivals.append(arrival)
            self._queued_bytes += len(arrival.data)
            self._ready.notify()


def only_usb_port() -> str:
    """The port to use when a flow names none."""
    ports = [port.device for port in serial_ports() if port.usb]
    if len(ports) == 1:
        return ports[0]
    problem = "no USB serial port was found; plug the board in, or name its port"
    if ports:
        problem = f"there are several USB serial ports; name one of {', '.join(ports)}"
    raise FlowError(problem, parameter="port")


def _explain(error: Exception, port: str, baud: int) -> FlowError:
    if isinstance(error, ValueError | NotImplementedError) and "\0" not in port:
        return FlowError(f"{port} cannot be set to {baud} baud; try 115200", parameter="baud")
    number, text = getattr(error, "errno", None), str(error)
    # On Windows pyserial gives no errno, only the system's error as text, which ends in its code.
    windows = int(found[1]) if (found := re.search(r", None, (\d+)\)\)?$", text)) else None
    if number in (errno.EBUSY, errno.EAGAIN) or windows == _WINDOWS_DENIED:
        problem = "is in use; close the other program, such as Arduino's serial monitor"
    elif windows == _WINDOWS_NOT_FUNCTIONING:
        problem = (
            "is refused by its driver (Windows error 31); unplug the board and plug it in again, "
            "and if it has a CH340, install an older version of that driver, such as 3.5"
        )
    elif number == errno.EACCES:
        problem = "may not be opened; run `sudo usermod -aG dialout $USER` and log in again"
    elif number == errno.ENOENT or "FileNotFoundError" in text:
        problem = "does not exist; plug the board in, and see `flowblocks devices`"
    else:
        problem = f"does not open as a serial port ({text}); see `flowblocks devices`"
    return FlowError(f"{port} {problem}", parameter="port")


class SampleBatch(NamedTuple):
    """The samples that one `Arrival` completed."""

    pieces: list[SampleRun]
    arrival: Arrival


class BoardReceiver:
    """An open port with a board on it."""

    def __init__(self, port: str, baud: int, protocol: BoardProtocol) -> None:
        self.protocol, self.baud = protocol, baud
        self.link = SerialLink(port, baud, protocol.greeting, protocol.farewell)
        self.early: deque[SampleBatch] = deque()
        """The latest unbroken stretch of what has been waited for."""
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

    def reread(self, protocol: BoardProtocol) -> bool:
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
            return f"nothing came from {self.link.name}; check the port and the board's sketch"
        if samples:
            return (
                f"samples come from {self.link.name} too slowly; the sketch must take hundreds a "
                f"second, and at least {_STEADY_SAMPLES} without a long pause"
            )
        sent = " ".join(self._last_bytes.decode("latin-1").split())
        if sent.isascii() and sent.isprintable():  # A wrong baud rate would not give text.
            sent, mend = f"'{sent}'", self.protocol.mend_for_text
        else:
            sent = f"the bytes {self._last_bytes.hex(' ')}"
            mend = "make protocol and baud match the board's sketch"
        return (
            f"cannot understand {self.link.name} at {self.baud} baud, where it sends {sent}; {mend}"
        )
