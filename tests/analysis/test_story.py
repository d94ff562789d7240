"""A recording's disturbances, on real faults and on signals whose story is known."""

import runpy
import tracemalloc

import numpy as np
import pytest
from click.testing import CliRunner

from flowblocks import Channel, Samples, Stream
from flowblocks.analysis.story import Story
from flowblocks.cli.commands import analyze

RATE = 2000
CIRCUIT = tuple(Channel(kind + phase, unit) for kind, unit in ("VV", "IA") for phase in "abc")


def story(values, rate=RATE, nominal=50, channels=CIRCUIT, chunk=4096, marks=None):
    told, stream = Story(40), Stream(rate, channels, nominal=nominal)
    samples = Samples(start=0, values=values, marks=marks)
    for first in range(0, len(values), chunk):
        told(stream, samples[first : first + chunk])
    return told.finish()


def kinds(lines):
    return [line.kind for line in lines]


def circuit(seconds, *changes, frequency=50.02, volts=230.0, amperes=10.0):
    """Each change is a start, an end, and the RMS that some channels then have."""
    t = np.arange(round(seconds * RATE)) / RATE
    rms = np.tile(np.repeat([volts, amperes], 3), (len(t), 1))
    for start, end, levels in changes:
        during = (t >= start) & (t < end)
        for name, level in levels.items():
            columns = [n for n, channel in enumerate(CIRCUIT) if channel.name.startswith(name)]
            rms[np.ix_(during, columns)] = level(t[during, None]) if callable(level) else level
    turns = frequency * t[:, None] - np.tile(np.arange(3) / 3, 2)
    noise = np.random.default_rng(0).normal(size=rms.shape) * np.repeat([volts / 1e3, 0.02], 3)
    return 2**0.5 * rms * np.cos(2 * np.pi * turns) + noise


def reclosed():
    fault = 0.503, 0.558, {"Vb": 165e3, "Ib": 9000}
    return circuit(6, fault, (0.558, 3.8, {"Vb": 4.5e3, "Ib": 0}), volts=290e3, amperes=600)


@pytest.mark.parametrize("chunk", [7, 10**6])
def test_a_fault_is_told_apart_from_the_dead_line_after_it(chunk):
    fault, dead = story(reclosed(), chunk=chunk)
    assert fault.text == (
        "Fault b-earth, 55 ms: Ib 9 kA (peak 12.7 kA), Vb down to 165 kV (57 %); then no current"
    )
    assert fault.time == pytest.approx(0.503, abs=1e-3)
    assert dead.text == "Dead line b, 3.24 s"


def test_voltages_alone_do_not_prove_a_fault():
    lines = story(reclosed()[:, :3], channels=CIRCUIT[:3])
    assert [line.text for line in lines] == [
        "Dip b, 55 ms: Vb down to 165 kV (57 %)",
        "No voltage b, 3.24 s",
    ]


def start_of_a_motor(t):
    return 20 + 70 / (1 + np.exp((t - 1.5) / 0.05))


STORIES = {
    "a plain dip": ([(1, 1.2, {"V": 160, "I": 7})], ["dip"]),
    "a swell": ([(1, 1.2, {"Va": 270})], ["swell"]),
    "a record that begins low": (
        [(0, 0.5, {"V": 161}), (3, 3.1, {"V": 161})],
        ["voltage_rises", "dip"],
    ),
    "a motor": (
        [(0.5, 4, {"I": start_of_a_motor, "V": lambda t: 240 - start_of_a_motor(t) / 2})],
        ["motor_start"],
    ),
    "a load": ([(1, 2, {"I": 25, "V": 226})], []),
    "a load of one phase": ([(1, 9, {"Ia": 60, "Va": 224})], []),
    "a dip under a new load": ([(1, 9, {"I": 25}), (2, 2.1, {"V": 100})], ["dip"]),
    "a fault under a new load": (
        [(1, 9, {"I": 25}), (2, 2.1, {"Va": 100, "Ia": 900})],
        ["fault"],
    ),
    "a breaker": ([(1, 2, {"I": 0})], ["current_stops", "current_starts"]),
    "an outage": ([(1, 2, {"I": 0, "V": 0})], ["no_voltage", "current_starts"]),
    "a gap": ([(1, 2, {"I": np.nan, "V": np.nan})], []),
    "a permanent fault": (
        [(1, 9, {"I": 0}), (1, 1.1, {"Va": 90, "Ia": 900}), (2, 2.1, {"Va": 90, "Ia": 900})],
        ["fault", "fault_on_closing"],
    ),
}


@pytest.mark.parametrize("frequency", [49.5, 50.02])
@pytest.mark.parametrize("name", STORIES)
def test_each_disturbance_has_its_name(name, frequency):
    changes, expected = STORIES[name]
    assert kinds(story(circuit(4, *changes, frequency=frequency))) == expected


def test_what_was_not_seen_whole_is_a_lower_bound():
    values = circuit(2, (1, 1.2, {"Va": 90, "Ia": 900}), (1.1, 1.5, {"V": np.nan, "I": np.nan}))
    marks = (abs(values) > 1000).astype(np.uint8)
    (fault,) = story(np.clip(values, -1000, 1000), marks=marks)
    assert fault.cut_short and fault.duration <= 0.1
    assert "at least" in fault.text and "or more (clipped)" in fault.text


@pytest.mark.parametrize("seconds", [0.01, 0.06, 0.07, 2.64, 3])
@pytest.mark.parametrize("size", [0, 1, np.nan])
def test_noise_and_nothing_have_no_story(seconds, size):
    assert story(size * np.random.default_rng(1).normal(size=(round(seconds * RATE), 6))) == []


def test_a_long_dip_is_one_line_and_takes_no_more_memory_than_a_short_one():
    normal, low = (circuit(2, frequency=50, volts=volts) for volts in (230, 180))
    peaks = []
    for repeats in (15, 150):
        told, stream = Story(40), Stream(RATE, CIRCUIT)
        tracemalloc.start()
        for number, values in enumerate([normal, *[low] * repeats, normal]):
            told(stream, Samples(start=number * len(values), values=values))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        (dip,) = told.finish()
        assert dip.duration == pytest.approx(2 * repeats, abs=1e-3) and "180 V (78 %)" in dip.text
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize("seed", [11, 38, 48])
def test_simulated_faults(shared, seed):
    case = runpy.run_path(str(shared / "cases/line_faults.py"))["simulate"](seed)
    (fault,) = story(case.samples, case.sample_rate, case.nominal)
    assert fault.text.startswith(f"Fault {'abc'[case.faulted[0]]}-earth,")
    assert fault.time == pytest.approx(case.switchings[0], abs=2.5e-3)
    assert abs(fault.time + fault.duration - case.switchings[1:]).min() < 1e-3


def test_faults_on_real_lines(shared):
    (faults,) = np.load(shared / "recordings/faults/rte_faults.npz").values()
    told = [story(each.T * np.repeat([18.310, 4.314], 3), 6400) for each in faults]
    assert [kinds(lines).count("fault") for lines in told] == [1] * 12
    swell = told[4][0]  # A switching comes a cycle before it.
    assert (swell.time, swell.time + swell.duration) == pytest.approx((0.25, 0.303), abs=5e-3)
    assert kinds(told[7]) == ["fault", "dead_line", "inrush"]
    for number, phases, start, end in [
        (1, "c-earth", 0.3069, 0.3665),
        (2, "a-earth", 0.2822, 0.3652),
        (5, "a-b-c", 0.2822, 0.3476),
        (6, "c-earth", 0.2980, 0.4341),
    ]:
        fault, dead = told[number]
        assert fault.text.startswith(f"Fault {phases},") and dead.kind == "dead_line"
        assert (fault.time, fault.time + fault.duration) == pytest.approx((start, end), abs=1e-3)


@pytest.mark.parametrize("cycles", [1.3, 1.5])
@pytest.mark.parametrize(("number", "start"), [(1, 0.3069), (3, 0.2859), (4, 0.3029), (6, 0.298)])
def test_a_real_fault_soon_after_a_record_begins(shared, number, start, cycles):
    (faults,) = np.load(shared / "recordings/faults/rte_faults.npz").values()
    first = round(6400 * (start - cycles / 50))
    fault = story(faults[number].T[first:] * np.repeat([18.310, 4.314], 3), 6400)[0]
    assert fault.kind == "fault"
    assert fault.time == pytest.approx(cycles / 50, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("csv/generator_fault.csv", "Fault a-b-c, at least"),
        ("faults/transformer_inrush.cfg", "Inrush"),
        ("faults/single_phase_fault.cfg", "Residual voltage"),
    ],
)
def test_analyze_tells_the_story(shared, name, words):
    said = CliRunner().invoke(analyze.command, [str(shared / "recordings" / name)]).output
    lines = said.partition("what the samples show")[2].partition("\n\n")[0].splitlines()[1:]
    assert len(lines) == 1 and words in lines[0]


def test_a_dip_whose_surge_has_no_sharp_edge_names_its_phase():
    def rising(t):
        return 10 + 300 * np.clip((t - 0.5) / 0.2, 0, 1)

    (line,) = story(circuit(2, (0.5, 1, {"Ib": rising}), (0.6, 1, {"Vb": 120})))
    assert line.text.startswith("Dip b, ")


def test_a_record_that_begins_in_a_fault_tells_of_no_swell():
    (line,) = story(circuit(1, (0, 0.1, {"Va": 290, "Vb": 120, "Vc": 130})))
    assert line.text.startswith("Voltage changes a, b, c, at least")
    assert line.time == pytest.approx(0.1, abs=1e-3)
