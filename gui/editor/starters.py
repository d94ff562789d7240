"""The flows that the window makes, or changes, for a device or a recording."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from flowblocks.analysis.planner import Analysis, analysis_graph
from flowblocks.blocks.base.grid import OnGrid
from flowblocks.core.block import Source
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.graph import Graph
from flowblocks.flow.flowfile import flow_text
from flowblocks.formats.opening import open_recording

from . import edits
from .edits import Edit

_PLAIN = {"calibration", "anti_alias", "estimator", "circuit"}
_DEVICE_LATENCY = 0.01
"""Seconds. It leaves room for a device's own delay within the 40 ms of class P."""
_CARRIED_OVER = ("preset", "reporting_rate")


def device_flow(title: str, source_type: str, settings: dict[str, Any], before: Graph) -> str:
    """Measure a source, with the method of the flow that was open."""
    earlier = [
        block.settings()
        for block in before.blocks.values()
        if block.type_name in ("estimator", "circuit")
    ]
    kept = {key: value for key, value in (earlier or [{}])[0].items() if key in _CARRIED_OVER}
    graph = Graph(title)
    graph.add("mains", source_type, **settings)
    graph.add("filter", "anti_alias")
    if source_type != "file_source" and kept.get("preset", "gridless") == "gridless":
        kept["latency"] = _DEVICE_LATENCY
    graph.add("pmu", "estimator", **kept)
    graph.connect(*graph.blocks)
    return flow_text(graph)


def recording_flow(path: Path, notify: Callable[[str], None], how: Analysis | None = None) -> str:
    """Measure a file as `analyze` does. It may take a while, or raise."""
    path = path.absolute()
    try:
        return flow_text(analysis_graph(path, how or Analysis(), notify))
    except FlowError as error:
        recording = open_recording(path)
        if recording.sample_rate:  # Otherwise the run says what is missing.
            notify(error.problem)
    # The waveform can still be looked at, and what the file does not say can be filled in.
    return device_flow(path.name, "file_source", {"path": path}, Graph())


def endless(graph: Graph) -> list[Edit]:
    """Let synthetic sources run until stopped, unless that would run away or fill a disk."""
    blocks = graph.blocks
    synthetic = {name: b.given() for name, b in blocks.items() if b.type_name == "synth_source"}
    runs_away = any(s.get("ramp") and not s.get("ramp_duration") for s in synthetic.values())
    writes_waveform = any(
        blocks[wire.target].files("write") and blocks[wire.source].output is Samples
        for wire in graph.wires
    )
    if runs_away or writes_waveform:
        return []
    timed = (name for name, given in synthetic.items() if "duration" in given)
    return [edits.reset_parameter(name, "duration") for name in timed]


def lone_source(graph: Graph) -> str | None:
    """The source of samples, if the flow has just one and it feeds something."""
    found = [
        name for name, b in graph.blocks.items() if isinstance(b, Source) and b.output is Samples
    ]
    feeds = any(wire.source in found for wire in graph.wires)
    return found[0] if len(found) == 1 and feeds else None


def is_plain(graph: Graph) -> bool:
    """Whether the flow does no more than one that the window would make."""
    return all(
        isinstance(block, Source) or block.type_name in _PLAIN for block in graph.blocks.values()
    )


def source_changed(graph: Graph, source_type: str, settings: dict[str, Any]) -> list[Edit]:
    """Feed the chain from another source, without the calibration and true values of the old."""
    name = lone_source(graph)
    assert name
    old, blocks = graph.blocks[name], graph.blocks.items()
    if old.type_name == source_type and settings.items() <= old.settings().items():
        return []
    calibrations = [other for other, block in blocks if block.type_name == "calibration"]
    scores = [other for other, block in blocks if block.type_name == "score"]
    return [
        edits.replace_block(name, source_type, settings),
        *(edits.reset_parameter(other, "path") for other in calibrations),
        edits.remove(graph, scores if source_type != "synth_source" else ()),
    ]


def demo_left_behind(graph: Graph) -> list[Edit]:
    """Without an example's settings of the views, and the estimators that are there to compare."""
    feeding = {wire.source for wire in graph.wires}
    _, *others = [n for n, b in graph.blocks.items() if b.type_name == "estimator"] or [""]
    return [edits.remove(graph, set(others) - feeding), edits.set_views({})]


def device_latency(graph: Graph) -> list[Edit]:
    """Have the estimators that can do so report promptly."""
    return [
        edits.set_parameter(name, "latency", _DEVICE_LATENCY)
        for name, block in graph.blocks.items()
        if getattr(block, "preset", None) == "gridless" and "latency" not in block.given()
    ]


def nominal_inherited(graph: Graph) -> list[Edit]:
    """Let the blocks that state a nominal frequency take that of a new source."""
    stating = (
        name for name, block in graph.blocks.items() if isinstance(block, OnGrid) and block.nominal
    )
    return [edits.reset_parameter(name, "nominal") for name in stating]
