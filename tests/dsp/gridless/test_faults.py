"""Faults that ring: the fundamental is never lost, and a wrong report says so."""

import numpy as np
import pytest
from scipy import signal

from benchmarks.gridless_signals.faults import early_fault, fault_counts, random_fault
from flowblocks import estimate

OMEGA = 2 * np.pi * 50


def clock(seconds, rate=5000):
    return np.arange(round(seconds * rate)) / rate


def ring(time, start, hertz, lasts):
    since = np.maximum(time - start, 0)
    return np.exp(-since / lasts) * np.sin(2 * np.pi * hertz * since)


def test_random_faults_are_within_their_counts():
    counts = fault_counts(range(160))
    assert counts.reports > 10_000
    assert counts.wrong_but_ok == 0
    assert counts.no_number == 0
    assert counts.overconfident == 0
    assert counts.flagged < 200
    assert counts.late == 0


def test_a_fault_in_the_first_window_is_right_or_flagged():
    counts = fault_counts(range(100), early_fault)
    assert counts.no_number == 0
    assert counts.wrong_but_ok == 0
    assert counts.flagged < counts.reports / 6


def test_a_ring_in_the_first_window_is_not_vouched_for():
    """In each of these, a wrong model fits as well as the right one."""
    seeds = [60, 187, 258, 392, 557, 621, 845, 874, 906, 922, 950, 986, 1081, 1142, 1220, 1229]
    seeds += [1499, 10127, 10244, 10258, 11066, 11283, 12165, 21062, 21667]
    assert fault_counts(seeds, early_fault).wrong_but_ok == 0


@pytest.mark.parametrize("seed", range(6))
def test_one_window_after_a_fault_is_as_good_as_a_fresh_start(seed):
    fault = random_fault(seed)
    settings = fault.rate, "gridless", fault.nominal, fault.nominal
    first = round(np.ceil((fault.end + 0.3) * 10) / 10 * fault.rate)
    through, fresh = estimate(fault.samples, *settings), estimate(fault.samples[first:], *settings)
    same = through.phasor[-len(fresh.time) :]
    assert through.valid[-len(fresh.time) :].all()
    assert np.abs(same - fresh.phasor).max() < 5 * np.median(fresh.phasor_uncertainty) + 1e-4


@pytest.mark.parametrize("decimals", [3, 5, 8])
@pytest.mark.parametrize("hertz", [28, 40, 73])
def test_a_ring_beside_the_fundamental_does_not_move_it(hertz, decimals):
    time = clock(0.3)
    samples = 100 * np.cos(OMEGA * time) + 30 * ring(time, 0.13, hertz, 0.01)
    found = estimate(samples.round(decimals), 5000)
    error = np.abs(found.phasor - 100 / np.sqrt(2))
    assert (error < np.maximum(3 * found.phasor_uncertainty, 0.1)).all()
    assert error[found.valid].max() < 0.7
    assert found.valid[found.time > 0.17].all()


def test_a_fault_current_with_two_offsets_is_measured():
    time = clock(0.4)
    since = np.maximum(time - 0.131, 0)
    offset = 2.5 * (0.8 * np.exp(-since / 0.003) + 0.2 * np.exp(-since / 0.03))
    samples = np.where(time < 0.131, np.cos(OMEGA * time), 2 * np.cos(OMEGA * time + 3) + offset)
    found = estimate(samples, 5000)
    during = found.time > 0.135
    np.testing.assert_allclose(np.abs(found.phasor[during]), np.sqrt(2), rtol=0.01)
    assert found.valid[found.time > 0.15].all()


def test_a_neutral_current_is_found_again_after_a_far_larger_ring():
    time = clock(3, 3840)
    angle = 2 * np.pi * 59.97 * time
    samples = np.sqrt(2) * (2.2 * np.cos(angle) + 3 * np.cos(3 * angle + 1))
    samples += 40 * ring(time, 0.2, 30, 0.1) + np.random.default_rng(0).normal(0, 0.2, time.size)
    found = estimate(samples, 3840, nominal=60)
    late = found.time > 1
    assert np.isfinite(found.phasor).all()
    np.testing.assert_allclose(np.abs(found.phasor[late]), 2.2, atol=0.08)
    assert found.frequency[late].mean() == pytest.approx(59.97, abs=0.01)


def test_hum_under_speech_is_followed_with_a_long_window():
    time, random = clock(14, 8000), np.random.default_rng(0)
    band = signal.butter(2, [200, 3000], "band", fs=8000, output="sos")
    speech = signal.sosfilt(band, random.normal(0, 0.1, time.size)) * (np.sin(5.6 * time) > 0)
    hum = 0.003 * (np.cos(2 * np.pi * 50.03 * time) + random.normal(size=time.size))
    found = estimate(speech + hum, 8000, reporting_rate=1, cycles=100)
    assert np.sqrt(np.mean((found.frequency - 50.03) ** 2)) < 0.01
    assert not len(found.events)


@pytest.mark.parametrize("rate", [400, 1000, 5000])
def test_noise_is_no_signal_and_a_tone_elsewhere_is_out_of_range(rate):
    time = clock(10, rate)
    noise = np.random.default_rng(rate).normal(size=time.size)
    assert set(estimate(noise, rate).status) == {"no_signal"}
    assert set(estimate(100 * np.cos(2 * np.pi * 83 * time) + noise, rate).status) == {
        "out_of_range"
    }


def test_a_step_to_or_from_nothing_has_no_angle():
    time = clock(1)
    live = (time < 0.305) | (time > 0.605)
    samples = live * np.cos(OMEGA * time) + np.random.default_rng(0).normal(0, 1e-3, time.size)
    events = estimate(samples, 5000).events
    np.testing.assert_allclose(events["size"], [-0.707, 0.707], atol=0.002)
    assert np.isnan(events.angle).all()


@pytest.mark.parametrize("seed", range(8))
def test_energising_a_dead_channel_is_one_event(seed):
    time, random = clock(0.6), np.random.default_rng(seed)
    start, phase = random.uniform(0.3, 0.32), random.uniform(0, 7)
    offset = np.cos(OMEGA * start + phase) * np.exp(-np.abs(time - start) / 0.03)
    samples = (time >= start) * (np.cos(OMEGA * time + phase) - offset)
    (event,) = estimate(samples + random.normal(0, 7e-4, time.size), 5000).events
    assert event.time == pytest.approx(start, abs=0.01)
    assert event["size"] == pytest.approx(np.sqrt(0.5), rel=0.05)


@pytest.mark.parametrize("seed", range(8))
def test_a_rectifier_that_doubles_its_load_is_one_event(seed):
    time, random = clock(0.6, 6400), np.random.default_rng(seed)
    start, angle = random.uniform(0.3, 0.32), 2 * np.pi * 50.3 * time
    samples = rectified(angle) * (1 + (time >= start)) + random.normal(0, 1e-3, time.size)
    (event,) = estimate(samples, 6400).events
    assert event.time == pytest.approx(start, abs=0.02)  # Between pulses, nothing shows it.
    assert event["size"] == pytest.approx(np.sqrt(0.5), rel=0.1)
    assert abs(event.angle) < 5


@pytest.mark.parametrize("hertz", [31, 33, 38, 42, 58, 65])
def test_a_slow_ring_far_larger_than_the_fundamental_does_not_take_its_place(hertz):
    time = clock(1)
    samples = np.cos(OMEGA * time) + 10 * ring(time, 0.31, hertz, 0.08)
    found = estimate(samples + np.random.default_rng(0).normal(0, 5e-3, time.size), 5000)
    assert np.isfinite(found.phasor).all()
    assert np.abs(found.phasor * np.sqrt(2) - 1)[found.valid].max() < 0.01


@pytest.mark.parametrize("cycles", [4, 24])
@pytest.mark.parametrize("hertz", [43, 57])
def test_a_jump_of_frequency_is_followed(hertz, cycles):
    time = clock(2)
    samples = np.cos(OMEGA * time + 2 * np.pi * (hertz - 50) * np.maximum(time - 0.71, 0))
    found = estimate(
        samples + np.random.default_rng(0).normal(0, 1e-3, time.size), 5000, cycles=cycles
    )
    late = found.time > 0.71 + 1.5 * cycles / 50
    assert found.valid[late].all()
    assert np.abs(found.frequency[late] - hertz).max() < 0.01


def rectified(angle):
    return sum(np.exp(-((n / 12) ** 2)) * np.cos(n * angle) for n in range(1, 40, 2))


def test_a_report_between_a_rectifiers_pulses_is_not_ok_on_the_wrong_side_of_its_step():
    time = clock(0.4, 6400)
    for start in np.arange(0.3115, 0.32, 0.001):
        samples = rectified(2 * np.pi * 50.3 * time + 1) * (1 + (time >= start))
        found = estimate(samples + np.random.default_rng(0).normal(0, 1e-3, time.size), 6400)
        true = np.exp(-1 / 144) * np.sqrt(0.5) * (1 + (found.time >= start))
        assert np.abs(np.abs(found.phasor) / true - 1)[found.valid].max() < 0.01


def test_an_arcs_uneven_half_cycles_leave_the_frequency_within_its_uncertainty():
    time, random = clock(20, 6000), np.random.default_rng(1)
    carrier = np.cos(2 * np.pi * 60 * time)
    heights = 10 + random.uniform(0, 1, 2401) * (random.uniform(size=2401) < 0.2)
    pulses = np.sign(carrier) * np.maximum(np.abs(carrier) - 0.4, 0) / 0.6
    samples = pulses * heights[np.round(120 * time).astype(int)]
    found = estimate(samples + random.normal(0, 0.003, time.size), 6000)
    assert found.valid.mean() > 0.5
    assert (np.abs(found.frequency - 60) < 4 * found.frequency_uncertainty)[found.valid].all()


def test_an_inrush_in_a_short_record_is_a_current_and_not_noise():
    since = clock(5 / 60, 960) - 0.029
    pulses = np.maximum(np.cos(2 * np.pi * 60 * since) - 0.3, 0) / 0.7 * np.exp(-since / 0.1)
    samples = (since > -0.009) * 1900 * pulses + np.random.default_rng(0).normal(0, 3, since.size)
    found = estimate(samples, 960, nominal=60)
    np.testing.assert_allclose(np.abs(found.phasor), 500, atol=150)


@pytest.mark.parametrize("loaded", [False, True])
def test_an_inrushs_moving_angle_is_not_given_as_a_sure_change_of_frequency(loaded):
    time = clock(0.8)
    since = np.maximum(time - 0.301, 0)
    inrush = (since > 0) * 12 * np.exp(-since / 0.05) * np.maximum(-np.cos(OMEGA * time), 0) ** 2
    samples = np.sin(OMEGA * time - 0.5) * (loaded | (since > 0)) + inrush
    found = estimate(samples + np.random.default_rng(0).normal(0, 2e-3, time.size), 5000)
    far = np.abs(found.frequency - 50) > 0.2
    assert far.any()
    assert (np.abs(found.frequency - 50) < 3 * found.frequency_uncertainty)[far].all()


def test_an_offset_is_not_taken_for_a_ring_in_a_wave_of_whole_counts():
    counts = np.floor(512 + 300 * np.cos(0.31416 * np.arange(6000)))
    found = estimate(counts, 1000)
    assert found.valid.mean() > 0.99
    assert found.phasor_uncertainty.max() < 3
