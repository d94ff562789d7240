from collections.abc import Iterator, Sequence
from functools import partial
from typing import Literal

from flowblocks.blocks.base.grid import GridSource
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Channel, Stream
from flowblocks.formats.recording import unique_names

from ...calibration.advice import clock_advice
from ...serial import daqopen
from ...serial.ascii import AsciiLines
from ...serial.binary import BinaryFrames
from ...serial.board import Board
from ...serial.link import only_usb_port
from ...serial.pace import baud_needed, require_baud
from ...serial.protocol import MAX_CHANNELS, Layout, MultiplexerDelay, Protocol
from ...serial.receiver import Receiver
from ...serial.stamps import TimeColumn, rising_columns
from ...timing.drift import DriftWatch, WatchedStream

_OF_ASCII = ("labels", "names", "lines_per_sample", "decimal_comma")
_RATE_DOUBT = 0.01
_SAME_RATE = 0.07
"""The sketch rounds its SAMPLE_RATE up to what its timer can make."""
_UNOPENED_RATE = 2000.0
"""Stands in during a check for what only the board knows."""


class SerialSource(GridSource):
    """An ADC on a serial port, such as an Arduino. Values are as the board sends them: calibrate.

    `ascii` is printed numbers, one for each channel. `binary` is what our Uno and Nano
    sketch sends. `daqopen` drives DaqOpen's firmware for the Arduino Due. Lost samples become
    gaps, and the run goes on through resets and unplugging.
    """

    live = True

    port: str = param("", "Such as /dev/ttyACM0 or COM3; by default the only USB one.", live=False)
    baud: int | None = param(
        None, "By default 500000 for binary and 115200 for ascii.", min=300, max=10**8, live=False
    )
    protocol: Literal["binary", "ascii", "daqopen"] = param(
        "binary", "What the board speaks.", live=False
    )
    sample_rate: float | None = param(
        None,
        "Of each channel. By default binary frames tell it, ascii's is measured roughly, "
        "and daqopen takes 50000.",
        unit="Hz",
        min=100,
        max=1e6,
        live=False,
    )
    channels: int | None = param(
        None,
        "Take the first so many; by default all that are sent, or for daqopen one.",
        min=1,
        max=MAX_CHANNELS,
        live=False,
    )
    labels: bool = param(
        False, "For ascii: name the channels by the labels that the sketch prints.", live=False
    )
    names: tuple[str, ...] = param(
        (),
        "With labels: those to expect, in the order in which they are printed. "
        "A check of the flow then knows them too.",
        live=False,
    )
    lines_per_sample: int | None = param(
        None,
        "For ascii with each channel on a line of its own, where no label tells them apart.",
        min=1,
        max=MAX_CHANNELS,
        live=False,
    )
    decimal_comma: bool | None = param(
        None, "For ascii: whether 5,12 is one number. By default the lines tell.", live=False
    )
    time_column: bool = param(
        True, "For ascii: time the samples by a column of micros() or millis(), if any.", live=False
    )

    _receiver: Receiver | None = None
    _opened: Stream | None = None

    def configure(self) -> Stream:
        if self._opened:
            return self.on_grid(self._opened)
        protocol = self._new_protocol()
        count = self.channels or len(self.names) or self.lines_per_sample or 1
        layout = protocol.layout or Layout((0.0,) * count, None, labels=self.names)
        rate = layout.sample_rate or self.sample_rate or _UNOPENED_RATE
        return self.on_grid(Stream(rate, self._channels(protocol, layout, self._columns(layout))))

    def _new_protocol(self) -> Protocol:
        for name in _OF_ASCII:
            if self.protocol != "ascii" and getattr(self, name):
                raise FlowError("is only for protocol: ascii; remove it", parameter=name)
        if self.names and not self.labels:
            raise FlowError("are those of the labels; add labels: true", parameter="names")
        if self.protocol == "daqopen":
            return daqopen.DaqOpen(self.channels or 1, self.sample_rate or daqopen.DEFAULT_RATE)
        protocol: Protocol = BinaryFrames()
        if self.protocol == "ascii":
            protocol = AsciiLines(self.lines_per_sample, self.decimal_comma, *self.names[:1])
        least = protocol.least_bytes_per_value * (self.channels or 1)
        require_baud(self._baud(protocol), self.sample_rate or 0, least)
        return protocol

    def _baud(self, protocol: Protocol) -> int:
        # The Due's native port ignores the rate, but for 1200, at which it erases its program.
        return (self.protocol != "daqopen" and self.baud) or protocol.default_baud

    def _columns(self, layout: Layout, times: Sequence[int] = ()) -> list[int]:
        """Those that become channels. Columns of times count among the first so many."""
        if (self.channels or 0) > (sent := len(layout.delays)):
            mend = "; for channels on lines of their own, set lines_per_sample" * bool(
                layout.labels
            )
            raise FlowError(f"the board sends only {sent}{mend}", parameter="channels")
        columns = [n for n in range(sent) if n not in times]
        return [n for n in columns if n < (self.channels or sent)] or columns[:1]

    def _channels(
        self, protocol: Protocol, layout: Layout, columns: list[int]
    ) -> tuple[Channel, ...]:
        names = [f"{protocol.prefix}{n}" for n in range(len(layout.delays))]
        if self.labels:
            names = unique_names([*layout.labels, *[""] * len(names)][: len(names)])
        delays = [(MultiplexerDelay(-delay),) if delay else () for delay in layout.delays]
        return tuple(Channel(names[n], responses=delays[n]) for n in columns)

    def open(self) -> None:
        protocol = self._new_protocol()
        self.device_name, self.trouble = self.port or only_usb_port(), ""
        baud = self._baud(protocol)
        receiver = self._receiver = Receiver(self.device_name, baud, protocol)
        layout, clock = receiver.await_layout(), None
        for notice in protocol.notices:
            self.notify(notice)
        if rate := layout.sample_rate:
            if (
                self.protocol == "binary"
                and abs((self.sample_rate or rate) / rate - 1) > _SAME_RATE
            ):
                problem = f"the board sends {rate:g} samples/s; leave this out or change the sketch"
                raise FlowError(problem, parameter="sample_rate")
            require_baud(baud, rate, layout.bytes_per_sample)
        elif clock := self._time_column(receiver):
            rate = clock.rate
        else:
            rate = self._rate_of_lines(receiver, baud, layout.bytes_per_sample)
        columns = self._columns(layout, clock.columns if clock else ())
        self._drift = DriftWatch(rate, partial(self._tell_of_drift, rate, clock is not None))
        self._opened = WatchedStream(rate, self._channels(protocol, layout, columns), self._drift)
        if self.names and self._opened.names[: len(self.names)] != self.names[: len(columns)]:
            problem = f"the board sends {', '.join(self._opened.names)}; list those"
            raise FlowError(problem, parameter="names")
        bare = self.protocol == "ascii" and not self.lines_per_sample
        self._board = Board(receiver, columns, clock, self._drift, bare, self.notify)

    def _time_column(self, receiver: Receiver) -> TimeColumn | None:
        if not (self.time_column and rising_columns(receiver.early_values())):
            return None
        line_rate = receiver.await_rate()
        if clock := TimeColumn.find(receiver.early_values(), line_rate, self.sample_rate):
            self.notify(
                f"column {clock.column} is the board's time, by which it makes "
                f"{clock.loop_rate:.1f} samples/s; the other columns are timed by it"
            )
        return clock

    def _rate_of_lines(self, receiver: Receiver, baud: int, size: float) -> float:
        if (given := self.sample_rate) is None:
            measured = receiver.await_rate()
            self.notify(
                f"measured {measured:.1f} samples/s; an error of 0.1 % in that is 0.05 Hz, so "
                "pace the sketch by a timer and give sample_rate"
            )
            return measured
        # Lines that come faster than the baud rate allows are on native USB, which ignores it.
        if baud_needed(given, size) > baud and receiver.await_rate() < given * (1 - _RATE_DOUBT):
            require_baud(baud, given, size)
        return given

    def produce(self) -> Iterator[Samples | Stream | None]:
        return self.finding_nominal(self._read())

    def _read(self) -> Iterator[Samples | None]:
        receiver, timeline = self._receiver, self._board.timeline
        assert receiver
        while True:
            chunks, now = self._board.read()
            trouble = self._trouble(receiver) if timeline.silent(now) else ""
            if trouble != self.trouble:
                self.trouble = trouble
                self.notify(trouble or "samples are coming again")
            yield from chunks
            if not chunks:
                yield timeline.overdue(now)

    def _tell_of_drift(self, nominal: float, timed: bool, true: float) -> None:
        settings = {"port": self.device_name, "protocol": self.protocol} | self.settings()
        self.notify(clock_advice(settings, nominal, self._drift.rate, true, timed))

    def _trouble(self, receiver: Receiver) -> str:
        if not receiver.link.connected:
            return f"{self.device_name} is unplugged; waiting for it"
        if receiver.protocol.changed:
            return "the board now sends another rate or other channels; start the run again"
        return f"no samples come from {self.device_name}; waiting for them"

    def stop(self) -> None:
        receiver, self._receiver, self._opened = self._receiver, None, None
        if receiver:
            receiver.link.close()
