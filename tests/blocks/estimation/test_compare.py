import numpy as np
import pytest

from flowblocks import Channel, FlowError, Graph, Readings, Run, Samples, Status, Stream
from flowblocks.blocks.estimation import scoring
from tests.chunking import Playback
from tests.pmu import SECOND, Device, configuration, data, pcap, udp_packet

HERTZ = 50.2


def true_phasor(seconds):
    return 400 * np.exp(2j * np.pi * (HERTZ - 50) * seconds)


def compared(tmp_path, rate=50, numbers=range(150), unit="kV", lead=1.2345, **settings):
    """Our estimator on samples that begin `lead` in, beside a PMU that is 1 % high and 1° late."""
    device, error = Device(), 1.01 * np.exp(-1j * np.radians(1))
    parts = [
        (n, device.measured(0, [error * true_phasor(n / rate), 1], 0.203, 0.5)) for n in numbers
    ]
    frames = [configuration(device, rate=rate), *(data(*part, rate=rate) for part in parts)]
    (tmp_path / "pmu.pcap").write_bytes(pcap(map(udp_packet, frames)))
    time = (lead or 0) + np.arange(5000)[:, None] / 5000
    utc_ns = lead and SECOND * 10**9 + round(lead * 1e9)
    samples = Samples(
        start=0, utc_ns=utc_ns, values=0.4 * 2**0.5 * np.cos(2 * np.pi * HERTZ * time)
    )
    graph, found, notices = Graph(), [], []
    graph.add("bench", Playback(samples, Stream(5000.0, (Channel("v", unit),), duration=1), [333]))
    graph.add("ours", "estimator", preset="tracking-dft")
    graph.add("theirs", "c37118_source", path=tmp_path / "pmu.pcap")
    graph.add("errors", "compare", **{"channels": ["V"]} | settings)
    graph.connect("theirs -> errors")
    graph.connect("bench -> ours -> errors.reference")
    run = Run(graph, on_notice=lambda _, text: notices.append(text))
    run.tap("errors", lambda _, chunk: found.append(chunk))
    run.run()
    return found and Readings.join(found), " ".join(notices)


@pytest.mark.parametrize(("rate", "step"), [(50, 0.02), (25, 0.04), (60, 0.1), (100, 0.02)])
def test_reports_are_paired_by_utc_whatever_their_start_rate_and_unit(tmp_path, rate, step):
    readings, notices = compared(tmp_path, rate, range(3 * rate))
    assert np.diff(readings.time) == pytest.approx(step)
    assert 1.25 < readings.time[0] < 1.31
    assert readings.time[-1] > 2.19
    assert readings.start == round(readings.time[0] / step)
    tve = 100 * abs(1.01 * np.exp(1j * np.radians(1)) - 1)
    error = np.abs(readings.values[:, 0] - [tve, 0.003, 0.5, 1, -1]).max(axis=0)
    assert (error < [0.01, 1e-4, 0.01, 0.01, 0.01]).all()
    assert "not locked to UTC" in notices
    assert not readings.synchronised.any()


def test_a_gap_in_either_is_a_gap(tmp_path):
    readings, _ = compared(tmp_path, numbers=[n for n in range(150) if n != 80])
    (row,) = np.flatnonzero(readings.status[:, 0] == Status.GAP)
    assert readings.time[row] == pytest.approx(1.6)
    assert np.isnan(readings.values[row]).all()


def test_inputs_of_other_times_are_said_to_be_so_in_bounded_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(scoring, "MAX_WAITING_BYTES", 5000)
    readings, notices = compared(tmp_path, lead=3600.0)
    assert not readings
    assert "too far ahead" in notices
    assert "no instant in common" in notices


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"lead": None}, "only one input has UTC"),
        ({"unit": "FS"}, "cannot compare V in V with v in FS"),
        ({"channels": ["I"]}, "cannot compare I in A with v in kV"),
        ({"channels": []}, "one of v for each of V, I"),
        ({"reference_channels": ["w"]}, "no channel 'w'"),
    ],
)
def test_what_cannot_be_compared_is_refused(tmp_path, settings, words):
    with pytest.raises(FlowError, match=words):
        compared(tmp_path, **settings)


def test_two_phases_of_a_real_pmu_are_120_degrees_apart(shared):
    graph, found = Graph(), []
    graph.add("pmu", "c37118_source", path=shared / "recordings/c37118/C37.118_1PMU_UDP.pcap")
    graph.add("errors", "compare", channels=["VA", "VB"], reference_channels=["VA", "VA"])
    graph.connect("pmu -> errors")
    graph.connect("pmu -> errors.reference")
    run = Run(graph)
    run.tap("errors", lambda _, chunk: found.append(chunk))
    run.run()
    readings = Readings.join(found)
    same, other = readings.values[readings.valid[:, 0]].swapaxes(0, 1)
    assert len(same) == 356
    assert np.abs(same).max() < 1e-9
    assert other[:, 4] == pytest.approx(-120, abs=0.2)
