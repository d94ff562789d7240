"""Named blocks and the wires between them."""

import copy
import re
from collections.abc import Container, Iterator
from contextlib import contextmanager
from graphlib import TopologicalSorter
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from flowblocks.core.block import Block
from flowblocks.core.errors import FlowError, suggest
from flowblocks.core.parameters import Record, param, validate
from flowblocks.core.registry import block_class


class Switches(Record):
    """The settings that a block takes beside its parameters."""

    bypass: bool = param(False, "Pass the first input on as it is.")
    disable: bool = param(
        False, "Leave the block out of the run, with all that need its output.", live=False
    )


def switches_of(kind: type[Block]) -> list[str]:
    """Those that a block takes. A parameter of its own with such a name comes first."""
    return [name for name in Switches.model_fields if name not in kind.parameters().model_fields]


class Wire(NamedTuple):
    """From one block's output to a named input of another."""

    source: str
    target: str
    port: str


class Graph:
    """A flowgraph. Mistakes are refused as they are made, with a `FlowError`."""

    def __init__(self, title: str = "", folder: Path | str = "") -> None:
        """Relative paths in parameters resolve against `folder`."""
        self.title = title
        self.folder = Path(folder)
        self.blocks: dict[str, Block] = {}
        self.wires: list[Wire] = []
        self.bypassed: set[str] = set()
        self.disabled: set[str] = set()
        """The blocks whose `Switches` are on."""
        self.variables: dict[str, Any] = {}
        """Those of the flow that it was loaded from, with the values that were filled in."""
        self.templates: dict[tuple[str, str], Any] = {}
        """How each (block, parameter) that uses a variable was written."""
        self.positions: dict[str, tuple[int, int]] = {}
        """Where blocks were put in the window's drawing."""
        self.views: dict[str, dict[str, Any]] = {}
        """The settings of the window's views, by view. A run makes no use of them."""
        self.file: Path | None = None
        self.lines: dict[tuple[Any, ...], int] = {}
        """Where each block and parameter stands in `file`."""
        self.label: str | None = None
        """What messages call `file`, if not by its path."""
        self._changed: frozenset[tuple[str, str | None]] = frozenset()

    def add(self, name: str, block: str | Block, /, **settings: Any) -> Block:
        """Add a block, given as an object or as a type name with settings."""
        if not isinstance(name, str):
            raise FlowError(
                f"a block's name comes first and is text, not {type(name).__name__}; "
                'write graph.add("mains", "synth_source")'
            )
        with self.blaming(name):
            if not re.fullmatch(r"\w[\w-]*", name):
                raise FlowError("a block's name may hold only letters, digits, '_' and '-'")
            if name in self.blocks:
                raise FlowError("there is already a block of this name; choose another")
            if isinstance(block, str):
                kind = block_class(block).class_for(settings, self.folder)
            else:
                _require_block(block)
                kind = type(block)
            switches = {key: settings.pop(key) for key in switches_of(kind) if key in settings}
            if isinstance(block, str):
                block, settings = kind(**settings), {}
            if any(block is other for other in self.blocks.values()):
                raise FlowError(f"this object is already the block '{block.name}'; make another")
            block.assign(block.given() | settings, self.folder)
            self._switch(name, _checked(block, switches))
        block.name = name
        self.blocks[name] = block
        return block

    def set(self, name: str, parameter: str, value: Any) -> None:
        """Change a parameter, `bypass` or `disable` before a run; `Run.set` does so during one."""
        block = self.block(name)
        self._changed |= {(name, parameter)}
        with self.blaming(name):
            if parameter in switches_of(type(block)):
                self._switch(name, _checked(block, self.switches(name) | {parameter: value}))
            else:
                block.assign(block.given() | {parameter: value})
        self.templates.pop((name, parameter), None)

    def switches(self, name: str) -> dict[str, bool]:
        """Those of a block that are on, as they are written in a flow."""
        switched = {"bypass": self.bypassed, "disable": self.disabled}
        return {switch: True for switch, names in switched.items() if name in names}

    def _switch(self, name: str, switches: Switches) -> None:
        for names, on in ((self.bypassed, switches.bypass), (self.disabled, switches.disable)):
            if on:
                names.add(name)
            else:
                names.discard(name)

    def require_changeable(self, name: str, parameter: str, value: Any) -> None:
        """Refuse a change that is wrong, or that a run cannot make."""
        block = self.block(name)
        with self.blaming(name):
            if parameter not in switches_of(type(block)):
                type(block)(**block.given() | {parameter: value})
                block.require_changeable(parameter, value)
                return
            _checked(block, {parameter: value})
            # The parts of a subflow may be sources and sinks, which a run opens only once.
            if parameter == "disable" or getattr(block, "fixed_inside", None):
                raise FlowError("cannot change during a run; stop it first", parameter=parameter)

    def in_effect(self) -> "Graph":
        """What a run takes: the same blocks, but for the disabled and all that need them."""
        return self.without(self.disabled) if self.disabled else self

    def without(self, names: Container[str]) -> "Graph":
        """A graph of the same blocks, but for these and all that need their output."""
        gone: set[str] = set()
        for name in self.order():
            inputs = self.blocks[name].inputs.items()
            needed = {self.feeder(name, port) for port, kind in inputs if not kind.optional}
            if name in names or needed & gone:
                gone.add(name)
        rest = copy.copy(self)
        rest.blocks = {name: block for name, block in self.blocks.items() if name not in gone}
        rest.wires = [wire for wire in self.wires if not {wire.source, wire.target} & gone]
        rest.templates = {key: text for key, text in self.templates.items() if key[0] not in gone}
        rest.disabled = self.disabled - gone
        return rest

    def passed_on_by(self, name: str) -> str | None:
        """The block whose output a bypassed one gives as its own; a `FlowError` if it cannot."""
        block = self.blocks[name]
        _checked(block, {"bypass": True})
        feeder = self.feeder(name, next(iter(block.inputs)))
        given = self.blocks[feeder].output if feeder else None
        if given and block.output and not issubclass(given, block.output):
            raise _no_bypass(f"makes {block.output.__name__} of {given.__name__}")
        return feeder

    def was_stated(self, name: str, parameter: str) -> bool:
        """Whether the caller gave it, and not a flow's text or a default."""
        if (name, parameter) in self._changed:
            return True
        return not self.lines and parameter in self.block(name).given()

    def block(self, name: str) -> Block:
        """The block of that name."""
        if name not in self.blocks:
            raise FlowError(f"there is no block named '{name}'; {suggest(name, self.blocks)}")
        return self.blocks[name]

    def connect(self, *chain: str) -> None:
        """Wire blocks in a row: `connect("a -> b -> c")` or `connect("a", "b", "c")`.

        `b.port` names an input of `b`; plain `b` means its first.
        """
        if not all(isinstance(text, str) for text in chain):
            raise FlowError("connect takes the blocks' names, as in graph.connect('a -> b')")
        ends = [end.strip() for text in chain for end in re.split("->|→", text)]
        if len(ends) < 2 or not all(ends):
            raise FlowError(f"cannot read {' -> '.join(chain)!r:.80}; write it as 'a -> b -> c'")
        for source, target in pairwise(ends):
            self.wires.append(self.plan_wire(source.partition(".")[0], target))

    def plan_wire(self, source: str, target: str) -> Wire:
        """The wire that `connect` would add, or a `FlowError` with the reason against it."""
        target, _, port = target.partition(".")
        gives, inputs = self.block(source).output, self.block(target).inputs
        if gives is None:
            raise FlowError(f"is a sink, with no output to feed '{target}'", block=source)
        if not inputs:
            raise FlowError(f"is a source, with no input for '{source}'", block=target)
        port = port or next(iter(inputs))
        if port not in inputs:
            raise FlowError(f"has no input '{port}'; {suggest(port, inputs)}", block=target)
        if loop := self._path(target, source):
            raise FlowError(f"this makes a loop, {' -> '.join([*loop, target])}; remove one wire")
        if not issubclass(gives, inputs[port].accepts):
            takes = " or ".join(kind.__name__ for kind in inputs[port].accepts)
            raise FlowError(
                f"takes {takes}, but '{source}' gives {gives.__name__}; "
                f"put a block between them that makes {takes} (see `flowblocks blocks`)",
                block=target,
            )
        if feeder := self.feeder(target, port):
            others = [f"'{target}.{other}'" for other in inputs if not self.feeder(target, other)]
            mend = f"did you mean {others[0]}?" if others else "an input takes one wire"
            raise FlowError(f"input '{port}' is already fed by '{feeder}'; {mend}", block=target)
        return Wire(source, target, port)

    def feeder(self, target: str, port: str) -> str | None:
        """The block wired to an input, if any."""
        return next((w.source for w in self.wires if (w.target, w.port) == (target, port)), None)

    def order(self) -> list[str]:
        """The blocks' names, each after all that feed it."""
        sorter: TopologicalSorter[str] = TopologicalSorter(dict.fromkeys(self.blocks, ()))
        for wire in self.wires:
            sorter.add(wire.target, wire.source)
        return list(sorter.static_order())

    @contextmanager
    def blaming(self, name: str) -> Iterator[None]:
        """Add the block, and its place in the flow's file, to any `FlowError` raised within."""
        try:
            yield
        except FlowError as error:
            if error.file is None:  # Otherwise it is about a file that the block reads.
                error.block = error.block or name
                if (name, error.parameter) not in self._changed:  # Else the file is not to blame.
                    place = ("blocks", name)
                    error.line = self.lines.get((*place, error.parameter)) or self.lines.get(place)
                    error.file = self.label or self.file
            raise

    def _path(self, start: str, goal: str) -> list[str]:
        paths = {start: [start]}
        waiting = [start]
        while waiting and goal not in paths:
            name = waiting.pop()
            for wire in self.wires:
                if wire.source == name and wire.target not in paths:
                    paths[wire.target] = [*paths[name], wire.target]
                    waiting.append(wire.target)
        return paths.get(goal, [])


def _checked(block: Block, settings: dict[str, Any]) -> Switches:
    switches = validate(Switches, settings)
    if switches.bypass and (reason := why_no_bypass(block)):
        raise _no_bypass(reason)
    return switches


def why_no_bypass(block: Block) -> str:
    """What keeps a block from passing its first input on; empty if nothing does."""
    if not block.inputs or block.output is None:
        return "is a sink" if block.inputs else "is a source"
    takes = next(iter(block.inputs.values())).accepts
    if not issubclass(block.output, takes):
        return f"makes {block.output.__name__} of {takes[0].__name__}"
    return ""


def _no_bypass(reason: str) -> FlowError:
    problem = f"the block {reason}, so it cannot be bypassed; disable it instead"
    return FlowError(problem, parameter="bypass")


def _require_block(block: object) -> None:
    if isinstance(block, type) and issubclass(block, Block):
        raise FlowError(f"got the class {block.__name__}; pass an object, {block.__name__}()")
    if not isinstance(block, Block):
        mend = "put an array in an ArraySource" if hasattr(block, "shape") else "pass one of those"
        raise FlowError(f"takes a type name or a Block object, not {type(block).__name__}; {mend}")
    try:
        block.given()
    except AttributeError:
        raise FlowError(f"{type(block).__name__}.__init__ must call super().__init__()") from None
