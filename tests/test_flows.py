"""Every shipped flow runs to good reports. Those that need a device run on its rig, too."""

import numpy as np
import pytest

from flowblocks import Phasors, Run, Source, load_flow, save_flow
from flowblocks.flow.catalogue import shipped_flows


@pytest.mark.parametrize("name", shipped_flows())
def test_a_shipped_flow_measures_mains(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if name == "recover":
        Run(load_flow("compress"), duration=3).run()
    graph = load_flow(name)
    assert graph.title
    text = shipped_flows()[name].read_text(encoding="utf-8")
    assert text.startswith("# ")
    assert text.isascii()  # So that `flowblocks flows NAME > mine.yaml` works in any console.
    if any(b.plays or (isinstance(b, Source) and b.live) for b in graph.blocks.values()):
        assert Run(graph).check()
        return
    for block in graph.blocks.values():
        if block.serves_live:
            graph.set(block.name, "port", 0)  # Any free one.
    run = Run(graph, duration=2, realtime=False)
    found = {name: [] for name, block in graph.blocks.items() if block.output is Phasors}
    for block, chunks in found.items():
        run.tap(block, lambda _, chunk, chunks=chunks: chunks.append(chunk))
    run.run()
    assert found
    for block, chunks in found.items():
        last = Phasors.join(chunks)[-10:]
        assert last.valid.all(), block
        assert np.abs(last.frequency - run.streams[block].framed.nominal).max() < 5
    for block in graph.blocks.values():
        for path in block.files("write") * (block.type_name != "triggered_sink"):
            (file,) = tmp_path.glob(
                f"{path.stem}{'-*' * bool(getattr(block, 'rotate', 0))}{path.suffix}"
            )
            assert file.stat().st_size


@pytest.mark.parametrize("name", shipped_flows())
def test_a_shipped_flow_saves_and_loads_the_same(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    graph = load_flow(name)
    save_flow(graph, "copy.yaml")
    copy = load_flow("copy.yaml")
    assert set(copy.wires) == set(graph.wires)
    assert [b.settings() for b in copy.blocks.values()] == [
        b.settings() for b in graph.blocks.values()
    ]
