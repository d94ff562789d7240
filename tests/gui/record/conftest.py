import numpy as np
import pytest
from PyQt5.QtCore import QPoint, QPointF, Qt
from PyQt5.QtGui import QWheelEvent
from PyQt5.QtWidgets import QApplication

from tests.gui.hands import User


class Reader(User):
    """A user at the page of a recording."""

    def __init__(self, user, path):
        super().__init__(user.qtbot, user.window)
        self.window.setUpdatesEnabled(True)
        self.window.open(path)
        self.settle()

    record = property(lambda self: self.window.record)
    page = property(lambda self: self.record.desk)
    selection = property(lambda self: self.page.selection)
    plot = property(lambda self: self.page.chart.lanes)
    at_cursor = property(lambda self: self.page.at_cursor)

    def settle(self):
        self.frames(2)
        self.wait(lambda: not self.record.opening and (not self.page or self.page.work.idle))
        self.frames(1)

    def point(self, time):
        return QPoint(round(self.plot.x_of(time)), 100)

    def wheel(self, time, notches):
        at, turn = QPointF(self.point(time)), QPoint(0, 120 * notches)
        event = QWheelEvent(at, at, QPoint(), turn, Qt.NoButton, Qt.NoModifier, 0, False)
        QApplication.sendEvent(self.plot, event)
        self.frames(1)

    def tool(self, name):
        tools = self.record.tools
        self.click(tools.widgetForAction(getattr(tools, name)))

    def tab(self, title):
        for tabs in (self.at_cursor.below, self.at_cursor.tabs):
            for number in range(tabs.count()):
                if tabs.tabText(number) == title:
                    self.click(tabs.tabBar(), tabs.tabBar().tabRect(number).center())
                    self.settle()
                    return tabs.currentWidget()
        raise LookupError(title)

    def click_item(self, tree, item, x=60):
        tree.scrollToItem(item)
        box = tree.visualItemRect(item)
        self.click(tree.viewport(), QPoint(box.left() + x, box.center().y()))
        self.settle()

    def table(self, view):
        """The number in each cell, by the first cell of its row."""
        table = view.table
        rows = (
            [table.item(row, column).text() for column in range(table.columnCount())]
            for row in range(table.rowCount())
        )
        return {first: list(map(_number, rest)) for first, *rest in rows}


def _number(text):
    try:
        return float(text.split(" ")[0].strip("°±"))
    except ValueError:
        return text


@pytest.fixture
def reader(new_user):
    """Opens a file in a new window."""
    return lambda path: Reader(new_user(), path)


@pytest.fixture
def fault(tmp_path):
    """COMTRADE of 1.2 s. From 0.4 to 0.6 s, Ua falls from 100 to 40 V and feeder 2's Ia rises
    from 1 to 8 A; the currents lag by 30°, and then all of feeder 2's stop."""
    time = np.arange(1920) / 1600
    during, turns = (time >= 0.4) & (time < 0.6), np.exp(-2j * np.pi / 3 * np.arange(3))
    volts = np.where(during[:, None], [40, 100, 100], 100) * turns
    lagging = turns * np.exp(-1j * np.pi / 6)
    faulted = np.where(during[:, None], [8, 1, 1], 1) * (time < 0.6)[:, None] * lagging
    phasors = np.hstack([volts, np.ones((len(time), 1)) * 2 * lagging, faulted])
    values = np.sqrt(2) * (phasors * np.exp(2j * np.pi * 50 * time)[:, None]).real
    values[:, :3] += 3 * np.sqrt(2) * (turns**5 * np.exp(2j * np.pi * 250 * time)[:, None]).real
    values += np.random.default_rng(0).normal(0, 1e-3, values.shape) * ([10] * 3 + [1] * 6)
    names = [f"{kind}{phase}" for kind in ("Bus U", "F1 I", "F2 I") for phase in "abc"]
    lines = ["Yard,relay,1999", "12,9A,3D"]
    for number, name in enumerate(names, 1):
        lines.append(f"{number},{name},,,{'A' if 'I' in name else 'V'},1e-4,0,0,-9e6,9e6,100,1,S")
    lines += ["1,Spare,,,0", "2,Breaker,,,0", "3,=Trip <b>,,,0", "50", "1", f"1600,{len(time)}"]
    lines += ["01/02/2024,10:00:00.105000", "01/02/2024,10:00:00.505000", "ASCII", "1"]
    (path := tmp_path / "fault.cfg").write_text("\n".join(lines) + "\n")
    states = [0 * time, time < 0.6, time >= 0.45]
    rows = np.column_stack([1 + np.arange(len(time)), time * 1e6, values * 1e4, *states])
    np.savetxt(path.with_suffix(".dat"), np.round(rows), "%d", ",")
    return path
