"""A plot as inline SVG. A report holds hundreds, which Matplotlib would take a minute to draw."""

import math
from collections.abc import Iterator
from html import escape

import numpy as np
from matplotlib.ticker import MaxNLocator

from flowblocks.dsp.arrays import Floats
from flowblocks.testbench.standard.results import ErrorPlot, ErrorTrace

_WIDTH, _HEIGHT = 360, 215
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 348, 22, 178
_DECADES_SHOWN = 6
"""Errors further under the limit than this are drawn on the floor."""
_FEW_POINTS = 60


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
