"""Against PortAudio and a real PulseAudio server."""

import csv
import os
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
import psutil
import pytest

from flowblocks import FlowError, Graph, Mark, Run, Samples
from flowblocks.hardware.audio.devices import audio_inputs
from tests.hardware.audio_rig import RATE, counts, running_rig, wait_until
from tests.rigs import run_cli


@pytest.fixture
def rig():
    with running_rig() as rig:
        yield rig


class Recorder:
    def __init__(self, **settings):
        graph = Graph()
        self.source = graph.add("card", "audio_source", **{"device": "pulse"} | settings)
        self.chunks, self.notices, self.clock_errors = [], [], []
        self.run = Run(graph, on_notice=lambda _, text: self.notices.append(text))
        self.run.tap("card", self._keep)

    def _keep(self, _, chunk):
        self.chunks.append(chunk)
        if np.isfinite(chunk.values).all():
            self.clock_errors.append(time.time() - chunk.utc_ns / 1e9 - chunk.end / RATE)

    def hear(self, chunks=12):
        """Wait for more good samples, and give the least by which they seemed late."""
        before = len(self.clock_errors)
        wait_until(lambda: len(self.clock_errors) >= before + chunks)
        return min(self.clock_errors[before:])

    def gap(self):
        return sum(np.isnan(chunk.values[:, 0]).sum() for chunk in list(self.chunks)) / RATE


@contextmanager
def recording(**settings):
    recorder = Recorder(**settings)
    thread = threading.Thread(target=recorder.run.run, daemon=True)
    thread.start()
    try:
        recorder.hear(1)
        yield recorder
    finally:
        recorder.run.stop()
        thread.join(20)
    assert not thread.is_alive()
    assert not workers(psutil.Process())


def workers(parent):
    found = []
    for child in parent.children():
        with suppress(psutil.Error):
            found += [child] if "audio.worker" in " ".join(child.cmdline()) else []
    return found


def test_every_sample_arrives_exactly_and_clipping_is_marked(rig):
    signal = rig.mains(1, peak=1.2) + np.random.default_rng(0).normal(0, 1e-3, (RATE, 2))
    with recording() as recorder:
        rig.play(signal)
        wait_until(lambda: sum(c.values.any(axis=1).sum() for c in list(recorder.chunks)) >= RATE)
    heard = Samples.join(recorder.chunks)
    assert heard.start == 0
    heard = heard[np.flatnonzero(np.nan_to_num(heard.values[:, 0]))[0] :][:RATE]
    np.testing.assert_array_equal(heard.values * 32768, counts(signal))
    np.testing.assert_array_equal(heard.marks == Mark.CLIPPED, np.abs(heard.values) >= 0.999)
    assert heard.marks[:, 0].any()
    assert abs(min(recorder.clock_errors)) < 0.1


def test_one_channel_is_the_first_and_no_mix_of_both(rig):
    rig.play(np.full((RATE, 2), [0.5, -0.25]), repeats=60)
    with recording(channels=1) as recorder:
        wait_until(lambda: np.nan_to_num(recorder.chunks[-1].values).any())
    assert set(np.nan_to_num(Samples.join(recorder.chunks).values).max(axis=0)) == {0.5}


def test_a_loss_without_a_flag_becomes_a_gap_and_time_stays_right(rig):
    with recording() as recorder:
        rig.skip(0.3)
        wait_until(recorder.gap)
        assert abs(recorder.hear()) < 0.1
    assert recorder.gap() >= 0.25
    assert any("samples were lost" in text or "no samples" in text for text in recorder.notices)


def test_an_unplugged_card_is_shown_and_opened_again(rig):
    with recording() as recorder:
        rig.kill()
        assert "no samples from 'pulse'" in wait_until(lambda: recorder.source.trouble)
        wait_until(lambda: recorder.gap() > 0.3)  # Time goes on without it.
        rig.start()
        rig.play(rig.mains(30))
        wait_until(lambda: np.nan_to_num(recorder.chunks[-1].values).any())
        assert abs(recorder.hear()) < 0.1
        assert not recorder.source.trouble
    assert "'pulse' is back" in recorder.notices


def test_a_frozen_card_is_shown_and_opened_again_and_cannot_hold_up_a_stop(rig):
    with recording() as recorder:
        rig.freeze()
        wait_until(lambda: recorder.source.trouble)
        rig.thaw()
        wait_until(lambda: not recorder.source.trouble)
        assert abs(recorder.hear()) < 0.1
        rig.freeze()
    assert recorder.gap() > 1


def test_a_mistake_lists_what_would_work(rig):
    assert {"pulse", "default"} <= {device.name for device in audio_inputs()}
    mistakes = [
        ({"device": "USB"}, r"'device': no audio input matches 'USB'.* \d+: pulse"),
        ({"sample_rate": 900_000}, "'sample_rate'.* it can at 8000, .* 48000"),
        ({"channels": 200}, "'channels'.* has 32 input channels"),
    ]
    for settings, message in mistakes:
        with pytest.raises(FlowError, match=message):
            Recorder(**settings).run.run()


def test_the_worker_does_not_outlive_a_killed_flow(rig):
    code = (
        "import flowblocks as f; g = f.Graph(); g.add('a', 'audio_source'); r = f.Run(g);"
        "r.tap('a', lambda *_: print(flush=True)); r.run()"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as flow:
        flow.stdout.readline()
        (worker,) = workers(psutil.Process(flow.pid))
        rig.freeze()
        flow.kill()

    def is_gone():
        with suppress(psutil.NoSuchProcess):
            return worker.status() == psutil.STATUS_ZOMBIE
        return True

    assert wait_until(is_gone)


def test_the_shipped_flow_measures_and_says_that_time_is_unsynchronised(rig, tmp_path):
    rig.play(rig.mains(90, 49.9))
    done = run_cli("run", "soundcard", "--duration", 1, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "time is unsynchronised" in done.stderr
    with (tmp_path / "phasors.csv").open() as file:
        last = list(csv.DictReader(file))[-2]
    assert float(last["magnitude"]) == pytest.approx(0.5 / np.sqrt(2), rel=1e-4)
    assert float(last["frequency"]) == pytest.approx(49.9, abs=1e-4)


def test_a_missing_portaudio_names_the_package(tmp_path):
    hide = "import ctypes.util\nctypes.util.find_library = lambda name: None\n"
    (tmp_path / "sitecustomize.py").write_text(hide)
    options = {"env": os.environ | {"PYTHONPATH": str(tmp_path)}, "cwd": tmp_path}
    for arguments, code in [(["run", "soundcard"], 2), (["devices"], 0)]:
        done = run_cli(*arguments, **options)
        assert done.returncode == code
        assert "sudo apt install libportaudio2" in done.stdout + done.stderr
