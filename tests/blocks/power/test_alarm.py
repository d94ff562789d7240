import numpy as np
import pytest
from pytest import approx

from flowblocks import FlowError, Samples
from tests.chunking import CUTS, chain, play, stream_of
from tests.supplies import supply


def alarms(values, sizes=(10**9,), **settings):
    """Start, duration, extreme and cause of each."""
    samples = Samples(start=0, values=values)
    build = chain(("voltage_events", {"declared": 230}), ("alarm", settings))
    reports = play(build, samples, stream_of(samples, 1000.0), sizes)
    assert [event.ended for event in reports.events] == [False, True] * (len(reports.events) // 2)
    return [(e.time, e.duration, e.extreme, e.cause) for e in reports.events if e.ended]


def stepping(*levels):
    """One level a second."""
    return supply(len(levels), 1000.0, [(n, 1, level / 230) for n, level in enumerate(levels)])


def near(start, duration, extreme, cause):
    return (approx(start, abs=0.41), approx(duration, abs=0.21), approx(extreme, abs=0.2), cause)


def test_hysteresis_keeps_a_hovering_value_to_one_alarm():
    values = stepping(230, 241, 239, 243, 230, 215, 230)
    limits = {"quantity": "rms", "above": 240, "below": 220}
    assert len(alarms(values, **limits)) == 3
    assert alarms(values, hysteresis=2, **limits) == [
        near(1, 3, 243, "rms above 240"),
        near(5, 1, 215, "rms below 220"),
    ]


@pytest.mark.parametrize("sizes", CUTS.values())
def test_a_hold_time_passes_over_brief_changes_either_way(sizes):
    values = stepping(230, 250, 230, 242, 244, 230, 242, 230, 230, 230)
    found = alarms(values, sizes, quantity="rms", above=240, hold=1.5)
    assert found == [near(3, 4, 244, "rms above 240")]


def test_a_gap_clears_nothing_and_raises_its_flag():
    values = stepping(230, 245, 245, 245, 230)
    values[2000:3000] = np.nan
    assert alarms(values, quantity="rms", above=240) == [near(1, 3, 245, "rms above 240")]
    assert alarms(values, flag="gap") == [near(2, 1.2, 1, "flag gap")]


@pytest.mark.parametrize(
    ("during", "settings", "extreme", "cause"),
    [
        (0 * supply(1, 1000), {"quantity": "magnitude", "below": 200}, 0, "magnitude below 200"),
        (
            supply(1, 1000, frequency=35),
            {"quantity": "frequency", "tolerance": 9},
            np.nan,  # No report that far out has a number.
            "frequency out of range",
        ),
    ],
)
def test_what_is_too_far_out_to_measure_is_an_alarm(during, settings, extreme, cause):
    samples = Samples(start=0, values=np.vstack([supply(1, 1000), during, supply(1, 1000)]))
    build = chain("estimator", ("alarm", settings | {"hold": 0.3}))
    _, alarm = play(build, samples, stream_of(samples, 1000.0)).events
    assert (alarm.time, alarm.duration) == approx((1, 1), abs=0.1)
    assert alarm.extreme == approx(extreme, abs=1, nan_ok=True) and alarm.cause == cause


def test_the_end_closes_an_alarm():
    assert alarms(stepping(230, 230), flag="unsynchronised") == [
        near(0, 1.8, 1, "flag unsynchronised")
    ]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"quantity": "rms"},
        {"quantity": "volts", "above": 1},
        {"flag": "gap", "above": 1},
        {"quantity": "rms", "above": 1, "below": 2},
        {"quantity": "rms", "above": 2, "below": 1, "hysteresis": 0.5},
    ],
)
def test_bad_settings(settings):
    with pytest.raises(FlowError):
        alarms(stepping(230), **settings)
