"""Totals on every wiring, against the sum of phase voltage times line current."""

from itertools import permutations

import numpy as np
import pytest
from click.testing import CliRunner

from flowblocks import Channel, Graph, Run, Samples, Stream
from flowblocks.cli.commands import analyze
from flowblocks.core.circuits import Role
from flowblocks.core.streams import Provenance, Wiring
from flowblocks.dsp.power.wiring import ClampFinding, examine, live_currents
from tests.chunking import Playback
from tests.circuits import RATE, measure, polar, wave
from tests.formats.files import read

BOTH = pytest.mark.parametrize("blocks", [("estimator", "power"), ("true_power",)])
STAR = np.array([230, polar(226, -121), polar(233, 119.5)])
BALANCED = polar(230, np.array([0, -120, 120]))


def delta(voltages, *admittances):
    """The line currents of a load between the lines."""
    branches = (voltages - np.roll(voltages, -1)) * admittances
    return branches - np.roll(branches, 1)


def load(lags, sizes=10, voltages=BALANCED):
    return voltages / np.abs(voltages) * polar(np.array(sizes), -np.array(lags))


def run(blocks, names, voltages, currents, /, rate=2000.0, **settings):
    """Each name is `label=what` or `what`, such as `U12=Vab`, and may end in `/kV` or `/mA`."""
    known = {f"V{p}": v for p, v in zip("abc", voltages, strict=False)}
    known |= {f"I{p}": i for p, i in zip("abc", currents, strict=False)}
    known |= {
        f"V{x[1]}{y[1]}": known[x] - known[y] for x, y in permutations([*known][: len(voltages)], 2)
    }
    known |= {"Vn": 0.1, "In": sum(currents)}
    waves = {}
    for entry in names.split():
        entry, _, unit = entry.partition("/")
        label, what = entry.partition("=")[0], entry.rpartition("=")[2]
        size = {"kV": 1e3, "mA": 1e-3}.get(unit, 1) * (-1 if what[0] == "-" else 1)
        what = what.lstrip("-")
        channel = Channel(label, unit or {"V": "V", "I": "A"}[what[0]])
        waves[channel] = wave((1, known[what] / size), rate=rate, duration=0.45)
    return measure(waves, *blocks[:-1], (blocks[-1], settings), rate=rate)


def assert_total(found, voltages, currents, flag="ok"):
    true = np.vdot(currents, voltages)
    np.testing.assert_allclose(found("p")[:, -1] + 1j * found("q")[:, -1], true, rtol=1e-4)
    assert found.flags(-1) - {"short_window"} == {flag}


@BOTH
@pytest.mark.parametrize(
    "names",
    [
        "Ic Va Ia Vc Vn Ib Vb In",
        "UL3=Vc/kV UL1=Va UL2=Vb IL2=Ib/mA IL3=Ic IL1=Ia",
        "VT=Vc VS=Vb VR=Va IR=Ia IS=Ib IT=Ic",
        "Vab Vbc Vca Ia Ib Ic",
        "Vab Vbc Ia Ic",
        "U12=Vab/kV U32=Vcb I3=Ic/mA I1=Ia",
        "U21=Vab U32=Vbc I1=Ia I2=Ib I3=Ic",
        "Vac Vbc Ib Ia",
        "Vca Vab Vbc Ib Ic",
        "Va Vb Vc Ia Ic",
        "Vab Vbc Vca Va Vb Vc Ia Ib Ic",
        "Ebc=Vbc Eab=Vab Eca=Vca Ia Ib Ic",
        "V_L2_L3=Vbc V_L1_L2=Vab I_L1=Ia I_L3=Ic",
        "L3=Vc L1=Va L2=Vb CT2=Ib CT3=Ic CT1=Ia",
        "Vab Vcb left=Ia right=Ic",
        "CH1=Va CH2=Vb CH3=Vc CH4=Ia CH5=Ib CH6=Ic",
    ],
)
def test_an_unbalanced_load_on_any_wiring_and_in_either_rotation(blocks, names):
    for voltages in (STAR, STAR[[0, 2, 1]]):
        currents = delta(voltages, polar(0.02, -20), polar(0.01, -50), polar(0.015, 5))
        assert_total(run(blocks, names, voltages, currents), voltages, currents)


def test_three_wires_at_a_sound_cards_rate():
    currents = delta(STAR, 0.02, 0.01j, 0.015)
    for names in "Vab/kV Vbc Ia Ic/mA", "Va/kV Vb Vc Ia Ib Ic/mA":
        found = run(("true_power",), names, STAR, currents, rate=48_000.0)
        assert_total(found, STAR, currents)
        np.testing.assert_allclose(found("current")[0, :3], np.abs(currents), rtol=1e-4)


@BOTH
@pytest.mark.parametrize("lags", [85, -90, 180, 150, (0, 60, -60), (10, 20, 180)])
@pytest.mark.parametrize("names", ["Va Vb Vc Ia Ib Ic", "Va Vb Ia Ib Ic"])
def test_motors_capacitors_and_export_are_no_mistake(blocks, names, lags):
    currents = load(lags, [10, 6, 8])
    found = run(blocks, names, BALANCED, currents)
    assert_total(found, BALANCED, currents)
    assert any("export" in notice for notice in found.notices) == (np.max(lags) > 90)


@BOTH
@pytest.mark.parametrize(
    "names",
    [
        "Va Vb Ib Ia",
        "V1=Va V2=Vb I2=Ib I1=Ia",
        "V2N=Vb V1N=Va I1=Ia I2=Ib",
        "Vab Ia Ib",
        "Va Ia Ib",
    ],
)
def test_a_split_phase(blocks, names):
    voltages = np.array([120, -120])
    currents = load([10, 25], [30, 12], voltages)
    assert_total(run(blocks, names, voltages, currents), voltages, currents)


@BOTH
@pytest.mark.parametrize("order", [[0, 1, 2], [0, 2, 1]])
def test_one_voltage_is_trusted_only_if_its_name_gives_its_phase(blocks, order):
    voltages = BALANCED[order]
    currents = load([30, 10, 45], [10, 5, 7], voltages)
    assert_total(run(blocks, "Vb Ia Ib Ic", voltages, currents), voltages, currents)
    guessed = run(blocks, "V=Va I1=Ia I2=Ib I3=Ic", voltages, currents)
    assert_total(guessed, voltages, currents, "invalid")


@BOTH
@pytest.mark.parametrize(
    ("names", "lag", "words"),
    [
        ("Va Vb Vc Ia Ib=Ic Ic=Ib", 0, "Ib seems to be on the phase of Vc and Ic"),
        ("Va Vb Vc Ia=Ib Ib=Ia Ic", 80, "Ia seems to be on the phase of Vb and Ib"),
        ("Va Vb Vc Ia Ib=-Ic Ic=Ib", 0, "Ib seems to be on the phase of Vc, reversed"),
        ("Va Vb Vc Ia=Ib Ib=Ic Ic=Ia", 5, "Ia seems to be on the phase of Vb and Ib"),
        ("Va Vb Vc Ia=Ic", 10, "Ia seems to be on the phase of Vc"),
        ("Vab Vbc Ia=Ic Ic=Ia", 30, "Ia seems to be on the phase of Vc"),
        ("Vab Vbc Ia Ic=-Ic", 30, "reversed clamp"),
        ("Vab Vbc=Vcb Ia Ic", 30, "one may be reversed"),
        ("Vab Vbc Vca=Vac Ia Ib Ic", 0, "one may be reversed"),
        ("Va Vb=-Vb Vc Ia Ib Ic", 20, "do not lie 120° apart"),
        ("Va Vb=Va Vc Ia Ib Ic", 20, "do not lie 120° apart"),
        ("Va Vb Vc Ia Ic In=Ib", 0, "two clamps cannot give the total"),
    ],
)
def test_a_mistake_flags_the_total_and_names_the_mend(blocks, names, lag, words):
    found = run(blocks, names, BALANCED, load(lag, [10, 7, 9]))
    assert all("invalid" in flags for flags in found.flags(-1))
    assert sum(words in notice for notice in found.notices) == 1


@BOTH
@pytest.mark.parametrize(
    ("names", "settings"),
    [
        ("Va Vb Vc Ia Ib=Ic Ic=Ib", {"currents": ["Ia", "Ic", "Ib"]}),
        (
            "Vab Vbc Vca Ia Ib Ic",
            {"voltages": ["Vab", "Vbc", "Vca"], "currents": ["Ia", "Ib", "Ic"]},
        ),
        (
            "Va_x=Vb Vb_x=Vc Vc_x=Va Va_y=Va Vb_y=Vb Vc_y=Vc Ia Ic",
            {"voltages": ["Va_y", "Vb_y", "Vc_y"]},
        ),
    ],
)
def test_the_flow_may_name_the_channels(blocks, names, settings):
    assert_total(run(blocks, names, BALANCED, load(20), **settings), BALANCED, load(20))


@BOTH
def test_each_feeder_goes_with_its_own_bus_and_has_a_total(blocks):
    sets = {"I{}_east_f1": load(0), "V{}_west": 2j * BALANCED, "V{}_east": BALANCED}
    sets |= {"I{}_west_f2": 1j * load(60), "I{}_east_f3": load(0, 1), "I{}_spare": load(0)}
    waves = {
        name.format(phase): wave((1, size), duration=0.45)
        for name, sizes in sets.items()
        for phase, size in zip("abc", sizes, strict=True)
    }
    found = measure(waves, *blocks)
    watts = {n: p for n, p in zip(found.stream.names, found("p")[0], strict=True) if "*" not in n}
    expected = {"total east f1": 6900, "total east f3": 690, "total west f2": 6900, "total": 14_490}
    assert watts == pytest.approx(expected, rel=1e-4)
    assert sum("leaves out Ia_spare, Ib_spare, Ic_spare" in text for text in found.notices) == 1


def test_a_doubt_lasts_while_the_load_is_off_and_ends_when_the_clamps_are_moved():
    stage = np.arange(6000) // 2000
    swapped, right = load(20)[[0, 2, 1]], load(20)
    waves = {f"V{p}": wave((1, v), duration=1.2) for p, v in zip("abc", BALANCED, strict=True)}
    for phase, *sizes in zip("abc", swapped, [0] * 3, right, strict=True):
        waves[f"I{phase}"] = np.choose(stage, [wave((1, size), duration=1.2) for size in sizes])
    found = measure(waves, "true_power").reports
    status = dict(zip(found.time.round(1), found.status[:, -1], strict=True))
    assert [status[time] for time in (0.2, 0.6, 1.0)] == [128, 128, 0]


def findings(currents):
    voltages = np.tile(BALANCED, (len(currents), 1))
    return examine(voltages, live_currents(voltages, currents))


def test_random_loads_pass_and_fail_once_two_clamps_are_swapped():
    random = np.random.default_rng(0)
    sizes = random.uniform(1, 10, (2000, 3))
    households = load(random.uniform(-30, 70, (2000, 3)), sizes)
    machines = load(
        random.choice([-85, 0, 35, 80, 160, 200], (2000, 1)) + random.uniform(-10, 10, (2000, 3)),
        sizes,
    )
    for currents in households, machines:
        assert findings(currents).max() <= ClampFinding.EXPORT
        for order in [0, 2, 1], [1, 0, 2], [2, 1, 0]:
            assert np.mean(findings(currents[:, order]) >= ClampFinding.ROTATED) > 0.99


def test_analyze_and_comtrade_know_the_phases(tmp_path, caplog):
    """The names of b and c are exchanged on the way into the record, and then read from it."""
    channels = [Channel(f"U{p}", "V", role=Role(phase=p.upper(), stated=True)) for p in "abc"]
    wiring = {channel.name: Wiring(channel.role.phase) for channel in channels}
    stream = Stream(RATE, tuple(channels), provenance=Provenance(wiring=wiring))
    values = np.column_stack([wave((1, size), duration=0.2) for size in BALANCED])
    graph = Graph()
    graph.add("source", Playback(Samples(start=0, values=values), stream, (1000,)))
    graph.add("select", "select", names=["Ua", "Uc", "Ub"])
    graph.add("sink", "comtrade_sink", path=tmp_path / "acb.cfg")
    graph.connect("source", "select", "sink")
    Run(graph).run()
    result = CliRunner().invoke(analyze.command, [str(tmp_path / "acb.cfg")])
    assert result.exit_code == 0
    assert "Ua, Ub, Uc turn a, c, b" in caplog.text


def test_stated_phases_survive_in_our_wav(tmp_path):
    roles = [Role(phase=phase, circuit="bus", stated=True) for phase in "CAB"]
    stream = Stream(RATE, tuple(Channel(f"x{n}", "V", role=role) for n, role in enumerate(roles)))
    graph = Graph()
    graph.add("record", Playback(Samples(start=0, values=np.ones((99, 3))), stream))
    graph.add("copy", "wav_sink", path=tmp_path / "a.wav")
    graph.connect("record -> copy")
    Run(graph, duration=1).run()
    (phases,) = Stream(RATE, read(tmp_path / "a.wav")[0].channels).phase_sets
    assert (phases.channels, phases.circuit) == ((1, 2, 0), "bus")


@pytest.mark.parametrize("hertz", [50, 49.95, 47])
def test_the_true_power_of_a_second_supply_is_right_or_flagged(hertz):
    time = np.arange(2000) / 2000
    waves = {}
    for place, frequency, volts in ("grid", 50, 230), ("island", hertz, 220):
        angle = 2 * np.pi * frequency * time
        waves[Channel(f"V {place}", "V")] = volts * 2**0.5 * np.cos(angle)
        waves[Channel(f"I {place}", "A")] = 10 * 2**0.5 * np.cos(angle - np.pi / 3)
    found = measure(waves, "true_power", rate=2000.0)
    np.testing.assert_allclose(found("p")[:, 0], 1150, rtol=1e-4)
    assert found.flags(0) == {"ok"}
    assert found.flags(1) == {"ok" if hertz > 49 else "poor_fit"}
    if hertz > 49:
        np.testing.assert_allclose(found("p")[:, 1] + 1j * found("q")[:, 1], polar(2200, 60), 0.002)


@BOTH
def test_an_idle_phase_leaves_the_total_ok(blocks):
    currents, noise = load(20, [10, 0, 6]), np.random.default_rng(0).normal(0, 0.002, 900)
    waves = {}
    for kind, unit, phasors in ("V", "V", BALANCED), ("I", "A", currents):
        for phase, phasor in zip("abc", phasors, strict=True):
            waves[Channel(kind + phase, unit)] = wave((1, phasor), rate=2000, duration=0.45) + noise
    assert_total(measure(waves, *blocks, rate=2000.0), BALANCED, currents)
