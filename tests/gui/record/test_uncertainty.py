import numpy as np
import pytest
from PyQt5.QtGui import QColor, QImage, QPainter

from flowblocks.analysis.planner import Analysis
from flowblocks.gui.plot.table import Table
from flowblocks.gui.record.chart.canvas import Canvas
from flowblocks.gui.record.chart.lane_painting import paint_lane
from flowblocks.gui.record.chart.lanes import Lane, Line
from flowblocks.gui.record.model import tracks
from flowblocks.gui.record.model.instant import Instant
from flowblocks.gui.record.model.record import Record
from flowblocks.gui.record.panels.tables import fill_readouts
from flowblocks.gui.record.selection import Selection
from flowblocks.gui.theme import THEMES


def report(phasor, uncertainty):
    return np.array([(phasor, 50, 0, uncertainty, 0.002, 0.3, 0)], tracks.REPORT)


def test_readouts_state_uncertainties_and_give_no_angle_to_noise(qapp, fault):
    selection, table = Selection(Record(fault, Analysis())), Table()
    reports = {0: report(100, 0.3), 1: report(100j, 0.4), 6: report(0.001, 0.001)}
    values = dict.fromkeys(selection.channels, 0.0)
    fill_readouts(table, selection, Instant(0, values, reports, 4, measured=True))
    voltage, current = ([table.item(row, n).text() for n in range(2, 10)] for row in (1, 3))
    assert voltage[1::2] == ["±0.40", f"±{np.degrees(0.005):.2f}", "±0.0020", "±0.30"]
    assert current[:4] == ["0.0010000 A", "±0.0010", "—", ""]


@pytest.mark.parametrize("width", [300, 1200])
def test_a_band_is_as_wide_as_the_uncertainty(qapp, fault, width):
    selection = Selection(record := Record(fault, Analysis()))
    track = tracks.Track(record)
    track.reports[:], track.finished = report(100, 2), True
    (curve := tracks.Curve([track], tracks.rms)).catch_up()
    (image := QImage(width, 300, QImage.Format_RGB32)).fill(QColor("white"))
    with QPainter(image) as painter:
        canvas = Canvas(painter, THEMES["light"], record.whole, selection.time_base, width)
        paint_lane(canvas, Lane("RMS", "", [Line("", 0, curve)], least=10), 0, 300)
    column = [image.pixelColor(width // 2, y) for y in range(300)]
    tinted = sum(colour.blue() - colour.red() > 25 for colour in column)
    assert tinted == pytest.approx(4 / 11.2 * (296 - canvas.line_height), abs=3)
