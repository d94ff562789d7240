"""Opening and saving flows, and recording."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from datetime import datetime
from functools import partial
from itertools import starmap
from pathlib import Path
from typing import Any

from PyQt5.QtCore import QObject, QSettings, Qt, pyqtSignal
from PyQt5.QtWidgets import QFileDialog, QMessageBox, QWidget

from flowblocks.analysis.planner import Analysis
from flowblocks.core.errors import FlowError
from flowblocks.core.files import free_name, require_writable
from flowblocks.flow.catalogue import LIVE_DEMO, shipped_flows
from flowblocks.flow.plugins import load_plugin

from ..editor.document import EMPTY_FLOW
from ..editor.edits import set_variable
from ..editor.starters import recording_flow
from ..live.bench import LiveBench
from ..live.messages import Message
from ..live.session import in_background
from ..opening import ask_where, is_flow, recent_files, remember


class Files(QObject):
    """A file that cannot be opened leaves the present flow running."""

    opened = pyqtSignal()
    plugged = pyqtSignal()
    """There are new block types."""

    def __init__(
        self,
        window: QWidget,
        bench: LiveBench,
        settings: QSettings,
        view_settings: Callable[[bool], dict[str, Any]],
    ) -> None:
        """`view_settings` gives those to save, with or without which tabs are in front."""
        super().__init__(window)
        self._view_settings = view_settings
        self._views_saved: dict[str, Any] = {}
        self._window, self._bench, self._settings = window, bench, settings
        self._document, self._post = bench.document, bench.messages.post
        self.opening: tuple[Path, Future[str], Callable[[str], None]] | None = None
        """The recording that is being examined, its flow, and what to do with that."""

    def recent(self) -> list[Path]:
        """The files last opened or saved that are still there, newest first."""
        return recent_files(self._settings)

    @property
    def unsaved(self) -> bool:
        """Whether closing would lose edits, or settings of the views that a file could keep."""
        has_file = self._document.path is not None
        return self._document.modified or (
            has_file and self._view_settings(False) != self._views_saved
        )

    def may_discard(self) -> bool:
        """Ask about unsaved changes, and say whether to go on."""
        if not self.unsaved:
            return True
        buttons = QMessageBox.Save | QMessageBox.Discard | QMessageBox.Cancel
        question = "The flow has unsaved changes. Save them?"
        box = QMessageBox(QMessageBox.Question, "flowblocks", question, buttons, self._window)
        box.setTextFormat(Qt.TextFormat.PlainText)
        answer = box.exec()
        return answer == QMessageBox.Discard or (answer == QMessageBox.Save and self.save())

    def new(self, text: str = EMPTY_FLOW, example: bool = False) -> None:
        """Turn to a flow that has no file."""
        if self.may_discard():
            self._document.load(text, example=example)
            self.begin()

    def begin(self, to_offer_again: bool = True) -> None:
        """Turn afresh to the flow as it now stands."""
        self.opening = None
        self._bench.begin()
        self.opened.emit()
        self._views_saved = self._view_settings(False)
        if to_offer_again:
            self._note_as_last()

    def _note_as_last(self) -> None:
        """One that the window made has no file, so its text is kept."""
        document = self._document
        if document.path:
            self._settings.setValue("last", ["file", document.path.name, str(document.path)])
        elif document.graph.blocks and not document.modified:
            kind = "example" if document.example else "made"
            self._settings.setValue("last", [kind, document.graph.title, document.text])

    def offer_last(self) -> None:
        """It is not opened unasked, since it may take a device or write a log."""
        match self._settings.value("last", [], type=str):
            case ["file", name, path] if Path(path).is_file():
                reopen = partial(self.run, Path(path))
            case ["example" | "made" as kind, name, text]:
                reopen = partial(self.new, text, example=kind == "example")
            case _:
                return
        said = f"This is the demo. The last flow that was open is {name or 'untitled'}."
        self._bench.messages.put(Message("note", said, ("Open it", reopen), lasting=True))

    def run(
        self, path: Path, how: Analysis | None = None, variables: Mapping[str, Any] | None = None
    ) -> None:
        """Play a recording as `how` says, or run a flow with these values for its variables."""
        if not self.may_discard():
            return
        if not is_flow(path):
            self.examine(path, partial(self._replace, self._document.text), how)
            return
        try:
            self._document.open(path)
            if variables:
                self._document.edit(*starmap(set_variable, variables.items()))
        except FlowError as error:
            self._post("error", error)
        else:
            remember(self._settings, path)
            self.begin(to_offer_again=path != shipped_flows()[LIVE_DEMO])

    def examine(self, path: Path, then: Callable[[str], None], how: Analysis | None = None) -> None:
        """Look at a recording in the background, and give `then` the flow that measures it."""
        look = partial(recording_flow, path, partial(self._post, "warning"), how)
        self.opening = path, in_background(look), then

    def _replace(self, discardable: str, flow: str) -> None:
        if self._document.text == discardable or self.may_discard():
            self._document.load(flow)
            self.begin()

    def poll(self) -> None:
        """Turn to a recording once it has been examined."""
        if not self.opening or not self.opening[1].done():
            return
        (path, flow, then), self.opening = self.opening, None
        if error := flow.exception():
            self._post("error", error)
        else:
            remember(self._settings, path)
            then(flow.result())

    def choose_plugin(self) -> None:
        """Ask for a Python file, and run it to use its blocks. Nothing else ever loads one."""
        title, start = "Load a plug-in: its code will run", str(self._document.folder)
        if not (
            name := QFileDialog.getOpenFileName(self._window, title, start, "Python (*.py)")[0]
        ):
            return
        try:
            types = load_plugin(name)
        except FlowError as error:
            self._post("error", error)
            return
        self._post("note", f"Loaded {', '.join(types)} from {name}")
        self._document.read_again()
        self.plugged.emit()

    def save(self) -> bool:
        """Save the flow, and say whether that was done."""
        if self._document.changed_on_disk():
            return self.save_as("Another program has changed the file: save as")
        return self._save_to(self._document.path) if self._document.path else self.save_as()

    def save_as(self, title: str = "Save the flow") -> bool:
        """Save the flow under a name that is asked for."""
        path = ask_where(self._window, title, self._document.path or Path("flow.yaml"))
        return path is not None and self._save_to(path)

    def _save_to(self, path: Path) -> bool:
        try:
            self._document.save(path, self._view_settings(True))
        except FlowError as error:
            self._post("error", error)
            return False
        self._views_saved = self._view_settings(False)
        remember(self._settings, path)
        self._note_as_last()
        return True

    def record(self, on: bool) -> None:
        """Begin at once, in a new file named after the time; or end."""
        if not on:
            self._bench.stop_recording()
            return
        stem = f"recording-{datetime.now():%Y%m%d-%H%M%S}"
        path = free_name(self._recording_folder() / f"{stem}.wav")
        try:
            require_writable(path)
            self._bench.record(path)
        except FlowError as error:
            self._post("error", f"{error}. Run > Folder for recordings chooses another.")

    def _recording_folder(self) -> Path:
        return Path(self._settings.value("recordings", "", type=str)).absolute()

    def choose_recording_folder(self) -> None:
        """Ask where Record should write."""
        start = str(self._recording_folder())
        if folder := QFileDialog.getExistingDirectory(self._window, "Folder for recordings", start):
            self._settings.setValue("recordings", folder)
