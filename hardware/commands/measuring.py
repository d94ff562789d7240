"""What every step of `flowblocks calibrate` does: listen, ask if need be, and save."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flowblocks.core.errors import FlowError

if TYPE_CHECKING:
    from flowblocks.core.block import Source

    from ..calibration.listening import Listener


def measure(
    procedure: Callable[..., Any],
    arguments: list[Any],
    output: Path,
    seconds: float | None,
    recording: Path | None,
    changes: tuple[str, ...],
    replace: bool,
    **settings: Any,
) -> None:
    from flowblocks.core.files import require_free, require_writable
    from flowblocks.core.stdio import STANDARD

    from ..calibration import file
    from ..calibration.listening import Listener

    if output == STANDARD:
        raise FlowError("-o: a calibration is read and added to, so it must be a file, not '-'")
    require_free(output, [recording] if recording else [])
    require_writable(output)
    known = file.load_or_new(output)
    tells_its_rate = recording or (settings["port"] and settings["protocol"] in (None, "binary"))
    if not (tells_its_rate or settings["sample_rate"]):
        settings["sample_rate"] = known.sample_rate
    try:
        listener = Listener(_source({"path": recording} | settings | _parsed(changes)), seconds)
        with _showing_progress(listener):
            found = procedure(listener, known, *arguments)
    except FlowError as error:
        if error.file is None and error.parameter in (*settings, "channel", "pulse", "reference"):
            raise FlowError(f"--{error.parameter.replace('_', '-')}: {error.problem}") from None
        raise
    click.echo(found.text)
    if found.objection and not replace and not _agrees(found.objection, output):
        click.echo(f"{output} stays as it was")
        return
    file.save(found.calibration, output)
    click.echo(f"Wrote {output}")


def _agrees(objection: str, output: Path) -> bool:
    try:
        return click.confirm(f"{objection}\nReplace it?", err=True)
    except click.Abort:
        click.echo(err=True)
        raise FlowError(f"{output} stays as it was; to replace its value, add --replace") from None


def _parsed(changes: tuple[str, ...]) -> dict[str, Any]:
    from flowblocks.flow import plain_yaml

    parts = [change.partition("=") for change in changes]
    if not all(name and equals for name, equals, _ in parts):
        raise FlowError("--set: write it as PARAM=VALUE")
    return {name.strip(): plain_yaml.parse(text).data for name, _, text in parts}


def _source(settings: dict[str, Any]) -> "Source":
    from flowblocks.core.block import Source
    from flowblocks.core.registry import block_class

    given = {name: value for name, value in settings.items() if value is not None}
    name = "file" if "path" in given else "serial" if "port" in given else "audio"
    kind = block_class(f"{name}_source")
    for option in given:
        if option not in kind.parameters().model_fields or (name, option) == ("file", "channels"):
            what = {"file": "a recording", "serial": "a serial port", "audio": "a sound card"}[name]
            raise FlowError(f"does not go with {what}; leave it out", parameter=option)
    source = kind(**given)
    assert isinstance(source, Source)
    return source


@contextmanager
def _showing_progress(listener: "Listener") -> Iterator[None]:
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar

    with ExitStack() as showing:
        if sys.stderr.isatty():
            live = Live(
                console=Console(stderr=True),
                transient=True,
                get_renderable=lambda: ProgressBar(1, listener.progress, 60),
            )
            showing.enter_context(live)
        yield
