"""The report's plots, as SVG to stand inside its page."""

import io
import math
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from flowblocks.analysis.report.series import TrendLine
from flowblocks.analysis.report.verdicts import ITIC_LOWER, ITIC_UPPER
from flowblocks.core.events import Event

_LIMIT = "#c0271c"
_MARKS = {"dip": ("v", "#0b62b0"), "swell": ("^", "#c77700"), "interruption": ("X", _LIMIT)}
_DURATIONS = {0.001: "1 ms", 0.01: "10 ms", 0.1: "0.1 s", 1: "1 s", 10: "10 s", 60: "1 min"}
_DURATIONS |= {600: "10 min", 3600: "1 h", 86_400: "1 day"}
_FEW_POINTS = 40
_LEGEND_LETTERS = 105
"""What fits across a plot."""
_LEAST_SPAN = 2e-3
"""Of its value. An axis that spans less shows only noise, in numbers too long for the margin."""
_ABOVE: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "frameon": False}
_COLOURS = ("#0b62b0", "#c77700", "#00866b", "#7b4fb0", "#5b6673", "#b0408a")


def trend(
    series: Mapping[str, TrendLine],
    label: str,
    limits: Iterable[float],
    span: tuple[float, float],
    dated: bool,
    band: bool = True,
) -> str:
    """Each channel's mean as a line, in a band from its lowest to its highest."""
    names = ["".join(filter(str.isprintable, name))[:40] for name in series]
    across = max(1, _LEGEND_LETTERS // (max(map(len, names)) + 9))
    axes = _axes(2.3, math.ceil(len(names) / across))
    unit, size = ("h", 3600) if span[1] - span[0] > 10_000 else ("s", 1)
    size = 86_400 if dated else size  # Matplotlib's dates are days since 1970.
    lines = []
    for number, (time, low, mean, high) in enumerate(series.values()):
        colour = _COLOURS[number % len(_COLOURS)]
        if band:
            axes.fill_between(time / size, low, high, color=colour, alpha=0.3, linewidth=0.6)
        # A point with a gap on either side draws no line.
        alone = np.isnan(np.append(mean[1:], np.nan)) & np.isnan(np.append(np.nan, mean[:-1]))
        marked = (alone | (len(time) < _FEW_POINTS)).tolist()
        lines += axes.plot(time / size, mean, ".-", color=colour, linewidth=1, markevery=marked)
    bottom, top = axes.get_ylim()
    for limit in limits:  # One that is far away would flatten the curves.
        if bottom - 5 * (top - bottom) < limit < top + 5 * (top - bottom):
            axes.axhline(limit, color=_LIMIT, linestyle="--", linewidth=1)
    axes.autoscale()
    bottom, top = axes.get_ylim()
    if (room := _LEAST_SPAN * abs(top) - (top - bottom)) > 0:
        axes.set_ylim(bottom - room / 2, top + room / 2)
    if span[1] > span[0]:
        axes.set_xlim(span[0] / size, span[1] / size)
    if dated:
        axes.xaxis.set_major_locator(locator := AutoDateLocator())  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.set(xlabel="UTC" if dated else f"time ({unit})", ylabel=label)
    axes.ticklabel_format(axis="y", useOffset=False)
    legend = axes.legend(lines, ["x"] * len(lines), ncols=across, **_ABOVE)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)
    return _svg(axes, f"{label} against time")


def itic(events: Sequence[Event], references: Mapping[str, float]) -> str:
    """Each event's extreme, as a percentage of its channel's reference, against its duration."""
    axes = _axes(4)
    for corners in (ITIC_LOWER, ITIC_UPPER):
        axes.plot(*zip(*corners, strict=True), color=_LIMIT, linewidth=1.2)
    highest, longest = 200.0, 50.0
    for kind, (marker, colour) in _MARKS.items():
        if own := [event for event in events if event.kind == kind]:
            points = [(max(e.duration, 1e-3), 100 * e.extreme / references[e.channel]) for e in own]
            seconds, percents = np.array(points).T
            axes.plot(seconds, percents, marker, color=colour, alpha=0.8, label=kind, clip_on=False)
            highest, longest = max(highest, np.nanmax(percents) * 1.05), max(longest, seconds.max())
            axes.legend(ncols=3, **_ABOVE)
    axes.set_xscale("log")
    axes.set_xticks(list(_DURATIONS), list(_DURATIONS.values()))
    axes.minorticks_off()
    axes.set(xlim=(1e-3, 2 * longest), ylim=(0, highest), xlabel="duration", ylabel="voltage (%)")
    return _svg(axes, "Events on the ITIC curve")


def _axes(height: float, legend_rows: int = 1) -> Axes:
    more = 0.21 * (legend_rows - 1)
    height += more
    figure = Figure(figsize=(11, height))
    axes = figure.add_axes((0.085, 0.5 / height, 0.885, 1 - (0.85 + more) / height))
    axes.grid(color="#e2e6eb")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _svg(axes: Axes, label: str) -> str:
    text, figure = io.StringIO(), axes.figure
    assert isinstance(figure, Figure)
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": label}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser's fonts draw the text.
        figure.savefig(text, format="svg")
    whole = text.getvalue()
    box = re.search(r'viewBox="[^"]*"', whole)
    assert box
    drawing = re.sub(r'<g id="[^"]*"', "<g", whole.partition("</metadata>")[2])
    return f'<svg {box[0]} role="img" aria-label="{label}">{drawing}'
