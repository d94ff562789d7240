"""Arranging and rewiring a chain, giving it another source, and its variables and plug-ins."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from PyQt5.QtCore import QPoint, Qt
from PyQt5.QtTest import QTest

from flowblocks import Run
from flowblocks.core import registry
from flowblocks.core.graph import Wire
from flowblocks.flow.catalogue import shipped_flows
from flowblocks.flow.flowfile import parse_flow
from flowblocks.gui.editor import edits
from flowblocks.gui.editor.document import Document
from flowblocks.gui.editor.starters import device_flow, device_latency, source_changed
from flowblocks.gui.widgets import in_sight
from tests.gui.hands import FLOW
from tests.gui.test_editor import PLUG_IN
from tests.rigs import run_cli

METER = """\
version: 2
variables: {gain: 1}
blocks:
  probe: {type: scale, factor: '${gain}'}
  pmu: {type: estimator, preset: dft}
connections: [probe -> pmu]
"""
NESTING = """\
version: 2
variables:
  f: 50  # the supply's
  to: meter
blocks:
  mains: {type: synth_source, frequency: '${f}', magnitude: 100}
  meter: {type: subflow, flow: meter.yaml, gain: 2}
connections:
  - mains -> ${to}
"""


def test_a_dragged_block_stays_where_it_was_put(user):
    path = user.open()
    canvas, session = user.editor.canvas, user.bench.session
    start, other = user.on_block("pmu"), user.on_block("mains")
    end = start + QPoint(40, 25)
    user.drag(canvas.viewport(), start, end)
    assert (user.on_block("pmu") - end).manhattanLength() <= 2 and user.on_block("mains") == other
    assert user.bench.session is session
    assert user.document.text.removeprefix(FLOW).startswith("positions:")

    put = canvas.blocks["pmu"].pos()
    user.add("unbal")
    user.connect("pmu", "unbalance")
    user.press("Ctrl+S")
    user.window.open(path)
    user.frames()
    assert canvas.blocks["pmu"].pos() == put
    assert not canvas.blocks["unbalance"].collidesWithItem(canvas.blocks["pmu"])
    user.menu("&Edit", "Arrange")
    assert "positions" not in user.document.text and canvas.blocks["pmu"].y() == 0


def test_a_wire_replaces_the_old_one_and_a_refused_one_offers_a_bridge(user):
    more = "  other: {type: synth_source, magnitude: 7}\n  fit: {type: dft}\nconnections"
    user.open(FLOW.replace("connections", more))
    user.connect("other", "pmu")
    assert user.document.graph.wires == [Wire("other", "pmu", "samples")]
    user.wait(lambda: user.reading("magnitude") == pytest.approx(7))
    user.press("Ctrl+Z")
    assert user.document.graph.wires == [Wire("mains", "pmu", "samples")]

    user.connect("other", "fit")
    assert user.window.banner.button.text() == "Insert frame"
    user.click(user.window.banner.button)
    assert "  - other -> frame -> fit\n" in user.document.text and not user.said()
    user.wait(lambda: user.scene.reports("fit"))


def test_the_frequency_slider_is_fine_enough_for_mains(user):
    user.open()
    slider = user.select("mains")["frequency"].slider
    user.pull(slider, 0.5 + 10 / slider.width())
    assert 50.2 < user.document.settings_of("mains")["frequency"] < 50.8
    user.press("Ctrl+Z")
    middle = slider.rect().center()
    QTest.mousePress(slider, Qt.LeftButton, Qt.ShiftModifier, middle)
    user.move_with_shift(slider, middle + QPoint(10, 0))
    QTest.mouseRelease(slider, Qt.LeftButton, Qt.ShiftModifier, middle + QPoint(10, 0))
    assert user.document.settings_of("mains")["frequency"] == 50.05


def test_the_chain_is_legible_runs_on_and_outlasts_its_source(user):
    Path("phasors.csv").write_text("last night")
    user.window.open(shipped_flows()["chirplet"])
    user.at("build")
    assert not user.window.toolBarBreak(user.window.choices)
    user.measure(0.1)
    canvas, chain = user.editor.canvas, set(user.document.graph.blocks)
    assert canvas.transform().m11() > 0.85 and not user.document.modified
    assert all(canvas.viewport().rect().contains(user.on_block(name)) for name in chain)
    assert user.scene.samples().stream.duration is None and "writes nothing" in user.said()

    session = user.bench.session
    user.enter(user.select("project")["ratio"].line, "0.8")
    assert user.output["Stage"].block == "project" and not in_sight(user.output["Waveform"])
    user.choose(user.select("atoms")["kind"].choice, "gabor")
    user.wait(lambda: session.graph.blocks["atoms"].kind == "gabor")
    assert user.bench.session is session and session.graph.blocks["project"].ratio == 0.8

    user.click_wire("filter", "lms")
    assert in_sight(user.output["Waveform"]) and in_sight(user.output["Spectrum"])

    wave = 0.5 * np.sqrt(2) * np.cos(120 * np.pi * np.arange(2400) / 4800)
    soundfile.write("sixty.wav", wave, 4800, "FLOAT")
    with user.naming("sixty.wav"):
        user.menu("&Source", "Recording…")
    user.wait(lambda: user.status("device") == "sixty.wav" and not user.bench.running)
    blocks = user.document.graph.blocks
    assert set(blocks) == chain - {"errors"} and blocks["project"].ratio == 0.8
    assert user.bench.scene.fit().stream.nominal == 60
    user.wait(lambda: user.reading("magnitude") == pytest.approx(0.5, rel=0.02))
    assert Path("phasors.csv").read_text() == "last night"


def test_one_device_s_calibration_is_not_kept_for_another():
    document = Document()
    document.open(shipped_flows()["soundcard"])
    document.edit(*edits.calibrate(document.graph, "mains", "card.yaml"))
    document.edit(*source_changed(document.graph, "serial_source", {"port": "COM3"}))
    assert document.settings_of("mains") == {"port": "COM3"} and document.settings_of("cal") == {}
    assert document.graph.wires == parse_flow(shipped_flows()["soundcard"].read_text()).wires


def test_a_device_gets_a_short_latency_where_the_preset_can_do_it():
    document = Document()
    document.open(shipped_flows()["live-demo"])
    document.edit(*device_latency(document.graph))
    assert document.settings_of("pmu")["latency"] == 0.01
    assert "latency" not in document.settings_of("rival")
    made = parse_flow(device_flow("card", "audio_source", {}, document.graph))
    assert Run(made).check()["pmu"].latency <= 0.01


def test_variables_and_subflows_change_a_run_and_survive_editing(user):
    Path("meter.yaml").write_text(METER)
    user.open(NESTING)
    session = user.bench.session
    user.wait(lambda: user.reading("magnitude") == pytest.approx(200))
    user.enter(user.tab("Variables").form.fields["f"].line, "50.1")
    user.wait(lambda: user.reading("frequency") == pytest.approx(50.1, abs=0.02))
    assert not user.select("mains")["frequency"].slider.isEnabled()
    user.enter(user.select("mains")["magnitude"].line, "${f}")
    user.enter(user.select("meter")["gain"].line, "10")
    user.wait(lambda: user.reading("magnitude") == pytest.approx(501, rel=0.01))
    assert user.bench.session is session
    expected = (
        NESTING.replace("f: 50 ", "f: 50.1 ").replace("100}", "'${f}'}").replace(" 2}", " 10}")
    )
    assert user.document.text == expected

    Path("elsewhere").mkdir()
    user.document.save(Path("elsewhere/flow.yaml"))
    assert user.document.text == expected.replace("meter.yaml", "../meter.yaml")
    user.select("meter")
    user.press("Del")
    assert list(user.document.graph.blocks) == ["mains"] and "${f}" in user.document.text


def test_a_plug_in_s_file_runs_only_when_it_is_asked_for(user, monkeypatch):
    monkeypatch.setattr(registry, "_plugged", {})
    monkeypatch.setattr("flowblocks.core.registry._plugins", {})
    Path("fuse.py").write_text(PLUG_IN + "\nopen('ran', 'w').close()\n")
    fused = FLOW.replace("connections", "  fuse: {type: fuse, gain: 2}\nconnections")
    user.open(fused.replace("mains -> pmu", "mains -> fuse -> pmu"))
    assert "needs File > Load plug-in" in user.said() and not Path("ran").exists()
    with user.naming("fuse.py"):
        user.menu("&File", "Load &plug-in")
    user.wait(lambda: user.reading("magnitude") == pytest.approx(460))
    assert user.editor.palette.types.findItems("fuse", Qt.MatchExactly)
    registry.block_class.cache_clear()


def test_the_command_loads_a_plug_in_and_checks_variables(tmp_path):
    (tmp_path / "fuse.py").write_text(PLUG_IN)
    flow = "version: 2\nvariables: {g: 1}\nblocks:\n  fuse: {type: fuse, gain: '${g}'}\n"
    (tmp_path / "flow.yaml").write_text(flow)
    ended = run_cli("gui", "flow.yaml", "--plugin", "fuse.py", "--var", "g=9", cwd=tmp_path)
    assert ended.returncode == 2 and "less than or equal to 4" in ended.stderr
