import sys

import numpy as np
import pytest

from flowblocks import Block, FlowError, Graph, Run, load_flow, load_plugin, save_flow
from flowblocks.core.registry import block_categories, block_class, block_types

BLOCK = """from __future__ import annotations
from flowblocks import Block, Samples, param
class PlusSome(Block):
    some: float = param(1.0)
    def process(self, samples: Samples) -> Samples:
        return samples.with_values(samples.values + self.some)
"""


@pytest.fixture(autouse=True)
def forgetting(monkeypatch):
    monkeypatch.setattr("flowblocks.core.registry._plugged", {})
    monkeypatch.setattr("flowblocks.core.registry._plugins", {})
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    block_class.cache_clear()


def test_a_block_beside_the_flow_is_known_only_once_it_is_loaded(tmp_path):
    (plugin := tmp_path / "plus_some.py").write_text(BLOCK)
    (flow := tmp_path / "flow.yaml").write_text("version: 2\nblocks: {a: {type: plus_some}}")
    with pytest.raises(FlowError, match="--plugin"):
        load_flow(flow)
    assert load_plugin(plugin) == block_categories()["plug-ins"] == ["plus_some"]
    plugin.write_text(BLOCK.replace("1.0", "2.0"))
    load_plugin(plugin)
    graph = load_flow(flow)
    assert graph.block("a").some == 2
    save_flow(graph, flow)
    graph.add("mains", "synth_source")
    graph.add("tape", "wav_sink", path=plugin)
    graph.connect("mains -> a -> tape")
    with pytest.raises(FlowError, match="overwrite an input"):
        Run(graph).check()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BLOCK.replace("PlusSome", "Scale"), "'scale' is installed already"),
        (BLOCK + "1 / 0", "line 7.*ZeroDivisionError"),
        (BLOCK.replace("class", "clas"), "line 3.*SyntaxError"),
        (BLOCK.replace("float", "flaot"), "flaot"),
        ("from flowblocks import Block", "defines no block"),
    ],
    ids=lambda text: text[-20:],
)
def test_a_file_that_does_not_load_adds_nothing(text, words, tmp_path):
    (plugin := tmp_path / "mine.py").write_text(text)
    with pytest.raises(FlowError, match=f"mine.py.*{words}"):
        load_plugin(plugin)
    assert "plus_some" not in block_types()


class Forgetful(Block):
    def __init__(self):
        pass


@pytest.mark.parametrize(
    ("name", "block", "words"),
    [
        ("a", Forgetful, "the class Forgetful"),
        ("a", Forgetful(), r"super\(\).__init__"),
        ("a", np.zeros(3), "ArraySource"),
        ("a", abs, "type name or a Block object"),
        (Block(), "a", "name comes first"),
    ],
)
def test_a_wrong_argument_to_add_is_explained(name, block, words):
    with pytest.raises(FlowError, match=words):
        Graph().add(name, block)
