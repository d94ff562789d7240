"""The open flow. Its text is the truth, and the graph follows from it."""

import copy
import math
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

from flowblocks.core.errors import FlowError
from flowblocks.core.files import require_free, same_file, write_whole
from flowblocks.core.graph import Graph, Wire
from flowblocks.core.text import MAX_BYTES, read_text
from flowblocks.flow import plain_yaml
from flowblocks.flow.catalogue import shipped_flows
from flowblocks.flow.flowfile import Outline, chains, flow_text, parse_flow
from flowblocks.flow.migration import VERSION, upgraded
from flowblocks.flow.round_trip import rewritten
from flowblocks.flow.variables import escaped, names_in

from . import edits
from .edits import Edit, Position, set_parameter
from .starters import endless

EMPTY_FLOW = f"version: {VERSION}\n"
_UNDO_STEPS = 200
_TYPING_BURST = 1.0


class Document:
    """Displays poll `revision`, which grows with every change."""

    def __init__(self) -> None:
        self.revision = 0
        self.flow_revision = 0
        """The same, but for changes to comments and to the places of blocks in the drawing."""
        self.load(EMPTY_FLOW)

    def load(self, text: str, path: Path | None = None, example: bool = False) -> None:
        """Begin with a text, which has no file yet unless `path` is given."""
        self.path = path
        self.example = example
        """Whether it is a copy of a shipped flow, not yet saved."""
        self.graph = Graph()
        """The last one that the text described without a mistake."""
        self.error: FlowError | None = None
        self.typed_at = -math.inf
        self._on_disk, text = text, _upgraded_if_possible(text)
        self._saved, self._good, self._newline = text, EMPTY_FLOW, "\n"
        self._undone: list[str] = []
        self._past: deque[str] = deque(maxlen=_UNDO_STEPS)
        self._gesture: object = None
        self._flow: object = None
        self._become(text)

    def open(self, path: Path) -> None:
        """Read a file, even one with mistakes. A shipped flow opens as a copy with no file."""
        text = read_text(path)
        shipped = any(same_file(path, other) for other in shipped_flows().values())
        self.load(text, None if shipped else path.absolute())
        if shipped and not self.error:
            self.load(self._edited(*endless(self.graph)), example=True)
        if b"\r\n" in path.read_bytes().replace(b"\0", b""):
            self._newline = "\r\n"

    @property
    def folder(self) -> Path:
        """What relative paths resolve against."""
        return self.path.parent if self.path else Path()

    @property
    def modified(self) -> bool:
        """Whether closing would lose something."""
        return self.text != self._saved

    def changed_on_disk(self) -> bool:
        """Whether saving would wipe out what another program has written meanwhile."""
        try:
            return self.path is not None and read_text(self.path) != self._on_disk
        except FlowError:
            return False

    def fresh_graph(self) -> Graph:
        """A twin of `graph` for a run, whose blocks no other thread touches."""
        return parse_flow(self._good, self.path, self.folder)

    def settings_of(self, name: str) -> dict[str, Any]:
        """A block's parameters as they are written."""
        parameters = self.graph.blocks[name].parameters().model_fields
        written = Outline(self._good).blocks[name]
        return {key: value for key, value in written.items() if key in parameters}

    def excerpt(self, positions: dict[str, Position]) -> str:
        """These blocks as a flow of their own, with the wires between them and their variables."""
        written, part = Outline(self._good).blocks, copy.copy(self.graph)
        blocks = {name: block for name, block in written.items() if name in positions}
        part.wires = [w for w in part.wires if w.source in blocks and w.target in blocks]
        used = set(names_in(blocks))
        flow = {
            "variables": escaped({n: value for n, value in part.variables.items() if n in used}),
            "blocks": blocks,
            "connections": chains(part),
            "positions": {name: list(at) for name, at in positions.items()},
        }
        return rewritten(EMPTY_FLOW, lambda data: data.update({k: v for k, v in flow.items() if v}))

    def pasting(self, text: str) -> tuple[list[Edit], dict[str, Position]]:
        """The edits that add another flow's blocks under free names, and the places of those."""
        try:
            written, other = Outline(text).blocks, parse_flow(text, None, self.folder)
        except FlowError as error:
            raise FlowError(f"the clipboard holds no blocks ({error.problem})") from None
        if not written:
            raise FlowError("the clipboard holds no blocks")
        both, names = copy.copy(self.graph), {}
        both.blocks = dict(both.blocks)
        changes = [edits.add_variables(other.variables)]
        for name, settings in written.items():
            names[name] = edits.free_name(both, name)
            both.blocks[names[name]] = other.blocks[name]
            changes.append(edits.add_block(names[name], settings["type"], settings))
        for source, target, port in other.wires:
            changes.append(edits.connect(both, Wire(names[source], names[target], port)))
        return changes, {names[name]: at for name, at in other.positions.items() if name in names}

    def line_of(self, problem: BaseException | None) -> int | None:
        """Where in the text a problem with a block or parameter belongs."""
        block = str(getattr(problem, "block", "")).partition(".")[0]
        place, lines = ("blocks", block), self.graph.lines
        return lines.get((*place, getattr(problem, "parameter", None))) or lines.get(place)

    def edit(self, *changes: Edit, gesture: object = None) -> None:
        """Make changes as one step, or raise a `FlowError` and make none.

        Successive edits of one `gesture`, such as a slider's drag, are one step too.
        """
        if self.error:
            raise FlowError("mend the YAML first, or undo", line=self.error.line)
        text = self._edited(*changes)
        try:
            parse_flow(text, None, self.folder)
        except FlowError as error:
            error.line = None  # It is of a text that nobody will see.
            raise
        self.step_to(text, gesture)

    def read_again(self) -> None:
        """Take the same text anew, as after a plug-in has been loaded."""
        self._flow = None
        self._become(self.text)

    def type(self, text: str) -> None:
        """Take text as it is typed, mistakes and all."""
        now = time.monotonic()
        if now - self.typed_at > _TYPING_BURST:
            self._gesture = None
        self.typed_at = now
        self.step_to(text, "typing")

    @property
    def can_undo(self) -> bool:
        """Whether there is a step to take back."""
        return bool(self._past)

    @property
    def can_redo(self) -> bool:
        """Whether a step was taken back."""
        return bool(self._undone)

    def undo(self) -> None:
        """Take back the last step."""
        if self._past:
            self._undone.append(self.text)
            self._gesture = None
            self._become(self._past.pop())

    def redo(self) -> None:
        """Take it again."""
        if self._undone:
            self._past.append(self.text)
            self._become(self._undone.pop())

    def save(self, path: Path, views: dict[str, Any] | None = None) -> None:
        """Write the text, with these settings of the views.

        In another folder, its relative paths still lead to the same files.
        """
        blocks = self.graph.blocks.values()
        used = [b for block in blocks for b in map(vars(block).get, block.path_parameters("read"))]
        require_free(path, filter(None, used))
        moved = not self.error and not same_file(path.parent, self.folder)
        paths = self._rebased(path.parent) if moved else []
        changes = [*paths]
        if not self.error and views not in (None, self.graph.views):
            changes.append(edits.set_views(views or {}))
        text = self._edited(*changes)
        write_whole(path, text.replace("\n", self._newline))
        if paths:  # The earlier texts have paths from the old folder.
            self._past.clear()
            self._undone.clear()
        self.path, self._saved, self._gesture = path.absolute(), text, None
        self.example, self._on_disk = False, text
        self._become(text)

    def _rebased(self, folder: Path) -> list[Edit]:
        there = plain_yaml.parse(flow_text(self.graph, folder)).data["blocks"]
        return [
            set_parameter(name, parameter, there[name][parameter])
            for name, block in self.graph.blocks.items()
            for parameter in block.path_parameters("read", "write")
            if parameter in there[name]
        ]

    def _edited(self, *changes: Edit) -> str:
        def change(flow: dict[str, Any]) -> None:
            for edit in changes:
                edit(flow)

        return (
            rewritten(upgraded(self.text), change) if changes else _upgraded_if_possible(self.text)
        )

    def step_to(self, text: str, gesture: object) -> None:
        """Take another text, as a step that can be undone."""
        if text == self.text:
            return
        if gesture is None or gesture != self._gesture:
            self._past.append(self.text)
        self._gesture = gesture
        self._undone.clear()
        self._become(text)

    def _become(self, text: str) -> None:
        self.text: str = text
        self.revision += 1
        flow: object = text
        try:
            if len(text) > MAX_BYTES:
                raise FlowError(f"is over the limit of {MAX_BYTES // 1024} kB for a flow", line=1)
            self.graph = parse_flow(text, self.path, self.folder)
            self._good, self.error = text, None
            outline = Outline(text)
            flow = repr([outline.title, outline.variables, outline.blocks, outline.connections])
        except FlowError as error:
            self.error = error
        self.flow_revision += flow != self._flow
        self._flow = flow


def _upgraded_if_possible(text: str) -> str:
    """A text with a mistake in its YAML stays as it is, until that is mended."""
    with suppress(FlowError):
        return upgraded(text)
    return text
