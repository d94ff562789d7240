"""Every kind of source finds the grid's frequency, and every block follows it."""

import csv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from flowblocks import (
    Channel,
    FlowError,
    Graph,
    Run,
    RunError,
    Samples,
    Source,
    Status,
    Stream,
    estimate,
    load_flow,
)
from flowblocks.cli.commands import analyze, batch, run
from tests.formats.files import mains, read
from tests.hardware.audio_rig import running_rig
from tests.raw_streams import free_port
from tests.running import Watched, running

RATE = 3200


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def clock(seconds):
    return np.arange(round(seconds * RATE)) / RATE


def noise(time, size=0.05):
    return np.random.default_rng(0).normal(0, size, len(time))


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def device(values, **settings):
    """A graph with a raw stream, which cannot be looked at beforehand, and an estimator."""
    values.astype("<f8").tofile("in.raw")
    graph = Graph()
    stream = {"path": "in.raw", "dtype": "float64", "sample_rate": RATE, "unit": "V"}
    graph.add("mains", "raw_source", **stream, **settings)
    graph.add("pmu", "estimator")
    graph.connect("mains", "pmu")
    return graph


def ran(graph, *names):
    watched = Watched(graph, names)
    watched.run.run()
    return watched


@pytest.mark.parametrize(("hertz", "nominal"), [(45, 50), (55, 50), (57, 60), (60.02, 60)])
@pytest.mark.parametrize("seconds", [0.1, 0.8])
def test_an_array_and_a_stream_give_one_report_a_cycle_from_their_first_sample(
    hertz, nominal, seconds
):
    values = mains(clock(seconds), hertz)
    result, got = estimate(values, RATE), ran(device(values), "mains", "pmu")
    assert got.run.streams["pmu"].framed.reporting_rate == nominal
    assert result.valid.all() and result.frequency == pytest.approx(hertz)
    np.testing.assert_array_equal(got["mains"].values[:, 0], values)
    np.testing.assert_allclose(got["pmu"].phasor[:, 0], result.phasor)
    assert not got.notices


def test_a_file_sets_the_lamp_and_what_a_copy_declares():
    time = clock(6)
    ripple = 1 + 0.00321 / 2 * np.sin(2 * np.pi * 8.8 * time)  # Pinst 1 for the 120 V lamp.
    np.savez("a.npz", fs=RATE, u=mains(time, 60, rms=120) * ripple)
    graph = Graph()
    graph.add("file", "file_source", path="a.npz")
    graph.add("meter", "flicker")
    graph.add("copy", "comtrade_sink", path="copy.cfg")
    graph.connect("file", "meter")
    graph.connect("file", "copy")
    assert ran(graph, "meter")["meter"].values[-1, 0, 0] == pytest.approx(1, abs=0.03)
    assert read(Path("copy.cfg"))[0].nominal == 60


@pytest.mark.parametrize("stating", ["mains", "pmu"])
def test_a_stated_frequency_stands(stating):
    graph = device(mains(clock(1), 60))
    graph.set(stating, "nominal", 50)
    got = ran(graph, "pmu")
    assert got.run.streams["pmu"].nominal == 50
    assert not got["pmu"].valid.any()


@pytest.mark.parametrize("arrival", [11.02, 11.23, 11.44])
@pytest.mark.parametrize("hum", [0, 0.5])
def test_a_signal_that_is_plugged_in_late_comes_right_with_its_logs_intact(arrival, hum):
    time = clock(17)
    values = noise(time) + np.where(time < arrival, mains(time, 50, hum), mains(time, 60, 120))
    graph = device(values)
    graph.add("dips", "voltage_events", declared=120)
    graph.add("events", "event_log_sink", path="dips.csv")
    graph.add("log", "csv_sink", path="log.csv")
    graph.add("copy", "comtrade_sink", path="copy.cfg")
    graph.connect("mains -> dips -> events")
    graph.connect("pmu", "log")
    graph.connect("mains", "copy")
    assert ran(graph).said("60 Hz mains")
    log = [(float(row["time"]), row["status"], row["frequency"]) for row in rows("log.csv")]
    assert log[0][0] < 0.1 and np.diff([at for at, *_ in log]).min() > 0
    assert {status for at, status, _ in log if at > arrival + (4 if hum else 1)} == {"ok"}
    good = [float(hertz) for at, status, hertz in log if at > arrival and status == "ok"]
    assert good == pytest.approx([60] * len(good), abs=0.01)
    (outage,) = rows("dips.csv")
    assert float(outage["duration"]) == pytest.approx(arrival, abs=0.05)
    copy, copied = read(Path("copy.cfg"))
    assert copy.nominal == 60
    np.testing.assert_allclose(copied[:, 0], values, atol=1e-4)


def test_a_machine_that_runs_up_through_60_hz_is_still_on_a_50_hz_grid():
    time = clock(8)
    hertz = 50 + 3 * np.maximum(time - 1, 0)
    got = ran(device(np.cos(2 * np.pi * np.cumsum(hertz) / RATE)), "pmu")
    assert got.run.streams["pmu"].nominal == 50
    assert not got["pmu"].valid[got["pmu"].time > 3.6].any()


def test_the_sound_card_needs_no_setting_though_its_signal_comes_late():
    with running_rig() as rig:
        graph = load_flow("soundcard")
        graph.set("mains", "device", "pulse")
        with running(graph, "mains", "pmu") as got:
            got.for_seconds(0.6)
            rig.play(rig.mains(1, 60), repeats=60)
            got.until(lambda: got.said("60 Hz mains"))
            got.for_seconds(0.5)
    good = [row for row in rows("phasors.csv") if row["status"] == "ok" and row["channel"] == "ch0"]
    assert np.median([float(row["frequency"]) for row in good]) == pytest.approx(60, abs=1e-3)
    assert np.median(np.diff([float(row["time"]) for row in good])) == pytest.approx(1 / 60)
    assert got["mains"].start == 0


def test_the_monitor_raises_no_alarm_on_a_healthy_60_hz_supply():
    graph = load_flow("monitor", {"nominal": 60, "declared": 120})
    alarms = []
    healthy = Run(graph, duration=3)
    healthy.tap("alarm", lambda _, reports: alarms.extend(reports.events))
    healthy.run()
    assert not alarms
    graph.set("mains", "frequency", 59.7)
    slow = Run(graph, duration=3)
    slow.tap("alarm", lambda _, reports: alarms.extend(reports.events))
    slow.run()
    assert alarms[0].cause == "frequency below 59.8"


@pytest.mark.parametrize("block", ["estimator", "flicker", "spectrum_sink"])
def test_a_run_that_measures_and_never_finds_mains_fails(block):
    noise(clock(2)).tofile("in.raw")
    source = f"{{type: raw_source, path: in.raw, dtype: float64, sample_rate: {RATE}}}"
    flow = f"version: 2\nblocks:\n  a: {source}\n  b: {{type: {block}}}\nconnections: [a -> b]"
    Path("flow.yaml").write_text(flow)
    failure = CliRunner().invoke(run.command, ["flow.yaml"]).exception
    assert isinstance(failure, RunError) == ("no mains" in str(failure)) == ("sink" not in block)


@pytest.mark.parametrize(("tone", "pickup"), [(9.6, 0.13), (9.6, 0.001), (500, 0.13)])
def test_hum_on_an_idle_input_does_not_hide_a_wrong_time_column(tone, pickup):
    time = clock(0.8)
    Path("in").mkdir()
    idle = mains(time, 62, 0.1) + noise(time, pickup)
    np.savez("in/a.npz", t=time, V=mains(time, tone, 227) + noise(time, 3), I=idle)
    with pytest.raises(FlowError, match=f"strongest tone is {tone:g}"):
        CliRunner().invoke(analyze.command, ["in/a.npz"], catch_exceptions=False)
    assert CliRunner().invoke(batch.command, ["in", "-o", "out", "-j", "1"]).exit_code == 1


def test_ripple_beside_a_distorted_current_does_not_hide_its_mains():
    time = clock(0.8)
    current = sum(mains(time, 60 * order, 0.01) for order in (1, 3, 5, 7))
    assert estimate(np.c_[mains(time, 360), current], RATE).valid[:, 1].all()


def test_a_header_that_no_longer_holds_is_followed_by_another_file():
    time = clock(23)
    graph = device(noise(time) + mains(time, 60) * (time > 21))
    graph.add("band", "filter", kind="bandpass", low=40, high=70)
    graph.add("copy", "comtrade_sink", path="copy.cfg")
    graph.add("frame", "frame", cycles=10, reporting_rate=5)
    graph.add("project", "gaussian_projector")
    graph.add("store", "measurement_sink", path="m.fbcs")
    graph.connect("mains -> band -> copy")
    graph.connect("mains -> frame -> project -> store")
    ran(graph)
    assert sorted(read(path)[0].nominal for path in Path().glob("copy*.cfg")) == [50, 60]
    assert len(list(Path().glob("m*.fbcs"))) == 2


class Meter(Source):
    """A plug-in that says nothing of its grid, and counts from 0 whenever it is configured."""

    values = None

    def configure(self):
        self.at = 0
        return Stream(RATE, (Channel("V", "V"),), duration=len(self.values) / RATE)

    def produce(self):
        while (start := self.at) < len(self.values):
            self.at += 320
            yield Samples(start=start, values=self.values[start : self.at, None])


def test_a_plug_in_has_its_grid_found_and_its_clipping_marked():
    time = clock(7)
    ripple = 1 + 0.00321 / 2 * np.sin(2 * np.pi * 8.8 * time)  # Pinst 1 for the 120 V lamp.
    wave = mains(time, 60, rms=120) * ripple
    graph = Graph()
    graph.add("mains", Meter()).values = np.where(time > 6.4, wave.clip(-120, 120), wave)
    graph.add("pmu", "estimator")
    graph.add("lamp", "flicker")
    graph.connect("mains", "pmu")
    graph.connect("mains", "lamp")
    got = ran(graph, "mains", "pmu", "lamp")
    assert (got["mains"].start, len(got["mains"])) == (0, len(time))
    assert got["lamp"].values[4, 0, 0] == pytest.approx(1, abs=0.03)
    assert got["pmu"].valid[got["pmu"].time < 6.2].all()
    assert (got["pmu"].status[got["pmu"].time > 6.5] & Status.CLIPPED).all()


def test_measurements_go_on_over_tcp_when_a_60_hz_signal_comes_late():
    time, address = clock(4), f"tcp://127.0.0.1:{free_port()}"
    sender = device(noise(time) + mains(time, 60, 120) * (time > 1))
    sender.add("frame", "frame", cycles=10, reporting_rate=5)
    sender.add("project", "gaussian_projector")
    sender.add("send", "measurement_sink", address=address)
    sender.connect("mains -> frame -> project -> send")
    receiver = Graph()
    receiver.add("take", "measurement_source", address=address)
    receiver.add("atoms", "dictionary")
    receiver.add("omp", "omp")
    receiver.connect("take -> atoms -> omp")
    reports, taking = [], Run(receiver)
    taking.tap("omp", lambda _, chunk: reports.append(chunk))
    with ThreadPoolExecutor() as pool:
        taken = pool.submit(taking.run)
        ran(sender)
        taken.result(60)
    assert reports[-1].time[-1] > 3.5
    assert reports[-1].frequency[-1, 0] == pytest.approx(60, abs=0.01)
    assert abs(reports[-1].phasor[-1, 0]) == pytest.approx(120, rel=0.002)
