import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowblocks.blocks.base.grid import OnGrid
from flowblocks.blocks.conditioning._arithmetic import common_unit, without
from flowblocks.core.block import Block
from flowblocks.core.channels import channel_numbers
from flowblocks.core.chunks import Samples
from flowblocks.core.circuits import Role
from flowblocks.core.errors import FlowError
from flowblocks.core.history import History
from flowblocks.core.parameters import param
from flowblocks.core.streams import Channel, Stream

_SLOPE_SECONDS = 2e-4
"""Either side of a sample, for the slope that corrects a skew."""


class _Tap(NamedTuple):
    output: int
    channel: int
    lead: int
    weight: float


class WeightedSum(Block, OnGrid):
    """Make channels from weighted sums of others: line to line, a neutral, a phase-shifted copy.

    Where the channels of a sum differ in skew or calibrated phase, they are first made to agree at
    the nominal frequency. An angle turns the fundamental, not its harmonics; it takes a quarter of
    a cycle, and errs by up to 0.05 % at 1 Hz from nominal and 1.3 % at 5 Hz.
    """

    channels: dict[str, dict[str, float]] = param(
        ..., "Each new channel's weights, as in {Vab: {Va: 1, Vb: -1}}."
    )
    angles: dict[str, float] = param(
        {}, "Turn some of the new channels ahead, as in {Vab: -30}.", unit="°"
    )
    keep: bool = param(False, "Keep the input's channels too, before the new ones.")

    def configure(self, stream: Stream) -> Stream:
        stream = self.on_grid(stream)
        kept = stream.channels if self.keep else ()
        self._require_sense(stream.names if self.keep else ())
        self._taps = [_Tap(number, number, 0, 1.0) for number in range(len(kept))]
        made = [self._add_sum(stream, name, n) for n, name in enumerate(self.channels, len(kept))]
        self._count = len(kept) + len(made)
        self._reach = max(abs(tap.lead) for tap in self._taps)
        self._history = History(len(stream.channels))
        wait = self._reach / stream.sample_rate
        return replace(
            stream.delayed(wait, 2 * wait),
            channels=(*kept, *made),
            truth=None,
            provenance=stream.provenance
            and stream.provenance.renamed({c.name: c.name for c in kept}),
        )

    def _require_sense(self, kept: tuple[str, ...]) -> None:
        if not self.channels or not all(any(terms.values()) for terms in self.channels.values()):
            raise FlowError("needs weights, as in {Vab: {Va: 1, Vb: -1}}", parameter="channels")
        if taken := [name for name in self.channels if name in kept]:
            raise FlowError(f"'{taken[0]}' is kept too; rename it", parameter="channels")
        channel_numbers(list(self.angles), list(self.channels), "angles")

    def _add_sum(self, stream: Stream, name: str, output: int) -> Channel:
        weights = {term: weight for term, weight in self.channels[name].items() if weight}
        numbers = channel_numbers(list(weights), stream.names, "channels")
        terms = [stream.channels[number] for number in numbers]
        nominal, rate = stream.nominal, stream.sample_rate
        angle = self.angles.get(name, 0.0) % 360
        # A quarter of a cycle is flattest about nominal. A skew grows with frequency, as a slope.
        span = max(1, round(rate / nominal / 4 if angle % 180 else rate * _SLOPE_SECONDS))
        for number, term, weight in zip(numbers, terms, weights.values(), strict=True):
            gain = weight * np.exp(1j * math.radians(angle)) * _mismatch(terms[0], term, nominal)
            self._taps.append(_Tap(output, number, 0, gain.real))
            if abs(gain.imag) > 1e-9 * abs(gain):
                if rate < 4 * nominal:
                    raise FlowError(f"needs {4 * nominal} samples/s to turn a phase; resample")
                # x[n + k] - x[n - k] is 2 sin(ωk) times x, a quarter of a turn ahead.
                size = gain.imag / (2 * math.sin(2 * math.pi * nominal * span / rate))
                self._taps += [_Tap(output, number, span, size), _Tap(output, number, -span, -size)]
        calibrated = all(term.calibrated for term in terms)
        role = Role(terms[0].kind, circuit=terms[0].circuit)  # Only its name can tell its phase.
        return replace(
            terms[0], name=name, unit=common_unit(terms), calibrated=calibrated, role=role
        )

    def process(self, samples: Samples) -> Samples | None:
        history, reach = self._history, self._reach
        history.append(samples, keep_from=history.end - 2 * reach)
        count = history.end - history.start - 2 * reach
        if count <= 0:
            return None
        values = np.zeros((self._count, count))
        for output, channel, lead, weight in self._taps:  # So a gap reaches only its own sums.
            values[output] += weight * history.values[channel, reach + lead :][:count]
        marks = None
        firsts = np.arange(history.start, history.start + count)
        if (nearby := history.marks_within(firsts, 2 * reach + 1)) is not None:
            marks = np.zeros((count, self._count), np.uint8)
            for tap in self._taps:
                marks[:, tap.output] |= nearby[:, tap.channel]
        return replace(samples, start=history.start + reach, values=values.T, marks=marks)


def _mismatch(model: Channel, term: Channel, nominal: float) -> complex:
    """What a term must be multiplied by to bear the model's responses in place of its own."""
    wanted, own = (
        Channel("", responses=without(one.responses, other.responses)).gain_at(np.array([nominal]))
        for one, other in ((model, term), (term, model))
    )
    if not 0.5 * abs(own[0]) < abs(wanted[0]) < 2 * abs(own[0]):
        raise FlowError(f"'{model.name}' and '{term.name}' are filtered unalike; filter afterwards")
    return complex(wanted[0] / own[0])
