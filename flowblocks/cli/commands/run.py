from pathlib import Path

import click

from flowblocks.cli.options import open_flow, plugin_option, set_option, var_option
from flowblocks.core.errors import RunError

_MEND = (
    "check that the signal is connected, and the sample rate and any nominal that the flow states"
)


@click.command("run")
@click.argument("flow")
@set_option
@var_option
@plugin_option
@click.option("--duration", type=float, metavar="SECONDS", help="Stop after this much signal.")
@click.option(
    "--realtime/--flat-out",
    default=None,
    help="Pace recorded and synthetic sources. Default: only if endless or serving clients.",
)
def command(
    flow: str,
    changes: tuple[str, ...],
    variables: tuple[str, ...],
    plugins: tuple[Path, ...],
    duration: float | None,
    realtime: bool | None,
) -> None:
    """Run a flow: a YAML file, or a shipped flow by name. Exits 1 if it never finds mains."""
    from flowblocks.core.run import Run

    graph = open_flow(flow, changes, variables, plugins)
    run = Run(graph, duration=duration, realtime=realtime)

    from flowblocks.cli.watching import TerminalWatcher

    watcher = TerminalWatcher(run, duration)
    if graph.title:
        click.echo(graph.title)
    try:
        watcher.run(with_latest=True)
    except KeyboardInterrupt:
        if run.seconds and (problem := watcher.mains.problem()):
            click.echo(f"warning: {problem}; {_MEND}", err=True)
        raise
    if problem := watcher.mains.problem():
        raise RunError(f"{problem}; {_MEND}")
