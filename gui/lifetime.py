"""The window from its first frame until every file is closed."""

import signal
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from types import TracebackType
from typing import Any

from PyQt5.QtCore import QSettings, QTimer
from PyQt5.QtWidgets import QApplication

from flowblocks.core.interrupts import ending_signals, ignore_hang_ups
from flowblocks.flow.catalogue import LIVE_DEMO, shipped_flows

from .live.jobs import compiling
from .live.session import Session
from .opening import is_flow
from .window import Window

_FLUSH_SECONDS = 120


def run_window(application: QApplication, path: Path | None, variables: Mapping[str, Any]) -> int:
    """Open a file, or else the demo, and return the exit code once the window is closed."""
    kept_as = QSettings.Format.IniFormat, QSettings.Scope.UserScope
    settings = QSettings(*kept_as, "flowblocks", "window")
    window = Window(settings)
    told: set[str] = set()

    def begin() -> None:
        window.files.run(path or shipped_flows()[LIVE_DEMO], variables=variables)
        if path is None:
            window.files.offer_last()
        if not window.space:  # The flow could not be read.
            window.turn_to("build")

    def tell(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        """PyQt would abort, and the measurement with it."""
        where = "".join(traceback.format_tb(trace))
        if where not in told:
            told.add(where)
            traceback.print_exception(error)
            window.bench.messages.post("error", f"Fault in the window: {kind.__name__}: {error}")

    def leave(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        ignore_hang_ups()
        application.exit(128 + number)

    sys.excepthook = tell
    for number in ending_signals():
        signal.signal(number, leave)
    if path and not is_flow(path):
        window.open(path)
    else:
        QTimer.singleShot(0, begin)
    window.show()
    code = application.exec()
    window.shut_down()
    window.hide()
    if window.bench.session:
        _let_finish(window.bench.session)
    return code


def _let_finish(session: Session) -> None:
    """A compile cannot be interrupted, so it is waited for only if there is something to close."""
    told = False
    for _ in range(_FLUSH_SECONDS):
        if session.wait(1):
            return
        if compiling()[0] and not session.holds_resources:
            return
        if compiling()[0] and not told:
            print("Waiting for the compile, to close the flow's outputs.", file=sys.stderr)
            told = True
