"""Dips, swells, interruptions and rapid changes among values of Urms(1/2), by IEC 61000-4-30.

Levels are shares of the reference voltage. On several phases, a dip or swell lasts while any phase
is beyond its threshold, and an interruption while all are. A phase is back only once it has passed
the threshold by the hysteresis. An event runs from the end of the first window beyond to the end of
the first window that is back.
"""

import math
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from flowblocks.dsp.arrays import Bools, Floats, Ints
from flowblocks.dsp.compiled import kernel

EDGE_SECONDS = 0.1
"""A dip that adds no more than this to an interruption is only the way down and up."""
LONGEST_GAP_SECONDS = 1.0
"""An event is taken to have lasted through missing samples for this long."""
_SLIDING_SECONDS = 60.0
"""The sliding reference's time constant."""
_OPENING_SECONDS = 10.0
"""A first level that lasts less than this may have been a dip."""
_STEADY_WINDOWS = 5
_WORTH_SKIPPING = 4
_STEADY_SECONDS = 0.05
_RATED_BAND = 0.1
"""A steady voltage this near a rated one is taken to be a supply of that rating."""
_HIGHEST_OPENING = 1.5
"""A first level above this share of a rated voltage is another supply's, and no swell."""
_MOST_SWELL = 3.0
"""A voltage that rises further than this has only now been switched on."""
_CALM_SECONDS = 1.0
"""A voltage is steady once this much of it lies within `rapid_change` of its mean."""


class DipThresholds(NamedTuple):
    """Shares of the reference voltage."""

    dip: float
    swell: float
    interruption: float
    hysteresis: float
    rapid_change: float


class HalfCycles(NamedTuple):
    """The windows of a system's phases, in the order of their ends."""

    times: Floats
    phases: Ints
    rms: Floats
    is_mains: Bools
    """Whether the fundamental makes up most of each."""

    def part(self, windows: slice) -> "HalfCycles":
        return HalfCycles._make(column[windows] for column in self)


class VoltageRating(NamedTuple):
    """What is known of a supply's voltage before its samples."""

    declared: float | None = None
    candidates: tuple[float, ...] = ()
    """If none is declared, the voltages that it is likely to have."""
    full_scale: float = math.inf
    """An RMS above this shows that the first candidate holds."""


class VoltageEvent(NamedTuple):
    """An event that was known by time `known` to have begun, or with a duration, to be over."""

    known: float
    kind: str
    start: float
    duration: float
    phase: int
    extreme: float
    cut_short: bool = False
    """Its start or its end was not seen: the samples began, ended or went missing."""
    size: float = math.nan
    """Of a rapid change: the extreme less the steady voltage before it."""


@dataclass
class _EventUnderWay:
    start: float
    phase: int
    extreme: float
    announced: bool = False
    interrupted: float = 0.0


class DipDetector:
    """Follows one system of phases."""

    def __init__(self, phases: int, thresholds: DipThresholds) -> None:
        self._limits = thresholds
        self._beyond = {kind: [False] * phases for kind in ("dip", "swell", "interruption")}
        self._open: dict[str, _EventUnderWay] = {}
        self._measured = [math.nan] * phases
        self.opening: float | None = None
        """Set while the reference may yet change and withdraw an event; see `_is_doubted`."""
        self.candidates: tuple[float, ...] = ()

    def follow(
        self, times: Floats, phases: Ints, rms: Floats, levels: Floats
    ) -> tuple[list[VoltageEvent], Bools]:
        """Take windows in the order of their ends. Also gives which of them lie in an event."""
        found: list[VoltageEvent] = []
        within = np.zeros(len(times), bool)
        (odd,) = ((levels < self._limits.dip) | (levels > self._limits.swell)).nonzero()
        if not (self._open or len(odd)):
            return found, within
        changes, at = self._changes(phases, levels), 0
        while at < len(times):
            if self._open and changes[at] > at + _WORTH_SKIPPING and self._is_settled():
                run = slice(at, at := int(changes[at]))
                self._take_alike(times[run], phases[run], rms[run])
                within[run] = True
                continue
            if not self._open:
                if (following := odd.searchsorted(at)) == len(odd):
                    break
                at = int(odd[following])
                self._measured = [float(times[at])] * len(self._measured)
            found += self._take(
                float(times[at]), int(phases[at]), float(rms[at]), float(levels[at])
            )
            within[at] = True
            at += 1
        return found, within

    def close(self, time: float) -> list[VoltageEvent]:
        """End whatever is under way."""
        for beyond in self._beyond.values():
            beyond[:] = [False] * len(beyond)
        return [found._replace(cut_short=True) for found in self._settle(time, time)]

    def under_way(self) -> list[VoltageEvent]:
        """What `close` would end at the last window that was measured. Nothing is changed."""
        if not self._open:
            return []
        closed = deepcopy(self).close(max(self._measured))
        return [found for found in closed if not math.isnan(found.duration)]

    def _changes(self, phases: Ints, levels: Floats) -> Ints:
        """For each window, the first from it on that has crossed a threshold or is in a gap."""
        zones = np.zeros(len(levels))
        for kind in self._beyond:
            for margin in (0.0, self._limits.hysteresis):
                zones += self._is_beyond(kind, levels, margin) * (-1 if kind == "swell" else 1)
        zones[np.isnan(levels)] = np.nan
        changed = np.ones(len(levels), bool)
        for phase in range(len(self._measured)):
            own = np.flatnonzero(phases == phase)
            changed[own[1:]] = zones[own[1:]] != zones[own[:-1]]
        places = np.where(changed, np.arange(len(levels)), len(levels))
        return np.minimum.accumulate(places[::-1])[::-1]

    def _is_settled(self) -> bool:
        """Whether time alone will announce nothing."""
        is_out = "interruption" in self._open and self.opening is None
        return all(e.announced or (kind == "dip" and is_out) for kind, e in self._open.items())

    def _take_alike(self, times: Floats, phases: Ints, rms: Floats) -> None:
        """Windows that cross no threshold, as most of a long event's do."""
        for phase in range(len(self._measured)):
            if len(own := times[phases == phase]):
                self._measured[phase] = float(own[-1])
        for kind in self._open:
            n = rms.argmax() if kind == "swell" else rms.argmin()
            self._note_extreme(kind, int(phases[n]), float(rms[n]))

    def _is_beyond(self, kind: str, level: Any, margin: float) -> Any:
        sign = -1 if kind == "swell" else 1
        return sign * (level - getattr(self._limits, kind)) < margin

    def _note_extreme(self, kind: str, phase: int, rms: float) -> None:
        event = self._open[kind]
        if rms > event.extreme if kind == "swell" else rms < event.extreme:
            event.phase, event.extreme = phase, rms

    def _take(self, time: float, phase: int, rms: float, level: float) -> Iterator[VoltageEvent]:
        if math.isnan(level):
            if time - self._measured[phase] > LONGEST_GAP_SECONDS:
                for beyond in self._beyond.values():
                    beyond[phase] = False
                for found in self._settle(max(self._measured), time):
                    yield found._replace(cut_short=True)
            return
        self._measured[phase] = time
        for kind, beyond in self._beyond.items():
            beyond[phase] = self._is_beyond(kind, level, self._limits.hysteresis * beyond[phase])
            if kind in self._open:
                self._note_extreme(kind, phase, rms)
            elif self._holds(kind):
                self._open[kind] = _EventUnderWay(time, phase, rms)
        yield from self._settle(time, time)

    def _holds(self, kind: str) -> bool:
        return (all if kind == "interruption" else any)(self._beyond[kind])

    def _is_doubted(self, kind: str, event: _EventUnderWay, duration: float) -> bool:
        """Whether it may be a return to normal, which is not announced until it is over."""
        is_early = duration <= EDGE_SECONDS or event.start < (self.opening or 0)
        is_rated = any(abs(event.extreme / each - 1) <= _RATED_BAND for each in self.candidates)
        return is_rated or (kind == "swell" and is_early)

    def _settle(self, time: float, known: float) -> Iterator[VoltageEvent]:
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
            if self.opening is not None and not over:
                due = due and not self._is_doubted(kind, event, duration)
            if due and not event.announced:
                event.announced = True
                yield VoltageEvent(known, kind, event.start, math.nan, event.phase, event.extreme)
            if over:
                del self._open[kind]
                if kind == "interruption":
                    self._open["dip"].interrupted += max(duration, 1e-12)
                if event.announced:
                    yield VoltageEvent(
                        known, kind, event.start, duration, event.phase, event.extreme
                    )


# The rows of a sliding reference's state, which has a column for each phase.
_OWN, _LATEST, _STEADY, _BEYOND, _FIRST, _LOWEST, _HIGHEST = range(7)
# What the phases share: since when one has been beyond, and all have been near which candidate.
_LEFT, _ENTERED, _CANDIDATE = range(3)


class SupplyWatch:
    """Finds the events of one system of phases, and the voltage to measure them against.

    That is the declared voltage, or a candidate once the supply is seen near it. Until then it is
    each phase's own, by a first-order filter that begins at the first steady level of the mains and
    holds still during an event. Where that level proves to have been an event itself, it is given
    as one, and the opposite event that seemed to follow it is withdrawn.
    """

    def __init__(
        self, phases: int, nominal: int, limits: DipThresholds, rating: VoltageRating
    ) -> None:
        self.voltage = rating.declared
        """The fixed reference, once there is one."""
        self._limits, self._rating = limits, rating
        self._candidates = np.array(rating.candidates, float)
        weight = 1 / (_SLIDING_SECONDS * 2 * nominal)
        self._settings = np.array([limits.dip, limits.swell, limits.hysteresis, weight])
        self._state, self._shared = np.full((7, phases), np.nan), np.full(3, np.nan)
        self._state[[_STEADY, _BEYOND]] = 0
        self._rapid = RapidChanges(phases, round(2 * nominal * _CALM_SECONDS), limits.rapid_change)
        self._unseen = True
        self._detector = DipDetector(phases, limits)

    @property
    def unjudged(self) -> list[int]:
        """The phases that have no reference yet."""
        return [] if self.voltage else np.flatnonzero(np.isnan(self._state[_OWN])).tolist()

    def follow(self, windows: HalfCycles) -> tuple[list[VoltageEvent], Bools]:
        """The events that these windows show, and which of them lie in a dip or swell."""
        if self._unseen:
            self._note_firsts(windows)
        references = np.empty(len(windows.times))
        count = len(references) if self.voltage else self._slide(windows, references)
        if count < len(references):
            found, within = self._judge(windows.part(slice(count)), references[:count])
            found += self._marked(self._rebase(float(windows.times[count])))
            later, rest = self.follow(windows.part(slice(count, None)))
            return found + later, np.append(within, rest)
        if self.voltage:
            references[:] = self.voltage
        return self._judge(windows, references)

    def _judge(self, windows: HalfCycles, references: Floats) -> tuple[list[VoltageEvent], Bools]:
        times, phases, rms, _ = windows
        found, within = self._detector.follow(times, phases, rms, rms / references)
        return self._marked(found) + self._rapid.follow(windows, references, within), within

    def under_way(self) -> list[VoltageEvent]:
        """What has not ended, as it would be given if it were cut short now."""
        return self._detector.under_way()

    def close(self, time: float) -> list[VoltageEvent]:
        """End whatever is under way. A level that has outlasted the first is the supply's own."""
        found = []
        first, left = np.fmin.reduce(self._state[_FIRST]), self._shared[_LEFT]
        if not self.voltage and _began_beyond(
            self._state, self._shared, self._candidates, time - left > left - first
        ):
            found = self._rebase(time)
        return self._marked(found) + self._detector.close(time) + self._rapid.close(time)

    def _note_firsts(self, windows: HalfCycles) -> None:
        for phase in np.flatnonzero(np.isnan(self._state[_FIRST])):
            times = windows.times[(windows.phases == phase) & ~np.isnan(windows.rms)]
            self._state[_FIRST, phase] = times[0] if len(times) else math.nan
        self._unseen = bool(np.isnan(self._state[_FIRST]).any())
        self._doubt_events()

    def _doubt_events(self) -> None:
        if not self.voltage:
            self._detector.opening = np.fmin.reduce(self._state[_FIRST]) + _OPENING_SECONDS
            self._detector.candidates = self._rating.candidates

    def _marked(self, found: list[VoltageEvent]) -> list[VoltageEvent]:
        """An event that shows in the very first window began before it."""
        return [
            each._replace(cut_short=True) if each.start in self._state[_FIRST] else each
            for each in found
        ]

    def _slide(self, windows: HalfCycles, references: Floats) -> int:
        return _slide(
            *windows,
            self._candidates,
            self._rating.full_scale,
            self._settings,
            self._state,
            self._shared,
            references,
        )

    def _rebase(self, now: float) -> list[VoltageEvent]:
        """Take a new reference, and judge by it the level that there was until now."""
        state = self._state.copy()
        own, latest, first = state[_OWN], state[_LATEST], state[_FIRST]
        lowest, highest = state[_LOWEST], state[_HIGHEST]
        left, entered, candidate = self._shared
        ended = []
        if math.isnan(candidate):
            new, until = np.where(latest > self._limits.swell * own, latest, own), left
            # A dead line's level, or one that lasted until a gain was changed, is no dip.
            was_dip = (own > self._limits.interruption * new) & (left - first < _OPENING_SECONDS)
            earlier = np.where(was_dip, lowest, np.nan)
        else:
            self.voltage = self._rating.candidates[int(candidate)]
            new, until = np.full(len(own), self.voltage), entered
            earlier = np.where(own > (1 + _RATED_BAND) * new, highest, lowest)
            ended = self._ended_at(until, self.voltage)
        self._state[_OWN], self._state[_BEYOND], self._shared[:] = new, 0, math.nan
        self._state[_LOWEST] = self._state[_HIGHEST] = new
        self._detector = DipDetector(len(own), self._limits)
        self._doubt_events()
        # Two windows of each phase stand for all that went before.
        phases = np.flatnonzero(~np.isnan(earlier) & (first < until))
        phases = phases[first[phases].argsort()]
        times = np.append(first[phases], np.full(len(phases), until))
        rms, phases = np.append(earlier[phases], latest[phases]), np.tile(phases, 2)
        found, _ = self._detector.follow(times, phases, rms, rms / new[phases])
        return [each._replace(known=now) for each in found + ended]

    def _ended_at(self, time: float, voltage: float) -> list[VoltageEvent]:
        """What was under way until the supply came to this voltage, and is an event by it too."""

        def holds(event: VoltageEvent) -> bool:
            excess = event.extreme / voltage - getattr(self._limits, event.kind)
            return event.start < time and bool(excess > 0 if event.kind == "swell" else excess < 0)

        return [
            each._replace(cut_short=False) for each in filter(holds, self._detector.close(time))
        ]


@kernel
def _near(rms: float, candidates: Floats) -> float:
    """The number of the candidate that an RMS is near, or NaN."""
    for number in range(len(candidates)):
        if abs(rms - candidates[number]) <= _RATED_BAND * candidates[number]:
            return float(number)
    return math.nan


@kernel
def _began_beyond(state: Floats, shared: Floats, candidates: Floats, outlasted: bool) -> bool:
    """Whether the event under way is better taken for the end of one with which the signal began.

    That is so of a change to a candidate, and of an early rise that `outlasted` the first level.
    """
    rose = fell = False
    own, first = 0.0, math.inf
    for phase in range(state.shape[1]):
        rose, fell = rose or state[_BEYOND, phase] > 0, fell or state[_BEYOND, phase] < 0
        own, first = max(own, state[_OWN, phase]), min(first, state[_FIRST, phase])
    if not math.isnan(shared[_CANDIDATE]):
        return (rose or fell) and own < _HIGHEST_OPENING * candidates[int(shared[_CANDIDATE])]
    return outlasted and rose and not fell and shared[_LEFT] - first < _OPENING_SECONDS


@kernel
def _slide(
    times: Floats,
    phases: Ints,
    rms: Floats,
    is_mains: Bools,
    candidates: Floats,
    full_scale: float,
    settings: Floats,
    state: Floats,
    shared: Floats,
    references: Floats,
) -> int:
    """Fill in each window's reference. Stops at one that calls for another, and gives its number.

    `shared` then says which candidate that is, if any, and since when the voltage has been there.
    """
    dip, swell, hysteresis, weight = settings[0], settings[1], settings[2], settings[3]
    for n in range(len(rms)):
        time, phase, level = times[n], phases[n], rms[n]
        own = references[n] = state[_OWN, phase]
        if math.isnan(level):
            continue
        state[_STEADY, phase] += 1
        if not (is_mains[n] and abs(level - state[_LATEST, phase]) < 0.01 * level):
            state[_LATEST, phase], state[_STEADY, phase] = level, 1
        steady = state[_STEADY, phase] >= _STEADY_WINDOWS
        if math.isnan(own) and steady:
            own = references[n] = state[_OWN, phase] = state[_LATEST, phase]
            if math.isnan(_near(own, candidates)):
                state[_LOWEST, phase] = state[_HIGHEST, phase] = own

        was = state[_BEYOND, phase]
        state[_BEYOND, phase] = int(level > (swell - hysteresis * (was > 0)) * own) - int(
            level < (dip + hysteresis * (was < 0)) * own
        )
        candidate, calm, fell = _near(level, candidates) if is_mains[n] else math.nan, True, False
        for other in range(state.shape[1]):
            calm, fell = calm and state[_BEYOND, other] == 0, fell or state[_BEYOND, other] < 0
            if _near(state[_LATEST, other], candidates) != candidate:
                candidate = math.nan
        if candidate != shared[_CANDIDATE]:
            shared[_CANDIDATE], shared[_ENTERED] = candidate, time
        if calm or math.isnan(shared[_LEFT]):
            shared[_LEFT] = math.nan if calm else time
        if calm:
            state[_OWN, phase] += weight * (level - own)
            state[_LOWEST, phase] = np.fmin(state[_LOWEST, phase], level)
            state[_HIGHEST, phase] = np.fmax(state[_HIGHEST, phase], level)

        arrived = not math.isnan(candidate) and time - shared[_ENTERED] > _STEADY_SECONDS
        if arrived and not fell:
            return n
        opens = is_mains[n] and time == state[_FIRST, phase]
        settled = 0.0 if level > full_scale else _near(level if opens else own, candidates)
        if not math.isnan(settled):
            if settled != candidate:
                shared[_CANDIDATE], shared[_ENTERED] = settled, time
            return n
        if steady and level > _MOST_SWELL * own and math.isnan(candidate):
            return n
        # IEEE 1159's swells reach 1.8 for half a second, 1.4 for three and 1.2 for a minute.
        longest = 0.5 if level > 1.4 * own else 3.0 if level > 1.2 * own else _SLIDING_SECONDS
        opening = min(shared[_LEFT] - state[_FIRST, phase], _OPENING_SECONDS)
        lasting = time - shared[_LEFT] > max(longest, opening)
        if lasting and _began_beyond(state, shared, candidates, True):
            return n
    return len(rms)


# The state of `RapidChanges`: rows with a column for each phase, and what the phases share.
_COUNT, _FLOOR, _CEILING, _CALM, _BEFORE = range(5)
_WAS_CALM, _START, _PHASE, _EXTREME, _SIZE, _LAST = range(6)


class RapidChanges:
    """Rapid voltage changes on one system of phases.

    One begins when a steady voltage ceases to be so, and ends where the next steady second begins,
    for which the threshold is halved. One during which there is a dip or a swell is none.
    """

    def __init__(self, phases: int, windows: int, threshold: float) -> None:
        self._threshold = threshold
        self._recent = np.zeros((phases, windows))
        self._state, self._shared = np.zeros((5, phases)), np.full(6, np.nan)

    def follow(self, windows: HalfCycles, references: Floats, within: Bools) -> list[VoltageEvent]:
        """Those that are known to be over. `within` marks the windows in a dip or swell."""
        limits = self._threshold * references
        limits[within] = np.nan
        found = np.empty((len(limits) // self._recent.shape[1] + 2, 6))
        count = _follow_changes(
            *windows[:3], limits, self._recent, self._state, self._shared, found
        )
        return [self._found(row, row[_LAST]) for row in found[:count]]

    def close(self, time: float) -> list[VoltageEvent]:
        """The one after which the voltage has not been steady for long enough."""
        if math.isnan(self._shared[_START]):
            return []
        return [self._found(self._shared, time)._replace(cut_short=True)]

    @staticmethod
    def _found(row: Floats, known: float) -> VoltageEvent:
        _, start, phase, extreme, size, last = row.tolist()
        duration = max(0.0, last - _CALM_SECONDS - start)
        return VoltageEvent(
            float(known), "rapid_change", start, duration, int(phase), extreme, size=size
        )


@kernel
def _follow_changes(
    times: Floats,
    phases: Ints,
    rms: Floats,
    limits: Floats,
    recent: Floats,
    state: Floats,
    shared: Floats,
    found: Floats,
) -> int:
    count, length = 0, recent.shape[1]
    for n in range(len(rms)):
        phase, level, changing = phases[n], rms[n], not math.isnan(shared[_START])
        if math.isnan(level + limits[n]):
            state[_COUNT, phase] = state[_CALM, phase] = shared[_WAS_CALM] = 0
            shared[_START] = math.nan
            continue
        slot = int(state[_COUNT, phase]) % length
        recent[phase, slot] = level
        state[_COUNT, phase] += 1
        floor, ceiling = min(state[_FLOOR, phase], level), max(state[_CEILING, phase], level)
        # The recent values lie between floor and ceiling, and need no look while those are near.
        if state[_COUNT, phase] >= length and (
            changing or not state[_CALM, phase] or ceiling - floor > limits[n]
        ):
            floor, ceiling, total = level, level, 0.0
            for value in recent[phase]:
                floor, ceiling, total = min(floor, value), max(ceiling, value), total + value
            spread = max(ceiling - total / length, total / length - floor)
            state[_CALM, phase] = spread <= limits[n] / (2 if changing else 1)
        state[_FLOOR, phase], state[_CEILING, phase] = floor, ceiling
        calm = True
        for other in range(len(recent)):
            calm = calm and state[_CALM, other] > 0
        if shared[_WAS_CALM] == 1 and not calm:
            changing, shared[_START], shared[_SIZE] = True, times[n], 0.0
            for other in range(len(recent)):
                total = -level if other == phase else 0.0
                for value in recent[other]:
                    total += value
                state[_BEFORE, other] = total / (length - (other == phase))
        if changing:
            shared[_LAST] = times[n]
            if abs(level - state[_BEFORE, phase]) > abs(shared[_SIZE]):
                shared[_PHASE], shared[_EXTREME] = phase, level
                shared[_SIZE] = level - state[_BEFORE, phase]
            if calm := calm and times[n] - shared[_START] >= _CALM_SECONDS:
                for field in range(len(shared)):
                    found[count, field] = shared[field]
                count, shared[_START] = count + 1, math.nan
        shared[_WAS_CALM] = calm
    return count
