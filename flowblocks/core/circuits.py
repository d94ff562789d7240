"""Works out what channels are: voltage or current, which phase, and which circuit.

What the source states goes first, then units and names. A name is read among its neighbours, since
`V2` is a phase beside `V1` and `V3`, and a second socket beside `V1` alone. Every `Stream` does
this for its channels, so what was learnt survives when a later block selects or renames some.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import lru_cache
from itertools import takewhile
from typing import Literal, NamedTuple

Kind = Literal["voltage", "current", ""]

PHASES = ("a", "b", "c")
LINES = ("ab", "bc", "ca")
NEUTRAL = "n"
_PLACE = {"a": 0, "b": 1, "c": 2, "ab": 0, "bc": 1, "ca": 2, "ba": 0, "cb": 1, "ac": 2}


class Role(NamedTuple):
    """What a channel measures. What is not known is empty."""

    kind: Kind = ""
    phase: str = ""
    """a, b or c; n for a neutral or residual; ab, bc, ca, or the reverse, for line to line."""
    circuit: str = ""
    name: str | None = None
    """The channel's name when this was worked out. A new name that tells more goes before it."""
    stated: bool = False
    """The source gave the phase, in its own spelling until `name` is set."""


class ChannelFacts(NamedTuple):
    """All that is known of a channel before its samples."""

    name: str
    unit: str
    waveform: bool
    role: Role


@dataclass(frozen=True)
class PhaseSet:
    """The voltages or the currents of one place, or a channel that stands alone."""

    name: str
    """What its channels' names have in common."""
    kind: Kind
    channels: tuple[int, ...]
    """In the order a, b, c or ab, bc, ca, whatever that of the columns."""
    phases: tuple[str, ...]
    """The `Channel.phase` of each."""
    circuit: str = ""
    neutrals: tuple[int, ...] = ()

    @property
    def three_phase(self) -> bool:
        return len(self.channels) == 3

    @property
    def line_to_line(self) -> bool:
        return len(self.phases[0]) == 2

    @property
    def neutral(self) -> bool:
        """Whether it is a neutral with no phases beside it."""
        return self.phases == (NEUTRAL,)

    @property
    def members(self) -> tuple[int, ...]:
        """Its phases, and then its neutrals."""
        return self.channels + self.neutrals


@dataclass(frozen=True)
class CircuitGroup:
    """Channels that may be measured at one frequency: a supply and the currents known to be on it.

    Whatever cannot be placed on a supply is a group of its own.
    """

    name: str
    channels: tuple[int, ...]
    """All of them, in the stream's order."""
    voltages: tuple[int, ...]
    currents: tuple[int, ...]
    """Both are set by set in phase order, and leave out neutrals."""
    references: tuple[int, ...]
    """What gives the frequency: the voltages, or else its own phases; none if it is no waveform."""
    sets: tuple[PhaseSet, ...]


# Units

_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "к": 1e3, "M": 1e6, "m": 1e-3, "м": 1e-3}
_PREFIXES |= dict.fromkeys("uµμ", 1e-6)
_UNITS: dict[Kind, tuple[str, ...]] = {
    "voltage": ("v", "volt", "volts", "в"),
    "current": ("a", "amp", "amps", "ampere", "amperes", "а"),
}
_OTHER_UNIT = re.compile(r"[kKMm]?(W|VA|var|Hz|Ω|°|deg)|.*[*·²].*")


@lru_cache(256)
def electrical_unit(unit: str) -> tuple[Kind, float | None]:
    """What a unit measures and its size in V or A, such as 1000 for kV; or nothing and None."""
    for prefix, size in _PREFIXES.items():
        for kind, spellings in _UNITS.items():
            if unit.startswith(prefix) and unit[len(prefix) :].lower() in spellings:
                return kind, size
    return "", None


# One name

_ALPHABETS = ("abc", "123", "rst", "ryb", "uvw", "012")
_LONGEST_NAME = 200
_DECORATION = re.compile(r"^\d+[-.:]\s*|\s+[(\[]\D{1,8}[)\]]$|[(\[][kKm]?V[)\]]$")
"""A column's number, or a unit."""
_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_LOOK_ALIKES = str.maketrans("авсо", "abco")
"""Russian recorders mix the two scripts within one set of phases."""
_START, _END = r"(?<![a-zа-я])", r"(?![a-zа-я])"
_SYMBOL = re.compile(
    rf"{_START}(?P<kind>[uvi])(?P<gap>[ _(]?)(?:l|ph)?(?P<first>(?P<digit>\d)|[a-cr-wy])"
    rf"(?:(?:[-,]|_(?=l\d))?(?:(?P=kind)|l)??(?P<second>(?(digit)\d|[a-cr-wy]))|-?[nge])?{_END}(?!(?<=\d)\d)"
)
_LABEL = re.compile(
    rf"{_START}(?P<word>l(?=\d)|(?:phase|ph|fase|фaзa|line(?=\d))[ _]?)?(?<!\d)"
    rf"(?P<first>[a-cr-wy\d])(?:(?:-|_(?=l\d))?l?(?P<second>[a-cr-wy\d])|-?n)?{_END}(?!\d)(?P<suffix>相)?"
)
_INSIDE_LINE = re.compile(rf"(?:ab|bc|ca|ba|cb|ac){_END}")
_NEUTRAL = re.compile(
    rf"{_START}(?:(?P<sure>3[uvi][0o]|[uv]_?n|neutral|零序)|[uvi][ _]?[nge0o4]|n){_END}"
)
_KIND_WORDS: dict[Kind, str] = {
    "voltage": "voltages?|volts?|spannung|tension|tensão|tensione|напряжение|电压|電圧",
    "current": "currents?|amps?|strom|courant|corriente|corrente|ток|电流|電流",
}
_KIND_WORD = re.compile(
    f"{_START}(?:"
    + "|".join(f"(?P<{kind}>{words})" for kind, words in _KIND_WORDS.items()).translate(
        _LOOK_ALIKES
    )
    + f"){_END}"
)
_KIND_SYMBOL = re.compile(rf"{_START}3?([uvi])(?:ab|bc|ca|ba|cb|ac|[a-c]n?|[nlo])?{_END}")
_KIND_OF_SYMBOL: dict[str, Kind] = {"u": "voltage", "v": "voltage", "i": "current"}
_ARRAY_COLUMN = re.compile(r"(.+)\[(\d+)\]")


class _Place(Enum):
    """Where in a name a phase is read, from the most telling to the least."""

    SYMBOL = "Va, U12, IR"
    WORD = "Current A, L1"
    INSIDE = "VGERA, Eab"


class _NameReading(NamedTuple):
    """One way to read a name."""

    place: _Place
    alphabet: str
    phase: str
    """Empty for a number beyond the phases', which shows that its neighbours only count inputs."""
    rest: str
    """The name without the phase, and without the symbol or word for its kind."""
    sure: bool = False
    """It needs no neighbours."""


class _Name:
    """A channel's name, taken apart."""

    def __init__(self, name: str) -> None:
        name = unicodedata.normalize("NFKC", name[:_LONGEST_NAME])
        self.text = _HUMP.sub(" ", _DECORATION.sub("", name))
        self.folded = "".join(c.lower()[0] for c in self.text).translate(_LOOK_ALIKES)
        word = _KIND_WORD.search(self.folded)
        # The longest, since the I of `bus I Ua` is a numeral.
        symbol = max(_KIND_SYMBOL.finditer(self.folded), key=lambda m: len(m[0]), default=None)
        self.kind: Kind = ""
        self._kind_span = (0, 0)
        if symbol and (not word or len(symbol[0]) > 1):
            self.kind, self._kind_span = _KIND_OF_SYMBOL[symbol[1]], symbol.span()
        elif word:
            self.kind, self._kind_span = "voltage" if word["voltage"] else "current", word.span()
        self.rest = self.without()
        self.readings = [*self._symbols(), *self._words(), *self._insides()]
        self.neutral = _NEUTRAL.search(self.folded)

    def without(self, span: tuple[int, int] = (0, 0), symbol: bool = False) -> str:
        """The rest of it, less its kind too unless the span is a `symbol`, which holds that."""
        letters = list(self.text)
        for start, end in (span,) if symbol else (span, self._kind_span):
            letters[start:end] = " " * (end - start)
        words = re.split(r"[\s_.:,/()\[\]]+", "".join(letters))
        return " ".join(word.strip("-") for word in words if word.strip("-"))

    def _symbols(self) -> Iterator[_NameReading]:
        starts = (at for at, letter in enumerate(self.folded) if letter in "uvi")
        for found in filter(None, (_SYMBOL.match(self.folded, at) for at in starts)):
            rest, label = self.without(found.span(), True), found["first"] + (found["second"] or "")
            # `I_A` may give a unit, `Vac` an alternating voltage and `Iва` a winding and its phase.
            plain = not found["gap"] and label != "ac" and (found["kind"] != "i" or len(label) < 2)
            for alphabet, phase in _spellings(label):
                sure = (alphabet == "abc" and plain) or (alphabet == "123" and "l" in found[0])
                yield _NameReading(_Place.SYMBOL, alphabet, phase, rest, sure and bool(phase))

    def _words(self) -> Iterator[_NameReading]:
        if column := _ARRAY_COLUMN.fullmatch(self.text):
            phase = dict(zip("012", PHASES, strict=True)).get(column[2], "")
            yield _NameReading(_Place.WORD, "columns", phase, self.without(column.span(2)))
            return
        for found in _LABEL.finditer(self.folded):
            label, said = found["first"] + (found["second"] or ""), found["word"] or found["suffix"]
            if said or label.isalpha() or (self.kind and not self.without(found.span())):
                for alphabet, phase in _spellings(label):
                    sure = bool(said and phase) and alphabet in ("abc", "123", "rst")
                    yield _NameReading(
                        _Place.WORD, alphabet, phase, self.without(found.span()), sure
                    )

    def _insides(self) -> Iterator[_NameReading]:
        for found in (*_INSIDE_LINE.finditer(self.folded), *re.finditer("[abcrst]", self.folded)):
            ((alphabet, phase), *_) = _spellings(found[0])
            rest = f"{self.text[: found.start()]}*{self.text[found.end() :]}"
            yield _NameReading(_Place.INSIDE, alphabet, phase, rest)


_name = lru_cache(8192)(_Name)


@lru_cache(256)
def _spellings(label: str) -> tuple[tuple[str, str], ...]:
    """Each alphabet in which a label names a phase or two, with that phase."""
    found = []
    for alphabet in _ALPHABETS:
        known = all(letter in alphabet for letter in label) and len(set(label)) == len(label)
        if known and (alphabet != "012" or len(label) == 1):
            found.append((alphabet, "".join(PHASES[alphabet.index(letter)] for letter in label)))
        elif label.isdigit() and alphabet.isdigit() and (alphabet == "012" or label not in "04"):
            found.append((alphabet, ""))
    return tuple(found)


# Names among their neighbours


@lru_cache(512)
def find_roles(channels: tuple[ChannelFacts, ...]) -> tuple[Role, ...]:
    """What each channel is, given the others."""
    kinds = [_kind(channel) for channel in channels]
    stated = _stated_phases(channels)
    named = _named_phases(channels, kinds)
    sharing = Counter(channel.role.circuit for channel in channels)
    roles = []
    for number, (channel, kind) in enumerate(zip(channels, kinds, strict=True)):
        known, reading = channel.role, named.get(number)
        phase, rest = (reading.phase, reading.rest) if reading else ("", "")
        if reading and reading.place is _Place.INSIDE:
            rest = rest.replace("*", "")
            if kind in ("", _KIND_OF_SYMBOL.get(rest[:1].lower())) and rest[:1] in tuple("UVI"):
                kind, rest = _KIND_OF_SYMBOL[rest[0].lower()], rest[1:]  # As in VGERA.
        elif reading and reading.place is _Place.SYMBOL and not kind:
            kind = _symbol_kind(channel)
        renamed = known.name not in (None, channel.name)
        # Recorders label Uab with its first phase.
        believed = number in stated and not (len(phase) == 2 and stated[number] in PHASES)
        if believed:
            phase = stated[number]
        elif not phase and known.name is not None:
            phase = known.phase
        # Some relays give each channel a number where the circuit should be.
        numbered = known.name is None and known.circuit.isdigit() and sharing[known.circuit] == 1
        circuit = rest if numbered or (renamed and rest) else known.circuit or rest
        roles.append(Role(kind, phase, circuit, channel.name, believed))
    return tuple(roles)


def _kind(channel: ChannelFacts) -> Kind:
    if kind := electrical_unit(channel.unit)[0]:
        return kind
    if _OTHER_UNIT.fullmatch(channel.unit):
        return ""
    named, known = _name(channel.name).kind, channel.role.kind
    return known or named if channel.role.name in (None, channel.name) else named or known


def _symbol_kind(channel: ChannelFacts) -> Kind:
    """For a symbol such as VR, which only its neighbours show to be one."""
    found = _SYMBOL.search(_name(channel.name).folded)
    other = _OTHER_UNIT.fullmatch(channel.unit)
    return _KIND_OF_SYMBOL[found["kind"]] if found and not other else ""


def _stated_phases(channels: Sequence[ChannelFacts]) -> dict[int, str]:
    """The phases that the source gives, where they make sense: relays put anything there."""
    phases = {n: c.role.phase for n, c in enumerate(channels) if c.role.stated}
    spelt = {n: _name(text).folded for n, text in phases.items() if channels[n].role.name is None}
    phases = {n: phase for n, phase in phases.items() if channels[n].role.name == channels[n].name}
    labels = {n: re.sub(r"^[uvi](?=\d)|l(?=\d)|[- ]|(?<=.)[nge]$", "", t) for n, t in spelt.items()}
    used = set(labels.values())
    if len(used) == 1 < len(labels):
        return phases
    alphabets = [each for each in _ALPHABETS[:-1] if used.issuperset(each)] + ["abc"]
    for number, label in labels.items():
        spellings = dict(_spellings(label)) if label else {}
        lettered = ["123"] if label != spelt[number] else []  # L1, but not a bare number.
        phase = next((spellings[a] for a in alphabets + lettered if spellings.get(a)), "")
        if label == "ac" and used.isdisjoint(("ab", "ba", "bc", "cb")):
            continue  # Beside DC, or for want of a phase.
        if phase or label in ("n", "g", "e"):
            phases[number] = phase or NEUTRAL
    return phases


def _named_phases(channels: Sequence[ChannelFacts], kinds: list[Kind]) -> dict[int, _NameReading]:
    """The reading of each name that its neighbours bear out."""
    names = {n: _name(channel.name) for n, channel in enumerate(channels) if channel.waveform}
    alike: dict[tuple[_Place, str, str, str], dict[int, _NameReading]] = defaultdict(dict)
    for number, name in names.items():
        for reading in name.readings:
            symbol = _symbol_kind(channels[number]) if reading.place is _Place.SYMBOL else ""
            sort = kinds[number] or symbol or channels[number].unit
            sort = channels[number].unit if reading.place is _Place.INSIDE else sort
            alike[reading.place, reading.alphabet, reading.rest, sort].setdefault(number, reading)
    families = [each for each in alike.values() if all(r.phase for r in each.values())]
    found: dict[int, _NameReading] = {}

    def accept(readings: Iterable[tuple[int, _NameReading]]) -> None:
        for number, reading in readings:
            found.setdefault(number, reading)

    for place in _Place:
        here = [f for f in families if next(iter(f.values())).place is place]
        for family in here:
            accept(_whole_sets({n: r for n, r in family.items() if n not in found}, kinds))
        if place is _Place.SYMBOL:
            accept(_as_before(channels, names))
        # Beside U1, U2 and U3, I1 and I3 are phases too.
        in_use = {reading.alphabet for reading in found.values()} - {"columns"}
        readings = [each for family in here for each in family.items()]
        rests = {reading.rest for reading in found.values()}
        accept(
            (n, r)
            for n, r in readings
            if r.alphabet in in_use
            and (len(r.phase) == 1 or kinds[n] != "current")
            and (place is _Place.SYMBOL or (place is _Place.WORD and kinds[n] and r.rest in rests))
        )
        accept((n, r) for n, r in readings if r.sure)
    if sum(kinds[number] == "voltage" for number in names) == 1:
        # Beside one voltage, I1 to I4 count a monitor's clamps.
        found = {n: r for n, r in found.items() if r.sure or not r.alphabet.isdigit()}
    polyphase = any(reading.phase != NEUTRAL for reading in found.values())
    currents = sum(kinds[number] == "current" for number in names)
    for number, name in names.items():
        neutral = name.neutral
        beside_a_line = name.folded == "in" and currents > 1
        if neutral and (neutral["sure"] or (kinds[number] and (polyphase or beside_a_line))):
            rest = name.without(neutral.span(), symbol=neutral[0][0] in "3uvi")
            found.setdefault(number, _NameReading(_Place.WORD, "", NEUTRAL, rest))
    return found


def _whole_sets(
    family: dict[int, _NameReading], kinds: list[Kind]
) -> Iterator[tuple[int, _NameReading]]:
    """Among names that differ only in the phase: three phases, or two voltages between lines."""
    for letters in (1, 2):
        alike = {n: reading for n, reading in family.items() if len(reading.phase) == letters}
        places = {_PLACE[reading.phase] for reading in alike.values()}
        two_will_do = letters == 2 and all(kinds[n] != "current" for n in alike)
        if len(places) >= 3 - two_will_do:
            # French relays write the arrow's tail first: their U21 and U32 are Uab and Ubc.
            french = {(r.alphabet, r.phase) for r in alike.values()} >= {
                ("123", "ba"),
                ("123", "cb"),
            }
            for number, reading in alike.items():
                yield number, reading._replace(phase=reading.phase[:: -1 if french else 1])


def _as_before(
    channels: Sequence[ChannelFacts], names: dict[int, _Name]
) -> Iterator[tuple[int, _NameReading]]:
    """What was found when the channel had the same name, and perhaps more neighbours."""
    for number in names:
        role = channels[number].role
        if role.phase and role.name == channels[number].name:
            yield number, _NameReading(_Place.WORD, "", role.phase, role.circuit)


# Sets and circuits

_OWN_FREQUENCY = re.compile(rf"{_START}(gen|генер|inverter|vfd|drive|rotor)|发电机", re.IGNORECASE)
"""What may run at another frequency than the supply beside it."""


@lru_cache(64)
def find_circuits(channels: tuple[ChannelFacts, ...]) -> tuple[CircuitGroup, ...]:
    """Every channel in one group, in the order of their first channels."""
    roles = find_roles(channels)
    channels = tuple(c._replace(role=role) for c, role in zip(channels, roles, strict=True))
    sets = _with_neutrals(_phase_sets(channels), channels)
    measured = [each for each in sets if channels[each.channels[0]].waveform]
    supplies: dict[object, list[PhaseSet]] = defaultdict(list)
    for each in measured:
        if each.kind == "voltage" and not each.neutral:
            # Phase and line-to-line voltages of one place are one supply.
            others = supplies.get(each.circuit, [])
            joins = each.phases[0] and all(o.line_to_line != each.line_to_line for o in others)
            supplies[each.circuit if joins else each].append(each)
    groups = list(supplies.values())
    finder = _SupplyFinder(groups, channels)
    for each in measured:
        if (each.kind == "current" or each.neutral) and (supply := finder.supply_of(each)):
            supply.append(each)
    placed = {each for group in groups for each in group}
    groups += [[each] for each in sets if each not in placed]
    return tuple(sorted((_circuit(group, channels) for group in groups), key=lambda g: g.channels))


def _phase_sets(channels: Sequence[ChannelFacts]) -> list[PhaseSet]:
    """Every channel in a set, with the neutrals still alone."""
    alike: dict[object, list[int]] = defaultdict(list)
    for number, (_, unit, waveform, role) in enumerate(channels):
        phased = waveform and role.phase in _PLACE
        sort = role.kind or unit, len(role.phase), role.circuit.casefold()
        alike[sort if phased else number].append(number)
    found = []
    for numbers in alike.values():
        if len(numbers) == 1:
            found.append(tuple(numbers))
            continue
        if len({_PLACE[channels[n].role.phase] for n in numbers}) < len(numbers):
            numbers.sort(key=lambda n: _rest_of(channels[n]))
        runs: list[dict[int, int]] = []
        for number in numbers:
            place = _PLACE[channels[number].role.phase]
            if not (run := next((run for run in runs if place not in run), None)):
                runs.append(run := {})
            run[place] = number
        found += [tuple(run[place] for place in sorted(run)) for run in runs]
    return [
        PhaseSet(
            common_name([channels[n].name for n in numbers]),
            channels[numbers[0]].role.kind,
            numbers,
            tuple(channels[n].role.phase for n in numbers),
            channels[numbers[0]].role.circuit,
        )
        for numbers in sorted(found, key=min)
    ]


def _rest_of(channel: ChannelFacts) -> str:
    """What its name says beside its kind and phase."""
    name = _name(channel.name)
    told = (r.rest for r in name.readings if channel.role.phase and r.place is not _Place.INSIDE)
    return next(told, name.rest)


def _with_neutrals(sets: list[PhaseSet], channels: Sequence[ChannelFacts]) -> list[PhaseSet]:
    """A neutral goes with the phases of its circuit, or else with those just before it."""
    polyphase = [each for each in sets if len(each.channels) > 1]
    neutrals: dict[PhaseSet, list[int]] = defaultdict(list)
    kept = []
    for each in sets:
        number, hosts = each.channels[0], []
        if each.neutral and channels[number].waveform:
            alike = [
                other for other in polyphase if other.kind == each.kind and other not in neutrals
            ]
            hosts = [other for other in alike if other.circuit == each.circuit]
            hosts += [other for other in alike if max(other.channels) == number - 1]
        if hosts:
            neutrals[hosts[0]].append(number)
        else:
            kept.append(each)
    return [replace(e, neutrals=tuple(neutrals[e])) if e in neutrals else e for e in kept]


def _words_of(phases: PhaseSet, channels: Sequence[ChannelFacts]) -> frozenset[str]:
    """The words that say where a set is measured."""
    text = f"{phases.circuit} {_rest_of(channels[phases.channels[0]])}"
    return frozenset(re.findall(r"[^\W_]+", text.casefold()))


class _SupplyFinder:
    """Finds the supply whose name is most like a load's, or else the only one."""

    def __init__(self, supplies: list[list[PhaseSet]], channels: Sequence[ChannelFacts]) -> None:
        self._supplies, self._channels = supplies, channels
        self._words = [_words_of(supply[0], channels) for supply in supplies]
        # Beside a polyphase supply, a lone voltage is a battery's or one for synchronising.
        polyphase = {k for k, sets in enumerate(supplies) if any(s.channels[1:] for s in sets)}
        self._main = polyphase or set(range(len(supplies)))
        self._with_word: dict[str, set[int]] = defaultdict(set)
        for place, words in enumerate(self._words):
            for word in words or {""}:
                self._with_word[word].add(place)

    def supply_of(self, load: PhaseSet) -> list[PhaseSet] | None:
        own = _words_of(load, self._channels)
        rivals = {place for word in own or {""} for place in self._with_word[word]}
        rivals &= self._main if load.channels[1:] else rivals
        scores = {
            place: score for place in rivals if any((score := self._likeness(own, place))[:2])
        }
        if scores:
            best = max(scores.values())
            found = [place for place, score in scores.items() if score == best]
            return self._supplies[found[0]] if len(found) == 1 else None
        if len(self._main) != 1:
            return None
        (only,) = self._main
        apart = self._words[only] and _OWN_FREQUENCY.search(" ".join(own))
        return None if apart else self._supplies[only]

    def _likeness(self, own: frozenset[str], place: int) -> tuple[bool, int, bool]:
        theirs = self._words[place]
        shared = own & theirs
        # Feeder 1 need not be on bus 1.
        telling = shared in (own, theirs) or not all(word.isdigit() for word in shared)
        return own == theirs, len(shared) * telling, place in self._main


def _circuit(sets: list[PhaseSet], channels: Sequence[ChannelFacts]) -> CircuitGroup:
    measured = [each for each in sets if channels[each.channels[0]].waveform]
    voltages, currents = (
        tuple(n for e in measured if e.kind == kind and not e.neutral for n in e.channels)
        for kind in ("voltage", "current")
    )
    return CircuitGroup(
        name=sets[0].circuit or sets[0].name,
        channels=tuple(sorted(number for each in sets for number in each.members)),
        voltages=voltages,
        currents=currents,
        references=voltages or tuple(number for each in measured for number in each.channels),
        sets=tuple(sets),
    )


def as_numbered(channels: Sequence[int], names: Sequence[str]) -> list[int]:
    """In the order of the numbers in their names, if those count them, as in CT1, CT2 and CT3."""
    counts = {int(found[0]): n for n in channels if (found := re.search(r"\d{1,4}", names[n]))}
    counted = len(counts) == len(channels) and max(counts, default=0) <= len(channels)
    return [counts[count] for count in sorted(counts)] if counted else list(channels)


def common_name(names: Sequence[str]) -> str:
    """`V_bus` for `Va_bus`, `Vb_bus` and `Vc_bus`; empty if they have nothing in common."""
    if len(names) == 1:
        return names[0]
    names = [re.sub(r"^\d+[-.:]\s*", "", name) for name in names]
    start = common_start(names)
    ending = common_start([name[len(start) :][::-1] for name in names])[::-1]
    start, ending = start.strip(" _-.:["), ending.strip(" _-.:]")
    return start if start.endswith(ending) else f"{start}_{ending}".lstrip("_")


def common_start(names: Sequence[str]) -> str:
    """The letters with which they all begin."""
    same = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in same)
