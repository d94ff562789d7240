"""WAV, FLAC, MP3 and Ogg, through libsndfile."""

import io
import os
import re
import struct
import sys
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import soundfile

from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Channel
from flowblocks.dsp.arrays import Bools, Floats
from flowblocks.formats import own_wav
from flowblocks.formats.raw import WAV_EXTENSIBLE, riff_chunks
from flowblocks.formats.recording import (
    ReadOptions,
    RecordingFile,
    blank_over_range,
    chunk_rows,
    clip_marks,
)

_MAX_CHUNKS = 1000
_CHUNK_NAME = re.compile(rb"[A-Za-z_][A-Za-z0-9_ ]{3}")
_UNKNOWN_SIZE = 0xFFFFFFFF
_FLOATS = ("FLOAT", "DOUBLE")
_HEADERLESS = ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "ULAW", "ALAW", *_FLOATS)
# Wider formats are often filled from 16-bit converters, so they share that rail.
_RAIL = 32767 / 32768
_LOWER_RAILS = {
    "PCM_U8": 127 / 128,
    "PCM_S8": 127 / 128,
    "ULAW": 32124 / 32768,
    "ALAW": 32256 / 32768,
}
_MAX_FLAC_FRAMES = 2**36
_SALVAGED_ROWS = 1024
_LOSSY = ("MP3", "OGG")
_LOSSY_LEAD = 16384
"""Samples decoded before a place that is sought, since an MP3 frame draws on earlier ones."""


@dataclass(frozen=True)
class DataChunk:
    """Where the samples lie, in bytes."""

    offset: int
    declared: int
    held: int
    finalised: bool
    """False if the recorder never came back to write the size."""
    valid_bits: int


def find_data(path: Path) -> DataChunk | None:
    """The samples of a RIFF, RIFX or RF64 file; None for any other file."""
    size = path.stat().st_size
    with path.open("rb") as file:
        kind = file.read(4)
        if kind not in (b"RIFF", b"RIFX", b"RF64"):
            return None
        order = ">" if kind == b"RIFX" else "<"
        long_size, bits = None, 0
        for name, offset, declared in islice(riff_chunks(file, order), _MAX_CHUNKS):
            if name == b"data":
                declared = declared if long_size is None else long_size
                return _measure(file, order, DataChunk(offset, declared, size - offset, True, bits))
            fields = file.read(24).ljust(24, b"\0")
            if name == b"ds64":
                (long_size,) = struct.unpack_from("<Q", fields, 8)
            elif name == b"fmt ":
                tag, bits, valid = struct.unpack_from(order + "H12xH2xH", fields)
                bits = valid if tag == WAV_EXTENSIBLE and valid else bits
    return None


def _measure(file: BinaryIO, order: str, rest: DataChunk) -> DataChunk:
    """Given all the rest of the file as held, leave out what follows the samples."""
    declared = rest.declared
    if declared > rest.held:
        held, finalised = rest.held, not 0x7FFF0000 <= declared <= _UNKNOWN_SIZE
    elif rest.held - declared < 8 or _is_trailer(file, order, rest):
        held, finalised = declared, True
    else:
        held, finalised = rest.held, False
    return DataChunk(rest.offset, declared, held, finalised, rest.valid_bits)


def _is_trailer(file: BinaryIO, order: str, rest: DataChunk) -> bool:
    file.seek(rest.offset + rest.declared)
    after = file.read(16).ljust(16, b"\0")
    if after.startswith((b"ID3", b"TAG")):
        return True
    if rest.declared and rest.held - rest.declared <= 4096 and not any(after):
        return True  # Padding up to the end of a sector.
    # Not every writer adds the byte that makes a chunk's size even.
    return any(
        _CHUNK_NAME.match(after, skip)
        and struct.unpack_from(order + "I", after, skip + 4)[0] <= rest.held - rest.declared
        for skip in {0, rest.declared % 2}
    )


class FileTail(io.RawIOBase):
    """A file from some offset on, as a file of its own."""

    def __init__(self, file: BinaryIO, offset: int) -> None:
        self._file, self._offset = file, offset
        file.seek(offset)

    def seek(self, position: int, whence: int = io.SEEK_SET) -> int:
        shift = self._offset if whence == io.SEEK_SET else 0
        return self._file.seek(position + shift, whence) - self._offset

    def read(self, size: int = -1) -> bytes:
        return self._file.read(size)

    def readinto(self, buffer: object) -> int:
        return int(self._file.readinto(buffer))  # type: ignore[attr-defined]


def open_file(path: Path, options: ReadOptions) -> RecordingFile:
    """Read the header and find how many samples follow it."""
    if recording := own_wav.open_file(path, options):
        return recording
    data = find_data(path)
    try:
        with path.open("rb") as file, soundfile.SoundFile(FileTail(file, 0)) as header:
            pass
        mended = data and not data.finalised and header.subtype in _HEADERLESS
        sound = _SoundReader(
            path, header, data.offset if data and mended else None, _rail(header, data)
        )
        with sound.opened() as file:
            declared = file.frames
        length = sound.decodable(declared) if header.format == "FLAC" else declared
        if header.format in _LOSSY:  # Their stated length may be a guess.
            declared = length = sound.counted()
    except soundfile.LibsndfileError as error:
        raise FlowError(
            f"is not a readable sound file ({error.error_string.rstrip('.')}); "
            "export it again as PCM WAV or FLAC"
        ) from None
    rate = options.sample_rate or float(header.samplerate)
    notices = []
    if header.format in _LOSSY:
        notices.append("lossy compression keeps the frequency, but may alter levels and harmonics")
    if (data and not data.finalised) or declared > _MAX_FLAC_FRAMES:
        notices.append(f"the header was never finalised; reading the {length / rate:g} s found")
    elif length < declared or (data and data.held < data.declared):
        notices.append(f"the recording is truncated; reading the {length / rate:g} s that it holds")
    return RecordingFile(
        format=f"{header.format.replace('WAVEX', 'WAV')}, {header.subtype_info}",
        files=(path,),
        sample_rate=rate,
        channels=tuple(Channel(f"ch{number}", "FS") for number in range(header.channels)),
        length=length,
        read=replace(sound, length=length).read,
        notices=tuple(notices),
    )


def _rail(header: Any, data: DataChunk | None) -> float:
    bits = data.valid_bits if data and header.subtype.startswith("PCM") else 16
    rail = _LOWER_RAILS.get(header.subtype, _RAIL)
    return min(rail, 1 - 2.0 ** (1 - (bits if bits >= 8 else 16)))


class _ForwardSoundFile(soundfile.SoundFile):  # type: ignore[misc]
    """Otherwise soundfile seeks after every read, which fails at the end of a cut FLAC file."""

    def seekable(self) -> bool:
        return False


@dataclass(frozen=True)
class _SoundReader:
    path: Path
    header: Any
    raw_offset: int | None
    """Where the samples begin, if the header's size must be ignored."""
    rail: float
    length: int = 0

    @contextmanager
    def opened(self, first: int = 0) -> Iterator[Any]:
        with self.path.open("rb") as file, self._decoder(file) as sound:
            sought = max(0, first - _LOSSY_LEAD * (self.header.format in _LOSSY))
            sought *= soundfile.SoundFile.seekable(sound)  # Some codecs only go forwards.
            if sought:
                sound.seek(sought)
            for done in range(sought, first, 65536):
                sound.read(min(65536, first - done))
            yield sound

    def _decoder(self, file: Any) -> Any:
        if self.raw_offset is not None:
            return _ForwardSoundFile(
                FileTail(file, self.raw_offset),
                format="RAW",
                samplerate=self.header.samplerate,
                channels=self.header.channels,
                subtype=self.header.subtype,
                endian="BIG" if self.header.endian == "BIG" else "LITTLE",
            )
        if self.path.suffix.lower() == ".raw":  # soundfile would believe the name.
            return _ForwardSoundFile(FileTail(file, 0))
        # By name, since an error or a Ctrl-C inside a Python read callback is swallowed.
        return _ForwardSoundFile(
            str(self.path) if sys.platform == "win32" else os.fsencode(self.path)
        )

    def decodable(self, declared: int) -> int:
        """The size of a compressed file does not tell how much of it is there."""

        def is_lost(row: int) -> bool:
            return self._salvage(row, 1) is None

        if declared <= _MAX_FLAC_FRAMES and not is_lost(declared - 1):
            return declared
        return bisect_left(range(min(declared, _MAX_FLAC_FRAMES, sys.maxsize)), True, key=is_lost)

    def counted(self) -> int:
        """The samples up to the end, or to the first that cannot be decoded."""
        length = 0
        with self.opened() as file, suppress(soundfile.LibsndfileError):
            while count := len(file.read(_LOSSY_LEAD, "float32")):
                length += count
        return length

    def _salvage(self, first: int, count: int) -> Floats | None:
        try:
            with self.opened(first) as file:
                values: Floats = file.read(count, always_2d=True)
        except soundfile.LibsndfileError:
            return None
        return values if len(values) == count else None

    def read(self, first: int) -> Iterator[Samples]:
        for start, values in self._blocks(first):
            if self.header.subtype in _FLOATS:
                blank_over_range(values)
            yield Samples(start=start, values=values, marks=clip_marks(self._clipped(values)))

    def _blocks(self, start: int) -> Iterator[tuple[int, Floats]]:
        rows = chunk_rows(self.header.channels)
        while start < self.length:
            try:
                with self.opened(start) as file:
                    while start < self.length:
                        values = self._next_rows(file, min(rows, self.length - start))
                        if not len(values):
                            raise FlowError("ended early while being read", file=self.path)
                        yield start, values
                        start += len(values)
            except soundfile.LibsndfileError:
                if self.header.format != "FLAC":
                    raise
                values = self._around_damage(start, min(rows, self.length - start))
                yield start, values
                start += len(values)

    def _next_rows(self, file: Any, count: int) -> Floats:
        if self.header.subtype != "PCM_16":
            return np.asarray(file.read(count, always_2d=True))
        # NumPy converts them in a third of libsndfile's time.
        return np.asarray(file.read(count, "int16", always_2d=True) * 2.0**-15)

    def _around_damage(self, start: int, count: int) -> Floats:
        """FLAC frames that fail their checksum become a gap."""
        values = np.full((count, self.header.channels), np.nan)
        for at in range(0, count, _SALVAGED_ROWS):
            if (part := self._salvage(start + at, min(_SALVAGED_ROWS, count - at))) is not None:
                values[at : at + len(part)] = part
        return values

    def _clipped(self, values: Floats) -> Bools:
        # Floats may go far beyond 1, as volts do.
        if self.header.subtype in _FLOATS or -self.rail < values.min() <= values.max() < self.rail:
            return np.zeros((0, 0), np.bool_)
        return np.abs(values) >= self.rail
