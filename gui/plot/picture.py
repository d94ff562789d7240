"""What a plot shows, as plain records."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from flowblocks.dsp.arrays import Floats

Range = tuple[float, float]


class Trace(NamedTuple):
    """A curve with rising `x`, broken where `y` is NaN."""

    name: str
    x: Floats
    y: Floats
    colour: str
    dashed: bool = False
    gain: float = 1.0
    """It is drawn magnified by this, but read and exported as it is."""
    spread: tuple[Floats, Floats] | None = None
    """The lower and upper edges of a band of uncertainty."""


class Marker(NamedTuple):
    """A labelled point, or with no `y` a labelled line across the plot."""

    x: float
    y: float | None
    text: str
    colour: str


class Band(NamedTuple):
    """A shaded stretch of the x axis."""

    start: float
    end: float
    colour: str


@dataclass
class Picture:
    """All that is on a plot at one moment."""

    x_label: str = ""
    y_label: str = ""
    traces: list[Trace] = field(default_factory=list)
    markers: list[Marker] = field(default_factory=list)
    bands: list[Band] = field(default_factory=list)
    key: list[tuple[str, str]] | None = None
    """Texts above the plot with their colours; by default the traces' names."""
    notes: list[tuple[str, str]] = field(default_factory=list)
    """Lines of text in the plot's lower corner, with their colours."""
    remarks: list[tuple[str, str]] = field(default_factory=list)
    """The same in its upper right, below the flag."""
    time_axis: tuple[float, float] | None = None
    """If x is time: the record time of its zero, and the seconds in its unit."""
    floor: float = -np.inf
    """A lower `y` is drawn at this height."""
    flag: str = ""
    """Why not to trust it, such as `stale`."""
    absent: str = ""
    """Why there is nothing to show."""


def thinned(x: Floats, y: Floats, low: float, high: float, columns: int) -> tuple[Floats, Floats]:
    """The part between two x, cut down to the extremes in each column of pixels."""
    first, end = np.searchsorted(x, [low, high])
    shown = slice(max(0, first - 1), end + 1)
    x, y = x[shown], y[shown]
    if len(x) <= 2 * columns or not high > low:
        return x, y
    starts = np.searchsorted(x, np.linspace(x[0], x[-1], columns))
    starts = starts[np.append(True, starts[1:] > starts[:-1])]
    extremes = np.stack([np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)], axis=1)
    falling = np.append(extremes[1:, 0] < extremes[:-1, 0], False)
    extremes[falling] = extremes[falling, ::-1]  # End each column on the side of the next.
    return np.repeat(x[starts], 2), extremes.ravel()


def band_columns(x: Floats, low: Floats, high: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """A band's bottom and top in each column of pixels between `edges`; NaN outside it."""
    middles = (edges[1:] + edges[:-1]) / 2
    bottom, top = (np.interp(middles, x, y, np.nan, np.nan) for y in (low, high))
    column = np.searchsorted(edges, x) - 1
    inside = (column >= 0) & (column < len(middles))
    np.fmin.at(bottom, column[inside], low[inside])
    np.fmax.at(top, column[inside], high[inside])
    return bottom, top


def finite_range(traces: list[Trace]) -> tuple[float, float] | None:
    """The least and the greatest `y`."""
    values = np.concatenate([np.empty(0), *(trace.y * trace.gain for trace in traces)])
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(values) else None


def usual_spread(traces: list[Trace]) -> float:
    """The median half width of the bands: a scale that held their widest would hide the rest."""
    widths = np.concatenate([np.empty(0), *(t.spread[1] - t.spread[0] for t in traces if t.spread)])
    widths = widths[np.isfinite(widths)]
    return float(np.median(widths)) / 2 if len(widths) else 0.0
