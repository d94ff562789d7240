"""National Instruments' TDMS, through npTDMS, which applies the file's own scaling.

We read the times that its segments state, since npTDMS keeps only the last of them.
A segment is a lead-in, a list of objects with their properties, and chunks of those objects' data.
"""

import io
import struct
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flowblocks.core.errors import FlowError
from flowblocks.core.extras import import_extra
from flowblocks.dsp.arrays import Floats
from flowblocks.formats.columns import ArrayColumns, columns_recording
from flowblocks.formats.dates import believable
from flowblocks.formats.quantities import plain_unit, seconds_in
from flowblocks.formats.recording import (
    MAX_CHANNELS,
    ReadOptions,
    RecordingFile,
    blank_over_range,
    chunk_rows,
    is_within,
)

_NEW_LIST, _METADATA, _BIG_ENDIAN = 4, 2, 64
_NO_DATA, _AS_BEFORE = 0xFFFFFFFF, 0
_SCALER_BYTES = {0x1269: 20, 0x126A: 17, 0x1369: 17}
"""By the mark of a DAQmx index."""
_STRING, _TIME = 0x20, 0x44
_FORMS = dict(enumerate("bhiqBHIQfd", 1)) | {0x19: "f", 0x1A: "d", 0x21: "?"}
"""How `struct` reads a value of each type. Those that it cannot are taken as bytes."""
_FORMS |= {0x0B: "16s", 0x1B: "16s", _TIME: "16s", 0x08000C: "8s", 0x10000D: "16s"}
_SECONDS_TO_1970 = 2_082_844_800
_LEAD_IN_BYTES = 28


class StatedTime(NamedTuple):
    """As a segment leaves the properties of a waveform."""

    wf_start_time: int | None = None
    """Nanoseconds since 1970."""
    wf_start_offset: float = 0.0
    wf_increment: float | None = None


def stated_times(path: Path) -> dict[str, dict[int, StatedTime]]:
    """For each object, the samples at which they change. The first holds from sample 0."""
    found: dict[str, dict[int, StatedTime]] = defaultdict(dict)
    latest: dict[str, StatedTime] = defaultdict(StatedTime)
    indexes: dict[str, _RawDataIndex] = {}
    active: set[str] = set()
    lengths = Counter[str]()
    for contents, fields, size in _segments(path):
        if contents & _METADATA:
            active = set() if contents & _NEW_LIST else active
            for _ in range(fields.take("I")):
                name, mark = fields.text(), fields.take("I")
                if mark not in (_NO_DATA, _AS_BEFORE):
                    indexes[name] = fields.index(mark)
                (active.discard if mark == _NO_DATA else active.add)(name)
                stated = latest[name]._replace(**fields.times())
                if stated != latest[name]:
                    found[name][lengths[name] if found[name] else 0] = latest[name] = stated
        held = [indexes[name] for name in active]
        shared = max((each.size for each in held if each.shared), default=0)
        if chunk := shared + sum(each.size for each in held if not each.shared):
            lengths.update({name: size // chunk * indexes[name].values for name in active})
    return found


class _RawDataIndex(NamedTuple):
    """An object's part of a chunk."""

    values: int
    size: int
    shared: bool = False
    """The bytes are a DAQmx buffer, which holds the other channels too."""


class _SegmentFields:
    """Hands out the metadata of one segment."""

    def __init__(self, data: bytes, order: str) -> None:
        self._data, self._order = io.BytesIO(data), order

    def take(self, form: str) -> Any:
        form = self._order + form
        return struct.unpack(form, self._data.read(struct.calcsize(form)))[-1]

    def text(self) -> str:
        return self._data.read(self.take("I")).decode(errors="replace")

    def index(self, mark: int) -> _RawDataIndex:
        kind, count = self.take("I"), self.take("IQ")
        if mark in _SCALER_BYTES:
            self._data.read(self.take("I") * _SCALER_BYTES[mark])
            return _RawDataIndex(
                count, count * sum(self.take("I") for _ in range(self.take("I"))), True
            )
        size = self.take("Q") if kind == _STRING else count * struct.calcsize(_FORMS[kind])
        return _RawDataIndex(count, size)

    def times(self) -> dict[str, Any]:
        """Those among an object's properties."""
        found = {}
        for _ in range(self.take("I")):
            name, kind = self.text(), self.take("I")
            value: Any = self.text() if kind == _STRING else self.take(_FORMS[kind])
            if kind == _TIME:
                ticks = int.from_bytes(
                    value, "big" if self._order == ">" else "little", signed=True
                )
                value = (ticks * 10**9 + 2**63 >> 64) - _SECONDS_TO_1970 * 10**9
            if name in StatedTime._fields and (kind == _TIME) == (name == "wf_start_time"):
                found[name] = value if kind == _TIME else float(value)
        return found


def _segments(path: Path) -> Iterator[tuple[int, _SegmentFields, int]]:
    """The flags of what each contains, its metadata and the size of its data."""
    left = path.stat().st_size
    with path.open("rb") as file:
        while len(lead := file.read(_LEAD_IN_BYTES)) == _LEAD_IN_BYTES and lead[:4] == b"TDSm":
            order = ">" if lead[4] & _BIG_ENDIAN else "<"
            size, metadata = struct.unpack_from(f"{order}QQ", lead, 12)
            size = min(size, left - _LEAD_IN_BYTES)
            if metadata > size:
                return
            yield lead[4], _SegmentFields(file.read(metadata), order), size - metadata
            file.seek(size - metadata, io.SEEK_CUR)
            left -= _LEAD_IN_BYTES + size


class _TdmsClock(NamedTuple):
    """Channels that share one were recorded together."""

    rate: float | None
    start_ns: int | None
    place: tuple[str, int] | float
    """The offset in seconds; or, where there is no rate, the group and the length."""
    segments: tuple[tuple[int, float], ...] = ()
    """Samples for which a time is stated, with that in seconds since the first."""
    change: int | None = None
    """The sample from which another rate is stated."""


def open_file(path: Path, options: ReadOptions) -> RecordingFile:
    """Of several clocks, the one with the most samples is read, or that of the wanted channels."""
    with _opened(path) as file:
        groups = file.groups()
        held = [c for g in groups for c in g.channels() if len(c) > 1 and c.dtype.kind in "iufM"]
        if not 0 < len(held) <= MAX_CHANNELS:
            raise FlowError(f"has {len(held)} channels of numbers, not 1 to {MAX_CHANNELS}")
        plain = len({channel.name for channel in held}) == len(held)
        named = {c.name if plain else f"{c.group_name}.{c.name}": c for c in held}
        clocks: dict[_TdmsClock, list[str]] = defaultdict(list)
        stated = stated_times(path)
        for name, channel in named.items():
            clocks[_clock(channel, stated[channel.path])].append(name)
        clock = max(
            clocks,
            key=lambda key: (
                any(is_within(name, each) for name in clocks[key] for each in options.channels),
                sum(len(named[name]) for name in clocks[key]),
            ),
        )
        if clock.change:
            raise FlowError(
                f"its rate changes at sample {clock.change + 1}, where another run was appended; "
                "save each run in a file of its own"
            )
        chosen = [named[name] for name in clocks[clock]]
        origins = [c[0] if c.dtype.kind == "M" else None for c in chosen]
        cut = file.file_status.incomplete_final_segment
    length = max(map(len, chosen))

    def blocks(row: int) -> Iterator[tuple[int, Floats]]:
        step = chunk_rows(len(chosen))
        with _opened(path) as file:
            for first in range(row - row % step, length, step):
                rows = np.full((min(step, length - first), len(chosen)), np.nan)
                for column, channel, origin in zip(rows.T, chosen, origins, strict=True):
                    if first < len(channel):
                        part = file[channel.group_name][channel.name].read_data(first, len(rows))
                        if origin is not None:
                            part = (part - origin) / np.timedelta64(1, "s")
                        column[: len(part)] = part
                yield first, blank_over_range(rows)

    dated = [origin is not None for origin in origins]
    table = ArrayColumns(
        names=clocks[clock],
        fields=["time" if d else c.name for c, d in zip(chosen, dated, strict=True)],
        units=["s" if d else _unit(c) for c, d in zip(chosen, dated, strict=True)],
        length=length,
        blocks=blocks,
        rate=clock.rate,
        utc_ns=_utc_ns(origins[dated.index(True)]) if any(dated) else clock.start_ns,
        left_out=[name for name in named if name not in clocks[clock]],
        doubts=[],
        segments=dict(clock.segments),
    )
    notices = ["the recording is truncated; reading what it holds"] if cut else []
    return columns_recording("TDMS", path, table, options, notices)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    nptdms = import_extra("nptdms", "is a TDMS file, which")
    try:
        # As an open file, or an index that is out of date would be believed.
        with path.open("rb") as stream, nptdms.TdmsFile.open(stream) as file:
            yield file
    except FlowError:
        raise
    except Exception as error:  # The library raises many kinds for a damaged file.
        problem = f"is not a readable TDMS file ({error}); export it again"
        raise FlowError(problem, file=path) from None


def _clock(channel: Any, stated: dict[int, StatedTime]) -> _TdmsClock:
    # LabVIEW writes a step of 1 where it was given none.
    stated = {row: each for row, each in stated.items() if row < len(channel)} or {0: StatedTime()}
    steps = {row: each.wf_increment for row, each in stated.items() if each.wf_increment}
    tick = seconds_in(str(channel.properties.get("wf_xunit_string", ""))) or 1.0
    first = next(iter(steps.values()), float(channel.properties.get("wf_increment", 1)))
    if first * tick == 1 or not 1e-12 <= first * tick <= 1e6:
        return _TdmsClock(None, None, (channel.group_name, len(channel)))
    start_ns = next((each.wf_start_time for each in stated.values() if each.wf_start_time), 0)
    offset = stated[0].wf_start_offset * tick
    segments = {
        row: ((each.wf_start_time or start_ns) - start_ns) / 1e9
        + (each.wf_start_offset * tick - offset)
        for row, each in stated.items()
    }
    return _TdmsClock(
        float(f"{1 / (first * tick):.14g}"),
        believable(start_ns and round(start_ns, -3) + round(offset * 1e9)),
        offset,
        tuple(segments.items()),
        next((row for row, step in steps.items() if abs(step / first - 1) > 1e-6), None),
    )


def _unit(channel: Any) -> str:
    properties = channel.properties
    return plain_unit(
        str(properties.get("unit_string") or properties.get("NI_UnitDescription", ""))
    )


def _utc_ns(moment: object) -> int | None:
    if not isinstance(moment, np.datetime64):
        return None
    return believable(int(moment.astype("M8[us]").astype(np.int64)) * 1000)
