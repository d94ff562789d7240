"""Reports as named columns: what every log, table, message and data frame is made from."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.chunks import UNCERTAINTIES, Event, Phasors, Readings
from flowblocks.core.errors import FlowError, suggest
from flowblocks.core.status import status_text
from flowblocks.core.streams import Quantity, Stream

Columns = dict[str, NDArray[Any]]
"""Of equal length: numbers, booleans, `datetime64[us]` in UTC, or text as an array of objects."""

PLACE = ("time", "utc", "channel")
"""The columns with which every log begins."""
PHASOR_QUANTITIES = (
    Quantity("magnitude"),
    Quantity("phase_deg", "deg"),
    Quantity("frequency", "Hz"),
    Quantity("rocof", "Hz/s"),
)
_UNCERTAINTIES = tuple(map(Quantity, UNCERTAINTIES, ("", "Hz", "Hz/s")))
_STATUS_TEXTS = np.array([status_text(status) for status in range(256)], object)


def quantities(stream: Stream) -> tuple[Quantity, ...]:
    """The columns that hold numbers. One with no unit is in its channel's."""
    return stream.quantities or (*PHASOR_QUANTITIES, *_UNCERTAINTIES)


def quantity_numbers(
    wanted: Sequence[str], offered: Sequence[Quantity], parameter: str
) -> list[int]:
    """The position of each among those offered, or a `FlowError` about `parameter`."""
    names = [quantity.name for quantity in offered]
    for name in wanted:
        if name not in names:
            raise FlowError(f"no quantity '{name}'; {suggest(name, names)}", parameter=parameter)
    return [names.index(name) for name in dict.fromkeys(wanted)]


def as_readings(phasors: Phasors, wanted: Iterable[Quantity]) -> Readings:
    """These quantities of some phasors."""
    values = np.dstack([phasor_values(phasors, quantity.name) for quantity in wanted])
    return Readings(**phasors.stamp(), status=phasors.status, values=values)


def phasor_values(phasors: Phasors, name: str) -> NDArray[np.float64]:
    """(reports, channels) of `magnitude`, `phase_deg` or any real field."""
    if name == "magnitude":
        return np.abs(phasors.phasor)
    if name == "phase_deg":
        return np.asarray(np.angle(phasors.phasor, deg=True))
    values: NDArray[np.float64] = getattr(phasors, name)
    return values


def column_names(stream: Stream) -> list[str]:
    """Those that `columns` gives, in their order."""
    names = [quantity.name for quantity in stream.quantities or PHASOR_QUANTITIES]
    return [*PLACE, *names, "status", *(() if stream.quantities else UNCERTAINTIES), "synchronised"]


def columns(stream: Stream, reports: Phasors | Readings) -> Columns:
    """One row for each report and channel: a report's channels, and then the next report's."""
    count = len(stream.channels)
    names = np.empty((len(reports), count), object)
    names[:] = stream.names
    found = placed(reports.time.repeat(count), reports.utc_ns, names.ravel())
    for number, name in enumerate(quantity.name for quantity in quantities(stream)):
        if isinstance(reports, Readings):
            found[name] = reports.values[..., number].ravel()
        else:
            found[name] = phasor_values(reports, name).ravel()
    found["status"] = _STATUS_TEXTS[reports.status.ravel()]
    found["synchronised"] = reports.synchronised.repeat(count)
    return {name: found[name] for name in column_names(stream)}


def component_columns(stream: Stream, phasors: Phasors) -> Columns:
    """One row for each harmonic and interharmonic of a report and channel, by rising frequency."""
    rising = np.argsort(phasors.component_frequency)
    used = ~np.isnan(np.take_along_axis(phasors.component_frequency, rising, axis=2))
    row, channel, _ = np.nonzero(used)
    at = row, channel, rising[used]
    return placed(phasors.time[row], phasors.utc_ns, np.array(stream.names, object)[channel]) | {
        "order": phasors.component_order[at],
        "frequency": phasors.component_frequency[at],
        "magnitude": np.abs(phasors.component_phasor[at]),
        "phase_deg": np.angle(phasors.component_phasor[at], deg=True),
        "status": _STATUS_TEXTS[phasors.status[row, channel]],
    }


def event_columns(events: Sequence[Event], utc_ns: int | None) -> Columns:
    """One row for each event, at the time of its start. A log picks those that suit its kind."""

    def field(name: str, kind: type) -> NDArray[Any]:
        return np.array([getattr(event, name) for event in events], kind)

    return placed(field("time", float), utc_ns, field("channel", object)) | {
        "kind": field("kind", object),
        "duration": field("duration", float),
        "extreme": field("extreme", float),
        "cause": field("cause", object),
        "size": field("size", float),
        "angle_deg": field("angle", float),
        "cut_short": field("cut_short", bool),
    }


def placed(time: NDArray[np.float64], utc_ns: int | None, channel: NDArray[Any]) -> Columns:
    """The columns of `PLACE`."""
    return {"time": time, "utc": utc_of(time, utc_ns), "channel": channel}


def utc_of(time: NDArray[np.float64], utc_ns: int | None) -> NDArray[np.datetime64]:
    """To the nearest microsecond, given the UTC of time zero; NaT if there is none."""
    if utc_ns is None:
        return np.full(len(time), "NaT", "datetime64[us]")
    whole, rest = divmod(utc_ns, 1000)
    return (whole + np.rint(time * 1e6 + rest / 1000).astype(np.int64)).view("datetime64[us]")


def utc_texts(times: NDArray[np.datetime64], missing: str | None) -> list[Any]:
    """ISO 8601, or `missing` throughout if there is no UTC."""
    if not len(times) or np.isnat(times[0]):
        return [missing] * len(times)
    return list(np.datetime_as_string(times, timezone="UTC").tolist())


def records(table: Columns) -> Iterator[dict[str, Any]]:
    """Each row as JSON can hold it: UTC is text, and what was not measured is None."""
    rows = zip(*map(_plain, table.values()), strict=True)
    return (dict(zip(table, row, strict=True)) for row in rows)


def _plain(values: NDArray[Any]) -> list[Any]:
    if values.dtype.kind == "M":
        return utc_texts(values, None)
    if values.dtype.kind == "f":
        return [value if math.isfinite(value) else None for value in values.tolist()]
    return list(values.tolist())
