"""Dates and times of day, as instruments and spreadsheets spell them."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

SECOND = 10**9
DAY = 86400 * SECOND
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MOMENT = re.compile(
    r"(?:(?P<date>[^:]{4,30}?)[T_ ,]+)??(?P<hour>\d\d?):(?P<minute>\d\d?)"
    r"(?::(?P<second>\d\d?))?(?:[.,:](?P<fraction>\d+))?"
    r" ?(?P<half>[AaPp][Mm])? ?(?P<zone>Z|UTC|GMT|[+-]\d\d?(?::?\d\d)?)?"
)
_DATE = re.compile(r"(\d{1,4}|[A-Za-z]{3,9})([-/. ]) ?(\d\d?|[A-Za-z]{3,9})(?:\2|,) ?(\d{1,4})")
_ZONE = re.compile(r"(?:utc?|gmt|z)? ?(?:([+-]?) ?(\d\d?)(?:[h:]?([0-5]\d))?h?)?t?")


class TimeOfDay(NamedTuple):
    date: str
    """As written; empty if there is none."""
    nanoseconds: int
    """Since that date's midnight, in UTC if a zone is given."""
    zoned: bool


def parse_moment(text: str) -> TimeOfDay | None:
    """A time of day, perhaps after a date."""
    found = _MOMENT.fullmatch(text.strip())
    if not found:
        return None
    day, hour, minute, second, fraction, half, zone = found.groups("")
    if fraction and not second:  # Spreadsheets show fine times as mm:ss.0
        hour, minute, second = "0", hour, minute
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    seconds = hours * 3600 + int(minute) * 60 + int(second or 0) - (zone_seconds(zone) or 0)
    return TimeOfDay(day, seconds * SECOND + int(fraction[:9].ljust(9, "0")), bool(zone))


def fraction_span(text: str) -> tuple[int, int] | None:
    """Where the digits after the whole seconds stand in a moment."""
    found = _MOMENT.fullmatch(text)
    return found.span("fraction") if found and found["fraction"] else None


@lru_cache(64)
def zone_seconds(text: str) -> int | None:
    """How far `+9`, `-5h30`, `UTC+01:00` or IEEE C37.232's `-5t` is ahead of UTC."""
    found = _ZONE.fullmatch(text.strip().lower().replace("−", "-"))
    if not found or not found[0] or int(found[2] or 0) > 14:
        return None
    sign, hours, minutes = found.groups("0")
    return (-1 if sign == "-" else 1) * (int(hours) * 3600 + int(minutes) * 60)


@lru_cache(1024)
def midnights(text: str) -> tuple[int, ...]:
    """Nanoseconds since 1970 for each reading of a date: the one with the day first leads."""
    if elapsed := re.fullmatch(r"(\d{1,4}) days?", text):
        return (int(elapsed[1]) * DAY,)
    found = _DATE.fullmatch(text.strip())
    if not found:
        return ()
    first, separator, second, last = found.groups()
    if first.isdigit() and len(first) == 4:
        orders = [(first, second, last)]
    elif separator == ".":
        orders = [(last, second, first)]
    else:
        orders = [(last, second, first), (last, first, second)]
    readings = (_midnight(*order) for order in orders)
    return tuple(dict.fromkeys(reading for reading in readings if reading is not None))


def _midnight(year: str, month: str, day: str) -> int | None:
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
        century = 0 if len(year) > 2 else 1900 if int(year) >= 70 else 2000
        return (date(century + int(year), number, int(day)) - date(1970, 1, 1)).days * DAY
    except ValueError:
        return None


def believable(utc_ns: int) -> int | None:
    """None for the dates that a clock shows when it was never set."""
    return utc_ns if 365 * DAY < utc_ns < 200 * 365 * DAY else None
