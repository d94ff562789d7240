"""An event is on disk from its start, and says so if its end was not seen."""

import csv
import json
from contextlib import suppress

import numpy as np
import pyarrow.parquet
import pytest

from flowblocks import Block, Graph, Run, RunError, Samples
from flowblocks.core.chunks import Events
from flowblocks.signals.synthetic import Signal
from tests.chunking import Playback, stream_of

RATE = 2000
DIPS = ("voltage_events", {"declared": 230})
LOW = ("alarm", {"quantity": "rms", "below": 200})


def supply(seconds, *changes):
    """230 V, multiplied by each (start, end, factor)."""
    values = Signal(magnitude=230).samples(RATE, seconds)
    for start, end, factor in changes:
        values[round(start * RATE) : round(end * RATE)] *= factor
    return Samples(start=0, utc_ns=1_700_000_000 * 10**9, values=values)


def rows_of(path):
    if path.suffix == ".parquet":
        return pyarrow.parquet.read_table(path).to_pylist()
    lines = path.read_text().splitlines()
    return list(csv.DictReader(lines) if path.suffix == ".csv" else map(json.loads, lines))


def events_in(*paths):
    return [
        (row["kind"], round(float(row["duration"]), 1), str(row["cut_short"]).lower() == "true")
        for path in paths
        for row in rows_of(path)
    ]


def run(samples, path, blocks=(DIPS,), look=lambda _: None, **settings):
    """`look` is given the time whenever the log has taken a chunk."""

    class Onlooker(Block):
        def process(self, events: Events) -> None:
            look(round(float(events.time[-1]), 1))

    graph = Graph()
    graph.add("source", Playback(samples, stream_of(samples, RATE), [RATE // 5] * 100))
    for kind, given in blocks:
        graph.add(kind, kind, **given)
    graph.add("log", "event_log_sink", path=path, **settings)
    graph.connect(*graph.blocks)
    graph.add("onlooker", Onlooker())
    graph.connect(blocks[-1][0], "onlooker")
    Run(graph, on_notice=lambda *_: None).run()


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl", "a.parquet"])
def test_the_file_is_true_at_every_moment(tmp_path, name):
    path, seen = tmp_path / name, {}
    meanwhile = tmp_path / name.replace(".parquet", ".parquet.unfinished.csv")
    samples = supply(5, (0.5, 0.9, 0.8), (1.5, 2, 0.7), (2, 4, 0))
    run(samples, path, look=lambda time: seen.update({time: events_in(meanwhile)}))
    first = ("dip", 0.4, False)
    assert seen[0.4] == []
    assert seen[0.6] == [("dip", 0.1, True)]
    assert seen[1.2] == [first]
    assert seen[3.0] == [first, ("interruption", 1.0, True), ("dip", 1.5, True)]
    assert seen[4.8] == events_in(path) == [first, ("interruption", 2, False), ("dip", 2.5, False)]
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_a_run_that_fails_keeps_the_event_and_the_next_goes_on_after_it(tmp_path, name):
    def fail(time):
        assert time < 2

    with suppress(RunError):
        run(supply(3, (1, 3, 0)), tmp_path / name, look=fail)
    run(supply(1, (0.3, 0.5, 0.5)), tmp_path / name, append=True)
    outage, dip = events_in(tmp_path / name)
    assert (outage[0], outage[2], dip) == ("interruption", True, ("dip", 0.2, False))
    assert float(rows_of(tmp_path / name)[0]["extreme"]) == pytest.approx(0, abs=1)


def test_an_event_across_rotated_files_is_in_one_of_them(tmp_path):
    counts = set()

    def count(time):
        if time > 0.5:
            counts.add(len(events_in(*tmp_path.iterdir())))

    run(supply(4, (0.3, 3.3, 0.5)), tmp_path / "a.csv", look=count, rotate=1)
    assert counts == {1}
    assert events_in(*tmp_path.iterdir()) == [("dip", 3.0, False)]


@pytest.mark.parametrize(
    ("blocks", "kind", "seen"), [([DIPS], "interruption", 0.5), ([DIPS, LOW], "alarm", 0.2)]
)
@pytest.mark.parametrize("back", [9, 12])
def test_an_event_that_the_loss_of_the_board_ends_is_cut_short(tmp_path, blocks, kind, seen, back):
    run(supply(11, (1, 9, 0), (1.5, back, np.nan)), tmp_path / "a.csv", blocks)
    assert events_in(tmp_path / "a.csv") == [(kind, pytest.approx(seen, abs=0.11), True)]
