from typing import Literal

from flowblocks.core.chunks import Samples
from flowblocks.core.computer_clock import ComputerClock
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import only_with, param
from flowblocks.core.streams import Stream

from ...device import DeviceSource, DeviceStream
from ...serial import daqopen
from ...serial.ascii import AsciiLines
from ...serial.binary import BinaryFrames
from ...serial.board import Board
from ...serial.link import BoardReceiver, only_usb_port
from ...serial.pace import BoardPace, pace_of_sketch, require_baud
from ...serial.protocol import MAX_CHANNELS, BoardLayout, BoardProtocol

_OF_ASCII = ("names", "lines_per_sample", "decimal_comma")
_SAME_RATE = 0.07
"""The sketch rounds its SAMPLE_RATE up to what its timer can make."""
_UNOPENED_RATE = 2000.0
"""Stands in during a check for what only the board knows."""


class SerialSource(DeviceSource):
    """An ADC on a serial port, such as an Arduino. Values are as the board sends them: calibrate.

    `ascii` is printed numbers, one for each channel. `binary` is what our Uno and Nano
    sketch sends. `daqopen` drives DaqOpen's firmware for the Arduino Due. Lost samples and
    pauses become gaps, a rate that is off is corrected, and the run goes on through resets and
    unplugging.
    """

    port: str = param("", "Such as /dev/ttyACM0 or COM3; by default the only USB one.", live=False)
    baud: int | None = param(
        None, "By default 500000 for binary and 115200 for ascii.", min=300, max=10**8, live=False
    )
    protocol: Literal["binary", "ascii", "daqopen"] = param(
        "binary", "What the board speaks.", live=False
    )
    sample_rate: float | None = param(
        None,
        "Of each channel. By default binary frames tell it, ascii's is measured, "
        "and daqopen takes 50000.",
        unit="Hz",
        min=100,
        max=1e6,
        live=False,
    )
    channels: int | None = param(
        None,
        "Take the first so many, not counting times; by default all, or for daqopen one.",
        min=1,
        max=MAX_CHANNELS,
        live=False,
    )
    names: tuple[str, ...] = param(
        (),
        "For ascii: the channels' names in the order printed, so that a check of the flow knows "
        "them. By default the sketch's labels. ch0, ch1 and so on name a column by its number.",
        live=False,
        overruled=only_with("protocol", "ascii"),
    )
    lines_per_sample: int | None = param(
        None,
        "For ascii with each channel on a line of its own. By default labels or signals tell.",
        min=1,
        max=MAX_CHANNELS,
        live=False,
        overruled=only_with("protocol", "ascii"),
    )
    decimal_comma: bool | None = param(
        None,
        "For ascii: whether 5,12 is one number. By default the lines tell.",
        live=False,
        overruled=only_with("protocol", "ascii"),
    )
    time_column: bool = param(
        True,
        "For ascii: time the samples by a column of micros() or millis(), if any.",
        live=False,
        overruled=only_with("protocol", "ascii"),
    )

    _receiver: BoardReceiver | None = None
    _opened: Stream | None = None

    def configure(self) -> Stream:
        if self._opened:
            return self.on_grid(self._opened)
        protocol = self._new_protocol()
        count = self.channels or len(self.names) or self.lines_per_sample or 1
        layout = protocol.layout or BoardLayout((0.0,) * count, None, labels=self.names)
        rate = layout.sample_rate or self.sample_rate or _UNOPENED_RATE
        return self.on_grid(
            Stream(
                rate, layout.channels(layout.columns(self.channels), protocol.prefix, self.names)
            )
        )

    def _new_protocol(self) -> BoardProtocol:
        for name in _OF_ASCII:
            if self.protocol != "ascii" and getattr(self, name):
                raise FlowError("is only for protocol: ascii; remove it", parameter=name)
        if self.protocol == "daqopen":
            return daqopen.DaqOpen(self.channels or 1, self.sample_rate or daqopen.DEFAULT_RATE)
        protocol: BoardProtocol = BinaryFrames()
        if self.protocol == "ascii":
            protocol = AsciiLines(self.lines_per_sample, self.decimal_comma, *self.names[:1])
        least = protocol.least_bytes_per_value * (self.channels or 1)
        require_baud(self._baud(protocol), self.sample_rate or 0, least)
        return protocol

    def _baud(self, protocol: BoardProtocol) -> int:
        # The Due's native port ignores the rate, but for 1200, at which it erases its program.
        return (self.protocol != "daqopen" and self.baud) or protocol.default_baud

    def open(self) -> None:
        protocol = self._new_protocol()
        self.device_name, self.trouble = self.port or only_usb_port(), ""
        self.computer_clock = ComputerClock(self.notify)
        receiver = self._receiver = BoardReceiver(self.device_name, self._baud(protocol), protocol)
        pace = self._pace(receiver, receiver.await_layout())
        protocol, layout = receiver.protocol, receiver.protocol.layout
        assert layout
        for notice in protocol.notices:
            self.notify(notice)
        columns = layout.columns(self.channels, pace.stamps.columns if pace.stamps else ())
        channels = layout.channels(columns, protocol.prefix, self.names)
        self._board = Board(receiver, pace, columns, self.computer_clock, self.notify)
        self.device_clock = self._board.clock
        numbered = {c.name: f"{protocol.prefix}{n}" for c, n in zip(channels, columns, strict=True)}
        self._opened = DeviceStream(pace.rate, channels, self.device_clock, numbered)

    def _pace(self, receiver: BoardReceiver, layout: BoardLayout) -> BoardPace:
        if (rate := layout.sample_rate) is None:
            settings = self.sample_rate, self.time_column
            return pace_of_sketch(receiver, *settings, self.notify, lambda: self.stop_was_asked)
        if self.protocol == "binary" and abs((self.sample_rate or rate) / rate - 1) > _SAME_RATE:
            problem = f"the board sends {rate:g} samples/s; leave this out or change the sketch"
            raise FlowError(problem, parameter="sample_rate")
        require_baud(receiver.baud, rate, layout.bytes_per_sample)
        return BoardPace(rate, rate)

    def read(self) -> list[Samples]:
        chunks, self.trouble = self._board.read(), self._board.trouble
        return chunks

    def stop(self) -> None:
        receiver, self._receiver, self._opened = self._receiver, None, None
        if receiver:
            receiver.link.close()
