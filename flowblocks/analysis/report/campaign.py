"""All that a report knows, gathered from rows with the columns of our logs."""

import math
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowblocks.analysis.report.series import Series
from flowblocks.core.errors import FlowError
from flowblocks.core.events import Event
from flowblocks.core.streams import Channel, Stream
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.power.en50160 import LEVELS, THD_LEVEL, THD_ORDERS

Columns = Mapping[str, NDArray[Any]]
"""`time`, `channel`, `status` or `kind`, and numbers. `utc` is in seconds since 1970, or NaN."""

TEXT_COLUMNS = ("channel", "status", "kind", "synchronised")
_COLUMNS_OF = {
    "voltage": ("rms", "voltage", "fundamental", "magnitude"),
    "frequency": ("frequency",),
    "unbalance": ("negative",),
    "pinst": ("pinst",),
    "pst": ("pst",),
    "plt": ("plt",),
}
_SECONDS = {"frequency": 10, "plt": 7200}
"""What EN 50160 averages over, where that is not 10 minutes."""
_STANDARD_VOLTAGES = {50: 230.0, 60: 120.0}
_MOST_CHANNELS = 64


class Campaign:
    """Times are UTC in seconds if `dated`, and otherwise count from the first sample."""

    def __init__(self) -> None:
        self.dated: bool | None = None
        self.events: set[Event] = set()
        self.sought_events = False
        self.notices: list[str] = []
        self._series: dict[tuple[str, str], dict[tuple[int, object], Series]] = {}
        self._spans: dict[object, list[tuple[float, float]]] = {}

    def overlaps(self, origin: object, columns: Columns) -> bool:
        """Whether these readings lie among others of their origin that it was asked about."""
        time = np.where(np.isnan(columns["utc"]), columns["time"], columns["utc"])
        if "extreme" in columns or not len(time := time[np.isfinite(time)]):
            return False
        first, last, earlier = time.min(), time.max(), self._spans.setdefault(origin, [])
        found = any(first < end and last > start for start, end in earlier)
        earlier.append((first, last))
        return found

    def add(self, origin: object, columns: Columns) -> None:
        """Take rows. Those with one `origin` are of one stream, as the files of a log are."""
        self.sought_events |= "extreme" in columns
        if not len(columns["time"]):
            return
        dated = bool(np.isfinite(columns["utc"]).all())
        if self.dated not in (None, dated):
            raise FlowError("some of the logs have UTC and some have none; report on them apart")
        self.dated, time = dated, columns["utc" if dated else "time"]
        if "extreme" in columns:
            fields = (columns[name].tolist() for name in Event._fields[1:5])
            cut = columns.get("cut_short", np.zeros(len(time), bool)).tolist()
            whole = map(Event, time.tolist(), *fields)
            found = (e._replace(cut_short=short) for e, short in zip(whole, cut, strict=True))
            self.events.update(e for e in found if e.ended and math.isfinite(e.time))
            return
        names = dict.fromkeys(columns["channel"].tolist())
        if len(names) > _MOST_CHANNELS:
            raise FlowError(f"a report takes at most {_MOST_CHANNELS} channels; choose some")
        for name, channel in zip(
            names, Stream(1.0, tuple(map(Channel, names))).channels, strict=True
        ):
            if channel.kind != "current":
                rows = (columns["channel"] == name) & np.isfinite(time)
                own = {key: values[rows] for key, values in columns.items()}
                self._add_channel(origin, name, time[rows], own)

    def _add_channel(self, origin: object, name: str, time: Floats, columns: Columns) -> None:
        flags = columns["status"].tolist() if "status" in columns else ["ok"] * len(time)
        # A row that is cut short is stamped at its last report, off the log's own rhythm.
        regular = np.array(["short_window" not in text for text in flags], bool)
        for quantity, rank, (mean, low, high) in _quantities(columns):
            good = np.array([_usable(text, quantity == "voltage") for text in flags], bool)
            seconds, kept = _SECONDS.get(quantity, 600), np.ones(len(time), bool)
            if quantity == "plt":  # It slides, and the standard's are those on the clock.
                kept = np.abs((time + 0.5) % seconds - 0.5) < 1e-3
            if kept.any():
                series = self._series.setdefault((quantity, name), {}).setdefault(
                    (rank, origin), Series(seconds, quantity not in ("frequency", "plt"))
                )
                series.add(time[kept], mean[kept], low[kept], high[kept], good[kept])
                series.find_step(time[kept & regular])
                series.step = seconds if quantity == "plt" else series.step

    def series(self, quantity: str) -> dict[str, Series]:
        """By channel. Of several logs of it, the one that is fine enough to judge and longest."""

        def worth(item: tuple[tuple[int, object], Series]) -> tuple[bool, int, float]:
            (rank, _), series = item
            return len(series.whole_intervals()[0]) > 0, -rank, series.seconds

        return {
            channel: max(filled, key=worth)[1]
            for (name, channel), rivals in self._series.items()
            if name == quantity and (filled := [r for r in rivals.items() if len(r[1].trend()[0])])
        }

    def every_series(self) -> list[Series]:
        return [series for rivals in self._series.values() for series in rivals.values()]

    def typical(self, quantity: str) -> float:
        """The median of the first channel that has the quantity, or NaN."""
        first = next(iter(self.series(quantity).values()), None)
        return float(np.nanmedian(first.trend()[2])) if first else math.nan

    def likely_nominal(self) -> int:
        return 60 if self.typical("frequency") > 55 else 50

    def likely_declared(self) -> float | None:
        """230 V at 50 Hz or 120 V at 60 Hz, if the voltage is near that."""
        standard = _STANDARD_VOLTAGES[self.likely_nominal()]
        return standard if abs(self.typical("voltage") / standard - 1) < 0.2 else None


@cache
def _usable(status: str, with_events: bool) -> bool:
    """A poor fit hardly moves a mean. A dip is part of the voltage, but is no harmonic."""
    return set(status.split("|")) <= {"ok", "poor_fit", *["event"] * with_events}


def _quantities(columns: Columns) -> Iterator[tuple[str, int, tuple[Floats, Floats, Floats]]]:
    """Each that the columns hold, with how indirectly, and its mean, lowest and highest."""

    def column(name: str, statistic: str = "mean") -> Any:
        return columns.get(f"{name}_{statistic}", columns.get(name))

    def spread(name: str, low: str = "", high: str = "") -> Any:
        mean = column(name)
        ends = (column(low or name, "min"), column(high or name, "max"))
        return mean, *(mean if values is None else values for values in ends)

    for quantity, names in _COLUMNS_OF.items():
        for rank, name in enumerate(names):
            if column(name) is not None:
                extremes = ("lowest", "highest") if name == "rms" else ()
                own = extremes and column(extremes[0], "min") is not None
                yield quantity, rank - bool(own), spread(name, *(extremes if own else ()))
                break
    orders = [order for order in range(2, THD_ORDERS + 1) if column(f"h{order}") is not None]
    if column("worst_order") is not None:  # The log of `en50160`, in percent of each level.
        percents = {order: column(f"h{order}") * LEVELS[order] / 100 for order in orders}
        thd = None if column("thd") is None else column("thd") * THD_LEVEL / 100
    elif orders and column("fundamental") is not None:
        with np.errstate(all="ignore"):
            percents = {n: 100 * column(f"h{n}") / column("fundamental") for n in orders}
        thd = np.linalg.norm(list(percents.values()), axis=0)
        if len(orders) < orders[-1] - 1:  # Only some orders were kept.
            thd = column("thd")
    else:
        percents, thd = {}, column("thd")
    if thd is not None:
        yield "thd", 0, (thd, thd, thd)
    for order, percent in percents.items():
        if order in LEVELS:
            yield f"h{order}", 0, (percent, percent, percent)
