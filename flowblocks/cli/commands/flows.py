import click


@click.command("flows")
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the shipped flows, or print one to start your own from."""
    from flowblocks.core.errors import FlowError, suggest
    from flowblocks.flow import plain_yaml
    from flowblocks.flow.catalogue import shipped_flows

    texts = {flow: path.read_text("utf-8") for flow, path in shipped_flows().items()}
    if name is None:
        for flow, text in texts.items():
            click.echo(f"{flow:<14}{plain_yaml.parse(text).data.get('title', '')}")
    elif name in texts:
        click.echo(texts[name], nl=False)
    else:
        raise FlowError(f"there is no shipped flow '{name}'; {suggest(name, texts)}")
