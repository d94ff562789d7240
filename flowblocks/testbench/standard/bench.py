"""A subject set up for one class and reporting rate, and the signals played to it."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.status import status_text
from flowblocks.dsp.arrays import Bools, Complexes, Floats
from flowblocks.signals.metrics import Errors, errors
from flowblocks.signals.synthetic import Signal
from flowblocks.testbench.standard.limits import ClassLimits, limits
from flowblocks.testbench.standard.subject import Subject

MAX_LATENCY = 10
_ON_TIME = 1e-6
"""Seconds within which a time stamp counts as the reporting instant."""


class Conditions(NamedTuple):
    """What the standard leaves to the test bench."""

    sample_rate: float | None = None
    """By default the flow's own, or else enough for the 50th harmonic."""
    phases: Literal[1, 3] = 1
    snr: float | None = None
    """In dB, of white noise against the nominal magnitude."""
    quick: bool = False
    """Thin the grids and shorten the signals."""
    seed: int = 0


class JudgedSignal(NamedTuple):
    """The judged reports of one signal. Where a number is missing, its error is infinite."""

    time: Floats
    phasor: Complexes
    errors: Errors
    status: NDArray[np.str_]
    """As in the CSV, or `missing`."""

    def flags(self, rows: Bools | slice = slice(None)) -> Counter[str]:
        """How many of these reports have each status other than `ok`."""
        return Counter(text for text in self.status[rows].tolist() if text != "ok")


@dataclass(frozen=True)
class Bench:
    """One class at one nominal frequency and reporting rate."""

    subject: Subject
    conditions: Conditions
    performance_class: str
    nominal: int
    reporting_rate: int
    sample_rate: float
    latency: float
    played: dict[str, JudgedSignal] = field(default_factory=dict, compare=False, repr=False)
    """Where both classes ask for the same signal, they share this, and it is played once."""

    @property
    def limits(self) -> ClassLimits:
        """What must be met."""
        return limits(self.performance_class, self.nominal, self.reporting_rate)

    @property
    def begin(self) -> float:
        """The first reporting instant that is judged, once the subject has had time to settle."""
        settled = self._margin + (0.3 if self.conditions.quick else 1.0)
        if self.subject.front_end:
            settled = max(settled, self._margin + self.subject.front_end.settling)
        return math.ceil(settled * self.reporting_rate) / self.reporting_rate

    @property
    def _margin(self) -> float:
        return min(self.latency, MAX_LATENCY) + 1 / self.reporting_rate

    def length(self, seconds: float) -> float:
        """Of a signal of which so many seconds are judged."""
        return self.begin + seconds + self._margin

    def play(self, seconds: float, magnitude: float = 1.0, **shape: Any) -> JudgedSignal:
        """Judge every instant in that many seconds from `begin`. `shape` is as for `Signal`."""
        key = repr((seconds, magnitude, shape))
        if key not in self.played:
            self.played[key] = self._trial(seconds, magnitude, shape)
        return self.played[key]

    def _trial(self, seconds: float, magnitude: float, shape: dict[str, Any]) -> JudgedSignal:
        _, phases, snr, _, seed = self.conditions
        signal = Signal(
            **{"frequency": self.nominal} | shape,
            magnitude=magnitude,
            phases=phases,
            snr=None if snr is None else snr + 20 * math.log10(magnitude),
            seed=crc32(repr((seed, magnitude, shape)).encode()),
        )
        samples = signal.samples(self.sample_rate, self.length(seconds))
        track = self.subject.measure(samples, self.sample_rate)
        time = self.begin + np.arange(round(seconds * self.reporting_rate)) / self.reporting_rate
        rows = np.searchsorted(track.time, time - _ON_TIME).clip(max=len(track.time) - 1)
        found = type(track)(*(column[rows] for column in track))
        present = np.abs(found.time - time) <= _ON_TIME
        status = np.where(present, list(map(status_text, found.status.tolist())), "missing")
        true = signal.but(phases=1).truth(time, self.nominal)
        phasor = np.where(present, found.phasor, np.nan)
        return JudgedSignal(time, phasor, errors(found, true, present), status)


@dataclass(frozen=True)
class Rehearsal(Bench):
    """Plays nothing, and notes how long each signal would be."""

    lengths: list[float] = field(default_factory=list)

    def _trial(self, seconds: float, magnitude: float, shape: dict[str, Any]) -> JudgedSignal:
        self.lengths.append(self.length(seconds))
        time = self.begin + np.arange(round(seconds * self.reporting_rate)) / self.reporting_rate
        true = Signal(**{"frequency": self.nominal} | shape).truth(time, self.nominal)
        return JudgedSignal(
            time, true.phasor[:, 0], Errors(*np.zeros((3, len(time)))), np.full(len(time), "ok")
        )
