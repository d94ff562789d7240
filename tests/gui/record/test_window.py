import gc
import weakref

import numpy as np
import pytest
from PyQt5.QtCore import Qt
from PyQt5.QtGui import QColor
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QDialogButtonBox

from flowblocks.gui.theme import theme
from tests.gui.record.conftest import Reader

RMS, ANGLE, FREQUENCY = 1, 2, 3


def test_a_fault_opens_on_its_circuit_and_every_view_describes_the_cursor(reader, fault):
    user = reader(fault)
    sheet, at = user.plot.sheet, user.at_cursor
    assert list(user.table(at.readouts)) == ["Ua", "Ub", "Uc", "Ia", "Ib", "Ic"]
    quantities = ["Waveform", "Waveform", "RMS", "RMS", "Angle", "Frequency"]
    assert [lane.quantity for lane in sheet.lanes] == quantities
    assert [status.name for status in sheet.statuses] == ["=Trip <b>", "Breaker"]

    user.click(user.plot, user.point(0.52))
    user.click(user.plot, user.point(0.9), Qt.RightButton)
    user.press("A")
    user.settle()
    time = user.selection.time_of(0)
    assert (
        time == pytest.approx(0.52, abs=0.002)
        and at.phasors.caption.parts[0] == f"A at {time:.4f} s"
    )
    rows = user.table(at.readouts)
    assert rows["Ua"][RMS] == pytest.approx(40, rel=0.002)
    assert rows["Ia"][RMS] == pytest.approx(8, rel=0.002)
    assert rows["Ia"][ANGLE] == pytest.approx(-30, abs=0.1)
    assert at.phasors.arrows[0].magnitude == pytest.approx(40, rel=0.002)
    peak, fifth = at.spectrum.plot.picture.markers[:2]
    assert (peak.text, fifth.text) == ("50", "250")
    user.tab("Harmonics")
    assert at.harmonics.plot.picture.markers[0][:2] == pytest.approx((5, 7.5), abs=0.05)
    sequences = user.table(user.tab("Sequence"))
    assert [sequences[f"V {name}"][0] for name in ("positive", "negative", "zero")] == (
        pytest.approx([80, 20, 20], abs=0.1)
    )
    both = user.table(user.tab("A and B"))
    assert both["Bus Ua"][3:6] == pytest.approx([40, 100, 60], abs=0.1)
    assert both["F2 Ia"][3:6] == pytest.approx([8, 0, -8], abs=0.02)  # The breaker is open.

    events = user.page.event_list
    assert "status" not in {event.kind for event in events.view.events}
    events.kinds.setCurrentText("All")
    user.settle()
    assert {"Trigger", "On: =Trip <b>", "Off: Breaker"} <= {
        event.text for event in events.view.events
    }
    dip = next(event for event in sheet.events if event.kind == "dip")
    assert (dip.time, dip.duration) == pytest.approx((0.4, 0.2), abs=0.025)
    assert any(e.kind == "step" and abs(e.time - 0.4) < 0.003 for e in sheet.events)

    user.tool("play")
    user.wait(lambda: user.window.space == "bench")
    played = user.document.fresh_graph().blocks["recording"].configure()
    assert list(played.names) == list(both)


def test_zoom_pan_cursors_and_picker(reader, fault):
    user = reader(fault)
    selection, picker = user.selection, user.page.picker
    user.wheel(0.8, 4)
    narrow = selection.span
    assert narrow.seconds == pytest.approx(1.2 / 1.4**4, rel=0.01)
    user.drag(user.plot, user.point(0.8), user.point(0.7))
    assert selection.span.start == pytest.approx(narrow.start + 0.1, abs=0.002)
    user.wheel(0.8, 30)
    assert selection.span.seconds * 1600 == pytest.approx(8)
    user.click(user.plot, user.point(0.8))
    user.press("Right")
    assert selection.cursors[0] == 1281
    user.tool("whole")
    user.drag(user.plot, user.point(0.8), user.point(0.2))
    assert selection.time_of(0) == pytest.approx(0.2, abs=0.002) and selection.span.start == 0

    user.choose(user.record.tools.time_base, "UTC")
    user.enter(user.at_cursor.cursor_bar.times[1], "10:00:00.605")
    user.settle()
    assert selection.time_of(1) == 0.5
    assert user.at_cursor.phasors.caption.parts[0] == "B at 10:00:00.6050 UTC"
    ruler = user.plot.ruler.grab().toImage()
    assert ruler.pixelColor(int(user.plot.x_of(0.4)) - 4, 13) == QColor(theme().error)  # Trigger.

    user.enter(picker.search, "f1")
    feeder = picker.channels[3].parent()
    assert not feeder.isHidden() and picker.channels[0].parent().isHidden()
    user.click_item(picker.tree, feeder, x=10)
    assert user.table(user.at_cursor.readouts)["F1 Ib"][RMS] == pytest.approx(2, rel=0.002)
    user.click(picker.none)
    user.settle()
    assert not user.plot.sheet.lanes and not user.record.footer.notice


def test_a_file_without_a_rate_asks_for_it_and_a_bad_one_changes_nothing(reader, tmp_path):
    np.save(path := tmp_path / "bare.npy", 2 * np.cos(2 * np.pi * 60 * np.arange(500) / 1000))
    user = reader(path)
    assert "give it in Settings" in user.record.absence.text()

    def answer(dialog):
        ok = dialog.findChild(QDialogButtonBox).button(QDialogButtonBox.Ok)
        QTest.keyClicks(dialog.lines["sample_rate"], "1000x")
        QTest.mouseClick(ok, Qt.LeftButton)
        assert "must be a number" in dialog.problem.text()
        QTest.keyClick(dialog.lines["sample_rate"], Qt.Key_Backspace)
        QTest.mouseClick(ok, Qt.LeftButton)

    with user.answering(answer):
        user.tool("settings")
    user.settle()
    assert user.table(user.at_cursor.readouts)["ch0"][FREQUENCY] == pytest.approx(60, abs=1e-3)
    (tmp_path / "empty.wav").touch()
    user.window.open(tmp_path / "empty.wav")
    user.settle()
    assert user.page.record.path == path and "is empty" in user.record.footer.notices.label.text()


def test_a_real_fault_reads_as_its_waveform_shows_and_lists_no_wild_step(reader, shared):
    user = reader(shared / "recordings/comtrade/recorder_multirate.cfg")
    for time, volts, amperes in (("0.24", 40, 20.5), ("0.26", 60, 0)):
        user.enter(user.at_cursor.cursor_bar.times[0], time)
        user.settle()
        ua, _, _, ia, _, _ = user.table(user.at_cursor.readouts).values()
        assert ua[RMS] == pytest.approx(volts, abs=1.5)
        assert abs(ia[RMS] - amperes) < 1 or ia[-1] == "poor fit"
    steps = [
        event.text.split() for event in user.page.event_list.view.events if event.kind == "step"
    ]
    assert steps and max(abs(float(words[3])) for words in steps) < 30


def test_a_fault_is_one_line_and_one_click_away(reader, shared):
    user = reader(shared / "recordings/comtrade/recorder_multirate.cfg")
    events = user.page.event_list
    first, second = (events.story.item(row) for row in range(events.story.count()))
    assert "Fault a-earth, 39 ms" in first.text() and "Fault on closing" in second.text()
    user.click_item(events.story, second)
    assert 1.1 < user.selection.span.start < 1.337 < 1.379 < user.selection.span.end < 1.6

    events.kinds.setCurrentText("Of status")
    user.settle()
    table = events.view.table
    table.setColumnWidth(1, 2000)
    table.setCurrentCell(0, 1)
    assert table.horizontalScrollBar().value() == 0
    (time, _, channel, kind, *_), *_ = list(events.view.rows())[1:]
    assert user.selection.span.start < time < user.selection.span.end
    assert channel and kind == "status"


def test_the_dip_in_eight_minutes_of_mains_is_one_click_away(reader, shared):
    user = reader(shared / "recordings/wav/whu_001_ref.wav")
    events = user.page.event_list
    assert len(events.view.events) <= 3
    row = next(n for n, event in enumerate(events.view.events) if "dips" in event.text)
    user.click_item(events.view.table, events.view.table.item(row, 1))
    assert 415 < user.selection.span.start < user.selection.span.end < 417
    assert user.table(user.at_cursor.readouts)["ch0"][RMS] == pytest.approx(0.355, abs=0.002)


def test_four_cycles_give_phasors_when_opened_from_the_bench(user, shared):
    user.open()
    user = Reader(user, shared / "recordings/comtrade/keating_1999.CFG")
    row = user.table(user.at_cursor.readouts)["U1"]
    assert row[RMS] == pytest.approx(348.9, rel=0.01)
    assert row[FREQUENCY] == pytest.approx(59.97, abs=0.2)
    assert len(user.at_cursor.phasors.arrows) == 6


def test_a_supply_that_turns_backwards_is_said_to_and_measured_in_its_own_order(reader, tmp_path):
    time = np.arange(500) / 1000
    phases = [325.27 * np.cos(2 * np.pi * (50 * time + k / 3)) for k in range(3)]
    path = tmp_path / "backwards.csv"
    np.savetxt(
        path, np.column_stack([time, *phases]), "%.3f", ",", header="t,Va,Vb,Vc", comments=""
    )
    user = reader(path)
    user.click(user.plot, user.point(0.25))
    sequences = user.table(user.tab("Sequence"))
    assert sequences["V positive"][0] == pytest.approx(230, abs=0.1)
    assert sequences["V turns"][0] == "a, c, b"


def test_a_declared_voltage_and_another_estimator_are_taken_from_the_settings(reader, fault):
    user = reader(fault)
    assert "swell" not in {event.kind for event in user.plot.sheet.events}

    def answer(dialog):
        QTest.keyClicks(dialog.lines["declared_voltage"], "85")
        dialog.choices["estimator"].setCurrentText("iec-m")
        QTest.mouseClick(
            dialog.findChild(QDialogButtonBox).button(QDialogButtonBox.Ok), Qt.LeftButton
        )

    with user.answering(answer):
        user.tool("settings")
    user.settle()
    user.enter(user.at_cursor.cursor_bar.times[0], "0.2113")
    user.settle()
    assert "swell" in {event.kind for event in user.plot.sheet.events}
    assert user.table(user.at_cursor.readouts)["Ia"][RMS:FREQUENCY] == pytest.approx(
        [1, -30], 0.002
    )
    lane = user.plot.sheet.lanes[2].picture(user.selection.span, 500)
    assert np.nanmax(lane.traces[-1].y) > 102, "the standard's filter overshoots at a step"


def test_a_record_and_a_run_that_are_replaced_are_let_go_of(reader, fault):
    user = reader(fault)
    user.open()
    held = [weakref.ref(user.page.record.waveforms), weakref.ref(user.bench.session)]
    gc.disable()
    try:
        user.bench.restart()
        user.window.close_recording()
        user.wait(lambda: not any(each() for each in held))
    finally:
        gc.enable()
