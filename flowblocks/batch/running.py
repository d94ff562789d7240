"""Brings an output folder up to date with an archive."""

import hashlib
import shutil
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

from flowblocks import __version__
from flowblocks.batch.ledger import ResultLedger, ResultReceipt, open_ledger
from flowblocks.batch.summary import SUMMARY_FILE, Outcomes, summary_csv
from flowblocks.batch.task import BatchTask, DraftResults, Recipe, perform
from flowblocks.core.errors import FlowError
from flowblocks.core.files import require_writable, write_whole
from flowblocks.core.workers import sharing


class FinishedBatch(NamedTuple):
    """Every recording's outcome, in order, and how many were kept from an earlier run."""

    outcomes: Outcomes
    kept: int


def run_batch(
    recordings: Mapping[str, Path],
    recipe: Recipe,
    output: Path,
    workers: int | str,
    progress: Callable[[int, int], None],
    notify: Callable[[str], None],
) -> FinishedBatch:
    """`workers` is a number of processes, or the address of a Dask scheduler."""
    output = output.absolute()
    method = hashlib.sha256(ascii((__version__, recipe)).encode()).hexdigest()
    with ExitStack() as held:
        share = held.enter_context(sharing(workers, notify))
        ledger = held.enter_context(open_ledger(output, method, notify))
        require_writable(output / SUMMARY_FILE)
        ledger.withdraw_summary(SUMMARY_FILE, recordings.values())
        outcomes: dict[str, ResultReceipt | str] = {}
        tasks, superseded = [], []
        for name, recording in recordings.items():
            if receipt := ledger.current(name, recording):
                outcomes[name] = receipt
                continue
            tasks.append(BatchTask(name, recording, recipe, ledger.scratch, __version__))
            if ledger.of_other_method(name):
                superseded.append(name)
        kept = len(outcomes)
        progress(0, len(tasks))
        for task, outcome in held.enter_context(closing(share(perform, tasks))):
            # Not before the new settings have worked once: a slip must not wipe a night's work.
            if superseded and isinstance(outcome, DraftResults):
                endings = [recipe.result_name(file.name) for file in outcome.folder.iterdir()]
                while superseded:
                    name = superseded.pop()
                    ledger.withdraw(name, recordings[name], endings)
            outcomes[task.name] = _settled(ledger, task, outcome)
            progress(len(outcomes) - kept, len(tasks))
        if superseded:
            notify("no recording worked with these settings; their earlier results are kept")
        ordered = {name: outcomes[name] for name in recordings}
        write_whole(output / SUMMARY_FILE, summary_csv(ordered))
        ledger.accept_summary(SUMMARY_FILE, recordings.values())
    return FinishedBatch(ordered, kept)


def _settled(
    ledger: ResultLedger, task: BatchTask, outcome: DraftResults | str | Exception
) -> ResultReceipt | str:
    if not isinstance(outcome, DraftResults):
        if not ledger.of_other_method(task.name):
            ledger.withdraw(task.name, task.recording)
        return str(outcome)
    files = {
        f"{task.name}.{task.recipe.result_name(file.name)}": file
        for file in sorted(outcome.folder.iterdir())
    }
    try:
        return ledger.accept(task.name, task.recording, outcome.receipt, files)
    except OSError as error:
        return f"its results cannot be saved ({error.strerror})"
    except FlowError as error:
        return f"its results cannot be saved: {error}"
    finally:
        shutil.rmtree(outcome.folder, ignore_errors=True)
