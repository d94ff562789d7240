"""Keeps a serial port open and drained from a thread that only copies."""

import errno
import re
import sys
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import serial

from flowblocks.core.errors import FlowError

from .ports import serial_ports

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
