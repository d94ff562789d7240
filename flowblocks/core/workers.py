"""Shares jobs among processes or a Dask cluster, so that a crash costs only the job in hand."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import ExitStack, contextmanager
from functools import partial
from operator import call
from types import ModuleType
from typing import Any, Protocol, TypeVar

from flowblocks.core.errors import FlowError, RunError
from flowblocks.core.extras import import_extra
from flowblocks.core.memory import keep_freed_memory

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

_CONNECT_SECONDS = 10


class Share(Protocol):
    """Gives each job with what `work` returned, or the error that ended it, as they finish."""

    def __call__(
        self, work: Callable[[Job], Outcome], jobs: Sequence[Job], /
    ) -> Generator[tuple[Job, Outcome | FlowError | RunError], None, None]:
        """Closing the generator gives up the jobs that are left."""


@contextmanager
def sharing(workers: int | str, notify: Callable[[str], None]) -> Iterator[Share]:
    """`workers` is a number of processes, or the address of a Dask scheduler."""
    if isinstance(workers, int):
        yield lambda work, jobs: in_processes(work, jobs, workers)
    else:
        with _connected(workers) as client:
            yield partial(_on_cluster, client, notify)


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
            with _main_hidden():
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


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A new process would run the user's script again, and with it the call that started it."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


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
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    keep_freed_memory()
    threading.Thread(target=end_with_the_line, daemon=True).start()


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    """A client of the scheduler. Leaving drops the tasks that have not begun."""
    dask = import_extra("distributed", "--scheduler")
    try:
        if not address.strip():
            raise ValueError("the address is empty")
        client = dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    # Dask raises RuntimeError for tls:// without certificates, and others for a stranger's port.
    except Exception as error:
        raise FlowError(
            f"no Dask scheduler answers at '{address}' ({error}); "
            "start `dask scheduler` and give the address that it prints"
        ) from None
    # On losing the scheduler the client logs tracebacks of its attempts to reconnect.
    with ExitStack() as restoring:
        for log in map(logging.getLogger, ("distributed", "distributed.client")):
            restoring.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
        with client:
            yield client


def _on_cluster(
    client: Any, notify: Callable[[str], None], work: Callable[[Job], Outcome], jobs: Sequence[Job]
) -> Generator[tuple[Job, Outcome | RunError], None, None]:
    """The scheduler repeats the jobs of a dead worker. An error from `work` ends them all."""
    try:
        if not client.nthreads():
            notify("the scheduler has no workers; waiting for `dask worker ADDRESS`")
        yield from _completed(client, work, jobs)
    except (CancelledError, OSError):
        raise RunError("the scheduler was lost; run the same command again to go on") from None
    except RunError:
        raise
    except Exception as error:
        raise RunError(
            f"the cluster cannot run the job ({type(error).__name__}: {error}); "
            "install the same flowblocks for the scheduler and every worker"
        ) from error


def _completed(
    client: Any, work: Callable[[Job], Outcome], jobs: Sequence[Job]
) -> Iterator[tuple[Job, Outcome | RunError]]:
    dask = import_extra("distributed", "--scheduler")
    # Wrapped, since Dask searches arguments that are tuples for its own keys and tasks. Not
    # pure, or it could answer with what a file gave before it changed.
    calls = [partial(work, job) for job in jobs]
    pending = dict(zip(client.map(call, calls, pure=False), jobs, strict=True))
    for future in dask.as_completed(list(pending), loop=client.loop):
        try:
            outcome = future.result()
        except dask.KilledWorker as error:
            deaths = error.allowed_failures + 1
            outcome = RunError(f"{deaths} workers died on it, perhaps for lack of memory")
        future.release()  # Or the death of its worker would have it done again.
        yield pending.pop(future), outcome
