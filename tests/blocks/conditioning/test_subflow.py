import numpy as np
import pytest

from flowblocks import FlowError, Phasors, Run, Samples, load_flow, save_flow

GAIN = "variables: {k: 2, name: x}\nblocks: {gain: {type: scale, factor: ${k}, unit: ${name}}}"
METER = """variables: {ratio: 10, log: log.csv}
blocks:
  probe: {type: subflow, flow: gain.yaml, k: ${ratio}, name: V}
  pmu: {type: estimator, preset: dft}
  tape: {type: spectrum_sink, path: ${log}}
connections: [probe -> pmu, probe -> tape]
"""
TOP = """blocks:
  mains: {type: synth_source, duration: 14}
  meter: {type: subflow, flow: parts/meter.yaml, ratio: 230}
connections: [mains -> meter]
"""


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f"version: 1\n{text}")
        return tmp_path / name

    write("parts/gain.yaml", GAIN)
    write("parts/meter.yaml", METER)
    return write


def output_of(run, name):
    chunks = []
    run.tap(name, lambda _, chunk: chunks.append(chunk))
    run.run()
    return type(chunks[0]).join(chunks)


def test_nested_flows_take_their_variables_as_parameters(write, tmp_path):
    graph = load_flow(write("top.yaml", TOP))
    assert graph.block("meter").output is Phasors
    graph.set("meter", "ratio", 120)
    save_flow(graph, tmp_path / "parts/copy.yaml")
    run = Run(load_flow(tmp_path / "parts/copy.yaml"), duration=1)
    np.testing.assert_allclose(output_of(run, "meter").phasor, 120, atol=1e-6)
    assert run.streams["meter"].channels[0].unit == "V"
    assert (tmp_path / "parts/log.csv").exists()


def test_a_variable_changes_during_a_run_if_all_its_uses_can(write):
    run = Run(load_flow(write("top.yaml", TOP)))
    with pytest.raises(FlowError, match="cannot change during a run"):
        run.set("meter", "log", "other.csv")
    run.tap("mains", lambda _, chunk: chunk.start or run.set("meter", "ratio", 5))
    reports = output_of(run, "meter")
    np.testing.assert_allclose(reports.phasor[[0, -1], 0], [230, 5], atol=1e-6)
    np.testing.assert_allclose(np.diff(reports.time), 0.02)


def test_a_subflow_may_be_a_source_or_have_several_inputs(write):
    source = "variables: {c: a}\nblocks: {s: {type: synth_source, duration: 1, channel: ${c}}}"
    write("source.yaml", source)
    write("both.yaml", "blocks: {join: {type: merge}}")
    top = """blocks:
  a: {type: subflow, flow: source.yaml}
  b: {type: subflow, flow: source.yaml, c: b}
  both: {type: subflow, flow: both.yaml}
connections: [a -> both, b -> both.join_second]"""
    run = Run(load_flow(write("top.yaml", top)))
    samples = output_of(run, "both")
    assert isinstance(samples, Samples)
    assert (len(samples), run.streams["both"].names) == (5000, ("a0", "b0"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("ratio:", "ration:", r"top.yaml, line 4.*did you mean 'ratio'"),
        ("230", "big", r"gain.yaml, line 3, block 'gain', parameter 'factor'"),
        ("parts/meter", "nothing", r"top.yaml, line 4.*no file"),
        ("parts/meter.yaml, ratio: 230", "top.yaml", r"hold itself \(top.yaml -> top.yaml\)"),
        ("ratio: 230", "log: gain.yaml", "overwrite an input"),
        ("mains -> meter", "", r"top.yaml.*'probe' is not connected"),
    ],
)
def test_mistakes_name_the_file_to_mend(write, old, new, words):
    with pytest.raises(FlowError, match=words):
        Run(load_flow(write("top.yaml", TOP.replace(old, new)))).check()


@pytest.mark.parametrize(("levels", "width", "words"), [(10, 1, "8 deep"), (7, 6, "50 blocks")])
def test_depth_and_size_have_limits(write, levels, width, words, monkeypatch):
    monkeypatch.setattr("flowblocks.flow.flowfile.MAX_NESTED_BLOCKS", 50)
    write("0.yaml", "")
    for level in range(1, levels):
        blocks = [f"b{n}: {{type: subflow, flow: {level - 1}.yaml}}" for n in range(width)]
        top = write(f"{level}.yaml", f"blocks: {{{', '.join(blocks)}}}")
    with pytest.raises(FlowError, match=words):
        load_flow(top)
