"""Every view describes one instant and says which, in words that a person reads."""

import math
import threading
import time

import numpy as np
import pytest
import soundfile
from PyQt5.QtCore import QPoint

from flowblocks import Run
from flowblocks.flow.flowfile import parse_flow
from flowblocks.gui.live.messages import Message
from flowblocks.gui.live.probes import PaceMeter
from flowblocks.gui.plot.picture import band_columns
from flowblocks.gui.widgets import in_sight
from flowblocks.gui.wording import number, plus_minus, record_time, status_words
from tests.gui.hands import FLOW

PLAYED = """\
version: 2
blocks:
  recording: {{type: file_source, path: '{}', channels: [{}]}}
  pmu: {{type: estimator, preset: {}}}
  dips: {{type: voltage_events, declared: {}}}
connections: [recording -> pmu, recording -> dips]
"""
SERVED = FLOW.replace("connections", "  out: {type: c37118_server, port: 0}\nconnections").replace(
    "mains -> pmu", "mains -> pmu -> out"
)


def go_to(user, seconds):
    slider, before = user.window.seek.slider, user.bench.session
    share = 1000 * seconds / slider.maximum()
    user.click(slider, QPoint(6 + round(share * (slider.width() - 12)), 8))
    user.wait(lambda: user.bench.session is not before and user.bench.session.run.paused)
    user.frames(3)


def rms_about(user, instant):
    """Of the cycle about an instant, from what the waveform view exports."""
    rows = [row for row in user.rows("Waveform") if row["trace"] not in ("model", "residual")]
    near = [float(row["y"]) for row in rows if -0.01 <= float(row["time"]) - instant < 0.01]
    return np.sqrt(np.mean(np.square(near)))


def test_in_a_real_fault_the_digits_agree_with_the_waveform_beside_them(user, shared):
    path = shared / "recordings/comtrade/recorder_multirate.cfg"
    user.open(PLAYED.format(path, "220kV母线I_Ua", "gridless", 60), 2)
    user.tab("Waveform")
    user.tab("Trend")
    for seconds, volts in ((0.236, 40.5), (0.276, 60), (0.156, 60.2)):
        go_to(user, seconds)
        for title in ("Read-outs", "Phasors", "Spectrum", "Waveform", "Trend"):
            assert user.views[title].caption.parts[0] == f"at {seconds} s"
        assert user.window.seek.time.text().startswith(f"{seconds} s of")
        assert user.reading("time") == pytest.approx(seconds, abs=5e-4)
        assert user.reading("magnitude") == pytest.approx(volts, abs=1)
        assert rms_about(user, seconds) == pytest.approx(volts, abs=1.5)
        assert f"{seconds - 0.04:.3f} to" in user.views["Spectrum"].plot.picture.key[-1][0]
    assert user.window.banner.log.toPlainText().count("gap in time") == 1

    traces = {}
    for row in user.rows("Waveform"):
        traces.setdefault(row["trace"], []).append(float(row["y"]))
    residual, samples, model = map(np.array, traces.values())
    assert user.views["Waveform"].plot.picture.traces[0].gain > 1
    assert residual == pytest.approx(samples - model, abs=1e-6), "exports are not magnified"

    user.window.seek.slider.setFocus()
    user.press("Right")
    user.wait(lambda: user.reading("time") == pytest.approx(0.176, abs=5e-4))


def test_while_it_runs_every_view_names_the_same_tenth_of_a_second(user):
    user.open()
    views = [view for view in user.views.values() if in_sight(view)]
    for _ in range(12):
        user.frames(1)
        tenth = math.floor(10 * user.scene.instant + 1e-6) / 10
        assert [view.caption.parts[0] for view in views] == [f"at {tenth:.1f} s"] * 6
        assert all(tenth - 1e-6 <= view.time <= user.scene.instant + 1e-6 for view in views)


def test_events_are_listed_once_and_a_click_goes_to_one(user):
    t = np.arange(7500) / 5000
    level = np.where((t >= 0.6) & (t < 0.8), 0.35, 0.5)
    soundfile.write("dip.wav", level * np.sqrt(2) * np.sin(100 * np.pi * t), 5000, "FLOAT")
    user.open(PLAYED.format("dip.wav", "ch0", "dft", 0.5), 2)
    user.wait(lambda: user.cells("Events"))
    (row,) = user.rows("Events")
    assert row["kind"] == "dip" and float(row["extreme"]) == pytest.approx(0.35, rel=0.01)
    assert [float(row["time"]), float(row["duration"])] == pytest.approx([0.6, 0.2], abs=0.025)
    user.click(user.views["Events"].table.viewport(), QPoint(20, 8))
    user.wait(lambda: user.reading("time") == pytest.approx(float(row["time"]), abs=0.011))
    assert user.bench.paused


def test_another_pmu_shows_beside_ours_at_the_same_utc(user):
    theirs = SERVED.replace("230,", "231, phase: 10,")
    run = Run(parse_flow(theirs.replace("dft", "dft, reporting_rate: 25")))
    thread = threading.Thread(target=run.run)
    thread.start()
    try:
        user.wait(lambda: run.started)
        _, port = run.graph.blocks["out"].address
        relay = f"  relay: {{type: c37118_source, host: 127.0.0.1, port: {port}}}\nconnections"
        user.open(SERVED.replace("connections", relay), 0)
        user.wait(lambda: [row["status"] for row in user.rows("Read-outs")] == ["ok"] * 6)
        rows = user.rows("Read-outs")
        assert rows[3]["channel"].startswith("relay ")
        assert np.ptp([float(row["time"]) for row in rows]) < 1e-6
        assert [user.reading(name, 3) for name in ("magnitude", "phase_deg")] == pytest.approx(
            [231, 10], abs=0.01
        )
        assert len(user.views["Phasors"].arrows) == len(user.tab("Trend").plot.picture.traces) == 6

        user.open(f"version: 2\nblocks:\n{relay.removesuffix('connections')}", 0)
        user.wait(lambda: user.status("rate") == "25 reports/s" and len(user.cells()) == 3)
        assert "gives a waveform" in user.views["Spectrum"].plot.picture.absent
        assert user.status("device") and not user.window.menus.record.isEnabled()
    finally:
        run.stop()
        thread.join()


def test_en_50160_has_limits_and_a_verdict(user):
    user.open(
        """\
version: 2
blocks:
  mains: {type: synth_source, unit: V, harmonics: [{order: 15, level: 0.006}], snr: 70}
  harmonics: {type: harmonics}
  distortion: {type: distortion}
  levels: {type: en50160, interval: 1}
connections: [mains -> harmonics, mains -> distortion -> levels]
"""
    )
    user.choose(user.window.choices.readings, "levels")
    user.wait(lambda: "worst order" in dict(user.cells("Readings")))
    cells = dict(user.cells("Readings"))
    assert cells["EN 50160 harmonics"] == "fails so far, on 1 s intervals"
    assert cells["worst order"] == "15"
    picture = user.tab("Harmonics").plot.picture
    assert np.interp([5, 15], *picture.traces[0][1:3]).tolist() == [6, 0.5]
    assert picture.remarks[0][0].endswith(": h15") and "fails" in picture.remarks[1][0]


def test_uncertainty_shows_as_plus_minus_and_as_a_band(user):
    user.open(FLOW.replace("dft", "cs-tfm").replace("phases: 3", "snr: 50"), 0.4)
    readouts, plot = user.views["Read-outs"], user.tab("Trend").plot
    user.press("Space")
    user.frames()
    (row,) = user.rows("Read-outs")
    stated = [float(row[f"{name}_uncertainty"]) for name in ("phasor", "frequency")]
    assert 0.001 < stated[0] < 0.5
    assert [readouts.table.notes[0][column] for column in (1, 3)] == list(map(plus_minus, stated))
    (trace,) = plot.picture.traces
    assert trace.spread[1][-1] - trace.y[-1] == pytest.approx(stated[1])
    for words in (readouts.caption.parts[1], plot.picture.notes[-1][0]):
        assert "clock and transducer" in words


def test_space_pauses_wherever_the_focus_is_and_messages_come_to_the_front(user):
    user.open()
    fields, hold = user.select("mains"), user.views["Spectrum"].hold
    for widget in (hold, user.views["Waveform"].span, fields["frequency"].line, user.editor.canvas):
        user._scroll_to(widget)
        widget.setFocus()
        for paused in (True, False):
            user.press("Space")
            assert user.bench.paused == paused
    assert not hold.isChecked() and user.document.text == FLOW
    user.at("bench")
    hold.setFocus()
    user.press("Return")
    assert hold.isChecked()
    user.click(fields["unit"].line)
    user.press("Space")
    assert not user.bench.paused and " " in fields["unit"].line.text()

    for shown in (True, False):
        user.menu("&View", "&Messages")
        assert in_sight(user.window.banner.log) == shown


def test_playback_says_when_it_is_behind(user, monkeypatch):
    monkeypatch.setattr("flowblocks.gui.live.probes._PACE_SECONDS", 0.3)
    user.open()
    user.bench.session.run.tap("mains", lambda *_: time.sleep(0.1))
    user.wait(lambda: user.window.status.state.text().startswith("Behind: playing at 0."))


def test_the_pace_is_of_the_last_seconds():
    meter = PaceMeter()
    for now in np.arange(0, 10, 0.2):
        meter.count(min(now, 5 + (now - 5) / 4), now)
    assert meter.speed == pytest.approx(0.25)
    meter.count(0, 10)
    assert meter.speed > 1


def test_a_band_loses_no_wide_report_and_does_not_bridge_a_gap():
    x, width = np.arange(1000.0), np.ones(1000)
    width[123], width[500:700] = 9, np.nan
    bottom, top = band_columns(x, -width, width, np.linspace(0, 2000, 21))
    assert (bottom[1], top[1], top[2]) == (-9, 9, 1) and np.isnan(top[[5, 15]]).all()


def test_words():
    assert status_words(48) == "short window, poor fit"
    stated = [0.01234, 0.0999, 123.4, 3e-7, 0, np.nan, np.inf]
    assert list(map(plus_minus, stated)) == ["±0.012", "±0.10", "±120", "±3e-7", "±0", "", "±∞"]
    assert [record_time(0.24), record_time(3723.9996)] == ["0.240 s", "1:02:04.000"]
    assert record_time(3723.2, 1) == "1:02:03.2"
    assert [number(130_664, "#.5g", "V"), number(1.8e-5, ".2g")] == ["130660 V", "1.8e-5"]
    assert Message("note", "see `flowblocks doctor`").wording == "see flowblocks doctor"
