import gc
import tracemalloc

import numpy as np
import pytest

import flowblocks
from flowblocks.signals.synthetic import BASE_SIGNAL, Signal


def test_shapes_follow_the_input():
    values = BASE_SIGNAL.but(phases=3).samples(5000, 0.5)
    three, one = flowblocks.estimate(values, 5000), flowblocks.estimate(values[:, 1], 5000)
    assert three.time.shape == one.time.shape == (22,)
    for name in ("phasor", "frequency", "rocof", "valid", "status"):
        assert getattr(three, name).shape == (22, 3)
        np.testing.assert_array_equal(getattr(three, name)[:, 1], getattr(one, name))
    np.testing.assert_allclose(
        one.harmonic(3), BASE_SIGNAL.but(phases=3).harmonic_truth(one.time, 50, 3)[:, 1], rtol=1e-3
    )
    assert np.isnan(one.harmonic(17)).all()


@pytest.mark.parametrize("rate", [480, 977.7, 9999, 48_001.7, 250_000])
def test_any_sample_rate(rate):
    signal = Signal(frequency=60.7, magnitude=120, phase=-70, dc=30)
    result = flowblocks.estimate(signal.samples(rate, 0.4)[:, 0], rate, nominal=60)
    assert result.valid.all()
    np.testing.assert_allclose(result.phasor, signal.truth(result.time, 60).phasor[:, 0], rtol=1e-5)
    np.testing.assert_allclose(result.frequency, 60.7, atol=1e-4)


def test_integers_lists_and_masks():
    counts = np.round(Signal(magnitude=20_000).samples(5000, 0.5)[:, 0]).astype(np.int16)
    assert np.abs(flowblocks.estimate(counts, 5000).phasor) == pytest.approx(20_000, rel=1e-4)
    assert flowblocks.estimate(counts.tolist(), 5000).valid.all()
    masked = flowblocks.estimate(np.ma.masked_array(counts, np.arange(2500) == 1250), 5000)
    assert (masked.status == "gap").sum() == np.isnan(masked.phasor).sum() == 4


@pytest.mark.parametrize("rate", [1000, 5000, 48_000])
def test_flat_tops_are_flagged_but_the_crests_of_a_coarse_sine_are_not(rate):
    sine = Signal(frequency=50.2, magnitude=85).samples(rate, 1)[:, 0]
    result = flowblocks.estimate(np.c_[sine.clip(-90, 90), sine.round(), 0 * sine + 3], rate)
    assert all("clipped" in status for status in result.status[:, 0])
    assert np.isfinite(result.phasor[:, 0]).all()
    assert set(result.status[:, 1]) == {"ok"}
    assert set(result.status[:, 2]) == {"no_signal"}


def test_components_survive_where_chunks_use_different_numbers_of_slots():
    late = Signal(harmonics=[{"order": 3}, {"order": 5}]).samples(5000, 1)
    result = flowblocks.estimate(np.r_[Signal().samples(5000, 30), late][:, 0], 5000)
    assert np.isnan(result.harmonic(5)[:1400]).all()
    np.testing.assert_allclose(result.harmonic(5)[-20:], 0.05, atol=1e-5)


@pytest.mark.parametrize(
    ("samples", "rate", "words"),
    [
        ([], 5000, "real numbers"),
        (np.ones(999, complex), 5000, "real numbers"),
        (np.ones((3, 5000)), 5000, r"samples\.T"),
        (np.ones(50), 5000, "too few"),
        (np.ones(999), float("nan"), "sample rate"),
        (np.ones(999), "5000", "sample rate"),
        (np.ones(999), 100, "too slow"),
    ],
)
def test_what_cannot_be_measured_is_a_value_error(samples, rate, words):
    with pytest.raises(ValueError, match=words):
        flowblocks.estimate(samples, rate)


def test_a_preset_under_the_wrong_keyword_is_not_passed_over():
    with pytest.raises(ValueError, match="estimator='dft'"):
        flowblocks.estimate(np.ones(999), 5000, preset="dft")


@pytest.mark.parametrize("rate", [10_000, 44_100, 250_000])
@pytest.mark.parametrize("seconds", [0.2, 0.2531, 0.399, 0.4, 0.402, 0.404])
def test_a_filtered_recording_no_longer_than_the_window_gives_one_report(rate, seconds):
    samples = Signal(frequency=50.2).samples(rate, seconds)[:, 0]
    result = flowblocks.estimate(samples, rate, reporting_rate=10, cycles=20)
    assert result.frequency == pytest.approx([50.2], abs=1e-4)
    assert seconds > 0.4 or result.status == ["short_window"]


def test_an_outage_gives_its_steps_but_a_tone_that_is_out_of_range_gives_none():
    steps = [{"time": 0.5, "magnitude": -1}, {"time": 0.8, "magnitude": 1}]
    outage = flowblocks.estimate(Signal(steps=steps).samples(5000, 1.2), 5000)
    assert outage.events["size"] == pytest.approx([-1, 1], abs=0.01)
    elsewhere = Signal(frequency=60, steps=[{"time": 0.5, "magnitude": 0.5}]).samples(5000, 1)
    assert not len(flowblocks.estimate(elsewhere, 5000, nominal=50).events)


def test_a_finished_run_leaves_no_arrays_for_the_garbage_collector():
    samples = np.cos(2 * np.pi * 50 * np.arange(100_000) / 5000)
    flowblocks.estimate(samples, 5000)
    gc.disable()
    tracemalloc.start()
    try:
        flowblocks.estimate(samples, 5000)
        assert tracemalloc.get_traced_memory()[0] < samples.nbytes / 4
    finally:
        tracemalloc.stop()
        gc.enable()
