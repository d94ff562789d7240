"""Shares the channels of a chunk among the processor's cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

Outcome = TypeVar("Outcome")


def usable_cores() -> int:
    """The cores that this process may run on, or `FLOWBLOCKS_THREADS` if that is set."""
    if (asked := os.environ.get("FLOWBLOCKS_THREADS", "")).isdecimal():
        return max(1, int(asked))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_groups(work: Callable[[slice], Outcome], channels: int, together: int) -> list[Outcome]:
    """`work(group)` for even groups of about `together` channels, enough to be worth a thread.

    The groups share nothing and do not depend on the number of cores, so neither does the result.
    """
    count = max(1, round(channels / max(together, 1)))
    groups = [slice(channels * n // count, channels * (n + 1) // count) for n in range(count)]
    if count == 1 or (cores := usable_cores()) == 1:
        return list(map(work, groups))
    return list(_pool(cores, os.getpid()).map(work, groups))


@cache
def _pool(cores: int, _process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(cores, "flowblocks-channel")
