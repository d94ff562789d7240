"""Measures a recording's voltages for a report."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from flowblocks.analysis.dips import add_dips
from flowblocks.analysis.planner import Analysis, analysis_graph, waveform_block
from flowblocks.analysis.report.campaign import Campaign
from flowblocks.core.channels import phase_systems, supply_voltages
from flowblocks.core.chunks import Events, Phasors, Readings
from flowblocks.core.columns import PLACE, columns, event_columns
from flowblocks.core.errors import FlowError
from flowblocks.core.run import Run
from flowblocks.core.streams import Stream
from flowblocks.dsp.power.en50160 import THD_ORDERS

_REPORTS_A_SECOND = 10
_LEAST_SECONDS_FOR_HARMONICS = 0.3


def recording_run(
    path: Path,
    how: Analysis,
    declared: float | None,
    campaign: Campaign,
    notify: Callable[[str], None],
) -> Run:
    """A run that fills the campaign."""
    graph = analysis_graph(path, how, notify)
    stream = graph.block("recording").configure()
    assert stream
    names = list(how.channels or [stream.names[number] for number in supply_voltages(stream)])
    if not names:
        raise FlowError("no channel is a voltage; name those to use with --channel", file=path)
    graph.set("recording", "channels", names)
    graph.set("estimator", "reporting_rate", _REPORTS_A_SECOND)
    add_dips(graph, declared)
    graph.set("dips", "channels", names)
    nominal, samples = stream.nominal, waveform_block(graph)
    graph.add("flicker", "flicker", channels=names)
    graph.connect(samples, "flicker")
    orders = min(THD_ORDERS, int(stream.sample_rate / nominal / 2) - 1)
    if orders >= 2 and (stream.duration or 0) > _LEAST_SECONDS_FOR_HARMONICS:
        graph.add("distortion", "distortion", orders=orders)
        graph.connect(samples, "distortion")
    chosen = graph.block("recording").configure()
    assert chosen
    if phases := [
        chosen.names[n] for each in phase_systems(chosen) if len(each) == 3 for n in each
    ]:
        graph.add("unbalance", "unbalance", phases=phases)
        graph.connect("estimator", "unbalance")
    run = Run(graph, realtime=False, on_notice=lambda _, text: notify(text))
    for name in graph.blocks.keys() - {"recording", "scale"}:
        run.tap(name, partial(_keep, campaign, name))
    return run


def _keep(campaign: Campaign, origin: str, stream: Stream, reports: Phasors | Readings) -> None:
    table = columns(stream, reports)
    if isinstance(reports, Phasors):
        table = {name: table[name] for name in (*PLACE, "frequency", "status")}
    else:
        table.pop("frequency", None)
    tables = [table]
    if isinstance(reports, Events):
        tables.append(event_columns(reports.events, reports.utc_ns))
    zero = np.nan if reports.utc_ns is None else reports.utc_ns / 1e9
    for each in tables:
        campaign.add(origin, each | {"utc": zero + each["time"]})
