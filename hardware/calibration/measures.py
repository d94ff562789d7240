"""What a front end's samples show of it: level, offset, skew, corner, rate and response.

The response comes from a signal that repeats. Its period is a whole number of samples on the one
clock of output and input, so each tone falls on a bin and needs no window.
"""

import math
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from flowblocks.core.channels import channel_numbers
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Channel, Stream
from flowblocks.dsp.arrays import Complexes, Floats, Ints
from flowblocks.dsp.spectrum import amplitude_spectrum
from flowblocks.dsp.transfer import Transfer

from ..audio.messages import now
from ..timing.device_clock import ArrivalFit, MeasuredRate
from ..timing.pulses import PULSES_TO_LOCK, EdgeFinder, PulseLine, PulseTrain, smooth_slope

METER_LOWEST_HZ = 15.0
METER_HZ = 2000.0
"""About where a true-RMS multimeter stops counting."""
MAX_UNSTEADINESS = 0.01
_MIN_TONE_SHARE = 0.5
_MIN_COHERENCE = 0.99
_MOST_SKEWNESS = 0.2
"""Half a sine has 0.66, and mains with 2 % of second harmonic 0.04."""
_MIN_REPEATING_SHARE = 0.05
_PARTS = 4
DC_COUPLED_HZ = 0.002
"""A lower corner turns the phase at 50 Hz by under 0.003 degrees."""
MAX_MISFIT = 0.01
_MIN_FLATS = 3
_MIN_FLAT_SAMPLES = 50
"""In a shorter one, ringing would pass for droop."""
_MAX_PULSES = 100_000
Excitation = Literal["multisine", "sweep"]

PERIOD_SECONDS = 2.0
LOWEST_HZ, HIGHEST_HZ = 4.5, 20_000.0
BAND_HZ = (20.0, 2500.0)
"""From the lowest interfering tones to the 50th harmonic."""
_POINTS_AN_OCTAVE = 12
_SWEEP_BAND = 0.01
"""A sweep's bins within this share of a point's frequency are taken together."""
_MOST_UNCERTAINTY = 0.02


class Level(NamedTuple):
    """What a multimeter would read, in the samples' unit, and the frequency of the main tone."""

    rms: float
    frequency: float
    uncertainty: float
    """As a share of `rms`: from its wavering, and from what is no harmonic, such as noise."""


def main_frequency(values: Floats, rate: float, name: str) -> float:
    """Of the tone that holds most of the power; a `FlowError` if none does."""
    tones = amplitude_spectrum(values[:, None], rate).tones(0, 1) if np.ptp(values) else []
    if (
        not tones
        or tones[0][1] ** 2 < _MIN_TONE_SHARE * np.var(values)
        or tones[0][0] < METER_LOWEST_HZ
    ):
        raise FlowError(f"there is no steady tone on '{name}'; check the wiring and the channel")
    return tones[0][0]


def level(values: Floats, rate: float, channel: Channel) -> Level:
    """The channel's responses are taken out only as they differ from those at the main tone."""
    frequency = main_frequency(values, rate, channel.name)
    unity = abs(channel.gain_at(np.array([frequency]))[0])

    def rms(part: Floats) -> float:
        _, spectrum = _spectrum(part, rate, channel, max(METER_HZ, 2 * frequency))
        return float(np.linalg.norm(spectrum) * unity)

    count = min(_PARTS, int(len(values) / rate * frequency / 10))  # Ten cycles each, at least.
    parts = [rms(part) for part in np.array_split(values, max(1, count))]
    if (change := np.ptp(parts) / np.mean(parts)) > MAX_UNSTEADINESS:
        raise FlowError(
            f"the level on '{channel.name}' moved by {change:.1%}; hold the signal steady, and "
            "turn off automatic gain control and noise suppression"
        )
    hertz, spectrum = _spectrum(values, rate, channel, max(METER_HZ, 2 * frequency))
    between = np.abs(hertz / frequency - np.round(hertz / frequency)) > 0.25
    # Half of the noise lies there, and a share p of the power adds p / 2 to the RMS.
    noise = (np.linalg.norm(spectrum[between]) / np.linalg.norm(spectrum)) ** 2
    return Level(rms(values), frequency, float(np.hypot(change / 2, noise)))


def mean(values: Floats) -> float:
    """Under a window, so that part of a cycle adds nothing."""
    return float(np.average(values, weights=np.hanning(len(values)) ** 2))


def is_rectified(values: Floats, rate: float) -> bool:
    """Whether it repeats and is lopsided, so that its mean is not where it rests."""
    about = values - mean(values)
    power = mean(about**2)
    if not np.ptp(values) or abs(mean(about**3)) < _MOST_SKEWNESS * power**1.5:
        return False
    tones = amplitude_spectrum(about[:, None], rate).tones(0, 1)
    return bool(tones) and tones[0][1] ** 2 > _MIN_REPEATING_SHARE * power


def lag(values: Floats, rate: float, first: Channel, second: Channel) -> float:
    """Seconds by which the second of (samples, 2) is late: the slope of the phase between them."""
    main = main_frequency(values[:, 0], rate, first.name)
    frequencies, one = _spectrum(values[:, 0], rate, first, rate / 4)
    _, other = _spectrum(values[:, 1], rate, second, rate / 4)
    # Noise would outweigh a lone tone, since each bin counts by its frequency squared.
    strong = np.abs(one) > 0.01 * np.abs(one).max()
    omega, cross = 2 * np.pi * frequencies[strong], (one * other.conj())[strong]
    angle = float(np.angle(cross[np.argmax(np.abs(cross))]))
    seconds, weights = angle / (2 * np.pi * main), np.abs(cross) * omega
    with np.errstate(invalid="ignore"):
        seconds += weights @ np.angle(cross * np.exp(-1j * omega * seconds)) / (weights @ omega)
        shared = abs(np.sum(cross * np.exp(-1j * omega * seconds)))
        coherence = shared / (np.linalg.norm(one[strong]) * np.linalg.norm(other))
    if not coherence > _MIN_COHERENCE:
        raise FlowError(
            f"'{first.name}' and '{second.name}' do not carry the same signal; feed both from one"
        )
    if abs(angle) > np.pi / 2:
        raise FlowError(
            f"'{second.name}' is upside down against '{first.name}'; swap its two wires, or make "
            "its gain in the file negative"
        )
    return float(seconds)


def _spectrum(
    values: Floats, rate: float, channel: Channel, highest: float
) -> tuple[Floats, Complexes]:
    """Scaled so that its norm is the RMS."""
    window = np.hanning(len(values))
    frequencies = np.fft.rfftfreq(len(values), 1 / rate).astype(np.float64)
    spectrum = np.fft.rfft(window * (values - np.average(values, weights=window)))
    band = (frequencies >= METER_LOWEST_HZ) & (frequencies <= highest)
    scale = np.sqrt(2 / (len(values) * (window @ window)))
    return frequencies[band], spectrum[band] * scale / channel.gain_at(frequencies[band])


def corner_frequency(values: Floats, rate: float, name: str) -> float:
    """Between edges `y' = -a (y - offset)`. Fitted in integral form, noise hardly biases `a`."""
    flats = _flats(values)
    refusal = FlowError(
        f"there is no clean square wave on '{name}'; feed it one of {min(50, rate / 200):.0f} Hz "
        "or less, and turn off the system's audio enhancements"
    )
    if len(flats) < _MIN_FLATS:
        raise refusal
    columns = []
    for flat in flats:
        integral = (np.cumsum(flat) - flat / 2) / rate
        rows = np.column_stack([flat, integral, np.arange(len(flat)) / rate])
        columns.append(rows - rows.mean(axis=0))  # Each flat begins at a height of its own.
    table = np.concatenate(columns)
    (slope, drift), *_ = np.linalg.lstsq(table[:, 1:], table[:, 0])
    misfit = np.std(table[:, 0] - table[:, 1:] @ (slope, drift))
    corner = -float(slope) / math.tau
    if misfit > MAX_MISFIT * np.ptp(values) / 2 or corner < -50 * DC_COUPLED_HZ:
        raise refusal
    return corner if corner > DC_COUPLED_HZ else 0.0


def _flats(values: Floats) -> list[Floats]:
    """The stretches between edges, less the ends in which a converter rings."""
    slope = np.abs(smooth_slope(values))
    steep = slope > 0.5 * slope.max()
    if not 0 < steep.mean() < 0.35:  # A sine is that steep for two thirds of the time.
        return []
    begins = np.flatnonzero(np.diff(steep.astype(int)) > 0) + (len(values) - len(slope)) // 2
    width = math.ceil(steep.sum() / max(1, len(begins)))
    flats = []
    for first, end in pairwise(begins.tolist()):
        margin = max(3, min((end - first) // 6, 20 * width))
        flats.append(values[first + width + margin : max(0, end - margin)])
    return [flat for flat in flats if len(flat) >= _MIN_FLAT_SAMPLES]


class ChunkTimes:
    """Hears a live source, and notes when each chunk came."""

    def __init__(self) -> None:
        self._arrivals = ArrivalFit()

    def __call__(self, _: Stream, samples: Samples) -> None:
        if np.isnan(samples.values).any():  # A gap's length may be a guess.
            self._arrivals.interrupt()
        else:
            self._arrivals.add(samples.end, now())

    def rate(self) -> MeasuredRate:
        """From the stretches between gaps."""
        if (rate := self._arrivals.rate()) is None:
            raise FlowError("too few samples came without a gap; measure for longer")
        return rate


class Pulses:
    """Hears one channel of any source, and keeps the best fit to its pulses."""

    def __init__(self, channel: str) -> None:
        self._channel = channel
        self._parts: tuple[EdgeFinder, PulseTrain] | None = None
        self._longest: PulseLine | None = None

    def __call__(self, stream: Stream, samples: Samples) -> None:
        (number,) = channel_numbers([self._channel], stream.names, "pulse")
        rate = stream.sample_rate
        finder, train = self._parts = self._parts or (
            EdgeFinder(rate),
            PulseTrain(rate, _MAX_PULSES),
        )
        for edge in finder.feed(samples.values[:, number], samples.end):
            train.add(edge)
            if train.line and (not self._longest or train.line.second > self._longest.second):
                self._longest = train.line

    def rate(self) -> MeasuredRate:
        """From the longest train of pulses."""
        if self._longest is None:
            raise FlowError(
                f"there were no {PULSES_TO_LOCK} pulses in a row on '{self._channel}'; check that "
                "the receiver has a fix, and that its pulse lasts from 10 samples to 0.4 s"
            )
        return MeasuredRate(self._longest.period, self._longest.period_error)


class Curve(NamedTuple):
    """The points at which a response could be measured."""

    frequency: Floats
    gain: Complexes
    uncertainty: Floats
    """One standard error, in radians and as a share of the gain."""

    def at(self, frequency: float) -> complex:
        """Roughly: on a line between the points."""
        return complex(np.interp(frequency, self.frequency, self.gain))

    def describe(self) -> str:
        """For the user."""
        inside = (BAND_HZ[0] <= self.frequency) & (self.frequency <= BAND_HZ[1])
        doubt, mains = 2 * self.uncertainty[inside].max(), self.at(50)
        return (
            f"{20 * np.log10(abs(mains)):+z.2f} dB and {np.angle(mains, deg=True):+z.1f}° at "
            f"50 Hz; {len(self.gain)} points from {self.frequency[0]:.3g} to "
            f"{self.frequency[-1]:.0f} Hz, with noise of up to "
            f"±{8.686 * doubt:.3f} dB and ±{np.degrees(doubt):.3f}° from "
            f"{self.frequency[inside][0]:.0f} to {self.frequency[inside][-1]:.0f} Hz"
        )

    def rows(self) -> list[list[float]]:
        """Hz, dB and degrees, unwrapped so that the phase near the mains is within a half turn."""
        phase = np.unwrap(np.angle(self.gain))
        phase -= 2 * np.pi * round(np.interp(50, self.frequency, phase) / (2 * np.pi))
        columns = self.frequency.round(3), 20 * np.log10(np.abs(self.gain)), np.degrees(phase)
        rows: list[list[float]] = (np.column_stack(columns).round(4) + 0.0).tolist()
        return rows


def _bins(rate: float) -> Ints:
    """They are odd, so that what even-order distortion makes of two tones falls on no third."""
    highest = min(HIGHEST_HZ, 0.42 * rate)
    hertz = np.geomspace(
        LOWEST_HZ, highest, round(_POINTS_AN_OCTAVE * np.log2(highest / LOWEST_HZ))
    )
    return np.unique(2 * np.floor(hertz * PERIOD_SECONDS / 2).astype(np.int64) + 1)


def period(excitation: Excitation, rate: float) -> Floats:
    """One period, with a peak of 1. Both kinds have the same power in each octave."""
    length, bins = round(PERIOD_SECONDS * rate), _bins(rate)
    spectrum = np.zeros(length // 2 + 1, np.complex128)
    if excitation == "multisine":
        spectrum[bins] = np.exp(2j * np.pi * np.random.default_rng(0).random(len(bins)))
    else:  # The group delay rises with the logarithm of the frequency, through one period.
        swept = np.arange(bins[0] - 2, round(bins[-1] * (1 + 2 * _SWEEP_BAND)))
        arrival = np.log(swept / swept[0]) / np.log(swept[-1] / swept[0])
        spectrum[swept] = np.exp(-2j * np.pi * np.cumsum(0.9 * arrival)) / np.sqrt(swept)
    values = np.fft.irfft(spectrum, length)
    return np.asarray(values / np.abs(values).max())


def between(x: Floats, y: Floats, rate: float, excitation: Excitation) -> Curve | None:
    """From x to y, which hold two whole periods or more. None if it is unsure near the mains."""
    length, bins = round(PERIOD_SECONDS * rate), _bins(rate)
    frequency = np.fft.rfftfreq(length, 1 / rate).astype(np.float64)
    given, taken = (np.fft.rfft(each.reshape(-1, length)) for each in (x, y))
    found = Transfer.of(frequency, given, taken)
    reach = (bins * _SWEEP_BAND * (excitation == "sweep")).astype(np.int64).clip(max=20)
    found = found.in_bands(bins - reach, bins + reach + 1)
    good = found.uncertainty < _MOST_UNCERTAINTY
    # Only the unbroken run about the mains: a line across a hole would be a guess.
    mains = int(np.searchsorted(found.frequency, 55))
    bad = np.r_[-1, np.flatnonzero(~good), len(good)]
    kept = slice(bad[bad <= mains].max() + 1, bad[bad >= mains].min())
    curve = Curve(found.frequency[kept], found.gain[kept], found.uncertainty[kept])
    is_wide = len(curve.gain) and curve.frequency[0] < 40 and curve.frequency[-1] > 75
    return curve if is_wide else None
