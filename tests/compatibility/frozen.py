"""Runs the frozen flows."""

import csv
from pathlib import Path

from flowblocks import Run, load_flow

FROZEN = Path(__file__).parent / "v1"
PHASOR_COLUMNS = (
    "time,utc,channel,magnitude,phase_deg,frequency,rocof,status,"
    "phasor_uncertainty,frequency_uncertainty,rocof_uncertainty,synchronised"
)


def ran(flow):
    """All that left each block, and each block's stream."""
    graph = load_flow(flow)
    run, chunks = Run(graph), {name: [] for name, block in graph.blocks.items() if block.output}
    for name, kept in chunks.items():
        run.tap(name, lambda _, chunk, kept=kept: kept.append(chunk))
    run.run()
    return {name: type(kept[0]).join(kept) for name, kept in chunks.items()}, run.streams


def table(path, heading):
    lines = path.read_text(encoding="utf-8").splitlines()
    assert lines[0] == heading
    return list(csv.DictReader(lines))
