"""IEC 61850-9-2LE. The frames are written field by field, and tshark confirms what they hold."""

import struct

import numpy as np
import pytest

from flowblocks import FlowError, Mark
from flowblocks.batch.finding import find_recordings
from tests.concentrator import tshark
from tests.formats.files import analyzed, noticed, read
from tests.pmu import pcap, udp_packet

SECOND = 1_700_000_000
STEPS = np.repeat([1000, 100], 4)


def stored(samples, rate):
    angles = 2 * np.pi * (50.1 * np.asarray(samples)[:, None] / rate - np.arange(8) / 3)
    return np.round(1e6 * np.cos(angles)).astype(int)


def element(tag, content):
    size = bytes([len(content)]) if len(content) < 128 else b"\x82" + len(content).to_bytes(2)
    return bytes([tag]) + size + content


def frames(samples, rate=4000, each=1, name=b"MU", synch=2, period=None, quality=0, sender=1):
    """The time and bytes of each. Samples count from the top of `SECOND`."""
    units = [
        element(
            0x30,
            element(0x80, name)
            + element(0x82, int(sample % (period or rate)).to_bytes(2))
            + element(0x83, bytes(4))
            + element(0x85, bytes([synch]))
            + element(0x87, np.c_[values, np.full(8, quality)].astype(">i4").tobytes()),
        )
        for sample, values in zip(samples, stored(samples, rate), strict=True)
    ]
    found = []
    for at in range(0, len(units), each):
        pdu = element(0x80, bytes([each])) + element(0xA2, b"".join(units[at : at + each]))
        body = b"\x40\0" + (len(element(0x60, pdu)) + 8).to_bytes(2) + bytes(4) + element(0x60, pdu)
        link = bytes(11) + bytes([sender]) + b"\x81\0\x80\0\x88\xba"
        found.append((samples[at + each - 1] / rate + 0.002, link + body))
    return found


def capture(folder, timed, link=1):
    records = (
        struct.pack("<4I", SECOND + int(time), int(time % 1 * 1e6), len(frame), len(frame)) + frame
        for time, frame in timed
    )
    (folder / "a.pcap").write_bytes(pcap([], link) + b"".join(records))
    return folder / "a.pcap"


def by_tshark(path):
    fields = "-o sv.decode_data_as_phsmeas:TRUE -T fields -e sv.meas_value"
    text = tshark("-r", path, *fields.split())
    return np.array(text.replace(",", " ").split(), int).reshape(-1, 8) / STEPS


def test_a_real_merging_unit_reads_as_in_tshark(shared):
    path = shared / "recordings/sampled-values/merging_unit.pcapng"
    recording, values = read(path)
    np.testing.assert_array_equal(values, by_tshark(path))
    assert (recording.length, recording.sample_rate, recording.nominal) == (25609, 4000, 50)
    assert recording.utc_ns == np.datetime64("2023-11-06T09:52:29.99475", "ns").astype(int)
    reports = analyzed(path, until=1, only=("Va",))[1]
    assert np.mean(reports.frequency) == pytest.approx(49.9998, abs=2e-3)
    assert np.mean(abs(reports.phasor)) == pytest.approx(400_416, rel=1e-3)


def test_lost_frames_are_gaps_and_others_may_come_twice_or_late(tmp_path):
    kept = np.r_[3700:3990, 4010:4100, 4101:4200, 8200:8300, 17000:17100]
    timed = frames(kept)
    cooked = [(t, bytes(4) + b"\0\6" + frame[6:12] + bytes(2) + frame[12:]) for t, frame in timed]
    expected = by_tshark(capture(tmp_path, cooked, link=113))
    cooked[50:54] = cooked[52], cooked[50], cooked[50], cooked[53], cooked[51]
    recording, values = read(capture(tmp_path, cooked, link=113))
    np.testing.assert_array_equal(np.flatnonzero(np.isfinite(values[:, 0])), kept - 3700)
    np.testing.assert_array_equal(values[kept - 3700], expected)
    assert (recording.utc_ns, recording.disciplined) == (SECOND * 10**9 + 925_000_000, True)
    assert noticed(recording, f"({13400 - len(kept)} in all), first at 0.0725 s")


@pytest.mark.parametrize(
    ("rate", "each", "period", "grid"),
    [
        (4800, 1, None, 60),
        (4800, 2, None, None),
        (12800, 8, None, 50),
        (15360, 8, None, 60),
        (4000, 1, 65536, 50),
        (4000, 1, 80, 50),
    ],
)
@pytest.mark.parametrize("first", [100, 65200])
def test_rates_and_counters(tmp_path, rate, each, period, grid, first):
    samples = first + np.arange(800)
    timed = frames(samples, rate, each, synch=0, period=period)
    recording, values = read(capture(tmp_path, timed))
    np.testing.assert_array_equal(values, stored(samples, rate) / STEPS)
    assert (recording.sample_rate, recording.nominal, recording.disciplined) == (rate, grid, False)


def test_quality_and_the_loss_of_the_clock_mark_their_samples(tmp_path):
    states = [
        {},
        {"quality": 1},
        {"quality": 0xB},
        {"quality": 3},
        {"synch": 0},
        {"quality": 0x2000},
    ]
    timed = [each for n, how in enumerate(states) for each in frames(range(n, n + 1), **how)]
    recording, values = read(capture(tmp_path, timed + frames(range(6, 99))))
    assert np.flatnonzero(np.isnan(values[:, 0])).tolist() == [1]
    marks = next(recording.read(0)).marks[:6, 0].tolist()
    assert marks == [0, 0, Mark.CLIPPED, Mark.UNSETTLED, Mark.UNLOCKED, 0]


def test_a_counter_that_is_set_back_leaves_a_gap(tmp_path):
    again = [(t + 0.005, frame[:-64] + bytes(64)) for t, frame in frames(range(180, 300))]
    values = read(capture(tmp_path, frames(range(200)) + again))[1]
    assert np.flatnonzero(np.isnan(values[:, 0])).tolist() == list(range(180, 200))


def test_a_step_of_the_capturing_clock_is_no_gap(tmp_path):
    later = [(time + 1e6, frame) for time, frame in frames(range(200, 400))]
    assert read(capture(tmp_path, frames(range(200)) + later))[0].length == 400


def test_units_on_one_clock_stand_side_by_side(tmp_path):
    timed = frames(range(3900, 4200)) + frames(range(4010, 4200), sender=2)
    path = capture(tmp_path, sorted(timed + frames(range(4000, 4100), name=b"Free", synch=0)))
    recording, values = read(path)
    assert [channel.name for channel in recording.channels[4::8]] == ["MU.Va", "MU_2.Va"]
    np.testing.assert_array_equal(values[110:, :8], values[110:, 8:])
    assert np.isnan(values[:110, 8:]).all()
    assert noticed(recording, "another clock or rate: Free")
    assert read(path, channels=("Free.Va",))[0].length == 100


def test_other_captures_are_named_and_left_out_of_a_batch(tmp_path):
    (tmp_path / "pmu.pcap").write_bytes(pcap([udp_packet(b"\xaa\x01")]))
    (tmp_path / "air.pcap").write_bytes(pcap([bytes(60)], link=127))
    with pytest.raises(FlowError, match="c37118_source"):
        read(tmp_path / "pmu.pcap")
    with pytest.raises(FlowError, match=r"link type 127 \(IEEE 802.11"):
        read(tmp_path / "air.pcap")
    capture(tmp_path, frames(range(9)))
    assert list(find_recordings([str(tmp_path)], tmp_path / "out", print)) == ["a.pcap"]
