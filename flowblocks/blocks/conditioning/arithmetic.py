"""Sums and products of channels, sample by sample, with what becomes of their responses."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from flowblocks.blocks.base.grid import OnGrid
from flowblocks.core.block import Block
from flowblocks.core.channels import channel_numbers
from flowblocks.core.chunks import Samples
from flowblocks.core.circuits import Role
from flowblocks.core.errors import FlowError
from flowblocks.core.history import History
from flowblocks.core.parameters import param
from flowblocks.core.streams import Channel, Response, Stream

_MAINS = np.array([50.0, 60.0])
_NEGLIGIBLE = 1e-3
_SLOPE_SECONDS = 2e-4
"""Either side of a sample, for the slope that corrects a skew."""


class Arithmetic(Block):
    """Set `operation` and write `combined`. An input of one channel goes with all of the other."""

    operation: ClassVar[np.ufunc]

    def combined(self, first: Channel, second: Channel) -> Channel:
        """The channel that comes of two, with the responses that can still be divided out."""
        raise NotImplementedError

    def configure(self, first: Stream, second: Stream) -> Stream:
        counts = len(first.channels), len(second.channels)
        if counts[0] != counts[1] and 1 not in counts:
            raise FlowError(
                f"its inputs have {counts[0]} and {counts[1]} channels; "
                "use select to give them as many, or one of them a single channel"
            )
        channels, self._uncorrected = [], 0.0
        for number, name in enumerate(first.names if counts[0] >= counts[1] else second.names):
            pair = first.channels[number % counts[0]], second.channels[number % counts[1]]
            calibrated = all(each.calibrated for each in pair)
            channels.append(replace(self.combined(*pair), name=name, calibrated=calibrated))
            for each in pair:
                lost = Channel("", responses=without(each.responses, channels[-1].responses))
                self._uncorrected = max(self._uncorrected, *np.abs(lost.gain_at(_MAINS) - 1))
        return replace(
            first.beside(second),
            channels=tuple(channels),
            provenance=first.provenance and first.provenance.rescaled(),
        )

    def start(self) -> None:
        if self._uncorrected > _NEGLIGIBLE:
            self.notify(
                f"a filter or skew before it changes mains by {self._uncorrected:.1%}, which "
                "phasors after it cannot be corrected for; filter afterwards, or use weighted_sum"
            )

    def process(self, first: Samples, second: Samples) -> Samples:
        result = first.with_values(self.operation(first.values, second.values))
        return result if second.marks is None else result.marked(second.marks)


def without(responses: Sequence[Response], others: Sequence[Response]) -> tuple[Response, ...]:
    """The responses that are left when each of the others has taken its like away."""
    left = list(responses)
    for other in others:
        if other in left:
            left.remove(other)
    return tuple(left)


def common_unit(channels: Sequence[Channel]) -> str:
    """The unit of a sum. A channel with none goes with any."""
    units = {channel.unit: channel for channel in channels if channel.unit}
    if len(units) > 1:
        one, other, *_ = units.values()
        raise FlowError(
            f"cannot add '{one.name}' in {one.unit} to '{other.name}' in {other.unit}; "
            "use scale to give them one unit"
        )
    return next((channel.unit for channel in units.values()), "")


class _Tap(NamedTuple):
    output: int
    channel: int
    lead: int
    weight: float


class Mixer:
    """Gives the first `kept` channels of a stream as they are, and then the sums that are added."""

    def __init__(self, stream: Stream, kept: int) -> None:
        self.reach = 0
        """Samples that a sum takes from either side."""
        self._stream, self._count = stream, kept
        self._taps = [_Tap(number, number, 0, 1.0) for number in range(kept)]
        self._history = History(len(stream.channels))

    def add(self, name: str, weights: Mapping[str, float], angle: float) -> Channel:
        """A weighted sum of channels, with its fundamental turned ahead by so many degrees."""
        stream, output, angle = self._stream, self._count, angle % 360
        self._count += 1
        weights = {term: weight for term, weight in weights.items() if weight}
        numbers = channel_numbers(list(weights), stream.names, "channels")
        terms = [stream.channels[number] for number in numbers]
        nominal, rate = stream.nominal, stream.sample_rate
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
                self.reach = max(self.reach, span)
        calibrated = all(term.calibrated for term in terms)
        role = Role(terms[0].kind, circuit=terms[0].circuit)  # Only its name can tell its phase.
        return replace(
            terms[0], name=name, unit=common_unit(terms), calibrated=calibrated, role=role
        )

    def __call__(self, samples: Samples) -> Samples | None:
        history, reach = self._history, self.reach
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


class Add(Arithmetic):
    """Add two streams of one rate, channel by channel. To subtract, scale one by -1 first.

    An input of one channel is added to every channel of the other.
    """

    operation = np.add

    def combined(self, first: Channel, second: Channel) -> Channel:
        shared = without(first.responses, without(first.responses, second.responses))
        return replace(first, unit=common_unit([first, second]), responses=shared)


class Multiply(Arithmetic):
    """Multiply two streams of one rate, channel by channel, as for instantaneous power.

    An input of one channel multiplies every channel of the other. The product holds the sums and
    differences of the inputs' frequencies, which must stay under half the sample rate.
    """

    operation = np.multiply

    def combined(self, first: Channel, second: Channel) -> Channel:
        return replace(first, unit="·".join(filter(None, [first.unit, second.unit])), responses=())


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
        mixer = self._mixer = Mixer(stream, len(kept))
        made = [
            mixer.add(name, sums, self.angles.get(name, 0)) for name, sums in self.channels.items()
        ]
        wait = mixer.reach / stream.sample_rate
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

    def process(self, samples: Samples) -> Samples | None:
        return self._mixer(samples)


class AddNoise(Block):
    """Add white Gaussian noise, independent in each channel and the same in every run."""

    rms: float = param(0.001, "The noise's size, in the channels' own units.", min=0, max=1e12)
    seed: int = param(0, "Another seed gives other noise.", min=0, live=False)

    def start(self) -> None:
        # With the name in it, two blocks do not add the very same noise, nor that of a source.
        self._random = np.random.default_rng([self.seed, *self.name.encode()])

    def process(self, samples: Samples) -> Samples:
        noise = self._random.normal(0, self.rms, samples.values.shape)
        return samples.with_values(samples.values + noise)
