"""What the views show of known signals."""

import re

import numpy as np
import pytest
from PyQt5.QtCore import QPoint
from PyQt5.QtGui import QColor, QImage

from flowblocks.flow.catalogue import shipped_flows
from flowblocks.gui.theme import THEMES, theme
from flowblocks.gui.widgets import in_sight
from tests.gui.hands import FLOW

BOX = QPoint(6, 10)


def marked(user):
    return {marker.text: marker for marker in user.views["Spectrum"].plot.picture.markers}


def pixels_of(picture, colour):
    image = picture.toImage().convertToFormat(QImage.Format_RGBX8888)
    pixels = np.frombuffer(image.bits().asstring(image.sizeInBytes()), np.uint8).reshape(-1, 4)
    return np.count_nonzero(np.abs(pixels - np.array(QColor(colour).getRgb())).max(axis=1) < 40)


def test_the_demo_in_every_view_and_an_interharmonic_pulled(user):
    user.window.open(shipped_flows()["live-demo"])
    user.bench.restart(hold_at=1.3)  # Each run then shows the same noise.
    user.wait(lambda: user.bench.session.run.paused)
    user.frames()
    assert [user.reading("phase_deg", n) for n in range(3)] == pytest.approx(
        [0, -120, 120], abs=0.1
    )
    assert user.reading("magnitude") == pytest.approx(230, abs=0.1)
    assert [cell.split()[-1] for cell in user.cells()[0][3:]] == ["Hz", "Hz/s", "paused"]
    assert marked(user)["h5"].y == pytest.approx(20 * np.log10(11.5), abs=0.1)
    residual = user.views["Waveform"].plot.picture.key[2][0]
    assert float(residual.split()[2]) == pytest.approx(230 * 10**-3.5, rel=0.6)

    worst = {}
    for row in user.rows("Errors"):
        key = row["trace"], row["y_unit"]
        worst[key] = max(worst.get(key, 0), float(row["y"]))
    assert worst["pmu", "FE Hz"] < worst["limit", "FE Hz"] == 0.005
    assert worst["pmu", "RFE Hz/s"] < worst["limit", "RFE Hz/s"] < worst["rival", "RFE Hz/s"]

    assert user.tab("Harmonics").plot.picture.key[1][0].startswith("THD 6.1")
    bars = {row["order"]: float(row["percent"]) for row in user.rows("Harmonics")}
    assert [bars[order] for order in "357"] == pytest.approx([2, 5, 3], abs=0.03)
    user.tab("Waterfall")
    assert max(user.rows("Waterfall"), key=lambda row: float(row["level_db"]))["frequency"] == "50"

    user.press("Space")
    (tone,) = user.select("mains")["interharmonics"].forms
    user.pull(tone.fields["frequency"].slider, 0.62)
    moved = user.document.settings_of("mains")["interharmonics"][0]["frequency"]
    assert 110 < moved < 140
    spectrum = user.tab("Spectrum").plot

    def level_at(frequency):
        trace = spectrum.picture.traces[0]
        return trace.y[np.abs(trace.x - frequency) < 1].max()

    user.wait(lambda: level_at(moved) > 19 and level_at(76) < -10)
    user.wait(lambda: any(abs(marker.x - moved) < 0.1 for marker in marked(user).values()))
    assert pixels_of(user.paint(user.views["Spectrum"]), theme().trace(0)) > 300


def test_reference_trigger_cursor_and_zoom(user):
    user.open(FLOW.replace("frequency: 50,", "frequency: 50.5,").replace("dft", "iec-m"), 1.2)
    user.choose(user.window.choices.reference, "ch1")
    for _ in range(2):
        user.measure(0.1)
        angles = [arrow.phase_deg for arrow in user.views["Phasors"].arrows]
        assert angles == pytest.approx([120, 0, -120], abs=0.5)

    waveform = user.views["Waveform"]
    for trigger in ("Rising edge", "Fundamental"):
        user.choose(waveform.trigger, trigger)
        (trace,) = (trace for trace in waveform.plot.picture.traces if trace.name == "ch0")
        assert np.interp([0, 4.95], trace.x, trace.y) == pytest.approx([0, 325], abs=3)

    spectrum = user.views["Spectrum"]
    user.click(spectrum.hold, BOX)
    user.click(spectrum.log, BOX)
    plot = spectrum.plot
    user.click(plot.viewport(), plot.pixel(50, 0).toPoint())
    frequency, peak, _ = (text for text, _ in plot.picture.values_at(plot.pinned))
    assert frequency == "50 Hz" and float(peak.split()[1]) == pytest.approx(47.2 - 1.4, abs=0.2)
    whole = plot.box.viewRange()
    user.drag(plot.viewport(), QPoint(200, 100), QPoint(300, 100))
    assert plot.box.viewRange() != whole
    user.double_click(plot.viewport())
    user.wait(lambda: plot.box.viewRange() == whole and plot.pinned is None)


def test_events_and_flags_show_in_the_trend_and_the_read_outs(user):
    steps = (
        "steps: [{time: 0.3, magnitude: 0.1}, {time: 0.6, magnitude: -1.1}], snr: 70, duration: 1"
    )
    user.open(FLOW.replace("phases: 3", steps).replace("dft", "gridless"), 2)
    assert user.cells()[0][1:] == ["—"] * 4 + ["ended, no signal"]
    picture = user.tab("Trend").plot.picture
    assert picture.markers[-1].text.startswith("step +23 V")
    assert picture.bands[-1].end == 0
    assert {row["status"] for row in user.rows("Trend")} >= {"ok", "no_signal"}
    assert user.views["Readings"].table.rowCount() == 0


def test_an_idle_current_in_first_place_spoils_no_view(user):
    time = np.arange(5000) / 5000
    idle = np.random.default_rng(0).normal(0, 0.01, len(time))
    np.savez("relay.npz", fs=5000, Ia=idle, Va=325 * np.cos(100 * np.pi * time))
    source = "  mains: {type: file_source, path: relay.npz}\n"
    user.open(re.sub("  mains:.*\n", source, FLOW), 2)
    choices = user.window.choices
    assert choices.channel.value == choices.reference.value == "Va"
    assert [row["status"] == "ended" for row in user.rows("Read-outs")] == [False, True]
    assert user.reading("phase_deg", 1) == pytest.approx(0)

    plot = user.tab("Trend").plot
    assert not plot.picture.bands and plot.picture.x_range == pytest.approx([0.02, 0.96])
    user.choose(choices.channel, "Ia")
    assert plot.picture.bands and plot.picture.notes[0][0] == "▮ Ia flagged"


def test_the_diagram_draws_a_recorder_s_channels_one_circuit_at_a_time(user):
    turns = np.arange(1000)[:, None] / 100 - np.arange(3) / 3
    sets = {"Bus U": 325, "F1 I": 1, "F2 I": 2, "F3 I": 3}
    waves = {name: peak * np.cos(2 * np.pi * turns) for name, peak in sets.items()}
    np.savez(
        "yard.npz", fs=5000, **{k + p: waves[k][:, n] for k in sets for n, p in enumerate("abc")}
    )
    user.open(re.sub("  mains:.*\n", "  mains: {type: file_source, path: yard.npz}\n", FLOW), 2)
    user.choose(user.window.choices.channel, "F2 Ib")
    drawn = [arrow.channel for arrow in user.views["Phasors"].arrows]
    assert drawn == [name + phase for name in ("Bus U", "F2 I") for phase in "abc"]
    assert len(user.rows("Phasors")) == 12


def test_wires_lead_to_their_signals_and_three_phase_quantities_show(user):
    user.window.open(shipped_flows()["three-phase"])
    user.measure(0.5)
    user.choose(user.window.choices.readings, "power")
    user.tab("Readings")
    power = {(row["channel"], row["quantity"]): row for row in user.rows("Readings")}
    assert float(power["total", "p"]["value"]) == pytest.approx(6900 * np.cos(np.pi / 6), rel=0.01)
    assert power["total", "p"]["unit"] == "W"
    user.choose(user.window.choices.phasors, "sequence")
    assert user.cells()[1][0] == "V_neg" and user.reading("magnitude", 1) == pytest.approx(
        4.6, 0.01
    )
    user.click_wire("load", "both")
    picture = user.output["Waveform"].plot.picture
    assert picture.y_label == "A" and [trace.name for trace in picture.traces] == ["i0"]

    user.at("bench")
    user.window.resize(1024, 600)
    user.frames(3)
    reference = user.window.choices.reference
    assert in_sight(reference) and reference.width() >= min(reference.sizeHint().width(), 130)


def test_layout_theme_and_recent_files_are_remembered(new_user):
    user = new_user()
    path = user.open()
    assert user.window.size().width() == 1366 and user.window.minimumSizeHint().height() < 600
    user.press("Ctrl+9")
    user.frames()
    assert [title for title, view in user.views.items() if not in_sight(view)] == ["Stage"]
    controls = [control for view in user.views.values() for control in view.controls]
    wanted = {c: min(c.sizeHint().width(), c.maximumWidth()) for c in controls if c.isVisible()}
    assert all(control.width() >= width for control, width in wanted.items())
    user.window.face.docks["Trend"].close()
    user.press("Ctrl+D")
    user.frames()
    assert pixels_of(user.paint(user.views["Waveform"]), "#ffffff") > 20_000
    user.press("Ctrl+Q")

    user = new_user()
    assert theme() is THEMES["light"] and user.window.files.recent() == [path]
    user.at("bench")
    assert [title for title, view in user.views.items() if not in_sight(view)] == ["Trend", "Stage"]
    user.press("Ctrl+0")
    user.frames()
    assert in_sight(user.views["Trend"]) and not in_sight(user.views["Waterfall"])
