"""Measures a recording's voltages for a report."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np

from flowblocks.analysis.dips import add_dips
from flowblocks.analysis.planner import Analysis, analysis_graph, waveform_block
from flowblocks.analysis.report.campaign import MeasurementCampaign, is_used
from flowblocks.blocks.power.voltage_events import VoltageEvents
from flowblocks.blocks.sources.file_source import FileSource
from flowblocks.core.channels import phase_systems, supply_voltages
from flowblocks.core.chunks import Events, Phasors, Readings
from flowblocks.core.columns import Columns, columns, event_columns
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
    campaign: MeasurementCampaign,
    notify: Callable[[str], None],
) -> Run:
    """A run that fills the campaign."""
    graph = analysis_graph(path, how, notify)
    source = cast(FileSource, graph.block("recording"))
    stream = source.configure()
    names = list(how.channels or [stream.names[number] for number in supply_voltages(stream)])
    if not names:
        raise FlowError("no channel is a voltage; name those to use with --channel", file=path)
    graph.set("recording", "channels", names)
    graph.set("estimator", "reporting_rate", _REPORTS_A_SECOND)
    if how.scale:
        graph.set("scale", "unit", "V")
    else:
        campaign.counts = _counts(source)
    add_dips(graph, None if campaign.counts else declared)
    graph.set("dips", "channels", names)
    nominal, samples = stream.nominal, waveform_block(graph)
    graph.add("flicker", "flicker", channels=names)
    graph.connect(samples, "flicker")
    orders = min(THD_ORDERS, int(stream.sample_rate / nominal / 2) - 1)
    if orders >= 2 and (stream.duration or 0) > _LEAST_SECONDS_FOR_HARMONICS:
        graph.add("distortion", "distortion", orders=orders, dc="remove")
        graph.connect(samples, "distortion")
    chosen = source.configure()
    if phases := [
        chosen.names[n] for each in phase_systems(chosen) if len(each) == 3 for n in each
    ]:
        graph.add("unbalance", "unbalance", phases=phases)
        graph.connect("estimator", "unbalance")
    run = Run(graph, realtime=False, on_notice=lambda _, text: notify(text))
    for name in [name for name in graph.blocks if name not in ("recording", "scale")]:
        run.tap(name, partial(_keep, campaign))
    run.tap("dips", partial(_keep_events, campaign, cast(VoltageEvents, graph.block("dips"))))
    return run


def _counts(source: FileSource) -> set[str]:
    """The channels with no unit that begin with whole numbers, as a converter gives them."""
    recording, chosen = source.recording(), source.configure().names
    bare = {n: c.name for n, c in enumerate(recording.channels) if c.name in chosen and not c.unit}
    if not bare:
        return set()
    values = np.nan_to_num(next(recording.read(0)).values)
    return {name for n, name in bare.items() if values[:, n].any() and not (values[:, n] % 1).any()}


def _keep(campaign: MeasurementCampaign, stream: Stream, reports: Phasors | Readings) -> None:
    table = {name: values for name, values in columns(stream, reports).items() if is_used(name)}
    table.pop("magnitude" if isinstance(reports, Phasors) else "frequency", None)
    if isinstance(reports, Events):
        campaign.channels |= {channel.name: channel for channel in stream.channels}
        table["unit"] = np.tile(np.array([c.unit for c in stream.channels], object), len(reports))
    campaign.add(_in_seconds(table, reports), 1 / stream.framed.reporting_rate)


def _keep_events(
    campaign: MeasurementCampaign, block: VoltageEvents, _: Stream, reports: Events
) -> None:
    campaign.references = block.references()
    campaign.add(_in_seconds(event_columns(reports.events, reports.utc_ns), reports))


def _in_seconds(table: Columns, reports: Phasors | Readings) -> Columns:
    zero = np.nan if reports.utc_ns is None else reports.utc_ns / 1e9
    return table | {"utc": zero + table["time"]}
