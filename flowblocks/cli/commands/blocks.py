from pathlib import Path

import click

from flowblocks.cli.options import load_plugins, plugin_option


@click.command("blocks")
@click.argument("type_name", metavar="[TYPE]", required=False)
@click.option("--schema", is_flag=True, help="Print a JSON Schema of flows, for editors.")
@plugin_option
def command(type_name: str | None, schema: bool, plugins: tuple[Path, ...]) -> None:
    """List the block types, or describe one and its parameters."""
    import json

    from flowblocks.cli import tables
    from flowblocks.core.registry import block_categories, block_class
    from flowblocks.flow import reference

    load_plugins(plugins)
    screen = tables.console()
    if schema:
        click.echo(json.dumps(reference.flow_schema(), indent=1))
    elif type_name:
        kind = block_class(type_name)
        screen.print(f"{type_name}: {reference.signature(kind)}\n", style="bold")
        screen.print(reference.description(kind) + "\n")
        screen.print(tables.table(reference.HEADING, reference.parameter_rows(kind.parameters())))
    else:
        for category, names in block_categories().items():
            screen.print(category.capitalize(), style="bold")
            screen.print(tables.table(["type", "streams", "what it does"], map(_row, names)))
            screen.print()


def _row(name: str) -> list[str]:
    from flowblocks.core.errors import FlowError
    from flowblocks.core.registry import block_class
    from flowblocks.flow import reference

    try:
        kind = block_class(name)
    except FlowError as error:
        return [name, "", str(error)]
    return [name, reference.signature(kind), reference.description(kind).partition("\n")[0]]
