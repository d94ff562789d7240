import signal
from contextlib import suppress

import psutil
import pytest

from flowblocks import FlowError
from flowblocks.batch.ledger import open_ledger
from tests.batch.archives import (
    batch,
    long_archive,
    part_way,
    record,
    results,
    start_batch,
    summary,
)
from tests.rigs import run_cli
from tests.running import eventually

FLOW = """version: 1
blocks:
  mains: {type: synth_source}
  pmu: {type: estimator, preset: dft}
  log: {type: csv_sink, path: /nowhere/phasors.csv}
  lines: {type: jsonl_sink}
connections: [mains -> pmu -> log, pmu -> lines]
"""


@pytest.fixture
def archive(tmp_path):
    record(tmp_path / "in/=a.wav", 50.2)
    record(tmp_path / "in/site/b.wav", 59.9)
    return tmp_path / "in"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def test_results_are_those_of_analyze_and_bad_files_stop_nothing(archive, out, tmp_path):
    (archive / "broken.wav").write_bytes(b"RIFF" + bytes(40))
    (archive / "gone.wav").symlink_to("absent")
    done = run_cli("batch", archive, "-o", out, "--estimator", "dft", "-j2")
    assert done.returncode == 1
    assert "2 measured, 0 kept from before, 2 failed" in done.stdout
    assert set(results(out)) == {"=a.wav.csv", "site/b.wav.csv", "summary.csv"}
    rows = summary(out)
    assert float(rows["'=a.wav"]["mean_frequency"]) == pytest.approx(50.2, abs=0.01)
    assert (rows["broken.wav"]["result"], rows["site/b.wav"]["result"]) == ("failed", "done")
    assert "cannot be read" in rows["gone.wav"]["message"]
    run_cli("analyze", archive / "site/b.wav", "--estimator", "dft", "-o", tmp_path / "b.csv")
    assert results(out)["site/b.wav.csv"] == (tmp_path / "b.csv").read_bytes()


def test_only_what_changed_is_measured_again(archive, out):
    record(archive / "c.wav")
    record(archive / "d.wav")
    batch(archive, "-o", out)
    whole = results(out)
    assert "0 measured, 4 kept" in batch(archive, "-o", out).output
    assert results(out) == whole
    (out / "c.wav.csv").write_bytes(whole["c.wav.csv"][:300])
    record(archive / "site/b.wav", 60.1)
    (archive / "d.wav").write_bytes(b"")
    assert "2 measured, 1 kept from before, 1 failed" in batch(archive, "-o", out).output
    assert results(out)["c.wav.csv"] == whole["c.wav.csv"]
    assert float(summary(out)["site/b.wav"]["mean_frequency"]) == pytest.approx(60.1, abs=0.01)
    assert not (out / "d.wav.csv").exists()
    kept = [text for name, text in sorted(results(out).items()) if "-until-" in name]
    assert kept == [whole["c.wav.csv"][:300], whole["d.wav.csv"]]  # Edited; and not repeatable.


def test_new_settings_replace_old_results_but_a_slip_loses_none(archive, out):
    batch(archive, "-o", out)
    assert batch(archive, "-o", out, "--channel", "typo").exit_code == 1
    assert (out / "site/b.wav.csv").exists()
    tables = {name: text for name, text in results(out).items() if name != "summary.csv"}
    slower = "--set", "estimator.reporting_rate=10"
    batch(archive, "-o", out, "--format", "jsonl", *slower)
    assert set(results(out)) == {*tables, "=a.wav.jsonl", "site/b.wav.jsonl", "summary.csv"}
    assert tables.items() < results(out).items()
    assert summary(out)["site/b.wav"]["reports"] == "9"
    batch(archive, "-o", out, *slower)
    assert len(results(out)) == 5
    assert results(out)["site/b.wav.csv"].count(b"\n") == 10


def test_files_that_no_batch_made_of_these_recordings_are_kept(archive, out, tmp_path):
    out.mkdir()
    for name in ("summary.csv", "=a.wav.csv"):
        (out / name).write_text(f"my {name}")
    batch(archive, "-o", out)
    first = set(results(out).values())
    assert {b"my summary.csv", b"my =a.wav.csv"} < first
    record(tmp_path / "other/=a.wav", 49.5)
    batch(tmp_path / "other", "-o", out)
    assert first < set(results(out).values())


def test_a_flow_writes_each_of_its_files_for_each_recording(archive, out, tmp_path):
    (flow := tmp_path / "flow.yaml").write_text(FLOW)
    done = batch(archive / "site", "-o", out, "--flow", flow, "--set", "pmu.nominal=60")
    assert done.exit_code == 0
    assert set(results(out)) == {"b.wav.phasors.csv", "b.wav.phasors.jsonl", "summary.csv"}
    assert float(summary(out)["b.wav"]["mean_frequency"]) == pytest.approx(59.9, abs=0.01)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_leaves_only_whole_results_and_resumes(tmp_path, out, how):
    archive = long_archive(tmp_path / "in")
    with start_batch(archive, "-o", out, "-j1") as process:
        eventually(lambda: part_way(out))
        workers = psutil.Process(process.pid).children()
        process.send_signal(how)
        assert "Traceback" not in process.communicate()[1]
    for worker in workers:
        with suppress(psutil.NoSuchProcess):
            eventually(lambda worker=worker: worker.status() == psutil.STATUS_ZOMBIE)
    left = results(out)
    assert "summary.csv" not in left
    assert f"{len(left)} kept" in batch(archive, "-o", out).output
    assert left.items() < results(out).items()
    assert {text.count(b"\n") for text in results(out).values()} == {13, 9999}
    assert not (out / ".flowblocks/partial").exists()


def test_two_batches_cannot_share_a_folder(archive, out):
    with open_ledger(out, "", print), pytest.raises(FlowError, match="another batch"):
        batch(archive, "-o", out)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--estimator", "dftt"], "did you mean 'dft'"),
        (["--reporting-rate", "-1"], "--reporting-rate"),
        (["--set", "estimator.cycle=3"], "did you mean 'cycles'"),
        (["--flow", "demo", "--nominal", "60"], "--nominal is for presets"),
        (["--flow", "pmu"], "serves live clients"),
        (["--scheduler", ""], "address is empty"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(archive, out, arguments, message):
    with pytest.raises(FlowError, match=message):
        batch(archive, "-o", out, *arguments)
    assert not out.exists()
