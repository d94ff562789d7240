"""Drawing, forms and text, by clicks and keys."""

from pathlib import Path

import pytest
from PyQt5.QtCore import QPoint, QPointF, Qt
from PyQt5.QtGui import QDragEnterEvent, QDropEvent, QTextCursor
from PyQt5.QtWidgets import QApplication, QMessageBox

from flowblocks.core import registry
from flowblocks.core.graph import Wire
from flowblocks.core.parameters import record_in
from flowblocks.gui.editor.forms import Form
from tests.gui.hands import FLOW

PLUG_IN = '''
from flowblocks import Block
from flowblocks import Samples
from flowblocks import param

class Fuse(Block):
    """Blows when it is told to."""

    gain: float = param(1.0, "A multiplier.", min=0, max=4)
    blown: bool = param(False, "Fail at the next chunk.")

    def process(self, samples: Samples) -> Samples:
        if self.blown:
            raise ValueError("<b>burnt</b> out")
        return samples.with_values(samples.values * self.gain)
'''


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    """A stranger's package, as pip would leave it."""
    (tmp_path / "stranger.py").write_text(PLUG_IN)
    (record := tmp_path / "stranger-1.dist-info").mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: stranger\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[flowblocks.blocks]\nfuse = stranger:Fuse\n")
    monkeypatch.syspath_prepend(tmp_path)
    registry._entries.cache_clear()
    yield
    registry._entries.cache_clear()
    registry.block_class.cache_clear()


def test_add_connect_delete_undo_and_redo(user):
    user.open()
    session = user.bench.session
    user.add("unbal")
    assert user.editor.canvas.blocks["unbalance"].state == "unwired"

    user.connect("mains", "unbalance")
    assert "'unbalance' takes Phasors, but 'mains' gives Samples" in user.said()
    assert user.bench.session is session, "a block with no input must not disturb the run"

    user.connect("pmu", "unbalance")
    assert "  - mains -> pmu -> unbalance\n" in user.document.text
    user.tab("Readings")
    user.wait(lambda: user.rows("Readings"))
    assert float(user.rows("Readings")[0]["value"]) == pytest.approx(230, rel=1e-4)

    user.click_wire("pmu", "unbalance")
    user.press("Del")
    assert user.document.graph.wires == [Wire("mains", "pmu", "samples")]
    user.select("unbalance")
    user.press("Del")
    assert user.document.text.partition("positions:")[0] == FLOW
    for keys, wires in (("Ctrl+Z", 1), ("Ctrl+Z", 2), ("Ctrl+Y", 1)):
        user.press(keys)
        user.frames()
        assert (len(user.editor.canvas.blocks), len(user.editor.canvas.wires)) == (3, wires)


def test_a_block_dropped_from_the_palette_asks_for_what_it_requires(user):
    user.open()
    palette = user.editor.palette
    user.click(palette.search)
    user.write("file_s")
    data = palette.types.mimeData([palette.types.item(0)])
    carried = Qt.CopyAction, data, Qt.LeftButton, Qt.NoModifier
    target = user.editor.canvas.viewport()

    def fill_in(dialog):
        dialog.accept()
        assert dialog.isVisible()
        dialog.form.fields["path"].line.insert("mains.wav")
        dialog.accept()

    with user.answering(fill_in):
        QApplication.sendEvent(target, QDragEnterEvent(target.rect().center(), *carried))
        QApplication.sendEvent(target, QDropEvent(QPointF(20, 20), *carried))
        user.frames()
    assert "file_source: {type: file_source, path: mains.wav}" in user.document.text
    user.wait(lambda: "mains.wav: cannot be read" in user.said())


def test_forms_change_a_running_flow(user):
    user.open()
    session, fields = user.bench.session, user.select("mains")
    user.pull(fields["magnitude"].slider, 0.8)
    magnitude = user.document.settings_of("mains")["magnitude"]
    assert 350 < magnitude < 450
    user.wait(lambda: user.reading("magnitude") == pytest.approx(magnitude))
    user.press("Ctrl+Z")
    assert user.document.text == FLOW, "a drag is one step"

    user.enter(fields["frequency"].line, "50,5")
    assert "frequency was not changed" in user.editor.inspector.refusal.text()
    user.enter(fields["frequency"].line, "51")
    user.choose(user.select("pmu")["preset"].choice, "iec-m")
    user.wait(lambda: user.reading("frequency") == pytest.approx(51, abs=0.01))
    user.wait(lambda: session.graph.blocks["pmu"].preset == "iec-m")

    user.enter(user.select("pmu")["min_frequency"].line, "55")
    user.wait(lambda: "The run goes on as it was" in user.said())
    user.enter(user.select("pmu")["min_frequency"].line, "")
    user.wait(lambda: user.bench.standing() is None)
    assert user.bench.session is session and user.bench.running

    user.enter(user.select("mains")["unit"].line, "kV")
    user.wait(lambda: user.cells() and user.cells()[0][1].endswith(" kV"))
    assert user.bench.session is not session


def test_a_plug_in_gets_a_form_and_its_failure_leaves_the_window_usable(plug_in, user):
    user.open(FLOW.replace("  - mains -> pmu\n", ""))
    user.add("blows")
    user.connect("fuse", "pmu")
    fields = user.select("fuse")
    user.enter(fields["gain"].line, "2")
    user.wait(lambda: user.reading("magnitude") == pytest.approx(460))

    user.click(fields["blown"].box, QPoint(6, 8))
    user.wait(lambda: "block 'fuse' failed: ValueError: <b>burnt</b> out" in user.said())
    user.frames()
    assert user.window.banner.label.textFormat() == Qt.PlainText
    assert user.editor.canvas.blocks["fuse"].state == "failed"
    assert user.cells()[0][-1] == "failed"
    user.press("Ctrl+Z")
    user.wait(lambda: user.cells() and user.cells()[0][-1] == "ok")
    assert not user.said()


def test_every_block_has_a_form_that_shows_its_defaults(qtbot):
    for name in registry.block_types():
        model = registry.block_class(name).parameters()
        form = Form(model)
        qtbot.addWidget(form)
        lists = {
            key: [{}] for key, field in model.model_fields.items() if record_in(field.annotation)
        }
        with qtbot.assertNotEmitted(form.edited):
            form.display(lists)
        assert list(form.fields) == list(model.model_fields)


def test_the_yaml_tab_stays_in_step_and_shows_a_mistake_at_its_line(user):
    user.open()
    user.press("Ctrl+L")
    tab = user.editor.yaml
    user.click(tab.text.viewport())
    tab.text.moveCursor(QTextCursor.Start)
    tab.text.find("dft")
    user.write("iec-x")
    user.frames()
    assert tab.mistake.text().startswith("Line 6: cannot be 'iec-x'")
    assert tab.text.extraSelections()[0].cursor.blockNumber() == 5
    assert user.bench.running

    user.press("Backspace")
    user.write("p")
    user.wait(lambda: user.bench.session.graph.blocks["pmu"].preset == "iec-p")
    assert tab.mistake.isHidden()
    assert user.editor.canvas.blocks["pmu"].block.preset == "iec-p"
    user.press("Ctrl+Z")
    assert tab.text.toPlainText() == FLOW
    user.enter(user.editor.inspector.form.fields["magnitude"].line, "120")
    assert "magnitude: 120," in tab.text.toPlainText()


def test_saving_keeps_comments_and_closing_asks(user):
    path = user.open()
    user.enter(user.select("pmu")["reporting_rate"].line, "25")
    assert user.window.windowTitle().startswith("*flow.yaml")
    with user.replying(QMessageBox.Cancel):
        user.press("Ctrl+Q")
    assert user.window.isVisible() and path.read_text() == FLOW

    user.press("Ctrl+S")
    assert path.read_text() == FLOW.replace("dft}", "dft, reporting_rate: 25}")
    path.write_text("# From another editor.")
    with user.naming("copy"):
        user.press("Ctrl+S")
    assert path.read_text() == "# From another editor."
    user.press("Ctrl+Z")
    with user.replying(QMessageBox.Save):
        user.press("Ctrl+Q")
    assert Path("copy.yaml").read_text() == FLOW and not user.window.isVisible()
