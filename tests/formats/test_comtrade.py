import struct

import numpy as np
import pytest

from flowblocks import FlowError
from tests.formats.files import analyzed, assert_on_time, clipped, mains, noticed, read

TIMES = np.arange(1200) / 1200
CODES = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}
CONFIG = """Station,Relay,{year}
3,2A,1D
1,Ua,A,,V,0.01,1,0,-32767,32767,110000,100,S
2,{second}
1,Trip,,,0
50
{rates}
{start}
{start}
{kind}
{tail}
"""
USUAL = {
    "year": 1999,
    "second": "Ia,A,,A,0.1,0,0,-32767,32767,400,1,P",
    "rates": "1\n1200,1200",
    "start": "02/03/2024,10:00:00.250000",
    "tail": "1",
}


def record(folder, times=TIMES, stamps=None, kind="BINARY", stored=None, numbers=None, **config):
    """Written field by field, independently of the reader. A stamp of None is missing."""
    stamps = np.round(times * 1e6).astype(int).tolist() if stamps is None else stamps
    stored = np.round((mains(times) - 1) * 100).astype(int).tolist() if stored is None else stored
    rows = list(zip(numbers or range(1, len(times) + 1), stamps, stored, strict=True))
    if kind == "ASCII":
        data = "".join(f"{n},{'' if t is None else t},{x},{x},0\r\n" for n, t, x in rows).encode()
    else:
        layout = struct.Struct(f"{config.get('order', '<')}II2{CODES[kind]}H")
        data = b"".join(
            layout.pack(n, (-1 if t is None else t) % 2**32, x, x, 0) for n, t, x in rows
        )
    (folder / "a.dat").write_bytes(data)
    (folder / "a.cfg").write_text(CONFIG.format(kind=kind, **USUAL | config), "utf-8")
    return folder / "a.cfg"


@pytest.mark.parametrize("kind", ["ASCII", *CODES])
@pytest.mark.parametrize("given", ["a.cfg", "a.dat", "a.cff"])
def test_every_type_from_either_file_or_one(tmp_path, kind, given):
    config, data = record(tmp_path, kind=kind).read_bytes(), (tmp_path / "a.dat").read_bytes()
    marks = [
        f"--- file type: {x} ---\r\n".encode() for x in ("CFG", "HDR", f"DAT {kind}: {len(data)}")
    ]
    (tmp_path / "a.cff").write_bytes(marks[0] + config + marks[1] + b"Words\n" + marks[2] + data)
    recording, values = read(tmp_path / given)
    assert_on_time(recording, values, tolerance=5e-5, held=1)
    assert (recording.sample_rate, recording.nominal, recording.notices) == (1200, 50, ())
    assert [(c.name, c.unit) for c in recording.channels] == [("Ua", "V"), ("Ia", "A")]


def test_any_letter_case(tmp_path):
    record(tmp_path).rename(tmp_path / "A.Cfg")
    assert read(tmp_path / "A.Cfg")[0].length == read(tmp_path / "a.dat")[0].length == 1200


def test_big_endian_records(tmp_path):
    assert_on_time(*read(record(tmp_path, order=">")), held=1)


@pytest.mark.parametrize(
    ("config", "utc"),
    [
        ({}, "2024-03-02T10:00:00.25"),
        ({"year": "", "start": "02/03/98,10:00:00.25"}, "1998-02-03T10:00:00.25"),
        ({"start": "02/23/2024,10:00:00"}, "2024-02-23T10:00:00"),
        ({"year": 2013, "tail": "1\n-5h30,x\nB,3"}, "2024-03-02T15:30:00.25"),
        ({"year": 2013, "tail": "1\n-5t,-5t\n0,0"}, "2024-03-02T15:00:00.25"),
        ({"year": 2013, "tail": "1\nUTC+10h30t,x\n0,0"}, "2024-03-01T23:30:00.25"),
        ({"year": 2013, "tail": "1\nut,-5\n0,0"}, "2024-03-02T10:00:00.25"),
        ({"year": 2013, "tail": "1\nEST,EST\n0,0"}, None),
        ({"start": "01/01/1970,00:00:00.000000"}, None),
        ({"start": "00/00/0000,00:00:00.000000"}, None),
    ],
)
def test_start_time(tmp_path, config, utc):
    recording, _ = read(record(tmp_path, **config))
    assert recording.utc_ns == (utc and np.datetime64(utc, "ns").astype(int))


@pytest.mark.parametrize(("side", "factors"), [("primary", [1100, 1]), ("secondary", [1, 1 / 400])])
def test_sides_of_the_transformers(tmp_path, side, factors):
    path = record(tmp_path)
    np.testing.assert_allclose(read(path, values=side)[1], read(path)[1] * factors)


def test_a_channel_without_a_ratio_is_named(tmp_path):
    path = record(tmp_path, second="Feeder 1, phase A,A,,A,0.1,0,0,-32767,32767,0,0,S")
    assert noticed(read(path, values="primary")[0], "ratio: Feeder 1,phase A")


def test_skew_is_taken_out_of_the_phase(tmp_path):
    path = record(tmp_path, second="Late,A,,V,0.01,1,100,-32767,32767,1,1,S")
    phasor = analyzed(path)[1].phasor
    # The same values, but taken 100 µs later: that signal lags.
    assert np.angle(phasor[:, 1] / phasor[:, 0]) == pytest.approx(-2 * np.pi * 50.2e-4, abs=1e-5)


@pytest.mark.parametrize(
    ("kind", "mark"),
    [
        ("ASCII", 99999),
        ("ASCII", ""),
        ("BINARY", -(2**15)),
        ("BINARY32", -(2**31)),
        ("FLOAT32", np.nan),
    ],
)
def test_missing_values_are_gaps(tmp_path, kind, mark):
    stored = [*range(600), mark, *range(599)]
    values = read(record(tmp_path, kind=kind, stored=stored))[1]
    assert np.flatnonzero(np.isnan(values[:, 0])).tolist() == [600]


def test_flat_tops_at_the_limits_are_clipping_but_a_touch_is_not(tmp_path):
    for gain, expected in ((1.0, False), (1.2, True)):
        stored = np.clip(np.round(gain * 32767 * np.cos(100 * np.pi * TIMES)), -32767, 32767)
        recording, _ = read(record(tmp_path, stored=stored.astype(int).tolist()))
        assert bool(clipped(recording)) == expected


STAMPS = {
    "missing": lambda n: None,
    "zero": lambda n: 0,
    "summed from a rounded step": lambda n: 833 * n,
    "whole milliseconds": lambda n: round(n / 1.2) * 1000,
    "in another unit": lambda n: round(n / 1.2e-6),
    "negative at first": lambda n: round(n / 1.2e-3) - 77500,
    "wrapping at 16 bits": lambda n: round(n / 1.2e-3) % 65536,
    "wrapping each second": lambda n: (round(n / 1.2e-3) + 400_000) % 10**6,
    "only now and then": lambda n: None if n % 100 else round(n / 1.2e-3),
}


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
@pytest.mark.parametrize("quirk", STAMPS)
def test_the_table_of_rates_rules_over_odd_stamps(tmp_path, kind, quirk):
    recording, values = read(
        record(tmp_path, stamps=list(map(STAMPS[quirk], range(1200))), kind=kind)
    )
    assert_on_time(recording, values, held=1)
    assert recording.notices == ()


def test_stamps_that_contradict_the_rate_by_a_hundredth_are_pointed_out(tmp_path):
    recording, _ = read(record(tmp_path, np.arange(1200) / 1212))
    assert (recording.sample_rate, noticed(recording, "--sample-rate 1212")) == (1200, True)


@pytest.mark.parametrize("declared", [1200, 1188])
def test_a_relay_that_follows_a_slow_grid_does_not_pass_for_50_hz(tmp_path, declared):
    stamps = np.round(np.arange(1200) * 1e6 / (1200 + 1188 - declared)).astype(int).tolist()
    path = record(tmp_path, stamps=stamps, rates=f"1\n{declared},1200")
    assert not analyzed(path, estimator="dft")[1].valid.any()
    assert next(read(path, sample_rate=1188)[0].read(0)).marks is None


def test_the_line_frequency_may_be_blank(tmp_path):
    path = record(tmp_path)
    path.write_text(path.read_text().replace("\n50\n", "\n\n"))
    recording, values = read(path)
    assert recording.nominal is None
    assert_on_time(recording, values)


@pytest.mark.parametrize("rates", ["0\n0,1200", "0", "1\n0,1200"])
def test_time_from_stamps_alone(tmp_path, rates):
    times = np.delete(np.arange(1210), range(500, 510)) / 1601.3
    stamps = np.round(times * 1e6 / 0.5).astype(int) + 2**32 - 400_000
    path = record(tmp_path, times, stamps.tolist(), rates=rates, tail="0.5")
    recording, values = read(path)
    assert recording.sample_rate == pytest.approx(1601.3, rel=1e-6)
    assert_on_time(recording, values)


def test_stamps_alone_that_add_up_a_rounded_step_are_doubted(tmp_path):
    path = record(tmp_path, stamps=[833 * n for n in range(1200)], rates="0\n0,1200")
    assert noticed(read(path)[0], "may be rounded")
    assert not read(record(tmp_path, rates="0\n0,1200"))[0].notices


def test_no_rate_and_no_stamps(tmp_path):
    path = record(tmp_path, stamps=[None] * 1200, rates="0\n0,1200")
    assert read(path)[0].sample_rate is None
    assert_on_time(*read(path, sample_rate=1200), held=1)


@pytest.mark.parametrize("shown_by", ["stamps", "numbers"])
def test_lost_records_are_a_gap(tmp_path, shown_by):
    kept = np.delete(np.arange(1207), range(500, 507))
    how = {"stamps": [None] * 1200, "numbers": (kept + 1).tolist()} if shown_by == "numbers" else {}
    recording, values = read(record(tmp_path, kept / 1200, **how))
    assert np.flatnonzero(np.isnan(values[:, 0])).tolist() == list(range(500, 507))
    assert_on_time(recording, values)


def test_stamps_that_step_back_break_the_waveform_there(tmp_path):
    stamps = np.round(TIMES * 1e6).astype(int) - 20_000 * (TIMES >= 0.5)
    recording, values = read(record(tmp_path, stamps=stamps.tolist()))
    assert np.flatnonzero(np.isnan(values[:, 0])).tolist() == [600]
    assert_on_time(recording, values)
    assert noticed(recording, "steps back at sample 601")


@pytest.mark.parametrize("across", [4800, 1200])
@pytest.mark.parametrize("rates", ["2\n4800,960\n1200,1560", "2\n4800,960\n1200,600"])
def test_two_rates_whichever_the_step_between_them_follows(tmp_path, across, rates):
    times = np.r_[np.arange(960) / 4800, 959 / 4800 + 1 / across + np.arange(600) / 1200]
    recording, values = read(record(tmp_path, times, rates=rates))
    assert recording.sample_rate == 4800
    assert_on_time(recording, values, held=1)


def test_rates_that_follow_the_grid(tmp_path):
    rates = np.linspace(1190, 1215, 50).round(4)
    times = np.r_[0, np.cumsum(np.repeat(1 / rates, 24)[1:])]
    table = "\n".join(["50", *(f"{rate},{24 * n}" for n, rate in enumerate(rates, 1))])
    assert_on_time(*read(record(tmp_path, times, rates=table)), tolerance=2e-4, held=1)


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_a_declared_length_is_not_believed(tmp_path, kind):
    path = record(tmp_path, kind=kind, rates="1\n1200,9999999999999")
    data = (tmp_path / "a.dat").read_bytes()
    (tmp_path / "a.dat").write_bytes(data[:-12])
    recording, values = read(path)
    assert len(values) == 1199
    assert noticed(recording, "truncated")


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
@pytest.mark.parametrize("filling", [b"\0", b"\x1a"])
def test_padding_is_not_data(tmp_path, kind, filling):
    path = record(tmp_path, kind=kind)
    with (tmp_path / "a.dat").open("ab") as file:
        file.write(filling * 500)
    assert read(path)[0].length == 1200


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3,2A,1D", "3,2000000000A,1D", "line 2: declares 2000000001 channels"),
        ("3,2A,1D", "[settings]", "line 2: expected COMTRADE's"),
        ("3,2A,1D", "3,3A,0D", "line 5: expected an analog channel"),
        ("3,2A,1D", "2,2A,0D", "line 5: .*more channels than declared"),
        ("V,0.01", "V,ten", "line 3: expected the channel's multiplier"),
        ("V,0.01", "V,0,01", "line 3: .*with a point"),
        ("1\n1200,1200", "999999999\n1200,1200", "line 7: declares 999999999 sample rates"),
        ("1200,1200", "-5,1200", "line 8: expected a sample rate"),
        ("BINARY", "BINARI", "line 11: .*did you mean 'BINARY'"),
        ("BINARY", "BINARY32", "a.dat: does not hold BINARY32 records"),
        ("BINARY", "ASCII", "a.dat: does not hold ASCII records"),
        ("BINARY\n1\n", "", "ends before the type"),
    ],
)
def test_mistakes_name_their_place(tmp_path, old, new, message):
    path = record(tmp_path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(FlowError, match=message):
        read(path)


@pytest.mark.parametrize(("lost", "kept"), [("a.dat", "a.cfg"), ("a.cfg", "a.dat")])
def test_a_missing_half_is_named(tmp_path, lost, kept):
    record(tmp_path)
    (tmp_path / lost).unlink()
    with pytest.raises(FlowError, match=f"{kept}: .*'{lost}'"):
        read(tmp_path / kept)


@pytest.mark.parametrize(
    "marks",
    [
        ("--- file type  CFG ---\n", "-- file type  DAT ---\n"),
        ("\ufeff---File Type:cfg---\r\n", "--- FILE TYPE: DAT FLOAT32 ---  \r\n"),
        ("file type: CFG\n", "--- file type: INF ---\nfile type: DAT FLOAT32 24000\n"),
        ("--- file\u00a0type:\u00a0CFG ---\n", "--- file type: DAT ---\n"),
        ("", "--- file type: DAT: BINARY: 0 ---\n"),
        ("— file type = CFG —\n", "— file type = DAT FLOAT32: 1200 —\n"),
    ],
)
def test_the_marks_of_a_single_file_may_be_loose(tmp_path, marks):
    config = record(tmp_path, kind="FLOAT32").read_bytes()
    data = (tmp_path / "a.dat").read_bytes()
    (tmp_path / "a.cff").write_bytes(marks[0].encode() + config + marks[1].encode() + data)
    assert_on_time(*read(tmp_path / "a.cff"), held=1)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("rates", ["1\n1200,1200", "0\n0,1200"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda rows: ["x" + rows[0], *rows[1:]],
        lambda rows: ["77" + rows[0], *rows[1:]],
        lambda rows: [rows[0].replace(",0,", ",?,", 1), *rows[1:]],
        lambda rows: ["\x7f\x7f", "###", *rows[2:]],
        lambda rows: rows[3:],
        lambda rows: ["n,time,Ua,Ia,Trip", *rows],
        lambda rows: rows[:-1],
    ],
)
def test_damage_to_the_first_rows_moves_no_sample(tmp_path, damage, rates, first):
    path = record(tmp_path, kind="ASCII", rates=rates, numbers=range(first, first + 1200))
    data = tmp_path / "a.dat"
    data.write_text("\n".join(damage(data.read_text().splitlines())))
    assert_on_time(*read(path), tolerance=0.005)


def test_an_excerpt_that_kept_its_numbers_begins_at_its_start_time(tmp_path):
    assert_on_time(*read(record(tmp_path, numbers=range(501, 1701), rates="1\n1200,1700")), held=1)


def test_a_single_file_that_an_editor_saved_as_utf_16(tmp_path):
    config, data = record(tmp_path, kind="ASCII").read_text(), (tmp_path / "a.dat").read_text()
    text = f"--- file type: CFG ---\n{config}--- file type: DAT ASCII ---\n{data}"
    (tmp_path / "a.cff").write_text(text, "utf-16")
    assert_on_time(*read(tmp_path / "a.cff"), held=1)


@pytest.mark.parametrize("code", "05F")
def test_only_a_locked_clock_is_synchronised(tmp_path, code):
    recording, _ = read(record(tmp_path, year=2013, tail=f"1\n+1,+1\n{code},0"))
    assert (recording.disciplined, noticed(recording, "had failed")) == (code == "0", code == "F")


@pytest.mark.parametrize("peak", [300, 30_000, 8e6, 1e9, 2e9])
@pytest.mark.parametrize("declared", ["BINARY32", "FLOAT32"])
@pytest.mark.parametrize("kind", ["BINARY32", "FLOAT32"])
def test_floats_and_whole_numbers_are_told_apart_whatever_is_declared(
    tmp_path, kind, declared, peak
):
    stored = np.round(peak * np.cos(2 * np.pi * 50.2 * TIMES)).astype(int)
    path = record(tmp_path, kind=kind, stored=stored.tolist())
    path.write_text(path.read_text().replace(kind, declared))
    recording, values = read(path)
    np.testing.assert_allclose(values[:, 1], 0.1 * stored, rtol=1e-6)
    assert noticed(recording, "as declared") == (kind != declared)


@pytest.mark.parametrize("true", [1200, 1230])
def test_the_mains_decides_between_the_stamps_and_the_declared_rate(tmp_path, true):
    stored = np.round(100 * mains(np.arange(1200) / true, 50.01)).astype(int).tolist()
    recording, _ = read(record(tmp_path, np.arange(1200) / 1230, stored=stored))
    assert recording.sample_rate == true
