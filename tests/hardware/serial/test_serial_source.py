"""The block on a real pyserial port."""

import threading
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
import serial
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from flowblocks import FlowError, Graph, Run, Status
from flowblocks.hardware.serial import link
from flowblocks.hardware.serial import link as receiver
from flowblocks.hardware.serial.link import serial_ports
from tests.hardware.serial.rig import binary_frame, board, lines, measuring, sine, source_graph
from tests.rigs import run_cli
from tests.running import running

RMS = 400 / np.sqrt(2)


def sketch(cable, encode, rate=2000, orders=None):
    """Sends 20 samples at a time of a 50 Hz sine that goes on whatever befalls the board."""
    first = 0
    for number in count(0, 20):
        yield number / rate
        if orders and orders.state == "unplugged":
            cable.unplug()
        elif cable.end is None:
            cable.plug()
        if orders and orders.state != "running":
            first = number + 20
        else:
            cable.write(encode(number - first, sine(range(number, number + 20), rate)))


def as_text(_, counts):
    return lines(counts)


def test_lost_and_corrupt_frames_are_gaps_that_keep_the_phase(cable):
    def lossy(number, counts):
        frame = binary_frame(number, counts)
        return {300: b"", 700: frame[:30] + b"?" + frame[31:]}.get(number % 1000, frame)

    with board(sketch(cable, lossy)), measuring(cable) as watched:
        watched.for_seconds(1.2)
    missing = np.flatnonzero(np.isnan(watched["adc"].values[:2000]))
    assert len(missing) == 80
    reports = watched["pmu"]
    assert set(reports.status.ravel()) == {0, Status.GAP}
    good = reports.phasor[reports.valid]
    assert good == pytest.approx(RMS * good[0] / abs(good[0]), rel=1e-3)
    assert reports.utc_ns
    assert not reports.synchronised.any()


@pytest.mark.parametrize(
    ("protocol", "encode", "mishap", "trouble"),
    [
        ("binary", binary_frame, "unplugged", "is unplugged"),
        ("ascii", as_text, "unplugged", "is unplugged"),
        ("ascii", as_text, "in reset", "no samples come"),
    ],
)
def test_the_run_goes_on_through_a_mishap(cable, protocol, encode, mishap, trouble):
    orders = SimpleNamespace(state="running")
    settings = {"protocol": protocol, "sample_rate": 2000, "baud": 500000}
    with board(sketch(cable, encode, orders=orders)), measuring(cable, **settings) as watched:
        source = watched.run.graph.block("adc")
        watched.until(lambda: watched.chunks["pmu"])
        orders.state = mishap
        watched.until(lambda: trouble in source.trouble)
        watched.for_seconds(0.1)  # Time passes even with no board.
        orders.state = "running"
        watched.until(lambda: not source.trouble and watched.chunks["pmu"][-1].valid.all())
    reports = watched["pmu"]
    assert (reports.status == Status.GAP).sum() > 50
    assert np.abs(reports.phasor[reports.valid]) == pytest.approx(RMS, rel=1e-3)
    assert reports.frequency[reports.valid] == pytest.approx(50, abs=0.02)
    assert watched.said("cannot be compared")
    assert not any(thread.name == str(cable.port) for thread in threading.enumerate())


def test_the_rate_of_lines_is_measured(cable):
    graph = source_graph(cable, protocol="ascii")
    with board(sketch(cable, as_text, 1234)), running(graph) as watched:
        assert watched.run.streams["adc"].sample_rate == pytest.approx(1234, rel=0.02)
    assert watched.said("by the computer's clock")


def test_what_was_left_from_before_the_opening_reset_is_dropped(cable):
    graph = source_graph(cable)
    source = graph.block("adc")

    def uno():
        tick = 0
        while not (source._receiver and source._receiver.early):
            cable.write(binary_frame(90_000, [[7], [7]]))
            yield (tick := tick + 1) * 0.05
        yield from (tick * 0.05 + 1 + due for due in sketch(cable, binary_frame))

    with board(uno()), running(graph, "adc") as watched:
        watched.for_seconds(0.2)
    assert watched["adc"].values.min() > 100
    assert not watched.notices


def test_too_slow_a_baud_rate_is_refused_before_the_port_is_opened(tmp_path):
    flow = tmp_path / "flow.yaml"
    adc = "{type: serial_source, port: nowhere, baud: 9600, protocol: ascii, sample_rate: 1000}"
    flow.write_text(f"version: 1\nblocks:\n  adc: {adc}\n")
    result = run_cli("run", flow)
    assert result.returncode == 2
    assert "9600 baud is too slow" in " ".join(result.stderr.split())


@pytest.mark.parametrize(
    ("encode", "settings", "words"),
    [
        (as_text, {"protocol": "ascii", "sample_rate": 4000, "baud": 170000}, "of 5 bytes"),
        (binary_frame, {"baud": 57600}, "at least 64000; use 115200"),
        (binary_frame, {"sample_rate": 1000}, "sends 2000 samples/s"),
        (binary_frame, {"channels": 2}, "sends only 1"),
    ],
)
def test_settings_that_the_board_belies_are_refused(cable, encode, settings, words):
    with board(sketch(cable, encode)), pytest.raises(FlowError, match=words):
        Run(source_graph(cable, **settings)).run()
    serial.Serial(str(cable.port), exclusive=True).close()


@pytest.mark.parametrize(
    ("encode", "words"),
    [
        (as_text, r"cannot understand .* it sends '[\d ]+';.*ascii"),
        (lambda *_: b"", "nothing came"),
    ],
)
def test_a_board_that_is_not_understood_is_quoted(cable, monkeypatch, encode, words):
    monkeypatch.setattr(receiver, "PATIENCE_SECONDS", 1.0)
    with board(sketch(cable, encode)), pytest.raises(FlowError, match=words):
        Run(source_graph(cable)).run()


def test_ports_that_do_not_open(cable, tmp_path):
    def refusal(port):
        with pytest.raises(FlowError) as caught:
            Run(source_graph(SimpleNamespace(port=port))).run()
        return str(caught.value)

    (tmp_path / "notes.txt").write_text("mine")
    assert "does not exist" in refusal(tmp_path / "ttyNONE")
    assert "does not exist" in refusal("loop://")
    assert "does not open as a serial port" in refusal(tmp_path / "notes.txt")
    with serial.Serial(str(cable.port), exclusive=True):
        assert "is in use" in refusal(cable.port)


def test_without_a_port_only_a_lone_usb_one_is_taken(monkeypatch):
    ports = [ListPortInfo(name, skip_link_detection=True) for name in ("a", "b", "c")]
    monkeypatch.setattr(list_ports, "comports", lambda: ports)
    with pytest.raises(FlowError, match="no USB serial port"):
        link.only_usb_port()
    ports[2].vid = 0x2341
    assert link.only_usb_port() == serial_ports()[0].device == "c"
    ports[1].vid = 0x1A86
    with pytest.raises(FlowError, match="one of b, c"):
        link.only_usb_port()


def test_a_check_opens_nothing():
    graph = Graph()
    graph.add("adc", "serial_source", port="nowhere", channels=3, sample_rate=2500)
    stream = Run(graph).check()["adc"]
    assert (stream.sample_rate, stream.names) == (2500, ("ch0", "ch1", "ch2"))


def test_a_long_pause_becomes_a_gap_and_not_a_hoard(cable, monkeypatch):
    monkeypatch.setattr(link, "MAX_QUEUED_BYTES", 1000)
    with board(sketch(cable, binary_frame)), running(source_graph(cable), "adc") as watched:
        watched.for_seconds(0.1)
        watched.run.paused = True
        held = watched.run.graph.block("adc")._receiver.link
        watched.until(lambda: any(not arrival.follows for arrival in held._arrivals.copy()))
        watched.run.paused = False
        watched.for_seconds(0.4)
    values = watched["adc"].values[:, 0]
    assert np.isnan(values).any()
    assert np.nanmax(np.abs(values - np.resize(values[:40], len(values)))) <= 1
