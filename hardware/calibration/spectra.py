"""Level, offset and skew of a steady signal, with known distortions divided out."""

from typing import NamedTuple

import numpy as np

from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Channel
from flowblocks.dsp.arrays import Complexes, Floats
from flowblocks.dsp.spectrum import amplitude_spectrum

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
