import shutil
from datetime import datetime

import comtrade
import numpy as np
import pytest

from flowblocks import FlowError, Graph, Run, Samples
from tests.chunking import CUTS, play, stream_of
from tests.supplies import supply

RATE, UTC = 1000.0, 1_767_571_200 * 10**9  # Midnight on 5 January 2026.


def record(folder, values, sizes=(500,), **settings):
    """The names of the records in the folder afterwards."""

    def build(graph):
        graph.add("dips", "voltage_events", declared=230)
        graph.add("high", "alarm", quantity="rms", above=240, hold=1)
        graph.add("records", "triggered_sink", path=folder / "event.cfg", **settings)
        graph.connect("source", "records")
        graph.connect("source", "dips", "records.events")
        graph.connect("dips", "high", "records.second")

    samples = Samples(start=0, utc_ns=UTC, values=values)
    play(build, samples, stream_of(samples, RATE), sizes)
    return sorted(path.stem.removeprefix("event-20260105T") for path in folder.glob("event-2*.cfg"))


@pytest.mark.parametrize("sizes", CUTS.values())
def test_a_record_runs_from_before_to_after_with_its_trigger(tmp_path, sizes):
    values = supply(10, RATE, [(2, 0.3, 0.5), (2.5, 0.1, 0.5), (6, 2, 1.06)])
    dip, alarm = record(tmp_path, values, sizes, before=0.25)
    assert (dip[:8], dip[-4:], alarm) == ("000002.0", "-dip", "000006.200Z-alarm")
    read = comtrade.load(str(tmp_path / f"event-20260105T{dip}.cfg"))
    midnight = datetime(2026, 1, 5)
    assert (read.trigger_timestamp - midnight).total_seconds() == pytest.approx(2.01, abs=1e-3)
    assert read.trigger_time == pytest.approx(0.25, abs=2e-3)
    first = round((read.start_timestamp - midnight).total_seconds() * RATE)
    assert first + read.total_samples == pytest.approx((2.62 + 0.5) * RATE, abs=2)
    np.testing.assert_allclose(read.analog[0], values[first:][: read.total_samples, 0], atol=1e-4)


def test_a_long_outage_gives_its_two_ends_and_the_last_event_is_kept(tmp_path):
    names = record(tmp_path, supply(20, RATE, [(1, 12, 0), (19.9, 1, 0.5)]), longest=2)
    assert [(name[:6], name[12:]) for name in names] == [
        ("000001", "interruption"),
        ("000013", "interruption-end"),
        ("000019", "dip"),
    ]


def test_the_budget_holds_across_runs_and_spares_other_files(tmp_path, caplog):
    (tmp_path / "event-mine.cfg").write_text("keep")
    for starts in (range(1, 20, 2), range(21, 24, 2)):
        values = supply(25, RATE, [(start, 0.1, 0.5) for start in starts])
        names = record(tmp_path, values, longest=1, budget=0.05)
        assert 0.035e6 < sum(path.stat().st_size for path in tmp_path.iterdir()) <= 0.05e6
    assert [name[4:6] for name in names] == ["15", "17", "19", "21", "23"]
    assert (tmp_path / "event-mine.cfg").read_text() == "keep"
    assert caplog.text.count("are full") == 2


@pytest.mark.parametrize("settings", [{"budget": 0.01}, {"longest": 0.1}])
def test_bad_settings(tmp_path, settings):
    with pytest.raises(FlowError):
        record(tmp_path, supply(1, RATE), **settings)


def test_nothing_is_deleted_unless_asked_and_a_full_disk_stops_it(tmp_path, caplog, monkeypatch):
    (old := tmp_path / "event-20200101T000000.000Z-dip.cfg").write_text("old")
    with old.with_suffix(".dat").open("wb") as data:
        data.truncate(200_000_000)
    assert len(record(tmp_path, supply(3, RATE, [(1, 0.1, 0.5)]))) == 2
    monkeypatch.setattr(shutil, "disk_usage", lambda _: (10**7, 0, 10**6))
    assert len(record(tmp_path, supply(5, RATE, [(2, 0.1, 0.5), (4, 0.1, 0.5)]))) == 2
    assert caplog.text.count("stops recording waveforms") == 1


def test_a_budget_spares_the_records_among_which_it_is_replaying(tmp_path):
    record(tmp_path, supply(9, RATE, [(start, 0.1, 0.5) for start in (1, 3, 5, 7)]), longest=1)
    records, graph = sorted(tmp_path.iterdir()), Graph()
    graph.add("file", "file_source", path=records[0])
    graph.add("dips", "voltage_events", declared=230)
    graph.add("records", "triggered_sink", path=tmp_path / "event.cfg", longest=1, budget=0.02)
    graph.connect("file -> records")
    graph.connect("file -> dips -> records.events")
    Run(graph).run()
    assert set(records) < set(tmp_path.iterdir())
