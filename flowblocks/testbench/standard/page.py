"""The outcome as one HTML page that needs nothing else.

Its plots are SVG of our own: a report holds hundreds, which Matplotlib would take minutes to draw.
"""

import math
from collections.abc import Iterator
from html import escape
from importlib.resources import files
from string import Template

import numpy as np
from matplotlib.ticker import MaxNLocator

from flowblocks import __version__
from flowblocks.analysis.html import html_table
from flowblocks.dsp.arrays import Floats
from flowblocks.testbench.standard.results import (
    COMPARED_HEADING,
    DISCLAIMER,
    HEADING,
    STANDARD,
    SUMMARY_HEADING,
    Check,
    Compliance,
    ErrorPlot,
    ErrorTrace,
    Section,
    SideBySide,
    verdict,
)

_WIDTH, _HEIGHT = 360, 215
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 348, 22, 178
_DECADES_SHOWN = 6
"""Errors further under the limit than this are drawn on the floor."""
_FEW_POINTS = 60
_MOST_SHOWN_OPEN = 2


class _Axis:
    def __init__(self, values: Floats, start: int, end: int, logarithmic: bool = False) -> None:
        """A logarithmic axis takes exponents."""
        low, high = values.min(), values.max()
        if logarithmic:
            self._range = math.floor(low - 0.1), math.ceil(high + 0.1)
        else:
            pad = 0.04 * (high - low) or 1
            self._range = low - pad, high + pad
        self._pixels = start, end
        locator = MaxNLocator(7, steps=[1, 2, 5, 10], integer=logarithmic)
        ticks = np.asarray(locator.tick_values(*self._range))
        self.ticks = [
            (self(tick), f"{10.0**tick if logarithmic else round(tick, 9) + 0.0:g}")
            for tick in ticks[(ticks >= self._range[0]) & (ticks <= self._range[1])]
        ]

    def __call__(self, values: Floats | float) -> Floats:
        return np.asarray(np.interp(values, self._range, self._pixels)).round(1)


def svg(plot: ErrorPlot) -> str:
    """Limits are dashed. A point with no bound is drawn on the top edge."""
    traces, y_limits = plot.traces, np.array(plot.y_limits)
    if plot.logarithmic:
        floor = y_limits.min() / 10**_DECADES_SHOWN
        traces = tuple(t._replace(y=np.log10(np.maximum(t.y, floor))) for t in traces)
        y_limits = np.log10(y_limits)
    heights = np.concatenate([y_limits, *(trace.y for trace in traces)])
    heights = heights[np.isfinite(heights)]
    x = _Axis(np.concatenate([plot.x_limits, *(trace.x for trace in traces)]), _LEFT, _RIGHT)
    y = _Axis(heights if len(heights) else np.zeros(1), _BOTTOM, _TOP, plot.logarithmic)
    limits = [f"M{_LEFT} {y(at)}H{_RIGHT}" for at in y_limits]
    limits += [f"M{x(at)} {_TOP}V{_BOTTOM}" for at in plot.x_limits]
    parts = [
        *_frame(plot, x, y),
        *(_curve(number, trace, x, y) for number, trace in enumerate(traces)),
        f'<path class="limit" d="{"".join(limits)}"/>',
    ]
    label = escape(f"{plot.y_label} against {plot.x_label}")
    opening = f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{label}">'
    return f"{opening}{''.join(parts)}</svg>"


def _frame(plot: ErrorPlot, x: _Axis, y: _Axis) -> Iterator[str]:
    grid = [f"M{at} {_TOP}V{_BOTTOM}" for at, _ in x.ticks]
    grid += [f"M{_LEFT} {at}H{_RIGHT}" for at, _ in y.ticks]
    yield f'<path class="grid" d="{"".join(grid)}"/>'
    for at, text in x.ticks:
        yield f'<text x="{at}" y="{_BOTTOM + 14}">{text}</text>'
    for at, text in y.ticks:
        yield f'<text class="end" x="{_LEFT - 4}" y="{at}" dy="3">{text}</text>'
    yield f'<text x="{(_LEFT + _RIGHT) // 2}" y="{_HEIGHT - 6}">{escape(plot.x_label)}</text>'
    turned = f"translate(11 {(_TOP + _BOTTOM) // 2}) rotate(-90)"
    yield f'<text transform="{turned}">{escape(plot.y_label)}</text>'
    key = (
        f'<tspan class="t{number}" dx="8">{escape(trace.label)}</tspan>'
        for number, trace in enumerate(plot.traces)
    )
    yield f'<text class="end" x="{_RIGHT}" y="12">{"".join(key)}</text>'


def _curve(number: int, trace: ErrorTrace, x: _Axis, y: _Axis) -> str:
    across, up = x(trace.x), y(np.where(np.isnan(trace.y), np.inf, trace.y))
    points = [f"{a:g} {b:g}" for a, b in zip(across, up, strict=True)]
    gaps = np.abs(np.diff(trace.x))
    # No line is drawn across the passband, where nothing was tested.
    joined = gaps < 4 * np.median(gaps) if len(gaps) > 8 else np.zeros(len(gaps), bool)
    line = "".join("ML"[int(join)] + p for join, p in zip([False, *joined], points, strict=False))
    dots = "".join(f"M{point}h0" for point in points if len(points) < _FEW_POINTS)
    return f'<path class="line t{number}" d="{line}"/><path class="dots t{number}" d="{dots}"/>'


def html_page(outcome: Compliance) -> str:
    """A summary, then for each section its margins and its plots."""
    is_open = len(outcome.sections) <= _MOST_SHOWN_OPEN
    summary = ((verdict(not each.failures), each.cells()) for each in outcome.sections)
    return _page(
        outcome.name,
        outcome.passed,
        [f"{outcome.describe()}.", *outcome.notes],
        html_table(SUMMARY_HEADING, summary),
        [_section(section, is_open) for section in outcome.sections],
    )


def comparison_page(comparison: SideBySide) -> str:
    """The subjects side by side, and then the margins and plots of each."""
    names, tables = comparison.names, comparison.tables()
    parts = [
        f"<details{' open' * (len(tables) <= _MOST_SHOWN_OPEN)}><summary>{title}</summary>\n"
        f"{_marked_table([*COMPARED_HEADING, *names], rows)}</details>"
        for title, rows in tables.items()
    ]
    for outcome in comparison.outcomes:
        parts.append(f"<h2>{escape(outcome.name)} {_badge(outcome.passed)}</h2>")
        parts += [_section(section, is_open=False) for section in outcome.sections]
    summary = _marked_table(["setting", *names], comparison.summary())
    return _page(", ".join(names), comparison.passed, comparison.notes, summary, parts)


def _page(name: str, passed: bool, notes: list[str], summary: str, sections: list[str]) -> str:
    template = Template(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    return template.substitute(
        name=escape(name),
        standard=STANDARD,
        verdict=_badge(passed),
        version=__version__,
        notes="".join(f"<li>{escape(note)}</li>" for note in (*notes, DISCLAIMER)),
        summary=summary,
        sections="\n".join(sections),
    )


def _marked_table(heading: list[str], rows: list[list[str]]) -> str:
    head, _, body = html_table(heading, (("", row) for row in rows)).partition("</tr>")
    return f"{head}</tr>{body.replace(verdict(False), _badge(False))}"


def _section(section: Section, is_open: bool) -> str:
    table = html_table(
        HEADING, ((verdict(check.passed), check.cells()) for check in section.checks)
    )
    return (
        f"<details{' open' * is_open}>"
        f"<summary>{section.title} {_badge(not section.failures)}</summary>\n"
        f'{table}\n<div class="plots">{"".join(map(_figure, section.checks))}</div></details>'
    )


def _figure(check: Check) -> str:
    if check.plot is None:
        return ""
    test, quantity, worst, limit, *_ = map(escape, check.cells())
    caption = f"<b>{test}, {quantity}</b><br>{worst} against {limit} {_badge(check.passed)}"
    return f"<figure><figcaption>{caption}</figcaption>{svg(check.plot)}</figure>\n"


def _badge(passed: bool) -> str:
    return f'<span class="badge {verdict(passed)}">{verdict(passed)}</span>'
