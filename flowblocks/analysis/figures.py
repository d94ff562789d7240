"""What the figures drawn with Matplotlib share: fonts, colours, and a channel's reports in time."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from flowblocks.core.errors import RunError
from flowblocks.core.files import replacing
from flowblocks.core.stdio import STANDARD, spooled_output
from flowblocks.dsp.arrays import Floats

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
"""Okabe and Ito's, which colour-blind eyes tell apart."""
_EAST_ASIAN_FONT = re.compile(
    "Noto Sans CJK|WenQuanYi|Droid Sans Fallback|Microsoft YaHei$|Malgun|PingFang|Arial Unicode"
)
_FEW_REPORTS = 60

Curve = tuple[Floats, Floats]
"""Times, and values that are NaN where there is none."""


@contextmanager
def drawing(style: Mapping[str, Any] | None = None) -> Iterator[None]:
    """Within this, a channel's name is only text, and may be in any script that a font has."""
    installed = {font.name for font in fontManager.ttflist}
    usual: Any = {
        "font.family": ["DejaVu Sans", *sorted(filter(_EAST_ASIAN_FONT.match, installed))],
        "text.parse_math": False,
        # Publishers refuse the Type 3 fonts that Matplotlib would embed.
        "pdf.fonttype": 42,
        "ps.fonttype": 42,
    }
    with mpl.rc_context(usual | dict(style or {})), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # `doctor` tells of a missing font.
        yield


def save(figure: Figure, path: Path, **options: Any) -> None:
    """Whole or not at all, in the format of the file's ending; to `-` as PNG."""
    try:
        with spooled_output(".png") if path == STANDARD else replacing(path) as scratch:
            figure.savefig(scratch, **options)
    except OSError as error:
        raise RunError(f"cannot write '{path}' ({error.strerror}); it is left as it was") from None


def draw_reports(
    axes: Axes, good: Curve, flagged: Curve, band: tuple[Floats, Floats, Floats], colour: Any
) -> Any:
    """A line, crosses for the flagged reports, and a band of time, low and high. Gives the line."""
    # A report between two that are missing draws no line, so the ends of each stretch get dots.
    missing = np.pad(np.isnan(good[1]), 1, constant_values=True)
    dotted = missing[:-2] | missing[2:] | (len(good[1]) < _FEW_REPORTS)
    (line,) = axes.plot(*good, ".-", color=colour, lw=0.9, ms=3, markevery=dotted.tolist())
    axes.plot(*flagged, "x", color=colour, markersize=3, alpha=0.6)
    _shade(axes, *band, colour)
    axes.ticklabel_format(axis="y", useOffset=False)
    return line


def _shade(axes: Axes, time: Floats, low: Floats, high: Floats, colour: Any) -> None:
    """The axis makes room for the band's usual width only, since a wild one would flatten all."""
    if len(time) == 1:
        axes.vlines(time, low, high, color=colour, alpha=0.3, linewidth=4)
        return
    limits = axes.dataLim.frozen()
    axes.fill_between(time, low, high, color=colour, alpha=0.25, linewidth=0)
    axes.dataLim.set(limits)
    if np.isfinite(widths := high - low).any():
        usual = widths <= 3 * np.nanmedian(widths)
        axes.update_datalim(np.c_[np.tile(time[usual], 2), np.r_[low[usual], high[usual]]])
