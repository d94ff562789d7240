"""Our end of the process that holds PortAudio."""

import contextlib
import pickle
import subprocess
import sys
import threading
from queue import Empty, Full, Queue, SimpleQueue
from typing import Any

from flowblocks.core.errors import FlowError

from .messages import Capture, Listing, Play, Refused, Sound

ANSWER_SECONDS = 10.0
_QUEUED = 64
_ENDED = Refused("the audio driver crashed; see `flowblocks doctor`, or try another device")


class Link:
    """Starts a worker on one request. No method waits longer than it is told to."""

    def __init__(self, request: Listing | Capture | Play) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=1 << 16,
            start_new_session=True,  # Ctrl-C is for the flow, which then closes this.
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self._messages: Queue[Any] = Queue(_QUEUED)
        self._closed = False
        self._unsent: SimpleQueue[object] = SimpleQueue()
        self.send(request)
        for work in self._read, self._write:
            threading.Thread(target=work, name="audio link", daemon=True).start()

    def send(self, message: Listing | Capture | Play | Sound | None) -> None:
        """Never waits."""
        self._unsent.put(message)

    def next(self, seconds: float) -> Any:
        """The next message, or None if none comes in time. The last one is a `Refused`."""
        try:
            return self._messages.get(timeout=seconds)
        except Empty:
            return None

    def answer(self) -> Any:
        """The first message, or else a `FlowError`."""
        message = self.next(ANSWER_SECONDS)
        if message is None:
            raise FlowError(
                f"the sound system gave no answer in {ANSWER_SECONDS:g} s; "
                "restart it, or unplug the card and plug it in again"
            )
        if isinstance(message, Refused):
            raise FlowError(message.problem, parameter=message.parameter)
        return message

    def close(self) -> None:
        """End the worker, whatever state its driver is in."""
        self._closed = True
        self._process.kill()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        self._unsent.put(_ENDED)

    def _write(self) -> None:
        assert self._process.stdin
        # If the worker is dead, the reader will say so.
        with contextlib.suppress(OSError), self._process.stdin as pipe:
            while (message := self._unsent.get()) is not _ENDED:
                pickle.dump(message, pipe)
                pipe.flush()

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout as pipe:
            try:
                while not self._closed:
                    self._hand_over(pickle.load(pipe))
            except (EOFError, OSError, pickle.UnpicklingError):
                self._hand_over(_ENDED)

    def _hand_over(self, message: object) -> None:
        while not self._closed:
            with contextlib.suppress(Full):
                return self._messages.put(message, timeout=0.2)
        return None
