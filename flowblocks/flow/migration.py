"""Turns a flow of version 1 into one of version 2, in memory.

Version 1 was not quite YAML: it took `${name}` between brackets, and a lone `-`, without quotes.
`${` was text in a flow that had no variables, and the blocks' positions stood in a comment.
What the user stated keeps its meaning. What was left to a default gets today's default.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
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
    drop: tuple[str, ...] = ()
    rename: Mapping[str, str] = field(default_factory=dict)
    state: Mapping[str, Any] = field(default_factory=dict)
    """Settings to write out, unless the flow has them."""
    new_type: str | None = None
    inputs: Mapping[str, str] = field(default_factory=dict)
    """The new names of its inputs."""


CHANGES: tuple[Change, ...] = (
    Change("serial_source", drop=("labels",)),
    Change("gaussian_projector", drop=("portable",)),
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
                for change in _migrate_block(block, fill):
                    _follow(parsed, name, change)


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


def _migrate_block(block: Settings, fill: Substitution) -> list[Change]:
    """Apply `CHANGES` in place, and return those that held."""
    filled = fill(block)
    kind, applied = filled.get("type"), []
    for change in CHANGES:
        if kind not in change.types.split() or not change.when(filled):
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
    for kind, written in list(parts.items()):
        settings = written if isinstance(written, dict) else escaped(fill(written))
        if isinstance(settings, dict):
            _migrate_block(part := settings | {"type": kind}, fill)
            del part["type"]
            if part != settings:
                parts[kind], block["parts"] = part, parts
