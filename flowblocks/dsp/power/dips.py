"""Dips, swells and interruptions among values of Urms(1/2), by IEC 61000-4-30.

Levels are shares of the reference voltage. On several phases, a dip or swell lasts while any phase
is beyond its threshold, and an interruption while all are. A phase is back only once it has passed
the threshold by the hysteresis. An event runs from the end of the first window beyond to the end of
the first window that is back.
"""

import math
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flowblocks.dsp.arrays import Bools, Floats, Ints
from flowblocks.dsp.compiled import kernel

EDGE_SECONDS = 0.1
"""A dip that adds no more than this to an interruption is only the way down and up."""
LONGEST_GAP_SECONDS = 1.0
"""An event is taken to have lasted through missing samples for this long."""
_SLIDING_SECONDS = 60.0
_STEADY_WINDOWS = 5
_MOST_SWELL = 3.0
"""A voltage that rises further than this has only now been switched on."""


class Thresholds(NamedTuple):
    """Shares of the reference voltage."""

    dip: float
    swell: float
    interruption: float
    hysteresis: float


class Found(NamedTuple):
    """An event that was known by time `known` to have begun, or with a duration, to be over."""

    known: float
    kind: str
    start: float
    duration: float
    phase: int
    extreme: float
    cut_short: bool = False
    """Its end was not seen: the samples ended, or went missing."""


@dataclass
class _Open:
    start: float
    phase: int
    extreme: float
    announced: bool = False
    interrupted: float = 0.0


class Detector:
    """Follows one system of phases."""

    def __init__(self, phases: int, thresholds: Thresholds) -> None:
        self._limits = thresholds
        self._beyond = {kind: [False] * phases for kind in ("dip", "swell", "interruption")}
        self._open: dict[str, _Open] = {}
        self._measured = [math.nan] * phases

    def follow(
        self, times: Floats, phases: Ints, rms: Floats, levels: Floats
    ) -> tuple[list[Found], Bools]:
        """Take windows in the order of their ends. Also gives which of them lie in an event."""
        found: list[Found] = []
        within = np.zeros(len(times), bool)
        odd = np.flatnonzero((levels < self._limits.dip) | (levels > self._limits.swell))
        at = 0
        while at < len(times):
            if not self._open:
                if (following := odd.searchsorted(at)) == len(odd):
                    break
                at = int(odd[following])
                self._measured = [float(times[at])] * len(self._measured)
            found += self._take(float(times[at]), int(phases[at]), float(rms[at]), levels[at])
            within[at] = True
            at += 1
        return found, within

    def close(self, time: float) -> list[Found]:
        """End whatever is under way."""
        for beyond in self._beyond.values():
            beyond[:] = [False] * len(beyond)
        return [found._replace(cut_short=True) for found in self._settle(time, time)]

    def under_way(self) -> list[Found]:
        """What `close` would end at the last window that was measured. Nothing is changed."""
        if not self._open:
            return []
        closed = deepcopy(self).close(max(self._measured))
        return [found for found in closed if not math.isnan(found.duration)]

    def _take(self, time: float, phase: int, rms: float, level: float) -> Iterator[Found]:
        if math.isnan(level):
            if time - self._measured[phase] > LONGEST_GAP_SECONDS:
                for beyond in self._beyond.values():
                    beyond[phase] = False
                for found in self._settle(max(self._measured), time):
                    yield found._replace(cut_short=True)
            return
        self._measured[phase] = time
        for kind, beyond in self._beyond.items():
            sign = -1 if kind == "swell" else 1
            margin = self._limits.hysteresis * beyond[phase]
            beyond[phase] = sign * (level - getattr(self._limits, kind)) < margin
            event = self._open.get(kind)
            if event is None and self._holds(kind):
                self._open[kind] = _Open(time, phase, rms)
            elif event and sign * rms < sign * event.extreme:
                event.phase, event.extreme = phase, rms
        yield from self._settle(time, time)

    def _holds(self, kind: str) -> bool:
        return (all if kind == "interruption" else any)(self._beyond[kind])

    def _settle(self, time: float, known: float) -> Iterator[Found]:
        """Announce what has begun, and close what is over."""
        for kind in ("interruption", "dip", "swell"):
            if (event := self._open.get(kind)) is None:
                continue
            over, duration = not self._holds(kind), time - event.start
            due = True
            if kind == "dip":
                outage = self._open.get("interruption")
                own = (outage.start if outage else time) - event.start - event.interrupted
                due = own > EDGE_SECONDS or (over and not event.interrupted)
            if due and not event.announced:
                event.announced = True
                yield Found(known, kind, event.start, math.nan, event.phase, event.extreme)
            if over:
                del self._open[kind]
                if kind == "interruption":
                    self._open["dip"].interrupted += max(duration, 1e-12)
                if event.announced:
                    yield Found(known, kind, event.start, duration, event.phase, event.extreme)


class SlidingReference:
    """One channel's voltage over the last minute, by a first-order filter.

    It begins at the first steady level of the mains, and holds while the voltage is under half of
    it. It begins again if that level turns out to have been a dead line's.
    """

    def __init__(self, windows_a_second: float) -> None:
        self._weight = 1 / (_SLIDING_SECONDS * windows_a_second)
        self._state = np.array([np.nan, np.nan, 0.0])

    @property
    def known(self) -> bool:
        return not math.isnan(self._state[0])

    def __call__(self, rms: Floats, is_mains: Bools) -> Floats:
        """The reference for each window; NaN until there is one."""
        return _slide(rms, is_mains, self._weight, self._state)


@kernel
def _slide(rms: Floats, is_mains: Bools, weight: float, state: Floats) -> Floats:
    reference, candidate, steady = state[0], state[1], state[2]
    out = np.empty(len(rms))
    for n in range(len(rms)):
        if rms[n] > _MOST_SWELL * reference:
            reference = candidate = math.nan
        elif rms[n] > reference / 2:
            reference += weight * (rms[n] - reference)
        elif math.isnan(reference):
            steady += 1
            if not (is_mains[n] and abs(rms[n] - candidate) < 0.01 * candidate):
                candidate, steady = rms[n], 1.0
            if steady == _STEADY_WINDOWS:
                reference = candidate
        out[n] = reference
    state[0], state[1], state[2] = reference, candidate, steady
    return out
