import jsonschema
import numpy as np
import pytest

from flowblocks import FlowError, load_flow, save_flow
from flowblocks.cli.options import parsed_variables
from flowblocks.flow import plain_yaml
from flowblocks.flow.flowfile import parse_flow
from flowblocks.flow.reference import flow_schema

FLOW = """version: 2
title: At ${f} Hz
variables: {f: 50.5, site: north, phases: [ch0]}
blocks:
  mains: {type: synth_source, frequency: '${f}', unit: "$${f}"}
  pick:
    type: select
    channels: ${phases}
    names: ['${site}_a']
  log: {type: wav_sink, path: "${site}-${f}.wav"}
connections:
  - mains -> pick -> log
"""


def test_a_use_alone_keeps_its_type_and_within_text_is_text():
    graph = parse_flow(FLOW)
    mains, pick, log = graph.blocks.values()
    assert (graph.title, mains.frequency, mains.unit) == ("At 50.5 Hz", 50.5, "${f}")
    assert (pick.channels, pick.names, log.path.name) == (("ch0",), ("north_a",), "north-50.5.wav")


def test_given_values_replace_the_declared_and_are_not_substituted_again():
    graph = parse_flow(FLOW, variables={"f": np.float32(49), "site": "${f}"})
    assert graph.blocks["log"].path.name == "${f}-49.0.wav"
    typed = parse_flow(FLOW, variables=parsed_variables(["site=007", "phases=[a]", "f=6e1"]))
    assert typed.variables == {"f": 60.0, "site": "007", "phases": ["a"]}


def test_a_dollar_and_a_brace_mean_the_same_with_no_variables_and_in_their_values(tmp_path):
    text = "version: 2\nblocks:\n  a: {type: scale, unit: '$${x}'}\n"
    using = text.replace("$${x}", "${u}") + "variables: {u: '$${x}'}"
    for flow in (text, using):
        save_flow(parse_flow(flow), tmp_path / "copy.yaml")
        assert load_flow(tmp_path / "copy.yaml").blocks["a"].unit == "${x}"
    with pytest.raises(FlowError, match="declares no variable 'x'"):
        parse_flow(text, variables={"x": 1})
    with pytest.raises(FlowError, match=r"line 3.*no variable 'x'; declare it .* write '\$\$\{'"):
        parse_flow(text.replace("$$", "$"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("'${f}'", "'${sight}'", "line 5.*'frequency'.*did you mean 'site'"),
        ("'${f}'", "'${f * 2}'", "line 5.*no arithmetic"),
        ("'${f}'", "'${site}'", "line 5.*'frequency'.*number"),
        ("${site}_a", "${phases}_a", "line 9.*stand alone"),
        ("site: north", "site: '${f}'", "line 3.*write its value out"),
        ("site: north", "2 b: x", "line 3.*cannot be a variable"),
        ("${site}_a", "${site}" * 300, "expand to over"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_name_their_place(old, new, words):
    with pytest.raises(FlowError, match=words):
        parse_flow(FLOW.replace(old, new).replace("north", "n" * 1000))


def test_saving_keeps_the_variables_and_their_uses(tmp_path):
    graph = parse_flow(FLOW, folder=tmp_path, variables={"f": 51})
    graph.set("pick", "names", ["${mine}"])
    save_flow(graph, tmp_path / "copy.yaml")
    mains, pick, log = load_flow(tmp_path / "copy.yaml", {"site": "south"}).blocks.values()
    assert (mains.frequency, mains.unit, pick.names) == (51, "${f}", ("${mine}",))
    assert log.path == tmp_path / "south-51.wav"


def test_the_schema_admits_variables():
    schema = flow_schema(["synth_source", "select", "wav_sink"])
    jsonschema.validate(plain_yaml.parse(FLOW).data, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(plain_yaml.parse(FLOW.replace("'${f}'", "f")).data, schema)
