"""The window from its first frame until every file is closed."""

import signal
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any

from PyQt5.QtCore import QSettings, QTimer
from PyQt5.QtWidgets import QApplication

from flowblocks.core.interrupts import ending_signals, ignore_hang_ups

from .live.jobs import compiling
from .opening import is_flow

if TYPE_CHECKING:
    from flowblocks.analysis.planner import Analysis

    from .live.session import Session
    from .window import Window

_FLUSH_SECONDS = 120


def run_window(application: QApplication, path: Path, variables: Mapping[str, Any]) -> int:
    """Open a file in a new window, and return the exit code once that is closed."""
    kept_as = QSettings.Format.IniFormat, QSettings.Scope.UserScope
    settings = QSettings(*kept_as, "flowblocks", "window")
    benches: list[Window] = []
    told: set[str] = set()

    def on_bench(path: Path | None, how: "Analysis | None" = None) -> None:
        from .window import Window  # Slow, and a recording does not need it.

        if not benches:
            benches.append(Window(settings))
        benches[0].show()
        QTimer.singleShot(0, lambda: benches[0].files.present(path, how, variables))

    def tell(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        """PyQt would abort, and the measurement with it."""
        where = "".join(traceback.format_tb(trace))
        if where not in told:
            told.add(where)
            traceback.print_exception(error)
            for window in benches:
                fault = f"Fault in the window: {kind.__name__}: {error}"
                window.bench.messages.post("error", fault)

    def leave(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        ignore_hang_ups()
        application.exit(128 + number)

    sys.excepthook = tell
    for number in ending_signals():
        signal.signal(number, leave)
    if is_flow(path):
        on_bench(path)
    else:
        from .record.window import show_record

        show_record(path, settings, on_bench)
    code = application.exec()
    for window in benches:
        window.shut_down()
        window.hide()
        if window.bench.session:
            _let_finish(window.bench.session)
    return code


def _let_finish(session: "Session") -> None:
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
