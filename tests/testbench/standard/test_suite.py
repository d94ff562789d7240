from dataclasses import replace

import numpy as np
import pytest

from flowblocks import Block, FlowError, Phasors, Status
from flowblocks.flow.flowfile import parse_flow
from flowblocks.testbench.standard.bench import Bench, Conditions
from flowblocks.testbench.standard.procedures import harmonics, interfering_tones, phase_modulation
from flowblocks.testbench.standard.subject import Subject
from flowblocks.testbench.standard.suite import comply, preset_graph, standard_settings

THREE_PHASE = Conditions(1600, phases=3, quick=True)


def run(graph, classes, conditions=THREE_PHASE, settings=((50, 50),)):
    graph = preset_graph(graph) if isinstance(graph, str) else graph
    return comply("", Subject.of(graph), settings, classes, conditions)


def failures(outcome):
    return {(c.test, c.quantity) for section in outcome.sections for c in section.failures}


def worst(outcome):
    return {(c.test, c.quantity): c.worst for c in outcome.sections[0].checks}


@pytest.mark.parametrize(("preset", "its_class"), [("iec-p", "P"), ("iec-m", "M")])
def test_the_reference_filters_pass_their_classes(preset, its_class):
    assert not failures(run(preset, its_class, settings=standard_settings((), ())))
    assert not failures(run(preset, its_class, THREE_PHASE._replace(sample_rate=None), [(60, 60)]))


def test_each_reference_filter_fails_the_other_class():
    assert ("out of band", "TVE") in failures(run("iec-p", "M"))
    assert {("reporting", "latency"), ("phase step", "FE response")} <= failures(run("iec-m", "P"))


def test_the_dft_fails_m_by_what_theory_says():
    outcome = run("dft", "M")
    assert {("off-nominal frequency", "TVE"), ("out of band", "FE")} <= failures(outcome)
    found = worst(outcome)
    assert found["off-nominal frequency", "TVE"] == pytest.approx(100 * (1 - np.sinc(0.1)), 0.01)
    assert found["reporting", "latency"] == pytest.approx(20, abs=0.5)
    assert found["phase step", "TVE response"] == pytest.approx(20 * (1 - 2 / 17.4), abs=2.5)


@pytest.mark.parametrize(("rate", "nominal"), [(5000, 50), (5000, 60), (48000, 50), (48000, 60)])
def test_gridless_is_p_and_m_with_one_setting(rate, nominal):
    conditions = Conditions(rate, snr=70, quick=True)
    assert not failures(run("gridless", "PM", conditions, [(nominal, nominal)]))


@pytest.mark.parametrize("setting", [(50, 10), (50, 25), (60, 30), (60, 120)])
def test_gridless_at_other_rates(setting):
    assert not failures(run("gridless", "PM", Conditions(5000, snr=70, quick=True), [setting]))


class Fault(Block):
    """Spoils the reports of a good estimator."""

    def spoil(self, reports):
        raise NotImplementedError

    def configure(self, stream):
        assert stream.truth is None
        self.held = []
        return stream

    def process(self, reports: Phasors) -> Phasors:
        return self.spoil(reports)


class Gain(Fault):
    def spoil(self, reports):
        return replace(reports, phasor=1.012 * reports.phasor)


class Flagging(Fault):
    def spoil(self, reports):
        off = np.abs(reports.frequency - 50) > 1.9
        return replace(reports, status=off * np.uint8(Status.POOR_FIT))


class Dropping(Fault):
    def spoil(self, reports):
        return reports if np.abs(reports.phasor).max() > 0.2 else reports[::2]


class Hoarding(Fault):
    def spoil(self, reports):
        self.held.append(reports)
        return self.finish() if len(self.held) > 3 else None

    def finish(self):
        held, self.held = self.held, []
        return Phasors.join(held) if held else None


class Ringing(Fault):
    def spoil(self, reports):
        size = np.abs(reports.phasor)
        kick = 0.2 * np.diff(size, axis=0, prepend=size[:1])
        return replace(reports, phasor=reports.phasor * (1 + kick / size))


class Late(Fault):
    def spoil(self, reports):
        size = np.abs(reports.phasor)
        return replace(reports, phasor=reports.phasor / size * np.vstack([size[:1], size[:-1]]))


@pytest.mark.parametrize(
    ("fault", "caught", "only"),
    [
        (Gain, ("magnitude", "TVE"), False),
        (Flagging, ("off-nominal frequency", "FE"), False),
        (Dropping, ("magnitude", "TVE"), True),
        (Hoarding, ("reporting", "latency"), True),
        (Ringing, ("magnitude step", "overshoot"), False),
        (Late, ("magnitude step", "delay"), False),
    ],
)
def test_a_fault_is_caught_by_the_test_for_it(fault, caught, only):
    graph = preset_graph("iec-p")
    graph.add("fault", fault())
    graph.connect("estimator -> fault")
    failed = failures(run(graph, "P"))
    assert failed == {caught} if only else caught in failed


def test_the_full_grid_spans_what_the_standard_asks():
    bench = Bench(Subject.of(preset_graph("dft")), Conditions(), "M", 60, 60, 7680, 0.02)
    tones = np.array(interfering_tones(bench))
    assert {10, 29.9, 30, 90, 90.1, 120} <= set(tones)
    assert sorted(np.diff(tones))[-2:] == [1, 60]
    assert harmonics(bench)[0].plot.traces[0].x.tolist() == list(range(2, 51))
    rates = phase_modulation(bench)[0].plot.traces[0].x
    assert (rates[0], rates[-1], np.diff(rates).max()) == pytest.approx((0.1, 5, 0.2))


FLOW = """
version: 1
blocks:
  mains: {type: file_source, path: absent.wav, sample_rate: 1600}
  volts: {type: scale, factor: 230}
  one: {type: estimator, preset: iec-p}
  two: {type: estimator, preset: dft}
  symmetrical: {type: sequence}
connections:
  - mains -> volts -> one -> symmetrical
  - volts -> two
"""


def test_a_flow_is_tested_without_its_front_end_and_says_what_was_left_out():
    subject = Subject.of(parse_flow(FLOW), "one")
    outcome = comply("", subject, [(50, 50)], "P", Conditions(phases=3, quick=True))
    assert outcome.passed
    assert "volts" in outcome.notes[0]
    assert "above order 15" in outcome.notes[1]


@pytest.mark.parametrize(("block", "message"), [(None, "one, two"), ("symmetrical", "no estim")])
def test_the_block_to_judge_must_be_clear(block, message):
    with pytest.raises(FlowError, match=message):
        Subject.of(parse_flow(FLOW), block)
