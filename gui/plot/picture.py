"""What a plot shows, as plain records that the screen and the paper both draw, and its scales."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowblocks.dsp.arrays import Bools, Floats

from ..theme import theme
from ..wording import number, plus_minus

Range = tuple[float, float]
Cell = tuple[str, str]
"""Text and its colour."""
Ticks = list[tuple[float, str]]

_STEPS_OF_DEGREES = (30, 60, 90, 120)


def round_up(value: float) -> float:
    """The next of 1, 2, 5, 10, 20 and so on, for a value above zero."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= value * (1 - 1e-9))


def round_ticks(low: float, high: float, step: float) -> tuple[float, list[float]]:
    """A step, finer if need be, and its multiples in a range. One tick would be no scale."""
    while (
        len(numbers := range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)) < 2
    ):
        step = round_up(step / 2.6)
    return step, [number * step for number in numbers]


def decimals_of(step: float) -> int:
    """How many it takes to write the multiples of a round step."""
    return max(0, -math.floor(math.log10(step) + 1e-9))


def runs(held: Bools) -> Iterator[slice]:
    """The stretches that are true."""
    edges = np.flatnonzero(np.diff(held, prepend=False, append=False))
    return map(slice, edges[::2].tolist(), edges[1::2].tolist())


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
    high: Floats | None = None
    """Where each point stands for many, their greatest; `y` is then their least."""
    opacity: float = 1.0
    unit: str = ""
    """If it is not the picture's."""


class Marker(NamedTuple):
    """A labelled point, or with no `y` a labelled line across the plot."""

    x: float
    y: float | None
    text: str
    colour: str
    style: Literal["dashed", "solid", "flag"] = "dashed"


class Band(NamedTuple):
    """A shaded stretch of the x axis, between two shares of the plot's height."""

    start: float
    end: float
    colour: str
    opacity: float = 0.3
    heights: Range = (0.0, 1.0)


class Pillar(NamedTuple):
    """One bar of a bar chart."""

    x: float
    height: float
    colour: str


class Shades(NamedTuple):
    """An image, with its lowest row first."""

    values: NDArray[np.uint8]
    colours: NDArray[np.uint8]
    """(256, 4): the RGBA of each value."""
    x: Range
    y: Range


@dataclass
class Picture:
    """All that is on a plot at one moment."""

    x_label: str = ""
    y_label: str = ""
    traces: list[Trace] = field(default_factory=list)
    markers: list[Marker] = field(default_factory=list)
    bands: list[Band] = field(default_factory=list)
    bars: list[Pillar] = field(default_factory=list)
    shades: Shades | None = None
    x_range: Range = (0.0, 1.0)
    y_range: Range | None = None
    """By default one that holds the traces, and that holds still for as long as it will do."""
    least_height: float = 0.0
    """Of that default."""
    log_x: bool = False
    log_y: bool = False
    x_ticks: Ticks | None = None
    y_ticks: Ticks | None = None
    """By default round numbers."""
    degrees: bool = False
    """Whether y is an angle, whose round numbers are others."""
    second_scale: Trace | None = None
    """The trace whose unit and gain give a scale on the right."""
    row_names: list[str] = field(default_factory=list)
    """Of equal rows that fill the plot, from the top."""
    names_left: bool = False
    key: list[Cell] | None = None
    """Texts above the plot; by default the traces' names."""
    notes: list[Cell] = field(default_factory=list)
    """Lines of text in the plot's lower corner."""
    remarks: list[Cell] = field(default_factory=list)
    """The same in its upper right, below the flag."""
    time_axis: tuple[float, float] | None = None
    """If x is time: the record time of its zero, and the seconds in its unit."""
    floor: float = -np.inf
    """A lower `y` is drawn at this height."""
    flag: str = ""
    """Why not to trust it, such as `stale`."""
    absent: str = ""
    """Why there is nothing to show."""

    @property
    def legend(self) -> list[Cell]:
        """The key, or what stands for it."""
        return [(t.name, t.colour) for t in self.traces] if self.key is None else self.key

    def drawn(self, trace: Trace, columns: int) -> Trace:
        """A trace's part in `x_range`, magnified, and cut down to so many columns of pixels."""
        trace = thinned(trace, *self.x_range, columns, self.log_x)
        if trace.gain == 1 and self.floor == -np.inf:
            return trace
        high = None if trace.high is None else np.maximum(trace.high * trace.gain, self.floor)
        return trace._replace(y=np.maximum(trace.y * trace.gain, self.floor), high=high)

    def values_at(self, x: float) -> list[Cell]:
        """The point of each trace, or the bar, that is nearest to a cursor."""
        found: list[tuple[float, Cell]] = []
        for trace in (trace for trace in self.traces if len(trace.x) > 2):
            at = int(np.argmin(np.abs(trace.x - x)))
            text = f"{trace.name} {number(trace.y[at], '.6g')}"
            if trace.high is not None and trace.high[at] > trace.y[at]:
                text += f" to {number(trace.high[at], '.6g')}"
            spread = (trace.spread[1][at] - trace.spread[0][at]) / 2 if trace.spread else np.nan
            parts = text, trace.unit, plus_minus(spread) * (trace.high is None)
            found.append((trace.x[at], (" ".join(filter(None, parts)), trace.colour)))
        if bar := min(self.bars, key=lambda bar: abs(bar.x - x), default=None):
            found = [(bar.x, (number(bar.height, ".4g", self.y_label), bar.colour))]
        place = number(found[0][0] if found else x, ".6g", self.x_label)
        return [(place, theme().text), *(cell for _, cell in found)]


class Arrow(NamedTuple):
    """One channel's phasor."""

    channel: str
    magnitude: float
    unit: str
    phase_deg: float
    status: str
    uncertainty: float = math.nan
    """Drawn as a disc of that radius about the tip."""
    colour: str = ""


@dataclass
class Printout:
    """What goes on one figure: plots, or arrows, and under them a table."""

    title: str
    facts: list[str]
    """Said under the title, such as the instant and its date."""
    pictures: list[Picture] = field(default_factory=list)
    weights: list[float] | None = None
    """With these, the pictures lie one above the other on one x axis; otherwise side by side."""
    arrows: list[Arrow] = field(default_factory=list)
    rims: dict[str, float] = field(default_factory=dict)
    """The magnitude at the diagram's rim, by unit."""
    table: list[list[Cell]] = field(default_factory=list)
    """Its first row is the heading."""
    footnote: str = ""


def thinned(trace: Trace, left: float, right: float, columns: int, log: bool = False) -> Trace:
    """The part between two x, cut down to the extremes in each column of pixels."""
    first, end = trace.x.searchsorted([left, right])
    shown = slice(max(0, first - 1), end + 1)
    x, y, high = trace.x[shown], trace.y[shown], None if trace.high is None else trace.high[shown]
    if len(x) <= 2 * columns or not right > left:
        return trace._replace(x=x, y=y, high=high)
    spaced = np.geomspace if log and left > 0 else np.linspace
    edges = np.concatenate([[0], x.searchsorted(spaced(left, right, columns)), [len(x)]])
    starts = edges[:-1][edges[1:] > edges[:-1]]
    high = np.fmax.reduceat(y if high is None else high, starts)
    return trace._replace(x=x[starts], y=np.fmin.reduceat(y, starts), high=high)


def band_columns(x: Floats, low: Floats, high: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """A band's bottom and top in each column of pixels between `edges`; NaN outside it."""
    middles = (edges[1:] + edges[:-1]) / 2
    bottom, top = (np.interp(middles, x, y, np.nan, np.nan) for y in (low, high))
    column = np.searchsorted(edges, x) - 1
    inside = (column >= 0) & (column < len(middles))
    np.fmin.at(bottom, column[inside], low[inside])
    np.fmax.at(top, column[inside], high[inside])
    return bottom, top


def finite_range(traces: list[Trace]) -> Range | None:
    """The least and the greatest value that is drawn."""
    low, high = math.inf, -math.inf
    for trace in traces:
        for y in (trace.y,) if trace.high is None else (trace.y, trace.high):
            if len(known := y[np.isfinite(y)]):
                low, high = min(low, known.min() * trace.gain), max(high, known.max() * trace.gain)
    return (float(low), float(high)) if low <= high else None


def steady_range(picture: Picture, present: Range) -> Range:
    """A y range that holds the traces, and is the present one for as long as that will do."""
    if (found := finite_range(picture.traces)) is None:
        return present
    # A scale that held the widest bands would hide the rest.
    spreads = (trace.spread[1] - trace.spread[0] for trace in picture.traces if trace.spread)
    widths = np.concatenate([np.empty(0), *spreads])
    margin = float(np.median(widths)) / 2 if len(widths := widths[np.isfinite(widths)]) else 0.0
    (low, high), (bottom, top) = (found[0] - margin, found[1] + margin), present
    if picture.log_y:
        return max(low, 1e-9 * high, 1e-20) / 2, 2 * max(high, 1e-20)
    span = max(high - low, picture.least_height, 1e-9 * abs(high)) or 1.0
    if bottom <= low and high <= top and top - bottom < 3 * span:
        return present
    return (low + high) / 2 - 0.7 * span, (low + high) / 2 + 0.7 * span


@lru_cache(64)
def ticks(low: float, high: float, most: float, log: bool = False, degrees: bool = False) -> Ticks:
    """Up to so many round numbers within a range, with their texts."""
    if log:
        low, high = math.log10(low), math.log10(high)
    if not 0 < high - low < math.inf:
        return []
    least = (high - low) / most
    if log and 0.05 < least < 0.35:
        decades = range(math.floor(low), math.ceil(high))
        places = [decade + math.log10(step) for decade in decades for step in (1, 2, 5)]
        places = [place for place in places if low <= place <= high]
    else:
        step = math.ceil(least) if log and least > 0.05 else round_up(least)
        if degrees and least > 20:
            step = next((each for each in _STEPS_OF_DEGREES if each >= least), 180)
        step, places = round_ticks(low, high, step)
    if log:
        places = [10**place for place in places]
        texts = [f"{place:.6g}".replace("0.0001", "1e-4", place == 1e-4) for place in places]
    elif 1e-5 <= step < 1e6 or max(-low, high) > 1e3 * step:
        texts = [f"{place:z.{decimals_of(step)}f}" for place in places]
    else:
        texts = [f"{place:z.4g}" for place in places]
    return [
        (place, text.replace("e-0", "e-").replace("e+0", "e"))
        for place, text in zip(places, texts, strict=True)
    ]
