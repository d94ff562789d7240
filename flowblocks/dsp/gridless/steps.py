"""Gives each step of a channel once, in the first report that can measure both its sides.

Times are in samples from the start of the stream.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from flowblocks.dsp.gridless.model import TINY, Part
from flowblocks.dsp.gridless.upsets import SegmentReader

SMALLEST = 0.005
"""Of the larger side's magnitude: half the TVE limit."""
SIGNIFICANCE = 4.0
"""Standard uncertainties by which a step, or a side of it, must stand out."""
WELL_KNOWN = 0.02
"""Of the larger side's magnitude: the uncertainty of a side that needs no more samples."""
DRIFT = 0.01
"""Hz by which a side's frequency may be off, as it is carried to the other."""
SHORTEST_SIDE = 0.75
"""Cycles. Switchings with less between them are one step."""
SIDE_GAIN = 8.0
"""The variance of either side of a jump, over that of a steady report."""
BUNCH = 1.25
"""Cycles within which the poles of both breakers open."""
CEASED = 0.2
"""Of its size before: a wave that has been interrupted."""
RINGING = 0.03
"""Of a step: what a filter's ringing may add on either side."""


class StepSide(NamedTuple):
    """The RMS phasor at a time, with the phase of the cosine there."""

    phasor: complex
    variance: float
    frequency: float
    time: float

    def or_nothing(self) -> complex:
        """What is lost in noise is nothing, and has no angle."""
        return self.phasor * (abs(self.phasor) ** 2 > SIGNIFICANCE**2 * self.variance)


class PhasorStep(NamedTuple):
    time: float
    before: complex
    after: complex


class StepFinder:
    """Compares the fundamental before each edge with the first good reading after it."""

    def __init__(self, sample_rate: float, sliver: int) -> None:
        self._rate, self._sliver = sample_rate, sliver
        self.edges: list[float] = []
        """The switchings of an upset that are in the window, or have yet to be judged."""
        self.level: StepSide | None = None
        """The fundamental after the last edge that has been."""
        self._settled = -math.inf
        self._departures: dict[float, float] = {}  # the RMS by which each edge has left the level
        self._crossings: dict[float, float] = {}  # the time of a step that an edge has begun

    def at_jumps(
        self, envelope: Part, jumps: list[Part], start: int, noise: float
    ) -> list[PhasorStep]:
        """Those of a window's model that its instant has passed."""
        length, steps = int(envelope["end"]), []
        for jump in jumps:
            edge = int(jump["edge"])
            earliest = max(self._settled - start, 0) + self._sliver
            if jump["first"] or not earliest <= edge <= length - self._sliver:
                continue
            time, sides = (edge - 0.5) / (length // 2) - 1, []
            for sample in edge - 1, edge:
                value = sum(
                    np.polyval(part["amplitude"][: part["terms"]][::-1], time - part["origin"])
                    for part in (envelope, *jumps)
                    if part["first"] <= sample < part["end"]
                )
                sides.append(
                    StepSide(complex(value) / math.sqrt(2), SIDE_GAIN * noise**2, 0.0, 0.0)
                )
            self._settled = start + edge
            steps += _step(start + edge - 0.5, *sides)
        return steps

    def in_upset(
        self, reader: SegmentReader, start: int, instant: float, now: StepSide | None
    ) -> list[PhasorStep]:
        """Those up to the instant of an upset window, whose own reading is `now`."""
        blocks, steps = reader.blocks, []
        gone = [e for e in self.edges if self._settled < e and blocks.position(e - start) < 0]
        self.edges = gone + [start + blocks.sample(edge - 0.5) for edge in reader.partition.edges]
        pending = self._pending(instant)
        if not pending:
            if now and (not self.level or self._is_well_known(now)):
                self.level = now
            return []
        self.level = self.level or self._side(reader, start, pending[0] - blocks.size)
        for edge in pending:
            if edge not in self._departures:
                self._departures[edge] = self._departure(reader, start, edge)
        for edge, following in zip(pending, [*pending[1:], None], strict=True):
            side = self._side(reader, start, edge + blocks.size / 2) if following else now
            closed = self.edges[-1] > edge  # No later window will know it better.
            if not side:
                continue
            first, stepped = self._first_departure(edge, side), self._steps_to(side, edge)
            if stepped and (time := self._crossing(reader, start, first, edge, side)):
                self._crossings[first] = time
            if self._is_well_known(side) or (closed and stepped):
                steps += self._steps_to(side, self._crossings.get(first, first))
                self.level, self._settled, self._departures, self._crossings = side, edge, {}, {}
        return steps

    def after_upset(self, now: StepSide) -> list[PhasorStep]:
        """One that no upset window could measure, from the first steady report."""
        steps = []
        if pending := self._pending(now.time):
            first = self._first_departure(pending[-1], now)
            steps = self._steps_to(now, self._crossings.get(first, first))
            self._settled = pending[-1]
        self.edges, self._departures, self._crossings = [], {}, {}
        return steps

    def _departure(self, reader: SegmentReader, start: int, edge: float) -> float:
        """In the cycle after an edge, or up to the next."""
        blocks, level = reader.blocks, self.level
        first = max(round(blocks.position(edge - start) + 0.5), 0)
        later = (each - 1 for each in reader.partition.edges if each > first + 1)
        end = min(*later, first + round(blocks.cycle), blocks.number)
        if not level or end <= first:
            return math.inf
        position = blocks.position(level.time - start)
        left = reader.misfit(level.phasor, level.frequency, position, first, end)
        return math.sqrt(left @ left / len(left))

    def _first_departure(self, last: float, after: StepSide) -> float:
        """The first pending edge that has a real part in the step to this side."""
        size = abs(abs(after.phasor) - abs(self.level.phasor)) if self.level else 0.0
        edges = (e for e in self._pending(last) if self._departures.get(e, size) >= CEASED * size)
        return next(edges, last)

    def _pending(self, instant: float) -> list[float]:
        return [edge for edge in self.edges if self._settled + self._sliver < edge <= instant]

    def _is_well_known(self, side: StepSide) -> bool:
        size = max(abs(side.phasor), abs(self.level.phasor) if self.level else 0.0)
        return side.variance < (WELL_KNOWN * size) ** 2

    def _steps_to(self, side: StepSide, time: float) -> list[PhasorStep]:
        if not self.level:
            return []
        return _step(time, self._carried(self.level, time), self._carried(side, time))

    def _carried(self, side: StepSide, time: float) -> StepSide:
        turn = math.tau * (time - side.time) / self._rate
        variance = side.variance + abs(side.phasor * turn * DRIFT) ** 2
        return StepSide(side.phasor * cmath.exp(1j * turn * side.frequency), variance, 0.0, time)

    def _side(self, reader: SegmentReader, start: int, time: float) -> StepSide | None:
        """In the middle of the segment that holds a time."""
        blocks = reader.blocks
        if (position := blocks.position(time - start)) < 0:
            return None
        first, end = reader.partition.around(position)
        middle = (first + end - 1) / 2
        if end - first < SHORTEST_SIDE * blocks.cycle:
            return None
        found = reader.read(middle, first, end)
        time = start + blocks.sample(middle)
        return found and StepSide(found.phasor, found.variance, found.frequency, time)

    def _crossing(
        self, reader: SegmentReader, start: int, first: float, last: float, after: StepSide
    ) -> float | None:
        """The likeliest time for this channel to go over from one wave to the other. Filters ring
        before a switching, and a circuit's switchings come in bunches."""
        blocks, level = reader.blocks, self.level
        margin, begin = max(round(blocks.cycle / 4), 2), round(blocks.position(first - start) + 0.5)
        end = min(round(blocks.position(last - start) + BUNCH * blocks.cycle), blocks.number)
        later = (
            edge for edge in reader.partition.edges if edge > blocks.position(last - start) + 1
        )
        end = min(end, min(later, default=end))
        if not level or begin < margin or end - begin < 2 * margin:
            return None
        step = self._carried(after, first).phasor - self._carried(level, first).phasor
        costs = []
        for side, own in (level, slice(margin)), (after, slice(-margin, None)):
            position = blocks.position(side.time - start)
            misfit = reader.misfit(side.phasor, side.frequency, position, begin - margin, end) ** 2
            variance = misfit[own].sum() / margin + abs(RINGING * step) ** 2 + TINY
            if side is after and abs(after.phasor) > CEASED * abs(level.phasor):
                # Its offset and rings are largest at first.
                variance = np.maximum.accumulate(misfit[::-1])[::-1] + variance
            costs.append((misfit / variance + np.log(variance))[margin:-margin])
        total = np.cumsum(costs[0] - costs[1])
        return first + blocks.size * (int(total.argmin()) + 1) * bool(total.min() < 0)


def _step(time: float, before: StepSide, after: StepSide) -> list[PhasorStep]:
    """One, if the sides differ enough."""
    least = SMALLEST * max(abs(before.phasor), abs(after.phasor))
    spread = SIGNIFICANCE * math.sqrt(before.variance + after.variance)
    if abs(after.phasor - before.phasor) > max(least, spread):
        return [PhasorStep(time, before.or_nothing(), after.or_nothing())]
    return []
