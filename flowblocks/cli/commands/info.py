from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flowblocks.cli.options import PATH, encoding_option

if TYPE_CHECKING:
    from flowblocks.core.streams import Channel, StatusChannel
    from flowblocks.formats.recording import RecordingFile

_RATE = click.FloatRange(1e-6, 1e12)
_CHANGES_SHOWN = 6


@click.command("info")
@click.argument("file", type=PATH)
@click.option("--sample-rate", type=_RATE, metavar="HZ", help="If the file has none or errs.")
@encoding_option
def command(file: Path, sample_rate: float | None, encoding: str | None) -> None:
    """Show what is understood of a recording."""
    from flowblocks.cli.tables import console, table
    from flowblocks.core.streams import Stream
    from flowblocks.formats.opening import describe_recording
    from flowblocks.formats.recording import ReadOptions

    recording = describe_recording(file, ReadOptions(sample_rate, encoding))
    facts = table(["", ""], _facts(recording).items())
    facts.show_header = False
    others = recording.not_waveforms
    channels = (replace(each, waveform=each.name not in others) for each in recording.channels)
    rows = [
        [str(number), each.name, each.unit, _remarks(recording, each)]
        for number, each in enumerate(Stream(1.0, tuple(channels)).channels, 1)
    ]
    notes = [*recording.notices, *([] if recording.length else [recording.lacking])]
    output = console()
    output.print(facts)
    if rows:
        output.print("", table(["number", "channel", "unit", ""], rows))
    if changing := [each for each in recording.provenance.status_channels() if len(each.changes)]:
        heading = ["status channel", "at first", "changes at (s)"]
        output.print("", table(heading, map(_status_row, changing)))
    if notes:
        output.print("", table(["notes"], [[note] for note in notes]))


def _remarks(recording: "RecordingFile", channel: "Channel") -> str:
    phase = (
        "neutral" if channel.phase == "n" else channel.phase and f"phase {channel.phase.upper()}"
    )
    remarks = [channel.kind, phase, channel.circuit] if channel.waveform else ["not a waveform"]
    wiring = recording.provenance.wiring.get(channel.name)
    if wiring and wiring.primary != wiring.secondary:
        remarks += [f"ratio {wiring.primary:g}:{wiring.secondary:g}", wiring.side]
    return ", ".join(filter(None, remarks))


def _status_row(channel: "StatusChannel") -> list[str]:
    times = ", ".join(f"{time:.4f}" for time in channel.changes[:_CHANGES_SHOWN])
    more = len(channel.changes) - _CHANGES_SHOWN
    return [channel.name, str(int(channel.initial)), times + f" and {more} more" * (more > 0)]


def _facts(recording: "RecordingFile") -> dict[str, str]:
    import numpy as np

    rate = recording.sample_rate
    facts = {
        "File": ", ".join(path.name for path in recording.files) or "standard input",
        "Format": recording.format,
    }
    if not recording.channels:
        return facts
    facts |= {
        "Sample rate": f"{rate:.10g} Hz" if rate else "not in the file; give --sample-rate HZ",
        "Samples": str(recording.length) + (f" ({recording.length / rate:.6g} s)" if rate else ""),
        "Channels": str(len(recording.channels)),
    }
    if recording.utc_ns is not None:
        facts["Start"] = f"{np.datetime64(recording.utc_ns, 'ns')}".removesuffix("000") + "Z"
    if recording.nominal:
        facts["Line frequency"] = f"{recording.nominal:g} Hz"
    if rate and recording.length:
        facts["Signal"] = _signal(recording)
    return facts | recording.details


def _signal(recording: "RecordingFile") -> str:
    from flowblocks.formats.first_look import survey, waveform_numbers

    found = survey(recording, waveform_numbers(recording))
    if found.nominal:
        return f"a fundamental near {found.nominal} Hz"
    if found.strongest:
        return f"the strongest tone is {found.strongest:.4g} Hz, not near 50 or 60"
    return "no tone stands out"
