"""Pairs a stream's voltages and currents into loads, each measured as a wattmeter's elements.

Every wiring becomes one element a phase, from line to star point. Three wires have no such point,
so it is put at the centre of their triangle: Va = (Vab - Vca) / 3. By Blondel's theorem the total
is the same wherever it lies, since the currents add up to nothing.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from flowblocks.core.channels import channels_in, size_in
from flowblocks.core.circuits import LINES, NEUTRAL, PHASES, PhaseSet, as_numbered
from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Stream
from flowblocks.dsp.power.wiring import Terms, combined

_ANGLE_OF = {"a": 0.0, "b": -120.0, "c": 120.0}


class Element(NamedTuple):
    """A voltage and the current that flows at it, each as a sum of channels."""

    name: str
    voltage: Terms
    current: Terms
    """Empty for a phase whose current is not measured."""


@dataclass(frozen=True)
class Load:
    """The elements of one place."""

    name: str
    elements: tuple[Element, ...]
    three_wire: bool = False
    triangle: tuple[Terms, ...] = ()
    """The measured voltages that others are worked out from, which must lie 120° apart."""
    neutral: int | None = None
    """A neutral current that must be small, since a phase's is taken to be minus the others'."""
    arrangements: tuple[tuple[float, ...], ...] = ()
    """Where one voltage serves several currents: the ways in which their phases may lie from it."""
    phases_named: bool = False
    """Names or the flow give those phases, so that a shifted voltage is no guess."""
    assumption: str = ""
    """What the user should know."""


def find_loads(
    stream: Stream, voltages: list[int], currents: list[int], phase_angles: Sequence[float]
) -> list[Load]:
    """From the channels that a flow names, or where it names none, from those of the stream."""
    named = bool(voltages or currents)
    voltages, currents = (
        voltages or _partners(stream, "voltages", currents),
        currents or _partners(stream, "currents", voltages),
    )
    _require_both(stream, voltages, currents)
    if phase_angles:
        return [
            _stated_load(stream, voltages, currents if named else sorted(currents), phase_angles)
        ]
    if len(voltages) > 1:
        stream = _with_phases_in_order(stream, voltages, currents)
    lines = [len(stream.channels[n].phase) == 2 for n in voltages + currents]
    mixed = len(voltages) > 1 and any(lines) and not all(lines)
    if named and len(voltages) == len(currents) > 1 and not mixed:
        return _loads_in_order(stream, voltages, currents)
    loads = list(_loads_by_name(stream, voltages, currents))
    unphased = not all(any(stream.channels[n].phase for n in side) for side in (voltages, currents))
    if not loads and len(voltages) == len(currents) and unphased and not mixed:
        first, *rest = _loads_in_order(stream, voltages, currents)
        pairs = ", ".join(element.name for load in (first, *rest) for element in load.elements)
        told = f"no names tell which current goes with which voltage, so it takes {pairs:.200}"
        return [replace(first, assumption=told), *rest]
    if not loads:
        raise FlowError(
            f"cannot pair {listed(stream, voltages)} with {listed(stream, currents)}; "
            "name the voltages and the currents of one circuit",
            parameter="voltages",
        )
    return loads


def listed(stream: Stream, numbers: Iterable[int]) -> str:
    """Their names, for a message."""
    return f"{', '.join(stream.names[n] for n in numbers):.200}"


def _partners(stream: Stream, role: str, named: list[int]) -> list[int]:
    """The `voltages` or `currents` in the named channels' circuits, or else all, in phase order."""
    own = [each for each in stream.circuits if not {*named}.isdisjoint(each.channels)]
    for circuits in (own, stream.circuits):
        if found := [n for each in circuits for n in getattr(each, role) if n not in named]:
            phased = any(stream.channels[number].phase for number in found)
            return found if phased else as_numbered(found, stream.names)
    neutrals = channels_in("voltage" if role == "voltages" else "current", stream)
    return [number for number in neutrals if number not in named]


def _require_both(stream: Stream, voltages: list[int], currents: list[int]) -> None:
    if wrong := [n for n in voltages if size_in("A", stream.channels[n])]:
        problem = f"names {listed(stream, wrong)}, in amperes; name voltages"
        raise FlowError(problem, parameter="voltages")
    for numbers, parameter in (voltages, "voltages"), (currents, "currents"):
        if not numbers:
            every = listed(stream, range(len(stream.names)))
            problem = f"no unit or name marks out the {parameter}; name them among {every}"
            raise FlowError(problem, parameter=parameter)
    if both := [n for n in currents if n in voltages]:
        problem = f"{listed(stream, both)} is a voltage too; name another"
        raise FlowError(problem, parameter="currents")


def _with_phases_in_order(stream: Stream, voltages: list[int], currents: list[int]) -> Stream:
    """Beside line-to-line voltages, currents with no phase in their names have one by their order.

    Three are a, b and c. Two are those of two wattmeters, if the voltages are such as Vab and Vcb.
    """
    lines = [stream.channels[n].phase for n in voltages]
    if any(stream.channels[n].phase for n in currents) or any(len(line) != 2 for line in lines):
        return stream
    two_wattmeters = len(currents) == len(lines) == 2 and lines[0][1] == lines[1][1]
    phases = [line[0] for line in lines] if two_wattmeters else PHASES
    if len(currents) != len(phases):
        return stream
    channels = list(stream.channels)
    for number, phase in zip(currents, phases, strict=True):
        role = channels[number].role._replace(phase=phase, circuit="", stated=True)
        channels[number] = replace(channels[number], role=role)
    return replace(stream, channels=tuple(channels))


def _pair(stream: Stream, voltage: int, current: int) -> Element:
    return Element(f"{stream.names[voltage]}*{stream.names[current]}", {voltage: 1}, {current: 1})


def _stated_load(
    stream: Stream, voltages: list[int], currents: list[int], angles: Sequence[float]
) -> Load:
    if len(angles) != len(currents):
        raise FlowError(
            f"give one for each of {listed(stream, currents)}", parameter="phase_angles"
        )
    if len(voltages) not in (1, len(currents)):
        problem = f"name one of {listed(stream, voltages)}, or one for each current"
        raise FlowError(problem, parameter="voltages")
    pairs = zip(voltages * (len(currents) // len(voltages)), currents, strict=True)
    elements = tuple(_pair(stream, *pair) for pair in pairs)
    return Load("", elements, arrangements=(tuple(angles),), phases_named=True)


def _loads_in_order(stream: Stream, voltages: list[int], currents: list[int]) -> list[Load]:
    """Each voltage with the current in the same place. Each three on one supply are a load."""
    elements = [_pair(stream, *pair) for pair in zip(voltages, currents, strict=True)]
    supplies = [{*each.channels} for each in stream.phase_sets if len(each.channels) > 1]
    if len({*voltages}) == len(voltages) == 3:
        supplies.append({*voltages})
    loads, first = [], 0
    while first < len(elements):
        size = next((n for n in (3, 2) if {*voltages[first : first + n]} in supplies), 1)
        loads.append(Load(stream.channels[currents[first]].circuit, (*elements[first:][:size],)))
        first += size
    return loads


def _loads_by_name(stream: Stream, voltages: list[int], currents: list[int]) -> Iterator[Load]:
    """Each set of currents with the supply of its circuit, or with the only supply."""
    units = dict.fromkeys(voltages, "V") | dict.fromkeys(currents, "A")
    # The flow may name a clamp that gives volts as a current.
    channels = tuple(
        replace(channel, unit=units[n]) if n in units else replace(channel, waveform=False)
        for n, channel in enumerate(stream.channels)
    )
    circuits = [c for c in replace(stream, channels=channels).circuits if c.channels[0] in units]
    supplied = [circuit for circuit in circuits if circuit.voltages]
    main = [circuit for circuit in supplied if len(circuit.voltages) > 1] or supplied
    if len(voltages) == 1:
        sets = [each for c in circuits for each in c.sets if each.kind == "current"]
        yield from _on_one_voltage(stream, voltages[0], sets)
        return
    for circuit in circuits:
        source = circuit if circuit.voltages or len(main) != 1 else main[0]
        supply = [each for each in source.sets if each.kind == "voltage"]
        loads = [each for each in circuit.sets if each.kind == "current"]
        if len(source.voltages) == 1 and loads:
            yield from _on_one_voltage(stream, source.voltages[0], loads)
        elif supply:
            phased = (each for each in loads if each.phases[0] not in ("", NEUTRAL))
            yield from filter(None, (_polyphase_load(stream, supply, each) for each in phased))


def _polyphase_load(stream: Stream, supply: list[PhaseSet], currents: PhaseSet) -> Load | None:
    known: dict[str, Terms] = {}
    for phase, number in (pair for s in supply for pair in zip(s.phases, s.channels, strict=True)):
        known[phase] = {number: 1}
        if len(phase) == 2:
            known[phase[::-1]] = {number: -1}
    measured: dict[str, Terms] = {
        phase: {n: 1} for phase, n in zip(currents.phases, currents.channels, strict=True)
    }
    star = [phase for phase in PHASES if phase in known]
    lines = [line for line in LINES if line in known]
    triangle: tuple[Terms, ...] = ()
    assumptions = []
    if not measured.keys() <= known.keys() and len(star) < 3:
        sides = lines if len(lines) > 1 else star
        if len(sides) < 2:
            return None
        triangle = tuple(known[side] for side in sides)
        for missing in {*(LINES if sides is lines else PHASES)} - {*sides}:
            known[missing] = combined(*((-1, terms) for terms in triangle))
        if sides is lines:
            for phase, line, before in zip(PHASES, LINES, ("ca", "ab", "bc"), strict=True):
                known[phase] = combined((1 / 3, known[line]), (-1 / 3, known[before]))
        else:
            assumptions.append("the third voltage is taken to be minus the sum of the other two")
    if currents.line_to_line:  # The branches of a delta.
        for line in measured.keys() - known.keys():
            known[line] = combined((1, known[line[0]]), (-1, known[line[1]]))
        phases = list(measured)
    else:
        phases = [phase for phase in PHASES if phase in known]
    neutral, two_clamps = None, len(measured) == 2 and len(phases) == 3
    if two_clamps:
        (missing,) = {*phases} - measured.keys()
        measured[missing] = combined(*((-1, terms) for terms in measured.values()))
        whole = next(each for each in stream.phase_sets if currents.channels[0] in each.channels)
        neutral = next(iter(whole.neutrals), None)
        if len(star) == 3:
            assumptions.append(
                f"{listed(stream, currents.channels)} are taken to be two of three wires; for "
                "those phases alone, name their voltages"
            )

    def name(symbol: str, terms: Terms, phase: str) -> str:
        own = stream.names[next(iter(terms))] if len(terms) == 1 else ""
        return own or "_".join(filter(None, (symbol + phase, currents.circuit)))

    elements = tuple(
        Element(
            f"{name('V', known[phase], phase)}*{name('I', measured.get(phase, {}), phase)}",
            known[phase],
            measured.get(phase, {}),
        )
        for phase in phases
    )
    three_wire = two_clamps or (len(lines) > 1 and bool(triangle))
    load = Load(currents.circuit or currents.name, elements, three_wire, triangle, neutral)
    return replace(load, assumption="; ".join(assumptions))


def _on_one_voltage(stream: Stream, voltage: int, sets: list[PhaseSet]) -> Iterator[Load]:
    """Each set of phases as a load, and all other currents as one."""
    own = stream.channels[voltage].phase
    groups = [each.channels for each in sets if len(each.channels) > 1]
    if lone := tuple(each.channels[0] for each in sets if len(each.channels) == 1):
        groups.append(lone)
    for currents in sorted(groups):
        phases = [stream.channels[number].phase for number in currents]
        elements = tuple(_pair(stream, voltage, number) for number in currents)
        load = Load(stream.channels[currents[0]].circuit, elements)
        if len(own) == 2 and len(currents) > 1 and all(phase in PHASES for phase in phases):
            yield _across_two_lines(stream, voltage, currents, load)
        elif len(currents) == 1 and (own not in PHASES or phases[0] in (own, "", NEUTRAL)):
            yield load
        else:
            named = own in PHASES and all(phase in PHASES for phase in phases)
            yield replace(load, arrangements=_arrangements(own, phases, named), phases_named=named)


def _arrangements(own: str, phases: list[str], named: bool) -> tuple[tuple[float, ...], ...]:
    """On one phase; or as three phases in either rotation; or for two, as a split phase."""
    alike = (0.0,) * len(phases)
    if len(phases) == 3 or (named and len(phases) == 1):
        start, phases = (own, phases) if named else ("a", list(PHASES))
        forwards = tuple(_ANGLE_OF[phase] - _ANGLE_OF[start] for phase in phases)
        return alike, forwards, tuple(-angle for angle in forwards)
    if named and len(phases) == 2 and own in phases:
        return alike, tuple(180.0 * (phase != own) for phase in phases)
    return (alike,)


def _across_two_lines(stream: Stream, voltage: int, currents: tuple[int, ...], load: Load) -> Load:
    """A split phase, with half of the voltage on each leg."""
    line = stream.channels[voltage].phase
    phases = [stream.channels[number].phase for number in currents]
    if sorted(phases) != sorted(line):
        raise FlowError(
            f"{stream.names[voltage]} alone cannot give the power of {listed(stream, currents)}; "
            "three wires need two line-to-line voltages",
            parameter="voltages",
        )
    elements = tuple(
        Element(f"V{phase}*{stream.names[n]}", {voltage: 0.5 if phase == line[0] else -0.5}, {n: 1})
        for phase, n in zip(phases, currents, strict=True)
    )
    told = f"each leg of a split phase is taken to have half of {stream.names[voltage]}"
    return replace(load, elements=elements, assumption=told)
