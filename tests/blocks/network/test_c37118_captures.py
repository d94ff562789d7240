"""`c37118_source` on captures: of real PMUs, and of frames that tshark reads too."""

import gzip
import re
import subprocess
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from flowblocks import Channel, FlowError, Status
from tests.blocks.network.test_c37118_frames import reports as known_reports
from tests.blocks.network.test_c37118_frames import served, stream
from tests.chunking import assert_same_chunks
from tests.concentrator import captured, tshark
from tests.pmu import (
    SECOND,
    SENT,
    Device,
    Replayed,
    configuration,
    data,
    envelope,
    pcap,
    udp_packet,
)


def phasors_by_tshark(path):
    text = tshark("-r", path, "-O", "synphasor")
    found = np.array(re.findall(r"Phasor #\d+: .*?([-\d.]+)[VA] ∠ *([-\d.]+)°", text), float)
    return found[:, 0] * np.exp(1j * np.radians(found[:, 1]))


@pytest.mark.parametrize(
    ("capture", "count", "first", "name", "volts", "hertz"),
    [
        ("1PMU_TCP", 252, "2008-08-01T16:05:30.12", "V1LPM", 100044, 50.0),
        ("1PMU_UDP", 356, "2008-08-01T16:18:11.58", "VA", 100.076, 50.0001),
        ("4in1PMU_TCP", 1342, "2008-08-01T16:10:02.14", "PMU1.VA", 100.075, 50.0001),
    ],
)
def test_real_pmus(shared, capture, count, first, name, volts, hertz):
    path = shared / f"recordings/c37118/C37.118_{capture}.pcap"
    found = Replayed(path)
    reports, sent = found.reports, found.reports.valid[:, 0]
    assert (found.stream.names[0], sent.sum()) == (name, count)
    assert np.datetime64(reports.utc_ns + round(reports.time[0] * 1e9), "ns") == np.datetime64(
        first
    )
    assert np.diff(reports.time) == pytest.approx(0.02)
    assert np.abs(reports.phasor[sent, 0]).mean() == pytest.approx(volts, rel=1e-5)
    assert reports.frequency[sent, 0].mean() == pytest.approx(hertz, abs=1e-4)
    assert reports.synchronised[sent].all()
    assert not found.said("no lock")
    theirs = phasors_by_tshark(path).reshape(count, -1)
    np.testing.assert_allclose(np.nan_to_num(reports.phasor[sent]), theirs, rtol=1e-5, atol=1e-3)
    unused = ~theirs.any(axis=0)
    assert (reports.status[sent][:, unused] == Status.NO_SIGNAL).all()
    assert np.isnan(reports.frequency[:, unused]).all()


def test_a_capture_reads_the_same_however_it_is_saved(shared, tmp_path):
    path = shared / "recordings/c37118/C37.118_1PMU_TCP.pcap"
    plain = Replayed(path).reports
    tshark("-v")
    for form in ("pcapng", "nsecpcap"):
        subprocess.run(["editcap", "-F", form, path, tmp_path / form], check=True)
    (tmp_path / "gz").write_bytes(gzip.compress((tmp_path / "pcapng").read_bytes()))
    for form in ("pcapng", "nsecpcap", "gz"):
        assert_same_chunks(Replayed(tmp_path / form).reports, plain)
    (tmp_path / "cut").write_bytes((tmp_path / "pcapng").read_bytes()[:30_001])
    cut = Replayed(tmp_path / "cut")
    assert cut.said("cut off")
    assert_same_chunks(cut.reports, plain[: len(cut.reports)])


@pytest.mark.parametrize("cfg3", [False, True])
def test_every_number_format_in_one_stream(cfg3, tmp_path):
    devices = [
        Device(form, f"S{form}", step=0.0125 if form % 2 == 0 else 0.01) for form in range(16)
    ]
    frames = [configuration(*devices, cfg3=cfg3), data(1, *(d.measured() for d in devices))]
    path = captured(frames, tmp_path)
    found = Replayed(path)
    assert found.stream.names[:3] == ("S0.V", "S0.I", "S1.V")
    assert [channel.unit for channel in found.stream.channels] == ["V", "A"] * 16
    assert found.reports.phasor[0] == pytest.approx(np.tile(SENT, 16), abs=0.01)
    assert found.reports.phasor[0] == pytest.approx(phasors_by_tshark(path), rel=1e-5, abs=1e-3)
    assert (found.reports.frequency == 49.875).all()
    assert (found.reports.rocof == 0.25).all()
    assert found.reports.valid.all()


@pytest.mark.parametrize("form", [0, 1, 14, 15])
def test_stat_becomes_status(form, tmp_path):
    device = Device(form)
    stats = [0, 0x0800, 0x4000, 0x8000, 0xC000, 0x2000, 0x1000, 3 << 6, 4 << 6]
    frames = [configuration(device), *(data(n, device.measured(s)) for n, s in enumerate(stats))]
    frames += [data(9, device.measured(), quality=15)]
    frames += [data(10, device.measured(0, [SENT[0], complex(np.nan, np.nan)]))]
    reports = Replayed(tmp_path, frames).reports
    assert reports.status[:, 1].tolist() == [0, 0, *[Status.INVALID] * 3, *[0] * 5, Status.GAP]
    assert reports.synchronised.tolist() == [1, 1, 1, 1, 1, 0, 0, 1, 0, 0, 1]
    assert np.isfinite(reports.phasor).sum(axis=0).tolist() == [11, 10]


@pytest.mark.parametrize(
    ("sent", "read"), [([0, 0.1, 0], [np.nan, 50.1, 50]), ([50.1, 0], [50.1, np.nan])]
)
def test_a_float_frequency_may_be_a_deviation_but_0_hz_is_not_taken_for_nominal(
    sent, read, tmp_path
):
    frames = [data(n, Device().measured(deviation=f - 50)) for n, f in enumerate(sent)]
    reports = Replayed(tmp_path, [configuration(Device()), *frames]).reports
    assert reports.frequency[:, 0] == pytest.approx(read, nan_ok=True)


def test_channels_and_stations_are_chosen_by_name(tmp_path):
    devices = [Device(station="Süd"), Device(station="Nord", nominal=60)]
    frames = [configuration(*devices), data(0, devices[0].measured(0x2000), devices[1].measured())]
    found = Replayed(tmp_path, frames, channels=["Nord"])
    assert (found.stream.names, found.stream.framed.nominal) == (("Nord.V", "Nord.I"), 60)
    assert found.reports.synchronised.all()
    assert Replayed(tmp_path, frames, channels=["Süd.I"]).reports.phasor == pytest.approx(SENT[1])
    for channels, words in ([[], "of 50 and of 60 Hz"], [["Nord.v"], "did you mean 'Nord.V'"]):
        with pytest.raises(FlowError, match=words):
            Replayed(tmp_path, frames, channels=channels)


def test_lost_repeated_overtaken_and_wild_frames(tmp_path):
    numbers = [0, 1, 2, 2, 4, 3, 5, 10**8, 7, 8, 500, *range(9, 30), -(10**8), 30]
    found = Replayed(
        tmp_path, [*map(data, numbers[:2]), configuration(Device()), *map(data, numbers[2:])]
    )
    assert found.reports.utc_ns == SECOND * 10**9
    assert found.reports.time == pytest.approx(np.arange(31) / 50)
    assert np.flatnonzero(found.reports.status[:, 0]).tolist() == [6]
    assert found.notices[-1] == "frames: 1 late or repeated, 1 missing, 3 with a wild time"


@pytest.mark.parametrize("step", [10**8, -(10**6)])
def test_a_clock_that_is_set_is_followed(step, tmp_path):
    numbers = [*range(10), *range(step, step + 10)]
    found = Replayed(tmp_path, [configuration(Device()), *map(data, numbers)])
    assert np.concatenate([part.time for part in found.parts]) * 50 == pytest.approx(numbers)
    assert found.said("clock jumped")


@pytest.mark.parametrize("rate", [50, 10_000])
def test_a_clock_that_keeps_jumping_gives_gaps_only_in_proportion_to_the_frames(rate, tmp_path):
    numbers = [
        jump * rate * seconds + n
        for jump, seconds in enumerate([1] * 40 + [3000] * 60)
        for n in range(5)
    ]
    frames = [configuration(Device(), rate=rate), *(data(n, rate=rate) for n in numbers)]
    found = Replayed(tmp_path, frames)
    times = np.concatenate([part.time[part.valid[:, 0]] for part in found.parts])
    assert times * rate == pytest.approx(numbers)
    assert sum(map(len, found.parts)) <= 15_000 + 11 * len(numbers)
    assert found.said("clock jumped")


def test_what_our_pmu_sent_uncalibrated_is_not_read_as_volts(tmp_path):
    streams = stream((Channel("ch0", "FS"), Channel("Va", "V"))), None
    frames, _ = served([known_reports(phasor=[0.36, 230])], streams)
    channels = Replayed(tmp_path, frames).stream.channels
    assert [(c.name, c.unit, c.calibrated) for c in channels] == [("ch0", "FS", 0), ("Va", "V", 1)]


def test_slow_frames_and_frames_off_the_grid_keep_their_time(tmp_path):
    frames = [configuration(Device(), rate=-5), *(data(t, rate=1) for t in (0, 5, 15.25))]
    assert Replayed(tmp_path, frames).reports.time == pytest.approx([0, 5, 10, 15.25])


@pytest.mark.parametrize(("before", "after"), [(0, 0x400), (0x400, 0)], ids=["2005", "2011"])
def test_frames_wait_for_the_configuration_that_stat_says_has_changed(before, after, tmp_path):
    old, new = Device(0), Device(0, step=0.025, changes=1)
    frames = [configuration(old), *(data(n, old.measured(before)) for n in range(5))]
    frames += [data(n, new.measured(after)) for n in range(5, 10)]
    found = Replayed(tmp_path, [*frames, configuration(new)])
    assert np.abs(found.reports.phasor - SENT).max() < 0.02
    assert found.reports.valid.shape == (10, 2)
    assert found.reports.valid.all()
    untold = Replayed(tmp_path, frames)
    assert untold.reports.status[:, 0].tolist() == [0] * 5 + [Status.INVALID] * 5


def test_new_channels_and_a_new_rate_make_a_new_stream_unless_channels_are_named(tmp_path):
    new = Device(names=("V", "I2"))
    frames = [configuration(Device()), *map(data, range(50)), configuration(new, rate=25)]
    frames += [data(n, rate=25) for n in range(25, 50)]
    found = Replayed(tmp_path, frames)
    assert [(s.names, s.framed.reporting_rate) for s in found.streams] == [
        (("V", "I"), 50),
        (("V", "I2"), 25),
    ]
    assert found.run.seconds == pytest.approx(2)
    named = Replayed(tmp_path, frames, channels=["I", "V"])
    assert (named.parts[1].status == [Status.GAP, 0]).all()
    assert named.said("no longer sends I")


def test_cfg2_does_not_undo_the_long_names_of_cfg3(tmp_path):
    device = Device(names=("Spannung am Abgang zwölf", "I"))
    short, long = configuration(device), configuration(device, cfg3=True)
    found = Replayed(tmp_path, [short, long, data(0), short, data(1)])
    assert [stream.names for stream in found.streams] == [device.names]


def test_one_of_several_streams_is_chosen(tmp_path):
    senders = [("10.0.0.1", 1), ("10.0.0.1", 2), ("10.0.0.9", 1)]
    packets = [
        udp_packet(frame, host)
        for n, (host, idcode) in enumerate(senders)
        for frame in (
            configuration(Device(names=(f"V{n}", "I")), idcode=idcode),
            data(0, idcode=idcode),
        )
    ]
    (path := tmp_path / "three.pcap").write_bytes(pcap(packets))
    assert Replayed(path).said("ID 1 from 10.0.0.1, ID 2 from 10.0.0.1, ID 1 from 10.0.0.9")
    assert Replayed(path, idcode=2).stream.names[0] == "V1"
    assert Replayed(path, host="10.0.0.9").stream.names[0] == "V2"
    with pytest.raises(FlowError, match="only ID 1 from"):
        Replayed(path, idcode=3)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"time,V\n0,1\n", "not a pcap"),
        (pcap([]), "no C37.118 data"),
        (pcap([udp_packet(data(0))]), "start capturing before"),
        (pcap(map(udp_packet, [configuration(Device(), rate=0), data(0)])), "DATA_RATE is 0"),
    ],
    ids=range(4),
)
def test_a_capture_of_no_use_is_named_with_the_mend(content, words, tmp_path):
    (tmp_path / "bad.pcap").write_bytes(content)
    with pytest.raises(FlowError, match=rf"bad\.pcap.*{words}"):
        Replayed(tmp_path / "bad.pcap")


def edited(original, edits):
    changed = bytearray(original)
    for at, size, new in edits:
        changed[at % len(original) : at % len(original) + size] = new
    return bytes(changed)


EDIT = st.tuples(st.integers(0, 2000), st.sampled_from([0, 1, 2, 4]), st.binary(max_size=4))
OVERWRITE = st.tuples(st.integers(0, 2000), st.just(2), st.binary(min_size=2, max_size=2))
FUZZ = settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])


@FUZZ
@given(st.integers(0, 15), st.booleans(), st.lists(EDIT | OVERWRITE, max_size=3), st.data())
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_content_under_a_good_checksum_is_read_or_refused(tmp_path, form, cfg3, edits, more):
    device = Device(form)
    whole, size = configuration(device, cfg3=cfg3), len(device.measured())
    bodies = more.draw(st.lists(st.binary(min_size=size, max_size=size), min_size=1, max_size=4))
    frames = [envelope(whole[1] >> 4, edited(whole[14:-2], edits))]
    with suppress(FlowError):
        reports = Replayed(tmp_path, frames + [data(*each) for each in enumerate(bodies)]).reports
        assert np.isfinite(reports.phasor[reports.valid]).all()
        assert not (np.abs(reports.frequency - 55) > 35).any()


@FUZZ
@given(st.lists(EDIT | OVERWRITE, min_size=1, max_size=4))
def test_a_damaged_capture_never_gives_a_wrong_number(tmp_path, edits):
    whole = pcap(map(udp_packet, [configuration(Device()), *map(data, range(15))]))
    (tmp_path / "damaged.pcap").write_bytes(edited(whole, edits))
    with suppress(FlowError):
        reports = Replayed(tmp_path / "damaged.pcap").reports
        assert np.abs(reports.phasor - SENT)[reports.valid].max() < 1e-4
