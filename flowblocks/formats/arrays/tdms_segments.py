"""The times that a TDMS file's segments state. npTDMS keeps only the last of them.

A segment is a lead-in, a list of objects with their properties, and chunks of those objects' data.
"""

import io
import struct
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

_NEW_LIST, _METADATA, _BIG_ENDIAN = 4, 2, 64
_NO_DATA, _AS_BEFORE = 0xFFFFFFFF, 0
_SCALER_BYTES = {0x1269: 20, 0x126A: 17, 0x1369: 17}
"""By the mark of a DAQmx index."""
_STRING, _TIME = 0x20, 0x44
_FORMS = dict(enumerate("bhiqBHIQfd", 1)) | {0x19: "f", 0x1A: "d", 0x21: "?"}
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
    indexes: dict[str, _Index] = {}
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


class _Index(NamedTuple):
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

    def index(self, mark: int) -> _Index:
        kind, count = self.take("I"), self.take("IQ")
        if mark in _SCALER_BYTES:
            self._data.read(self.take("I") * _SCALER_BYTES[mark])
            return _Index(count, count * sum(self.take("I") for _ in range(self.take("I"))), True)
        size = self.take("Q") if kind == _STRING else count * struct.calcsize(_FORMS[kind])
        return _Index(count, size)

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
