"""Reads our own logs back, a batch of rows at a time."""

import csv
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from flowblocks.analysis.report.campaign import TEXT_COLUMNS, Campaign, Columns
from flowblocks.core.errors import FlowError
from flowblocks.formats.logs import ADDED_COLUMNS

_BATCH_CELLS = 1 << 18
_HEADING = re.compile(r'"?time"?([,;\t])"?utc"?\1"?channel"?\1')
_ROTATED = re.compile(r"-(\d{8}T\d{6}Z|\d{9,}s)(-\d+)?$")
_JSON = (".jsonl", ".ndjson")


def is_log(path: Path) -> bool:
    """Whether one of our log sinks wrote the file."""
    if path.suffix.lower() in (*_JSON, ".parquet"):
        return True
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return bool(_HEADING.match(file.read(40)))


def read_log(path: Path, campaign: Campaign, warn: Callable[[str], None]) -> None:
    """Add its rows."""
    suffix = path.suffix.lower()
    broken: list[int] = []
    reader = _json_lines if suffix in _JSON else _csv
    overlaps = False
    try:
        for columns in _parquet(path) if suffix == ".parquet" else reader(path, broken):
            origin = (_ROTATED.sub("", path.stem), *(n for n in columns if n not in ADDED_COLUMNS))
            overlaps |= campaign.overlaps(origin, columns)
            campaign.add(origin, columns)
    except FlowError as error:
        error.file = error.file or path
        raise
    except (ValueError, csv.Error) as error:
        raise FlowError(f"is no log that flowblocks wrote ({error!s:.100})", file=path) from None
    if overlaps:
        warn(
            "its times overlap others of the same log, so two runs are mixed; report on them apart"
        )
    if broken:
        warn(f"broken rows are left out ({len(broken)} in all), first at line {broken[0]}")


def _csv(path: Path, broken: list[int]) -> Iterator[Columns]:
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        heading = _HEADING.match(file.read(40))
        assert heading
        file.seek(0)
        reader = csv.reader(file, delimiter=heading[1])
        names = next(reader)
        yield _columns(names, [], [])
        numbered = ((reader.line_num, row) for row in reader if any(row) and row != names)
        for lines, rows in _batches(_whole(numbered, broken, len(names)), len(names)):
            if heading[1] != ",":  # Saved by a spreadsheet that writes decimal commas.
                numeric = [name not in TEXT_COLUMNS for name in names]
                rows = [
                    [c.replace(",", ".") if n else c for c, n in zip(row, numeric, strict=True)]
                    for row in rows
                ]
            yield _columns(names, rows, lines)


def _json_lines(path: Path, broken: list[int]) -> Iterator[Columns]:
    def parsed(line: str) -> list[Any]:
        try:
            row = json.loads(line)
            # A log that an earlier release began has more keys further on.
            names[:] = names or list(row | dict.fromkeys(["cut_short"] * ("extreme" in row)))
            return [row.get(name) if name in ADDED_COLUMNS else row[name] for name in names]
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            return []

    names: list[str] = []
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        numbered = ((n, parsed(line)) for n, line in enumerate(file, 1) if line.strip())
        for lines, rows in _batches(_whole(numbered, broken), 32):
            yield _columns(names, rows, lines)


def _parquet(path: Path) -> Iterator[Columns]:
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        names = file.schema_arrow.names
        yield _columns(names, [], [])
        for batch in file.iter_batches(max(1, _BATCH_CELLS // len(names))):
            cells = [column.to_numpy(zero_copy_only=False) for column in batch.columns]
            yield {name: _parsed(name, values) for name, values in zip(names, cells, strict=True)}


def _whole(
    rows: Iterable[tuple[int, list[Any]]], broken: list[int], width: int | None = None
) -> Iterator[tuple[int, list[Any]]]:
    """Adds the lines of the others to `broken`. A power failure leaves one in a continued log.

    The last row does not count, for it may still be being written.
    """
    last: list[int] = []
    for line, row in rows:
        broken += last
        if row and width in (None, len(row)):
            last = []
            yield line, row
        else:
            last = [line]


def _batches(rows: Iterator[tuple[int, list[Any]]], width: int) -> Iterator[Any]:
    while batch := list(islice(rows, max(1, _BATCH_CELLS // width))):
        yield zip(*batch, strict=True)


def _columns(names: Sequence[str], rows: Sequence[Sequence[Any]], lines: Sequence[int]) -> Columns:
    needed = {"time", "utc", "channel", *("kind", "duration") * ("extreme" in names)}
    if missing := needed - set(names):
        raise FlowError(f"is no log that flowblocks wrote: it has no column '{min(missing)}'")
    columns = {}
    for number, name in enumerate(names):
        cells = [row[number] for row in rows]
        try:
            columns[name] = _parsed(name, cells)
        except (ValueError, TypeError):
            for line, cell in zip(lines, cells, strict=True):
                try:
                    _parsed(name, [cell])
                except (ValueError, TypeError):
                    problem = f"{cell!r:.40} is no value for '{name}'; mend or remove this row"
                    raise FlowError(problem, line=line) from None
            raise
    return columns


def _parsed(name: str, cells: Any) -> Any:
    if name in TEXT_COLUMNS:  # An apostrophe kept a spreadsheet from running the text.
        plain = {cell: re.sub(r"^'(?=\s*[-=+@])", "", str(cell)) for cell in set(cells)}
        return np.array([plain[cell] for cell in cells], object)
    if name == "cut_short":
        return np.array([str(cell).lower() == "true" for cell in cells], bool)
    if name == "utc":
        if not isinstance(cells, np.ndarray):
            cells = np.array([str(cell or "NaT").removesuffix("Z") for cell in cells], "M8[us]")
        return (cells - np.datetime64(0, "us")) / np.timedelta64(1, "s")
    if isinstance(cells, np.ndarray):
        return cells.astype(float)
    return np.array([np.nan if cell in ("", None) else float(cell) for cell in cells])
