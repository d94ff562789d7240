import asyncio
import os
import socket
import time
from collections import defaultdict
from contextlib import ExitStack, closing
from functools import partial

import numpy as np
import psutil
import pytest

from flowblocks import FlowError, Run, RunError
from flowblocks.net.transport import Service
from tests.raw_streams import VALUES, free_port, receiving, sending
from tests.running import running


@pytest.mark.parametrize(
    ("sends", "receives", "listen"),
    [
        ("tcp", "tcp", None),
        ("tcp", "tcp", True),
        ("udp", "udp", None),
        ("zmq-push", "zmq-pull", None),
    ],
)
def test_a_sink_reaches_a_source_whole_and_ends_it(sends, receives, listen):
    port = free_port(socket.SOCK_DGRAM if sends == "udp" else socket.SOCK_STREAM)
    source = receiving(address=f"{receives}://:{port}", listen=listen and False)
    with running(source, "raw") as got:
        Run(sending(address=f"{sends}://:{port}", listen=listen), realtime=False).run()
        got.ended.result(60)
    np.testing.assert_array_equal(got["raw"].values, VALUES)


@pytest.mark.parametrize("is_fifo", [False, True])
def test_so_it_does_through_a_file_or_a_fifo(is_fifo, tmp_path):
    path = tmp_path / "samples"
    os.mkfifo(path) if is_fifo else Run(sending(path=path)).run()
    with running(receiving(path=path, utc=is_fifo), "raw") as got:
        assert got.run.graph.block("raw").live == is_fifo
        if is_fifo:
            Run(sending(path=path)).run()
        got.ended.result(60)
    np.testing.assert_array_equal(got["raw"].values, VALUES)
    assert (got["raw"].utc_ns is not None) == is_fifo


def test_it_listens_on_loopback_and_stops_though_nobody_comes():
    port = free_port()
    with running(receiving(address=f"tcp://:{port}")):
        bound = [each.laddr for each in psutil.Process().net_connections() if each.laddr]
        assert [ip for ip, number in bound if number == port] == ["127.0.0.1"]
        with pytest.raises(FlowError, match=r"'address'.*another program"):
            Run(receiving(address=f"tcp://:{port}")).run()


def datagram(number, counted=True):
    return (number + 7).to_bytes(8, "little") * counted + VALUES[10 * number :][:10].tobytes()


def received(datagrams, counted=True):
    """Each is (who sends it, its bytes), seconds to wait, or something to do."""
    port = free_port(socket.SOCK_DGRAM)
    with (
        running(receiving(address=f"udp://:{port}", sequence=counted, nominal=50), "raw") as got,
        ExitStack() as held,
    ):
        senders = defaultdict(lambda: held.enter_context(socket.socket(type=socket.SOCK_DGRAM)))
        for each in datagrams:
            if isinstance(each, float):
                time.sleep(each)
            elif callable(each):
                each()
            else:
                senders[each[0]].sendto(each[1], ("127.0.0.1", port))
        got.ended.result(60)
    return got["raw"].values


def test_a_lost_datagram_is_a_gap_and_an_overtaken_one_finds_its_place():
    numbers = (0, 1, 3, 2, 4, 4, 6, 7, 8, 9, 5, 10)
    expected = VALUES[:110].copy()
    expected[50:60] = np.nan
    found = received([*(("a", datagram(n)) for n in numbers), ("a", b"")])
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize(
    "stray", [b"", b"hello", bytes(88), b"RIFF\xff\xff\xff\xffWAVE" * 9], ids=len
)
@pytest.mark.parametrize("at", [0, 1, 6])
def test_a_stray_datagram_changes_nothing(at, stray, counted):
    datagrams = [("a", datagram(n, counted)) for n in range(12)]
    datagrams.insert(at, ("stranger", stray))
    np.testing.assert_array_equal(received([*datagrams, ("a", b"")], counted), VALUES[:120])


@pytest.mark.parametrize("stray", [b"hi", b"a probe, or so", (500).to_bytes(88, "little")], ids=len)
@pytest.mark.parametrize("at", [0, 6])
def test_nor_does_one_from_the_sender_itself_if_they_are_counted(at, stray):
    datagrams = [("a", datagram(n)) for n in range(20)]
    datagrams.insert(at, ("a", stray))
    np.testing.assert_array_equal(received([*datagrams, ("a", b"")]), VALUES[:200])


def test_a_sender_may_take_a_new_port_for_each_datagram():
    datagrams = [(n, datagram(n, False)) for n in range(6)]
    np.testing.assert_array_equal(received([*datagrams, (6, b"")], False), VALUES[:60])


@pytest.mark.parametrize("counted", [False, True])
def test_a_sender_that_begins_anew_leaves_a_gap(counted, monkeypatch):
    monkeypatch.setattr("flowblocks.net.raw.QUIET_SECONDS", 0.1)
    first, second = ([(who, datagram(n, counted)) for n in range(6)] for who in "ab")
    found = received([*first, 0.2, *second, ("b", b"")], counted)
    np.testing.assert_array_equal([found[:60], found[-60:]], [VALUES[:60]] * 2)
    assert len(found) > 120
    assert np.isnan(found[60:-60]).all()


def test_bare_datagrams_that_overflow_the_socket_are_a_gap(monkeypatch):
    monkeypatch.setattr("flowblocks.net.raw.RECEIVE_BUFFER_BYTES", 4096)
    burst, rest = ([("a", datagram(n, False)) for n in part] for part in (range(180), [180]))
    with closing(Service(asyncio.sleep(0))) as shared:
        stall = partial(shared.call, time.sleep, 0.3)
        found = received([*burst[:2], 0.1, stall, 0.1, *burst[2:], 0.7, *rest, ("a", b"")], False)
    came = ~np.isnan(found[:, 0])
    assert not came.all()
    np.testing.assert_array_equal(found[came], VALUES[:1810][came])


def test_datagrams_with_no_count_are_refused_where_one_is_expected():
    with pytest.raises(FlowError, match="begin with no count"):
        received([("a", datagram(n, False)) for n in range(150)])


@pytest.mark.parametrize("scheme", ["tcp", "zmq-push"])
def test_a_sink_does_not_wait_for_ever(scheme):
    with pytest.raises(RunError, match=r"127\.0\.0\.1"):
        Run(sending(address=f"{scheme}://:{free_port()}", timeout=0.1)).run()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "is required"),
        ({"path": "tcp://127.0.0.1:5000"}, "as address"),
        ({"address": "zmq-pub://:5000"}, "zmq-sub://"),
        ({"address": "tcp://127.0.0.1"}, "write it as"),
        ({"address": "tcp://:5000", "sequence": True}, "only for a udp"),
        ({"path": "nothing.raw"}, "cannot be read"),
    ],
)
def test_a_wrong_place_is_refused(settings, words):
    with pytest.raises(FlowError, match=words):
        Run(receiving(**settings)).check()
