"""The part of `circuit` that measures every channel at the references' frequency."""

from dataclasses import replace
from typing import Any

import numpy as np

from flowblocks.blocks.base.verdict import imprecise
from flowblocks.blocks.estimation.gridless import Gridless
from flowblocks.blocks.power._derived import Flags, blanked, unmeasured
from flowblocks.core.chunks import UNUSED_SLOT, Frames, Phasors
from flowblocks.core.status import Status
from flowblocks.core.streams import Stream
from flowblocks.dsp.arrays import Bools, Floats
from flowblocks.dsp.estimates import Estimates
from flowblocks.dsp.gridless import estimator

_WEAKEST = 0.1
"""A reference under this share of the strongest, such as a neutral, gives no frequency."""
_MOST_DISAGREEMENT = 0.5
"""Hz between a reference channel and the rest, beyond which they are not of one circuit."""


_SHARED = ("frequency", "rocof", "frequency_uncertainty", "rocof_uncertainty")


class Follower(Gridless):
    """Takes frames of all the channels, and the phasors of those that are references."""

    def configure(self, frames: Stream, references: Stream) -> Stream:  # type: ignore[override]
        super().configure(frames)
        self._places = [frames.names.index(name) for name in references.names]
        self._references = references.names
        self._waveforms = np.array([channel.waveform for channel in frames.channels])
        return replace(frames, latency=max(frames.latency, references.latency))

    def process(self, frames: Frames, references: Phasors) -> Phasors:  # type: ignore[override]
        shared, flags = _shared(references)
        # In a very short capture the two kinds of window may lie about different instants.
        own = ~unmeasured(references.status) & (references.time == frames.time)[:, None]
        self._frequency = shared["frequency"]
        self._wanted = ~unmeasured(flags)[:, None] & self._waveforms
        self._wanted[:, self._places] &= ~own
        out = _with_slots(super().process(frames), references)
        for channel, place in enumerate(self._places):
            _copy_reports(references, own[:, channel], channel, out, place)
        out.status[:] |= flags[:, None] | ~self._waveforms * np.uint8(Status.NO_SIGNAL)
        for name, values in shared.items():
            getattr(out, name)[:] = values[:, None]
        copied = [
            step
            for step in references.events
            if own[step.report - references.start, self._references.index(step.channel)]
        ]
        names = self._stream.names
        steps = sorted([*out.events, *copied], key=lambda s: (s.report, names.index(s.channel)))
        synchronised = frames.synchronised & references.synchronised
        return blanked(replace(out, synchronised=synchronised, events=tuple(steps)))

    def estimates(self, channel: int, windows: Floats, offsets: Floats) -> Estimates:
        own, wanted = self._estimators[channel], self._wanted[:, channel]
        assert isinstance(own, estimator.Gridless)
        if not wanted.all():
            windows = np.where(wanted[:, None], windows, np.nan)
        found = own(windows, offsets, np.nan_to_num(self._frequency))
        silent = wanted & np.isnan(found.phasor) & ~windows.any(axis=1)
        found.phasor[silent] = found.phasor_uncertainty[silent] = found.dc[silent] = 0
        found.frequency[:] = self._frequency
        return found

    def judged(self, found: Estimates, level: Floats) -> Flags:
        poor = imprecise(found, self.uncertainty_limit()) | (found.phasor == 0)
        return np.asarray(poor * np.uint8(Status.POOR_FIT))


def _shared(references: Phasors) -> tuple[dict[str, Floats], Flags]:
    """Frequency and ROCOF, weighted by power, and the flags of the channels that gave them.

    Flagged channels count only if no good one is left, so a lost phase stops nothing.
    """
    sizes = np.nan_to_num(np.abs(references.phasor))
    strong = ~unmeasured(references.status) & (sizes >= _WEAKEST * sizes.max(axis=1, keepdims=True))
    used = _or_else(references.valid & strong, strong)
    weights = np.where(used, sizes**2, 0.0)
    with np.errstate(invalid="ignore"):
        weights /= weights.sum(axis=1, keepdims=True)
    parts = {name: np.where(used, weights * getattr(references, name), 0) for name in _SHARED}
    shared = {
        name: np.linalg.norm(part, axis=1) if "uncertainty" in name else part.sum(axis=1)
        for name, part in parts.items()
    }
    frequency = shared["frequency"]
    flags = np.bitwise_or.reduce(references.status * _or_else(used, np.ones_like(used)), axis=1)
    apart = used & (np.abs(references.frequency - frequency[:, None]) > _MOST_DISAGREEMENT)
    return shared, flags | apart.any(axis=1) * np.uint8(Status.POOR_FIT)


def _with_slots(reports: Phasors, other: Phasors) -> Phasors:
    """With as many slots for components as the other has, if that is more."""
    more = other.component_order.shape[2] - reports.component_order.shape[2]
    if more <= 0:
        return reports
    wider: dict[str, Any] = {
        name: np.pad(getattr(reports, name), [(0, 0), (0, 0), (0, more)], constant_values=blank)
        for name, blank in UNUSED_SLOT.items()
    }
    return replace(reports, **wider)


def _copy_reports(source: Phasors, rows: Bools, channel: int, target: Phasors, place: int) -> None:
    """Put some rows of a channel in place of the fitted ones, whose slots may be more."""
    target.component_frequency[rows, place] = target.component_phasor[rows, place] = np.nan
    target.component_order[rows, place] = 0
    for name in ("status", *Phasors.__annotations__):
        values = getattr(source, name)[rows, channel]
        slots = tuple(slice(count) for count in values.shape[1:])
        getattr(target, name)[(rows, place, *slots)] = values


def _or_else(first: Bools, second: Bools) -> Bools:
    return np.where(first.any(axis=1, keepdims=True), first, second)
