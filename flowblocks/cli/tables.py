"""Tables and progress bars for a terminal. Every cell is plain text, whatever it holds."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.console import Console
from rich.table import Table
from rich.text import Text

from flowblocks.core.chunks import Event, Phasors, Readings
from flowblocks.core.columns import columns
from flowblocks.core.streams import Stream
from flowblocks.core.text import printable

if TYPE_CHECKING:  # `info` should not wait for the blocks.
    from flowblocks.analysis.summary import ReportStatistics

_MAX_QUANTITIES = 12
_PHASOR_CELLS: dict[str, tuple[str, str, str | None]] = {
    "time": ("time", ".3f", "s"),
    "magnitude": ("RMS", "#.6g", None),
    "phase_deg": ("angle", ".3f", "deg"),
    "frequency": ("frequency", ".4f", "Hz"),
    "rocof": ("ROCOF", "+.3f", "Hz/s"),
}
"""Each column's title, format and unit; None for the channel's."""
_MAX_COLUMNS = 6


def console() -> Console:
    """Standard output. Into a pipe or file, lines are not folded."""
    width = None if sys.stdout.isatty() else 200
    return Console(markup=False, highlight=False, emoji=False, width=width)


def table(
    heading: Sequence[str], rows: Iterable[Sequence[str]], numbers: range = range(0)
) -> Table:
    """A plain table, with the columns in `numbers` set to the right."""
    result = Table(box=None, pad_edge=False, header_style="bold")
    for column, name in enumerate(heading):
        result.add_column(name, justify="right" if column in numbers else "left", overflow="fold")
    for row in rows:
        result.add_row(*(Text(printable(cell)) for cell in row))
    return result


def print_first(
    heading: Sequence[str], rows: Sequence[Sequence[str]], most: int, numbers: range = range(0)
) -> None:
    """A table of the first rows, if there are any, and how many are left out."""
    if rows:
        screen = console()
        screen.print(table(heading, rows[:most], numbers))
        screen.print(f"and {len(rows) - most} more\n" if len(rows) > most else "")


def number(value: float, spec: str, unit: str = "") -> str:
    """A dash for what was not measured."""
    if not math.isfinite(value):
        return "-"
    text = f"{value:{spec}}"
    if "e+0" in text:  # A line's volts read best written out.
        text = f"{value:.0f}"
    return f"{text.removesuffix('.')} {unit}".rstrip()


def print_story(lines: Sequence[Event], is_whole: bool) -> None:
    """A recording's disturbances, if it has any."""
    if lines:
        screen = console()
        screen.print(f"\n{'Disturbances' if is_whole else 'The first disturbances'}", style="bold")
        rows = ([f"{line.time:.4f} s", line.text] for line in lines)
        screen.print(table(["inception", "what the samples show"], rows, range(1)))


def latest_table(stream: Stream, latest: Phasors | Readings) -> Table:
    """The last report of each channel."""
    last = columns(stream, latest[-1:])
    shown = _PHASOR_CELLS
    if stream.quantities:
        shown = {
            q.name: (f"{q.name} ({q.unit})", ".6g", "") if q.unit else (q.name, ".6g", None)
            for q in stream.quantities[:_MAX_COLUMNS]
        }
    rows = [
        [
            channel.name,
            *(
                number(last[name][c], spec, channel.unit if unit is None else unit)
                for name, (_, spec, unit) in shown.items()
            ),
            last["status"][c],
        ]
        for c, channel in enumerate(stream.channels)
    ]
    titles = [title for title, _, _ in shown.values()]
    return table(["channel", *titles, "status"], rows, range(1, len(shown) + 1))


def summary_table(tally: "ReportStatistics") -> Table:
    """Means, ranges and flags of each channel."""
    assert tally.stream
    mean, low, high = tally.mean, tally.low, tally.high
    if isinstance(tally.latest, Readings):
        rows = [
            [
                "" if q else channel.name,
                quantity.name,
                *(number(v[c, q], ".6g", quantity.unit or channel.unit) for v in (mean, low, high)),
                "" if q else tally.averaged(c),
                "" if q else tally.verdict(c),
            ]
            for c, channel in enumerate(tally.stream.channels)
            for q, quantity in enumerate(tally.stream.quantities[:_MAX_QUANTITIES])
        ]
        if (more := len(tally.stream.quantities) - _MAX_QUANTITIES) > 0:
            rows.append(["", f"and {more} more"])
        heading = ["channel", "quantity", "mean", "min", "max", "averaged", "reports"]
        return table(heading, rows, range(2, 5))
    rows = [
        [
            channel.name,
            number(mean[c, 0], "#.6g", channel.unit),
            number(low[c, 0], "#.5g"),
            number(high[c, 0], "#.5g"),
            number(mean[c, 1], ".4f", "Hz"),
            number(low[c, 1], ".3f"),
            number(high[c, 1], ".3f"),
            tally.averaged(c),
            tally.verdict(c) + (f"; steps: {tally.steps[c]}" if tally.steps[c] else ""),
        ]
        for c, channel in enumerate(tally.stream.channels)
    ]
    heading = ["channel", "mean RMS", "min", "max", "mean frequency", "min", "max"]
    return table([*heading, "averaged", "reports"], rows, range(1, 7))


@contextmanager
def counting(pieces: str) -> Iterator[Callable[[int, int], None]]:
    """Gives `show(done, total)`. Where stderr is no terminal, it prints a line for each tenth."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    console = Console(stderr=True, highlight=False)
    columns = BarColumn(), MofNCompleteColumn(), pieces, TimeRemainingColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task, tenths = bar.add_task("", total=None), 0

        def show(done: int, total: int) -> None:
            nonlocal tenths
            bar.update(task, completed=done, total=total)
            if not console.is_terminal and total and 10 * done // total > tenths:
                tenths = 10 * done // total
                console.print(f"{done} of {total} {pieces}")

        yield show
