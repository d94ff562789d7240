"""Writes waveforms as COMTRADE 2013, FLOAT32."""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Self

import numpy as np

from flowblocks.core.chunks import Samples
from flowblocks.core.status import Mark
from flowblocks.core.streams import Channel, Provenance, Stream, Wiring
from flowblocks.formats.comtrade.data import record_type
from flowblocks.formats.growing import GrowingFile

MAX_SAMPLES = 2**32 - 2
_UNBOUNDED = 3.4e38
_MAX_TAIL_BYTES = 1000
_MOMENT = rb"\d\d/\d\d/\d{4},[\d:.]{15,18}"
_TAIL = re.compile(
    rb".*, *(?P<length>\d+)\r\n(?P<start>%s)\r\n(?P<trigger>%s)\r\n.*(?P<clock>\w,\d)\r\n"
    % (_MOMENT, _MOMENT),
    re.DOTALL,
)


def data_path(config: Path) -> Path:
    """The `.dat` that is written beside a `.cfg`."""
    return config.with_suffix(".DAT" if config.suffix.isupper() else ".dat")


def _text(lines: list[str]) -> bytes:
    return "".join(f"{line}\r\n" for line in lines).encode(errors="replace")


def _moment(utc_ns: int, in_nanoseconds: bool) -> str:
    day, time = str(np.datetime64(utc_ns, "ns")).split("T")
    return f"{'/'.join(day.split('-')[::-1])},{time if in_nanoseconds else time[:-3]}"


def _moment_ns(text: bytes) -> int:
    day, time = text.decode().split(",")
    return int(np.datetime64(f"{'-'.join(day.split('/')[::-1])}T{time}", "ns").astype(np.int64))


def _fields(*texts: str) -> str:
    return ",".join(re.sub(r"[,\x00-\x1f]", " ", text) for text in texts)


class ComtradeWriter:
    """After every `write`, the two files are a complete record."""

    def __init__(self, config: Path, stream: Stream, first: Samples, nominal: int) -> None:
        self._describe(stream, nominal)
        start_ns = (first.utc_ns or 0) + round(first.start / stream.sample_rate * 1e9)
        self.utc_ns, self.length = None if first.utc_ns is None else start_ns, 0
        self._start_ns = self._trigger_ns = start_ns
        if self._provenance.trigger is not None:
            self._trigger_ns = (first.utc_ns or 0) + round(self._provenance.trigger * 1e9)
        self._locked = stream.disciplined
        self._open(config)

    @classmethod
    def reopened(cls, config: Path, stream: Stream, nominal: int) -> Self | None:
        """A record that was written from the same stream, to go on at its end."""
        writer = cls.__new__(cls)
        writer._describe(stream, nominal)
        with config.open("rb") as file:
            text = file.read(len(writer._head) + _MAX_TAIL_BYTES)
        if not (tail := _TAIL.fullmatch(text, len(writer._head))) or writer._statuses:
            return None
        writer.length, writer._locked = int(tail["length"]), tail["clock"] == b"0,0"
        writer._start_ns, writer._trigger_ns = map(_moment_ns, tail.group("start", "trigger"))
        writer.utc_ns = None if tail["clock"] == b"F,3" else writer._start_ns
        data, size = data_path(config), writer.length * writer._type.itemsize
        is_whole = data.is_file() and data.stat().st_size >= size > 0
        if text != writer._head + writer._tail() or not is_whole:
            return None
        writer._locked &= stream.disciplined
        writer._open(config)
        return writer

    def _describe(self, stream: Stream, nominal: int) -> None:
        self._stream, self._nominal = stream, nominal
        self._provenance = provenance = stream.provenance or Provenance()
        self._statuses = provenance.status_channels()
        analogs, statuses = len(stream.channels), len(self._statuses)
        self._type = record_type("FLOAT32", analogs, statuses)
        names = (name or "flowblocks" for name in (provenance.station, provenance.device))
        counts = f"{analogs + statuses},{analogs}A,{statuses}D"
        self._head: bytes = _text([_fields(*names, "2013"), counts, *self._channel_lines()])

    def _open(self, config: Path) -> None:
        text, kept = self._head + self._tail(), self.length * self._type.itemsize
        with ExitStack() as files:
            self._data = files.enter_context(closing(GrowingFile(data_path(config), kept=kept)))
            self._config = files.enter_context(
                closing(GrowingFile(config, kept=kept and len(text)))
            )
            if not kept:
                self._config.append(text)
            self._files = files.pop_all()

    def write(self, samples: Samples) -> None:
        if self.length + len(samples) > MAX_SAMPLES:
            raise OverflowError(f"COMTRADE holds at most {MAX_SAMPLES} samples; set rotate")
        records = np.empty(len(samples), self._type)
        records["stamp"] = np.arange(self.length, self.length + len(samples))
        records["number"] = records["stamp"] + 1
        records["values"] = samples.values.astype(np.float32)
        if self._statuses:
            times = np.arange(samples.start, samples.end) / self._stream.sample_rate
            states = np.zeros((len(times), 16 * records["status"].shape[1]), np.bool_)
            for number, channel in enumerate(self._statuses):
                states[:, number] = channel.at(times)
            records["status"] = np.packbits(states, axis=1, bitorder="little").view("<u2")
        if samples.marks is not None:
            self._locked &= not (samples.marks & Mark.UNLOCKED.value).any()
        self._data.append(records.tobytes())
        self.length += len(samples)
        self._config.overwrite(len(self._head), self._tail())

    def sync(self) -> None:
        """Wait until the disk itself holds what was written."""
        self._data.sync()
        self._config.sync()

    def declare(self, nominal: int) -> bool:
        """Change the line frequency, unless a channel's gain or skew would change with it."""
        before, lines = self._nominal, list(self._channel_lines())
        self._nominal = nominal
        if list(self._channel_lines()) != lines:
            self._nominal = before
            return False
        self._config.overwrite(len(self._head), self._tail())
        return True

    def close(self) -> None:
        with self._files:
            self._config.close(void=not self.length)

    def _tail(self) -> bytes:
        """The lines after the channels. Their length never changes."""
        rate = float(self._stream.sample_rate)
        moments = self._start_ns, self._trigger_ns
        in_nanoseconds = any(moment % 1000 for moment in moments)
        lines = [
            f"{self._nominal}",
            "1",
            f"{rate!r},{self.length:10}",
            *(_moment(each, in_nanoseconds) for each in moments),
            "FLOAT32",
            # A stamp counts samples, so it is exact and never wraps.
            repr((1e9 if in_nanoseconds else 1e6) / rate),
            "0,0",
            "0,0" if self._locked else "F,3" if self.utc_ns is None else "B,3",
        ]
        return _text(lines)

    def _channel_lines(self) -> Iterator[str]:
        for number, channel in enumerate(self._stream.channels):
            # The format has only a gain and a skew for what is still to be divided out.
            response = complex(channel.gain_at(np.array([float(self._nominal)]))[0])
            skew = np.angle(response) / (2 * math.pi * self._nominal) * 1e6
            wiring = self._provenance.wiring.get(channel.name, Wiring())
            labels = _fields(
                channel.name, _phase(channel, wiring), wiring.circuit, channel.unit or "NONE"
            )
            # A ratio means nothing without the side that the values are on.
            ratio = f"{wiring.primary:.12g},{wiring.secondary:.12g}" if wiring.side else "1,1"
            yield (
                f"{number + 1},{labels},{1 / abs(response):.9g},0,{skew:.9g},"
                f"{-_UNBOUNDED},{_UNBOUNDED},{ratio},{'S' if wiring.side == 'secondary' else 'P'}"
            )
        for number, status in enumerate(self._statuses, 1):
            yield f"{number},{_fields(status.name, status.phase, status.circuit)},{status.normal:d}"


def _phase(channel: Channel, wiring: Wiring) -> str:
    """In the source's own spelling, unless a new name has put the channel on another phase."""
    if wiring.phase and (channel.role.stated or not channel.phase):
        return wiring.phase
    return channel.phase.upper() if wiring.phase or channel.role.stated else ""
