"""Choosing a source: its menu, the change to the flow, and the offer of its calibration."""

import re
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from PyQt5.QtCore import QSettings
from PyQt5.QtWidgets import QAction, QMenu, QWidget

from flowblocks.core.errors import FlowError
from flowblocks.flow.catalogue import LIVE_DEMO, shipped_flows
from flowblocks.flow.flowfile import read_flow
from flowblocks.formats.opening import RECORDING_SUFFIXES

from ..editor import edits
from ..editor.edits import Edit, set_title
from ..editor.starters import (
    demo_left_behind,
    device_flow,
    device_latency,
    is_plain,
    lone_source,
    nominal_inherited,
    source_changed,
)
from ..live.bench import LiveBench
from ..live.messages import Message
from ..live.session import Session, in_background
from ..opening import ask_which
from ..widgets import menu_text
from .files import Files

if TYPE_CHECKING:  # mypy knows hardware/ by its folder's name.
    from hardware.audio.devices import offered_inputs
    from hardware.serial.link import serial_ports
else:
    from flowblocks.hardware.audio.devices import offered_inputs
    from flowblocks.hardware.serial.link import serial_ports

_RECENT_SHOWN = 3

_MOST_REMEMBERED = 30
_MOST_SEARCHED = 100
"""Files of the flow's folder."""


class SourceChange:
    """A flow with several sources has no one place for the new one, so a new flow is made."""

    def __init__(
        self, window: QWidget, files: Files, bench: LiveBench, settings: QSettings
    ) -> None:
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


class Device(NamedTuple):
    """A line of the menu, and the source block that it stands for."""

    label: str
    source_type: str
    settings: dict[str, Any]


def _sound_cards() -> list[Device]:
    return [Device(label, "audio_source", settings) for label, settings in offered_inputs()]


def _ports() -> list[Device]:
    return [
        Device(f"{port.device} {port.description}".strip(), "serial_source", {"port": port.device})
        for port in serial_ports()
    ]


_LISTERS = {"Sound card": _sound_cards, "Serial port": _ports}


class SourceMenu(QMenu):
    """Devices are looked for in the background each time that it opens."""

    def __init__(self, parent: QWidget, files: Files, change: SourceChange) -> None:
        super().__init__("&Source", parent)
        self._files, self.change = files, change
        self._found: dict[str, list[Device] | str] = dict.fromkeys(_LISTERS, "looking…")
        self._searches: dict[str, Future[list[Device]]] = {}
        self.aboutToShow.connect(self._look)

    def _look(self) -> None:
        for kind, lister in _LISTERS.items():
            if kind not in self._searches:
                self._searches[kind] = in_background(lister)
        self._fill()

    def poll(self) -> None:
        """Show the devices once they are known."""
        for kind, search in list(self._searches.items()):
            if search.done():
                del self._searches[kind]
                found = str(search.exception() or "") or search.result() or "none found"
                if found != self._found[kind]:
                    self._found[kind] = found
                    self._fill()

    def _fill(self) -> None:
        self.clear()
        self._offer("Synthetic demo", self.change.use_demo)
        for kind, found in self._found.items():
            self.addSeparator()
            if isinstance(found, str):
                self._offer(f"{kind}: {found}", None)
                continue
            for device in found:
                self._offer(f"{kind}: {device.label}", partial(self.change.use_device, *device))
        self.addSeparator()
        self._offer("Recording…", self.change.choose_recording)
        recordings = [p for p in self._files.recent() if p.suffix.lower() in RECORDING_SUFFIXES]
        for path in recordings[:_RECENT_SHOWN]:
            self._offer(f"Recording: {path.name}", partial(self.change.use_recording, path))

    def _offer(self, text: str, do: Callable[[], None] | None) -> None:
        action = QAction(menu_text(text), self)
        action.setEnabled(do is not None)
        if do:
            action.triggered.connect(lambda: do())
        self.addAction(action)


class KnownCalibrations:
    """Those that the window has used before, and those in the flow's folder.

    One is never applied unasked: another sensor may be plugged into the same device.
    """

    def __init__(self, bench: LiveBench, settings: QSettings) -> None:
        self._bench, self._settings = bench, settings
        self._seen: Session | None = None
        self._offered: set[str] = set()
        self._searches: dict[tuple[str, str], Future[Path | None]] = {}

    def forget_offers(self) -> None:
        """For another flow or source."""
        self._offered, self._searches = set(), {}

    def poll(self) -> None:
        """Look once a run has started, since only then do its devices have their names."""
        session = self._bench.session
        if session and session is not self._seen and session.running and session.run.started:
            self._seen = session
            for block in session.sources:
                if block.live and block.name in session.graph.blocks:
                    self._look(session, block.name, block.device_name)
        for (source, device), search in list(self._searches.items()):
            if search.done():
                del self._searches[source, device]
                if not search.exception() and (path := search.result()):
                    text = f"{path} holds a calibration of {device}, which this flow does not use."
                    offer = "Use it", partial(self._use, source, path)
                    self._bench.messages.put(Message("warning", text, offer, lasting=True))

    def _look(self, session: Session, source: str, device: str) -> None:
        remembered = list(self._settings.value("calibrations", [], type=str) or [])
        block = session.graph.blocks.get(edits.calibration_of(session.graph, source) or "")
        if used := block.files("read") if block else []:
            paths = dict.fromkeys([str(used[0].absolute()), *remembered])
            self._settings.setValue("calibrations", list(paths)[:_MOST_REMEMBERED])
        elif device not in self._offered:
            search = partial(_newest_for, device, remembered, self._bench.document.folder)
            self._searches[source, device] = in_background(search)
        self._offered.add(device)

    def _use(self, source: str, path: Path) -> None:
        document = self._bench.document
        with suppress(ValueError):
            path = path.relative_to(document.folder.absolute())
        try:
            document.graph.block(source)
            document.edit(*edits.calibrate(document.graph, source, path.as_posix()))
        except FlowError as error:
            self._bench.messages.post("error", error)


def _newest_for(device: str, remembered: list[str], folder: Path) -> Path | None:
    # Here, since it brings numba, which would hold up a recording's first picture.
    if TYPE_CHECKING:
        from hardware.calibration import file
    else:
        from flowblocks.hardware.calibration import file

    found = []
    for path in {*map(Path, remembered), *islice(folder.absolute().glob("*.y*ml"), _MOST_SEARCHED)}:
        with suppress(FlowError, OSError):
            if path.is_file() and file.load(path).device == device:
                found.append((path.stat().st_mtime, path))
    return max(found)[1] if found else None
