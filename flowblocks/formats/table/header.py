"""What the lines above a table say: names, units and the sample rate."""

import re
from itertools import pairwise

from flowblocks.formats import quantities
from flowblocks.formats.table.dialect import Dialect

_SETTING = re.compile(
    r"([^\W\d][\w ()\[\]/µ.-]{0,40}?) *[:=,;\t][:=,;\s]*(?:[A-Za-z]+\d?: ?)?"
    r"([-+]?\d[\d.]*(?:,\d+)?(?:[eE][-+]?\d+)?)(?=[ \t]?[(\[]?((?:1? ?/ ?)?[A-Za-zµ/]*))"
)
_GROUPED_SETTING = re.compile(
    r"([:=]\s*)([1-9]\d{0,2})[, '\u00a0\u202f](\d{3})(?=\s*(?:Hz|Sa?/s|[Ss]ps|[Ss]amples|/|$))"
)
_NAME_ROWS = ("tracename", "source")
_UNIT_ROWS = ("vertical units", "vunit", "yunits")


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
            (name, unit or quantities.plain_unit(other) or quantities.unit_in_name(name))
            for name, unit, other in zip(names, units, listed, strict=False)
        ]

    def _names_and_units(self, used: list[int]) -> tuple[list[str], list[str]]:
        last = self._rows[-3:]
        for names, units in list(pairwise(last))[::-1]:
            if self._share_of_units(units, used) >= 0.5 and self._are_names(names, used):
                return names, list(map(quantities.plain_unit, units))
        if last and self._share_of_units(last[-1], used) == 1:
            return last[-1], list(map(quantities.plain_unit, last[-1]))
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
