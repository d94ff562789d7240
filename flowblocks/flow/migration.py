"""Turns a flow of version 1 into one of version 2, in memory.

Version 1 was not quite YAML: it took `${name}` between brackets, and a lone `-`, without quotes.
`${` was text in a flow that had no variables, and the blocks' positions stood in a comment.
What the user stated keeps its meaning. What was left to a default gets today's default.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import yaml

from flowblocks.core.errors import FlowError
from flowblocks.flow import plain_yaml
from flowblocks.flow.plain_yaml import ParsedYaml
from flowblocks.flow.variables import Substitution, escaped, overridden

VERSION = 2

Settings = dict[str, Any]


@dataclass(frozen=True)
class Change:
    """What became of a block type, or of some of its parameters. It holds within `parts` too."""

    types: str
    """As version 1 named them, with spaces between."""
    when: Callable[[Settings], bool] = lambda _: True
    """Judges the block's settings, with their variables filled in."""
    when_beside: Callable[[list[Settings]], bool] = lambda _: True
    """Judges the settings of the blocks that it is wired to: see `_beside`."""
    drop: tuple[str, ...] = ()
    rename: Mapping[str, str] = field(default_factory=dict)
    state: Mapping[str, Any] = field(default_factory=dict)
    """Settings to write out, unless the flow has them."""
    new_type: str | None = None
    inputs: Mapping[str, str] = field(default_factory=dict)
    """The new names of its inputs."""


def _projected(beside: list[Settings]) -> bool:
    return any(
        s.get("type") in ("gaussian_projector", "measurement_source")
        or s.get("preset") in ("cs-chirplet", "chirplet", "gabor")
        for s in beside
    )


def _refined(beside: list[Settings]) -> bool:
    return any(s.get("refine") for s in beside)


def _taught(beside: list[Settings]) -> bool:
    return any(s.get("port") == "desired" for s in beside)


CHANGES: tuple[Change, ...] = (
    Change("serial_source", drop=("labels",)),
    Change("gaussian_projector", drop=("portable",)),
    Change(
        "gaussian_projector", when=lambda s: "min_measurements" in s, rename={"ratio": "min_ratio"}
    ),
    # Version 1 passed over these settings, which are now refused.
    Change("omp rebuild", when_beside=_projected, drop=("weights",)),
    Change(
        "omp rebuild",
        when=lambda s: s.get("search") == "two_pass",
        when_beside=_projected,
        drop=("search",),
    ),
    Change("dictionary", when=lambda s: s.get("kind") != "comb", drop=("harmonics",)),
    Change(
        "dictionary",
        when=lambda s: s.get("kind") in ("chirplet", "gabor") and s.get("order") == 0,
        when_beside=_refined,
        drop=("other_order", "resolution"),
    ),
    Change("lms", when_beside=_taught, drop=("harmonics", "smoothing", "bandwidth", "max_error")),
    Change("lms", when_beside=lambda beside: not _taught(beside), drop=("step",)),
    Change(
        "events_sink",
        new_type="event_log_sink",
        state={"path": "events.csv"},
        inputs={"phasors": "events"},
    ),
    Change("csv_sink jsonl_sink parquet_sink", drop=("uncertainty", "time_quality")),
    Change(
        "c37118_server",
        when=lambda s: s.get("transport") == "tcp+udp",
        rename={"send_to": "data_to"},
    ),
)
"""Applied in this order."""

_PRESET_PARTS: dict[str, dict[str, Settings]] = {
    "cs-comb": {"dictionary": {"kind": "comb"}},
    "cs-chirplet": {"dictionary": {"kind": "chirplet", "order": 0}, "omp": {"refine": True}},
}
"""What `CHANGES` must know of the settings that version 1's presets gave their parts."""
_FRAME_STAGES = ("gaussian_projector", "dictionary")
_POSITIONS = re.compile(r"(?m)^# Positions in the window:.*\n?")
_POSITION = re.compile(r"[:;] ([\w-]+) (-?[0-9]{1,5}),(-?[0-9]{1,5})(?=;|\s*$)")


def read_current(
    text: str, file: object = None, variables: Mapping[str, Any] | None = None
) -> ParsedYaml:
    """A flow's data in the present version, with its lines in the text as that stands."""
    if not (old := _version_1(text, file)):
        return plain_yaml.parse(text, file)
    _migrate(old, text, variables or {})
    return old


def upgraded(text: str) -> str:
    """The text of a flow in the present version, with every comment kept."""
    from flowblocks.flow.round_trip import rewritten  # Only saving needs ruamel.yaml.

    if not (old := _version_1(text)):
        return text
    _migrate(old, text, {})
    text = _POSITIONS.sub("", quoted(text))
    return rewritten(text, lambda flow: flow.update(old.data), keep_comments=True)


def quoted(text: str) -> str:
    """Version 1's text as valid YAML, line for line. Calibrations may be written that way too."""
    text = plain_yaml.unpasted(text)
    # Stand-ins of the same length let the scanner find where each such value begins and ends.
    masked = re.sub(r"(?m)(?<=\w:)( +)-(?= *$| +[,}#])", r"\1_", text)
    masked = re.sub(r"\$\{([\w .+*/-]*)\}", r"$_\1_", masked)
    if masked == text:
        return text
    pieces, done, brackets = [], 0, 0
    with suppress(yaml.YAMLError):  # Parsing the result says what is wrong.
        for token in yaml.scan(masked, yaml.SafeLoader):
            brackets += isinstance(token, yaml.FlowMappingStartToken | yaml.FlowSequenceStartToken)
            brackets -= isinstance(token, yaml.FlowMappingEndToken | yaml.FlowSequenceEndToken)
            if brackets > plain_yaml.MAX_DEPTH + 1:
                break
            start, end = token.start_mark.index, token.end_mark.index
            value = text[start:end]
            was_masked = getattr(token, "plain", False) and value != masked[start:end]
            if was_masked and (brackets or value == "-"):
                pieces += [text[done:start], "'", value.replace("'", "''"), "'"]
                done = end
    return "".join(pieces) + text[done:]


def require_version(found: object, wanted: int, kind: str) -> None:
    """Refuse another version. A later one's other lines may mean nothing to us."""
    if re.fullmatch(r"[0-9]{1,9}(\.[0-9]+)?", str(found)) and float(str(found)) > wanted:
        raise FlowError(f"is a version {found} {kind}; upgrade flowblocks to open it")
    if not _is_version(found, wanted):
        raise FlowError(f"needs the line 'version: {wanted}'")


def _is_version(found: object, version: int) -> bool:
    return str(found) in (str(version), f"{version}.0")


def _version_1(text: str, file: object = None) -> ParsedYaml | None:
    if not re.search(r"""\bversion["']?\s*:\s*["']?[+0]*1\b""", text):  # Spares a second parse.
        return None
    parsed = plain_yaml.parse(quoted(text), file)
    is_old = isinstance(parsed.data, dict) and _is_version(parsed.data.get("version"), 1)
    return parsed if is_old else None


def _migrate(parsed: ParsedYaml, text: str, given: Mapping[str, Any]) -> None:
    """Change the data in place. What is malformed stays, for the reader to refuse."""
    flow = parsed.data
    flow["version"] = VERSION
    values = flow["variables"] if isinstance(flow.get("variables"), dict) else {}
    with suppress(FlowError):
        values = overridden(values, given)
    literal = ("variables",) if "variables" in flow else ("title", "blocks", "connections")
    flow.update({key: escaped(flow[key]) for key in literal if key in flow})
    entries = [entry for line in _POSITIONS.findall(text) for entry in _POSITION.findall(line)]
    if entries:
        flow["positions"] = {name: [int(x), int(y)] for name, x, y in entries}
    fill = Substitution(values)
    for name, block in flow["blocks"].items() if isinstance(flow.get("blocks"), dict) else ():
        if isinstance(block, dict):
            with suppress(FlowError):
                _keep_column_names(block, fill(block), flow)
                for change in _migrate_block(block, fill, _beside(flow, name, fill)):
                    _follow(parsed, name, change)


def _beside(flow: Settings, name: str, fill: Substitution) -> list[Settings]:
    """The blocks wired to one, also through those that only prepare its frames. Each has the
    `port` at which its wire ends."""
    chains = flow["connections"] if isinstance(flow.get("connections"), list) else []
    ends = (re.split("->|→", chain) for chain in map(fill, chains) if isinstance(chain, str))
    wires = [pair for chain in ends for pair in pairwise(e.strip().partition(".") for e in chain)]
    found = []
    for own, other in ((0, 1), (1, 0)):
        reached = [name]
        for near in reached:
            for wire in (wire for wire in wires if wire[own][0] == near):
                if isinstance(block := flow["blocks"].get(far := wire[other][0]), dict):
                    found.append(fill(block) | {"port": wire[1][2] * own})
                    if found[-1].get("type") in _FRAME_STAGES and far not in reached:
                        reached.append(far)
    return found


def _keep_column_names(block: Settings, filled: Settings, flow: Settings) -> None:
    """A sketch's labels now name its channels, but not those that the flow knows as `ch1`."""
    is_sketch = filled.get("type") == "serial_source" and filled.get("protocol") == "ascii"
    used = re.findall(r"\bch([0-9]|1[0-5])\b", str([flow["blocks"], flow.get("variables")]))
    if is_sketch and used and not filled.get("labels"):
        block["names"] = [f"ch{n}" for n in range(max(map(int, used)) + 1)]


def _follow(parsed: ParsedYaml, name: str, change: Change) -> None:
    """Carry a block's new names over to its lines and its wires."""
    for old, new in change.rename.items():
        if line := parsed.lines.get(("blocks", name, old)):
            parsed.lines["blocks", name, new] = line
    chains = parsed.data.get("connections")
    for old, new in change.inputs.items() if isinstance(chains, list) else ():
        end = re.compile(rf"(?<!\w)(?<!\w-)({re.escape(name)})\.{old}\b")
        chains[:] = [end.sub(rf"\1.{new}", c) if isinstance(c, str) else c for c in chains]


def _migrate_block(block: Settings, fill: Substitution, beside: list[Settings]) -> list[Change]:
    """Apply `CHANGES` in place, and return those that held."""
    filled = fill(block)
    kind, applied = filled.get("type"), []
    for change in CHANGES:
        if not (
            kind in change.types.split() and change.when(filled) and change.when_beside(beside)
        ):
            continue
        kept = {change.rename.get(k, k): v for k, v in block.items() if k not in change.drop}
        stated = {key: value for key, value in change.state.items() if key not in kept}
        block.clear()
        block.update(kept | stated)
        if change.new_type:
            block["type"] = change.new_type
        applied.append(change)
        filled = fill(block)
    if kind in ("estimator", "circuit") and isinstance(filled.get("parts"), dict):
        _migrate_parts(block, filled["parts"], fill)
    return applied


def _migrate_parts(block: Settings, filled: Settings, fill: Substitution) -> None:
    """A part is named after its type."""
    parts = block["parts"] if isinstance(block["parts"], dict) else escaped(filled)
    owner = fill(block)
    known = {
        kind: settings | (filled[kind] if isinstance(filled.get(kind), dict) else {})
        for kind, settings in _PRESET_PARTS.get(str(owner.get("preset")), {}).items()
    }
    for kind, written in list(parts.items()):
        settings = written if isinstance(written, dict) else escaped(fill(written))
        if isinstance(settings, dict):
            part = known.get(kind, {}) | settings | {"type": kind}
            _migrate_block(part, fill, [owner, *known.values()])
            part = {
                k: v
                for k, v in part.items()
                if k != "type" and (k in settings or k not in known.get(kind, {}))
            }
            if part != settings:
                parts[kind], block["parts"] = part, parts
