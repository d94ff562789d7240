"""An opened recording: its channels, groups and circuits, and how it is to be measured."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flowblocks.analysis.planner import Analysis, is_in_reach, plan
from flowblocks.core.channels import size_in
from flowblocks.core.chunks import lead_of
from flowblocks.core.circuits import common_start
from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Stream
from flowblocks.formats.first_look import live_voltages, survey, waveform_numbers
from flowblocks.formats.opening import open_recording
from flowblocks.formats.recording import ReadOptions

from ...plot.pyramid import TimeSpan
from .waveforms import HELD_VALUES, RecordSamples

_SYMBOL = re.compile(r"(?<![A-Za-z0-9])3?[UVI]L?[A-Za-z0-9]{1,2}(?![A-Za-z0-9])")
_KIND_SYMBOLS = {"voltage": "V", "current": "A", "": ""}
_LONGEST_NAME = 16
_MOST_LONE_CHANNELS = 3
_LEARNING_SECONDS = 1.0


@dataclass(frozen=True)
class Group:
    """Phases a, b and c and perhaps their neutral, or one channel that is in no such set."""

    name: str
    channels: tuple[int, ...]
    kind: str
    """V for voltages, A for currents, or empty."""
    unit: str

    @property
    def three_phase(self) -> bool:
        return len(self.channels) >= 3

    @property
    def phases(self) -> tuple[int, ...]:
        """Its channels but the neutral."""
        return self.channels[:3]


def find_groups(stream: Stream) -> list[Group]:
    """Every channel in one group, in the file's order."""
    groups = []
    for each in stream.phase_sets:
        first = stream.channels[each.channels[0]]
        kind = _KIND_SYMBOLS[each.kind] if first.waveform else ""
        if each.three_phase:
            name = each.name or ", ".join(stream.names[n] for n in each.channels)
            groups.append(Group(name, each.members, kind, first.unit))
        else:
            alone = ((number, stream.channels[number]) for number in each.members)
            groups += [Group(channel.name, (n,), kind, channel.unit) for n, channel in alone]
    return sorted(groups, key=lambda group: group.channels)


def short_names(names: Sequence[str]) -> list[str]:
    """`Ua` for `Ua_Bus 1_110 kV`, wherever that tells it from the others.

    Long names with no such symbol lose the words with which they all begin.
    """
    symbols = [found[0] if (found := _SYMBOL.search(name)) else name for name in names]
    short = [s if symbols.count(s) == 1 else name for s, name in zip(symbols, names, strict=True)]
    if len(short) > 1 and max(map(len, short)) > _LONGEST_NAME:
        shared = re.sub(r"[^\W_]*$", "", common_start(short)).removesuffix("[")
        return [name.removeprefix(shared) or name for name in short]
    return short


class NoRate(FlowError):
    """The file can be shown once the user gives its sample rate."""


class MeasuredCircuit(NamedTuple):
    """Channels that are measured together, at the frequency of `references`."""

    channels: tuple[int, ...]
    references: tuple[int, ...]
    """None for a channel that stands alone."""


class ViewedRecord:
    """Opening takes a while, and raises `FlowError` for a file that cannot be shown."""

    def __init__(self, path: Path, settings: Analysis) -> None:
        options = ReadOptions(settings.sample_rate, settings.encoding, settings.values or "stored")
        self.path, self.recording = path, (recording := open_recording(path, options))
        if not recording.sample_rate:
            problem = "holds no time or sample rate; give it with --sample-rate HZ"
            raise NoRate(problem, file=path)
        self.settings, self.declared_voltage = settings, settings.declared_voltage
        self.rate, self.length = recording.sample_rate, recording.length
        self.whole = TimeSpan(0.0, max(1, self.length - 1) / self.rate)
        self.lead = lead_of(recording.utc_ns)
        """Seconds from the UTC second, where the nominal cosine peaks, to the first sample."""
        channels = tuple(
            replace(channel, waveform=channel.name not in recording.not_waveforms)
            for channel in recording.channels
        )
        self.stream = Stream(self.rate, channels)
        self.channels = self.stream.channels
        self.notices = list(recording.notices)
        self.trigger = recording.provenance.trigger
        self.statuses = sorted(
            recording.provenance.status_channels(),
            key=lambda status: status.changes[0] if len(status.changes) else math.inf,
        )
        """Those that change come first, the earliest leading."""
        self.groups = find_groups(self.stream)
        self.group_of = {number: group for group in self.groups for number in group.channels}
        self.waveforms = RecordSamples(recording, self.rate)
        self.scanning = self.waveforms.scan()
        """What is left of the scan: a large file is shown before it has all been read."""
        for _ in self.scanning:
            if self.waveforms.scanned * len(self.channels) > HELD_VALUES:
                break
        self.live_voltages = self._live_voltages()
        self.first_channels = self._first_channels()
        """One circuit, to start with."""
        found = survey(self.waveforms.as_recording(), waveform_numbers(recording))
        made = self.plan = plan(recording, found, settings, viewed=True)
        assert made.cycles and made.reporting_rate
        self.nominal, self.reporting_rate = made.nominal, made.reporting_rate
        self.cycles = made.cycles
        """The window of a phasor."""
        self.learning_seconds = 0.0
        """The signal that the estimator needs before its window."""
        if settings.estimator != "gridless":
            self._suit_the_estimator()
        self.unmeasurable = made.refusal and f"{made.refusal[0].upper()}{made.refusal[1:]}."
        """Why the record has no phasors; empty if it has."""
        self.notices += made.notices

    def _suit_the_estimator(self) -> None:
        """The other methods keep their own window, and report at most once a cycle."""
        from flowblocks.blocks.estimation.presets import wiring

        self.reporting_rate = min(self.reporting_rate, self.nominal)
        parts = wiring(self.settings.estimator, self.nominal, self.nominal)
        self.cycles = self.settings.cycles or parts["frame"]["cycles"]
        self.learning_seconds = _LEARNING_SECONDS * ("lms" in parts)

    def circuits(self, channels: Iterable[int]) -> list[MeasuredCircuit]:
        """How to measure these. A channel reads the same whichever others are asked for."""
        wanted = {n for n in channels if self.channels[n].waveform and not self.unmeasurable}
        found: list[MeasuredCircuit] = []
        alone: list[int] = []
        for group in self.stream.circuits:
            if len(group.channels) == 1:
                alone += wanted.intersection(group.channels)
            elif members := wanted.intersection(group.channels):
                found.append(
                    MeasuredCircuit(tuple(sorted({*members, *group.references})), group.references)
                )
        # Lone voltages and currents could pass for a circuit once the others are left out.
        found += [MeasuredCircuit((n,), ()) for n in alone if self.channels[n].kind]
        unknown = tuple(n for n in alone if not self.channels[n].kind)
        return found + [MeasuredCircuit(unknown, ())] * bool(unknown)

    def is_supply(self, group: Group) -> bool:
        """Whether it can have dips: a live voltage, or without one, a channel of unknown kind."""
        unknown = not self.channels[group.channels[0]].kind
        return group in self.live_voltages if self.live_voltages else unknown

    def sample_at(self, time: float) -> int:
        """The nearest sample."""
        return round(min(max(time * self.rate, 0), self.length - 1))

    def _live_voltages(self) -> list[Group]:
        """Those with mains, or else with another tone that can be measured, as in an overspeed."""
        voltages = [group for group in self.groups if group.kind == "V"]
        channels = self.channels
        recording = replace(self.waveforms.as_recording(), channels=channels)
        live = set(live_voltages(recording))
        if found := [g for g in voltages if any(channels[n].name in live for n in g.phases)]:
            return found
        sizes = {g: self.waveforms.greatest(g.phases) for g in voltages[:_MOST_LONE_CHANNELS]}
        strong = (group for group, size in sizes.items() if size >= max(sizes.values()) / 2)
        return [g for g in strong if is_in_reach(survey(recording, list(g.phases)).strongest)]

    def voltage_of(self, group: Group) -> Group | None:
        """The voltage of a group's circuit, if it has one."""
        circuit = next(c for c in self.stream.circuits if group.channels[0] in c.channels)
        own = [self.group_of[number] for number in circuit.voltages]
        return max(
            own, key=lambda g: (g == group, g in self.live_voltages, g.three_phase), default=None
        )

    def _first_channels(self) -> list[int]:
        """The currents that rise most, as those of a faulted feeder do, with their voltages."""

        every_peak = np.nan_to_num(self.waveforms.peaks(), posinf=0)

        def rise(group: Group) -> float:
            amperes = size_in("A", self.channels[group.channels[0]]) or 1
            peaks = every_peak[list(group.phases)] * amperes
            return float((peaks.max(axis=1) - np.median(peaks, axis=1)).max())

        def first_of(kind: str) -> list[Group]:
            found = [g for g in self.groups if g.kind == kind]
            found = [g for g in found if self.channels[g.channels[0]].waveform]
            return [g for g in found if g.three_phase][:1] or found[:_MOST_LONE_CHANNELS]

        sets = [group for group in self.groups if group.kind == "A" and group.three_phase]
        currents = [max(sets, key=rise)] if sets else first_of("A")
        voltage = self.voltage_of(currents[0]) if currents else None
        if voltage not in self.live_voltages:  # A record still opens with a voltage to look at.
            voltage = max(self.live_voltages, key=lambda group: group.three_phase, default=None)
        live = [voltage] if voltage and voltage.three_phase else self.live_voltages
        voltages = live[:_MOST_LONE_CHANNELS] or first_of("V")
        groups = voltages + currents or first_of("") or self.groups[:1]
        return [number for group in groups for number in group.phases]
