"""The bodies that our PMU sends: CFG-1, CFG-2, CFG-3 and data."""

import math
import struct
import unicodedata
import uuid
from collections import Counter
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from flowblocks.dsp.arrays import Bools, Complexes, Floats
from flowblocks.formats.c37118.frames import TIME_BASE

NAME_LENGTH = 16
INTEGER_LIMIT = 32767
STEP_UNIT = 1e-5
"""An integer phasor counts in a whole number of these volts or amperes."""
LAST_FRAGMENT = 0xFFFF
_FRAGMENT_BYTES = 65000  # With its envelope, one fits a UDP datagram.
ABSENT_INTEGER = -0x8000


class PhasorComponent(IntEnum):
    """What CFG-3 says that a phasor is."""

    ZERO = 0
    POSITIVE = 1
    NEGATIVE = 2
    A = 4
    B = 5
    C = 6


_PHASES = {"a": PhasorComponent.A, "b": PhasorComponent.B, "c": PhasorComponent.C}
_SEQUENCES = {
    "zero": PhasorComponent.ZERO,
    "pos": PhasorComponent.POSITIVE,
    "neg": PhasorComponent.NEGATIVE,
}


class PhasorChannel(NamedTuple):
    """One phasor of a data frame."""

    name: str
    is_current: bool
    component: PhasorComponent
    step: int
    """`STEP_UNIT`s a count; without meaning in floating point."""


@dataclass(frozen=True)
class PmuConfiguration:
    """One PMU with phasors, frequency and ROCOF, and no analog or digital words."""

    idcode: int
    station: str
    phasors: tuple[PhasorChannel, ...]
    integer: bool
    polar: bool
    nominal: float
    data_rate: int
    """Frames a second, or if negative, seconds a frame."""
    service_class: str
    window: float
    delay: float
    """Seconds, like `window`."""

    def body(self, changes: int) -> bytes:
        """The body of CFG-1 and of CFG-2: the PMU sends all that it can, so the two agree."""
        return b"".join(
            [
                struct.pack(">IH", TIME_BASE, 1),
                name_field(self.station),
                self.idcode.to_bytes(2),
                self._layout(),
                *name_fields([phasor.name for phasor in self.phasors]),
                *(struct.pack(">I", p.is_current << 24 | p.step) for p in self.phasors),
                self._ending(changes),
            ]
        )

    def cfg3_bodies(self, changes: int) -> tuple[bytes, ...]:
        """The body of CFG-3, or of each of its fragments if one frame cannot hold it."""
        unknown_place = [math.inf] * 3
        times = (round(seconds * 1e6) for seconds in (self.window, self.delay))
        whole = b"".join(
            [
                struct.pack(">IH", TIME_BASE, 1),
                long_name_field(self.station),
                self.idcode.to_bytes(2),
                uuid.uuid5(uuid.NAMESPACE_OID, f"{self.idcode} {self.station!a}").bytes,
                self._layout(),
                *(long_name_field(phasor.name) for phasor in self.phasors),
                *map(self._phasor_scale, self.phasors),
                struct.pack(">3fc2i", *unknown_place, self.service_class.encode(), *times),
                self._ending(changes),
            ]
        )
        parts = [whole[at : at + _FRAGMENT_BYTES] for at in range(0, len(whole), _FRAGMENT_BYTES)]
        indices = [*range(1, len(parts)), LAST_FRAGMENT] if len(parts) > 1 else [0]
        return tuple(index.to_bytes(2) + part for index, part in zip(indices, parts, strict=True))

    def _layout(self) -> bytes:
        data_format = self.polar | (0 if self.integer else 0b1110)
        return struct.pack(">4H", data_format, len(self.phasors), 0, 0)

    def _phasor_scale(self, phasor: PhasorChannel) -> bytes:
        kind = phasor.is_current << 3 | phasor.component
        return struct.pack(">HBB2f", 0, kind, 0, phasor.step * STEP_UNIT if self.integer else 1, 0)

    def _ending(self, changes: int) -> bytes:
        return struct.pack(">HHh", self.nominal == 50, changes % 2**16, self.data_rate)


def component_of(name: str, phase: str) -> PhasorComponent:
    """A sequence is named as `I_neg`. CFG-3 has no code for "unknown", so that is phase A."""
    sequences = (each for ending, each in _SEQUENCES.items() if name.lower().endswith(ending))
    return next(sequences, _PHASES.get(phase[:1], PhasorComponent.A))


def step_for(largest: float) -> int:
    """The finest step with which an integer phasor reaches this many volts or amperes."""
    return math.ceil(largest / INTEGER_LIMIT / STEP_UNIT)


def data_rate_for(reporting_rate: float) -> int | None:
    """DATA_RATE, if the field can hold this many reports a second."""
    rate = reporting_rate if reporting_rate >= 1 else -1 / reporting_rate
    return round(rate) if math.isclose(rate, round(rate), rel_tol=1e-9) else None


def ascii_text(text: str) -> bytes:
    """Printable ASCII: accents are dropped, and what has no likeness becomes `?`."""
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return "".join(c if " " <= c <= "~" else "?" for c in letters).encode("ascii")


def name_field(name: str) -> bytes:
    """A station's or a channel's name as it is sent."""
    return ascii_text(name)[:NAME_LENGTH].ljust(NAME_LENGTH)


def name_fields(names: list[str]) -> list[bytes]:
    """Channels' names as CFG-2 sends them. Any that would be the same end in their position."""
    fields = [name_field(name) for name in names]
    while len(counts := Counter(fields)) < len(fields):
        for number, field in enumerate(fields):
            if counts[field] > 1:
                ending = b"~%d" % (number + 1)
                stem = field.rstrip()[: NAME_LENGTH - len(ending)]
                fields[number] = (stem + ending).ljust(NAME_LENGTH)
    return fields


def long_name_field(name: str) -> bytes:
    """A name as CFG-3 sends it: its length, and up to 255 bytes of whole UTF-8 characters."""
    text = name.encode(errors="replace")[:255].decode(errors="ignore").encode()
    return bytes([len(text)]) + text


def encode_measurements(
    configuration: PmuConfiguration, phasors: Complexes, frequency: Floats, rocof: Floats
) -> tuple[list[bytes], Bools]:
    """The PHASORS, FREQ and DFREQ fields of each report, and whether any of them is absent.

    `phasors` is (reports, channels) in volts and amperes. A value that is NaN or does not fit is
    sent as absent, never wrapped or held at a limit.
    """
    integer, limit = configuration.integer, float(np.finfo(np.float32).max)
    if integer:
        limit = INTEGER_LIMIT
        phasors = phasors / [phasor.step * STEP_UNIT for phasor in configuration.phasors]
        frequency, rocof = (frequency - configuration.nominal) * 1e3, rocof * 1e2
    phasors = np.where(np.abs(phasors) <= limit, phasors, complex(np.nan, np.nan))
    parts = (phasors.real, phasors.imag)
    if configuration.polar:
        parts = (np.abs(phasors), np.angle(phasors) * (1e4 if integer else 1))
    fields = np.column_stack([np.stack(parts, axis=-1).reshape(len(phasors), -1), frequency, rocof])
    absent = ~(np.abs(fields) <= limit)
    if integer:
        words = np.where(absent, ABSENT_INTEGER, np.rint(fields)).astype(">i2")
        return [row.tobytes() for row in words], absent.any(axis=1)
    floats = np.where(absent, np.nan, fields).astype(">f4")
    return [row.tobytes() for row in floats], absent.any(axis=1)
