from dataclasses import replace

import numpy as np
import pytest

from flowblocks import FlowError
from flowblocks.formats.first_look import live_voltages, survey
from flowblocks.formats.opening import open_recording
from tests.formats.files import analyzed, mains
from tests.formats.test_comtrade import record


def arrays(folder, rate, **channels):
    np.savez(folder / "a.npz", fs=rate, **channels)
    return folder / "a.npz"


@pytest.mark.parametrize(("begin", "cycles"), [(0, 3.2), (0, 12), (13.37, 5), (0, 0)])
def test_a_declared_frequency_stands_if_any_stretch_agrees(tmp_path, begin, cycles):
    times = np.arange(36_000) / 1200
    on_grid = (times >= begin) & (times < begin + cycles / 50)
    wave = np.where(on_grid, mains(times, 49.9), mains(times, 58))
    path = record(tmp_path, times, stored=(100 * wave).astype(int), rates="1\n1200,36000")
    assert survey(open_recording(path), [0]).nominal == (50 if cycles else 60)


@pytest.mark.parametrize("declared", [59.98, 60.4])
def test_a_declared_frequency_may_be_a_measured_one(tmp_path, declared):
    times = np.arange(2400) / 1200
    wave = np.where(times < 0.15, mains(times, declared), mains(times, 48))
    path = record(tmp_path, times, stored=(100 * wave).astype(int), rates="1\n1200,2400")
    assert survey(replace(open_recording(path), nominal=declared), [0]).nominal == 60


@pytest.mark.parametrize("tone", [12.5, 25, 30])
def test_an_even_harmonic_of_another_channels_tone_is_not_mains(tmp_path, tone):
    volts = mains(np.arange(1500) / 1000, tone)
    path = arrays(tmp_path, 1000, u=volts, i=volts.clip(0))
    assert survey(open_recording(path), [0, 1]) == (None, pytest.approx(tone, abs=0.05), None)


def test_a_burst_of_mains_between_the_stretches_is_found(tmp_path):
    times = np.arange(100_000) / 1000
    noise = np.random.default_rng(0).normal(0, 0.1, len(times))
    path = arrays(tmp_path, 1000, u=mains(times, 60) * (abs(times - 5) < 0.1) + noise, idle=noise)
    assert survey(open_recording(path), [0]).nominal == 60
    assert survey(open_recording(path), [1]) == (None, None, None)


@pytest.mark.parametrize("cycles", [1.2, 1.5])
@pytest.mark.parametrize("frequency", [50, 60])
def test_one_screen_of_a_scope_shows_its_frequency(tmp_path, cycles, frequency):
    times = np.arange(round(cycles * 1e5 / frequency)) / 1e5
    for angle in np.linspace(0, np.pi, 7):
        wave = mains(times, frequency, angle=angle) + mains(times, 5 * frequency, rms=3) + 20
        assert survey(open_recording(arrays(tmp_path, 1e5, u=wave)), [0]).nominal == frequency


@pytest.mark.parametrize(("tone", "advice"), [(9.6, None), (16.7, 15), (25, 22)])
def test_a_harmonic_is_not_mains_and_the_advice_works(tmp_path, tone, advice):
    times = np.arange(1500) / 1000
    wave = sum(mains(times, order * tone, 100 / order**1.5) for order in (1, 3, 5))
    path = arrays(tmp_path, 1000, i=wave + np.random.default_rng(0).normal(0, 0.1, 1500))
    with pytest.raises(FlowError, match=f"strongest tone is {tone} Hz") as refusal:
        analyzed(path)
    assert ("--min-frequency" in str(refusal.value)) == bool(advice)
    if advice:
        assert f"--min-frequency {advice};" in str(refusal.value)
        _, reports, _ = analyzed(path, min_frequency=advice)
        assert reports.valid.all()
        assert reports.frequency == pytest.approx(tone, abs=0.01)
        assert np.abs(reports.phasor) == pytest.approx(100, rel=0.002)


def test_a_live_voltage_is_no_current_battery_pickup_or_neutral(tmp_path):
    times = np.arange(4000) / 1000
    wave, noise = mains(times), np.random.default_rng(0).normal(0, 0.1, 4000)
    path = arrays(
        tmp_path, 1000, Ia=wave, Ua=wave * (times > 3), Ub=wave / 500, U=220 + noise, Un=wave
    )
    assert live_voltages(open_recording(path)) == ("Ua",)
