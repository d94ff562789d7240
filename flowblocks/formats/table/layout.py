"""Finds a table's header and columns, also in LabVIEW's files and where channels are stacked."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from flowblocks.core.errors import FlowError
from flowblocks.formats import dates, quantities
from flowblocks.formats.quantities import plain_unit
from flowblocks.formats.recording import MAX_CHANNELS
from flowblocks.formats.table.dialect import Dialect, find_dialect, spread, unit_in
from flowblocks.formats.table.rows import BLOCK_SIZE
from flowblocks.formats.timing.stamps import MAX_GAPS, continues

_SETTING = re.compile(
    r"([^\W\d][\w ()\[\]/µ.-]{0,40}?) *[:=,;\t][:=,;\s]*(?:[A-Za-z]+\d?: ?)?"
    r"([-+]?\d[\d.]*(?:,\d+)?(?:[eE][-+]?\d+)?)(?=[ \t]?[(\[]?((?:1? ?/ ?)?[A-Za-zµ/]*))"
)
_GROUPED_SETTING = re.compile(
    r"([:=]\s*)([1-9]\d{0,2})[, '\u00a0\u202f](\d{3})(?=\s*(?:Hz|Sa?/s|[Ss]ps|[Ss]amples|/|$))"
)
_NAME_ROWS = ("tracename", "source")
_UNIT_ROWS = ("vertical units", "vunit", "yunits")
_MAX_HEADER_LINES = 2000
_MAX_DAMAGED_ROWS = 200
_GARBLED_NUMBER = re.compile(r"[^:=]{0,7}\d[.,]\d{3,}.{0,6}|#[A-Z/0]+[!?]|#{3,}")
_WORDS = re.compile(r"^\s*(#|//|%)|[^\W\d_]{2}")
_PACKET_LIST = re.compile(
    r"""^\W*No\.\W+Time\W.*\b(Source|Destination|Protocol|Length|Info)\b|\b(frame\.len|sv\.meas_value)\b"""
)
_STACKED_ROWS = 600
_FEWEST_INSTANTS = 10
LVM_SIGNATURE = "LabVIEW Measurement"


class TableHeader:
    def __init__(self, dialect: Dialect, lines: list[str], width: int) -> None:
        self._dialect, self._width = dialect, width
        self._lines = [line for line in lines if line.strip(' \t,;"#')]
        rows = map(self._cells, self._lines)
        self._rows = [row + [""] * (width - len(row)) for row in rows]

    def _cells(self, line: str) -> list[str]:
        line = re.sub(r"^ *(#+|//|%) *|\0", "", line)
        if self._dialect.delimiter != " " or '"' in line:
            return self._dialect.split(line)
        with_units = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", line)
        choices = (re.split(r"\s{2,}|\t", line.strip()), with_units, line.split())
        return next((cells for cells in choices if len(cells) == self._width), [line.strip()])

    def labels(self, used: list[int]) -> list[tuple[str, str]]:
        """Every column's name and unit, judging the rows by the columns that are used."""
        names, units = self._names_and_units(used)
        listed = self._listed(_UNIT_ROWS)
        return [
            (name, unit or plain_unit(other) or quantities.unit_in_name(name))
            for name, unit, other in zip(names, units, listed, strict=False)
        ]

    def _names_and_units(self, used: list[int]) -> tuple[list[str], list[str]]:
        last = self._rows[-3:]
        for names, units in list(pairwise(last))[::-1]:
            if self._share_of_units(units, used) >= 0.5 and self._are_names(names, used):
                return names, list(map(plain_unit, units))
        if last and self._share_of_units(last[-1], used) == 1:
            return last[-1], list(map(plain_unit, last[-1]))
        names = next((r for r in last[::-1] if self._are_names(r, used)), self._listed(_NAME_ROWS))
        return names, list(map(quantities.unit_in_name, names))

    def _listed(self, titles: tuple[str, ...]) -> list[str]:
        """The row with such a title in its first cell. Siglent has `CH1:V CH2:A` in the second."""
        row = next((row for row in self._rows if row[0].lower() in titles), ["", ""])
        cells = re.findall(r"\w+:(\S+)", " ".join(row[1:])) or row[1:]
        return ["", *cells, *[""] * self._width]

    def _share_of_units(self, row: list[str], used: list[int]) -> float:
        cells, first = [row[c] for c in used if row[c]], row[used[0]]
        if not cells or (quantities.names_time(first) and not quantities.is_unit(first)):
            return 0.0
        return sum(map(quantities.is_unit, cells)) / len(cells)

    def _are_names(self, row: list[str], used: list[int]) -> bool:
        cells = [row[c] for c in used if row[c]]
        numbers = [cell for cell in cells if self._dialect.kind(cell) != "text"]
        numbered = all(re.fullmatch(r"\d\d?|-*", cell) for cell in numbers)
        setting = _SETTING.fullmatch(row[0]) or (
            0 in used and quantities.rate_from_setting(row[0], 1)
        )
        return len(cells) > len(used) / 2 and numbered and not setting

    def rate(self) -> float | None:
        """From a setting with its value beside it or, as Rigol has it, below it."""
        settings: list[tuple[str, str, str]] = []
        for line, row in zip(self._lines, self._rows, strict=True):
            # Where a colon sets the value apart, a comma in it is no separator.
            line = line if _GROUPED_SETTING.search(line) else "\t".join(filter(None, row))
            settings += _SETTING.findall(_GROUPED_SETTING.sub(r"\1\2\3", line[:1000]))
        for upper, lower in pairwise(self._rows):
            settings += [(name, value, "") for name, value in zip(upper, lower, strict=False)]
        for name, value, unit in settings:
            if rate := quantities.rate_from_setting(name, self._dialect.number(value) or 0, unit):
                return rate
        return None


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
            unit = plain_unit(settings.get("vertical units", ""))
            columns.append(
                TableColumn(at + 3, name="time", unit=settings.get("horizontal units", "s"))
            )
            columns.append(TableColumn(at + 4, name=settings.get("source", ""), unit=unit))
    if not columns:
        return None
    return TableLayout(dialect, skip, max(width, columns[-1].index + 2), tuple(columns))


def refuse_stacked(layout: TableLayout, keys: list[int], lines: list[str]) -> None:
    """Read as one channel, their mixture would look like a good waveform of another size.

    `keys` are the columns that tell the time. A label column shows them: it changes with every
    row, and has the same few values at every instant.
    """
    rows = [layout.dialect.split(line) for line in lines[layout.skip :][:_STACKED_ROWS]]
    rows = [row for row in rows if len(row) > layout.columns[-1].index]
    instants = Counter(tuple(row[key] for key in keys) for row in rows)
    if not _FEWEST_INSTANTS <= len(instants) < 0.6 * len(rows) or len(layout.columns) < 3:
        return
    for column in layout.columns:
        cells = [row[column.index] for row in rows]
        labels = sorted(set(cells))
        changing = sum(one != other for one, other in pairwise(cells)) > 0.6 * len(cells)
        numbered = column != layout.columns[-1] and all(label.isdigit() for label in labels)
        named = column.kind == "text" or numbered
        if changing and named and len(labels) == max(instants.values()):
            raise FlowError(
                f"column {column.index + 1} names a channel for each row "
                f"({', '.join(labels[:4]):.60}); pivot the table to one column for each channel"
            )


def lvm_layout(lines: list[str]) -> TableLayout | None:
    """None if the file has no segment header, so that it is a plain table."""
    at = next((n for n, line in enumerate(lines) if line.startswith("X_Value")), None)
    if at is None:
        return None
    delimiter = lines[at].removeprefix("X_Value")[:1] or "\t"
    dialect = Dialect(delimiter, "." if delimiter == "," else ",")
    settings = {row[0]: row[1:] for row in map(dialect.split, lines[:at])}
    names = dialect.split(lines[at])
    # A setting stands over its channel or, with a time column each, one place after that column.
    units = ["", *settings.get("Y_Unit_Label", []), *[""] * len(names)]
    columns = tuple(
        TableColumn(c, name="X_Value", unit="s")
        if name == "X_Value"
        else TableColumn(c, "number", name, plain_unit(units[c]))
        for c, name in enumerate(names)
        if name not in ("Comment", "")
    )
    steps = {
        step for cell in settings.get("Delta_X", []) if (step := dialect.number(cell) or 0) > 1e-13
    }
    if len(steps) > 1:
        raise FlowError("its channels have different rates (Delta_X); save them as separate files")
    step = steps.pop() if steps else 0.0
    start = _start(settings)
    return TableLayout(
        dialect=dialect,
        skip=at + 1,
        width=len(names) + 1,
        columns=columns,
        rate=float(f"{1 / step:.14g}") if step else None,
        format="LVM",
        utc_ns=start and dates.believable(start),
    )


def _start(settings: dict[str, list[str]]) -> int | None:
    day, time = (next(iter(settings.get(name, [])), "") for name in ("Date", "Time"))
    moment, midnights = dates.parse_moment(time), dates.midnights(day)
    return midnights[0] + moment.nanoseconds if moment and midnights else None


class LvmSegments:
    """Without a time column, only the headers between the segments show pauses."""

    def __init__(self, layout: TableLayout, header: list[str]) -> None:
        self._dialect = layout.dialect
        self._settings: dict[str, list[str]] = {}
        self._starts: dict[int, tuple[float, int]] = {}
        for line in header:
            self.add(0, layout.dialect.split(line))

    def add(self, row: int, cells: list[str]) -> None:
        """A line of the header that comes before this row."""
        if cells[0] in ("Date", "Time", "X0") and len(cells) > 1:
            self._settings[cells[0]] = cells[1:]
            offset = self._dialect.number(self._settings.get("X0", ["0"])[0]) or 0.0
            self._starts[row] = float(np.nan_to_num(offset)), _start(self._settings) or 0
            if len(self._starts) > 10 * MAX_GAPS:
                raise FlowError(f"has over {10 * MAX_GAPS} segments; split the file")

    def starts(self) -> dict[int, float]:
        """The first row of each, with its time in seconds since the first of all."""
        offset_0, clock_0 = self._starts.get(0, (0.0, 0))
        return {
            row: offset - offset_0 or (clock - clock_0) / 1e9
            for row, (offset, clock) in self._starts.items()
        }
