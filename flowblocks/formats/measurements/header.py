"""The header, which says how the measurements were made."""

import struct
import zlib
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Framing, Stream
from flowblocks.dsp.pursuit.sensing import MAX_PROJECTED, gaussian_operator
from flowblocks.formats.channel_description import ChannelDescription
from flowblocks.formats.recording import unique_names

MAGIC, VERSION = b"FBCS", 1
MAX_CHANNELS = 256
LEAD = struct.Struct("<4sHI")
"""The magic, the version, and the bytes of compressed JSON that follow."""
_MAX_BYTES = 1 << 24
_RESPONSE_POINTS = 384
_DAMAGED = "its header is damaged; write it again with measurement_sink"

Bits = Literal[16, 32]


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
        names = unique_names(channel.name for channel in self.channels)
        return Stream(
            self.sample_rate,
            tuple(each.channel(name) for each, name in zip(self.channels, names, strict=True)),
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
