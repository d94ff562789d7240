"""Turns any PMU's data frames into numbers and status."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.status import Status
from flowblocks.dsp.arrays import Bools, Complexes, Floats, Ints
from flowblocks.formats.c37118.data import ABSENT_INTEGER
from flowblocks.formats.c37118.frames import NumberedFrame
from flowblocks.formats.c37118.layout import PmuLayout
from flowblocks.formats.c37118.stat import is_invalid, is_synchronised

Bytes = NDArray[np.uint8]

_LARGEST_DEVIATION = 5.0
CREDIBLE_SHARE = 0.5
"""A frequency further than this from nominal stands for "none", as 0 Hz does."""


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
