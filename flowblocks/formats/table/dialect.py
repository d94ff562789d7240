"""How a table separates its cells and spells its numbers."""

import csv
import math
import re
import unicodedata
from dataclasses import dataclass, replace
from itertools import zip_longest

from flowblocks.formats.dates import midnights, parse_moment

_DELIMITERS = ("\t", ";", "|", ",", " ")
_MISSING = re.compile(r"[-+?*.]*|n/?a|#n/a|nan|null|none|nat|[-+]?(∞|1\.#\w+)", re.IGNORECASE)
_GROUPS = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPACED_GROUP = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_LEDGER_MINUS = re.compile(r"^(?:\(([\d.,]+)\)|([\d.,]+)-)$")
_WITH_UNIT = re.compile(r"(.*\d) ?([kmuµμn]?)([VAs])")
_PREFIXES = {"": 1, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}
_DRESSING = " \t\u00a0\u200b\"'="


@dataclass(frozen=True)
class Dialect:
    delimiter: str = ","
    """A space stands for any run of white space; empty for a single column."""
    decimal: str = "."
    grouped: bool = False
    """With a decimal comma, points separate thousands."""

    def split(self, line: str) -> list[str]:
        """The cells of a line, without padding."""
        if not self.delimiter:
            return [line.strip().strip('"')]
        if '"' not in line:
            cells = line.split(None if self.delimiter == " " else self.delimiter)
        else:
            try:
                cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
            except csv.Error:
                cells = [line]
        return [cell.strip() for cell in cells]

    def number(self, cell: str) -> float | None:
        """NaN for a cell that says that its value is missing; None for any other text."""
        if not self.grouped and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        cell = unicodedata.normalize("NFKC", cell).strip(_DRESSING).replace("−", "-")
        cell = _LEDGER_MINUS.sub(r"-\1\2", cell)
        if _MISSING.fullmatch(cell):
            return math.nan
        scale = 1.0
        if found := _WITH_UNIT.fullmatch(cell):
            cell, scale = found[1], _PREFIXES[found[2]]
        try:
            return float(self._with_point(cell).replace("D", "E").replace("_", "?")) * scale
        except ValueError:
            return None

    def _with_point(self, cell: str) -> str:
        cell = _SPACED_GROUP.sub("", cell)
        if "," in cell and "." in cell:
            whole, decimal, fraction = cell.rpartition(max(",.", key=cell.rfind))
            group = "," if decimal == "." else "."
            return (
                f"{whole.replace(group, '')}.{fraction}" if _GROUPS[group].fullmatch(whole) else ""
            )
        if self.decimal == ".":
            return cell.replace(",", "") if _GROUPS[","].fullmatch(cell) else cell
        if self.grouped and _GROUPS["."].fullmatch(cell):
            return cell.replace(".", "")
        return cell.replace(",", ".")

    def kind(self, cell: str) -> str:
        """`number`, `moment`, `date`, `text`, or `missing`."""
        value = self.number(cell) if len(cell) < 100 else None
        if value is not None:
            return "missing" if math.isnan(value) else "number"
        moment = parse_moment(cell)
        if moment and (not moment.date or midnights(moment.date)):
            return "moment"
        return "date" if midnights(cell) else "text"


def unit_in(cell: str) -> str:
    """The unit in which `Dialect.number` gives a cell such as `1.5 mV`."""
    found = _WITH_UNIT.fullmatch(cell)
    return found[3] if found else ""


def find_dialect(lines: list[str]) -> Dialect:
    """From the first lines of a file, none of them blank."""
    sample = spread(lines)
    present = [d for d in _DELIMITERS if sum(d in line for line in sample) >= len(sample) / 2]
    dialect = max((Dialect(d, ",") for d in (*present, "")), key=lambda d: _share_read(d, sample))
    rows = [dialect.split(line) for line in sample]
    if dialect.delimiter == "," and _is_one_column(dialect, lines, sample):
        return Dialect("", ",")
    numbers = [cell for row in rows for cell in row if dialect.kind(cell) == "number"]
    if both := next((cell for cell in numbers if "," in cell and "." in cell), None):
        decimal = max(",.", key=both.rfind)
        return replace(dialect, decimal=decimal, grouped=decimal == ",")
    seen = {m for m in ",." for cell in numbers if m in cell and not _GROUPS[m].fullmatch(cell)}
    rows += map(dialect.split, lines[:50])  # A time column is under 1000 only at first.
    if "." not in seen and _has_groups(rows, ".") and (seen or dialect.delimiter == ";"):
        return replace(dialect, grouped=True)
    comma = "," in seen or not (seen or dialect.delimiter == "," or _has_groups(rows, ","))
    return replace(dialect, decimal="," if comma else ".")


def _has_groups(rows: list[list[str]], mark: str) -> bool:
    """Whether a column mixes the likes of 1.500 with those of 987, which shows whole numbers."""
    return any(
        any(map(_GROUPS[mark].fullmatch, column))
        and any(re.fullmatch(r"[-+]?\d{3}", cell) for cell in column)
        for column in zip_longest(*rows, fillvalue="")
    )


def spread(lines: list[str]) -> list[str]:
    """Some lines from all through the later part of a block, where the header has ended."""
    later = lines[len(lines) // 2 :]
    count = max(3, min(60, 40_000 // (len(later[0]) + 1)))
    return later[:: max(1, len(later) // count)]


def _share_read(dialect: Dialect, sample: list[str]) -> float:
    kinds = [dialect.kind(cell) for line in sample for cell in dialect.split(line) if cell]
    return 1 - kinds.count("text") / len(kinds) if kinds else 0.0


def _is_one_column(dialect: Dialect, lines: list[str], sample: list[str]) -> bool:
    """Whether lines such as `0,25` hold one number with a decimal comma, not two whole ones."""
    pattern = re.compile(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?")
    if sum(bool(pattern.fullmatch(line.strip())) for line in sample) < 0.9 * len(sample):
        return False
    header = [line for line in lines[:50] if dialect.kind(dialect.split(line)[0]) == "text"]
    if header and "," not in header[-1] and len(header[-1].split()) < 3:
        return True
    return any(re.match(r"\s*-0,|.*,(0\d|\d+[eE])", line) for line in lines[len(header) : 2000])
