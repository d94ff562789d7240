import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowblocks.formats.captures import read_packets, read_payloads
from tests.concentrator import tshark
from tests.pmu import ipv4_packet, pcap, udp_packet

TEXT = bytes(range(200))
UDP = udp_packet(TEXT)[20:]


def carried(packets):
    return b"".join(data for _, data in read_payloads((0.0, 101, packet) for packet in packets))


def segment(sequence, data, flags=0x10):
    head = struct.pack(">HHIIBB3H", 4712, 40000, sequence % 2**32, 0, 5 << 4, flags, 0, 0, 0)
    return ipv4_packet(6, head + data)


def ipv6_packet(protocol, content):
    return struct.pack(">IHBB", 6 << 28, len(content), protocol, 64) + bytes(range(32)) + content


@pytest.mark.parametrize(
    ("link", "order", "packets"),
    [
        (1, ">", [bytes(12) + b"\x81\0\0\5\x08\0" + udp_packet(TEXT) + b"trailer"]),
        (0, "<", [b"\2\0\0\0" + udp_packet(TEXT)]),
        (113, "<", [bytes(14) + b"\x86\xdd" + ipv6_packet(17, UDP)]),
        (276, "<", [b"\x08\0" + bytes(18) + udp_packet(TEXT)]),
        (113, "<", [bytes(14) + b"\x88\xa8\0\1\x81\0\0\5\x08\0" + udp_packet(TEXT)]),
        (276, "<", [b"\x81\0" + bytes(18) + b"\0\5\x08\0" + udp_packet(TEXT)]),
        (101, "<", [ipv4_packet(17, UDP[80:], place=10), ipv4_packet(17, UDP[:80], place=0x2000)]),
        (
            101,
            "<",
            [
                ipv6_packet(44, struct.pack(">BxHI", 17, place, 9) + part)
                for place, part in ((1, UDP[:80]), (80, UDP[80:]))
            ],
        ),
    ],
    ids=["vlan", "loopback", "any", "any2", "any vlans", "any2 vlan", "fragments", "fragments6"],
)
def test_links_and_fragments_are_opened_as_tshark_opens_them(link, order, packets, tmp_path):
    (path := tmp_path / "one.pcap").write_bytes(pcap(packets, link, order))
    assert bytes.fromhex(tshark("-r", path, "-T", "fields", "-e", "udp.payload")) == TEXT
    assert [data for _, data in read_payloads(read_packets(path, pytest.fail))] == [TEXT]


@given(st.sampled_from([0, 2**32 - 90]), st.permutations(range(0, 200, 20)), st.data())
def test_tcp_comes_out_once_and_in_order(first, starts, more):
    spans = [(at, 20) for at in starts]
    for extra in more.draw(
        st.lists(st.tuples(st.integers(0, 199), st.integers(0, 50)), max_size=5)
    ):
        spans.insert(more.draw(st.integers(0, len(spans))), extra)
    packets = [segment(first + 1 + at, TEXT[at : at + size]) for at, size in spans]
    assert carried([segment(first, b"", flags=0x12), *packets]) == TEXT


def test_a_segment_that_was_missed_and_a_new_connection_lose_nothing_else():
    packets = [segment(5, b"ab"), segment(9, b"ef"), segment(1, b"", 0x12), segment(2, b"gh")]
    assert carried(packets) == b"abefgh"
