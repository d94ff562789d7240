import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from flowblocks import (
    ArraySource,
    Channel,
    FlowError,
    Graph,
    Quantity,
    Readings,
    Run,
    Status,
    Stream,
)
from flowblocks.core.streams import Framing
from tests.chunking import block_of
from tests.rigs import ROOT

SECOND = 1_700_000_000
POWER = Stream(
    5.0, (Channel("total"),), framing=Framing(50, 5, 1, 40, 60), quantities=(Quantity("p", "W"),)
)


def power(watts, status=0, after=0):
    """Five readings a second, from so many seconds after `SECOND`."""
    count = len(watts)
    return Readings(
        start=0,
        utc_ns=(SECOND + after) * 10**9,
        time=np.arange(count) / 5,
        status=np.broadcast_to(np.uint8(status), count)[:, None],
        synchronised=np.zeros(count, bool),
        values=np.array(watts, float)[:, None, None],
    )


def meter(folder, stream=POWER, **settings):
    block = block_of("energy")
    block.assign(settings, folder)
    block.notices = []
    block.on_notice = lambda _, text: block.notices.append(text)
    block.configure(stream)
    block.start()
    return block


def counted(block, *chunks):
    given = [each for chunk in chunks for each in block.process(chunk)] + block.finish()
    block.stop()
    return Readings.join(given)


def test_it_counts_what_true_power_measures_and_a_recording_keeps_no_file(tmp_path, monkeypatch):
    class House(ArraySource):
        def configure(self):
            return replace(super().configure(), channels=(Channel("V", "V"), Channel("I", "A")))

    monkeypatch.chdir(tmp_path)
    t, graph, found = np.arange(10_000) / 1000, Graph(), []
    volts = 230 * np.sqrt(2) * np.sin(100 * np.pi * t)
    watts = np.select([t < 0.9, t < 4.9, t < 8.9], [0, 3600, -900])
    graph.add("house", House(np.c_[volts, volts * watts / 230**2], 1000))
    graph.add("power", "true_power")
    graph.add("energy", "energy")
    graph.connect("house -> power -> energy")
    run = Run(graph)
    run.tap("energy", lambda _, chunk: found.append(chunk))
    run.run()
    assert found[-1].values[-1, 0] == pytest.approx([4, 1, 0], rel=2e-3)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("size", [1, 3, 100])
def test_gaps_are_counted_and_never_filled_in(size, tmp_path):
    flags = [0, Status.GAP, Status.CLIPPED, Status.POOR_FIT, 0, 0]
    chunk = power([18_000, np.nan, 9000, 18_000, -18_000, 18_000], flags)
    chunk = replace(chunk, time=chunk.time + np.array([0, 0, 0, 0, 0, 60]))
    block = meter(tmp_path)
    found = counted(block, *(chunk[at : at + size] for at in range(0, 6, size)))
    expected = [[1, 1, 1, 2, 2, 3], [0, 0, 0, 0, 1, 1], [0, 0.2, 0.4, 0.4, 0.4, 60.4]]
    np.testing.assert_allclose(found.values[:, 0].T, expected)
    assert np.flatnonzero(found.status[:, 0] == Status.SHORT_WINDOW).tolist() == [1, 2, 5]
    assert "60.4 s were not measured" in block.notices[-1]


def test_totals_go_on_after_a_restart_and_the_time_between_is_a_gap(tmp_path):
    counted(meter(tmp_path), power([18_000] * 5))
    other = replace(POWER, channels=(Channel("oven"),))
    counted(meter(tmp_path, other), power([18_000] * 5, after=1))
    found = counted(meter(tmp_path), power([18_000, -18_000], after=102))
    assert found.values[-1, 0] == pytest.approx([6, 1, 100])
    kept = json.loads((tmp_path / "energy-totals.json").read_text())
    assert kept["channels"]["oven"]["imported"] == 5


def test_a_run_that_is_killed_never_turns_the_meter_back(tmp_path):
    killed, chunk = meter(tmp_path), power([18_000] * 20)
    shown = [each for at in range(20) for each in killed.process(chunk[at : at + 1])]
    found = counted(meter(tmp_path), power([0], after=10))
    assert found.values[0, 0, 0] == shown[-1].values[-1, 0, 0] > 0


def test_recordings_add_up_in_a_named_file_but_none_counts_twice(tmp_path):
    recording = replace(POWER, duration=2.0)
    for after, total in ((0, 10), (0, 10), (1, 15)):
        block = meter(tmp_path, recording, path="sum.json")
        assert counted(block, power([18_000] * 10, after=after)).values[-1, 0] == pytest.approx(
            [total, 0, 0]
        )
    assert "left out" in block.notices[0]


@pytest.mark.parametrize(
    "text", ["my notes", "{}", '{"flowblocks_energy": 1, "channels": {"a": {"imported": -1}}}']
)
def test_a_file_that_holds_no_totals_is_refused_and_kept(text, tmp_path):
    (path := tmp_path / "energy-totals.json").write_text(text)
    with pytest.raises(FlowError, match=r"energy-totals\.json.*holds no energy totals"):
        meter(tmp_path)
    assert path.read_text() == text


@pytest.mark.parametrize(
    ("quantity", "words"), [(Quantity("rms"), "after power"), (Quantity("p"), "in watts")]
)
def test_what_is_not_power_in_watts_is_refused(quantity, words):
    with pytest.raises(FlowError, match=words):
        block_of("energy").configure(replace(POWER, quantities=(quantity,)))


@pytest.mark.skipif(sys.platform == "win32", reason="has no such locks")
def test_a_second_run_cannot_write_over_the_totals(tmp_path):
    first = meter(tmp_path)
    given = [*first.process(power([3600] * 5))]
    second = f"import {__name__} as t, pathlib, sys; t.meter(pathlib.Path(sys.argv[1]))"
    command = [sys.executable, "-c", second, tmp_path]
    assert "another run" in subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stderr
    first.stop()
    assert given[-1].values[-1, 0, 0] == pytest.approx(1)
    assert [path.name for path in tmp_path.iterdir()] == ["energy-totals.json"]
    assert counted(meter(tmp_path), power([3600] * 5, after=1)).values[-1, 0, 0] == pytest.approx(2)
