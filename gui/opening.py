"""Choosing a file to open or save, and the list of recent ones, for every window."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt5.QtCore import QSettings
from PyQt5.QtWidgets import QFileDialog, QMenu, QWidget

from flowblocks.flow.catalogue import shipped_flows
from flowblocks.formats.opening import RECORDING_SUFFIXES

from .widgets import add_action, menu_text

_FLOW_SUFFIXES = (".yaml", ".yml", ".json")
_MOST_RECENT = 10


def is_flow(path: Path) -> bool:
    """Any other file is taken for a recording."""
    return path.suffix.lower() in _FLOW_SUFFIXES


def recent_files(settings: QSettings) -> list[Path]:
    """The files last opened or saved that are still there, newest first."""
    paths = map(Path, settings.value("recent", [], type=str) or [])
    return [path for path in paths if path.is_file()]


def remember(settings: QSettings, path: Path) -> None:
    """Put a file first among the recent ones."""
    if path not in shipped_flows().values():
        paths = dict.fromkeys(map(str, [path.absolute(), *recent_files(settings)]))
        settings.setValue("recent", list(paths)[:_MOST_RECENT])


def add_recent_menu(menu: QMenu, settings: QSettings, open_file: Callable[[Path], None]) -> None:
    """A submenu that lists the recent files each time it opens."""
    recent = QMenu("Open &recent", menu)
    menu.addMenu(recent)

    def fill() -> None:
        recent.clear()
        for path in recent_files(settings):
            add_action(recent, menu_text(str(path)), partial(open_file, path))
        if recent.isEmpty():
            add_action(recent, "None yet", lambda: None).setEnabled(False)

    recent.aboutToShow.connect(fill)


def ask_which(parent: QWidget, settings: QSettings, recordings_only: bool = False) -> Path | None:
    """Ask for a file to open."""
    flows, recordings = _pattern(_FLOW_SUFFIXES), _pattern(RECORDING_SUFFIXES)
    kinds = [f"Flows and recordings ({flows} {recordings})", f"Recordings ({recordings})"]
    filters = ";;".join([*kinds[recordings_only:], "All files (*)"])
    start = next((str(path.parent) for path in recent_files(settings)), "")
    options = QFileDialog.HideNameFilterDetails
    name, _ = QFileDialog.getOpenFileName(parent, "Open", start, filters, "", options)
    return Path(name) if name else None


def ask_where(parent: QWidget, title: str, suggested: Path) -> Path | None:
    """Ask where to save a file of the same kind as the one suggested."""
    kind = suggested.suffix[1:]
    dialog = QFileDialog(parent, title, str(suggested), f"{kind.upper()} (*.{kind})")
    dialog.setAcceptMode(QFileDialog.AcceptSave)
    dialog.setDefaultSuffix(kind)
    path = Path(dialog.selectedFiles()[0]) if dialog.exec() else None
    dialog.deleteLater()
    return path


def _pattern(suffixes: tuple[str, ...]) -> str:
    return " ".join(f"*{suffix} *{suffix.upper()}" for suffix in suffixes)
