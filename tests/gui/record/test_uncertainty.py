import numpy as np
import pytest

from flowblocks.analysis.planner import Analysis
from flowblocks.gui.plot.plot import Plot
from flowblocks.gui.record.at_cursor import RecordScene
from flowblocks.gui.record.lanes import Lane, LaneLine
from flowblocks.gui.record.model import tracks
from flowblocks.gui.record.model.instant import Instant
from flowblocks.gui.record.model.record import ViewedRecord
from flowblocks.gui.record.selection import Selection
from flowblocks.gui.views.phasors import ReadoutView


def report(phasor, uncertainty):
    return np.array([(phasor, 50, 0, uncertainty, 0.002, 0.3, 0)], tracks.REPORT)


def test_readouts_state_uncertainties_and_give_no_angle_to_noise(qapp, fault):
    scene, view = RecordScene(Selection(ViewedRecord(fault, Analysis()))), ReadoutView()
    reports = {0: report(100, 0.3), 1: report(100j, 0.4), 6: report(0.001, 0.001)}
    scene.follow([Instant(0, {}, reports, 4, measured=True)] * 2)
    view.redraw(scene)
    rows = [[text for text, _ in row] for row in view.table.printed()[1:]]
    stated = [text.split()[-1] for text in rows[1][2:6]]
    assert stated == ["±0.40", f"±{np.degrees(0.005):.2f}", "±0.0020", "±0.30"]
    assert rows[3][2:4] == ["0.00100000 A ±0.0010", "—"] and rows[2][-1] == "no phasor"


@pytest.mark.parametrize("width", [250, 1200])
def test_a_band_is_as_wide_as_the_uncertainty(qapp, fault, width):
    track = tracks.PhasorTrack(record := ViewedRecord(fault, Analysis()))
    track.reports[:], track.finished = report(100, 2), True
    curve, plot = tracks.TrackCurve([track], tracks.rms), Plot((60, 10))
    plot.resize(width, 300)
    plot.display(Lane("RMS", "", [LaneLine("", 0, curve)]).picture(record.whole, 50))
    assert plot.grab() and plot.picture.notes[0][0] == "no values in view"
    curve.catch_up()
    plot.display(
        Lane("RMS", "", [LaneLine("", 0, curve)], least=10).picture(record.whole, width // 4)
    )
    image = plot.grab().toImage()
    column = [image.pixelColor(width // 2 + 3, y) for y in range(300)]
    tinted = sum(colour.blue() - colour.red() > 25 for colour in column)
    assert tinted == pytest.approx(4 / 11.2 * plot.area.height(), abs=3)
