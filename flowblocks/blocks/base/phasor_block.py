"""The base of every block that turns frames into phasors."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.block import Block
from flowblocks.core.chunks import UNCERTAINTIES, Event, Frames, Phasors
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.status import UNMEASURED, Status
from flowblocks.core.streams import Channel, Framing, Stream
from flowblocks.core.threads import in_groups
from flowblocks.dsp.arrays import Bools, Complexes, Floats, Ints
from flowblocks.dsp.estimates import ChannelEstimator, Estimates

COVERAGE = 2.0
"""Standard uncertainties that must fit within the TVE limit: 98 % of complex errors do."""
CLEAR = 4.0
"""Standard uncertainties by which a tone must stand out: noise does once in 1e7 reports."""
MIN_GAIN = 0.1
"""A tone that the front end weakened more than this is dropped: it would be mostly noise."""
MEASURED = (
    "phasor",
    "frequency",
    "rocof",
    *UNCERTAINTIES,
    "component_frequency",
    "component_phasor",
)
"""The fields that hold NaN in a report that is no measurement."""


def imprecise(found: Estimates, max_tve: float) -> Bools:
    """Where the estimator doubts a row, or its uncertainty does not rule out this TVE."""
    with np.errstate(invalid="ignore"):
        return found.doubtful | (
            COVERAGE * found.phasor_uncertainty > max_tve * np.abs(found.phasor)
        )


def verdict(
    found: Estimates, level: Floats, framing: Framing, max_tve: float = np.inf
) -> NDArray[np.uint8]:
    """Status bits for each row, given the RMS of its window about the mean."""
    magnitude, measured = np.abs(found.phasor), ~np.isnan(found.noise)
    beyond = np.maximum(
        framing.min_frequency - found.frequency, found.frequency - framing.max_frequency
    )
    poor = imprecise(found, max_tve) | ~measured & (found.residual > 0.25 * magnitude)
    present = (level > 0) & (magnitude > CLEAR * found.noise)
    if not measured.all():
        present = np.where(measured, present, _above_the_rest(found, level))
    # An upset can carry the frequency anywhere, and then its uncertainty says so.
    outside = ~(beyond <= CLEAR * np.where(measured, found.frequency_uncertainty, 0))
    status = np.zeros(len(level), np.uint8)  # Each line overrules those before it.
    status[poor | (beyond > 0)] = Status.POOR_FIT.value
    status[outside] = Status.OUT_OF_RANGE.value
    status[~present] = Status.NO_SIGNAL.value
    # A weak fundamental may be only what a strong tone elsewhere has left.
    trusted = measured & present & (beyond <= 0)
    weak = np.flatnonzero(~(magnitude > 0.3 * level) & (level > 0) & ~trusted)
    if len(weak):
        sizes = np.nan_to_num(np.abs(found.component_phasor[weak]))
        orders = found.component_order[weak]
        tone = (sizes * (orders == 0)).max(axis=1, initial=0)
        # The second harmonic of nothing, which some methods always fit, is part of such a tone.
        tone += (sizes * (orders == 2)).sum(axis=1) * ~present[weak]
        status[weak[tone > 0.8 * level[weak]]] = Status.OUT_OF_RANGE.value
    return status


def _above_the_rest(found: Estimates, level: Floats) -> Bools:
    """For a method that does not measure the noise beside the fundamental."""
    magnitude = np.abs(found.phasor)
    # Without a model, all that is not the fundamental counts as unexplained.
    rest = np.sqrt(np.maximum(level**2 - magnitude**2, 0))
    unexplained = np.where(np.isnan(found.residual), rest / 2, found.residual)
    return (level > 0) & (magnitude > 0.01 * level) & (magnitude > 1.5 * unexplained)


class PhasorBlock(Block):
    """Write `estimator`. This refers its results to the nominal cosine, divides out the channels'
    responses, and flags and blanks what is no measurement."""

    takes_projections = False
    """Whether the estimator works from `Framing.operator` when frames were projected."""
    reads_off_centre = False
    """Whether the instant may lie anywhere in the window, as a short `latency` needs."""
    samples_per_cycle = 6
    """The fewest that it works with."""
    rows_for_threads = 128
    """With fewer windows in a group of channels, a thread loses more to the GIL than it gains."""

    def estimator(self, stream: Stream) -> ChannelEstimator:
        """A fresh estimator for one channel of this stream; see `stream.framed`."""
        raise NotImplementedError(f"{type(self).__name__} has no estimator method")

    def uncertainty_limit(self) -> float:
        """The TVE, as a share, that an unflagged report's uncertainty must rule out."""
        return math.inf

    def configure(self, stream: Stream) -> Stream:
        framed = stream.framed
        if framed.operator is not None and not self.takes_projections:
            raise FlowError("needs whole windows; remove the projector before it, or use omp")
        if framed.off_centre and not self.reads_off_centre:
            raise FlowError(
                "reads the middle of its window, so it cannot report that soon; "
                "remove latency, or use the preset gridless"
            )
        if stream.sample_rate < (least := self.samples_per_cycle * framed.nominal):
            raise FlowError(
                f"{stream.sample_rate:g} samples/s is too slow for this method at "
                f"{framed.nominal:g} Hz; it needs {least:g} or more, or use gridless"
            )
        self._stream = stream
        self.prepare(replace(stream, truth=None))
        return stream

    def prepare(self, stream: Stream) -> None:
        """Override this and `estimates` to measure the channels together."""
        self._estimators = [self.estimator(stream) for _ in stream.channels]

    def estimates(self, frames: Frames) -> Estimates:
        """The rows of one channel after another, so that all can be judged in one go."""

        def measure(group: slice) -> list[Estimates]:
            return [
                self._estimators[n](np.ascontiguousarray(frames.values[:, n]), frames.offset)
                for n in range(group.start, group.stop)
            ]

        together = math.ceil(self.rows_for_threads / max(len(frames), 1))
        each = [*chain.from_iterable(in_groups(measure, len(self._estimators), together))]
        joined = map(np.concatenate, zip(*each, strict=True))
        return each[0] if len(each) == 1 else Estimates._make(joined)

    def process(self, frames: Frames) -> Phasors:
        found, channels = self.estimates(frames), self._stream.channels
        status, level = frames.status.T.ravel(), frames.level.T.ravel()
        judged = verdict(found, level, self._stream.framed, self.uncertainty_limit())
        fields, removed = _referred(found, frames, channels)
        judged[removed & (judged & UNMEASURED.value == 0)] = Status.NO_SIGNAL.value
        status = fields["status"] = np.where(status & Status.GAP.value, status, status | judged)
        unmeasured = status & UNMEASURED.value != 0
        if unmeasured.any():
            status[unmeasured] &= ~np.uint8(Status.POOR_FIT)
            # What a channel may hide in its noise is still known.
            idle = np.flatnonzero((status & UNMEASURED.value == Status.NO_SIGNAL.value) & ~removed)
            noise = np.where(level[idle] > 0, fields["phasor_uncertainty"][idle], 0.0)
            for name in MEASURED:
                fields[name][unmeasured] = (
                    complex(np.nan, np.nan) if "c" in fields[name].dtype.kind else np.nan
                )
            fields["phasor_uncertainty"][idle] = np.where(
                np.isnan(found.noise[idle]) & (level[idle] > 0), np.nan, noise
            )
            fields["component_order"][unmeasured] = 0
        by_report: dict[str, Any] = {
            name: rows.reshape(len(channels), len(frames), *rows.shape[1:]).swapaxes(0, 1)
            for name, rows in fields.items()
        }
        steps = sorted(_steps(found, status, frames, channels), key=lambda step: step.report)
        return Phasors(**frames.stamp(), **by_report, events=tuple(steps))


class ModelBlock(PhasorBlock):
    """One whose estimator fits a model, and so can state its uncertainty."""

    max_tve: float = param(
        1.0, "A report whose TVE may pass this is flagged poor_fit.", unit="%", above=0, max=100
    )

    def uncertainty_limit(self) -> float:
        return self.max_tve / 100


def _referred(
    found: Estimates, frames: Frames, channels: Sequence[Channel]
) -> tuple[dict[str, Any], Bools]:
    """The fields, which take over the arrays of `found`; and where a filter removed the tone."""
    owners, reports = np.divmod(np.arange(len(found.phasor)), len(frames))
    turn = np.exp(-2j * np.pi * frames.turns)[reports]
    phasor = found.phasor * turn
    removed = np.zeros(len(phasor), np.bool_)
    if distorted := any(channel.responses for channel in channels):
        with np.errstate(all="ignore"):
            gain = _gains(channels, owners, found.frequency)
            removed = np.abs(gain) < MIN_GAIN
            phasor /= gain
            found.phasor_uncertainty[:] /= np.abs(gain)
    if distorted or frames.turns.any():
        _refer_components(found, turn, channels, owners)
    return {
        "phasor": phasor,
        "frequency": found.frequency,
        "rocof": found.rocof,
        **{name: getattr(found, name) for name in UNCERTAINTIES},
        "dc": found.dc,
        "residual": found.residual,
        "component_frequency": found.component_frequency,
        "component_phasor": found.component_phasor,
        "component_order": found.component_order,
    }, removed


def _steps(
    found: Estimates, status: NDArray[np.uint8], frames: Frames, channels: Sequence[Channel]
) -> list[Event]:
    """They count where there is no signal too: an outage begins and ends there."""
    rows, slots = np.nonzero(~np.isnan(found.step_time))
    if not len(rows):
        return []
    in_range = status[rows] & Status.OUT_OF_RANGE.value == 0
    at = rows[in_range], slots[in_range]
    owners, reports = np.divmod(at[0], len(frames))
    before, after = found.step_before[at], found.step_after[at]
    with np.errstate(all="ignore"):
        gain = np.abs(_gains(channels, owners, found.frequency[at[0]]))
        sizes = (np.abs(after) - np.abs(before)) / np.where(np.isfinite(gain), gain, 1)
    turned = after * before.conj()
    angles = np.angle(np.where(turned == 0, np.nan, turned), deg=True)
    columns = frames.time[reports] + found.step_time[at], owners, reports, sizes, angles
    return [
        Event(time, channels[owner].name, "step", report=frames.start + row, size=size, angle=angle)
        for time, owner, row, size, angle in zip(*(c.tolist() for c in columns), strict=True)
    ]


def _refer_components(
    found: Estimates, turn: Complexes, channels: Sequence[Channel], owners: Ints
) -> None:
    """In place, and only the slots in use, which are few."""
    slots = np.flatnonzero(~np.isnan(found.component_frequency))
    used = np.unravel_index(slots, found.component_frequency.shape)
    gains = _gains(channels, owners[used[0]], found.component_frequency[used])
    if (turn != 1).any():
        gains *= turn[used[0]].conj() ** found.component_order[used]
    with np.errstate(all="ignore"):
        found.component_phasor[used] /= gains
    dropped = tuple(axis[~(np.abs(gains) >= MIN_GAIN)] for axis in used)
    found.component_frequency[dropped] = np.nan
    found.component_phasor[dropped] = complex(np.nan, np.nan)
    found.component_order[dropped] = 0


def _gains(channels: Sequence[Channel], owners: Ints, frequencies: Floats) -> Complexes:
    """Each frequency's gain in the channel that owns it. `owners` is in rising order."""
    if len({tuple(map(id, channel.responses)) for channel in channels}) == 1:
        return channels[0].gain_at(frequencies)
    parts = np.split(frequencies, np.searchsorted(owners, range(1, len(channels))))
    return np.concatenate([c.gain_at(part) for c, part in zip(channels, parts, strict=True)])
