"""The errors of phasors, against true values or against another PMU."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.block import Block
from flowblocks.core.channels import channel_numbers, size_in
from flowblocks.core.chunks import Phasors, Readings, lead_of
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Channel, Quantity, Stream
from flowblocks.dsp.arrays import Bools, Complexes, Floats, Ints
from flowblocks.signals.metrics import TrueValues, errors

QUANTITIES = (Quantity("tve", "%"), Quantity("fe", "Hz"), Quantity("rfe", "Hz/s"))
MAX_WAITING_BYTES = 1 << 26
_CHUNK_BYTES, _VALUE_BYTES = 1000, 40
_SAME_NS = 1000
_PATIENCE_SECONDS = 10


class Score(Block):
    """The errors of each report against the true values of a `synth_source`.

    Gives total vector error, and the absolute errors of frequency and ROCOF. A report keeps its
    status, and one that holds no measurement gives NaN.
    """

    def configure(self, stream: Stream) -> Stream:
        if stream.truth is None:
            raise FlowError(
                "has no true values to score against; feed the estimator from a synth_source, "
                "with no block between them that alters the signal"
            )
        self._truth, self._nominal = stream.truth, stream.framed.nominal
        return replace(stream, quantities=QUANTITIES, truth=None)

    def process(self, phasors: Phasors) -> Readings:
        true = self._truth(phasors.time, self._nominal)
        # True phases count from the first sample, and reported ones from the UTC second.
        turn = np.exp(-2j * np.pi * self._nominal * lead_of(phasors.utc_ns))
        found = errors(phasors, TrueValues(true.phasor * turn, true.frequency, true.rocof))
        return Readings(**phasors.stamp(), status=phasors.status, values=np.stack(found, axis=-1))


class _ComparedReports(NamedTuple):
    """What is compared of some reports."""

    ns: Ints
    """UTC, or without it the time since the first sample."""
    time: Floats
    phasor: Complexes
    frequency: Floats
    rocof: Floats
    status: NDArray[np.uint8]
    synchronised: Bools

    def at(self, rows: Ints) -> "_ComparedReports":
        return _ComparedReports._make(field[rows] for field in self)

    @property
    def cost(self) -> int:
        return _CHUNK_BYTES + _VALUE_BYTES * self.phasor.size


class Compare(Block):
    """The errors of phasors against those of a `reference`, such as another PMU, at equal UTC.

    Gives TVE, FE and RFE as `score` does, and the signed errors of magnitude and angle. Only the
    instants that both inputs report are compared, so their rates may differ. A reading has the
    flags of both. Channels are paired by name, or else in order.
    """

    aligns_inputs = False

    channels: tuple[str, ...] = param((), "The channels to judge; by default all.")
    reference_channels: tuple[str, ...] = param((), "The reference's channel for each of them.")

    def configure(self, stream: Stream, reference: Stream) -> Stream:
        self._streams = stream, reference
        mine = channel_numbers(self.channels or stream.names, stream.names, "channels")
        self._columns = mine, self._partners([stream.names[n] for n in mine], reference)
        self._rate = _common_rate(stream.framed.reporting_rate, reference.framed.reporting_rate)
        self._scales: Floats | None = None
        self._waiting: tuple[deque[_ComparedReports], deque[_ComparedReports]] = deque(), deque()
        self._zeros: dict[int, int | None] = {}
        self._bytes = self._compared = 0
        self._unmatched_from: int | None = None
        return replace(
            stream,
            channels=tuple(stream.channels[n] for n in mine),
            framing=replace(stream.framed, reporting_rate=self._rate),
            quantities=(
                *QUANTITIES,
                Quantity("magnitude_error", "%"),
                Quantity("angle_error", "deg"),
            ),
            latency=max(stream.latency, reference.latency),
            truth=None,
        )

    def _partners(self, names: list[str], reference: Stream) -> list[int]:
        theirs = [name.casefold() for name in reference.names]
        if self.reference_channels:
            given = self.reference_channels
            found = [channel_numbers([n], reference.names, "reference_channels")[0] for n in given]
        elif set(names) <= set(reference.names):
            found = [reference.names.index(name) for name in names]
        elif all(theirs.count(name.casefold()) == 1 for name in names):
            found = [theirs.index(name.casefold()) for name in names]
        else:
            found = list(range(len(theirs)))
        if len(found) != len(names):
            raise FlowError(
                f"must name one of {', '.join(reference.names):.200} for each of "
                f"{', '.join(names):.200}",
                parameter="reference_channels",
            )
        return found

    def process(self, phasors: Phasors, reference: Phasors) -> Iterator[Readings]:
        side, chunk = (0, phasors) if phasors is not None else (1, reference)
        if self._scales is None:  # Not in a check, which cannot know what a PMU will send.
            self._scales = self._unit_ratios()
        self._zeros[side] = chunk.utc_ns
        if len({zero is None for zero in self._zeros.values()}) > 1:
            raise FlowError("only one input has UTC; use a live source, or a recording with a date")
        fields: tuple[NDArray[Any], ...] = (
            chunk.phasor,
            chunk.frequency,
            chunk.rocof,
            chunk.status,
        )
        phasor, frequency, rocof, status = (field[:, self._columns[side]] for field in fields)
        ns = (chunk.utc_ns or 0) + np.rint(chunk.time * 1e9).astype(np.int64)
        phasor = phasor * self._scales if side else phasor
        rows = _ComparedReports(
            ns, chunk.time, phasor, frequency, rocof, status, chunk.synchronised
        )
        self._waiting[side].append(rows)
        self._bytes += rows.cost
        while all(self._waiting):
            mine, theirs = (waiting[0] for waiting in self._waiting)
            self._bytes -= self._waiting[bool(theirs.ns[-1] < mine.ns[-1])].popleft().cost
            yield from self._readings(mine, theirs)
        while self._bytes > MAX_WAITING_BYTES:
            self.notify_once("one input is too far ahead of the other, and reports are dropped")
            self._bytes -= (self._waiting[0] or self._waiting[1]).popleft().cost

    def _unit_ratios(self) -> Floats:
        stream, reference = self._streams
        if len(nominals := {each.framed.nominal for each in self._streams}) > 1:
            raise FlowError(f"its inputs are for {min(nominals):g} and {max(nominals):g} Hz")
        pairs = zip(*self._columns, strict=True)
        return np.array([_ratio(stream.channels[m], reference.channels[r]) for m, r in pairs])

    def _readings(self, mine: _ComparedReports, theirs: _ComparedReports) -> Iterator[Readings]:
        near = np.searchsorted(theirs.ns, mine.ns - _SAME_NS).clip(max=len(theirs.ns) - 1)
        rows = np.flatnonzero(np.abs(theirs.ns[near] - mine.ns) <= _SAME_NS)
        if not len(rows):
            self._mind_mismatch(int(mine.ns[-1]), int(theirs.ns[-1]))
            return
        self._compared += len(rows)
        mine, theirs = mine.at(rows), theirs.at(near[rows])
        with np.errstate(all="ignore"):
            ratio = mine.phasor / np.where(theirs.phasor == 0, np.nan, theirs.phasor)
        signed = 100 * (np.abs(ratio) - 1), np.angle(ratio, deg=True)
        values = np.stack([*errors(mine, theirs), *signed], axis=-1)
        status, synchronised = mine.status | theirs.status, mine.synchronised & theirs.synchronised
        utc_ns = self._zeros[0]
        if utc_ns is not None and (~synchronised & (status == 0).any(axis=1)).any():
            self.notify_once("an input is not locked to UTC: any clock error counts as TVE")
        # The small excess keeps slow reports that lie halfway between numbers from sharing one.
        position = (mine.time + lead_of(utc_ns)) * self._rate
        numbers = np.floor(position + 0.501).astype(np.int64)
        for run in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(numbers) != 1) + 1):
            yield Readings(
                start=int(numbers[run[0]]),
                utc_ns=utc_ns,
                time=mine.time[run],
                status=status[run],
                synchronised=synchronised[run],
                values=values[run],
            )

    def _mind_mismatch(self, mine: int, theirs: int) -> None:
        self._unmatched_from = self._unmatched_from or min(mine, theirs)
        waited = (min(mine, theirs) - self._unmatched_from) / 1e9
        if not self._compared and waited > _PATIENCE_SECONDS + 1 / self._rate:
            self.notify_once("the inputs have had no instant in common yet; check their clocks")

    def finish(self) -> None:
        if not self._compared:
            self.notify("nothing was compared: the inputs have no instant in common")


def _common_rate(one: float, other: float) -> float:
    """The greatest common divisor, such as 10 a second for 50 and 60."""
    a, b = (Fraction(rate).limit_denominator(100_000) for rate in (one, other))
    top = math.gcd(a.numerator * b.denominator, b.numerator * a.denominator)
    return top / (a.denominator * b.denominator)


def _ratio(channel: Channel, reference: Channel) -> float:
    """What turns the reference's unit into the channel's."""
    for base in ("V", "A"):
        if (mine := size_in(base, channel)) and (theirs := size_in(base, reference)):
            return theirs / mine
    if channel.unit != reference.unit:
        raise FlowError(
            f"cannot compare {channel.name} in {channel.unit or 'no unit'} with {reference.name} "
            f"in {reference.unit or 'no unit'}; pair them by reference_channels, or calibrate"
        )
    return 1.0
