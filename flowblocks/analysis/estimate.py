"""Phasors from an array, or each stage of a row of blocks, in one call."""

from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowblocks.analysis.collector import Collector
from flowblocks.analysis.result import Result as Result
from flowblocks.blocks.sources._arrays import ArraySource
from flowblocks.core.block import Block
from flowblocks.core.errors import FlowError
from flowblocks.core.graph import Graph
from flowblocks.core.run import Run


def estimate(
    samples: ArrayLike,
    sample_rate: float,
    estimator: str = "gridless",
    nominal: int | None = None,
    reporting_rate: float | None = None,
    **settings: Any,
) -> Result:
    """Measure (samples,) or (samples, channels) with a preset. NaN marks a missing sample.

    By default it finds 50 or 60 Hz in the samples, and gives one report a cycle.
    Further keywords are parameters of the `estimator` block, such as `latency` or `max_tve`.
    Raises `FlowError`, which is a `ValueError`, for input that cannot be measured.
    """
    graph, found = Graph(), Collector()
    graph.add("samples", ArraySource(samples, sample_rate, nominal=nominal))
    if "preset" in settings:
        raise FlowError(f"name the preset as estimator={settings['preset']!r}")
    settings |= {"preset": estimator, "reporting_rate": reporting_rate}
    graph.add("estimator", "estimator", **settings)
    graph.add("found", found)
    graph.connect("samples -> estimator -> found")
    Run(graph, on_notice=lambda *_: None).run()
    if found.is_empty:
        shape = np.shape(samples)
        raise FlowError(
            f"{shape[0]} samples at {sample_rate:g} Hz are too few for a report; give two cycles "
            "or more" + ", or pass samples.T if the channels are in rows" * (shape[0] < shape[-1])
        )
    return Result(found.data, np.ndim(samples) == 1, found.stream.channels)


def run_stages(
    samples: ArrayLike,
    sample_rate: float,
    *blocks: str | tuple[str, Mapping[str, Any]] | Block,
    names: Sequence[str] = (),
    unit: str = "",
) -> dict[str, Collector]:
    """Pass an array through blocks in a row, and return `input` and what each block gave.

    A block is a type name, a pair of one and its settings, or an object. Each stage is named after
    its type, with 2, 3 and so on after a type that comes again.
    """
    graph = Graph()
    graph.add("input", ArraySource(samples, sample_rate, names, unit))
    for entry in blocks:
        block, settings = entry if isinstance(entry, tuple) and len(entry) == 2 else (entry, {})
        if isinstance(block, list | tuple | dict) or not isinstance(settings, Mapping):
            raise FlowError(
                f"cannot take {entry!r:.60}; give each block as an argument of its own, "
                'as in "dc_block", ("scale", {"factor": 2})'
            )
        stem = block if isinstance(block, str) else getattr(block, "type_name", "block")
        numbered = (f"{stem}{n}" if n > 1 else stem for n in count(1))
        graph.add(next(name for name in numbered if name not in graph.blocks), block, **settings)
    if blocks:
        graph.connect(*graph.blocks)
    stages = {name: Collector() for name, block in graph.blocks.items() if block.output}
    for name, collector in stages.items():
        graph.add(f"{name}-output", collector)
        graph.connect(name, collector.name)
    Run(graph).run()
    return stages
