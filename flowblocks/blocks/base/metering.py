"""The base of `power` and `true_power`: their elements and totals, and the check of the wiring.

Every wiring becomes one element a phase, from line to star point. Three wires have no such point,
so it is put at the centre of their triangle: Va = (Vab - Vca) / 3. By Blondel's theorem the total
is the same wherever it lies, since the currents add up to nothing.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowblocks.blocks.base.derived import Flags, flags_of
from flowblocks.core.block import Block
from flowblocks.core.channels import channel_numbers, channels_in, size_in
from flowblocks.core.circuits import LINES, NEUTRAL, PHASES, PhaseSet, as_numbered, electrical_unit
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.status import Status
from flowblocks.core.streams import Channel, Quantity, Stream
from flowblocks.dsp.arrays import Bools, Complexes, Floats, Ints
from flowblocks.dsp.power import wiring
from flowblocks.dsp.power.wiring import ChannelSums, ClampFinding, Terms, combined

_ANGLE_OF = {"a": 0.0, "b": -120.0, "c": 120.0}
_POWER = ("p", "W"), ("q", "var"), ("s", "VA"), ("power_factor", "")
_LEAST_OF_PEAK = 0.01
"""Of the greatest current so far. Below it lies what an open breaker's sensors pick up."""
_LOW_VOLTAGE = 1000.0
_MOST_NEUTRAL = 0.05
"""Of the greatest phase current, on what is taken for three wires."""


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


class Metering(Block):
    """For blocks that multiply voltages by currents. Make a `Wattmeter` in `configure`."""

    voltages: tuple[str, ...] = param(
        (), "One for each current in order, or those of their supply; by default, found by name."
    )
    currents: tuple[str, ...] = param((), "By default every current whose supply is known.")
    phase_angles: tuple[float, ...] = param(
        (),
        "Where one voltage serves currents on other phases: the angle of each current's phase "
        "from it, as in [0, -120, 120], or [0, 180] for split phase.",
        unit="°",
    )

    def loads(self, stream: Stream) -> list[Load]:
        currents = channel_numbers(self.currents, stream.names, "currents")
        voltages = [channel_numbers([name], stream.names, "voltages")[0] for name in self.voltages]
        return find_loads(stream, voltages, currents, self.phase_angles)


class Checked(NamedTuple):
    """What the phasors show of the wiring."""

    shifts: Floats
    """(reports, elements): radians by which each one's own voltage leads the one measured."""
    status: Flags
    """(reports, the output's channels)."""


class Wattmeter:
    """The elements of every load, in V and A if all units are known, and their totals."""

    def __init__(self, block: Metering, stream: Stream, *more: tuple[str, str]) -> None:
        """`more` are the names and units of quantities after the power factor."""
        loads = block.loads(stream)
        elements = [element for load in loads for element in load.elements if element.current]
        self.voltage_channels = sorted({n for each in elements for n in each.voltage})
        self.current_channels = sorted({n for each in elements for n in each.current})
        sizes = {n: size_in("V", stream.channels[n]) for n in self.voltage_channels}
        sizes |= {n: size_in("A", stream.channels[n]) for n in self.current_channels}
        known = all(sizes.values())

        def sums(parts: list[Terms]) -> ChannelSums:
            return ChannelSums([_scaled(terms, stream) if known else terms for terms in parts])

        self.voltages = sums([element.voltage for element in elements])
        self.currents = sums([element.current for element in elements])
        # A station's lines carry any angle, and their transformers are wired for good.
        station = len(loads) > 1 or all(stream.channels[n].role.stated for n in sizes)
        any_angle = station or bool(block.voltages and block.currents)
        self._checks = [WiringCheck(load, stream, block, sums, any_angle) for load in loads]
        outputs = _outputs(loads)
        holds = np.array([np.isin(range(len(elements)), each) for each in outputs.values()])
        self._totals = ChannelSums([dict.fromkeys(each, 1) for each in outputs.values()])
        used = [{**each.voltage, **each.current} for each in elements]
        self._sources = ChannelSums(
            [combined(*((1, used[n]) for n in each)) for each in outputs.values()]
        ).channels
        owners = np.array([n for n, load in enumerate(loads) for e in load.elements if e.current])
        self._touched = [holds[:, owners == n].any(axis=1) for n in range(len(loads))]
        self._notify = block.notify
        self._notices = [load.assumption for load in loads if load.assumption]
        unused = [n for c in stream.circuits for n in c.currents if n not in sizes]
        if unused and not (block.currents or block.voltages):
            self._notices.append(
                f"leaves out {listed(stream, unused)}, since no name tells their phase and supply; "
                "to measure them, name them in currents, and their voltages"
            )
        calibrated = all(stream.channels[number].calibrated for number in sizes)
        # A voltage keeps its unit while the current has none, and the reverse.
        own = {
            "V": _shared_unit("V", stream, self.voltage_channels),
            "A": _shared_unit("A", stream, self.current_channels),
        }
        self.stream = replace(
            stream,
            channels=tuple(Channel(name, calibrated=calibrated) for name in outputs),
            quantities=tuple(
                Quantity(name, unit if known else own.get(unit, ""))
                for name, unit in (*_POWER, *more)
            ),
            truth=None,
        )

    def totalled(self, values: NDArray[Any]) -> NDArray[Any]:
        """From (reports, elements) to the output's channels."""
        return self._totals.of(values)

    def check(self, phasors: Complexes, status: Flags) -> Checked:
        """Both are (reports, channels), with NaN for the phasors that are lost in noise."""
        while self._notices:
            self._notify(self._notices.pop(0))
        shifts, doubts = zip(*(check(phasors, status) for check in self._checks), strict=True)
        flags = flags_of(status, self._sources)
        for outputs, doubted in zip(self._touched, doubts, strict=True):
            if doubted.any():
                flags[np.ix_(doubted, outputs)] |= Status.INVALID.value
        return Checked(np.concatenate(shifts, axis=1), flags)


def _shared_unit(base: str, stream: Stream, numbers: list[int]) -> str:
    units = {stream.channels[n].unit if size_in(base, stream.channels[n]) else "" for n in numbers}
    return units.pop() if len(units) == 1 else ""


def _scaled(terms: Terms, stream: Stream) -> Terms:
    return {n: terms[n] * (electrical_unit(stream.channels[n].unit)[1] or 1) for n in terms}


def _outputs(loads: list[Load]) -> dict[str, range]:
    """The elements in each channel: each alone, those of each of several loads, and then all."""
    outputs: dict[str, range] = {}

    def add(name: str, elements: range) -> None:
        outputs[f"{name} {len(outputs) + 1}" if name in outputs else name] = elements

    end = 0
    for place, load in enumerate(loads, 1):
        start = end
        for element in (each for each in load.elements if each.current):
            add(element.name, range(end, end := end + 1))
        if len(loads) > 1 and end - start > 1:
            add(f"total {load.name or place}", range(start, end))
    if end > 1:
        add("total", range(end))
    return outputs


class WiringCheck:
    """Watches one load's angles. A doubt lasts until currents flow that dispel it."""

    def __init__(
        self,
        load: Load,
        stream: Stream,
        block: Metering,
        sums: Callable[[list[Terms]], ChannelSums],
        any_angle: bool,
    ) -> None:
        self._load, self._stream, self._notify = load, stream, block.notify
        self._voltages = sums([element.voltage for element in load.elements])
        self._clamped = np.array([len(element.current) == 1 for element in load.elements])
        self._currents = sums([each.current or each.voltage for each in load.elements])
        self._output = np.array([bool(element.current) for element in load.elements])
        self._triangle = sums(list(load.triangle)) if load.triangle else None
        sides = (stream.channels[number] for terms in load.triangle for number in terms)
        self._between_lines = all(len(channel.phase) == 2 for channel in sides)
        self._neutral = None if load.neutral is None else sums([{load.neutral: 1}])
        self._arrangements = np.array(load.arrangements)
        self._angles_stated = bool(block.phase_angles)
        self._not_rotated, self._peak = any_angle or len(load.elements) != 3, 0.0
        self._verdict = np.zeros(1, int)
        self._told: set[str] = set()

    def __call__(self, phasors: Complexes, status: Flags) -> tuple[Floats, Bools]:
        """The shifts of its elements' voltages, and whether each report is in doubt."""
        voltages = self._voltages.of(phasors)
        clamped = np.where(self._clamped, self._currents.of(phasors), np.nan)
        peaks = np.fmax.accumulate(np.fmax.reduce(np.abs(clamped), axis=1, initial=self._peak))
        self._peak = peaks[-1]
        shifts, doubted = np.zeros(voltages.shape), self._assumptions_fail(phasors, clamped)
        settled = self._not_rotated and self._verdict[0] >= 0 and not self._load.arrangements
        if not (settled and wiring.all_consume(voltages, clamped)):
            currents = wiring.live_currents(voltages, clamped)
            unsteady = flags_of(status, self._voltages.channels.ravel()) & Status.POOR_FIT.value
            currents[unsteady != 0] = np.nan
            currents[np.abs(currents) < _LEAST_OF_PEAK * peaks[:, None]] = np.nan
            if self._load.arrangements:
                shifts, verdicts = self._one_voltage(voltages, currents)
            else:
                verdicts = self._clamps(voltages, currents)
            doubted |= wiring.held(verdicts[:, None], self._verdict)[:, 0] < 0
        return shifts[:, self._output], doubted

    def _clamps(self, voltages: Complexes, currents: Complexes) -> Ints:
        """For each report, -1 for a doubt, 1 to dispel it, or 0."""
        found = wiring.examine(voltages, currents)
        # Clamps that have shown an ordinary load are in place, and none goes on a high voltage.
        ordinary = (found == ClampFinding.ORDINARY) | (np.abs(voltages[:, 0]) > _LOW_VOLTAGE)
        proven = np.logical_or.accumulate(ordinary) | self._not_rotated
        self._not_rotated = bool(proven[-1])
        if found.max() <= ClampFinding.PLAUSIBLE:
            return np.sign(found)
        found[(found == ClampFinding.ROTATED) & proven] = ClampFinding.EXPORT
        amiss, reverse = found == ClampFinding.VOLTAGES_AMISS, found == ClampFinding.REVERSED
        misplaced = (found == ClampFinding.ROTATED) | (found == ClampFinding.SWAPPED)
        if self._first("voltages", amiss) is not None:
            self._tell_voltages(self._voltages)
        if (row := self._first("misplaced", misplaced)) is not None:
            self._tell_misplaced(
                voltages[row], currents[row], bool(found[row] == ClampFinding.ROTATED)
            )
        if (row := self._first("reversed", reverse)) is not None:
            lag = wiring.lags(voltages[row], currents[row])
            self._notify(
                f"{self._lagging(lag, np.abs(lag) > 90)} flows against the other phases: "
                + (
                    "on three wires that is a reversed clamp, so it is flagged; turn it round"
                    if self._load.three_wire
                    else "it is counted as export; if there is none, turn that clamp round"
                )
            )
        if (row := self._first("export", found == ClampFinding.EXPORT)) is not None:
            lag = wiring.lags(voltages[row], currents[row])
            self._notify(
                f"power flows back to the supply ({self._lagging(lag, np.isfinite(lag))}) and is "
                "counted as export; if there is none, check each clamp's direction and phase"
            )
        if (row := self._first("leading", (found == ClampFinding.LEADING) & ~proven)) is not None:
            lag = wiring.lags(voltages[row], currents[row])
            self._notify(
                f"every current leads ({self._lagging(lag, np.isfinite(lag))}); if the load is a "
                "motor and no capacitor, each clamp is on the phase before its own"
            )
        return np.where(amiss | misplaced | reverse & self._load.three_wire, -1, np.sign(found))

    def _tell_misplaced(self, voltages: Complexes, currents: Complexes, rotated: bool) -> None:
        order, reverse = wiring.likely_phases(voltages, currents)
        elements = self._load.elements
        places = [
            f"{self._current(n)} seems to be on the phase of {elements[to].name.split('*')[0]}"
            + ", reversed" * reverse[n]
            for n, to in enumerate(order)
            if np.isfinite(currents[n]) and (to != n or reverse[n])
        ]
        self._notify(
            f"{' and '.join(places)}, so the power is flagged; move the clamps, or exchange those "
            "channels' names with select"
            + "; if it does export at such a power factor, name the voltages and currents"
            * rotated
        )

    def _tell_voltages(self, voltages: ChannelSums) -> None:
        self._notify(
            f"{listed(self._stream, np.unique(voltages.channels))} do not lie 120° apart, so the "
            "power is flagged; one may be reversed, as Vcb is for Vbc, or on another's phase: "
            "check the leads, or rename it with select"
        )

    def _one_voltage(self, voltages: Complexes, currents: Complexes) -> tuple[Floats, Ints]:
        """Each report's shifts, and its verdict as for `_clamps`."""
        measured, load = wiring.lags(voltages, currents), self._load
        chosen = wiring.best_arrangement(measured, self._arrangements)
        angles = self._arrangements[chosen]
        shifts, lag = np.radians(angles % 360), measured + angles
        live, shifted = np.isfinite(lag).any(axis=1), shifts.any(axis=1)
        fits = wiring.on_one_phase(lag)
        if self._angles_stated:
            found = wiring.examine(voltages * np.exp(1j * shifts), currents)
            fits = ~shifted | (found != ClampFinding.NOTHING) & (found < ClampFinding.ROTATED)
        else:
            fits &= ~shifted | load.phases_named & wiring.is_evident(lag)
        if (row := self._first("phases", live & ~fits)) is not None:
            self._notify(
                "one voltage serves every current, but some seem on other phases "
                f"({self._lagging(measured[row], np.isfinite(measured[row]))}), so the power is "
                "flagged; state each current's phase, as in phase_angles: "
                f"{wiring.nearest_phase_angles(measured[row])}, or give zeros if they are on one"
            )
        if not self._angles_stated and self._first("shifted", fits & shifted) is not None:
            self._notify("the voltages that are not measured are taken to equal the one that is")
        return shifts, np.where(fits, 1, -1) * live

    def _assumptions_fail(self, phasors: Complexes, currents: Complexes) -> Bools:
        failed = np.zeros(len(phasors), bool)
        if self._triangle:
            failed |= wiring.open_triangle(self._triangle.of(phasors), self._between_lines)
            if self._first("triangle", failed) is not None:
                self._tell_voltages(self._triangle)
        if self._neutral:
            greatest = np.fmax.reduce(np.abs(currents), axis=1)
            flows = np.abs(self._neutral.of(phasors)[:, 0]) > _MOST_NEUTRAL * greatest
            if self._first("neutral", flows) is not None:
                self._notify(
                    f"{listed(self._stream, self._neutral.channels[0])} carries current, so two "
                    "clamps cannot give the total, which is flagged; measure the third phase"
                )
            failed |= flows
        return failed

    def _first(self, topic: str, rows: Bools) -> int | None:
        """The first of these rows, if there is one and the user has not been told of the topic."""
        if topic in self._told or not rows.any():
            return None
        self._told.add(topic)
        return int(rows.argmax())

    def _current(self, element: int) -> str:
        return self._stream.names[int(self._currents.channels[element, 0])]

    def _lagging(self, lag: Floats, which: Bools) -> str:
        found = (f"{self._current(n)} at {-lag[n]:z.0f}°" for n in np.flatnonzero(which).tolist())
        return f"{', '.join(found):.200}"
