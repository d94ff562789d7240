"""Shares jobs among processes, so that a crash costs only the job in hand."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from typing import Any, TypeVar

from flowblocks.core.errors import FlowError, RunError

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


def in_processes(
    work: Callable[[Job], Outcome], jobs: Iterable[Job], processes: int
) -> Generator[tuple[Job, Outcome | FlowError | RunError], None, None]:
    """Each job with what `work` returned, or the error that ended it, as they finish.

    Closing the generator ends the workers at once. Each worker is a pool of its own, since a
    pool that loses one process gives up the jobs of all.
    """
    context = multiprocessing.get_context("spawn")  # Forking is unsafe beside threads.
    lifeline, held = context.Pipe(duplex=False)
    waiting = deque(jobs)
    pools: list[ProcessPoolExecutor] = []
    busy: dict[Future[Outcome], tuple[ProcessPoolExecutor, Job]] = {}

    def hand_out(pool: ProcessPoolExecutor | None) -> None:
        if pool is None:
            pools.append(pool := ProcessPoolExecutor(1, context, _begin_work, (lifeline,)))
        try:
            future = pool.submit(work, waiting[0])
        except BrokenExecutor:
            hand_out(None)
        else:
            busy[future] = pool, waiting.popleft()

    try:
        for _ in range(min(processes, len(waiting))):
            hand_out(None)
        while busy:
            for done in wait(busy, return_when=FIRST_COMPLETED).done:
                pool, job = busy.pop(done)
                if waiting:
                    hand_out(pool)
                yield job, _outcome(done)
    finally:
        held.close()
        for pool in pools:
            pool.shutdown()
        lifeline.close()


def _outcome(done: Future[Outcome]) -> Outcome | FlowError | RunError:
    try:
        return done.result()
    except (FlowError, RunError) as error:
        return error
    except BrokenExecutor:
        return RunError("its process died, perhaps for lack of memory")
    except Exception as error:
        return RunError(f"{type(error).__name__}: {error}")


def _begin_work(lifeline: Any) -> None:
    def end_with_the_line() -> None:
        """The parent closes it, or dies."""
        try:
            lifeline.poll(None)
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on.
    os.environ["FLOWBLOCKS_THREADS"] = "1"  # The other cores have workers of their own.
    threading.Thread(target=end_with_the_line, daemon=True).start()
