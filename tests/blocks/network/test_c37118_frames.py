"""What the server says, judged by tshark. The block is driven by hand with known reports."""

import re
import time
from itertools import product

import numpy as np
import pytest

from flowblocks import Channel, FlowError, Phasors, Status, Stream
from flowblocks.core.streams import Framing
from flowblocks.formats.c37118.decoding import LayoutReader
from flowblocks.formats.c37118.frames import FrameReader
from tests.chunking import block_of
from tests.concentrator import CFG1, CFG2, CFG3, HEADER, ON, Concentrator, decoded, microseconds

SECOND = 1_700_000_000
CHANNELS = (Channel("Va", "V"), Channel("Vb", "kV"), Channel("Stróm", "mA"))
SENT = np.array([230.5 * np.exp(0.5j), 0.229 * np.exp(-3.14j), 4500 * np.exp(2.2j)])
IN_BASE_UNITS = SENT * [1, 1e3, 1e-3]


def stream(channels=CHANNELS, nominal=50, rate=50):
    return Stream(5000.0, channels, framing=Framing(nominal, rate, 401, 40, 70))


def reports(count=1, phasor=SENT, frequency=49.876, rocof=-0.37, status=0, **changes):
    shape = (count, np.shape(phasor)[-1])
    values = {
        "start": 0,
        "utc_ns": SECOND * 10**9,
        "time": np.arange(count) / 50,
        "synchronised": np.zeros(count, bool),
        "status": np.broadcast_to(np.uint8(status), shape),
        "phasor": np.broadcast_to(phasor, shape),
        "frequency": np.broadcast_to(frequency, shape),
        "rocof": np.broadcast_to(rocof, shape),
    }
    return Phasors(**values | changes)


def served(chunks, streams=None, asked=(HEADER, CFG1, CFG2), **settings):
    """The header, CFG-1 and CFG-2, then the data frames, and the block's notices."""
    server, notices = block_of("c37118_server", port=0, idcode=77, **settings), []
    server.on_notice = lambda _, text: notices.append(text)
    server.configure(*streams or (stream(), None))
    server.start()
    try:
        with Concentrator(server.address) as client:
            client.ask(ON, *asked, HEADER, idcode=77)
            frames = [client.frame(), *client.until("header")][:-1]
            server.process(*chunks)
            return frames + [client.frame() for _ in range(len(chunks[0]))], notices
    finally:
        server.stop()


def phasors_in(frame):
    found = re.findall(r"Phasor #\d+: .*?([-\d.]+)[VA] ∠ *([-\d.]+)°", frame.text)
    return [float(size) * np.exp(1j * np.radians(float(angle))) for size, angle in found]


def test_every_kind_of_frame_in_every_format(tmp_path):
    cases = list(product(["float", "integer"], ["polar", "rectangular"], [50, 60]))
    frames = []
    for number, notation, nominal in cases:
        chunk, streams = reports(frequency=nominal - 0.124), (stream(nominal=nominal), None)
        frames += served([chunk], streams, format=number, notation=notation, station="Lab 2")[0]
    found = decoded(frames, tmp_path)
    for case, (number, notation, nominal) in enumerate(cases):
        header, first, second, data = group = found[4 * case :][:4]
        assert [each.number("frtype") for each in group] == [1, 2, 3, 0]
        assert {each.number("idcode_stream_source") for each in group} == {77}
        assert b"Lab 2: flowblocks" in frames[4 * case]
        assert header.number("frsize") == len(frames[4 * case])
        for each in (first, second):
            assert each.number("conf.phasor_format") == (number == "float")
            assert each.number("conf.dfreq_format") == (number == "float")
            assert each.number("conf.phasor_notation") == (notation == "polar")
            assert f"{nominal}Hz" in each.text
            assert each.number("rate_of_transmission") == 50
            assert re.findall(r'Phasor name #\d: "(\w+) *"', each.text) == ["Va", "Vb", "Strom"]
            assert re.findall(r"unit: (\w+)", each.text) == ["Volt", "Volt", "Ampere"]
        tolerance = 2e-5 if number == "float" else 1e-4
        assert phasors_in(data) == pytest.approx(IN_BASE_UNITS, rel=tolerance, abs=2.5e-3)
        if number == "float":
            assert float(data["actual_frequency_value"]) == pytest.approx(nominal - 0.124)
        else:
            assert data.number("frequency_deviation_from_nominal") == -124
        assert float(data["rate_change_frequency"]) == pytest.approx(-0.37)
        assert data.number("data.status") == 0


def test_stat_and_time_quality_tell_the_truth(tmp_path):
    status = np.zeros((5, 3), np.uint8)
    status[3, 2], status[4, 1] = Status.CLIPPED, Status.GAP
    phasor = np.where(status == Status.GAP, np.nan, SENT)
    locked = np.array([False, True, False, True, True])
    chunk = reports(5, phasor, status=status, synchronised=locked, time=np.arange(5) * 12.0)
    frames, _ = served([chunk])
    found = decoded(frames, tmp_path)[3:]
    names = ("data.status", "data.sync", "timeqal.timequalindic", "data.t_unlock")
    assert [[frame.number(name) for name in names] for frame in found] == [
        [0, 1, 15, 0],
        [0, 0, 0, 0],
        [0, 1, 15, 1],
        [3, 0, 0, 0],
        [2, 0, 0, 0],
    ]
    assert np.isnan(np.frombuffer(frames[-1], ">f4", 2, 24)).all()


@pytest.mark.parametrize(
    ("change", "absent"),
    [
        ({"phasor": SENT * [3, 1, 1]}, [0, 1]),
        ({"frequency": 85.0}, [6]),
        ({"rocof": 400.0}, [7]),
    ],
)
@pytest.mark.parametrize("notation", ["polar", "rectangular"])
def test_what_integers_cannot_hold_is_absent_and_invalid(change, absent, notation):
    frames, notices = served([reports(**change)], format="integer", notation=notation)
    stat, *words = np.frombuffer(frames[-1][14:-2], ">u2")
    assert stat >> 14 == 2
    assert np.flatnonzero(np.array(words) == 0x8000).tolist() == absent
    assert "too large for integers" in notices[-1]


@pytest.mark.parametrize("rate", [50, 60, 120])
def test_frames_fall_right_on_the_second_a_year_in(rate):
    numbers = 365 * 86400 * rate + np.arange(-2, 3)
    chunk = reports(5, time=numbers / rate - 0.123456789, utc_ns=SECOND * 10**9 + 123456789)
    frames, _ = served([chunk], (stream(rate=rate), None))
    top = (SECOND + 365 * 86400) * 10**6
    assert [microseconds(f) - top for f in frames[3:]] == [
        round(k * 1e6 / rate) for k in range(-2, 3)
    ]
    assert frames[5][11:14] == bytes(3)


def test_reports_without_utc_are_stamped_from_now():
    frames, _ = served([reports(utc_ns=None, time=np.array([500.04]))])
    assert microseconds(frames[-1]) % 10**6 == 40_000
    assert microseconds(frames[-1]) / 1e6 == pytest.approx(time.time(), abs=60)


@pytest.mark.parametrize(("settings", "hertz"), [({}, 50.2), ({"frequency_channel": "Vb"}, 49.5)])
def test_sequences_follow_the_phases_and_give_the_frequency(settings, hertz):
    streams = stream(), stream((Channel("V_zero", "V"), Channel("V_pos", "V")))
    chunks = [reports(frequency=[49, 49.5, 50]), reports(phasor=[1, 228], frequency=[50.1, 50.2])]
    frames, _ = served(chunks, streams, **settings)
    values = np.frombuffer(frames[-1][16:-2], ">f4")
    assert values[:12:2] == pytest.approx([*np.abs(IN_BASE_UNITS), 1, 228, hertz])


def test_slow_reports_are_given_as_seconds_a_frame():
    frames, _ = served([reports()], (stream(rate=0.2), None))
    assert int.from_bytes(frames[2][-4:-2], signed=True) == -5


def test_a_channel_in_neither_volts_nor_amperes_is_pointed_out():
    _, notices = served([reports(phasor=[1.0])], (stream((Channel("ch0", "FS"),)), None))
    assert "not V or A: ch0" in notices[-1]


@pytest.mark.parametrize(
    ("given", "settings", "words"),
    [
        (stream(rate=12.5), {}, "whole number"),
        (stream((Channel("V"), Channel("V"))), {}, "two channels are called 'V'"),
        (stream(tuple(Channel(f"v{n}") for n in range(257))), {}, "at most 256"),
        (stream(), {"frequency_channel": "va"}, "did you mean 'Va'"),
        (stream(), {"data_to": "127.0.0.1:4800"}, "only for transport"),
        (stream(), {"send_to": "127.0.0.1"}, "write it as"),
        (stream(), {"send_to": "127.0.0.1:99999"}, "write it as"),
    ],
)
def test_what_cannot_be_sent_is_refused_up_front(given, settings, words):
    with pytest.raises(FlowError, match=words):
        block_of("c37118_server", **settings).configure(given, None)


def test_cfg3_has_long_names_and_is_enough_to_decode_by(tmp_path):
    names = ["Feeder 12 voltage Va", "Feeder 12 voltage Vb", "線路電流 I_neg"]
    given = stream(tuple(Channel(n, c.unit) for n, c in zip(names, CHANNELS, strict=True)))
    cases = list(product(["float", "integer"], ["polar", "rectangular"], [1, 2]))
    frames, station = [], "Umspannwerk Süd, Feld 3"
    for number, notation, version in cases:
        settings = {"format": number, "notation": notation, "frame_version": version}
        frames += served([reports()], (given, None), [CFG2, CFG3], station=station, **settings)[0]
    found = decoded(frames, tmp_path)
    for case, (_, _, version) in enumerate(cases):
        cfg2, cfg3, data = group = found[3 * case :][:3]
        assert [each.number("version") for each in group] == [version, 2, version]
        short = re.findall(r'Phasor name #\d: "(.*?) *"', cfg2.text)
        assert short == ["Feeder 12 volt~1", "Feeder 12 volt~2", "???? I_neg"]
        assert cfg3.number("frtype") == 5
        assert cfg3.number("conf.contindx") == 0
        assert cfg3.number("station_name_len") == len(station.encode())
        assert cfg3["conf.chnam_len"] == str(len(names[2].encode()))
        assert all(name.encode() in frames[3 * case + 1] for name in (station, *names))
        kinds = re.findall(r"Phasor Type: (\w[\w ]*\w)", cfg3.text)
        assert kinds == ["Voltage", "Phase A", "Voltage", "Phase B", "Current", "Negative sequence"]
        assert cfg3.number("conf.window") == 80_000
        assert cfg3.number("rate_of_transmission") == 50
        assert data.number("data.conf_frame") == 3 * case + 2
        assert phasors_in(data) == pytest.approx(IN_BASE_UNITS, rel=1e-4, abs=2.5e-3)
        assert data.number("data.pmu_tq") == (7 if version == 2 else 0)


def test_a_cfg3_too_long_for_one_frame_comes_in_fragments():
    names = [f"{number} " + "é" * 200 for number in range(256)]
    given = stream(tuple(Channel(name, "V") for name in names))
    *fragments, _ = served([reports(phasor=np.ones(256))], (given, None), [CFG3])[0]
    assert [fragment[14:16] for fragment in fragments] == [b"\0\1", b"\xff\xff"]
    reader = LayoutReader()
    *_, layout = map(reader.feed, FrameReader().feed(b"".join(fragments)))
    for name, phasor in zip(names, layout.pmus[0].phasors, strict=True):
        assert name.startswith(phasor.name)
        assert len(phasor.name.encode()) in (254, 255)


@pytest.mark.parametrize(
    ("current", "uncertainty", "flags", "code", "sent"),
    [
        (0.02, 0.03, Status.POOR_FIT, 0, 0),
        (0.3, 0.03, Status.POOR_FIT, 0, 0.3),
        (np.nan, 0.03, Status.NO_SIGNAL, 0, 0),
        (np.nan, np.nan, Status.NO_SIGNAL, 2, np.nan),
        (np.nan, 5, Status.NO_SIGNAL, 2, np.nan),
        (np.nan, 0.03, Status.GAP, 2, np.nan),
        (np.nan, 0.03, Status.OUT_OF_RANGE, 2, np.nan),
        (0.02, 5, Status.POOR_FIT, 3, 0.02),
        (20, 0.1, Status.POOR_FIT, 3, 20),
        (0.02, 0.03, Status.POOR_FIT | Status.CLIPPED, 3, 0.02),
    ],
)
def test_only_what_is_known_to_be_near_zero_is_excused(current, uncertainty, flags, code, sent):
    given = stream((Channel("I", "A"), Channel("V", "V")))
    chunk = reports(
        phasor=[current, 230],
        frequency=[np.nan, 50.1],
        status=[flags, 0],
        phasor_uncertainty=np.array([[uncertainty, 0.01]]),
    )
    frame = served([chunk], (given, None), frequency_channel="V" if code else None)[0][-1]
    assert frame[14] >> 6 == code
    values = np.frombuffer(frame[16:-2], ">f4")
    assert values[[0, 2, 4]] == pytest.approx([sent, 230, 50.1], nan_ok=True)


@pytest.mark.parametrize(("others", "code", "sent"), [(np.nan, 0, 0), (10, 2, np.nan)])
def test_a_sequence_with_no_number_is_zero_only_if_all_its_phases_are(others, code, sent):
    currents = tuple(Channel(f"I{phase}", "A") for phase in "abc")
    streams = stream((Channel("V", "V"), *currents)), stream((Channel("I_pos", "A"),))
    phasor = np.array([230, np.nan, others, others])
    status, small = np.isnan(phasor) * Status.NO_SIGNAL, np.full((1, 4), 0.01)
    chunks = [
        reports(phasor=phasor, status=status, phasor_uncertainty=small),
        reports(phasor=[np.nan], status=Status.NO_SIGNAL, phasor_uncertainty=small[:, :1]),
    ]
    frame = served(chunks, streams)[0][-1]
    assert frame[14] >> 6 == code
    assert np.frombuffer(frame[16:-2], ">f4")[8] == pytest.approx(sent, nan_ok=True)
