"""Writes rows of results as CSV, JSON Lines or Parquet, a batch at a time."""

import csv
import json
import math
import os
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.errors import FlowError
from flowblocks.core.files import has_content, is_device, replacing
from flowblocks.core.stdio import STANDARD
from flowblocks.formats.growing import GrowingFile, free_name
from flowblocks.formats.text_cells import text_cell


class Column(NamedTuple):
    """Numbers, booleans, `datetime64[us]` in UTC, or text as an array of objects."""

    values: NDArray[Any]
    spec: str = "%.9g"
    """How a number is printed in CSV."""


Rows = dict[str, Column]
"""A batch. Every batch of a file has the same columns."""


_LONGEST_LINE = 1 << 16


class _LineLog:
    def __init__(self, path: Path, continued: bool = False) -> None:
        self._file = GrowingFile(path, continued)
        if self._file.size:
            with path.open("rb") as earlier:
                earlier.seek(-1, os.SEEK_END)
                if earlier.read() != b"\n":  # As an editor or a power cut may leave it.
                    self._append("\n")

    @staticmethod
    def _first_line(path: Path) -> str:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.readline(_LONGEST_LINE)

    def _append(self, text: str) -> None:
        self._file.append(text.encode(errors="replace"), in_lines=True)

    def close(self) -> None:
        self._file.close()


class CsvLog(_LineLog):
    """UTF-8 with a header row. A value that was not measured is `nan`."""

    @classmethod
    def columns_in(cls, path: Path) -> list[str]:
        """Those of a file that is there."""
        return next(csv.reader([cls._first_line(path)]))

    def write(self, rows: Rows) -> None:
        specs, columns = zip(*map(_csv_column, rows.values()), strict=True)
        line = ",".join(specs) + "\n"
        header = "" if self._file.size else ",".join(map(text_cell, rows)) + "\n"
        self._append(header + "".join([line % row for row in zip(*columns, strict=True)]))


def _csv_column(column: Column) -> tuple[str, list[Any]]:
    match column.values.dtype.kind:
        case "M":
            return "%s", _iso(column.values, "")
        case "O":
            return "%s", list(map(text_cell, column.values))
        case "b":
            return "%s", np.where(column.values, "true", "false").tolist()
    return column.spec, column.values.tolist()


def _iso(times: NDArray[np.datetime64], missing: str | None) -> list[Any]:
    if np.isnat(times).all():
        return [missing] * len(times)
    return list(np.datetime_as_string(times, timezone="UTC").tolist())


class JsonLinesLog(_LineLog):
    """One object a line. A value that was not measured is `null`."""

    @classmethod
    def columns_in(cls, path: Path) -> list[str]:
        """Those of a file that is there; none if it is not such a log."""
        try:
            return list(json.loads(cls._first_line(path)).keys())
        except (ValueError, AttributeError, RecursionError):
            return []

    def write(self, rows: Rows) -> None:
        encode = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode
        columns = zip(*(_json_values(column.values) for column in rows.values()), strict=True)
        self._append("".join(encode(dict(zip(rows, row, strict=True))) + "\n" for row in columns))


def _json_values(values: NDArray[Any]) -> list[Any]:
    if values.dtype.kind == "M":
        return _iso(values, None)
    if values.dtype.kind == "f":
        return [value if math.isfinite(value) else None for value in values.tolist()]
    return list(values.tolist())


class ParquetLog:
    """The format cannot be read without its footer, so the file appears only once it is closed.

    Until then the rows also go to a CSV file beside it, which a kill or a full disk leaves behind.
    """

    _GROUP_ROWS = 1 << 16
    _GROUP_BATCHES = 1 << 10

    def __init__(self, path: Path, continued: bool = False) -> None:
        self._path = path
        self._continued = continued and has_content(path)
        self._spare_path = free_name(path.with_name(f"{path.name}.unfinished.csv"))
        self._spare = CsvLog(self._spare_path)
        self._draft = TemporaryFile(dir=path.parent)  # noqa: SIM115 (until `close`)
        self._writer: Any = None
        self._waiting: list[Any] = []
        self._rows = 0
        self._failed = False

    @staticmethod
    def columns_in(path: Path) -> list[str]:
        """Those of a file that is there; none if it is not Parquet."""
        import pyarrow.parquet as pq

        try:
            return list(pq.read_schema(path).names)
        except (OSError, ValueError):
            return []

    def write(self, rows: Rows) -> None:
        import pyarrow as pa

        kinds = {"M": pa.timestamp("us", "UTC"), "O": pa.string()}
        columns = {
            name: pa.array(values, kinds.get(values.dtype.kind), from_pandas=True)
            for name, (values, _) in rows.items()
        }
        self._waiting.append(pa.table(columns))
        self._rows += self._waiting[-1].num_rows
        with self._pointing_to_the_spare():
            self._spare.write(rows)
            if self._rows >= self._GROUP_ROWS or len(self._waiting) >= self._GROUP_BATCHES:
                self._flush()

    def close(self) -> None:
        with closing(self._spare), self._pointing_to_the_spare(), self._draft:
            if self._failed or not (self._waiting or self._writer):
                return
            if self._rows or self._writer or not self._continued:
                self._publish()
        self._spare_path.unlink(missing_ok=True)

    def _publish(self) -> None:
        if self._waiting:
            self._flush()
        self._writer.close()
        self._draft.seek(0)
        with replacing(self._path) as scratch, scratch.open("wb") as whole:
            shutil.copyfileobj(self._draft, whole)

    def _flush(self) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        group, self._waiting, self._rows = pa.concat_tables(self._waiting), [], 0
        if self._writer is None:
            self._writer = pq.ParquetWriter(self._draft, group.schema)
            if self._continued:
                with pq.ParquetFile(self._path) as earlier:
                    for batch in earlier.iter_batches(self._GROUP_ROWS):
                        if batch.num_rows:
                            self._writer.write_batch(batch.cast(group.schema))
        self._writer.write_table(group.combine_chunks())

    @contextmanager
    def _pointing_to_the_spare(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failed = True
            if self._writer:
                with suppress(OSError, ValueError):
                    self._writer.close()
            problem = f"{error.strerror or error}; the rows so far are in '{self._spare_path}'"
            raise OSError(error.errno, problem, str(self._path)) from None


_LOG_OF: dict[str, type[CsvLog | JsonLinesLog | ParquetLog]] = {
    ".csv": CsvLog,
    ".jsonl": JsonLinesLog,
    ".ndjson": JsonLinesLog,
    ".parquet": ParquetLog,
}
_NOT_LOGS = {".xlsx", ".xls", ".ods", ".json", ".png", ".wav", ".flac", ".mat", ".npy", ".npz"}


def log_type(path: Path, suffix: str | None = None) -> type[CsvLog | JsonLinesLog | ParquetLog]:
    """The writer for a file: that of `suffix` if given, or else of its own ending, or CSV."""
    suffix = suffix or path.suffix.lower()
    if suffix in _NOT_LOGS:
        raise FlowError(f"cannot write results as '{path.name}'; use .csv, .jsonl or .parquet")
    kind = _LOG_OF.get(suffix, CsvLog)
    if kind is ParquetLog and is_device(path) and path != STANDARD:
        raise FlowError(f"cannot write Parquet to the pipe or device '{path}'; name a file")
    return kind
