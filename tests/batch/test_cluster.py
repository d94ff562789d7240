"""Against a real scheduler and real worker processes, all on the loopback interface."""

import json
import os
import signal
import socket
import subprocess
import sys

import pytest
from distributed import Client, LocalCluster

from flowblocks import FlowError
from flowblocks.core import workers
from tests.batch.archives import batch, long_archive, part_way, record, results, start_batch
from tests.running import eventually


@pytest.fixture
def cluster(tmp_path):
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=str(tmp_path / "dask"),
    ) as running:
        yield running


def test_a_worker_killed_part_way_changes_nothing(cluster, tmp_path):
    archive, out = long_archive(tmp_path / "in"), tmp_path / "cluster"
    (archive / "broken.wav").write_bytes(b"RIFF" + bytes(40))
    with Client(cluster, set_as_default=False) as client:
        processes = client.run(os.getpid)
        with start_batch(archive, "-o", out, "--scheduler", cluster.scheduler_address) as run:
            eventually(lambda: part_way(out))
            victim = next(worker for worker, tasks in client.processing().items() if tasks)
            os.kill(processes[victim], signal.SIGKILL)
            assert not (out / "summary.csv").exists()
            assert "12 measured, 0 kept from before, 1 failed" in run.communicate(timeout=240)[0]
        assert victim not in client.nthreads()
    batch(archive, "-o", tmp_path / "local")
    assert results(out) == results(tmp_path / "local")


def test_waiting_for_workers_and_then_losing_the_scheduler(tmp_path):
    archive, out, card = record(tmp_path / "in/a.wav"), tmp_path / "out", tmp_path / "address.json"
    line = [sys.executable, "-m", "dask", "scheduler", "--scheduler-file", card, "--no-dashboard"]
    line += ["--host", "127.0.0.1", "--port", "0", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(line, stderr=subprocess.DEVNULL) as scheduler:
        try:
            eventually(lambda: card.exists() and card.read_text().endswith("}"))
            address = json.loads(card.read_text())["address"]
            run = start_batch(archive, "-o", out, "--scheduler", address)
            assert "has no workers" in run.stderr.readline()
        finally:
            scheduler.kill()
    said = run.communicate(timeout=120)[1]
    assert run.returncode == 1
    assert "the scheduler was lost" in said
    assert "Traceback" not in said
    assert not results(out)


def test_no_scheduler_at_the_address(monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(FlowError, match="no Dask scheduler"), workers.sharing(address, print):
            pass
