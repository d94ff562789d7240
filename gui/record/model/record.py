"""An opened recording: its channels and circuits, and how it is to be measured."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flowblocks.core.channels import size_in
from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Stream
from flowblocks.formats.first_look import live_voltages, survey
from flowblocks.formats.opening import open_recording
from flowblocks.formats.recording import ReadOptions

from .groups import Group, find_groups
from .series import Span
from .waveforms import HELD_VALUES, Waveforms

FEWEST_CYCLES = 2.0
_USUAL_CYCLES = 4.0
_FEWEST_SAMPLES_A_CYCLE = 6
LOWEST_HZ, HIGHEST_HZ = 10.0, 120.0
_DENSE_REPORTS, _MOST_REPORTS = 1000, 360_000
_MOST_LONE_CHANNELS = 3


@dataclass(frozen=True)
class Settings:
    """What the user says about a file. None leaves it to the file or its signal."""

    sample_rate: float | None = None
    encoding: str | None = None
    values: str = "stored"
    nominal: int | None = None
    cycles: float | None = None
    min_frequency: float | None = None
    max_frequency: float | None = None


class NoRate(FlowError):
    """The file can be shown once the user gives its sample rate."""


class Circuit(NamedTuple):
    """Channels that are measured together, at the frequency of the voltages in `references`."""

    channels: tuple[int, ...]
    references: tuple[int, ...]
    """Without any, each channel gives its own frequency."""


class Record:
    """Opening takes a while, and raises `FlowError` for a file that cannot be shown."""

    def __init__(self, path: Path, settings: Settings) -> None:
        options = ReadOptions(settings.sample_rate, settings.encoding, settings.values)
        self.path, self.recording = path, (recording := open_recording(path, options))
        if not recording.sample_rate:
            problem = "holds no time or sample rate; give it with --sample-rate HZ"
            raise NoRate(problem, file=path)
        self.rate, self.length = recording.sample_rate, recording.length
        self.whole = Span(0.0, max(1, self.length - 1) / self.rate)
        self.lead = (recording.utc_ns or 0) % 10**9 / 1e9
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
        self.waveforms = Waveforms(recording, self.rate)
        self.scanning = self.waveforms.scan()
        """What is left of the scan: a large file is shown before it has all been read."""
        for _ in self.scanning:
            if self.waveforms.scanned * len(self.channels) > HELD_VALUES:
                break
        self.live_voltages = self._live_voltages()
        self.voltage_of = cache(self._voltage_of)
        self.first_channels = self._first_channels()
        """One circuit, to start with."""
        self._choose_method(settings)

    def circuits(self, channels: Iterable[int]) -> list[Circuit]:
        """How to measure these. A channel reads the same whichever others are asked for."""
        members: dict[tuple[int, ...], set[int]] = {}
        for number in channels if not self.unmeasurable else ():
            if self.channels[number].waveform:
                voltage = self.voltage_of(self.group_of[number])
                references = voltage.phases if voltage else ()
                members.setdefault(references, set(references)).add(number)
        return [Circuit(tuple(sorted(each)), references) for references, each in members.items()]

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
        return [g for g in strong if _is_measurable(survey(recording, list(g.phases)).strongest)]

    def _voltage_of(self, group: Group) -> Group | None:
        """A live voltage is its own; any other group has the one whose name is most like its."""
        if group in self.live_voltages:
            return group

        def likeness(voltage: Group) -> tuple[bool, int]:
            shared = SequenceMatcher(None, group.name, voltage.name).find_longest_match().size
            return voltage.three_phase, shared if shared > 1 else 0

        return max(self.live_voltages, key=likeness, default=None)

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
        voltage = self.voltage_of(currents[0]) if currents else next(iter(self.live_voltages), None)
        live = [voltage] if voltage and voltage.three_phase else self.live_voltages
        voltages = live[:_MOST_LONE_CHANNELS] or first_of("V")
        groups = voltages + currents or first_of("") or self.groups[:1]
        return [number for group in groups for number in group.phases]

    def _choose_method(self, settings: Settings) -> None:
        """The nominal frequency, range, window and reporting rate, or why there can be none."""
        voltages = [n for n in self.first_channels if self.group_of[n].kind == "V"]
        surveyed = voltages if self.live_voltages else self.first_channels
        found = survey(self.waveforms.as_recording(), surveyed)
        declared = round(self.recording.nominal or 0)
        told = settings.nominal or found.nominal or (declared if declared in (50, 60) else None)
        self.nominal = nominal = told or 50
        self.min_frequency, self.max_frequency = settings.min_frequency, settings.max_frequency
        ranged = bool(self.min_frequency or self.max_frequency)
        cycles = self.length / self.rate * nominal
        self.unmeasurable = ""
        """Why the record has no phasors; empty if it has."""
        if cycles < 0.75 * FEWEST_CYCLES:
            self.unmeasurable = "The record is too short for phasors, which take two cycles."
        elif self.rate < _FEWEST_SAMPLES_A_CYCLE * nominal:
            self.unmeasurable = f"{self.rate:g} samples/s is too slow for phasors at {nominal} Hz."
        elif found.strongest and not ranged:
            tone = f"the strongest tone is {found.strongest:.4g} Hz"
            if _is_measurable(found.strongest):
                self.min_frequency = max(LOWEST_HZ, 0.8 * min(found.strongest, nominal))
                self.max_frequency = min(HIGHEST_HZ, 1.2 * max(found.strongest, nominal))
                band = f"{self.min_frequency:.0f} to {self.max_frequency:.0f} Hz"
                self.notices.append(f"{tone}, so the fundamental is sought from {band}")
            elif not told:
                self.unmeasurable = f"No mains is found: {tone}. Check the rate in Settings."
        usual = _USUAL_CYCLES if cycles >= 2 * _USUAL_CYCLES else FEWEST_CYCLES
        self.cycles = settings.cycles or usual
        """The window of a phasor."""
        a_cycle = max((n for n in (2, 4, 8, 16) if n * cycles <= _DENSE_REPORTS), default=1)
        self.reporting_rate = max(0.1, nominal * a_cycle / math.ceil(cycles / _MOST_REPORTS))


def _is_measurable(tone: float | None) -> bool:
    return tone is not None and LOWEST_HZ < tone < HIGHEST_HZ
