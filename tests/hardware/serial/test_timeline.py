"""The time line and the rate meter on a made-up clock."""

import numpy as np
import pytest

from flowblocks.hardware.serial.protocol import SampleRun
from flowblocks.hardware.serial.timeline import BoardTimeline
from flowblocks.hardware.timing.device_clock import ArrivalFit


class Line:
    """At 1000 samples/s."""

    def __init__(self):
        self.notices = []
        self.timeline = BoardTimeline(1000.0, 1, 0, self.notices.append)

    def spans(self, time, *numbers, length=10, paused=False):
        pieces = [SampleRun(n, np.ones((length, 1)), np.zeros((length, 1), bool)) for n in numbers]
        return [(chunk.start, chunk.end) for chunk in self.timeline.place(pieces, time, paused)]


def test_the_boards_count_gives_a_gap_its_exact_length():
    line = Line()
    assert line.spans(5.0, 700, 710, 740) == [(0, 20), (40, 50)]
    assert line.spans(5.9, 770) == [(70, 80)]
    assert not line.notices


def test_the_count_may_wrap():
    line = Line()
    assert line.spans(0, 2**32 - 15, 2**32 - 5, 5, 25) == [(0, 30), (40, 50)]
    assert not line.notices


@pytest.mark.parametrize("number", [0, 5000, 10**6], ids=["reset", "repeated", "impossible"])
def test_a_count_that_cannot_be_is_replaced_by_the_clock(number):
    line = Line()
    line.spans(1.0, 5000)
    assert line.spans(2.5, number, number + 10) == [(1490, 1510)]
    assert "1.48 s" in line.notices[0]


@pytest.mark.parametrize(("number", "start", "told"), [(9990, 9990, 0), (500, 10000, 1)])
def test_after_unplugging_a_count_is_kept_only_if_the_clock_agrees(number, start, told):
    line = Line()
    line.spans(0, 0)
    line.timeline.interrupt()
    assert line.spans(10, number) == [(start, start + 10)]
    assert len(line.notices) == told


def test_time_goes_on_through_a_silence_and_never_back():
    line = Line()
    line.spans(0, 0)
    assert line.timeline.overdue(0.9) is None
    assert line.timeline.overdue(1.5).end == 511
    assert line.spans(1.6, *range(10, 1600, 10)) == [(511, 1600)]


def test_delayed_lines_that_catch_up_are_no_gap():
    line = Line()
    line.spans(0, None)
    assert line.spans(0.8, None, length=300) == []
    assert line.spans(0.82, None, length=510) == [(10, 310), (310, 820)]
    assert not line.notices


def test_lines_that_stay_late_come_after_a_gap():
    line = Line()
    line.spans(0, None)
    spans = [span for tick in range(60) for span in line.spans(1.5 + tick / 100, None)]
    assert spans[0][0] > 1500
    assert spans[-1] == (2090, 2100)
    assert len(line.notices) == 1


def test_a_few_late_lines_do_not_stop_time():
    line = Line()
    line.spans(0, None)
    assert line.spans(2, None) == []
    assert line.timeline.overdue(4).start == 3010


@pytest.mark.parametrize("pause", [0.05, 0.3, 2])
def test_a_pause_is_a_gap_of_its_length_and_costs_no_sample(pause):
    line = Line()
    spans = [span for tick in range(20) for span in line.spans(tick / 100, None)]
    for tick in range(20, 100):
        spans += line.spans(pause + tick / 100, None, paused=tick == 20)
    starts = [10 * tick + round(1000 * pause) * (tick >= 20) for tick in range(100)]
    assert spans == [(start, start + 10) for start in starts]


def test_bursts_that_keep_up_with_the_rate_are_no_pauses():
    line = Line()
    spans = [
        span
        for tick in range(40)
        for span in line.spans(
            tick // 4 * 0.4 + tick % 4 * 0.03, None, length=100, paused=tick % 4 == 0
        )
    ]
    assert spans == [(start, start + 100) for start in range(0, 4000, 100)]


@pytest.mark.parametrize("seed", range(5))
def test_the_rate_is_measured_through_delays_and_a_backlog(seed):
    random, arrivals = np.random.default_rng(seed), ArrivalFit()
    arrivals.add(-3000, -0.02)
    for tick in range(160):
        if random.random() < 0.8:
            late = min(random.exponential(0.004), 0.019)
            arrivals.add(int(tick * 0.02 * 1873.4), tick * 0.02 + late)
    assert arrivals.rate().value == pytest.approx(1873.4, rel=5e-4)
