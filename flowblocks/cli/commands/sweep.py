import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flowblocks.cli.options import (
    PATH,
    block_option,
    jobs_option,
    open_flow,
    plugin_option,
    scheduler_option,
    set_option,
    var_option,
)
from flowblocks.core.errors import FlowError

if TYPE_CHECKING:
    from flowblocks.core.graph import Graph
    from flowblocks.testbench.sweep_table import SweepTable

_PICTURES = (".png", ".pdf", ".svg", ".eps")
_MOST_ROWS = 80


@click.command("sweep")
@click.argument("flow")
@click.option(
    "--vary",
    "varied",
    multiple=True,
    metavar="BLOCK.PARAM=A,B,C",
    help="Try each of these values, which are YAML. May be repeated.",
)
@click.option("--seeds", type=click.IntRange(1), default=1, metavar="N", help="Runs a combination.")
@click.option("-o", "--output", type=PATH, metavar="TABLE.csv", help="Lets it resume, too.")
@click.option("--plot", type=PATH, metavar="FILE", help="As .png, .pdf, .svg or .eps.")
@click.option("--metric", default="tve_rms", metavar="COLUMN", help="To plot. Default: tve_rms.")
@click.option("--style", type=click.Choice(["curves", "map"]), help="Default: by the grid's size.")
@block_option
@click.option("--duration", type=float, metavar="SECONDS", help="Stop each run after this much.")
@click.option("--skip", type=float, default=0.0, metavar="SECONDS", help="Count no earlier report.")
@set_option
@var_option
@plugin_option
@jobs_option
@scheduler_option
def command(
    flow: str,
    varied: tuple[str, ...],
    seeds: int,
    output: Path | None,
    plot: Path | None,
    metric: str,
    style: str | None,
    changes: tuple[str, ...],
    variables: tuple[str, ...],
    plugins: tuple[Path, ...],
    **how: Any,
) -> None:
    """Run a flow over a grid of settings and seeds, and tabulate its errors.

    The flow's sinks do not run. Run it again to resume or to widen the grid. A combination that
    is refused gets a row that says why. Exits 1 if all are.
    """
    from flowblocks.cli.tables import counting
    from flowblocks.core.stdio import STANDARD, reserve_stdout
    from flowblocks.testbench.sweep import checked_grid, journal_of, sweep
    from flowblocks.testbench.sweep_table import plot_layout

    if output == STANDARD:
        reserve_stdout()
    grid = checked_grid(_grid(varied), seeds)
    graph = open_flow(flow, changes, variables, plugins)
    if plot:
        plot_layout(grid, metric, style)
        _guard(plot, output, graph)
    with counting("runs") as show:
        table = sweep(graph, grid, seeds, output=output, progress=show, **how)
    _print(table)
    if output and table.kept:
        click.echo(f"{table.kept} runs were kept; delete {journal_of(output)} to repeat them.")
    if output:
        click.echo(f"Wrote {output}")
    if plot and table.has_results:
        from flowblocks.analysis import figures

        # Matplotlib writes the numbers of a logarithmic axis as mathematics.
        with figures.drawing({"text.parse_math": True}):
            figures.save(table.plot(metric, style), plot)
        click.echo(f"Wrote {plot}")
    click.get_current_context().exit(0 if table.has_results else 1)


def _grid(varied: tuple[str, ...]) -> dict[str, list[Any]]:
    from flowblocks.flow import plain_yaml

    grid: dict[str, list[Any]] = {}
    for each in varied:
        target, equals, text = each.partition("=")
        try:
            if not equals:
                raise FlowError("write it as BLOCK.PARAM=A,B,C")
            if target.strip() in grid:
                raise FlowError("is given twice; list all its values in one")
            grid[target.strip()] = plain_yaml.parse(f"[{text}]").data
        except FlowError as error:
            raise FlowError(f"--vary {each:.80}: {error.problem}") from None
    return grid


def _guard(plot: Path, output: Path | None, graph: "Graph") -> None:
    """Find a bad name now, not after the sweep."""
    from flowblocks.core.files import require_free, require_writable

    if plot.suffix.lower() not in _PICTURES:
        raise FlowError(f"--plot {plot}: end its name with one of {', '.join(_PICTURES)}")
    require_free(plot, filter(None, [graph.file]), [output] if output else [])
    require_writable(plot)


def _print(found: "SweepTable") -> None:
    from flowblocks.cli.tables import console, number, print_first
    from flowblocks.testbench.sweep_table import METRICS, value_text

    out, rows = console(), found.rows
    varied = found.columns[: found.columns.index("tve_rms")]
    measured, refused = [], []
    for row in rows:
        values = [value_text(row[name]) for name in varied]
        if row["refused"]:
            refused.append([*values, row["refused"]])
        else:
            measured.append([*values, *(number(row[name], ".3g") for name in METRICS)])
    heading = [*varied, *METRICS]
    print_first(heading, measured, _MOST_ROWS, range(len(varied), len(heading)))
    print_first([*varied, "refused"], refused, _MOST_ROWS)
    if measured and all(math.isnan(row["success_share"]) for row in rows):
        out.print("There are no errors to give: only an unaltered synth_source has true values.")
    out.print(f"{len(measured)} combinations measured, {len(refused)} refused.")
