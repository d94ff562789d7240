import textwrap

import click

from flowblocks.core.errors import FlowError, RunError, suggest
from flowblocks.testbench.papers import PAPERS, SEEDS, reproduce


@click.command("reproduce", epilog=f"PAPER is one of {', '.join(PAPERS)}; all by default.")
@click.argument("paper", required=False)
@click.option(
    "--seeds",
    type=click.IntRange(1, 100),
    default=SEEDS,
    show_default=True,
    help="Draws of noise, phases and matrix for each case.",
)
def command(paper: str | None, seeds: int) -> None:
    """Run the papers' experiments, and print their figures beside ours.

    Exits with 1 if a figure misses its limit for any seed.
    """
    from flowblocks.cli import tables
    from flowblocks.testbench.papers.figures import COLUMNS, tabulate

    if paper is not None and paper not in PAPERS:
        raise FlowError(f"there is no paper '{paper}'; {suggest(paper, PAPERS)}")
    missed = 0
    for name, figures in reproduce([paper] if paper else list(PAPERS), seeds):
        click.secho(f"{name}: {PAPERS[name]}", bold=True)
        rows, notes = tabulate(figures)
        tables.console().print(tables.table(COLUMNS, rows))
        for number, note in enumerate(notes, 1):
            click.echo(textwrap.fill(f"[{number}] {note}", 100, subsequent_indent="    "))
        click.echo()
        missed += sum(figure.missed for figure in figures)
    if missed:
        raise RunError(f"limits missed: {missed}; see the lines marked MISSED")
    click.echo("Every limit is met.")
