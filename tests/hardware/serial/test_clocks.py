"""Timing by the board's own stamps, by the computer's clock, and through a sketch's pauses."""

import time
from itertools import count

import numpy as np
import pytest

from flowblocks import FlowError, Run, Samples, Status
from flowblocks.hardware.serial.pace import SketchClock
from flowblocks.hardware.serial.protocol import SampleRun
from flowblocks.hardware.timing import device_clock
from tests.hardware.serial.rig import binary_frame, board, lines, measuring, sine, source_graph
from tests.hardware.serial.test_serial_source import as_text, sketch
from tests.running import running


def lines_at(times, stamps):
    return np.column_stack([stamps, np.cos(2 * np.pi * 50 * times)])


def resampled(values, line_rate=893, cut=17):
    """Each sample's time and value, and the number of pieces that do not follow on."""
    clock = SketchClock.find(values[:2000], line_rate, None)
    parts = [values[n : n + cut] for n in range(0, len(values), cut)]
    pieces = [
        p for v in parts for p in clock.resampled([SampleRun(None, v, np.zeros(v.shape, bool))])
    ]
    numbers = np.concatenate([piece.number + np.arange(len(piece.values)) for piece in pieces])
    found = np.concatenate([piece.values[:, 1] for piece in pieces])
    return numbers / clock.rate, found, np.count_nonzero(np.diff(numbers) != 1)


@pytest.mark.parametrize("start", [0, 4293.5])
@pytest.mark.parametrize("cut", [1, 17, 10**6])
def test_an_uneven_loop_is_timed_by_its_micros_across_their_wrap(start, cut):
    times = start + np.cumsum(np.random.default_rng(0).uniform(1e-3, 1.24e-3, 2200))
    at, found, breaks = resampled(lines_at(times, times * 1e6 // 4 * 4 % 2**32), cut=cut)
    np.testing.assert_allclose(found, np.cos(2 * np.pi * 50 * (at + 2e-6)), atol=1e-3)
    assert (breaks, len(at)) == (0, pytest.approx(2191, abs=3))


@pytest.mark.parametrize(("rate", "ticks"), [(893, 1e3), (2310, 1e3), (447, 1e3), (893, 1)])
def test_milliseconds_are_smoothed_first(rate, ticks):
    times = 7 + np.arange(3000) / rate
    at, found, breaks = resampled(lines_at(times, times * 1e3 // 1 * ticks / 1e3), rate)
    np.testing.assert_allclose(found, np.cos(2 * np.pi * 50 * (at + 5e-4)), atol=0.01)
    assert breaks == 0


def test_lost_lines_and_damaged_stamps_are_gaps_of_the_right_length():
    times = np.arange(3000) / 893
    values = np.delete(lines_at(times, np.round(times * 1e6)), range(500, 540), axis=0)
    values[1000, 0], values[1500, 0], values[2500] = 99_999_999, 7, np.nan
    at, found, breaks = resampled(values)
    np.testing.assert_allclose(found, np.cos(2 * np.pi * 50 * at), atol=1e-3)
    assert breaks == 4


def test_other_columns_are_no_clock():
    numbers = np.arange(2000.0)
    for column in (numbers, 40 * numbers, np.cos(numbers / 3), 0 * numbers, numbers // 893):
        assert SketchClock.find(lines_at(numbers, column), 1000, None) is None


def corrected(ppm, jitter, seconds, loss=0.0):
    """What a clock makes of a 50 Hz tone. Reads are late by a little or, now and then, by much."""
    notices, rng, rate = [], np.random.default_rng(0), 1000 * (1 + ppm * 1e-6)
    clock, chunks, end = device_clock.DeviceClock(1000, notices.append), [], 0
    for now in np.arange(1, seconds * 45) * 0.0221:
        start, end = end, int(now * rate) // 10 * 10
        late = rng.exponential(jitter) + 0.2 * (rng.random() < 0.02) + loss * (now > seconds / 2)
        clock.arrivals.add(end, now + late)
        clock.look(now)
        values = np.exp(2j * np.pi * 50 / rate * np.arange(start, end))
        chunks += clock.corrected(Samples(start=start, values=np.c_[values.real, values.imag]))
    whole = Samples.join(chunks)
    hertz = np.diff(np.unwrap(np.angle(whole.values @ [1, 1j]))) * 1000 / (2 * np.pi)
    return hertz, whole.marks, notices


@pytest.mark.parametrize(("ppm", "loss"), [(0, 0), (30, 0), (0, 0.007)])
def test_a_good_clock_is_left_alone_even_if_some_samples_vanish_unseen(ppm, loss):
    hertz, marks, notices = corrected(ppm, 1e-3, 60, loss)
    np.testing.assert_allclose(hertz, 50 / (1 + ppm * 1e-6))
    assert (marks, notices) == (None, [])


@pytest.mark.parametrize(("ppm", "by"), [(-107_000, 3), (-3283, 8), (300, 30), (10**6, 6)])
def test_a_clock_that_is_off_is_corrected_and_flagged_while_that_is_rough(ppm, by):
    hertz, marks, notices = corrected(ppm, 2e-3, 40)
    unflagged = marks[-len(hertz) :, 0] == 0
    assert np.abs(hertz - 50)[1000 * by :][unflagged[1000 * by :]].max() < 0.025
    assert hertz[-1000:].mean() == pytest.approx(50, abs=0.002)
    assert unflagged[-1000:].all()
    assert len(notices) == 1


def test_a_loop_that_is_slower_than_declared_never_reads_wrong(cable, monkeypatch):
    monkeypatch.setattr(device_clock, "FIRST_LOOK_SECONDS", 0.4)
    settings = {"protocol": "ascii", "sample_rate": 2000, "baud": 500000}
    with board(sketch(cable, as_text, 1786)), measuring(cable, **settings) as watched:
        watched.until(lambda: watched.run.seconds > 1.5)
    reports = watched["pmu"]
    assert reports.frequency[-1, 0] == pytest.approx(50, abs=0.5)
    assert (np.abs(reports.frequency[reports.valid] - 50) < 0.05).all()
    assert watched.said("not 2000")


def test_a_calibrated_clock_is_not_corrected_twice(cable, tmp_path, monkeypatch):
    monkeypatch.setattr(device_clock, "FIRST_LOOK_SECONDS", 0.6)
    (tmp_path / "cal.yaml").write_text("version: 1\nclock_ppm: -47500\n")
    graph = source_graph(cable)
    graph.add("cal", "calibration", path=tmp_path / "cal.yaml")
    graph.connect("adc -> cal")
    with board(sketch(cable, binary_frame, 1905)), running(graph) as watched:
        watched.until(lambda: watched.run.seconds > 1.2)
    assert not watched.notices


def bursts(cable, length, pause):
    """Takes so many samples at 2000 a second, and prints them all at once."""
    for burst in count():
        began = burst * (length / 2000 + pause)
        yield began + length / 2000
        cable.write(lines(sine(2000 * began + np.arange(length), 2000)))


@pytest.mark.parametrize(("length", "pause"), [(240, 0.0236), (200, 0.06)])
def test_pauses_between_bursts_are_gaps(cable, length, pause):
    settings = {"protocol": "ascii", "sample_rate": 2000}
    with board(bursts(cable, length, pause)), measuring(cable, **settings) as watched:
        watched.until(lambda: watched.run.seconds > 1)
    reports = watched["pmu"]
    assert set(reports.status.ravel()) == {0, Status.GAP}
    assert reports.frequency[reports.valid] == pytest.approx(50, abs=0.05)


def test_bursts_need_a_stated_rate(cable):
    with board(bursts(cable, 200, 0.013)), pytest.raises(FlowError, match="rate within a burst"):
        Run(source_graph(cable, protocol="ascii")).run()


@pytest.mark.parametrize("step", [3600.25, -86400.0])
def test_utc_follows_a_step_of_the_computers_clock(cable, monkeypatch, step):
    def lateness():
        watched.for_seconds(0.9 if step > 0 else 0.4)
        reports = watched.chunks["pmu"][-1]
        return (time.time_ns() - reports.utc_ns) / 1e9 - reports.time[-1]

    real = time.time_ns
    with board(sketch(cable, binary_frame)), measuring(cable) as watched:
        watched.until(lambda: watched.chunks["pmu"])
        monkeypatch.setattr(time, "time_ns", lambda: real() + round(step * 1e9))
        assert -0.03 < lateness() < 5
    assert watched.said("the computer's clock was set")
    chunks = watched.chunks["pmu"]
    assert (chunks[-1].utc_ns - chunks[0].utc_ns) / 1e9 == step // 1
    assert np.diff(watched["pmu"].time) == pytest.approx(0.02)
    assert set(watched["pmu"].status.ravel()) == {0, Status.GAP}
