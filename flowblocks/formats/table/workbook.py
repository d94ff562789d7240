"""A spreadsheet, by way of the text that its fullest sheet would be saved as."""

import csv
import re
import zipfile
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import IO, Any
from xml.parsers import expat

from flowblocks.core.errors import FlowError
from flowblocks.core.extras import import_extra
from flowblocks.formats.recording import ReadOptions, RecordingFile
from flowblocks.formats.scratch import ScratchFolder
from flowblocks.formats.table import reader

MAX_UNPACKED_BYTES = 1 << 30
MAX_CELLS = 1 << 25
_FEWEST_ROWS = 50
_FREE_CELLS = 1 << 22
_MOST_EMPTY = 10
"""Cells that a sheet may span for each that is written out, beyond the free ones."""
_NO_SHEETS = ("sharedstrings.xml", "calcchain.xml", ".png", ".jpeg", ".bin")
_XLSX_CELL = re.compile(
    rb"""<(?:\w+:)?c(?:\s(?:[^>]*?\s)??r\s*=\s*["']([A-Za-z]{1,7})(\d{1,12})[^>]*+|\s[^>]*+)?(?<!/)>"""
)
"""One that is not empty, with its column and row if it gives them."""
_XLSX_ANY_CELL = re.compile(rb"<(?:\w+:)?c[\s/>]")
_XLSX_ROW = re.compile(rb"<(?:\w+:)?row\b")
_XLSX_ROW_NUMBER = re.compile(rb"""<(?:\w+:)?row\b[^>]*?\sr\s*=\s*["'](\d{1,12})""")


def open_file(path: Path, options: ReadOptions) -> RecordingFile:
    """Lines in messages are the sheet's rows."""
    (name, rows), others = _fullest_sheet(path)
    scratch = ScratchFolder()
    text = scratch.folder / "sheet.tsv"
    with text.open("w", encoding="utf-8", newline="") as file:
        if len(rows[0]) == 1:  # It may hold whole lines, pasted from a CSV file.
            file.writelines(f"{_text(cell)}\n" for (cell,) in rows)
        else:
            csv.writer(file, delimiter="\t").writerows(map(_text, row) for row in rows)
    try:
        recording = reader.open_file(text, replace(options, encoding="utf-8"))
    except FlowError as error:
        raise FlowError(f"its sheet '{name}' {error.problem}", line=error.line) from None
    details = {"Sheet": name} | {k: v for k, v in recording.details.items() if k != "Text"}
    notices = recording.notices
    if others:
        notices += (f"only the sheet '{name}' is read, not {', '.join(others):.200}",)
    recording = replace(recording, format="Spreadsheet", details=details, notices=notices)
    return scratch.held_by(recording, (path,))


def holds_samples(path: Path) -> bool:
    """Whether it could be a recording, rather than the notes that are kept beside some."""
    return _numeric_rows(_fullest_sheet(path)[0][1]) >= _FEWEST_ROWS


def _fullest_sheet(path: Path) -> tuple[tuple[str, list[list[Any]]], list[str]]:
    """The name and rows of the sheet with the most rows of numbers, and the names of its like."""
    calamine = import_extra("python_calamine", "is a spreadsheet, which", "save it as CSV")
    counts: dict[str, int] = {}
    fullest = None
    try:
        _require_loadable(path)
        with path.open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
        for name in book.sheet_names:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            counts[name] = _numeric_rows(rows)
            if rows and (fullest is None or counts[name] > counts[fullest[0]]):
                fullest = name, rows
    except (FlowError, OSError):
        raise
    except Exception as error:  # The libraries raise many kinds for a damaged file.
        raise FlowError(f"is not a readable spreadsheet ({error}); save it as CSV") from None
    if fullest is None:
        raise FlowError("has only empty sheets; export it again")
    return fullest, [n for n, count in counts.items() if count >= _FEWEST_ROWS and n != fullest[0]]


def _require_loadable(path: Path) -> None:
    """A sheet is loaded whole, as a rectangle that reaches to its farthest cell.

    A failure to allocate that would end the process, so it is measured first, from the cells
    themselves: the size that a sheet declares may be absent or wrong.
    """
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as book:
        if sum(part.file_size for part in book.infolist()) > MAX_UNPACKED_BYTES:
            raise FlowError(
                f"is over the limit of {MAX_UNPACKED_BYTES >> 30} GB unpacked; save it as CSV"
            )
        size = _SheetSize()
        for part in book.infolist():
            name = part.filename.lower()
            with book.open(part) as xml:
                if name == "content.xml":
                    size.add_ods(xml)
                elif name.startswith("xl/") and not name.endswith(_NO_SHEETS):
                    size.add_xlsx(xml)


class _SheetSize:
    """Adds up the cells that sheets will take, and refuses as soon as they are too many."""

    def __init__(self) -> None:
        self._cells = self._written = 0

    def _check(self, rows: int, columns: int, whole: bool) -> None:
        cells = self._cells + rows * columns
        if cells > MAX_CELLS or (whole and cells > _FREE_CELLS + _MOST_EMPTY * self._written):
            raise FlowError(
                f"has a sheet of {rows} rows and {columns} columns, which is over the limit of "
                f"{MAX_CELLS} cells, or of {_FREE_CELLS} where most are empty or repeated; "
                "delete any stray cell, or save it as CSV"
            )
        self._cells = cells if whole else self._cells

    def add_xlsx(self, xml: IO[bytes]) -> None:
        """By patterns, since a parser would take as long as loading it."""
        rows = columns = unnumbered = run = 0
        rest = b""
        while block := xml.read(1 << 17):
            text, mark, rest = (rest + block).rpartition(b"<")
            rest = mark + rest[:4096]
            if _are_within(text, rows, columns):
                self._written += text.count(b"<c ", 0, -4096)
                text = text[-4096:]  # Only the last cells can tell more.
            places = _XLSX_CELL.findall(text)
            self._written += len(places)
            letters, numbers = map(set, zip(*places, strict=True)) if places else (set(), set())
            rows = max(rows, *map(int, numbers - {b""}), 0)
            columns = max(columns, *map(_column_number, letters), 0)
            if b"" in numbers:  # Cells that only follow one another.
                rows = max(rows, *map(int, _XLSX_ROW_NUMBER.findall(text)), 0)
                counts = [len(_XLSX_ANY_CELL.findall(row)) for row in _XLSX_ROW.split(text)]
                counts[0] += run
                unnumbered, run = unnumbered + len(counts) - 1, counts[-1]
                rows, columns = max(rows, unnumbered), max(columns, *counts)
            self._check(rows, columns, whole=False)
        self._check(rows, columns, whole=True)

    def add_ods(self, xml: IO[bytes]) -> None:
        """Rows, cells and spaces may each be repeated. Empty ones count only before a value."""
        row = column = rows = columns = height = repeats = letters = 0

        def start(tag: str, attributes: dict[str, str]) -> None:
            nonlocal row, column, rows, columns, height, repeats, letters
            if tag == "table:table-row":
                height = int(attributes.get("table:number-rows-repeated", 1))
                row, column = row + height, 0
            elif tag in ("table:table-cell", "table:covered-table-cell"):
                width = int(attributes.get("table:number-columns-repeated", 1))
                column, repeats = column + width, width * height
                if any(name.startswith("office:") for name in attributes):
                    rows, columns, self._written = row, max(columns, column), self._written + 1
                    self._check(rows, columns, whole=False)
            elif tag == "text:s":
                text(" ", int(attributes.get("text:c", 1)))

        def text(words: str, times: int = 1) -> None:
            nonlocal letters
            letters += len(words) * times * repeats
            if letters > MAX_UNPACKED_BYTES // 4:
                raise FlowError("repeats more text than the limit; save it as CSV")

        def end(tag: str) -> None:
            nonlocal row, rows, columns
            if tag == "table:table":
                self._check(rows, columns, whole=True)
                row = rows = columns = 0

        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler = text
        parser.ParseFile(xml)


def _are_within(xml: bytes, rows: int, columns: int) -> bool:
    """Whether every cell lies in these columns, and in a row of no more digits. That is quick."""
    if not (0 < columns <= 26 and rows < 10**6) or b":c" in xml:
        return False
    beyond = rb'<c(?=[\s>])(?! r="[A-%c]\d{1,%d}")' % (64 + columns, len(str(rows)))
    return not re.search(beyond, xml)


def _column_number(letters: bytes) -> int:
    return sum((code - 64) * 26**place for place, code in enumerate(letters.upper()[::-1]))


def _numeric_rows(rows: list[list[Any]]) -> int:
    """Those that begin with a number or a time, also one that is stored as text."""
    firsts = (next((cell for cell in row if cell != ""), "") for row in rows)
    return sum(not isinstance(cell, str) or cell.lstrip(" +-")[:1].isdigit() for cell in firsts)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, timedelta):
        return repr(cell.total_seconds())
    if type(cell) is date:  # As calamine gives the moment of midnight.
        cell = datetime.combine(cell, time())
    if isinstance(cell, datetime | time):
        return cell.isoformat(timespec="microseconds")
    return " ".join(str(cell).splitlines())
