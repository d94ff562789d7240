"""What a sweep found: a row for each combination of settings, and a picture of them."""

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from flowblocks.analysis.result import data_frame
from flowblocks.core.errors import FlowError, suggest
from flowblocks.core.files import write_whole
from flowblocks.dsp.arrays import Floats
from flowblocks.formats.logs import defused

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

SUCCESS_TVE = 1.0
"""Per cent: the standard's limit in a steady state."""
METRICS = {
    "tve_rms": "RMS TVE (%)",
    "tve_max": "largest TVE (%)",
    "fe_rms": "RMS FE (Hz)",
    "rfe_rms": "RMS RFE (Hz/s)",
    "ok_share": "share of reports that are ok",
    "seconds": "CPU time of a run (s)",
    "success_share": f"share of reports within {SUCCESS_TVE:g} % TVE",
}
STYLES = ("curves", "map")
MAX_PANELS = 12
_MOST_CURVES = 4
"""With more values than this on both axes, the default is a heat map."""
_MARKERS = "os^Dv<>P"
_MOST_TICKS = 12


class Totals(NamedTuple):
    """Of one run, in a form that adds up over seeds. A report of each channel counts as one."""

    reports: float
    ok: float
    seconds: float
    successes: float
    tve_max: float
    tve_squares: float
    fe_squares: float
    rfe_squares: float
    tve_count: float
    fe_count: float
    rfe_count: float

    @classmethod
    def of(cls, status: NDArray[np.uint8], errors: Floats | None, seconds: float) -> Self:
        """`errors` is (reports, 3) of TVE, FE and RFE, or None where the truth is not known."""
        successes = math.nan if errors is None else np.sum(errors[:, 0] <= SUCCESS_TVE)
        errors = np.empty((0, 3)) if errors is None else errors
        counts = np.sum(~np.isnan(errors), axis=0)
        largest, squares = np.nanmax(errors[:, 0], initial=0), np.nansum(errors**2, axis=0)
        numbers = len(status), np.sum(status == 0), seconds, successes, largest, *squares, *counts
        return cls(*map(float, numbers))


def _metrics(runs: Sequence[Totals]) -> dict[str, float]:
    total = Totals(*map(math.fsum, zip(*runs, strict=True)))

    def rms(squares: float, count: float) -> float:
        return math.sqrt(squares / count) if count else math.nan

    return {
        "tve_rms": rms(total.tve_squares, total.tve_count),
        "tve_max": max(run.tve_max for run in runs) if total.tve_count else math.nan,
        "fe_rms": rms(total.fe_squares, total.fe_count),
        "rfe_rms": rms(total.rfe_squares, total.rfe_count),
        "ok_share": total.ok / total.reports,
        "seconds": total.seconds / len(runs),
        "success_share": total.successes / total.reports,
        "reports": round(total.reports),
    }


class SweepTable:
    """What `sweep` found."""

    def __init__(
        self, grid: Mapping[str, list[Any]], seeds: int, labels: Mapping[str, str]
    ) -> None:
        self._grid, self._seeds, self._labels = grid, seeds, labels
        self._combinations = list(product(*grid.values()))
        self._runs: list[dict[int, Totals | str]] = [{} for _ in self._combinations]
        self.columns = (*grid, *METRICS, "reports", "refused")
        self.kept = 0
        """The runs that were taken over from an earlier sweep."""
        self.has_results = False
        """Whether any combination has worked on all its seeds."""

    def __repr__(self) -> str:
        refused = sum(bool(row["refused"]) for row in self.rows)
        return (
            f"<SweepTable: {len(self.rows)} rows over {', '.join(self._grid)}; {refused} refused>"
        )

    def add(self, row: int, seed: int, outcome: Totals | str) -> None:
        """Take one run's totals, or the reason why it has none."""
        runs = self._runs[row]
        runs[seed] = outcome
        if len(runs) == self._seeds and not any(isinstance(run, str) for run in runs.values()):
            self.has_results = True

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One for each finished combination. If any seed failed, it has no figures but a reason."""
        rows = []
        for values, runs in zip(self._combinations, self._runs, strict=True):
            if len(runs) < self._seeds:
                continue
            row = dict(zip(self._grid, values, strict=True))
            if reasons := [run for _, run in sorted(runs.items()) if isinstance(run, str)]:
                some = f" (on {len(reasons)} of {len(runs)} seeds)" * (len(reasons) < len(runs))
                row |= dict.fromkeys(METRICS, math.nan)
                rows.append(row | {"reports": 0, "refused": reasons[0] + some})
            else:
                totals = [run for run in runs.values() if isinstance(run, Totals)]
                rows.append(row | _metrics(totals) | {"refused": ""})
        return rows

    def to_pandas(self) -> "DataFrame":
        """The rows."""
        rows = self.rows
        return data_frame({name: [row[name] for row in rows] for name in self.columns})

    def save(self, path: Path | str) -> None:
        """As CSV. A figure that is not known is an empty cell."""

        def cell(name: str, value: Any) -> str:
            if name in METRICS:
                return "" if math.isnan(value) else f"{value:.6g}"
            return value_text(value) if _is_number(value) else defused(value_text(value))

        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(defused, self.columns))
        writer.writerows([cell(name, row[name]) for name in self.columns] for row in self.rows)
        write_whole(Path(path), text.getvalue())

    def plot(self, metric: str = "tve_rms", style: str | None = None) -> "Figure":
        """One column against the first setting, with curves or a heat map for the second.

        Further settings give a panel for each of their combinations.
        """
        from matplotlib.figure import Figure

        across, second, others, style = plot_layout(self._grid, metric, style)
        shape = [len(values) for values in self._grid.values()]
        order = [
            list(self._grid).index(name) for name in (*others, *filter(None, [second]), across)
        ]
        values = np.array([row[metric] for row in self.rows]).reshape(shape)
        values = np.moveaxis(values, order, range(len(order)))
        values = values.reshape(-1, len(self._grid.get(second, [0])), len(self._grid[across]))
        if np.isnan(values).all():
            problem = f"no row has a {metric} to plot; without true values, choose ok_share"
            raise FlowError(f"{problem} or seconds")
        columns = min(len(values), 2 if len(values) == 4 else 3)
        rows = math.ceil(len(values) / columns)
        figure = Figure((1.3 + 3.1 * columns, 0.4 + 2.7 * rows), dpi=300, layout="constrained")
        panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
        for panel in panels[len(values) :]:
            panel.remove()
        used = list(panels[: len(values)])
        titles = product(*([f"{n} = {value_text(v)}" for v in self._grid[n]] for n in others))
        for panel, title in zip(used, titles, strict=True):
            panel.set_title(", ".join(title), fontsize=9, parse_math=False)
            panel.set_xlabel(self._labels[across], parse_math=False)
            panel.tick_params(labelsize=9)
        draw = self._draw_map if style == "map" else self._draw_curves
        draw(figure, used, values, across, second, metric)
        return figure

    def _draw_curves(
        self,
        figure: "Figure",
        panels: list["Axes"],
        values: Floats,
        across: str,
        second: str,
        metric: str,
    ) -> None:
        from flowblocks.analysis.figures import COLOURS

        given = self._grid[across]
        numeric = all(map(_is_number, given))
        x = np.array(given, float) if numeric else np.arange(len(given))
        rising, drawn = np.argsort(x), x[~np.isnan(values).all(axis=(0, 1))]
        for panel, curves in zip(panels, values, strict=True):
            for number, curve in enumerate(curves):
                colour, marker = COLOURS[number % len(COLOURS)], _MARKERS[number % len(_MARKERS)]
                line = "-" if numeric else ""
                panel.plot(x[rising], curve[rising], marker + line, color=colour, ms=4, lw=1.2)
            if not numeric:
                _name_ticks(panel.xaxis, given)
                panel.set_xlim(-0.5, len(x) - 0.5)
            elif 0 < 20 * drawn.min() <= drawn.max():
                panel.set_xscale("log")
                panel.tick_params(axis="x", which="minor", labelbottom=False)
            elif all(isinstance(each, int) for each in given):
                panel.locator_params(axis="x", integer=True)
            if metric.endswith("share"):
                panel.set_ylim(-0.03, 1.03)
            elif _spans_decades(values):
                panel.set_yscale("log")
            panel.grid(alpha=0.3, lw=0.5)
            if panel.get_subplotspec().is_first_col():  # type: ignore[union-attr]
                panel.set_ylabel(METRICS[metric])
        if second:
            kept = np.flatnonzero(~np.isnan(values).all(axis=(0, 2))).tolist()
            lines = [panels[0].lines[number] for number in kept]
            names = [value_text(self._grid[second][number]) for number in kept]
            legend = figure.legend(
                lines, names, loc="outside right upper", frameon=False, fontsize=9
            )
            legend.set_title(self._labels[second])
            legend.get_title().set_fontsize(9)
            for text in (*legend.get_texts(), legend.get_title()):
                text.set_parse_math(False)
            figure.set_figwidth(figure.get_figwidth() + 0.8)

    def _draw_map(
        self,
        figure: "Figure",
        panels: list["Axes"],
        values: Floats,
        across: str,
        second: str,
        metric: str,
    ) -> None:
        from matplotlib.colors import LogNorm, Normalize

        scale = LogNorm if _spans_decades(values) else Normalize
        norm = (
            Normalize(0, 1)
            if metric.endswith("share")
            else scale(np.nanmin(values), np.nanmax(values))
        )
        x, y = (_rising(self._grid[name]) for name in (across, second))
        for panel, cells in zip(panels, values, strict=True):
            cells = cells[y][:, x]
            image = panel.pcolormesh(range(len(x)), range(len(y)), cells, norm=norm)
            rows, columns = np.nonzero(np.isnan(cells))
            panel.plot(columns, rows, "x", color="0.55", ms=5)
            _name_ticks(panel.xaxis, [self._grid[across][n] for n in x])
            _name_ticks(panel.yaxis, [self._grid[second][n] for n in y])
            if panel.get_subplotspec().is_first_col():  # type: ignore[union-attr]
                panel.set_ylabel(self._labels[second], parse_math=False)
        bar = figure.colorbar(image, ax=panels, label=METRICS[metric])
        bar.ax.tick_params(labelsize=9)


def plot_layout(
    grid: Mapping[str, list[Any]], metric: str, style: str | None
) -> tuple[str, str, list[str], str]:
    """The settings that go across, to curves or rows (if any), and to panels; and the style."""
    if metric not in METRICS:
        raise FlowError(f"there is no column '{metric}' to plot; {suggest(metric, METRICS)}")
    if style not in (None, *STYLES):
        raise FlowError(f"there is no style '{style}'; {suggest(style, STYLES)}")
    varied = [name for name, values in grid.items() if len(values) > 1] or list(grid)[:1]
    if len(varied) < (2 if style == "map" else 1):
        raise FlowError("a plot needs a setting that is varied, and a heat map two; add --vary")
    # Names make better curves than they make an axis.
    varied.sort(key=lambda name: not all(map(_is_number, grid[name])))
    across, second, *others = [*varied, ""] if len(varied) == 1 else varied
    if math.prod(len(grid[name]) for name in others) > MAX_PANELS:
        raise FlowError(
            f"a plot holds up to {MAX_PANELS} panels; vary fewer settings, or plot none"
        )
    is_dense = second and min(len(grid[across]), len(grid[second])) > _MOST_CURVES
    is_numeric = second and all(map(_is_number, grid[second]))
    return across, second, others, style or ("map" if is_dense and is_numeric else "curves")


def value_text(value: Any) -> str:
    """A setting as it would be typed."""
    return str(value) if isinstance(value, str | Path) else json.dumps(value, default=str)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _rising(values: list[Any]) -> list[int]:
    places = range(len(values))
    return sorted(places, key=values.__getitem__) if all(map(_is_number, values)) else list(places)


def _spans_decades(values: Floats) -> bool:
    return bool(0 < 10 * np.nanmin(values) <= np.nanmax(values))


def _name_ticks(axis: Any, values: list[Any]) -> None:
    step = math.ceil(len(values) / _MOST_TICKS)
    texts = [f"{each:.4g}" if _is_number(each) else value_text(each) for each in values[::step]]
    axis.set_ticks(range(0, len(values), step), texts, parse_math=False)
    if axis.axis_name == "x" and len(texts) * max(map(len, texts)) > 32:
        for label in axis.get_ticklabels():
            label.set(rotation=45, ha="right", rotation_mode="anchor")
