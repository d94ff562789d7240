"""Resamples a stream onto UTC, by the pulse per second on one of its channels."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from flowblocks.core.channels import pick_channels
from flowblocks.core.chunks import Samples, lead_of
from flowblocks.core.history import History
from flowblocks.core.status import Mark
from flowblocks.core.streams import Stream
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.interpolation import TRANSPARENT, Interpolator

from ..device import clock_of
from .device_clock import read_between
from .pulses import EdgeFinder, PulseEdge, PulseLine, PulseTrain, edge_delay

HOLDOVER_SECONDS = 2.5
"""The lock outlasts one missing pulse."""
_SLEW_SECONDS = 2.0
"""Small corrections are spread over this long, since a jump would read as a change of frequency."""
_DOUBTFUL_OFFSET = 0.3
_HALF = TRANSPARENT.reach
_SECONDS_TO_LOCK = 6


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


class PulseLock:
    """Gives the channels other than the pulse's."""

    def __init__(
        self,
        stream: Stream,
        pulse: int,
        sign: int,
        averaging: int,
        tolerance: float,
        notify: Callable[[str], None],
    ) -> None:
        rate = self._rate = stream.sample_rate
        self.latency = _HALF / rate
        self._pulse, self._name = pulse, stream.names[pulse]
        self._others = [n for n in range(len(stream.names)) if n != pulse]
        self._tolerance, self._notify = tolerance, notify
        self._delay = edge_delay(stream.channels[pulse], rate)
        self._finder, self._train = EdgeFinder(rate, sign), PulseTrain(rate, averaging)
        self._history, self._interpolator = History(len(self._others)), Interpolator(TRANSPARENT)
        self._steering: UtcSteering | None = None
        self._next, self._was_locked, self._complain_at = 0, False, math.inf
        self._device_clock = clock_of(stream)
        if self._device_clock:
            self._device_clock.awaits_pulse = True

    def steered(self, samples: Samples) -> Iterator[Samples]:
        """What this chunk completes."""
        steering = self._steering = self._steering or self._begin(samples)
        self._history.append(pick_channels(samples, self._others), samples.start - 4 * _HALF)
        pulses, done = samples.values[:, self._pulse], samples.start
        for edge in [*self._finder.feed(pulses, samples.end), None]:
            end = edge.known_at if edge else samples.end
            missing = np.isnan(pulses[done - samples.start : end - samples.start])
            if missing.any():  # A gap's length may be a guess, until a pulse bears it out.
                steering.locked_until = min(steering.locked_until, done + int(missing.argmax()))
            yield from self._resampled(steering, end)
            done = end
            if edge and steering.pulse(
                edge._replace(position=edge.position - self._delay), self._next
            ):
                self._next = max(self._next + 1, steering.output_near(end - _HALF))

    def _begin(self, samples: Samples) -> UtcSteering:
        self._next = samples.start + _HALF - 1
        self._complain_at = self._next + _SECONDS_TO_LOCK * self._rate
        lead = None if samples.utc_ns is None else lead_of(samples.utc_ns)
        return UtcSteering(self._train, self._rate, lead, self._tolerance, self._notify)

    def _resampled(self, steering: UtcSteering, end: int) -> Iterator[Samples]:
        """The outputs that the input before sample `end` is enough for."""
        start = self._next
        outputs = np.arange(start, steering.output_near(end - _HALF) + steering.slack, dtype=float)
        positions = steering.positions(outputs)
        positions = positions[: np.searchsorted(positions, end - _HALF)]
        if not len(positions):
            return
        self._next += len(positions)
        samples = read_between(self._history, self._interpolator, start, positions)
        locked = int(np.searchsorted(positions, steering.locked_until))
        if locked < len(positions):
            marks = np.zeros(samples.values.shape, np.uint8)
            marks[locked:] = Mark.UNLOCKED.value
            samples = samples.marked(marks)
        self._tell_of_lock(steering, locked == len(positions))
        yield samples

    def _tell_of_lock(self, steering: UtcSteering, locked: bool) -> None:
        if self._device_clock and self._train.line:  # The pulses are the better clock.
            self._device_clock.watching = False
        if locked != self._was_locked:
            self._was_locked, self._complain_at = locked, math.inf
            self._notify(
                "time is locked to the pulse" if locked else "time is unsynchronised again"
            )
        elif self._next > self._complain_at:
            self._complain_at = math.inf
            if self._device_clock:
                self._device_clock.awaits_pulse = False
            why = f"there is no pulse per second, 10 samples long or more, on '{self._name}'"
            if not math.isnan(steering.error):
                why = (
                    f"the pulse gives it only to {steering.error * 1e6:.0f} µs; soften its edge "
                    "with a filter, or raise 'tolerance'"
                )
            self._notify(f"time is unsynchronised: {why}")
