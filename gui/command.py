from pathlib import Path

import click

from flowblocks.cli.options import load_plugins, parsed_variables, plugin_option, var_option


@click.command("gui")
@click.argument("what", metavar="[FLOW or FILE]", required=False)
@var_option
@plugin_option
def command(what: str | None, variables: tuple[str, ...], plugins: tuple[Path, ...]) -> int:
    """Open the window on a flow or a recording, or on a live demo."""
    from .shell.startup import open_window

    if plugins:
        load_plugins(plugins)
    return open_window(what, parsed_variables(variables) if variables else {})
