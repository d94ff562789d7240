"""Turns Ctrl-C, SIGTERM and a hang-up into an orderly stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

HANG_UP: signal.Signals | None = getattr(signal, "SIGHUP", None)


def ending_signals() -> list[signal.Signals]:
    """Those that ask this process to end, but for any that it was told to ignore, as by `nohup`."""
    numbers = filter(None, (signal.SIGINT, signal.SIGTERM, HANG_UP))
    return [n for n in numbers if signal.getsignal(n) not in (None, signal.SIG_IGN)]


def ignore_hang_ups() -> None:
    """While ending. A terminal that closes sends several, and none of them is impatience."""
    if HANG_UP and signal.getsignal(HANG_UP) is not None:
        signal.signal(HANG_UP, signal.SIG_IGN)


@contextmanager
def deferring_signals(stop: Callable[[], None]) -> Iterator[None]:
    """A first signal calls `stop` and takes its usual course afterwards; a second does at once."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = {number: signal.getsignal(number) for number in ending_signals()}
    caught: list[int] = []

    def defer(number: int, _: object) -> None:
        caught.append(number)
        for each, handler in usual.items():
            signal.signal(each, signal.SIG_IGN if each == HANG_UP else handler)
        stop()

    for number in usual:
        signal.signal(number, defer)
    try:
        yield
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
    if caught:
        signal.raise_signal(caught[0])
