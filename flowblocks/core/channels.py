"""Finds channels by name, pattern or number, or by what the stream says they are."""

import re
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from flowblocks.core.chunks import Samples
from flowblocks.core.circuits import NEUTRAL, PHASES, Kind, electrical_unit
from flowblocks.core.errors import FlowError, suggest
from flowblocks.core.streams import Channel, Stream

_UNIT_IN_NAME = re.compile(r" ?[(\[]\D{1,8}[)\]]$")


def channel_numbers(wanted: Sequence[str], names: Sequence[str], parameter: str) -> list[int]:
    """The position of each wanted channel, or a `FlowError` about `parameter`."""
    for number, name in enumerate(wanted):
        if name not in names:
            raise FlowError(f"no channel '{name}'; {suggest(name, names)}", parameter=parameter)
        if name in wanted[:number]:
            raise FlowError(f"channel '{name}' is named twice; keep one", parameter=parameter)
    return [names.index(name) for name in wanted]


def chosen_channels(wanted: Sequence[str], names: Sequence[str], parameter: str) -> list[int]:
    """The same, where an entry may also be a pattern, a number from 1 or numbers such as `1,4-6`.

    A name goes before any other reading, and may lack its unit. What a pattern or a range repeats
    is taken once.
    """
    channel_numbers([each for each in wanted if each in names], names, parameter)
    found = (number for each in wanted for number in _matches(each, names, parameter))
    return list(dict.fromkeys(found))


def _matches(entry: str, names: Sequence[str], parameter: str) -> Sequence[int]:
    if entry in names:
        return [names.index(entry)]
    if span := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", entry):
        first, last = int(span[1]), int(span[2] or span[1])
        if not 1 <= first <= last <= len(names):
            problem = f"no channel {entry}; they are numbered from 1 to {len(names)}"
            raise FlowError(problem, parameter=parameter)
        return range(first - 1, last)
    if found := [n for n, name in enumerate(names) if _UNIT_IN_NAME.sub("", name) == entry]:
        return found
    if re.fullmatch(r"[\d-]+(,[\d-]+)+", entry):
        return [number for part in entry.split(",") for number in _matches(part, names, parameter)]
    if re.search(r"[*?[]", entry):
        for fold in (str, str.casefold):
            if found := [n for n, name in enumerate(names) if fnmatchcase(fold(name), fold(entry))]:
                return found
    return channel_numbers([entry], names, parameter)


def pick_channels(samples: Samples, numbers: list[int]) -> Samples:
    """Those channels alone, in that order."""
    if numbers == list(range(samples.values.shape[1])):
        return samples
    marks = None if samples.marks is None else samples.marks[:, numbers]
    return replace(samples, values=samples.values[:, numbers], marks=marks)


def size_in(base: str, channel: Channel) -> float | None:
    """A channel's unit in V or A, such as 1000 for kV; None if it is another kind of unit."""
    kind, size = electrical_unit(channel.unit)
    return size if kind == ("voltage" if base == "V" else "current") else None


def channels_in(kind: Kind, stream: Stream) -> list[int]:
    """The waveforms of a kind."""
    return [n for n, c in enumerate(stream.channels) if c.waveform and c.kind == kind]


def supply_voltages(stream: Stream) -> list[int]:
    """The voltages that are three phases, in order, or if there are none, all but a neutral's.

    Where no channel is known to be a voltage, any waveform that is no current may be one.
    """
    voltages = channels_in("voltage", stream)
    found = [n for n in voltages if stream.channels[n].phase != NEUTRAL]
    found = found or channels_in("", stream) or voltages
    threes = (each.channels for each in stream.phase_sets if each.three_phase)
    return [n for three in threes if three[0] in found for n in three] or found


def phase_systems(stream: Stream) -> list[tuple[int, ...]]:
    """Each three phases, and each other channel alone.

    Three channels with none beside them pass for phases, unless their names say otherwise.
    """
    if len(stream.channels) == 3 and not any(channel.phase for channel in stream.channels):
        return [(0, 1, 2)]
    found: list[tuple[int, ...]] = []
    for each in stream.phase_sets:
        whole = each.channels if each.three_phase else ()
        found += [whole] * bool(whole) + [(n,) for n in each.members if n not in whole]
    return found


def declared_for(channel: Channel, among: Sequence[Channel], declared: float) -> float:
    """Where there are voltages of phases and between them, `declared` is that of a phase."""
    beside_phases = len(channel.phase) == 2 and any(other.phase in PHASES for other in among)
    return declared * 3**0.5 if beside_phases else declared
