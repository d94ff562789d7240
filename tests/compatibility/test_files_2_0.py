"""The flows of version 2. Mend the product if one fails, never the file."""

import json
import shutil

import jsonschema
import pytest
import yaml

from flowblocks import Run, load_flow
from flowblocks.cli.options import apply_changes
from tests.compatibility.frozen import FROZEN, PHASOR_COLUMNS, table
from tests.rigs import ROOT

SAMPLES = FROZEN.with_name("v2")


def test_variables_subflows_and_positions(folder):
    copy = shutil.copytree(SAMPLES, folder.with_name("v2"))
    graph = load_flow(copy / "variables-2.0.yaml", {"nominal": 50})
    assert (graph.title, graph.blocks["priced"].unit) == ("north at 50 Hz, for ${nothing}", "${5}")
    assert graph.positions == {"mains": (0, 0), "meter": (220, -40)}
    apply_changes(graph, ["meter.unit=007"])
    assert graph.blocks["meter"].graph.blocks["probe"].unit == "007"
    Run(graph).run()
    for name in ("north.csv", "north-older.csv"):
        row = table(copy / name, PHASOR_COLUMNS)[5]
        assert [float(row["magnitude"]), float(row["frequency"])] == pytest.approx([120, 50], 1e-4)


def test_the_added_blocks_and_settings():
    streams = Run(load_flow(SAMPLES / "added-2.0.yaml")).check()
    assert {"imported", "exported"} <= {each.name for each in streams["energy"].quantities}


def test_any_yaml_reader_takes_them_and_the_schema_agrees():
    schema = json.loads((ROOT / "docs/flow.schema.json").read_text(encoding="utf-8"))
    judge = jsonschema.Draft202012Validator(schema)
    for path in [*SAMPLES.glob("*.yaml"), *ROOT.glob("examples/*.yaml")]:
        flow = yaml.safe_load(path.read_text(encoding="utf-8"))
        assert judge.is_valid(flow) or path.name == "rectified.yaml", path  # It needs a plug-in.
