import numpy as np
import pytest
import soundfile

import flowblocks
from flowblocks import FlowError
from flowblocks.signals.metrics import errors
from flowblocks.signals.synthetic import Signal
from tests.chunking import assert_cut_invariant, chain

PRESETS = ["dft", "tracking-dft", "i-ipdft", "iec-p", "iec-m"]
each_preset = pytest.mark.parametrize("preset", PRESETS)


def worst(preset, signal, rate=5000, nominal=50, **settings):
    found = flowblocks.estimate(signal.samples(rate, 1), rate, preset, nominal, **settings)
    each = errors(found, signal.truth(found.time, nominal), found.valid)
    return type(each)(*(error.max() for error in each))


@each_preset
@pytest.mark.parametrize("nominal", [50, 60])
@pytest.mark.parametrize("rate", [400, 1601.3, 5000, 48001.7])
def test_exact_at_nominal_at_any_sample_rate(preset, nominal, rate):
    found = worst(preset, Signal(frequency=nominal, phase=33, dc=2), rate, nominal)
    assert found.tve < 0.01
    assert found.fe < 2e-4


def test_dft_is_the_textbook_sum():
    samples = Signal(frequency=51, snr=40).samples(4950, 0.2)[:, 0]
    found = flowblocks.estimate(samples, 4950, "dft")
    for time, phasor in zip(found.time, found.phasor, strict=True):
        n = round(time * 4950) + np.arange(-49, 50)
        assert phasor == pytest.approx(2**0.5 * np.mean(samples[n] * np.exp(-2j * np.pi * n / 99)))


@pytest.mark.parametrize(("preset", "order"), [("iec-p", 30), ("iec-m", 142)])
def test_reference_filters_follow_the_standards_formulas(preset, order):
    samples = Signal(frequency=51.3, am_depth=0.1, am_frequency=5).samples(800, 1)[:, 0]
    found = flowblocks.estimate(samples, 800, preset)
    k = np.arange(-order // 2, order // 2 + 1)
    weights = 1 - 2 * np.abs(k) / (order + 2)
    if preset == "iec-m":
        weights = np.hamming(order + 1) * np.sinc(2 * 2 * 7.75 * k / 800)

    def phasor(i):
        return 2**0.5 * np.average(samples[i + k] * np.exp(-2j * np.pi * (i + k) / 16), 0, weights)

    for row, i in enumerate(np.round(found.time * 800).astype(int)):
        expected, shift = phasor(i), np.angle(phasor(i + 1) / phasor(i - 1)) * 800 / (4 * np.pi)
        if preset == "iec-p":
            expected /= np.sin(np.pi * (50 + 1.625 * shift) / 100)
            assert found.frequency[row] == pytest.approx(50 + shift, abs=1e-9)
        # The M filter is trimmed to cancel the negative frequency, which the formula lets leak.
        assert found.phasor[row] == pytest.approx(expected, abs=1e-9 if order == 30 else 1e-3)


def test_tracking_removes_the_leakage_of_the_plain_dft():
    signal = Signal(frequency=52, harmonics=[{"order": 3, "level": 0.05}])
    assert worst("dft", signal).tve > 2
    assert worst("tracking-dft", signal).tve < 0.01


@pytest.mark.parametrize("tone", [19.7, 25, 76, 90])
def test_ipdft_takes_off_an_interfering_tone_and_reports_it(tone):
    signal = Signal(frequency=50.55, interharmonics=[{"frequency": tone, "level": 0.1}])
    assert worst("i-ipdft", signal).fe < 1e-3
    found = flowblocks.estimate(signal.samples(5000, 0.5)[:, 0], 5000, "i-ipdft")
    np.testing.assert_allclose(found.component_frequency, tone, atol=0.05)
    true = 0.1 * np.exp(2j * np.pi * tone * found.time)
    np.testing.assert_allclose(found.component_phasor[:, 0], true, atol=1e-3)


@each_preset
@pytest.mark.parametrize("rate", [400, 5000])
def test_what_is_not_mains_is_never_a_good_report(preset, rate):
    noise = np.random.default_rng(0).standard_normal(20 * rate)
    tones = [16.7, 25, 35, 41, 60, 75, 100, 145, 148, 150, 152, 190]
    others = [Signal(frequency=f, snr=60).samples(rate, 0.6) for f in tones]
    for samples in (np.zeros(rate), np.full(rate, 3.3), noise, np.rint(0.2 * noise), *others):
        assert not flowblocks.estimate(samples, rate, preset, nominal=50).valid.any()


def test_a_fundamental_beyond_the_filters_passband_is_flagged():
    samples = Signal(frequency=54).samples(5000, 2)
    assert not flowblocks.estimate(samples, 5000, "iec-m", reporting_rate=10).valid.any()


@each_preset
def test_a_distorted_current_is_still_good(preset):
    harmonics = [{"order": 3, "level": 0.7}, {"order": 5, "level": 0.4}]
    assert worst(preset, Signal(harmonics=harmonics)).tve < 0.1


@each_preset
@pytest.mark.parametrize("cycles", [1.6, 2])
def test_a_short_capture_gives_a_flagged_report(preset, cycles):
    found = flowblocks.estimate(Signal().samples(5000, cycles / 50)[:, 0], 5000, preset)
    assert found.status.tolist() == ["short_window"]
    assert found.phasor[0] == pytest.approx(1, abs=0.01)


@each_preset
def test_too_short_a_frame_is_refused(preset):
    with pytest.raises(FlowError, match="raise cycles"):
        worst(preset, Signal(), cycles=1)


@each_preset
def test_chunking_and_gaps(preset):
    found = assert_cut_invariant(chain(("estimator", {"preset": preset})))
    assert np.isnan(found.phasor[:, 1]).any()
    assert np.isfinite(found.rocof[found.valid]).all()


@each_preset
@pytest.mark.parametrize(
    ("name", "first", "last", "frequency", "rms"),
    [
        ("whu_001_ref", 10, 70, 50.036, 0.36387),
        ("whu_092_ref", 10, 70, 49.988, 0.040714),
        ("iith_clipped", 10, 70, 49.978, 0.8694),
        ("pyenf_60hz_44k1_stereo", 1, 11, 60.056, 0.05859),
    ],
)
def test_real_mains(shared, preset, name, first, last, frequency, rms):
    samples, rate = soundfile.read(shared / f"recordings/wav/{name}.wav", always_2d=True)
    found = flowblocks.estimate(
        samples[first * rate : last * rate, 0], rate, preset, round(frequency)
    )
    assert set(found.status) == {"clipped" if name == "iith_clipped" else "ok"}
    assert found.frequency.mean() == pytest.approx(frequency, abs=0.002)
    assert np.abs(found.phasor).mean() == pytest.approx(rms, rel=0.005)
