"""The panels that edit the flow, and the commands that they share."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any

from PyQt5.QtCore import QObject, QPoint, QPointF, QRectF, Qt, pyqtSignal
from PyQt5.QtGui import QGuiApplication, QKeySequence
from PyQt5.QtWidgets import QAction, QMenu, QWidget

from flowblocks.core.errors import FlowError
from flowblocks.core.graph import Graph, Wire, switches_of, why_no_bypass
from flowblocks.core.registry import block_class
from flowblocks.core.run import Run
from flowblocks.core.streams import Stream

from ..live.bench import LiveBench
from ..live.lineage import connected_part
from ..live.messages import Message
from ..live.session import in_background
from ..opening import ask_where
from ..widgets import Keys, add_action
from . import edits
from .canvas import Canvas
from .drawing import clear_below
from .edits import Edit
from .inspector import BlockHelp, Inspector, Variables
from .palette import Palette, RequiredSettings
from .yaml_tab import YamlTab


class Editor(QObject):
    """Owns the drawing, the text, the forms and the palette."""

    wanted = pyqtSignal(QWidget)
    """A panel that should come to the front."""

    def __init__(self, bench: LiveBench) -> None:
        super().__init__()
        self._bench, self._document = bench, bench.document
        self.canvas, self.yaml = Canvas(bench.document), YamlTab(bench.document)
        self.inspector, self.palette = Inspector(bench.document), Palette()
        self.variables, self.help = Variables(bench.document), BlockHelp()
        self._streams: dict[str, Stream] = {}
        self._checked_revision = -1
        self._check: Future[dict[str, Stream]] | None = None
        self.canvas.picked.connect(self._show_selected)
        self.canvas.wire_drawn.connect(self._connect)
        # Later, since a dialog must not open in the middle of a drag.
        self.canvas.type_dropped.connect(self.add_block, Qt.ConnectionType.QueuedConnection)  # type: ignore[call-arg]
        self.canvas.menu_wanted.connect(self._pop_up)
        self.canvas.double_clicked.connect(self._open_selected)
        self.inspector.renamed.connect(self._rename)
        self.inspector.switched.connect(self._switch)
        self.palette.chosen.connect(self.add_block)
        self.palette.looked_at.connect(self._explain_type)
        self._menu = self._commands()

    def _commands(self) -> QMenu:
        """Their keys work while the drawing has the focus."""
        menu, canvas = QMenu(self.canvas), self.canvas

        def command(text: str, do: Callable[[], Any], *keys: Keys) -> QAction:
            action = add_action(menu, text, do, *keys)
            action.setShortcutContext(Qt.ShortcutContext.WidgetShortcut)
            action.setShortcutVisibleInContextMenu(True)
            canvas.addAction(action)
            return action

        self.bypass = command("&Bypass", partial(self._toggle, "bypass"), "B")
        self.disable = command("D&isable", partial(self._toggle, "disable"), "D")
        rename = command("Re&name", self._begin_renaming, "F2")
        explain = command("&Help on this block", self.explain)
        menu.addSeparator()
        cut = command("Cu&t", self._cut, QKeySequence.Cut)
        copy = command("&Copy", self._copy, QKeySequence.Copy)
        command("&Paste", self._paste, QKeySequence.Paste)
        self._delete_action = command("&Delete", self._delete, "Del", "Backspace")
        command("Select a&ll", lambda: canvas.select(*canvas.blocks), QKeySequence.SelectAll)
        menu.addSeparator()
        command("Arrange bloc&ks", self.arrange)
        self.fit = command("&Fit", canvas.fit, "Home")
        command("&Zoom in", partial(canvas.zoom, 1.25), "Ctrl++", "Ctrl+=")
        command("Zoom &out", partial(canvas.zoom, 0.8), "Ctrl+-")
        self._for_blocks = self.disable, rename, explain, cut, copy
        for switch in (self.bypass, self.disable):
            switch.setCheckable(True)
        return menu

    @property
    def commands(self) -> list[QAction]:
        """Those of the right-click menu."""
        return self._menu.actions()

    @property
    def watched(self) -> str:
        """The block that was last selected, or the one that such a wire leaves."""
        last = self.canvas.selection[-1] if self.canvas.selection else ""
        name = last.source if isinstance(last, Wire) else last
        return name if name in self._document.graph.blocks else ""

    def begin(self) -> None:
        """Turn to a newly opened flow."""
        self._streams, self._check, self._checked_revision = {}, None, -1
        self.canvas.begin()
        self.canvas.select(*list(self._document.graph.blocks)[:1])

    def poll(self) -> None:
        """Follow the document and the run."""
        problem, graph = self._bench.problem, self._document.graph
        self._follow_streams()
        self.canvas.poll(self._streams, str(getattr(problem, "block", "")).partition(".")[0])
        self.yaml.poll(problem)
        self.inspector.poll(self._streams)
        self.variables.poll()
        blocks = set(self.canvas.selected_blocks)
        for action in self._for_blocks:
            action.setEnabled(bool(blocks))
        self._delete_action.setEnabled(bool(blocks or self.canvas.selected_wires))
        self.bypass.setEnabled(any(not why_no_bypass(graph.blocks[name]) for name in blocks))
        self.bypass.setChecked(bool(blocks) and blocks <= graph.bypassed)
        self.disable.setChecked(bool(blocks) and blocks <= graph.disabled)

    def _follow_streams(self) -> None:
        """What the wires carry: as the run has it, or else as a check of the flow finds."""
        bench, revision = self._bench, self._document.flow_revision
        if bench.session and bench.running:
            self._checked_revision, self._check = -1, None
            if bench.session.run.started:
                self._streams = bench.session.run.streams
                self._checked_revision = revision
        elif self._check:
            if self._check.done():
                self._streams = {} if self._check.exception() else self._check.result()
                self._check = None
        elif self._checked_revision != revision:
            self._checked_revision = revision
            self._check = in_background(partial(_streams_of, self._document.fresh_graph()))

    def _edit(self, refusal: str, changes: Callable[[], list[Edit]]) -> bool:
        """Make the changes as one step, or say why not."""
        try:
            self._document.edit(*changes())
        except FlowError as error:
            subject = f"'{error.block}': " if error.block else ""
            self._bench.messages.post("warning", f"{refusal}: {subject}{error.problem}")
            return False
        self.poll()
        return True

    def _show_selected(self) -> None:
        name = next(reversed(self.canvas.selected_blocks), "")
        self.inspector.select(name)
        if name:
            self.help.explain(type(self._document.graph.blocks[name]))
            self.wanted.emit(self.inspector)

    def _open_selected(self) -> None:
        if self.canvas.selected_blocks:
            self.wanted.emit(self.inspector)
            self.inspector.focus_first_field()
        elif not self.canvas.selection:
            self.search()

    def _pop_up(self, at: QPoint) -> None:
        self.poll()
        self._menu.popup(at)

    def explain(self) -> None:
        """Show the help of the block that was last selected."""
        self.wanted.emit(self.help)

    def _explain_type(self, type_name: str) -> None:
        try:
            self.help.explain(block_class(type_name))
        except FlowError as error:
            self.help.setPlainText(error.problem)
        self.wanted.emit(self.help)

    def search(self) -> None:
        """Put the cursor in the palette's search field."""
        self.wanted.emit(self.palette)
        self.palette.search.setFocus()
        self.palette.search.selectAll()

    def export_drawing(self) -> None:
        """Ask for a name, and save a picture of the drawing."""
        if path := ask_where(self.canvas, "Export the drawing", Path("flow.png")):
            saved = path.suffix.lower() == ".png" and self.canvas.picture().save(str(path), "PNG")
            if saved:
                self._bench.messages.post("note", f"Exported {path}")
            else:
                self._bench.messages.post(
                    "error", f"{path} cannot be written as PNG; choose another"
                )

    def arrange(self) -> None:
        """Forget where blocks were put."""
        self.canvas.begin()
        self._edit("Not arranged", lambda: [edits.set_positions({})])

    def add_block(self, type_name: str, at: QPointF | None = None, on: Wire | None = None) -> None:
        """Add a block after the selected one, or into a wire. It asks for required settings."""
        graph, canvas, settings = self._document.graph, self.canvas, {}
        name, after = edits.free_name(graph, type_name), self.watched
        try:
            kind = block_class(type_name)
            if any(field.is_required() for field in kind.parameters().model_fields.values()):
                dialog = RequiredSettings(kind, canvas)
                if not dialog.exec():
                    return
                settings = dialog.settings
            grown = edits.grown(graph, name, type_name, settings)
        except FlowError as error:
            self._bench.messages.post("error", error)
            return
        if on or (at is None and (on := next(iter(canvas.selected_wires), None))):
            after, wires = on.source, edits.inserted(grown, name, on.source, [on])
        elif at is None:
            after = edits.end_to_follow(graph, after)
            fed = [wire for wire in graph.wires if wire.source == after]
            wires = edits.inserted(grown, name, after, fed)
        else:
            wires = edits.inserted(grown, name, edits.end_to_follow(graph, after), [])
        block = grown.blocks[name]
        place = canvas.place_after(after if block.inputs else None) if at is None else at
        added = edits.add_block(name, type_name, settings)
        if self._edit("Not added", lambda: [added, *wires, canvas.putting({name: place})]):
            canvas.select(name)
            canvas.reveal(name)
            if after and block.inputs and not wires and at is None:
                self._connect(after, name, next(iter(block.inputs)))  # To say why not.

    def _connect(self, source: str, target: str, port: str) -> None:
        graph = self._document.graph
        try:
            self._document.edit(*edits.wire(graph, source, target, port))
        except FlowError as error:
            subject = f"'{error.block}' " if error.block else ""
            message = Message("warning", f"Not connected: {subject}{error.problem}")
            if types := " and ".join(edits.bridge(graph, source, target, port)):
                text = f"{message.text.partition(';')[0]}. Put {types} between them?"
                offer = f"Insert {types}", partial(self._bridge, source, target, port)
                message = Message("warning", text, offer)
            self._bench.messages.put(message)

    def _bridge(self, source: str, target: str, port: str) -> None:
        self._edit(
            "Not connected", lambda: edits.bridged(self._document.graph, source, target, port)
        )

    def _toggle(self, switch: str) -> None:
        graph, names = self._document.graph, self.canvas.selected_blocks
        if switch == "bypass":
            names = [name for name in names if not why_no_bypass(graph.blocks[name])]
        self._switch(switch, not all(switch in graph.switches(name) for name in names), names)

    def _switch(self, switch: str, on: bool, names: list[str]) -> None:
        blocks = self._document.graph.blocks
        taking = [name for name in names if switch in switches_of(type(blocks[name]))]
        self._edit("Not switched", lambda: [edits.set_switch(name, switch, on) for name in taking])

    def _begin_renaming(self) -> None:
        self.wanted.emit(self.inspector)
        self.inspector.name.setFocus()
        self.inspector.name.selectAll()

    def _rename(self, old: str, new: str) -> None:
        graph, canvas = self._document.graph, self.canvas
        place = {new: canvas.blocks[old].pos()} if old in canvas.blocks else {}
        moved = canvas.putting(place, without=[old])
        if self._edit("Not renamed", lambda: [edits.rename(graph, old, new), moved]):
            canvas.select(*(new if key == old else key for key in canvas.selection))

    def _delete(self) -> None:
        canvas, graph = self.canvas, self._document.graph
        blocks, wires = canvas.selected_blocks, canvas.selected_wires
        if self._edit("Not deleted", lambda: edits.removed(graph, blocks, wires)):
            canvas.select()

    def _copy(self) -> None:
        canvas, document = self.canvas, self._document
        places = {name: canvas.blocks[name].pos().toPoint() for name in canvas.selected_blocks}
        positions = {name: (at.x(), at.y()) for name, at in places.items()}
        if clipboard := QGuiApplication.clipboard():
            clipboard.setText(document.excerpt(positions))

    def _cut(self) -> None:
        self._copy()
        self._delete()

    def _paste(self) -> None:
        clipboard, canvas, before = QGuiApplication.clipboard(), self.canvas, self._document.graph

        def changes() -> list[Edit]:
            added, places = self._document.pasting(clipboard.text() if clipboard else "")
            return [*added, canvas.putting(self._clear_of_others(places))]

        if self._edit("Not pasted", changes):
            names = [name for name in self._document.graph.blocks if name not in before.blocks]
            canvas.select(*names)
            canvas.reveal(names[0])

    def _clear_of_others(self, positions: dict[str, tuple[int, int]]) -> dict[str, QPointF]:
        """The same figure, moved down until none of it covers a block."""
        taken = [QRectF(item.pos(), item.size) for item in self.canvas.blocks.values()]
        places = {name: QPointF(*at) for name, at in positions.items()}
        while down := max((clear_below(p, taken).y() - p.y() for p in places.values()), default=0):
            places = {name: at + QPointF(0, down) for name, at in places.items()}
        return places


def _streams_of(graph: Graph) -> dict[str, Stream]:
    return Run(connected_part(graph), on_notice=lambda *_: None).check()
