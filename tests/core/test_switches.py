"""Bypass and disable, and parameters that others overrule."""

import numpy as np
import pytest

from flowblocks import FlowError, Run
from flowblocks.core import registry
from flowblocks.core.parameters import meaning_when_unset, overruled_in
from flowblocks.flow.flowfile import flow_text, parse_flow
from flowblocks.testbench.standard.subject import Subject
from tests.rigs import run_cli

FLOW = """\
version: 2
variables: {raw: false}
blocks:
  mains: {type: synth_source, duration: 3, harmonics: [{order: 3, level: 0.2}]}
  lms: {type: lms, bypass: '${raw}'}
  gain: {type: scale, factor: 2}
  pmu: {type: estimator, preset: dft}
  log: {type: csv_sink}
connections:
  - mains -> lms -> gain -> pmu -> log
"""


def tapped(run, name):
    chunks = []
    run.tap(name, lambda _, chunk: chunks.append(chunk))
    return chunks


def test_lms_is_switched_out_and_in_during_a_run(tmp_path):
    run = Run(parse_flow(FLOW, folder=tmp_path), realtime=True)
    given, passed, reports = (tapped(run, name) for name in ("mains", "lms", "pmu"))
    switches = [(2500, True), (5000, False)]

    def switch(_, chunk):
        if switches and chunk.end >= switches[0][0]:
            run.set("lms", "bypass", switches.pop(0)[1])
        if chunk.end >= 8000:
            run.stop()

    run.tap("mains", switch)
    run.run()
    before, after = (np.concatenate([c.values[:, 0] for c in each]) for each in (given, passed))
    assert len(before) == len(after) and np.array_equal(before[2800:5000], after[2800:5000])
    for start in (1500, 7000):
        assert abs(np.fft.rfft(after[start : start + 500])[15]) / 250 < 0.002
    magnitudes = np.concatenate([abs(r.phasor[r.status == 0]) for r in reports])
    assert len(magnitudes) > 60 and magnitudes == pytest.approx(2, rel=2e-3)


def test_filters_that_start_afresh_give_no_sample_twice():
    """A gap that came twice turned every later phasor by the samples that were too many."""
    run = Run(
        parse_flow("""version: 2
blocks:
  mains: {type: synth_source, duration: 0.2}
  dc: {type: dc_block, corner: 10}
  low: {type: filter, high: 300}
connections: [mains -> dc -> low]"""),
        realtime=True,
    )
    chunks = tapped(run, "low")
    run.tap("mains", lambda _, chunk: run.set("dc", "bypass", 300 <= chunk.end < 600))
    run.run()
    numbers = np.concatenate([np.arange(chunk.start, chunk.end) for chunk in chunks])
    assert len(numbers) > 900 and (np.diff(numbers) == 1).all()


def test_a_bypass_that_cannot_work_is_undone(tmp_path):
    flow = FLOW.replace("duration: 3", "duration: 0.3, sample_rate: 500000")
    flow = flow.replace("connections", "  slow: {type: anti_alias}\nconnections")
    run = Run(parse_flow(flow.replace("mains ->", "mains -> slow ->"), folder=tmp_path))
    done = run.set("slow", "bypass", True)
    run.run()
    assert "put anti_alias before it" in str(done.exception())
    assert not run.graph.bypassed and run.streams["lms"].sample_rate == 5000


def test_switches_are_saved_and_reach_the_bench_of_the_standard():
    graph = parse_flow(FLOW, variables={"raw": True})
    graph.set("log", "disable", True)
    again = parse_flow(flow_text(graph))
    assert (again.bypassed, again.disabled) == ({"lms"}, {"log"})
    assert "bypass: '${raw}'" in flow_text(parse_flow(FLOW))
    assert "lms" not in [part.name for part in Subject.of(again).parts]


def test_what_needs_a_disabled_block_is_left_out(tmp_path):
    run = Run(parse_flow(FLOW.replace("factor: 2", "disable: true"), folder=tmp_path))
    assert list(run.check()) == ["mains", "lms"]
    with pytest.raises(FlowError, match="not in this run"):
        run.set("gain", "disable", False)
    with pytest.raises(FlowError, match="cannot change during a run"):
        run.set("lms", "disable", True)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("dft", "dft, bypass: true", "line 7.*makes Phasors of Samples.*disable it"),
        ("duration: 3", "bypass: true", "line 4.*is a source"),
        ("factor: 2", "disable: 7", "line 6.*disable"),
    ],
)
def test_a_wrong_switch_is_refused_at_its_line(old, new, said):
    with pytest.raises(FlowError, match=said):
        parse_flow(FLOW.replace(old, new))


def test_the_command_takes_switches(tmp_path):
    (tmp_path / "flow.yaml").write_text(FLOW.replace("factor: 2", "factor: 777"))
    changes = [f"--set={each}=true" for each in ("gain.bypass", "lms.bypass", "log.disable")]
    ended = run_cli("run", "flow.yaml", *changes, cwd=tmp_path)
    assert ended.returncode == 0 and "pmu" in ended.stdout and "777" not in ended.stdout
    assert not (tmp_path / "phasors.csv").exists()


def test_parameters_say_what_overrules_them_and_what_no_value_means():
    graph = parse_flow(FLOW)
    lms, stream = graph.blocks["lms"], Run(graph).check()["mains"]
    assert list(overruled_in(lms, {"samples": stream})) == ["step"]
    assert "desired" in overruled_in(lms, {"samples": None, "desired": None})["harmonics"]
    frame = graph.add("frame", "frame", max_latency=0.03)
    assert overruled_in(frame, {"samples": stream}) == {"cycles": "Overridden by max_latency"}
    fields = graph.blocks["mains"].parameters().model_fields
    meanings = [meaning_when_unset(fields[name]) for name in ("duration", "nominal", "unit")]
    assert meanings == ["endless", "that of the signal", "none"]
    for name in registry.block_types():
        kind = registry.block_class(name)
        if not any(field.is_required() for field in kind.parameters().model_fields.values()):
            block = kind.__new__(kind)
            block._take_settings({})
            assert overruled_in(block, {}).keys() <= kind.parameters().model_fields.keys()
