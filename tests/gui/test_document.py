"""Edits to a flow's text."""

import random
from contextlib import suppress
from pathlib import Path

import pytest

from flowblocks import FlowError
from flowblocks.core.graph import Wire
from flowblocks.flow.catalogue import shipped_flows
from flowblocks.gui.editor import edits
from flowblocks.gui.editor.document import Document
from flowblocks.gui.editor.drawing import placement

HAND_WRITTEN = """\
# Rack 4.
version: 2
title: "Feeder: north"

blocks:
    # What we measure.
    mains:
        type: synth_source
        magnitude: 2.3e2   # volts
        harmonics:
            - {order: 3, level: 0.02}  # the rectifier
            - {order: 5,  level: 0.03}
    # Not needed below 10 kHz.
    filter: { type: anti_alias }
    # The method.
    pmu:    {type: estimator, preset: dft}  # for now

# Wires.
connections:
- mains -> filter -> pmu  # the main path
# The end.
"""


def opened(text):
    document = Document()
    document.load(text)
    return document


def comments(text):
    return [line[line.index("#") :] for line in text.splitlines() if line.lstrip().startswith("#")]


@pytest.mark.parametrize(
    ("edit", "old", "new"),
    [
        (edits.set_parameter("mains", "magnitude", 120), "2.3e2", "120"),
        (edits.set_parameter("pmu", "preset", "iec-m"), "preset: dft", "preset: iec-m"),
        (edits.reset_parameter("pmu", "preset"), ", preset: dft", ""),
        (edits.add_block("s", "scale", {}), "now\n", "now\n    s: {type: scale}\n"),
        (
            edits.set_parameter(
                "mains", "harmonics", [{"order": 3, "level": 0.5}, {"order": 5, "level": 0.03}]
            ),
            "0.02",
            "0.5",
        ),
    ],
)
def test_an_edit_changes_nothing_else(edit, old, new):
    document = opened(HAND_WRITTEN)
    document.edit(edit)
    assert document.text == HAND_WRITTEN.replace(old, new)


@pytest.mark.parametrize("text", ["1e3", "007", "no", "null", "a: b # c", "µV", "", "[x"])
def test_text_stays_text(text):
    document = opened(HAND_WRITTEN)
    document.edit(edits.set_parameter("mains", "unit", text))
    assert document.graph.blocks["mains"].unit == text


@pytest.mark.parametrize(
    "blocks",
    [
        "\n  a: &usual {type: scale, factor: 2}\n  b: *usual",
        "\n  a: &usual {type: scale, factor: 2}\n  b: {<<: *usual, unit: V}",
        ' {"a": {"type": "scale", "factor": 2}, "b": {"type": "scale", "factor": 2}}',
    ],
)
@pytest.mark.parametrize(("changed", "other"), ["ab", "ba"])
def test_blocks_that_share_settings_change_one_at_a_time(blocks, changed, other):
    document = opened(f"version: 2\nblocks:{blocks}\n")
    document.edit(edits.set_parameter(changed, "factor", 3))
    assert [document.graph.blocks[name].factor for name in (changed, other)] == [3, 2]


@pytest.mark.parametrize("name", [*shipped_flows(), None])
def test_random_edits_do_what_they_say_and_keep_every_comment_line(name):
    original = shipped_flows()[name].read_text() if name else HAND_WRITTEN
    document, dice = opened(original), random.Random(name or "")
    for _ in range(8):
        graph = document.graph
        names, wires = set(graph.blocks), set(graph.wires)
        one, new = dice.choice(sorted(names)), edits.free_name(graph, "merge")
        if (roll := dice.random()) < 0.25 and len(names) > 1:
            document.edit(edits.remove(graph, [one]))
            names, wires = names - {one}, {wire for wire in wires if one not in wire[:2]}
        elif roll < 0.5 and wires:
            document.edit(edits.remove(graph, wires=[cut := dice.choice(graph.wires)]))
            wires.remove(cut)
        else:
            document.edit(edits.add_block(new, "merge", {}))
            names.add(new)
            with suppress(FlowError):
                wires.add(wire := document.graph.plan_wire(one, f"{new}.second"))
                document.edit(edits.connect(document.graph, wire))
        assert (set(document.graph.blocks), set(document.graph.wires)) == (names, wires)
        assert comments(document.text) == comments(original)
        places = placement(document.graph)
        assert len(set(places.values())) == len(names)
        assert all(places[wire.source][0] < places[wire.target][0] for wire in wires)
    while document.can_undo:
        document.undo()
    assert document.text == original and not document.modified


def test_a_block_goes_in_before_every_branch():
    document = opened(HAND_WRITTEN + "- mains -> extra\n")
    document.type(document.text.replace("    # The method", "    extra: {type: scale}\n    #"))
    document.edit(edits.add_block("new", "scale", {}), edits.insert_after("mains", "new"))
    fed = {wire.target for wire in document.graph.wires if wire.source == "new"}
    assert fed == {"filter", "extra"} and Wire("mains", "new", "samples") in document.graph.wires


def test_saving_elsewhere_keeps_line_ends_and_where_paths_lead(tmp_path):
    text = "version: 2\r\nblocks:\r\n  in: {type: file_source, path: a.wav}  # µ\r\n"
    (tmp_path / "flow.yaml").write_bytes(text.encode("utf-16"))
    (tmp_path / "sub").mkdir()
    document = Document()
    document.open(tmp_path / "flow.yaml")
    with pytest.raises(FlowError, match="would overwrite an input"):
        document.save(tmp_path / "a.wav")
    with pytest.raises(FlowError, match="cannot be saved"):
        document.save(tmp_path / "missing" / "flow.yaml")
    assert document.path == tmp_path / "flow.yaml"
    document.save(saved := tmp_path / "sub" / "flow.yaml")
    assert saved.read_bytes().decode() == text.replace("a.wav", "../a.wav")


def test_a_shipped_flow_opens_as_a_copy():
    document = Document()
    document.open(shipped_flows()["demo"])
    assert document.path is None and document.graph.blocks["log"].path == Path("phasors.csv")
