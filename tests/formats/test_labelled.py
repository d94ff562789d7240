import numpy as np
import pytest

from tests.formats.files import assert_on_time, mains, read

TIMES = np.arange(400) / 2000


def logged(path, line, before=""):
    rows = (line.format(u=mains(t), i=mains(t) / 20, us=round(t * 1e6)) for t in TIMES)
    path.write_bytes((before + "\r\n".join(rows) + "\r\n").encode())
    return path


@pytest.mark.parametrize(
    ("line", "names"),
    [
        ("Volts:{u:.2f},Amps:{i:.2f}", ["Volts", "Amps"]),
        ("Volts:{u:.2f}\tAmps:{i:.2f}\t", ["Volts", "Amps"]),
        ("V={u:.2f};A={i:.2f}", ["V", "A"]),
        ("Sensor 1:{u:.2f} Sensor 2:{i:.2f}", ["Sensor 1", "Sensor 2"]),
        ("U1:{u:.2f} V, I1:{i:.2f} A", ["U1", "I1"]),
        ("10:01:02.345 -> U:{u:.2f},I:{i:.2f}", ["U", "I"]),
        (">U:{u:.2f}\r\n>I:{i:.2f}", ["U", "I"]),
        ("U: {u:.2f}\r\nI: {i:.2f}", ["U", "I"]),
        ('{{"u":{u:.2f},"i":{i:.2f}}}', ["u", "i"]),
        ("U: {u:.2f} I: {i:.2f}", ["U", "I"]),
        ("U{u:.2f},I{i:.2f}", ["U", "I"]),
        ("0:{u:.2f}\r\n1:{i:.2f}", ["0", "1"]),
    ],
)
def test_values_are_named_by_their_labels(tmp_path, line, names):
    recording, values = read(logged(tmp_path / "a.txt", line, "Starting\r\n"), sample_rate=2000)
    assert [channel.name for channel in recording.channels] == names
    assert {channel.unit for channel in recording.channels} in ({""}, {"V", "A"})
    assert_on_time(recording, values, held=1)
    np.testing.assert_allclose(values[:, 1], mains(TIMES) / 20, atol=0.006)


@pytest.mark.parametrize("time", ["micros:{us},", "{us},", "{us} "])
def test_a_time_before_the_values_gives_the_rate(tmp_path, time):
    assert_on_time(*read(logged(tmp_path / "a.txt", time + "U:{u:.2f}")), held=1)


def test_cut_and_garbled_lines_move_no_sample(tmp_path):
    path = logged(tmp_path / "a.txt", "Volts:{u:.2f},Amps:{i:.2f}", "lts:3,Amps:4\r\n")
    lines = path.read_bytes().split(b"\r\n")
    lines[101], lines[201] = b"V\xff12.3ps", lines[201][:-7]
    path.write_bytes(b"\r\n".join(lines) + b"Volts:1")
    recording, values = read(path, sample_rate=2000)
    assert_on_time(recording, values)
    assert np.argwhere(np.isnan(values)).tolist() == [[100, 0], [100, 1], [200, 1]]
    assert len(values) == 400
