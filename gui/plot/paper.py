"""A printout as a figure, on white and at exactly the size at which it will be printed."""

import math
import textwrap
from dataclasses import astuple
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from flowblocks.analysis.figures import drawing
from flowblocks.core.errors import FlowError
from flowblocks.core.files import replacing

from ..theme import THEMES
from ..wording import number
from .picture import Cell, Picture, Printout, Ticks, ticks

_MM_A_POINT, _DOTS_AN_INCH = 25.4 / 72, 300
_TEXT, _TITLE, _SMALLEST, _LARGEST = 7.0, 10.0, 5.0, 11.0
"""Sizes of type, in points."""
# Lengths are in millimetres, down from the top left corner.
_LINE, _EDGE, _SCALE, _AXIS, _LOWEST_PLOT = 3.3, 3.0, 13.0, 8.0, 5.0
_TABLE_SHARE = 0.4
"""Of the height, at most, for a table under plots."""
_PAPER = THEMES["light"]
_INKS: dict[str, str] = dict(
    zip(
        [*astuple(THEMES["dark"])[:-1], *THEMES["dark"].traces],
        [*astuple(_PAPER)[:-1], *_PAPER.traces],
        strict=True,
    )
)
_STYLE = {
    "font.size": _TEXT,
    "svg.fonttype": "none",
    "lines.linewidth": 0.7,
    "axes.linewidth": 0.5,
    "axes.edgecolor": _PAPER.dim,
    "axes.axisbelow": True,
    "grid.color": _PAPER.raised,
    "grid.linewidth": 0.4,
    "xtick.major.size": 2,
    "ytick.major.size": 2,
    "xtick.major.pad": 1.5,
    "ytick.major.pad": 1.5,
    "savefig.bbox": "standard",
}
_BACKED = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.6}


def save_figure(printout: Printout, path: Path, millimetres: tuple[float, float]) -> None:
    """As SVG, PDF or PNG, by the file's ending."""
    if not (printout.pictures or printout.arrows or printout.table):
        raise FlowError("there is nothing to draw")
    with drawing(_STYLE), replacing(path) as scratch:
        paper = Paper(*millimetres)
        paper.draw(printout)
        paper.figure.savefig(scratch, dpi=_DOTS_AN_INCH, facecolor="white")


def _ink(colour: str) -> str:
    return _INKS.get(colour, colour)


def _width(text: str, size: float = _TEXT) -> float:
    font = FontProperties(size=size)
    return text_to_path.get_text_width_height_descent(text, font, False)[0] * _MM_A_POINT


class Paper:
    """Lays a printout out from the top down."""

    def __init__(self, width: float, height: float) -> None:
        self.figure = Figure(figsize=(width / 25.4, height / 25.4))
        self._width, self._height = width, height

    def draw(self, printout: Printout) -> None:
        top = self._paragraph([printout.title], _EDGE, _PAPER.text, _TITLE)
        top = self._paragraph(self._wrapped(", ".join(printout.facts)), top, _PAPER.dim) + 1
        made = f"Exported {datetime.now().astimezone():%Y-%m-%d %H:%M %Z}."
        foot = [*self._wrapped(printout.footnote), made]
        bottom = self._height - _EDGE - len(foot) * _LINE
        self._paragraph(foot, bottom + 1, _PAPER.dim)
        if not (printout.pictures or printout.arrows):
            self._table(printout.table, top + 1, bottom, _LARGEST)
            return
        if printout.table:
            room = min(len(printout.table) * _LINE, _TABLE_SHARE * (bottom - top))
            self._table(printout.table, bottom - room, bottom, _TEXT)
            bottom -= room + 1
        if printout.arrows:
            self._dial(printout, top, bottom)
        elif printout.weights:
            self._stack(printout.pictures, printout.weights, top, bottom)
        else:
            each = self._width / len(printout.pictures)
            for place, picture in enumerate(printout.pictures):
                box = place * each, top + _LINE, (place + 1) * each, bottom - _AXIS
                self._plot(picture, *box, numbered=True)

    def _wrapped(self, text: str) -> list[str]:
        share = (self._width - 2 * _EDGE) / max(_width(text or " "), 1)
        return textwrap.wrap(text, max(10, int(0.93 * share * len(text))))

    def _write(self, text: str, x: float, top: float, colour: str, **style: Any) -> None:
        place = x / self._width, 1 - top / self._height
        self.figure.text(*place, text, color=_ink(colour), va="top", **style)

    def _paragraph(self, lines: list[str], top: float, colour: str, size: float = _TEXT) -> float:
        for line in filter(None, lines):
            fitting = min(size, size * (self._width - 2 * _EDGE) / _width(line, size))
            self._write(line, _EDGE, top, colour, size=fitting)
            top += _LINE * size / _TEXT
        return top

    def _axes(self, left: float, top: float, right: float, bottom: float, **kind: Any) -> Axes:
        if bottom - top <= 0 or right - left <= 0:
            raise FlowError("it does not fit on that size; choose a larger one")
        across, down = self._width, self._height
        box = left / across, 1 - bottom / down, (right - left) / across, (bottom - top) / down
        return self.figure.add_axes(box, **kind)

    def _table(self, rows: list[list[Cell]], top: float, bottom: float, largest: float) -> None:
        """In the largest type that fits. Rows that do not are counted."""
        room = max(2, int((bottom - top) / (_LINE * _SMALLEST / _TEXT) + 1e-6))
        if len(rows) > room:
            rest = [(f"and {len(rows) - room + 1} more rows", _PAPER.dim)]
            rows = [*rows[: room - 1], rest + [("", _PAPER.dim)] * (len(rows[0]) - 1)]
        widths = [max(_width(text) for text, _ in column) + 2 for column in zip(*rows, strict=True)]
        across = self._width - 2 * _EDGE
        scale = min(largest / _TEXT, across / sum(widths), (bottom - top) / len(rows) / _LINE)
        if scale * _TEXT < 0.8 * _SMALLEST:
            raise FlowError("the table does not fit on that size; choose a larger one")
        rights = _EDGE + np.cumsum(widths) * min(across / sum(widths), 2 * scale)
        for row, cells in enumerate(rows):
            for column, (text, colour) in enumerate(cells):
                x, side = (rights[column], "right") if column else (_EDGE, "left")
                if text:
                    self._write(
                        text, x, top + row * _LINE * scale, colour, ha=side, size=_TEXT * scale
                    )

    def _stack(
        self, pictures: list[Picture], weights: list[float], top: float, bottom: float
    ) -> None:
        """A picture of named rows has the height that those need."""
        fixed = [(0.85 * len(p.row_names) or 1) * _LINE + 1.5 for p in pictures]
        room = bottom - _AXIS - top - sum(fixed)
        unit = room / (sum(weights) or 1)
        if room < 0 or any(0 < weight * unit < _LOWEST_PLOT for weight in weights):
            raise FlowError(
                "the lanes do not fit on that size; choose a larger one, or fewer lanes"
            )
        for picture, size, weight in zip(pictures, fixed, weights, strict=True):
            heading, end = 1.5 if picture.row_names else size, top + size + weight * unit
            self._plot(picture, 0, top + heading, self._width, end, picture is pictures[-1])
            top = end

    def _plot(
        self, picture: Picture, left: float, top: float, right: float, bottom: float, numbered: bool
    ) -> None:
        second = picture.second_scale
        left, right = left + _SCALE + 3, right - (_SCALE if second else _EDGE + 1)
        axes = self._axes(left, top, right, bottom)
        axes.set(xscale="log" if picture.log_x else "linear", xlim=picture.x_range)
        axes.set(yscale="log" if picture.log_y else "linear", ylim=picture.y_range)
        x_ticks, y_ticks = picture.x_ticks, picture.y_ticks
        if x_ticks is None:
            x_ticks = ticks(*picture.x_range, max(3, (right - left) / 14), picture.log_x)
        if y_ticks is None:
            most = min(10, max(2.5, (bottom - top) / 4))
            y_ticks = ticks(*axes.get_ylim(), most, picture.log_y, picture.degrees)
        _scale(
            axes.xaxis, [(x, text * numbered) for x, text in x_ticks], picture.x_label * numbered
        )
        _scale(axes.yaxis, y_ticks, picture.y_label)
        axes.grid(not picture.shades)
        if second:
            other = axes.twinx()
            other.set_ylim(axes.get_ylim())
            _scale(other.yaxis, [(y, f"{y / second.gain:z.6g}") for y, _ in y_ticks], second.unit)
            other.tick_params(labelcolor=_ink(second.colour))
        _curves(axes, picture, round((right - left) / 25.4 * _DOTS_AN_INCH / 2))
        _words(axes, picture)
        for text, colour in picture.legend:
            if left + (width := _width(text)) > right:
                self._write("…", left, top - _LINE + 0.4, _PAPER.dim)
                break
            self._write(text, left, top - _LINE + 0.4, colour)
            left += width + 2.5

    def _dial(self, printout: Printout, top: float, bottom: float) -> None:
        axes = self._axes(_SCALE, top + 5, self._width - _SCALE, bottom - 5, projection="polar")
        axes.set(ylim=(0, 1), yticks=[0.5, 1], yticklabels=[])
        degrees = range(0, 360, 30)
        axes.set_xticks(np.radians(degrees), [f"{180 - (180 - d) % 360}°" for d in degrees])
        axes.tick_params(labelcolor=_PAPER.dim)
        for arrow in printout.arrows:
            length = arrow.magnitude / printout.rims.get(arrow.unit, math.nan)
            if math.isfinite(length + arrow.phase_deg):
                tip, ink = (math.radians(arrow.phase_deg), length), _ink(arrow.colour)
                line = "-" if arrow.status == "ok" else ":"
                shape = {"arrowstyle": "-|>", "color": ink, "ls": line, "shrinkA": 0, "shrinkB": 0}
                axes.annotate("", tip, (0, 0), arrowprops=shape)
                axes.annotate(arrow.channel, tip, (2, 3), textcoords="offset points", color=ink)
        rims = ", ".join(number(rim, ".7g", unit) for unit, rim in printout.rims.items())
        self._write(f"rim {rims}", _EDGE, bottom - _LINE, _PAPER.dim)


def _scale(axis: Any, marks: Ticks, label: str) -> None:
    limits = tuple(axis.get_view_interval())
    axis.set_ticks([place for place, _ in marks], [text for _, text in marks])
    axis.set_ticks([], minor=True)
    axis.set_view_interval(*limits, ignore=True)
    axis.set_label_text(label)


def _curves(axes: Axes, picture: Picture, columns: int) -> None:
    if shades := picture.shades:
        image, extent = shades.colours[shades.values], (*shades.x, *shades.y)
        axes.imshow(image, origin="lower", extent=extent, aspect="auto", interpolation="none")
    for start, end, colour, opacity, heights in picture.bands:
        axes.axvspan(start, end, *heights, color=_ink(colour), alpha=opacity, linewidth=0.3)
    if picture.bars:
        places, tops, colours = zip(*picture.bars, strict=True)
        axes.bar(places, tops, 0.7, color=list(map(_ink, colours)))
    for whole in picture.traces:
        trace, ink = picture.drawn(whole, columns), _ink(whole.colour)
        if whole.spread:
            axes.fill_between(whole.x, *whole.spread, color=ink, alpha=0.25, linewidth=0)
        style: Any = {"color": ink, "linestyle": (0, (4, 2)) if trace.dashed else "-"}
        if trace.high is None:
            axes.plot(trace.x, trace.y, alpha=trace.opacity, **style)
        else:
            opacity = 0.7 * trace.opacity
            axes.fill_between(trace.x, trace.y, trace.high, alpha=opacity, linewidth=0.6, **style)


def _words(axes: Axes, picture: Picture) -> None:
    taken: list[Any] = []
    for x, y, text, colour, style in picture.markers:
        if not picture.x_range[0] <= x <= picture.x_range[1]:
            continue
        place: dict[str, Any] = {"xy": (x, y), "xytext": (0, 6), "ha": "center"}
        if y is None:
            axes.axvline(
                x, color=_ink(colour), linewidth=0.6, ls="--" if style == "dashed" else "-"
            )
            place = {"xy": (x, 1), "xycoords": ("data", "axes fraction"), "xytext": (2, -8)}
        else:
            axes.plot(x, y, marker=7, markersize=4, color=_ink(colour))
        if text:
            label = axes.annotate(
                text, textcoords="offset points", color=_ink(colour), bbox=_BACKED, **place
            )
            if (box := label.get_window_extent()).count_overlaps(taken) and style != "flag":
                label.remove()
            else:
                taken.append(box)
    flag = [(picture.flag, _PAPER.warning)] * bool(picture.flag)
    corners: Any = (
        (picture.notes[::-1], 0, "left", "bottom"),
        (flag + picture.remarks, 1, "right", "top"),
    )
    for lines, corner, across, down in corners:
        for row, (text, colour) in enumerate(lines):
            inwards = np.array([2, 2 + 9 * row]) * (-1 if corner else 1)
            label = axes.annotate(text, (corner, corner), inwards, "axes fraction", "offset points")
            label.set(color=_ink(colour), ha=across, va=down, bbox=_BACKED)
    x, side = (0.005, "left") if picture.names_left else (0.995, "right")
    for row, name in enumerate(picture.row_names):
        y = 1 - (row + 0.55) / len(picture.row_names)
        axes.text(x, y, name[:60], transform=axes.transAxes, ha=side, va="center", size=_TEXT - 1)
