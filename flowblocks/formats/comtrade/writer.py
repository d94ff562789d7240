"""Writes waveforms as COMTRADE 2013, FLOAT32."""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from flowblocks.core.chunks import Samples
from flowblocks.core.status import Mark
from flowblocks.core.streams import Stream
from flowblocks.formats.comtrade.data import record_type
from flowblocks.formats.growing import GrowingFile

MAX_SAMPLES = 2**32 - 2
_UNBOUNDED = 3.4e38


def data_path(config: Path) -> Path:
    """The `.dat` that is written beside a `.cfg`."""
    return config.with_suffix(".DAT" if config.suffix.isupper() else ".dat")


def _text(lines: list[str]) -> bytes:
    return "".join(f"{line}\r\n" for line in lines).encode(errors="replace")


class ComtradeWriter:
    """After every `write`, the two files are a complete record."""

    def __init__(self, config: Path, stream: Stream, first: Samples, nominal: int) -> None:
        self._stream, self._nominal = stream, nominal
        self._type = record_type("FLOAT32", len(stream.channels), 0)
        self._dated = first.utc_ns is not None
        self._start_ns = (first.utc_ns or 0) + round(first.start / stream.sample_rate * 1e9)
        self._count = 0
        self._locked = stream.disciplined
        count = len(stream.channels)
        head = _text(["flowblocks,flowblocks,2013", f"{count},{count}A,0D", *self._channel_lines()])
        self._tail_offset = len(head)
        with ExitStack() as files:
            self._data = files.enter_context(closing(GrowingFile(data_path(config))))
            self._config = files.enter_context(closing(GrowingFile(config)))
            self._config.append(head + self._tail())
            self._files = files.pop_all()

    def write(self, samples: Samples) -> None:
        if self._count + len(samples) > MAX_SAMPLES:
            raise OverflowError(f"COMTRADE holds at most {MAX_SAMPLES} samples; set rotate")
        records = np.empty(len(samples), self._type)
        records["stamp"] = np.arange(self._count, self._count + len(samples))
        records["number"] = records["stamp"] + 1
        records["values"] = samples.values.astype(np.float32)
        if samples.marks is not None:
            self._locked &= not (samples.marks & Mark.UNLOCKED.value).any()
        self._data.append(records.tobytes())
        self._count += len(samples)
        self._config.overwrite(self._tail_offset, self._tail())

    def close(self) -> None:
        self._files.close()

    def _tail(self) -> bytes:
        """The lines after the channels. Their length never changes."""
        rate = float(self._stream.sample_rate)
        day, time = str(np.datetime64(self._start_ns, "ns")).removesuffix("000").split("T")
        start = f"{'/'.join(day.split('-')[::-1])},{time}"
        lines = [
            f"{self._nominal}",
            "1",
            f"{rate!r},{self._count:10}",
            start,
            start,
            "FLOAT32",
            # A stamp counts samples, so it is exact and never wraps.
            repr((1e9 if self._start_ns % 1000 else 1e6) / rate),
            "0,0",
            "0,0" if self._locked else "B,3" if self._dated else "F,3",
        ]
        return _text(lines)

    def _channel_lines(self) -> Iterator[str]:
        for number, channel in enumerate(self._stream.channels):
            # The format has only a gain and a skew for what is still to be divided out.
            response = complex(channel.gain_at(np.array([float(self._nominal)]))[0])
            skew = np.angle(response) / (2 * math.pi * self._nominal) * 1e6
            name, unit = (
                re.sub(r"[,\x00-\x1f]", " ", text) for text in (channel.name, channel.unit)
            )
            yield (
                f"{number + 1},{name},,,{unit or 'NONE'},{1 / abs(response):.9g},0,{skew:.9g},"
                f"{-_UNBOUNDED},{_UNBOUNDED},1,1,P"
            )
