import re
import subprocess
import sys
from itertools import zip_longest

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowblocks import FlowError
from flowblocks.formats.table import rows
from flowblocks.formats.table import rows as lines
from flowblocks.formats.table.dialect import Dialect
from tests.formats.files import assert_on_time, mains, noticed, read

RATE = 2000
TIMES = np.arange(400) / RATE
BOTH = np.column_stack([mains(TIMES), mains(TIMES, rms=2000, angle=1)])


def body(pattern, start=0.0):
    """Fields: n, t in seconds, ms, us, and the channels a and b."""
    return "".join(
        pattern.format(n=n, t=t + start, ms=1e3 * t, us=round(1e6 * t), a=a, b=b) + "\n"
        for n, (t, (a, b)) in enumerate(zip(TIMES, BOTH, strict=True))
    )


def commas(text):
    return text.translate({ord("."): ",", ord(","): "."})


def saved(tmp_path, text, encoding="utf-8", name="a.csv"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return tmp_path / name


def tektronix(*leading):
    settings = [*leading, "Record Length,4.000000e+02,", "Sample Interval,5.000000e-04,", ",,"]
    settings += ["Source,{},", "Vertical Units,V,", "Horizontal Units,s,", "Probe Atten,10,"]
    settings += [",,"] * 400
    return "".join(
        f"{s.format('CH1')},{t - 0.1:16.12f},{a:12.5f},,{s.format('CH2')},{t - 0.1:.12f},{b:.5f},\n"
        for s, t, (a, b) in zip(settings, TIMES, BOTH, strict=False)
    )


PLAIN = body("{t:.6f},{a:.5f},{b:.5f}")
UA_UB, CH, UNNAMED = ["Ua", "Ub"], ["CH1", "CH2"], ["ch0", "ch1"]
LVM = (
    "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\n***End_of_Header***\t\n\t\n",
    "Channels\t2\t\t\nDate\t2024/03/01\t2024/03/01\t\nTime\t{0}\t{0}\t\nY_Unit_Label\tVolts\tVolts\n"
    "X0\t0,0E+0\t0,0E+0\nDelta_X\t0,000500\t0,000500\n***End_of_Header***\nX_Value\tUa\tUb\tComment\n",
)
LVM_ROWS = commas(body("\t{a:.5f}\t{b:.5f}"))
LAYOUTS = {
    "plain": ("time,Ua,Ub\n" + PLAIN, UA_UB, ""),
    "no header": (PLAIN, UNNAMED, ""),
    "titles": ("Bay 3, run 7\n\n2024-03-01,,\nOperator,AB,\nt,Ua,Ub\ns,V,V\n" + PLAIN, UA_UB, "V"),
    "savetxt": ("# t Ua Ub\n" + body("{t:.18e} {a:.18e} {b:.18e}"), UA_UB, ""),
    "aligned": ("  t (s)  Ua (V)  Ub (V)\n" + body("{t:9.5f}{a:13.5f}{b:13.5f}"), None, "V"),
    "semicolons": ("sep=;\nZeit;Ua;Ub\n" + commas(body("{t:.6f};{a:.5f};{b:.5f}")), UA_UB, ""),
    "thousands": ("Zeit;Ua;Ub\n" + commas(body("{t:.4f};{a:,.5f};{b:,.5f}")), UA_UB, ""),
    "quoted": ('"t","Ua","Ub"\n' + body('"{t:.4f}","{a:,.5f}","{b:,.5f}"'), UA_UB, ""),
    "tabs and ms": ("t [ms]\tUa\tUb\n" + body("{ms:.2f}\t{a:.5f}\t{b:.5f}"), UA_UB, ""),
    "µs": ("Time (µs),Ua,Ub\n" + body("{us},{a:.5f},{b:.5f}"), UA_UB, ""),
    "units in cells": ("t,Ua,Ub\n" + body("{ms:.2f}ms,{a:.5f} V,{b:.5f}V"), UA_UB, "V"),
    "index first": (",t,Ua,Ub\n" + body("{n},{t:.6f},{a:.5f},{b:.5f}"), UA_UB, ""),
    "numbered header": ("0,1,2\n" + PLAIN, ["1", "2"], ""),
    "time last": ("Ua,Ub,note,time_s\n" + body("{a:.5f},{b:.5f},fine,{t:.6f}"), UA_UB, ""),
    "rate in a remark": ("# Sample rate: 2 kHz\nUa,Ub\n" + body("{a:.5f},{b:.5f}"), UA_UB, ""),
    "rate for each": ("Rate,2000,2000\nUa,Ub\n" + body("{a:.5f},{b:.5f}"), UA_UB, ""),
    "names like units": ("Bay,North\nfs,2000\nVa,Vb\n" + body("{a:.5f},{b:.5f}"), ["Va", "Vb"], ""),
    "ledger": ("t,Ua,Ub\n" + re.sub(r"-([\d.]+)", r"(\1)", PLAIN), UA_UB, ""),
    "wide digits": ("t,Ua,Ub\n" + PLAIN.replace("1", "１").replace("-", "−"), UA_UB, ""),
    "dashes for units": ("t,Ua,Ub\n,-,-\n" + PLAIN, UA_UB, ""),
    "units in both rows": ("t,Ua (V),Ub (V)\ns,V,\n" + PLAIN, None, "V"),
    "footer": ("t,Ua,Ub\n" + PLAIN + "\n,,\nMean,1.5,2.5\nEnd of data\n", UA_UB, ""),
    "CR": (("t,Ua,Ub\n" + PLAIN).replace("\n", "\r"), UA_UB, ""),
    "same names": ("t,U,U\n" + PLAIN, ["U", "U_2"], ""),
    "phases R S T": ("time,S,T\n" + PLAIN, ["S", "T"], ""),
    "Rigol": (
        "X,CH1,CH2,Start,Increment,\r\nSequence,Volt,Volt,-1.0e-01,5.000000e-04\r\n"
        + body("{n},{a:.7e},{b:.8e},\r"),
        CH,
        "V",
    ),
    "Rigol DHO": ("CH1,CH2,t0 =-1.0e-01, tInc = 5.0e-04,\n" + body("{a:.5f},{b:.5f},,"), CH, ""),
    "Tektronix TBS": (tektronix("Model,TBS1052B,"), CH, "V"),
    "Keysight": (
        "x-axis,1,2\nsecond,Volt,Volt\n" + body("{t:+.5E},{a:+.7E},{b:+.8E}", -0.1),
        ["1", "2"],
        "V",
    ),
    "Siglent": ("Source,CH1,CH2\nSecond,Volt,Volt\n" + PLAIN, CH, "V"),
    "Siglent with settings": (
        "Record Length,Analog:400\nSample Interval,CH1:0.0005 CH2:0.0005\nVertical Scale,CH1:50\n"
        "Horizontal Scale,0.02\nSource,CH1,CH2\nSecond,Volt,Volt\n" + PLAIN,
        CH,
        "V",
    ),
    "PicoScope": (
        "Time,Channel A,Channel B\n(ms),(V),(V)\n\n" + body("{ms:.8f},{a:.8f},{b:.8f}"),
        ["Channel A", "Channel B"],
        "V",
    ),
    "Tektronix TDS": (tektronix(), CH, "V"),
    "Tektronix MSO": (
        "Model,MSO2024\n\nSample Interval,5e-04,\nRecord Length,400,\nVertical Units,V,V\n"
        "Vertical Scale,50,1000\nLabel,,\nTIME,CH1,CH2\n" + PLAIN,
        CH,
        "V",
    ),
    "LabVIEW": (LVM[0] + LVM[1].format("10:00:00,5") + LVM_ROWS, UA_UB, "V"),
    "LabVIEW with time": (
        LVM[0] + LVM[1].format("10:00:00") + commas(body("{t:.6f}\t{a:.5f}\t{b:.5f}")),
        UA_UB,
        "V",
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout):
    text, names, unit = LAYOUTS[layout]
    recording, values = read(saved(tmp_path, text))
    np.testing.assert_allclose(values, BOTH, atol=1e-4, rtol=0)
    assert recording.sample_rate == RATE
    assert [channel.name for channel in recording.channels] == (names or ["Ua (V)", "Ub (V)"])
    assert [channel.unit for channel in recording.channels] == [unit] * 2


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("utf-8-sig", "t,Ü,电压"),
        ("utf-16", "t,Ü,电压"),
        ("utf-16-be", "t,Ü,Ċਊ"),
        ("utf-32", "t,Ü,电压"),
        ("cp1252", "t,Tensão,Spannung Süd"),
        ("cp1252", "t,I (µA),Tension réseau"),
        ("cp1250", "t,Napięcie,Prąd"),
        ("cp1251", "Время,Напряжение,Ток"),
        ("cp1251", "t,Ua ТН кВ,Ток"),
        ("cp866", "Время,Напряжение,Ток"),
        ("gbk", "时间,A相电压,B相电压"),
        ("gbk", "t,电流,Ib"),
        ("cp932", "時間,電圧,チャンネル"),
        ("cp949", "시간,전압,전류"),
    ],
)
def test_encodings(tmp_path, encoding, header):
    recording, values = read(saved(tmp_path, f"{header}\r\n{PLAIN}", encoding))
    assert [channel.name for channel in recording.channels] == header.split(",")[1:]
    assert noticed(recording, "--encoding") != encoding.startswith("utf")
    np.testing.assert_allclose(values, BOTH, atol=1e-4)


def test_the_noise_of_a_board_that_starts_up_is_not_wide_text(tmp_path):
    path = saved(tmp_path, "\0\xff\x12\x8e\x03rl\0l\x9c\x9e|\r\nt,a,b\n" + PLAIN, "latin-1")
    assert_on_time(*read(path), held=1)


def test_an_encoding_can_be_given(tmp_path):
    path = saved(tmp_path, "t,Τάση,b\n" + PLAIN, "cp1253")
    assert read(path, encoding="cp1253")[0].channels[0].name == "Τάση"
    for wrong in ("utf-8", "klingon", "hex", "utf-16"):
        with pytest.raises(FlowError, match=wrong):
            read(path, encoding=wrong)


@pytest.mark.parametrize(
    ("spelling", "utc"),
    [
        ("%Y-%m-%d %H:%M:%S.%f", "2024-02-13T23:59:59.9"),
        ("%Y-%m-%dT%H:%M:%S.%f+01:00", "2024-02-13T22:59:59.9"),
        ("%d.%m.%Y;%H:%M:%S,%f", "2024-02-13T23:59:59.9"),
        ("%m/%d/%Y %I:%M:%S.%f %p", "2024-02-13T23:59:59.9"),
        ("%d-%b-%Y %H:%M:%S.%f", "2024-02-13T23:59:59.9"),
        ("%d/02/%Y %H:%M:%S.%f", "2024-02-13T23:59:59.9"),
        ("01/02/2024 %H:%M:%S.%f", None),
        ("%H:%M:%S.%f", None),
        ("%M:%S.%f", None),
    ],
)
def test_dates_across_midnight(tmp_path, spelling, utc):
    moments = np.datetime64("2024-02-13T23:59:59.9") + (TIMES * 1e6).round().astype("m8[us]")
    cells = zip(moments.tolist(), BOTH[:, 0], strict=True)
    recording, values = read(saved(tmp_path, "".join(f"{t:{spelling}};{a}\n" for t, a in cells)))
    assert (recording.sample_rate, len(values)) == (RATE, 400)
    assert recording.utc_ns == (utc and np.datetime64(utc, "ns").astype(int))
    assert noticed(recording, "day or month") == spelling.startswith("01")


@pytest.mark.parametrize("per_second", [1, 10**3, 10**9])
def test_unix_time(tmp_path, per_second):
    text = "".join(f"{(1.7e9 + t) * per_second:.6f},{mains(t)}\n" for t in TIMES)
    recording, _ = read(saved(tmp_path, "timestamp,u\n" + text))
    assert (recording.sample_rate, recording.utc_ns) == (RATE, 17 * 10**17)


@pytest.mark.parametrize(
    "text",
    [body("{a:.5f}"), "Ua\n" + commas(body("{a:.5f}")), commas(body("{a:.5f}")), body("{n},{a}")],
)
def test_no_time_column(tmp_path, text):
    path = saved(tmp_path, text)
    assert read(path)[0].sample_rate is None
    recording, values = read(path, sample_rate=RATE)
    assert values.shape == (400, 1)
    assert_on_time(recording, values, held=1)


def test_two_columns_of_whole_numbers_are_not_one_with_a_decimal_comma(tmp_path):
    counts = np.round(512 + BOTH / [1, 10]).astype(int)
    values = read(saved(tmp_path, "".join(f"{a},{b}\n" for a, b in counts)))[1]
    np.testing.assert_array_equal(values, counts)


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "-", "∞", "9.9E+37", "1.2.3", "OVER"])
@pytest.mark.parametrize("timed", [True, False])
def test_a_cell_without_a_number_is_a_gap_in_its_channel(tmp_path, cell, timed):
    table = [line.split(",") for line in ["t,a,b", *PLAIN.split()]]
    table[101][1] = cell
    text = "\n".join(",".join(row[not timed :]) for row in table)
    recording, values = read(saved(tmp_path, text), sample_rate=RATE)
    assert np.argwhere(np.isnan(values)).tolist() == [[100, 0]]
    assert noticed(recording, "line 102") == (cell in ("1.2.3", "OVER"))
    assert_on_time(recording, values)


def test_a_first_row_of_errors_takes_its_turn(tmp_path):
    text = "t,a,b\n#REF!,#REF!,#REF!\n" + PLAIN.partition("\n")[2]
    assert_on_time(*read(saved(tmp_path, text)))


def test_an_empty_column_is_named(tmp_path):
    recording, _ = read(saved(tmp_path, "t,a,spare\n" + body("{t},{a},")))
    assert noticed(recording, "empty in the first megabyte: spare")


def test_a_flaw_in_the_first_row_does_not_make_it_a_header(tmp_path):
    recording, values = read(saved(tmp_path, "t,a,b\n0,#DIV/0!,1\n" + PLAIN.partition("\n")[2]))
    assert_on_time(recording, values)


@pytest.mark.parametrize("spell", [str, commas])
def test_whole_numbers_with_thousands_marks(tmp_path, spell):
    values = read(saved(tmp_path, spell(body("{b:,.0f};{a:.0f}"))))[1]
    np.testing.assert_array_equal(values, BOTH[:, ::-1].round())


def test_garbled_and_cut_lines_give_no_wrong_samples(tmp_path):
    text = PLAIN.split()
    text[50] = text[50][:12] + text.pop(51)
    text[-1] = text[-1][:11]
    recording, values = read(saved(tmp_path, "\n".join(text)))
    assert_on_time(recording, values, held=0.98)
    assert noticed(recording, "line 51")


def test_a_pause_between_labview_segments_is_a_gap(tmp_path):
    samples = LVM_ROWS.splitlines(keepends=True)
    parts = {
        "10:00:00,5": samples[:100],
        "10:00:00,55": samples[100:200],
        "10:00:00,65": samples[300:],
    }
    text = LVM[0] + "\n".join(LVM[1].format(at) + "".join(part) for at, part in parts.items())
    recording, values = read(saved(tmp_path, text, name="a.lvm"))
    assert np.flatnonzero(np.isnan(values[:, 0])).tolist() == list(range(200, 300))
    assert_on_time(recording, values, held=0.75)
    assert recording.utc_ns == np.datetime64("2024-03-01T10:00:00.5", "ns").astype(int)


def test_a_step_that_labview_may_have_rounded_is_pointed_out(tmp_path):
    header = LVM[0] + LVM[1].format("10:00:00").replace("0,000500", "0,000039")
    assert noticed(read(saved(tmp_path, header + LVM_ROWS))[0], "may be rounded")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_blocks_join_up_and_reading_starts_anywhere(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr(lines, "BLOCK_SIZE", 2048)
    monkeypatch.setattr(rows, "_KEPT_BYTES", 3000)
    recording, values = read(saved(tmp_path, "t,a,b\n" + PLAIN, encoding))
    np.testing.assert_allclose(values, BOTH, atol=1e-4)
    np.testing.assert_array_equal(next(recording.read(333)).values, values[333:])


def test_a_text_dat_without_a_cfg_is_a_table_unless_it_looks_like_comtrade(tmp_path):
    assert read(saved(tmp_path, PLAIN, name="log.dat"))[0].sample_rate == RATE
    with pytest.raises(FlowError, match=r"log\.cfg"):
        read(saved(tmp_path, body("{n},{us},{a:.0f}"), name="log.dat"))


REFUSED = {
    "no rows of numbers": "time,Ua,Ub\n",
    "holds no rows": "Dear colleague,\nplease find\nthe data attached.\n",
    "no values": "time\n" + body("{t}"),
    "one sample a line": ",".join(["1.5"] * 5000) + "\n",
    "line of over": "1.5," * 300_000,
    "sort the rows": "time,a,b\n" + "\n".join(PLAIN.split()[::-1]),
    "far from those": "t,a,t,b\n" + body("{t},{a},9{t},{b}"),
    "damaged zip": "PK\x03\x04",
    "beyond the limit": "t,a,b\n" + PLAIN + body("{t:.6f},{a},{b}", 1e7),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(tmp_path, message):
    with pytest.raises(FlowError, match=f"a.csv: .*{message}"):
        read(saved(tmp_path, REFUSED[message]))


@pytest.mark.parametrize("header", ["", "time,u"])
@pytest.mark.parametrize(
    ("unit", "rate"), [(1e-3, 500), (1e-3, 4000), (1e-6, 6400), (1e-9, 50_000)]
)
def test_time_without_a_unit_takes_the_one_that_gives_mains(tmp_path, header, unit, rate):
    times = np.arange(rate // 4) / rate
    rows = np.c_[np.round(times / unit, 2) + 1234, mains(times)]
    np.savetxt(tmp_path / "a.csv", rows, "%.3f", ",", header=header, comments="")
    recording, values = read(tmp_path / "a.csv")
    assert_on_time(recording, values, held=1)
    assert noticed(recording, "has no unit")


CLOCKS = {
    "seconds": lambda t: f"{t + 5:.5f}",
    "Unix": lambda t: f"{(1.7e9 + t) * 1e3:.1f}",
    "dates": lambda t: f"2023-11-14 22:13:{20 + t:07.4f}",
}


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("form", ["{t},{u}", "time,u|{t},{u}", "u,time|{u},{t}"])
@pytest.mark.parametrize("spoilt", ["x", "x0.00000", "#VALUE!", "", "error;?;-", "45"])
def test_spoilt_first_times_move_no_sample(tmp_path, clock, form, spoilt):
    *header, row = form.split("|")
    stamps = spoilt.split(";")
    stamps += map(CLOCKS[clock], TIMES[len(stamps) :])
    lines = [row.format(t=t, u=f"{u:.3f}") for t, u in zip(stamps, BOTH[:, 0], strict=True)]
    recording, values = read(saved(tmp_path, "\n".join([*header, *lines, ""])))
    assert_on_time(recording, values, held=1)
    assert recording.utc_ns == (None if clock == "seconds" else 17 * 10**17)
    assert recording.channels[0].name == ("u" if header else "ch0")
    assert noticed(recording, f"line {len(header) + 1} is unreadable")


@pytest.mark.parametrize(
    ("header", "form", "clock"),
    [
        ("Time (s), Va, Time (s), Ia", "{t}, {u}", "{:.9f}".format),
        ("t1,Va,t2,Ia", "{t},{u}", "{:.9f}".format),
        ("Va,time,Ia,time.1", "{u},{t}", "{:.9f}".format),
        ("", "{t},{u}", "{:.9f}".format),
        ("Time,Va,Time,Ia", "{t},{u}", "2024-03-13T10:00:{:012.9f}".format),
    ],
)
@pytest.mark.parametrize(("rates", "start"), [((4000, 1500), 0), ((1500, 4000), 0.0101)])
def test_each_time_column_serves_its_own_channels(tmp_path, header, form, clock, rates, start):
    one, other = (
        [form.format(t=clock(t), u=f"{mains(t):.4f}") for t in first + np.arange(rate // 5) / rate]
        for rate, first in zip(rates, (0, start), strict=True)
    )
    lines = map(",".join, zip_longest(one, other, fillvalue=form.format(t="", u="")))
    recording, values = read(saved(tmp_path, "\n".join([header, *lines, ""])))
    assert (recording.sample_rate, values.shape[1]) == (4000, 2)
    assert_on_time(recording, values, held=0.94)
    assert_on_time(recording, values[:, 1:], held=0.94)


@pytest.mark.parametrize(
    "setting",
    [
        "#Sample rate: \t 2000.0 / s\n#33\t1001\t1700000000.7",
        "Sampling rate\t2000 1/s\n12\tbits",
        "Sample rate: 2 /ms",
        "Sample rate = 2,000 Hz",
        "Samples per second: 2000",
    ],
)
def test_a_rate_beside_its_name_goes_before_what_stands_below(tmp_path, setting):
    recording, _ = read(saved(tmp_path, f"{setting}\n" + body("{n}\t{a:.3f}")))
    assert (recording.sample_rate, recording.length) == (RATE, 400)


@pytest.mark.parametrize(
    ("true", "hertz", "taken", "flagged"),
    [
        (25600, 50.01, 25600, False),
        (25600, 49.5, 25600, False),
        (25600, 49.92, 1e6 / 39, True),  # At that rate it passes for 50.00 Hz.
        (1e6 / 39, 50.01, 1e6 / 39, True),
    ],
)
def test_a_rounded_step_cannot_hide_a_grid_off_nominal(tmp_path, true, hertz, taken, flagged):
    text = "".join(f"{u:.2f}\n" for u in mains(np.arange(5000) / true, hertz))
    recording = read(saved(tmp_path, "dt=0.000039\nu\n" + text))[0]
    assert recording.sample_rate == pytest.approx(taken)
    assert (next(recording.read(0)).marks is not None) == flagged


CELLS = st.sampled_from(
    [
        "1",
        "-2.5",
        "+3e2",
        " 4 ",
        "5,5",
        "1,234.5",
        "1.234",
        "",
        "NaN",
        "x",
        '"6"',
        '"7',
        "8 mV",
        "-",
    ]
)


@settings(max_examples=60)
@given(
    st.lists(st.lists(CELLS, min_size=3, max_size=3), min_size=1, max_size=12),
    st.sampled_from([Dialect(";"), Dialect("\t", ","), Dialect(";", ",", grouped=True)]),
)
def test_a_block_reads_as_its_cells_do_one_by_one(table, dialect):
    lines = [dialect.delimiter.join(cells) for cells in table]
    cells = [[*dialect.split(line), "", ""][:3] for line in lines]
    expected = np.array([list(map(dialect.number, row)) for row in cells], float)
    parsed = rows.RowParser(dialect, (0, 1, 2), 3).parse("\n".join([*lines, ""]))
    np.testing.assert_array_equal(parsed.values, expected)


def test_reading_a_table_does_not_wait_for_pandas(tmp_path):
    path = saved(tmp_path, "t;u\n" + body("10:00:{t:07.4f};{a:.3f}").replace(";1", ";x", 1))
    program = "import sys, pathlib, flowblocks.formats.opening as formats\n"
    program += "formats.open_recording(pathlib.Path(sys.argv[1])); print('pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program, path]).strip() == b"False"


@pytest.mark.parametrize(
    ("header", "unit", "first"),
    [("", 1e-6, 1.5e9), ("", 1e-6, 2**32 - 100_000), ("time,u", 1e-3, 0), ("", 1e-3, 1.7e12)],
)
def test_a_boards_clock_is_time_whenever_it_began(tmp_path, header, unit, first):
    rate = 500 if first > 2**32 else 1000
    times = np.arange(400) / rate
    stamps = first + np.round(times / unit)
    rows = np.c_[stamps % 2**32 if first < 2**32 else stamps, mains(times)]
    np.savetxt(tmp_path / "a.csv", rows, "%.3f", ",", header=header, comments="")
    recording, values = read(tmp_path / "a.csv")
    assert_on_time(recording, values, held=1)
    assert (recording.utc_ns is not None) == (first > 2**32)
