"""Measures one recording by a recipe, which is plain data so that it can go to a worker."""

import os
import shutil
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

from flowblocks import __version__
from flowblocks.analysis.planner import (
    TOO_SHORT,
    Analysis,
    EventList,
    Notify,
    add_dips,
    add_output,
    analysis_graph,
)
from flowblocks.analysis.summary import MainsCheck, ReportStatistics
from flowblocks.batch.ledger import ResultReceipt
from flowblocks.batch.summary import channel_rows
from flowblocks.core.block import Source
from flowblocks.core.chunks import Phasors
from flowblocks.core.composite import require_connected
from flowblocks.core.errors import FlowError, RunError
from flowblocks.core.files import stamp
from flowblocks.core.graph import Graph
from flowblocks.core.registry import Plugin, loaded_plugins
from flowblocks.core.run import Run
from flowblocks.flow.flowfile import flow_text, parse_flow
from flowblocks.flow.plugins import ensure_loaded
from flowblocks.formats.scratch import deleting_scratch

Change = tuple[str, str, Any]
"""A block, one of its parameters, and the value."""

PLACEHOLDER = Path("recording")
"""Stands for the recordings while settings are checked."""
_DIPS_FILE = "dips.csv"
_MOST_NOTICES = 20


@dataclass(frozen=True)
class PresetRecipe:
    """As `flowblocks analyze` does it, with one output in the format of this ending."""

    how: Analysis
    ending: str = "csv"
    changes: tuple[Change, ...] = ()
    dips: bool = False
    plugins: tuple[Plugin, ...] = field(default_factory=loaded_plugins)

    def graph(self, recording: Path, folder: Path, notify: Notify, advise: Notify) -> Graph:
        """Writes into `folder`, under names that will follow the recording's own."""
        ensure_loaded(self.plugins)
        graph = analysis_graph(recording, self.how, notify, advise)
        add_output(graph, folder / f"phasors.{self.ending}")
        if self.dips:
            add_dips(graph, self.how.declared_voltage, folder / _DIPS_FILE)
        for change in self.changes:
            graph.set(*change)
        return graph.in_effect()

    def result_name(self, written: str) -> str:
        """What is added to the recording's name for a file that the graph wrote."""
        return written if written == _DIPS_FILE else self.ending


@dataclass(frozen=True)
class FlowRecipe:
    """A flow whose one source is a `file_source`."""

    text: str
    folder: Path
    plugins: tuple[Plugin, ...] = field(default_factory=loaded_plugins)

    @classmethod
    def of(cls, flow: Graph) -> Self:
        """Refuses a flow that cannot be repeated over files."""
        require_connected(flow)
        names: list[str] = []
        for name, block in flow.blocks.items():
            with flow.blaming(name):
                if block.serves_live:
                    raise FlowError("serves live clients, which a batch cannot; remove it")
                if block.plays:
                    raise FlowError("plays sound, which a batch cannot; remove it")
                for parameter in block.path_parameters("write"):
                    if path := getattr(block, parameter):
                        if path.name.casefold() in names:
                            raise FlowError(f"writes '{path.name}' as another does; rename one")
                        names.append(path.name.casefold())
        return cls(flow_text(flow), flow.folder.absolute())

    def graph(self, recording: Path, folder: Path, notify: Notify, advise: Notify) -> Graph:
        """Writes into `folder`, under the names that the flow gives its files."""
        ensure_loaded(self.plugins)
        graph = parse_flow(self.text, folder=self.folder)
        graph.lines.clear()  # They are not those of the user's file.
        graph.set(source_of(graph), "path", recording)
        for name, block in graph.blocks.items():
            for parameter in block.path_parameters("write"):
                if path := getattr(block, parameter):
                    graph.set(name, parameter, folder / path.name)
        return graph.in_effect()

    def result_name(self, written: str) -> str:
        """What is added to the recording's name for a file that the graph wrote."""
        return written


Recipe = PresetRecipe | FlowRecipe


def source_of(flow: Graph) -> str:
    """The name of the one block that the recordings stand in for."""
    sources = [name for name, block in flow.blocks.items() if isinstance(block, Source)]
    if len(sources) != 1:
        problem = f"has {len(sources)} sources; a batch needs one, for the recordings to replace"
        raise FlowError(problem, file=flow.file)
    return sources[0]


def read_from_files(flow: Graph) -> str:
    """Make the flow's source a `file_source`, unless it is one, and return its name."""
    name = source_of(flow)
    if flow.blocks[name].type_name != "file_source":
        del flow.blocks[name]
        flow.add(name, "file_source", path=PLACEHOLDER)
    flow.set(name, "path", PLACEHOLDER)
    return name


def summarised(graph: Graph) -> str | None:
    """The block that the summary describes: the first to give phasors."""
    return next((name for name in graph.order() if graph.blocks[name].output is Phasors), None)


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
