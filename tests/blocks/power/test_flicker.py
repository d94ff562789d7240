import numpy as np
import pytest

from flowblocks import FlowError, Mark, Samples, Status
from flowblocks.dsp.power.flicker import FlickerSeverity
from tests.chunking import assert_cut_invariant, chain, play, stream_of
from tests.supplies import PST_OF_ONE, flickering, supply, table_five


def measure(values, rate, utc_ns=None, **settings):
    samples = Samples(start=0, utc_ns=utc_ns, values=values)
    return play(chain(("flicker", settings)), samples, stream_of(samples, rate), [100_000])


@pytest.mark.parametrize(("lamp", "nominal"), PST_OF_ONE)
def test_every_point_of_the_standards_table_is_within_2_percent(lamp, nominal):
    for changes, percent in table_five(lamp, nominal):
        values = np.tile(flickering(120, 800.0, nominal, changes, percent), (5, 1))
        reports = measure(values, 800.0, nominal=nominal, lamp=lamp, interval=600)
        assert (list(reports.time), reports.status.any()) == ([600], False)
        assert reports.values[0, 0, 1] == pytest.approx(1, abs=0.02), changes


@pytest.mark.parametrize("rate", [400.0, 5000.0, 44_100.0])
@pytest.mark.parametrize(("nominal", "percent"), [(50, 0.25), (60, 0.321)])
def test_the_threshold_of_perception_is_1_at_any_scale_and_bias(rate, nominal, percent):
    values = flickering(6, rate, nominal + 0.2, 8.8 * 120, percent, sine=True) / 1000 + 2.5
    reports = measure(values, rate, nominal=nominal)
    assert np.isnan(reports.values[:3]).all()
    np.testing.assert_allclose(reports.values[3:, 0, 0], 1, rtol=0.01)


def test_pst_matches_percentiles_and_plt_is_the_cubic_mean():
    rng = np.random.default_rng(0)
    pinst = rng.lognormal(size=(12, 60_000)) * np.arange(1, 13)[:, None]
    values, _ = FlickerSeverity(100.0)(pinst.ravel(), np.arange(1, 7201) * 100)

    def p(*percents):
        return np.percentile(pinst, 100 - np.array(percents), axis=1).mean(axis=0)

    low = 0.28 * p(6, 8, 10, 13, 17) + 0.08 * p(30, 50, 80)
    pst = np.sqrt(0.0314 * p(0.1) + 0.0525 * p(0.7, 1, 1.5) + 0.0657 * p(2.2, 3, 4) + low)
    np.testing.assert_allclose(values[599::600, 1], pst, rtol=2e-3)
    assert values[-1, 2] == pytest.approx(np.cbrt(np.mean(pst**3)), rel=2e-3)
    assert np.isnan(values[:599, 1]).all()
    assert np.isnan(values[:-1, 2]).all()


def test_a_gap_is_flagged_and_is_no_flicker():
    values = flickering(1320, 400.0, 50, 110, 0.722)
    values[40_000:52_000] = np.nan
    reports = measure(values, 400.0, utc_ns=(1_700_000_400 + 480) * 10**9, interval=600)
    assert list(reports.time) == [120, 720, 1320]
    assert list(reports.status[:, 0]) == [Status.SHORT_WINDOW, Status.SHORT_WINDOW, 0]
    np.testing.assert_allclose(reports.values[1:, 0, 1], 1, rtol=0.02)


def test_an_event_flags_its_interval():
    def build(graph):
        graph.add("dips", "voltage_events")
        graph.add("flicker", "flicker", interval=5)
        graph.connect("source", "flicker")
        graph.connect("source", "dips", "flicker.events")
        return "flicker"

    samples = Samples(start=0, values=supply(15, 400.0, [(7, 0.1, 0.5)]))
    reports = assert_cut_invariant(build, samples, rate=400.0)
    assert list(reports.status[:, 0]) == [0, Status.EVENT, 0]


def test_a_pst_is_flagged_for_as_long_as_it_covers_clipping():
    values = np.tile(supply(1, 400.0), (900, 1))
    marks = np.zeros(values.shape, np.uint8)
    marks[40_100] = Mark.CLIPPED
    samples = Samples(start=0, values=values, marks=marks)
    reports = play(chain("flicker"), samples, stream_of(samples, 400.0), [100_000])
    flagged = reports.time[reports.status[:, 0] & Status.CLIPPED != 0]
    assert flagged.tolist() == [101, *range(600, 701)]


def test_cutting_changes_nothing():
    samples = Samples(start=0, utc_ns=10**18 + 3 * 10**8, values=flickering(5, 7001.0, 50, 110, 1))
    assert assert_cut_invariant(chain("flicker"), samples, rate=7001.0).values[-1, 0, 0] > 1


def test_an_interval_that_would_miss_the_ten_minutes_is_refused():
    with pytest.raises(FlowError, match="multiple of 600"):
        measure(np.zeros((10, 1)), 5000.0, interval=900)
