import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from distributed import LocalCluster

from flowblocks import FlowError, estimate, load_flow, sweep
from flowblocks.cli.commands.sweep import command
from flowblocks.signals.metrics import errors
from flowblocks.signals.synthetic import Signal
from tests.rigs import ROOT

FLOW = """version: 2
blocks:
  mains: {type: synth_source, snr: 40, duration: 0.5, harmonics: [{order: 3}]}
  pmu: {type: estimator, preset: dft}
  log: {type: csv_sink, path: log.csv}
connections: [mains -> pmu -> log]
"""


@pytest.fixture(autouse=True)
def runs(tmp_path, monkeypatch):
    """The jobs are done in this process, which spares the workers' start-up, and are counted."""
    monkeypatch.chdir(tmp_path)
    Path("flow.yaml").write_text(FLOW)
    done = []

    def here(work, jobs, _):
        for job in jobs:
            done.append(job)
            yield job, work(job)

    monkeypatch.setattr("flowblocks.core.workers.in_processes", here)
    return done


def test_the_figures_are_those_of_each_seed_measured_by_hand():
    grid = {"mains.frequency": np.array([50, 51.0]), "mains.harmonics.1.level": [0, 0.1]}
    rows = sweep("flow.yaml", grid, seeds=3).rows
    assert len(rows) == 4
    for row in rows:
        harmonics, found = [{"level": row["mains.harmonics.1.level"]}], []
        for seed in range(3):
            signal = Signal(
                frequency=row["mains.frequency"], harmonics=harmonics, snr=40, seed=seed
            )
            result = estimate(signal.samples(5000, 0.5), 5000, "dft")
            found.append(np.hstack(errors(result, signal.truth(result.time, 50))))
        found = np.vstack(found)
        rms = np.sqrt(np.mean(found**2, axis=0))
        assert [row["tve_rms"], row["fe_rms"], row["rfe_rms"]] == pytest.approx(rms)
        assert row["tve_max"] == pytest.approx(found[:, 0].max())
        assert row["success_share"] == np.mean(found[:, 0] <= 1)
    assert not Path("log.csv").exists()


def test_it_resumes_and_repeats_only_what_is_new_or_changed(runs):
    def count(values, seeds):
        runs.clear()
        rows = sweep("flow.yaml", {"mains.snr": values}, seeds, output="t.csv").rows
        return len(runs), rows

    first = count([20, 30], 2)[1]
    assert count([20, 30], 2) == (0, first)
    journal = Path("t.csv.runs")
    journal.write_bytes(journal.read_bytes()[:-20])  # As if it was killed while writing.
    assert count([30, 20, 10], 3)[0] == 1 + 2 + 3
    Path("flow.yaml").write_text(FLOW.replace("0.5", "0.4"))
    assert count([20], 1)[0] == 1


@pytest.mark.parametrize("style", ["curves", "map"])
def test_a_refused_combination_is_a_row_and_the_rest_are_plotted(style):
    line = "flow.yaml --vary pmu.preset=dft,=1+1 --vary pmu.cycles=2,3,-1 -o t.csv --plot t.svg"
    done = CliRunner().invoke(command, [*line.split(), "--style", style], catch_exceptions=False)
    assert done.exit_code == 0
    with Path("t.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [bool(row["tve_rms"]) for row in rows] == [True, True, False, False, False, False]
    assert "'cycles'" in rows[2]["refused"]
    assert rows[3]["pmu.preset"] == "'=1+1"
    assert "RMS TVE" in Path("t.svg").read_text(encoding="utf-8")


def test_success_needs_more_measurements_for_more_tones():
    grid = {"project.ratio": [0.08, 0.3], "mains.random_tones": [1, 8]}
    shares = [row["success_share"] for row in sweep("sparse", grid, duration=0.3).rows]
    assert shares[0] == shares[2] == shares[3] == 1
    assert shares[1] < 0.5


@pytest.mark.parametrize(
    ("flow", "settings", "words"),
    [
        ("flow.yaml", {"vary": {"mains.snr": range(10**12)}}, "over the limit"),
        ("flow.yaml", {"seeds": 10**6}, "over the limit"),
        ("flow.yaml", {"vary": {"mains.snrr": [1]}}, "did you mean 'snr'"),
        ("flow.yaml", {"vary": {"log.path": ["a"]}}, "would change nothing"),
        ("flow.yaml", {"output": "flow.yaml"}, "overwrite an input"),
        ("live-demo", {"block": "pmu"}, "endless"),
        ("soundcard", {}, "is live"),
    ],
)
def test_what_cannot_work_is_refused_before_any_run(runs, flow, settings, words):
    with pytest.raises(FlowError, match=words):
        sweep(load_flow(flow), **settings)
    assert not runs


def test_a_plain_script_takes_its_plug_in_to_processes_and_to_a_cluster(tmp_path):
    Path("script.py").write_text(
        "import sys, flowblocks\n"
        "flowblocks.load_plugin(sys.argv[1])\n"
        "for how in {'jobs': 1}, {'scheduler': sys.argv[2]}:\n"
        "    got = flowblocks.sweep('flow.yaml', {'pmu.preset': ['sogi_pll']}, skip=0.35, **how)\n"
        "    print(got.rows[0]['tve_rms'], got.rows[0]['refused'])\n"
    )
    options = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=1, host="127.0.0.1", local_directory="dask", **options) as cluster:
        line = [
            sys.executable,
            "script.py",
            ROOT / "examples/trackers.py",
            cluster.scheduler_address,
        ]
        local, remote = map(float, subprocess.check_output(line, text=True, timeout=200).split())
    assert local == remote < 3
