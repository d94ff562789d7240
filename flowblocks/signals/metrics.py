"""Errors against true values, and the figures of a step response."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from flowblocks.dsp.arrays import Bools, Complexes, Floats


class Measurements(Protocol):
    """What `Phasors`, `Result` and `TrueValues` have in common."""

    @property
    def phasor(self) -> Complexes:
        """Complex RMS."""

    @property
    def frequency(self) -> Floats:
        """In Hz."""

    @property
    def rocof(self) -> Floats:
        """In Hz/s."""


class TrueValues(NamedTuple):
    """What a perfect instrument would report, as (times, channels)."""

    phasor: Complexes
    frequency: Floats
    rocof: Floats


class Errors(NamedTuple):
    """Absolute errors, each shaped like the reports; NaN where there is no measurement."""

    tve: Floats  # %
    fe: Floats  # Hz
    rfe: Floats  # Hz/s


def tve(phasor: Complexes, true: Complexes) -> Floats:
    """Total vector error in percent; NaN where the true phasor is zero."""
    size = np.abs(true)
    return np.asarray(100 * np.abs(phasor - true) / np.where(size > 0, size, np.nan))


def errors(found: Measurements, true: Measurements, valid: Bools | None = None) -> Errors:
    """TVE, FE and RFE of each report. Given `valid`, a flagged report's errors are infinite."""
    shape = found.phasor.shape
    each = (
        tve(found.phasor, true.phasor.reshape(shape)),
        np.abs(found.frequency - true.frequency.reshape(shape)),
        np.abs(found.rocof - true.rocof.reshape(shape)),
    )
    if valid is None:
        return Errors(*each)
    return Errors(*(np.where(valid & ~np.isnan(error), error, np.inf) for error in each))


def step_times(earliest: float, reporting_rate: float, count: int) -> Floats:
    """When to step in each of `count` runs, so that their reports interleave evenly."""
    return earliest + np.arange(count, dtype=np.float64) / (count * reporting_rate)


def interleave(times: list[Floats], values: list[Floats]) -> tuple[Floats, Floats]:
    """Several runs as one curve. Each run's times count from its own step."""
    time = np.concatenate(times)
    order = np.argsort(time, kind="stable")
    return time[order], np.concatenate(values)[order]


def response_time(time: Floats, error: Floats, threshold: float) -> float:
    """Seconds from the first moment that the error is over the threshold to the last.

    NaN counts as over. It is infinite if the curve does not both begin and end under it.
    """
    over = np.flatnonzero(~(error <= threshold))
    if not len(over):
        return 0.0
    first, last = over[0], over[-1]
    if first == 0 or last == len(error) - 1:
        return math.inf
    left = _crossing(time, error, first - 1, first, threshold)
    return _crossing(time, error, last + 1, last, threshold) - left


def delay_time(time: Floats, value: Floats) -> float:
    """Seconds from the step until the stepped quantity is half way; negative if that is before.

    Of several crossings it takes the furthest from the step. Infinite if there is none.
    """
    share = step_share(value)
    if not np.isfinite(share).all():
        return math.inf
    rows = np.flatnonzero(np.diff(share >= 0.5)).tolist()
    return max((_crossing(time, share, row, row + 1, 0.5) for row in rows), key=abs)


def overshoot(value: Floats) -> float:
    """The furthest that the stepped quantity strays, before or after, in percent of the step.

    That is overshoot and undershoot alike. The transition itself runs from the last point at or
    before the first level to the first point at or past the second, or to where it turns back.
    """
    share = step_share(value)
    if not np.isfinite(share).all():
        return math.inf
    middle = int(np.argmax(share >= 0.5))
    return 100 * max(_stray(share[middle:] - 1), _stray(-share[:middle][::-1]))


def step_share(value: Floats) -> Floats:
    """A step response scaled to run from 0 to 1. Each level is the mean of a tenth at that end."""
    ends = max(1, len(value) // 10)
    before, after = value[:ends].mean(), value[-ends:].mean()
    with np.errstate(all="ignore"):
        return np.asarray((value - before) / (after - before))


_SETTLED = 0.1
"""A transition has ended at its first turn or arrival within this share of the step."""


def _stray(excess: Floats) -> float:
    """The largest distance from zero, once a curve that rises towards zero has arrived."""
    turned = np.append(np.diff(excess) <= 0, True)
    arrived = (excess >= 0) | (turned & (excess > -_SETTLED))
    return float(np.abs(excess[np.argmax(arrived) :]).max(initial=0))


def _crossing(time: Floats, curve: Floats, inside: int, outside: int, level: float) -> float:
    """Where the line between two points meets a level. With no far point, the near one's time."""
    if not np.isfinite(curve[outside]):
        return float(time[inside])
    share = (level - curve[inside]) / (curve[outside] - curve[inside])
    return float(time[inside] + share * (time[outside] - time[inside]))
