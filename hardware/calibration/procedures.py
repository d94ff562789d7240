"""The measurements, for `flowblocks calibrate` and the window alike.

Each listens to a source and gives the calibration with its result put in, or raises a `FlowError`
that says what to change. None writes a file.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import validate
from flowblocks.core.streams import Channel, Stream

from . import rates, spectra
from .droop import corner_frequency
from .file import Calibration
from .listening import Listener
from .quality import Quality, scatter

SIGNAL_SECONDS = 4.0
PULSE_SECONDS = 20.0
CLOCK_SECONDS = 120.0
GOOD_PPM = 5.0
"""A quarter of a millihertz at 50 Hz."""
_COMPUTER_PPM = 10.0
"""What a computer's rate may be off by over minutes, while NTP steers it."""


class Finding(NamedTuple):
    """The new calibration, and what to tell the user."""

    calibration: Calibration
    text: str
    doubtful: bool
    """Whether the text ends in a warning that the file may be another device's."""
    objection: str = ""
    """If not empty, why the value that it replaces seems the better one: ask before saving."""


def gain(
    listener: Listener, known: Calibration, channel: str | None, rms: float, unit: str = "V"
) -> Finding:
    """From a multimeter's reading of the signal that is on this channel, by default the first."""
    if not 0 < rms < math.inf:
        raise FlowError(f"the reading must be a number above 0, not {rms:g}")
    stream, (name, *_), values = listener.record(SIGNAL_SECONDS, [channel] if channel else None)
    known = known.by_labels(stream)
    rate = _rate(stream, known)
    level = spectra.level(values[:, 0], rate, _as_known(stream, known, name))
    factor = math.copysign(_rounded(rms / level.rms), known.channel(name).gain or 1)
    quality = Quality("gain", abs(factor) * level.uncertainty, abs(factor) * 2e-3)
    found, objection = _with_value(known, name, "gain", factor, quality)
    found = found.with_channel(name, unit=unit, gain_frequency=round(level.frequency, 2))
    reads = f"{level.rms:.5g} {stream.channels[stream.names.index(name)].unit}".rstrip()
    text = f"{name}: {reads} at {level.frequency:.2f} Hz is {rms:g} {unit}, a gain of {factor:g}"
    return _finding(listener, found, text, [objection])


def offset(listener: Listener, known: Calibration, channels: Sequence[str] = ()) -> Finding:
    """From these channels, by default all, while they carry nothing or the mains' own waveform."""
    stream, names, values = listener.record(SIGNAL_SECONDS, list(channels))
    known = known.by_labels(stream)
    lines, objections, found = [], [], known
    for name, column in zip(names, values.T, strict=True):
        if spectra.is_rectified(column, _rate(stream, known)):
            raise FlowError(
                f"the signal on '{name}' is lopsided, so it has DC of its own; switch the load off"
            )
        rest = _rounded(spectra.mean(column))
        quality = Quality("offset", scatter(spectra.mean, column), 1e-3 * np.abs(column).max())
        found, objection = _with_value(found, name, "offset", rest, quality)
        objections.append(objection)
        unit = stream.channels[stream.names.index(name)].unit
        lines.append(f"{name}: rests at {rest:.6g} {unit}".rstrip())
    return _finding(listener, found, "\n".join(lines), objections)


def corner(
    listener: Listener, known: Calibration, channels: Sequence[str] = (), looped: bool = False
) -> Finding:
    """From a square wave on these channels, by default on all; `looped` if from a card's output."""
    stream, names, values = listener.record(SIGNAL_SECONDS, list(channels))
    known = known.by_labels(stream)
    lines, objections, found = [], [], known
    for name, column in zip(names, values.T, strict=True):
        measure = partial(corner_frequency, rate=_rate(stream, known), name=name)
        hertz = round(measure(column), 4)
        doubt = max(scatter(measure, column), hertz * looped)  # All of it may be the output's.
        quality = Quality("corner", doubt, 0.05, " Hz")
        found, objection = _with_value(found, name, "corner", hertz, quality)
        objections.append(objection)
        lead = math.degrees(math.atan(hertz / 50))
        effect = f"corner at {hertz:.3f} Hz, which leads by {lead:.2f} degrees at 50 Hz"
        lines.append(f"{name}: {effect if hertz else 'passes DC'}")
    if any(channel.delay for channel in known.channels.values()):
        lines.append("Measure the skew again: it was found with the corners as they were before.")
    return _finding(listener, found, "\n".join(lines), objections)


def skew(listener: Listener, known: Calibration, channels: Sequence[str] = ()) -> Finding:
    """From one signal on these channels, by default on all. The first is the reference."""
    stream, names, values = listener.record(SIGNAL_SECONDS, list(channels))
    known = known.by_labels(stream)
    if len(names) < 2:
        raise FlowError("skew is between two channels or more, and there is only one")
    lacking = [name for name in names if known.channel(name).corner is None]
    if 0 < len(lacking) < len(names):
        raise FlowError(
            f"the corner of '{lacking[0]}' is unknown and would pass for skew; measure it first"
        )
    rate, lines, objections, found = _rate(stream, known), [], [], known
    values = values * [math.copysign(1, known.channel(name).gain or 1) for name in names]
    reference = _as_known(stream, known, names[0])
    for number, name in enumerate(names[1:], 1):
        undelayed = _as_known(stream, known.with_channel(name, delay=None), name)
        measure = partial(spectra.lag, rate=rate, first=reference, second=undelayed)
        seconds = round(measure(pair := values[:, [0, number]]), 10)
        quality = Quality("delay", scatter(measure, pair), 3e-6, " s")
        found, objection = _with_value(found, name, "delay", seconds, quality)
        objections.append(objection)
        lines.append(f"{name}: delay of {seconds * 1e6:.2f} µs, or {seconds * rate:.3f} samples")
    return _finding(listener, found, "\n".join(lines), objections, sample_rate=stream.sample_rate)


def clock(listener: Listener, known: Calibration, pulse: str | None = None) -> Finding:
    """Against the pulse per second on a channel, or else against the computer's clock."""
    if not (pulse or listener.source.live):
        raise FlowError("a recording has no clock to compare; name the channel of its pulse")
    meter = rates.Pulses(pulse) if pulse else rates.ChunkTimes()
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
    quality = Quality(
        "clock error", math.hypot(doubt, _COMPUTER_PPM * (not pulse)), GOOD_PPM, " ppm"
    )
    objection = quality.objection(known.clock_ppm, known.clock_ppm_uncertainty)
    measured = {"clock_ppm": round(ppm, 3) or 0.0, "clock_ppm_uncertainty": quality.noted}
    return _finding(listener, known, text, [objection], sample_rate=nominal, **measured)


def _with_value(
    known: Calibration, name: str, key: str, value: float, quality: Quality
) -> tuple[Calibration, str]:
    """With one value of a channel replaced, and any objection to that."""
    before, noted = known.channel(name), f"{key}_uncertainty"
    objection = quality.objection(getattr(before, key), getattr(before, noted))
    found = known.with_channel(name, **{key: value, noted: quality.noted})
    return found, objection and f"{name}: {objection}"


def _rate(stream: Stream, known: Calibration) -> float:
    if any(channel.calibrated or channel.corrected for channel in stream.channels):
        raise FlowError("these samples are calibrated already; record straight from the source")
    known.require_rate(stream.sample_rate)
    return stream.sample_rate * known.speed


def _as_known(stream: Stream, known: Calibration, name: str) -> Channel:
    channel = stream.channels[stream.names.index(name)]
    return replace(channel, responses=(*channel.responses, *known.channel(name).responses))


def _finding(
    listener: Listener, found: Calibration, text: str, objections: list[str], **changes: Any
) -> Finding:
    device = listener.source.device_name if listener.source.live else found.device
    doubtful = bool(found.device) and found.device != device
    if doubtful:  # Not refused: ports and cards get new names.
        text += (
            f"\nThe file's other values are from '{found.device}'. If that is another device, "
            "they are wrong for this one: calibrate each into a file of its own."
        )
    calibration = validate(Calibration, found.model_dump() | {"device": device} | changes)
    return Finding(calibration, text, doubtful, "\n".join(filter(None, objections)))


def _rounded(value: float) -> float:
    return float(f"{value:.7g}")
