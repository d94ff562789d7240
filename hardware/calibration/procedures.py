"""The measurements, for `flowblocks calibrate` and the window alike.

Each listens to a source and gives the calibration with its result put in, or raises a `FlowError`
that says what to change. None writes a file.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from flowblocks.core.channels import channel_numbers
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import validate
from flowblocks.core.streams import Channel, Stream
from flowblocks.dsp.arrays import Floats

from ..blocks.sources.audio_source import AudioSource
from . import measures
from .file import FrontEndCalibration
from .listening import Listener
from .measures import (
    PERIOD_SECONDS,
    ChunkTimes,
    Curve,
    Excitation,
    Pulses,
    between,
    corner_frequency,
    period,
)

_PARTS = 4
_PLAINLY_WORSE = 2
SIGNAL_SECONDS = 4.0
PULSE_SECONDS = 20.0
CLOCK_SECONDS = 120.0
RESPONSE_SECONDS = 6.0
_LONGEST_RESPONSE_SECONDS = 120.0
_RESPONSE_SETTLING_SECONDS = 1.5
"""Nine time constants of a coupling at 1 Hz."""
_CROSSTALK = 0.01
_LONGEST_SKEW = 300e-6
"""Seconds beyond one sample: 5 degrees at 50 Hz, which leaves room for a sensor's own error."""
GOOD_PPM = 5.0
"""A quarter of a millihertz at 50 Hz."""
_COMPUTER_PPM = 10.0
"""What a computer's rate may be off by over minutes, while NTP steers it."""


class Quality(NamedTuple):
    """Of one measured value."""

    what: str
    uncertainty: float
    """About 95 %, in the value's own unit."""
    negligible: float
    """An uncertainty that the measurements would hardly show."""
    unit: str = ""

    @property
    def noted(self) -> float | None:
        """For the file, where a value with no uncertainty counts as a good one."""
        return float(f"{self.uncertainty:.2g}") if self.uncertainty > self.negligible else None

    def objection(self, value: float | None, uncertainty: float | None) -> str:
        """Against replacing the file's value, which has that uncertainty; empty if none."""
        if value is None or not self.noted or self.noted <= _PLAINLY_WORSE * (uncertainty or 0):
            return ""
        held = f"is good to ±{uncertainty:g}" if uncertainty else "may be much better"
        return (
            f"The new {self.what} is good only to ±{self.noted:g}{self.unit}, "
            f"and the file's ({value:g}{self.unit}) {held}."
        )


def scatter(measure: Callable[[Floats], float], values: Floats) -> float:
    """Twice the standard error of a measurement, from repeating it on parts of the signal.

    It is 0 if they are too short for that.
    """
    try:
        found = [measure(part) for part in np.array_split(values, _PARTS)]
    except FlowError:
        return 0.0
    return 2 * float(np.std(found, ddof=1)) / math.sqrt(_PARTS)


class Finding(NamedTuple):
    """The new calibration, and what to tell the user."""

    calibration: FrontEndCalibration
    text: str
    doubtful: bool
    """Whether the text ends in a warning that the file may be another device's."""
    objection: str = ""
    """If not empty, why the value that it replaces seems the better one: ask before saving."""


def gain(
    listener: Listener, known: FrontEndCalibration, channel: str | None, rms: float, unit: str = "V"
) -> Finding:
    """From a multimeter's reading of the signal that is on this channel, by default the first."""
    if not 0 < rms < math.inf:
        raise FlowError(f"the reading must be a number above 0, not {rms:g}")
    stream, (name, *_), values = listener.record(SIGNAL_SECONDS, [channel] if channel else None)
    known = known.by_labels(stream)
    rate = _rate(stream, known)
    level = measures.level(values[:, 0], rate, _as_known(stream, known, name))
    factor = math.copysign(_rounded(rms / level.rms), known.channel(name).gain or 1)
    quality = Quality("gain", abs(factor) * level.uncertainty, abs(factor) * 2e-3)
    found, objection = _with_value(known, name, "gain", factor, quality)
    found = found.with_channel(name, unit=unit, gain_frequency=round(level.frequency, 2))
    reads = f"{level.rms:.5g} {stream.channels[stream.names.index(name)].unit}".rstrip()
    text = f"{name}: {reads} at {level.frequency:.2f} Hz is {rms:g} {unit}, a gain of {factor:g}"
    return _finding(listener, found, text, [objection])


def offset(listener: Listener, known: FrontEndCalibration, channels: Sequence[str] = ()) -> Finding:
    """From these channels, by default all, while they carry nothing or the mains' own waveform."""
    stream, names, values = listener.record(SIGNAL_SECONDS, list(channels))
    known = known.by_labels(stream)
    lines, objections, found = [], [], known
    for name, column in zip(names, values.T, strict=True):
        if measures.is_rectified(column, _rate(stream, known)):
            raise FlowError(
                f"the signal on '{name}' is lopsided, so it has DC of its own; switch the load off"
            )
        rest = _rounded(measures.mean(column))
        quality = Quality("offset", scatter(measures.mean, column), 1e-3 * np.abs(column).max())
        found, objection = _with_value(found, name, "offset", rest, quality)
        objections.append(objection)
        unit = stream.channels[stream.names.index(name)].unit
        lines.append(f"{name}: rests at {rest:.6g} {unit}".rstrip())
    return _finding(listener, found, "\n".join(lines), objections)


def corner(
    listener: Listener,
    known: FrontEndCalibration,
    channels: Sequence[str] = (),
    looped: bool = False,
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
    if curved := ", ".join(name for name in names if name in known.response):
        lines.append(f"The curve of {curved} is used in place of its corner.")
    if any(channel.delay for channel in known.channels.values()):
        lines.append("Measure the skew again: it was found with the corners as they were before.")
    return _finding(listener, found, "\n".join(lines), objections)


def skew(listener: Listener, known: FrontEndCalibration, channels: Sequence[str] = ()) -> Finding:
    """From one signal on these channels, by default on all. The first is the reference."""
    stream, names, values = listener.record(SIGNAL_SECONDS, list(channels))
    known = known.by_labels(stream)
    if len(names) < 2:
        raise FlowError("skew is between two channels or more, and there is only one")
    lacking = [n for n in names if known.channel(n).corner is None and n not in known.response]
    if 0 < len(lacking) < len(names):
        raise FlowError(
            f"the corner of '{lacking[0]}' is unknown and would pass for skew; measure it first"
        )
    rate, lines, objections, found = _rate(stream, known), [], [], known
    values = values * [math.copysign(1, known.channel(name).gain or 1) for name in names]
    reference = _as_known(stream, known, names[0])
    for number, name in enumerate(names[1:], 1):
        undelayed = _as_known(stream, known.with_channel(name, delay=None), name)
        measure = partial(measures.lag, rate=rate, first=reference, second=undelayed)
        seconds = round(measure(pair := values[:, [0, number]]), 10)
        if abs(seconds) > 1 / rate + _LONGEST_SKEW:
            raise FlowError(
                f"'{name}' is {abs(seconds) * 1e6:.0f} µs from '{names[0]}', which is too much for "
                "skew; feed both the same signal, not a voltage and a load's current"
            )
        quality = Quality("delay", scatter(measure, pair), 3e-6, " s")
        found, objection = _with_value(found, name, "delay", seconds, quality)
        objections.append(objection)
        lines.append(f"{name}: delay of {seconds * 1e6:.2f} µs, or {seconds * rate:.3f} samples")
    return _finding(listener, found, "\n".join(lines), objections, sample_rate=stream.sample_rate)


def clock(listener: Listener, known: FrontEndCalibration, pulse: str | None = None) -> Finding:
    """Against the pulse per second on a channel, or else against the computer's clock."""
    if not (pulse or listener.source.live):
        raise FlowError("a recording has no clock to compare; name the channel of its pulse")
    meter = Pulses(pulse) if pulse else ChunkTimes()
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


class Stimulus(NamedTuple):
    """What `response` plays, and where."""

    excitation: Excitation = "multisine"
    peak: float = 0.6
    output: str | None = None
    """By default that of the input's card."""
    is_flat: bool = False
    """The user vouches that the output adds nothing to the response."""


def response(
    listener: Listener,
    known: FrontEndCalibration,
    channels: Sequence[str] = (),
    reference: str | None = None,
    stimulus: Stimulus = Stimulus(),  # noqa: B008
) -> Finding:
    """Of the card's own loop, or of channels against a reference that carries their input."""
    source = listener.source
    if not isinstance(source, AudioSource):
        raise FlowError("a response is measured with what a sound card plays; make one the source")
    if reference and stimulus.is_flat:
        raise FlowError("against a reference the output does not count; leave out --flat-output")
    if reference in channels:
        raise FlowError(f"'{reference}' is the reference; name another", parameter="channel")
    if not 0 < (seconds := listener.seconds or RESPONSE_SECONDS) <= _LONGEST_RESPONSE_SECONDS:
        raise FlowError(f"give --seconds up to {_LONGEST_RESPONSE_SECONDS:g}")
    rate, inputs = source.sample_rate, source.configure().names
    known.require_rate(rate)
    channel_numbers(channels, inputs, "channel")
    timed_by = reference or next(iter(channels), inputs[0])
    (timing,) = channel_numbers([timed_by], inputs, "reference")
    one = stimulus.peak * period(stimulus.excitation, rate)
    repeated = np.tile(one, max(2, round(seconds / PERIOD_SECONDS)))
    settling = one[-round(_RESPONSE_SETTLING_SECONDS * rate) :]
    stream, names, values = listener.echo(np.r_[settling, repeated], stimulus.output, timing)
    heard = dict(zip(names, values[len(settling) :].T, strict=True))
    channel_numbers(channels, names, "channel")
    measured, lines = {}, []
    for name in channels or [name for name in names if name != reference]:
        given = heard[reference] if reference else repeated
        curve = between(given, heard[name], rate, stimulus.excitation)
        # With no cable, an input still hears its neighbour faintly.
        if curve is None or (not channels and abs(curve.at(50)) < _CROSSTALK):
            if channels:
                raise FlowError(f"too little comes back on '{name}' near 50 Hz; check its wiring")
            lines.append(f"{name}: too little comes back near 50 Hz, so it has no curve")
            continue
        if reference:
            curve = _beyond(curve, known, reference)
        measured[name] = curve
        lines.append(f"{name}: {curve.describe()}")
    if not measured:
        raise FlowError("too little comes back near 50 Hz on any channel; check the wiring")
    changes: dict[str, Any] = {"sample_rate": stream.sample_rate}
    if not reference:  # Curves of another loop would have another delay taken out.
        changes["loop"] = {name: curve.rows() for name, curve in measured.items()}
        changes["loop_timed_by"] = timed_by
    if reference or stimulus.is_flat:
        changes["response"] = dict(known.response)
        for name, curve in measured.items():
            # A negative gain turns the channel over already, and the curve holds its delay.
            sign = math.copysign(1, known.channel(name).gain or 1)
            changes["response"][name] = curve._replace(gain=sign * curve.gain).rows()
            if known.channel(name).delay is not None:
                known = known.with_channel(name, delay=None, delay_uncertainty=None)
    lines.append(_what_is_in_the_curve(known, reference, timed_by, stimulus.is_flat))
    return _finding(listener, known, "\n".join(lines), [], **changes)


def _beyond(curve: Curve, known: FrontEndCalibration, reference: str) -> Curve:
    """Against the signal itself, so far as the reference's own response is known."""
    factor, responses = known.correction(reference)
    own = Channel(reference, responses=responses).gain_at(curve.frequency)
    in_its_units = known.channel(reference).gain is not None
    return curve._replace(gain=curve.gain * own / (np.sign(factor) if in_its_units else factor))


def _what_is_in_the_curve(
    known: FrontEndCalibration, reference: str | None, timed_by: str, is_flat: bool
) -> str:
    if reference and (reference in known.response or known.channel(reference).corner is not None):
        return f"This is against {reference}, with what the file knows of that taken into account."
    if reference:
        return (
            f"This is against {reference}, whose own coupling is unknown and stays in both. For "
            "angles against UTC, run `calibrate corner` on it and then this again."
        )
    if is_flat:
        return f"All of it is taken to be the input's, but for the delay of {timed_by}."
    return (
        "This is the output and the input together, which a loop cannot tell apart. So it corrects "
        "audio_loop and `comply --through`, and no signal from outside."
    )


def _with_value(
    known: FrontEndCalibration, name: str, key: str, value: float, quality: Quality
) -> tuple[FrontEndCalibration, str]:
    """With one value of a channel replaced, and any objection to that."""
    before, noted = known.channel(name), f"{key}_uncertainty"
    objection = quality.objection(getattr(before, key), getattr(before, noted))
    found = known.with_channel(name, **{key: value, noted: quality.noted})
    return found, objection and f"{name}: {objection}"


def _rate(stream: Stream, known: FrontEndCalibration) -> float:
    if any(channel.calibrated or channel.corrected for channel in stream.channels):
        raise FlowError("these samples are calibrated already; record straight from the source")
    known.require_rate(stream.sample_rate)
    return stream.sample_rate * known.speed


def _as_known(stream: Stream, known: FrontEndCalibration, name: str) -> Channel:
    channel = stream.channels[stream.names.index(name)]
    return replace(channel, responses=(*channel.responses, *known.correction(name).responses))


def _finding(
    listener: Listener, found: FrontEndCalibration, text: str, objections: list[str], **changes: Any
) -> Finding:
    device = listener.source.device_name if listener.source.live else found.device
    doubtful = bool(found.device) and found.device != device
    if doubtful:  # Not refused: ports and cards get new names.
        text += (
            f"\nThe file's other values are from '{found.device}'. If that is another device, "
            "they are wrong for this one: calibrate each into a file of its own."
        )
    calibration = validate(FrontEndCalibration, found.model_dump() | {"device": device} | changes)
    return Finding(calibration, text, doubtful, "\n".join(filter(None, objections)))


def _rounded(value: float) -> float:
    return float(f"{value:.7g}")
