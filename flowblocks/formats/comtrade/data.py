"""The `.dat` file, as rows of sample number, time stamp and stored values; NaN where missing."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.errors import FlowError
from flowblocks.core.text import find_encoding
from flowblocks.dsp.arrays import Bools, Floats
from flowblocks.formats.comtrade.config import SAMPLE_TYPES, ComtradeConfig
from flowblocks.formats.recording import blank_over_range, chunk_rows
from flowblocks.formats.table.dialect import Dialect
from flowblocks.formats.table.rows import RowParser, TextFile, TextRows, heading_of

_NO_STAMP = 0xFFFFFFFF
_MISSING = {"BINARY": -(2**15), "BINARY32": -(2**31), "FLOAT32": np.nan}
_FIELDS = ("number", "stamp", "values")


def record_type(kind: str, analogs: int, statuses: int, order: str = "<") -> np.dtype[np.void]:
    """One sample of a binary file."""
    fields = [
        ("number", order + "u4", ()),
        ("stamp", order + "u4", ()),
        ("values", order + SAMPLE_TYPES[kind], (analogs,)),
        ("status", order + "u2", (-(-statuses // 16),)),
    ]
    return np.dtype(fields)


def _mismatch(path: Path, config: ComtradeConfig) -> FlowError:
    return FlowError(
        f"does not hold {config.kind} records of {len(config.analogs)} analog and "
        f"{len(config.statuses)} status channels; use the .cfg that was written with it",
        file=path,
    )


class BinaryData:
    """The number of rows comes from the file's size, never from what is declared."""

    def __init__(self, path: Path, offset: int, size: int | None, config: ComtradeConfig) -> None:
        self._path, self._offset, self._missing = path, offset, _MISSING[config.kind]
        self._statuses, self._notices = len(config.statuses), list[str]()
        held = path.stat().st_size - offset
        record = record_type(config.kind, len(config.analogs), self._statuses).itemsize
        # A .cff's stated size may be wrong, or a count of samples.
        held = min(held, max(size, config.samples * record)) if size else held
        for order in "<>":
            self._type = record_type(config.kind, len(config.analogs), self._statuses, order)
            self.rows = held // self._type.itemsize
            self._step = chunk_rows(self._type.itemsize // 2)
            head = self._records(0, min(32, self.rows))
            steps = np.diff(head["number"].astype(np.int64))
            if len(steps) and np.mean(steps == 1) > 0.5:
                self._drop_padding()
                self._check_kind(config, order)
                return
        self._type = self._type.newbyteorder("<")
        if self.rows > 1 and (steps.any() or abs(self.rows - config.samples) > 1):
            raise _mismatch(path, config)

    def _records(self, first: int, count: int) -> np.ndarray[tuple[int, ...], np.dtype[np.void]]:
        offset = self._offset + first * self._type.itemsize
        return np.fromfile(self._path, self._type, count, offset=offset)

    def _check_kind(self, config: ComtradeConfig, order: str) -> None:
        """BINARY32 and FLOAT32 fill the same bytes, and some writers declare one for the other."""
        if config.kind == "BINARY":
            return
        firsts = range(0, self.rows, max(256, self.rows // 8))
        stored = np.vstack([self._records(first, 256)["values"] for first in firsts])
        bits = stored.view(stored.dtype.str.replace("f", "u").replace("i", "u"))
        if (kind := _kind_shown(bits) or config.kind) != config.kind:
            self._type = record_type(kind, len(config.analogs), self._statuses, order)
            self._missing = _MISSING[kind]
            self._notices.append(
                f"the data are {kind}, not {config.kind} as declared; read as such"
            )

    def _drop_padding(self) -> None:
        """Recorders fill up to a sector, or to the size that they reserved."""
        while True:
            first = max(0, self.rows - self._step)
            numbers = self._records(first, self.rows - first)["number"]
            real = np.flatnonzero(~np.isin(numbers, (0, 0x1A1A1A1A, 0xFFFFFFFF)))
            self.rows = first + (int(real[-1]) + 1 if len(real) else 0)
            if len(real) or not first:
                return

    def scan(self) -> Iterator[Floats]:
        return (rows for _, rows in self.read(0))

    def read(self, row: int) -> Iterator[tuple[int, Floats]]:
        for first in range(row - row % self._step, self.rows, self._step):
            records = self._records(first, min(self._step, self.rows - first))
            with np.errstate(invalid="ignore"):
                rows = np.column_stack([records[name].astype(np.float64) for name in _FIELDS])
            rows[rows[:, 1] == _NO_STAMP, 1] = np.nan
            values = rows[:, 2:]
            values[values == self._missing] = np.nan
            yield first, blank_over_range(rows)

    def states(self) -> Iterator[Bools]:
        """The status channels. The first is the lowest bit of the first word."""
        for first in range(0, self.rows, self._step):
            words = self._records(first, min(self._step, self.rows - first))["status"]
            octets = words.astype("<u2").view(np.uint8)
            yield np.unpackbits(octets, axis=1, count=self._statuses, bitorder="little").view(bool)

    def notices(self) -> list[str]:
        return self._notices


def _kind_shown(bits: NDArray[np.uint32]) -> str:
    """Read as floats, whole numbers that swing through zero have exponents of 0 or 255, or of any
    size. True floats keep theirs within a range, here 2^-63 to 2^40, whatever their sign."""
    exponents, negative = bits >> 23 & 0xFF, bits >= 1 << 31
    held = bits & 0x7FFFFFFF != 0
    ordinary = (exponents >= 64) & (exponents <= 167)
    swings = (ordinary & negative).any(axis=0) & (ordinary & ~negative).any(axis=0)
    plain = (ordinary | (exponents == 255) & ~negative).sum(axis=0) >= 0.99 * held.sum(axis=0)
    small = (held & (exponents < 16)).sum(axis=0) > np.maximum(4, held.sum(axis=0) / 8)
    wild = swings & ((held & (exponents > 190) & (exponents < 254)).sum(axis=0) > len(bits) / 16)
    if (small | wild).any():
        return "" if (swings & plain).any() else "BINARY32"
    varied = (np.diff(np.sort(bits, axis=0), axis=0) != 0).sum(axis=0) >= 3
    return "FLOAT32" if (swings & plain & varied).any() else ""


class AsciiData:
    """`rows` is known once `scan` has ended."""

    def __init__(self, path: Path, offset: int, config: ComtradeConfig) -> None:
        self._file = text = TextFile(path, find_encoding(heading_of(path, offset)), offset)
        count = 2 + len(config.analogs)
        width = count + len(config.statuses)
        lines = next(text.blocks(), (0, ""))[1].strip().split("\n", 20)[:20]
        # Status values may be absent altogether, but part of them shows another layout.
        if lines != [""] and not any(
            line.count(",") + 1 >= count and line.rstrip(", ").count(",") + 1 in (count, width)
            for line in lines
            if "\0" not in line
        ):
            raise _mismatch(path, config)
        parser = RowParser(Dialect(), tuple(range(count)), width + 1, key=0, ordinal=True)
        self._text = TextRows(text, parser)
        self._whole = replace(parser, wanted=tuple(range(width)))
        self._count = count
        # A channel whose range takes in 99999 may really have that value.
        six_digits = config.revision == "1991"
        self._missing = np.array(
            [
                999999 if six_digits else np.nan if 99999 < each.highest < np.inf else 99999
                for each in config.analogs
            ]
        )

    @property
    def rows(self) -> int:
        return self._text.rows

    def scan(self) -> Iterator[Floats]:
        return (self._blanked(parsed.values) for parsed in self._text.scan())

    def read(self, row: int) -> Iterator[tuple[int, Floats]]:
        return ((first, self._blanked(rows)) for first, rows in self._text.read(row))

    def states(self) -> Iterator[Bools]:
        """The status channels. One that is unreadable stays as it was."""
        last = None
        for _, parsed in self._whole.blocks(self._file):
            states = parsed.values[:, self._count :]
            if last is None:
                if np.isnan(states).all():
                    return
                last = np.nan_to_num(states[np.isfinite(states).argmax(axis=0)].diagonal())
            states = np.vstack([last, states])
            known = np.isfinite(states) * np.arange(len(states))[:, None]
            states = np.take_along_axis(states, np.maximum.accumulate(known), axis=0)
            last = states[-1]
            yield states[1:] != 0

    def notices(self) -> list[str]:
        return self._text.notices()

    def _blanked(self, rows: Floats) -> Floats:
        return np.where(rows == np.r_[np.nan, _NO_STAMP, self._missing], np.nan, rows)
