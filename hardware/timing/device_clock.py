"""Holds a device's sample rate against the computer's clock, and corrects it where it is off."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from flowblocks.core.alignment import missing_samples
from flowblocks.core.chunks import Samples
from flowblocks.core.history import History
from flowblocks.core.status import Mark
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.interpolation import TRANSPARENT, Interpolator

from .pulses import MAX_RATE_ERROR

_PARTS = 12
_FEWEST_IN_A_PART = 3
_POINTS = 500
"""Of arrivals that come closer than the whole time over this, only the promptest is kept."""
_FEWEST_SPARE = 3
"""Points beyond those that the lines take up, without which their scatter says little."""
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


class MeasuredRate(NamedTuple):
    """Samples a second, and the standard error of that."""

    value: float
    error: float


class ArrivalFit:
    """Fits a line to the times at which samples came.

    They can be late but never early, so it goes through the promptest of each part of the time.
    Stretches between which samples may be missing have lines of their own, with one slope.
    """

    def __init__(self, kept_seconds: float = math.inf) -> None:
        self._kept_seconds = kept_seconds
        self._points: deque[tuple[int, int, float]] = deque()
        """Stretch, count and time."""
        self._stretch = 0
        self._period = self._opened = 0.0
        """Seconds a sample by the last fit, and when the last point's first arrival came."""
        self._chosen: list[Floats] = []
        """(points, 2) of count and time for each stretch, from the last fit."""

    @property
    def seconds(self) -> float:
        """From the first arrival that is kept to the last."""
        return self._points[-1][2] - self._points[0][2] if self._points else 0.0

    def add(self, count: int, time: float) -> None:
        """So many samples had come by `time`."""
        points = self._points
        if self._period and len(points) > 1 and points[-2][0] == self._stretch:
            _, last_count, last_time = points[-1]
            if time - self._opened < self.seconds / _POINTS:
                if time - last_time < (count - last_count) * self._period:
                    points[-1] = self._stretch, count, time
                return
        points.append((self._stretch, count, time))
        self._opened = time
        while self.seconds > self._kept_seconds:
            points.popleft()

    def interrupt(self) -> None:
        """The next count may not follow on from the last."""
        self._stretch += 1

    def rate(self) -> MeasuredRate | None:
        """None while there is too little to go on."""
        if len(self._points) < 2 * _FEWEST_SPARE:
            return None
        points = np.array(self._points) - self._points[0]
        # The first arrival of a stretch may hold a backlog.
        stretches = [s[1:, 1:] for s in np.split(points, np.flatnonzero(np.diff(points[:, 0])) + 1)]
        each = _FEWEST_IN_A_PART if len(points) >= _PARTS * _FEWEST_IN_A_PART else 1
        stretches = [stretch for stretch in stretches if len(stretch) >= 2 * each]
        parts = [np.array_split(s, min(_PARTS, len(s) // each)) for s in stretches]
        spare = sum(map(len, parts)) - len(parts) - 1
        if spare < _FEWEST_SPARE:
            return None
        period, error = _slope(stretches, spare)
        for _ in range(3):
            self._chosen = [
                np.array([part[np.argmin(part[:, 1] - period * part[:, 0])] for part in some])
                for some in parts
            ]
            period, error = _slope(self._chosen, spare)
        self._period = period
        return MeasuredRate(1 / period, error / period**2) if period > 0 else None

    def drifts_from(self, rate: float) -> bool:
        """Whether the last fit's arrivals gain or lose on this rate all along, and not in steps."""
        counts, times = np.concatenate([np.diff(each, axis=0) for each in self._chosen]).T
        late = times - counts / rate
        mean = late.sum() / counts.sum()
        return bool(np.median(late / np.maximum(counts, 1)) / (mean or math.inf) > 0.6)


def _slope(stretches: list[Floats], spare: int) -> tuple[float, float]:
    """Seconds a sample by least squares, and the standard error of that."""
    counts, times = np.concatenate([each - each.mean(axis=0) for each in stretches]).T
    spread = float(counts @ counts) or math.inf
    period = float(counts @ times) / spread
    misses = times - period * counts
    return period, math.sqrt(misses @ misses / spare / spread)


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
        return samples.marked(Mark.UNSETTLED)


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
