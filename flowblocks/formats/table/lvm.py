"""LabVIEW measurement files."""

import numpy as np

from flowblocks.core.errors import FlowError
from flowblocks.formats import dates
from flowblocks.formats.quantities import plain_unit
from flowblocks.formats.table.dialect import Dialect
from flowblocks.formats.table.layout import TableColumn, TableLayout
from flowblocks.formats.timing.stamps import MAX_GAPS

SIGNATURE = "LabVIEW Measurement"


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
