from dataclasses import replace

import numpy as np
import pytest

from flowblocks import Channel, FlowError, Graph, Mark, Run, Samples
from flowblocks.dsp.interpolation import TRANSPARENT, Interpolator
from flowblocks.formats.recording import ChannelDelay
from flowblocks.hardware.calibration.responses import Coupling
from flowblocks.hardware.timing.pulses import EdgeFinder, edge_delay
from tests.chunking import Playback, assert_cut_invariant, chain, stream_of
from tests.hardware.card_model import CardModel

SECOND = 1_800_000_000
CARD = CardModel(rate=8000.0, corner=0.0, skew=0.0, begin=0.3)


def stamped(values, card=CARD, clock_error=0.02):
    utc_ns = SECOND * 10**9 + round((card.begin + clock_error) * 1e9)
    return Samples(start=0, utc_ns=utc_ns, values=values)


def ramp_and_pulses(seconds, card=CARD, **pulses):
    """A channel whose value is the true time shows directly what the block makes of time."""
    return np.column_stack([card.times(seconds), card.pulses(seconds, **pulses)])


def discipline(samples, rate=CARD.rate, **settings):
    """The time claimed for each output, its error, whether it is called locked, and notices."""
    graph, chunks, notices = Graph(), [], []
    graph.add("source", Playback(samples, stream_of(samples, rate), [4001]))
    graph.add("pps", "pps", **settings)
    graph.connect("source -> pps")
    run = Run(graph, on_notice=lambda _, text: notices.append(text))
    run.tap("pps", lambda _, chunk: chunks.append(chunk))
    run.run()
    out = Samples.join(chunks)
    lead = 0 if out.utc_ns is None else (out.utc_ns - SECOND * 10**9) / 1e9
    claimed = lead + np.arange(out.start, out.end) / rate
    locked = (out.marks[:, 0] & Mark.UNLOCKED.value == 0) & ~np.isnan(out.values[:, 0])
    return claimed, claimed - out.values[:, 0], locked, notices


@pytest.mark.parametrize("clock_error", [-0.25, 0.0, 0.25])
@pytest.mark.parametrize("ppm", [-1300, 120])
def test_locks_at_the_third_pulse_and_steers_rate_and_utc(clock_error, ppm):
    card = replace(CARD, ppm=ppm)
    time, error, locked, notices = discipline(stamped(ramp_and_pulses(7, card), card, clock_error))
    assert not locked[time < 3].any()
    assert locked[time > 3.3].all()
    assert np.abs(error[locked]).max() < 0.5e-6
    assert notices == ["time is locked to the pulse"]


@pytest.mark.parametrize(
    ("pulses", "edge"),
    [
        ({"height": -0.01}, "auto"),
        ({"duty": 0.002}, "auto"),
        ({"duty": 0.5}, "rising"),
        ({"duty": 0.5, "height": -0.5}, "falling"),
    ],
)
def test_takes_pulses_of_any_size_width_and_polarity(pulses, edge):
    _, error, locked, _ = discipline(stamped(ramp_and_pulses(6, **pulses)), edge=edge)
    assert locked[-1]
    assert np.abs(error[locked]).max() < 5e-6


@pytest.mark.parametrize(("duty", "hum"), [(0.1, 0.1), (0.1, 0), (0.0005, 0)])
def test_each_edge_is_timed_once_through_coupling_hum_and_ringing(duty, hum):
    card = CardModel(corner=20.0, skew=0.0, begin=0.3, noise=0.0)
    values = card.pulses(4, duty=duty) + hum * card.mains(4)
    edges = EdgeFinder(card.rate).feed(values, len(values))
    times = np.interp([edge.position for edge in edges], np.arange(len(values)), card.times(4))
    np.testing.assert_allclose(times, [1, 2, 3, 4], atol=0.5e-6)


def test_the_known_skew_and_droop_of_the_pulse_channel_are_taken_off():
    card = replace(CARD, corner=20.0, skew=1.0)
    values = card.pulses(2)
    found = EdgeFinder(card.rate).feed(values, len(values))[0].position
    channel = Channel("pulse", responses=(Coupling(20.0), ChannelDelay(1 / card.rate)))
    position = found - edge_delay(channel, card.rate)
    assert np.interp(position, np.arange(len(values)), card.times(2)) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("kind", ["silence", "noise", "mains", "spikes", "even duty"])
def test_what_is_no_pulse_never_locks_and_is_said(kind):
    values = ramp_and_pulses(8)
    values[:, 1] = {
        "silence": lambda: 0,
        "noise": lambda: np.random.default_rng(0).standard_normal(len(values)),
        "mains": lambda: CARD.mains(8),
        "spikes": lambda: CARD.pulses(8, duty=1e-4),
        "even duty": lambda: CARD.pulses(8, duty=0.5),
    }[kind]()
    _, error, locked, notices = discipline(stamped(values))
    assert not locked.any()
    assert np.abs(error - 0.02).max() < 2e-3  # The samples still pass, on the computer's time.
    assert "no pulse per second" in notices[0]


def test_outlasts_one_missing_pulse_but_not_a_lost_antenna():
    values = ramp_and_pulses(18)
    true = values[:, 0]
    values[((true > 4.5) & (true < 5.5)) | ((true > 8.5) & (true < 14.5)), 1] = -0.05
    time, error, locked, notices = discipline(stamped(values))
    assert locked[(time > 3.1) & (time < 10.4)].all()
    assert not locked[(time > 10.6) & (time < 15)].any()
    assert locked[time > 15.1].all()
    assert np.abs(error[locked]).max() < 1e-6
    assert len(notices) == 3


def test_a_gap_of_misjudged_length_is_unlocked_until_pulses_mend_it():
    values = np.delete(ramp_and_pulses(11), np.s_[40_000:40_017], axis=0)
    values[39_500:40_100] = np.nan
    time, error, locked, _ = discipline(stamped(values))
    assert locked[time > 9].all()
    assert np.abs(error[locked]).max() < 1e-6


def test_a_loss_that_nobody_saw_is_caught_at_the_next_pulse():
    values = np.delete(ramp_and_pulses(11), np.s_[40_000:40_008], axis=0)
    time, error, locked, _ = discipline(stamped(values))
    assert locked[time > 8.1].all()
    assert np.abs(error[locked & (time > 6.01)]).max() < 1e-6


def test_a_click_steers_nothing():
    values = ramp_and_pulses(8)
    values[round(5.45 * CARD.rate) :, 1] += 0.05
    _, error, locked, _ = discipline(stamped(values))
    assert locked[-1]
    assert np.abs(error[locked]).max() < 1e-6


def test_follows_a_clock_that_warms_up():
    card = replace(CARD, ppm=0.0)
    true = card.times(40) + 0.5 * 0.02e-6 * card.times(40) ** 2  # 0.02 ppm a second
    samples = ((true + 0.5) % 1 - 0.5) * card.rate
    pulses = np.tanh(samples / 2) - np.tanh((samples - 800) / 2)
    time, error, locked, _ = discipline(stamped(np.column_stack([true, pulses])))
    assert locked[time > 3.1].all()
    assert np.abs(error[locked]).max() < 1.5e-6


@pytest.mark.parametrize(("rate", "ppm", "locks"), [(48000, 120, True), (2000, 0, False)])
def test_hard_edges_count_only_where_a_sample_is_short_enough(rate, ppm, locks):
    card = replace(CARD, rate=rate, ppm=ppm, begin=0.30001)
    true = card.times(9)
    _, error, locked, notices = discipline(stamped(np.column_stack([true, true % 1 < 0.1])), rate)
    assert locked.any() == locks
    assert np.abs(error[locked]).max(initial=0) < 26e-6
    assert locks or "raise 'tolerance'" in notices[0]


def test_a_recording_without_a_date_gets_its_pulses_on_whole_seconds():
    _, error, locked, _ = discipline(Samples(start=0, values=ramp_and_pulses(6)))
    assert locked[-1]
    assert np.abs(error[locked]).max() < 1e-6


def test_warns_when_the_computer_could_name_the_wrong_second():
    *_, notices = discipline(stamped(ramp_and_pulses(5), clock_error=0.4))
    assert "a whole second wrong" in notices[0]


def test_how_the_input_is_cut_changes_nothing():
    values = CARD.mains_and_pulses(7)
    values[36_000:36_050] = np.nan
    marks = np.zeros(values.shape, np.uint8)
    marks[30_000, 0] = Mark.CLIPPED
    out = assert_cut_invariant(chain("pps"), replace(stamped(values), marks=marks), rate=CARD.rate)
    assert np.count_nonzero(out.marks & Mark.CLIPPED.value) == 2 * TRANSPARENT.reach


def test_needs_a_second_channel():
    with pytest.raises(FlowError, match="only one"):
        discipline(stamped(np.zeros((100, 1))))


@pytest.mark.parametrize("share", [0.001, 0.1, 0.38])
def test_resampling_keeps_tones(share):
    positions = np.linspace(TRANSPARENT.reach, 900, 5003)
    found = Interpolator(TRANSPARENT).at(
        np.cos(2 * np.pi * share * np.arange(1000))[None], positions
    )
    np.testing.assert_allclose(found[:, 0], np.cos(2 * np.pi * share * positions), atol=3e-5)
