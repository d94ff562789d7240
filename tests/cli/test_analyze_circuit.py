"""`analyze` and `batch` on a voltage with a dip and a current that a breaker ends."""

import csv
import io
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

from flowblocks import FlowError, Run
from flowblocks.analysis.planner import Analysis, analysis_graph
from flowblocks.cli.commands import analyze, batch
from flowblocks.cli.overview import OverviewPlot
from tests.formats.files import mains


@pytest.fixture(autouse=True)
def recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    t = np.arange(2000) / 2000
    noise = np.random.default_rng(0).normal(0, 0.2, (2000, 3))
    volts = mains(t, rms=230) * np.where(abs(t - 0.2) < 0.05, 0.7, 1)
    values = np.c_[volts, mains(t, rms=200) * (t < 0.5), 0 * t] + noise
    heading = "t,V (V),I (A),spare (V)"
    np.savetxt("in/a.csv", np.c_[t, values], "%.4f", ",", header=heading, comments="")


def run(module, *words):
    done = CliRunner().invoke(module.command, words, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_a_dead_current_is_no_signal_and_a_batch_gives_the_same_files():
    options = "--channel", "1-2", "--declared", "230"
    run(analyze, "in/a.csv", "-o", "out.csv", "--dips", "dips.csv", *options)
    late = [r for r in rows("out.csv") if r["channel"] == "I (A)" and float(r["time"]) > 0.6]
    assert {row["status"] for row in late} <= {"no_signal", "no_signal|short_window"}
    assert "phasor_uncertainty" in late[0]
    (dip,) = rows("dips.csv")
    assert (dip["kind"], float(dip["extreme"])) == ("dip", pytest.approx(161, rel=0.01))
    run(batch, "in", "-o", "all", "-j", "1", *options)
    assert (rows("all/a.csv.csv"), rows("all/a.csv.dips.csv")) == (rows("out.csv"), [dip])
    assert [row["dips"] for row in rows("all/summary.csv")] == ["1", ""]


def test_the_plot_shows_what_the_log_holds():
    run(analyze, "in/a.csv", "-o", "plain.csv")
    shown = run(analyze, "in/a.csv", "-o", "out.csv", "--plot", "a.svg")
    assert rows("out.csv") == rows("plain.csv")
    assert shown.count(" reports, ") == 1


def test_the_summary_gives_each_channels_least_and_greatest_rms():
    lines = run(analyze, "in/a.csv").splitlines()
    _, _, _, _, least, greatest, *_ = next(line for line in lines if line.startswith("V")).split()
    assert (float(least), float(greatest)) == pytest.approx((161, 230), abs=0.5)


def test_the_plot_shows_the_uncertainty_as_a_band():
    graph = analysis_graph(Path("in/a.csv"), Analysis(channels=("1",), estimator="dft"), print)
    overview = OverviewPlot(graph, Path("a.png"))
    take = overview._take_phasors
    overview._take_phasors = lambda stream, chunk: take(
        stream, replace(chunk, phasor_uncertainty=np.full(chunk.phasor.shape, 10.0))
    )
    overview.follow(measuring := Run(graph))
    measuring.run()
    overview.save()
    tint = 0.75 + 0.25 * np.array([0, 0x72, 0xB2]) / 255
    shaded = np.abs(imread("a.png")[..., :3] - tint).max(axis=2) < 0.01
    assert np.array_split(shaded, 4)[1].mean() > 0.05


def test_advice_is_dropped_once_a_fundamental_is_measured(caplog):
    t = np.arange(2000) / 2000
    np.savez("b.npz", fs=2000, u=mains(t, 79))
    with pytest.raises(FlowError, match=r"no mains was found.*give --max-frequency 87"):
        run(analyze, "b.npz", "--max-frequency", "70")
    run(analyze, "b.npz", "--max-frequency", "87")
    assert not caplog.text


def test_a_pipe_in_and_out_carries_only_data():
    command = [sys.executable, "-m", "flowblocks", "analyze", "-", "-o", "-", "--channel", "1"]
    done = subprocess.run(command, input=Path("in/a.csv").read_bytes(), capture_output=True)
    reports = list(csv.DictReader(io.StringIO(done.stdout.decode())))
    assert {row["channel"] for row in reports} == {"V (V)"}
    assert b"50 Hz nominal" in done.stderr
