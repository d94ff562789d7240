"""Turns the lines of a text file into rows of numbers, once, and finds them again by row."""

import io
import math
import re
import tempfile
import threading
import weakref
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from flowblocks.core.errors import FlowError
from flowblocks.core.text import unpadded
from flowblocks.core.threads import usable_cores
from flowblocks.dsp.arrays import Bools, Floats
from flowblocks.formats.recording import blank_over_range
from flowblocks.formats.table.dialect import Dialect

BLOCK_SIZE = 1 << 20
"""Characters."""

_HEAD_BYTES = 1 << 16
_ROW = re.compile(rb'(?<![^\r\n])[-+\d.,;:/|" \teETZ]{3,}[\r\n]+')
_BYTES_IN_MEMORY = 4 << 20
_KEPT_BYTES = 256 << 20
_MOST_THREADS = 4


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str
    start: int = 0
    """Bytes before the text."""

    def blocks(self, place: int | None = None) -> Iterator[tuple[int, str]]:
        """Each block's place, to come back to, and its text with plain newlines."""
        with self.path.open("rb") as raw:
            raw.seek(self.start)
            with io.TextIOWrapper(raw, self.encoding, "replace") as file:
                place = file.tell() if place is None else file.seek(place)
                while text := file.read(BLOCK_SIZE):
                    text += file.readline(BLOCK_SIZE)
                    last_line = text[text.rfind("\n", 0, -1) + 1 :]
                    if len(last_line) >= BLOCK_SIZE and len(unpadded(last_line)) >= BLOCK_SIZE:
                        raise FlowError(
                            f"has a line of over {BLOCK_SIZE >> 20} MB; "
                            "save it with one sample a line",
                            file=self.path,
                        )
                    yield place, unpadded(text)
                    place = file.tell()


def heading_of(path: Path, start: int = 0) -> bytes:
    """A table's first bytes without its rows of numbers, which say nothing of its language."""
    with path.open("rb") as file:
        file.seek(start)
        heading = _ROW.sub(b"", head := file.read(_HEAD_BYTES))
    # Among rows of single bytes, a NUL is padding or the noise of a board that starts up.
    return heading.replace(b"\0", b"") if len(heading) < len(head) else heading


@dataclass
class ParsedBlock:
    """One block of lines, which are numbered from 0."""

    values: Floats
    lines: int
    asides: list[tuple[int, int, list[str]]] = field(default_factory=list)
    """Lines that are no rows: how many rows precede each, its line number and its cells."""
    flaws: list[tuple[int, str]] = field(default_factory=list)
    """Line number and text of what could not be read."""


@dataclass(frozen=True)
class RowParser:
    """pyarrow reads the rows. A line in which it finds anything else is then looked at alone."""

    dialect: Dialect
    wanted: tuple[int, ...]
    width: int
    """Cells in a row. Numbers beyond them show that a line is garbled."""
    key: int | None = None
    """Which of the wanted numbers or times the rows, so that a line with text there is no row."""
    converters: dict[int, Callable[[str], float]] = field(default_factory=dict)
    """For columns of dates and times. They raise `ValueError`."""
    header: frozenset[str] = frozenset()
    """Lines that joined files repeat."""
    blank_is_missing: bool = False
    """That is how a spreadsheet saves an empty cell of a single column."""
    ordinal: bool = False
    """The key only numbers the rows, so a line of numbers is a row even if that is unreadable."""
    damaged: int = 0
    """How many lines after the header are rows whatever their key."""

    def parse(self, text: str, damaged: int = 0) -> ParsedBlock:
        unfinished = not text.endswith("\n")
        values, odd = self._columns(text + "\n" * unfinished)
        parsed = ParsedBlock(values, len(values))
        empty = np.asarray(np.isnan(values).all(axis=1))
        if self.key is None and not self.blank_is_missing:
            odd |= empty  # A blank line is no row, but one of empty cells is.
        odd[-1] |= unfinished
        is_row = ~empty | self.blank_is_missing
        if odd.any():
            lines = text.split("\n")
            for at in np.flatnonzero(odd).tolist():
                last = unfinished and at == len(values) - 1
                before = (lines[at - 1] if at else "") if last else None
                row = self._row(lines[at], at, before, at < damaged, parsed)
                values[at], is_row[at] = row or math.nan, row is not None
            rows = np.cumsum(is_row)
            parsed.asides = [(int(rows[n]), n, cells) for _, n, cells in parsed.asides]
        parsed.values = blank_over_range(values if is_row.all() else values.T[:, is_row].T)
        return parsed

    def _columns(self, text: str) -> tuple[Floats, Bools]:
        """A row for every line, and which lines hold more than plain or missing values."""
        from flowblocks.formats.table import cells  # pyarrow loads slowly.

        places = {column: place for place, column in enumerate(self.wanted)}
        columns, regular = cells.split_lines(
            text,
            self.dialect,
            lambda column: column in places or column >= self.width,
            numeric=lambda column: column not in self.converters,
        )
        values = np.empty((len(places), len(regular))).T  # Columns are filled, and used, whole.
        odd, rows = ~regular, slice(None) if regular.all() else regular
        values[odd] = np.nan
        values[:, [place for column, place in places.items() if column not in columns]] = np.nan
        for column, texts in columns.items():
            if convert := self.converters.get(column):
                found = cells.moments(texts, convert)
            else:
                found = cells.numbers(texts, self.dialect)
            unread = np.isnan(found)
            if column in places:
                values[rows, places[column]] = found
                odd[rows] |= unread & cells.filled(texts)
            else:
                odd[rows] |= ~unread
        return values, odd

    def _row(
        self, line: str, number: int, before: str | None, is_row: bool, parsed: ParsedBlock
    ) -> list[float] | None:
        """One odd line's values, if it is a row. `before` is given for a line that has no end."""
        if not line.strip(" " if self.dialect.delimiter == "\t" else None):
            return [math.nan] if self.blank_is_missing and before is None else None
        cells, needed = self.dialect.split(line), max(self.wanted) + 1
        cut_short = before is not None and len(cells) < max(
            needed, sum(map(bool, self.dialect.split(before)))
        )
        cells += [""] * (needed - len(cells))
        row = [self._value(column, cells[column]) for column in self.wanted]
        if self.key is not None and row[self.key] is None and is_row:
            row[self.key] = math.nan
        remark = line in self.header or line.lstrip().startswith(("#", "//", "%"))
        remark &= not cells[0].endswith(("!", "?"))  # A spreadsheet's #VALUE! is a cell.
        keyless = self.key is not None and (not self.ordinal or None in row[1:3] or not cells[2])
        if cut_short or (row[self.key or 0] is None and (keyless or remark)):
            parsed.asides.append((0, number, cells))
            return None
        if any(self.dialect.kind(cell) == "number" for cell in cells[self.width :]):
            parsed.flaws.append((number, line))
            row = [value if place == self.key else None for place, value in enumerate(row)]
        elif None in row:
            parsed.flaws.append((number, cells[self.wanted[row.index(None)]]))
        elif self.key is not None and all(value != value for value in row):
            return None
        return [math.nan if value is None else value for value in row]

    def _value(self, column: int, cell: str) -> float | None:
        if column in self.converters:
            with suppress(ValueError):
                return self.converters[column](cell)
            return math.nan if self.dialect.kind(cell) == "missing" else None
        return self.dialect.number(cell)

    def blocks(
        self, text: TextFile, skip: int = 0, place: int | None = None
    ) -> Iterator[tuple[int, ParsedBlock]]:
        """Each block with its place, from the given one. The first `skip` lines are header."""
        blocks = text.blocks(place)
        if place is None:
            for at, block in islice(blocks, 1):
                yield at, self.parse(block.split("\n", skip)[-1], self.damaged)
        threads = min(usable_cores(), _MOST_THREADS)
        coming: deque[tuple[int, Future[ParsedBlock]]] = deque()
        with ThreadPoolExecutor(threads, "flowblocks-parser") as pool:
            for at, block in blocks:
                coming.append((at, pool.submit(self.parse, block)))
                if len(coming) > threads:
                    at, parsed = coming.popleft()
                    yield at, parsed.result()
            yield from ((at, parsed.result()) for at, parsed in coming)


class TextRows:
    """Go through `scan` once; after that `read` starts anywhere."""

    def __init__(self, text: TextFile, parser: RowParser, skip: int = 0) -> None:
        """`skip` lines of the first block are header."""
        self._text, self._parser, self._skip = text, parser, skip
        self._places: list[int | None] = []
        self._firsts: list[int] = []
        self._kept = _KeptBlocks(len(parser.wanted))
        self.rows = 0
        self._flaws = self._asides = 0
        self._first_flaw = self._first_aside = ""

    def scan(self) -> Iterator[ParsedBlock]:
        line = self._skip + 1
        for place, parsed in self._parser.blocks(self._text, self._skip):
            self._places.append(place if self._places else None)
            self._firsts.append(self.rows)
            self._kept.add(parsed.values)
            yield parsed
            self._note(parsed, line)
            line += parsed.lines
            self.rows += len(parsed.values)

    def read(self, row: int) -> Iterator[tuple[int, Floats]]:
        """Blocks of rows, each with the number of its first, from the one that holds `row`."""
        block = max(0, bisect_right(self._firsts, row) - 1)
        for number in range(block, len(self._kept)):
            yield self._firsts[number], self._kept[number]
        if (block := max(block, len(self._kept))) < len(self._places):
            blocks = self._parser.blocks(self._text, self._skip, self._places[block])
            for first, (_, parsed) in zip(self._firsts[block:], blocks, strict=False):
                yield first, parsed.values

    def notices(self) -> list[str]:
        found = [
            (self._flaws, "unreadable values are taken as missing", self._first_flaw),
            (self._asides, "lines that hold no samples are passed over", self._first_aside),
        ]
        return [f"{what} ({count} in all), first {where}" for count, what, where in found if count]

    def _note(self, parsed: ParsedBlock, first_line: int) -> None:
        if parsed.flaws and not self._flaws:
            line, text = parsed.flaws[0]
            self._first_flaw = f"at line {first_line + line}: {text!r:.40}"
        if parsed.asides and not self._asides:
            _, line, cells = parsed.asides[0]
            self._first_aside = f"at line {first_line + line}: {cells[0]!r:.40}"
        self._flaws += len(parsed.flaws)
        self._asides += len(parsed.asides)


class _KeptBlocks:
    """A file's first blocks as numbers, in a nameless temporary file, to be parsed only once."""

    def __init__(self, columns: int) -> None:
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, _discard, self._file)
        self._lock = threading.Lock()
        self._columns, self._ends, self._full = columns, [0], False

    def __len__(self) -> int:
        return len(self._ends) - 1

    def add(self, values: Floats) -> None:
        self._full |= self._ends[-1] + values.nbytes > _KEPT_BYTES
        if not self._full:
            try:
                self._file.write(values.T.ravel().data)
                self._file.flush()
                self._ends.append(self._ends[-1] + values.nbytes)
            except OSError:  # There is no room, so the text will be parsed again.
                self._ends, self._full = [0], True
                _discard(self._file)

    def __getitem__(self, number: int) -> Floats:
        values = np.empty((self._ends[number + 1] - self._ends[number]) // 8)
        with self._lock:
            self._file.seek(self._ends[number])
            self._file.readinto(values.data)
        return values.reshape(self._columns, -1).T


def _discard(file: tempfile.SpooledTemporaryFile[bytes]) -> None:
    with suppress(OSError):
        file.close()
