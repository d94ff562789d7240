"""A user at the window. Clicks and keys enter where the window system's would, so that a widget
which is hidden, covered or disabled does not get them."""

import csv
import io
from contextlib import contextmanager
from pathlib import Path

from PyQt5.QtCore import QMetaObject, QPoint, QPointF, Qt, QTimer
from PyQt5.QtGui import QKeySequence, QMouseEvent
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import (
    QApplication,
    QLineEdit,
    QListView,
    QMessageBox,
    QScrollArea,
    QStyle,
    QStyleOptionSlider,
    QTabBar,
    QWidget,
)

from flowblocks.gui.editor.drawing import WIDTH
from flowblocks.gui.views.export import csv_text

PATIENCE_MS = 180_000
"""Long enough to compile an estimator on a busy machine."""

# `dft` needs no compiling.
FLOW = """\
# The bench supply.
version: 2
blocks:
  mains:  {type: synth_source, frequency: 50, magnitude: 230, unit: V, phases: 3}  # aligned
  # The method.
  pmu:    {type: estimator, preset: dft}
connections:
  - mains -> pmu
"""


class User:
    def __init__(self, qtbot, window):
        self.qtbot, self.window = qtbot, window
        self.bench = window.bench
        self.scene, self.document = self.bench.scene, self.bench.document
        self.clicks = 0

    editor = property(lambda self: self.window.build.editor)
    views = property(lambda self: self.window.face.views)
    output = property(lambda self: self.window.build.output.views)

    def at(self, space):
        """Click on a work space, unless it is in front."""
        if self.window.space != space:
            menus = self.window.menus
            self.click(menus.space_bar.widgetForAction(menus.spaces[space]))
            self.frames()

    def _view(self, title):
        """One of the Bench's, as it would be if that were in front."""
        view = self.views[title]
        if self.window.space != "bench":
            view.redraw(self.scene)
        return view

    def wait(self, condition):
        try:
            self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)
        except Exception as error:
            error.add_note(f"Read-outs: {self.cells()}\n{self.window.banner.log.toPlainText()}")
            raise

    def frames(self, count=2):
        goal = self.window.frames + count
        self.wait(lambda: self.window.frames >= goal or self.window.isHidden())

    @contextmanager
    def painting(self):
        """A test's window is painted only within this, and by `paint`."""
        before = self.window.updatesEnabled()
        self.window.setUpdatesEnabled(True)
        yield
        self.window.setUpdatesEnabled(before)

    def paint(self, widget=None):
        with self.painting():
            return (widget or self.window).grab()

    def open(self, text=FLOW, seconds=0.2):
        path = Path("flow.yaml").absolute()
        path.write_text(text, encoding="utf-8")
        self.window.open(path)
        self.measure(seconds)
        return path

    def measure(self, seconds):
        """Let the run go on for that much more signal, or to its end."""
        self.frames(1)
        if run := self.bench.session and self.bench.session.run:
            goal = run.seconds + seconds
            self.wait(lambda: run.seconds >= goal or not self.bench.running)
        self.frames()
        self.paint()

    def rows(self, title):
        """What a view shows, as it would export it."""
        return list(csv.DictReader(io.StringIO(csv_text(self._view(title).rows()))))

    def reading(self, column, channel=0):
        rows = self.rows("Read-outs")
        return float(rows[channel][column] or "nan") if rows else float("nan")

    def cells(self, title="Read-outs"):
        table = self._view(title).table
        columns = range(table.columnCount())
        return [[table.item(row, c).text() for c in columns] for row in range(table.rowCount())]

    def said(self):
        banner = self.window.banner
        return banner.label.text() if banner.isVisible() else ""

    def status(self, name):
        return self.window.status.labels[name].text()

    def _place(self, widget, at=None):
        top = widget.window()
        return top.windowHandle(), widget.mapTo(top, at or widget.rect().center())

    def _scroll_to(self, widget):
        parents = [widget]
        while parents[-1].parentWidget():
            parents.append(parents[-1].parentWidget())
        for parent in reversed(parents):
            if space := {"BuildSpace": "build", "BenchSpace": "bench"}.get(type(parent).__name__):
                self.at(space)
            if isinstance(parent, QScrollArea):
                parent.ensureWidgetVisible(widget)

    def click(self, widget, at=None, button=Qt.LeftButton, keys=Qt.NoModifier):
        self._scroll_to(widget)
        handle, point = self._place(widget, at)
        QTest.mouseClick(handle, button, keys, point)
        self.clicks += 1
        self.frames(1)

    def double_click(self, widget, at=None):
        handle, point = self._place(widget, at)
        QTest.mouseDClick(handle, Qt.LeftButton, Qt.NoModifier, point)
        self.frames(1)

    def drag(self, widget, start, end):
        (handle, first), (_, last) = self._place(widget, start), self._place(widget, end)
        QTest.mousePress(handle, Qt.LeftButton, Qt.NoModifier, first)
        for step in (1, 2, 3):
            QTest.mouseMove(handle, first + (last - first) * step / 3)
            self.frames(3)
        QTest.mouseRelease(handle, Qt.LeftButton, Qt.NoModifier, last)
        self.frames()

    def pull(self, slider, share):
        """Drag a slider's handle to a share of its length."""
        self._scroll_to(slider)
        slider.initStyleOption(option := QStyleOptionSlider())
        grip = slider.style().subControlRect(QStyle.CC_Slider, option, QStyle.SC_SliderHandle)
        self.drag(slider, grip.center(), QPoint(round(share * slider.width()), grip.center().y()))

    def press(self, keys):
        (code,) = QKeySequence(keys)
        modifiers = code & int(Qt.KeyboardModifierMask)
        handle = QApplication.focusWindow()
        QTest.keyClick(handle, Qt.Key(code - modifiers), Qt.KeyboardModifiers(modifiers))
        self.frames(1)

    def write(self, text):
        QTest.keyClicks(QApplication.focusWidget(), text)

    def enter(self, line, text):
        self.click(line)
        self.press("Ctrl+A")
        self.press("Backspace")
        self.write(text)
        self.press("Return")
        self.frames()

    def choose(self, combo, text):
        self._scroll_to(combo)
        self.click(combo)
        options = combo.view()
        index = options.model().index(combo.findText(text), 0)
        assert index.isValid() and options.isVisible()
        options.scrollTo(index)
        # Straight to the list: Qt ignores a real click so soon after the one that opened it.
        options.setCurrentIndex(index)
        QTest.keyClick(options, Qt.Key_Return)
        self.frames()

    def tool(self, name):
        menus = self.window.menus
        action = getattr(menus, name)
        self.click(
            menus.tool_bar.widgetForAction(action) or menus.space_bar.widgetForAction(action)
        )

    def pick(self, menu, text):
        """Click the line of an open menu that begins with a text."""
        self.wait(lambda: any(action.text().startswith(text) for action in menu.actions()))
        action = next(action for action in menu.actions() if action.text().startswith(text))
        QTest.mouseClick(menu, Qt.LeftButton, Qt.NoModifier, menu.actionGeometry(action).center())

    def menu(self, title, text):
        """Open a menu of the menu bar, and click a line."""
        bar = self.window.menuBar()
        action = next(action for action in bar.actions() if action.text() == title)
        handle, point = self._place(bar, bar.actionGeometry(action).center())
        QTest.mouseClick(handle, Qt.LeftButton, Qt.NoModifier, point)
        self.clicks += 2
        self.wait(action.menu().isVisible)
        self.pick(action.menu(), text)
        self.frames()

    def move_with_shift(self, widget, to):
        """QTest moves the mouse only without modifiers."""
        held = Qt.NoButton, Qt.LeftButton, Qt.ShiftModifier
        QApplication.sendEvent(widget, QMouseEvent(QMouseEvent.MouseMove, QPointF(to), *held))

    def tab(self, title):
        docks = self.window.face.docks
        self.at("bench" if title in docks else "build")
        if title in docks and not self.window.face.tabifiedDockWidgets(docks[title]):
            return docks[title].widget()
        for bar in self.window.findChildren(QTabBar):
            for number in range(bar.count()):
                if bar.isVisible() and bar.tabText(number) == title:
                    self.click(bar, bar.tabRect(number).center())
                    self.frames()
                    if title not in docks:
                        return self.window.build.tabs.currentWidget()
                    self.paint(docks[title])
                    return docks[title].widget()
        raise LookupError(title)

    def on_block(self, name, x=WIDTH / 2, y=33):
        self.at("build")
        canvas = self.editor.canvas
        return canvas.mapFromScene(canvas.blocks[name].pos() + QPointF(x, y))

    def select(self, name):
        self.click(self.editor.canvas.viewport(), self.on_block(name))
        self.frames()
        return self.editor.inspector.form.fields

    def click_wire(self, source, target):
        self.at("build")
        canvas = self.editor.canvas
        (line,) = (item for wire, item in canvas.wires.items() if wire[:2] == (source, target))
        self.click(
            canvas.viewport(), canvas.mapFromScene(line.path().pointAtPercent(1) - QPointF(25, 0))
        )
        self.frames()

    def connect(self, source, target):
        self.frames()
        ends = self.on_block(source, x=WIDTH), self.on_block(target, x=0)
        self.drag(self.editor.canvas.viewport(), *ends)

    def add(self, search):
        self.press("Ctrl+F")
        self.write(search)
        self.press("Return")
        self.frames()

    @contextmanager
    def answering(self, answer, popup=False, kind=QWidget):
        """Give `answer` the dialog, or the menu, that the body opens."""
        timer, answered = QTimer(), []
        find = QApplication.activePopupWidget if popup else QApplication.activeModalWidget

        def look():
            if isinstance(opened := find(), kind):
                timer.stop()
                try:
                    answer(opened)
                    answered.append(True)
                except BaseException:
                    opened.close()
                    raise

        timer.timeout.connect(look)
        timer.start(10)
        yield
        timer.stop()
        assert answered
        self.window.activateWindow()
        self.frames()

    def naming(self, path):
        def answer(dialog):
            dialog.findChild(QListView, "listView").clearSelection()
            dialog.findChild(QLineEdit, "fileNameEdit").setText(str(Path(path).absolute()))
            QMetaObject.invokeMethod(dialog, "accept")

        return self.answering(answer)

    def replying(self, button):
        def answer(box):
            QTest.mouseClick(box.button(button), Qt.LeftButton)

        return self.answering(answer, kind=QMessageBox)
