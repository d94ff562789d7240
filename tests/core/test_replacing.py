"""The one rule for replacing files, as the commands and sinks follow it."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from flowblocks import Collector, FlowError, Graph, Run, Samples, load_flow
from flowblocks.cli.commands.analyze import command as analyze
from flowblocks.cli.commands.report import command as report
from tests.chunking import Playback, stream_of
from tests.formats.files import mains, read

FLOW = """version: 2
blocks:
  file: {type: file_source, path: a.npz}
  pmu: {type: estimator, preset: dft}
  log: {type: csv_sink, path: phasors.csv}
  copy: {type: comtrade_sink}
connections: [file -> pmu -> log, file -> copy]
"""
HOLDER = "from flowblocks.core.files import lock; f = open('phasors.csv', 'a'); lock(f.fileno())"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, size in {"a": 1, "b": 2}.items():
        np.savez(f"{name}.npz", fs=2000, Va=size * mains(np.arange(1000) / 2000))
    Path("flow.yaml").write_text(FLOW)


def run(flow="flow.yaml", *changes):
    graph = load_flow(flow)
    for change in changes:
        graph.set(*change)
    Run(graph, duration=0.3, on_notice=lambda *_: None).run()


def kept():
    return sorted(path.name.split("-until-")[0] + path.suffix for path in Path().glob("*-until-*"))


def command(which, line):
    which.main(line.split(), standalone_mode=False)


def test_a_flow_replaces_only_its_own_unchanged_results():
    run()
    run("flow.yaml", ("pmu", "reporting_rate", 10))
    assert not kept()
    with Path("phasors.csv").open("a") as file:
        file.write("my note\n")
    run()
    assert kept() == ["phasors.csv"]
    assert next(Path().glob("*-until-*")).read_text().endswith("my note\n")


def test_the_same_flow_on_another_recording_is_another_job():
    run()
    run("flow.yaml", ("file", "path", "b.npz"))
    assert kept() == ["phasors.csv", "waveforms.cfg", "waveforms.dat"]


def test_the_demo_keeps_a_file_that_it_did_not_write_unless_told_to_write_it():
    Path("phasors.csv").write_text("a live run's")
    for _ in range(2):
        run("demo")
    assert [path.read_text() for path in Path().glob("*-until-*")] == ["a live run's"]
    Path("named.csv").write_text("old")
    run("demo", ("log", "path", "named.csv"))
    assert kept() == ["phasors.csv"]


def test_a_named_record_does_not_take_a_strangers_data_file_with_it():
    Path("t.dat").write_text("a stranger's")
    for name in "ab":
        command(analyze, f"{name}.npz --estimator dft -o t.cfg")
    assert [path.read_text() for path in Path().glob("*-until-*")] == ["a stranger's"]


def test_a_report_replaces_only_its_own_page():
    command(analyze, "a.npz --estimator dft -o a.csv")
    Path("report.html").write_text("mine")
    for _ in range(2):
        command(report, "a.csv")
    Path("named.html").write_text("old")
    command(report, "a.csv -o named.html")
    assert [path.read_text() for path in Path().glob("*-until-*")] == ["mine"]


@pytest.mark.parametrize(
    ("line", "descriptor", "mode"), [("b.npz -o s.csv", 0, "rb"), ("s.csv -o -", 1, "ab")]
)
def test_a_file_that_the_shell_opened_is_known_for_an_input(line, descriptor, mode):
    time = np.arange(1000) / 2000
    np.savetxt("s.csv", np.column_stack([time, mains(time)]), delimiter=",")
    before = Path("s.csv").read_bytes()
    with ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stdout", sys.stdout)
        stack.callback(os.close, usual := os.dup(descriptor))
        stack.callback(os.dup2, usual, descriptor)
        os.dup2(stack.enter_context(Path("s.csv").open(mode)).fileno(), descriptor)
        with pytest.raises(FlowError, match="an input"):
            command(analyze, f"{line} --estimator dft")
    assert Path("s.csv").read_bytes() == before


@pytest.mark.skipif(sys.platform == "win32", reason="Windows guards an open file itself")
def test_a_file_that_another_run_is_writing_is_left_alone():
    Path("phasors.csv").write_text("so far")
    line = [sys.executable, "-c", f"{HOLDER}; print(flush=True); input()"]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.raises(FlowError, match="another run is writing"):
            run("demo")
        other.communicate(b"\n")
    assert Path("phasors.csv").read_text() == "so far"


def test_a_rotated_record_takes_a_name_that_is_free_for_both_its_files():
    Path("waveforms-000000000s.dat").write_text("a stranger's")
    run("flow.yaml", ("copy", "rotate", 60))
    assert Path("waveforms-000000000s.dat").read_text() == "a stranger's"
    assert read(Path("waveforms-000000000s-2.cfg"))[0].length == 600


def record(chunks, sink, on_chunk=lambda *_: None, stages=(), **settings):
    """Through a live source, beside a log. Gives the notices."""

    class Device(Playback):
        live = True

        def produce(self):
            yield from chunks

    graph, notices = Graph(), []
    graph.add("source", Device(chunks[0], stream_of(chunks[0], 2000)))
    for name in stages:
        graph.add(name, name)
    graph.add("sink", sink, **settings)
    graph.add("pmu", "estimator", preset="dft")
    graph.add("log", "csv_sink")
    graph.connect("source", *stages, "sink")
    graph.connect("source -> pmu -> log")
    running = Run(graph, on_notice=lambda _, text: notices.append(text))
    running.tap("source", on_chunk)
    running.run()
    return notices


def seconds(count):
    values = mains(np.arange(2000) / 2000)[:, None]
    return [Samples(start=2000 * n, utc_ns=10**18, values=values) for n in range(count)]


def filling(monkeypatch):
    """A tap after which the disk has room, then none twice, and then room again."""
    free = iter([10**9, 10**8, 3 * 10**8, 10**9])

    def fill(*_):
        usage = 10**11, 0, next(free)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)

    return fill


@pytest.mark.parametrize("sink", ["wav_sink", "comtrade_sink"])
def test_waveforms_stop_before_the_disk_is_full_and_the_log_goes_on(sink, monkeypatch):
    stopped, again, _ = record(seconds(4), sink, filling(monkeypatch))
    assert ("last 200 MB" in stopped, "room again" in again) == (True, True)
    parts = [read(path)[0] for path in Path().iterdir() if path.suffix in (".wav", ".cfg")]
    assert sorted((part.utc_ns - 10**18, part.length) for part in parts) == [
        (0, 2000),
        (3 * 10**9, 2000),
    ]
    assert len(Path("phasors.csv").read_text().splitlines()) > 190


def test_raw_samples_stop_before_the_disk_is_full(monkeypatch):
    chunks = seconds(4)
    stopped, again, _ = record(chunks, "raw_sink", filling(monkeypatch), path="v.f32")
    assert ("last 200 MB" in stopped, "room again" in again) == (True, True)
    for name in ("v.f32", "v-2.f32"):
        np.testing.assert_allclose(np.fromfile(name, "<f4"), chunks[0].values[:, 0], atol=1e-4)


def test_measurements_stop_before_the_disk_is_full(monkeypatch):
    stages = "frame", "gaussian_projector"
    notices = record(seconds(4), "measurement_sink", filling(monkeypatch), stages, path="v.fbm")
    assert "last 200 MB" in "".join(notices)
    times = []
    for name in ("v.fbm", "v-2.fbm"):
        graph = Graph()
        graph.add("stored", "measurement_source", path=name)
        graph.add("kept", kept := Collector())
        graph.connect("stored -> kept")
        Run(graph).run()
        times.append(kept.time)
    assert 0.9 < times[0][-1] < 1 and 2.9 < times[1][0] < 3 and times[1][-1] > 3.9


@pytest.mark.parametrize("sink", ["wav_sink", "comtrade_sink"])
def test_a_recording_goes_on_in_a_new_file_when_the_clock_is_set(sink):
    first, second = seconds(2)
    record([first, replace(second, utc_ns=10**18 + 3600 * 10**9)], sink)
    parts = [read(path)[0] for path in Path().iterdir() if path.suffix in (".wav", ".cfg")]
    assert sorted(part.utc_ns - 10**18 for part in parts) == [0, 3601 * 10**9]
