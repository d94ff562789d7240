"""Measures one recording. This is all that a worker does, and doing it twice does no harm."""

import os
import shutil
import uuid
from pathlib import Path
from typing import NamedTuple

from flowblocks import __version__
from flowblocks.analysis.dips import EventList
from flowblocks.analysis.planner import TOO_SHORT
from flowblocks.analysis.summary import MainsCheck, ReportStatistics
from flowblocks.batch.ledger import ResultReceipt
from flowblocks.batch.recipe import Recipe, summarised
from flowblocks.batch.summary import channel_rows
from flowblocks.core.errors import FlowError, RunError
from flowblocks.core.files import stamp
from flowblocks.core.run import Run
from flowblocks.formats.scratch import deleting_scratch

_MOST_NOTICES = 20


class BatchTask(NamedTuple):
    """One recording, and what to do with it."""

    name: str
    recording: Path
    recipe: Recipe
    scratch: Path
    version: str


class DraftResults(NamedTuple):
    """Whole results, still in a scratch folder of their own."""

    folder: Path
    receipt: ResultReceipt


def perform(task: BatchTask) -> DraftResults | str:
    """The results, or why this recording gives none. Raises `RunError` if no recording could."""
    if task.version != __version__:
        raise RunError(f"a worker has flowblocks {__version__}; install {task.version} on them all")
    folder = task.scratch / uuid.uuid4().hex
    try:
        folder.mkdir()
    except OSError as error:
        raise RunError(
            f"a worker cannot write in '{task.scratch}' ({error.strerror}); "
            "every worker needs the recordings and the results under the same paths"
        ) from None
    try:
        with deleting_scratch():
            return DraftResults(folder, _measure(task, folder))
    except FlowError as error:
        if error.file == task.recording:
            error.file = None
        problem = str(error)
    except RunError as error:
        problem = str(error)
    except Exception as error:  # Whatever a damaged file provokes must not end the batch.
        problem = f"{type(error).__name__}: {error}"
    shutil.rmtree(folder, ignore_errors=True)
    return problem


def _measure(task: BatchTask, folder: Path) -> ResultReceipt:
    notices: dict[str, None] = {}

    def notify(text: str) -> None:
        if len(notices) < _MOST_NOTICES:
            notices[text] = None

    # Stamped before they are read, so that a file which is still growing is measured again.
    inputs = {str(task.recording): stamp(task.recording)}
    advice: list[str] = []
    graph = task.recipe.graph(task.recording, folder, notify, advice.append)
    run, tally = (
        Run(graph, realtime=False, on_notice=lambda _, text: notify(text)),
        ReportStatistics(),
    )
    run.check()
    read = (path for block in graph.blocks.values() for path in block.files("read"))
    inputs = {str(path): stamp(path) for path in read} | inputs
    if watched := summarised(graph):
        run.tap(watched, tally)
    events, blocks = EventList(), graph.blocks.items()
    if finder := next((name for name, b in blocks if b.type_name == "voltage_events"), None):
        run.tap(finder, events)
    mains = MainsCheck(run)
    run.run()
    if watched and not tally.reports:
        raise FlowError(TOO_SHORT)
    mains.require(advice, notify)
    for path in folder.iterdir():
        with path.open("ab") as written:
            os.fsync(written.fileno())
    rows = [row | events.columns(row["channel"]) for row in channel_rows(tally)]
    return ResultReceipt(inputs, {}, rows, list(notices))
