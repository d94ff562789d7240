import pytest
import yaml

from flowblocks import FlowError, Run, load_flow, save_flow
from flowblocks.flow import migration, plain_yaml
from flowblocks.flow.flowfile import Outline, flow_text, parse_flow
from flowblocks.flow.migration import Change, upgraded
from flowblocks.gui.editor.document import Document
from tests.rigs import ROOT

OLD = """\
# Rack 4.
version: 1  # as released
variables: {f: 50.5, site: north, price: "$${5}"}
blocks:
  mains: {type: synth_source, frequency: ${f}, unit: ${price},
          channel: ${site}'s}  # over two lines
  frame: {type: frame}
  project:
    type: gaussian_projector
    portable: true  # so that it can be stored
    ratio: 0.25
  # The method.
  pmu: {type: estimator, preset: chirplet, parts: {gaussian_projector: {portable: false, seed: 2}}}
  steps: {type: events_sink}  # ${f} is no variable here
  out:
    type: jsonl_sink
    path: -  # a pipe
connections:
  - mains -> frame -> project
  - mains -> pmu -> steps.phasors
  - pmu -> out
# Positions in the window: mains 0,-40; pmu 220,60; frame 1e999,3
"""


def comments(text):
    return [line.partition("# ")[2] for line in text.splitlines() if "# " in line]


def test_what_a_flow_stated_keeps_its_meaning():
    graph = parse_flow(OLD)
    mains, _, project, pmu, steps, out = graph.blocks.values()
    assert (mains.frequency, mains.unit, mains.channel) == (50.5, "$${5}", "north's")
    assert project.settings() == {"ratio": 0.25}
    assert pmu.parts == {"gaussian_projector": {"seed": 2}}
    assert (steps.type_name, steps.path.name) == ("event_log_sink", "events.csv")
    assert (out.settings(), graph.feeder("steps", "events")) == ({"path": "-"}, "pmu")
    assert graph.positions == {"mains": (0, -40), "pmu": (220, 60)}


def test_the_new_form_is_plain_yaml_with_every_comment_and_the_same_meaning(tmp_path):
    new = upgraded(OLD)
    assert yaml.safe_load(new)["version"] == 2
    assert comments(new) == comments(OLD)[:-1]
    assert "unit: '${price}',\n          channel:" in new
    assert flow_text(parse_flow(new)) == flow_text(parse_flow(OLD))
    assert upgraded(new) == new
    save_flow(parse_flow(new, folder=tmp_path), tmp_path / "copy.yaml")
    assert load_flow(tmp_path / "copy.yaml").positions == parse_flow(OLD).positions


def test_a_flow_that_declared_no_variables_keeps_its_dollars():
    text = "version: 1\ntitle: ${t}\nblocks:\n  a: {type: scale, unit: '${'}\n  b:\n"
    text += "    type: scale\n    unit: ${x} $${y}\n"
    for graph in map(parse_flow, (text, upgraded(text))):
        assert [graph.title, *(b.unit for b in graph.blocks.values())] == [
            "${t}",
            "${",
            "${x} $${y}",
        ]


@pytest.mark.parametrize("text", ["path: -", "path: -  # out", "{path: - }", "{path: -}"])
def test_a_dash_needed_no_quotes(text):
    assert plain_yaml.parse(migration.quoted(text)).data == {"path": "-"}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.25", "2", "line 11, block 'project'"),
        ("y: ${f}", "y: ${g}", "line 5, block 'mains'.*no variable 'g'"),
        ("{type: frame}", "{type: frame", "line 7.*not valid YAML"),
        ("version: 1", "version: 2", "line 5.*needs quotes"),
    ],
)
def test_a_mistake_is_placed_in_the_file_as_it_stands(old, new, words):
    with pytest.raises(FlowError, match=words):
        parse_flow(OLD.replace(old, new))


def test_a_change_sees_the_variables_that_are_given_and_spares_an_anchor(monkeypatch):
    change = Change("b", when=lambda settings: settings["mode"] == "x", rename={"old": "new"})
    monkeypatch.setattr(migration, "CHANGES", (change,))
    text = "version: 1\nvariables: {m: x}\nblocks:\n  one: &s {type: b, mode: ${m}, old: ${m}}\n"
    text += "  two: {<<: *s, mode: y}\n"
    for flow in (Outline(text), Outline(upgraded(text))):
        assert [list(block)[-1] for block in flow.blocks.values()] == ["new", "old"]
    assert Outline(text).lines["blocks", "one", "new"] == 4
    assert "old" in Outline(text, None, {"m": "z"}).blocks["one"]


def test_the_window_shows_and_saves_the_new_form_and_opening_changes_nothing(tmp_path):
    (path := tmp_path / "flow.yaml").write_text(OLD)
    document = Document()
    document.open(path)
    assert (path.read_text(), document.text) == (OLD, upgraded(OLD))
    assert not (document.error or document.modified or document.changed_on_disk())
    document.type(OLD)
    document.save(path)
    assert path.read_text() == upgraded(OLD) and not document.changed_on_disk()


@pytest.mark.parametrize(
    "path",
    [p for p in sorted(ROOT.glob("tests/compatibility/v1/*.yaml")) if "calibration" not in p.name],
    ids=lambda path: path.name,
)
def test_each_stored_flow_means_the_same_once_upgraded(path):
    old = path.read_text(encoding="utf-8")
    new = upgraded(old)
    assert migration.read_current(old).data == plain_yaml.parse(new).data
    assert comments(new) == [each for each in comments(old) if not each.startswith("Positions")]


PASSED_OVER = """\
version: 1
blocks:
  mains: {type: synth_source, sample_rate: 2500, duration: 0.4}
  clean: {type: lms, step: 0.5}
  taught: {type: lms, harmonics: 7}
  frame: {type: frame}
  atoms: {type: dictionary, harmonics: 9}
  whole: {type: omp, weights: hann, search: two_pass}
  project: {type: gaussian_projector, ratio: 0.1, min_measurements: 64}
  plain: {type: dictionary, kind: gabor, order: 0, resolution: 2}
  few: {type: omp, weights: hann, search: two_pass, refine: true}
  pmu: {type: estimator, preset: cs-chirplet,
        parts: {omp: {weights: hann}, dictionary: {other_order: 2, dc: false}}}
  comb: {type: estimator, preset: cs-comb, parts: {dictionary: {harmonics: 3}}}
connections:
  - mains -> clean -> frame -> atoms -> whole
  - frame -> project -> plain -> few
  - mains -> taught
  - clean -> taught.desired
  - mains -> pmu
  - mains -> comb
"""


def test_settings_that_were_passed_over_go_and_those_that_took_effect_stay():
    graph = parse_flow(PASSED_OVER)
    settings = {name: block.settings() for name, block in graph.blocks.items()}
    assert settings["whole"] == {"weights": "hann", "search": "two_pass"}
    assert settings["few"] == {"refine": True}
    assert settings["comb"]["parts"] == {"dictionary": {"harmonics": 3}}
    assert settings["pmu"]["parts"] == {"omp": {}, "dictionary": {"dc": False}}
    assert len(Run(graph).check()["project"].framed.operator) == 64
