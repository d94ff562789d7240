import csv
import re

import comtrade
import numpy as np
import pytest
from PyQt5.QtCore import Qt, QTimer
from PyQt5.QtGui import QImage
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QApplication, QDialogButtonBox, QLineEdit

from flowblocks.formats.opening import open_recording


def export(user, kind, path):
    """Export from A to B, and return what the dialog objected to."""
    problems = []

    def name_it():
        files = QApplication.activeModalWidget()
        files.setOption(files.DontConfirmOverwrite)
        files.findChild(QLineEdit, "fileNameEdit").setText(str(path))
        files.accept()

    def answer(dialog):
        dialog.kind.setCurrentIndex(dialog.kind.findText(kind, Qt.MatchStartsWith))
        dialog.form.itemAt(1, dialog.form.FieldRole).widget().setCurrentIndex(2)
        QTimer.singleShot(0, name_it)
        save = dialog.findChild(QDialogButtonBox).button(QDialogButtonBox.Save)
        QTest.mouseClick(save, Qt.LeftButton)
        problems.append(dialog.problem.text())
        dialog.close()

    with user.answering(answer):
        user.tool("export")
    return problems[0]


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_chosen_stretch_and_channels_go_out_as_data_and_as_a_figure(reader, fault, tmp_path):
    user = reader(fault)
    for cursor, time in enumerate(("0.3", "0.55")):
        user.enter(user.at_cursor.cursor_bar.times[cursor], time)
    true = next(open_recording(fault).read(0)).values[480:881][:, [0, 1, 2, 6, 7, 8]]

    assert not export(user, "Samples, CSV", tmp_path / "samples.csv")
    rows = rows_of(tmp_path / "samples.csv")
    assert (rows[0]["time"], rows[0]["utc"]) == ("0.300000000", "2024-02-01T10:00:00.405000Z")
    assert [float(row["F2 Ia (A)"]) for row in rows] == pytest.approx(true[:, 3])
    assert [rows[n]["'=Trip <b>"] for n in (239, 240)] == ["0", "1"]

    assert not export(user, "Samples, COMTRADE", tmp_path / "part.cfg")
    part = comtrade.load(str(tmp_path / "part.cfg"))
    np.testing.assert_allclose(np.transpose(part.analog), true, rtol=1e-6)
    assert (part.start_timestamp.microsecond, part.trigger_timestamp.microsecond) == (
        405_000,
        505_000,
    )
    assert list(part.status[0][239:241]) == [0, 1] and part.status_count == 2

    assert not export(user, "Phasors", tmp_path / "phasors.csv")
    rows = [row for row in rows_of(tmp_path / "phasors.csv") if row["channel"] == "Bus Ua"]
    assert [float(rows[n]["time"]) for n in (0, -1)] == pytest.approx([0.3, 0.55], abs=0.003)
    assert [float(rows[n]["magnitude"]) for n in (0, -1)] == pytest.approx([100, 40], rel=0.002)

    for kind, start in (("PNG", b"\x89PNG"), ("PDF", b"%PDF"), ("SVG", b"<?xml")):
        path = tmp_path / f"figure.{kind.lower()}"
        assert not export(user, f"Figure, {kind}", path)
        assert path.read_bytes().startswith(start)
    assert QImage(str(tmp_path / "figure.png")).width() == int(277 / 25.4 * 300)
    assert all(
        f">{text}<" in path.read_text() for text in ("Yard", "Fundamental RMS Bus U (V)", "0.40")
    )
    for text in ("begins 2024-02-01 10:00:00.105 UTC", "A at 0.3000 s"):
        assert text in path.read_text()
    volts = [float(text) for text in re.findall(r">([\d.]+) V<", path.read_text())]
    assert {100, 40} <= {round(each, 1) for each in volts}, "the values at both cursors"

    before = fault.read_bytes()
    assert "would overwrite an input" in export(user, "Samples, COMTRADE", fault)
    assert fault.read_bytes() == before and not list(tmp_path.glob(".*partial*"))
