import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowblocks.hardware.audio.card import Timeline
from flowblocks.hardware.audio.messages import Delivery
from flowblocks.hardware.audio.worker import Outbox

RATE, SIZE = 48000, 1200
STEP = SIZE / RATE


def misplacement(count=400, lost=(), flagged=False, stall=(0, 0), ppm=0, jitter=0.003, seed=0):
    """Of each block that a card took, by how many seconds it was misplaced; NaN if it is a gap."""
    random, timeline = np.random.default_rng(seed), Timeline(RATE)
    errors, first, arrived = np.full(count, np.nan), 0, 0.0
    for block in sorted(set(range(count)) - set(lost)):
        due = (max(block, stall[1]) if block >= stall[0] else block) + 1
        taken = 1000 + due * STEP / (1 + ppm * 1e-6)
        arrived = max(arrived + 1e-5, taken + random.exponential(jitter))
        delivery = Delivery(first, SIZE, arrived, flagged and block - 1 in lost, block)
        first += SIZE
        for start, placed in timeline.place(delivery):
            errors[placed.data] = (start - placed.data * SIZE) / RATE
    assert timeline.origin == pytest.approx(1000, abs=0.005)
    return errors


@pytest.mark.parametrize("ppm", [-300, 0, 300])
def test_jitter_and_drift_lose_nothing(ppm):
    assert not misplacement(20_000, ppm=ppm, jitter=0.006)[:-10].any()


def test_a_stall_that_catches_up_loses_nothing():
    assert not misplacement(600, stall=(100, 400))[:-5].any()


@settings(max_examples=60)
@given(st.integers(1, 200), st.booleans(), st.integers(0, 60), st.integers(0, 1000))
def test_a_loss_becomes_a_gap_of_the_right_length(blocks, flagged, backlog, seed):
    """The driver keeps the first `backlog` blocks of a stall, and drops the rest."""
    lost = range(100 + backlog, 100 + backlog + blocks)
    errors = misplacement(500, lost, flagged, (100, lost.stop), seed=seed)
    assert not errors[:95].any()
    assert not np.nan_to_num(errors[: lost.start]).any()
    assert np.abs(errors[lost.stop + 30 : -5]).max() < 0.003
    assert np.nanmax(np.abs(errors)) < 0.003


def test_a_device_that_is_far_too_slow_gives_gaps_not_wrong_frequencies():
    timeline = Timeline(RATE)
    blocks = [Delivery(n * SIZE, SIZE, n * SIZE / 44100, False, b"") for n in range(400)]
    starts = [start for block in blocks for start, _ in timeline.place(block)]
    assert len(starts) < 100


def test_time_goes_on_while_the_card_is_gone_and_when_it_is_back():
    timeline = Timeline(RATE)
    for n in range(40):
        timeline.place(Delivery(n * SIZE, SIZE, (n + 1) * STEP, False, b""))
    timeline.interrupt()
    assert timeline.give_up(3.00001) == range(RATE, 3 * RATE)
    blocks = [Delivery(n * SIZE, SIZE, 5 + (n + 1) * STEP, False, b"") for n in range(40)]
    starts = [start for block in blocks for start, _ in timeline.place(block)]
    assert starts == list(range(5 * RATE, 6 * RATE, SIZE))


def test_a_full_outbox_drops_the_newest_and_keeps_their_flag():
    outbox = Outbox(2 * SIZE)
    for n in range(4):
        outbox.put(Delivery(n * SIZE, SIZE, 0.0, n == 3, b"x"))
    assert [delivery.first for delivery in outbox.take(SIZE + 1)] == [0, SIZE]
    outbox.put(Delivery(4 * SIZE, SIZE, 0.0, False, b"x"))
    assert outbox.take(1) == [Delivery(4 * SIZE, SIZE, 0.0, True, b"x")]
