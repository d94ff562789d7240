"""Options of the commands that open a flow."""

import sys
from collections.abc import Iterable
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flowblocks.cli.options import PATH, apply_changes
from flowblocks.core.errors import FlowError

if TYPE_CHECKING:
    from flowblocks.core.graph import Graph

var_option = click.option(
    "--var",
    "variables",
    multiple=True,
    metavar="NAME=VALUE",
    help="Set one of the flow's variables. May be repeated.",
)
plugin_option = click.option(
    "--plugin",
    "plugins",
    multiple=True,
    type=PATH,
    metavar="FILE.py",
    help="Run this Python file, to use the blocks that it defines. May be repeated.",
)


def load_plugins(paths: Iterable[Path]) -> None:
    """Carry out `--plugin`."""
    for path in paths:
        from flowblocks.flow.plugins import load_plugin

        with redirect_stdout(sys.stderr):  # Standard output may turn out to be for data.
            load_plugin(path)


def parsed_variables(settings: Iterable[str]) -> dict[str, Any]:
    """What `--var` asks for, as `load_flow` takes it."""
    from flowblocks.flow.variables import Typed

    variables = {}
    for setting in settings:
        name, equals, text = setting.partition("=")
        if not equals:
            raise FlowError(f"--var {setting}: write it as NAME=VALUE")
        variables[name.strip()] = Typed(text)
    return variables


def open_flow(
    name: str, changes: Iterable[str], variables: Iterable[str], plugins: Iterable[Path]
) -> "Graph":
    """A file or a shipped flow, with `--plugin`, `--var` and `--set` carried out."""
    from flowblocks.flow.catalogue import load_flow

    load_plugins(plugins)
    graph = load_flow(name, parsed_variables(variables))
    apply_changes(graph, changes)
    return graph
