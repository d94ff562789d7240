"""The server in a running flow, with good clients and bad ones."""

import asyncio
import socket
import struct
import threading
import time
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
import pytest
from pyc37.frame import CommonFrame
from pyc37.pdc import Pdc

from flowblocks import FlowError, Graph, Run, load_flow
from flowblocks.net import pmu_server
from tests.chunking import assert_cut_invariant, chain
from tests.concentrator import (
    CFG1,
    CFG2,
    CFG3,
    HEADER,
    OFF,
    ON,
    Concentrator,
    command,
    kind,
    microseconds,
    tshark,
)
from tests.running import running


def flow(reporting_rate=50, **settings):
    graph = Graph()
    graph.add("mains", "synth_source", frequency=50.0, magnitude=230, unit="V", phases=3)
    graph.add("pmu", "estimator", preset="iec-p", reporting_rate=reporting_rate)
    graph.add("server", "c37118_server", **{"port": 0} | settings)
    graph.connect("mains -> pmu -> server")
    return graph


@contextmanager
def serving(**settings):
    graph = flow(**settings)
    with running(graph) as watched:
        watched.address = graph.block("server").address
        yield watched


def assert_unbroken(client, count, step=20_000):
    assert set(np.diff([microseconds(client.frame()) for _ in range(count)])) == {step}


def assert_quiet(client, idcode=1):
    """Nothing comes between two answers that are several reports apart."""
    client.ask(HEADER, idcode=idcode)
    client.until("header")
    time.sleep(0.1)
    client.ask(HEADER, idcode=idcode)
    assert kind(client.frame()) == "header"


def test_pyc37_connects_to_a_test_pmu_that_runs_in_real_time_from_now():
    began = time.time()
    with serving(idcode=7, format="integer", notation="rectangular", station="Bench") as pmu:
        assert pmu.address[0] == "127.0.0.1"
        pdc = Pdc(7, *pmu.address)
        pdc.run()
        pdc.pmu_socket.settimeout(120)
        assert "Bench: flowblocks" in pdc.get_header().get_header()
        assert pdc.get_config("cfg1").get_data_rate() == 50
        configuration = pdc.get_config()
        assert [name.strip() for name in configuration.get_channel_names()] == ["ch0", "ch1", "ch2"]
        pdc.start()
        with pdc.pmu_socket.makefile("rb") as frames:  # Its own `get` fails on two in one read.
            found = [CommonFrame.convert2frame(frames.read(34), configuration) for _ in range(60)]
        now = time.time()
        pdc.quit()
    readings = [frame.get_measurements() for frame in found]
    times = [reading["time"] for reading in readings]
    assert began < times[0] < times[-1] < now
    assert np.diff(times) == pytest.approx(0.02, abs=1e-6)
    assert any(time % 1 == 0 for time in times)
    for (reading,) in (reading["measurements"] for reading in readings):
        assert (reading["stat"], reading["frequency"]) == ("ok", 50)
        sizes, angles = np.transpose(reading["phasors"])
        assert sizes == pytest.approx(230, abs=0.02)
        assert np.degrees(angles) == pytest.approx([0, -120, 120], abs=0.01)


@pytest.mark.parametrize(
    ("capture", "transport", "idcode"),
    [("1PMU_TCP", "tcp", 241), ("1PMU_UDP", "udp", 60), ("4in1PMU_TCP", "tcp", 60)],
)
def test_the_commands_of_real_concentrators(shared, capture, transport, idcode):
    listing = tshark(
        *("-r", shared / f"recordings/c37118/C37.118_{capture}.pcap", "-Y", "synphasor.frtype==4"),
        *("-T", "fields", "-e", "synphasor.command", "-e", f"{transport}.payload"),
    )
    commands = [line.split() for line in listing.splitlines()]
    assert {int(request, 0) for request, _ in commands} == {OFF, ON, CFG2}
    with (
        serving(idcode=idcode, transport=transport) as pmu,
        Concentrator(pmu.address, transport) as client,
    ):
        for request, payload in commands:
            client.sendall(bytes.fromhex(payload))
            if int(request, 0) == CFG2:
                assert int.from_bytes(client.until("cfg2")[-1][4:6]) == idcode
            elif int(request, 0) == ON:
                assert_unbroken(client, 5)
            else:
                assert_quiet(client, idcode)


def test_bad_clients_disturb_no_good_one():
    with serving() as pmu, Concentrator(pmu.address) as good, ExitStack() as others:
        good.ask(ON)
        noisy, split, rude, half = (others.enter_context(Concentrator(pmu.address)) for _ in "1234")

        bad_crc = command(ON)[:-1] + b"?"
        garbage = np.random.default_rng(0).bytes(5000) + b"\xaa\x41\xff\xff"
        noisy.sendall(bad_crc + command(ON, idcode=2) + command(9) + garbage)
        noisy.ask(CFG2, HEADER, CFG1)
        assert [kind(noisy.frame()) for _ in range(3)] == ["cfg2", "header", "cfg1"]

        split.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        for byte in command(CFG1):
            split.sendall(bytes([byte]))
            time.sleep(0.01)
        assert kind(split.frame()) == "cfg1"

        half.ask(ON)
        half.shutdown(socket.SHUT_WR)
        rude.ask(ON)
        rude.frame()
        rude.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        rude.close()

        assert_unbroken(half, 10)
        assert_unbroken(good, 40)
        assert_quiet(noisy)
        pmu.until(lambda: pmu.said("asks for ID 2, not 1") and pmu.said("ignored command 9"))


def test_a_client_that_stops_reading_is_dropped_alone(monkeypatch):
    monkeypatch.setattr(pmu_server, "MAX_QUEUED_BYTES", 30_000)
    monkeypatch.setattr(pmu_server, "_SYSTEM_BUFFER_BYTES", 1)
    with (
        serving(reporting_rate=1000) as pmu,
        Concentrator(pmu.address, receive_buffer=1) as stalled,
        Concentrator(pmu.address, receive_buffer=1 << 20) as good,
    ):
        stalled.ask(ON)
        pmu.for_seconds(0.2)  # What a first compile held up has passed.
        good.ask(ON)
        times = []
        while not pmu.said("had stopped reading") or len(times) < 500:
            times.append(microseconds(good.frame()))
        assert set(np.diff(times)) == {1000}
        with pytest.raises(ConnectionResetError):
            stalled.until("header")


def test_at_the_limit_a_mute_connection_gives_way_and_a_client_does_not(monkeypatch):
    monkeypatch.setattr(pmu_server, "MAX_CLIENTS", 2)
    with serving() as pmu, Concentrator(pmu.address) as first, Concentrator(pmu.address) as mute:
        assert_quiet(first)
        with Concentrator(pmu.address) as second:
            assert_quiet(second)
            with Concentrator(pmu.address) as third:
                for dropped in (mute, third):
                    with pytest.raises(ConnectionResetError):
                        dropped.frame()
            assert_quiet(first)


def test_the_udp_peer_heard_from_longest_ago_gives_way(monkeypatch):
    monkeypatch.setattr(pmu_server, "MAX_CLIENTS", 1)
    with (
        serving(transport="udp") as pmu,
        Concentrator(pmu.address, "udp") as old,
        Concentrator(pmu.address, "udp") as new,
    ):
        old.ask(ON)
        new.sendall(b"")
        new.sendall(bytes(5000))
        new.ask(ON)
        assert_unbroken(new, 5)
        assert_quiet(old)


def test_a_destination_gets_the_configuration_and_then_a_frame_a_datagram():
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(120)
        with serving(send_to=f"127.0.0.1:{receiver.getsockname()[1]}"):
            frames = [receiver.recv(1 << 16) for _ in range(6)]
    assert list(map(kind, frames)) == ["cfg2"] + ["data"] * 5
    assert all(int.from_bytes(frame[2:4]) == len(frame) for frame in frames)


@pytest.mark.parametrize(("transport", "meaning"), [("tcp+udp", "data_to"), ("tcp", "send_to")])
def test_a_stored_send_to_does_what_it_did(transport, meaning, tmp_path):
    block = f"{{type: c37118_server, transport: {transport}, send_to: '127.0.0.1:4800'}}"
    (path := tmp_path / "old.yaml").write_text(f"version: 1\nblocks:\n  server: {block}\n")
    settings = load_flow(path).block("server").settings()
    assert settings == {"transport": transport, meaning: "127.0.0.1:4800"}


def test_cutting_the_stream_changes_no_frame():
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.setblocking(False)

        def received():
            frames = []
            with suppress(BlockingIOError):
                while True:
                    frames.append(receiver.recv(1 << 16))
            return [frame for frame in frames if kind(frame) == "data"]

        address = f"127.0.0.1:{receiver.getsockname()[1]}"
        server = ("c37118_server", {"port": 0, "send_to": address, "format": "integer"})
        frames = assert_cut_invariant(
            chain(("estimator", {"preset": "iec-p"}), server), outcome=received
        )
    assert {frame[14] >> 6 for frame in frames} == {0b00, 0b10, 0b11}


def test_a_change_during_the_run_is_announced_before_its_data():
    with serving() as pmu, Concentrator(pmu.address) as client:
        client.ask(ON)
        assert not client.frame()[14] & 0x04
        pmu.run.set("pmu", "reporting_rate", 25).result(120)
        assert struct.unpack(">Hh", client.until("cfg2")[-1][-6:-2]) == (1, 25)
        assert client.frame()[14] & 0x04
        assert_unbroken(client, 4, step=40_000)


def test_the_last_frames_arrive_and_the_port_is_then_free():
    graph, times = flow(), []
    with running(graph, "pmu") as watched:
        address = graph.block("server").address
        with pytest.raises(FlowError, match="another program has it"):
            Run(flow(port=address[1])).run()
        with Concentrator(address) as client, suppress(ConnectionResetError):
            client.ask(ON)
            while True:
                times.append(microseconds(client.frame()))
                watched.run.stop()
    reports = watched["pmu"]
    assert times[-1] == reports.utc_ns // 1000 + round(reports.time[-1] * 1e6)
    Run(flow(port=address[1]), duration=0.1, realtime=False).run()


def test_the_sequence_of_openpdc_for_the_2011_edition():
    with serving() as pmu, Concentrator(pmu.address) as client:
        client.ask(OFF)
        assert_quiet(client)
        client.ask(CFG3)
        assert kind(client.frame()) == "cfg3"
        client.ask(ON)
        assert_unbroken(client, 3)
        pmu.run.set("pmu", "reporting_rate", 25).result(120)
        frames = client.until("cfg3")
        assert "cfg2" not in map(kind, frames)
        assert struct.unpack(">Hh", frames[-1][-6:-2]) == (1, 25)


@pytest.mark.parametrize("named", [True, False])
def test_commands_by_tcp_turn_data_by_udp_on_and_off(named, monkeypatch):
    def assert_stops():
        receiver.settimeout(0.3)
        with pytest.raises(TimeoutError):
            for _ in range(1000):
                receiver.recv(1 << 16)
        receiver.settimeout(120)

    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        port = receiver.getsockname()[1]
        monkeypatch.setattr(pmu_server, "DATA_PORT", 0 if named else port)
        with serving(transport="tcp+udp", data_to=f"127.0.0.1:{port}" if named else None) as pmu:
            with Concentrator(pmu.address) as client, Concentrator(pmu.address) as second:
                pmu.for_seconds(0.1)
                assert_stops()
                client.ask(ON)
                second.ask(ON)
                times = [microseconds(receiver.recv(1 << 16)) for _ in range(10)]
                assert set(np.diff(times)) == {20_000}
                assert_quiet(client)
                client.ask(OFF)
                second.ask(OFF)
                assert_stops()
                client.ask(ON)
                assert kind(receiver.recv(1 << 16)) == "data"
            assert_stops()


def test_the_event_loop_lives_on_one_thread_that_is_not_the_main_one(monkeypatch):
    """On Windows, a loop made on the main thread holds Ctrl-C until that thread closes it."""
    threads = []
    for name in ("__init__", "close"):

        def noted(loop, method=getattr(asyncio.SelectorEventLoop, name)):  # noqa: B008
            threads.append(threading.current_thread().name)
            method(loop)

        monkeypatch.setattr(asyncio.SelectorEventLoop, name, noted)
    Run(flow(), duration=0.1, realtime=False).run()
    assert threads == ["flowblocks-network", "flowblocks-network"]
