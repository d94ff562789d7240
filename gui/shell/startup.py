"""Starts Qt where it can, and says why where it cannot."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flowblocks.core.errors import FlowError
from flowblocks.flow.catalogue import LIVE_DEMO, load_flow, shipped_flows
from flowblocks.flow.flowfile import read_flow

if TYPE_CHECKING:
    from PyQt5.QtWidgets import QApplication

_HEADLESS = "Without a window, use `flowblocks run` or `flowblocks analyze`"
_SWITCH_SECONDS = 0.001
_LINES_A_SCREEN, _SMALLEST_FONT_PIXELS = 62, 12


def open_window(what: str | None, variables: Mapping[str, Any]) -> int:
    """Show the window until it is closed, and return the exit code."""
    path = _located(what) if what else shipped_flows()[LIVE_DEMO]
    application = start_qt()
    values = _checked(path, variables) if variables else {}

    from .window import run_window

    return run_window(application, path if what else None, values)


def _located(what: str) -> Path:
    path = Path(what)
    if not path.is_file() and what in shipped_flows():
        return shipped_flows()[what]
    if not path.exists():
        load_flow(what)  # Raises, with a suggestion.
    return path


def _checked(path: Path, variables: Mapping[str, Any]) -> dict[str, Any]:
    """The values that `--var` means for this flow. A mistake is told before any window opens."""
    from ..opening import is_flow

    if not is_flow(path):
        raise FlowError("is a recording, which has no variables; leave out --var", file=path)
    values = read_flow(path, variables=variables).variables
    return {name: values[name] for name in variables}


def prepare_qt() -> None:
    """Set what Qt and pyqtgraph read from the environment as they load."""
    if os.environ.get("WAYLAND_DISPLAY") and not os.environ.get("DISPLAY"):
        os.environ.setdefault("QT_QPA_PLATFORM", "wayland")
    os.environ["PYQTGRAPH_QT_LIB"] = "PyQt5"  # With PyQt6 installed too, it would load both.
    # Without it, X11 names each menu and dialog from the program's arguments, and PyQt5 5.15.13
    # crashes when Qt asks for those.
    os.environ["RESOURCE_NAME"] = os.environ.get("RESOURCE_NAME") or "flowblocks"


def start_qt() -> "QApplication":
    """The application. Qt aborts the process where it has no display, so that is caught first."""
    shown_on = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform not in ("win32", "darwin") and not any(map(os.environ.get, shown_on)):
        raise FlowError(f"there is no display; use a desktop or `ssh -X`. {_HEADLESS}")
    prepare_qt()
    try:
        from PyQt5.QtCore import Qt, QtMsgType, qInstallMessageHandler
        from PyQt5.QtWidgets import QApplication
    except ImportError as error:
        raise FlowError(
            f"the window needs PyQt5, which does not load ({error}); see `flowblocks doctor`"
        ) from None

    said: list[str] = []

    def hear(kind: QtMsgType, _: object, text: str | None) -> None:
        if kind != QtMsgType.QtFatalMsg:
            said.append((text or "").strip())
            return
        causes = [line for line in said if "display" in line or "plugin" in line]
        cause = (causes or [text or ""])[0].splitlines()[0]
        problem = f"no display can be opened ({cause}); see `flowblocks doctor`. {_HEADLESS}"
        print(f"error: {problem}", file=sys.stderr, flush=True)
        os._exit(2)

    QApplication.setAttribute(Qt.ApplicationAttribute.AA_EnableHighDpiScaling)
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_UseHighDpiPixmaps)
    QApplication.setHighDpiScaleFactorRoundingPolicy(
        Qt.HighDpiScaleFactorRoundingPolicy.RoundPreferFloor
    )
    qInstallMessageHandler(hear)
    application = QApplication(["flowblocks"])
    qInstallMessageHandler(None)
    fit_font(application)
    # Each call into Qt gives up the GIL, which a compiling thread would keep for 5 ms.
    sys.setswitchinterval(_SWITCH_SECONDS)
    return application


def fit_font(application: "QApplication") -> None:
    """On a low screen, a desktop's large type would leave no room for the plots."""
    from PyQt5.QtGui import QFontInfo

    font, screen = application.font(), application.primaryScreen()
    largest = max(_SMALLEST_FONT_PIXELS, screen.size().height() // _LINES_A_SCREEN if screen else 0)
    if (shown := QFontInfo(font)).pixelSize() > largest:
        font.setPointSizeF(shown.pointSizeF() * largest / shown.pixelSize())
        application.setFont(font)
