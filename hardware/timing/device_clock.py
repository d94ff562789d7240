"""Holds a device's sample rate against the computer's clock, and corrects it where it is off."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from flowblocks.core.alignment import missing_samples
from flowblocks.core.chunks import Samples
from flowblocks.core.history import History
from flowblocks.core.status import Mark
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.interpolation import TRANSPARENT, Interpolator

from .arrivals import ArrivalFit, MeasuredRate
from .train import MAX_RATE_ERROR

TOLERANCE = 50e-6
"""A computer's own crystal may be this far off, if NTP is not keeping it."""
CALIBRATED_TOLERANCE = 200e-6
FIRST_LOOK_SECONDS = 2.5
_KEPT_SECONDS = 300.0
"""A resonator moves with its temperature, so older arrivals are forgotten."""
_LONGEST_REST_SECONDS = 10.0
_STANDARD_ERRORS = 6
_DELIVERY_SECONDS = 3e-4
"""Doubt that no scatter shows: USB's frames of a millisecond can beat slowly with a device's."""
_ROUGH = 100e-6
"""5 mHz at 50 Hz. While a wrong rate is known no better than this, reports are flagged."""


class DeviceClock:
    """Passes samples untouched until their rate is plainly off, and resamples them from then on."""

    def __init__(self, sample_rate: float, notify: Callable[[str], None]) -> None:
        self.expected = sample_rate
        """What the flow takes the rate to be, with any calibration."""
        self.tolerance = TOLERANCE
        self.measured: MeasuredRate | None = None
        """The true rate, once that is being corrected for."""
        self.is_guess = False
        """Nobody has stated the rate, so any measurement of it is better."""
        self.watching = True
        self.awaits_pulse = False
        """A pulse per second should soon correct the rate, unless that is too far off to lock."""
        self.doubted = False
        """The rate seems wrong and cannot be measured, so all samples are marked."""
        self.arrivals = ArrivalFit(_KEPT_SECONDS)
        self._notify = notify
        self._next_look = self._measured_at = -math.inf
        self._history: History | None = None
        self._interpolator = Interpolator(TRANSPARENT)
        self._next, self._position, self._step = 0, 0.0, 1.0
        """The next output, where it lies in the input, and how far on the one after it does."""
        self._jolted = False

    def look(self, time: float) -> None:
        """Fit the arrivals again, if it is time to."""
        seconds = self.arrivals.seconds
        if not self.watching or seconds < FIRST_LOOK_SECONDS or time < self._next_look:
            return
        self._next_look = time + min(0.1 * seconds, _LONGEST_REST_SECONDS)
        if (fit := self.arrivals.rate()) is None:
            return
        fit = MeasuredRate(
            fit.value, math.hypot(fit.error, fit.value * _DELIVERY_SECONDS / seconds)
        )
        if self._is_better(fit, time):
            if not (self.measured or self.is_guess):
                self._notify(
                    f"by the computer's clock {fit.value:.6g} samples come a second, not "
                    f"{self.expected:.6g}, which would read 50 Hz as "
                    f"{50 * self.expected / fit.value:.3f}; they are resampled to put that right, "
                    "and reports are flagged until the rate is known to 5 mHz"
                )
            self._steer(fit.value / self.expected)
            self.measured, self._measured_at = fit, time

    def _is_better(self, fit: MeasuredRate, time: float) -> bool:
        taken = self.measured.value if self.measured else self.expected
        is_plain = abs(fit.value - taken) > _STANDARD_ERRORS * fit.error
        if self.measured is None:
            tolerance = 0.8 * MAX_RATE_ERROR if self.awaits_pulse else self.tolerance
            is_off = is_plain and abs(fit.value - taken) > tolerance * taken + 2 * fit.error
            return self.is_guess or (is_off and self.arrivals.drifts_from(taken))
        aged = self.measured.error * (1.5 + (time - self._measured_at) / _KEPT_SECONDS)
        return fit.error < aged or (is_plain and self.arrivals.drifts_from(taken))

    def _steer(self, step: float) -> None:
        self._jolted |= abs(step / self._step - 1) > _ROUGH
        if step > 1.02 and abs(step * TRANSPARENT.reach / self._interpolator.half - 1) > 0.1:
            self._interpolator = Interpolator(TRANSPARENT, step)
        self._step = step

    def corrected(self, samples: Samples) -> Iterator[Samples]:
        """From a chunk that is numbered by the device's count, what is ready at the right rate."""
        if self._history is None:
            self._history = History(samples.values.shape[1])
            self._next, self._position = samples.start, float(samples.start)
        history, half = self._history, self._interpolator.half
        gaps = missing_samples(history.end, samples) if history.begun else ()
        for chunks in gaps, [samples]:
            for chunk in chunks:
                history.append(chunk, keep_from=math.floor(self._position) - 2 * half)
                if self.measured:
                    yield self._marked(self._resampled(history))
                else:
                    self._next, self._position = chunk.end, float(chunk.end)
                    yield self._marked(chunk)

    def _resampled(self, history: History) -> Samples:
        half = self._interpolator.half
        count = max(0, math.ceil((history.end - half - self._position) / self._step))
        positions = self._position + self._step * np.arange(count)
        positions = positions[positions < history.end - half]
        early = int(np.searchsorted(positions, history.start + half - 1))
        start, self._next = self._next + early, self._next + len(positions)
        self._position += self._step * len(positions)
        return read_between(history, self._interpolator, start, positions[early:])

    def _marked(self, samples: Samples) -> Samples:
        is_rough = self.measured and self.measured.error > _ROUGH * self.measured.value
        if not len(samples) or not (self.doubted or self._jolted or (is_rough and self.watching)):
            return samples
        self._jolted = False
        marks = np.full(samples.values.shape, Mark.UNSETTLED, np.uint8)
        return replace(samples, marks=marks if samples.marks is None else marks | samples.marks)


def read_between(
    history: History, interpolator: Interpolator, start: int, positions: Floats
) -> Samples:
    """Samples from number `start` on, taken at these positions among those of the history."""
    half = interpolator.half
    return Samples(
        start=start,
        utc_ns=history.utc_ns,
        values=interpolator.at(history.values, positions - history.start),
        marks=history.marks_within(positions.astype(np.int64) - half + 1, 2 * half),
    )
