import click

from flowblocks.core.errors import FlowError


@click.command("devices")
def command() -> None:
    """List the audio inputs and outputs, and the serial ports."""
    from flowblocks.cli import tables

    from ..audio.devices import audio_devices
    from ..serial.link import serial_ports

    screen = tables.console()
    screen.print("Audio inputs: give audio_source an index or part of a name", style="bold")
    try:
        found = audio_devices()
    except FlowError as error:
        screen.print(error.problem, soft_wrap=True)
    else:
        rows = [
            [str(d.number), d.label, str(d.inputs), f"{d.sample_rate:g}", "default" * d.default]
            for d in found
            if d.inputs
        ]
        heading = ["index", "device", "channels", "usual rate", ""]
        screen.print(tables.table(heading, rows, range(2, 4)) if rows else "none found")
        screen.print("\nAudio outputs: for audio_sink and audio_loop", style="bold")
        rows = [[str(d.number), d.label, str(d.outputs)] for d in found if d.outputs]
        screen.print(tables.table(heading[:3], rows, range(2, 3)) if rows else "none found")
    screen.print("\nSerial ports: give serial_source a port", style="bold")
    rows = [[port.device, port.description, "USB" * port.usb] for port in serial_ports()]
    screen.print(tables.table(["port", "description", ""], rows) if rows else "none found")
