"""Turns to another source, keeping the chain that it feeds."""

import re
from pathlib import Path
from typing import Any

from PyQt5.QtCore import QSettings
from PyQt5.QtWidgets import QWidget

from flowblocks.core.errors import FlowError
from flowblocks.flow.catalogue import LIVE_DEMO, shipped_flows
from flowblocks.flow.flowfile import read_flow

from .document.edits import Edit, set_title
from .document.starters import (
    demo_left_behind,
    device_flow,
    device_latency,
    is_plain,
    lone_source,
    nominal_inherited,
    source_changed,
)
from .files import Files
from .live.bench import Bench
from .opening import ask_which


class SourceChange:
    """A flow with several sources has no one place for the new one, so a new flow is made."""

    def __init__(self, window: QWidget, files: Files, bench: Bench, settings: QSettings) -> None:
        self._window, self._files, self._bench, self._settings = window, files, bench, settings
        self._document = bench.document

    def use_device(self, title: str, source_type: str, settings: dict[str, Any]) -> None:
        """Measure a sound card or a board."""
        if self._has_chain:
            graph = self._document.graph
            prompt = device_latency(graph) if self._is_starter or self._is_demo else []
            self._change(title, source_type, settings, *prompt)
        else:
            self._files.new(device_flow(title, source_type, settings, self._document.graph))

    def use_demo(self) -> None:
        """Measure the demo's signal."""
        path = shipped_flows()[LIVE_DEMO]
        if not self._has_chain or self._is_starter:
            self._files.run(path)
            return
        demo = read_flow(path)
        source = demo.blocks[str(lone_source(demo))]
        nominal = nominal_inherited(self._document.graph)
        self._change(demo.title, source.type_name, source.settings(), *nominal)

    def choose_recording(self) -> None:
        """Ask for a recording, and make it the source."""
        if path := ask_which(self._window, self._settings, recordings_only=True):
            self.use_recording(path)

    def use_recording(self, path: Path) -> None:
        """Play a recording through the flow's chain, unless that is one of the window's own."""
        if not self._has_chain or self._is_starter:
            self._files.run(path)
        else:
            more = nominal_inherited(self._document.graph)
            self._change(path.name, "file_source", {"path": str(path.absolute())}, *more)

    @property
    def _has_chain(self) -> bool:
        """Whether another source can take the place of the flow's."""
        graph, source = self._document.graph, lone_source(self._document.graph)
        if self._document.error or not source:
            return False
        for_one_file = graph.blocks[source].type_name == "file_source" and is_plain(graph)
        return not (for_one_file and self._disposable)

    @property
    def _disposable(self) -> bool:
        return self._document.path is None and not self._document.modified

    @property
    def _is_starter(self) -> bool:
        return self._disposable and is_plain(self._document.graph)

    @property
    def _is_demo(self) -> bool:
        """Also after its sliders have been pulled."""
        demo = read_flow(shipped_flows()[LIVE_DEMO])
        return self._document.example and self._document.graph.title == demo.title

    def _change(self, title: str, source_type: str, settings: dict[str, Any], *more: Edit) -> None:
        """Keep the chain. In a flow of the user's own, this is an edit that can be undone."""
        document, disposable = self._document, self._disposable
        if not self._has_chain:
            return
        step = object()
        demo = self._is_demo and source_type != "synth_source"
        changes = [*source_changed(document.graph, source_type, settings), *more]
        try:
            document.edit(*changes, *[set_title(title)] * (disposable or demo), gesture=step)
            if demo:
                document.edit(*demo_left_behind(document.graph), gesture=step)
        except FlowError as error:
            self._bench.messages.post("error", error)
            return
        text = re.sub(r"\A(#.*\n)+", "", document.text)  # That comment was about the old source.
        if disposable:
            document.load(text, example=document.example)
        elif demo:
            document.step_to(text, step)
        self._files.begin()
