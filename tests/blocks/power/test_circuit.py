import numpy as np
import pytest

from flowblocks import Channel, FlowError, Status, run_stages
from flowblocks.signals.synthetic import Signal
from tests.chunking import assert_same_chunks
from tests.circuits import RATE, measure, polar, wave
from tests.formats.files import read

RECTIFIER = [{"order": n, "level": 1 - n / 40, "phase": 20 * n} for n in range(3, 16, 2)]


def vector_errors(found, channel, signal):
    truth = signal.truth(found.time, 50).phasor[:, 0]
    return np.abs(found.phasor[:, channel] / truth - 1)


@pytest.mark.parametrize("rate", [RATE, 48_001.7])
@pytest.mark.parametrize("movement", [{"frequency": 46.3}, {"ramp": 1}, {"am_depth": 0.1}])
def test_a_current_with_200_percent_thd_is_measured_at_the_voltages_frequency(movement, rate):
    voltage = Signal(magnitude=230, **movement)
    current = voltage.but(magnitude=0.01, phase=-40, dc=0.02, harmonics=RECTIFIER)
    waves = {"I": current.samples(rate, 0.5), "V": voltage.samples(rate, 0.5)}
    found = measure(waves, "circuit", rate=rate, utc_ns=10**18).reports
    assert found.valid.all()
    assert vector_errors(found, 0, current).max() < 2e-4
    np.testing.assert_array_equal(found.frequency[:, 0], found.frequency[:, 1])
    third = current.harmonic_truth(found.time, 50, 3)[:, 0]
    np.testing.assert_allclose(found.component_phasor[found.component_order == 3], third, rtol=5e-3)


def test_a_noisy_current_gains_the_voltages_frequency_and_a_lost_one_is_flagged():
    voltage = Signal(frequency=50.2, snr=70)
    weak, lost = voltage.but(snr=25, seed=1), voltage.but(snr=0, seed=2)
    waves = {name: s.samples(RATE, 1) for name, s in {"V": voltage, "Ia": weak, "Ib": lost}.items()}
    found = measure(waves, ("circuit", {"max_tve": 2.5}))
    assert [found.flags(channel) for channel in range(3)] == [{"ok"}, {"ok"}, {"poor_fit"}]
    assert np.abs(found.reports.frequency - 50.2).max() < 1e-3
    assert vector_errors(found.reports, 1, weak).max() < 0.025


def test_the_references_are_measured_as_the_estimator_alone_would():
    voltage = Signal(snr=60, steps=[{"time": 0.4, "magnitude": -0.3}]).samples(RATE, 0.8)
    shared = measure({"V": voltage, "I": wave((1, 1), frequency=50)}, "circuit").reports
    alone = measure({"V": voltage}, "estimator").reports
    for name in ("phasor", "status"):
        np.testing.assert_array_equal(getattr(shared, name)[:, :1], getattr(alone, name))
    assert len(alone.events) == 1
    assert [step for step in shared.events if step.channel == "V"] == list(alone.events)


def test_a_lost_phase_still_gives_unbalance():
    waves = {"Va": np.zeros(4000), "Vb": wave((1, polar(1, -120))), "Vc": wave((1, polar(1, 120)))}
    found = measure(waves, "circuit", "unbalance")
    np.testing.assert_allclose(found.reports.values[:, 0, :4] - [2 / 3, 50, 50, 50.2], 0, atol=1e-5)
    assert found.flags(0) == {"poor_fit"}


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_dead_channel_is_no_signal_in_a_circuit_as_alone_and_draws_no_power(noise):
    waves = {"V": wave((1, 230)), "I": np.random.default_rng(0).normal(0, noise, 4000)}
    for found, channel in (
        (measure(waves, "circuit"), 1),
        (measure(waves, "harmonics"), 1),
        (measure({"I": waves["I"]}, "estimator"), 0),
    ):
        assert found.flags(channel) == {"no_signal"}
        assert np.isnan(found.reports.phasor[:, channel]).all()
        assert (found.reports.phasor_uncertainty[:, channel] <= noise).all()
    assert (measure(waves, "circuit", "power").reports.values[:, 0, 0] == 0).all()


def test_the_only_references_flags_reach_every_channel_and_a_spare_one_takes_over():
    waves = {"Va": wave((1, 1)), "Vb": wave((1, 1j)), "I": wave((1, 1))}
    waves["Va"][1000] = np.nan
    marks = np.zeros((4000, 3), np.uint8)
    marks[3000, 0] = 1
    only = measure(waves, ("circuit", {"reference": ["Va"]}), marks=marks)
    assert only.flags(2) == {"ok", "gap", "clipped"}
    assert np.isnan(only.reports.phasor[only.reports.status == 1]).all()
    spared = measure(waves, "circuit", marks=marks)
    assert (spared.flags(0), spared.flags(2)) == ({"ok", "gap", "clipped"}, {"ok"})


def test_a_weak_neutral_has_no_say_in_the_frequency():
    found = measure({"Va": wave((1, 230)), "Vn": wave((1, 10), frequency=49)}, "circuit")
    assert found.flags(0) == {"ok"}
    np.testing.assert_allclose(found.reports.frequency, 50.2)


def test_what_is_not_of_the_circuit_is_flagged():
    waves = {"Va": wave((1, 1)), "Vb": wave((1, 1), frequency=47)}
    found = measure(waves | {Channel("speed", waveform=False): wave((1, 1))}, "circuit")
    assert found.flags(0) == {"poor_fit"}
    assert np.isnan(found.reports.phasor[:, 2]).all()


def test_a_mistake_names_its_setting():
    with pytest.raises(FlowError, match=r"reference.*no channel 'Vx'"):
        measure({"Va": wave((1, 1))}, ("circuit", {"reference": ["Vx"]}))


def test_an_opened_breaker_reads_nothing_at_once_and_a_tone_stays_out():
    time = np.arange(5000) / RATE
    current = 200 * np.sqrt(2) * np.cos(2 * np.pi * 50.2 * time - 0.4) * (time < 0.506)
    current += 20 * np.cos(2 * np.pi * 77 * time) + np.random.default_rng(0).normal(0, 0.2, 5000)
    voltage = Signal(frequency=50.2, magnitude=230, snr=70).samples(RATE, 1)
    found = measure({"V": voltage, "I": current}, "circuit").reports
    size, before = np.abs(found.phasor[:, 1]), found.time < 0.506
    np.testing.assert_allclose(size[before], 200, atol=0.2)
    assert (found.status[~before, 1] == Status.NO_SIGNAL).all()
    assert found.valid[before].all()
    assert np.median(found.phasor_uncertainty[~before, 1]) < 0.05
    np.testing.assert_allclose(
        [step.size for step in found.events if step.channel == "I"], [-200], 0.01
    )


def test_a_sequence_has_a_third_of_the_variance_of_its_phases():
    signal = Signal(phases=3, snr=50)
    waves = dict(zip(("Va", "Vb", "Vc"), signal.samples(RATE, 10).T, strict=True))
    found = measure(waves, "circuit", "sequence").reports
    error = np.abs(found.phasor[:, 0] - 1) / found.phasor_uncertainty[:, 0]
    assert np.sqrt(np.mean(error**2)) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("name", "nominal"), [("recorder_multirate.cfg", 50), ("keating_1999.CFG", 60)]
)
def test_no_step_in_a_real_record_is_larger_than_its_samples(shared, name, nominal):
    recording, values = read(shared / "recordings/comtrade" / name)
    values = values[: round(1.5 * recording.sample_rate)]
    settings = {
        "nominal": nominal,
        "reporting_rate": 4 * nominal,
        "reference": ["ch0", "ch1", "ch2"],
    }
    found = run_stages(values, recording.sample_rate, ("circuit", settings))["circuit"]
    steps = found.result.events
    assert not (
        np.abs(steps["size"]) > 1.1 * np.nanmax(np.abs(values), axis=0)[steps.channel]
    ).any()


def test_the_estimator_finds_each_circuit_by_its_names():
    waves = {}
    for bus, hertz in (("Bus", 50.2), ("Gen", 49.1)):
        for n, phase in enumerate("abc"):
            volts = wave((1, polar(230, -120 * n)), frequency=hertz)
            waves[Channel(f"{bus} V{phase}", "V")] = volts
            waves[Channel(f"{bus} I{phase}", "A")] = volts * (n != 2) / 23
    found = measure(waves | {"other": wave((1, 1), frequency=52)}, "estimator").reports
    live = [n for n in range(13) if n not in (5, 11)]
    expected = np.repeat([50.2, 49.1, 52], [5, 5, 1])
    np.testing.assert_allclose(found.frequency[:, live] - expected, 0, atol=1e-6)
    np.testing.assert_allclose(abs(found.phasor[:, 6:11]) - [230, 10, 230, 10, 230], 0, atol=1e-3)
    assert found.valid[:, live].all()
    assert (found.status[:, [5, 11]] == Status.NO_SIGNAL).all()


@pytest.mark.parametrize("voltage", ["dead", "hum", "clipped", "missing"])
def test_a_voltage_that_gives_no_good_frequency_spoils_no_current(voltage):
    noise = np.random.default_rng(0).normal(0, 1, 4000)
    waves = {
        "dead": noise,
        "hum": noise + wave((1, 1)),
        "clipped": wave((1, 230)),
        "missing": np.nan * noise,
    }
    marks = np.full((4000, 2), [voltage == "clipped", 0], np.uint8)
    found = measure({"V": waves[voltage], "I": wave((1, 10))}, "estimator", marks=marks)
    assert found.flags(1) == {"ok"}
    np.testing.assert_allclose(abs(found.reports.phasor[:, 1]), 10, rtol=1e-5)
    np.testing.assert_allclose(found.reports.frequency[:, 1], 50.2, atol=1e-5)


@pytest.mark.parametrize("hertz", [30, 44, 47, 49.3, 50, 53, 57])
def test_a_current_that_is_not_on_that_supply_keeps_its_frequency_or_is_flagged(hertz):
    current = Signal(frequency=hertz, magnitude=10, snr=60).samples(RATE, 0.8)[:, 0]
    found = measure({"V": wave((1, 230)), "I": current}, "estimator").reports
    good = found.valid[:, 1]
    assert good.all() == (hertz > 42.5)
    np.testing.assert_allclose(found.frequency[good, 1], hertz, atol=0.02)
    np.testing.assert_allclose(abs(found.phasor[good, 1]), 10, rtol=0.002)


@pytest.mark.parametrize("block", ["estimator", "circuit", ("circuit", {"preset": "tff"})])
def test_phases_that_come_and_go_read_the_same_however_the_samples_are_cut(block):
    time, noise = np.arange(4000) / RATE, np.random.default_rng(0).normal(0, 0.1, (3, 4000))
    waves = {
        "Va": wave((1, 230)) * (abs(time - 0.5) > 0.1) + noise[0],
        "Vb": wave((1, polar(230, -120))) * (time % 0.3 < 0.15) + noise[1],
        "Ia": wave((1, 10)) * (time < 0.3) + noise[2],
    }
    whole, cut = (measure(waves, block, sizes=sizes).reports for sizes in ([4000], [70, 333]))
    assert_same_chunks(whole, cut)
