"""Building a flow with the mouse, and what the window keeps of it."""

from pathlib import Path

import numpy as np
import pytest
from PyQt5.QtCore import QPoint, QPointF, Qt
from PyQt5.QtGui import QContextMenuEvent, QDragEnterEvent, QDropEvent, QImage, QWheelEvent
from PyQt5.QtWidgets import QApplication, QComboBox, QLineEdit, QMessageBox

from flowblocks.core import registry
from flowblocks.flow.catalogue import shipped_flows
from flowblocks.flow.flowfile import chains
from flowblocks.gui.editor.forms import Form
from flowblocks.gui.editor.palette import matching
from flowblocks.gui.shell.build_space import BlockOutput
from flowblocks.gui.widgets import in_sight
from tests.gui.hands import FLOW

OWNERS = "synth_source -> anti_alias -> lms -> frame -> gaussian_projector -> dictionary -> omp"
OWNERS_CHAIN = [*OWNERS.split(" -> "), "csv_sink"]
SCALED = FLOW.replace("  # The m", "  gain:   {type: scale, factor: 2}\n  # The m").replace(
    "mains -> pmu", "mains -> gain -> pmu"
)


def press_plus(user, type_name):
    """The wheel brings it into sight."""
    types = user.editor.palette.types
    (item,) = types.findItems(type_name, Qt.MatchExactly)
    while not types.viewport().rect().contains(row := types.visualItemRect(item)):
        turn, at = QPoint(0, 120 if row.top() < 0 else -120), QPointF(20, 20)
        wheel = QWheelEvent(at, at, QPoint(), turn, Qt.NoButton, Qt.NoModifier, 0, False)
        QApplication.sendEvent(types.viewport(), wheel)
    user.click(types.viewport(), QPoint(12, row.center().y()))


def drop(user, type_name, at):
    types, sheet = user.editor.palette.types, user.editor.canvas.viewport()
    data = types.mimeData(types.findItems(type_name, Qt.MatchExactly))
    carried = Qt.CopyAction, data, Qt.LeftButton, Qt.NoModifier
    QApplication.sendEvent(sheet, QDragEnterEvent(at, *carried))
    QApplication.sendEvent(sheet, QDropEvent(QPointF(at), *carried))
    user.frames()


def places(user):
    return {name: user.on_block(name) for name in user.editor.canvas.blocks}


def test_the_owner_s_chain_is_built_and_running_in_under_fifteen_clicks(user):
    user.open()
    user.menu("&File", "&New")
    assert user.window.space == "build" and not user.document.graph.blocks and not user.said()
    for type_name in OWNERS_CHAIN:
        before = places(user)
        press_plus(user, type_name)
        assert all(places(user)[name] == at for name, at in before.items()), "nothing jumps"
    assert chains(user.document.graph) == [" -> ".join(OWNERS_CHAIN)]
    user.wait(lambda: user.bench.running and user.scene.reports("omp"))
    user.wait(lambda: user.cells() and user.cells()[0][-1] == "ok")
    assert user.reading("magnitude") == pytest.approx(1, rel=1e-3)
    assert user.clicks == 10
    user.wait(Path("phasors.csv").exists)

    canvas, window = user.editor.canvas, user.window
    assert canvas.width() * canvas.height() > window.width() * window.height() / 2
    assert all(canvas.rect().contains(at) for at in places(user).values())
    labels = {wire.target: line.label for wire, line in canvas.wires.items()}
    assert labels["lms"] == ("5 kS/s", "1 ch") and labels["csv_sink"] == ("50/s", "1 ch")

    session = user.bench.session
    user.select("lms")
    assert in_sight(user.output["Stage"])
    for bypassed in ({"lms"}, set()):
        user.press("B")
        user.wait(lambda bypassed=bypassed: session.graph.bypassed == bypassed)
        user.measure(0.1)
        assert in_sight(user.output["Stage"]) != bool(bypassed)
    assert user.bench.session is session and "bypass" not in user.document.text


def test_blocks_go_into_a_chain_and_out_of_it_and_nothing_jumps(user):
    user.open()
    user.select("mains")
    before = places(user)
    user.add("scale")
    assert chains(user.document.graph) == ["mains -> scale -> pmu"]
    drop(user, "delay", user.on_block("scale", x=-20))
    assert chains(user.document.graph) == ["mains -> delay -> scale -> pmu"]
    user.select("pmu")
    drop(user, "unbalance", QPoint(600, 300))
    assert user.on_block("unbalance") == QPoint(600, 300)
    assert user.document.graph.feeder("unbalance", "phasors") == "pmu"

    sheet = user.editor.canvas.viewport()
    user.click(sheet, user.on_block("scale", x=110, y=10))
    user.click(sheet, user.on_block("delay", y=10), keys=Qt.ControlModifier)
    user.press("Del")
    assert "  - mains -> pmu -> unbalance\n" in user.document.text
    assert all(places(user)[name] == at for name, at in before.items())


def test_copy_paste_rename_and_disable(user):
    user.open(SCALED)
    sheet = user.editor.canvas.viewport()
    user.drag(sheet, user.on_block("gain", x=5, y=-25), user.on_block("pmu", y=100))
    assert set(user.editor.canvas.selected_blocks) == {"gain", "pmu"}
    user.press("Ctrl+C")
    user.press("Ctrl+V")
    assert user.document.settings_of("gain2") == {"factor": 2}
    user.click(sheet, user.on_block("mains", x=128))
    user.click(sheet, user.on_block("gain2"))
    assert chains(user.document.graph) == ["mains -> gain -> pmu", "mains -> gain2 -> pmu2"]

    at = user.on_block("gain2")
    user.select("gain2")
    for name in ("pmu", "a b", "probe"):
        user.editor.canvas.setFocus()
        user.press("F2")
        user.write(name)
        user.press("Return")
        assert name == "probe" or "Not renamed" in user.said()
    assert "mains -> probe -> pmu2" in user.document.text and user.on_block("probe") == at

    QApplication.sendEvent(sheet, QContextMenuEvent(QContextMenuEvent.Mouse, user.on_block("gain")))
    user.pick(QApplication.activePopupWidget(), "D&isable")
    user.wait(lambda: list(user.scene.graph.blocks) == ["mains", "probe", "pmu2"])
    assert user.editor.canvas.blocks["pmu"].state == "left out"

    text = user.document.text
    QApplication.clipboard().setText("[not a flow")
    user.window.activateWindow()
    user.select("mains")
    user.press("Ctrl+V")
    assert "Not pasted" in user.said() and user.document.text == text


def test_a_variable_is_added_and_goes_with_a_copy_to_another_flow(user):
    user.open(SCALED)
    user.enter(user.tab("Variables").new, "k = 3")
    user.enter(user.select("gain")["factor"].line, "${k}")
    user.wait(lambda: user.reading("magnitude") == pytest.approx(690))
    user.select("gain")
    user.press("Ctrl+X")
    with user.replying(QMessageBox.Discard):
        user.press("Ctrl+N")
    user.press("Ctrl+V")
    assert user.document.graph.blocks["gain"].factor == 3
    assert user.document.text.startswith("version: 2\nvariables:\n  k: 3\nblocks:\n")


def test_a_crowded_drawing_is_spread_and_what_is_out_of_sight_can_be_reached(user):
    user.open(SCALED + "positions: {mains: [0, 0], gain: [140, 0], pmu: [140, 48]}\n")
    user.at("build")
    canvas = user.editor.canvas
    assert not canvas.blocks["gain"].collidesWithItem(canvas.blocks["pmu"])
    assert not user.document.modified and canvas.across.isHidden()
    for _ in range(4):
        user.press("Ctrl+=")
    assert user.on_block("mains").x() < 0 and canvas.across.isVisible()
    canvas.across.setValue(canvas.across.minimum())
    assert user.on_block("mains", x=0).x() == 70
    with user.naming("flow.png"):
        user.editor.export_drawing()
    assert QImage("flow.png").width() > 4 * 128


def test_the_search_finds_what_users_call_things():
    for query, first in {
        "anti-alias": "anti_alias",
        "Prefilter": "anti_alias",
        "OMP": "omp",
    }.items():
        assert matching(query)[0] == first
    assert set(matching("watt")[:3]) == {"power", "true_power", "energy"}
    assert "filter" in matching("lowpass") and not matching("flux capacitor")


def test_no_field_says_default(qtbot):
    for name in registry.block_types():
        qtbot.addWidget(form := Form(registry.block_class(name).parameters()))
        form.display({})
        shown = [line.placeholderText() for line in form.findChildren(QLineEdit)]
        shown += [choice.currentText() for choice in form.findChildren(QComboBox)]
        assert all(text and "default" not in text.lower() for text in shown), name


def test_a_field_says_what_overrides_it_and_help_is_at_hand(user):
    user.open(SCALED.replace("scale, factor: 2", "frame").replace("estimator, preset: ", ""))
    fields = user.select("gain")
    overruled = user.editor.inspector.form.overruled
    assert fields["reporting_rate"].line.placeholderText() == "the nominal frequency"
    user.enter(fields["max_latency"].line, "0.03")
    user.wait(lambda: "cycles" in overruled)
    assert overruled["cycles"].text() == "Overridden by max_latency"
    user.enter(fields["max_latency"].line, "")
    assert not overruled
    user.menu("&Help", "The selected")
    assert in_sight(user.editor.help) and "Cut one window" in user.editor.help.toPlainText()


def test_refine_says_what_it_cannot_move(user):
    user.open("""version: 2
blocks:
  mains: {type: synth_source}
  cut: {type: frame}
  atoms: {type: dictionary, other_order: 0}
  omp: {type: omp, refine: true}
connections: [mains -> cut -> atoms -> omp]
""")
    fields = user.select("omp")
    overruled = user.editor.inspector.form.overruled
    user.wait(lambda: "refine" in overruled)
    assert "other_order is 0" in overruled["refine"].text()
    user.choose(fields["search"].choice, "fixed")
    user.wait(lambda: not overruled)


def test_the_spectrum_shows_what_has_come_since_a_bypass(user):
    user.open(SCALED.replace("scale, factor: 2", "lms"), seconds=1)
    user.select("gain")
    user.press("B")
    user.wait(lambda: user.scene.samples("gain").gaps)
    user.measure(0.1)
    picture = user.output["Spectrum"].plot.picture
    assert (picture.absent, picture.flag) == ("", "")
    (trace,) = picture.traces
    assert trace.x[np.nanargmax(trace.y)] == pytest.approx(50, abs=10)


def test_the_views_settings_are_saved_and_the_last_flow_is_offered(new_user):
    user = new_user()
    path = user.open()
    user.click(user.views["Spectrum"].log, QPoint(6, 10))
    user.tab("Harmonics")
    user.select("mains")
    user.click(user.output["Spectrum"].hold, QPoint(6, 10))
    session = user.bench.session
    user.press("Ctrl+S")
    assert user.bench.session is session and path.read_text().startswith(FLOW + "views:")
    user.choose(user.window.choices.channel, "ch1")
    with user.replying(QMessageBox.Save):
        user.press("Ctrl+Q")

    user = new_user()
    user.window.files.offer_last()
    user.frames()
    assert "flow.yaml" in user.said()
    user.click(user.window.banner.button)
    user.measure(0.1)
    assert user.window.space == "build" and user.output["Spectrum"].hold.isChecked()
    user.at("bench")
    assert user.views["Spectrum"].log.isChecked() and not user.views["Spectrum"].hold.isChecked()
    assert user.scene.channel == "ch1" and in_sight(user.views["Harmonics"])
    assert not user.window.files.unsaved


@pytest.mark.parametrize("pulled", [False, True])
def test_a_device_s_flow_keeps_nothing_of_the_demo(user, pulled):
    user.window.open(shipped_flows()["live-demo"])
    user.bench.stop()
    if pulled:
        user.enter(user.select("mains")["frequency"].line, "51")
    user.window.sources.change.use_device("Board", "serial_source", {"port": "no-such-port"})
    graph = user.document.graph
    assert list(graph.blocks) == ["mains", "filter", "pmu"] and graph.title == "Board"
    assert "#" not in user.document.text and graph.blocks["pmu"].latency == 0.01


def test_a_block_of_a_stopped_flow_is_not_blamed(user):
    Path("log.csv").touch()
    logged = FLOW.replace("connections:", "  log: {type: csv_sink, path: log.csv}\nconnections:")
    Path("logged.yaml").write_text(logged + "  - pmu -> log\n")
    user.window.open(Path("logged.yaml"))
    user.select("mains")
    absence = user.window.findChild(BlockOutput).absence
    user.wait(lambda: absence.text().startswith("The flow is not running"))
