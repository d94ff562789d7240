"""The WAV files of `wav_sink`: 32-bit floats, after a chunk with all that WAV has no place for.

A missing sample is NaN, and the four lowest bits of every other hold its marks: 1 clipped, 2 time
unlocked, 4 unsettled, 8 aliased. So whatever part of the file was written is whole in itself.

The chunk is named `flow`, and holds `_WavDescription` as JSON. There `utc_ns` is the UTC of sample
0 in nanoseconds since 1970, and `disciplined` says whether a pulse steered it.
"""

import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Stream
from flowblocks.formats.channel_description import ChannelDescription, channels_of
from flowblocks.formats.growing import GrowingFile
from flowblocks.formats.recording import ReadOptions, RecordingFile, chunk_rows

# RIFF, a chunk that becomes ds64 beyond 4 GB, fmt, fact, and the start of the description.
_HEAD = struct.Struct("<4sI4s 4sIQQQI 4sIHHIIHHH 4sII 4sI")
_DATA = struct.Struct("<4sI")
_FLOAT = 3
_MARK_BITS = np.uint32(15)
_TABLE_POINTS = 4096
_LOWEST_HZ = 0.01
_TOO_BIG = 0xFFFFFFFF
"""In a 32-bit size, this means that the ds64 chunk has the true one."""
_LONG_BYTES = _TOO_BIG


class _WavDescription(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    version: Literal[1]
    sample_rate: float = Field(gt=0)
    utc_ns: int | None = Field(ge=-(2**63), lt=2**63)
    first: int = Field(ge=0)
    """Samples before this one are padding."""
    disciplined: bool
    channels: list[ChannelDescription] = Field(min_length=1)

    @classmethod
    def of(cls, stream: Stream, utc_ns: int | None, first: int) -> Self:
        grid = np.geomspace(_LOWEST_HZ, stream.sample_rate / 2, _TABLE_POINTS)
        return cls(
            version=1,
            sample_rate=stream.sample_rate,
            utc_ns=utc_ns,
            first=first,
            disciplined=stream.disciplined,
            channels=[ChannelDescription.of(channel, grid) for channel in stream.channels],
        )


class _WavHeader(NamedTuple):
    described: _WavDescription
    text: bytes
    """The description as it is stored."""
    length: int = 0
    is_cut: bool = False

    @property
    def offset(self) -> int:
        """Of the samples."""
        return _HEAD.size + len(self.text) + _DATA.size


class WavWriter:
    """After every `write`, the file is a complete WAV."""

    def __init__(self, file: GrowingFile, header: _WavHeader) -> None:
        self.length, self.utc_ns = header.length, header.described.utc_ns
        self._file, self._text = file, header.text
        self._rate, self._width = header.described.sample_rate, 4 * len(header.described.channels)

    @classmethod
    def begun(cls, path: Path, stream: Stream, first: Samples) -> Self:
        """A new file, which is ready for these samples."""
        rate = stream.sample_rate
        # Phase is referred to time zero, so only whole seconds before the start can be left out.
        skipped = round(math.floor(first.start / rate) * rate)
        utc_ns = None if first.utc_ns is None else first.utc_ns + round(skipped / rate * 1e9)
        described = _WavDescription.of(stream, utc_ns, max(0, first.start - skipped))
        text = described.model_dump_json().encode()
        text += b" " * ((2 - len(text)) % 4)  # Aligns the samples.
        writer = cls(file := GrowingFile(path), _WavHeader(described, text))
        try:
            file.append(writer._head() + text + _DATA.pack(b"data", 0))
            padding = np.full((described.first, len(stream.channels)), np.nan)
            writer.write(Samples(start=0, values=padding))
        except OSError:
            file.close(void=True)
            raise
        return writer

    @classmethod
    def reopened(cls, path: Path, stream: Stream) -> Self | None:
        """A file of ours that describes the same stream, to go on at its end."""
        try:
            header = _read_header(path)
        except FlowError:
            return None
        if not header or not header.length:
            return None
        old = header.described
        if old != _WavDescription.of(stream, old.utc_ns, old.first):
            return None
        end = header.offset + 4 * len(old.channels) * header.length
        return cls(GrowingFile(path, kept=end), header)

    def write(self, samples: Samples) -> None:
        """Append the samples that follow the last."""
        with np.errstate(over="ignore"):
            values = np.ascontiguousarray(samples.values, "<f4")
        values[~np.isfinite(values)] = np.nan
        bits = (values.view("<u4") + np.uint32(8)) & ~_MARK_BITS
        if samples.marks is not None:
            bits |= samples.marks & _MARK_BITS
        self._file.append(bits.tobytes())
        self.length += len(bits)
        self._file.overwrite(0, self._head())
        size = _TOO_BIG if self._is_long() else self._size
        self._file.overwrite(_HEAD.size + len(self._text), _DATA.pack(b"data", size))

    def close(self) -> None:
        """Let go of the file."""
        self._file.close(void=not self.length)

    @property
    def _size(self) -> int:
        return self.length * self._width

    def _riff_size(self) -> int:
        return _HEAD.size + len(self._text) + self._size

    def _is_long(self) -> bool:
        return self._riff_size() >= _LONG_BYTES

    def _head(self) -> bytes:
        width, rate, frames = self._width, max(1, round(self._rate)), self.length
        if self._is_long():
            riff = (b"RF64", _TOO_BIG, b"WAVE", b"ds64", 28, self._riff_size(), self._size)
        else:
            riff = (b"RIFF", self._riff_size(), b"WAVE", b"JUNK", 28, 0, 0)
        return _HEAD.pack(
            *(*riff, frames, 0),
            *(b"fmt ", 18, _FLOAT, width // 4, rate, min(rate * width, _TOO_BIG)),
            *(width, 32, 0),
            *(b"fact", 4, min(frames, _TOO_BIG)),
            *(b"flow", len(self._text)),
        )


def _read_header(path: Path) -> _WavHeader | None:
    size = path.stat().st_size
    with path.open("rb") as file:
        *_, name, text_size = _HEAD.unpack(file.read(_HEAD.size).ljust(_HEAD.size, b"\0"))
        if name != b"flow":
            return None
        try:
            described = _WavDescription.model_validate_json(text := file.read(min(text_size, size)))
        except ValidationError:
            raise FlowError(
                "its description is damaged or from a later version; upgrade flowblocks, or "
                "export the samples alone from a sound editor"
            ) from None
        rest = size - file.tell() - _DATA.size
        name, declared = _DATA.unpack(file.read(_DATA.size).ljust(_DATA.size, b"\0"))
    # The size is written after the samples, so it is never too large but for a file cut short.
    held = rest if declared == _TOO_BIG else min(declared, rest)
    length = max(0, held) // (4 * len(described.channels)) if name == b"data" else 0
    return _WavHeader(described, text, length, held < declared < _TOO_BIG)


def open_file(path: Path, options: ReadOptions) -> RecordingFile | None:
    """None for any other file, as for one of ours that an editor has saved again."""
    if not (header := _read_header(path)):
        return None
    described, length, offset = header.described, header.length, header.offset
    count = len(described.channels)

    def read(first: int) -> Iterator[Samples]:
        for start in range(max(first, described.first), length, rows := chunk_rows(count)):
            wanted = min(rows, length - start) * count
            bits = np.fromfile(path, "<u4", wanted, offset=offset + 4 * count * start)
            marks = (bits & _MARK_BITS).astype(np.uint8).reshape(-1, count)
            values = (bits & ~_MARK_BITS).view("<f4").astype(np.float64).reshape(-1, count)
            utc_ns = described.utc_ns
            yield Samples(
                start=start, utc_ns=utc_ns, values=values, marks=marks if marks.any() else None
            )

    channels = channels_of(described.channels)
    rate = options.sample_rate or described.sample_rate
    cut = f"the recording is truncated; reading the {length / rate:g} s that it holds"
    return RecordingFile(
        format="WAV, 32 bit float, by wav_sink",
        files=(path,),
        sample_rate=rate,
        channels=channels,
        length=length if length > described.first else 0,
        read=read,
        utc_ns=described.utc_ns,
        disciplined=described.disciplined and not options.sample_rate,
        not_waveforms=frozenset(channel.name for channel in channels if not channel.waveform),
        notices=(cut,) if header.is_cut else (),
    )
