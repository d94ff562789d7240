"""Symmetrical components, and angles between channels."""

from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from flowblocks.blocks.base.derived import (
    Flags,
    blank_phasors,
    blanked,
    clear_phasors,
    dead_as_zero,
    flags_of,
    readings,
)
from flowblocks.core.block import Block
from flowblocks.core.channels import channel_numbers, supply_voltages
from flowblocks.core.chunks import UNCERTAINTIES, Phasors, Readings
from flowblocks.core.circuits import LINES, Role, common_name, electrical_unit
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.status import Status
from flowblocks.core.streams import Channel, Quantity, Stream
from flowblocks.dsp.arrays import Bools, Complexes, Floats
from flowblocks.dsp.power.wiring import held, rotations, sequences, turning_shares, variance_shares

_LEAST_OF_PEAK = 0.3
"""Of a set's greatest level so far. A line that has been switched off rings in any order."""
_QUANTITIES = (
    Quantity("positive"),
    Quantity("negative", "%"),
    Quantity("zero", "%"),
    Quantity("frequency", "Hz"),
    Quantity("rocof", "Hz/s"),
)


class Resolved(NamedTuple):
    """Arrays of (reports, sets)."""

    sequences: Complexes
    """With a last axis of positive, negative and zero, in the supply's own rotation."""
    frequency: Floats
    rocof: Floats
    status: Flags


class PhasesBlock(Block):
    """Call `find_sets` in `configure` and `resolve` in `process`."""

    phases: tuple[str, ...] = param(
        (),
        "Channels in threes, each in the order a, b, c, as in [Va, Vb, Vc, Ia, Ib, Ic]; "
        "by default every three phases, and every two line-to-line voltages.",
    )
    rotation: Literal["auto", "abc", "acb"] = param(
        "auto",
        "The order that is the positive sequence; by default that in which the voltages turn. "
        "State it to see a reversed supply as negative sequence.",
    )

    def find_sets(self, stream: Stream) -> list[Channel]:
        """A channel for each three phases."""
        sets = self._named_sets(stream) or _found_sets(stream)
        self._numbers = np.array([(each + each)[:3] for each in sets])
        self._mixes = np.array([_mix([stream.channels[n] for n in each]) for each in sets])
        self._unmixed = bool((self._mixes == np.eye(3)).all())
        self._shares = variance_shares(self._mixes)
        self._leaders = np.array([_leader(each, sets, stream) for each in sets])
        self._currents = np.array([stream.channels[each[0]].kind == "current" for each in sets])
        self._rotations, self._peaks = np.ones(len(sets), int), np.zeros(len(sets))
        self._names = [", ".join(stream.names[n] for n in each) for each in sets]
        self.zero_unseen = np.array([len(each) < 3 for each in sets])
        channels: dict[str, Channel] = {}
        for members in ([stream.channels[n] for n in each] for each in sets):
            name = common_name([channel.name for channel in members])
            while not name or name in channels:
                name = f"{name or 'set'}{len(channels) + 1}"
            calibrated = all(channel.calibrated for channel in members)
            role = Role(members[0].kind, circuit=members[0].circuit)
            channels[name] = Channel(name, members[0].unit, calibrated, role=role)
        return list(channels.values())

    def _named_sets(self, stream: Stream) -> list[tuple[int, ...]]:
        named = channel_numbers(self.phases, stream.names, "phases")
        if len(named) % 3:
            raise _no_phases(self.phases)
        return [tuple(named[first : first + 3]) for first in range(0, len(named), 3)]

    def resolve(self, phasors: Phasors) -> Resolved:
        """Each set's components, and the frequency and ROCOF of its positive sequence."""
        phases = self._phases(phasors.phasor)
        found, shares = sequences(phases), turning_shares(phases)
        backwards = self._backwards(phasors, found)
        found[backwards] = found[backwards][:, [1, 0, 2]]
        frequency, rocof = (
            (shares * rate[:, self._numbers]).sum(axis=2)
            for rate in (phasors.frequency, phasors.rocof)
        )
        return Resolved(found, frequency, rocof, flags_of(phasors.status, self._numbers))

    def spreads(self, uncertainty: Floats) -> Floats:
        """(reports, sets, 3): each sequence's uncertainty, given those of the channels."""
        variances = uncertainty.T[self._numbers] ** 2
        return np.asarray(np.sqrt(self._shares @ variances).transpose(2, 0, 1))

    def _phases(self, phasors: Complexes) -> Complexes:
        taken = phasors[:, self._numbers]
        return taken if self._unmixed else np.asarray((self._mixes @ taken[..., None])[..., 0])

    def _backwards(self, phasors: Phasors, found: Complexes) -> Bools:
        """(reports, sets). A fault or a dead supply leaves the rotation as it was last seen."""
        if self.rotation != "auto":
            return np.full(found.shape[:2], self.rotation == "acb")
        levels = np.abs(found).max(axis=2)
        peaks = np.fmax.accumulate(np.fmax(levels, self._peaks))
        self._peaks = peaks[-1]
        seen = rotations(found) * (levels > _LEAST_OF_PEAK * peaks)
        if (seen >= 0).all() and (self._rotations > 0).all():
            return np.zeros(seen.shape, bool)
        clear = np.isfinite(clear_phasors(phasors)[:, self._numbers]).all(axis=2)
        # A fault's currents may turn either way.
        unsteady = flags_of(phasors.status, self._numbers) & Status.POOR_FIT.value != 0
        clear &= ~(unsteady & self._currents)
        turning = held(seen * clear, self._rotations)[:, self._leaders]
        for leader in np.unique(self._leaders[(turning < 0).any(axis=0)]).tolist():
            self.notify_once(
                f"{self._names[leader]} turn a, c, b, so that order is taken as the positive "
                "sequence; if the supply turns a, b, c, two leads are swapped"
            )
        return np.asarray(turning < 0)


def _found_sets(stream: Stream) -> list[tuple[int, ...]]:
    """Those that the stream knows, and three unnamed channels that are the only ones of a kind."""
    sets, unnamed = [], dict[tuple[str, str], list[int]]()
    for each in stream.phase_sets:
        first = stream.channels[each.channels[0]]
        two_lines = each.line_to_line and each.kind == "voltage" and len(each.channels) == 2
        if each.three_phase or two_lines:
            sets.append(each.channels)
        if first.waveform and not each.neutral:
            unnamed.setdefault((first.kind, first.unit), []).extend(each.channels)
    named = {stream.channels[each[0]].kind for each in sets}
    sets += [
        tuple(numbers)
        for (kind, _), numbers in unnamed.items()
        if len(numbers) == 3
        and kind not in named
        and not any(stream.channels[n].phase for n in numbers)
    ]
    if not sets:
        raise _no_phases(tuple(channel.name for channel in stream.channels if channel.waveform))
    return sorted(sets, key=min)


def _no_phases(names: tuple[str, ...]) -> FlowError:
    among = ", ".join(names) or "no waveform"
    problem = f"cannot tell the phases among {among:.200}; name them in threes"
    return FlowError(problem, parameter="phases")


def _mix(channels: list[Channel]) -> Floats:
    """(3, 3): the phases from these channels, in the unit of the first."""
    units = [electrical_unit(channel.unit) for channel in channels]
    if len({kind or c.unit for c, (kind, _) in zip(channels, units, strict=True)}) > 1:
        found = ", ".join(f"{c.name} ({c.unit or 'no unit'})" for c in channels)
        raise FlowError(f"three phases need one unit, but these are {found}", parameter="phases")
    mix = np.zeros((3, 3))
    rows = list(range(3))
    for column, (channel, (_, size)) in enumerate(zip(channels, units, strict=True)):
        reverse = channel.phase[::-1] in LINES
        line = channel.phase[::-1] if reverse else channel.phase
        row = column if len(channels) == 3 else LINES.index(line)
        mix[row, column] = (-1 if reverse else 1) * (size or 1) / (units[0][1] or 1)
        rows.remove(row)
    mix[rows] = -mix.sum(axis=0)  # Three line-to-line voltages add up to nothing.
    return mix


def _leader(own: tuple[int, ...], sets: list[tuple[int, ...]], stream: Stream) -> int:
    """The set whose rotation this one has: for currents, that of their voltages."""
    circuit = next(each for each in stream.circuits if own[0] in each.channels)
    supplies = (k for k, each in enumerate(sets) if each[0] in circuit.voltages)
    return sets.index(own) if own[0] in circuit.voltages else next(supplies, sets.index(own))


class Sequence(PhasesBlock):
    """Symmetrical components of the fundamental.

    Va, Vb and Vc become V_pos, V_neg and V_zero. All three carry the frequency and ROCOF of the
    positive sequence, and the flags of every phase. A supply that turns a, c, b is measured in its
    own rotation.
    """

    def configure(self, stream: Stream) -> Stream:
        channels = tuple(
            replace(channel, name=f"{channel.name}_{kind}")
            for channel in self.find_sets(stream)
            for kind in ("pos", "neg", "zero")
        )
        return replace(stream, channels=channels, truth=None)

    def process(self, phasors: Phasors) -> Phasors:
        phasors = dead_as_zero(phasors, self._numbers)
        found = self.resolve(phasors)
        known = ~np.isnan(found.sequences)
        uncertainties: dict[str, Any] = {
            name: np.where(known, self.spreads(getattr(phasors, name)), np.nan).reshape(
                len(known), -1
            )
            for name in UNCERTAINTIES
        }
        return replace(
            blank_phasors(phasors, np.repeat(found.status, 3, axis=1)),
            phasor=found.sequences.reshape(len(phasors), -1),
            frequency=np.repeat(found.frequency, 3, axis=1),
            rocof=np.repeat(found.rocof, 3, axis=1),
            **uncertainties,
        )


class Unbalance(PhasesBlock):
    """Unbalance of each three phases, with the positive sequence's RMS, frequency and ROCOF.

    `negative` and `zero` are those sequences as percentages of the positive one, which is the
    supply's own rotation. Two line-to-line voltages give no `zero`.
    """

    def configure(self, stream: Stream) -> Stream:
        channels = tuple(self.find_sets(stream))
        return replace(stream, channels=channels, quantities=_QUANTITIES, truth=None)

    def process(self, phasors: Phasors) -> Readings:
        found = self.resolve(dead_as_zero(phasors, self._numbers))
        values = np.dstack([np.abs(found.sequences), found.frequency, found.rocof])
        with np.errstate(all="ignore"):
            values[..., 1:3] *= 100 / values[..., :1]
        values[:, self.zero_unseen, 2] = np.nan
        return readings(phasors, found.status, values)


class RelativeAngle(Block):
    """Turn the phasors so that one channel lies at 0°, which holds them still off nominal.

    Harmonic h turns h times as far, and a free tone stays as it is. Every channel takes on the
    flags of the reference.
    """

    reference: str | None = param(
        None,
        "The channel at 0°; by default the first supply's phase a, or else the first waveform.",
    )

    def configure(self, stream: Stream) -> Stream:
        waveforms = [n for n, channel in enumerate(stream.channels) if channel.waveform]
        name = self.reference or stream.names[[*supply_voltages(stream), *waveforms, 0][0]]
        self._number = channel_numbers([name], stream.names, "reference")[0]
        return replace(stream, truth=None)

    def process(self, phasors: Phasors) -> Phasors:
        reference = phasors.phasor[:, self._number, None]
        angle = np.angle(reference)
        status = phasors.status | phasors.status[:, self._number, None]
        turned = phasors.phasor * np.exp(-1j * angle)
        turned[:, self._number] = np.abs(reference[:, 0])
        tones = phasors.component_phasor * np.exp(-1j * angle[..., None] * phasors.component_order)
        status |= (reference == 0) * np.uint8(Status.NO_SIGNAL)
        # Half of the reference's variance is in its angle, which now turns all the others.
        with np.errstate(all="ignore"):
            own = phasors.phasor_uncertainty[:, self._number, None]
            added = np.abs(turned / reference) * own / np.sqrt(2)
        spread = np.hypot(phasors.phasor_uncertainty, added)
        spread[:, self._number] = added[:, self._number]
        phasors = replace(phasors, phasor_uncertainty=spread)
        return blanked(replace(phasors, phasor=turned, component_phasor=tones, status=status))
