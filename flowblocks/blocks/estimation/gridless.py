"""The block of the gridless method, which gives a circuit's channels one frequency."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from flowblocks.blocks.base.derived import Flags, unmeasured
from flowblocks.blocks.base.phasor_block import CLEAR, MEASURED, ModelBlock
from flowblocks.core.chunks import UNUSED_SLOT, Frames, Phasors
from flowblocks.core.errors import FlowError
from flowblocks.core.status import Status
from flowblocks.core.streams import Stream
from flowblocks.core.threads import in_groups
from flowblocks.dsp.arrays import Bools, Floats
from flowblocks.dsp.estimates import Estimates
from flowblocks.dsp.gridless import estimator

MIN_LENGTH = 9
WHOLE_CAPTURE = 1.1
"""A recording under this many windows long is one capture, to be described as a whole."""

_WEAKEST = 0.1
"""A reference under this share of the strongest, such as a neutral, gives no frequency."""
_MOST_DISAGREEMENT = 0.5
"""Hz between a reference and the rest, beyond which they are not of one circuit."""
_SURELY = 6
"""Standard uncertainties by which a channel must differ from its circuit to keep its own value."""
_LOAD_WOBBLE = 0.1
"""Hz by which a current may seem to differ, as the angle of its load moves."""
_NEGLIGIBLE = {"frequency": 1e-4, "rocof": 1e-2}
_SHARED = ("frequency", "rocof", "frequency_uncertainty", "rocof_uncertainty")


class CircuitChannels(NamedTuple):
    """The positions of a circuit's channels, and of those among them that give the frequency."""

    channels: Sequence[int]
    references: Sequence[int]


class Gridless(ModelBlock):
    """Frames to phasors, by a sparse Taylor-Fourier model with no frequency grid.

    Harmonics, other tones and steps are fitted beside the fundamental, as the signal calls for
    them. Through a fault, channels on one grid share their switchings, and each is read between
    those. A report describes the side of a step that its instant lies on, and states its
    uncertainty. The steps come out as events. Channels whose names and units show them to be one
    circuit have the frequency of its voltages.
    """

    reads_off_centre = True
    rows_for_threads = 512
    samples_per_cycle = 0  # It takes whatever `frame` does.

    def __init__(self, stated: CircuitChannels | None = None, **settings: Any) -> None:
        """In a circuit that the user has `stated`, the references' flags reach every channel."""
        super().__init__(**settings)
        self._stated = stated

    def prepare(self, stream: Stream) -> None:
        framed = stream.framed
        if framed.length < MIN_LENGTH:
            raise FlowError(f"needs windows of {MIN_LENGTH} samples or more; raise frame's cycles")
        window = framed.length / stream.sample_rate
        self._whole = stream.duration is not None and stream.duration < WHOLE_CAPTURE * window
        self._estimator = estimator.GridlessEstimator(
            len(stream.channels),
            framed.length,
            stream.sample_rate,
            framed.reporting_rate,
            framed.nominal,
            (framed.min_frequency, framed.max_frequency),
            self._whole,
        )
        if stream.duration is None:
            self._estimator.compile_for_upsets()
        named = stream.circuits if len(stream.channels) > 1 else ()
        self._circuits = [CircuitChannels(c.channels, c.references) for c in named]
        if self._stated:
            self._circuits = [self._stated]

    def estimates(self, frames: Frames) -> Estimates:
        together = math.ceil(self.rows_for_threads / max(len(frames), 1))
        found = self._estimator(
            frames.values.swapaxes(0, 1),
            frames.offset,
            lambda work, count: in_groups(work, count, together),
        )
        absent = np.abs(found.phasor) <= CLEAR * found.noise
        bounds = np.where(absent, found.phasor_uncertainty, np.nan)
        self._bounds = bounds.reshape(-1, len(frames)).T
        return found

    def process(self, frames: Frames) -> Phasors:
        return self._in_circuits(self._measured_alone(frames))

    def _measured_alone(self, frames: Frames) -> Phasors:
        if self._whole:
            frames = replace(frames, status=frames.status | np.uint8(Status.SHORT_WINDOW))
        return super().process(frames)

    def _in_circuits(self, out: Phasors) -> Phasors:
        for circuit in self._circuits:
            if len(circuit.channels) > 1:
                _share_frequency(out, circuit, self._stated is not None, self._bounds)
        return out


class GridlessBeside(Gridless):
    """Takes frames of all the channels, and what another method has found for some of them."""

    def configure(self, frames: Stream, references: Stream) -> Stream:  # type: ignore[override]
        super().configure(frames)
        self._places = [frames.names.index(name) for name in references.names]
        return replace(frames, latency=max(frames.latency, references.latency))

    def process(self, frames: Frames, references: Phasors) -> Phasors:  # type: ignore[override]
        out = self._measured_alone(frames)
        more = references.component_order.shape[2] - out.component_order.shape[2]
        wider: dict[str, Any] = {
            name: np.pad(getattr(out, name), [(0, 0), (0, 0), (0, more)], constant_values=unused)
            for name, unused in UNUSED_SLOT.items()
            if more > 0
        }
        out = replace(out, **wider, synchronised=out.synchronised & references.synchronised)
        # In a very short capture the two kinds of window may lie about different instants.
        taken = ~unmeasured(references.status) & (references.time == frames.time)[:, None]
        for name in ("status", *Phasors.__annotations__):
            for column, place in enumerate(self._places):
                rows = taken[:, column]
                values, field = getattr(references, name)[rows, column], getattr(out, name)
                if name in UNUSED_SLOT:
                    field[rows, place] = UNUSED_SLOT[name]
                field[(rows, place, *map(slice, values.shape[1:]))] = values
        return self._in_circuits(out)


def _share_frequency(out: Phasors, circuit: CircuitChannels, stated: bool, bounds: Floats) -> None:
    """Unless the circuit is stated, a channel stands alone while the references are flagged, or
    if it surely differs. `bounds` are the uncertainties of the phasors that are lost in noise."""
    columns = list(circuit.channels)
    shared, flags = _lead(out, list(circuit.references))
    # A tone elsewhere is no stray fundamental where the circuit's frequency is known.
    rows, members = np.nonzero(out.status[:, columns] & Status.OUT_OF_RANGE.value)
    at = rows, np.array(columns)[members]
    dead = tuple(axis[_is_good(flags[rows]) & ~np.isnan(bounds[at])] for axis in at)
    out.status[dead] ^= np.uint8(Status.OUT_OF_RANGE | Status.NO_SIGNAL)
    out.phasor_uncertainty[dead] = bounds[dead]
    status = out.status[:, columns]
    is_reference = np.array([n in circuit.references for n in columns])
    differing = np.zeros(status.shape, bool)
    for name, allowed in (("frequency", _LOAD_WOBBLE), ("rocof", np.inf)):
        distance = np.abs(getattr(out, name)[:, columns] - shared[name][:, None])
        doubt = _SURELY * getattr(out, f"{name}_uncertainty")[:, columns]
        differing |= distance > doubt + np.where(is_reference, _NEGLIGIBLE[name], allowed)
    if stated:
        status |= flags[:, None] | (differing & ~is_reference) * np.uint8(Status.POOR_FIT)
        lost = unmeasured(flags)
        status[unmeasured(status)] &= ~np.uint8(Status.POOR_FIT)
        out.status[:, columns] = status
        for name in MEASURED if lost.any() else ():
            getattr(out, name)[np.flatnonzero(lost)[:, None], columns] *= np.nan
        takes = ~unmeasured(status)
    else:
        takes = _is_good(flags)[:, None] & ~unmeasured(status) & ~(_is_good(status) & differing)
    for name, values in shared.items():
        field = getattr(out, name)
        field[:, columns] = np.where(takes, values[:, None], field[:, columns])


def _lead(out: Phasors, columns: list[int]) -> tuple[dict[str, Floats], Flags]:
    """The references' frequency and ROCOF, weighted by power, and the flags of those that count.

    Flagged channels count only if no good one is left, so a lost phase stops nothing.
    """
    status, sizes = out.status[:, columns], np.nan_to_num(np.abs(out.phasor[:, columns]))
    strong = ~unmeasured(status) & (sizes >= _WEAKEST * sizes.max(axis=1, keepdims=True))
    used = _or_else(_is_good(status) & strong, strong)
    weights = np.where(used, sizes**2, 0.0)
    with np.errstate(invalid="ignore"):
        weights /= weights.sum(axis=1, keepdims=True)
    shared = {}
    for name in _SHARED:
        part = np.where(used, weights * getattr(out, name)[:, columns], 0 * weights)
        shared[name] = np.linalg.norm(part, axis=1) if "uncertainty" in name else part.sum(axis=1)
    flags = np.bitwise_or.reduce(status * _or_else(used, np.ones_like(used)), axis=1)
    distance = np.abs(out.frequency[:, columns] - shared["frequency"][:, None])
    apart = (used & (distance > _MOST_DISAGREEMENT)).any(axis=1)
    return shared, flags | apart * np.uint8(Status.POOR_FIT)


def _is_good(status: Flags) -> Bools:
    """A short window is every channel's alike."""
    return np.asarray(status & ~np.uint8(Status.SHORT_WINDOW) == 0)


def _or_else(first: Bools, second: Bools) -> Bools:
    return np.where(first.any(axis=1, keepdims=True), first, second)
