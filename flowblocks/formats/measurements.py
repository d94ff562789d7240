"""Our format for compressed measurements: a header that says how they were made, then records.

There is one record a window, all of one size, each with a checksum. Where no other file can be
begun, as over TCP, a new header may follow any record. Numbers are little-endian, with no padding.

    header      4 bytes     FBCS
                uint16      the version, 1
                uint32      the bytes that follow
                            `MeasurementHeader` as JSON, compressed by zlib

    record      int64       the report's number
                float64     its instant, in seconds after `utc_ns` or the first sample
                float32     seconds from the window's middle sample to that instant
                float32     the phase of the nominal cosine at that instant, from 0 to 1
                uint8       1 if time was locked to UTC
      a channel uint8       the bits of `Status`
                float32     the window's RMS about its mean
                float32     what to multiply the values by
                M values    the matrix times the window, as int16 or float32 by `bits`
      last      uint32      CRC-32 of the record's earlier bytes

A record that fails its checksum is a gap. If bytes were lost or added, reading resumes at the next
sound record. A file that was cut short is read up to its last whole record.

The matrix has M = `measurements` rows and `length` columns. It is made from the output of SHAKE-256
for the ASCII text "flowblocks matrix SEED", with the seed in decimal. Row by row, each entry takes
the next twelve bytes b:

    entry = (b_1 + ... + b_12 - 1530) / (256 sqrt(M))

That is close to a normal deviate of variance 1 / M, and the same to the last bit on any machine.
"""

import struct
import zlib
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from flowblocks.core.chunks import Frames
from flowblocks.core.errors import FlowError
from flowblocks.core.status import Status
from flowblocks.core.streams import Framing, Stream
from flowblocks.dsp.pursuit.sensing import MAX_PROJECTED, gaussian_operator
from flowblocks.formats.channel_description import ChannelDescription, channels_of

MAGIC, VERSION = b"FBCS", 1
MAX_CHANNELS = 256
LEAD = struct.Struct("<4sHI")
"""The magic, the version, and the bytes of compressed JSON that follow."""
_MAX_BYTES = 1 << 24
_RESPONSE_POINTS = 384
_DAMAGED = "its header is damaged; write it again with measurement_sink"

Bits = Literal[16, 32]
_FULL_SCALE = 32767
_MAX_TRIES = 64
"""Places in a damaged record that are checked for the start of a sound one."""


class MeasurementHeader(BaseModel):
    """All that it takes to make the matrix again, and to place each window in time."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    seed: int = Field(ge=0)
    measurements: int = Field(ge=1)
    length: int = Field(ge=3, le=MAX_PROJECTED)
    bits: Bits
    sample_rate: float = Field(ge=300, le=1e6)
    nominal: Literal[50, 60]
    reporting_rate: float = Field(ge=0.1, le=1000)
    min_frequency: float = Field(ge=10, le=60)
    max_frequency: float = Field(ge=50, le=120)
    latency: float = Field(ge=0)
    utc_ns: int | None = Field(ge=-(2**63), lt=2**63)
    disciplined: bool
    channels: list[ChannelDescription] = Field(min_length=1, max_length=MAX_CHANNELS)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        in_range = self.min_frequency < self.nominal < self.max_frequency
        if not (in_range and self.length % 2 and self.measurements <= self.length):
            raise ValueError("its fields contradict each other")
        return self

    @classmethod
    def of(cls, stream: Stream, bits: Bits) -> Self:
        """For frames that a seeded matrix has projected. It has no UTC as yet."""
        framing = stream.framed
        assert framing.operator is not None
        grid = np.geomspace(1, stream.sample_rate / 2, _RESPONSE_POINTS)
        framed = ("length", "reporting_rate", "min_frequency", "max_frequency")
        return cls.model_validate(
            {name: getattr(framing, name) for name in framed}
            | {name: getattr(stream, name) for name in ("sample_rate", "latency", "disciplined")}
            | {
                "seed": framing.operator_seed,
                "measurements": len(framing.operator),
                "bits": bits,
                "nominal": round(framing.nominal),
                "utc_ns": None,
                "channels": [ChannelDescription.of(channel, grid) for channel in stream.channels],
            }
        )

    def stream(self, duration: float | None = None) -> Stream:
        """The stream that was written, with its matrix."""
        framing = Framing(
            float(self.nominal),
            self.reporting_rate,
            self.length,
            self.min_frequency,
            self.max_frequency,
            operator=gaussian_operator(self.measurements, self.length, self.seed),
            operator_seed=self.seed,
        )
        return Stream(
            self.sample_rate,
            channels_of(self.channels),
            nominal=self.nominal,
            latency=self.latency,
            duration=duration,
            disciplined=self.disciplined,
            framing=framing,
        )

    def packed(self) -> bytes:
        """As it begins a file."""
        text = zlib.compress(self.model_dump_json().encode())
        return LEAD.pack(MAGIC, VERSION, len(text)) + text


def header_size(lead: bytes, place: object) -> int:
    """The bytes of the whole header, from its first few. `place` is named in a refusal."""
    if len(lead) < LEAD.size or not lead.startswith(MAGIC):
        problem = "holds no measurements from measurement_sink; open a recording with file_source"
        raise FlowError(problem, file=place)
    _, version, size = LEAD.unpack_from(lead)
    if version > VERSION:
        problem = f"holds measurements of version {version}; upgrade flowblocks to open it"
        raise FlowError(problem, file=place)
    if size > _MAX_BYTES:
        raise FlowError(_DAMAGED, file=place)
    return LEAD.size + int(size)


def unpack_header(data: bytes, place: object) -> MeasurementHeader:
    """From as many bytes as `header_size` gave."""
    try:
        inflater = zlib.decompressobj()
        text = inflater.decompress(data[LEAD.size :], _MAX_BYTES)
        if inflater.eof:
            return MeasurementHeader.model_validate_json(text)
    except (zlib.error, ValidationError):
        pass
    raise FlowError(_DAMAGED, file=place)


def record_type(header: MeasurementHeader) -> np.dtype[Any]:
    """Packed and little-endian."""
    values = "<i2" if header.bits == 16 else "<f4", (header.measurements,)
    channel = [("status", "u1"), ("level", "<f4"), ("scale", "<f4"), ("values", *values)]
    timing = [("time", "<f8"), ("offset", "<f4"), ("turns", "<f4"), ("synchronised", "u1")]
    channels = "channels", channel, (len(header.channels),)
    return np.dtype([("number", "<i8"), *timing, channels, ("crc", "<u4")])


def _is_sound(record: bytes) -> bool:
    return zlib.crc32(record[:-4]) == int.from_bytes(record[-4:], "little")


def _checksums(records: NDArray[Any]) -> list[int]:
    rows = records.view(np.uint8).reshape(len(records), records.itemsize)
    return [zlib.crc32(row[:-4].tobytes()) for row in rows]


@np.errstate(all="ignore")
def encode(header: MeasurementHeader, frames: Frames) -> bytes:
    """A window with a value that is missing, or too large to store, is flagged as a gap."""
    records = np.zeros(len(frames), record_type(header))
    records["number"] = np.arange(frames.start, frames.end)
    for name in ("time", "offset", "turns", "synchronised"):
        records[name] = getattr(frames, name)
    own = records["channels"]
    own["level"] = frames.level
    own["scale"] = np.abs(frames.values).max(axis=2) / (_FULL_SCALE if header.bits == 16 else 1)
    own["status"] = frames.status | ~np.isfinite(own["scale"]) * np.uint8(Status.GAP)
    scaled = np.nan_to_num(frames.values / own["scale"][..., None], posinf=0, neginf=0)
    own["values"] = np.rint(scaled) if header.bits == 16 else scaled
    records["crc"] = _checksums(records)
    return records.tobytes()


class MeasurementDecoder:
    """Takes the bytes after the header, in pieces of any size."""

    def __init__(self, header: MeasurementHeader) -> None:
        self._header, self._type = header, record_type(header)
        self._last: tuple[int, float] | None = None
        self._bad = b""
        """The last record, if it failed its checksum."""
        self._high = bytes(6)
        """The upper bytes of the last sound record's number, by which the next can be found."""
        self.held = b""
        """The start of a record that is not yet whole."""
        self.at_header = False
        """Whether what is held begins with a new header instead."""
        self.damaged = 0
        """Records that failed their checksum. After the first good one, each is given as a gap."""

    def feed(self, data: bytes) -> Iterator[Frames]:
        """The windows that are now whole, in runs of consecutive numbers."""
        data, size, at = self._bad + self.held + data, self._type.itemsize, len(self._bad)
        whole, checks = [], []
        while at + size <= len(data):
            sound = _is_sound(data[at : at + size])
            if not sound and data.startswith(MAGIC, at):
                self.at_header = True
                break
            if self._bad and not sound and (start := self._start_within(data, at)):
                at, sound = start, True
            whole.append(data[at : at + size])
            checks.append(sound)
            self._bad, at = b"" if sound else whole[-1], at + size
            self._high = whole[-1][2:8] if sound else self._high
        self.held, self.damaged = data[at:], self.damaged + checks.count(False)
        records = np.frombuffer(b"".join(whole), self._type).copy()
        records = records[[self._admit(records, row, ok) for row, ok in enumerate(checks)]]
        jumps = np.flatnonzero(np.diff(records["number"]) != 1) + 1
        for first, end in pairwise([0, *jumps, len(records)] if len(records) else []):
            yield self._frames(records[first:end])

    def _start_within(self, data: bytes, at: int) -> int:
        """Where a sound record starts within the one before `at`, as after lost bytes; or 0."""
        size = self._type.itemsize
        found = at - size + 2
        for _ in range(_MAX_TRIES):
            if (found := data.find(self._high, found + 1, at + 7)) < 0:
                break
            if _is_sound(data[found - 2 : found - 2 + size]):
                return found - 2
        return 0

    def _admit(self, records: NDArray[Any], row: int, sound: bool) -> bool:
        """Turn a damaged record into a gap, and refuse one that goes back in time."""
        if not sound:
            if self._last is None:
                return False
            records[row] = np.zeros((), self._type)
            records["number"][row] = self._last[0] + 1
            records["time"][row] = self._last[1] + 1 / self._header.reporting_rate
            records["channels"]["status"][row] = Status.GAP.value
        if self._last and records["number"][row] <= self._last[0]:
            return False
        self._last = int(records["number"][row]), float(records["time"][row])
        return True

    def _frames(self, records: NDArray[Any]) -> Frames:
        own = records["channels"]
        present = np.where(own["status"] & Status.GAP.value, np.nan, 1.0)
        return Frames(
            start=int(records["number"][0]),
            utc_ns=self._header.utc_ns,
            time=records["time"].astype(np.float64),
            status=own["status"].copy(),
            synchronised=records["synchronised"] > 0,
            values=own["values"] * (own["scale"] * present)[..., None],
            offset=records["offset"].astype(np.float64),
            turns=records["turns"].astype(np.float64),
            level=own["level"] * present,
        )
