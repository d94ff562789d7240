"""`c37118_source` live: against our own server, pyc37's PMU and a PMU that follows a script."""

import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import psutil
import pytest

from flowblocks import ArraySource, Channel, FlowError, Graph, Run, Status
from flowblocks.net import pmu_client
from tests.blocks.network.test_c37118_server import serving
from tests.concentrator import CFG2, CFG3, OFF, ON
from tests.pmu import SENT, Device, configuration, data
from tests.running import eventually, running


@pytest.fixture(autouse=True)
def quick_retries_and_no_hurry(monkeypatch):
    monkeypatch.setattr(pmu_client, "RETRY_SECONDS", 0.1)
    monkeypatch.setattr(pmu_client, "GAP_AFTER_SECONDS", 120)
    monkeypatch.setattr(pmu_client, "RECONNECT_AFTER_SECONDS", 120)


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(type=kind) as spare:
        spare.bind(("127.0.0.1", 0))
        return spare.getsockname()[1]


def client(**settings):
    graph = Graph()
    graph.add("pmu", "c37118_source", **settings)
    return graph


def good(watched):
    return sum(chunk.valid[:, 0].sum() for chunk in list(watched.chunks["pmu"]))


@pytest.mark.parametrize("transport", ["tcp", "udp", "tcp+udp", "listen"])
def test_every_transport_gives_what_our_server_measured(transport, monkeypatch):
    monkeypatch.setattr("flowblocks.net.pmu_server.ANNOUNCE_SECONDS", 0.2)
    port = free_port()
    naming = {"tcp+udp": "data_to", "listen": "send_to"}
    settings = {naming[transport]: f"127.0.0.1:{port}"} if transport in naming else {}
    with serving(transport=transport.replace("listen", "tcp"), idcode=7, **settings) as server:
        settings = {"port": server.address[1], "idcode": 7, "data_port": port, "wait": 120}
        with running(client(transport=transport, **settings), "pmu") as watched:
            watched.until(lambda: good(watched) > 10)
    reports = watched["pmu"]
    assert reports.valid.all()
    assert not reports.synchronised.any()
    assert watched.said("has no lock")
    assert np.diff(reports.time) == pytest.approx(0.02)
    assert np.abs(reports.phasor - 230 * np.exp(-2j * np.pi / 3 * np.arange(3))).max() < 0.01
    assert not any("flowblocks-network" in thread.name for thread in threading.enumerate())


def test_it_follows_a_change_of_rate_and_reports_a_gap_until_the_pmu_is_back(monkeypatch):
    port = free_port(socket.SOCK_STREAM)
    with serving(port=port) as server, running(client(port=port, wait=120), "pmu") as watched:
        watched.until(lambda: good(watched) > 5)
        server.run.set("pmu", "reporting_rate", 25).result(120)
        watched.until(lambda: watched.run.streams["pmu"].framed.reporting_rate == 25)
        server.run.stop()
        with monkeypatch.context() as hurried:
            hurried.setattr(pmu_client, "GAP_AFTER_SECONDS", 0.2)
            watched.until(lambda: watched.said("no data comes"))
            watched.for_seconds(0.1)
        before = good(watched)
        with serving(port=port, reporting_rate=25, format="integer"):
            watched.until(lambda: good(watched) > before + 5 and watched.said("coming again"))
    reports = watched["pmu"]
    assert np.diff(reports.time[-6:]) == pytest.approx(0.04)
    assert (np.diff(reports.time) > 0).all()
    assert set(reports.status.ravel()) == {0, Status.GAP}
    assert np.abs(reports.phasor[reports.valid]) == pytest.approx(230, abs=0.02)


PYC37_PMU = """
import logging, time
from pyc37.pmu import Pmu
logging.disable()
pmu = Pmu(7734, port=0)
pmu.set_configuration()
pmu.run()
print(pmu.socket.getsockname()[1], flush=True)
while True:
    pmu.send(pmu.ieee_data_sample)
    time.sleep(0.03)
"""


def test_pyc37s_pmu_which_knows_no_cfg3_and_sends_the_standards_example():
    with subprocess.Popen([sys.executable, "-c", PYC37_PMU], stdout=subprocess.PIPE) as peer:
        try:
            graph = client(port=int(peer.stdout.readline()), idcode=7734, wait=120)
            with running(graph, "pmu") as watched:
                watched.until(lambda: good(watched) > 10)
        finally:
            for process in [*psutil.Process(peer.pid).children(), peer]:
                process.kill()
    stream, reports = watched.run.streams["pmu"], watched["pmu"]
    assert (stream.names, stream.framed.nominal) == (("VA", "VB", "VC", "I1"), 60)
    last = np.flatnonzero(reports.valid[:, 0])[-1]
    assert np.abs(reports.phasor[last]) == pytest.approx([134e3, 134e3, 134e3, 500], rel=1e-3)
    assert np.angle(reports.phasor[last], deg=True) == pytest.approx([0, -120, 120, 0], abs=0.01)
    assert reports.frequency[last, 0] == 62.5


@contextmanager
def scripted(answer):
    """A PMU that sends the frames of `answer(commands so far)`. Gives its port and the commands."""
    heard = []

    def serve():
        with listener.accept()[0] as peer, peer.makefile("rb") as commands:
            while command := commands.read(18):
                heard.append(command[15])
                peer.sendall(b"".join(answer(heard)))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield listener.getsockname()[1], heard
        thread.join(120)


@pytest.mark.parametrize("pushed", [False, True])
def test_it_asks_again_when_the_configuration_changes(pushed):
    names = ("Spannung am Abgang zwölf", "I")
    old, new = Device(0, names=names), Device(0, names=names, step=0.025, changes=1)
    frames = [data(n, old.measured()) for n in range(5)] + [configuration(new)] * pushed
    later = [data(n, new.measured(0x400)) for n in range(5, 10)]

    def answer(heard):
        """A command that is repeated, because its answer was slow, changes nothing."""
        if heard[-1] == CFG3 and ON in heard:
            return [configuration(new, cfg3=True), *later * pushed]
        if heard[-1] == CFG3:
            return [configuration(old, cfg3=True)]
        return frames + later * (not pushed) if heard[-1] == ON and heard.count(ON) == 1 else []

    with scripted(answer) as (port, heard), running(client(port=port, wait=120), "pmu") as watched:
        watched.until(lambda: good(watched) == 10)
    assert heard[:2] + heard[-1:] == [OFF, CFG3, OFF]
    assert np.abs(watched["pmu"].phasor[:10] - SENT).max() < 0.02
    assert watched.run.streams["pmu"].names == names


def test_a_pmu_that_is_not_there_or_does_not_answer_is_one_clear_message():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(FlowError, match=r"cannot reach 127\.0\.0\.1:\d+ \(Connection refused"):
            Run(client(port=deaf.getsockname()[1])).run()
        deaf.listen()
        with pytest.raises(FlowError, match="check idcode"):
            Run(client(port=deaf.getsockname()[1], wait=0.05)).run()


def test_it_asks_for_both_configurations_until_it_is_stopped():
    with scripted(lambda _: []) as (port, heard), ThreadPoolExecutor(1) as pool:
        run = Run(client(port=port, wait=120))
        ended = pool.submit(run.run)
        eventually(lambda: {CFG2, CFG3} <= set(heard))
        run.stop()
        ended.result()
    assert not run.started


def test_a_run_that_stands_still_holds_the_pmu_back_and_loses_nothing(monkeypatch):
    monkeypatch.setattr("flowblocks.net.transport.MAX_INBOX_BYTES", 1000)

    def answer(heard):
        if heard[-1] == ON and heard.count(ON) == 1:
            return map(data, range(3000))
        return [configuration(Device())] * (heard[-1] in (CFG2, CFG3))

    with scripted(answer) as (port, _), running(client(port=port, wait=120), "pmu") as watched:
        watched.until(lambda: good(watched) == 3000)
    assert len(watched.chunks["pmu"]) > 1


def test_stray_datagrams_neither_end_a_run_nor_take_the_place_of_the_pmu():
    port = free_port()
    graph = client(transport="listen", data_port=port, wait=120)
    strays = [b"", b"hello", b"\xaa\x01\xff\xff", data(0)[:20], bytes(60_000)]
    with ThreadPoolExecutor(1) as pool, socket.socket(type=socket.SOCK_DGRAM) as sender:

        def send():
            eventually(
                lambda: any(c.laddr.port == port for c in psutil.Process().net_connections())
            )
            frames = [configuration(Device(), idcode=9), configuration(Device())]
            for number in range(20):
                frames += [*strays[number:][:1], data(number)]
            for frame in frames:
                sender.sendto(frame, ("127.0.0.1", port))

        sending = pool.submit(send)
        with running(graph, "pmu") as watched:
            watched.until(lambda: good(watched) == 20)
        sending.result()
    assert watched["pmu"].valid.all()


@pytest.mark.parametrize("estimator", ["estimator", "circuit"])
def test_a_dead_channel_is_read_back_as_no_signal_beside_good_ones(estimator):
    class Bench(ArraySource):
        def configure(self):
            return replace(super().configure(), channels=(Channel("Va", "V"), Channel("Ia", "A")))

    values = np.random.default_rng(0).normal(0, 0.01, (120 * 2000, 2))
    values[:, 0] += 325 * np.cos(np.pi / 20 * np.arange(len(values)))
    graph = Graph()
    graph.add("mains", Bench(values, 2000))
    graph.add("pmu", estimator)
    graph.add("server", "c37118_server", port=0)
    graph.connect("mains -> pmu -> server")
    with running(graph) as server:
        server.for_seconds(0.3)
        with running(client(port=graph.block("server").address[1], wait=120), "pmu") as watched:
            watched.until(lambda: good(watched) > 10)
    assert (watched["pmu"].status == [0, Status.NO_SIGNAL]).all()
