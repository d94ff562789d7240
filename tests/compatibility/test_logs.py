"""Logs that release 1.1 wrote, in each of their forms, are continued and reported on."""

import csv
import json
import shutil

import pyarrow.parquet
import pytest

from flowblocks import Graph, Run
from flowblocks.analysis.report.campaign import MeasurementCampaign
from flowblocks.analysis.report.inputs import read_log
from tests.compatibility.frozen import FROZEN

LOGS = sorted((FROZEN / "logs-1.1").iterdir())


def rows_of(path):
    if path.suffix == ".parquet":
        return pyarrow.parquet.read_table(path).to_pylist()
    lines = path.read_text().splitlines()
    return list(csv.DictReader(lines) if path.suffix == ".csv" else map(json.loads, lines))


def monitor(path, **settings):
    """As the flow that wrote the samples, but the dip lasts to the end."""
    graph, steps = Graph(), [{"time": 0.3, "magnitude": -0.4}]
    signal = {"magnitude": 230, "sample_rate": 2000, "snr": 70, "duration": 0.8, "steps": steps}
    graph.add("mains", "synth_source", channel="Va", unit="V", **signal)
    if path.stem in ("dips", "rms"):
        graph.add("meter", "voltage_events", declared=230)
    else:
        graph.add("meter", "estimator", reporting_rate=10)
    sink = "event_log_sink" if path.stem in ("dips", "steps") else f"{path.suffix[1:]}_sink"
    graph.add("log", sink, path=path, **settings)
    graph.connect("mains -> meter -> log")
    Run(graph, on_notice=lambda *_: None).run()


@pytest.mark.parametrize("rotate", [None, 3600])
@pytest.mark.parametrize("log", LOGS, ids=lambda log: log.name)
def test_a_service_appends_and_loses_no_row(tmp_path, log, rotate):
    (tmp_path / "fresh").mkdir()
    monitor(fresh := tmp_path / "fresh" / log.name)
    path = shutil.copy(log, tmp_path / f"{log.stem}{'-000000000s' * bool(rotate)}{log.suffix}")
    monitor(tmp_path / log.name, append=True, rotate=rotate)
    assert {each.name for each in tmp_path.iterdir()} == {"fresh", path.name}
    old, new, both = map(rows_of, (log, fresh, path))
    assert old and new
    assert [{name: row[name] for name in old[0]} for row in both[: len(old)]] == old
    kept = old[0] if log.suffix == ".csv" and log.stem != "dips" else new[0]
    assert both[len(old) :] == [{name: row[name] for name in kept} for row in new]


@pytest.mark.parametrize("log", [log for log in LOGS if log.stem != "steps"], ids=lambda p: p.name)
def test_a_report_reads_old_rows_beside_new(tmp_path, log):
    monitor(path := shutil.copy(log, tmp_path / log.name), append=True)
    monitor(path, rotate=3600)
    campaign, notices = MeasurementCampaign(), []
    for each in (log, path, *tmp_path.glob(f"{log.stem}-0*")):
        read_log(each, campaign, notices.append)
    assert not [text for text in notices if "broken" in text]
    if log.stem == "dips":
        found = {(round(e.duration, 1), e.cut_short) for e in campaign.events}
        assert found == {(0.2, False), (0.5, True)}
    else:
        assert {track.channel for track in campaign.series("voltage")} == {"Va0"}
