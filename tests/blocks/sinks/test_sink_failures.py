"""Every file sink at once, through a kill, a full disk and a path that cannot be written."""

import csv
import json
import signal
import subprocess
import sys
from contextlib import contextmanager

import comtrade
import numpy as np
import pyarrow.parquet
import pytest
import soundfile

from flowblocks import FlowError, Graph, Run, RunError, Samples
from flowblocks.cli.commands.analyze import command as analyze
from flowblocks.formats.logs import ParquetLog
from tests.chunking import chain, play, stream_of
from tests.formats.files import mains, read
from tests.running import eventually

resource = pytest.importorskip("resource")
FILES = {
    "csv": "a.csv",
    "jsonl": "a.jsonl",
    "parquet": "a.parquet",
    "wav": "a.wav",
    "comtrade": "a.cfg",
}
WAVEFORMS = ("wav", "comtrade")


def flow(kinds, **settings):
    blocks = {
        "mains": {"type": "synth_source", "magnitude": 230, "sample_rate": 2000, **settings},
        "pmu": {"type": "estimator", "preset": "dft"},
        **{kind: {"type": f"{kind}_sink", "path": FILES[kind]} for kind in kinds},
    }
    wires = [f"{'mains' if kind in WAVEFORMS else 'pmu'} -> {kind}" for kind in kinds]
    return {"version": 1, "blocks": blocks, "connections": ["mains -> pmu", *wires]}


def run(folder, kind, duration=200):
    graph, described = Graph(folder=folder), flow([kind], duration=duration)
    for name, settings in described["blocks"].items():
        graph.add(name, settings.pop("type"), **settings)
    for wire in described["connections"]:
        graph.connect(wire)
    Run(graph).run()


def magnitudes(folder, kind):
    """Of each report or cycle that is left, as another program reads them."""
    path = folder / FILES[kind]
    if kind in WAVEFORMS:
        wave = soundfile.read(path)[0] if kind == "wav" else comtrade.load(str(path)).analog[0]
        assert len(wave) == pytest.approx(read(path)[0].length, abs=100)
        return np.sqrt(np.mean(np.square(wave[: len(wave) // 40 * 40]).reshape(-1, 40), axis=1))
    if kind == "parquet":
        assert not path.exists()
        path = folder / "a.parquet.unfinished.csv"
    lines = path.read_text().splitlines()
    rows = list(map(json.loads, lines) if kind == "jsonl" else csv.DictReader(lines))
    assert {row["status"] for row in rows} == {"ok"}
    return [float(row["magnitude"]) for row in rows]


def assert_kept(folder, kind):
    left = magnitudes(folder, kind)
    assert len(left) > 5
    np.testing.assert_allclose(left, 230, rtol=1e-4)
    assert not list(folder.glob(".*"))


@contextmanager
def files_limited_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.filterwarnings("ignore:.*date")
def test_a_kill_leaves_all_that_was_written(tmp_path):
    (tmp_path / "flow.yaml").write_text(json.dumps(flow(FILES)))
    line, log = [sys.executable, "-m", "flowblocks", "run", "flow.yaml"], tmp_path / "a.csv"
    with subprocess.Popen(line, cwd=tmp_path, stdout=subprocess.DEVNULL) as process:
        try:
            eventually(lambda: log.exists() and log.stat().st_size > 2000)
        finally:
            process.kill()
    for kind in FILES:
        assert_kept(tmp_path, kind)
    assert len(magnitudes(tmp_path, "parquet")) >= len(magnitudes(tmp_path, "csv")) - 5


@pytest.mark.filterwarnings("ignore:.*date")
@pytest.mark.parametrize("kind", FILES)
def test_a_full_disk_is_named_and_leaves_all_that_was_written(tmp_path, tmp_path_factory, kind):
    run(tmp_path_factory.mktemp("roomy"), kind, 1)  # So that no cache needs writing.
    size = 1_000_001 if kind in WAVEFORMS else 200_001
    named = rf"block '{kind}' failed: .*a\.\w+: File too large"
    with files_limited_to(size), pytest.raises(RunError, match=named):
        run(tmp_path, kind)
    assert_kept(tmp_path, kind)


def test_parquet_that_cannot_be_finished_points_to_its_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(ParquetLog, "_GROUP_ROWS", 1000)
    flush = ParquetLog._flush

    def flush_to_a_full_disk(log):
        with files_limited_to(30_000):
            flush(log)

    with monkeypatch.context() as patch:
        patch.setattr(ParquetLog, "_flush", flush_to_a_full_disk)
        with pytest.raises(RunError, match=r"rows so far are in .*a\.parquet\.unfinished\.csv"):
            run(tmp_path, "parquet")
    left = magnitudes(tmp_path, "parquet")
    run(tmp_path, "parquet")
    assert pyarrow.parquet.read_table(tmp_path / "a.parquet").num_rows > len(left) > 1000
    assert sorted(p.name for p in tmp_path.iterdir()) == ["a.parquet", "a.parquet.unfinished.csv"]


@pytest.mark.parametrize("kind", FILES)
def test_a_path_that_cannot_be_written_is_refused_before_the_run(tmp_path, kind):
    (tmp_path / FILES[kind]).mkdir()
    with pytest.raises(FlowError, match=f"cannot write .*{FILES[kind]}"):
        run(tmp_path, kind)
    assert len(list(tmp_path.iterdir())) == 1


def test_a_plot_that_does_not_fit_leaves_the_earlier_one(tmp_path):
    np.savez(tmp_path / "a.npz", fs=2000, u=mains(np.arange(1000) / 2000))
    arguments = [str(tmp_path / "a.npz"), "--estimator", "dft", "--plot", str(tmp_path / "a.png")]
    analyze.main(arguments, standalone_mode=False)
    earlier = (tmp_path / "a.png").read_bytes()
    with files_limited_to(len(earlier) - 1), pytest.raises(RunError, match=r"cannot write.*a\.png"):
        analyze.main(arguments, standalone_mode=False)
    assert [path.read_bytes() for path in tmp_path.glob("*.png")] == [earlier]


@pytest.mark.parametrize("kind", WAVEFORMS)
def test_rotated_waveforms_join_up_and_keep_their_time(tmp_path, kind):
    values = mains(np.arange(8000) / 2000)[:, None]
    samples = Samples(start=0, utc_ns=1_700_000_001 * 10**9, values=values)
    sink = chain((f"{kind}_sink", {"path": tmp_path / FILES[kind], "rotate": 2}))
    play(sink, samples, stream_of(samples, 2000), [777])
    parts = [read(path) for path in sorted(tmp_path.glob(FILES[kind].replace(".", "-*Z.")))]
    assert [recording.utc_ns / 1e9 - 1_700_000_000 for recording, _ in parts] == [1, 2, 4]
    np.testing.assert_allclose(np.vstack([part for _, part in parts]), values, atol=1e-3)


@pytest.mark.parametrize("room", [0, 20, 600])
@pytest.mark.parametrize("kind", FILES)
def test_a_full_disk_leaves_no_empty_file(tmp_path, kind, room):
    with files_limited_to(room), pytest.raises(RunError, match="File too large"):
        run(tmp_path, kind, 1)
    assert all(path.stat().st_size for path in tmp_path.iterdir())
    if kind in WAVEFORMS:
        assert not list(tmp_path.iterdir())


ENDLESS = """version: 2
blocks:
  mains: {type: synth_source, magnitude: 230, steps: [{time: 0.2, magnitude: -1}]}
  dips: {type: voltage_events, declared: 230}
  out: {type: csv_sink, path: '-'}
  mean: {type: aggregate, interval: 600}
  log: {type: csv_sink, path: mean.csv}
  events: {type: event_log_sink}
  records: {type: triggered_sink, longest: 100}
connections:
  - mains -> dips -> out
  - dips -> mean -> log
  - dips -> events
  - mains -> records
  - dips -> records.events
"""


@pytest.mark.parametrize(
    ("ending", "code"), [("hang-up", 129), ("stdout", 141), ("stderr", 141), ("kill", -9)]
)
def test_a_hang_up_or_a_closed_pipe_flushes_and_a_kill_keeps_the_event(tmp_path, ending, code):
    (tmp_path / "flow.yaml").write_text(ENDLESS)
    line = [sys.executable, "-m", "flowblocks", "run", "flow.yaml"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(line, cwd=tmp_path, **pipes) as process:
        try:
            if ending == "stderr":  # It finds that out when it tells of the event.
                process.stderr.close()
            log = tmp_path / "dips.csv"
            eventually(lambda: log.exists() and "interruption" in log.read_text())
            eventually(lambda: any(path.stat().st_size for path in tmp_path.glob("event-*.dat")))
            if ending == "stdout":
                process.stdout.close()
            for _ in range(2 * (ending == "hang-up")):
                process.send_signal(signal.SIGHUP)
            if ending == "kill":
                process.kill()
            assert process.wait(60) == code
        finally:
            process.kill()
    (event,) = csv.DictReader(log.read_text().splitlines())
    assert (event["kind"], event["cut_short"]) == ("interruption", "true")
    if ending != "kill":
        assert "short_window" in (tmp_path / "mean.csv").read_text()
    (record,) = tmp_path.glob("event-*.cfg")
    assert read(record)[0].length > 500
