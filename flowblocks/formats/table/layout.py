"""Finds the header and the columns of a table."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from flowblocks.core.errors import FlowError
from flowblocks.formats import quantities
from flowblocks.formats.recording import MAX_CHANNELS
from flowblocks.formats.table.dialect import Dialect, find_dialect, spread, unit_in
from flowblocks.formats.table.header import TableHeader
from flowblocks.formats.table.lines import BLOCK_SIZE
from flowblocks.formats.timing.steps import continues

_MAX_HEADER_LINES = 2000
_MAX_DAMAGED_ROWS = 200
_GARBLED_NUMBER = re.compile(r"[^:=]{0,7}\d[.,]\d{3,}.{0,6}|#[A-Z/0]+[!?]|#{3,}")
_WORDS = re.compile(r"^\s*(#|//|%)|[^\W\d_]{2}")
_PACKET_LIST = re.compile(
    r"""^\W*No\.\W+Time\W.*\b(Source|Destination|Protocol|Length|Info)\b|\b(frame\.len|sv\.meas_value)\b"""
)


@dataclass(frozen=True)
class TableColumn:
    index: int
    kind: str = "number"
    name: str = ""
    unit: str = ""


@dataclass(frozen=True)
class TableLayout:
    dialect: Dialect
    skip: int
    """Lines before the first row."""
    width: int
    columns: tuple[TableColumn, ...]
    """Those that hold anything."""
    rate: float | None = None
    """If a setting in the header gives it."""
    format: str = "CSV"
    utc_ns: int | None = None
    damaged: int = 0
    """How many lines after `skip` are rows, whatever their time cells hold."""
    empty: tuple[str, ...] = ()
    """The names of columns that hold nothing in the first block."""


def find_layout(lines: list[str]) -> TableLayout:
    """From the first block of a file."""
    filled = [line for line in lines if line.strip(' \t,;"') and not line.startswith("#")]
    if not filled:
        raise no_table()
    if _PACKET_LIST.search(filled[0][:1000]):
        raise FlowError(
            "is Wireshark's list of packets, not a table of samples; save the capture itself as "
            ".pcapng and open that, or give it to the flow pmu-client if it holds C37.118 frames"
        )
    dialect = find_dialect(filled)
    sample = [dialect.split(line) for line in spread(filled)]
    width = Counter(map(len, sample)).most_common(1)[0][0]
    if width > MAX_CHANNELS:
        raise FlowError(
            f"has {width} columns, over the limit of {MAX_CHANNELS}; save it with one sample a line"
        )
    if width > 100 and width > 10 * len(filled) and sum(map(len, lines)) < BLOCK_SIZE / 2:
        raise FlowError(f"has {width} columns in few lines; save it with one sample a line")
    if beside := _beside_settings(dialect, lines, width):
        return beside
    kinds = _kinds(dialect, sample, width)
    sound = _first_sound_row(dialect, lines, kinds)
    skip = _first_damaged_row(dialect, lines, sound, kinds, width)
    body = [dialect.split(line) for line in lines[sound : sound + 20]]
    # A channel may end early, or begin late.
    # Text that ends early is only settings beside the first rows.
    kinds = {c: kind for c, kind in _kinds(dialect, body, width).items() if kind != "text"} | kinds
    header = TableHeader(dialect, lines[:skip], width)
    labels, first = header.labels(sorted(kinds)), body[0] + [""] * width
    columns = tuple(
        TableColumn(c, kind, labels[c][0], unit_in(first[c]) or labels[c][1])
        for c, kind in sorted(kinds.items())
    )
    rate = header.rate()
    # Where the header gives the rate, its settings may stand over empty columns.
    empty = (
        () if rate else tuple(n for c, (n, _) in enumerate(labels[:width]) if n and c not in kinds)
    )
    width = max(width, *map(len, body))
    return TableLayout(dialect, skip, width, columns, rate, damaged=sound - skip, empty=empty)


def no_table() -> FlowError:
    return FlowError("holds no rows of numbers; export it as CSV with one sample a line")


def _kinds(dialect: Dialect, rows: list[list[str]], width: int) -> dict[int, str]:
    """What each column mostly holds, where it holds anything."""
    kinds = {}
    for column in range(width):
        seen = Counter(dialect.kind(row[column]) for row in rows if column < len(row))
        del seen["missing"]
        if seen:
            kinds[column] = max(seen, key=lambda kind: seen[kind] * (1 if kind == "text" else 2.5))
    return kinds


def _tally(dialect: Dialect, line: str, kinds: dict[int, str]) -> tuple[int, int]:
    """How many cells suit their columns, and how many do not. Columns of text are not judged."""
    data, cells = {c: kind for c, kind in kinds.items() if kind != "text"}, dialect.split(line)
    if min(kinds, default=0) == 1 and dialect.kind(cells[0]) == "text":
        return 0, len(data)  # Yokogawa keeps the first column for the names of its settings.
    found = [(dialect.kind(cells[c]), kind) for c, kind in data.items() if c < len(cells)]
    suited = sum(kind == usual for kind, usual in found)
    return suited, sum(kind != "missing" for kind, _ in found) - suited


def _first_sound_row(dialect: Dialect, lines: list[str], kinds: dict[int, str]) -> int:
    data = [kind for kind in kinds.values() if kind != "text"]

    def matches(line: str) -> int:
        suited, unsuited = _tally(dialect, line, kinds)
        return 0 if unsuited else suited

    numbered = [(n, line) for n, line in enumerate(lines[:_MAX_HEADER_LINES]) if line.strip()]
    for at, (number, line) in enumerate(numbered):
        if count := matches(line):
            following = [line for _, line in numbered[at + 1 : at + 4]]
            if _numbers_columns(dialect, line, following):
                continue
            # A lone number or date may be a title.
            if count == len(data) > 1 or all(map(matches, following)):
                return number
    raise no_table()


def _first_damaged_row(
    dialect: Dialect, lines: list[str], sound: int, kinds: dict[int, str], width: int
) -> int:
    """Where the rows begin, if some with unreadable cells come before the first `sound` one.

    Taken for header, they would move the zero of time, and with it every phase.
    """
    places = [column for column, kind in kinds.items() if kind == "number"]

    def numbers(line: str) -> list[float | None]:
        cells = dialect.split(line) + [""] * width
        return [dialect.number(cells[place]) for place in places]

    first, plausible = sound, sound
    for number in range(sound - 1, max(-1, sound - 1 - _MAX_DAMAGED_ROWS), -1):
        if not (line := lines[number]).strip():
            continue
        cells, (suited, unsuited) = dialect.split(line), _tally(dialect, line, kinds)
        if quantities.rate_from_setting(cells[0], 1):
            break
        if all(map(_GARBLED_NUMBER.fullmatch, cells)) and len(cells) == width and unsuited:
            first = plausible = number
            continue
        if not suited:  # These are names or units, so what lies between them and the rows is rows.
            return plausible if unsuited > len(places) / 2 else first
        labels = all(re.fullmatch(r"\d\d?|.*[^\W\d].*|", cell) for cell in cells)
        if suited < unsuited or any(cells[width:]):
            break
        garbled = dialect.kind(cells[0]) == "text" and _GARBLED_NUMBER.fullmatch(cells[0])
        following = np.array([numbers(each) for each in lines[plausible:][:50] if each], float)
        if garbled or (not labels and continues(np.array(numbers(line), float), following)):
            first = number
        elif dialect.kind(cells[0]) == "text" and _WORDS.search(cells[0]):
            break  # A setting with its values.
        plausible = number
    return first


def _numbers_columns(dialect: Dialect, line: str, following: list[str]) -> bool:
    """Whether a line such as `0,1,2` is the header that a data frame has by default."""
    cells = [cell for cell in dialect.split(line) if cell]
    counts_up = len(cells) > 1 and cells == [str(number) for number in range(len(cells))]
    return counts_up and all(line.count(dialect.decimal) >= len(cells) for line in following)


def _beside_settings(dialect: Dialect, lines: list[str], width: int) -> TableLayout | None:
    """Tektronix: three columns of settings, then time and value; again for each channel."""
    skip = next(number for number, line in enumerate(lines) if line.strip())
    rows = [dialect.split(line) + [""] * width for line in lines[skip : skip + 30]]
    columns: list[TableColumn] = []
    for at in range(width - 4):
        beside = [dialect.kind(cell) for cell in rows[0][at + 3 : at + 5]]
        settings = {row[at].lower(): row[at + 1] for row in rows}
        if "record length" in settings and beside == ["number"] * 2:
            unit = quantities.plain_unit(settings.get("vertical units", ""))
            columns.append(
                TableColumn(at + 3, name="time", unit=settings.get("horizontal units", "s"))
            )
            columns.append(TableColumn(at + 4, name=settings.get("source", ""), unit=unit))
    if not columns:
        return None
    return TableLayout(dialect, skip, max(width, columns[-1].index + 2), tuple(columns))
