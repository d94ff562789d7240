"""A graph as a YAML file."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from flowblocks.core.block import Block
from flowblocks.core.composite import MAX_NESTED_BLOCKS, block_count
from flowblocks.core.errors import FlowError, suggest
from flowblocks.core.files import write_whole
from flowblocks.core.graph import Graph, Wire
from flowblocks.core.registry import block_class, is_loadable
from flowblocks.core.stdio import STANDARD
from flowblocks.core.text import MAX_BYTES, read_text
from flowblocks.flow import plain_yaml
from flowblocks.flow.migration import VERSION, read_current, require_version
from flowblocks.flow.variables import MAX_VARIABLES, Substitution, declared, escaped, overridden

MAX_BLOCKS = 200
FARTHEST = 99_999
"""The largest coordinate of a block in the window's drawing."""
_KEYS = ("version", "title", "variables", "blocks", "connections", "positions", "views")


class Outline:
    """The parts of a flow, checked for their form but not yet made into blocks."""

    def __init__(
        self, text: str, file: Path | None = None, variables: Mapping[str, Any] | None = None
    ) -> None:
        """`variables` replace the values of those that the flow declares."""
        self._data, self.lines = read_current(text, file, variables)
        self._file = file
        if not isinstance(self._data, dict):
            with self.at():
                raise FlowError(
                    f"is not a flow, which has 'version: {VERSION}', 'blocks:' and 'connections:'"
                )
        if "version" in self._data:  # Otherwise it may be there, misspelt.
            with self.at("version"):
                require_version(self._data["version"], VERSION, "flow")
        for key in self._data:
            with self.at(key):
                if key not in _KEYS:
                    raise FlowError(f"unknown key '{key}'; {suggest(key, _KEYS)}")
        with self.at("version"):
            require_version(self._data.get("version"), VERSION, "flow")
        self.title = self._data.get("title")
        self.blocks = self._part("blocks", dict, "mains: {type: synth_source}", MAX_BLOCKS)
        self.connections = self._part("connections", list, "- a -> b")
        self.positions = {}
        for name, place in self._part("positions", dict, "mains: [0, 40]").items():
            with self.at("positions", name):
                self.positions[name] = _position(name, place)
        self.views = self._part("views", dict, "spectrum: {span: 200 Hz}")
        for name, settings in self.views.items():
            with self.at("views", name):
                if not isinstance(settings, dict):
                    raise FlowError(f"write the settings of the view '{name}' as {{name: value}}")
        defaults = {}
        for name, value in self._part("variables", dict, "nominal: 50", MAX_VARIABLES).items():
            with self.at("variables", name):
                defaults[name] = declared(name, value)
        with self.at("variables"):
            self.variables = overridden(defaults, variables or {})

    @contextmanager
    def at(self, *place: Any) -> Iterator[None]:
        """Put the file and this place's line on any `FlowError` raised within."""
        try:
            yield
        except FlowError as error:
            error.file, error.line = self._file, self.lines.get(place, 1)
            raise

    def _part(self, key: str, kind: Any, example: str, most: int | None = None) -> Any:
        with self.at(key):
            part: Any = self._data.get(key) or kind()
            if not isinstance(part, kind):
                raise FlowError(f"'{key}' must hold lines such as '{example}'")
            if most and len(part) > most:
                raise FlowError(f"has over {most} {key}; split the flow")
        return part


def _position(name: str, place: Any) -> tuple[int, int]:
    match place:
        case [int() | float() as x, int() | float() as y] if max(abs(x), abs(y)) <= FARTHEST:
            return round(x), round(y)
    raise FlowError(f"write the position of '{name}' as [x, y], each within ±{FARTHEST}")


def read_flow(
    path: Path, folder: Path | None = None, variables: Mapping[str, Any] | None = None
) -> Graph:
    """Load a flow. Its relative paths resolve against `folder`, by default the file's own."""
    folder = path.absolute().parent if folder is None else folder
    return parse_flow(read_text(path), path, folder, variables)


def parse_flow(
    text: str,
    file: Path | None = None,
    folder: Path | str = "",
    variables: Mapping[str, Any] | None = None,
) -> Graph:
    """A graph from the text of a flow. Inputs may still be unconnected: `Run.check` finds those."""
    flow = Outline(text, file, variables)
    graph = Graph(folder=folder)
    graph.file, graph.lines = file, flow.lines
    graph.variables, graph.positions, graph.views = flow.variables, flow.positions, flow.views
    filled = Substitution(graph.variables)
    with flow.at("title"):
        graph.title = "" if flow.title is None else str(filled(flow.title))
    count = 0
    for name, settings in flow.blocks.items():
        _add_block(graph, name, settings, filled)
        if (count := count + block_count(graph.blocks[name])) > MAX_NESTED_BLOCKS:
            with flow.at("blocks", name):
                raise FlowError(f"has over {MAX_NESTED_BLOCKS} blocks with its subflows; split it")
    for index, chain in enumerate(flow.connections):
        with flow.at("connections", index):
            graph.connect(str(filled(chain)))
    return graph


def _add_block(graph: Graph, name: str, written: Any, filled: Substitution) -> None:
    settings = {}
    with graph.blaming(name):
        for key, value in written.items() if isinstance(written, dict) else ():
            try:
                settings[key] = filled(value)
                if key == "type" and isinstance(settings[key], str):
                    block_class(settings[key])
            except FlowError as error:
                error.parameter = key
                raise
            if settings[key] != value:
                graph.templates[name, key] = value
        if not isinstance(kind := settings.pop("type", None), str):
            raise FlowError("needs a type, as in '{type: synth_source}'; see `flowblocks blocks`")
    graph.add(name, kind, **settings)


def save_flow(graph: Graph, path: Path | str) -> None:
    """Write a graph so that it loads the same, with its paths leading to the same files.

    A graph that could not be loaded again is refused, and nothing is written.
    """
    path = Path(path)
    for name, block in graph.blocks.items():
        if not is_loadable(type(block)):
            raise FlowError(
                f"cannot be saved, since no flow can name its class {type(block).__name__}; "
                "replace it, or make it a plug-in",
                block=name,
            )
    try:
        text = flow_text(graph, path.parent)
        if places := {n: list(at) for n, at in graph.positions.items() if n in graph.blocks}:
            text += f"positions: {plain_yaml.inline(places)}\n"
        if graph.views:
            text += f"views: {plain_yaml.inline(graph.views)}\n"
        if len(text.encode()) > MAX_BYTES:
            raise FlowError(f"is over the limit of {MAX_BYTES // 1024} kB")
        parse_flow(text, None, path.absolute().parent)
    except ValueError as error:  # Also a setting that is not plain data.
        if isinstance(error, FlowError):
            error.line = None
        raise FlowError(f"is not saved, since it would not load: {error}", file=path) from None
    write_whole(path, text)


def flow_text(graph: Graph, folder: Path | None = None) -> str:
    """The YAML of a graph, for a file in `folder`, by default the graph's own."""
    lines = [f"version: {VERSION}"]
    if graph.title:
        lines.append(f"title: {plain_yaml.inline(escaped(graph.title))}")
    if graph.variables:
        lines.append("variables:")
        for name, value in graph.variables.items():
            lines.append(f"  {name}: {plain_yaml.inline(escaped(value))}")
    lines.append("blocks:")
    for name, block in graph.blocks.items():
        moved = _moved_paths(folder or graph.folder, graph, block)
        settings = escaped({"type": block.type_name} | block.settings() | moved)
        settings |= graph.switches(name)
        for (owner, key), template in graph.templates.items():
            if owner == name and key not in moved:
                settings[key] = template
        lines.append(f"  {name}: {plain_yaml.inline(settings)}")
    lines.append("connections:")
    lines += [f"  - {chain}" for chain in chains(graph)]
    return "\n".join(lines) + "\n"


def chains(graph: Graph) -> list[str]:
    """The wires as few lines of the form `a -> b -> c`."""
    rows: list[list[Wire]] = []
    for wire in graph.wires:
        if row := next((row for row in rows if row[-1].target == wire.source), None):
            row.append(wire)
        else:
            rows.append([wire])

    def end(wire: Wire) -> str:
        first = wire.port == next(iter(graph.blocks[wire.target].inputs))
        return wire.target if first else f"{wire.target}.{wire.port}"

    return [" -> ".join([row[0].source, *map(end, row)]) for row in rows]


def _moved_paths(folder: Path, graph: Graph, block: Block) -> dict[str, str]:
    """The relative paths that must be written otherwise in a file in `folder`."""
    settings, moved = block.settings(), {}
    for name in block.path_parameters("read", "write"):
        given = Path(settings.get(name) or STANDARD)
        if given != STANDARD and not given.expanduser().is_absolute():
            target = (graph.folder / settings[name]).absolute()
            try:
                moved[name] = Path(os.path.relpath(target, folder)).as_posix()
            except ValueError:  # On another Windows drive.
                moved[name] = str(target)
    return {name: path for name, path in moved.items() if path != settings[name]}
