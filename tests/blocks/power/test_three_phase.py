import numpy as np
import pytest

from flowblocks import Channel, FlowError
from flowblocks.signals.synthetic import Signal
from tests.circuits import RATE, measure, polar, wave

A = polar(1, 120)


def phases(positive, negative=0, zero=0, letter="V"):
    sizes = [positive / A**k + negative * A**k + zero for k in range(3)]
    return {letter + p: wave((1, size)) for p, size in zip("abc", sizes, strict=True)}


def test_sequences_are_those_that_the_phases_were_made_of():
    parts = [polar(230, 10), polar(7, -50), polar(3, 100)]
    found = measure(phases(*parts) | phases(5, letter="I"), "estimator", "sequence")
    assert found.stream.names == ("V_pos", "V_neg", "V_zero", "I_pos", "I_neg", "I_zero")
    assert [channel.unit for channel in found.stream.channels] == list("VVVAAA")
    turn = np.exp(2j * np.pi * 0.2 * found.reports.time)
    np.testing.assert_allclose(found.reports.phasor, np.outer(turn, [*parts, 5, 0, 0]), atol=1e-4)
    assert found.reports.valid.all()


def test_unbalance_is_in_percent_of_the_positive_sequence():
    found = measure(phases(200, 4j, -2), "estimator", "unbalance")
    expected = [200, 2, 1, 50.2, 0]
    np.testing.assert_allclose(found.reports.values[:, 0] - expected, 0, atol=1e-4)


def test_frequency_and_rocof_are_the_derivatives_of_the_positive_sequences_angle():
    """One phase swings, so that no single phase and no plain mean gives the answer."""
    moving = Signal(frequency=50.2, magnitude=2, pm_depth=0.1, pm_frequency=1)
    waves = phases(1) | {"Va": moving.samples(RATE, 0.8)[:, 0]}
    found = measure(waves, ("estimator", {"reporting_rate": 100}), "sequence").reports
    turned = np.gradient(np.unwrap(np.angle(found.phasor[:, 0])), found.time) / (2 * np.pi)
    assert np.ptp(turned) > 0.08
    np.testing.assert_allclose(found.frequency[1:-1, 0], 50 + turned[1:-1], atol=2e-4)
    np.testing.assert_allclose(found.rocof[2:-2, 0], np.gradient(turned, 0.01)[2:-2], atol=0.01)


def test_a_supply_that_turns_backwards_is_measured_in_its_own_rotation():
    noise = np.random.default_rng(0).standard_normal((6, 4000))
    waves = phases(4.6, 230) | phases(8, 2, letter="I")
    waves = {name: v + 0.01 * n for (name, v), n in zip(waves.items(), noise, strict=True)}
    found = measure(waves, "estimator", "unbalance")
    assert len(found.notices) == 1
    assert "Va, Vb, Vc turn a, c, b" in found.notices[0]
    np.testing.assert_allclose(found("frequency"), 50.2, atol=1e-2)
    # The currents go by the voltages, though they turn the other way.
    np.testing.assert_allclose(found("positive") / [230, 2], 1, rtol=1e-2)
    np.testing.assert_allclose(found("negative") / [2, 400], 1, rtol=1e-2)
    stated = measure(waves, "estimator", ("unbalance", {"rotation": "abc"}))
    np.testing.assert_allclose(stated("negative")[:, 0], 5000, rtol=1e-2)


@pytest.mark.parametrize(("forwards", "backwards"), [(110, 120), (5, 1)])
def test_the_rotation_outlasts_a_fault_and_a_dead_line(forwards, backwards):
    during = phases(forwards, backwards)
    waves = {k: np.where(np.arange(4000) < 2000, v, during[k]) for k, v in phases(0, 230).items()}
    np.testing.assert_allclose(
        measure(waves, "estimator", "unbalance")("positive")[-1], backwards, 1e-4
    )


@pytest.mark.parametrize("names", ["Va Vc Vb Vn", "Vn VL3 VL1 VL2", "VT VS VR", "V3 V2 V1 V4"])
def test_phases_go_by_name_and_a_neutral_is_left_out(names):
    a, b, c = phases(230, 2.3).values()
    by_mark = dict(zip("a1Rb2Sc3Tn4", [a] * 3 + [b] * 3 + [c] * 3 + [0 * a] * 2, strict=True))
    found = measure({name: by_mark[name[-1]] for name in names.split()}, "harmonics", "unbalance")
    np.testing.assert_allclose(found.reports.values[:, 0, :2] / [230, 1], 1, rtol=1e-5)
    assert not [notice for notice in found.notices if "turn" in notice]


@pytest.mark.parametrize("lines", ["ab bc ca", "ab bc", "cb ab", "ac bc ba"])
def test_line_to_line_voltages_in_any_direction_and_unit(lines):
    star = phases(230, 2.3, 5)
    waves = {
        Channel(f"V{x}{y}", "kV" if n else "V"): (star[f"V{x}"] - star[f"V{y}"]) / 1000 ** bool(n)
        for n, (x, y) in enumerate(lines.split())
    }
    found = measure(waves, "harmonics", "unbalance")
    volts = 1000 if found.stream.channels[0].unit == "kV" else 1
    np.testing.assert_allclose(found("positive") * volts, 230 * 3**0.5, rtol=1e-5)
    np.testing.assert_allclose(found("negative"), 1, rtol=1e-4)
    assert np.isnan(found("zero")).all() == (len(waves) == 2)


@pytest.mark.parametrize("block", ["sequence", "unbalance"])
def test_a_flag_on_one_phase_reaches_its_set_and_no_other(block):
    waves = phases(230) | phases(5, letter="I")
    waves["Ib"][1000] = np.nan
    marks = np.zeros((4000, 6), np.uint8)
    marks[3000, 5] = 1
    found = measure(waves, "estimator", block, marks=marks)
    assert (found.flags(0), found.flags(-1)) == ({"ok"}, {"ok", "gap", "clipped"})
    numbers = found("negative") if block == "unbalance" else found.reports.phasor
    np.testing.assert_array_equal(np.isnan(numbers), found.reports.status == 1)


def test_channels_are_grouped_by_unit_and_named_by_what_they_share():
    names = ["L1 U", "L1 I", "L2 U", "L2 I", "L3 U", "L3 I", "x", "y", "z"]
    units = ["kV", "A"] * 3 + [""] * 3
    waves = {Channel(*both): wave((1, 1)) for both in zip(names, units, strict=True)}
    assert measure(waves, "harmonics", "unbalance").stream.names == ("L_U", "L_I", "set3")


@pytest.mark.parametrize(
    ("named", "message"),
    [(["Va", "Vb"], "phases among Va, Vb"), (["Va", "Vb", "Ia"], "one unit"), (["V"], "no chan")],
)
def test_phases_are_not_guessed(named, message):
    waves = phases(1) | {"Vn": wave((1, 1))} | phases(1, letter="I")
    with pytest.raises(FlowError, match=message):
        measure(waves, "harmonics", ("sequence", {"phases": named}))


def test_relative_angles_hold_still_and_harmonics_turn_with_their_order():
    waves = {"I": wave((1, polar(5, -10)), (3, polar(1, 100))), "V": wave((1, polar(230, 20)))}
    found = measure(waves, "harmonics", ("relative_angle", {"reference": "V"})).reports
    np.testing.assert_allclose(found.phasor - [polar(5, -30), 230], 0, atol=1e-5)
    np.testing.assert_allclose(found.component_phasor[:, 0, 1], polar(1, 40), atol=1e-5)


def test_no_angle_is_given_against_a_reference_that_is_missing():
    found = measure({"x": np.zeros(4000), "y": wave((1, 1))}, "estimator", "relative_angle")
    assert found.flags(1) == {"no_signal"}
    assert np.isnan([found.reports.phasor, found.reports.frequency]).all()
