"""Pairs voltages with currents for the power blocks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowblocks.blocks.power._derived import Flags
from flowblocks.core.block import Block
from flowblocks.core.channels import channel_numbers, channels_in, size_in
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Channel, Quantity, Stream
from flowblocks.dsp.arrays import Complexes, Floats, Ints

_MOST_LOAD_ANGLE = 55
"""Degrees. Another phase is 120° away, and few loads lag by the 65° that would hide it."""
_USUAL_LAG = 15


class Pairs(NamedTuple):
    """Positions of voltages and currents, with the size of each one's unit in V or A."""

    voltages: Ints
    currents: Ints
    volts: Floats
    amperes: Floats
    shifts: Floats
    """Radians by which each current's own voltage leads the one that is measured."""
    stream: Stream
    """A channel for each pair and, if there are several, one for their total."""

    def totalled(self, values: Floats) -> Floats:
        """(reports, pairs) with the total added, where the stream has one."""
        return np.column_stack([values, values.sum(axis=1)])[:, : len(self.stream.channels)]

    def status(self, status: Flags) -> Flags:
        """The flags of the stream's channels, given those of the voltages and currents."""
        each = status[:, self.voltages] | status[:, self.currents]
        total = np.bitwise_or.reduce(each, axis=1)
        return np.column_stack([each, total])[:, : len(self.stream.channels)]


def power_columns(active: Floats, reactive: Floats, apparent: Floats) -> list[Floats]:
    """P, Q, S and the power factor, which has the sign of P."""
    with np.errstate(all="ignore"):
        return [active, reactive, apparent, np.clip(active / apparent, -1, 1)]


class Paired(Block):
    """For blocks that take voltage and current pairs."""

    voltages: tuple[str, ...] = param(
        (), "One for each current, or one for them all; by default all the voltages."
    )
    currents: tuple[str, ...] = param((), "In the same order; by default all the currents.")
    phase_angles: tuple[float, ...] = param(
        (),
        "Where one voltage serves currents on other phases: the angle of each current's phase "
        "from it, as in [0, -120, 120], or [0, 180] for split phase.",
        unit="°",
    )

    phases_in_doubt = False
    """One voltage serves several currents, and their phases have not been found at fault."""

    def pair(self, stream: Stream, *more: tuple[str, str]) -> Pairs:
        """Match the channels; `more` are names and units of quantities after the power factor."""
        currents = channel_numbers(self.currents, stream.names, "currents")
        voltages = [channel_numbers([name], stream.names, "voltages")[0] for name in self.voltages]
        voltages = voltages or [n for n in channels_in("voltage", stream) if n not in currents]
        currents = currents or [n for n in channels_in("current", stream) if n not in voltages]
        _require_pairs(voltages, currents, stream)
        if len(self.phase_angles) not in (0, len(currents)):
            listed = ", ".join(stream.names[n] for n in currents)
            raise FlowError(f"give one for each of {listed:.200}", parameter="phase_angles")
        shifts = np.radians(np.array(self.phase_angles or [0] * len(currents), float) % 360)
        self.phases_in_doubt = len(voltages) < len(currents) and (
            not self.phase_angles or bool(shifts.any())
        )
        voltages *= len(currents) // len(voltages)
        sizes = [size_in("V", stream.channels[n]) for n in voltages]
        sizes += [size_in("A", stream.channels[n]) for n in currents]
        known = all(sizes)
        volts, amperes = np.split(np.array(sizes if known else [1] * len(sizes), float), 2)
        names = [
            f"{stream.names[v]}*{stream.names[i]}" for v, i in zip(voltages, currents, strict=True)
        ]
        calibrated = all(stream.channels[n].calibrated for n in voltages + currents)
        names += ["total"] * (len(names) > 1)
        columns = [("p", "W"), ("q", "var"), ("s", "VA"), ("power_factor", ""), *more]
        described = replace(
            stream,
            channels=tuple(Channel(name, calibrated=calibrated) for name in names),
            quantities=tuple(Quantity(name, unit * known) for name, unit in columns),
            truth=None,
        )
        return Pairs(np.array(voltages), np.array(currents), volts, amperes, shifts, described)

    def check_phases(self, pairs: Pairs, phasors: Complexes) -> None:
        """Say so if currents that share a voltage seem to be on other phases than the flow says.

        `phasors` is (reports, channels), with NaN for those that are not to be trusted.
        """
        power = phasors[:, pairs.currents] * phasors[:, pairs.voltages].conj()
        stated = power * np.exp(-1j * pairs.shifts)
        margin = stated.real - np.abs(stated) * np.cos(np.radians(_MOST_LOAD_ANGLE))
        far = margin < 0
        if self.phase_angles:  # If all are far, it is export or a reactive load.
            far &= (margin > 0).any(axis=1, keepdims=True)
        if not far.any():
            return
        self.phases_in_doubt, row = False, far.any(axis=1).argmax()
        angles, astray = np.angle(power[row], deg=True), np.flatnonzero(far[row])
        choices = np.array([0, -120, 120, 180][: 3 if len(angles) % 3 == 0 else 4])
        nearness = np.cos(np.radians(np.nan_to_num(angles)[:, None] + _USUAL_LAG - choices))
        found = ", ".join(f"{pairs.stream.names[n]} at {angles[n]:.0f}°" for n in astray)
        self.notify(
            f"one voltage serves every current, but some seem on other phases ({found:.200}), "
            "which makes their power and the total wrong; state each current's phase, as in "
            f"phase_angles: {choices[nearness.argmax(axis=1)].tolist()}, or give zeros if they "
            "are on one"
        )


def _require_pairs(voltages: list[int], currents: list[int], stream: Stream) -> None:
    def listed(numbers: list[int]) -> str:
        return f"{', '.join(stream.names[n] for n in numbers):.200}"

    if wrong := [n for n in voltages if size_in("A", stream.channels[n])]:
        raise FlowError(f"names {listed(wrong)}, in amperes; name voltages", parameter="voltages")
    for numbers, parameter in (voltages, "voltages"), (currents, "currents"):
        if not numbers:
            every = listed(list(range(len(stream.names))))
            problem = f"no unit or name marks out the {parameter}; name them among {every}"
            raise FlowError(problem, parameter=parameter)
    if both := [n for n in currents if n in voltages]:
        raise FlowError(f"{listed(both)} is a voltage too; name another", parameter="currents")
    if len(voltages) not in (1, len(currents)):
        raise FlowError(
            f"cannot pair {listed(voltages)} with {listed(currents)}; "
            "name one voltage for each current",
            parameter="voltages",
        )
