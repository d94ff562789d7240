"""Test signals with their true values."""

import math
from collections.abc import Iterator
from itertools import chain, repeat
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from flowblocks.core.parameters import Parameterised, Record, only_with, param
from flowblocks.dsp.arrays import Complexes, Floats
from flowblocks.dsp.compiled import kernel
from flowblocks.signals.metrics import TrueValues

_SINE_TERMS = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))


class Harmonic(Record):
    """A tone at a multiple of the fundamental, following its ramps and frequency steps."""

    order: int = param(3, "The multiple.", min=2, max=100)
    level: float = param(0.05, "Share of the fundamental's magnitude.", min=0, max=10)
    phase: float = param(0.0, "Phase at time zero.", unit="°", min=-360, max=360)


class Tone(Record):
    """A tone of fixed frequency; in three phases it is of positive sequence."""

    frequency: float = param(76.0, "Its frequency.", unit="Hz", above=0, max=1e6)
    level: float = param(0.1, "Share of the fundamental's magnitude.", min=0, max=10)
    phase: float = param(0.0, "Phase at time zero.", unit="°", min=-360, max=360)


class Step(Record):
    """A lasting change of the fundamental. Successive steps add up."""

    time: float = param(1.0, "When it happens.", unit="s", min=0)
    magnitude: float = param(0.0, "Change as a share of the set magnitude.", min=-100, max=100)
    angle: float = param(0.0, "Change of phase.", unit="°", min=-360, max=360)
    frequency: float = param(0.0, "Change of frequency.", unit="Hz", min=-100, max=100)


class Leads(NamedTuple):
    """Turns by which a signal's parts are ahead, so that they go on from an earlier signal's."""

    carrier: float = 0.0
    am: float = 0.0
    pm: float = 0.0
    swing: float = 0.0
    """Of the fundamental alone, for a change in the depth of its phase modulation."""
    tones: tuple[float, ...] = ()


_NO_LEADS = Leads()


class Signal(Parameterised):
    """A mains waveform. Modulation and steps of magnitude or phase act on the fundamental alone."""

    frequency: float = param(50.0, "The fundamental's frequency.", unit="Hz", above=0, max=1000)
    magnitude: float = param(1.0, "The fundamental's RMS.", min=0, max=1e12)
    phase: float = param(0.0, "The fundamental's phase at time zero.", unit="°", min=-360, max=360)
    phases: Literal[1, 3] = param(1, "One channel, or three 120° apart.", live=False)
    unbalance: float = param(
        0.0,
        "Negative sequence as a share of positive.",
        min=0,
        max=1,
        overruled=only_with("phases", 3),
    )
    harmonics: tuple[Harmonic, ...] = param((), "Harmonics, as in [{order: 3, level: 0.05}].")
    interharmonics: tuple[Tone, ...] = param(
        (), "Other tones, as in [{frequency: 76, level: 0.1}]."
    )
    am_depth: float = param(0.0, "Amplitude modulation as a share of the magnitude.", min=0, max=1)
    am_frequency: float = param(
        1.0,
        "Frequency of that modulation.",
        unit="Hz",
        min=0,
        max=100,
        overruled=only_with("am_depth"),
    )
    pm_depth: float = param(0.0, "Phase modulation.", unit="rad", min=0, max=3.2)
    pm_frequency: float = param(
        1.0,
        "Frequency of that modulation.",
        unit="Hz",
        min=0,
        max=100,
        overruled=only_with("pm_depth"),
    )
    ramp: float = param(0.0, "Rate of change of frequency.", unit="Hz/s", min=-100, max=100)
    ramp_start: float = param(
        0.0, "When the ramp begins.", unit="s", min=0, overruled=only_with("ramp")
    )
    ramp_duration: float | None = param(
        None, "Its length; endless by default.", unit="s", above=0, overruled=only_with("ramp")
    )
    steps: tuple[Step, ...] = param((), "Steps, as in [{time: 1, magnitude: 0.1, angle: 10}].")
    dc: float = param(0.0, "Offset, in the unit of the magnitude.", min=-1e12, max=1e12)
    snr: float | None = param(
        None, "The fundamental over white noise; none by default.", unit="dB", min=-60, max=200
    )
    noise: Literal["gaussian", "uniform"] = param(
        "gaussian", "The noise's distribution.", overruled=only_with("snr")
    )
    seed: int = param(0, "Seed of the noise.", min=0, live=False, overruled=only_with("snr"))

    def but(self, **changes: Any) -> Self:
        """The same signal with some parameters changed."""
        return type(self)(**self.given() | changes)

    def samples(self, sample_rate: float, duration: float) -> Floats:
        """(samples, channels) from time zero, noise included."""
        time = np.arange(round(duration * sample_rate)) / sample_rate
        return self.waveform(time, np.random.default_rng(self.seed))

    def waveform(
        self, time: Floats, random: np.random.Generator, leads: Leads = _NO_LEADS
    ) -> Floats:
        """(times, channels), with the noise drawn from `random`."""
        carrier = self.carrier_turns(time) + leads.carrier
        envelope, angle = self._envelope(time, leads)
        balance = self._balance()
        values = np.zeros((self.phases, len(time)))
        _add_tone(
            values, carrier, angle[:, 0] / math.tau, np.angle(balance) / math.tau, np.abs(balance)
        )
        values *= envelope.T
        for tone, turns, sequence in self._tones(time, carrier, leads):
            shifts = tone.phase / 360 - sequence * self._shifts() / math.tau
            _add_tone(
                values, turns, np.zeros(len(time)), shifts, np.full(self.phases, float(tone.level))
            )
        values = np.ascontiguousarray(values.T)
        values *= np.sqrt(2) * self.magnitude
        if self.snr is not None:
            uniform = self.noise == "uniform"
            bound = np.sqrt(3)
            shape = values.shape
            unit = (
                random.uniform(-bound, bound, shape) if uniform else random.standard_normal(shape)
            )
            values += self.magnitude * 10 ** (-self.snr / 20) * unit
        return np.asarray(values + self.dc)

    def truth(self, time: Floats, nominal: float, leads: Leads = _NO_LEADS) -> TrueValues:
        """The fundamental, referred to a cosine at the nominal frequency."""
        envelope, angle = self._envelope(time, leads)
        angle = angle + _radians(self.carrier_turns(time, nominal) + leads.carrier)
        swing = 2 * np.pi * self.pm_frequency
        swung = swing * time + 2 * np.pi * leads.pm
        ramped = self._ramped(time)
        frequency = self.frequency + self.ramp * ramped
        frequency = frequency + self.pm_depth * self.pm_frequency * np.sin(swung)
        for step in self.steps:
            frequency = frequency + step.frequency * (time >= step.time)
        rocof = self.ramp * (ramped == time - self.ramp_start)
        rocof = rocof + self.pm_depth * self.pm_frequency * swing * np.cos(swung)
        return TrueValues(
            self.magnitude * envelope * np.exp(1j * angle) * self._balance(),
            np.repeat(frequency[:, None], self.phases, axis=1),
            np.repeat(rocof[:, None], self.phases, axis=1),
        )

    def harmonic_truth(self, time: Floats, nominal: float, order: int) -> Complexes:
        """(times, channels): a harmonic, referred to that multiple of the nominal frequency."""
        given = sum(
            h.level * np.exp(1j * np.radians(h.phase)) for h in self.harmonics if h.order == order
        )
        angle = _radians(order * self.carrier_turns(time, nominal)) - order * self._shifts()
        return np.asarray(self.magnitude * given * np.exp(1j * angle))

    def carrier_turns(self, time: Floats, reference: float = 0.0) -> Floats:
        """Cycles of the unmodulated fundamental since time zero, less those of a reference."""
        turns = (self.frequency - reference) * time
        if self.ramp:
            ramped = self._ramped(time)
            turns = turns + self.ramp * ramped * (time - self.ramp_start - ramped / 2)
        for step in self.steps:
            turns = turns + step.frequency * np.maximum(time - step.time, 0)
        return turns

    def going_on_from(self, before: "Signal", leads: Leads, time: float) -> Leads:
        """The leads with which this takes over from `before` with no break in any phase.

        A change of `phase` itself is a step, as it is meant to be.
        """

        def kept(lead: float, was: float, now: float) -> float:
            return (lead + (was - now) * time) % 1

        at = np.array([time])
        swung = np.cos(2 * np.pi * (before.pm_frequency * time + leads.pm))
        earlier = list(
            zip(
                (t.frequency for t in before.interharmonics),
                chain(leads.tones, repeat(0.0)),
                strict=False,
            )
        )
        tones = []
        for number, tone in enumerate(self.interharmonics):
            # It is the one of its frequency, or else the one in its place, which was retuned.
            same = [each for each in earlier if each[0] == tone.frequency] or earlier[number:]
            was, lead = same[0] if same else (tone.frequency, 0.0)
            tones.append(kept(lead, was, tone.frequency))
        return Leads(
            (leads.carrier + float((before.carrier_turns(at) - self.carrier_turns(at))[0])) % 1,
            kept(leads.am, before.am_frequency, self.am_frequency),
            kept(leads.pm, before.pm_frequency, self.pm_frequency),
            leads.swing + float((self.pm_depth - before.pm_depth) * swung / (2 * np.pi)),
            tuple(tones),
        )

    def _ramped(self, time: Floats) -> Floats:
        return np.clip(time - self.ramp_start, 0, self.ramp_duration)

    def _envelope(self, time: Floats, leads: Leads) -> tuple[Floats, Floats]:
        """The fundamental's relative magnitude and its phase about the carrier, as columns."""
        envelope, angle = np.ones(len(time)), np.full(len(time), np.radians(self.phase))
        angle += 2 * np.pi * leads.swing
        for step in self.steps:
            after = time >= step.time
            envelope += step.magnitude * after
            angle += np.radians(step.angle) * after
        if self.am_depth:
            envelope *= 1 + self.am_depth * np.cos(
                2 * np.pi * (self.am_frequency * time + leads.am)
            )
        if self.pm_depth:
            angle -= self.pm_depth * np.cos(2 * np.pi * (self.pm_frequency * time + leads.pm))
        return envelope[:, None], angle[:, None]

    def _tones(
        self, time: Floats, carrier: Floats, leads: Leads
    ) -> Iterator[tuple[Harmonic | Tone, Floats, int]]:
        yield from ((tone, tone.order * carrier, tone.order) for tone in self.harmonics)
        for tone, lead in zip(self.interharmonics, chain(leads.tones, repeat(0.0)), strict=False):
            yield tone, tone.frequency * time + lead, 1

    def _shifts(self) -> Floats:
        return 2 * np.pi / 3 * np.arange(self.phases, dtype=np.float64)

    def _balance(self) -> Complexes:
        negative = self.unbalance if self.phases == 3 else 0.0
        return np.asarray(np.exp(-1j * self._shifts()) + negative * np.exp(1j * self._shifts()))


@kernel
def _add_tone(values: Floats, turns: Floats, swing: Floats, shifts: Floats, levels: Floats) -> None:
    """Add level · cos 2π(turns + swing + shift) to each row of (channels, times).

    With t within half a turn, cos 2πt = sin 2π(1/4 - |t|), whose Taylor series reaches double
    precision in eleven terms. Unlike `np.cos` it is vectorised, which makes it ten times as fast.
    """
    for channel in range(len(values)):
        row, shift, level = values[channel], shifts[channel], levels[channel]
        for n in range(len(row)):
            turn = turns[n] - np.floor(turns[n]) + swing[n] + shift
            x = math.tau * (0.25 - abs(turn - np.floor(turn + 0.5)))
            total = 0.0
            for term in _SINE_TERMS:
                total = total * (x * x) + term
            row[n] += level * x * total


def _radians(turns: Floats) -> Floats:
    """A column of angles. Whole turns go first, so that late times keep their digits."""
    return np.asarray(2 * np.pi * (turns - np.floor(turns))[:, None])


BASE_SIGNAL = Signal(
    frequency=50.55,
    harmonics=[{"order": 2, "level": 0.02}, {"order": 3, "level": 0.05}],
    interharmonics=[{"frequency": 19.7, "level": 0.1}],
)
"""Off every frequency grid, with a strong tone below the passband: near the worst for leakage."""
