import numpy as np
import pytest

from flowblocks import Channel, FlowError
from tests.circuits import measure, polar, wave

BOTH = pytest.mark.parametrize("blocks", [("circuit", "power"), ("true_power",)])


@BOTH
@pytest.mark.parametrize("lag", [30, -60, 150, -100])
def test_signs_in_all_four_quadrants(blocks, lag):
    found = measure({"V": wave((1, 230j)), "I": wave((1, polar(10, 90 - lag)))}, *blocks)
    power = polar(2300, lag)
    expected = [power.real, power.imag, 2300, power.real / 2300]
    np.testing.assert_allclose(found.reports.values[:, 0, :4] / expected, 1, rtol=1e-6)
    assert found.stream.names == ("V*I",)


def test_only_true_power_counts_harmonics_interharmonics_and_dc():
    voltage = 3 + wave((1, 230), (5, 10), (3.3, 2), (70, 1), rate=20_000.0)
    current = 1 + wave((1, polar(10, -60)), (5, -4), (3.3, 1), (70, 2), rate=20_000.0)
    waves = {"V": voltage, "I": current}
    true = measure(waves, "true_power", rate=20_000.0)
    volts, amperes = np.linalg.norm([3, 230, 10, 2, 1]), np.linalg.norm([1, 10, 4, 1, 2])
    watts = 3 + 1150 - 40 + 2 + 2
    expected = [watts, 1150 * 3**0.5, volts * amperes, watts / volts / amperes, volts, amperes]
    np.testing.assert_allclose(true.reports.values[:, 0] / expected, 1, rtol=1e-5)
    fundamental = measure(waves, "harmonics", "power", rate=20_000.0)
    np.testing.assert_allclose(fundamental("power_factor"), 0.5, rtol=1e-5)


@BOTH
def test_totals_and_prefixes(blocks):
    waves = {
        Channel("U", "kV"): wave((1, 10)),
        Channel("Ia", "mA"): wave((1, 300 + 400j)),
        Channel("Ib", "A"): wave((1, 0.3 - 0.4j)),
    }
    found = measure(waves, *blocks)
    assert found.stream.names == ("U*Ia", "U*Ib", "total")
    assert [quantity.unit for quantity in found.stream.quantities[:3]] == ["W", "var", "VA"]
    apparent = 6000 if "power" in blocks else 10_000
    np.testing.assert_allclose(found.reports.values[:, 2, :3] - [6000, 0, apparent], 0, atol=1e-2)


def test_without_units_the_names_tell_voltages_from_currents():
    names = ["DAQ_Ia_I", "DAQ_Va_V", "Vibration", "i L2", "UL2", "Input"]
    found = measure({Channel(name): wave((1, 1)) for name in names}, "true_power")
    assert found.stream.names == ("DAQ_Va_V*DAQ_Ia_I", "UL2*i L2", "total")


def test_unknown_units_are_not_called_watts():
    waves = {"left": wave((1, 0.5)), "right": wave((1, 0.2))}
    found = measure(waves, ("true_power", {"voltages": ["left"], "currents": ["right"]}))
    assert {quantity.unit for quantity in found.stream.quantities} == {""}
    np.testing.assert_allclose(found("p"), 0.1)


@BOTH
def test_a_converters_skew_is_taken_out(blocks):
    def delay(frequency):
        return np.exp(-2j * np.pi * frequency * 1e-4)

    late = wave((1, 10j * delay(50.2)), (5, 5j * delay(251)))
    waves = {"V": wave((1, 230), (5, 10)), Channel("I", "A", responses=(delay,)): late}
    np.testing.assert_allclose(measure(waves, *blocks)("p"), 0, atol=1e-3)


@BOTH
def test_flags_reach_the_pair_and_the_total(blocks):
    waves = {"V": wave((1, 1)), "Ia": wave((1, 1)), "Ib": wave((1, 1))}
    waves["Ib"][1000] = np.nan
    found = measure(waves, *blocks)
    assert [found.flags(channel) for channel in range(3)] == [{"ok"}, {"ok", "gap"}, {"ok", "gap"}]
    np.testing.assert_array_equal(np.isnan(found("s")), ~found.reports.valid)


@BOTH
def test_no_current_is_no_power_and_has_no_power_factor(blocks):
    found = measure({"V": wave((1, 230)), "I": np.zeros(4000)}, *blocks)
    assert (found("p") == 0).all()
    assert np.isnan(found("power_factor")).all()


@pytest.mark.parametrize(
    ("names", "settings", "message"),
    [
        ("V x", {}, "marks out the currents; name them among V, x"),
        ("Va Vb I1 I2 I5", {}, "cannot pair Va, Vb with I1, I2, I5"),
        (
            "Va_x Vb_x Va_y Vb_y Ia_p Ib_p Ia_q Ib_q",
            {},
            "name the voltages and the currents of one",
        ),
        ("Vab Ia Ib Ic", {}, "three wires need two line-to-line voltages"),
        ("V I", {"voltages": ["I"], "currents": ["V"]}, "names I, in amperes"),
        ("V I", {"voltages": ["V"], "currents": ["V"]}, "V is a voltage too"),
    ],
)
def test_pairs_are_not_guessed(names, settings, message):
    with pytest.raises(FlowError, match=message):
        measure(dict.fromkeys(names.split(), wave((1, 1))), ("true_power", settings))
