"""What every preset must do, whatever its method."""

from typing import get_args

import numpy as np
import pytest
import soundfile

from flowblocks import estimate, load_flow
from flowblocks.blocks.estimation.presets import Preset, papers, wiring
from flowblocks.signals.metrics import errors
from flowblocks.signals.synthetic import Signal

PRESETS = get_args(Preset)
RECORDINGS = {  # nominal, the stretch in seconds, and its frequency and RMS
    "whu_001_ref": (50, 10, 70, 50.036, 0.36387),
    "whu_092_ref": (50, 10, 70, 49.988, 0.040714),
    "pyenf_60hz_44k1_stereo": (60, 1, 11, 60.056, 0.05859),
    "iith_clipped": (50, 10, 70, 49.978, 0.8694),
}
HALF_CYCLE = ("chirplet", "gabor")

every_preset = pytest.mark.parametrize("preset", PRESETS)


@every_preset
@pytest.mark.parametrize("nominal", [50, 60])
def test_any_sample_rate_and_a_large_offset(preset, nominal):
    signal = Signal(frequency=nominal + 0.37, magnitude=230, dc=400, phase=33, snr=80)
    for rate in (8 * nominal, 1601.3, 9999, 48001.7, 250_000):
        result = estimate(signal.samples(rate, 0.4)[:, 0], rate, preset, nominal)
        found = errors(result, signal.truth(result.time, nominal), result.valid)
        assert found.tve.max() < (0.5 if preset == "dft" else 0.1), rate
        assert found.fe.max() < 0.015, rate


@every_preset
def test_the_level_of_the_signal_changes_nothing(preset):
    samples = Signal(frequency=49.6, snr=60).samples(2000, 0.5) * [1, 1e-9, 1e9]
    result = estimate(samples, 2000, preset)
    assert result.valid.all()
    np.testing.assert_allclose(result.phasor / [1, 1e-9, 1e9], result.phasor[:, [0] * 3], rtol=1e-5)


@every_preset
@pytest.mark.parametrize(
    ("level", "status"), [(0, "no_signal"), (3.3, "no_signal"), (np.nan, "gap")]
)
def test_no_signal_gives_no_numbers(preset, level, status):
    result = estimate(np.full(2500, float(level)), 5000, preset)
    assert set(result.status) == {status}
    assert np.isnan([result.phasor, result.frequency, result.rocof]).all()


@every_preset
@pytest.mark.parametrize("rate", [400, 5000])
def test_noise_alone_is_flagged(preset, rate):
    result = estimate(np.random.default_rng(0).standard_normal(4 * rate), rate, preset)
    assert not result.valid.any()
    assert np.isnan(result.frequency).mean() > 0.95


@every_preset
@pytest.mark.parametrize("nominal", [50, 60])
def test_a_fundamental_out_of_range_is_flagged(preset, nominal):
    time = np.arange(1000) / 2000
    tones = nominal * np.array([0.1, 0.334, 0.5, 0.7, 0.8, 1.2, 1.4, 1.6, 2, 3, 8])
    samples = np.cos(2 * np.pi * np.outer(time, tones) + 1)
    samples += 1e-3 * np.random.default_rng(0).standard_normal(samples.shape)
    assert not tones[estimate(samples, 2000, preset, nominal).valid.any(axis=0)].tolist()


@every_preset
@pytest.mark.parametrize("hole", [np.nan, np.inf])
def test_a_hole_spoils_only_the_reports_about_it(preset, hole):
    signal = Signal(frequency=50.1, snr=80)
    samples = signal.samples(5000, 1)[:, 0]
    samples[2490:2510] = hole
    result = estimate(samples, 5000, preset)
    away = np.abs(result.time - 0.5)
    assert "gap" in result.status[away.argmin()]
    assert result.valid[away > 0.11].all()
    assert errors(result, signal.truth(result.time, 50)).tve[result.valid].max() < 0.2


@every_preset
@pytest.mark.parametrize("name", RECORDINGS)
def test_real_mains(preset, name, shared):
    nominal, first, last, frequency, magnitude = RECORDINGS[name]
    samples, rate = soundfile.read(shared / f"recordings/wav/{name}.wav", always_2d=True)
    result = estimate(samples[first * rate : last * rate, 0], rate, preset, nominal, 25)
    assert np.isfinite(result.frequency).mean() > 0.99
    assert result.valid.mean() > 0.99 or "clipped" in name
    assert np.nanmean(np.abs(result.phasor)) == pytest.approx(magnitude, rel=0.01)
    limit = 0.02 if preset in HALF_CYCLE else 0.002 if preset.startswith(("cs", "grid")) else 0.006
    assert np.nanmean(result.frequency) == pytest.approx(frequency, abs=limit)


@pytest.mark.parametrize("preset", [p for p in PRESETS if hasattr(papers, p.replace("-", "_"))])
def test_a_papers_flow_spells_out_its_preset(preset):
    parts = wiring(preset, 50, 50)
    blocks = [block for block in load_flow(preset).blocks.values() if block.type_name in parts]
    assert [block.type_name for block in blocks] == list(parts)
    for block in blocks:
        settings = parts[block.type_name]
        if getattr(block, "ratio", None):  # A flow knows its rate, so it needs no floors.
            settings = {"ratio": settings["min_ratio"]}
        if (preset, block.type_name) == ("cs-chirplet", "frame"):  # So that it compresses.
            settings = settings | {"reporting_rate": 25}
        expected = type(block)(**settings)
        for name in block.parameters().model_fields:
            assert getattr(block, name) == getattr(expected, name), name
