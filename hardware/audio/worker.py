"""The process that holds PortAudio. It reads one request, and answers until it is killed.

In a process of its own PortAudio can be killed when a frozen driver makes it hang, sees devices
that were plugged in since the last time, and never waits for the interpreter lock of a busy flow.
"""

import os
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable
from queue import SimpleQueue
from typing import BinaryIO

from flowblocks.core.errors import FlowError

from .messages import PROMPT_BATCH_SECONDS, Capture, Delivery, Play, Refused, Sound

BUFFER_SECONDS = 60
"""Outlasts the first compile of an estimator, during which the flow takes nothing."""
BUFFER_BYTES = 128 << 20

_INSTALL = {"linux": "sudo apt install libportaudio2 (on Fedora, sudo dnf install portaudio)"}


class Outbox:
    """Holds deliveries until the flow takes them, and drops those for which there is no room."""

    def __init__(self, capacity: float) -> None:
        """`capacity` is in samples a channel."""
        self._queue: SimpleQueue[Delivery] = SimpleQueue()
        self._capacity = capacity
        self._put = self._taken = 0  # Each is written by one thread alone.
        self._overflowed = False

    def put(self, delivery: Delivery) -> None:
        """Never waits."""
        self._overflowed |= delivery.overflowed
        waiting = self._put - self._taken
        fits = waiting * len(delivery.data) < BUFFER_BYTES * delivery.length
        if waiting < self._capacity and fits:
            self._put += delivery.length
            self._queue.put(delivery._replace(overflowed=self._overflowed))
            self._overflowed = False

    def take(self, samples: float) -> list[Delivery]:
        """Waits for the next deliveries, until they hold this many samples a channel."""
        batch, enough = [], self._taken + samples
        while self._taken < enough:
            batch.append(self._queue.get())
            self._taken += batch[-1].length
        return batch


def main() -> None:
    """Serve the request on standard input."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Keep both pipes from the drivers' libraries, which print what they please.
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)

    def answer(message: object) -> None:
        pickle.dump(message, answers)
        answers.flush()

    request = pickle.load(requests)
    sounds: deque[Sound | None] = deque()
    threading.Thread(target=_follow_parent, args=[requests, sounds], daemon=True).start()
    try:
        _serve(request, sounds, answer)
    except FlowError as error:
        answer(Refused(error.problem, error.parameter))
    except Exception as error:
        answer(Refused(f"PortAudio failed ({error}); see `flowblocks doctor`"))
    finally:
        os._exit(0)  # sounddevice's exit handler waits for the driver, perhaps for ever.


def _follow_parent(requests: BinaryIO, sounds: deque[Sound | None]) -> None:
    try:
        while True:
            sounds.append(pickle.load(requests))
    finally:
        os._exit(0)


def _serve(request: object, sounds: deque[Sound | None], answer: Callable[[object], None]) -> None:
    try:
        from . import portaudio
    except (OSError, ImportError) as error:
        mend = _INSTALL.get(sys.platform) if isinstance(error, OSError) else None
        mend = mend or "pip install --force-reinstall sounddevice"
        raise FlowError(f"sound cards need PortAudio ({error}); install it with: {mend}") from None
    if isinstance(request, Capture | Play):
        outbox = Outbox(BUFFER_SECONDS * request.sample_rate)
        _stream, opened = portaudio.start(request, outbox.put, sounds)
        answer(opened)
        batch = request.batch if isinstance(request, Capture) else PROMPT_BATCH_SECONDS
        while True:
            answer(outbox.take(batch * opened.sample_rate))
    else:
        answer(portaudio.devices())


if __name__ == "__main__":
    main()
