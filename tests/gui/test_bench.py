"""The bench's meters and scope, and what every view saves and exports."""

import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from PyQt5.QtCore import QPoint, Qt
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QMenu

from flowblocks import Channel, FlowError, Samples, Stream, load_flow, save_flow
from flowblocks.flow.catalogue import shipped_flows
from flowblocks.flow.flowfile import parse_flow
from flowblocks.gui.live.probes import SampleProbe
from flowblocks.gui.live.scene import Scene
from flowblocks.gui.live.session import Session
from flowblocks.gui.plot.paper import save_figure
from flowblocks.gui.views import export
from flowblocks.gui.views.all_views import Views
from flowblocks.gui.views.scope import ScopeView

RATE = 10_000
TIME = np.arange(2 * RATE) / RATE
TURNS = 2 * np.pi * 49.8 * TIME
VOLTS = 230 * np.sqrt(2) * np.cos(TURNS)
AMPERES = np.sqrt(2) * (2 * np.cos(TURNS - np.pi / 3) + 1.5 * np.cos(3 * TURNS))
PLAIN = """\
version: 2
title: =$x$ <b>
blocks:
  mains: {type: file_source, path: load.csv}
  filter: {type: anti_alias}
  pmu: {type: estimator, preset: iec-m}
connections: [mains -> filter -> pmu]
"""


@pytest.fixture
def measured(qapp, tmp_path, monkeypatch):
    """Runs a flow to its end, and gives its views."""
    monkeypatch.chdir(tmp_path)
    table = np.column_stack([TIME, VOLTS, AMPERES])
    np.savetxt("load.csv", table, "%.6f", ",", header="t,U (V),I (A)", comments="")

    def run(graph):
        session = Session(
            graph, realtime=False, on_notice=print, begins={}, hold_at=np.inf, after=None
        )
        assert session.wait(180) and session.failure is None
        (scene := Scene()).begin(graph)
        (views := Views(scene)).restore(graph)
        scene.probes, scene.held, scene.pinned = session.probes, "ended", 1.5
        scene.settle_instant()
        for view in views.values():
            view.resize(900, 250)
            view.redraw(scene)
            view.grab()
        return views

    return run


def shown(views):
    return {each.title: each for each in views["Meters"].face.shown}


def pick(view, *path):
    """Click through the menu that has just opened."""
    menu = view.findChildren(QMenu, options=Qt.FindDirectChildrenOnly)[-1]
    for text in path:
        action = {action.text(): action for action in menu.actions()}[text]
        menu = action.menu() or menu
    action.trigger()
    view.findChildren(QMenu, options=Qt.FindDirectChildrenOnly)[-1].close()
    view.redraw(view.scene)


def test_a_voltage_and_a_current_make_a_wattmeter_of_any_flow(measured):
    found = shown(measured(parse_flow(PLAIN)))
    assert {title: (each.value, each.unit) for title, each in found.items()} == {
        "True RMS voltage": (pytest.approx(230, 1e-4), "V"),
        "True RMS current": (pytest.approx(2.5, 1e-4), "A"),
        "Active power": (pytest.approx(230, 1e-4), "W"),
        "Power factor": (pytest.approx(0.4, 1e-4), ""),
        "Frequency": (pytest.approx(49.8, abs=5e-3), "Hz"),
        "Crest factor": (pytest.approx(np.abs(AMPERES).max() / 2.5, 1e-3), ""),
        "Energy imported": (pytest.approx(230 * 1.5 / 3600, abs=230 * 0.2 / 3600), "Wh"),
    }
    assert found["Energy imported"].figures()[1] == "mWh"
    assert [path.name for path in Path().iterdir()] == ["load.csv"], "the meters keep no file"


def test_the_wattmeter_flow_gives_no_unit_until_it_is_calibrated(measured):
    soundfile.write("card.wav", np.column_stack([VOLTS / 650, 0.5 + AMPERES / 20]), RATE, "FLOAT")
    text = shipped_flows()["wattmeter"].read_text()
    text = re.sub(r"{type: audio_source.*}", "{type: file_source, path: card.wav}", text)
    found = shown(measured(parse_flow(text)))
    assert (found["Active power"].unit, found["Active power"].note) == ("", "uncalibrated")
    assert np.isnan(found["Energy imported"].value)

    def calibrated(channels):
        Path("cal.yaml").write_text(f"version: 1\nchannels: {{{channels}}}\n")
        flow = parse_flow(text.replace("calibration}", "calibration, path: cal.yaml}"))
        return shown(measured(flow))

    assert calibrated("ch0: {gain: 1}, ch1: {gain: 1}")["Active power"].note == "no unit"
    found = calibrated("ch0: {gain: 650, unit: V}")
    assert (found["True RMS voltage"].unit, found["True RMS voltage"].note) == ("V", "")
    assert found["True RMS current"].note == found["Active power"].note == "uncalibrated"
    found = calibrated("ch0: {gain: 650, unit: V}, ch1: {gain: 20, unit: A}")
    assert found["Active power"].figures()[:2] == ("230.00", "W")
    assert found["Crest factor"].value == pytest.approx(np.abs(AMPERES).max() / 2.5, 1e-3)


def test_what_the_user_chooses_is_saved_with_the_flow(measured):
    views = measured(graph := parse_flow(PLAIN))
    assert views.settings() == {}
    meters, scope = views["Meters"], views["Waveform"]
    QTest.mouseClick(meters.face, Qt.LeftButton, pos=meters.face.tiles[1].center().toPoint())
    pick(meters, "pmu", "Fundamental RMS", "I (A)")
    QTest.mouseClick(meters.face, Qt.LeftButton, pos=QPoint(5, 5))
    pick(meters, "Remove")
    QTest.keyClicks(scope.level, "1,5\r")
    QTest.keyClick(views["Trend"].quantity, Qt.Key_Down)
    views["Spectrum"].log.click()
    meters.scene.channel, meters.scene.reference = "I (A)", None

    graph.views = views.settings()
    save_flow(graph, "saved.yaml")
    again = measured(load_flow("saved.yaml"))
    assert again.settings() == views.settings()
    first = again["Meters"].face.shown[0]
    assert (first.title, first.value) == ("Fundamental RMS", pytest.approx(2, 1e-3))
    assert (again["Waveform"].level.text(), again["Waveform"].trigger.value) == (
        "1,5",
        "Rising edge",
    )
    assert again["Trend"].quantity.currentText() == "Fundamental RMS"
    assert again["Spectrum"].plot.picture.log_x and again["Phasors"].arrows[0].phase_deg
    again.restore(parse_flow(PLAIN))
    assert not again["Spectrum"].log.isChecked() and not again["Waveform"].level.text()


def test_saved_choices_wait_for_a_run_that_does_not_begin_at_once():
    (scene := Scene()).choose({"signal": "mains"})
    assert (scene.source(), scene.choices()) == ("", {"signal": "mains"})
    scene.begin(parse_flow(PLAIN))
    assert scene.signal == "mains"


def test_settings_that_mean_nothing_are_passed_over(measured):
    junk = "views: {shown: {signal: gone, channel: [1]}, waveform: {span: 7, level: x}, later: {}, "
    views = measured(parse_flow(PLAIN + junk + "meters: {show: [3, [pmu, U], [gone, U, p]]}}"))
    assert [each.note for each in views["Meters"].face.shown] == ["not in the run"]
    assert len(views["Waveform"].plot.picture.traces) == 2
    with pytest.raises(FlowError, match="settings of the view 'trend'"):
        parse_flow(PLAIN + "views: {trend: 3}")


def test_every_view_exports_a_figure_of_the_size_asked_for(measured, monkeypatch):
    views = measured(parse_flow(PLAIN))
    views["Spectrum"].plot.pinned = 50
    drawn = "Meters", "Read-outs", "Spectrum", "Waterfall", "Phasors", "Waveform", "Trend"
    for title in drawn:
        save_figure(views[title].printout(), path := Path(f"{title}.svg"), (88, 66))
        text = path.read_text()
        size = re.search(r'width="([\d.]+)pt" height="([\d.]+)pt"', text).groups()
        assert np.array(size, float) * 25.4 / 72 == pytest.approx([88, 66], abs=0.01)
        assert f"=$x$ &lt;b&gt;: {title}" in text and "at 1.500 s" in text and "Exported 20" in text
    assert re.search(
        r"Cursor at 4\d\.\d+ Hz, filter U \(V\) 4\d\.\d", Path("Spectrum.svg").read_text()
    )
    assert ">230.00 W<" in Path("Meters.svg").read_text()
    with pytest.raises(FlowError, match="nothing to draw"):
        save_figure(views["Events"].printout(), Path("events.svg"), (88, 66))

    def accept(dialog):
        dialog.sides[0].setValue(127)
        dialog._export()
        problems.append(dialog.problem.text())

    problems, names = [], iter(["scope.pdf", "scope.csv"])
    monkeypatch.setattr(export.ExportDialog, "exec", accept)
    monkeypatch.setattr(export, "ask_where", lambda *_: Path(next(names)))
    views["Waveform"].export()
    views["Waveform"].export()
    assert b"/MediaBox [ 0 0 360 " in Path("scope.pdf").read_bytes()
    assert problems == ["", "Not exported: the name must end in .pdf"]


class Fed:
    """A scope on samples that are given by hand."""

    def __init__(self, amperes):
        self.values = np.column_stack([VOLTS, amperes])
        self.stream = Stream(RATE, (Channel("U", "V"), Channel("I", "A")))
        self.probe = SampleProbe(self.stream, Samples(start=0, values=self.values[:0]))
        self.scope, self.scene = ScopeView(), Scene()
        self.scene.probes, self.scene.held = {"": self.probe}, ""

    def until(self, seconds):
        for start in range(self.probe.end, round(seconds * RATE), 250):
            self.probe.take(
                self.stream, Samples(start=start, values=self.values[start : start + 250])
            )
            self.scene.settle_instant()
            self.scope.keep_up(self.scene)
        self.scope.redraw(self.scene)
        return self.scope.plot.picture


@pytest.mark.parametrize(("edge", "slope"), [("Rising edge", 1), ("Falling edge", -1)])
def test_the_scope_shows_volts_and_amperes_and_triggers_at_a_level(qapp, edge, slope):
    fed = Fed(AMPERES)
    fed.scope.restore(None, {"trigger": edge, "source": "On I", "level": 3})
    fed.until(0.1)
    picture = fed.until(0.5)
    volts, amperes, level = picture.traces
    assert (picture.y_label, picture.second_scale.unit) == ("V", "A")
    assert 0.3 < np.abs(amperes.y).max() * amperes.gain / picture.y_range[1] < 1
    before, at, after = np.interp([-0.1, 0, 0.1], amperes.x, amperes.y)
    assert at == pytest.approx(3, abs=1e-3) == level.y[0] and np.sign(after - before) == slope
    assert {row[4] for row in fed.scope.rows() if row[0] == "I"} == {"A"} and volts.gain == 1
    fed.scope.restore(None, {"trigger": edge, "source": "On I", "level": 30})
    assert fed.until(0.6).remarks[0][0] == "untriggered"


@pytest.mark.parametrize("level", [None, 8])
def test_a_single_shot_holds_an_inrush_that_came_while_it_was_out_of_sight(qapp, level):
    since = TIME - 0.7123
    fed = Fed(AMPERES / 10 - 40 * (since > 0) * np.exp(-np.abs(since) / 0.002))
    fed.scope.restore(None, {"level": level} if level else {})
    fed.until(0.3)
    fed.scope.single.click()
    assert fed.until(0.6).remarks[0][0] == "armed on I"
    picture = fed.until(2)
    assert fed.scope.time == pytest.approx(0.7123, abs=1.5e-4)
    assert picture.traces[1].y.min() == fed.values[:, 1].min() < -35
    assert picture.x_range == pytest.approx((-4, 36)) and "I peaks at -3" in picture.notes[0][0]
    fed.scope.single.click()
    assert fed.until(2).traces[1].y.min() > -1
