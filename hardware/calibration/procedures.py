"""The four measurements, for `flowblocks calibrate` and the window alike.

Each listens to a source and gives the calibration with its result put in, or raises a `FlowError`
that says what to change. None writes a file.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import validate
from flowblocks.core.streams import Channel, Stream

from . import rates, spectra
from .droop import corner_frequency
from .file import Calibration
from .listening import Listener

SIGNAL_SECONDS = 4.0
PULSE_SECONDS = 20.0
CLOCK_SECONDS = 120.0
GOOD_PPM = 5.0
"""A quarter of a millihertz at 50 Hz."""


class Finding(NamedTuple):
    """The new calibration, and what to tell the user."""

    calibration: Calibration
    text: str
    doubtful: bool
    """Whether the text ends in a warning that the file may be another device's."""


def gain(
    listener: Listener, known: Calibration, channel: str | None, rms: float, unit: str = "V"
) -> Finding:
    """From a multimeter's reading of the signal that is on this channel, by default the first."""
    if not 0 < rms < math.inf:
        raise FlowError(f"the reading must be a number above 0, not {rms:g}")
    stream, (name, *_), values = listener.record(SIGNAL_SECONDS, [channel] if channel else None)
    rate = _rate(stream, known)
    level = spectra.level(values[:, 0], rate, _as_known(stream, known, name))
    factor = math.copysign(_rounded(rms / level.rms), known.channel(name).gain or 1)
    found = known.with_channel(
        name, gain=factor, unit=unit, gain_frequency=round(level.frequency, 2)
    )
    reads = f"{level.rms:.5g} {stream.channels[stream.names.index(name)].unit}".rstrip()
    text = f"{name}: {reads} at {level.frequency:.2f} Hz is {rms:g} {unit}, a gain of {factor:g}"
    return _finding(listener, found, text)


def corner(listener: Listener, known: Calibration, channels: Sequence[str] = ()) -> Finding:
    """From a square wave on these channels, by default on all."""
    stream, names, values = listener.record(SIGNAL_SECONDS, list(channels))
    lines, found = [], known
    for name, column in zip(names, values.T, strict=True):
        hertz = round(corner_frequency(column, _rate(stream, known), name), 4)
        found = found.with_channel(name, corner=hertz)
        lead = math.degrees(math.atan(hertz / 50))
        effect = f"corner at {hertz:.3f} Hz, which leads by {lead:.2f} degrees at 50 Hz"
        lines.append(f"{name}: {effect if hertz else 'passes DC'}")
    if any(channel.delay for channel in known.channels.values()):
        lines.append("Measure the skew again: it was found with the corners as they were before.")
    return _finding(listener, found, "\n".join(lines))


def skew(listener: Listener, known: Calibration, channels: Sequence[str] = ()) -> Finding:
    """From one signal on these channels, by default on all. The first is the reference."""
    stream, names, values = listener.record(SIGNAL_SECONDS, list(channels))
    if len(names) < 2:
        raise FlowError("skew is between two channels or more, and there is only one")
    lacking = [name for name in names if known.channel(name).corner is None]
    if 0 < len(lacking) < len(names):
        raise FlowError(
            f"the corner of '{lacking[0]}' is unknown and would pass for skew; measure it first"
        )
    rate, lines, found = _rate(stream, known), [], known
    values = values * [math.copysign(1, known.channel(name).gain or 1) for name in names]
    reference = _as_known(stream, known, names[0])
    for number, name in enumerate(names[1:], 1):
        undelayed = _as_known(stream, known.with_channel(name, delay=None), name)
        seconds = round(spectra.lag(values[:, [0, number]], rate, reference, undelayed), 10)
        found = found.with_channel(name, delay=seconds)
        lines.append(f"{name}: delay of {seconds * 1e6:.2f} µs, or {seconds * rate:.3f} samples")
    return _finding(listener, found, "\n".join(lines), sample_rate=stream.sample_rate)


def clock(listener: Listener, known: Calibration, pulse: str | None = None) -> Finding:
    """Against the pulse per second on a channel, or else against the computer's clock."""
    if not (pulse or listener.source.live):
        raise FlowError("a recording has no clock to compare; name the channel of its pulse")
    meter = rates.Pulses(pulse) if pulse else rates.Arrivals()
    stream = listener.listen(PULSE_SECONDS if pulse else CLOCK_SECONDS, meter)
    _rate(stream, known)
    rate, nominal = meter.rate(), stream.sample_rate
    ppm, doubt = (rate.value / nominal - 1) * 1e6, 2e6 * rate.error / nominal
    text = (
        f"clock: {ppm:+z.2f} ± {doubt:.2f} ppm against "
        f"{'the pulse' if pulse else 'this computer'}, or {rate.value:.3f} samples/s"
    )
    if doubt > GOOD_PPM:
        text += f"\nThat leaves {doubt * 0.05:.2f} mHz of doubt at 50 Hz: measure for longer."
    if not pulse:
        text += "\nIt is only as good as the computer's clock, which NTP should be keeping."
    return _finding(listener, known, text, sample_rate=nominal, clock_ppm=round(ppm, 3) or 0.0)


def _rate(stream: Stream, known: Calibration) -> float:
    if any(channel.calibrated for channel in stream.channels):
        raise FlowError("these samples are calibrated already; record straight from the source")
    known.require_rate(stream.sample_rate)
    return stream.sample_rate * known.speed


def _as_known(stream: Stream, known: Calibration, name: str) -> Channel:
    channel = stream.channels[stream.names.index(name)]
    return replace(channel, responses=(*channel.responses, *known.channel(name).responses))


def _finding(listener: Listener, found: Calibration, text: str, **changes: Any) -> Finding:
    device = listener.source.device_name if listener.source.live else found.device
    doubtful = bool(found.device) and found.device != device
    if doubtful:  # Not refused: ports and cards get new names.
        text += (
            f"\nThe file's other values are from '{found.device}'. If that is another device, "
            "they are wrong for this one: calibrate each into a file of its own."
        )
    calibration = validate(Calibration, found.model_dump() | {"device": device} | changes)
    return Finding(calibration, text, doubtful)


def _rounded(value: float) -> float:
    return float(f"{value:.7g}")
