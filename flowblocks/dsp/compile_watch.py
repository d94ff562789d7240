"""Says when kernels are being compiled, which takes long enough to look like a hang."""

import gc
import logging

from numba.core import event


class CompileWatch(event.Listener):  # type: ignore[misc]
    """Logs once at the first compile, and counts for progress displays."""

    depth = 0
    """Above zero while a kernel is being compiled."""
    compiled = 0

    def on_start(self, _: object) -> None:
        if not self.depth and not self.compiled:
            logging.getLogger("flowblocks.compile").info(
                "Compiling the numerical kernels for this machine. "
                "This can take a quarter of a minute, and is cached for later runs."
            )
        if not self.depth:  # A compile makes many objects and little garbage.
            self._collecting = gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, _: object) -> None:
        self.depth -= 1
        self.compiled += 1
        if not self.depth and self._collecting:
            gc.enable()


WATCH = CompileWatch()
event.register("numba:compile", WATCH)
