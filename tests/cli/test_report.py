import re

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

from flowblocks import FlowError, Run, load_flow
from flowblocks.analysis.report import page as plots
from flowblocks.analysis.report.verdicts import within_itic
from flowblocks.cli.commands.report import command
from flowblocks.core.chunks import Event
from tests.rigs import ROOT
from tests.supplies import supply

START = np.datetime64("2026-01-05T00:00:00")


@pytest.fixture(autouse=True)
def quick(tmp_path, monkeypatch, request):
    """Drawing is most of the cost, so only the test of a recording draws."""
    monkeypatch.chdir(tmp_path)
    if "recording" not in request.node.name:
        for name in ("trend", "itic"):
            monkeypatch.setattr(plots, name, lambda *_: "")


def report(*arguments):
    """What it printed, and the rows of the page's tables."""
    done = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    with open("report.html", encoding="utf-8") as file:  # noqa: PTH123
        rows = re.findall(r"<tr class.*", file.read())
    return done.output, [re.findall(r"<td>(.*?)</td>", row) for row in rows]


def write_log(path, step, status=None, channel="Va", skip=(), **columns):
    lines = [",".join(["time,utc,channel", *columns, "status"])]
    for n, values in enumerate(zip(*columns.values(), strict=True), 1):
        flag = (status or {}).get(n, "ok")
        cells = n * step, f"{START + n * step}Z", channel, *values, flag
        lines += [",".join(map(str, cells))] * (n not in skip)
    path.write_text("\n".join(lines) + "\n")


def verdicts(rows, title):
    return [row[-2:] for row in rows if row[0].startswith(title)]


def test_a_week_is_judged_by_the_standards_shares(tmp_path):
    volts, fifth = np.full(1008, 231.0), np.full(1008, 5.0)
    volts[:50], volts[100], fifth[:60] = 200, 100, 15
    low = np.where(volts == 100, 0, volts)
    flags = dict.fromkeys(range(1, 51), "event")  # A long undervoltage must not excuse itself.
    write_log(tmp_path / "voltage.csv", 600, flags, rms_mean=volts, lowest_min=low)
    write_log(
        tmp_path / "h.csv", 600, fundamental=[230] * 1008, h2=[0] * 1008, h5=fifth, thd=fifth / 2.3
    )
    sliding = np.where(np.arange(1, 1009) % 12, 5, 0.8)
    write_log(tmp_path / "flicker.csv", 600, {12: "event"}, pst=sliding, plt=sliding)
    said, rows = report(".")
    assert said.startswith("Not judged: Frequency, Unbalance (not measured); 10 min of intervals")
    assert "Outside the limits of EN 50160: Harmonics. Kept: Voltage, Flicker, THD." in said
    assert verdicts(rows, "Voltage") == [["95.03 %", "pass"], ["100 %", "pass"]]
    assert verdicts(rows, "Harmonics (worst: order 5)") == [["94.04 %", "fail"]]
    assert next(row[3:] for row in rows if row[0] == "Flicker (Plt)")[::4] == ["83 of 2 h", "pass"]
    assert verdicts(rows, "Frequency")[0] == ["", "not judged: not measured"]


def test_a_phase_whose_log_ends_early_is_said_to_lack_a_week(tmp_path):
    for channel, count in (("Va", 1008), ("Vb", 500)):
        write_log(tmp_path / f"{channel}.csv", 600, channel=channel, rms_mean=[230] * count)
    assert "; a whole week of Vb. Within the limits of EN 50160 so far" in report(".")[0]


def test_one_bad_week_among_good_ones_fails(tmp_path):
    volts = np.full(3024, 120.0)
    volts[960:1060] = 105
    write_log(tmp_path / "v.csv", 600, rms=volts)
    assert verdicts(report("v.csv", "--declared", 120)[1], "Voltage")[0] == ["90.07 %", "fail"]


def test_rows_cut_short_by_a_restart_do_not_count_or_mislead(tmp_path):
    rows = [(600, "ok"), (610, "short_window"), (1200, "short_window"), (1800, "ok"), (2400, "ok")]
    text = "".join(f"{time},,Va,230,{flag}\n" for time, flag in rows)
    (tmp_path / "v.csv").write_text(f"time,utc,channel,rms_mean,status\n{text}")
    assert report("v.csv")[1][2][3] == "3 of 10 min"
    (tmp_path / "v.csv").write_text("time,utc,channel,rms,status\n0.2,,Va,230,ok\n")
    assert "Voltage (no whole interval)" in report("v.csv")[0]


WEEK = 1008
NO_PASS = "not judged: only"


@pytest.mark.parametrize(
    ("flag", "volts", "count", "words"),
    [
        ("clipped", 275, 720, "fail"),
        ("clipped", 275, 60, "fail"),
        ("clipped", 240, 720, f"{NO_PASS} 288 of 1008"),
        ("short_window", 200, 60, f"{NO_PASS} 948 of 1008"),
        ("gap", "nan", 720, f"{NO_PASS} 288 of 1008"),
        ("invalid", 200, 25, "not judged: 25 flagged"),
        ("missing", 230, 300, f"{NO_PASS} 708 of 1008"),
        ("missing", 230, 20, "pass"),
    ],
)
def test_flagged_or_missing_time_cannot_improve_a_verdict(tmp_path, flag, volts, count, words):
    """Three per cent of the week are outside in any case."""
    rms, odd = [200] * 30 + [230] * (WEEK - 30), range(101, 101 + count)
    rms[100 : 100 + count] = [volts] * count
    skip = odd if flag == "missing" else ()
    write_log(tmp_path / "v.csv", 600, dict.fromkeys(odd, flag), skip=skip, rms_mean=rms)
    said, rows = report("v.csv", "--declared", 230)
    assert verdicts(rows, "Voltage")[0][1].startswith(words)
    assert said.startswith("Not judged") and ("Within" in said) == (words == "pass")


def test_flagging_any_intervals_never_turns_a_failure_into_a_pass(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(12):
        thd, frequency = np.full(WEEK, 3.0), np.full(100, 50.0)
        thd[bad := rng.choice(WEEK, 52, replace=False)], frequency[:2] = 9, (50, 46)
        flags = dict.fromkeys(bad[: rng.integers(53)] + 1, rng.choice(["event", "clipped"]))
        write_log(tmp_path / "h.csv", 600, flags, thd=thd)
        write_log(tmp_path / "f.csv", 10, {2: "event"}, frequency=frequency)
        said, rows = report(".")
        assert "Within" not in said and "Kept" not in said, rows


def test_a_clock_that_is_set_back_does_not_split_the_week(tmp_path):
    write_log(tmp_path / "1.csv", 600, rms=[230] * 500)
    write_log(tmp_path / "2.csv", 600, skip=range(495), rms=[231] * WEEK)
    rows = [row for row in report(".")[1] if row[0] == "Voltage"]
    assert [row[3::4] for row in rows[:2]] == [
        ["1008 of 10 min", "pass"],
        ["6 of 10 min", "within so far"],
    ]


def test_a_few_bad_days_apart_from_a_good_week_fail_it(tmp_path):
    write_log(tmp_path / "first.csv", 600, rms=[230] * WEEK)
    write_log(tmp_path / "later.csv", 600, skip=range(4000), rms=[200] * 4200)
    said, _ = report(".", "--declared", 230)
    assert "20.8 days with no measurements. Outside the limits of EN 50160: Voltage." in said


@pytest.mark.parametrize("down", ["c", "abc"])
@pytest.mark.parametrize("column", ["rms", "magnitude"])
def test_a_lost_phase_is_no_interruption(tmp_path, down, column):
    hour = range(101, 107)
    for phase in "abc":
        dead = [phase in down and n in hour for n in range(1, WEEK + 1)]
        level, flag = (0.1, "event") if column == "rms" else (np.nan, "no_signal")
        flags = dict.fromkeys(hour, flag) if phase in down else {}
        values = {column: np.where(dead, level, 230)}
        write_log(tmp_path / f"{phase}.csv", 600, flags, f"V{phase}", **values)
    row = f"60000,{START + 60_000}Z,Vc,interruption,3600,0.1"  # As `polyphase: false` gives it.
    (tmp_path / "dips.csv").write_text(f"time,utc,channel,kind,duration,extreme\n{row}\n")
    said, rows = report(".")
    assert verdicts(rows, "Voltage")[-1][1] == ("fail" if down == "c" else "pass")
    assert ("60 min of intervals that hold an interruption" in said) == (down == "abc")


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("layout", ["appended", "rotated", "sorted"])
def test_two_runs_over_the_same_times_are_judged_apart(tmp_path, caplog, layout, dated):
    heading = "time,utc,channel,rms_mean,status\n"
    runs = [
        [f"{t},{f'{START + t}Z' * dated},Va,{volts},ok\n" for t in range(1000, 7000, 200)]
        for volts in (265, 200)
    ]
    files = {"appended": [runs[0] + runs[1]], "sorted": [sorted(runs[0] + runs[1])]}
    for number, rows in enumerate(files.get(layout, runs)):
        (tmp_path / f"v-{number}.csv").write_text(heading + "".join(rows))
    said, rows = report(".", "--declared", 230)
    found = [row for row in rows if row[0] == "Voltage"][:2]
    assert [row[1] for row in found] == ["Va", "Va, run 2"]
    assert {row[4] for row in found} == {"265.00 V", "200.00 V"}
    assert "Outside" in said and "several runs cover the same times" in caplog.text


@pytest.mark.parametrize(
    ("channel", "unit", "value", "options", "words"),
    [
        ("ch0", "V", 230, (), "within so far"),
        ("Va", "kV", 0.26, (), "outside so far"),
        ("Va", None, 230, (), "within so far"),
        ("A0", None, 200, (), "not judged: not known as volts"),
        ("Va", "", 200, (), "not judged: not known as volts"),
        ("Va", "", 200, ("--declared", 230), "outside so far"),
        ("ch0", "FS", 0.3, ("--declared", 230), "not judged: not in volts"),
        ("Va", "V", 63.5, (), "not judged: no standard voltage"),
    ],
)
def test_only_volts_are_judged(tmp_path, channel, unit, value, options, words):
    units = {} if unit is None else {"unit": [unit] * 3}
    write_log(tmp_path / "v.csv", 600, None, channel, rms=[value] * 3, **units)
    assert verdicts(report("v.csv", *options)[1], "Voltage")[0][1].startswith(words)


@pytest.mark.parametrize(
    ("highest", "order", "words"),
    [(9, 9, "not judged"), (9, 0, "not judged"), (15, 5, "outside"), (25, 0, "within")],
)
def test_harmonics_need_a_rate_that_shows_them(tmp_path, highest, order, words):
    orders = {f"h{n}": [15 * (n == order)] * 3 for n in range(2, highest + 1)}
    write_log(tmp_path / "h.csv", 600, fundamental=[230] * 3, **orders)
    rows = report("h.csv")[1]
    assert verdicts(rows, "Harmonics")[0][1].startswith(words)
    assert verdicts(rows, "THD")[0][1].startswith("within" if highest == 25 else "not judged")


def test_counts_in_a_file_are_not_volts_whatever_is_declared(tmp_path):
    np.savez(tmp_path / "a.npz", fs=400, Va=np.round(512 + 0.83 * supply(2, 400)[:, 0]))
    said, _ = report("a.npz", "--declared", 230)
    assert "Voltage (not in volts" in said and "No events." in said


def test_events_that_were_torn_cut_short_or_rapid(tmp_path, caplog):
    rows = [
        "time,utc,channel,kind,duration,extreme",
        "1,,Va,swell,0.3,26",  # Torn, and then continued.
        "time,utc,channel,kind,duration,extreme,size,unit,cut_short",
        "2,,Va,dip,0.1,200,nan,V,true",
        "3,,Va,rapid_change,0.01,218.5,-11.5,V,false",
        "4,,Va,alarm,2,50.31,nan,Hz,false",
        "5,,Va,dip,0.1,16",
    ]
    (tmp_path / "dips.csv").write_text("\n".join(rows))
    said, rows = report("dips.csv", "--declared", 230)
    assert "1 alarm, 1 dip, 1 rapid voltage change; 1 cut short." in said
    assert [row[3:] for row in rows[-3:]] == [
        ["at least 0.1 s, cut short", "200.00 V", "87.0 %", "unknown"],
        ["0.01 s", "218.50 V", "-11.5 V", "-5.0 %"],
        ["2 s", "50.310 Hz"],
    ]
    assert "first at line 7" in caplog.text and "swells to under half" in caplog.text


def test_the_stored_logs_of_an_earlier_release_are_read():
    assert "dip" in report(ROOT / "tests/compatibility/v1/logs-1.1")[0]


def test_a_log_as_a_spreadsheet_or_a_power_failure_leaves_it(tmp_path, caplog):
    write_log(log := tmp_path / "log.csv", 1, frequency=[50.1] * 20 + [50.7] * 10)
    clean = report(log)
    assert "a whole week (the measurements cover 30 s)" in clean[0]
    assert verdicts(clean[1], "Frequency") == [
        ["66.66 %", "outside so far"],
        ["100 %", "within so far"],
    ]
    text = log.read_text()
    log.write_text(text.replace(",", ";").replace(".", ",") + "31;20", "utf-8-sig", newline="\r\n")
    assert report(log) == clean
    lines = text.splitlines()
    log.write_text("\n".join([lines[0], *lines[:0:-1]]), "utf-16")  # The newest on top.
    assert report(log) == clean
    log.write_text(text.replace("\n21,", "\n20.5,2026-01-\n21,"))  # Continued after the cut.
    assert report(log)[1] == clean[1]
    assert "log.csv: broken rows are left out (1 in all), first at line 22" in caplog.text
    log.write_text(text.replace("50.7", "x", 1))
    with pytest.raises(FlowError, match=r"log\.csv.*22"):
        report(log)
    log.write_text(text.replace("00:00:17Z", "noon"))
    with pytest.raises(FlowError, match=r"log\.csv, line 18.*'utc'"):
        report(log)


def test_the_monitor_flow_in_each_format(tmp_path):
    results = []
    for ending in ("csv", "jsonl", "parquet"):
        (tmp_path / ending).mkdir()
        graph = load_flow("monitor")
        for name in [name for name in graph.blocks if name.endswith("_log")]:
            kind = graph.blocks.pop(name).type_name.replace("csv", ending)
            graph.add(name, kind, path=tmp_path / ending / f"{name}.{ending}")
        Run(graph, duration=10.1).run()
        results.append(report(ending))
    assert "\n1 dip.\n" in results[0][0]
    assert results[0][1][-1][1:] == ["dip", "synthetic0", "0.3 s", "149.71 V", "65.1 %", "outside"]
    assert results[0] == results[1] == results[2]


def test_a_recording_gives_a_page_that_needs_nothing_else(tmp_path):
    values = supply(21, 2000, [(2, 0.1, [0.8, 1, 1])], phases=3, fifth=0.03) / 400
    soundfile.write(tmp_path / "<b>&.wav", values, 2000, "FLOAT")
    _, rows = report("<b>&.wav", "--scale", 400)
    assert rows[-1][1:3] + rows[-1][-2:] == ["dip", "ch0", "80.0 %", "inside"]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<svg") == 6
    assert "230 V, assumed" in page
    assert not re.search(r'https?:|<script|<b>|src=|href="[^#]', page)


@pytest.mark.parametrize(
    "arguments", [["nothing"], ["."], ["a.jsonl"], ["a.jsonl", "-o", "a.pdf"], ["a.parquet"]]
)
def test_bad_input(tmp_path, arguments):
    for name in ("a.jsonl", "a.parquet"):
        (tmp_path / name).write_text('{"some": "thing"}\n')
    with pytest.raises(FlowError):
        report(*arguments)


def test_an_interruption_that_reads_under_a_cycle_is_still_outside_the_itic_curve(tmp_path):
    rows = "1,,Va,interruption,0.01,0\n2,,Va,dip,0.01,100\n"
    (tmp_path / "dips.csv").write_text(f"time,utc,channel,kind,duration,extreme\n{rows}")
    listed = report("dips.csv", "--declared", 230)[1][-2:]
    assert [row[3::3] for row in listed] == [["0.01 s", "outside"], ["0.01 s", "inside"]]


@pytest.mark.parametrize(
    ("seconds", "percent", "inside"),
    [(0.01, 0, True), (0.03, 69, False), (0.4, 71, True), (1, 79, False), (1, 111, False)],
)
def test_the_itic_curve(seconds, percent, inside):
    assert within_itic(Event(0, "V", "dip", seconds, percent), 100) is inside
