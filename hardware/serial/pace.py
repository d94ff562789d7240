"""How a board really samples: how fast, whether it pauses, and whether the link can carry it."""

import math
from collections.abc import Callable
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from flowblocks.core.errors import FlowError
from flowblocks.dsp.arrays import Bools, Floats
from flowblocks.dsp.continuity import (
    JUDGED_SAMPLES,
    PauseFinder,
    distance_from_mains,
    lines_in_turn,
)
from flowblocks.dsp.interpolation import from_uneven

from ..timing.device_clock import ArrivalFit
from .ascii import AsciiLines
from .link import PAUSE_SECONDS, BoardReceiver
from .protocol import COUNTER_RANGE, SampleRun, length_of

_TICKS_A_SECOND = (1.0, 1e3, 1e6)
_MARGIN = 5
"""Samples on either side of those that are interpolated, as the ends of a spline are poorer."""
_LONGEST_STEP = 2.5
"""Times the usual one. A longer is a gap."""
_LONGEST_PAUSE_SECONDS = 5
_COARSE = 0.05
"""Of a step. Stamps that are rounded more than this would add more jitter than they take out."""
_SMOOTHING = np.hanning(131)[1:-1] / np.hanning(131).sum()
MEASURING_SECONDS = 3.0
_MOSTLY_SILENT = 0.3
"""Of the time. A sketch that is silent for less cannot be sampling while it is."""
_NEAR_MAINS = 0.01
_BITS_PER_BYTE = 10
"""With its start and stop bits."""
_USUAL_BAUDS = (115200, 230400, 500000, 1000000, 2000000)


def _steps(stamps: Floats) -> Floats:
    """From each to the next, across the wrap of a 32-bit counter."""
    steps = np.diff(stamps)
    return np.asarray(steps - COUNTER_RANGE * np.round(steps / COUNTER_RANGE))


def _usual_steps(stamps: Floats) -> Floats:
    """Those between stamps that were neither lost nor damaged."""
    steps = _steps(stamps)
    steps = steps[steps >= 0]
    return steps[steps <= _LONGEST_STEP * np.median(steps[steps > 0])] if steps.any() else steps[:0]


def rising_columns(values: Floats) -> list[int]:
    """Those of (samples, columns) that rise as a clock does, and not just by one a line."""
    found = []
    for number, column in enumerate(values.T):
        steps, known = _usual_steps(column), np.count_nonzero(~np.isnan(np.diff(column)))
        thirds = [part.sum() for part in np.array_split(steps, 3)]
        if len(steps) > 0.95 * known and min(thirds) > 0.7 * max(thirds) and (steps != 1).any():
            found.append(number)
    return found if len(found) < values.shape[1] else []


class SketchClock:
    """Resamples the other columns onto an even grid, by the times in one."""

    def __init__(
        self,
        column: int,
        columns: list[int],
        stamps: Floats,
        ticks: float,
        given_rate: float | None,
    ) -> None:
        """`columns` are all that rise. `stamps` are this one's first, of `ticks` to a second."""
        steps = _usual_steps(stamps)
        self.column, self._step = column, float(steps.mean())
        self.columns = columns
        self.loop_rate = ticks / self._step
        near = given_rate and abs(given_rate / self.loop_rate - 1) < 0.05
        self.rate = given_rate if given_rate and near else float(round(self.loop_rate))
        self._spacing = ticks / self.rate
        resolution = np.gcd.reduce(np.round(steps * 1e6 / ticks).astype(np.int64)) * ticks / 1e6
        self._coarse = resolution > _COARSE * self._step
        self._longest = _LONGEST_STEP * max(self._step, resolution * (resolution > self._step))
        self.lead = _MARGIN - 1 + self._coarse * (len(_SMOOTHING) // 2)
        """Samples that are lost at the beginning of each unbroken stretch."""
        self._held: tuple[Floats, Bools] | None = None
        self._next = -math.inf
        """The first instant among those held that has not been given yet."""

    @classmethod
    def find(
        cls, values: Floats, line_rate: float, given_rate: float | None
    ) -> "SketchClock | None":
        """From the first (samples, columns). `line_rate` is by the computer's clock."""
        for column in (columns := rising_columns(values)):
            steps, usual = _steps(values[:, column]), _usual_steps(values[:, column]).mean()
            # Only with its pauses does a sketch that samples in bursts keep the computer's time.
            paused = steps[(steps >= 0) & (steps < usual * line_rate * _LONGEST_PAUSE_SECONDS)]
            for step, ticks in product((usual, paused.mean()), _TICKS_A_SECOND):
                # Near one tick a line, milliseconds must not be mistaken for a count of lines.
                slack = 1.03 if 0.99 < step < 1.02 else 1.5
                if 1 / slack < step * line_rate / ticks < slack:
                    return cls(column, columns, values[:, column], ticks, given_rate)
        return None

    def interrupt(self) -> None:
        """The next lines do not follow on from the last."""
        self._held = None

    def resampled(self, pieces: list[SampleRun]) -> list[SampleRun]:
        """Numbered by their time, so that lost lines leave a gap of the right length."""
        if not pieces:
            return []
        parts = [*filter(None, [self._held]), *(piece[1:] for piece in pieces)]
        values, clipped = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        stamps = values[:, self.column]
        known = np.flatnonzero(~np.isnan(stamps))
        if len(known):
            stamps[known[1:]] = stamps[known[0]] + np.cumsum(_steps(stamps[known]))
        steps = np.diff(stamps)
        follows = (steps >= 0 if self._coarse else steps > 0) & (steps <= self._longest)
        ends = [0, *(np.flatnonzero(~follows) + 1), len(values)]
        kept = max(ends[-2], len(values) - 2 * self.lead - 1 - 2 * _MARGIN)
        self._held = values[kept:], clipped[kept:]
        found = []
        for first, end in pairwise(ends):
            if first or len(parts) == len(pieces):
                self._next = -math.inf
            found.append(self._even(values[first:end], clipped[first:end]))
        return list(filter(None, found))

    def _even(self, values: Floats, clipped: Bools) -> SampleRun | None:
        if len(values) < 2 * self.lead + 2:
            return None
        times = values[:, self.column] / self._spacing
        if self._coarse:
            times = np.convolve(times, _SMOOTHING, "valid")
            inner = slice(len(_SMOOTHING) // 2, -(len(_SMOOTHING) // 2))
            values, clipped = values[inner], clipped[inner]
        first = max(self._next, math.ceil(times[_MARGIN - 1]))
        numbers = np.arange(first, math.ceil(times[-_MARGIN]), dtype=float)
        if not len(numbers):
            return None
        self._next = numbers[-1] + 1
        even, marks = from_uneven(times, values, clipped.astype(np.uint8), numbers)
        assert marks is not None
        return SampleRun(int(first) % COUNTER_RANGE, even, marks != 0)


class BoardPace(NamedTuple):
    """What is known of a board's sampling when the run begins."""

    rate: float
    """Of the stream."""
    true_rate: float
    """At which the samples seem to be taken."""
    is_guess: bool = False
    """Nobody has stated the rate."""
    is_measurable: bool = True
    """Samples come as fast as they are taken."""
    is_doubtful: bool = False
    """They do not, and the signal belies the stated rate."""
    stamps: SketchClock | None = None
    seams: PauseFinder | None = None
    may_alternate: bool = False
    usual_pause: float = 0.0
    """Seconds of silence that are no cause for alarm."""


def pace_of_sketch(
    receiver: BoardReceiver,
    stated: float | None,
    use_times: bool,
    notify: Callable[[str], None],
    cancelled: Callable[[], bool],
) -> BoardPace:
    """Listen to a sketch's lines, which tell nothing of their timing."""
    receiver.await_seconds(MEASURING_SECONDS, cancelled)
    stated, may_alternate = _part_channels(receiver, stated, notify)
    values, mean = receiver.early_values()[-JUDGED_SAMPLES:], _arrival_rate(receiver)
    heard = [batch.arrival for batch in receiver.early]
    silences = [each.silence for each in heard[1:] if each.silence >= PAUSE_SECONDS]
    pause = max(silences, default=0.0)
    if use_times and (stamps := SketchClock.find(values, mean, stated)):
        notify(
            f"column {stamps.column} is the board's time, by which it makes "
            f"{stamps.loop_rate:.1f} samples/s; the other columns are timed by it"
        )
        rate = stamps.rate
        return BoardPace(rate, rate, stamps=stamps, may_alternate=may_alternate, usual_pause=pause)
    is_bursty = sum(silences) > _MOSTLY_SILENT * (heard[-1].time - heard[0].time)
    seams = PauseFinder.learnt(values)
    between = mean if is_bursty else _arrival_rate(receiver, between_pauses=True)
    if (seams and (is_bursty or seams.count > 1.5 * len(silences) + 1)) or (
        stated and _bears_out(values, stated, between)
    ):
        return _on_trust(values, stated, mean, seams, notify)._replace(usual_pause=pause)
    if stated is None:
        notify(
            f"measured {between:.1f} samples/s by the computer's clock; reports are flagged until "
            "that is known to 5 mHz"
        )
    elif between < 0.99 * stated:  # Faster lines are on native USB, which ignores the baud rate.
        assert receiver.protocol.layout
        require_baud(receiver.baud, stated, receiver.protocol.layout.bytes_per_sample)
    rate = stated or float(round(between))
    return BoardPace(
        rate, between, stated is None, seams=seams, may_alternate=may_alternate, usual_pause=pause
    )


def _part_channels(
    receiver: BoardReceiver, stated: float | None, notify: Callable[[str], None]
) -> tuple[float | None, bool]:
    """Read the lines again if channels take turns on them. Gives the stated rate of one channel,
    and whether they may yet turn out to."""
    lines, rate = receiver.protocol, _arrival_rate(receiver)
    assert isinstance(lines, AsciiLines)
    if lines.lines_per_sample:
        return stated, False
    count = lines_in_turn(receiver.early_values()[-JUDGED_SAMPLES:], max(rate, stated or 0))
    if count == 1 or not receiver.reread(lines.in_turns_of(count)):
        return stated, True
    notify(
        f"{count} lines in turn carry different signals, so they are read as one sample; "
        "if they are not, set lines_per_sample: 1"
    )
    is_of_lines = stated and stated > rate / math.sqrt(count)
    return (stated / count if stated and is_of_lines else stated), False


def _arrival_rate(receiver: BoardReceiver, between_pauses: bool = False) -> float:
    arrivals, count = ArrivalFit(), 0
    for pieces, arrival in receiver.early:
        if between_pauses and arrival.silence >= PAUSE_SECONDS:
            arrivals.interrupt()
        if pieces:
            arrivals.add(count := count + length_of(pieces), arrival.time)
    if fit := arrivals.rate():
        return fit.value
    if between_pauses:
        return _arrival_rate(receiver)
    return count / max(arrivals.seconds, MEASURING_SECONDS)


def _bears_out(values: Floats, stated: float, measured: float) -> bool:
    """Whether the signal is mains at the stated rate, and would not be at the one measured.

    Then the sketch pauses for whole cycles, which leave no seam.
    """
    distance = distance_from_mains(values, stated)
    if distance is None or distance > _NEAR_MAINS or abs(measured / stated - 1) < 3 * _NEAR_MAINS:
        return False
    return (distance_from_mains(values, measured) or 0) > 2 * _NEAR_MAINS


def _on_trust(
    values: Floats,
    stated: float | None,
    mean: float,
    seams: PauseFinder | None,
    notify: Callable[[str], None],
) -> BoardPace:
    """For a sketch whose lines do not come at the pace at which it samples."""
    if stated is None:
        raise FlowError(
            "the sketch pauses between bursts of samples, so its rate cannot be measured; "
            "give the rate within a burst, or print micros() before each sample",
            parameter="sample_rate",
        )
    distance = distance_from_mains(values, stated) or 0
    is_doubtful = distance > 2 * _NEAR_MAINS
    notify(
        f"{mean:.0f} samples come a second, in bursts; within one they are taken to be "
        f"{stated:g} a second, which cannot be checked unless the sketch prints micros() too"
        + ". The signal is then no mains, so reports are flagged"
        * is_doubtful
    )
    return BoardPace(stated, stated, is_measurable=False, is_doubtful=is_doubtful, seams=seams)


def require_baud(baud: int, rate: float, bytes_per_sample: float) -> None:
    """Refuse a link that cannot carry the samples."""
    needed = math.ceil(rate * bytes_per_sample * _BITS_PER_BYTE)
    if needed > baud:
        enough = next((usual for usual in _USUAL_BAUDS if usual >= 1.25 * needed), needed)
        raise FlowError(
            f"{baud} baud is too slow for {rate:g} samples/s of {bytes_per_sample:.3g} bytes, "
            f"which need at least {needed}; use {enough} here and in the sketch, or sample slower",
            parameter="baud",
        )
