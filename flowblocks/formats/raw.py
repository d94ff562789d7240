"""Bare samples: one number after another, with the channels interleaved."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, Literal

import numpy as np

from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.dsp.arrays import Floats
from flowblocks.formats.recording import blank_over_range, clip_marks

SampleType = Literal["float32", "float64", "int8", "uint8", "int16", "uint16", "int24", "int32"]
ByteOrder = Literal["little", "big"]

_MAX_WAV_HEADER = 1 << 20
WAV_EXTENSIBLE = 0xFFFE


@dataclass(frozen=True)
class RawFormat:
    """Integers stand for fractions of full scale, as in a WAV; unsigned ones about their middle."""

    dtype: SampleType
    channels: int
    byte_order: ByteOrder = "little"

    @property
    def frame_bytes(self) -> int:
        """Of one sample of every channel."""
        return self._bits // 8 * self.channels

    @property
    def _bits(self) -> int:
        return int(self.dtype.lstrip("floatuin"))

    @property
    def _stored(self) -> "np.dtype[np.generic]":
        name = "int32" if self.dtype == "int24" else self.dtype
        return np.dtype(name).newbyteorder(self.byte_order)

    def decode(self, data: bytes | memoryview, start: int) -> Samples:
        """Whole frames. An integer at either end of its range is marked as clipped."""
        if self.dtype == "int24":  # As the upper three bytes of an int32.
            padding = (0, 0), (1, 0) if self.byte_order == "little" else (0, 1)
            wide = np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), padding)
            numbers = wide.view(self._stored).astype(np.int32) >> 8
        else:
            numbers = np.frombuffer(data, self._stored)
        with np.errstate(invalid="ignore"):  # Some NaNs signal when they are widened.
            values = numbers.astype(np.float64).reshape(-1, self.channels)
        if self._stored.kind == "f":
            return Samples(start=start, values=blank_over_range(values))
        full = 2.0 ** (self._bits - 1)
        values -= full * (self._stored.kind == "u")
        marks = clip_marks((values == -full) | (values == full - 1))
        return Samples(start=start, values=values / full, marks=marks)

    def encode(self, values: Floats) -> tuple[bytes, bool]:
        """The bytes, and whether they hold every value: an integer has no NaN, and ends at ±1."""
        if self._stored.kind == "f":
            return values.astype(self._stored).tobytes(), True
        full = 2.0 ** (self._bits - 1)
        codes = np.round(np.nan_to_num(values).clip(-1, 1 - 1 / full) * full)
        numbers = (codes + full * (self._stored.kind == "u")).astype(self._stored, order="C")
        is_whole = bool((np.abs(values) <= 1).all())
        if self.dtype != "int24":
            return numbers.tobytes(), is_whole
        lower_three = np.s_[:, :3] if self.byte_order == "little" else np.s_[:, 1:]
        return numbers.view(np.uint8).reshape(-1, 4)[lower_three].tobytes(), is_whole


def riff_chunks(file: BinaryIO, order: str = "<") -> Iterator[tuple[bytes, int, int]]:
    """The name, offset and declared size of each chunk of a WAV, with the file at that offset."""
    offset = file.seek(12)
    while len(header := file.read(8)) == 8:
        name, size = struct.unpack(order + "4sI", header)
        yield name, offset + 8, size
        offset = file.seek(offset + 8 + size + size % 2)


class RawDecoder:
    """Takes bytes however they are cut. A WAV header before them, as `arecord` writes, is checked
    and passed over."""

    def __init__(self, layout: RawFormat, sample_rate: float) -> None:
        self._layout, self._rate = layout, sample_rate
        self.held = b""
        """What is not yet a whole frame."""
        self._position = 0
        """Of the first byte held, counting those that were lost."""
        self._at_start = True

    def lose(self, count: int) -> None:
        """So many bytes will never come. Every frame that they touch becomes a gap."""
        self._position += len(self.held) + count
        self.held, self._at_start = b"", False

    def feed(self, data: bytes) -> Samples | None:
        """The samples that these bytes complete."""
        data = self.held = self.held + data
        if self._at_start:
            if (header := self._header_length(data)) is None:
                return None
            data, self._at_start = data[header:], False
        size = self._layout.frame_bytes
        first = min(-self._position % size, len(data))
        end = len(data) - (len(data) - first) % size
        start = (self._position + first) // size
        self.held, self._position = data[end:], self._position + end
        return self._layout.decode(memoryview(data)[first:end], start) if end > first else None

    def _header_length(self, data: bytes) -> int | None:
        """None while that cannot be told."""
        if not (b"RIFF".startswith(data[:4]) and b"WAVE".startswith(data[8:12])):
            return 0
        for name, offset, size in riff_chunks(io.BytesIO(data)):
            if name == b"data":
                return offset
            if offset + size > _MAX_WAV_HEADER:
                raise FlowError("its WAV header is damaged or over 1 MB; send bare samples")
            if name == b"fmt " and size >= 16 and offset + size <= len(data):
                self._require_agreement(data[offset : offset + size])
        return None

    def _require_agreement(self, fmt: bytes) -> None:
        code, channels, rate, _, frame_bytes = struct.unpack_from("<HHIIH", fmt)
        code = int.from_bytes(fmt[24:26], "little") if code == WAV_EXTENSIBLE else code
        if code not in (1, 3) or not channels:
            raise FlowError("it is sent a compressed WAV; send PCM or float samples")
        bits = 8 * frame_bytes // channels
        dtype = f"float{bits}" if code == 3 else "uint8" if bits == 8 else f"int{bits}"
        layout = self._layout
        agrees = (dtype, channels, "little") == (layout.dtype, layout.channels, layout.byte_order)
        if not agrees or abs(self._rate - rate) > 0.01 * rate:  # A clock's error may be known.
            raise FlowError(
                "its samples come with a WAV header that says otherwise; "
                f"set dtype: {dtype}, channels: {channels}, sample_rate: {rate}"
            )
