from dataclasses import replace

import numpy as np
import pytest

from flowblocks import Channel, FlowError, Graph, Run, Samples, Status, Stream, run_stages
from flowblocks.analysis.planner import Analysis, EventList, add_dips, analysis_graph
from flowblocks.core.channels import phase_systems, supply_voltages
from flowblocks.core.streams import Provenance, Wiring
from tests.chunking import CUTS, chain, play, stream_of
from tests.half_cycles import Change
from tests.supplies import supply


def follow(values, rate=5000.0, sizes=(10**9,), stream=None, utc_ns=None, **settings):
    samples = Samples(start=0, utc_ns=utc_ns, values=values)
    block = ("voltage_events", {"declared": 230} | settings)
    return play(chain(block), samples, stream or stream_of(samples, rate), sizes)


def found(*arguments, **settings):
    return [event for event in follow(*arguments, **settings).events if event.ended]


@pytest.mark.parametrize("rate", [400.0, 1920.0, 44_100.0])
@pytest.mark.parametrize(("nominal", "frequency"), [(50, 43), (50, 50.13), (60, 59.5), (60, 68)])
def test_every_window_is_within_class_a_from_the_first(rate, nominal, frequency):
    values = supply(1, rate, frequency=frequency, phases=3) + 512
    reports = follow(values, rate, nominal=nominal)
    np.testing.assert_allclose(reports.values, 230, rtol=2e-3 if rate > 400 else 1e-2)
    assert not reports.events
    assert not reports.status.any()


def test_random_events_keep_to_class_a():
    rng = np.random.default_rng(1)
    for _ in range(60):
        start, duration = rng.uniform(0.3, 0.4), rng.uniform(0.04, 0.3)
        level, frequency = rng.choice([0.1, 0.4, 0.7, 0.85, 1.15, 1.5]), rng.uniform(49, 51)
        values = supply(1, 5000, [(start, duration, level)], frequency, fifth=0.05)
        (event,) = found(values)
        assert event.kind == ("dip" if level < 1 else "swell")
        assert 0 < event.time - start < 1.5 / frequency
        assert event.duration == pytest.approx(duration, abs=1.5 / frequency)
        assert event.extreme == pytest.approx(230 * level * np.hypot(1, 0.05), abs=0.002 * 230)


def test_events_are_those_that_the_standards_own_windows_give():
    rng, alike = np.random.default_rng(2), 0
    for _ in range(60):
        change = Change.random(rng, fewest_cycles=2)
        (event,) = found(change.samples(6400), 6400.0, nominal=change.nominal)
        kind, start, duration, extreme = change.event()
        assert (event.kind, event.extreme) == (kind, pytest.approx(extreme, abs=0.002 * 230))
        cycles = np.abs([event.time - start, event.duration - duration]) * change.frequency
        assert cycles.max() < 0.51  # A window right at a threshold may fall on either side.
        alike += cycles.max() < 0.05
    assert alike >= 57


def test_the_first_window_of_a_dip_is_not_taken_for_a_new_bias():
    change = Change(60, 60.0, 0.545471452, 0.27304326, 0.0352097, np.zeros(1))
    (event,) = found(change.samples(1600), 1600.0, nominal=60)
    assert event.extreme < 0.002 * 230


def test_a_jump_of_phase_leaves_the_residual_voltage_right():
    time = np.arange(5000)[:, None] / 5000
    during = (time > 0.4) & (time < 0.6)
    values = 230 * 2**0.5 * np.where(during, 0.5, 1) * np.sin(100 * np.pi * time - 0.5 * during)
    (event,) = found(values)
    assert event.extreme == pytest.approx(115, abs=0.002 * 230)


def test_a_slow_dip_ends_only_past_the_hysteresis():
    time = np.arange(10_000)[:, None] / 5000
    (event,) = found(supply(2, 5000) * np.clip(1 - np.minimum(time - 0.6, 1.5 - time), 0.7, 1))
    assert (event.kind, event.duration) == ("dip", pytest.approx(0.72, abs=0.011))
    assert event.extreme == pytest.approx(161, abs=0.1)


def test_an_outage_is_one_interruption_unless_a_dip_leads_to_it():
    (event,) = found(supply(2, 5000, [(0.805, 0.3, 0)], noise=0.1))
    assert (event.kind, event.duration) == ("interruption", pytest.approx(0.3, abs=0.025))
    both = found(supply(2, 5000, [(0.3, 0.5, 0.6), (0.8, 0.3, 0)]))
    assert [event.kind for event in both] == ["interruption", "dip"]
    assert both[1].duration == pytest.approx(0.8, abs=0.025)


def test_three_phases_share_their_events():
    changes = [(0.3, 0.3, [0.8, 1, 1]), (0.5, 0.3, [1, 0.5, 1.2]), (1.2, 0.2, [0, 0, 1])]
    values = supply(2, 5000, [*changes, (1.6, 0.2, 0)], phases=3)
    events = sorted(found(values))
    assert [event.kind for event in events] == ["dip", "swell", "dip", "interruption"]
    assert (events[0].channel, events[0].duration) == ("ch1", pytest.approx(0.5, abs=0.02))
    assert len(found(values, polyphase=False)) == 8


def test_each_is_announced_and_flagged_however_the_input_is_cut():
    values = supply(2, 5000, [(0.3, 0.01, 0.2), (0.9, 0.5, 0), (1.9, 1, 1.3)], phases=3, noise=0.1)
    whole, *others = (follow(values, sizes=s, utc_ns=10**18 + 12_345_678) for s in CUTS.values())
    assert [event.ended for event in whole.events] == [False, True] * 3
    assert list(np.flatnonzero(whole.status[:, 0] & Status.EVENT)) == [1, 4, 5, 6, 7, 9, 10]
    assert whole[4:6].events == whole.events[2:3]
    for other in others:
        for mine, theirs in zip(whole.events, other.events, strict=True):
            assert mine == pytest.approx(theirs, nan_ok=True)


def test_missing_samples_are_no_event_and_split_none():
    values = supply(5, 5000, [(0.5, 0.5, 0.5), (2, 0.5, 0.5)])
    values[1000:1200] = values[3500:3600] = values[11_000:20_000] = np.nan
    reports = follow(values)
    durations = [event.duration for event in reports.events if event.ended]
    assert durations == pytest.approx([0.5, 0.19], abs=0.025)
    assert reports.status[1, 0] == Status.GAP


@pytest.mark.parametrize("sizes", [(10**9,), (7, 1, 300)])
@pytest.mark.parametrize(
    "block", [("dc_block", {}), ("filter", {"kind": "bandpass", "low": 40, "high": 70})]
)
def test_a_filter_that_starts_up_is_no_event_and_hides_none_later(block, sizes):
    values = supply(3, 2000, [(2.2, 0.3, 0.5)]) + 589
    values[2000:2100] = np.nan
    samples, blocks = (
        Samples(start=0, values=values),
        (block, ("voltage_events", {"declared": 230})),
    )
    reports = play(chain(*blocks), samples, stream_of(samples, 2000.0), sizes)
    (event,) = (event for event in reports.events if event.ended)
    assert (event.kind, event.time) == ("dip", pytest.approx(2.21, abs=0.02))


def test_a_filter_that_removes_the_mains_is_refused():
    notch = ("filter", {"kind": "bandstop", "low": 45, "high": 55})
    with pytest.raises(FlowError, match="removes 50 Hz"):
        run_stages(supply(1, 2000), 2000, notch, "voltage_events")


def test_a_bias_is_found_after_a_gap_at_the_start_and_followed_when_it_jumps():
    values = supply(2, 5000) + 589
    values[:250] = np.nan
    assert not found(values)
    values[5000:] -= 200
    assert all(event.duration < 0.05 for event in found(values))


def test_kilovolts_currents_and_a_neutral():
    values = supply(1, 5000, [(0.4, 0.2, 0.5)], phases=3)
    values = np.hstack([values / 1000, np.zeros((5000, 2))])
    channels = (*(Channel(name, "kV") for name in ("Ua", "Ub", "Uc", "Un")), Channel("Ia", "A"))
    stream = replace(stream_of(Samples(start=0, values=values), 5000.0), channels=channels)
    (event,) = found(values, stream=stream)
    assert event.extreme == pytest.approx(115, rel=1e-3)


@pytest.mark.parametrize(
    ("names", "followed"),
    [
        ("U1,U2,U3,U4", "U1,U2,U3"),
        ("Ua_1,Ub_1,Uc_1,3U0_1,Ua_2,Ub_2,Uc_2,Battery", "Ua_1,Ub_1,Uc_1 Ua_2,Ub_2,Uc_2"),
        ("2-VAB,3-VBC,4-VCA,5-VX", "2-VAB,3-VBC,4-VCA"),
        ("kitchen,garage,Vn", "kitchen garage"),
        ("ch0,ch1,ch2,ch3", "ch0 ch1 ch2 ch3"),
    ],
)
def test_phases_are_told_by_their_names(names, followed):
    stream = Stream(5000.0, tuple(Channel(name, "V") for name in names.split(",")))
    kept = replace(stream, channels=tuple(stream.channels[n] for n in supply_voltages(stream)))
    found = (",".join(kept.names[n] for n in system) for system in phase_systems(kept))
    assert " ".join(found) == followed


def undeclared(values, unit="V", rate=2000.0, names=("Va", "Vb", "Vc"), wiring=None, **settings):
    """Kind, start, duration, extreme and cut_short of each event, however the input is cut."""
    channels = tuple(Channel(name, unit) for name in names[: values.shape[1]])
    provenance = wiring and Provenance(wiring=dict.fromkeys(names, wiring))
    stream = Stream(rate, channels, provenance=provenance)
    whole, cut = (
        [
            pytest.approx((e.kind, e.time, e.duration, e.extreme, e.cut_short), abs=1e-6)
            for e in found(values, rate, sizes, stream, **{"declared": None} | settings)
        ]
        for sizes in ([10**9], [round(0.37 * rate)])
    )
    assert whole == [each.expected for each in cut]
    return [each.expected for each in whole]


def listed(kind, start, duration, extreme, cut_short=False):
    times = (pytest.approx(seconds, abs=0.035) for seconds in (start, duration))
    return kind, *times, pytest.approx(extreme, rel=3e-3, abs=1e-4), cut_short


def test_without_a_declared_voltage_it_follows_the_channels_own():
    values = supply(3, 2000, [(0, 0.05, 0.3), (1, 0.2, 0.6), (2, 0.5, 0)]) / 1000
    expected = [listed("dip", 1, 0.2, 0.138), listed("interruption", 2, 0.5, 0)]
    assert undeclared(values, "FS") == expected
    assert undeclared(values, "FS", declared=230) == expected  # Which it is not in.


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize("level", [0.2, 0.7, 0.88])
@pytest.mark.parametrize(("unit", "scale"), [("V", 1), ("", 1), ("FS", 1e-3), ("V", 30)])
def test_a_signal_that_begins_low_begins_in_a_dip(unit, scale, level, phases):
    values = scale * supply(2, 2000, [(0, 0.5, [level, 1, 1][:phases])], phases=phases)
    assert undeclared(values, unit) == [listed("dip", 0, 0.5, 230 * scale * level, True)]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ([(0, 0.5, 1.2)], [("swell", 0, 0.5, 276, True)]),
        ([(0, 0.5, 0)], [("interruption", 0, 0.5, 0, True)]),
        ([(0, 75, 0.8)], [("dip", 0, 75, 184, True)]),
        ([(0, 1, 0.7), (3, 1, 0.7)], [("dip", 0, 1, 161, True), ("dip", 3, 1, 161)]),
        ([(0.04, 0.2, 0.5)], [("dip", 0.04, 0.2, 115)]),
        ([(0, 2, 0.95), (2, 1, 0.88), (3, 80, 0.95)], [("dip", 2, 1, 202.4)]),
    ],
)
def test_events_are_measured_against_the_standard_voltage(changes, expected):
    assert undeclared(supply(80, 800, changes), rate=800.0) == [listed(*e) for e in expected]


@pytest.mark.parametrize(("kind", "level"), [("dip", 0.8), ("swell", 1.2)])
def test_a_sliding_reference_holds_still_during_an_event(kind, level):
    values = supply(200, 800, [(20, 150, level)]) / 1000
    assert undeclared(values, "FS", 800.0) == [listed(kind, 20, 150, 0.23 * level)]


def test_an_event_that_leads_from_another_level_to_the_standard_voltage_is_kept():
    values = supply(16, 800, [(0, 12, 0.75), (12, 1, 1.3)])
    assert listed("swell", 12, 1, 299) in undeclared(values, rate=800.0)


def test_a_supply_that_is_not_standard_keeps_its_own_level():
    values = supply(3, 2000, [(0, 3, 1.25), (1, 0.3, 0.8), (2, 0.3, 1.2)])
    assert undeclared(values) == [listed("dip", 1, 0.3, 230), listed("swell", 2, 0.3, 345)]
    earth_fault = 30 * supply(1, 2000, [(0.2, 1, [0.1, 1.7, 1.7])], phases=3)
    assert {each[0] for each in undeclared(earth_fault)} == {"dip", "swell"}


@pytest.mark.parametrize(
    ("side", "volts", "declared", "extreme"),
    [
        ("secondary", 63.5, 63_500, 31_750),
        ("secondary", 63.5, 63.5, 31.75),
        ("secondary", 63.5, None, 31.75),
        ("primary", 63_500, 63.5, 31.75),
        ("primary", 63_500, None, 31_750),
    ],
)
def test_a_records_ratio_says_what_its_voltage_should_be(side, volts, declared, extreme):
    values = supply(1, 2000, [(0, 0.8, 0.5)]) * volts / 230
    wiring = Wiring("A", "", 110_000, 110, side)
    assert undeclared(values, wiring=wiring, declared=declared) == [
        listed("dip", 0, 0.8, extreme, True)
    ]


@pytest.mark.parametrize(("induced", "noise"), [(0, 1e-4), (0.01, 0)])
def test_a_dead_line_is_no_level_to_judge_by(induced, noise, caplog):
    values = supply(4, 2000, [(0, 3.003, induced), (3.5, 0.1, 0.5)], noise=1000 * noise) / 1000
    assert undeclared(values, "FS") == [listed("dip", 3.5, 0.1, 0.115)]
    assert ("finds no steady voltage" in caplog.text) == (not induced)


def test_a_real_record_that_begins_in_a_power_swing_has_no_swell_to_its_rated_voltage(shared):
    """It gives only the ratio, 1100 to 1, of a 110 kV bus."""
    path = shared / "recordings/comtrade/recorder_power_swing.cfg"
    graph = Graph()
    graph.add("file", "file_source", path=path, channels=["1-3"])
    dips = graph.add("dips", "voltage_events")
    graph.connect("file -> dips")
    run = Run(graph)
    run.tap("dips", kept := EventList())
    run.run()
    assert list(dips.references().values()) == pytest.approx([63_508] * 3, abs=1)
    assert (kept.events[0].kind, kept.events[0].cut_short) == ("dip", True)
    assert all(each.extreme > 69_800 for each in kept.events if each.kind == "swell")


@pytest.mark.parametrize("frequency", [25, 36, 41, 61, 66, 70, 80])
def test_a_voltage_far_from_the_nominal_frequency_is_flagged_and_measured(frequency):
    reports = follow(supply(3, 5000, [(1.07, 1, 0.6)], frequency) + 512, nominal=50)
    (dip,) = (event for event in reports.events if event.ended)
    assert (dip.kind, dip.extreme) == ("dip", pytest.approx(138, rel=0.01))
    assert (reports.status & Status.POOR_FIT).all()


def test_a_dip_soon_after_a_low_opening_is_one_and_the_time_between_is_no_swell():
    values = 27.6 * supply(8, 2000, [(0, 0.8, 0.6), (5, 0.2, 0.5)], phases=3)
    opening, later = found(values, 2000, declared=None)
    assert (opening.kind, opening.cut_short, later.kind) == ("dip", True, "dip")
    assert (later.time, later.duration) == pytest.approx((5, 0.2), abs=0.03)


@pytest.mark.parametrize("changes", [[(0, 1, 0.7), (1, 2, 0.82)], [(0, 12, 1.2)]])
def test_a_return_to_normal_is_not_announced_as_an_event(changes):
    values = supply(20, 2000, changes)
    events = follow(values, 2000, declared=None).events
    begun, ended = ({(e.kind, e.time) for e in events if e.ended == over} for over in (False, True))
    assert begun and begun <= ended


def test_rapid_changes_are_those_that_reach_no_dip():
    changes = [
        (2, 20, 0.95),
        (4, 0.3, [1, 1.04, 1]),
        (7, 0.2, 1.02),
        (9, 0.1, 0.96),
        (9.1, 0.1, 0.5),
    ]
    reports = follow(supply(12, 2000, [*changes, (11.5, 1, 1.05)], phases=3), 2000.0, [700])
    step, bump, dip, last = (each for each in reports.events if each.ended)
    assert (step.kind, bump.kind, dip.kind) == ("rapid_change", "rapid_change", "dip")
    assert (step.time, step.duration) == pytest.approx((2, 0), abs=0.025)
    assert (step.size, step.extreme) == pytest.approx((-11.5, 218.5), abs=0.1)
    assert (bump.channel, bump.size) == ("ch1", pytest.approx(0.04 * 218.5, abs=0.1))
    assert (bump.time, bump.duration) == pytest.approx((4, 0.3), abs=0.025)
    assert (last.kind, last.cut_short) == ("rapid_change", True)
    assert not reports.status[:44].any()
    slow = supply(12, 2000) * np.linspace(1.05, 0.95, 24_000)[:, None]
    assert not found(slow, 2000.0)


def test_a_wrong_declared_voltage_is_pointed_out(caplog):
    follow(supply(1, 5000), declared=400)
    assert "far from the declared 400 V" in caplog.text
    assert "ends during an event (dip)" in caplog.text


@pytest.mark.parametrize("settings", [{"interruption": 95}, {"dip": 99}, {"channels": ["x"]}])
def test_bad_settings(settings):
    with pytest.raises(FlowError):
        follow(supply(1, 5000), **settings)


def test_a_real_dip_is_logged(shared, tmp_path):
    graph = analysis_graph(shared / "recordings/wav/whu_001_ref.wav", Analysis(), print)
    add_dips(graph, path=tmp_path / "dips.csv")
    graph.set("dips", "dip", 98)
    graph.set("dips", "hysteresis", 0.5)
    graph.set("estimator", "reporting_rate", 1)
    run = Run(graph)
    run.tap("dips", kept := EventList())
    run.run()
    heading, row = (tmp_path / "dips.csv").read_text().splitlines()
    assert heading == "time,utc,channel,kind,duration,extreme,size,unit,cut_short"
    assert float(row.split(",")[0]) == pytest.approx(416, abs=0.5)
    assert kept.columns("ch0")["dips"] == 1
