"""`flowblocks calibrate`. Each step listens, asks if need be, and saves."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flowblocks.cli.options import PATH, together
from flowblocks.core.errors import FlowError

if TYPE_CHECKING:
    from flowblocks.core.block import Source

    from ..audio.player import Player
    from ..calibration.listening import Listener

_LOOPBACK_HZ = 50.0
_LOOPBACK_PEAK = 0.2
_LOOPBACK_RATE = 48000.0
_LOOPBACK_LONGEST, _LOOPBACK_SPARE = 180.0, 30.0

_shared_options = together(
    click.option("--device", metavar="NAME", help="A sound card. Default: the system's input."),
    click.option("--port", metavar="PORT", help="A serial port instead."),
    click.option("--recording", type=PATH, metavar="FILE", help="A recording instead."),
    click.option("--sample-rate", type=float, metavar="HZ", help="As your flow has it."),
    click.option("--channels", type=int, metavar="N", help="As your flow has it."),
    click.option("--baud", type=int, metavar="N", help="For --port."),
    click.option("--protocol", metavar="NAME", help="For --port: binary, ascii or daqopen."),
    click.option(
        "--set",
        "changes",
        multiple=True,
        metavar="PARAM=VALUE",
        help="Any other parameter of your flow's source, such as lines_per_sample=2.",
    ),
    click.option("--replace", is_flag=True, help="Do not ask before replacing a better value."),
    click.option("--seconds", type=float, metavar="S", help="How long to listen."),
    click.option(
        "-o",
        "--output",
        type=PATH,
        default="calibration.yaml",
        metavar="FILE",
        help="The file to make or add to. Default: calibration.yaml.",
    ),
)
_channels_option = click.option(
    "--channel", "names", multiple=True, metavar="NAME", help="May be repeated. Default: all."
)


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


@click.group("calibrate")
def command() -> None:
    """Measure a front end's errors into a file for the calibration block.

    Take them in this order: offset, corner, skew, response, gain, clock. Never connect the mains
    directly: use an isolating low-voltage AC adapter or a clamp transformer.
    """


@command.command()
@_channels_option
@_shared_options
def offset(names: tuple[str, ...], **shared: Any) -> None:
    """A board's bias, from its reading with the load switched off."""
    from ..calibration import procedures

    measure(procedures.offset, [names], **shared)


@command.command()
@_channels_option
@click.option(
    "--loopback",
    is_flag=False,
    flag_value="",
    metavar="[OUTPUT]",
    help="Play the square wave on this output, or on the default one.",
)
@_shared_options
def corner(names: tuple[str, ...], loopback: str | None, **shared: Any) -> None:
    """The AC coupling, from a square wave of about 50 Hz."""
    from ..calibration import procedures

    with ExitStack() as playing:
        if loopback is not None:
            playing.enter_context(closing(_square_wave(loopback, shared)))
        measure(procedures.corner, [names, loopback is not None], **shared)
    if loopback is not None:
        click.echo("If the output is AC-coupled too, its corner is included: see the manual.")


def _square_wave(output: str, shared: dict[str, Any]) -> "Player":
    """Playing, for as long as a measurement may take."""
    import numpy as np

    from ..audio.messages import Play
    from ..audio.player import Player

    rate = _LOOPBACK_RATE if shared["port"] else shared["sample_rate"] or _LOOPBACK_RATE
    try:
        player = Player(Play(output, rate, 1), 0, lambda _: None)
    except FlowError as error:
        raise FlowError(f"--loopback: {error.problem}") from None
    cycle = np.repeat([_LOOPBACK_PEAK, -_LOOPBACK_PEAK], round(rate / _LOOPBACK_HZ / 2))
    seconds = min(abs(shared["seconds"] or 0), _LOOPBACK_LONGEST) + _LOOPBACK_SPARE
    player.skip_ahead()
    begins = player.end + round(player.opened.latency * rate)
    player.write(np.tile(cycle, round(seconds * _LOOPBACK_HZ))[:, None])
    player.wait_until(begins)
    return player


@command.command()
@_channels_option
@click.option("--reference", metavar="NAME", help="The channel that carries the others' input.")
@click.option(
    "--signal",
    type=click.Choice(["multisine", "sweep"]),
    default="multisine",
    help="Default: multisine.",
)
@click.option(
    "--level",
    type=click.FloatRange(0.01, 0.95),
    default=0.6,
    metavar="PEAK",
    help="Of full scale. Default: 0.6.",
)
@click.option("--output-device", metavar="NAME", help="Default: the same as --device.")
@click.option("--flat-output", is_flag=True, help="Count the loop's whole curve as the input's.")
@_shared_options
def response(
    names: tuple[str, ...],
    reference: str | None,
    signal: Any,
    level: float,
    output_device: str | None,
    flat_output: bool,
    **shared: Any,
) -> None:
    """Gain and phase against frequency, from a signal that the card plays.

    With a cable from the output to the inputs, this measures both together, for the flow loopback
    and for comply --through. To correct signals from outside, measure a transformer or a clamp
    against a --reference channel, or give --flat-output if the output passes DC and is flat.
    """
    from ..calibration import procedures

    stimulus = procedures.Stimulus(signal, level, output_device, flat_output)
    measure(procedures.response, [names, reference, stimulus], **shared)


@command.command()
@_channels_option
@_shared_options
def skew(names: tuple[str, ...], **shared: Any) -> None:
    """Delays against the first channel, from one signal on all."""
    from ..calibration import procedures

    measure(procedures.skew, [names], **shared)


@command.command()
@click.option("--rms", type=float, required=True, help="What a true-RMS multimeter reads.")
@click.option("--unit", default="V", help="Of that reading. Default: V.")
@click.option("--channel", "name", metavar="NAME", help="Default: the first.")
@_shared_options
def gain(rms: float, unit: str, name: str | None, **shared: Any) -> None:
    """Volts or amperes, from a multimeter reading."""
    from ..calibration import procedures

    measure(procedures.gain, [name, rms, unit], **shared)


@command.command()
@click.option("--pulse", metavar="NAME", help="The channel with a GPS pulse per second.")
@_shared_options
def clock(pulse: str | None, **shared: Any) -> None:
    """The sample rate, against this computer (2 min) or a pulse (20 s)."""
    from ..calibration import procedures

    measure(procedures.clock, [pulse], **shared)
