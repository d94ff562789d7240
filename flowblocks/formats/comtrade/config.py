"""Finds a record's configuration and data, in two files or in one, and reads the `.cfg`."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flowblocks.core.errors import FlowError, suggest
from flowblocks.core.streams import StatusChannel, Wiring
from flowblocks.formats import dates
from flowblocks.formats.recording import MAX_CHANNELS

MAX_TEXT_BYTES = 16 << 20
_SECTION = re.compile(
    rb"(?:^|(?<=\r)|\xef\xbb\xbf|-)[-=*#\x80-\xff \t]{0,40}file[ _]{0,2}type[:= \t]*"
    rb"(CFG|INF|HDR|DAT)A?\b"
    rb"(?:[:, \t]*(?:ASCII|BINARY(?:32)?|FLOAT32))?[:, \t]*(\d*)[^\r\n]{0,80}(?:\r\n|\r|\n)",
    re.IGNORECASE | re.MULTILINE,
)
"""`--- file type: DAT BINARY: 1234 ---`, of which writers vary the dashes, colons and spaces."""
SAMPLE_TYPES = {"ASCII": "", "BINARY": "i2", "BINARY32": "i4", "FLOAT32": "f4"}
_FARTHEST_TRIGGER = 7 * 86400
"""Seconds from the start. Beyond that, the trigger's date was never set."""


class ComtradeFiles(NamedTuple):
    config_path: Path
    config: bytes
    data_path: Path | None
    first_line: int = 1
    """Of the configuration in its file."""
    data_offset: int = 0
    data_bytes: int | None = None


def companion(path: Path, suffix: str) -> Path | None:
    """The file of the same name with another ending, in any letter case."""
    cased = suffix.upper() if path.suffix.isupper() else suffix
    for exact in (path.with_suffix(cased), path.with_suffix(cased.swapcase())):
        if exact.is_file():
            return exact
    wanted = (path.stem + suffix).casefold()
    alike = (each for each in path.parent.iterdir() if each.name.casefold() == wanted)
    return min((each for each in alike if each.is_file()), default=None)


def find_parts(path: Path) -> ComtradeFiles | None:
    """Given a `.cfg`, a `.dat` or a `.cff`. None for a `.dat` on its own."""
    if path.suffix.lower() == ".cff":
        return _sections(path)
    is_data = path.suffix.lower() == ".dat"
    config = companion(path, ".cfg") if is_data else path
    if config is None:
        return None
    if config.stat().st_size > MAX_TEXT_BYTES:
        raise FlowError(f"is over the limit of {MAX_TEXT_BYTES >> 20} MB for a .cfg", file=config)
    return ComtradeFiles(config, config.read_bytes(), path if is_data else companion(path, ".dat"))


def _sections(path: Path) -> ComtradeFiles:
    with path.open("rb") as file:
        head = file.read(MAX_TEXT_BYTES)
    marks = []
    for mark in _SECTION.finditer(head.replace("\u00a0".encode(), b"  ")):
        marks.append(mark)
        if mark[1].upper() == b"DAT":
            break
    kinds = [mark[1].upper() for mark in marks]
    if b"DAT" not in kinds:
        raise FlowError(
            "lacks the line '--- file type: DAT ... ---' in its first "
            f"{MAX_TEXT_BYTES >> 20} MB; export it again"
        )
    following = kinds.index(b"CFG") + 1 if b"CFG" in kinds else 0
    start = marks[following - 1].end() if following else 0
    return ComtradeFiles(
        config_path=path,
        config=head[start : marks[following].start()],
        data_path=path,
        first_line=head.count(b"\n", 0, start) + 1,
        data_offset=marks[-1].end(),
        data_bytes=int(marks[-1][2][:18]) if marks[-1][2] else None,
    )


@dataclass(frozen=True)
class AnalogChannel:
    """A stored number x stands for `gain * x + offset`."""

    name: str
    unit: str
    gain: float
    offset: float
    skew: float
    """Seconds."""
    highest: float
    ratio: float | None
    """Primary over secondary."""
    wiring: Wiring


@dataclass(frozen=True)
class ComtradeConfig:
    station: str
    device: str
    revision: str
    analogs: tuple[AnalogChannel, ...]
    statuses: tuple[StatusChannel, ...]
    """As declared, with no changes yet."""
    nominal: float | None
    rates: tuple[tuple[float, int], ...]
    """Each rate and its last sample; none if only the time stamps tell."""
    samples: int
    start_ns: int | None
    trigger: float | None
    """Seconds after the start."""
    zone: str
    """Empty if the file gives none."""
    clock: str
    """The code of its quality: 0 for locked, 1 to B for unlocked, F for failed; or empty."""
    kind: str
    tick: float
    """Seconds in one unit of the time stamps."""


class _ConfigLines:
    """Hands out the lines that are not blank, as fields, and blames the last one."""

    def __init__(self, text: str, first: int) -> None:
        numbered = enumerate(text.split("\n"), first)
        self.left = [(number, line) for number, line in numbered if line.strip()][::-1]
        self._number = first

    def take(self, what: str = "") -> list[str]:
        """A line without a `what` may be absent."""
        if not self.left and what:
            raise self.error(f"ends before {what}")
        self._number, line = self.left.pop() if self.left else (self._number, "")
        return [field.strip() for field in line.rstrip(", \t").split(",")]

    def at_blank(self) -> bool:
        """Whether a blank line comes before the next one."""
        return self.left[-1][0] > self._number + 1

    def number(self, text: str, what: str, lowest: float = -math.inf) -> float:
        value = _number(text)
        if value is None or value < lowest:
            raise self.error(f"expected {what}, not {text!r:.40}")
        return value

    def error(self, problem: str) -> FlowError:
        return FlowError(f"{problem}; correct the line or export it again", line=self._number)


def parse_config(text: str, first_line: int = 1) -> ComtradeConfig:
    """Any revision: the lines themselves show which fields there are."""
    lines = _ConfigLines(text, first_line)
    station, device, *more = [*lines.take("the station's name"), ""]
    revision = next((field for field in more[::-1] if re.fullmatch(r"\d{4}", field)), "1991")
    analog_count, status_count = _counts(lines)
    analogs = tuple(_analog(lines) for _ in range(analog_count))
    statuses = tuple(_status(lines, number) for number in range(1, status_count + 1))
    nominal = _nominal(lines)
    rates = _rates(lines)
    start, trigger = (",".join(lines.take(what)) for what in ("the start time", "the trigger time"))
    kind = lines.take("the type of the data")[0].upper()
    if kind not in SAMPLE_TYPES:
        raise lines.error(f"the data cannot be {kind!r:.40} ({suggest(kind, SAMPLE_TYPES)})")
    multiplier = _number(lines.take()[0]) or 1.0
    zone = lines.take()[0]
    if zone.lower() == "x" or (revision < "2013" and dates.zone_seconds(zone) is None):
        zone = ""  # Before 2013, a line here is the maker's own.
    ahead = dates.zone_seconds(zone) if zone else 0
    clock = lines.take()[0].upper()
    in_nanoseconds = any(re.search(r"\.\d{7}", moment) for moment in (start, trigger))
    start_ns, trigger_ns = (_local_ns(moment, revision) for moment in (start, trigger))
    delay = math.inf if start_ns is None or trigger_ns is None else (trigger_ns - start_ns) / 1e9
    return ComtradeConfig(
        station=station,
        device=device,
        revision=revision,
        analogs=analogs,
        statuses=statuses,
        nominal=nominal,
        rates=tuple(rates) if all(rate for rate, _ in rates) else (),
        samples=rates[-1][1] if rates else 0,
        start_ns=None
        if ahead is None
        else dates.believable((start_ns or 0) - ahead * dates.SECOND),
        trigger=delay if abs(delay) < _FARTHEST_TRIGGER else None,
        zone=zone,
        clock=clock if re.fullmatch("[0-9ABF]", clock) else "",
        kind=kind,
        tick=abs(multiplier) * (1e-9 if in_nanoseconds else 1e-6),
    )


def _number(text: str) -> float | None:
    try:
        value = float(text.replace("D", "E"))
    except ValueError:
        return None
    return value if abs(value) < 1e100 else None


def _counts(lines: _ConfigLines) -> tuple[int, int]:
    fields = lines.take("the numbers of channels")
    found = (re.fullmatch(r"(\d{1,12}) *([AD])", field.upper()) for field in fields[1:])
    counts = {each[2]: int(each[1]) for each in found if each}
    if not counts:
        raise lines.error("expected COMTRADE's numbers of channels, such as 12,8A,4D")
    if sum(counts.values()) > len(lines.left):
        raise lines.error(f"declares {sum(counts.values())} channels in {len(lines.left)} lines")
    if not 0 < counts.get("A", 0) <= MAX_CHANNELS:
        raise lines.error(f"has {counts.get('A', 0)} analog channels, not 1 to {MAX_CHANNELS}")
    return counts["A"], counts.get("D", 0)


def _analog(lines: _ConfigLines) -> AnalogChannel:
    fields = lines.take("the analog channels")
    if len(fields) < 6:
        raise lines.error("expected an analog channel: there are fewer than declared")
    # Commas in a name push the other fields along.
    extra = max(0, len(fields) - (13 if fields[-1][:1].isalpha() or len(fields) > 11 else 10))
    name, rest = ",".join(fields[1 : 2 + extra]), fields[4 + extra :] + [""] * 8
    if extra and _number(rest[0]) is not None:
        raise lines.error("has too many fields: decimals must be written with a point")
    unit, gain, offset, skew, _, highest, primary, secondary, side = rest[:9]
    sides = _number(primary) or 0, _number(secondary) or 0
    ratio = sides[0] / sides[1] if min(sides) > 0 else None
    side = {"P": "primary", "S": "secondary"}.get(side[:1].upper(), "")
    phase, circuit = fields[2 + extra : 4 + extra]
    return AnalogChannel(
        name=name,
        unit=unit,
        gain=lines.number(gain, "the channel's multiplier"),
        offset=lines.number(offset or "0", "the channel's offset"),
        skew=lines.number(skew or "0", "the channel's skew") * 1e-6,
        highest=_number(highest) or math.inf,
        ratio=ratio,
        wiring=Wiring(phase, circuit, *(sides if ratio else (1.0, 1.0)), side),
    )


def _status(lines: _ConfigLines, number: int) -> StatusChannel:
    """The line is `number,name,phase,circuit,normal`, or in 1991 `number,name,normal`."""
    fields = lines.take("the status channels")[1:]
    normal = fields.pop() if len(fields) > 1 and fields[-1] in ("0", "1") else "0"
    *name, phase, circuit = fields + [""] * (3 - len(fields))
    return StatusChannel(
        ",".join(name) or f"status{number}", False, np.empty(0), phase, circuit, normal == "1"
    )


def _nominal(lines: _ConfigLines) -> float | None:
    # The line may be left blank. The next but one is then a rate with its last sample, or a date.
    if [line.strip(", ").count(",") for _, line in lines.left[-2:]] == [1, 0] and lines.at_blank():
        return None
    fields = lines.take("the line frequency")
    if len(fields) > 2:
        raise lines.error("expected the line frequency: there are more channels than declared")
    return lines.number(fields[0], "the line frequency", 0) or None


def _rates(lines: _ConfigLines) -> list[tuple[float, int]]:
    count = int(lines.number(lines.take("the number of rates")[0], "the number of rates", 0))
    if count > len(lines.left):
        raise lines.error(f"declares {count} sample rates in {len(lines.left)} lines")
    if not count and lines.left and ":" not in lines.left[-1][1]:
        count = 1  # A rate of 0 and the number of samples should follow, but do not always.
    rates = []
    for _ in range(count):
        fields = lines.take("the sample rates")
        if len(fields) != 2:
            raise lines.error("expected a sample rate and its last sample, such as 1200,2400")
        rate = lines.number(fields[0], "a sample rate", 0)
        if rate and not 1e-6 <= rate <= 1e12:
            raise lines.error(f"a sample rate of {rate:g} Hz cannot be right")
        rates.append((rate, int(lines.number(fields[1], "a number of samples", 0))))
    return rates


def _local_ns(text: str, revision: str) -> int | None:
    moment = dates.parse_moment(text)
    readings = dates.midnights(moment.date) if moment else ()
    if not moment or not readings:
        return None
    midnight = readings[-1] if revision == "1991" else readings[0]  # Then the month came first.
    return midnight + moment.nanoseconds
