"""Columns of dates and times of day, as seconds."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from flowblocks.formats import dates
from flowblocks.formats.table.layout import Column


@dataclass(frozen=True)
class Calendar:
    """The sum of what the converters give is seconds since the first row."""

    converters: dict[int, Callable[[str], float]]
    utc_ns: int | None
    description: str
    notices: tuple[str, ...] = ()

    def with_fraction(self, column: int, first: float, tick: float) -> "Calendar":
        """For loggers that write the parts of each second in a column of their own."""
        converters = self.converters | {column: lambda text: (float(text) - first) * tick}
        utc_ns = self.utc_ns and self.utc_ns + round(first * tick * 1e9)
        return replace(self, converters=converters, utc_ns=utc_ns)


def find_calendar(columns: tuple[Column, ...], first_row: list[str]) -> Calendar | None:
    """A column of times, with the date in it, in a column of its own or nowhere."""
    cells = {c.kind: c for c in columns[::-1] if c.index < len(first_row)}
    first = dates.parse_moment(first_row[cells["moment"].index]) if "moment" in cells else None
    if first is None:
        return None
    day = cells.get("date") if not first.date else None
    written = first_row[day.index] if day else first.date
    readings = dates.midnights(written)
    # With two readings of 01/02/2024, the time of day alone is used: it wraps at midnight.
    known = len(readings) == 1
    midnight = readings[0] if known else 0

    def days(text: str) -> float:
        if not (found := dates.midnights(text)):
            raise ValueError(text)
        return min((each - midnight for each in found), key=abs) / 1e9 if known else 0.0

    def seconds(text: str) -> float:
        moment = dates.parse_moment(text)
        if moment is None:
            raise ValueError(text)
        return (moment.nanoseconds - first.nanoseconds) / 1e9 + (
            days(moment.date) if moment.date else 0
        )

    converters: dict[int, Callable[[str], float]] = {cells["moment"].index: seconds}
    if day:
        converters[day.index] = days
    utc_ns = dates.believable(midnight + first.nanoseconds)
    zone = "" if first.zoned or utc_ns is None else ", taken as UTC"
    notice = f"'{written}' may be day or month first, so no UTC is given; write it as YYYY-MM-DD"
    description = f"'{cells['moment'].name or 'the times of day'}'{zone}"
    return Calendar(converters, utc_ns, description, (notice,) if len(readings) > 1 else ())
