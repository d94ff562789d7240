"""Layouts of instruments and spreadsheets whose files say enough in less usual ways."""

import numpy as np
import pytest

from flowblocks import FlowError
from tests.formats.files import analyzed, assert_on_time, mains, noticed, read


def export(tmp_path, header, row, rate=2000):
    rows = (row(n, n / rate, mains(n / rate)) for n in range(3000))
    (tmp_path / "a.csv").write_text("\n".join([header, *rows, ""]), "utf-8")
    return tmp_path / "a.csv"


def german(number, decimals):
    return f"{number:,.{decimals}f}".translate(str.maketrans(",.", ".,"))


def beside_settings(n, t, u):
    return f"{'Vertical Scale,CH1:100' if n < 3 else ','},,{t},{u}"


SIGLENT = "Record Length,3000,,Source,CH1\nSample Interval,CH1:0.0005,,Second,Volt"
LAYOUTS = {
    "Yokogawa": (
        '"TraceName","CH1","CH2"\n"BlockSize",3000,3000\n"VUnit","V","A"\n'
        '"HResolution",5E-04,5E-04\n"HOffset",-0.75,-0.75\n"Time","10:11:12","10:11:12"\n',
        lambda n, t, u: f",{u:.4E},{u:.4E}",
        ("CH1", "V"),
    ),
    "Siglent with settings": (
        "Vertical Units,CH1:V CH2:A,\nHorizontal Units,us\nSource,CH1,CH2\nSecond,Value,Value",
        lambda n, t, u: f"{t:.6E},{u},{u}",
        ("CH1", "V"),
    ),
    "Siglent with settings beside": (SIGLENT, beside_settings, ("CH1", "V")),
    "Owon": (
        "Frequency  :,50.2Hz\nTime interval :,500.00000uS\n\nindex,CH1_Voltage(mV)",
        lambda n, t, u: f"{n + 1},{u}",
        ("CH1_Voltage(mV)", "mV"),
    ),
    "Rohde & Schwarz": ("in s,C1 in V", lambda n, t, u: f"{t},{u}", ("C1 in V", "V")),
    "LTspice": ("time\tV(out)", lambda n, t, u: f"{t}\t{u}", ("V(out)", "")),
    "a rate above phases": ("Scan Rate,2kS/s\nU,V", lambda n, t, u: f"{u},{u}", ("U", "")),
    "grouped microseconds": (
        "Zeit (µs);U",
        lambda n, t, u: f"{german(t * 1e6, 0)};{german(u, 3)}",
        ("U", ""),
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout):
    header, row, first = LAYOUTS[layout]
    recording, values = read(export(tmp_path, header, row))
    assert (recording.channels[0].name, recording.channels[0].unit) == first
    assert (recording.length, recording.notices) == (3000, ())
    assert_on_time(recording, values)


@pytest.mark.parametrize("name", ["timems", "Time [ms] since start", "Zeit (Millisekunden)"])
def test_a_unit_of_time_anywhere_in_the_name(tmp_path, name):
    assert_on_time(*read(export(tmp_path, f"{name},u", lambda n, t, u: f"{t * 1e3},{u}")))


def test_milliseconds_in_a_column_of_their_own(tmp_path):
    def row(n, t, u):
        return f"2024-03-13 10:00:{(n + 800) // 1000:02},{(n + 800) % 1000},{u}"

    recording, values = read(export(tmp_path, "Date&Time,ms,u", row, rate=1000))
    assert recording.utc_ns == np.datetime64("2024-03-13T10:00:00.8", "ns").astype(int)
    assert_on_time(recording, values, held=1)


@pytest.mark.parametrize("form", ["{t},{name},{u}", "{t},{number},{u}", "{t},{u},{name}"])
def test_a_row_for_each_channel_is_not_taken_for_one_waveform(tmp_path, form):
    def rows(n, t, u):
        return "\n".join(form.format(t=t, name="AB"[c], number=c, u=u / (1 + c)) for c in (0, 1))

    with pytest.raises(FlowError, match="pivot"):
        read(export(tmp_path, "time,x1,x2", rows))


def test_a_blank_line_in_a_single_column_is_a_gap(tmp_path):
    path = export(tmp_path, "fs=2000\nu", lambda n, t, u: "" if n == 900 else f"{u}")
    assert_on_time(*read(path))
    assert_on_time(*read(export(tmp_path, "fs=2000\nu", lambda n, t, u: f"{u}\n")))


def test_a_step_that_may_be_rounded_is_doubted(tmp_path):
    for step, doubted in (("0.000039", True), ("0.00004", False), ("3.90625e-5", False)):
        path = export(tmp_path, f"dt,{step}\na,b", lambda n, t, u: f"{u},{u}")
        assert noticed(read(path)[0], "may be rounded") == doubted


def test_crests_that_are_over_range_are_not_blamed_on_the_rate(tmp_path):
    path = export(tmp_path, "t,u", lambda n, t, u: f"{t},{'∞' if abs(u) > 135 else u}", rate=5000)
    _, reports, notices = analyzed(path, estimator="dft")
    assert not reports.valid.any()
    assert ["missing" in notice for notice in notices] == [True]
