import numpy as np
import pytest

from flowblocks import FlowError, Samples, Status
from tests.chunking import CUTS, assert_same_chunks, chain, play, stream_of
from tests.circuits import measure, polar, wave
from tests.supplies import supply

RATE = 1000.0
UTC = 1_700_000_006 * 10**9  # 4 s before a multiple of 10 s.


def gathered(build, values, sizes=(10**9,)):
    samples = Samples(start=0, utc_ns=UTC, values=values)
    return play(build, samples, stream_of(samples, RATE), sizes)


def flagged_phasors(graph):
    graph.add("phasors", "estimator", preset="dft", reporting_rate=10)
    graph.add("dips", "voltage_events", declared=230)
    graph.add("mean", "aggregate", interval=10)
    graph.connect("source", "phasors", "mean")
    graph.connect("source", "dips", "mean.events")
    return "mean"


def test_intervals_keep_to_the_clock_and_are_flagged_by_events():
    values = supply(34.1, RATE, [(6.05, 5, 0.95), (20, 0.1, 0.5)])
    whole, *others = (gathered(flagged_phasors, values, sizes) for sizes in CUTS.values())
    assert list(whole.time) == [4, 14, 24, 34]
    assert list(whole.status[:, 0] & Status.EVENT) == [0, 0, Status.EVENT, 0]
    assert (whole.status[0, 0], whole.status[1, 0]) == (Status.SHORT_WINDOW, 0)
    quadratic = 230 * np.sqrt((1 + 0.95**2) / 2)
    np.testing.assert_allclose(whole.values[1, 0, :6], [218.5, quadratic, 230, 50, 50, 50], 1e-5)
    for other in others:
        assert_same_chunks(whole, other)


def test_a_gap_keeps_the_other_numbers_unless_it_fills_the_interval():
    values = supply(34, RATE)
    values[13_000:24_500] = np.nan
    build = chain("voltage_events", ("aggregate", {"interval": 10, "quantities": ["lowest"]}))
    reports = gathered(build, values)
    assert list(reports.status[1:3, 0]) == [Status.SHORT_WINDOW, Status.GAP]
    np.testing.assert_allclose(reports.values[1:3, 0, 0], [230, np.nan], 1e-4)


def test_it_gathers_its_own_slow_reports():
    build = chain("voltage_events", ("aggregate", {"interval": 2}), ("aggregate", {"interval": 10}))
    reports = gathered(build, supply(24, RATE))
    assert (list(reports.time), list(reports.status[1:, 0])) == ([4, 14, 24], [0, 0])


@pytest.mark.parametrize("settings", [{"quantities": ["pts"]}, {"interval": 10}])
def test_bad_settings(settings):
    with pytest.raises(FlowError, match=r"did you mean|60 s or more"):
        gathered(chain(("flicker", {"interval": 60}), ("aggregate", settings)), supply(1, RATE))


def test_en50160_leaves_out_an_interval_with_an_event():
    def build(graph):
        graph.add("dips", "voltage_events", declared=200)  # So that 230 V is a steady swell.
        graph.add("distortion", "distortion")
        graph.add("levels", "en50160", interval=1)
        graph.connect("source", "distortion", "levels")
        graph.connect("source", "dips", "levels.events")
        return "levels"

    samples = Samples(start=0, values=supply(3.3, 5000.0, [(1.5, 2, 200 / 230)]))
    reports = play(build, samples, stream_of(samples, 5000.0))
    assert list(reports.status[:3, 0] & Status.EVENT) == [Status.EVENT, Status.EVENT, 0]
    assert list(reports.values[:3, 0, 3]) == [0, 0, 1]
    distorted = supply(3.3, 5000.0, [(1.5, 2, 200 / 230)], fifth=0.1)
    distorted[10_000:] = samples.values[10_000:]
    reports = play(build, Samples(start=0, values=distorted), stream_of(samples, 5000.0))
    assert reports.values[2, 0, 3:5] == pytest.approx([1, 100 / 3])  # Flags hide nothing.


def test_the_mean_of_means_of_an_rms_is_that_of_the_whole():
    values = supply(24.1, RATE, [(6, 4, 0.5)])
    fine, coarse = ({"interval": seconds} for seconds in (2, 10))
    direct = gathered(chain("voltage_events", ("aggregate", coarse)), values)
    twice = gathered(chain("voltage_events", ("aggregate", fine), ("aggregate", coarse)), values)
    assert twice.values[1, 0, 4] == pytest.approx(direct.values[1, 0, 1])


def test_the_mean_of_an_angle_is_taken_round_the_circle():
    def reversed_against_reference(graph):
        graph.add("turned", "scale", factor=-1)
        graph.add("noisy", "add_noise", rms=1)
        graph.add("mine", "estimator", preset="dft")
        graph.add("theirs", "estimator", preset="dft")
        graph.add("errors", "compare")
        graph.add("mean", "aggregate", interval=10, quantities=["angle_error"])
        graph.connect("source -> turned -> noisy -> mine -> errors -> mean")
        graph.connect("source -> theirs -> errors.reference")
        return "mean"

    _, mean, _ = gathered(reversed_against_reference, supply(4, RATE)).values[0, 0]
    assert abs(mean) == pytest.approx(180, abs=0.1)


def half_idle(loaded, idle):
    """Four seconds of a current, by turns a second of each."""
    return np.where(np.arange(len(loaded)) // 5000 % 2, idle, loaded)


@pytest.mark.parametrize("gathering", [[2], [1, 2]])
def test_a_mean_power_factor_is_the_intervals_p_over_its_s(gathering):
    volts, heater, standby = (
        wave((1, size), frequency=50, duration=4.3) for size in (230, 10, polar(0.1, 80))
    )
    blocks = [("aggregate", {"interval": seconds}) for seconds in gathering]
    name = "power_factor" + "_mean" * len(gathering)
    blocks[-1][1]["quantities"] = [name.removesuffix("_mean")]
    found = measure({"V": volts, "I": half_idle(heater, standby)}, "true_power", *blocks)
    each = measure({"V": volts, "I": half_idle(heater, standby)}, "true_power")
    within = (each.reports.time > 2.01) & (each.reports.time < 4.01)
    expected = each("p")[within].sum() / each("s")[within].sum()
    assert found(name)[1, 0] == pytest.approx(expected) == pytest.approx(0.95, abs=0.05)


def test_an_idle_load_has_no_weight_in_mean_thd_or_unbalance():
    def at(*tones):
        return wave(*tones, frequency=50, duration=4.3)

    mean = ("aggregate", {"interval": 2})
    current = half_idle(at((1, 10), (3, 0.5)), at((1, 0.1), (3, 0.09)))
    found = measure({"V": at((1, 230)), "I": current}, "distortion", mean)
    assert found("thd_max")[1, 1] == pytest.approx(90, rel=1e-3)
    assert found("thd_mean")[1, 1] == pytest.approx(100 * np.hypot(0.5, 0.09) / 10, rel=0.05)
    loaded = {"Ia": 13, "Ib": polar(10, -120), "Ic": polar(10, 120)}
    waves = {name: half_idle(at((1, i)), at((1, i * 0.01))) for name, i in loaded.items()}
    waves["Ia"] = half_idle(at((1, 13)), at((1, 0.4)))
    found = measure(waves, "estimator", "unbalance", mean)
    assert found("negative_max")[1, 0] >= 49.9
    assert found("negative_mean")[1, 0] == pytest.approx(100 * np.hypot(1, 0.1) / 11, rel=0.02)
