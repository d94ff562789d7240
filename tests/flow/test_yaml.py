import codecs
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowblocks import Block, FlowError, Graph, Run, load_flow, save_flow
from flowblocks.flow import plain_yaml
from flowblocks.flow.flowfile import flow_text, parse_flow

FLOW = """\
version: 2
title: Prüfstand
blocks:
  mains: {type: synth_source, sample_rate: 5e3, duration: 0.2}
  filter:
    type: anti_alias
    bandwidth: 1e3
  pmu: {type: estimator}
  log: {type: csv_sink, path: out/phasors.csv}
connections:
  - mains -> filter -> pmu
  - pmu -> log
"""


def check(folder, text):
    (folder / "flow.yaml").write_text(text, encoding="utf-8")
    return Run(load_flow(folder / "flow.yaml")).check()


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("type: anti_alias", "type: antialias", 6, ["'filter'", "did you mean 'anti_alias'"]),
        ("bandwidth:", "bandwith:", 7, ["'filter'", "did you mean 'bandwidth'"]),
        ("1e3", "wide", 7, ["'filter'", "'bandwidth'", "number", "'wide'"]),
        ("1e3", "true", 7, ["'bandwidth'", "true or false"]),
        ("1e3", ".nan", 7, ["'bandwidth'"]),
        ("1e3", "5", 7, ["'bandwidth'", "100"]),
        ("1e3", "1e3\n    bandwidth: 900", 8, ["'filter'", "duplicate key", "line 7"]),
        ("  log:", "  pmu:", 9, ["duplicate key 'pmu'"]),
        ("0.2}", "0,2}", 4, ["point, not a comma"]),
        ("0.2}", "1, harmonics: [{ordr: 3}]}", 4, ["item 1", "did you mean 'order'"]),
        ("estimator}", "estimator, preset: gridles}", 8, ["did you mean 'gridless'"]),
        ("estimator}", "estimator, nominal: 55}", 8, ["'nominal'", "50, 60"]),
        ("estimator}", "estimator, parts: {frame: {cycle: 3}}}", 8, ["pmu.frame", "'cycles'"]),
        ("5e3", "150", 8, ["pmu", "too slow"]),
        ("pmu -> log", "filter -> log", 12, ["'log'", "takes Phasors", "gives Samples"]),
        ("pmu -> log", "pmu -> lgo", 12, ["did you mean 'log'"]),
        ("pmu -> log", "pmu -> log.port", 12, ["no input 'port'"]),
        ("pmu -> log", "pmu -> filter", 12, ["loop, filter -> pmu -> filter"]),
        ("pmu -> log", "mains -> pmu", 12, ["already fed by 'filter'"]),
        ("pmu -> log", "log -> pmu", 12, ["is a sink"]),
        ("pmu -> log", "pmu -> mains", 12, ["is a source"]),
        ("pmu -> log", "pmu, log", 12, ["'a -> b -> c'"]),
        ("  - pmu -> log\n", "", 9, ["'log'", "not connected"]),
        ("version: 2", "version: 3", 1, ["upgrade"]),
        ("version: 2\n", "", 1, ["'version: 2'"]),
        ("connections:", "conections:", 10, ["did you mean 'connections'"]),
        ("    bandwidth", "\tbandwidth", 7, ["tabs"]),
        ("{type: estimator}", "{type: estimator", 8, ["not valid YAML"]),
        ("{type: estimator}", "estimator", 8, ["needs a type"]),
        ("Prüfstand", "!!python/name:os.getcwd x", 2, ["plain data"]),
        ("out/phasors.csv", '"C:\\Users\\me.csv"', 9, ["single quotes"]),
        ("out/phasors.csv", "${name}.csv", 9, ["needs quotes, as in '${name}'"]),
        ("1e3", "-", 7, ["dash in quotes"]),
        ("connections:", "positions: {pmu: [1]}\nconnections:", 10, ["'pmu' as [x, y]"]),
        ("out/phasors.csv", "flow.yaml", 9, ["overwrite an input"]),
    ],
)
def test_a_mistake_names_its_place_and_mend(tmp_path, old, new, line, words):
    with pytest.raises(FlowError) as refused:
        check(tmp_path, FLOW.replace(old, new))
    for word in [f"flow.yaml, line {line}", *words]:
        assert word in str(refused.value)


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + FLOW.encode(),
        FLOW.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + FLOW.encode("utf-16-be"),
        FLOW.encode("utf-16-le"),
        FLOW.replace("\n", "\r").encode(),
        ("---\n" + FLOW + "...\n").encode(),
        FLOW.replace("\n  ", "\n\xa0\xa0").encode(),
        FLOW.replace("title: ", "title:\xa0").replace("- ", "-\xa0").encode(),
        f"```yaml\n{FLOW}```\n".encode(),
        FLOW.replace("0.2", '"0.2"').encode(),
    ],
)
def test_a_flow_reads_the_same_however_it_was_saved(tmp_path, data):
    (tmp_path / "flow.yaml").write_bytes(data)
    assert flow_text(load_flow(tmp_path / "flow.yaml")) == flow_text(parse_flow(FLOW))


def test_a_choice_of_numbers_takes_one_in_quotes():
    graph = parse_flow(FLOW.replace("estimator}", "estimator, nominal: '60'}"))
    assert graph.blocks["pmu"].nominal == 60


def test_a_legacy_code_page_is_read(tmp_path):
    (tmp_path / "flow.yaml").write_bytes(FLOW.encode("cp1252"))
    assert load_flow(tmp_path / "flow.yaml").title == parse_flow(FLOW).title


def test_scalars_are_read_as_people_mean_them():
    data = plain_yaml.parse("[1e3, -2.5E-3, 010, no, 1:30, '7', True, ~, 2024-01-02]").data
    assert data == [1000.0, -0.0025, 10, "no", "1:30", "7", True, None, "2024-01-02"]


def test_aliases_and_merges_work():
    data = plain_yaml.parse("a: &x {p: 1, q: 2}\nb: {<<: *x, q: 3}").data
    assert data["b"] == {"p": 1, "q": 3}


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(15))
CHAIN = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(99))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[" * 100_000, "20 levels"),
        (CHAIN, "20 levels"),
        (BOMB, "50000 values"),
        ("a: &a [*a]", "20 levels"),
        ("a: *b", "before it"),
        ("#" * 300_000, "256 kB"),
        ("", "not a flow"),
        ("a\x01b", "control character"),
    ],
    ids=lambda value: value[:12],
)
def test_limits(tmp_path, text, words):
    with pytest.raises(FlowError, match=words):
        check(tmp_path, text)


@given(
    st.integers(0, len(FLOW)), st.integers(0, 9), st.text("{}[]:,-&*!|>'\"#\n 1a?%@", max_size=4)
)
def test_a_damaged_flow_loads_or_gets_a_message(at, cut, insert):
    try:
        graph = parse_flow(FLOW[:at] + insert + FLOW[at + cut :], Path("flow.yaml"))
    except FlowError as error:
        assert str(error).startswith("flow.yaml, line ")
    else:
        assert flow_text(parse_flow(flow_text(graph))) == flow_text(graph)


plain_data = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(10**18), 10**18)
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text()
    | st.sampled_from(["1e3", "tRUE", "010", "nUll", "a\n b"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("ab1 "), inner, max_size=3),
    max_leaves=6,
)


@given(plain_data)
def test_what_is_written_reads_back(value):
    assert plain_yaml.parse(f"key: {plain_yaml.inline(value)}").data == {"key": value}


def test_paths_resolve_against_a_users_flow_and_survive_saving_elsewhere(tmp_path, monkeypatch):
    for folder in ("a", "b", "cwd"):
        (tmp_path / folder).mkdir()
    monkeypatch.chdir(tmp_path / "cwd")
    (tmp_path / "a/flow.yaml").write_text(FLOW, encoding="utf-8")
    graph = load_flow("../a/flow.yaml")
    save_flow(graph, "../b/copy.yaml")
    for flow in (graph, load_flow("../b/copy.yaml")):
        assert flow.blocks["log"].path.resolve() == tmp_path / "a/out/phasors.csv"
    assert load_flow("demo").blocks["log"].path.resolve() == tmp_path / "cwd/phasors.csv"


def test_python_builds_the_same_graph_as_yaml():
    graph = Graph("Prüfstand")
    graph.add("mains", "synth_source", sample_rate=5000, duration=0.2)
    graph.add("filter", "anti_alias", bandwidth=1000)
    graph.add("pmu", "estimator")
    graph.add("log", "csv_sink", path="out/phasors.csv")
    graph.connect("mains", "filter -> pmu", "log")
    assert flow_text(graph) == flow_text(parse_flow(FLOW))


def test_a_graph_that_would_not_load_is_not_saved(tmp_path):
    class Scale(Block):
        """Named like one of ours, which would be loaded in its place."""

    own, huge, path = Graph(), Graph(), tmp_path / "flow.yaml"
    own.add("mine", Scale())
    for number in range(201):
        huge.add(f"b{number}", "scale")
    path.write_text("before")
    for graph, words in [(own, "'mine'.*Scale"), (huge, "200 blocks"), (Graph("x" * 2**18), "kB")]:
        with pytest.raises(FlowError, match=words):
            save_flow(graph, path)
    assert path.read_text() == "before"


def test_keys_are_text_and_an_anchor_may_be_set_again():
    data = plain_yaml.parse("1: &x 1\nnull: &x 2\ntrue: *x\n---\n").data
    assert data == {"1": 1, "null": 2, "true": 2}
