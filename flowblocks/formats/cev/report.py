"""The lines of a CEV file.

Pairs of lines give labels and their values. Then come the names of the columns, up to `TRIG` and
the names of the relay's bits; a row for each sample; and the relay's settings. Each line ends in
a checksum: the sum of its bytes up to the last comma, in four hexadecimal digits.
"""

import csv
import math
import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from flowblocks.core.errors import FlowError
from flowblocks.dsp.arrays import Bools, Floats
from flowblocks.formats.recording import MAX_CHANNELS
from flowblocks.formats.table.dialect import Dialect
from flowblocks.formats.table.rows import RowParser

_NO_VALUE = -99999
_MAX_HEADER_LINES = 100
_MAX_CELLS = 1 << 26


@dataclass(frozen=True)
class CevReport:
    facts: dict[str, str]
    """Such as FREQ, or the setting RID."""
    columns: list[str]
    values: Floats
    """(rows, columns), as written."""
    trigger_row: int | None
    bit_names: list[str]
    """`*` stands for an unused bit."""
    bits: Bools
    """(rows, bits)"""
    notices: list[str]


def parse_report(text: str) -> CevReport:
    """The first table of samples, and what is said around it."""
    lines = [line.strip("\x02\x03 \t") for line in text.split("\n")]
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip(",")]
    head = [_cells(line) for _, line in numbered[:_MAX_HEADER_LINES]]
    at = next((n for n, cells in enumerate(head) if "TRIG" in cells[1:]), None)
    if at is None:
        raise FlowError(
            "is not a compressed event report, for it has no line of column names with TRIG; "
            "fetch the event with the relay's command CEV, not EVE, or export it as COMTRADE"
        )
    count = head[at].index("TRIG")
    bit_names = "".join(head[at][count + 1 : count + 2]).split()
    body = numbered[at + 1 :]
    end = next((n for n, (_, line) in enumerate(body) if re.match(r'"?[A-Z]{2}', line)), len(body))
    if count > MAX_CHANNELS or end * (count + len(bit_names)) > _MAX_CELLS:
        raise FlowError(f"has over {MAX_CHANNELS} columns or {_MAX_CELLS} values, the limit")
    rows, notices = _checked_rows(body[:end], count)
    rest = "\n".join(line for _, line in body[end:])
    if re.search(r',"?TRIG"?,', rest):
        notices.append("holds a further table of samples; only the first is read")
    facts = {
        name: value.strip()
        for name, value in re.findall(r"\b([RTS]ID) *:?=(.*?)(?:  |\"|$)", rest, re.M)
    }
    for labels, values in list(pairwise(head[:at]))[::-1]:
        if {"FID", "MONTH", "FREQ", "SAM/CYC_A"} & set(labels):
            facts |= dict(zip(labels, values, strict=False))
    columns = tuple(range(count))
    table = "".join(",".join(row[:count]) + ",\n" for row in rows)
    samples = RowParser(Dialect(), columns, count + 1).parse(table).values
    return CevReport(
        facts=facts,
        columns=head[at][:count],
        values=np.where(samples == _NO_VALUE, np.nan, samples),
        trigger_row=_trigger_row([row[count] for row in rows]),
        bit_names=bit_names,
        bits=_bits([row[count + 1] for row in rows], len(bit_names)),
        notices=notices,
    )


def number_in(cell: str) -> float:
    """NaN for anything else, such as the `$$$$` of a value that does not fit."""
    try:
        value = float(cell)
    except ValueError:
        return math.nan
    return value if abs(value) < 1e30 else math.nan


def _cells(line: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], skipinitialspace=True))]
    except csv.Error:
        return [""]


def _checked_rows(lines: list[tuple[int, str]], count: int) -> tuple[list[list[str]], list[str]]:
    """A damaged row is left empty, so that those after it keep their times."""
    rows = [_cells(line) for _, line in lines]
    summed = [_has_its_sum(line) for _, line in lines]
    # An editor or a spreadsheet spoils every checksum, and no value.
    trusted = sum(summed) > len(lines) / 2
    damaged = [n for n, row in enumerate(rows) if len(row) <= count or (trusted and not summed[n])]
    for n in damaged:
        rows[n] = [""] * count + [">" * (">" in rows[n])]
    notices = [] if trusted else ["its checksums do not match, so damage cannot be seen"]
    if damaged:
        first = lines[damaged[0]][0]
        notices.append(
            f"damaged rows are taken as gaps ({len(damaged)} in all), first at line {first}"
        )
    return [[*row, ""] for row in rows], notices


def _has_its_sum(line: str) -> bool:
    body, comma, stated = line.rpartition(",")
    return stated.strip('"').upper() == f"{sum((body + comma).encode()) % 0x10000:04X}"


def _trigger_row(marks: list[str]) -> int | None:
    """`*` marks the row of the greatest current, and hides the `>` where both fall on one row."""
    return next((row for sign in ">*" for row, mark in enumerate(marks) if sign in mark), None)


def _bits(words: list[str], count: int) -> Bools:
    """The first name is the highest bit. Raw reports give the word only on some rows."""
    whole = re.compile(f"[0-9A-Fa-f]{{{max(1, -(-count // 4))},}}")
    given = [row for row, word in enumerate(words) if whole.fullmatch(word)]
    if not given or not count:
        return np.zeros((0, count), np.bool_)
    size = -(-count // 8)
    octets = bytes.fromhex("".join((words[row] + "0")[: 2 * size] for row in given))
    bits = np.unpackbits(np.frombuffer(octets, np.uint8).reshape(-1, size), axis=1, count=count)
    latest = np.searchsorted(given, np.arange(len(words)), "right") - 1
    return np.asarray(bits[latest.clip(0)], np.bool_)
