import os
from collections.abc import Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import Any, ClassVar

from pydantic import create_model

from flowblocks.core.block import Block, Port
from flowblocks.core.composite import Composite, Inside
from flowblocks.core.errors import FlowError
from flowblocks.core.graph import Graph, Wire
from flowblocks.core.parameters import Record, param, validate
from flowblocks.core.text import read_text
from flowblocks.flow.flowfile import Outline, read_flow
from flowblocks.flow.variables import names_in

MAX_DEPTH = 8

_loading: ContextVar[tuple[Path, ...]] = ContextVar("loading", default=())


class Subflow(Composite):
    """Use another flow as a block. Its variables are further parameters of this block.

    Its inputs are the required inputs that nothing feeds in that flow, each named after its block.
    Its output is that of the one block that feeds nothing. The flow may hold sources and sinks.
    """

    inputs: ClassVar[Mapping[str, Port]] = {}
    output = None
    graph: Graph

    flow: Path = param(..., "The flow's file.", file="read")

    @classmethod
    def class_for(cls, settings: Mapping[str, Any], folder: Path) -> type[Block]:
        own = {name: value for name, value in settings.items() if name == "flow"}
        path = _found(folder / Path(dict(validate(cls.parameters(), own))["flow"]).expanduser())
        fields: dict[str, Any] = {}
        for name, value in Outline(read_text(path), path).variables.items():
            if name in ("flow", "type") or hasattr(Record, name):
                raise FlowError(f"a subflow cannot have a variable '{name}'; rename it", file=path)
            fields[name] = Any, param(value, f"A variable of {path.name}.")
        model = create_model(cls.__name__, __base__=cls.parameters(), **fields)
        members = {"type_name": cls.type_name, "parameters": staticmethod(lambda: model)}
        return type(cls.__name__, (cls,), members | {"__doc__": cls.__doc__})

    def assign(self, settings: Mapping[str, Any], folder: Path | None = None) -> None:
        before = self.given()
        super().assign(settings, folder)
        try:
            self._stand_for(self._loaded({k: v for k, v in self.given().items() if k != "flow"}))
        except FlowError:
            super().assign(before)
            raise

    def _stand_for(self, graph: Graph) -> None:
        if hasattr(self, "graph") and _wiring(graph) == _wiring(self.graph):
            self._take_settings_of(graph)
            return
        entries, last = _open_inputs(graph), _loose_end(graph)
        inputs = {port: graph.blocks[name].inputs[inner] for port, name, inner in entries}
        ports = {"inputs": inputs, "output": last and graph.blocks[last].output}
        if hasattr(self, "graph") and ports != {"inputs": self.inputs, "output": self.output}:
            raise FlowError("that would change its inputs or output; edit the flow instead")
        self.graph, self.fixed_inside = graph, Inside(graph, entries, last)
        vars(self).update(ports)

    def require_changeable(self, parameter: str, value: Any) -> None:
        if parameter == "flow":
            super().require_changeable(parameter, value)
        changed = self._loaded(self.graph.variables | {parameter: value})
        if _wiring(changed) != _wiring(self.graph):
            raise FlowError("cannot change during a run; stop it first", parameter=parameter)
        for (name, inner), template in self.graph.templates.items():
            if inner in self.graph.blocks[name].given() and parameter in names_in(template):
                with self.graph.blaming(name):
                    setting = changed.blocks[name].given()[inner]
                    self.graph.blocks[name].require_changeable(inner, setting)

    def _hold_parameters(self, values: Record) -> None:
        # A variable may be called `name` or `output`, which a block has too.
        own = {"graph", *dir(Composite)}
        vars(self).update((name, value) for name, value in values if name not in own)

    def _loaded(self, variables: Mapping[str, Any]) -> Graph:
        outer, path = _loading.get(), Path(os.path.realpath(_found(self.flow)))
        if path in outer:
            circle = " -> ".join(each.name for each in (*outer[outer.index(path) :], path))
            raise FlowError(f"a flow cannot hold itself ({circle}); remove one", parameter="flow")
        if len(outer) >= MAX_DEPTH:
            raise FlowError(f"subflows are nested over {MAX_DEPTH} deep; flatten them")
        before = _loading.set((*outer, path))
        try:
            return read_flow(self.flow, variables=variables).in_effect()
        finally:
            _loading.reset(before)

    def _take_settings_of(self, graph: Graph) -> None:
        """The blocks stay, since they may be running."""
        for name, block in self.graph.blocks.items():
            if block.given() != (settings := graph.blocks[name].given()):
                block.assign(settings)
        self.graph.variables = graph.variables


def _found(path: Path) -> Path:
    if not os.path.isfile(path):  # noqa: PTH113 (it takes any text without raising)
        raise FlowError(f"there is no file '{path}'; check the path", parameter="flow")
    return path


def _wiring(graph: Graph) -> object:
    types = [(name, block.type_name) for name, block in graph.blocks.items()]
    return graph.file, graph.wires, types, graph.bypassed


def _open_inputs(graph: Graph) -> list[Wire]:
    return [
        Wire(f"{name}_{port}" if index else name, name, port)
        for name, block in graph.blocks.items()
        for index, (port, kind) in enumerate(block.inputs.items())
        if not kind.optional and not graph.feeder(name, port)
    ]


def _loose_end(graph: Graph) -> str | None:
    feeding = {wire.source for wire in graph.wires}
    ends = [name for name, block in graph.blocks.items() if block.output and name not in feeding]
    if len(ends) > 1:
        raise FlowError(
            f"a subflow has one output, but '{ends[0]}' and '{ends[1]}' both feed nothing; "
            "wire one to a sink",
            file=graph.file,
        )
    return ends[0] if ends else None
