"""The Source menu: the demo, each sound card, each serial port and recordings."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from PyQt5.QtWidgets import QAction, QMenu, QWidget

from flowblocks.formats.opening import RECORDING_SUFFIXES

from .files import Files
from .live.jobs import in_background
from .source_change import SourceChange
from .widgets import menu_text

if TYPE_CHECKING:  # mypy knows hardware/ by its folder's name.
    from hardware.audio.devices import offered_inputs
    from hardware.serial.link import serial_ports
else:
    from flowblocks.hardware.audio.devices import offered_inputs
    from flowblocks.hardware.serial.link import serial_ports

_RECENT_SHOWN = 3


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
