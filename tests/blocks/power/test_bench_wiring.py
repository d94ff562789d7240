"""Power and RMS from sensors as people wire them: on a bias, or one voltage for three phases."""

import numpy as np
import pytest

from flowblocks import FlowError
from tests.circuits import measure, polar, wave

BOTH = pytest.mark.parametrize("blocks", [("harmonics", "power"), ("true_power",)])
RATES = pytest.mark.parametrize("rate", [2000.0, 48_000.0])


def last(blocks, **settings):
    return (*blocks[:-1], (blocks[-1], settings))


def told(found, words):
    return [notice for notice in found.notices if words in notice]


@RATES
@pytest.mark.parametrize("biases", [(589, 75), (326, -7.1), (0, 7500), (-2000, 0)])
def test_a_bias_is_left_out(rate, biases):
    waves = {"V": wave((1, 230), rate=rate), "I": wave((1, polar(5, -30)), rate=rate)}
    waves = {
        name: values + bias for (name, values), bias in zip(waves.items(), biases, strict=True)
    }
    found = measure(waves, "true_power", rate=rate)
    expected = [995.929, 575, 1150, 0.866025, 230, 5]
    np.testing.assert_allclose(found.reports.values[:, 0] / expected, 1, rtol=1e-5)
    assert found.flags(0) == {"ok"}
    assert len(told(found, "calibrate offset")) == 1
    np.testing.assert_allclose(measure(waves, "distortion", rate=rate)("rms") / [230, 5], 1, 1e-5)


@RATES
@pytest.mark.parametrize("sign", [1, -1])
def test_a_rectifiers_dc_counts(rate, sign):
    volts = wave((1, 230), rate=rate)
    waves = {"V": volts, "I": sign * (np.clip(sign * volts / 52.9, 0, None) + 0.001)}
    found = measure(waves, "true_power", rate=rate)
    np.testing.assert_allclose(found.reports.values[:, 0, [0, 5]] / [500, 3.0744], 1, rtol=1e-3)
    assert not found.notices
    np.testing.assert_allclose(measure(waves, "distortion", rate=rate)("rms")[:, 1], 3.0744, 1e-3)


@RATES
@pytest.mark.parametrize(("sign", "cut"), [(1, 0), (-1, 0), (1, 4)])
def test_a_rectifiers_dc_counts_on_a_bias_too(rate, sign, cut):
    volts = wave((1, 230), rate=rate)
    drawn = sign * np.clip(sign * volts / 52.9 - cut, 0, None)
    noise = np.random.default_rng(0).normal(0, 0.01, len(drawn))
    waves = {"V": volts + 589, "I": drawn + 10.24 + noise}
    fine = np.clip(wave((1, 230), frequency=50, rate=1e5) / 52.9 - cut, 0, None)
    true, distortion = (measure(waves, block, rate=rate) for block in ("true_power", "distortion"))
    np.testing.assert_allclose(true("current"), np.sqrt(np.mean(fine**2)), rtol=3e-3)
    np.testing.assert_allclose(distortion("rms")[:, 1:], true("current"), rtol=1e-3)
    assert true.flags(0) == {"ok"}


@pytest.mark.parametrize("offset", [0, 0.1, 0.5, 0.85, -0.3, -1, -3, -4.5, 10])
def test_a_rectifiers_current_is_right_on_any_offset(offset):
    volts = wave((1, 230))
    noise = np.random.default_rng(0).normal(0, 0.01, len(volts))
    waves = {"V": volts, "I": np.clip(volts / 52.9, 0, None) + offset + noise}
    true, alone = measure(waves, "true_power"), measure({"I": waves["I"]}, "distortion")
    np.testing.assert_allclose([true("current"), alone("rms")], 3.0744, rtol=3e-3)
    assert true.flags(0) == alone.flags(0) == {"ok"}


@pytest.mark.parametrize("ohms", [100, 500, 1500])
def test_a_load_beside_a_rectifier_is_no_offset(ohms):
    volts = wave((1, 230), frequency=50)
    drawn = np.clip(volts / 52.9, 0, None) + volts / ohms
    found = measure({"V": volts, "I": drawn}, "true_power")
    np.testing.assert_allclose(found("current"), np.sqrt(np.mean(drawn**2)), rtol=1e-3)
    assert found.flags(0) == {"ok"}


@pytest.mark.parametrize("offset", [0, 0.2, -1])
def test_a_rectifier_into_a_coil_is_counted_from_its_rest_too(offset):
    volts = wave((1, 230), frequency=50)
    drawn = np.clip(volts / 52.9 + 1.8, 0, None)
    found = measure({"V": volts, "I": drawn + offset}, "true_power")
    np.testing.assert_allclose(found("current"), np.sqrt(np.mean(drawn**2)), rtol=2e-3)


@pytest.mark.parametrize(("offset", "flag"), [(0.5, "ok"), (1, "poor_fit"), (-5, "poor_fit")])
def test_an_offset_that_adds_over_a_percent_to_a_sines_current_is_flagged(offset, flag):
    found = measure({"V": wave((1, 230)), "I": wave((1, 5)) + offset}, "true_power")
    assert found.flags(0) == {flag}
    assert bool(told(found, "calibrate offset")) == (flag != "ok")


def test_a_current_of_a_few_steps_of_the_adc_is_no_rectifiers():
    volts = wave((1, 230), frequency=50)
    steps = np.round(wave((1, 1), (2, 0.15j), frequency=50) - 0.1).clip(-1, 1)
    found = measure({"V": volts, "I": steps}, "true_power")
    np.testing.assert_allclose(found("current"), np.sqrt(np.mean(steps**2)), rtol=1e-3)


@pytest.mark.parametrize("beside", [0, 0.02, 0.05, 0.3, 0.1j])
def test_a_rectifiers_current_that_has_lost_its_dc_is_flagged(beside):
    volts = wave((1, 230), frequency=50)
    drawn = np.clip(volts / 52.9, 0, None)
    drawn += wave((1, beside * 230 / 52.9), frequency=50)
    found = measure({"V": volts, "I": drawn - drawn.mean()}, "true_power")
    assert found.flags(0) == {"poor_fit"}
    assert told(found, "current transformer")
    whole = measure({"V": volts, "I": drawn}, "true_power")
    assert whole.flags(0) == {"ok"}
    np.testing.assert_allclose(whole("current"), np.sqrt(np.mean(drawn**2)), rtol=2e-3)


def test_a_smooth_second_harmonic_is_no_rectifiers():
    assert measure({"V": wave((1, 230)), "I": wave((1, 4), (2, 1))}, "true_power").flags(0) == {
        "ok"
    }


@pytest.mark.parametrize("angles", [[0], [0, -120, 120]])
@pytest.mark.parametrize("offset", [0, 25])
def test_the_dc_side_of_a_bridge_is_flagged_until_the_flow_says_that_it_flows(angles, offset):
    drawn = np.abs([wave((1, polar(7, angle)), frequency=50) for angle in angles]).max(axis=0)
    waves = {"V": wave((1, 230), frequency=50), "I": drawn + offset}
    found = measure(waves, "true_power")
    assert found.flags(0) == {"poor_fit"}
    assert told(found, "dc: keep")
    kept = measure(waves, ("true_power", {"dc": "keep"}))
    np.testing.assert_allclose(kept("current"), np.sqrt(np.mean(waves["I"] ** 2)), rtol=1e-3)


@pytest.mark.parametrize("blocks", [("circuit", "power"), ("true_power",)])
@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(("dead", "flag"), [("Ib", "ok"), ("Ia Ib Ic", "ok"), ("Vb", "poor_fit")])
def test_a_dead_current_is_no_load_and_a_dead_voltage_is_flagged(blocks, noise, dead, flag):
    waves = {
        kind + phase: wave((1, polar(size, -120 * n)))
        for kind, size in (("V", 230), ("I", 10))
        for n, phase in enumerate("abc")
    }
    waves |= dict.fromkeys(dead.split(), np.random.default_rng(0).normal(0, noise, 4000))
    found = measure(waves, *blocks)
    assert found.flags(1) == found.flags(3) == {flag}
    np.testing.assert_allclose(found("p")[:, 3], 2300 * (3 - len(dead.split())), atol=1)


@pytest.mark.parametrize("beside", [2j, 0.3])
def test_dc_that_cannot_be_told_from_a_bias_is_flagged(beside):
    volts = wave((1, 230))
    waves = {"V": volts, "I": np.clip(volts / 52.9, 0, None) + wave((1, beside)) + 20}
    found = measure(waves, "true_power")
    assert found.flags(0) == measure(waves, "distortion").flags(1) == {"poor_fit"}
    assert told(found, "calibrate offset")


def test_an_idle_clamp_on_a_bias_draws_nothing():
    noise = np.random.default_rng(0).normal(0, 0.05, 4000)
    found = measure({"V": wave((1, 230)) + 589, "I": noise + 75}, "true_power")
    assert np.abs(found("p")).max() < 2
    assert found.flags(0) == {"ok"}
    np.testing.assert_allclose(found("current"), 0.05, rtol=0.1)


@pytest.mark.parametrize(("bias", "idle"), [(0, 75), (589, 0)])
def test_a_battery_keeps_its_dc_and_an_idle_input_does_unless_it_is_on_a_board(bias, idle):
    waves = {"V": wave((1, 230)) + bias, "I": np.full(4000, 75.0)}
    waves |= {} if bias else {"Vbattery": 220 + wave((1, 0.5))}
    found = measure(waves, "distortion")
    np.testing.assert_allclose(found("rms")[0], [230, idle, 220][: len(waves)], atol=1e-3)
    assert len(told(found, "DC")) == bool(bias)


@pytest.mark.parametrize(("dc", "watts"), [("auto", 1200), ("keep", 2200), ("remove", 1150)])
def test_the_flow_has_the_last_word_on_dc(dc, watts):
    waves = {"Va": wave((1, 230)) + 50, "Ia": wave((1, 5)) + 1, "Vb": wave((1, 230)) + 50}
    found = measure(waves | {"Ib": np.full(4000, 20.0)}, ("true_power", {"dc": dc}))
    np.testing.assert_allclose(found("p")[:, 2], watts)
    assert bool(told(found, "the DC of Va, Vb is counted")) == (dc == "auto")
    assert found.flags(2) == {"poor_fit" if dc == "auto" else "ok"}


def currents(*angles, lag=20):
    """With a fifth harmonic, which turns the other way."""
    return {
        f"I{n}": wave((1, polar(10, angle - lag)), (5, polar(2, 5 * angle)))
        for n, angle in enumerate(angles, 1)
    }


@BOTH
@pytest.mark.parametrize("angles", [[0, -120, 120], [120, -120, 0], [0, 180]])
def test_one_voltage_serves_other_phases_once_the_flow_states_them(blocks, angles):
    waves = {"V": wave((1, 230), (5, 5)), **currents(*angles)}
    unstated = measure(waves, *blocks)
    assert len(told(unstated, f"phase_angles: {angles}")) == 1
    assert unstated.flags(-1) == {"invalid"}
    found = measure(waves, *last(blocks, phase_angles=angles))
    power = polar(2300, 20) + 10 * ("true_power" in blocks)
    np.testing.assert_allclose(found("p")[:, -1], len(angles) * power.real, rtol=1e-6)
    np.testing.assert_allclose(found("q")[:, :-1], power.imag, rtol=1e-6)
    assert not told(found, "phase")
    assert found.flags(-1) == {"ok"}


@BOTH
def test_phases_stated_in_the_wrong_order_bring_a_notice(blocks):
    waves = {"V": wave((1, 230)), **currents(0, 120, -120)}
    found = measure(waves, *last(blocks, phase_angles=[0, -120, 120]))
    assert told(found, "phase_angles: [0, 120, -120]")


@BOTH
def test_circuits_on_one_phase_bring_no_notice(blocks):
    idle = np.random.default_rng(0).normal(0, 0.05, 4000)
    waves = {"V": wave((1, 230)), **currents(0, -20), "I3": idle, "I4": np.zeros(4000)}
    found = measure(waves, *blocks)
    assert found.stream.names == ("V*I1", "V*I2", "V*I3", "V*I4", "total")
    assert not told(found, "phase")
    with pytest.raises(FlowError, match="give one for each of I1, I2, I3, I4"):
        measure(waves, *last(blocks, phase_angles=[0, 120]))
