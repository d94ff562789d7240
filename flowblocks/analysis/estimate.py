"""Phasors from an array, or each stage of a row of blocks, in one call."""

from collections.abc import Mapping, Sequence
from copy import copy
from itertools import count
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowblocks.analysis.recording import Recording, RecordingSource
from flowblocks.analysis.result import Collector, Result
from flowblocks.blocks.estimation.presets import block_for
from flowblocks.blocks.sources.array_source import ArraySource
from flowblocks.core.block import Block, Source
from flowblocks.core.errors import FlowError
from flowblocks.core.graph import Graph
from flowblocks.core.run import Run


def estimate(
    samples: "ArrayLike | Recording",
    sample_rate: float | None = None,
    estimator: str | type[Block] | Block = "gridless",
    nominal: int | None = None,
    reporting_rate: float | None = None,
    **settings: Any,
) -> Result:
    """Measure a `Recording`, or (samples,) or (samples, channels). NaN marks a missing sample.

    `estimator` is a preset, or a block of your own: its class, an object or its type. Further
    keywords are its parameters, such as `latency` or `max_tve`. By default it finds 50 or 60 Hz in
    the samples, and gives one report a cycle.
    Raises `FlowError`, which is a `ValueError`, for input that cannot be measured.
    """
    graph, found = Graph(), Collector()
    source = graph.add("samples", _source(samples, sample_rate, nominal))
    if "preset" in settings:
        raise FlowError(f"name the preset as estimator={settings['preset']!r}")
    if reporting_rate is not None:
        settings["reporting_rate"] = reporting_rate
    if isinstance(estimator, str):
        kind, named = block_for(estimator)
        graph.add("estimator", kind, **named, **settings)
    else:
        block = estimator(**settings) if isinstance(estimator, type) else copy(estimator)
        graph.add("estimator", block, **settings)
    graph.add("found", found)
    graph.connect("samples -> estimator -> found")
    Run(graph, on_notice=lambda *_: None).run()
    shape = np.shape(samples.samples if isinstance(samples, Recording) else samples)
    if found.is_empty:
        stream = source.configure()
        assert stream
        raise FlowError(
            f"{shape[0]} samples at {stream.sample_rate:g} Hz are too few for a report; give two "
            "cycles or more"
            + ", or pass samples.T if the channels are in rows"
            * (shape[0] < shape[-1])
        )
    return Result(found.data, len(shape) == 1, found.stream.channels)


def _source(samples: "ArrayLike | Recording", rate: float | None, nominal: int | None) -> Source:
    if isinstance(samples, str | PathLike):
        raise FlowError("takes samples, not a file's name; pass flowblocks.read(path)")
    if not isinstance(samples, Recording):
        if rate is None:
            raise FlowError("an array needs its sample rate, as in estimate(samples, 48_000)")
        return ArraySource(samples, rate, nominal=nominal)
    if rate not in (None, samples.sample_rate):
        raise FlowError(
            f"a recording has its own sample rate, so {rate!r} cannot be taken; name a method "
            "with estimator=, or correct the rate with read(path, sample_rate=)"
        )
    return RecordingSource(samples, nominal)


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
