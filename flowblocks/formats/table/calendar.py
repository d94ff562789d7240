"""Columns of dates and times of day, as seconds."""

from collections.abc import Callable
from dataclasses import dataclass

from flowblocks.formats import dates
from flowblocks.formats.table.layout import TableColumn, TableLayout


@dataclass(frozen=True)
class Calendar:
    """A time of day and its date, once converted, add up to the seconds since the first of them."""

    moments: list[tuple[TableColumn, TableColumn | None]]
    """Each column of times, and that of its dates if they stand apart."""
    converters: dict[int, Callable[[str], float]]
    utc_ns: int | None
    row: int
    """The first that can be read, for which `utc_ns` holds."""
    zoned: bool
    notices: tuple[str, ...]

    def description(self, column: TableColumn) -> str:
        zone = "" if self.zoned or self.utc_ns is None else ", taken as UTC"
        return f"'{column.name or 'the times of day'}'{zone}"


def find_calendar(layout: TableLayout, lines: list[str]) -> Calendar | None:
    """Columns of times, with the date in them, in a column of its own or nowhere."""
    times = [column for column in layout.columns if column.kind == "moment"]
    days = [column for column in layout.columns if column.kind == "date"]
    if not times:
        return None
    early = (line for line in lines[layout.skip :][: layout.damaged + 1000] if line.strip())
    for row, line in enumerate(early):
        cells = layout.dialect.split(line) + [""] * layout.width
        if first := dates.parse_moment(cells[times[0].index]):
            apart = bool(days) and not first.date
            written = cells[days[0].index] if apart else first.date
            if dates.midnights(written) or not (apart or written):
                return _calendar(times, days if apart else [], first, written, row)
    return None


def _calendar(
    times: list[TableColumn], days: list[TableColumn], first: dates.Moment, written: str, row: int
) -> Calendar:
    readings = dates.midnights(written)
    # With two readings of 01/02/2024, the time of day alone is used: it wraps at midnight.
    known = len(readings) == 1
    midnight = readings[0] if known else 0

    def since_midnight(text: str) -> float:
        if not (found := dates.midnights(text)):
            raise ValueError(text)
        return min((each - midnight for each in found), key=abs) / 1e9 if known else 0.0

    def since_first(text: str) -> float:
        moment = dates.parse_moment(text)
        if moment is None:
            raise ValueError(text)
        seconds = (moment.nanoseconds - first.nanoseconds) / 1e9
        return seconds + (since_midnight(moment.date) if moment.date else 0)

    notice = f"'{written}' may be day or month first, so no UTC is given; write it as YYYY-MM-DD"
    return Calendar(
        moments=[
            (time, days[min(n, len(days) - 1)] if days else None) for n, time in enumerate(times)
        ],
        converters={c.index: since_first for c in times} | {c.index: since_midnight for c in days},
        utc_ns=dates.believable(midnight + first.nanoseconds),
        row=row,
        zoned=first.zoned,
        notices=(notice,) if len(readings) > 1 else (),
    )
