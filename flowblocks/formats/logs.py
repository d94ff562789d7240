"""Writes rows of results as CSV, JSON Lines or Parquet, a batch at a time."""

import csv
import json
import math
import os
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from functools import cache, lru_cache, partial
from pathlib import Path
from tempfile import TemporaryFile
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.chunks import UNCERTAINTIES
from flowblocks.core.columns import Columns, utc_texts
from flowblocks.core.errors import FlowError
from flowblocks.core.files import free_name, has_content, is_device, replacing
from flowblocks.core.stdio import STANDARD
from flowblocks.formats.growing import GrowingFile

_FORMULA_STARTS = ("=", "+", "-", "@")
Formats = Mapping[str, str]
"""How CSV prints the numbers of some columns. The others have nine digits."""

ADDED_COLUMNS = {*UNCERTAINTIES, "synchronised", "cut_short", "size", "unit"}
"""A stored log may lack any of these. It is still read, and continued."""
_ROUGH = "%.3g"
PHASOR_FORMATS: Formats = {
    "phase_deg": "%.7f",
    "frequency": "%.8f",
    "rocof": "%.6f",
    **dict.fromkeys(UNCERTAINTIES, _ROUGH),
}
_NO_FORMATS: Formats = MappingProxyType({})
_BOOLEANS = np.array(["false", "true"], object)
_LONGEST_LINE = 1 << 16
_MANY_ROWS = 256
"""From this many on, it pays to look for values that repeat, and print each once."""


def defused(text: str) -> str:
    """With an apostrophe before what a spreadsheet would run as a formula. For `csv.writer`."""
    risky = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky else text


@lru_cache(4096)
def text_cell(text: str) -> str:
    """Defused and, where it must be, quoted: ready to stand between commas."""
    text = defused(text)
    if any(special in text for special in ',;"\t\r\n'):
        return '"' + text.replace('"', '""') + '"'
    return text


class _LineLog:
    def __init__(self, path: Path, formats: Formats = _NO_FORMATS, continued: bool = False) -> None:
        self.begun = False
        """Whether it has been given a batch."""
        self._formats = {"time": "%.9f", **formats}
        unended = continued and not _ends_a_line(path)  # As an editor or a power cut may leave it.
        self._file = GrowingFile(path, kept=path.stat().st_size if continued else 0)
        if unended:
            self._file.append(b"\n")

    @staticmethod
    def _first_line(path: Path) -> str:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.readline(_LONGEST_LINE)

    def write(self, rows: Columns, provisional: Columns | None = None) -> None:
        """Add a batch. `provisional` rows follow it in the file until the next batch comes."""
        text = self._heading(rows) + self._lines(rows), self._lines(provisional or {})
        self._file.append_lines(*(part.encode(errors="replace") for part in text))
        self.begun = True

    def _heading(self, rows: Columns) -> str:
        return ""

    def _lines(self, rows: Columns) -> str:
        raise NotImplementedError

    def sync(self) -> None:
        """Wait until the disk itself holds the rows."""
        self._file.sync()

    def close(self) -> None:
        self._file.close()


def _ends_a_line(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        return file.read() == b"\n"


class CsvLog(_LineLog):
    """UTF-8 with a header row. A value that was not measured is `nan`.

    A file that is continued keeps its own columns, in their order.
    """

    def __init__(self, path: Path, formats: Formats = _NO_FORMATS, continued: bool = False) -> None:
        self._names = self.columns_in(path) if continued else []
        super().__init__(path, formats, continued)

    @classmethod
    def columns_in(cls, path: Path) -> list[str]:
        """Those of a file that is there."""
        return next(csv.reader([cls._first_line(path)]))

    @staticmethod
    def widen(path: Path, names: list[str]) -> None:
        """Add columns to a file, with empty cells. A last row that may be torn stays short."""
        text: dict[str, Any] = {"encoding": "utf-8", "errors": "surrogateescape", "newline": ""}
        whole = _ends_a_line(path)
        with (
            replacing(path) as scratch,
            path.open(**text) as earlier,
            scratch.open("w", **text) as wider,
        ):
            writer, rows = csv.writer(wider, lineterminator="\n"), csv.reader(earlier)
            row, added = next(rows) + names, [""] * len(names)
            for following in filter(None, rows):
                writer.writerow(row)
                row = following + added
            writer.writerow(row if whole or rows.line_num == 1 else row[: -len(names)])

    def _heading(self, rows: Columns) -> str:
        self._names = self._names or list(rows)
        return "" if self._file.size else ",".join(map(text_cell, self._names)) + "\n"

    def _lines(self, rows: Columns) -> str:
        if not rows:
            return ""
        printed = (_csv_column(rows[name], self._formats.get(name, "%.9g")) for name in self._names)
        specs, cells = zip(*printed, strict=True)
        return _filled(",".join(specs) + "\n", cells)


def _filled(line: str, cells: Sequence[list[Any]]) -> str:
    """A line for each row of these columns, all in one use of the `%` operator."""
    flat: list[Any] = [None] * (len(cells) * len(cells[0]))
    for number, column in enumerate(cells):
        flat[number :: len(cells)] = column
    return line * len(cells[0]) % tuple(flat)


def _csv_column(values: NDArray[Any], spec: str) -> tuple[str, list[Any]]:
    """A conversion for the `%` operator, and what it is to be given."""
    match values.dtype.kind:
        case "M":
            return "%s", _by_runs(values, partial(utc_texts, missing=""))
        case "O":
            return "%s", _texts(values, text_cell)
        case "b":
            return "%s", _BOOLEANS[values.astype(np.uint8)].tolist()
        case "i" | "u":
            return "%d", values.tolist()
    if len(values) >= _MANY_ROWS:
        if spec == _ROUGH:
            return "%s", _rough_texts(values)
        if values[0] == values[1]:
            return "%s", _by_runs(values, lambda each: [spec % value for value in each.tolist()])
    return spec, values.tolist()


def _texts(values: NDArray[np.object_], written: Callable[[str], str]) -> list[str]:
    texts: list[str] = values.tolist()
    changed = {text: written(text) for text in set(texts) if written(text) != text}
    return [changed.get(text, text) for text in texts] if changed else texts


def _by_runs(values: NDArray[Any], printed: Callable[[NDArray[Any]], list[str]]) -> list[str]:
    """The channels of a report share its time, and in a circuit its frequency."""
    if len(values) < _MANY_ROWS or values[0] != values[1]:
        return printed(values)
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    texts = np.array(printed(values[starts]), object)
    return list(texts.repeat(np.diff(starts, append=len(values))).tolist())


def _rough_texts(values: NDArray[np.float64]) -> list[str]:
    """To three digits, a long column has few different values."""
    usual = (values > 1e-30) & (values < 1e30)
    sizes = np.where(usual, values, values[usual.argmax()] if usual.any() else 1)
    decades = np.floor(np.log10(sizes)).astype(np.int64)
    lowest = int(decades.min())
    table = np.concatenate([_rough_decade(each) for each in range(lowest, decades.max() + 1)])
    digits = np.rint(sizes / 10.0 ** (decades - 2)).astype(np.int64)
    texts = table[(decades - lowest) * 901 + digits - 100]
    texts[~usual] = [_ROUGH % value for value in values[~usual].tolist()]
    return list(texts.tolist())


@cache
def _rough_decade(decade: int) -> NDArray[np.object_]:
    return np.array([_ROUGH % (n * 10.0 ** (decade - 2)) for n in range(100, 1001)], object)


class JsonLinesLog(_LineLog):
    """One object a line. A value that was not measured is `null`."""

    @classmethod
    def columns_in(cls, path: Path) -> list[str]:
        """Those of a file that is there; none if it is not such a log."""
        try:
            return list(json.loads(cls._first_line(path)).keys())
        except (ValueError, AttributeError, RecursionError):
            return []

    def _lines(self, rows: Columns) -> str:
        if not rows:
            return ""
        keys = (_json_text(name).replace("%", "%%") for name in rows)
        line = "{" + ",".join(f"{key}:%s" for key in keys) + "}\n"
        return _filled(line, [_json_column(values) for values in rows.values()])


@lru_cache(4096)
def _json_text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _json_column(values: NDArray[Any]) -> list[Any]:
    """What `%s` prints as JSON. That is quicker than encoding an object for each row."""
    match values.dtype.kind:
        case "M":
            return [f'"{text}"' if text else "null" for text in utc_texts(values, "")]
        case "O":
            return _texts(values, _json_text)
        case "b":
            return list(_BOOLEANS[values.astype(np.uint8)].tolist())
    return [value if math.isfinite(value) else "null" for value in values.tolist()]


class ParquetLog:
    """The format cannot be read without its footer, so the file appears only once it is closed.

    Until then the rows also go to a CSV file beside it, which a kill or a full disk leaves behind.
    """

    _GROUP_ROWS = 1 << 16
    _GROUP_BATCHES = 1 << 10

    def __init__(self, path: Path, formats: Formats = _NO_FORMATS, continued: bool = False) -> None:
        self._path, self._continued = path, continued
        self._spare_path = free_name(self.spare_path(path))
        self._spare = CsvLog(self._spare_path, formats)
        self._provisional: Columns | None = None
        self._draft = TemporaryFile(dir=path.parent)  # noqa: SIM115 (until `close`)
        self._writer: Any = None
        self._waiting: list[Any] = []
        self._rows = 0
        self._failed = False

    @staticmethod
    def spare_path(path: Path) -> Path:
        """Where the rows are until the file is whole."""
        return path.with_name(f"{path.name}.unfinished.csv")

    @staticmethod
    def columns_in(path: Path) -> list[str]:
        """Those of a file that is there; none if it is not Parquet."""
        import pyarrow.parquet as pq

        try:
            return list(pq.read_schema(path).names)
        except (OSError, ValueError):
            return []

    @property
    def begun(self) -> bool:
        """Whether it has been given a batch."""
        return self._spare.begun

    def write(self, rows: Columns, provisional: Columns | None = None) -> None:
        """Add a batch. `provisional` rows are added too if no other batch comes."""
        self._hold(rows)
        self._provisional = provisional
        with self._pointing_to_the_spare():
            self._spare.write(rows, provisional)
            if self._rows >= self._GROUP_ROWS or len(self._waiting) >= self._GROUP_BATCHES:
                self._flush()

    def _hold(self, rows: Columns) -> None:
        import pyarrow as pa

        kinds = {"M": pa.timestamp("us", "UTC"), "O": pa.string()}
        columns = {
            name: pa.array(values, kinds.get(values.dtype.kind), from_pandas=True)
            for name, values in rows.items()
        }
        self._waiting.append(pa.table(columns))
        self._rows += self._waiting[-1].num_rows

    def sync(self) -> None:
        """Wait until the disk itself holds the rows."""
        self._spare.sync()

    def close(self) -> None:
        with closing(self._spare), self._pointing_to_the_spare(), self._draft:
            if self._failed:
                return
            if self._provisional:
                self._hold(self._provisional)
            if self._rows or self._writer or (self._waiting and not self._continued):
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
                            self._writer.write_table(_in_schema(batch, group.schema))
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
            problem = str(error.strerror or error)
            if has_content(self._spare_path):
                problem += f"; the rows so far are in '{self._spare_path}'"
            raise OSError(error.errno, problem, str(self._path)) from None


def _in_schema(batch: Any, schema: Any) -> Any:
    """Earlier rows as a table, with nulls in the columns that they lack."""
    import pyarrow as pa

    held, unknown = batch.schema.names, pa.nulls(batch.num_rows)
    columns = {name: batch[name] if name in held else unknown for name in schema.names}
    return pa.table(columns).cast(schema)


Log = CsvLog | JsonLinesLog | ParquetLog
_LOG_OF: dict[str, type[Log]] = {
    ".csv": CsvLog,
    ".jsonl": JsonLinesLog,
    ".ndjson": JsonLinesLog,
    ".parquet": ParquetLog,
}
LOG_SUFFIXES = tuple(_LOG_OF)
_NOT_LOGS = {".xlsx", ".xls", ".ods", ".json", ".png", ".wav", ".flac", ".mat", ".npy", ".npz"}


def log_type(path: Path, suffix: str | None = None) -> type[Log]:
    """The writer for a file: that of `suffix` if given, or else of its own ending, or CSV."""
    suffix = suffix or path.suffix.lower()
    if suffix in _NOT_LOGS:
        raise FlowError(f"cannot write results as '{path.name}'; use .csv, .jsonl or .parquet")
    kind = _LOG_OF.get(suffix, CsvLog)
    if kind is ParquetLog and is_device(path) and path != STANDARD:
        raise FlowError(f"cannot write Parquet to the pipe or device '{path}'; name a file")
    return kind
