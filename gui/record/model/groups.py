"""How the record view lists the stream's phase sets."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from flowblocks.core.circuits import common_start
from flowblocks.core.streams import Stream

_SYMBOL = re.compile(r"(?<![A-Za-z0-9])3?[UVI]L?[A-Za-z0-9]{1,2}(?![A-Za-z0-9])")
_KIND_SYMBOLS = {"voltage": "V", "current": "A", "": ""}
_LONGEST_NAME = 16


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
