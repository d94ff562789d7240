"""Splits a block of lines into columns, and converts those, by pyarrow.

Nothing here hands pyarrow a Python value or asks it for a NumPy array: either would import pandas,
which takes longer than reading most files. So does importing `pyarrow.compute`, which a table of
plain numbers does without.
"""

import math
import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray
from pyarrow import csv

from flowblocks.dsp.arrays import Bools, Floats
from flowblocks.formats.dates import fraction_span
from flowblocks.formats.table.dialect import Dialect

Cells = Any
"""A `pyarrow.StringArray`, with nulls for the cells that are empty or say so; or a
`DoubleArray`, where the reader could convert them all."""

_MISSING = ["", " ", "NaN", "nan", "NA", "N/A", "#N/A"]
_NO_DELIMITER = "\x1f"
_SPACE, _NEWLINE, _COMMA, _POINT = b" \n,."


class SplitLines(NamedTuple):
    columns: dict[int, Cells]
    """Of the regular lines."""
    regular: Bools
    """For each line, whether it has as many cells as most."""


def split_lines(
    text: str,
    dialect: Dialect,
    wanted: Callable[[int], bool],
    count: int | None = None,
    numeric: Callable[[int], bool] = lambda column: False,
) -> SplitLines:
    """The wanted columns of whole lines that have `count` cells, by default as many as most.

    Those that should be `numeric` are converted as they are read, if all their cells are numbers.
    """
    data = np.frombuffer(text.encode(errors="replace"), np.uint8)
    if dialect.delimiter == " ":
        data = _single_spaced(data)
    # In memory of its own, pyarrow's threads need no interpreter to let go of it.
    buffer = pa.allocate_buffer(len(data), pa.system_memory_pool())
    np.frombuffer(buffer, np.uint8)[:] = data
    count = count or _usual_count(text, dialect)
    used = [column for column in range(count) if wanted(column)] or [0]
    texts = dict.fromkeys(used, pa.string())
    if '"' in text:
        with suppress(pa.ArrowInvalid):
            split = _read(buffer, dialect, count, texts, quote='"')
            if len(split.regular) == text.count("\n"):  # Or a stray quote has joined some lines.
                return split
    elif not dialect.grouped and (doubles := dict.fromkeys(filter(numeric, used), pa.float64())):
        with suppress(pa.ArrowInvalid):
            return _read(buffer, dialect, count, texts | doubles, quote=False)
    return _read(buffer, dialect, count, texts, quote=False)


def _read(
    buffer: Any, dialect: Dialect, count: int, kinds: dict[int, Any], quote: str | bool
) -> SplitLines:
    irregular: list[int] = []

    def set_aside(row: Any) -> str:
        irregular.append(row.number - 1)
        return "skip"

    names = [str(column) for column in range(count)]
    used = [names[column] for column in kinds]
    table = csv.read_csv(
        pa.BufferReader(buffer),
        csv.ReadOptions(use_threads=False, block_size=buffer.size + 1, column_names=names),
        csv.ParseOptions(
            delimiter=dialect.delimiter or _NO_DELIMITER,
            quote_char=quote,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        csv.ConvertOptions(
            check_utf8=False,
            column_types=dict(zip(used, kinds.values(), strict=True)),
            decimal_point=dialect.decimal,
            null_values=_MISSING,
            strings_can_be_null=True,
            include_columns=used,
        ),
        pa.system_memory_pool(),  # Its own allocator would hold tens of megabytes more.
    )
    regular = np.ones(table.num_rows + len(irregular), np.bool_)
    regular[irregular] = False
    whole = table.combine_chunks()
    return SplitLines({int(n): whole[n].chunk(0) for n in used if whole.num_rows}, regular)


def _usual_count(text: str, dialect: Dialect) -> int:
    starts = (text.rfind("\n", 0, len(text) * eighth // 8) + 1 for eighth in range(1, 8))
    lines = (text[start : text.index("\n", start)] for start in starts)
    counts = Counter(len(dialect.split(line)) for line in lines if line.strip())
    return max(counts, key=counts.__getitem__, default=1)


def _single_spaced(data: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """With one space between cells, and none around them."""
    blank = (data == _SPACE) | (data == ord("\t"))
    kept = ~blank
    kept[1:] |= kept[:-1] & (data[:-1] != _NEWLINE)
    data = np.where(blank, np.uint8(_SPACE), data)[kept]
    trailing = np.r_[(data[:-1] == _SPACE) & (data[1:] == _NEWLINE), False]
    return np.asarray(data[~trailing]) if trailing.any() else data


def filled(cells: Cells) -> Bools:
    """Which cells are not null."""
    if not cells.null_count:
        return np.ones(len(cells), np.bool_)
    return _bits(cells.buffers()[0], cells)


def numbers(cells: Cells, dialect: Dialect) -> Floats:
    """NaN for all but plain numbers."""
    if cells.type == pa.float64():
        return floats(cells)
    import pyarrow.compute as pc

    cells = _trimmed(cells)
    if not dialect.grouped:
        cells = _with_points(cells) if dialect.decimal == "," else cells
        with suppress(pa.ArrowInvalid):
            return floats(cells.cast(pa.float64()))
    group = "." if dialect.grouped else "," if dialect.decimal == "." else ""
    decimal = "," if dialect.grouped else r"\."
    whole = rf"(\d+|[1-9]\d{{0,2}}({re.escape(group)}\d{{3}})+)" if group else r"\d+"
    pattern = rf"^[-+]?({whole}({decimal}\d*)?|{decimal}\d+)([eE][-+]?\d{{1,2}})?$"
    plain = pc.match_substring_regex(cells, pattern)
    cells = cells.filter(plain)
    if group and (_bytes(cells) == ord(group)).any():
        cells = pc.replace_substring(cells, group, "")
    values = np.full(len(plain), np.nan)
    values[_true(plain)] = floats(_with_points(cells).cast(pa.float64()))
    return values


def moments(cells: Cells, convert: Callable[[str], float]) -> Floats:
    """Dates or times in any spelling that `convert` knows; NaN for the rest.

    Without the fraction of its second, a cell is the same as thousands of others. So `convert`
    sees each second once, and the fractions are read as numbers.
    """
    import pyarrow.compute as pc

    cells = _trimmed(cells)
    probes = (cells[len(cells) * quarter // 4].as_py() or "" for quarter in (2, 1, 3))
    spans = ((text, fraction_span(text)) for text in probes if text.isascii())
    text, span = next((each for each in spans if each[1]), ("", None))
    if not span:
        return _each_once(cells, convert)
    start, stop = span[0], span[1] - len(text) or 1 << 30
    octets = cells.view(pa.binary())
    digits = pc.binary_slice(octets, start, stop).view(pa.string())
    plain = pc.ascii_is_decimal(digits)
    digits = digits.filter(plain)

    def whole_second(text: str) -> float:
        return convert(text) if fraction_span(text) == (start, start + 1) else math.nan

    seconds = pc.binary_replace_slice(octets.filter(plain), start, stop, "0").view(pa.string())
    places = _values(pc.binary_length(digits), np.int32).clip(max=30)
    fractions = floats(digits.cast(pa.float64())) / (10.0 ** np.arange(31))[places]
    values = np.full(len(cells), np.nan)
    values[_true(plain)] = _each_once(seconds, whole_second) + fractions
    return values


def _each_once(cells: Cells, convert: Callable[[str], float]) -> Floats:
    encoded = cells.dictionary_encode(null_encoding="encode")
    found = np.full(len(encoded.dictionary), np.nan)
    for place, text in enumerate(encoded.dictionary.to_pylist()):
        with suppress(ValueError):
            found[place] = convert(text or "")
    return np.asarray(found[_values(encoded.indices, np.int32)])


def _trimmed(cells: Cells) -> Cells:
    import pyarrow.compute as pc

    return pc.ascii_trim_whitespace(cells) if (_bytes(cells) <= _SPACE).any() else cells


def _with_points(cells: Cells) -> Cells:
    data = _bytes(cells)
    pointed = data + (data == _COMMA) * np.uint8(_POINT - _COMMA)
    buffers = [*cells.buffers()[:2], pa.py_buffer(pointed)]
    return pa.Array.from_buffers(cells.type, len(cells), buffers, offset=cells.offset)


def _bytes(cells: Cells) -> NDArray[np.uint8]:
    return np.frombuffer(cells.buffers()[2] or b"", np.uint8)


def _values(array: Any, kind: DTypeLike) -> NDArray[Any]:
    skipped = array.offset * np.dtype(kind).itemsize
    return np.frombuffer(array.buffers()[1] or b"", kind, len(array), skipped)


def floats(array: Any) -> Floats:
    """Of a `DoubleArray`, with NaN where it is null."""
    values = _values(array, np.float64)
    return np.where(filled(array), values, np.nan) if array.null_count else values


def _true(array: Any) -> Bools:
    return _bits(array.buffers()[1], array) & filled(array)


def _bits(buffer: Any, array: Any) -> Bools:
    bits = np.unpackbits(np.frombuffer(buffer, np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(np.bool_)
