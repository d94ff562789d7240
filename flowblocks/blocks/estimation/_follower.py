"""The part of `estimator` that measures each circuit's channels at the frequency of its references.

There are three passes. The references, and the channels of no circuit, find their own frequency.
The other channels are fitted at that of their references. What has still no number, such as a lost
phase, is then fitted at it too.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowblocks.blocks.base.phasor_block import MEASURED
from flowblocks.blocks.base.verdict import CLEAR, imprecise
from flowblocks.blocks.estimation.gridless import Gridless
from flowblocks.core.chunks import UNUSED_SLOT, Frames, Phasors
from flowblocks.core.status import UNMEASURED, Status
from flowblocks.core.streams import Stream
from flowblocks.dsp.arrays import Bools, Floats
from flowblocks.dsp.estimates import Estimates
from flowblocks.dsp.gridless import estimator

Flags = NDArray[np.uint8]

_WEAKEST = 0.1
"""A reference under this share of the strongest, such as a neutral, gives no frequency."""
_MOST_DISAGREEMENT = 0.5
"""Hz between a reference and the rest, beyond which they are not of one circuit."""
_SURELY = 6
"""Standard uncertainties by which a channel must differ from its circuit to keep its own value."""
_LOAD_WOBBLE = 0.1
"""Hz by which a current may seem to differ, as the angle of its load moves."""
_DEAD_SHARE = 0.5
"""Of a window's RMS. A dead channel has less uncertainty, and less phasor or more residual."""
_NEGLIGIBLE = {"frequency": 1e-4, "rocof": 1e-2}
_SHARED = ("frequency", "rocof", "frequency_uncertainty", "rocof_uncertainty")
_FREE, _SKIPPED = 0.0, np.nan
"""Guides that are no frequency."""
_GUIDED = -1.0
"""In `Estimates.noise`: the row needs no test of whether it has a fundamental."""


class Followed(NamedTuple):
    """The positions of a circuit's channels, and of those among them that give the frequency."""

    channels: Sequence[int]
    references: Sequence[int]
    stated: bool = False
    """The user says that it is one circuit, so the references' flags reach every channel. If only
    names say so, a channel stands alone while they are flagged, or if it surely differs."""


class _Lead(NamedTuple):
    """What a circuit's references say, for each report."""

    shared: dict[str, Floats]
    flags: Flags
    known: Bools
    """Whether they give a frequency at all."""
    followed: Bools
    """Whether the circuit's channels take it."""


class Follower(Gridless):
    """Takes frames of all the channels, and the references' phasors if another method gave them."""

    def __init__(self, circuits: Sequence[Followed] = (), **settings: Any) -> None:
        super().__init__(**settings)
        self._circuits = circuits

    def configure(self, frames: Stream, references: Stream | None = None) -> Stream:
        self._stream = frames
        leading = {n for circuit in self._circuits for n in circuit.references}
        following = {n for circuit in self._circuits for n in circuit.channels} - leading
        self._followers = self._part(sorted(following))
        self._rescuers: dict[int, _Part] = {}
        if references:
            self._leading = [frames.names.index(name) for name in references.names]
            return replace(frames, latency=max(frames.latency, references.latency))
        self._leading = [n for n in range(len(frames.channels)) if n not in following]
        self._leaders = self._part(self._leading)
        return frames

    def _part(self, numbers: list[int]) -> "_Part":
        part = _Part(max_tve=self.max_tve)
        part.numbers = numbers
        channels = tuple(self._stream.channels[n] for n in numbers)
        part.configure(replace(self._stream, channels=channels))
        return part

    def process(self, frames: Frames, references: Phasors | None = None) -> Phasors:
        first = references if references is not None else self._leaders.measure(frames)
        leads = [self._lead(circuit, first) for circuit in self._circuits]
        guides = np.full(frames.status.shape, _FREE)
        for circuit, lead in zip(self._circuits, leads, strict=True):
            otherwise = _SKIPPED if circuit.stated else _FREE
            guide = np.where(lead.followed, lead.shared["frequency"], otherwise)
            guides[:, circuit.channels] = guide[:, None]
        parts = [(self._leading, first)]
        if self._followers.numbers:
            parts.append((self._followers.numbers, self._followers.measure(frames, guides)))
        out = _gathered(frames, parts, self._stream.names)
        # In a very short capture another method's window may lie about another instant.
        elsewhere = first.time != frames.time
        for circuit, lead in zip(self._circuits, leads, strict=True):
            self._share(circuit, lead, self._rescue(circuit, lead, frames, out, elsewhere), out)
            _blank_dead(circuit, frames, out)
        return out

    def _lead(self, circuit: Followed, first: Phasors) -> _Lead:
        """Frequency and ROCOF, weighted by power, and the flags of the channels that gave them.

        Flagged channels count only if no good one is left, so a lost phase stops nothing.
        """
        columns = [self._leading.index(n) for n in circuit.references]
        status, sizes = first.status[:, columns], np.nan_to_num(np.abs(first.phasor[:, columns]))
        strong = ~_unmeasured(status) & (sizes >= _WEAKEST * sizes.max(axis=1, keepdims=True))
        used = _or_else(_is_good(status) & strong, strong)
        weights = np.where(used, sizes**2, 0.0)
        with np.errstate(invalid="ignore"):
            weights /= weights.sum(axis=1, keepdims=True)
        shared = {}
        for name in _SHARED:
            part = np.where(used, weights * getattr(first, name)[:, columns], 0 * weights)
            shared[name] = np.linalg.norm(part, axis=1) if "uncertainty" in name else part.sum(1)
        flags = np.bitwise_or.reduce(status * _or_else(used, np.ones_like(used)), axis=1)
        distance = np.abs(first.frequency[:, columns] - shared["frequency"][:, None])
        flags |= (used & (distance > _MOST_DISAGREEMENT)).any(axis=1) * np.uint8(Status.POOR_FIT)
        known = ~_unmeasured(flags)
        return _Lead(shared, flags, known, known if circuit.stated else _is_good(flags))

    def _rescue(
        self, circuit: Followed, lead: _Lead, frames: Frames, out: Phasors, elsewhere: Bools
    ) -> Bools:
        """Fit what has no number yet; and say, for each report and channel, where that was done."""
        status = out.status[:, circuit.channels]
        is_reference = np.array([n in circuit.references for n in circuit.channels])
        wanted = _unmeasured(status) & (status & Status.GAP.value == 0)
        wanted &= is_reference | ~lead.followed[:, None]
        wanted = (wanted | elsewhere[:, None] & is_reference) & lead.known[:, None]
        for number, rows in zip(circuit.channels, wanted.T, strict=True):
            rescuer = self._rescuers.get(number)
            if rows.any() or (rescuer and rescuer.is_tracking):
                rescuer = self._rescuers[number] = rescuer or self._part([number])
                guide = np.where(rows, lead.shared["frequency"], _SKIPPED)[:, None]
                found = rescuer.measure(frames, np.broadcast_to(guide, frames.status.shape))
                _copy_rows(found, rows, out, number)
        return np.asarray(wanted)

    def _share(self, circuit: Followed, lead: _Lead, rescued: Bools, out: Phasors) -> None:
        """Give the circuit's frequency and flags to the channels that took it."""
        columns = list(circuit.channels)
        status = out.status[:, columns]
        takes = lead.followed[:, None] | rescued
        if circuit.stated:
            status[~lead.known] &= ~np.uint8(Status.NO_SIGNAL)  # Those were not measured at all.
            status |= lead.flags[:, None]
        else:
            takes &= ~(_is_good(status) & _differing(circuit, lead, out))
            status |= rescued * lead.flags[:, None]
        out.status[:, columns] = status
        takes &= ~_unmeasured(status)
        for name, values in lead.shared.items():
            field = getattr(out, name)
            field[:, columns] = np.where(takes, values[:, None], field[:, columns])


class _Part(Gridless):
    """Measures some of the channels, each report at a frequency of its own finding or as guided."""

    numbers: list[int]
    _guides: Floats | None = None

    @property
    def is_tracking(self) -> bool:
        """Whether it was given the last window."""
        return self._guides is not None and not np.isnan(self._guides[-1]).all()

    def measure(self, frames: Frames, guides: Floats | None = None) -> Phasors:
        """Both hold every channel of the stream."""
        numbers = self.numbers
        neighbours = numbers[-1] - numbers[0] == len(numbers) - 1  # These need no copy.
        own = slice(numbers[0], numbers[-1] + 1) if neighbours else numbers
        self._guides = None if guides is None else guides[:, own]
        values = frames.values.swapaxes(0, 1)[own].swapaxes(0, 1)
        status, level = frames.status[:, own], frames.level[:, own]
        return self.process(replace(frames, values=values, status=status, level=level))

    def estimates(self, channel: int, windows: Floats, offsets: Floats) -> Estimates:
        own = self._estimators[channel]
        assert isinstance(own, estimator.Gridless)
        if self._guides is None:
            return own(windows, offsets)
        guides = self._guides[:, channel]
        if (skipped := np.isnan(guides)).any():
            windows = np.where(skipped[:, None], np.nan, windows)
        found = own(windows, offsets, np.where(skipped, _FREE, guides))
        guided = guides > _FREE
        unfitted = np.flatnonzero(guided & np.isnan(found.phasor))
        silent = unfitted[np.ptp(windows[unfitted], axis=1) == 0]
        found.phasor[silent] = found.phasor_uncertainty[silent] = 0
        found.dc[silent] = windows[silent, 0]
        # The channel's own frequency stays only where it may show that the guide is not its own.
        doubt = _LOAD_WOBBLE + _SURELY * found.frequency_uncertainty
        agrees = guided & ~(np.abs(found.frequency - guides) > doubt)
        found.frequency[agrees] = guides[agrees]
        found.noise[guided & ~np.isnan(found.phasor)] = _GUIDED
        return found

    def judged(self, found: Estimates, level: Floats) -> Flags:
        """At a known frequency there is always a phasor, however weak."""
        status = super().judged(found, level)
        if self._guides is not None:
            guided = found.noise == _GUIDED
            poor = imprecise(found, self.uncertainty_limit()) | (found.phasor == 0)
            poor |= status & Status.OUT_OF_RANGE.value != 0
            status[guided] = poor[guided] * np.uint8(Status.POOR_FIT)
        return status


def _blank_dead(circuit: Followed, frames: Frames, out: Phasors) -> None:
    """A phasor that is lost in its noise is `no_signal`, as it would be if measured alone.

    A large one that is merely uncertain, as in a fault, stays `poor_fit`.
    """
    status = out.status[:, circuit.channels]
    poor = (status & Status.POOR_FIT.value != 0) & ~_unmeasured(status)
    if not poor.any():
        return
    rows, members = np.nonzero(poor)
    at = rows, np.array(circuit.channels)[members]
    size, share = np.abs(out.phasor[at]), _DEAD_SHARE * frames.level[at]
    uncertainty = out.phasor_uncertainty[at]
    is_dead = (size <= CLEAR * uncertainty) & (uncertainty <= share)
    is_dead &= (size <= share) | (out.residual[at] >= share)
    dead = at[0][is_dead], at[1][is_dead]
    out.status[dead] ^= np.uint8(Status.POOR_FIT | Status.NO_SIGNAL)
    out.component_order[dead] = 0
    for name in MEASURED:
        if name != "phasor_uncertainty":  # What it may hide in its noise is still known.
            getattr(out, name)[dead] *= np.nan


def _differing(circuit: Followed, lead: _Lead, out: Phasors) -> Bools:
    """Where a channel's own frequency or ROCOF is surely not the circuit's."""
    is_reference = np.array([n in circuit.references for n in circuit.channels])
    differing = np.zeros((len(out), len(circuit.channels)), bool)
    for name, allowed in (("frequency", _LOAD_WOBBLE), ("rocof", np.inf)):
        distance = np.abs(getattr(out, name)[:, circuit.channels] - lead.shared[name][:, None])
        doubt = _SURELY * getattr(out, f"{name}_uncertainty")[:, circuit.channels]
        differing |= distance > doubt + np.where(is_reference, _NEGLIGIBLE[name], allowed)
    return differing


def _gathered(
    frames: Frames, parts: list[tuple[list[int], Phasors]], names: Sequence[str]
) -> Phasors:
    """The reports on some channels and those on the others, as reports on them all."""
    slots = max(part.component_order.shape[2] for _, part in parts)
    count, reports = len(names), len(frames)
    fields: dict[str, Any] = {}
    for name in ("status", *Phasors.__annotations__):
        model = getattr(parts[0][1], name)
        whole = np.empty((count, reports, slots)[: model.ndim], model.dtype)
        for numbers, part in parts:
            values = getattr(part, name).swapaxes(0, 1)
            if name in UNUSED_SLOT and values.shape[2] < slots:
                whole[numbers] = UNUSED_SLOT[name]
                whole[numbers, :, : values.shape[2]] = values
            else:
                whole[numbers] = values
        fields[name] = whole.swapaxes(0, 1)
    place = {name: number for number, name in enumerate(names)}
    steps = [step for _, part in parts for step in part.events]
    steps.sort(key=lambda step: (step.report, place[step.channel]))
    fields |= frames.stamp()
    fields["synchronised"] = frames.synchronised & parts[0][1].synchronised
    return Phasors(**fields, events=tuple(steps))


def _copy_rows(source: Phasors, rows: Bools, target: Phasors, channel: int) -> None:
    """Put some reports on a lone channel in place of the target's, whose slots may differ."""
    for name in ("status", *Phasors.__annotations__):
        values, field = getattr(source, name)[rows, 0], getattr(target, name)
        if name in UNUSED_SLOT:
            slots = min(values.shape[1], field.shape[2])
            field[rows, channel] = UNUSED_SLOT[name]
            field[rows, channel, :slots] = values[:, :slots]
        else:
            field[rows, channel] = values


def _unmeasured(status: Flags) -> Bools:
    return np.asarray(status & UNMEASURED.value != 0)


def _is_good(status: Flags) -> Bools:
    """A short window is every channel's alike."""
    return np.asarray(status & ~np.uint8(Status.SHORT_WINDOW) == 0)


def _or_else(first: Bools, second: Bools) -> Bools:
    return np.where(first.any(axis=1, keepdims=True), first, second)
