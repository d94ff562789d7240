"""Options that several commands share."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from flowblocks.core.errors import FlowError
from flowblocks.core.stdio import STANDARD

if TYPE_CHECKING:
    from flowblocks.core.graph import Graph

Command = TypeVar("Command", bound=Callable[..., Any])


def together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """Several options as one decorator."""

    def decorated(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorated


PATH = click.Path(path_type=Path, readable=False)

set_option = click.option(
    "--set",
    "changes",
    multiple=True,
    metavar="BLOCK.PARAM=VALUE",
    help="Change a parameter; the value is YAML. May be repeated.",
)

declared_option = click.option(
    "--declared",
    type=float,
    metavar="VOLTS",
    help="The supply's RMS voltage, for --dips. Default: the transformer's rating or the standard "
    "voltage if the supply is near it, or else each channel's own level.",
)

jobs_option = click.option(
    "-j", "--jobs", type=click.IntRange(1, 1024), metavar="N", help="Default: all cores."
)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
block_option = click.option(
    "--block", metavar="NAME", help="Whose phasors to judge. Default: the flow's last."
)
nominal_option = click.option(
    "--nominal", type=click.Choice([50, 60]), help="Default: found from the signal."
)
encoding_option = click.option(
    "--encoding", metavar="NAME", help="Of the file's text. Default: detected."
)

_OPTION_OF = {"preset": "--estimator", "factor": "--scale", "channels": "--channel"}
analysis_options = together(
    click.option(
        "--estimator",
        default="gridless",
        metavar="METHOD",
        help="A preset, or a block of a --plugin. Default: gridless.",
    ),
    nominal_option,
    click.option("--reporting-rate", type=float, metavar="N", help="Default: the nominal."),
    click.option(
        "--channel",
        "channels",
        multiple=True,
        metavar="NAME",
        help='A name, a pattern such as "U*", or numbers from 1, as in 4 or 4-6. Default: all.',
    ),
    click.option("--sample-rate", type=float, metavar="HZ", help="If the file has none or errs."),
    click.option("--scale", type=float, metavar="K", help="Multiply the samples by this."),
    click.option("--min-frequency", type=float, metavar="HZ", help="Default: nominal - 15 %."),
    click.option("--max-frequency", type=float, metavar="HZ", help="Default: nominal + 15 %."),
    encoding_option,
    click.option(
        "--values",
        type=click.Choice(["stored", "primary", "secondary"]),
        help="For COMTRADE, the side of the transformers. Default: as stored.",
    ),
)
"""Those for the fields of `flowblocks.analysis.planner.Analysis`."""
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


@contextmanager
def naming_options() -> Iterator[None]:
    """Words a mistake in a block's parameter as one in the analysis option that set it."""
    try:
        yield
    except FlowError as error:
        if error.file is None and error.parameter:
            option = _OPTION_OF.get(error.parameter, "--" + error.parameter.replace("_", "-"))
            raise FlowError(f"{option} {error.problem}") from None
        raise


def changed_parameter(change: str) -> tuple[str, str]:
    """The block and the parameter that a `--set` names."""
    block, _, parameter = change.partition("=")[0].strip().partition(".")
    return block, parameter


def apply_changes(graph: "Graph", changes: Iterable[str]) -> None:
    """Carry out `--set`. A path given there is relative to the working folder."""
    from flowblocks.flow import plain_yaml

    for change in changes:
        target, equals, text = change.partition("=")
        name, dot, parameter = target.strip().partition(".")
        try:
            if not (equals and dot):
                raise FlowError("write it as BLOCK.PARAM=VALUE")
            block = graph.block(name)
            field = block.parameters().model_fields.get(parameter)
            if parameter in block.path_parameters("read", "write") and text:
                value: Any = STANDARD if text == "-" else Path(text).expanduser().absolute()
            else:
                # A subflow's variable is text if it is declared so, as with `--var`.
                kind = field and (
                    type(field.default) if field.annotation is Any else field.annotation
                )
                value = text if kind is str else plain_yaml.parse(text).data
            graph.set(name, parameter, value)
        except FlowError as error:
            raise FlowError(f"--set {change}: {error.problem}") from None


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
