"""A merging unit's IEC 61850-9-2LE sampled values, from a capture, as a recording.

A frame holds one or more ASDUs, each one sample of four currents and four voltages. The counter
`smpCnt` numbers the samples of each second, and places them. The capture's own stamps only tell
the rate and the whole seconds.
"""

import math
import struct
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.chunks import Samples
from flowblocks.core.circuits import Role
from flowblocks.core.errors import FlowError
from flowblocks.core.status import Mark
from flowblocks.core.streams import Channel, Provenance, Wiring
from flowblocks.dsp.arrays import Floats, Ints
from flowblocks.formats.captures import open_link, read_packets
from flowblocks.formats.dates import SECOND, believable
from flowblocks.formats.recording import (
    ReadOptions,
    RecordingFile,
    chunk_rows,
    is_within,
    no_ratios,
    unique_names,
)
from flowblocks.formats.scratch import ScratchFolder
from flowblocks.formats.timing.grid import MAX_FILLED_VALUES, MAX_GROWTH, side_by_side

MAX_STREAMS = 256

_ETHERTYPE = b"\x88\xba"
_PDU, _ASDUS = 0x60, 0xA2
_ID, _COUNT, _SYNCH, _DATA = 0x80, 0x82, 0x85, 0x87
_SIMULATED = 0x80
_QUANTITIES = ("Ia", "Ib", "Ic", "In", "Va", "Vb", "Vc", "Vn")
_STEPS = np.repeat([1000, 100], 4)
"""In an ampere, and in a volt."""
_RECORD = np.dtype([("time", "<f8"), ("count", "<u2"), ("synch", "u1"), ("data", ">i4", (8, 2))])
_LEAD = struct.Struct("<dHB")
_VALIDITY, _QUESTIONABLE, _BEYOND_RANGE, _TEST = 0x3, 0x3, 0xC, 0x800
_GLOBAL_CLOCK = 2
_RATES = (4000, 4800, 5760, 12800, 14400, 15360)
_GRIDS = {(4000, 1): 50, (4800, 1): 60, (5760, 1): 60, (12800, 8): 50, (15360, 8): 60}
"""By the rate and the samples in a frame. IEC 61869-9's other rates serve both grids."""
_BLOCK = 1 << 15
_LONGEST_STALL = 10.0
"""Seconds. If the counter runs on unbroken over more, the capturing computer's clock was set."""
_CLOCKS_AGREE = 0.25
"""Seconds between the capture's stamps and the counter, within which they name the same second."""

Records = NDArray[Any]


def open_file(path: Path, options: ReadOptions) -> RecordingFile:
    """The longest stream, or that of the wanted channels, and all that share its clock."""
    scratch, notices = ScratchFolder(), list[str]()
    named = _collect(path, scratch, notices)
    wanted = [n for n in named if any(is_within(each, n) for each in options.channels)]
    main = max((named[name] for name in wanted or named), key=lambda stream: stream.records)
    chosen = {name: stream for name, stream in named.items() if stream.shares_clock_of(main)}
    if others := [name for name in named if name not in chosen]:
        notices.append(
            f"left out for another clock or rate: {', '.join(others):.200}; "
            "name one with --channel to read it"
        )
    if simulated := [name for name, stream in chosen.items() if stream.simulated]:
        notices.append(f"marked as a test or a simulation: {', '.join(simulated):.200}")
    offsets = {name: stream.samples_after(main) for name, stream in chosen.items()}
    first, synch = min(offsets.values()), "none"
    if main.synch:
        synch = "to a global clock" if main.synch == _GLOBAL_CLOCK else "to a local clock"
    header = RecordingFile(
        format="IEC 61850-9-2LE sampled values",
        files=(path,),
        sample_rate=options.sample_rate or main.rate,
        channels=(),
        utc_ns=main.utc_ns(first),
        nominal=_GRIDS.get((main.rate or 0, main.in_a_frame)),
        disciplined=main.on_utc and not options.sample_rate,
        notices=tuple(notices),
        details={"Streams": ", ".join(chosen), "Synchronised": synch, "Values": "primary"},
    )
    recording = side_by_side(
        [
            stream.recording(header, name if len(named) > 1 else "", offsets[name] - first)
            for name, stream in chosen.items()
        ]
    )
    wiring = {
        c.name: Wiring(c.role.phase, c.role.circuit, side="primary") for c in recording.channels
    }
    if options.values == "secondary":
        raise no_ratios(options.values)
    return scratch.held_by(replace(recording, provenance=Provenance(wiring=wiring)), (path,))


def holds_samples(path: Path) -> bool:
    """Whether a capture's first hundred thousand packets include sampled values."""
    with closing(read_packets(path, lambda _: None)) as packets:
        early = islice(packets, 100_000)
        return any(open_link(link, packet)[1] == _ETHERTYPE for _, link, packet in early)


def _collect(path: Path, scratch: ScratchFolder, notices: list[str]) -> dict[str, "_MergingUnit"]:
    """Each stream's samples as they came, in a file of its own."""
    streams: dict[tuple[bytes, bytes, bytes, bool], _MergingUnit] = {}
    sizes = set[int]()
    for time, link, packet in read_packets(path, notices.append):
        address, kind, frame = open_link(link, packet)
        if kind != _ETHERTYPE:
            continue
        with suppress(IndexError, KeyError):  # A damaged frame is a lost one.
            units = _units(frame)
            for unit in units:
                if len(data := unit[_DATA]) != _RECORD["data"].itemsize:
                    sizes.add(len(data) // 8)
                    continue
                key = unit[_ID], address, frame[:2], frame[4] >= _SIMULATED
                if (stream := streams.get(key)) is None:
                    if len(streams) == MAX_STREAMS:
                        raise FlowError(f"has over {MAX_STREAMS} streams; filter it in Wireshark")
                    file = scratch.folder / str(len(streams))
                    stream = streams[key] = _MergingUnit(file, len(units), key[3])
                count, synch = int.from_bytes(unit[_COUNT][-2:]), unit.get(_SYNCH, b"\0")[0]
                stream.add(_LEAD.pack(time, count, synch) + data, scratch)
    other = f"sampled values in data sets of {min(sizes, default=0)} values, not 9-2LE's eight"
    if not streams:
        raise FlowError(
            f"holds {other}, and only the station's SCL file says what they are; "
            "export them as COMTRADE"
            if sizes
            else "is a network capture with no IEC 61850-9-2 sampled values; for C37.118 frames "
            "in it, use the flow pmu-client or the block c37118_source"
        )
    notices += [f"left out: {other}"] * bool(sizes)
    for stream in streams.values():
        stream.finish(scratch)
    names = unique_names(name.decode("latin-1").strip("\0") or "stream" for name, *_ in streams)
    return dict(zip(names, streams.values(), strict=True))


def _units(frame: bytes) -> list[dict[int, bytes]]:
    """The fields of each ASDU, by their tags."""
    size = int.from_bytes(frame[2:4])
    pdu = dict(_elements(frame[8:size]))[_PDU]
    return [dict(_elements(unit)) for _, unit in _elements(dict(_elements(pdu))[_ASDUS])]


def _elements(data: bytes) -> list[tuple[int, bytes]]:
    """Tags and contents, by ASN.1's basic encoding rules."""
    found, at, end = [], 0, len(data)
    while at < end:
        tag, size, at = data[at], data[at + 1], at + 2
        if size > 0x7F:
            size, at = int.from_bytes(data[at : at + size - 0x80]), at + size - 0x80
        found.append((tag, data[at : at + size]))
        at += size
    if at > end:
        raise IndexError
    return found


class _MergingUnit:
    """`add` the records of one sender, then `finish`. Places count samples from the first."""

    def __init__(self, file: Path, in_a_frame: int, simulated: bool) -> None:
        self.in_a_frame, self.simulated = in_a_frame, simulated
        self.records = self.synch = 0
        self.rate: int | None = None
        self._file, self._waiting = file, bytearray()
        self._spans: list[tuple[int, int, int]] = []
        """For each block, the place of its first record, and the least and greatest of all."""

    def add(self, record: bytes, scratch: ScratchFolder) -> None:
        self._waiting += record
        self.records += 1
        if len(self._waiting) > 1 << 18:
            self._flush(scratch)

    def _flush(self, scratch: ScratchFolder) -> None:
        scratch.require_room(len(self._waiting))
        with self._file.open("ab") as file:
            file.write(self._waiting)
        self._waiting.clear()

    def finish(self, scratch: ScratchFolder) -> None:
        self._flush(scratch)
        blocks = range(math.ceil(self.records / _BLOCK))
        head = self._block(0)
        highest = max(int(self._block(number)["count"].max()) for number in blocks)
        self.rate, self._period, self._stamped = _counting(head, highest)
        place = 0
        for number in blocks:
            records = self._block(number)
            places = self._places(records, place)
            self._spans.append((place, int(places.min()), int(places.max())))
            place = int(places[-1])
            self.synch = max(self.synch, int(records["synch"].max()), key=_trust)
            self.simulated |= bool((records["data"][..., 1] & _TEST).any())
        self._first = min(low for _, low, _ in self._spans)
        self._length = max(high for _, _, high in self._spans) - self._first + 1
        self._count = int(head["count"][0]) + self._first
        # The least delayed frame tells best when the first sample was taken.
        early = head[:100]
        taken = early["time"] - (self._places(early, 0) - self._first) / (self.rate or math.inf)
        self._time = float(np.nan_to_num(taken.min()))

    @property
    def _counts_seconds(self) -> bool:
        return bool(self.synch) and self._period == self.rate

    @property
    def on_utc(self) -> bool:
        """Whether it follows a global clock, and the capture leaves no doubt of the second."""
        second = self._time - self._count / self._period
        agree = abs(second - round(second)) < _CLOCKS_AGREE and self.utc_ns(0) is not None
        return self._counts_seconds and self.synch == _GLOBAL_CLOCK and agree

    def utc_ns(self, sample: int) -> int | None:
        if not self._counts_seconds:
            return believable(round(self._time * 1e6) * 1000)
        second = round(self._time - self._count / self._period)
        return believable(second * SECOND + round((self._count + sample) * SECOND / self._period))

    def shares_clock_of(self, other: "_MergingUnit") -> bool:
        alike = (self.synch, self.rate) == (other.synch, other.rate)
        return self is other or (alike and self._counts_seconds and other._counts_seconds)

    def samples_after(self, other: "_MergingUnit") -> int:
        """How much later it begins than another on the same clock."""
        counted = self._count - other._count
        return counted + self._period * round(self._time - other._time - counted / self._period)

    def recording(self, header: RecordingFile, name: str, offset: int) -> RecordingFile:
        """Its eight channels, after `offset` missing samples."""
        length, size = offset + self._length, chunk_rows(len(_QUANTITIES))
        if length > max(MAX_GROWTH * self.records, MAX_FILLED_VALUES // len(_QUANTITIES)):
            raise FlowError(
                f"has {self.records} samples spread over {length / self._period:.6g} s, which is "
                "beyond the limit for gaps; split it where it pauses, as with editcap -i"
            )

        def read(first: int) -> Iterator[Samples]:
            for start in range(first, length, size):
                values, marks, _ = self._samples(start - offset, min(size, length - start))
                yield Samples(start=start, utc_ns=header.utc_ns, values=values, marks=marks)

        lost, first_lost = 0, 0
        for start in range(0, self._length, size):
            held = self._samples(start, min(size, self._length - start))[2]
            first_lost = first_lost if lost else start + int(held.argmin())
            lost += len(held) - int(held.sum())
        notice = (
            f"samples {f'of {name} ' * bool(name)}that the capture lacks are taken as gaps "
            f"({lost} in all), first at {(offset + first_lost) / self._period:.6g} s"
        )
        channels = tuple(
            Channel(
                f"{name}.{quantity}" if name else quantity,
                "A" if quantity[0] == "I" else "V",
                role=Role(phase=quantity[1].upper(), circuit=name, stated=True),
            )
            for quantity in _QUANTITIES
        )
        notices = header.notices + (notice,) * bool(lost)
        return replace(header, channels=channels, length=length, read=read, notices=notices)

    def _block(self, number: int) -> Records:
        """With the first record of the next."""
        offset = number * _BLOCK * _RECORD.itemsize
        return np.fromfile(self._file, _RECORD, _BLOCK + 1, offset=offset)

    def _places(self, records: Records, first: int) -> Ints:
        """The counter gives each step but for whole periods, and the stamps give those."""
        period, late = self._period, self._period // 8
        counts: Ints = records["count"].astype(np.int64)
        steps = (counts[1:] - counts[:-1] + late) % period - late
        if self._stamped and self.rate:
            waits = np.nan_to_num(np.diff(records["time"])).clip(0, 1e9)
            periods = np.round((waits * self.rate - steps) / period).clip(0).astype(np.int64)
            steps += period * periods * ((steps != 1) | (waits < _LONGEST_STALL))
        return np.cumsum(np.r_[first, steps])

    def _samples(self, start: int, count: int) -> tuple[Floats, Any, NDArray[np.bool_]]:
        """Values, marks and which rows were captured. Frames may come twice, or out of order."""
        start += self._first
        rows, held = np.zeros(count, _RECORD), np.zeros(count, np.bool_)
        parts = []
        for number, (first, low, high) in enumerate(self._spans):
            if low < start + count and high >= start:
                places = self._places(records := self._block(number), first) - start
                within = (places >= 0) & (places < count)
                parts.append((places[within], records[within]))
                rows[places[within]], held[places[within]] = records[within], True
        for places, records in parts:  # Two samples for one instant: the counter was set back.
            held[places[(rows["data"][places] != records["data"]).any(axis=(1, 2))]] = False
        quality = rows["data"][..., 1]
        validity = quality & _VALIDITY
        usable = held[:, None] & ((validity == 0) | (validity == _QUESTIONABLE))
        marks = (quality & _BEYOND_RANGE != 0) * np.uint8(Mark.CLIPPED)
        marks |= ((validity == _QUESTIONABLE) & (marks == 0)) * np.uint8(Mark.UNSETTLED)
        marks |= (held & (rows["synch"] != self.synch))[:, None] * np.uint8(Mark.UNLOCKED)
        values = np.where(usable, rows["data"][..., 0] / _STEPS, np.nan)
        return values, marks if marks.any() else None, held


def _trust(synch: int) -> tuple[bool, int]:
    return synch == _GLOBAL_CLOCK, synch


def _counting(head: Records, highest: int) -> tuple[int | None, int, bool]:
    """The rate, the period of the counter, and whether the capture's stamps keep pace with it."""
    counts, waits = head["count"].astype(np.int64), np.diff(head["time"])
    steps = np.diff(counts)
    near = (np.abs(steps) < 40) & (np.abs(waits) < 0.1)
    pace = steps[near].sum() / span if (span := waits[near].sum()) > 0 else math.nan
    wraps = np.count_nonzero((counts[:-1] == highest) & (counts[1:] == 0))
    usual = min(_RATES, key=lambda rate: abs(pace / rate - 1))
    rate: int | None = usual if abs(pace / usual - 1) < 0.08 else None
    if wraps and (highest + 1 in _RATES or (not rate and abs(pace / (highest + 1) - 1) < 0.02)):
        rate = highest + 1
    # Without a clock, some units count on to 65535, and some start again with each cycle.
    period = rate if rate and highest < rate else 1 << 16
    if wraps > 2 and highest < 0.9 * period:
        period = highest + 1
    return rate, period, bool(rate and abs(pace / rate - 1) < 0.25)
