import json
import re
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

from flowblocks import FlowError
from flowblocks.cli.commands.comply import command
from tests.rigs import ROOT, run_cli

FLOW = """version: 1
blocks:
  mains: {type: synth_source, sample_rate: 1920}
  pmu: {type: estimator, preset: iec-p, nominal: 60, reporting_rate: 30}
  log: {type: csv_sink, path: log.csv}
connections: [mains -> pmu -> log]
"""


def comply(*arguments):
    return CliRunner().invoke(command, [*arguments, "--quick", "-j1"], catch_exceptions=False)


@pytest.fixture(autouse=True)
def flow(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "<b>&.yaml").write_text(FLOW)
    return "<b>&.yaml"


def test_a_failure_exits_1_and_processes_change_nothing(tmp_path):
    common = ["dft", "--reporting-rate", "50", "--snr", "70", "--json"]
    done = run_cli("comply", *common, "two.json", "--quick", "-j2")
    assert done.returncode == 1, done.stderr
    assert re.search(r"out of band +TVE .* FAIL", done.stdout)
    comply(*common, "one.json")
    assert (tmp_path / "one.json").read_text() == (tmp_path / "two.json").read_text()


def test_a_flow_is_tested_at_its_own_setting_and_its_sinks_do_not_run(tmp_path, flow):
    done = comply(flow, "--class", "p", "--phases", "3", "--json", "r.json", "--html", "r.html")
    assert done.exit_code == 0
    assert not (tmp_path / "log.csv").exists()
    (section,) = json.loads((tmp_path / "r.json").read_text())["sections"]
    assert [section[k] for k in ("nominal", "reporting_rate", "sample_rate")] == [60, 30, 1920]
    assert all(check["margin"] > 0 for check in section["checks"])
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;&amp;.yaml" in page
    assert not re.search(r"<script|src=|href=|url\(|<b>&", page)
    plots = [ElementTree.fromstring(svg) for svg in re.findall("<svg.*?</svg>", page)]
    assert len(plots) == len(section["checks"]) - 1
    assert all(plot.find("path[@class='limit']").get("d") for plot in plots)


def test_an_estimator_that_withholds_its_reports_still_gets_a_report(tmp_path, flow):
    narrow = ["--set", "pmu.min_frequency=59.99", "--set", "pmu.max_frequency=60.01"]
    done = comply(flow, *narrow, "--json", "r.json", "--html", "r.html")
    assert done.exit_code == 1
    first = json.loads((tmp_path / "r.json").read_text())["sections"][0]["checks"][0]
    assert first["worst"] is None
    assert "out_of_range" in first["flagged"]
    assert not re.search(r"\b(nan|inf)\b", (tmp_path / "r.html").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gridles"], "did you mean 'gridless'"),
        (["dft", "--nominal", "50", "--reporting-rate", "30"], "10, 25, 50, 100"),
        (["dft", "--sample-rate", "1e9"], "lower --sample-rate"),
        (["dft", "--snr", "nan"], "--snr"),
        (["dft", "--html", "absent/r.html"], "does not exist"),
        (["dft", "--html", "r", "--json", "r"], "two outputs"),
        (["<b>&.yaml", "--json", "<b>&.yaml"], "overwrite an input"),
    ],
)
def test_mistakes_are_named_before_any_testing(arguments, message):
    with pytest.raises(FlowError, match=message):
        comply(*arguments)


def test_several_methods_stand_side_by_side_and_a_plug_in_reaches_the_workers(tmp_path):
    common = ["--class", "P", "--reporting-rate", "50", "--sample-rate", "1600", "--json"]
    own = ["--plugin", ROOT / "examples/trackers.py", "--set", "estimator.bandwidth=4"]
    done = run_cli(
        "comply", "iec-p", "sogi_pll", *own, *common, "r.json", "--html", "r.html", "--quick", "-j2"
    )
    assert done.returncode == 1, done.stderr
    assert re.search(r"Class P, 50 Hz, 50 reports/s +\S.* +FAIL \d+ of", done.stdout)
    first, second = json.loads((tmp_path / "r.json").read_text())["subjects"]
    assert second["subject"] == "sogi_pll estimator.bandwidth=4"
    assert second["sections"][0]["checks"][-1]["worst"] < 2  # Its latency, in ms.
    comply("iec-p", *common, "alone.json")
    assert first == json.loads((tmp_path / "alone.json").read_text())
    assert "<th>iec-p</th><th>sogi_pll" in (tmp_path / "r.html").read_text(encoding="utf-8")
