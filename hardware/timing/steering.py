"""Decides where in the input each instant of UTC lies."""

import math
from collections.abc import Callable

import numpy as np

from flowblocks.dsp.arrays import Floats

from .edges import PulseEdge
from .train import PulseLine, PulseTrain

HOLDOVER_SECONDS = 2.5
"""The lock outlasts one missing pulse."""
_SLEW_SECONDS = 2.0
"""Small corrections are spread over this long, since a jump would read as a change of frequency."""
_DOUBTFUL_OFFSET = 0.3


class UtcSteering:
    """Maps output samples, which are evenly spaced in UTC, to positions among the input's."""

    def __init__(
        self,
        train: PulseTrain,
        sample_rate: float,
        lead: float | None,
        tolerance: float,
        notify: Callable[[str], None],
    ) -> None:
        """`lead` is the seconds from a UTC second to sample 0, as far as the source knows it."""
        self.locked_until = -math.inf
        """The input position up to which time is within the tolerance."""
        self.error = math.nan
        """Seconds by which time may have been wrong at the last pulse."""
        self._train, self._rate, self._lead = train, sample_rate, lead
        self._tolerance, self._notify = tolerance, notify
        self._begun = 0
        self._second_zero = 0.0
        """Output time of the train's second 0."""
        self._output = self._input = 0.0
        """A point on the fitted line."""
        self._ratio = 1.0
        self._slew_from, self._slew = 0, 0.0

    def positions(self, outputs: Floats) -> Floats:
        """In the input."""
        fading = np.exp(np.minimum(self._slew_from - outputs, 0) / (_SLEW_SECONDS * self._rate))
        return self._on_line(outputs) + self._slew * fading

    def output_near(self, position: float) -> int:
        """The output sample at an input position, but for the slew."""
        return math.ceil(self._output + (position - self._input) / self._ratio)

    @property
    def slack(self) -> int:
        """Samples by which `output_near` can be off."""
        return math.ceil(abs(self._slew)) + 2

    def pulse(self, edge: PulseEdge, next_output: int) -> bool:
        """Steer the outputs that are still to come. True if their time jumps."""
        miss = self._train.add(edge)
        line = self._train.line
        if miss is None or line is None:  # A click, or samples lost unseen: no telling which yet.
            self.locked_until = -math.inf
            return False
        is_new = self._begun != self._train.begun
        if is_new:
            self._begun = self._train.begun
            self._second_zero = self._time_of(line) - line.second
        before = float(self.positions(np.array([float(next_output)]))[0])
        self._output, self._input = (self._second_zero + line.second) * self._rate, line.position
        self._ratio = line.period / self._rate
        slew = before - float(self._on_line(np.array([float(next_output)]))[0])
        # While the pulses themselves are vague, following each with a jump would only make gaps.
        jumps = is_new or abs(slew) > max(self._tolerance * self._rate, 4 * line.position_error)
        self._slew_from, self._slew = next_output, 0.0 if jumps else slew
        self.error = max(abs(miss), abs(self._slew), 2 * line.position_error) / self._rate
        holds = self.error <= self._tolerance
        self.locked_until = line.position + HOLDOVER_SECONDS * self._rate if holds else -math.inf
        return jumps

    def _on_line(self, outputs: Floats) -> Floats:
        return self._input + (outputs - self._output) * self._ratio

    def _time_of(self, line: PulseLine) -> float:
        """A pulse does not say which second it is: take the nearest by the time kept so far."""
        kept = self._output / self._rate + (line.position - self._input) / line.period
        if self._lead is None:
            self._lead = 0.0
            return math.ceil(kept)  # With no date to go by, any second will do; this loses least.
        time = round(kept + self._lead) - self._lead
        if abs(time - kept) > _DOUBTFUL_OFFSET:
            self._notify(
                f"the pulse is {abs(time - kept):.2f} s from the computer's second, so UTC may be "
                "a whole second wrong; set the computer's clock by NTP"
            )
        return time
