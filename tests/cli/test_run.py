import csv
import json
import resource
import signal
import subprocess
import sys
import time

import jsonschema
import pytest

from flowblocks import __version__
from flowblocks.flow import plain_yaml
from flowblocks.flow.catalogue import shipped_flows
from tests.rigs import run_cli


def whole_rows(path):
    text = path.read_text(encoding="utf-8")
    assert text.endswith("\n")
    rows = list(csv.DictReader(text.splitlines()))
    assert {row["status"] for row in rows} == {"ok"}
    return rows


def test_the_demo_shows_and_logs_phasors(tmp_path):
    done = run_cli("run", "demo", "--set", "mains.frequency=49.5", "--duration", 1, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "49.50" in done.stdout
    assert "V at 76.00 Hz" in done.stdout
    rows = whole_rows(tmp_path / "phasors.csv")
    assert [float(row["time"]) for row in rows] == pytest.approx([k / 50 for k in range(2, 49)])
    assert all(float(row["magnitude"]) == pytest.approx(230, rel=1e-3) for row in rows)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "dmo"], "did you mean 'demo'"),
        (["run", "demo", "--set", "mains.frequncy=1"], "did you mean 'frequency'"),
        (["run", "demo", "--set", "frequency"], "BLOCK.PARAM=VALUE"),
        (["run", "demo", "--duration", "-1"], "above 0"),
        (["check", "demo", "--set", "pmu.min_frequency=55"], "error: block 'pmu', parameter"),
        (["check", "demo", "--set", "mains.sample_rate=100"], "error: flow 'demo', line"),
        (["check", "nothing.yaml"], "no such file"),
        (["blocks", "frames"], "did you mean 'frame'"),
        (["analyse"], "did you mean 'analyze'"),
    ],
)
def test_a_mistake_exits_2_with_one_line(tmp_path, arguments, words):
    done = run_cli(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert words in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("how", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_an_interrupted_run_leaves_a_whole_log(tmp_path, how, code):
    command = [sys.executable, "-m", "flowblocks", "run", "demo", "--set", "mains.duration=null"]
    log = tmp_path / "phasors.csv"
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A shell's & ignores it.
    ) as process:
        while process.poll() is None and not (log.exists() and log.stat().st_size > 1000):
            time.sleep(0.05)
        process.send_signal(how)
        summary, errors = process.communicate(timeout=60)
    assert process.returncode == code
    assert "Traceback" not in errors
    rows = whole_rows(log)
    assert how == signal.SIGKILL or f"{len(rows)} reports" in summary


def test_a_full_disk_exits_1_and_leaves_whole_rows(tmp_path):
    run_cli("run", "demo", "--duration", 0.2, cwd=tmp_path)  # So that no cache needs writing.

    def shrink_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))

    done = run_cli("run", "demo", cwd=tmp_path, preexec_fn=shrink_disk)
    assert done.returncode == 1
    assert done.stderr == "error: block 'log' failed: phasors.csv: File too large\n"
    assert len(whole_rows(tmp_path / "phasors.csv")) > 50


def test_the_listing_commands():
    assert run_cli("--version").stdout == f"flowblocks {__version__}\n"
    assert "anti_alias -> frame" in run_cli("check", "demo").stdout
    assert "Synthetic mains" in run_cli("flows").stdout
    assert run_cli("flows", "demo").stdout == shipped_flows()["demo"].read_text()
    assert "does not load" not in run_cli("blocks").stdout
    described = run_cli("blocks", "anti_alias").stdout
    assert "number, >= 100, <= 1e+06 (Hz)" in described


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "flowblocks", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "does not load" not in done.stdout
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert not loaded & {"numpy", "pydantic", "PyQt5", "rich", "yaml"}


def test_the_schema_accepts_shipped_flows_and_refuses_mistakes():
    judge = jsonschema.Draft202012Validator(json.loads(run_cli("blocks", "--schema").stdout))
    for path in shipped_flows().values():
        judge.validate(plain_yaml.parse(path.read_text(encoding="utf-8")).data)
    for mistake in ({"frequncy": 50}, {"frequency": -1}, {"harmonics": [{"order": 1}]}):
        assert not judge.is_valid(
            {"version": 2, "blocks": {"a": {"type": "synth_source"} | mistake}}
        )


def test_a_run_that_finds_no_mains_fails_and_counts_its_rotated_files(tmp_path):
    changes = ["--set", "mains.frequency=60", "--set", "log.rotate=1", "--set", "pmu.nominal=50"]
    done = run_cli("run", "demo", *changes, "--duration", 1.5, cwd=tmp_path)
    assert done.returncode == 1
    assert "no mains was found, from 42.5 to 57.5 Hz" in done.stderr
    assert "Wrote 2 files phasors-*.csv" in done.stdout
