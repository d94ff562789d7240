"""SEL's compressed event reports, CEV: the lines of one, and the recording that they hold.

Pairs of lines give labels and their values. Then come the names of the columns, up to `TRIG` and
the names of the relay's bits; a row for each sample; and the relay's settings. Each line ends in
a checksum: the sum of its bytes up to the last comma, in four hexadecimal digits.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import numpy as np

from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Channel, Provenance, StatusChannel, Wiring, nearest_nominal
from flowblocks.core.text import decode
from flowblocks.dsp.arrays import Bools, Floats
from flowblocks.formats.dates import believable
from flowblocks.formats.quantities import bracketed_unit
from flowblocks.formats.recording import (
    MAX_CHANNELS,
    ReadOptions,
    RecordingFile,
    no_ratios,
    unique_names,
    with_changes,
)
from flowblocks.formats.table.dialect import Dialect
from flowblocks.formats.table.rows import RowParser
from flowblocks.formats.timing.grid import SampleGrid
from flowblocks.formats.timing.timeline import FileTimeline, RowStretch, even_timeline

_DIALECT = Dialect()
_NO_VALUE = -99999
_MAX_HEADER_LINES = 100
_MAX_CELLS = 1 << 26
MAX_BYTES = 64 << 20
_STEADY_FREQUENCY = 0.05
"""Hz from the header's."""
_WAVEFORM = re.compile(r"3?[IV](?!DC|BAT|OP\d|RT\d|\dF\d|.*(MAG|ANG|RMS))", re.IGNORECASE)
"""Currents and voltages, but not the battery, nor the magnitudes of a differential element."""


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
    head = [_DIALECT.split(line) for _, line in numbered[:_MAX_HEADER_LINES]]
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
    samples = RowParser(_DIALECT, columns, count + 1).parse(table).values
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


def _checked_rows(lines: list[tuple[int, str]], count: int) -> tuple[list[list[str]], list[str]]:
    """A damaged row is left empty, so that those after it keep their times."""
    rows = [_DIALECT.split(line) for _, line in lines]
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


def open_file(path: Path, options: ReadOptions) -> RecordingFile:
    """A relay writes each sample divided by √2, so that a sine's peak reads as its RMS."""
    if path.stat().st_size > MAX_BYTES:
        raise FlowError(f"is over the limit of {MAX_BYTES >> 20} MB for a CEV file")
    data = path.read_bytes()
    encoding, notices = options.encoding_of(data)
    report = parse_report(decode(data, encoding))
    if len(report.values) < 2:
        raise FlowError("holds no samples; fetch the event from the relay again")
    facts, notices = report.facts, notices + report.notices
    channels, waveforms = _channels(report)
    values = report.values * np.where(waveforms, math.sqrt(2), 1)
    frequency = _line_frequency(facts, "FREQ", "NFREQ")
    per_cycle = number_in(facts.get("SAM/CYC_A", ""))
    timeline = even_timeline(len(values), options.sample_rate)
    if not options.sample_rate and frequency and 1 <= per_cycle <= 1e5:
        timeline = _tracking(report, values[:, waveforms], per_cycle, frequency)
    declared = per_cycle * number_in(facts.get("NUM_OF_CYC", ""))
    if len(values) + per_cycle <= declared:
        notices.append(f"the recording is truncated: {len(values)} of {declared:.0f} samples")
    trigger = None
    if timeline.timed and report.trigger_row is not None:
        trigger = float(timeline.time_of(np.array([report.trigger_row], np.float64))[0])

    def read(_: int) -> Iterator[Samples]:
        yield Samples(start=0, values=values)

    def status_channels() -> tuple[StatusChannel, ...]:
        used = [bit for bit, name in enumerate(report.bit_names) if name != "*"]
        named = [StatusChannel(report.bit_names[bit], False, np.empty(0)) for bit in used]
        return with_changes(named, [report.bits[:, used]], timeline) if used else ()

    station = facts.get("SID") or facts.get("TID") or facts.get("RID", "")
    device = facts.get("FID", "").removeprefix("FID=")
    side = {"YES": "primary", "NO": "secondary"}.get(facts.get("PRIM_VAL", "YES").upper(), "")
    if options.values not in ("stored", side):
        raise no_ratios(options.values)
    details = {
        "Station": station,
        "Device": device,
        "Event": facts.get("EVENT", ""),
        "Values": f"{side or 'as stored'}; currents and voltages are multiplied by √2",
        "Time zone": "not given; taken as UTC",
        "Trigger": "" if trigger is None else f"at {trigger:.6g} s",
    }
    grid = SampleGrid(timeline, read, len(channels), _start_ns(facts, trigger))
    details = {name: text for name, text in details.items() if text}
    nominal = _line_frequency(facts, "NFREQ", "FREQ")
    wiring = {channel.name: Wiring(side=side) for channel in channels}
    return replace(
        grid.recording("SEL CEV", (path,), channels, notices, details),
        nominal=nominal and nearest_nominal(nominal),
        not_waveforms=frozenset(c.name for c, w in zip(channels, waveforms, strict=True) if not w),
        provenance=Provenance(station, device, trigger, wiring, status_channels),
    )


def _tracking(report: CevReport, waves: Floats, per_cycle: float, frequency: float) -> FileTimeline:
    """The relay takes `per_cycle` samples in each cycle of the frequency that it measures."""
    rows = np.arange(len(waves), dtype=np.float64)
    notice = "the relay samples in step with the grid, so every frequency rests on its own reading"
    steady = even_timeline(len(rows), per_cycle * frequency).noting(f"{notice} of {frequency:g} Hz")
    columns = [n for n, name in enumerate(report.columns) if name.upper().startswith("FREQ")]
    readings = report.values[:, columns[0]] if columns else rows[:0]
    known = np.flatnonzero((readings >= 15) & (readings <= 75))
    if np.abs(readings[known] - frequency).max(initial=0) <= _STEADY_FREQUENCY:
        return steady
    tracked = np.interp(rows, known, readings[known])
    # A relay that did not follow would show the changes of frequency in its samples.
    cycles = np.array([rows, np.cumsum(tracked) / frequency]) / per_cycle
    in_step, fixed = np.abs(np.exp(2j * np.pi * cycles) @ np.nan_to_num(waves)).sum(axis=1)
    if fixed > in_step:
        return steady
    times = np.r_[0, np.cumsum(2 / (tracked[1:] + tracked[:-1]))] / per_cycle
    notice += f", in the column FREQ, of {tracked.min():g} to {tracked.max():g} Hz"
    return FileTimeline((RowStretch(rows, times),), per_cycle * float(tracked.max()), (notice,))


def _channels(report: CevReport) -> tuple[tuple[Channel, ...], list[bool]]:
    """The channels, and whether each is a waveform."""
    waveforms = [bool(_WAVEFORM.match(column)) for column in report.columns]
    # A column ANA07 holds the quantity that the setting ERAQ07 names.
    names = unique_names(
        (column.startswith("ANA") and report.facts.get(f"ERAQ{column[3:]}")) or column
        for column in report.columns
    )
    units = map(_unit, report.columns, waveforms)
    return tuple(map(Channel, names, units)), waveforms


def _unit(column: str, is_waveform: bool) -> str:
    """A bare VA is in V on some relays and in kV on others, so it gets no unit."""
    if unit := bracketed_unit(column):
        return unit
    if column.endswith("kV"):
        return "kV"
    if is_waveform and column.lstrip("3").startswith("I"):
        return "A"
    return "Hz" if column.upper().startswith("FREQ") else ""


def _line_frequency(facts: dict[str, str], *labels: str) -> float | None:
    found = (number_in(facts.get(label, "")) for label in labels)
    return next((frequency for frequency in found if 15 <= frequency <= 75), None)


def _start_ns(facts: dict[str, str], trigger: float | None) -> int | None:
    """The date in the header is that of the trigger."""
    try:
        year, month, day, hour, minute, second = (
            int(facts[label]) for label in ("YEAR", "MONTH", "DAY", "HOUR", "MIN", "SEC")
        )
        year += 0 if year > 99 else 1900 if year > 80 else 2000
        whole = datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
        rest = None if trigger is None else round(float(facts["MSEC"]) * 1e6 - trigger * 1e9)
    except (KeyError, ValueError, OverflowError):
        return None
    return None if rest is None else believable(int(whole) * 10**9 + rest)
