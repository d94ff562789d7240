"""Right or flagged through upsets and on real recordings, and right again within a window."""

import numpy as np
import pytest
import soundfile
from scipy.ndimage import median_filter

from benchmarks.gridless_signals.coverage import banded_errors
from benchmarks.gridless_signals.upsets import KINDS, judge, random_upset
from flowblocks import estimate
from flowblocks.signals.metrics import tve
from flowblocks.signals.synthetic import BASE_SIGNAL, Signal
from tests.formats.files import read


@pytest.mark.parametrize("kind", KINDS)
def test_upsets_are_right_or_flagged(kind):
    outcomes = [judge(random_upset(kind, seed)) for seed in range(4, 12)]
    wrong, flagged, clear = map(np.concatenate, zip(*outcomes, strict=True))
    assert wrong.max() < 1
    assert not flagged[clear].any()
    if kind in ("dip", "swell", "fault"):  # Flagging them all would not do.
        assert flagged[~clear].mean() < 0.2


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        ("fault", 34),
        ("dip", 372),
        ("motor start", 143),
        ("motor start", 10039),
        *(("inrush", n) for n in (15, 165, 167, 212, 10255, 10493)),
        *(("slow dip", n) for n in (69, 126, 210, 406, 429, 522, 624, 30363, 40133, 40204)),
        *(("power swing", n) for n in (151, 10049, 10077, 10205)),
    ],
)
def test_upsets_that_a_wrong_model_fits_as_well_are_flagged(kind, seed):
    assert judge(random_upset(kind, seed)).wrong.max() < 1


@pytest.mark.parametrize("phase", [0, 90, 180, 270])
def test_a_second_harmonic_below_the_noise_does_not_shift_the_mean_frequency(phase):
    signal = Signal(snr=40, harmonics=[{"order": 2, "level": 0.002, "phase": phase}])
    found, plain = (estimate(s.samples(1600, 10), 1600) for s in (signal, Signal(snr=40)))
    assert abs(np.mean(found.frequency - plain.frequency)) < 1e-4
    assert np.isnan(plain.harmonic(2)).mean() > 0.99


def test_a_real_current_that_flutters_is_not_reported_as_changing_frequency(shared):
    recording, values = read(shared / "recordings/comtrade/relay_850_nrates0.cfg")
    found = estimate(values[:, [5, 0, 1, 2]], recording.sample_rate)
    off_the_voltage = np.abs(found.frequency[:, 1:] - found.frequency[:, :1])
    assert found.valid.mean() > 0.9  # One phase flutters by nearly half of max_tve.
    assert off_the_voltage[found.valid[:, 1:]].max() < 0.3  # The standard's limit under modulation.


@pytest.mark.parametrize("level", [0, 1e-3, 1])
def test_a_second_without_mains_is_flagged_and_then_forgotten(level):
    signal = BASE_SIGNAL.but(snr=60)
    samples = signal.samples(5000, 2)[:, 0]
    samples[2500:7500] = level * np.random.default_rng(1).standard_normal(5000)
    found = estimate(samples, 5000)
    clear = np.abs(found.time - 1) > 0.53
    assert not found.valid[np.abs(found.time - 1) < 0.49].any()
    assert found.valid[clear].all()
    assert tve(found.phasor, signal.truth(found.time, 50).phasor[:, 0])[clear].max() < 0.1


def test_pink_noise_is_not_taken_for_modulation_or_steps():
    spectrum = np.fft.rfft(np.random.default_rng(2).standard_normal(50_000))
    pink = np.fft.irfft(spectrum / np.sqrt(np.arange(len(spectrum)) + 50))
    found = estimate(Signal().samples(5000, 10)[:, 0] + 2e-3 * pink / pink.std(), 5000)
    error = found.frequency[25:] - 50
    assert found.valid.all()
    assert not len(found.events)
    assert np.abs(error).max() < 5 * 1.48 * np.median(np.abs(error))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("cutoff", [70, 100, 300])
def test_noise_that_fills_only_a_band_is_not_taken_for_tones(cutoff, seed):
    errors, stated = banded_errors(cutoff, seed)
    assert errors[10:].max() < 0.6
    assert (errors < np.maximum(1, 5 * stated)).all()
    assert 0.7 < np.sqrt(np.mean((errors / stated)[10:] ** 2)) < 1.4


@pytest.mark.parametrize("rate", [8000, 44100, 48000])
@pytest.mark.parametrize("form", ["OGG", "MP3"])
def test_a_lossy_codec_costs_only_the_error_that_it_adds(tmp_path, form, rate):
    wave = 0.5 * np.cos(2 * np.pi * 50.02 * np.arange(2 * rate) / rate)
    soundfile.write(tmp_path / "tone", wave, rate, format=form)
    decoded = soundfile.read(tmp_path / "tone")[0]
    found, plain = estimate(decoded, rate), estimate(decoded, rate, "dft")
    errors = [np.abs(each.frequency - 50.02) for each in (found, plain)]
    assert np.isfinite(found.phasor).all()
    assert np.median(errors[0]) < 1.5 * np.median(errors[1])
    assert np.abs(np.abs(found.phasor[10:]) / np.sqrt(0.125) - 1).max() < 0.05


@pytest.mark.parametrize("phase", range(0, 360, 37))
def test_a_tone_beside_the_second_harmonic_does_not_drag_the_carrier(phase):
    signal = Signal(frequency=57, phase=phase, snr=70, interharmonics=[{"frequency": 112}])
    found = estimate(signal.samples(48000, 1.5)[:, 0], 48000, nominal=60, reporting_rate=60)
    assert np.abs(found.frequency[30:] - 57).max() < 0.001


def test_a_tone_that_grows_slowly_is_noticed():
    time = np.arange(50_000) / 5000
    samples = Signal(snr=70).samples(5000, 10)[:, 0] + 1e-3 * time * np.cos(2 * np.pi * 77 * time)
    error = np.abs(estimate(samples, 5000).frequency - 50)
    assert error.max() < 0.01  # The standard's limit beside an out-of-band tone.
    assert error[-200:].max() < 0.001


@pytest.mark.parametrize("rate", [5000, 6400, 9600])
@pytest.mark.parametrize("notches", [1, 2, 6])
def test_notches_in_every_cycle_are_harmonics_and_not_steps(rate, notches):
    turn = np.arange(4096) / 4096
    shape = np.sin(2 * np.pi * turn) * (1 - 0.3 * ((turn - 0.12) % (1 / notches) < 0.01))
    terms = np.fft.rfft(shape)[1 : int(rate / 2 / 50.2) + 1] / 2048
    angles = 2 * np.pi * 50.2 / rate * np.outer(np.arange(rate // 2), np.arange(1, len(terms) + 1))
    noise = 1e-3 * np.random.default_rng(0).standard_normal(rate // 2)
    found = estimate((np.exp(1j * angles) @ terms).real + noise, rate)
    assert found.valid.all()
    assert not len(found.events)
    assert np.abs(found.frequency - 50.2).max() < 0.003


def test_noise_falls_back_when_modulation_ends():
    signal = BASE_SIGNAL.but(frequency=50, snr=60)
    samples = signal.samples(5000, 4)[:, 0]
    samples[:5000] = signal.but(am_depth=0.1, am_frequency=4.25).samples(5000, 1)[:, 0]
    found = estimate(samples, 5000)
    steady = estimate(signal.samples(5000, 4)[:, 0], 5000)
    late = found.time > 1.5
    assert found.frequency[late].std() < 1.1 * steady.frequency[late].std()


@pytest.mark.parametrize(
    ("name", "nominal", "seconds"),
    [
        ("whu_001_ref", 50, 40),
        ("whu_092_ref", 50, 60),
        ("iith_clipped", 50, 60),
        ("pyenf_60hz_44k1_stereo", 60, 20),
    ],
)
def test_recordings_have_no_outliers_and_no_more_noise_than_ewtfm(shared, name, nominal, seconds):
    samples, rate = soundfile.read(shared / f"recordings/wav/{name}.wav", always_2d=True)
    scatter = []
    for preset in "gridless", "cs-ewtfm":
        track = estimate(samples[: seconds * rate, 0], rate, preset, nominal, 50).frequency[10:]
        scatter.append(track - median_filter(track, 51, mode="mirror"))
    ours, theirs = scatter
    assert ours.std() <= theirs.std()
    assert np.abs(ours).max() < 1.2 * np.abs(theirs).max()  # The grids have real jumps.
