from pathlib import Path

import click

from flowblocks.cli.options import open_flow, plugin_option, set_option, var_option


@click.command("check")
@click.argument("flow")
@set_option
@var_option
@plugin_option
def command(
    flow: str, changes: tuple[str, ...], variables: tuple[str, ...], plugins: tuple[Path, ...]
) -> None:
    """Check a flow without running it, and show what each block gives."""
    from flowblocks.cli import tables
    from flowblocks.core.run import Run

    graph = open_flow(flow, changes, variables, plugins)
    run = Run(graph)
    streams = run.check()
    rows = []
    for name, block in run.flat.blocks.items():
        kind, gives = block.type_name, ""
        if parts := [part for part in run.parts(name) if f"{name}.{part}" not in run.flat.blocks]:
            kind += f" ({' -> '.join(parts)})"
        if block.output and (stream := streams.get(name)):
            rate = stream.framing.reporting_rate if stream.framing else stream.sample_rate
            gives = f"{block.output.__name__} at {rate:.9g}/s: {', '.join(stream.names)}"
            gives += f"; latency {stream.latency * 1e3:.1f} ms" if stream.latency else ""
        rows.append([name, kind, gives])
    tables.console().print(tables.table(["block", "type", "gives"], rows))
    click.echo(f"{flow} is OK")
