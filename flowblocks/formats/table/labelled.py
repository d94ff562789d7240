"""Logs in which each value follows its label, as a sketch prints them for a serial plotter."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from flowblocks.formats.printed import PrintedLine
from flowblocks.formats.quantities import is_unit
from flowblocks.formats.table.dialect import spread
from flowblocks.formats.table.rows import TextFile

_MAX_LABELS = 64
_JUDGED_LINES = 1000
_ARRIVAL = re.compile(r"^\s*(\[[\d:. -]{8,30}\]|[\d:.]{8,15} *->)")
"""What a serial monitor puts before a line. It tells when that came, not when it was sampled."""
_SIGN_OF_A_LABEL = re.compile(r"[:=>A-Za-z]")
_BEFORE_A_VALUE = re.compile(rb"(?:[:=]|->)\s*$|[A-Za-z]$")


class _LabelledValue(NamedTuple):
    label: str
    unit: str
    value: float


def find_labels(lines: list[str]) -> dict[str, str]:
    """Each label with its unit, in their order; none unless most lines are of this kind."""
    filled = [line for line in lines if line.strip()]
    sample = spread(filled) if filled else []
    if sum(bool(_SIGN_OF_A_LABEL.search(line)) for line in sample) <= 0.8 * len(sample):
        return {}
    comma = _has_decimal_commas(sample)
    if sum(bool(_readings(line, comma)) for line in sample) <= 0.8 * len(sample):
        return {}
    parsed = [_readings(line, comma) for line in filled[:_JUDGED_LINES]]
    counts = Counter(each.label for readings in parsed for each in readings)
    usual = {label for label, count in counts.items() if 2 * count > max(counts.values())}
    labels: dict[str, str] = {}
    # The first line is often cut, so the fullest ones give the order.
    known = ([each for each in readings if each.label in usual] for readings in parsed)
    for readings in sorted(known, key=len, reverse=True):
        for each in readings:
            labels.setdefault(each.label, each.unit)
    return labels if 0 < len(labels) <= _MAX_LABELS and max(counts.values()) > 2 else {}


def write_table(text: TextFile, labels: dict[str, str], path: Path) -> None:
    """The same values under a row of names."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t")
        writer.writerow(labels)
        if any(labels.values()) or all(map(is_unit, labels)):  # Or V and A would pass for units.
            writer.writerow(f"[{unit or '-'}]" for unit in labels.values())
        writer.writerows(_rows(text, {label: place for place, label in enumerate(labels)}))


def _rows(text: TextFile, places: dict[str, int]) -> Iterator[list[float]]:
    """A row ends where the labels begin again, so each may also have a line of its own."""
    row: list[float] = []
    last, begun, comma = len(places), False, None
    for _, block in text.blocks():
        lines = block.split("\n")
        if comma is None:
            comma = _has_decimal_commas(spread([line for line in lines if line.strip()]))
        for line in lines:
            known = [each for each in _readings(line, comma) if each.label in places]
            found = [(places[each.label], each.value) for each in known]
            if not found and begun and re.search(r"\d", line):  # Garbled, but it took its turn.
                found = [((last + 1) % len(places), math.nan)]
            for place, value in found:
                if place <= last:
                    yield from [row] * begun
                    row, begun = [math.nan] * len(places), begun or place == 0
                row[place], last = value, place
    yield from [row] * (begun and last == len(places) - 1)  # The last may have been cut short.


def _has_decimal_commas(lines: list[str]) -> bool:
    """The comma of `U:5,12` is decimal, since the 12 would have no label."""
    with_commas, without = (sum(bool(_readings(line, c)) for line in lines) for c in (True, False))
    return with_commas > without


def _readings(text: str, decimal_comma: bool) -> list[_LabelledValue]:
    """Empty unless each value has its label. One that has none may come first: it is the time."""
    line = PrintedLine.split(_ARRIVAL.sub("", text).strip().encode(errors="replace"), decimal_comma)
    # A number after a colon belongs to no label, so lines that differ only there share a form.
    pairs = zip(line.texts, line.numbers, strict=False)
    numbers = tuple(b"000" if _BEFORE_A_VALUE.search(before) else n for before, n in pairs)
    skipped, labels, units = _form(tuple(line.texts), numbers)
    return list(map(_LabelledValue, labels, units, line.values(skipped)))


@lru_cache(256)
def _form(
    texts: tuple[bytes, ...], numbers: tuple[bytes, ...]
) -> tuple[tuple[int, ...], list[str], list[str]]:
    line = PrintedLine(list(texts), list(numbers))
    skipped = line.label_numbers()
    labels = line.labels(skipped)
    befores = [text for n, text in enumerate(texts[:-1]) if n not in skipped]
    if len(labels) > 1 and not befores[0]:
        labels[0], befores[0] = "column 1", b":"
    if not (all(labels) and all(map(_BEFORE_A_VALUE.search, befores))):
        return skipped, [], []
    return skipped, labels, line.units(skipped)
