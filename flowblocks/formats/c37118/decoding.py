"""Reads any PMU's or concentrator's CFG-2 or CFG-3, and by that its data frames."""

import cmath
import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.status import Status
from flowblocks.core.text import printable
from flowblocks.dsp.arrays import Bools, Complexes, Floats, Ints
from flowblocks.formats.c37118.encoding import ABSENT_INTEGER, LAST_FRAGMENT, NAME_LENGTH, STEP_UNIT
from flowblocks.formats.c37118.frames import (
    FrameType,
    NumberedFrame,
    PmuFrame,
    is_invalid,
    is_synchronised,
)

MAX_DATA_RATE = 10_000
_MAX_DATA_BYTES = 0xFFFF - 16
_MAX_CFG3_BYTES = 1 << 22
Bytes = NDArray[np.uint8]

_LARGEST_DEVIATION = 5.0
CREDIBLE_SHARE = 0.5
"""A frequency further than this from nominal stands for "none", as 0 Hz does."""


class LayoutError(ValueError):
    """A configuration frame that cannot be used; the text says why."""


class PhasorField(NamedTuple):
    """One phasor of a PMU."""

    name: str
    is_current: bool
    scale: complex
    """Turns what is sent into volts or amperes."""


class ValueField(NamedTuple):
    """An analog value or one bit of a digital word: `scale` times what is sent, plus `offset`."""

    name: str
    scale: float = 1.0
    offset: float = 0.0
    in_use: bool = True


class PmuLayout(NamedTuple):
    """One PMU's part of each data frame."""

    station: str
    data_format: int
    phasors: tuple[PhasorField, ...]
    analogs: int
    values: tuple[ValueField, ...]
    """The analogs, and then sixteen bits for each digital word, from its lowest."""
    nominal: float
    changes: int

    @property
    def digitals(self) -> int:
        return (len(self.values) - self.analogs) // 16

    @property
    def polar(self) -> bool:
        return bool(self.data_format & 1)

    @property
    def float_phasors(self) -> bool:
        return bool(self.data_format & 2)

    @property
    def float_analogs(self) -> bool:
        return bool(self.data_format & 4)

    @property
    def float_frequency(self) -> bool:
        return bool(self.data_format & 8)

    @property
    def offsets(self) -> list[int]:
        """The bytes at which FREQ, ANALOG and DIGITAL begin, and last, where they end."""
        stat_and_phasors = 2 + len(self.phasors) * (8 if self.float_phasors else 4)
        frequency_and_rocof = 8 if self.float_frequency else 4
        analogs = self.analogs * (4 if self.float_analogs else 2)
        return [*accumulate((stat_and_phasors, frequency_and_rocof, analogs, 2 * self.digitals))]

    @property
    def size(self) -> int:
        return self.offsets[-1]


@dataclass(frozen=True)
class StreamLayout:
    """What the data frames of one stream hold."""

    kind: FrameType
    time_base: int
    pmus: tuple[PmuLayout, ...]
    rate: float
    """Frames a second."""

    @cached_property
    def offsets(self) -> list[int]:
        """Where each PMU begins in the body of a data frame, and last, where that ends."""
        return [0, *accumulate(pmu.size for pmu in self.pmus)]

    def is_shortened(self, other: "StreamLayout") -> bool:
        """Whether this is the CFG-2 that goes with the CFG-3 `other`, which says more."""
        mine, theirs = (
            (each.time_base, each.rate, [(p.data_format, p.size, p.changes) for p in each.pmus])
            for each in (self, other)
        )
        return (self.kind, other.kind) == (FrameType.CFG2, FrameType.CFG3) and mine == theirs


class LayoutReader:
    """Reads configuration frames, and joins a CFG-3 that comes in fragments."""

    def __init__(self) -> None:
        self._fragments = bytearray()
        self._next = 1

    def feed(self, frame: PmuFrame) -> StreamLayout | None:
        """The layout that a CFG-2 or CFG-3 frame completes. Raises `LayoutError`."""
        if frame.kind == FrameType.CFG2:
            return _layout(FrameType.CFG2, frame.body)
        index, part = int.from_bytes(frame.body[:2]), frame.body[2:]
        if index <= 1:
            self._fragments, self._next = bytearray(), 1
        if index not in (0, self._next, LAST_FRAGMENT):
            raise LayoutError("a fragment of it is missing")
        if len(self._fragments) > _MAX_CFG3_BYTES:
            raise LayoutError(f"it is over {_MAX_CFG3_BYTES >> 20} MB")
        self._fragments += part
        self._next += 1
        if 0 < index < LAST_FRAGMENT:
            return None
        whole, self._fragments, self._next = bytes(self._fragments), bytearray(), 1
        return _layout(FrameType.CFG3, whole)


class _BodyFields:
    """The fields of a body, one after another."""

    def __init__(self, body: bytes, long_names: bool) -> None:
        self.long_names = long_names
        self._body, self._at = body, 0

    def take(self, form: str) -> tuple[Any, ...]:
        try:
            values = struct.unpack_from(f">{form}", self._body, self._at)
        except struct.error:
            raise LayoutError("it ends before all that it lists") from None
        self._at += struct.calcsize(f">{form}")
        return values

    def name(self) -> str:
        (size,) = self.take("B") if self.long_names else (NAME_LENGTH,)
        data: bytes = self.take(f"{size}s")[0].partition(b"\0")[0]
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.decode("latin-1")
        return printable(text).strip()

    @property
    def left(self) -> int:
        return len(self._body) - self._at


def _layout(kind: FrameType, body: bytes) -> StreamLayout:
    fields = _BodyFields(body, kind is FrameType.CFG3)
    time_base, count = fields.take("IH")
    pmus = tuple(_pmu(fields) for _ in range(count))
    (data_rate,) = fields.take("h")
    if fields.left:
        raise LayoutError("it is longer than all that it lists")
    if not time_base & 0xFFFFFF:
        raise LayoutError("its TIME_BASE is 0")
    if not data_rate or data_rate > MAX_DATA_RATE:
        raise LayoutError(f"its DATA_RATE is {data_rate}; up to {MAX_DATA_RATE} is read, but not 0")
    if not any(pmu.phasors for pmu in pmus):
        raise LayoutError("it lists no phasor")
    if sum(pmu.size for pmu in pmus) > _MAX_DATA_BYTES:
        raise LayoutError("it lists more than a data frame can hold")
    rate = float(data_rate) if data_rate > 0 else -1 / data_rate
    return StreamLayout(kind, time_base & 0xFFFFFF, pmus, rate)


def _pmu(fields: _BodyFields) -> PmuLayout:
    cfg3, station = fields.long_names, fields.name()
    idcode, data_format, *counts, words = fields.take("H16x4H" if cfg3 else "5H")
    names = {
        kind: [fields.name() or f"{kind}{number + 1}" for number in range(count)]
        for kind, count in zip(("phasor", "analog", "digital"), (*counts, 16 * words), strict=True)
    }
    phasors = tuple(_phasor(fields, name, bool(data_format & 2)) for name in names["phasor"])
    analogs = tuple(_analog(fields, name) for name in names["analog"])
    masks = fields.take(f"{2 * words}H")[1::2]  # Each follows its word's normal state.
    bits = tuple(
        ValueField(name, in_use=bool(masks[number // 16] >> number % 16 & 1))
        for number, name in enumerate(names["digital"])
    )
    is_50, changes = fields.take("21xHH" if cfg3 else "HH")  # CFG-3 has place and class first.
    nominal = 50.0 if is_50 & 1 else 60.0
    station = station or f"PMU{idcode}"
    return PmuLayout(station, data_format, phasors, len(analogs), analogs + bits, nominal, changes)


def _analog(fields: _BodyFields, name: str) -> ValueField:
    if not fields.long_names:
        fields.take("4x")  # Each maker gives this scale a meaning of its own.
        return ValueField(name)
    scale, offset = fields.take("2f")
    # Layouts are compared, so they hold no NaN.
    return (
        ValueField(name, scale, offset)
        if scale and math.isfinite(scale + offset)
        else ValueField(name)
    )


def _phasor(fields: _BodyFields, name: str, is_float: bool) -> PhasorField:
    if not fields.long_names:
        (unit,) = fields.take("I")
        return PhasorField(name, bool(unit >> 24), 1 if is_float else (unit & 0xFFFFFF) * STEP_UNIT)
    kind, size, angle = fields.take("2xBx2f")
    if not math.isfinite(size + angle):
        raise LayoutError(f"the scale of '{name}' is not a number")
    # X = Y·Xm·exp(j(φ - θ)), with scale Y and angle offset θ. Floats may leave Y unset.
    return PhasorField(name, bool(kind & 8), cmath.rect(size or is_float, -angle))


class DecodedReports(NamedTuple):
    """One PMU's reports."""

    phasor: Complexes
    status: Bytes
    """Both are (reports, phasors); the others have one value a report."""
    frequency: Floats
    rocof: Floats
    synchronised: Bools


class PmuDecoder:
    """Decodes one PMU's part of data frames."""

    def __init__(self, pmu: PmuLayout, tell: Callable[[str], None]) -> None:
        self._pmu, self._tell = pmu, tell
        self._scales = np.array([phasor.scale for phasor in pmu.phasors], np.complex128)
        self._sends_deviation: bool | None = None

    def decode(self, parts: Bytes, message_quality: Ints) -> DecodedReports:
        """`parts` has a row for each frame, beginning at this PMU's STAT."""
        pmu = self._pmu
        stat = decode_stat(parts)
        with np.errstate(all="ignore"):
            phasor = self._phasors(parts)
            # STAT is for all the phasors, so a dead one can say so only by being exactly zero.
            # An unused PMU in a stream sends such zeros, a made-up frequency and a good STAT.
            dead = phasor == 0
            unused = dead.all(axis=1)
            at = pmu.offsets[0]
            if pmu.float_frequency:
                frequency, rocof = _numbers(parts, at, 2, ">f4").T
                frequency = self._absolute(frequency, ~unused & ~is_invalid(stat))
            else:
                frequency, rocof = _without_absent(_numbers(parts, at, 2, ">i2")).T
                frequency, rocof = pmu.nominal + frequency / 1e3, rocof / 1e2
            credible = np.abs(frequency / pmu.nominal - 1) < CREDIBLE_SHARE
        absent = ~np.isfinite(phasor)
        status = absent * np.uint8(Status.GAP)
        status[dead] |= Status.NO_SIGNAL.value
        status[is_invalid(stat)] |= Status.INVALID.value
        phasor[absent | dead] = complex(np.nan, np.nan)
        return DecodedReports(
            phasor,
            status,
            np.where(credible, frequency, np.nan),
            np.where(credible & np.isfinite(rocof), rocof, np.nan),
            is_synchronised(stat, message_quality),
        )

    def _phasors(self, parts: Bytes) -> Complexes:
        pmu = self._pmu
        pairs = _numbers(parts, 2, 2 * len(pmu.phasors), ">f4" if pmu.float_phasors else ">i2")
        first, second = pairs[:, 0::2], pairs[:, 1::2]
        if not pmu.float_phasors:
            # A polar magnitude is unsigned, so only its angle can say "absent".
            first = first % 2**16 if pmu.polar else _without_absent(first)
            second = _without_absent(second) / (1e4 if pmu.polar else 1)
        sent = first * np.exp(1j * second) if pmu.polar else first + 1j * second
        return np.asarray(sent * self._scales)

    def _absolute(self, sent: Floats, trusted: Bools) -> Floats:
        """A float FREQ is the frequency itself, but some PMUs send its deviation from nominal."""
        known_from = 0
        if self._sends_deviation is None:
            telling = np.flatnonzero(trusted & np.isfinite(sent) & (sent != 0))
            if not len(telling):
                return sent
            known_from = int(telling[0])
            self._sends_deviation = bool(abs(sent[known_from]) < _LARGEST_DEVIATION)
            if self._sends_deviation:
                self._tell(
                    f"{self._pmu.station} sends {sent[known_from]:.4g} Hz as its frequency; "
                    f"that is taken as a deviation from {self._pmu.nominal:g} Hz"
                )
        sent[known_from:] += self._pmu.nominal * self._sends_deviation
        return sent


def bodies_of(frames: Sequence[NumberedFrame]) -> tuple[Bytes, Ints]:
    """A row of bytes for each data frame, and each one's time quality."""
    joined = b"".join(placed.frame.body for placed in frames)
    quality = np.array([placed.frame.quality for placed in frames])
    return np.frombuffer(joined, np.uint8).reshape(len(frames), -1), quality


def decode_stat(parts: Bytes) -> Ints:
    """Each frame's STAT."""
    return _numbers(parts, 0, 1, ">u2")[:, 0].astype(np.int64)


def decode_values(pmu: PmuLayout, parts: Bytes) -> Floats:
    """(frames, values): the analogs, NaN where absent, and then each digital bit as 0 or 1."""
    _, analogs_at, words_at, _ = pmu.offsets
    with np.errstate(all="ignore"):
        sent = _numbers(parts, analogs_at, pmu.analogs, ">f4" if pmu.float_analogs else ">i2")
        sent = (
            np.where(np.isinf(sent), np.nan, sent) if pmu.float_analogs else _without_absent(sent)
        )
        scaling = pmu.values[: pmu.analogs]
        analogs = sent * [each.scale for each in scaling] + [each.offset for each in scaling]
    words = _numbers(parts, words_at, pmu.digitals, ">u2").astype("<u2")
    return np.hstack([analogs, np.unpackbits(words.view(np.uint8), axis=1, bitorder="little")])


def _numbers(parts: Bytes, at: int, count: int, dtype: str) -> Floats:
    fields = parts[:, at : at + count * np.dtype(dtype).itemsize]
    return np.ascontiguousarray(fields).view(dtype).astype(np.float64)


def _without_absent(integers: Floats) -> Floats:
    return np.where(integers == ABSENT_INTEGER, np.nan, integers)
