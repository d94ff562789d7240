"""The stated uncertainties against the errors that are really made."""

import numpy as np
import pytest

from benchmarks.pursuit_accuracy import SIGNALS, ratios
from flowblocks import Samples, estimate
from flowblocks.core.chunks import UNCERTAINTIES
from flowblocks.dsp.pursuit.successive import Scatter
from flowblocks.signals.metrics import errors
from flowblocks.signals.synthetic import BASE_SIGNAL, Signal
from tests.chunking import chain, play, stream_of


@pytest.mark.parametrize("preset", ["cs-tfm", "cs-ewtfm", "cs-chirplet"])
@pytest.mark.parametrize(("signal", "snr"), [("steady", 20), ("steady", 60), ("modulated", 80)])
def test_errors_are_as_large_as_stated(preset, signal, snr):
    found = ratios(preset, SIGNALS[signal], "white", snr, seconds=6)
    assert ((found > 0.7) & (found < 1.4)).all()


@pytest.mark.parametrize("preset", ["cs-tfm", "cs-ewtfm", "cs-chirplet", "chirplet"])
@pytest.mark.parametrize(
    ("signal", "colour", "snr"), [("steady", "pink", 40), ("modulated", "white", 60)]
)
def test_also_where_a_window_cannot_tell_bias_from_noise(preset, signal, colour, snr):
    found = ratios(preset, SIGNALS[signal], colour, snr, seconds=6)
    found = found[:2] if preset == "chirplet" else found
    assert ((found > 0.7) & (found < 1.4)).all()


def test_also_beside_tones_off_the_grid():
    assert ratios("cs-ewtfm", BASE_SIGNAL, "white", 120, seconds=1) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("preset", ["cs-ewtfm", "cs-chirplet", "chirplet"])
def test_how_reports_are_shared_among_calls_changes_nothing(preset):
    signal = SIGNALS["modulated"].but(snr=40, steps=[{"time": 0.7, "angle": 10}])
    samples = Samples(start=0, values=signal.samples(2500, 1.2))
    samples.values[1000] = np.nan
    whole, pieces = (
        play(chain(("estimator", {"preset": preset})), samples, stream_of(samples, 2500), sizes)
        for sizes in ((10**9,), (50, 333, 7))
    )
    for name in ("status", *UNCERTAINTIES):
        np.testing.assert_allclose(getattr(pieces, name), getattr(whole, name), rtol=1e-6)


def test_the_mean_of_readings_leaves_out_a_step_but_follows_a_lasting_rise():
    readings = np.array([1, 3, np.nan, 2, 2, 900, 2, 2, 700, 800, 900, 1, 5])[:, None]
    means, counts = Scatter(1, 32, 1, 3)(readings, np.arange(13) == 11)
    assert means[:, 0].tolist() == [1, 2, 2, 2, 2, 2, 2, 2, 2, 2, 700, 0, 5]
    assert counts[:, 0].tolist() == [1, 2, 2, 3, 4, 5, 6, 7, 8, 9, 10, 0, 1]


def test_noise_gets_no_chirplet_within_the_passband_but_a_fast_swing_does():
    found = estimate(Signal(snr=40).samples(5000, 4), 5000, "cs-chirplet")
    assert np.abs(found.rocof).max() < 0.3
    swing = Signal(am_depth=0.1, am_frequency=4, pm_depth=0.1, pm_frequency=4, snr=60)
    found = estimate(swing.samples(5000, 0.6), 5000, "cs-chirplet")
    assert errors(found, swing.truth(found.time, 50)).tve.max() < 0.5


def test_max_tve_decides_the_flag():
    samples = Signal(snr=20).samples(5000, 1)[:, 0]
    assert estimate(samples, 5000, "cs-tfm").valid.mean() < 0.05
    assert estimate(samples, 5000, "cs-tfm", max_tve=10).valid.all()


def test_half_a_cycle_gives_no_rocof_unless_it_is_free_of_noise():
    ramp = Signal(ramp=1)
    assert np.isnan(estimate(ramp.but(snr=60).samples(5000, 1), 5000, "chirplet").rocof).all()
    parts = {"lms": {"harmonics": 1, "smoothing": 0}}
    rocof = estimate(ramp.samples(5000, 1), 5000, "chirplet", parts=parts).rocof
    assert not (np.abs(rocof - 1) > 0.3).any()


def test_successive_half_cycles_show_up_an_interharmonic():
    signal = Signal(interharmonics=[{"frequency": 76, "level": 0.015}], snr=60)
    assert not estimate(signal.samples(5000, 1), 5000, "chirplet").valid[5:].any()


def test_one_window_after_a_step_nothing_is_flagged():
    signal = Signal(steps=[{"time": 0.5, "magnitude": -0.5}], snr=60)
    found = estimate(signal.samples(5000, 1)[:, 0], 5000, "cs-ewtfm")
    near = np.abs(found.time - 0.5) < 0.043
    assert (found.valid == ~near).all()


@pytest.mark.parametrize("preset", ["tff", "cs-ewtfm", "cs-comb", "chirplet"])
@pytest.mark.parametrize("step", [1.03, np.exp(0.05j), np.exp(0.1j)])
def test_no_report_beside_a_small_step_is_wrong_and_unflagged(preset, step):
    time = np.arange(4000) / 5000
    wave = (np.where(time < 0.601, 1, step) * np.exp(100j * np.pi * time)).real
    noise = np.random.default_rng(0).normal(0, 1e-3, len(time))
    found = estimate(np.sqrt(2) * wave + noise, 5000, preset)
    error = np.abs(found.phasor / np.where(found.time < 0.601, 1, step) - 1)
    assert error[found.valid].max() < 0.005
    assert found.valid[-1]


@pytest.mark.parametrize("preset", ["f-tff", "cs-tfm", "cs-ewtfm", "cs-comb"])
@pytest.mark.parametrize("time", [0.061, 0.401])
def test_nor_in_the_first_window_or_under_strong_harmonics(preset, time):
    harmonics = [{"order": 7, "level": 0.03}]
    signal = Signal(steps=[{"time": time, "angle": 3}], harmonics=harmonics, snr=60)
    found = estimate(signal.samples(5000, 0.6), 5000, preset)
    assert errors(found, signal.truth(found.time, 50)).tve[found.valid].max() < 1
