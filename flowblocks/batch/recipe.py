"""What is done to each recording. A recipe is plain data, so that it can go to any worker."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from flowblocks.analysis.dips import add_dips
from flowblocks.analysis.planner import Analysis, Notify, add_output, analysis_graph
from flowblocks.core.block import Source
from flowblocks.core.chunks import Phasors
from flowblocks.core.composite import require_connected
from flowblocks.core.errors import FlowError
from flowblocks.core.graph import Graph
from flowblocks.core.registry import Plugin, loaded_plugins
from flowblocks.flow.flowfile import flow_text, parse_flow
from flowblocks.flow.plugins import ensure_loaded

Change = tuple[str, str, Any]
"""A block, one of its parameters, and the value."""

PLACEHOLDER = Path("recording")
"""Stands for the recordings while settings are checked."""
_DIPS_FILE = "dips.csv"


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
